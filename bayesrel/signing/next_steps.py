"""What could bring the bound to a target that it misses."""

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


def _ease_the_service(posterior: Posterior, margin: float | None) -> str:
    model = posterior.model
    ways = [model.words("lower the load by the margin")] * bool(margin)
    if names := levers_to_suggest(model, central_values(model, posterior.values)):
        others = f", or likewise for {in_a_list(names[1:], 'or')}" if names[1:] else ""
        ways.append(f"see what would meet the target with {option('solve', names[0])} (in Python, fit.solve){others}")
    return ", or ".join(ways)


def _state_a_shape(model: StressStrength) -> str:
    """Say what is still to be stated before a shape bears on the robust bound, if anything is."""
    strengths = [side for side in model.strengths if side.sample]
    ways = []
    if any(is_unshaped(model, side) for side in strengths):
        ways.append("state a shape (--known)")
    if any(candidates(model, side) for side in strengths):
        ways.append("name the strength's family as the only plausible one (--plausible), so that its shape counts")
    return f"; or {' and '.join(ways)}" if ways else ""


def _test_more(posterior: Posterior, truly_met: float) -> str:
    model = posterior.model
    if has_no_failures(model):
        return model.words("test more units, to values well above the load in service") + _state_a_shape(model)
    chance = f"the chance that the target is truly met is {whole_percent(truly_met)}, if the family is right"
    if truly_met < EVEN_CHANCE:
        return f"more tests are unlikely to show it: {chance}"
    what = "specimens or batches" if model.batched else "tests"
    return f"more {what} may show it, as {chance}; bayesrel plan (br.plan) says how many"


def ways_to_meet(posterior: Posterior, margin: float | None, truly_met: float) -> list[str]:
    """Say how the service could be eased, and whether more tests are worth their cost."""
    return [way for way in (_ease_the_service(posterior, margin), _test_more(posterior, truly_met)) if way]


def ways_past_the_loads_tail(posterior: Posterior, margin: float | None, family: str) -> list[str]:
    """Say what can be done where the bound would meet the target if the load were known to be of a family."""
    model = posterior.model
    count = min(side.data.n for side in model.stresses)
    measure = model.words(f"measure more loads than these {count:,}, to show more of their tail")
    measure += "; bayesrel plan --side stress (br.plan with side='stress') says how many"
    stated = f"plausible={{'stress': [{family!r}]}} (--plausible stress={family})"
    if family != model.stresses[0].family.name:
        stated = f"family, and with {stated}"
    prescribe = f"{model.words(f'if a standard prescribes {family} for the load')}, say so with {stated}"
    return [way for way in (measure, prescribe, _ease_the_service(posterior, margin)) if way]


def ways_past_the_lowest_values(posterior: Posterior, margin: float | None) -> list[str]:
    """Say what can be done where a fit to the lowest strengths alone sets the bound. Its own family says little."""
    examine = (
        "find out why the lowest values lie apart, as they may be of a weak group or of another failure mode (--mode); "
        "if those units prove to be like the rest, name the strength's families with plausible (--plausible)"
    )
    return [way for way in (examine, _ease_the_service(posterior, margin)) if way]
