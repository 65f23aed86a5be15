"""Whether a fit shows that a target is met, and by what margin."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bayesrel.checks.misfit import NO_FAMILY_FITS
from bayesrel.families.base import Values
from bayesrel.model import StressStrength
from bayesrel.reliability.interference import Chances
from bayesrel.results.margin import load_factor, robust_load_factor, scales_with_load
from bayesrel.results.robust import Rivals, RobustBound
from bayesrel.results.target import Target
from bayesrel.text import labelled, rounded_down

MET, MET_IF, NOT_MET = "met", "met if the family is right", "not met"


def _change(factor: float) -> str:
    if factor >= 1:
        return f"the load could rise by a factor of {rounded_down(factor)}"
    return f"the load must fall to {rounded_down(factor)} of its size" if factor else "no load is low enough to show it"


@dataclass(frozen=True, repr=False)
class Verdict:
    """A fit held against a target.

    Attributes
    ----------
    outcome : {"met", "met if the family is right", "not met"}
        By the robust bound; only by the model's own; or by neither.
    margin, own_margin : float or None
        The factor on every load at which the robust bound, and the model's own, just meets the target. It is 0 if
        no factor would do, and None where it has no meaning.
    """

    outcome: str
    target: Target
    margin: float | None = None
    own_margin: float | None = None
    remark: str = ""

    @property
    def met(self) -> bool:
        """Whether the robust bound meets the target."""
        return self.outcome == MET

    def to_dict(self) -> dict[str, Any]:
        """Return the keys that it adds to ``bayesrel fit --json``."""
        return {"verdict": self.outcome, "margin": {"robust": self.margin, "own": self.own_margin}}

    @property
    def reason(self) -> str:
        """The grounds for the outcome, as a sentence or two."""
        grounds = {
            MET: f"The robust bound shows {self.target}.",
            MET_IF: f"The model's own bound shows {self.target}, but no robust bound does.",
            NOT_MET: f"The tests do not show {self.target}.",
        }
        return f"{grounds[self.outcome]} {self.remark}".strip()

    def margin_lines(self) -> list[tuple[str, str]]:
        """Return the margin as a label and text, if there is one."""
        if self.own_margin is None:
            return []
        if self.margin is None:
            return [("Margin", f"if the family is right, {_change(self.own_margin)}")]
        robust, own = _change(self.margin), _change(self.own_margin)
        return [("Margin", robust if own == robust else f"{robust}; if the family is right, {own}")]

    def lines(self) -> list[tuple[str, str]]:
        """Return the outcome as a label and text."""
        return [("Verdict", f"{self.outcome}. {self.reason}")]

    def __repr__(self) -> str:
        return labelled([*self.lines(), *self.margin_lines()])


def _on_its_side(factor: float, met: bool) -> float:
    """Keep sampling noise and rounding from putting a margin on the other side of 1 than its bound is."""
    return max(factor, 1.0) if met else min(factor, 0.999)


def judge(
    goal: Target,
    model: StressStrength,
    draws: Values,
    found: Mapping[str, Any],
    robust: tuple[RobustBound, Rivals] | None,
) -> Verdict:
    """Return the verdict, given what `Fit.to_dict` found and any robust bound."""
    if not found["diagnostics"]["ok"]:
        return Verdict(NOT_MET, goal, remark="The sampler did not converge, so no bound can be relied on.")
    own = Chances(found["R"]["lower_bound"], found["failure_probability"]["upper_bound"])
    worst = Chances(robust[0].reliability, robust[0].failure_probability) if robust else Chances(0.0, 1.0)
    outcome = NOT_MET if own.log_odds() < goal.log_odds else MET_IF if worst.log_odds() < goal.log_odds else MET
    gap = abs(own.failure - goal.failure) if goal.failure < 0.5 else abs(own.reliability - goal.reliability)
    close = gap < 2 * found["R"]["lower_bound_mcse"]
    remark = "It is within Monte Carlo error of the other verdict: take more draws." if close else ""
    if outcome == MET and any(NO_FAMILY_FITS in note for note in found["warnings"]):
        return Verdict(MET_IF, goal, remark="No family that was tried fits the data.")
    if not scales_with_load(model, draws):
        return Verdict(outcome, goal, remark=remark)
    own_margin, margin = load_factor(model, draws, found["ci_prob"], goal.log_odds), None
    own_margin = _on_its_side(own_margin, outcome != NOT_MET)
    if robust:
        margin = robust_load_factor(robust[1].models, own_margin, found["ci_prob"], goal.log_odds)
        margin = _on_its_side(margin, outcome == MET)
    return Verdict(outcome, goal, margin, own_margin, remark)
