import math

import numpy as np
import pytest
from conftest import quick_fit, says, weibull_pair
from scipy import integrate, optimize, special, stats

import bayesrel as br
from bayesrel.inference.methods.estimators import METHODS

pytestmark = pytest.mark.filterwarnings("ignore:What was given in priors")

PRIORS = {"strength_rate": "Gamma(2, 300)", "stress_rate": "Gamma(3, 200)"}
HYBRID = br.StressStrength(*br.datasets.jute_hybrid(1), "exponential", priors=PRIORS)
RATE = stats.gamma(13, scale=1 / 5800.16)  # the posterior of its strength's rate
SHARED = br.StressStrength(*br.datasets.jute(), "weibull", shared=["shape"])
X, Y = weibull_pair(8)


def estimate(model, method, **options):
    return br.estimate(model, method, random_seed=1, progressbar=False, **options)


def near(found, expected, closed=1e-7):
    """Whether an estimate is within four of its own errors."""
    return abs(found.value - expected) <= 4 * (found.error or 0) + closed * abs(expected)


def test_the_numbers_that_formulas_are_written_in():
    assert br.sufficient_statistics(HYBRID) == (11, 5500.16, 9, 3196.37)
    assert br.conjugate_prior(HYBRID) == (2, 300, 3, 200)
    assert br.sufficient_statistics(HYBRID.replace(priors={"rate": "LogNormal(-6, 1)"}))[::2] == (11, 9)
    with pytest.raises(br.NotApplicableError, match="to_frame"):
        br.sufficient_statistics(SHARED)
    with pytest.raises(br.NotApplicableError, match=r"prior\.arguments"):
        br.conjugate_prior(SHARED)
    censored = br.StressStrength(*br.datasets.insulation(), "glfr", known={"a": 0.015, "b": 5e-5})
    assert br.conjugate_prior(censored.replace(priors={"power": "Gamma(2, 1)"})) == (2, 1, 2, 1)


@pytest.mark.parametrize("method", ["hypergeometric", "exact", "importance", "nuts"])
def test_the_posterior_of_a_parameter(method):
    expected = {
        "squared": RATE.mean(),
        "absolute": RATE.median(),
        "precautionary": RATE.moment(2) ** 0.5,
        "linex": 13 / 1000 * np.log1p(1000 / 5800.16),
        "entropy": 12 / 5800.16,
    }
    for loss, value in expected.items():
        asymmetry = {"linex": 1000, "entropy": 1}.get(loss)
        found = estimate(HYBRID, method, of="strength_rate", loss=loss, asymmetry=asymmetry)
        assert near(found, value), loss
    assert (found.of, found.failure_probability) == ("strength_rate", None)
    assert RATE.cdf([found.lower, found.upper]) == pytest.approx([0.025, 0.975], abs=0.01 if method == "nuts" else 2e-3)
    assert "strength_rate = 0.002" in repr(found) and "failure" not in repr(found)


def test_the_closed_form_of_a_scale():
    model = br.StressStrength(*br.datasets.jute(), known={"shape": 1.5})
    for options in ({}, {"loss": "precautionary"}, {"asymmetry": 0.01}, {"ci_kind": "hdi"}):
        closed, exact = (estimate(model, name, of="stress_scale", **options) for name in ("hypergeometric", "exact"))
        figures = [[each.value, each.se, each.lower, each.upper] for each in (closed, exact)]
        assert figures[0] == pytest.approx(figures[1], rel=2e-4 if "ci_kind" in options else 1e-5)
    x = np.array([300.0, 450.0])
    assert closed.posterior.cdf(x) == pytest.approx(exact.posterior.cdf(x), rel=1e-4)
    assert closed.posterior.pdf(x) == pytest.approx(exact.posterior.pdf(x), rel=1e-3)
    with pytest.raises(br.NotApplicableError, match="is infinite"):  # its upper tail is a power's
        estimate(model, "hypergeometric", of="stress_scale", asymmetry=-0.01)


def test_the_expansions_of_a_parameter():
    mle = 11 / 5500.16
    assert estimate(HYBRID, "lindley", of="strength_rate").value == pytest.approx(mle * (1 + (2 - 300 * mle) / 11))
    printed = estimate(HYBRID, "tierney_kadane", of="strength_rate").details["as_printed"]
    assert printed == pytest.approx(13**13.5 / 12**12.5 / np.e / 5800.16, rel=1e-6)


