import numpy as np
import pytest
from conftest import quick_fit

import bayesrel as br
from bayesrel.text import chance

STRENGTH = br.simulate("weibull(12, 100)", 30, random_seed=1)


def test_the_bounds_monte_carlo_error_is_its_scatter_between_seeds():
    model = br.StressStrength(STRENGTH, 60.0)
    rows = [quick_fit(model, draws=1000, random_seed=seed).to_dict()["R"] for seed in range(40)]
    ratio = np.std([row["lower_bound"] for row in rows]) / np.mean([row["lower_bound_mcse"] for row in rows])
    assert ratio == pytest.approx(1, abs=4 / np.sqrt(80))


def test_more_is_drawn_when_the_bound_is_unsteady():
    model = br.StressStrength(STRENGTH, 40.0, "normal")
    usual, given = quick_fit(model), quick_fit(model, draws=1000)
    assert usual.settings["draws"] > given.settings["draws"] == 1000
    assert usual.to_dict()["R"]["lower_bound_mcse"] < given.to_dict()["R"]["lower_bound_mcse"]


@pytest.mark.parametrize(
    ("failure", "error", "written"),
    [
        (0.59123, 0.002, ("0.408", "0.592")),
        (2.345e-5, 1e-6, ("0.999976", "2.4e-05")),
        (2.345e-5, 2e-5, ("0.99997", "3e-05")),
    ],
)
def test_no_digits_beyond_the_monte_carlo_error(failure, error, written):
    assert (chance(1 - failure, failure, "down", error), chance(failure, 1 - failure, "up", error)) == written
