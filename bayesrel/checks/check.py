"""What every check returns."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple


class Check(NamedTuple):
    """One assumption, tested.

    Attributes
    ----------
    name : str
    side : str or None
        The side or sides that it is about, or None for the whole model.
    finding : str
        What is wrong. Empty if the check passed.
    remedy : str
        What to do about it.
    """

    name: str
    side: str | None = None
    finding: str = ""
    remedy: str = ""

    @property
    def passed(self) -> bool:
        """Whether nothing was found."""
        return not self.finding

    def failing(self, finding: str, remedy: str) -> Check:
        """Return the same check, failed."""
        return self._replace(finding=finding, remedy=remedy)


def warnings_of(checks: Iterable[Check]) -> list[str]:
    """Write each failed check as one warning."""
    return list(dict.fromkeys(f"{check.finding} {check.remedy}".strip() for check in checks if not check.passed))
