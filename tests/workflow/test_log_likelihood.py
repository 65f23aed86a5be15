import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from conftest import mixed_sample
from scipy import stats

import bayesrel as br
from bayesrel import Sample


def test_likelihood_term_in_a_model_of_ones_own():
    with pm.Model():
        shape = pm.LogNormal("shape")
        term = br.log_likelihood(mixed_sample(), "weibull", shape=shape, scale=3.0)
    expected = br.log_likelihood(mixed_sample(), "weibull", shape=1.7, scale=3.0)
    assert term.eval({shape: 1.7}, mode="FAST_COMPILE") == pytest.approx(expected)


def test_parameters_that_vary_by_unit():
    sample = Sample.from_rows(
        [5, 2, 3, 0], ["failed", "failed", "left", "interval"], [1, 2, 1, 1], [1, 0, 0, 0], [None] * 3 + [4]
    )
    scale = np.arange(2.0, 8.0)
    distribution = stats.weibull_min(1.5, scale=scale)
    expected = np.choose(
        [0, 1, 0, 0, 2, 2],
        [f([5, 5, 2, 2, 3, 4]) for f in (distribution.logpdf, distribution.logsf, distribution.logcdf)],
    )
    np.testing.assert_allclose(br.log_likelihood(sample, "weibull", shape=1.5, scale=scale, by_unit=True), expected)
    variable = pt.vector("scale")
    term = br.log_likelihood(sample, "weibull", shape=1.5, scale=variable, by_unit=True)
    np.testing.assert_allclose(term.eval({variable: scale}, mode="FAST_COMPILE"), expected)
    with pytest.warns(UserWarning, match="not one unit's"):
        br.log_likelihood(sample, "weibull", shape=1.5, scale=scale)
    with pytest.raises(br.InputError, match="each of the 6 units"):
        br.log_likelihood(sample, "weibull", shape=1.5, scale=scale[:4], by_unit=True)
    assert Sample.type2([3, 1, 2], 4).to_frame(by_unit=True)["value"].tolist() == [3, 1, 2, 3]
