"""The verdict: whether a fit shows that a target is met, by what margin, and what to do if it does not."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesrel.inference.distribution_free import has_no_failures, lacks_failures_and_shape
from bayesrel.inference.posterior import Posterior
from bayesrel.model import StressStrength
from bayesrel.model.alternatives import candidates
from bayesrel.reliability.chances import Chances
from bayesrel.syntax import argument, either
from bayesrel.text import Lines, in_a_list, labelled, percent, rounded_down, whole_percent
from bayesrel.verdict.checks.check import Check, Doubted, Doubts, warnings_for_bound, with_family_fit_blocking
from bayesrel.verdict.demonstration import Count
from bayesrel.verdict.levers import levers_to_suggest
from bayesrel.verdict.problem import assumptions, could_have_missed, problem
from bayesrel.verdict.robust import Rivals, RobustBound, families_of, own_bound, robust_bound
from bayesrel.verdict.solve import Load, margin_of, scales_with_load
from bayesrel.verdict.target import Target
from bayesrel.vocabulary import OF_STRENGTHS, Vocabulary

# Next steps for a bound that misses its target

EVEN_CHANCE = 0.5
"""If the posterior probability of meeting the target is below this, more tests are unlikely to show that it is met."""


def _service_step(model: StressStrength, margin: float | None, levers: Sequence[str]) -> str:
    """Suggest a lower load and any `levers` to solve for. Empty if there is nothing to suggest."""
    steps = []
    if margin:
        steps.append(model.structure.words("lower the load by the margin"))
    if levers:
        others = f", or likewise for {in_a_list(levers[1:], 'or')}" if levers[1:] else ""
        solve = either(f"fit.solve({levers[0]!r}, ...)", argument("solve", levers[0]))
        steps.append(f"see what would meet the target with {solve}{others}")
    return ", or ".join(steps)


def _shape_advice(model: StressStrength) -> str:
    """Return a clause on what the user must state for a known shape to count in the robust bound, if anything."""
    strengths = [side for side in model.structure.strengths if side.sample]
    steps = []
    if any(lacks_failures_and_shape(model, side) for side in strengths):
        steps.append(f"state a shape ({argument('known', ...)})")
    if any(candidates(model, side) for side in strengths):
        steps.append(f"name the strength's family alone in {argument('plausible')}, so that its shape counts")
    return f"; or {' and '.join(steps)}" if steps else ""


def _planner() -> str:
    return either("br.demonstration", "bayesrel plan with no file")


def _testing_step(posterior: Posterior, truly_met: float) -> str:
    """Say whether more tests could help, given the posterior probability that the target is `truly_met`."""
    model = posterior.model
    if has_no_failures(model):
        more = model.structure.words("test more units, to values well above the load in service")
        return f"{more} ({_planner()} says how many){_shape_advice(model)}"
    chance = f"the chance that the target is truly met is {whole_percent(truly_met)}, if the family is right"
    if truly_met < EVEN_CHANCE:
        return f"more tests are unlikely to show it: {chance}"
    what = "specimens or batches" if model.structure.batched else "tests"
    return f"more {what} may show it, as {chance}; {either('br.plan', 'bayesrel plan')} says how many"


def steps_for_load_tail(model: StressStrength, family: str) -> list[str]:
    """Return the next steps if the bound would meet the target with the load held to one `family`."""
    count = min(side.data.n for side in model.structure.stresses)
    measure = model.structure.words(f"measure more loads than these {count:,}, to show more of their tail")
    measure += f"; {either('br.plan with', 'bayesrel plan')} {argument('side', 'stress')} says how many"
    stated = either(f"plausible={{'stress': [{family!r}]}}", f"--plausible stress={family}")
    if family != model.structure.stresses[0].family.name:
        stated = f"{argument('family')}, and with {stated}"
    prescribe = f"{model.structure.words(f'if a standard prescribes {family} for the load')}, say so with {stated}"
    return [measure, prescribe]


def _step_for_lowest_values() -> str:
    """Return the next step if the robust bound is set by a fit to the lowest strengths alone."""
    return (
        "find out why the lowest values lie apart, as they may be of a weak group or of another failure mode "
        f"({argument('mode', ...)}); if those units prove to be like the rest, name the strength's families with "
        f"{argument('plausible')}"
    )


# The verdict

_SAME_BOUND = 1e-6  # the difference in log odds below which two bounds are one
MET, MET_IF, NOT_MET = "met", "met if the family is right", "not met"


def headline(findings: Lines, warnings: Sequence[str], context: Lines) -> str:
    """Write the findings, the warnings and the context, in that order."""
    return labelled([*findings, *(("Warning", note) for note in warnings), *context])


@dataclass(frozen=True, repr=False)
class Verdict(Doubted):
    """Whether a fit shows that a target is met.

    Attributes
    ----------
    by_number : {"met", "met if the family is right", "not met"}
        What the bounds alone show: the robust one meets the target; only the model's own does; or neither.
    margin, own_margin : float or None
        The factor on every load at which the robust bound, and the model's own, just meets the target. It is 0 if
        no factor would do, and None where it has no meaning.
    remark : str
        A sentence on Monte Carlo error or on a failure to converge, if one is needed.
    could_have_missed : str
        How large a weak group the test could have missed.
    load : Load or None
        The load that the margins multiply.
    robust : RobustBound or None
        None for an extended model, or if the sampler did not converge.
    if_prescribed : RobustBound or None
        If only the tail of the load stands in the way, the robust bound with the load held to one family.
    own_bound, problem, assumptions : sequence of (str, str)
        The model's own bound, the problem, and the standing assumptions, as labels and text.
    steps, steps_if_prescribed : sequence of str
        What could bring the bound to the target: in general, and where there is a bound `if_prescribed`.
    warnings : sequence of str
        The warnings that are not among the `doubts`.
    checks : sequence of Check
        The checks that bear on the bound, passed or not.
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
    problem: Sequence[tuple[str, str]] = ()
    assumptions: Sequence[tuple[str, str]] = ()
    steps: Sequence[str] = ()
    warnings: Sequence[str] = ()
    words: Vocabulary = OF_STRENGTHS
    load: Load | None = None
    if_prescribed: RobustBound | None = None
    steps_if_prescribed: Sequence[str] = ()
    checks: Sequence[Check] = ()

    def given(self, checks: Sequence[Check], accept: Any) -> Verdict:
        """Return the verdict with its doubts: the `checks` that block it, less those that the user accepts."""
        doubts = Doubts.of(with_family_fit_blocking(checks) if self.by_number == MET_IF else checks, accept)
        others = doubts.others(warnings_for_bound(checks, robust=bool(self.robust)))
        # With a doubt standing, the load's tail is not the only obstacle.
        if_prescribed = None if doubts.standing else self.if_prescribed
        return replace(self, doubts=doubts, warnings=others, if_prescribed=if_prescribed, checks=checks)

    @property
    def outcome(self) -> str:
        """What the bounds show, or ``not met`` while a doubt stands."""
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
        return [*cure, *(self.steps_if_prescribed if self.if_prescribed else self.steps)]

    def to_dict(self) -> dict[str, Any]:
        """Return the keys that the verdict adds to ``bayesrel fit --json``."""
        return {
            "verdict": self.outcome,
            "margin": {"robust": self.margin, "own": self.own_margin},
            "could_have_missed": self.could_have_missed,
            "bound_if_prescribed": self.if_prescribed.to_dict() if self.if_prescribed else None,
            "margin_of": self.load._asdict() if self.load else None,
            "next_steps": self.next_steps,
        }

    @property
    def grounds(self) -> str:
        """The grounds for the outcome, as a sentence or two."""
        name = self.robust.name if self.robust else ""
        if self.by_number == NOT_MET:
            grounds = f"The tests do not show {self.target}."
        elif self.doubts.standing:
            bound = name if self.by_number == MET else "model's own bound, though no robust one,"
            grounds = f"The number would pass: the {bound} shows {self.target}. But {self.doubts.in_the_way}."
        elif self.by_number == MET:
            grounds = f"The {name} shows {self.target}."
        else:
            grounds = f"The model's own bound shows {self.target}, but no robust bound does."
        if self.if_prescribed:
            grounds += self.words(" Only the tail of the load, beyond the loads measured, stands in the way.")
        return f"{grounds} {self.remark}".strip()

    @property
    def reason(self) -> str:
        """The `grounds`, followed by each standing doubt with its remedy and each accepted one with its reason."""
        return " ".join([self.grounds, *(f"{label}: {text.rstrip('.')}." for label, text in self.doubts.lines())])

    def bounds(self) -> Lines:
        """Return the line for the bound to sign, and for any weaker kind of bound that would meet the target."""
        signed = [self.robust.to_sign(self.doubts)] if self.robust else []
        if other := self.if_prescribed:
            family = other.families["stress"]
            condition = self.words(
                f"{percent(other.level)} robust bound, if a standard prescribes {family} for the load"
            )
            return [*signed, (f"With {family}", f"{other.text} ({condition})")]
        return [*signed, *(self.own_bound if self.by_number == MET_IF or not self.robust else ())]

    def _load_change(self, factor: float) -> str:
        """Write what a margin does to the load. A margin of 0 means that no load is low enough."""
        assert self.load
        return self.load.change(factor) if factor else self.words("no load is low enough to show it")

    def _margin_lines(self) -> Lines:
        """Return the line for the robust margin or, if there is no robust bound, for the model's own."""
        if self.margin is not None:
            text = self._load_change(self.margin)
        elif self.own_margin is not None:
            text = f"if the family is right, {self._load_change(self.own_margin)}"
        else:
            return []
        return [("Margin", f"only if the doubts prove harmless: {text}" if self.doubts.standing else text)]

    def own_margin_lines(self) -> Lines:
        """Return the margin of the model's own bound, if it differs from the robust one."""
        if self.robust and self.robust.counted:
            return []
        if self.margin is None or self.own_margin is None or rounded_down(self.margin) == rounded_down(self.own_margin):
            return []
        return [("Own margin", f"if the family is right, {self._load_change(self.own_margin)}")]

    def findings(self) -> Lines:
        """Return the outcome, its bound, and its doubts."""
        return [("Verdict", f"{self.outcome}. {self.grounds}"), *self.bounds(), *self.doubts.findings()]

    def context(self, verbose: bool = False, particulars: Lines | None = None) -> Lines:
        """Return the margin, the problem, any `particulars` and the next steps; if `verbose`, what is assumed too.

        What the test could have missed is a caution on a target that is met, so otherwise only `verbose` gives it.
        """
        lines = [*self._margin_lines(), *self.problem, *(particulars or ())]
        if verbose:
            lines += [*self.assumptions, *([self.robust.still_assumes] if self.robust else ())]
        if verbose or self.outcome != NOT_MET:
            lines.append(("Could have missed", self.could_have_missed))
        return [*lines, *(("Next", step) for step in self.next_steps)]

    def __repr__(self) -> str:
        return headline(self.findings(), self.warnings, self.context())


