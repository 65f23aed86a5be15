"""Whether a fit shows that a target is met, and by what margin."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from bayesrel.checks.check import Check
from bayesrel.model.life import counts_measured_loads
from bayesrel.posterior.base import Posterior
from bayesrel.reliability.chances import Chances
from bayesrel.signing.blind_spot import could_have_missed
from bayesrel.signing.doubts import Doubted, Doubts, leaning_on_the_family
from bayesrel.signing.margin import least_margin, margin_of, scales_with_load
from bayesrel.signing.rivals import Rivals
from bayesrel.signing.robust import RobustBound
from bayesrel.signing.target import Target
from bayesrel.text import labelled, rounded_down

MET, MET_IF, NOT_MET = "met", "met if the family is right", "not met"


def _change(factor: float) -> str:
    if factor >= 1:
        return f"the load could rise by a factor of {rounded_down(factor)}"
    return f"the load must fall to {rounded_down(factor)} of its size" if factor else "no load is low enough to show it"


@dataclass(frozen=True, repr=False)
class Verdict(Doubted):
    """A fit held against a target.

    Attributes
    ----------
    by_number : {"met", "met if the family is right", "not met"}
        What the bounds alone show: the robust one meets the target; only the model's own does; or neither.
    margin, own_margin : float or None
        The factor on every load at which the robust bound, and the model's own, just meets the target. It is 0 if
        no factor would do, and None where it has no meaning.
    """

    by_number: str
    target: Target
    margin: float | None = None
    own_margin: float | None = None
    remark: str = ""
    could_have_missed: str = ""
    doubts: Doubts = Doubts()
    counted_loads: str = ""

    def given(self, checks: Sequence[Check], accept: Any) -> Verdict:
        """Return the verdict in view of the checks, less those that the user accepts."""
        bearing = leaning_on_the_family(checks) if self.by_number == MET_IF else checks
        return replace(self, doubts=Doubts.of(bearing, accept))

    @property
    def outcome(self) -> str:
        """That of the bounds, or ``not met`` while a doubt stands."""
        return NOT_MET if self.doubts.standing else self.by_number

    @property
    def met(self) -> bool:
        """Whether the robust bound meets the target, and no doubt stands."""
        return self.outcome == MET

    def to_dict(self) -> dict[str, Any]:
        """Return the keys that it adds to ``bayesrel fit --json``."""
        margin = {"robust": self.margin, "own": self.own_margin}
        return {"verdict": self.outcome, "margin": margin, "could_have_missed": self.could_have_missed}

    @property
    def grounds(self) -> str:
        """The grounds for the outcome, as a sentence or two."""
        if self.by_number == NOT_MET:
            grounds = f"The tests do not show {self.target}."
        elif self.doubts.standing:
            bound = "robust bound" if self.by_number == MET else "model's own bound, though no robust one,"
            grounds = f"The number would pass: the {bound} shows {self.target}. But {self.doubts.in_the_way}."
        elif self.by_number == MET:
            grounds = f"The robust bound shows {self.target}."
        else:
            grounds = f"The model's own bound shows {self.target}, but no robust bound does."
        return f"{grounds} {self.remark}".strip()

    @property
    def reason(self) -> str:
        """The grounds, with each doubt that stands and its cure, and each that was accepted."""
        return " ".join([self.grounds, *(f"{label}: {text.rstrip('.')}." for label, text in self.doubts.lines())])

    def margin_lines(self) -> list[tuple[str, str]]:
        """Return the margin as a label and text, if there is one."""
        if self.own_margin is None:
            return []
        own = f"if the family is right, {_change(self.own_margin)}"
        if self.margin is None:
            text = own
        else:
            text = _change(self.margin) + ("" if _change(self.margin) == _change(self.own_margin) else f"; {own}")
        return [("Margin", f"only if the doubts prove harmless: {text}" if self.doubts.standing else text)]

    def lines(self) -> list[tuple[str, str]]:
        """Return the outcome and its doubts as labels and text."""
        return [("Verdict", f"{self.outcome}. {self.grounds}"), *self.doubts.lines()]

    def __repr__(self) -> str:
        service = [("Service", self.counted_loads)] if self.counted_loads else []
        return labelled([*self.lines(), *self.margin_lines(), *service, ("Could have missed", self.could_have_missed)])


def _sole_objection(rivals: Rivals, goal: Target) -> str:
    """Say so if only the allowance for one heavier tail keeps the robust bound from the target."""
    if not (found := rivals.sole_objector(goal.log_odds)):
        return ""
    role, family = found
    return (
        f"Only {family.name}, which allows the {role} a heavier tail, keeps the robust bound from the target. If a "
        f"standard prescribes the {role}'s family, name that with plausible={{{role!r}: [NAME]}} "
        f"(--plausible {role}=NAME)."
    )


def judge(
    goal: Target,
    posterior: Posterior,
    found: Mapping[str, Any],
    robust: tuple[RobustBound, Rivals] | None,
    has_margin: bool,
) -> Verdict:
    """Return what the bounds alone show, from a fit's draws, its `Fit.to_dict` and any robust bound."""
    model, level = posterior.model, found["ci_prob"]
    verdict = Verdict(NOT_MET, goal, could_have_missed=could_have_missed(model, level))
    if counts_measured_loads(model.structure):
        verdict = replace(verdict, counted_loads=model.service_text)
    if not found["diagnostics"]["ok"]:
        return replace(verdict, remark="The sampler did not converge, so no bound can be relied on.")
    own = Chances(found["R"]["lower_bound"], found["failure_probability"]["upper_bound"])
    worst = Chances(robust[0].reliability, robust[0].failure_probability) if robust else Chances(0.0, 1.0)
    outcome = MET_IF if worst.log_odds() < goal.log_odds else MET
    outcome = NOT_MET if own.log_odds() < goal.log_odds else outcome
    gap = abs(own.failure - goal.failure) if goal.failure < 0.5 else abs(own.reliability - goal.reliability)
    close = gap < 2 * found["R"]["lower_bound_mcse"]
    remark = "It is within Monte Carlo error of the other verdict: take more draws." if close else ""
    if robust and outcome == MET_IF:
        remark = f"{_sole_objection(robust[1], goal)} {remark}".strip()
    verdict = replace(verdict, by_number=outcome, remark=remark)
    if not (has_margin and scales_with_load(model, posterior.values)):
        return verdict
    own_margin, margin = margin_of(posterior, level, goal.log_odds), None
    if robust:
        others = [rival.posterior for rival in robust[1].fitted]
        margin = least_margin(others, level, goal.log_odds, most=own_margin)
    return replace(verdict, margin=margin, own_margin=own_margin)
