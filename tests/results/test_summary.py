import arviz as az
import numpy as np
import pytest
from conftest import quick_fit
from scipy import stats

import bayesrel as br


def test_summary_labels_intervals_and_shows_default_priors():
    fit = quick_fit(br.StressStrength(*br.datasets.jute()), ci_prob=0.9)
    assert "90% equal-tailed" in repr(fit.summary())
    assert "(default)" in fit.summary().loc["stress_shape", "prior"]
    assert "90% lower bound" in fit._repr_html_()
    shortest = fit.summary(ci_kind="hdi", ci_prob=0.8).loc["R", ["lower", "upper"]]
    np.testing.assert_allclose(shortest.astype(float), az.hdi(fit.idata.posterior["R"], prob=0.8), atol=0.003)


def test_decisions(jute_fit):
    r, draws = jute_fit.draws["R"], jute_fit.draws
    assert jute_fit.lower_bound(0.99) == pytest.approx(np.quantile(r, 0.01), abs=1e-6)
    assert jute_fit.probability_of_meeting(0.5) == np.mean(r >= 0.5)
    b10 = stats.weibull_min(draws["shape"], scale=draws["strength_scale"]).ppf(0.1)
    assert jute_fit.percentiles().loc["B10", "lower"] == pytest.approx(np.quantile(b10, 0.025))
    assert "below 0.00" in jute_fit.text(target=0.99, verbose=True)
    with pytest.warns(UserWarning, match="too few to place it"):
        jute_fit.lower_bound(0.9999)
    with pytest.raises(br.InputError, match="Write 95% as 0.95"):
        jute_fit.lower_bound(95)


def test_a_loads_percentile_has_an_upper_bound():
    x = np.random.default_rng(2).normal(50, 5, 12)
    fit = quick_fit(br.StressStrength(80.0, x, "normal"), draws=10_000)
    factor = stats.nct.ppf(0.95, 11, stats.norm.ppf(0.99) * 12**0.5) / 12**0.5
    bound = fit.percentiles(99, "stress").loc["B99", "upper_bound"]
    assert (bound - x.mean()) / x.std(ddof=1) == pytest.approx(factor, rel=0.02)
