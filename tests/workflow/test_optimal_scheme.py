import json

import numpy as np
import pytest
from conftest import weibull_pair
from scipy import special

import bayesrel as br
from bayesrel import Sample, Scheme

X, Y = weibull_pair()
TRUTH = {"shape": 2, "scale": 1}


@pytest.mark.parametrize(
    ("units", "criterion", "load", "removed", "value", "under_type2"),
    [
        (10, "D", 1.0, [0, 5, 0, 0, 0], 0.0183428, 0.030405),
        (15, "A", 1.0, [0, 10, 0, 0, 0], 0.359412, 0.718329),
        (15, "R", 0.3, [0, 0, 0, 10, 0], 0.00341936, 0.00370457),
        (15, "R", 1.2, [10, 0, 0, 0, 0], 0.0242695, 0.0540919),
    ],
)
def test_reference_values(units, criterion, load, removed, value, under_type2):
    best = br.optimal_scheme(br.StressStrength(X, load), units=units, failures=5, criterion=criterion, truth=TRUTH)
    assert (best.removed, best.value, best.is_exhaustive) == (removed, pytest.approx(value, rel=1e-5), True)
    assert best.table.loc["at the last (Type-II)", "value"] == pytest.approx(under_type2, rel=1e-5)
    assert best.scheme == Scheme.progressive(removed) and "schemes were tried" in repr(best)


def test_durations_and_ties():
    best = br.optimal_scheme(br.StressStrength(X, 1.0, "exponential"), 12, 4, truth={"rate": 0.5})
    at_risk = {"at the last (Type-II)": [12, 11, 10, 9], "at the first": [12, 3, 2, 1], "even": [12, 9, 6, 3]}
    for name, counts in at_risk.items():
        assert best.table.loc[name, "duration"] == pytest.approx(2 * np.sum(1 / np.array(counts)))
    assert (best.removed, best.value) == ([0, 0, 0, 8], pytest.approx(0.25 / 4)) and "equally" in repr(best)


def test_an_infinite_duration():
    table = br.optimal_scheme(br.StressStrength(X, 1.0, "lomax"), 10, 4, truth={"shape": 0.8, "scale": 1}).table
    assert table.loc["at the first", "duration"] == np.inf
    expected = np.prod([count / (count - 1.25) for count in (10, 9, 8, 7)]) - 1
    assert table.loc["at the last (Type-II)", "duration"] == pytest.approx(expected)


def simulated_information(model, truth, schemes, size=40_000):
    """The covariance of the score, by simulation."""
    rng, scores = np.random.default_rng(1), 0
    for side, scheme in zip(model.structure.tested, schemes, strict=True):
        rows = scheme.replay(side.distribution(truth), rng, size)

        def log_likelihood(values, side=side, rows=rows):
            distribution = side.distribution(values)
            terms = {"failed": distribution.logpdf, "censored": distribution.logsf}
            return sum((terms[status](group.value) * group.weight).sum(axis=1) for status, group in rows)

        moved = ([log_likelihood(truth | {name: value + h}) for h in (1e-6, -1e-6)] for name, value in truth.items())
        scores = scores + np.array([(up - down) / 2e-6 for up, down in moved])
    return np.cov(scores)


@pytest.mark.parametrize(
    "other",
    [
        Scheme.complete(9),
        Scheme.progressive([2, 0, 1, 0]),
        Scheme.type1(9, 1.5),
        Scheme.pooled([Scheme.type2(4, 2)] * 3),
    ],
)
def test_a_shared_parameter_and_the_other_sides_test(other):
    truth = {"sigma": 0.7, "strength_mu": 1.0, "stress_mu": 0.2}
    stress = br.simulate("lognormal(0.2, 0.7)", other, random_seed=3)
    model = br.StressStrength(X, stress, "lognormal", shared=["sigma"])
    by_trace, by_r = (br.optimal_scheme(model, 12, 5, criterion=each, truth=truth) for each in "AR")
    z = 0.8 / 0.7 / 2**0.5
    slopes = np.exp(-(z**2) / 2) / (2 * np.pi) ** 0.5 * np.array([-z / 0.7, z / 0.8, -z / 0.8])
    covariances = [
        np.linalg.inv(simulated_information(model, truth, [best.scheme, other])) for best in (by_trace, by_r)
    ]
    # A variance from 40,000 scores has an error of about 1%.
    assert by_trace.value == pytest.approx(covariances[0][0, 0] + covariances[0][1, 1], rel=0.04)
    assert by_r.value == pytest.approx(slopes @ covariances[1] @ slopes, rel=0.04)


