"""Whether Lindley's or Tierney and Kadane's approximation is near the posterior."""

from __future__ import annotations

import numpy as np

from bayesrel.checks.check import Check
from bayesrel.methods.request import Estimate, Request
from bayesrel.model import StressStrength
from bayesrel.numerics.quadrature import FOR_DRAWS
from bayesrel.posterior.rough import rough_draws
from bayesrel.reliability.chances import Chances

_LARGEST_GAP = 0.25  # between an approximation and the posterior's estimate, in posterior standard deviations
_LARGEST_RATIO = 1.5  # of the two, as R or as the failure probability, whichever is the smaller


@np.errstate(all="ignore")
def near_posterior(model: StressStrength, found: Estimate, request: Request) -> Check:
    """Compare an approximation with the same estimate from rough posterior draws."""
    check, chances = Check.of("approximation"), model.structure.chances(rough_draws(model), FOR_DRAWS)
    expectation = request.expectation(chances)
    rough = expectation.estimate(np.mean(expectation.of(chances)))[expectation.near_one]
    value = Chances(found.value, found.failure_probability)[expectation.near_one]
    sd = np.std(chances[expectation.near_one])
    is_near = abs(value - rough) <= _LARGEST_GAP * sd and 1 / _LARGEST_RATIO < value / rough < _LARGEST_RATIO
    if is_near or value < 0 or not rough > 1e-290:  # a negative value has its own warning
        return check
    what = "the failure probability" if expectation.near_one else "R"
    return check.failing(
        f"The approximation is far from the posterior: it puts {what} at {value:.2g}, and a rough integral at "
        f"{rough:.2g}.",
        "Use exact or NUTS.",
    )