def _bound_if_prescribed(rivals: Rivals, own: float, goal: Target) -> RobustBound | None:
    """Return the robust bound with the load held to one family, if that meets a target."""
    if not (fewer := rivals.with_one_family_of_load()):
        return None
    keeps_own = fewer.considered["stress"] == [families_of(rivals.model)["stress"]]
    if keeps_own and own < goal.log_odds:
        return None
    bound = robust_bound(fewer, own if keeps_own else np.inf)
    return bound if bound.log_odds >= goal.log_odds and not any(check.blocks for check in bound.checks) else None


def _with_outcome(verdict: Verdict, found: Mapping[str, Any], is_classical: bool) -> Verdict:
    """Compare the model's own bound, which is in `found`, and the robust bound with the target.

    A bound that `is_classical`, as with no failures, cannot be raised by more draws.
    """
    goal = verdict.target
    own = Chances(found["R"]["lower_bound"], found["failure_probability"]["upper_bound"])
    if own.log_odds() < goal.log_odds:
        outcome = NOT_MET
    elif not verdict.robust or verdict.robust.log_odds < goal.log_odds:
        outcome = MET_IF
    else:
        outcome = MET
    gap = abs(own.failure - goal.failure) if goal.failure < 0.5 else abs(own.reliability - goal.reliability)
    is_close = gap < 2 * found["R"]["lower_bound_mcse"] and not is_classical
    remark = "It is within Monte Carlo error of the other verdict: take more draws." if is_close else ""
    return replace(verdict, by_number=outcome, remark=remark)


