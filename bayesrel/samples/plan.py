"""What every plan of a test provides."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np

from bayesrel.errors import NotApplicableError
from bayesrel.families.base import Distribution
from bayesrel.numerics import Array
from bayesrel.rows.weighted import Rows

MOST_SIMULATED = 20_000_000
"""The most failure values that one call will simulate."""
_ALWAYS_RECORDED = ("removals", "stop")  # as the first release wrote them, so that its checkpoints still match


def check_size(values: float) -> None:
    """Refuse a simulation that would take too long, or too much memory."""
    if values > MOST_SIMULATED:
        raise NotApplicableError(
            f"this means simulating {values:,.0f} failures, and the limit is {MOST_SIMULATED:,}. Ask for fewer "
            "draws, or use a method that does not simulate."
        )


def values_at(distribution: Distribution, log_hazard: Array) -> np.ndarray:
    """Return the values at log cumulative hazards, kept within what a float and the support allow."""
    return np.clip(distribution.at_log_hazard(log_hazard), 1e-300 if distribution.family.positive else -1e300, 1e300)


class Plan:
    """A way to run a test, fixed beforehand.

    Attributes
    ----------
    units : int
        Units on test.
    failures : int
        The most failures that are observed.
    kind : str
        The plan's usual name.
    fixes_failures : bool
        Whether the number of failures is set in advance, as exact sampling theory requires.
    conjugate_for : tuple of str
        Whether the rows have sufficient statistics under a power of a ``survival`` function, and of a ``cdf``.
    """

    units: Any
    failures: Any
    kind: Any
    fixes_failures: Any = False
    conjugate_for: Any = ()
    replay: Callable[[Distribution, np.random.Generator, int], Rows]

    def to_dict(self) -> dict[str, Any]:
        """Return the fields that say anything, as JSON holds them."""
        defaults = {field.name: field.default for field in fields(self)}  # type: ignore[arg-type]
        values = {name: getattr(self, name) for name in defaults}
        return {name: value for name, value in values.items() if name in _ALWAYS_RECORDED or value != defaults[name]}
