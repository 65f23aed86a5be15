"""Checking that a defined family's formula is a distribution: at typical parameters, and wherever a method may go."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from bayesrel.families.base import Values
from bayesrel.families.derivation import Bounds, Derivation, within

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
                "parameters. If its values lie elsewhere, give the support. If it holds only for some values of a "
                "parameter, give bounds"
            )
    return None


# Over the whole range of the parameters. At extreme values a sound formula can fail the tests above, by rounding or by
# a tail that reaches beyond a float. So only clear faults count here.

_CLEAR = 1e-7  # a fault in a probability that rounding does not explain
_WIDE_GRID = np.concatenate([[-690, -345], np.linspace(-40, 40, 801), [345, 690]])
_LADDER = np.array([0.4, -0.4, 0.8, -0.8, 1.5, -1.5, 3, -3, 5, -5, 8, -8, 12, -12])
_JOINT_PROBES, _JOINT_SPREAD = 96, 2.5
_NUDGE = 1e-6
_INDETERMINATE = "is 0/0 or the like. For its limit there, give a value just beside, such as 1.000001 for 1"


def _levels_off(inner: np.ndarray, outer: np.ndarray) -> np.ndarray:
    """Tell whether a CDF is the same at two far values, and is neither 0 nor 1 there."""
    return (np.abs(outer - inner) < 1e-12) & (np.abs(outer - 0.5) < 0.499)


def _cdf_on_grid(derived: Derivation, p: Values, blurred: bool = False) -> np.ndarray:
    """Return the CDF along the wide grid, in a row for each set of parameters."""
    at = {name: np.reshape(value, (-1, 1)) for name, value in p.items()}
    at["x"] = derived.support.distance_at(_WIDE_GRID, at)
    return np.broadcast_to(derived.cdf(at, blurred), np.broadcast(*at.values()).shape)


def _is_indeterminate(derived: Derivation, p: Values, cdf: np.ndarray) -> np.ndarray:
    """Tell whether a formula is no number at any x, though it is one at parameters just beside these."""
    if not (is_lost := np.isnan(cdf).all(axis=1)).any():
        return is_lost
    beside = {name: value + i * _NUDGE * np.where(value, value, 1) for i, (name, value) in enumerate(p.items(), 1)}
    return is_lost & np.isfinite(_cdf_on_grid(derived, beside)).any(axis=1)


@np.errstate(all="ignore")
def first_clear_fault(derived: Derivation, kind: str, p: Values) -> tuple[int, str] | None:
    """Return the index of the first set of parameters at which the formula is clearly no CDF, and the fault.

    Each entry of `p` has one value for each set.
    """
    cdf, blurred = (_cdf_on_grid(derived, p, each) for each in (False, True))
    allowed = (_CLEAR + 100 * np.abs(blurred - cdf))[:, 2:-2]
    inner = cdf[:, 2:-2]
    below_zero, above_one, falls = _WORDS[kind]
    faults = {
        _INDETERMINATE: _is_indeterminate(derived, p, cdf),
        below_zero: (inner < -allowed).any(axis=1),
        above_one: (inner > 1 + allowed).any(axis=1),
        f"{falls} as x grows": (np.diff(inner) < -allowed[:, 1:] - allowed[:, :-1]).any(axis=1),
    }
    if derived.support.high == np.inf:  # otherwise, far along the grid, x rounds to the end of the support
        faults["leaves probability at the start of the support"] = _levels_off(cdf[:, 1], cdf[:, 0])
        faults["levels off before the total probability reaches 1"] = _levels_off(cdf[:, -2], cdf[:, -1])
    low, high = (np.ravel(p[end]) if isinstance(end, str) else end for end in derived.support)
    found = np.array(list(faults.values())) & (low < high)
    if not found.any():
        return None
    index = int(found.any(axis=0).argmax())
    return index, list(faults)[found[:, index].argmax()]


@lru_cache(maxsize=256)
def fault_within(
    derived: Derivation, kind: str, ranges: Bounds, order: tuple[str, str] | None = None
) -> tuple[str, list[str]] | None:
    """Describe some values within `ranges` at which the formula is no distribution, and name those that are to blame.

    Every parameter has a range, whose ends are equal if it is known. Each is moved by itself from a typical value, by
    ever longer steps, and then all are moved at random.
    `order` names two parameters of which the first is restricted to be the smaller.
    """
    size = len(ranges)
    by_itself = (_LADDER[:, None, None] * np.eye(size)).reshape(-1, size)
    jointly = np.random.default_rng(0).normal(0, _JOINT_SPREAD, (_JOINT_PROBES, size))
    moves = np.vstack([np.zeros(size), by_itself, jointly])
    p = {name: within(low, high, 0.1 + 0.07 * i + moves[:, i]) for i, (name, low, high) in enumerate(ranges)}
    if order:
        is_allowed = p[order[0]] < p[order[1]]
        p, moves = {name: values[is_allowed] for name, values in p.items()}, moves[is_allowed]
    if not (moves.size and (found := first_clear_fault(derived, kind, p))):
        return None
    index, fault = found
    at = ", ".join(f"{name}={values[index]:.3g}" for name, values in p.items())
    if fault == _INDETERMINATE:  # no bounds would cure that
        return f"at {at} it {fault}", []
    free = [i for i, (_, low, high) in enumerate(ranges) if low < high]
    moved = [i for i in free if moves[index, i]] or free
    moved.sort(key=lambda i: ranges[i][1:] == (0, np.inf))  # a plain positive parameter is the least likely culprit
    return f"at {at} it {fault}", [ranges[i][0] for i in moved]
