"""The failed checks that stand in the way of a signature, and those that the user has accepted."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from bayesrel.checks.check import Check, warnings_of
from bayesrel.checks.codes import CODES, Weight
from bayesrel.errors import InputError, one_of
from bayesrel.text import Lines


def read_accept(accept: Any) -> dict[str, str]:
    """Read the `accept` argument: codes of checks, each with the reason that it does not matter."""
    if not isinstance(accept, Mapping | None):
        raise InputError("accept must be a table of codes and reasons, as in {'pooling': 'one melt, split in three'}.")
    reasons = {}
    for name, reason in (accept or {}).items():
        code = one_of("code in accept:", name, CODES)
        if CODES[code].weight is Weight.FATAL:
            raise InputError(
                f"{code} cannot be accepted: a run that did not converge gives no bound at all. Cure it as its warning "
                "says."
            )
        if not (isinstance(reason, str) and reason.strip()):
            raise InputError(f"To accept {code}, give the reason in words. It is shown beside the verdict.")
        reasons[code] = " ".join(reason.split())
    return reasons


def leaning_on_the_family(checks: Iterable[Check]) -> list[Check]:
    """Return the checks as they bear on a bound that is not robust, for which a poor fit blocks too."""
    return [c._replace(blocks=True) if c.weight is Weight.FAMILY and not c.passed else c for c in checks]


def warnings_beside(checks: Iterable[Check], robust: bool) -> list[str]:
    """Write the failed checks. Beside a `robust` bound, resting on tails is one of its assumptions, and no warning."""
    return warnings_of(check for check in checks if not (robust and check.code == "tails"))


class Doubts(NamedTuple):
    """The blocking checks that still stand, and those that were set aside, with the reason for each code."""

    standing: Sequence[Check] = ()
    set_aside: Sequence[Check] = ()
    reasons: Mapping[str, str] = {}

    @classmethod
    def of(cls, checks: Iterable[Check], accept: Any = None) -> Doubts:
        """Sort the checks that block by whether they are accepted."""
        blocking, reasons = [check for check in checks if check.blocks], read_accept(accept)
        set_aside = [check for check in blocking if check.code in reasons]
        standing = [check for check in blocking if check.code not in reasons]
        return cls(standing, set_aside, {check.code: reasons[check.code] for check in set_aside})

    @property
    def codes(self) -> list[str]:
        """The codes of those that stand."""
        return list(dict.fromkeys(check.code for check in self.standing))

    @property
    def in_the_way(self) -> str:
        """Say that they stand in the way."""
        return f"{'a doubt stands' if len(self.codes) == 1 else 'doubts stand'} in the way ({', '.join(self.codes)})"

    @property
    def fatal(self) -> list[Check]:
        """Those that stand, and cannot be accepted."""
        return [check for check in self.standing if check.weight is Weight.FATAL]

    @property
    def how_to_accept(self) -> str:
        """Say how to accept the first that can be accepted, if any can."""
        code = next((check.code for check in self.standing if check.weight is not Weight.FATAL), None)
        how = f"--accept {code}=REASON (in Python, accept={{{code!r}: REASON}})"
        return f"if you know why one does not matter, give {how}" if code else ""

    def findings(self) -> Lines:
        """Return each doubt with its cure, and each acceptance with its reason."""
        lines = []
        for code in self.codes:
            warnings = " ".join(warnings_of(check for check in self.standing if check.code == code))
            lines.append(("In the way", f"{code}: {warnings}"))
        for code, reason in self.reasons.items():
            findings = " ".join(check.finding for check in self.set_aside if check.code == code)
            lines.append(("Accepted", f'{code}, because "{reason}". The doubt: {findings}'))
        return lines

    def lines(self) -> Lines:
        """Return those, and then how to accept a doubt."""
        return self.findings() + [("To accept a doubt", self.how_to_accept)] * bool(self.how_to_accept)

    def others(self, warnings: Iterable[str]) -> list[str]:
        """Return the warnings that are of none of these doubts."""
        own = warnings_of([*self.standing, *self.set_aside])
        return [note for note in warnings if note not in own]

    def to_dict(self) -> dict[str, Any]:
        """Return the keys that JSON shows."""
        return {"blocked_by": self.codes, "accepted": dict(self.reasons)}


class Doubted:
    """A result that its `doubts` can block."""

    doubts: Doubts

    @property
    def blocked_by(self) -> list[str]:
        """The codes of the checks in the way."""
        return self.doubts.codes

    @property
    def accepted(self) -> dict[str, str]:
        """The code of each doubt that was accepted, with the reason."""
        return dict(self.doubts.reasons)
