import pickle

import numpy as np
import pytest
from conftest import quick_fit, weibull_pair
from scipy import integrate, stats

import bayesrel as br
from bayesrel import Sample
from bayesrel.model.variants import with_samples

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
    for other in (br.load(tmp_path / "fit.nc").model, pickle.loads(pickle.dumps(model)), with_samples(model, [Y, X])):
        assert other.structure.chances(rates).failure == pytest.approx(expected)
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
        ({"loads": 0}, "a number above 0"),
        ({"loads": 0.5, "system": br.System.standby(2)}, "a spare"),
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
