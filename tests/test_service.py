"""Many loads, proof loads, known sides by their moments, and beliefs about percentiles."""

import pickle

import numpy as np
import pytest
from conftest import FAMILIES, LITERATURE_VALUES, quick_fit, says, weibull_pair
from scipy import integrate, stats

import bayesrel as br
from bayesrel import Sample
from bayesrel.families.moments import mean_and_sd

PART, LOAD = "weibull(12, 100)", "gumbel(40, 4)"
X, Y = map(Sample.complete, weibull_pair())


@pytest.mark.parametrize(
    ("service", "expected"), [({}, 1.273003e-4), ({"loads": 50}, 2.811386e-3), ({"proof": 70}, 1.116501e-5)], ids=str
)
def test_the_reference_values(service, expected):
    assert br.failure_probability(PART, LOAD, **service) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("loads", "proof"), [(1, 20), (1, 130), (10**8, None), (1000, 95), (3, -5)])
@pytest.mark.parametrize("part", [stats.weibull_min(12, scale=100), stats.norm(100, 9), stats.lognorm(0.02, scale=140)])
def test_service_against_quadrature(part, loads, proof):
    load, start = stats.gumbel_r(40, 4), proof or 1.0

    def integrand(x):
        return -np.expm1(loads * load.logcdf(x)) * np.exp(part.logpdf(x) - part.logsf(start))

    edges = np.linspace(max(start, 1), 200, 60)
    expected = sum(integrate.fixed_quad(integrand, *ends, n=40)[0] for ends in zip(edges, edges[1:], strict=False))
    assert br.failure_probability(part, LOAD, loads=loads, proof=proof) == pytest.approx(expected, rel=1e-6, abs=0)


def test_a_system_in_service_against_simulation():
    rng, runs = np.random.default_rng(1), 200_000
    parts = 10 * rng.weibull(3, 6 * runs)
    parts = np.sort(parts[parts > 5][: 3 * runs].reshape(runs, 3))
    failed = np.mean(parts[:, 1] <= rng.gumbel(4, 1, (runs, 7)).max(axis=1))
    ours = br.failure_probability("weibull(3, 10)", "gumbel(4, 1)", br.System.k_out_of_n(2, 3), loads=7, proof=5)
    assert abs(ours - failed) < 4 * np.sqrt(failed / runs)


def test_every_verb_takes_the_service(tmp_path):
    model = br.StressStrength(X, Y, "exponential", loads=5, proof=2)
    rates = {"strength_rate": 0.1, "stress_rate": 0.3}
    expected = br.failure_probability("exponential(0.1)", "exponential(0.3)", loads=5, proof=2)
    fit = quick_fit(model)
    fit.save(tmp_path / "fit.nc")
    for other in (br.load(tmp_path / "fit.nc").model, pickle.loads(pickle.dumps(model)), model.with_samples([Y, X])):
        assert other.chances(rates).failure == pytest.approx(expected)
    checked = br.validate(fit, random_seed=1)
    assert checked.table.loc["exact", "verdict"] == "agrees"
    assert "one load" in checked.skipped["hypergeometric"]
    result = br.study("exponential", rates, 400, ["mle"], loads=5, proof=2, replicates=50, random_seed=1).squeeze()
    assert [result["R"], result["mean"]] == pytest.approx([1 - expected] * 2, abs=0.01)
    options = {"family": "exponential", "truth": rates, "units": 40, "target": 0.55, "simulations": 8, "workers": 1}
    one, many = (br.plan(**options, loads=loads, random_seed=1)["probability"].item() for loads in (1, 50))
    assert (one, many) == (1, 0)


def test_counting_allows_for_the_service():
    loads = quick_fit(br.StressStrength(30.0, Y, loads=3)).to_dict()["bound_without_family"]
    assert loads["R"] == pytest.approx(0.05 ** (3 / 20))
    parts = quick_fit(br.StressStrength(Sample.complete([1, 2, 3.5, *range(5, 15)]), 4.0, proof=3))
    assert parts.to_dict()["bound_without_family"]["R"] == pytest.approx(stats.beta(10, 2).ppf(0.05))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"loads": 0}, "whole number from 1"),
        ({"loads": 2.5}, "whole number from 1"),
        ({"loads": 2, "system": br.System.standby(2)}, "a spare"),
        ({"stress": 3.0, "proof": 3}, "cannot fail"),
        ({"strength": 3.0, "proof": 4}, "No part"),
        ({"priors": {"B10": "belief(3, 4)", "B50": "belief(8, 9)"}}, "Keep one"),
        ({"priors": {"B10": "belief(3, 4)"}, "known": {"scale": 3}}, "takes the place"),
        ({"priors": {"B10": "belief(3, 4)"}, "family": "gamma"}, "have a formula"),
        ({"priors": {"B100": "belief(3, 4)"}}, "no percentile"),
        ({"stress": "gumbel(mean=4)"}, "one of sd and cov"),
        ({"stress": "gumbel(mean=4, cov=10)"}, "write 10% as 0.1"),
        ({"stress": "lomax(mean=4, cov=0.5)"}, "No lomax"),
        ({"stress": "burr12(mean=4, sd=1)"}, "do not fix"),
        ({"stress": "weibull(shape=2, scale=1, loc=3)"}, "weibull_min"),
    ],
    ids=str,
)
def test_what_has_no_meaning_is_refused(arguments, words):
    with pytest.raises(br.InputError, match=words):
        br.StressStrength(**{"strength": X, "stress": Y} | arguments)


