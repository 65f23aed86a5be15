"""Next steps for a bound that misses its target."""

from __future__ import annotations

from bayesrel.checks.suites import central_values
from bayesrel.model import StressStrength
from bayesrel.model.alternatives import candidates
from bayesrel.posterior.base import Posterior
from bayesrel.posterior.survivors import has_no_failures, is_unshaped
from bayesrel.signing.levers import levers_to_suggest
from bayesrel.text import in_a_list, option, whole_percent

EVEN_CHANCE = 0.5
"""Below this chance that the target is truly met, no test is likely to show it."""


def _service_step(posterior: Posterior, margin: float | None) -> str:
    """Suggest a lower load and any levers to solve for. Empty if there is nothing to suggest."""
    model = posterior.model
    steps = []
    if margin:
        steps.append(model.structure.words("lower the load by the margin"))
    if names := levers_to_suggest(model, central_values(model, posterior.values)):
        others = f", or likewise for {in_a_list(names[1:], 'or')}" if names[1:] else ""
        steps.append(f"see what would meet the target with {option('solve', names[0])} (in Python, fit.solve){others}")
    return ", or ".join(steps)


def _shape_advice(model: StressStrength) -> str:
    """Return a clause on what the user must state for a known shape to count in the robust bound, if anything."""
    strengths = [side for side in model.structure.strengths if side.sample]
    steps = []
    if any(is_unshaped(model, side) for side in strengths):
        steps.append("state a shape (--known)")
    if any(candidates(model, side) for side in strengths):
        steps.append("name the strength's family as the only plausible one (--plausible), so that its shape counts")
    return f"; or {' and '.join(steps)}" if steps else ""


def _testing_step(posterior: Posterior, truly_met: float) -> str:
    """Say whether more tests could help, given the posterior probability that the target is `truly_met`."""
    model = posterior.model
    if has_no_failures(model):
        return model.structure.words("test more units, to values well above the load in service") + _shape_advice(model)
    chance = f"the chance that the target is truly met is {whole_percent(truly_met)}, if the family is right"
    if truly_met < EVEN_CHANCE:
        return f"more tests are unlikely to show it: {chance}"
    what = "specimens or batches" if model.structure.batched else "tests"
    return f"more {what} may show it, as {chance}; bayesrel plan (br.plan) says how many"


def general_steps(posterior: Posterior, margin: float | None, truly_met: float) -> list[str]:
    """Return the usual next steps: a milder service, and more tests."""
    return [step for step in (_service_step(posterior, margin), _testing_step(posterior, truly_met)) if step]


def steps_for_load_tail(posterior: Posterior, margin: float | None, family: str) -> list[str]:
    """Return the next steps if the bound would meet the target with the load held to one `family`."""
    model = posterior.model
    count = min(side.data.n for side in model.structure.stresses)
    measure = model.structure.words(f"measure more loads than these {count:,}, to show more of their tail")
    measure += "; bayesrel plan --side stress (br.plan with side='stress') says how many"
    stated = f"plausible={{'stress': [{family!r}]}} (--plausible stress={family})"
    if family != model.structure.stresses[0].family.name:
        stated = f"family, and with {stated}"
    prescribe = f"{model.structure.words(f'if a standard prescribes {family} for the load')}, say so with {stated}"
    return [step for step in (measure, prescribe, _service_step(posterior, margin)) if step]


def steps_for_lowest_values(posterior: Posterior, margin: float | None) -> list[str]:
    """Return the next steps if the robust bound is set by a fit to the lowest strengths alone."""
    examine = (
        "find out why the lowest values lie apart, as they may be of a weak group or of another failure mode (--mode); "
        "if those units prove to be like the rest, name the strength's families with plausible (--plausible)"
    )
    return [step for step in (examine, _service_step(posterior, margin)) if step]
