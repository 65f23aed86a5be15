"""The base of every family that is made from another."""

from __future__ import annotations

import copy
from collections.abc import Hashable
from typing import Any

from bayesrel.families.base import Family


class _Forwarded:
    """A trait that is read from the base family, unless a subclass or an instance sets its own."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, family: Transformed | None, owner: type) -> Any:
        return self if family is None else getattr(family.base, self.name)


def _forwarded() -> Any:
    return _Forwarded()


class Transformed(Family):
    """A family whose formulas call those of `base`.

    It has every trait of its base, and a subclass overrides those that it changes. Shortcuts that hold only for the
    base's own formulas, such as `power` and `reparameterisations`, are not passed on.
    """

    name = _forwarded()
    parameters = _forwarded()
    real = _forwarded()
    may_be_zero = _forwarded()
    unused = _forwarded()
    as_defined = _forwarded()
    positive = _forwarded()
    ends = _forwarded()
    support = _forwarded()
    spread_powers = _forwarded()
    beliefs = _forwarded()
    several_peaks = _forwarded()
    has_its_limits = _forwarded()
    slow_quantile = _forwarded()
    is_an_integral = _forwarded()

    def __init__(self, base: Family) -> None:
        self.base = base

    @property
    def signature(self) -> Hashable:
        settings = (value for name, value in vars(self).items() if name != "base")
        return type(self), self.base.signature, *settings

    def blurred(self) -> Family | None:
        if (base := self.base.blurred()) is None:
            return None
        other = copy.copy(self)
        other.base = base
        return other

    def within(self, tolerance: float) -> Family:
        other = copy.copy(self)
        other.base = self.base.within(tolerance)
        return other
