"""An expansion that has strayed from the posterior it approximates."""

from __future__ import annotations

import numpy as np

from bayesrel.checks.check import Check
from bayesrel.methods.request import Estimate, Request
from bayesrel.model import StressStrength
from bayesrel.numerics.quadrature import FOR_DRAWS
from bayesrel.posterior.rough import rough_draws
from bayesrel.reliability.chances import Chances

_FAR, _FACTOR = 0.25, 1.5  # in posterior standard deviations, and as a ratio of small probabilities


@np.errstate(all="ignore")
def near_posterior(model: StressStrength, found: Estimate, request: Request) -> Check:
    """Compare an approximation with the same estimate from rough posterior draws."""
    check, chances = Check.of("approximation"), model.chances(rough_draws(model), FOR_DRAWS)
    averaged = request.expectation(chances)
    rough = averaged.estimate(np.mean(averaged.of(chances)))[averaged.near_one]
    value = Chances(found.value, found.failure_probability)[averaged.near_one]
    near = abs(value - rough) <= _FAR * np.std(chances[averaged.near_one]) and 1 / _FACTOR < value / rough < _FACTOR
    if near or value < 0 or not rough > 1e-290:
        return check
    what = "the failure probability" if averaged.near_one else "R"
    return check.failing(
        f"The approximation is far from the posterior: it puts {what} at {value:.2g}, and a rough integral at "
        f"{rough:.2g}.",
        "Use exact or NUTS.",
    )
