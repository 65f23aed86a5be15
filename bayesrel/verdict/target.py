"""The reliability that a design must reach."""

from __future__ import annotations

from decimal import Decimal
from typing import Any, NamedTuple

from bayesrel.errors import InputError, probability
from bayesrel.reliability.chances import Chances
from bayesrel.syntax import argument


class Target(NamedTuple):
    """A least `reliability` and the matching greatest `failure` probability. `of_failure` says which was stated."""

    reliability: float
    failure: float
    of_failure: bool

    @classmethod
    def of(cls, target: Any = None, max_failure: Any = None) -> Target | None:
        """Read whichever of the two arguments is given. Return None if neither is."""
        if target is not None and max_failure is not None:
            raise InputError("Give a target reliability or a greatest failure probability, not both.")
        if target is not None:
            stated = probability("The target", target)
            return cls(stated, float(1 - Decimal(repr(stated))), of_failure=False)
        if max_failure is not None:
            stated = probability("The greatest failure probability", max_failure)
            return cls(1 - stated, stated, of_failure=True)
        return None

    @classmethod
    def required(cls, target: Any = None, max_failure: Any = None) -> Target:
        """Read whichever of the two arguments is given. Refuse if neither is."""
        if goal := cls.of(target, max_failure):
            return goal
        raise InputError(
            f"This needs a target: give {argument('target')} for a reliability, or {argument('max_failure')}."
        )

    @property
    def can_be_signed(self) -> bool:
        """False if the target R is below 0.5, which usually means that R and the failure probability were confused."""
        return self.reliability >= 0.5

    def to_sign(self) -> Target:
        """Return the target for use in a verdict. Raise an `InputError` if its R is below 0.5."""
        if self.can_be_signed:
            return self
        if self.of_failure:
            raise InputError(
                f"A verdict cannot allow a failure probability of {self.failure:.15g}: the most is 0.5. If that is the "
                f"reliability to meet, give it as {argument('target')}."
            )
        raise InputError(
            f"A verdict needs a target reliability of 0.5 or more, not {self.reliability:.15g}. If that is the "
            f"greatest failure probability, give it as {argument('max_failure')}."
        )

    @property
    def log_odds(self) -> float:
        """The least log(R / (1 - R))."""
        return float(Chances(self.reliability, self.failure).log_odds())

    @property
    def warnings(self) -> list[str]:
        """A warning if the target R is below 0.5, for verbs that allow such a target."""
        if self.can_be_signed:
            return []
        if self.of_failure:
            return [
                f"The limit {self.failure:.15g} is read as a failure probability. "
                f"For a reliability, use {argument('target')}."
            ]
        return [
            f"The target {self.reliability:.15g} is read as a reliability, so most parts may fail and still meet it. "
            f"For a failure probability, use {argument('max_failure')}."
        ]

    def __str__(self) -> str:
        if self.of_failure:
            return f"a failure probability of at most {self.failure:.15g}"
        return f"R of at least {self.reliability:.15g}"
