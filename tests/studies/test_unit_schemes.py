import numpy as np
import pytest
from scipy import stats

import bayesrel as br
from bayesrel.samples.unit_scheme import UnitScheme


@pytest.mark.parametrize("window", [{"entry": 90, "failures": 300}, {"limit": 105}])
def test_a_study_of_truncation(window):
    options = {"stress": 95, "replicates": 200, "random_seed": 1, "workers": 1}
    result = br.study("weibull", {"shape": 8, "scale": 100}, [{"units": 400, **window}], ["mle"], **options)
    assert abs(result["bias"].item()) < 0.01 and result["coverage"].item() > 0.9


def test_censoring_unit_by_unit_equals_the_schemes_own():
    scheme, law = br.Scheme.hybrid([3, 0, 2, 0, 4], 0.7), br.distribution("exponential", rate=1)
    sums = []
    for plan in (scheme, UnitScheme(scheme)):
        rows = plan.replay(law, np.random.default_rng(1), 3000)
        assert (rows.count() == 14).all()
        sums.append([rows.failures, sum((group.value * group.weight).sum(axis=-1) for _, group in rows)])
    assert (stats.ttest_ind(*sums, axis=1).pvalue > 1e-3).all()
