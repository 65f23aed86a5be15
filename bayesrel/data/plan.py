"""The base class of test plans, and the steps that all simulations of a test share.

A test is simulated in one of two ways.

- `simulate_units` draws a value for every unit, and then lets the scheme censor them. Each unit may have its own
  distribution.
- A scheme's `replay` needs identically distributed units. Most schemes can then draw only the observed failures. That
  is far quicker, and its cost depends on the number of failures, even among a billion units.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np

from bayesrel.errors import NotApplicableError
from bayesrel.families.base import Distribution
from bayesrel.numerics import Array
from bayesrel.numerics.rows import Group, Rows

_MOST_SIMULATED = 20_000_000  # failure values, in one call
_ALWAYS_RECORDED = ("removals", "stop")  # even at their defaults, because checkpoints' digests include them


def check_simulation_size(values: float) -> None:
    """Refuse a simulation that would take too long, or too much memory."""
    if values > _MOST_SIMULATED:
        raise NotApplicableError(
            f"this means simulating {values:,.0f} failures, and the limit is {_MOST_SIMULATED:,}. Ask for fewer "
            "draws, or use a method that does not simulate."
        )


def per_test(distribution: Distribution) -> Distribution:
    """Turn parameters that have one entry per test into columns, which broadcast with (test, unit)."""
    return distribution.mapped(lambda value: value if value.ndim > 1 else value[:, None])


def values_at(distribution: Distribution, log_hazard: Array) -> np.ndarray:
    """Invert the log cumulative hazard function, and clip the values so that they are finite and in the support."""
    return np.clip(
        distribution.at_log_cumulative_hazard(log_hazard), 1e-300 if distribution.family.positive else -1e300, 1e300
    )


def draw_units(scheme: Any, distribution: Distribution, rng: np.random.Generator, size: int) -> np.ndarray:
    """Draw the value of each of a scheme's units in `size` tests, as (test, unit), within its truncation `window`."""
    distribution = per_test(distribution)
    entry, limit = scheme.window
    hazard = rng.standard_exponential((size, scheme.units))
    if np.isfinite([entry, limit]).any():
        start, end = -distribution.logsf(entry), -distribution.logsf(limit)
        hazard = start - np.log1p(np.exp(-hazard) * np.expm1(start - end))
    return np.clip(values_at(distribution, np.log(hazard)), np.nextafter(entry, np.inf), limit)


def simulate_units(
    scheme: Any, distribution: Distribution, rng: np.random.Generator, size: int
) -> tuple[Group, np.ndarray]:
    """Draw the units of `size` tests and censor them. Return their rows and their statuses, as (test, unit).

    The scheme is a `Scheme`, a `UnitScheme` or an `ObservedScheme`: one that has `units`, a `window` and `censor`.
    """
    check_simulation_size(scheme.units * size)
    x = draw_units(scheme, distribution, rng, size)
    value, status = scheme.censor(x, rng)
    entry, limit = (np.broadcast_to(end, x.shape) if np.isfinite(end).any() else None for end in scheme.window)
    return Group(value, np.ones(x.shape), value, entry, limit), status


def right_censored(x: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the recorded value and the status of units that fail at `x`, and are observed only up to `ends`."""
    return np.minimum(x, ends), np.where(x <= ends, "failed", "censored")


def stacked_rows(units: Group, status: np.ndarray, has_survivors: bool) -> Rows:
    """Turn the result of `simulate_units` into that of `replay`.

    Survivors get a group only if the scheme can leave any, since even an empty one rules out some closed forms.
    """
    statuses = ("failed", "censored") if has_survivors else ("failed",)
    return Rows({name: units._replace(weight=1.0 * (status == name)) for name in statuses})


class Plan:
    """The base class of censoring and sampling plans that are fixed before the test.

    Attributes
    ----------
    units : int
        Units on test.
    failures : int
        The largest possible number of failures.
    kind : str
        The plan's usual name.
    fixes_failures : bool
        Whether the number of failures is set in advance, as exact sampling theory requires.
    conjugate_for : tuple of str
        The kinds of family whose multiplier has sufficient statistics under this plan, and so a conjugate prior:
        ``survival`` for proportional hazards, and ``cdf`` for proportional reversed hazards. See `Power`.
    replay : callable
        Simulates `size` tests as stacked rows. The distribution's parameters are numbers, or have one entry per test.
    """

    units: Any
    failures: Any
    kind: Any
    fixes_failures: Any = False
    conjugate_for: Any = ()
    replay: Callable[[Distribution, np.random.Generator, int], Rows]

    def to_dict(self) -> dict[str, Any]:
        """Return the fields that differ from their defaults, for JSON."""
        defaults = {field.name: field.default for field in fields(self)}  # type: ignore[arg-type]
        values = {name: getattr(self, name) for name in defaults}
        return {name: value for name, value in values.items() if name in _ALWAYS_RECORDED or value != defaults[name]}
