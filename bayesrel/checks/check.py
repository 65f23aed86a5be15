"""The result of a check."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

from bayesrel.checks.codes import CODES, Weight


class Check(NamedTuple):
    """The result of checking one assumption.

    Attributes
    ----------
    name : str
    side : str or None
        The side or sides that it is about, or None for the whole model.
    finding : str
        What is wrong. Empty if the check passed.
    remedy : str
        What to do about it.
    code : str
        Identifies the check in every release. A doubt is accepted by its code.
    blocks : bool
        Whether it failed, and stands in the way of "met" unless it is accepted.
    """

    name: str
    side: str | None = None
    finding: str = ""
    remedy: str = ""
    code: str = "earlier_warning"
    blocks: bool = False

    @classmethod
    def of(cls, code: str, side: str | None = None) -> Check:
        """Return a passed check with this code."""
        return cls(CODES[code].name, side, code=code)

    @property
    def weight(self) -> Weight:
        """What its failure does to a verdict."""
        return CODES[self.code].weight

    @property
    def warning(self) -> str:
        """The finding and the remedy."""
        return f"{self.finding} {self.remedy}".strip()

    @property
    def passed(self) -> bool:
        """Whether nothing was found."""
        return not self.finding

    def failing(self, finding: str, remedy: str) -> Check:
        """Return the same check, failed with this finding and remedy."""
        return self._replace(finding=finding, remedy=remedy, blocks=self.weight in (Weight.FATAL, Weight.DOUBT))

    def to_dict(self) -> dict[str, Any]:
        """Return the check as JSON shows it."""
        return {"code": self.code, "side": self.side, "passed": self.passed} | self._asdict()


def warnings_of(checks: Iterable[Check]) -> list[str]:
    """Write each failed check as one warning."""
    return list(dict.fromkeys(check.warning for check in checks if not check.passed))
