"""Tierney-Kadane, spacings, the profile likelihood, entropy loss, and a user's own formulas and estimators."""

import mpmath
import numpy as np
import pytest
from conftest import quick_fit, says, shipped, weibull_pair
from scipy import optimize, special, stats

import bayesrel as br
from bayesrel import Sample

X, Y = weibull_pair()
PAIR = shipped("weibull_gamma_1")
WEIBULL = br.StressStrength(Sample.complete(X), Sample.complete(Y), shared=["shape"])


def entropy_by_mpmath(model, c):
    a1, b1, a2, b2 = map(mpmath.mpf, br.conjugate_posterior(model))
    with mpmath.workdps(40):
        mean = mpmath.quad(
            lambda v: (1 + (1 - v) * b2 / (v * b1)) ** c * v ** (a2 - 1) * (1 - v) ** (a1 - 1), [0, 0.1, 0.5, 1]
        )
        return float(1 - (mean / mpmath.beta(a1, a2)) ** (-1 / mpmath.mpf(c)))


@pytest.mark.parametrize(("c", "expected"), [(1, 0.467409), (2, 0.452420)])
def test_entropy_loss(c, expected):
    within = {"hypergeometric": 1e-6, "exact": 1e-5, "rejection": 3e-3, "tierney_kadane": 1e-3}
    for method, error in within.items():
        found = br.estimate(PAIR, method, loss="entropy", asymmetry=c, random_seed=1)
        assert (found.value, found.loss, found.asymmetry) == (pytest.approx(expected, abs=error), "entropy", c), method


def test_lindley_under_entropy_loss_by_hand():
    model = PAIR.replace(priors={"power": "Gamma(0, 0)"})
    d1, w1, d2, w2 = br.conjugate_posterior(model)
    rates = [d1 / w1, d2 / w2]

    def u(first, second):
        return (second / (first + second)) ** -2

    # Under this prior the terms in the first derivatives cancel.
    terms = [
        mpmath.diff(u, rates, order) * rate**2 / d / 2
        for order, rate, d in zip([(2, 0), (0, 2)], rates, (d1, d2), strict=True)
    ]
    found = br.estimate(model, "lindley", loss="entropy", asymmetry=2)
    assert found.value == pytest.approx(float(u(*rates) + sum(terms)) ** -0.5, rel=1e-6)


@pytest.mark.parametrize(("ratio", "c"), [(1e12, 2), (1e12, -0.5), (1, -1), (1, 3.5), (0.01, 1)])
def test_entropy_loss_keeps_its_digits(ratio, c):
    sides = Sample.complete(ratio * X[:5]), Sample.complete(Y[:5])
    model = br.StressStrength(*sides, "exponential", priors={"rate": "Gamma(0, 0)"})
    found = br.estimate(model, "hypergeometric", loss="entropy", asymmetry=c)
    assert found.failure_probability == pytest.approx(entropy_by_mpmath(model, c), rel=1e-7, abs=0)


@pytest.mark.parametrize("method", ["hypergeometric", "exact", "rejection"])
def test_an_infinite_expectation_is_refused(method):
    model = br.StressStrength(Sample.complete(X[:3]), Sample.complete(Y[:3]), "exponential")
    with pytest.raises(br.NotApplicableError, match="infinite.*asymmetry"):
        br.estimate(model, method, loss="entropy", asymmetry=4, random_seed=1)


