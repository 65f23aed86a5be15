import numpy as np
import pytest
from conftest import FAMILIES, LITERATURE_VALUES
from scipy import special, stats

import bayesrel as br
from bayesrel.reliability.overlap import Ranked
from bayesrel.reliability.shared_nodes import chances_on_shared_nodes

EVERY = FAMILIES | LITERATURE_VALUES


@pytest.mark.parametrize("seed", range(40))
def test_r_at_many_draws_is_r_at_each(seed):
    rng = np.random.default_rng(seed)
    slow = ["lindley", "power_lindley", "inverse_gaussian"]
    names, laws = rng.choice(slow if seed % 4 == 0 else list(EVERY), 2), []
    for name in names:
        centre = {own: value * np.exp(rng.normal(0, 0.8)) for own, value in EVERY[name].items()}
        laws.append(br.distribution(name, **{own: v * np.exp(rng.normal(0, 0.2, 300)) for own, v in centre.items()}))
    service = {"loads": int(rng.choice([1, 40])), "system": [None, br.System.k_out_of_n(2, 3)][seed % 5 == 1]}
    together = br.failure_probability(*laws, **service)[:30]
    apart = br.failure_probability(*(law.take(np.s_[:30]) for law in laws), **service)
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
    np.testing.assert_allclose(br.failure_probability(strength, load, loads=30), expected, rtol=5e-6)


def on_shared_nodes(strength, stress):
    def beyond(index, x, above):
        return Ranked(strength).take((index, None)).beyond(x, above)

    with np.errstate(all="ignore"):
        return chances_on_shared_nodes(beyond, stress, 200)


@pytest.mark.parametrize("ratio", [1e-4, 0.2, 1.0, 30.0, 1e5])
def test_shared_nodes_keep_the_digits_of_both_chances(ratio):
    first, second = np.exp(np.random.default_rng(1).normal(0, 0.3, (2, 200))) * [[1], [ratio]]
    found = on_shared_nodes(br.distribution("exponential", rate=first), br.distribution("exponential", rate=second))
    np.testing.assert_allclose(found, np.array([second, first]) / (first + second), rtol=1e-9)


@pytest.mark.parametrize("odd", [(0.3, 1e-3), (80.0, 1.0), (0.0, 60.0)], ids=["narrow", "far off", "wide"])
def test_shared_nodes_leave_a_draw_that_they_do_not_suit(odd):
    mu, sigma = np.zeros(200), np.ones(200)
    mu[5], sigma[5] = odd
    stress = br.distribution("lognormal", mu=mu, sigma=sigma)
    failure = on_shared_nodes(br.distribution("lognormal", mu=2.0, sigma=1.0), stress)[1]
    assert np.flatnonzero(np.isnan(failure)).tolist() == [5]
    np.testing.assert_allclose(np.delete(failure, 5), special.ndtr(-2 / np.sqrt(2)), rtol=1e-9)
