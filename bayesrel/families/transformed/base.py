"""The base class of the families that transform one other family."""

from __future__ import annotations

import copy
from collections.abc import Hashable
from typing import Any

from bayesrel.families.base import Family


class _FromBase:
    """A descriptor that reads an attribute from the base family, unless a subclass or an instance sets its own."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, family: Transformed | None, owner: type) -> Any:
        return self if family is None else getattr(family.base, self.name)


def from_base() -> Any:
    """Declare an attribute that is read from the base family. The return type lets it override any attribute."""
    return _FromBase()


class Transformed(Family):
    """A family whose formulas call those of `base`.

    It takes its attributes from `base`, and a subclass overrides those that it changes. Structure that holds only for
    the base's own formulas, such as `power` and `reparameterisations`, is not inherited.
    """

    name = from_base()
    parameters = from_base()
    real = from_base()
    may_be_zero = from_base()
    unused = from_base()
    as_defined = from_base()
    positive = from_base()
    ends = from_base()
    support = from_base()
    spread_powers = from_base()
    beliefs = from_base()
    several_peaks = from_base()
    has_its_limits = from_base()
    slow_quantile = from_base()
    is_an_integral = from_base()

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

    def with_tolerance(self, tolerance: float) -> Family:
        other = copy.copy(self)
        other.base = self.base.with_tolerance(tolerance)
        return other