def _with_margins(verdict: Verdict, posterior: Posterior, rivals: Rivals | None, level: float) -> Verdict:
    """Add the margins of the model's own bound and of the robust bound, if a factor on the load has a meaning."""
    if not scales_with_load(posterior.model, posterior.values):
        return verdict
    goal = verdict.target.log_odds
    own = margin_of([posterior], level, goal)
    robust = margin_of([each.posterior for each in rivals.fitted], level, goal, most=own) if rivals else None
    return replace(verdict, margin=robust, own_margin=own, load=Load.of(posterior.model))


def _with_next_steps(verdict: Verdict, posterior: Posterior, rivals: Rivals | None, level: float) -> Verdict:
    """Add what could bring the bound to the target, unless the outcome is already the best that is possible."""
    if verdict.by_number == (MET if rivals else MET_IF):
        return verdict
    goal = verdict.target
    model, lowest = posterior.model, rivals.lowest_rival(posterior.bound(level)) if rivals else None
    levers = levers_to_suggest(lowest.posterior if lowest else posterior, level, goal.log_odds)
    milder = _service_step(model, verdict.margin if rivals else verdict.own_margin, levers)
    if verdict.robust and verdict.robust.lower_tails and verdict.by_number == MET_IF:
        steps = [_step_for_lowest_values(), milder]
    else:
        steps = [milder, _testing_step(posterior, posterior.share_meeting(goal.failure))]
    verdict = replace(verdict, steps=list(filter(None, steps)))
    prescribed = _bound_if_prescribed(rivals, posterior.bound(level), goal) if rivals else None
    if not prescribed:
        return verdict
    for_tail = [*steps_for_load_tail(model, prescribed.families["stress"]), milder]
    return replace(verdict, if_prescribed=prescribed, steps_if_prescribed=list(filter(None, for_tail)))