def test_an_expansion_of_a_quantity_that_changes_sign():
    def difference(p):
        return p["strength_rate"] - p["stress_rate"]

    each = [estimate(HYBRID, "lindley", of=name).value for name in PRIORS]
    assert estimate(HYBRID, "lindley", of=difference).value == pytest.approx(each[0] - each[1], rel=1e-6)
    assert near(estimate(HYBRID, "exact", of=difference), 13 / 5800.16 - 12 / 3396.37)
    for method, options in (("tierney_kadane", {}), ("exact", {"loss": "precautionary"})):
        with pytest.raises(br.NotApplicableError, match="sign|positive"):
            estimate(HYBRID, method, of=difference, **options)


def test_frequentist_estimates_of_a_parameter():
    model = br.StressStrength(br.Sample.type2(np.sort(X)[:6], 8), br.Sample.complete(Y), "exponential")
    exposure = np.sort(X)[:6].sum() + 2 * np.sort(X)[5]
    rate, z = 6 / exposure, np.array([-1, 1]) * stats.norm.ppf(0.975)

    def figures(method, **options):
        found = estimate(model, method, of="strength_rate", **options)
        return [found.value, found.lower, found.upper]

    def deviance(at):
        return 12 * (at / rate - 1 - np.log(at / rate)) - z[0] ** 2

    assert figures("mle") == pytest.approx([rate, *rate * np.exp(z / 6**0.5)])
    assert figures("mle", ci_kind="plain") == pytest.approx([rate, *rate * (1 + z / 6**0.5)])
    assert figures("pivot") == pytest.approx([rate, *stats.chi2.ppf([0.025, 0.975], 12) / 2 / exposure])
    assert figures("umvue")[0] == pytest.approx(5 / exposure)
    ends = [optimize.brentq(deviance, *bracket) for bracket in ((rate / 20, rate), (rate, 20 * rate))]
    assert figures("profile") == pytest.approx([rate, *ends], rel=1e-4)
    shares = stats.chi2.sf(12 * rate / np.array(figures("bootstrap", draws=20_000)[1:]), 12)
    assert shares == pytest.approx([0.025, 0.975], abs=4 * (0.025 * 0.975 / 20_000) ** 0.5)


def test_the_covariance_is_the_inverse_of_the_observed_information():
    found = estimate(br.StressStrength(X, 3.0, "normal"), "mle")
    variance = X.var()
    assert list(found.covariance.index) == list(found.covariance) == ["strength_mu", "strength_sigma"]
    assert found.covariance.to_numpy() == pytest.approx(np.diag([variance / 8, variance / 16]), rel=1e-5, abs=1e-6)
    shared = estimate(SHARED, "mle")
    ratio = estimate(SHARED, "mle", of=lambda p: p["strength_scale"] / p["stress_scale"])
    _, a, b = shared.parameters["estimate"]
    slopes = np.array([0, 1 / b, -a / b**2])
    assert (ratio.se**2, ratio.ci_kind) == (pytest.approx(slopes @ shared.covariance.to_numpy() @ slopes), "plain")
    assert estimate(SHARED, "lindley").covariance is None


@pytest.mark.parametrize("method", [name for name in METHODS if name not in ("hypergeometric", "rejection")])
def test_r_as_a_function_of_the_parameters_is_r(method):
    model = br.StressStrength(X, Y, "exponential", priors={"rate": "Gamma(2, 10)"})

    def by_hand(p):
        return p["stress_rate"] / (p["strength_rate"] + p["stress_rate"])

    if method in ("pivot", "umvue"):
        with pytest.raises(br.NotApplicableError, match="formulas are for R"):
            estimate(model, method, of=by_hand)
        return
    own, usual = estimate(model, method, of=by_hand), estimate(model, method)
    # Tierney and Kadane's expands the smaller of R and 1 - R, which only R itself is known to have.
    assert own.value == pytest.approx(usual.value, abs=1e-3 if method == "tierney_kadane" else 1e-7)
    if method in ("profile", "bootstrap", "exact", "nuts"):
        assert [own.lower, own.upper] == pytest.approx([usual.lower, usual.upper], abs=1e-4)


@pytest.mark.parametrize(
    "function",
    [
        lambda p: math.fsum([p["strength_scale"], p["stress_scale"]]) / 2,
        lambda p: np.mean([p["strength_scale"], p["stress_scale"]]),
        lambda p: (p["strength_scale"] + p["stress_scale"]) / 2 if p["shape"] > 0 else 0,
        lambda p: (p["strength_scale"] + p["stress_scale"]) / 2 * p["strength_shape"] / p["stress_shape"],
    ],
)
def test_a_function_need_not_be_written_for_arrays(function, jute_fit):
    expected = (jute_fit.draws["strength_scale"] + jute_fit.draws["stress_scale"]).mean() / 2
    assert br.estimate(jute_fit, "nuts", of=function).value == pytest.approx(expected)