def test_both_sides_and_the_defaults():
    model = br.StressStrength(Sample.type2(np.sort(X)[:5], 10), Y)
    strength, stress, both = (br.optimal_scheme(model, 10, 5, side=side) for side in ("strength", "stress", "both"))
    assert both.value == pytest.approx(strength.value * stress.value) and "stress_duration" in both.table
    mle = br.estimate(model, "mle").details["parameters"]
    assert br.optimal_scheme(model).value == pytest.approx(br.optimal_scheme(model, 10, 5, truth=mle).value)
    assert strength.value == pytest.approx(0.0183428 * mle["strength_scale"] ** 2, rel=1e-5)


@pytest.mark.parametrize("criterion", "DAR")
@pytest.mark.parametrize(
    ("family", "truth"),
    [("weibull", TRUTH), ("lognormal", {"mu": 0, "sigma": 1}), ("gamma", TRUTH), ("gumbel", {"mu": 1, "beta": 1})],
)
def test_the_search_finds_what_trying_all_does(family, truth, criterion, monkeypatch):
    model = br.StressStrength(X, 0.6, family)
    every = br.optimal_scheme(model, 17, 6, criterion=criterion, truth=truth)
    monkeypatch.setattr("bayesrel.workflow.optimal_scheme._MOST_WORK", 0)
    searched = br.optimal_scheme(model, 17, 6, criterion=criterion, truth=truth)
    assert (searched.removed, searched.is_exhaustive) == (every.removed, False) and "searched" in repr(searched)


def test_a_large_test_loses_no_digits():
    best = br.optimal_scheme(br.StressStrength(X, 1.0, "exponential"), 200, 120, truth={"rate": 1})
    assert best.value == pytest.approx(1 / 120, rel=1e-8) and not best.is_exhaustive
    assert best.table.loc["best", "duration"] == pytest.approx(special.digamma(201) - special.digamma(81), rel=1e-8)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (br.StressStrength(X, 1.0), {}, "none is left to remove"),
        (br.StressStrength(X, 1.0), {"units": 500, "failures": 5}, "limit is 200"),
        (br.StressStrength(X, 1.0), {"failures": 5, "side": "stress"}, "stress has no free parameter"),
        (br.StressStrength(X, 1.0), {"failures": 5, "criterion": "E"}, "Valid: D, A, R"),
        (br.StressStrength(X, 1.0), {"failures": 5, "truth": {"shape": 2}}, "no value for strength_scale"),
        (br.StressStrength(X, 1.0, "weibull3"), {"failures": 5}, "end of the support"),
        (br.StressStrength(Sample.type1([], 9, 1), 1.0), {"failures": 5}, "no MLE.*truth"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(br.InputError, match=message):
        br.optimal_scheme(model, **options)


def test_priors_and_a_poor_fit_are_warned_of():
    values = br.simulate("weibull(shape=12, scale=1)", 40, random_seed=1)
    model = br.StressStrength(values, 0.5, "exponential", priors={"rate": "Gamma(2, 1)"})
    with pytest.warns(UserWarning, match="takes no priors"):
        best = br.optimal_scheme(model, 8, 4)
    assert best.warnings == list(br.estimate(model.replace(priors={}), "mle").warnings) != []
    assert br.optimal_scheme(model.replace(priors={}), 8, 4, truth={"rate": 1}).warnings == []


def test_in_a_shell(cli):
    options = "--known-stress 1 --units 10 --failures 5 --truth shape=2 --truth scale=1 --json"
    status, out, _ = cli("scheme", "example:brackets", *options.split())
    assert (status, json.loads(out)["removed"]) == (0, [0, 5, 0, 0, 0])