@pytest.mark.parametrize("name", [name for name, p in (FAMILIES | LITERATURE_VALUES).items() if len(p) < 3])
def test_any_family_by_its_moments(name):
    law = br.distribution(name, **(FAMILIES | LITERATURE_VALUES)[name])
    mean, square = (
        integrate.quad(lambda x, k=k: x**k * law.pdf(x), *law.family.support(law.parameters))[0] for k in (1, 2)
    )
    stated = {"mean": mean, "sd": np.sqrt(square - mean**2)} if len(law.parameters) == 2 else {"mean": mean}
    assert br.distribution(name, **stated).parameters == pytest.approx(law.parameters, rel=1e-5)


@pytest.mark.parametrize(("mean", "cov"), [(3e8, 0.002), (2e-5, 1.5)])
@pytest.mark.parametrize("name", ["weibull", "lognormal", "gumbel", "gamma", "loglogistic", "normal"])
def test_moments_in_any_unit(name, mean, cov):
    law = br.StressStrength(X, f"{name}(mean={mean}, cov={cov})").stress
    shape, scale = [*law.parameters.values()]
    in_scipy = {
        "weibull": lambda: stats.weibull_min(shape, scale=scale),
        "lognormal": lambda: stats.lognorm(scale, scale=np.exp(shape)),
        "gumbel": lambda: stats.gumbel_r(shape, scale),
        "gamma": lambda: stats.gamma(shape, scale=scale),
        "loglogistic": lambda: stats.fisk(shape, scale=scale),
        "normal": lambda: stats.norm(shape, scale),
    }[name]()
    assert [in_scipy.mean(), in_scipy.std()] == pytest.approx([mean, mean * cov], rel=1e-5)


def test_scipys_families_by_name():
    texts = {
        "weibull_min(c=2, loc=3, scale=1.5)": stats.weibull_min(2, 3, 1.5),
        "scipy.stats.genextreme(0.1, 4, 0.5)": stats.genextreme(0.1, 4, 0.5),
        "gamma(a=2, loc=3)": stats.gamma(2, 3),
    }
    for text, frozen in texts.items():
        law = br.StressStrength(X, text).stress
        assert [law.sf(4.5), *mean_and_sd(law)] == pytest.approx([frozen.sf(4.5), frozen.mean(), frozen.std()])
    assert mean_and_sd(br.distribution("t", df=2))[1] == mean_and_sd(br.distribution("cauchy"))[0] == np.inf


def test_a_known_side_is_echoed_and_doubted(cli):
    status, _, said = cli(
        "estimate", "example:jute", "--known-stress", "lognormal(mu=90, sigma=9)", "--method", "exact"
    )
    assert (status, f"mean {np.exp(90 + 81 / 2):.4g}" in said, "lognormal(mean=..., sd=...)" in said) == (0, True, True)
    model = br.StressStrength(X, "lognormal(mean=4, sd=0.4)")
    assert "mean 4, standard deviation 0.4" in repr(model)
    assert not says(br.estimate(model, "exact"), "known")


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
    law = stats.weibull_min(shape, scale=b10 / (-np.log(0.9)) ** (1 / shape))
    weights = law.pdf(x[:, None]).prod(axis=0)
    expected = np.average(law.cdf(2.0), weights=weights)
    error = np.linalg.norm(weights * (law.cdf(2.0) - expected)) / weights.sum()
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


def test_a_load_left_to_the_default_family():
    rng = np.random.default_rng(1)
    sides = Sample.complete(100 * rng.weibull(25, 30)), Sample.complete(rng.gumbel(40, 6, 30))
    assert says(br.estimate(br.StressStrength(*sides, loads=1000), "exact"), "left to the default")
    for model in (br.StressStrength(*sides, "weibull", loads=1000), br.StressStrength(X, Y)):
        assert not says(br.estimate(model, "exact"), "left to the default")


def test_a_proof_load_that_breaks_most_parts_is_doubted():
    low, high = (br.estimate(br.StressStrength(X, "gumbel(6, 2)", proof=load), "exact") for load in (5, 14))
    assert (says(low, "would break"), says(high, "would break")) == (False, True)
