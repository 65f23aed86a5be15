"""Whether a fit shows that a target is met, by what margin, and what to do if it does not."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesrel.checks.check import Check
from bayesrel.posterior.base import Posterior
from bayesrel.reliability.chances import Chances
from bayesrel.signing.blind_spot import could_have_missed
from bayesrel.signing.bounds import own_bound
from bayesrel.signing.doubts import Doubted, Doubts, leaning_on_the_family, warnings_beside
from bayesrel.signing.margin import Load, margin_of, scales_with_load
from bayesrel.signing.next_steps import ways_past_the_loads_tail, ways_past_the_lowest_values, ways_to_meet
from bayesrel.signing.premises import premises
from bayesrel.signing.rivals import Rivals, families_of
from bayesrel.signing.robust import RobustBound, robust_bound
from bayesrel.signing.target import Target
from bayesrel.text import Lines, labelled, percent, rounded_down
from bayesrel.vocabulary import OF_STRENGTHS, Vocabulary

MET, MET_IF, NOT_MET = "met", "met if the family is right", "not met"


def headline(findings: Lines, warnings: Sequence[str], context: Lines) -> str:
    """Write an answer in the order in which it should be read."""
    return labelled([*findings, *(("Warning", note) for note in warnings), *context])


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
    load : Load or None
        What those multiply.
    robust : RobustBound or None
        None for an extended model, or if the sampler did not converge.
    if_prescribed : RobustBound or None
        If only the tail of the load stands in the way, the robust bound with the load held to one family.
    own_bound, premises : sequence of (str, str)
        The model's own bound, and the problem with what the answer assumes, as labels and text.
    ways, ways_past_the_tail : sequence of str
        What could bring the bound to the target: in general, and where there is a bound `if_prescribed`.
    warnings : sequence of str
        Those that are none of the `doubts`.
    """

    by_number: str
    target: Target
    margin: float | None = None
    own_margin: float | None = None
    remark: str = ""
    could_have_missed: str = ""
    doubts: Doubts = Doubts()
    robust: RobustBound | None = None
    own_bound: Sequence[tuple[str, str]] = ()
    premises: Sequence[tuple[str, str]] = ()
    ways: Sequence[str] = ()
    warnings: Sequence[str] = ()
    words: Vocabulary = OF_STRENGTHS
    load: Load | None = None
    if_prescribed: RobustBound | None = None
    ways_past_the_tail: Sequence[str] = ()

    def given(self, checks: Sequence[Check], accept: Any) -> Verdict:
        """Return the verdict in view of the checks, less those that the user accepts."""
        doubts = Doubts.of(leaning_on_the_family(checks) if self.by_number == MET_IF else checks, accept)
        others = doubts.others(warnings_beside(checks, robust=bool(self.robust)))
        if_prescribed = None if doubts.standing else self.if_prescribed  # more than the load's tail is then in the way
        return replace(self, doubts=doubts, warnings=others, if_prescribed=if_prescribed)

    @property
    def outcome(self) -> str:
        """That of the bounds, or ``not met`` while a doubt stands."""
        return NOT_MET if self.doubts.standing else self.by_number

    @property
    def met(self) -> bool:
        """Whether the robust bound meets the target, and no doubt stands."""
        return self.outcome == MET

    @property
    def next_steps(self) -> list[str]:
        """What to do about any outcome but ``met``."""
        if self.doubts.fatal:
            return ["get the sampler to converge first, as said above"]
        cure = [f"cure each doubt as said above or, {self.doubts.how_to_accept}"] if self.doubts.standing else []
        return [*cure, *(self.ways_past_the_tail if self.if_prescribed else self.ways)]

    def to_dict(self) -> dict[str, Any]:
        """Return the keys that it adds to ``bayesrel fit --json``."""
        margin = {"robust": self.margin, "own": self.own_margin}
        found: dict[str, Any] = {"verdict": self.outcome, "margin": margin, "could_have_missed": self.could_have_missed}
        found |= {"bound_if_prescribed": self.if_prescribed and self.if_prescribed.to_dict()}
        return found | {"margin_of": self.load and self.load._asdict(), "next_steps": self.next_steps}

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
        if self.if_prescribed:
            grounds += self.words(" Only the tail of the load, beyond the loads measured, stands in the way.")
        return f"{grounds} {self.remark}".strip()

    @property
    def reason(self) -> str:
        """The grounds, with each doubt that stands and its cure, and each that was accepted."""
        return " ".join([self.grounds, *(f"{label}: {text.rstrip('.')}." for label, text in self.doubts.lines())])

    def bounds(self) -> Lines:
        """Return the bound to sign, and another only if that would meet the target in its place."""
        signed = [self.robust.to_sign(self.doubts)] if self.robust else []
        if other := self.if_prescribed:
            family = other.families["stress"]
            condition = self.words(
                f"{percent(other.level)} robust bound, if a standard prescribes {family} for the load"
            )
            return [*signed, (f"With {family}", f"{other.text} ({condition})")]
        return [*signed, *(self.own_bound if self.by_number == MET_IF or not self.robust else ())]

    def _change(self, factor: float) -> str:
        assert self.load
        return self.load.change(factor) if factor else self.words("no load is low enough to show it")

    def _margin(self) -> Lines:
        if self.own_margin is None:
            return []
        if self.margin is None:
            text = f"if the family is right, {self._change(self.own_margin)}"
        else:
            text = self._change(self.margin)
        return [("Margin", f"only if the doubts prove harmless: {text}" if self.doubts.standing else text)]

    def own_margin_lines(self) -> Lines:
        """Return the margin of the model's own bound, if it differs from the robust one."""
        if self.margin is None or self.own_margin is None or rounded_down(self.margin) == rounded_down(self.own_margin):
            return []
        return [("Own margin", f"if the family is right, {self._change(self.own_margin)}")]

    def findings(self) -> Lines:
        """Return the outcome, its bound, and its doubts."""
        return [("Verdict", f"{self.outcome}. {self.grounds}"), *self.bounds(), *self.doubts.findings()]

    def context(self) -> Lines:
        """Return the margin, the problem, what is assumed, and the next steps."""
        return [
            *self._margin(),
            *self.premises,
            *([self.robust.still_assumes] if self.robust else ()),
            ("Could have missed", self.could_have_missed),
            *(("Next", step) for step in self.next_steps),
        ]

    def __repr__(self) -> str:
        return headline(self.findings(), self.warnings, self.context())


