import numpy as np
import pytest
from scipy import special, stats

import bayesrel as br


@pytest.mark.parametrize(
    "system",
    [br.System.standby(2, 3), br.System.k_out_of_n(2, 4), br.System.series(3), br.System.parallel(3)],
    ids=str,
)
@pytest.mark.parametrize(
    "pair",
    [
        ("exponential(0.5)", "exponential(1)"),
        ("glfr(0.2, 0.1, 2.5)", "glfr(0.2, 0.1, 1.5)"),
        ("weibull(3, 5)", "gumbel(3, 1)"),
        ("normal(5, 0.2)", "lognormal(1.4, 0.5)"),
        ("weibull(3, 5)", 4.0),
    ],
)
def test_systems_against_brute_force(system, pair):
    from bayesrel.families import as_distribution

    strength, stress = map(as_distribution, pair)
    count = 100_000
    holding = (strength.rvs((count, system.stages, system.n), 1) > stress.rvs((count, system.stages, 1), 2)).sum(axis=2)
    simulated = 1 - (holding >= system.k).any(axis=1).mean()
    found = br.failure_probability(strength, stress, system)
    assert abs(found - simulated) < 4 * np.sqrt(found * (1 - found) / count)


def test_small_system_probabilities_keep_their_digits():
    single = special.ndtr(-5)
    assert br.failure_probability("normal(5, 1)", 0, br.System.parallel(2)) == pytest.approx(
        single**2, rel=1e-10, abs=0
    )
    assert br.failure_probability("normal(25, 3)", "normal(0, 4)", br.System.standby(2)) == pytest.approx(
        single**2, rel=1e-8, abs=0
    )
    found = br.failure_probability(stats.expon(scale=1e7), stats.expon(), br.System.parallel(2))
    assert found == pytest.approx(2 / (1e7 + 1) / (1e7 + 2), rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("system", "message"),
    [
        ({"kind": "k_out_of_n", "k": 3, "n": 2}, "at most n"),
        ({"kind": "standy"}, "'standby'"),
        ({"kind": "standby"}, "needs stages"),
        (3, "table"),
    ],
)
def test_bad_systems(system, message):
    with pytest.raises(br.InputError, match=message):
        br.failure_probability("normal(1, 1)", 0, system)
