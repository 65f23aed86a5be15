"""A cached property that knows when it has gone stale."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any


class derived_property[T]:  # noqa: N801 - used as property is
    """A value that is kept until its owner's `signature` changes, as it does when a formula reads a new constant."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self.compute, self.name, self.__doc__ = compute, f"_{compute.__name__}", compute.__doc__

    def __get__(self, owner: Any, kind: type | None = None) -> T:
        if owner is None:
            return self  # type: ignore[return-value]
        signature, kept = owner.signature, vars(owner).get(self.name)
        if kept is None or kept[0] != signature:
            kept = vars(owner)[self.name] = signature, self.compute(owner)
        return kept[1]
