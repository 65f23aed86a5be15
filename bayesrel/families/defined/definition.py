"""The numerical check that a user's formula defines a continuous distribution."""

from __future__ import annotations

import numpy as np

from bayesrel.families.base import Values
from bayesrel.families.defined.derivation import Derivation

_ROUNDING = 1e-9  # the rounding error allowed in a probability
_GRID = np.concatenate([np.linspace(-690, -8.25, 2728), np.linspace(-8, 8, 1601), np.linspace(8.25, 690, 2728)])
_JUMP_LEVELS = np.linspace(-4, 1.5, 45)  # log cumulative hazards at which to look for jumps
_RANGES = {
    "cdf": "rise from 0 to 1",
    "survival": "fall from 1 to 0",
    "cumulative_hazard": "rise from 0 to infinity",
    "log_cdf": "rise from minus infinity to 0",
}
# For each kind of formula, the words for a CDF that is below 0, that is above 1, and that decreases.
_WORDS = {
    "cdf": ("is negative", "exceeds 1", "decreases"),
    "survival": ("exceeds 1", "is negative", "increases"),
    "cumulative_hazard": ("is negative", "is infinite", "decreases"),
    "log_cdf": ("is infinite", "is positive", "decreases"),
}


def _fault_at(derived: Derivation, kind: str, p: Values) -> str | None:
    """Describe the first way in which the formula is not a CDF at the parameters `p`, or return None."""
    x = derived.support.distance_at(_GRID, p)
    cdf = derived.cdf({**p, "x": x}) + 0 * x
    seen = cdf[~np.isnan(cdf)]
    below_zero, above_one, falls = _WORDS[kind]
    faults = {
        "is not a number at ordinary values of x": np.isnan(cdf[(np.abs(_GRID) < 7) & (np.abs(x) < 10)]).any(),
        below_zero: (seen < -_ROUNDING).any(),
        above_one: (seen > 1 + _ROUNDING).any(),
        f"{falls} as x grows": (np.diff(seen) < -_ROUNDING).any(),
        "leaves probability at or below the start of the support": seen[:1].sum() > 1e-3,
        "levels off before the total probability reaches 1": seen[-1:].sum() < 1 - 1e-3,
        "has no density": not np.isfinite(derived.logpdf({**p, "x": x})).any(),
    }
    if fault := next((fault for fault, found in faults.items() if found), None):
        return fault
    reached = derived.log_minus_log["survival"]({**p, "x": derived.quantile(_JUMP_LEVELS, p)})
    return None if np.allclose(reached, _JUMP_LEVELS, atol=1e-3) else "jumps, and so has no density"


@np.errstate(all="ignore")
def fault_of(derived: Derivation, kind: str) -> str | None:
    """Return an explanation if the formula is not a distribution at some typical values of its parameters."""
    for p in derived.probes():
        if fault := _fault_at(derived, kind, p):
            at = ", ".join(f"{name}={value:.2f}" for name, value in p.items())
            return (
                f"at {at} it {fault}. It must {_RANGES[kind]} over {derived.support}, for any values of the "
                "parameters. If its values lie elsewhere, give the support"
            )
    return None