@pytest.mark.parametrize("in_logs", [True, False])
def test_tierney_kadane_by_hand(in_logs):
    a1, b1, a2, b2 = br.conjugate_posterior(PAIR)

    def laplace(power):
        """With R, or 1 - R if it is the smaller, to this power."""

        def height(u, v):
            rates = (mpmath.exp(u), mpmath.exp(v)) if in_logs else (u, v)
            terms = (
                (a - 1 + in_logs) * mpmath.log(m) - b * m for a, b, m in zip((a1, a2), (b1, b2), rates, strict=True)
            )
            return sum(terms) + power * mpmath.log(rates[1] / sum(rates))

        start = np.log([a1 / b1, a2 / b2]) if in_logs else [a1 / b1, a2 / b2]
        top = mpmath.findroot(lambda *p: [mpmath.diff(height, p, order) for order in ((1, 0), (0, 1))], list(start))
        uu, uv, vv = (mpmath.diff(height, list(top), order) for order in ((2, 0), (1, 1), (0, 2)))
        return float(mpmath.exp(height(*top)) / mpmath.sqrt(uu * vv - uv**2))

    found = br.estimate(PAIR, "tierney_kadane")
    assert (found.value if in_logs else found.details["as_printed"]) == pytest.approx(laplace(1) / laplace(0), rel=1e-5)


def test_an_approximation_far_from_the_posterior_says_so():
    tail = br.StressStrength(Sample.complete(X[:8]), 0.2)
    lindley, exact = (br.estimate(tail, method) for method in ("lindley", "exact"))
    assert exact.failure_probability > 2 * lindley.failure_probability
    assert says(lindley, "far from the posterior")
    for method in ("lindley", "tierney_kadane"):
        near = br.estimate(WEIBULL, method)
        assert near.value == pytest.approx(br.estimate(WEIBULL, "exact").value, abs=3e-3)
        assert not near.warnings


def test_spacings_against_scipy():
    found = br.estimate(br.StressStrength(Sample.complete(X), 4.0), "spacings").details["parameters"]
    bounds = {"c": (1, 9), "loc": (0, 0), "scale": (5, 20)}
    search = lambda *a, **k: optimize.differential_evolution(*a, **k, rng=0, tol=1e-10)  # noqa: E731
    shape, _, scale = stats.fit(stats.weibull_min, X, bounds, method="mse", optimizer=search).params
    assert list(found.values()) == pytest.approx([shape, scale], rel=1e-4)


def test_spacings_with_removals_and_ties():
    x, removed = np.array([2.0, 3.1, 3.1, 4.5, 6.0, 7.7]), [2, 0, 1, 0, 0, 3]

    def loss(p):
        law = stats.weibull_min(p[0], scale=p[1])
        gaps = np.diff([0, *law.cdf(x), 1])
        return -np.log(np.where(gaps > 0, gaps, law.pdf(3.1))).sum() - law.logsf(x) @ removed

    found = br.estimate(br.StressStrength(Sample.progressive(x, removed), 1.0), "spacings").details["parameters"]
    best = optimize.minimize(loss, [2, 7], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-12}).x
    assert list(found.values()) == pytest.approx(best, rel=1e-4)


def test_spacings_hold_where_the_likelihood_is_unbounded():
    x = stats.weibull_min(0.6, 5, 2).rvs(40, np.random.default_rng(3))
    model = br.StressStrength(Sample.complete(x), 5.5, "weibull3")
    with pytest.raises(br.NotApplicableError, match="unbounded.*spacings"):
        br.estimate(model, "mle")
    shape, scale, threshold = br.estimate(model, "spacings").details["parameters"].values()

    def loss(p):
        return -np.log(np.diff([0, *stats.weibull_min(p[0], x.min() - np.exp(p[2]), p[1]).cdf(np.sort(x)), 1])).sum()

    best = optimize.minimize(loss, [0.6, 2, -5], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-12}).x
    assert [shape, scale, x.min() - threshold] == pytest.approx([*best[:2], np.exp(best[2])], rel=1e-3)


def test_spacings_refuse_what_has_no_gaps():
    with pytest.raises(br.NotApplicableError, match="gaps.*truncated"):
        br.estimate(br.StressStrength(Sample.records([1, 2, 4, 5]), 0.5), "spacings")


