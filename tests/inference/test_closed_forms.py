import subprocess
import sys

import mpmath as mp
import numpy as np
import pytest
from conftest import ROOT, shipped
from examples.exponential_pairs import X, Y, exponential
from examples.sound_samples import warned_of
from scipy import integrate, optimize, stats

import bayesrel as br
from bayesrel import Sample
from bayesrel.inference.methods.closed_forms import Envelope
from bayesrel.reliability.beta_odds import BetaOdds


@pytest.mark.parametrize(
    ("name", "method", "options", "expected"),
    [
        ("exponential_hybrid_2", "mle", {}, {"value": 0.633910}),
        ("exponential_hybrid_2", "hypergeometric", {}, {"value": 0.640248, "lower": 0.365771, "upper": 0.865654}),
        ("exponential_hybrid_2", "exact", {}, {"value": 0.640248, "lower": 0.365771, "upper": 0.865654}),
        ("exponential_hybrid_2", "hypergeometric", {"loss": "absolute"}, {"value": 0.649237}),
        ("exponential_hybrid_2", "exact", {"loss": "absolute"}, {"value": 0.649237}),
        ("exponential_hybrid_2", "hypergeometric", {"loss": "linex", "asymmetry": 2}, {"value": 0.622818}),
        ("exponential_hybrid_2", "exact", {"asymmetry": 2}, {"value": 0.622818}),
        ("weibull_gamma_1", "mle", {}, {"value": 0.493698}),
        ("weibull_gamma_1", "umvue", {}, {"value": 0.493327}),
        ("weibull_gamma_1", "pivot", {}, {"lower": 0.283494, "upper": 0.706153}),
        ("weibull_gamma_1", "hypergeometric", {}, {"value": 0.494000}),
        ("weibull_gamma_1", "hypergeometric", {"asymmetry": 2}, {"value": 0.482125}),
        ("weibull_gamma_2", "mle", {}, {"value": 0.545897}),
        ("weibull_gamma_2", "hypergeometric", {}, {"value": 0.540098, "lower": 0.338561, "upper": 0.725191}),
        ("glfr_progressive", "mle", {}, {"value": 0.427961, "se": 0.100014}),
        ("glfr_progressive", "lindley", {}, {"value": 0.440579}),
        ("glfr_standby", "mle", {}, {"value": 0.447238, "se": 0.151567}),
        ("glfr_standby", "lindley", {}, {"value": 0.466186}),
    ],
)
def test_reference_values(name, method, options, expected):
    found = br.estimate(shipped(name), method, **options)
    assert {key: getattr(found, key) for key in expected} == pytest.approx(expected, abs=1.5e-6)


def test_more_reference_values():
    assert br.estimate(br.StressStrength(*br.datasets.jute(), "exponential"), "mle").value == pytest.approx(
        0.517686, abs=1e-6
    )
    powers = br.estimate(shipped("glfr_progressive"), "mle").details["parameters"]
    assert list(powers.values()) == pytest.approx([1.404502, 1.877344], abs=1e-6)
    first = br.estimate(shipped("exponential_hybrid_1"), "mle", ci_kind="plain")
    assert [first.value, first.lower, first.upper] == pytest.approx([0.5847, 0.3708, 0.7986], abs=1e-4)
    sets = [("Gamma(0, 0)", "Gamma(0, 0)"), ("Gamma(2, 1)", "Gamma(3, 5)"), ("Gamma(0.3, 1)", "Gamma(0.7, 5)")]
    for scheme, expected in ((1, [0.5784, 0.6084, 0.5900]), (2, [0.6264, 0.6402, 0.6422])):
        models = (
            shipped(f"exponential_hybrid_{scheme}").replace(priors={"strength_rate": a, "stress_rate": b})
            for a, b in sets
        )
        assert [br.estimate(model, "hypergeometric").value for model in models] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("d1", "w1", "d2", "w2"),
    [
        (5000, 1, 5000, 3),
        (10**5, 1, 10**5, 1.2),
        (3, 1e13, 4, 1),
        (30, 1, 2, 1e13),
        (1, 1e12, 1, 1),
        (2, 1, 10**5, 9e4),
    ],
)
def test_closed_form_at_extremes(d1, w1, d2, w2):
    found = br.estimate(exponential(d1, w1, d2, w2), "hypergeometric")
    with mp.workdps(40):
        mean = (
            mp.mpf(d2) / (d1 + d2) * mp.hyp2f1(1, d1, d1 + d2 + 1, 1 - mp.mpf(w2) / w1, maxterms=10**6)
            if max(w1, w2) > 1e9 or w2 < 2 * w1
            else None
        )
        if mean is None:
            v = stats.beta(d2, d1)
            mean = mp.mpf(
                v.expect(lambda u: u * w1 / (u * w1 + (1 - u) * w2), lb=v.ppf(1e-14), ub=v.isf(1e-14), epsabs=1e-13)
            )
        assert [found.value, found.failure_probability] == pytest.approx(
            [float(mean), float(1 - mean)], rel=1e-8, abs=0
        )
    odds = stats.f(2 * d1, 2 * d2).ppf(0.975) * (d1 / w1) / (d2 / w2)
    assert [found.lower, found.failure_upper] == pytest.approx([1 / (1 + odds), odds / (1 + odds)], rel=1e-8, abs=0)