def test_estimates_from_a_fit_use_its_draws(jute_fit, monkeypatch):
    monkeypatch.delattr("bayesrel.workflow.fit.sample")
    r = jute_fit.draws["R"]
    found = br.estimate(jute_fit, "nuts", loss="linex", asymmetry=2)
    assert found.value == pytest.approx(-np.log(np.exp(-2 * r).mean()) / 2)
    assert found.error == pytest.approx(jute_fit.mcse(), rel=0.1)
    assert br.estimate(jute_fit, "mle").value == br.estimate(jute_fit.model, "mle").value
    with pytest.warns(UserWarning, match="draws was not used"):
        br.estimate(jute_fit, "nuts", draws=500)


def test_a_fit_keeps_its_own_level():
    fit = quick_fit(HYBRID, ci_prob=0.8, ci_kind="hdi")
    found = br.estimate(fit, "nuts")
    assert [found.lower, found.upper] == pytest.approx(fit.summary().loc["R", ["lower", "upper"]].tolist())
    assert br.estimate(fit, "nuts", ci_prob=0.5, ci_kind="eti").lower == pytest.approx(
        np.quantile(fit.draws["R"], 0.25)
    )


def test_a_prior_on_a_percentile_hides_no_parameter():
    model = br.StressStrength(X, 3.0, priors={"B10": "LogNormal(1.5, 0.3)"})
    shape, _, scale = stats.weibull_min.fit(X, floc=0)
    assert estimate(model, "mle", of="scale").value == pytest.approx(scale, rel=1e-4)
    assert estimate(model, "mle", of="B10").value == pytest.approx(scale * (-np.log(0.9)) ** (1 / shape), rel=1e-4)
    fit = quick_fit(model)
    scales = fit.draws["strength_B10"] / (-np.log(0.9)) ** (1 / fit.draws["strength_shape"])
    assert br.estimate(fit, "nuts", of="strength_scale").value == pytest.approx(scales.mean())


def test_a_hyperparameter_has_a_posterior_and_no_mle():
    model = HYBRID.replace(priors={"rate": "Gamma(2, b)", "b": "Exponential(0.001)"})

    def density(b):
        return b**4 / (b + 5500.16) ** 13 / (b + 3196.37) ** 11 * np.exp(-0.001 * b) * 1e76

    mean = integrate.quad(lambda b: b * density(b), 0, 2e4)[0] / integrate.quad(density, 0, 2e4)[0]
    assert near(estimate(model, "importance", of="b"), mean)
    with pytest.raises(br.NotApplicableError, match="hyperparameter b"):
        estimate(model, "mle", of="b")


@pytest.mark.parametrize(
    ("of", "message"),
    [
        ("shape", "strength_shape or stress_shape"),
        ("strength_shap", "Did you mean 'strength_shape'"),
        ("stress_scale", "is known"),
        (3, "of must be"),
        (lambda p: p["rate"], "Unknown parameter 'rate'.*strength_shape"),
        (lambda p: [1, 2], "one number"),
        (lambda p: np.log(p["strength_shape"] - 1.5), "cannot be computed"),
    ],
)
def test_bad_quantities(of, message):
    with pytest.raises(br.InputError, match=message):
        estimate(br.StressStrength(*br.datasets.jute(), known={"stress_scale": 400}), "importance", of=of)


@pytest.mark.parametrize("method", ["exact", "importance", "nuts"])
def test_an_expectation_that_the_posterior_cannot_give_is_not_given_with_confidence(method):
    with pytest.raises(br.NotApplicableError, match="far tail"):
        estimate(SHARED, method, of="strength_scale", asymmetry=2)
    few = br.StressStrength(br.Sample.type2(np.sort(X)[:2], 30), 3.0)
    assert says(estimate(few, method, of="scale"), "may be infinite")
    assert not says(estimate(few, method, of="scale", loss="absolute"), "may be infinite")
    assert not estimate(SHARED, method, of="strength_scale").warnings


# Losses


def minimiser(loss, distribution, balance=0.0, mle=0.0):
    def risk(guess):
        ends = distribution.ppf(1e-12), guess, distribution.isf(1e-12)
        parts = (
            integrate.quad(lambda x: loss(guess, x) * distribution.pdf(x), *ends[i : i + 2], epsabs=0) for i in (0, 1)
        )
        return balance * loss(guess, mle) + (1 - balance) * sum(part[0] for part in parts)

    return optimize.minimize_scalar(risk, bounds=distribution.ppf([0.01, 0.99]), options={"xatol": 1e-10}).x