def _with_one_family_of_load(rivals: Rivals, own: float, goal: Target) -> RobustBound | None:
    """Return the robust bound with the load held to one family, if that meets a target."""
    if not (fewer := rivals.with_one_family_of_load()):
        return None
    keeps_own = fewer.considered["stress"] == [families_of(rivals.model)["stress"]]
    if keeps_own and own < goal.log_odds:
        return None
    bound = robust_bound(fewer, own if keeps_own else np.inf)
    return bound if bound.log_odds >= goal.log_odds and not any(check.blocks for check in bound.checks) else None


def _by_the_bounds(verdict: Verdict, found: Mapping[str, Any]) -> Verdict:
    """Hold the bounds against the target."""
    goal, robust = verdict.target, verdict.robust
    own = Chances(found["R"]["lower_bound"], found["failure_probability"]["upper_bound"])
    outcome = MET_IF if not robust or robust.log_odds < goal.log_odds else MET
    outcome = NOT_MET if own.log_odds() < goal.log_odds else outcome
    gap = abs(own.failure - goal.failure) if goal.failure < 0.5 else abs(own.reliability - goal.reliability)
    close = gap < 2 * found["R"]["lower_bound_mcse"]
    remark = "It is within Monte Carlo error of the other verdict: take more draws." if close else ""
    return replace(verdict, by_number=outcome, remark=remark)


def _with_margins(verdict: Verdict, posterior: Posterior, rivals: Rivals | None, level: float) -> Verdict:
    if not scales_with_load(posterior.model, posterior.values):
        return verdict
    goal = verdict.target.log_odds
    own = margin_of([posterior], level, goal)
    robust = margin_of([each.posterior for each in rivals.fitted], level, goal, most=own) if rivals else None
    return replace(verdict, margin=robust, own_margin=own, load=Load.of(posterior.model))


def judge(
    goal: Target,
    posterior: Posterior,
    found: Mapping[str, Any],
    robust: tuple[RobustBound, Rivals] | None,
    own_reliability: str | None,
) -> Verdict:
    """Return what the bounds alone show, from a fit's draws, its `Fit.to_dict` and any robust bound."""
    model, level, (bound, rivals) = posterior.model, found["ci_prob"], robust or (None, None)
    missed, assumed = could_have_missed(model, level), premises(model, own_reliability)
    verdict = Verdict(NOT_MET, goal, could_have_missed=missed, premises=assumed, words=model.words)
    if not found["diagnostics"]["ok"]:
        return replace(verdict, remark="The sampler did not converge, so no bound can be relied on.")
    verdict = _by_the_bounds(replace(verdict, robust=bound, own_bound=own_bound(found)), found)
    if own_reliability:
        return verdict
    verdict = _with_margins(verdict, posterior, rivals, level)
    if verdict.by_number == (MET if rivals else MET_IF):  # the best that it can be
        return verdict
    margin = verdict.margin if rivals else verdict.own_margin
    if bound and bound.lower_tails and verdict.by_number == MET_IF:
        verdict = replace(verdict, ways=ways_past_the_lowest_values(posterior, margin))
    else:
        verdict = replace(verdict, ways=ways_to_meet(posterior, margin, posterior.share_meeting(goal.failure)))
    if rivals and (prescribed := _with_one_family_of_load(rivals, posterior.bound(level), goal)):
        ways = ways_past_the_loads_tail(posterior, margin, prescribed.families["stress"])
        return replace(verdict, if_prescribed=prescribed, ways_past_the_tail=ways)
    return verdict