def test_property_fraction_and_integral_give_the_same_mean():
    rng = np.random.default_rng(0)
    a, b, shift = *np.exp(rng.uniform(-2, 12, (2, 400))), rng.uniform(-7, 7, 400)
    a[::2], b[::2] = np.ceil(a[::2]), np.ceil(b[::2])
    nodes = [BetaOdds(*values).nodes() for values in zip(a, b, shift, strict=True)]
    np.testing.assert_allclose(
        np.transpose(BetaOdds(a, b, shift).means()), [np.array(points) @ w for points, w in nodes], rtol=1e-8
    )


def test_posterior_density_cdf_mode_and_hdi():
    model = shipped("exponential_hybrid_2")
    found, (a1, b1, a2, b2) = br.estimate(model, "hypergeometric", ci_kind="hdi"), br.conjugate_posterior(model)
    distribution, rng = found.posterior, np.random.default_rng(0)
    first, second = rng.gamma(a1, 1 / b1, 20_000), rng.gamma(a2, 1 / b2, 20_000)
    assert stats.kstest(second / (first + second), distribution.cdf).pvalue > 0.001
    assert integrate.quad(distribution.pdf, 0, 0.6)[0] == pytest.approx(distribution.cdf(0.6))
    assert distribution.mode() == pytest.approx(
        optimize.minimize_scalar(lambda r: -distribution.pdf(r), bounds=(0, 1)).x, abs=1e-5
    )
    assert distribution.cdf(found.upper) - distribution.cdf(found.lower) == pytest.approx(0.95)
    assert distribution.pdf(found.lower) == pytest.approx(distribution.pdf(found.upper), rel=1e-5)
    grid = br.estimate(model, "exact", ci_kind="hdi")
    assert [grid.lower, grid.posterior.pdf(0.6), grid.posterior.cdf(0.6)] == pytest.approx(
        [found.lower, distribution.pdf(0.6), distribution.cdf(0.6)], abs=1e-3
    )


@pytest.mark.parametrize(
    ("d1", "d2", "ratio"), [(10, 100, 0.9), (2, 2, 0.3), (7, 3, 1.6), (10**5, 10**5, 0.8), (4, 9, 1e13)]
)
def test_umvue(d1, d2, ratio):
    m, n, c = (d1, d2, ratio) if ratio <= 1 else (d2, d1, 1 / ratio)
    with mp.workdps(40):
        integral = mp.quad(
            lambda u: (m - 1) * (1 - u) ** (m - 2) * (1 - u * c) ** (n - 1), [0, min(1, 1 / m), min(1, 60 / m), 1]
        )
        expected = [float(1 - integral), float(integral)][:: 1 if ratio <= 1 else -1]
    found = br.estimate(exponential(d1, ratio, d2, 1), "umvue")
    assert [found.value, found.failure_probability] == pytest.approx(expected, rel=1e-8, abs=0)
    assert ratio != 0.9 or found.value == pytest.approx(0.908171, abs=1e-6)


