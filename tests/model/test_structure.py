import numpy as np
import pytest
from conftest import mixed_sample, quick_fit, weibull_pair

import bayesrel as br
from bayesrel import Sample

X, Y = weibull_pair()


@pytest.mark.parametrize(
    "arguments",
    [
        {"family": {"strength": "weibull", "stress": "gumbel"}, "system": br.System.k_out_of_n(2, 3)},
        {
            "strength": [Sample.complete(X[:10]), Sample.complete(X[10:])],
            "stress": [Sample.complete(Y), mixed_sample()],
            "known": {"shape": 2},
            "system": br.System.standby(2, 2),
        },
    ],
    ids=["k_out_of_n", "stages"],
)
def test_every_general_method_works_on_a_system(arguments):
    result = br.validate(
        quick_fit(br.StressStrength(**{"strength": Sample.complete(X), "stress": Sample.complete(Y)} | arguments)),
        random_seed=1,
    )
    assert result.ok
    general = {*"nuts exact importance lindley tierney_kadane mle profile spacings bootstrap".split()}
    assert set(result.estimates) == general
    assert abs(result.table["difference"]).max() < result.fit.draws["R"].std()


def test_stages_with_their_own_samples_against_brute_force():
    model = br.StressStrength([X, 2 * X], [Y, 2 * Y], "exponential", system=br.System.standby(2, 2))
    rates = {"strength_1_rate": 1.0, "strength_2_rate": 0.3, "stress_1_rate": 2.0, "stress_2_rate": 0.5}
    rng, count = np.random.default_rng(0), 200_000
    holds = [
        rng.exponential(1 / rates[f"strength_{i}_rate"], (2, count)).min(axis=0)
        > rng.exponential(1 / rates[f"stress_{i}_rate"], count)
        for i in (1, 2)
    ]
    assert abs(model.structure.chances(rates).reliability - np.any(holds, axis=0).mean()) < 4 * 0.5 / np.sqrt(count)


def test_a_standby_stage_whose_stress_is_wholly_known():
    strength, stress = br.datasets.jute()
    known = {"stress_2_shape": 2, "stress_2_scale": 100}
    second_test = Sample.complete(1.1 * strength.given.value)
    model = br.StressStrength([strength, second_test], [stress] * 2, system=br.System.standby(2), known=known)
    first, second = (
        br.estimate(br.StressStrength(*sides), "exact")
        for sides in ((strength, stress), (second_test, "weibull(2, 100)"))
    )
    fit = quick_fit(model)
    expected = first.failure_probability * second.failure_probability
    assert abs(fit.draws["failure_probability"].mean() - expected) < 4 * fit.mcse()
