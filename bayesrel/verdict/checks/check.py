"""The result of a check, every check's code, and doubts: the failed checks that block a verdict.

Users accept a doubt by its code, so no code may change.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from enum import Enum, auto
from typing import Any, NamedTuple

from bayesrel.errors import InputError, one_of
from bayesrel.syntax import argument
from bayesrel.text import Lines

# Codes


class Weight(Enum):
    """What a failed check does to a verdict."""

    FATAL = auto()
    """It blocks, and cannot be accepted: the numbers are not those of the model."""
    DOUBT = auto()
    """It blocks, until it is cured or accepted."""
    FAMILY = auto()
    """It blocks a bound that assumes the model's own family, but not the robust bound."""
    NOTE = auto()
    """It warns and never blocks: the bound that is signed allows for it, or it is only for information."""


class CodeEntry(NamedTuple):
    """A check's name, which says what holds if it passes, and its weight."""

    name: str
    weight: Weight = Weight.DOUBT


CODES = {
    "divergences": CodeEntry("no divergences", Weight.FATAL),
    "r_hat": CodeEntry("chains agree", Weight.FATAL),
    "effective_draws": CodeEntry("enough effective draws", Weight.FATAL),
    "added_variables": CodeEntry("added variables converged", Weight.FATAL),
    "rival_convergence": CodeEntry("other families converged", Weight.FATAL),
    "tail_draws": CodeEntry("draws beyond the bound"),
    "rival_missing": CodeEntry("other families could be fitted"),
    # Reading
    "reading": CodeEntry("table read without doubt"),
    "pass_fail": CodeEntry("failures are exact"),
    "non_detects": CodeEntry("survivors are survivors"),
    "counts": CodeEntry("counts are of units"),
    "blank_outcomes": CodeEntry("blanks are failures"),
    "unused_column": CodeEntry("columns left out are harmless"),
    "summary_values": CodeEntry("no summaries among the values"),
    "hidden_rows": CodeEntry("no hidden rows"),
    "percent_format": CodeEntry("no percent formats"),
    # The population
    "pooling": CodeEntry("one population"),
    "failure_modes": CodeEntry("one failure mode"),
    "lowest_strength": CodeEntry("lowest strength is explained"),
    "highest_load": CodeEntry("highest load is explained"),
    "failures_seen": CodeEntry("failures seen are as few as claimed"),
    "correlated_loads": CodeEntry("loads are independent"),
    "gaps": CodeEntry("logger's record is whole"),
    "dependence": CodeEntry("strength and stress are independent"),
    "thin_data": CodeEntry("enough data"),
    "no_failures": CodeEntry("some units failed", Weight.NOTE),
    # Batches, conditions and service
    "missing_labels": CodeEntry("every label is a name"),
    "few_batches": CodeEntry("enough batches"),
    "untested_conditions": CodeEntry("within the tested conditions"),
    "trend": CodeEntry("trend fits"),
    "spread": CodeEntry("equal spread"),
    "batch_spread": CodeEntry("batches scatter alike"),
    "batches_by_condition": CodeEntry("conditions can be pooled"),
    "proof_conditions": CodeEntry("proof load's conditions are known"),
    "proof_survival": CodeEntry("most parts survive the proof load"),
    "known_side": CodeEntry("known side is plausible"),
    # The family
    "family_fit": CodeEntry("family fits", Weight.FAMILY),
    "copula_fit": CodeEntry("copula fits", Weight.FAMILY),
    "no_family_fits": CodeEntry("some family fits"),
    "tails": CodeEntry("within the data", Weight.NOTE),
    "formula_digits": CodeEntry("formula keeps its digits"),
    "unbounded_likelihood": CodeEntry("likelihood is bounded"),
    # The priors
    "prior_conflict": CodeEntry("priors agree with the data"),
    "restriction": CodeEntry("restriction agrees with the data"),
    "prior_weight": CodeEntry("data outweigh the priors"),
    "loose_parameters": CodeEntry("parameters determined", Weight.NOTE),
    # The rest
    "extended_model": CodeEntry("draws are of this model", Weight.NOTE),
    "approximation": CodeEntry("approximation is near the posterior"),
    "positive_values": CodeEntry("values are positive", Weight.NOTE),
    "misread_when_fitted": CodeEntry("input was read as it is today"),
    "load_family": CodeEntry("load's family was chosen", Weight.NOTE),  # only saved fits hold it
    "earlier_warning": CodeEntry("warning when fitted", Weight.NOTE),
}

TABLE_CODES = (
    "pass_fail", "non_detects", "counts", "blank_outcomes", "unused_column", "summary_values", "hidden_rows",
    "percent_format", "pooling", "failure_modes", "correlated_loads", "gaps", "dependence",
)  # fmt: skip
"""The doubts about how a table was read or gathered, which no further rows remove."""

CODE_BY_NAME = {meaning.name: code for code, meaning in CODES.items()}
"""The code for each name. The reader's doubts, and the checks of saved fits before format 4, have only names."""


# The result of a check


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


# Doubts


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


def with_family_fit_blocking(checks: Iterable[Check]) -> list[Check]:
    """Make the failed checks of weight ``FAMILY`` block, as they do for a bound under the model's own family."""
    return [c._replace(blocks=True) if c.weight is Weight.FAMILY and not c.passed else c for c in checks]


def warnings_for_bound(checks: Iterable[Check], robust: bool) -> list[str]:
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
        return f"if you know why one does not matter, give {argument('accept', {code: 'REASON'})}"

    def findings(self) -> Lines:
        """Return a line for each standing doubt with its remedy, and for each accepted one with its reason."""
        lines = []
        for code in self.codes:
            warnings = warnings_of(check for check in self.standing if check.code == code)
            lines += [("In the way", f"{code}: {warning}") for warning in warnings]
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
