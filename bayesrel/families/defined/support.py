"""The support of a defined family."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesrel.errors import InputError, one_of
from bayesrel.families.base import Values
from bayesrel.numerics import Array, ops

_NAMED = {"positive": (0.0, np.inf), "real": (-np.inf, np.inf)}


def _end(entry: Any, parameters: Sequence[str]) -> float | str:
    """Read one end of the support, as a number or a parameter's name."""
    if isinstance(entry, str) and entry.strip() in parameters:
        return entry.strip()
    try:
        if isinstance(entry, str | Real) and not np.isnan(float(entry)):
            return float(entry)
    except ValueError:
        pass
    raise InputError(
        f"An end of the support must be a number, inf or a parameter ({', '.join(parameters)}), not {entry!r}."
    )


class Support(NamedTuple):
    """An interval whose ends are numbers, or the names of parameters.

    Derived formulas take x as its distance from the lower end, if that is finite. The algebra then knows that it is
    positive.
    """

    low: float | str
    high: float | str

    @classmethod
    def of(cls, support: Any, parameters: Sequence[str]) -> Support:
        """Read ``positive``, ``real`` or a pair of ends."""
        if isinstance(support, str):
            return cls(*_NAMED[one_of("support", support, _NAMED)])
        if not isinstance(support, Sequence | np.ndarray) or len(support) != 2:
            raise InputError(f"support must be 'positive', 'real' or two ends such as (0, 1), not {support!r}.")
        low, high = (_end(entry, parameters) for entry in support)
        in_order = low < high if isinstance(low, float) and isinstance(high, float) else low != high
        if not in_order or low == np.inf or high == -np.inf:
            raise InputError(f"The support from {low} to {high} holds no values. Give its lower end first.")
        return cls(low, high)

    @property
    def is_plain(self) -> bool:
        """Whether it is x > 0 or the whole line."""
        return self in _NAMED.values()

    @property
    def origin(self) -> float | str:
        """The point from which distances are measured: the lower end, or 0 if there is none."""
        return 0.0 if self.low == -np.inf else self.low

    def distance(self, x: Array, p: Values) -> Array:
        """Return the distance of `x` from the origin. Outside the support, return a valid placeholder."""
        if self.is_plain:
            return x
        placeholder = self.distance_at(np.float64(0), p)
        return self.within(x, p, x - _value(self.origin, p), placeholder, placeholder)

    def within(self, x: Array, p: Values, inside: Array, below: Array, above: Array) -> Array:
        """Return `inside` where `x` is inside the support, and `below` or `above` elsewhere."""
        if self.is_plain:
            return inside
        if self.low != -np.inf:
            inside = ops.where(x - _value(self.low, p) > 0, inside, below)
        return inside if self.high == np.inf else ops.where(_value(self.high, p) - x > 0, inside, above)

    def distance_at(self, u: Array, p: Values) -> Array:
        """Map an unconstrained value to a distance inside the support, with precision near both ends."""
        if self.low == -np.inf:
            return np.sinh(u) if self.high == np.inf else _value(self.high, p) - np.exp(-u)
        if self.high == np.inf:
            return np.exp(u)
        return (_value(self.high, p) - _value(self.low, p)) * special.expit(u)

    def value_at(self, distance: Array, p: Values) -> Array:
        """Invert `distance`, keeping the result strictly inside the support."""
        if self.is_plain:
            return distance
        low, high = (_value(end, p) for end in self)
        return np.clip(_value(self.origin, p) + distance, np.nextafter(low, np.inf), np.nextafter(high, -np.inf))

    def put_in_order(self, p: Values) -> Values:
        """Return `p`, with a parameter that is an end moved if the support would otherwise be empty."""
        low, high = (_value(end, p) for end in self)
        if low < high:
            return p
        if isinstance(self.high, str):
            return {**p, self.high: low + 1.3}
        return {**p, str(self.low): high / 2 if high > 0 else high - 1.3}

    def __str__(self) -> str:
        if self.is_plain:
            return "x > 0" if self.low == 0 else "the whole line"
        low, high = (end if isinstance(end, str) else f"{end:g}" for end in self)
        if self.high == np.inf:
            return f"x > {low}"
        return f"x < {high}" if self.low == -np.inf else f"{low} < x < {high}"


def _value(end: float | str, p: Values) -> Array:
    return p[end] if isinstance(end, str) else np.float64(end)
