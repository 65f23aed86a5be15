import numpy as np
import pytest
from conftest import FAMILIES, quick_fit, weibull_pair
from scipy import integrate, special, stats

import bayesrel as br
from bayesrel import Sample, Scheme


def bound(model, level=0.95):
    return br.estimate(model, "exact").posterior.ppf(1 - level)


@pytest.mark.parametrize("n", [3, 5, 10, 30])
@pytest.mark.parametrize("share", [0.1, 0.01, 1e-5])
def test_normal_factors_are_the_exact_ones(n, share):
    x = np.random.default_rng(n).normal(100, 5, n)
    factor = stats.nct(n - 1, -special.ndtri(share) * np.sqrt(n)).ppf(0.95) / np.sqrt(n)
    found = 1 - bound(br.StressStrength(Sample.complete(x), x.mean() - factor * x.std(ddof=1), "normal"))
    assert special.ndtri(found) == pytest.approx(special.ndtri(share), rel=2e-3)


@pytest.mark.parametrize("failures", [[91, 95, 103], [99.9, 100, 100.1], [0.05, 0.8, 3]])
def test_weibull_bound_is_the_conditional_confidence_bound(failures):
    # Given the shape k, (load / scale)^k has a Gamma posterior; k's own follows by integrating the scale out.
    x, n = np.array(failures, float), 30
    load, logs, weights = x[0] ** 2 / x[-1], np.log(x / x[-1]), np.array([1, 1, n - 2])
    failure = 1 - bound(br.StressStrength(Sample.type2(x, n), load))

    def density(log_k, below):
        k = np.exp(log_k) / np.ptp(logs)
        exposure = weights @ np.exp(k * logs)
        chance_below = special.gammainc(3, -np.log1p(-failure) * exposure * np.exp(-k * np.log(load / x[-1])))
        return np.exp(2 * log_k + k * logs.sum()) / exposure**3 * (chance_below if below else 1)

    below, whole = (integrate.quad(density, -15, 5, args=(flag,))[0] for flag in (True, False))
    assert below / whole == pytest.approx(0.95, abs=5e-4)


def test_one_sided_coverage_in_a_study():
    schemes = [Scheme.type2(30, 3), Scheme.type1(100, 0.05)]
    result = br.study(
        "exponential", {"rate": 1}, [(s, 50) for s in schemes], ["hypergeometric"], replicates=20_000, random_seed=1
    )
    (matched, stopped), (error, _) = (
        result["bound_coverage"].values.ravel(),
        result["bound_coverage_mcse"].values.ravel(),
    )
    assert abs(matched - 0.95) < 4 * error
    assert stopped > 0.95


X, Y = weibull_pair()


@pytest.mark.parametrize("family", FAMILIES)
def test_defaults_give_the_same_r_in_any_units(family):
    fits = [
        quick_fit(br.StressStrength(Sample.complete(X * unit), Sample.complete(Y * unit), family))
        for unit in (1, 1e-9, 1e9)
    ]
    for fit in fits[1:]:
        assert fit.diagnostics["ok"]
        assert abs(fit.draws["R"].mean() - fits[0].draws["R"].mean()) < 4 * np.hypot(fit.mcse(), fits[0].mcse())
        if len(FAMILIES[family]) < 3:
            assert br.estimate(fit.model, "exact").value == pytest.approx(
                br.estimate(fits[0].model, "exact").value, abs=1e-6
            )


@pytest.mark.parametrize("expected", [2, 6])
def test_the_bound_holds_when_the_test_of_a_load_is_stopped(expected):
    schemes = [(50, Scheme.type1(50, -np.log1p(-expected / 50)))]
    result = br.study("exponential", {"rate": 1}, schemes, ["hypergeometric"], replicates=20_000, random_seed=2)
    assert result["bound_coverage"].item() > 0.945


def test_a_stopped_test_leans_the_safe_way_for_a_power_of_a_cdf_too():
    """The reciprocals of an exponential strength are a load whose CDF is a power, and that test is left-censored."""
    failures, known = np.array([0.3, 0.5, 0.9]), {"shape": 1}
    strength = br.StressStrength(Sample.type1(failures, 20, 1.0), 0.1, "exponential")
    reciprocals = Sample.from_rows([*(1 / failures), 1.0], ["failed"] * 3 + ["left"], [1, 1, 1, 17])
    load = br.StressStrength(10.0, reciprocals, "inverse_weibull", known=known)
    assert 1 - bound(load) == pytest.approx(1 - bound(strength), rel=1e-3)


@pytest.mark.parametrize(("family", "role"), [("weibull", "strength"), ("gumbel", "stress")])
def test_the_bound_holds_when_the_hopeful_tail_is_unseen(family, role):
    """With half of the population seen, a prior that is flat in the location holds in under two thirds of tests."""
    dist, rng, held = br.distribution(family, **FAMILIES[family]), np.random.default_rng(5), 0
    for shares in 0.5 * rng.random((60, 30)):
        if role == "strength":
            sides = Sample.from_rows(dist.ppf(shares), limit=dist.ppf(0.5)), float(dist.ppf(0.02))
        else:
            sides = float(dist.isf(0.02)), Sample.from_rows(dist.isf(shares), entry=dist.isf(0.5))
        found = br.estimate(br.StressStrength(*sides, family), "importance", draws=1024, random_seed=1)
        held += found.posterior.ppf(0.05) < 0.98
    assert held >= stats.binom.ppf(0.01, 60, 0.95)


def test_the_prior_on_the_unseen_share_is_one_more_unit():
    x, priors = np.arange(61.0, 90, 3), {"shape": "LogNormal(2, 1)"}
    model = br.StressStrength(Sample.from_rows(x, limit=90), 40.0, priors=priors)
    stated = model.replace(priors=priors | {"scale": str(model.parameters["strength_scale"].prior.text())})
    shape, scale = np.array([3.0, 6, 12]), np.array([150.0, 90, 70])
    values = {"strength_shape": shape, "strength_scale": scale}
    factor = model.density.log_prior(values) - stated.density.log_prior(values)
    np.testing.assert_allclose(factor, stats.weibull_min.logcdf(61, shape, scale=scale))
    assert br.estimate(model, "mle").value == pytest.approx(br.estimate(stated, "mle").value)
    fit = quick_fit(model)
    assert br.validate(fit, methods=["exact"]).table.loc["exact", "verdict"] == "agrees"
    assert "one more unit" not in repr(br.StressStrength(Sample.from_rows(x, limit=1e4), 40.0))
