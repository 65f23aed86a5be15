from pathlib import Path

import numpy as np
import pytest
from conftest import FAMILIES, LITERATURE_VALUES
from crosscheck.services import FAMILIES as SERVICE_FAMILIES
from scipy import special, stats

import bayesrel as br
from bayesrel.numerics.quadrature import FOR_DRAWS

EVERY = FAMILIES | LITERATURE_VALUES


@pytest.mark.parametrize("seed", range(40))
def test_r_at_many_draws_is_r_at_each(seed):
    rng = np.random.default_rng(seed)
    slow = ["lindley", "power_lindley", "inverse_gaussian"]
    names, dists = rng.choice(slow if seed % 4 == 0 else list(EVERY), 2), []
    for name in names:
        centre = {own: value * np.exp(rng.normal(0, 0.8)) for own, value in EVERY[name].items()}
        dists.append(br.distribution(name, **{own: v * np.exp(rng.normal(0, 0.2, 300)) for own, v in centre.items()}))
    service = {"loads": int(rng.choice([1, 40])), "system": [None, br.System.k_out_of_n(2, 3)][seed % 5 == 1]}
    together = br.failure_probability(*dists, **service)[:30]
    apart = br.failure_probability(*(dist.take(np.s_[:30]) for dist in dists), **service)
    np.testing.assert_allclose(
        np.minimum(together, 1 - together), np.minimum(apart, 1 - apart), rtol=1e-7, atol=1e-15 * (apart.max() > 0.5)
    )


def test_no_draw_with_a_sharp_corner_passes_for_smooth():
    """The largest of many loads starts so sharply that the trapezium rule must decline some of the draws."""
    rng = np.random.default_rng(2)
    mu, beta = np.array([[127], [5]]) * np.exp(rng.normal(0, [[0.015], [0.15]], (2, 6000)))
    strength = br.distribution("gumbel_min", mu=mu, beta=beta)
    load = br.distribution("gev", mu=53, beta=2.5, xi=0.03)
    scores = np.linspace(-9, 9, 721)
    largest = stats.genextreme(-0.03, 53, 2.5).isf(-np.expm1(special.log_ndtr(scores) / 30))
    expected = stats.gumbel_l(mu[:, None], beta[:, None]).cdf(largest) @ special.softmax(-(scores**2) / 2)
    np.testing.assert_allclose(br.failure_probability(strength, load, loads=30), expected, rtol=1e-8)


@pytest.mark.parametrize("ratio", [1e-4, 0.2, 1.0, 30.0, 1e5])
def test_families_with_no_quantile_formula_keep_their_digits(ratio):
    first, second = np.exp(np.random.default_rng(1).normal(0, 0.3, (2, 200))) * [[1], [ratio]]
    erlang = br.define_family("erlang2", survival="(1 + k * x) * exp(-k * x)")
    found = br.failure_probability(erlang(k=first), erlang(k=second))
    np.testing.assert_allclose(found, special.betainc(2, 2, first / (first + second)), rtol=1e-8)


@pytest.mark.parametrize("odd", [(0.3, 1e-3), (80.0, 1.0), (0.0, 60.0)], ids=["narrow", "far off", "wide"])
def test_a_draw_that_is_unlike_the_others(odd):
    mu, sigma = np.zeros(200), np.ones(200)
    mu[5], sigma[5] = odd
    found = br.failure_probability("lognormal(2, 1)", br.distribution("lognormal", mu=mu, sigma=sigma))
    np.testing.assert_allclose(found, special.ndtr((mu - 2) / np.hypot(1, sigma)), rtol=1e-8)


def _draws(family, centre, rng):
    """Return parameters about a centre, with spreads that differ a hundredfold."""
    spread, centre = np.exp(rng.uniform(-5, -0.4, 200)), centre * np.exp(rng.normal(0, 0.2, 200))
    return SERVICE_FAMILIES[family][0](centre, spread, rng.uniform(-0.5, 1, 200))


@pytest.mark.parametrize("seed", range(12))
def test_property_r_for_draws_is_within_its_tolerance(seed):
    rng = np.random.default_rng(seed)
    families, data = tuple(rng.choice(list(SERVICE_FAMILIES), 2)), br.datasets.brackets()
    service = [{}, {"loads": 50}, {"proof": 60.0}][seed % 3] | {"system": [None, "2 of 3"][seed % 2]}
    model, centres = br.StressStrength(*data, families, **service), (100, rng.choice([30, 80, 150]))
    sides = zip(("strength", "stress"), families, centres, strict=True)
    values = {f"{side}_{own}": v for side, family, centre in sides for own, v in _draws(family, centre, rng).items()}
    np.testing.assert_allclose(
        model.structure.chances(values, 1e-3), model.structure.chances(values), rtol=1e-3, atol=1e-290
    )


def test_each_draw_of_a_gev_alternative_with_batches_is_accurate():
    """Heavy loads against a narrow strength make the integrand steep, and its mass lies in two places."""
    rng, lots = np.random.default_rng(4), {"lot": np.repeat(list("ABCDE"), 6)}
    strengths = 100 * np.exp(np.repeat(rng.normal(0, 0.03, 5), 6)) * rng.weibull(20, 30)
    sample = br.Sample.from_rows(strengths, columns=lots)
    model = br.StressStrength(sample, rng.gumbel(40, 4, 24), ("weibull", "gev"), batch="lot", loads=50)
    draws = np.genfromtxt(Path(__file__).with_name("gev_and_batch_draws.csv"), delimiter=",", names=True)
    values = {name: draws[name] for name in model.parameters}  # 128 importance draws from this model's posterior
    np.testing.assert_allclose(
        model.structure.chances(values, FOR_DRAWS), model.structure.chances(values), rtol=1e-3, equal_nan=False
    )


@pytest.mark.parametrize("tolerance", [1e-3, 1e-9])
def test_a_chance_so_small_that_its_far_terms_underflow(tolerance):
    sample = br.Sample.from_rows(np.arange(90.0, 102.0), columns={"lot": list("abc") * 4})
    model = br.StressStrength(sample, stats.uniform(40, 10), "weibull", batch="lot")
    shape = np.linspace(100, 800, 50)
    values = {"strength_shape": shape, "strength_scale": np.full(50, 100.0), "strength_batch_sd": 1 / shape}
    # So far down, F(x) = (x / scale)^shape. The batch multiplies its mean by exp(1 / 2).
    expected = np.exp(0.5) * 10 * (0.5 ** (shape + 1) - 0.4 ** (shape + 1)) / (shape + 1)
    np.testing.assert_allclose(model.structure.chances(values, tolerance).failure, expected, rtol=max(tolerance, 1e-8))
