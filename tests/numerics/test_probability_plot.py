import numpy as np
import pytest
from scipy import stats

import bayesrel as br
from bayesrel import Sample, Scheme
from bayesrel.numerics.probability_plot import ProbabilityPlot, turnbull

LAW, IN_SCIPY = br.distribution("weibull", shape=1.5, scale=2.0), stats.weibull_min(1.5, scale=2.0)


@pytest.mark.parametrize("name", ["ranked", "interval"])
def test_the_plotted_curve_nears_the_truth(name):
    plan = Scheme.ranked(4, cycles=500) if name == "ranked" else Scheme.interval(8000, [0.8, 1.6, 2.5], 0.3)
    x, surviving = turnbull(br.simulate(LAW, plan, random_seed=1).rows)
    np.testing.assert_allclose(surviving, IN_SCIPY.sf(x), atol=0.03)


def test_records_are_plotted_a_unit_of_hazard_apart():
    upper, lower = (ProbabilityPlot.of(Sample.records(x).rows) for x in ([1, 2, 4], [4, 2, 1]))
    np.testing.assert_allclose(np.exp(upper.t), [0.5, 1.5, 2.5])
    np.testing.assert_allclose(-np.log(-np.expm1(-np.exp(lower.t))), [2.5, 1.5, 0.5])
