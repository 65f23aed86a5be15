import mpmath as mp
import numpy as np
import pytest
from conftest import FAMILIES
from scipy import integrate, special, stats

import bayesrel as br
from bayesrel.families.transformations import scaled
from bayesrel.reliability.interference import stage_chances


@pytest.mark.parametrize(
    ("strength", "stress", "expected"),
    [
        ("weibull(0.5, 100)", "weibull(0.5, 1)", 1 / 11),
        (stats.weibull_min(0.5, scale=100), stats.weibull_min(0.5), 1 / 11),
        (stats.weibull_min(0.2, scale=1e70), "weibull(0.2, 1)", 1 / (1 + 1e14)),
        ("lognormal(5, 2)", "lognormal(0, 1.5)", special.ndtr(-2)),
        ("normal(700, 40)", "normal(300, 30)", special.ndtr(-8)),
        (stats.norm(700, 40), stats.Normal(mu=300, sigma=30), special.ndtr(-8)),
        (stats.cauchy(1e14, 1), stats.cauchy(0, 2), np.arctan(3 / 1e14) / np.pi),
        (stats.pareto(2, scale=1e7), stats.pareto(2), 0.5e-14),
        (stats.uniform(0.9, 1), stats.uniform(0, 1), 0.005),
        (stats.uniform(2, 1), stats.uniform(0, 1), 0.0),
        ("exponential(1e-14)", "gamma(3, 2)", -np.expm1(-3 * np.log1p(2e-14))),
        ("gumbel(70, 2)", "gumbel(4, 2)", special.expit(-33)),
        ("normal(700, 40)", 380, special.ndtr(-8)),
        (540, "normal(300, 30)", special.ndtr(-8)),
    ],
)
def test_known_values(strength, stress, expected):
    assert br.failure_probability(strength=strength, stress=stress) == pytest.approx(expected, rel=1e-8, abs=0)


def test_property_vectorised_against_exact_formulas():
    rng = np.random.default_rng(1)
    z, (first, second) = rng.uniform(-8, 8, 3000), np.exp(rng.uniform(-5, 1.5, (2, 3000)))
    for family in ("normal", "lognormal"):
        strength = br.distribution(family, mu=z * np.hypot(first, second), sigma=first)
        found = br.failure_probability(strength, br.distribution(family, mu=0, sigma=second))
        np.testing.assert_allclose(found, special.ndtr(-z), rtol=1e-8)
    ratio, (a, b) = np.exp(rng.uniform(0, 12, 300)), np.exp(rng.uniform(-1.5, 2, (2, 300)))
    strength, stress = br.distribution("gamma", shape=a, scale=ratio), stats.gamma(b)
    found = br.failure_probability(strength, stress)
    np.testing.assert_allclose(found, special.betainc(a, b, 1 / (1 + ratio)), rtol=1e-8)


def test_property_two_gammas_by_formula_and_by_quadrature():
    rng = np.random.default_rng(2)
    a, b = np.exp(rng.uniform(-1.5, 12, 500) + rng.uniform(-0.5, 0.5, (2, 500)))
    apart = np.exp(rng.uniform(-7, 7, 500) * np.sqrt(1 / a + 1 / b))
    strength = br.distribution("gamma", shape=a, scale=apart / a)
    stress = br.distribution("gamma", shape=b, scale=1 / b)
    found = stage_chances(strength, stress, br.System())
    np.testing.assert_allclose(
        found, stage_chances(strength, scaled(stress, 1.0), br.System()), rtol=1e-8
    )  # no formula
    np.testing.assert_array_equal(br.failure_probability(strength, stress), found[1])


@pytest.mark.parametrize(("a", "b", "ratio"), [(0.05, 0.02, 1e30), (0.05, 0.02, 1e-30), (200, 3, 1), (3, 200, 1)])
def test_two_gammas_keep_the_digits_of_both_chances(a, b, ratio):
    with mp.workdps(400):
        failure = mp.betainc(a, b, 0, 1 / (1 + mp.mpf(ratio)), regularized=True)
        expected = [float(1 - failure), float(failure)]
    strength, stress = br.distribution("gamma", shape=a, scale=ratio), br.distribution("gamma", shape=b, scale=1)
    assert stage_chances(strength, stress, br.System()) == pytest.approx(expected, rel=1e-11, abs=0)


@pytest.mark.parametrize(("shape", "scale"), [(0.4, 1e30), (3, 3000), (12, 900), (30, 1200)])
def test_weibull_strength_against_gumbel_load(shape, scale):
    def integrand(y):
        return -mp.expm1(-((y / scale) ** shape)) * mp.exp(-(y - 100) / 20 - mp.exp(-(y - 100) / 20)) / 20

    with mp.workdps(30):
        expected = float(mp.quad(integrand, mp.linspace(0, 3000, 151)))
    found = br.failure_probability(br.distribution("weibull", shape=shape, scale=scale), "gumbel(100, 20)")
    assert found == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize("first", FAMILIES)
def test_every_pair_of_families(first):
    strength = br.distribution(first, **FAMILIES[first])
    for second, values in FAMILIES.items():
        stress = br.distribution(second, **values)
        expected = integrate.quad(lambda y, s=stress: strength.cdf(y) * s.pdf(y), -10, 60, points=[0, 3], epsabs=1e-11)[
            0
        ]
        expected += integrate.quad(lambda y, s=stress: strength.cdf(y) * s.pdf(y), 60, np.inf)[0]
        assert br.failure_probability(strength, stress) == pytest.approx(expected, rel=1e-7)


def test_a_scipy_family_with_no_quantile_formula():
    load = stats.exponnorm(1.5, 40, 4)
    dist = br.distribution("exponnorm", K=1.5, loc=40, scale=4)
    assert dist.isf([0.9, 0.3, 1e-9]) == pytest.approx(load.isf([0.9, 0.3, 1e-9]), rel=1e-7)
    expected = integrate.quad(
        lambda y: load.pdf(y) * stats.weibull_min.cdf(y, 12, scale=100), 0, 400, epsrel=1e-11, epsabs=0
    )[0]
    assert br.failure_probability("weibull(12, 100)", load) == pytest.approx(expected, rel=1e-8)
    with pytest.warns(UserWarning, match="will take minutes"):
        br.StressStrength(br.datasets.jute()[0], stats.geninvgauss(2.3, 1.5, scale=20))