def judge(
    goal: Target,
    posterior: Posterior,
    found: Mapping[str, Any],
    robust: tuple[RobustBound, Rivals] | None,
    own_reliability: str | None,
) -> Verdict:
    """Return the verdict of the bounds alone. `Verdict.given` then adds the doubts.

    `found` is the result of `Fit.to_dict`. `own_reliability` names any variable of the user's PyMC model that is R.
    """
    model, level = posterior.model, found["ci_prob"]
    bound, rivals = robust or (None, None)
    verdict = Verdict(
        NOT_MET,
        goal,
        could_have_missed=could_have_missed(model, level),
        problem=problem(model, own_reliability),
        assumptions=assumptions(model, own_reliability),
        words=model.structure.words,
    )
    if not found["diagnostics"]["ok"]:
        return replace(verdict, remark="The sampler did not converge, so no bound can be relied on.")
    verdict = replace(verdict, robust=bound, own_bound=own_bound(found))
    verdict = _with_outcome(verdict, found, is_classical=posterior.distribution is not posterior.drawn)
    if own_reliability:  # R cannot be computed for another service
        return verdict
    verdict = _with_margins(verdict, posterior, rivals, level)
    return _with_next_steps(verdict, posterior, rivals, level)


def _with_short_count(verdict: Verdict, count: Count) -> Verdict:
    """Add the step for a test with one or two failures, whose count falls short of the target."""
    if "thin_data" not in verdict.blocked_by or (bound := count.bound()).reliability < EVEN_CHANCE:
        return verdict
    step = f"test more units, as counting shows only {bound.text.partition(';')[0]} ({_planner()} says how many)"
    return replace(verdict, steps=[step])


def by_counting(verdict: Verdict, model: StressStrength, level: float, checks: Sequence[Check], accept: Any) -> Verdict:
    """Judge a demonstration test by its binomial bound, if that shows the target.

    The `verdict` of the robust bound is kept if it is "met" with a higher bound.
    """
    count = Count.of(model, level)
    if not count:
        return verdict
    if not count.shows(verdict.target):
        return _with_short_count(verdict, count)
    bound = count.bound()
    if verdict.met and verdict.robust and verdict.robust.log_odds > bound.log_odds + _SAME_BOUND:
        return verdict
    load = Load.of(model)
    counted = replace(
        verdict,
        by_number=MET,
        robust=bound,
        margin=count.margin(verdict.target) if load.value > 0 else None,
        load=load,
        remark="",
        steps=(),
    )
    return counted.given(count.relevant(checks), accept)
