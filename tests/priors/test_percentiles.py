import numpy as np
import pytest
from conftest import quick_fit, weibull_pair
from scipy import stats

import bayesrel as br
from bayesrel import Sample

X, Y = map(Sample.complete, weibull_pair())


@pytest.mark.parametrize(
    "name", ["weibull", "normal", "lognormal", "gumbel", "loglogistic", "exponential", "glfr", "chen"]
)
def test_a_percentile_is_a_parameter(name, tmp_path):
    fit = quick_fit(br.StressStrength(X, 3.0, name, priors={"B2.5": "belief(3, 4)"}), draws=300)
    np.testing.assert_allclose(fit.distribution().ppf(0.025), fit.draws["strength_B2.5"].ravel(), rtol=1e-7)
    fit.save(tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").to_dict() == fit.to_dict()


def test_a_belief_about_a_percentile_against_brute_force():
    x, belief = weibull_pair(5)[0], br.belief(3, 4)
    model = br.StressStrength(Sample.complete(x), 2.0, priors={"B10": belief, "shape": "Gamma(3, 1)"})
    rng = np.random.default_rng(1)
    b10, shape = belief.rvs(400_000, rng), rng.gamma(3, 1, 400_000)
    dist = stats.weibull_min(shape, scale=b10 / (-np.log(0.9)) ** (1 / shape))
    weights = dist.pdf(x[:, None]).prod(axis=0)
    expected = np.average(dist.cdf(2.0), weights=weights)
    error = np.linalg.norm(weights * (dist.cdf(2.0) - expected)) / weights.sum()
    assert abs(br.estimate(model, "exact").failure_probability - expected) < 4 * error
    fit = quick_fit(model)
    assert abs(fit.draws["failure_probability"].mean() - expected) < 4 * np.hypot(error, fit.mcse())
    assert fit.robust_bound().reliability > quick_fit(model.replace(priors={})).robust_bound().reliability
    assert "strength_B10" in br.compare_families(model, ["normal"], random_seed=1).fits["normal"].draws
    sets = {"default": {}, "belief": {"B10": belief}}
    found = br.study(
        "weibull", {"shape": 3, "scale": 7.4}, 5, ["exact"], priors=sets, stress=3.0, replicates=20, random_seed=1
    )
    assert found["mse"].sel(prior="belief") < found["mse"].sel(prior="default") / 5
