from pathlib import Path

import mpmath as mp
import numpy as np
import pymc as pm
import pytest
from conftest import quick_fit, says
from examples.sound_samples import doubts
from scipy import stats

import bayesrel as br

SHAPES = [-0.8, -0.2, -1e-5, -1e-13, 0.0, 1e-13, 1e-5, 0.2, 1.5]


def maxima(xi, n=40, seed=1):
    return stats.genextreme(-xi, 45, 6).rvs(n, np.random.default_rng(seed))


@pytest.mark.parametrize("xi", SHAPES)
def test_it_is_scipys_with_the_other_sign(xi):
    ours, theirs = br.distribution("gev", mu=45, beta=6, xi=xi), stats.genextreme(-xi, 45, 6)
    x, shares = np.array([-100, 20, 41.5, 45, 50, 74, 76, 500]), np.array([1e-12, 0.3, 0.99])
    for method in ("pdf", "cdf", "sf"):
        np.testing.assert_allclose(getattr(ours, method)(x), getattr(theirs, method)(x), rtol=1e-9, atol=1e-300)
    np.testing.assert_allclose([ours.ppf(shares), ours.isf(shares)], [theirs.ppf(shares), theirs.isf(shares)], 1e-10)
    np.testing.assert_allclose(ours.family.support(ours.parameters), theirs.support())


@pytest.mark.parametrize("xi", [-1e-3, -1e-7, 1e-15, 1e-7, 0.99e-7, 1e-3, 0.3])
def test_the_far_tail_keeps_its_digits_through_a_shape_of_0(xi):
    dist = br.distribution("gev", mu=0, beta=1, xi=xi)
    with mp.workdps(60):
        for x in (-3.0, 1e-3, 30.0, 900.0):
            rate = (1 + mp.mpf(xi) * x) ** (-1 / mp.mpf(xi))
            expected = [mp.log(-mp.expm1(-rate)), -rate, (1 + mp.mpf(xi)) * mp.log(rate) - rate]
            np.testing.assert_allclose(
                [dist.logsf(x), dist.logcdf(x), dist.logpdf(x)], np.array(expected, float), 1e-12
            )


def test_the_slope_in_pymc_is_right_at_a_shape_of_0():
    y = maxima(0.0)
    built = br.to_pymc(br.StressStrength(100.0, y, "gev", known={"mu": 45, "beta": 6}, priors={"xi": "Normal(0, 1)"}))
    slope = built.compile_dlogp(mode="FAST_COMPILE")({"stress_xi": np.float64(0)})
    up, down = (stats.genextreme(-xi, 45, 6).logpdf(y).sum() for xi in (1e-5, -1e-5))
    assert isinstance(built, pm.Model) and slope[0] == pytest.approx((up - down) / 2e-5, rel=1e-6)


@pytest.mark.parametrize(("xi", "n"), [(0.17, 33), (0.6, 19), (-0.3, 100)])
def test_the_mle_is_scipys_and_nuts_converges(xi, n):
    y = maxima(xi, n)
    model = br.StressStrength(float(y.max()), y, "gev")
    c, mu, beta = stats.genextreme.fit(y, -xi, loc=45, scale=6)
    np.testing.assert_allclose(br.estimate(model, "mle").parameters["estimate"], [mu, beta, -c], rtol=2e-4)
    assert quick_fit(model).diagnostics["ok"]


@pytest.mark.parametrize("known", [{"xi": 0.8}, {"xi": -0.45}, {"beta": 6}, {"mu": 45}])
def test_a_search_starts_within_the_support(known):
    y = maxima(0.1)
    fixed = {{"xi": "fc", "beta": "fscale", "mu": "floc"}[k]: -v if k == "xi" else v for k, v in known.items()}
    found = br.estimate(br.StressStrength(70.0, y, "gev", known=known), "mle")
    assert found.log_likelihood > stats.genextreme.logpdf(y, *stats.genextreme.fit(y, **fixed)).sum() - 1e-4


def test_the_default_on_the_shape_is_shown_as_a_belief(tmp_path, quick_reports):
    fit = quick_fit(br.StressStrength(120.0, maxima(0.1), "gev", loads=50))
    assert "Normal(mu=0, sigma=0.5), lower=-0.5, upper=1) (default: a belief" in fit.text()
    assert "lies between -0.5 and 1 (the default prior on stress_xi)" in fit.text(verbose=True)
    assert not fit.to_dict()["blocked_by"]
    br.write_report(fit, tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    assert page.count("default: vague") == 2 and "not vague, but a belief" in page
    assert "belief" not in repr(fit.model.replace(priors={"xi": "Normal(0.1, 0.1)"}))


def test_data_that_contradict_the_belief_are_a_doubt():
    model = br.StressStrength(1e5, maxima(1.8, 60), "gev")
    assert says(br.estimate(model, "importance", random_seed=1), "stress_xi is a belief")
    assert "prior_conflict" not in doubts(1e5, maxima(1.8, 60), "gev", priors={"xi": "Normal(1.5, 0.5)"})


def test_the_bound_holds_for_a_heavy_tail():
    strength = stats.genextreme(-0.4, 45, 6).isf(1e-4)
    truth, tests = {"mu": 45, "beta": 6, "xi": 0.4}, {"replicates": 100, "random_seed": 1, "workers": 1}
    found = br.study("gev", truth, [30], {"importance": {"draws": 1024}}, strength=strength, **tests)
    assert found["bound_coverage"].item() > 0.9 - 2 * np.sqrt(0.9 * 0.1 / 100)


@pytest.mark.parametrize("name", ["weibull", "gev", "Gumbel min"])
def test_a_built_in_name_cannot_be_taken(name):
    with pytest.raises(br.InputError, match="cannot name a new family"):
        br.define_family(name, survival="exp(-rate * x)")


def test_an_older_fit_of_a_users_own_gev_opens():
    """Both files were saved while a user's family could still be called gev."""
    as_text = br.load(Path(__file__).with_name("own_gev_as_text.nc"))
    as_function = Path(__file__).with_name("own_gev_as_function.nc")
    with pytest.raises(br.InputError, match="br.define_family"):
        br.load(as_function)
    br.define_family("my_gev", ["rate"], survival=lambda x, rate: np.exp(-rate * x))
    for fit in (as_text, br.load(as_function)):
        assert list(fit.model.replace(loads=2).parameters) == ["stress_rate"]
        np.testing.assert_allclose(fit.distribution("stress").cdf(80.0), fit.draws["R"].ravel())
