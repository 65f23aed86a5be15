"""Doubts: the failed checks that block a verdict unless the user accepts them."""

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
    """Return the checks for a bound under the model's own family, which a poor fit of that family also blocks."""
    return [c._replace(blocks=True) if c.weight is Weight.FAMILY and not c.passed else c for c in checks]


def warnings_beside(checks: Iterable[Check], robust: bool) -> list[str]:
    """Return the failed checks' warnings. A `robust` bound lists ``tails`` as an assumption, so that is left out."""
    return warnings_of(check for check in checks if not (robust and check.code == "tails"))


class Doubts(NamedTuple):
    """The checks that block: those still `standing`, and those `set_aside` by the user, with the `reasons` by code."""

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
        """The distinct codes of the standing doubts."""
        return list(dict.fromkeys(check.code for check in self.standing))

    @property
    def in_the_way(self) -> str:
        """A clause that names the standing doubts, such as ``a doubt stands in the way (pooling)``."""
        subject = "a doubt stands" if len(self.codes) == 1 else "doubts stand"
        return f"{subject} in the way ({', '.join(self.codes)})"

    @property
    def fatal(self) -> list[Check]:
        """The standing doubts that cannot be accepted."""
        return [check for check in self.standing if check.weight is Weight.FATAL]

    @property
    def how_to_accept(self) -> str:
        """A clause that shows how to accept the first doubt that can be accepted. Empty if none can."""
        code = next((check.code for check in self.standing if check.weight is not Weight.FATAL), None)
        if not code:
            return ""
        how = f"--accept {code}=REASON (in Python, accept={{{code!r}: REASON}})"
        return f"if you know why one does not matter, give {how}"

    def findings(self) -> Lines:
        """Return a line for each standing doubt with its remedy, and for each accepted one with its reason."""
        lines = []
        for code in self.codes:
            warnings = " ".join(warnings_of(check for check in self.standing if check.code == code))
            lines.append(("In the way", f"{code}: {warnings}"))
        for code, reason in self.reasons.items():
            findings = " ".join(check.finding for check in self.set_aside if check.code == code)
            lines.append(("Accepted", f'{code}, because "{reason}". The doubt: {findings}'))
        return lines

    def lines(self) -> Lines:
        """Return the `findings`, and then how to accept a doubt."""
        lines = self.findings()
        if self.how_to_accept:
            lines.append(("To accept a doubt", self.how_to_accept))
        return lines

    def others(self, warnings: Iterable[str]) -> list[str]:
        """Return the `warnings` that belong to none of these doubts."""
        own = warnings_of([*self.standing, *self.set_aside])
        return [note for note in warnings if note not in own]

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON keys ``blocked_by`` and ``accepted``."""
        return {"blocked_by": self.codes, "accepted": dict(self.reasons)}


class Doubted:
    """Base class of the results that doubts can block: verdicts and basis values."""

    doubts: Doubts

    @property
    def blocked_by(self) -> list[str]:
        """The codes of the standing doubts."""
        return self.doubts.codes

    @property
    def accepted(self) -> dict[str, str]:
        """The code of each doubt that was accepted, with the reason."""
        return dict(self.doubts.reasons)