@pytest.mark.parametrize("load", [6.0, 0.01])
def test_the_profile_interval_ends_where_the_ratio_test_rejects(load):
    found = br.estimate(br.StressStrength(Sample.complete(X), load), "profile", ci_prob=0.9)

    def profile(failure):
        def loss(shape):
            return -stats.weibull_min(shape, scale=load / (-np.log1p(-failure)) ** (1 / shape)).logpdf(X).sum()

        return optimize.minimize_scalar(loss, bounds=(0.5, 20), options={"xatol": 1e-9}).fun

    ends = found.failure_lower, found.failure_upper, 1 - found.details["lower_bound"]
    ratios = [2 * (profile(end) - profile(found.failure_probability)) for end in ends]
    assert ratios == pytest.approx(special.ndtri([0.95, 0.95, 0.9]) ** 2, abs=1e-3)


@pytest.fixture(scope="module")
def pair_fit():
    return quick_fit(PAIR, draws=10_000)


@pytest.mark.parametrize("loss", [{"loss": "absolute"}, {"asymmetry": 2}, {"loss": "entropy", "asymmetry": 1}], ids=str)
def test_validate_under_any_loss(pair_fit, loss):
    right = br.estimate(PAIR, "hypergeometric", **loss).value
    table = br.validate(pair_fit, {"right": right, "wrong": lambda _: right + 0.012}, **loss, random_seed=1).table
    verdicts = table["verdict"][["hypergeometric", "exact", "rejection", "right", "wrong"]]
    assert verdicts.tolist() == ["agrees"] * 4 + ["disagrees"]
    assert table.loc["wrong", "z"] > 0
    assert table.loc["wrong", "difference"] == pytest.approx(0.012, abs=4e-3)


def test_validate_checks_an_interval(pair_fit):
    right, delta = (br.estimate(PAIR, method) for method in ("hypergeometric", "mle"))
    formulas = {
        "whole": (right.value, right.lower, right.upper),
        "interval": lambda _: (right.lower, right.upper),
        "narrow": (right.lower + 0.02, right.upper),
        "linex": br.estimate(PAIR, "exact", asymmetry=5),
    }
    table = br.validate(pair_fit, formulas, methods=[]).table
    assert table["verdict"].tolist() == ["reference", "agrees", "agrees", "disagrees", "agrees"]
    with pytest.raises(br.InputError, match=r"\(lower, upper\)"):
        br.validate(pair_fit, {"backward": (delta.upper, delta.lower)}, methods=[])


def test_validate_checks_a_shortest_interval():
    model = br.StressStrength(Sample.complete(8 * X[:4]), Sample.complete(Y[:4]), "exponential")
    found = {kind: br.estimate(model, "hypergeometric", ci_kind=kind) for kind in ("hdi", "eti")}
    formulas = {kind: (each.lower, each.upper) for kind, each in found.items()}
    table = br.validate(model, formulas, methods=[], ci_kind="hdi", random_seed=1).table
    assert table["verdict"].tolist() == ["reference", "agrees", "disagrees"]


STUDY = {"family": "exponential", "truth": {"strength_rate": 1, "stress_rate": 3}, "schemes": 8, "replicates": 20}


def test_an_own_estimator_in_a_study():
    def mine(model):
        a1, b1, a2, b2 = br.conjugate_posterior(model)
        v = stats.beta(a2, a1).ppf([0.5, 0.025, 0.975])
        return tuple(v * b1 / (v * b1 + (1 - v) * b2))

    methods = {"theirs": {"method": "hypergeometric", "loss": "absolute"}, "mle": mine, "broken": lambda _: 1 / 0}
    result = br.study(**STUDY, methods=methods, random_seed=1, workers=2).squeeze()
    for figure in ("mse", "coverage", "length"):
        assert result[figure][1] == pytest.approx(float(result[figure][0]), rel=1e-9)
    assert (result["failed"][2], "ZeroDivisionError" in result["reason"][2].item()) == (20, True)


def test_a_checkpoint_knows_that_an_own_estimator_has_changed(tmp_path):
    def run(value):
        return br.study(**STUDY, methods=[lambda _: value], checkpoint=tmp_path, workers=1)["mean"].item()

    assert run(0.7) == run(0.7) == pytest.approx(0.7)
    with pytest.raises(br.InputError, match="different study"):
        run(0.8)