def test_exact_law_of_the_mle():
    rng, distribution = np.random.default_rng(0), br.mle_distribution(1 / 3, 10, 20)
    first, second = 10 / rng.gamma(10, 1 / 10, 50_000), 20 / rng.gamma(20, 1 / 5, 50_000)
    simulated = second / (first + second)
    assert stats.kstest(simulated, distribution.cdf).pvalue > 0.001
    assert abs(distribution.mean() - simulated.mean()) < 4 * stats.sem(simulated)
    equal = br.mle_distribution(1 / 3, 10, 10)
    assert equal.var() + (equal.mean() - 1 / 3) ** 2 == pytest.approx(0.0098, abs=1.5e-4)


def test_closed_forms_for_a_power_of_a_cdf_and_a_known_weibull_shape():
    for arguments in (
        {"family": "glfr", "known": {"a": 0.1, "b": 0.02}},
        {"known": {"shape": 2.5}},
        {"known": {"shape": 2.5}, "priors": {"scale": "Gamma(0, 0)"}},
    ):
        model = br.StressStrength(Sample.complete(X), Sample.complete(Y), **arguments)
        closed, exact, unbiased = (br.estimate(model, method) for method in ("hypergeometric", "exact", "umvue"))
        assert closed.value > 0.55
        assert [closed.value, closed.lower] == pytest.approx([exact.value, exact.lower], abs=2e-6)
        assert unbiased.value == pytest.approx(closed.value, abs=0.02)


def test_property_the_envelope_lies_above_the_density():
    rng = np.random.default_rng(0)
    for _ in range(100):
        distribution = BetaOdds(*np.exp(rng.uniform(-3, 11, 2)), rng.normal(0, 10))
        x = distribution.linked_quantile(0.5) + distribution.spread * np.linspace(-30, 30, 2001)
        assert (Envelope(distribution).log_density(x) >= distribution.log_density(x) - 1e-8).all()


def test_rejection_draws_follow_the_posterior():
    model = shipped("exponential_hybrid_2")
    found = br.estimate(model, "rejection", random_seed=1)
    assert stats.kstest(found.posterior.draws.value, br.estimate(model, "hypergeometric").posterior.cdf).pvalue > 0.001
    assert 0.8 < found.details["acceptance_rate"] < 0.95
    assert found == br.estimate(model, "rejection", random_seed=1)


def with_heavy_imports(script, *also_heavy):
    """Run a script in a new process. Return what it prints, and then the set of slow modules that it loaded."""
    heavy = {"pymc", "pytensor", "arviz", "matplotlib", "preliz", "pandas", "scipy.stats", *also_heavy}
    command = [sys.executable, "-c", f"import sys\n{script}\nprint({heavy} & set(sys.modules))"]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout


def test_closed_forms_import_nothing_heavy():
    script = (
        "import bayesrel as br; assert 'numpy' not in sys.modules\n"
        "m = br.read_analysis('models/weibull_gamma_1.toml')\n"
        "[br.estimate(m, k) for k in 'hypergeometric exact rejection lindley mle pivot umvue bootstrap'.split()]"
    )
    assert with_heavy_imports(script) == "set()\n"


def test_a_closed_form_by_command_imports_nothing_heavy():
    arguments = "estimate models/weibull_gamma_1.toml --method hypergeometric".split()
    printed = with_heavy_imports(f"from bayesrel.cli import main; main({arguments})", "scipy.optimize")
    assert "R = 0.4940" in printed and printed.endswith("set()\n")


def test_closed_forms_warn_of_priors_in_conflict():
    found = warned_of(exponential(20, 6000, 20, 3000, "Gamma(500, 1000)"), "hypergeometric")
    assert {"prior_conflict", "prior_weight"} <= found.keys()
    assert br.estimate(shipped("weibull_gamma_1"), "hypergeometric").warnings == ()