LOSSES = {
    "squared": lambda e, t: (e - t) ** 2,
    "absolute": lambda e, t: abs(e - t),
    "precautionary": lambda e, t: (e - t) ** 2 / e,
    "linex": lambda e, t: math.exp(700 * (e - t)) - 700 * (e - t) - 1,
    "entropy": lambda e, t: (e / t) ** 1.5 - 1.5 * np.log(e / t) - 1,
}


@pytest.mark.parametrize("balance", [None, 0.1, 0.6, 1])
@pytest.mark.parametrize("name", LOSSES)
def test_each_estimate_minimises_its_loss(name, balance):
    expected = minimiser(LOSSES[name], RATE, balance or 0, 11 / 5500.16)
    options = {"of": "strength_rate", "balance": balance}
    named = estimate(HYBRID, "hypergeometric", loss=name, asymmetry={"linex": 700, "entropy": 1.5}.get(name), **options)
    own = estimate(HYBRID, "hypergeometric", loss=LOSSES[name], **options)
    assert named.value == pytest.approx(expected, abs=1e-5 * RATE.std())
    assert own.value == pytest.approx(expected, abs=1e-3 * RATE.std())


def test_losses_of_r():
    def pinball(guess, truth):
        return (truth - guess) * (0.2 if truth > guess else -0.8)

    posterior = estimate(HYBRID, "hypergeometric").posterior
    assert estimate(HYBRID, "exact", loss=pinball).value == pytest.approx(posterior.ppf(0.2), abs=1e-4)
    assert estimate(HYBRID, "exact", loss="precautionary").value == pytest.approx(0.614242, abs=1e-6)
    balanced = estimate(HYBRID, "lindley", balance=0.3)
    assert (balanced.value, balanced.balance) == (pytest.approx(0.3 * 0.584698 + 0.7 * 0.612933, abs=1e-6), 0.3)


def test_a_balanced_loss_keeps_the_digits_of_a_tiny_failure_probability():
    model = br.StressStrength(1e14 * X, Y, "exponential")
    mle, mean = (estimate(model, method).failure_probability for method in ("mle", "hypergeometric"))
    found = estimate(model, "hypergeometric", loss="precautionary", balance=0.25)
    assert found.failure_probability == pytest.approx(0.25 * mle + 0.75 * mean, rel=1e-9, abs=0)


def test_the_monte_carlo_error_is_that_of_the_loss():
    model = br.StressStrength(X, Y, "exponential")
    options = [{"loss": "absolute"}, {"asymmetry": 8, "balance": 0.5}, {"loss": lambda e, t: abs(e - t) ** 1.5}]
    fits = [quick_fit(model, random_seed=seed, draws=500) for seed in range(24)]
    for each in options:
        found = [br.estimate(fit, "nuts", **each) for fit in fits]
        ratio = np.std([one.value for one in found], ddof=1) / np.mean([one.error for one in found])
        assert abs(np.log(ratio)) < 3.5 * special.polygamma(1, 23 / 2) ** 0.5 / 2


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("exact", {"balance": 1.5}, "from 0 to 1"),
        ("mle", {"balance": 0.5}, "not Bayesian"),
        ("lindley", {"loss": LOSSES["squared"]}, "Methods that can"),
        ("exact", {"loss": lambda e, t: e - t}, "no minimum"),
        ("exact", {"loss": lambda e, t: np.log(e - t)}, "not a number"),
        ("exact", {"loss": "precautionary", "asymmetry": 1}, "no other"),
    ],
)
def test_bad_losses(method, options, message):
    with pytest.raises(br.InputError, match=message):
        estimate(HYBRID, method, **options)


def test_a_balanced_loss_needs_an_mle():
    with pytest.raises(br.NotApplicableError, match="needs the MLE"):
        estimate(br.StressStrength(br.Sample.type1([], 5, 1), Y, "exponential"), "exact", balance=0.2)


def test_a_loss_may_be_written_out():
    expected = estimate(HYBRID, "hypergeometric", loss="linex", asymmetry=2, balance=0.3)
    assert estimate(HYBRID, "hypergeometric", loss="linex(2, balance=0.3)") == expected
    assert estimate(HYBRID, "hypergeometric", loss="linex(2)", balance=0.3) == expected


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("exact", {"loss": "linex(2)", "asymmetry": 3}, "given both"),
        ("exact", {"loss": lambda error: error**2}, "the estimate and then the truth"),
        ("exact", {"of": lambda strength_rate, stress_rate: strength_rate}, "one dict"),
        ("exact", {"of": lambda p: np.log(p["strength_rate"] - 0.0015)}, r"posterior allows\.$"),
        ("mle", {"balance": 0.3}, "not Bayesian"),
    ],
)
def test_a_slip_in_a_loss_or_a_function_is_named(method, options, message):
    with pytest.raises(br.InputError, match=message):
        estimate(HYBRID, method, **options)
