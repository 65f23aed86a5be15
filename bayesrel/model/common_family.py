"""Choosing one family for several designs that are to be compared.

In the tails, the choice of family moves a failure probability by more than most designs differ. So the families that
the designs were fitted with are pooled, and the likelihood of all the data chooses among them.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress

from bayesrel.errors import InputError
from bayesrel.families import get_family
from bayesrel.families.base import Family
from bayesrel.model.alternatives import RULED_OUT, height_under, plausible_for
from bayesrel.model.sides import Side
from bayesrel.model.stress_strength import StressStrength


def _is_stated(model: StressStrength, side: Side) -> bool:
    """Tell whether a side has priors, known values or a restriction, which would be lost under another family."""
    parameters = [model.parameters[name] for name in side.of_family(side.free).values()]
    has_priors = any(not each.default or len(each.sides) > 1 for each in parameters)
    return bool(has_priors or side.of_family(side.known) or model.restrict)


def _log_likelihoods(model: StressStrength, slot: str, families: list[Family]) -> dict[Family, float]:
    """Return a slot's log-likelihood under those of some families that neither its data nor the user rule out."""
    sides = [side for side in model.structure.tested if side.slot == slot]
    own = sides[0].family.as_defined
    if any(_is_stated(model, side) for side in sides):
        return {own: 0.0}
    allowed = [own, *map(get_family, plausible_for(model, slot) or families)]
    log_likelihoods = {}
    for family in (family for family in families if family in allowed):
        with suppress(InputError):
            log_likelihoods[family] = height_under(model, sides, family)
    least = max(log_likelihoods.values(), default=0.0) - RULED_OUT
    return {family: log_likelihood for family, log_likelihood in log_likelihoods.items() if log_likelihood > least} or {
        own: 0.0
    }


def families_to_compare(models: Mapping[str, StressStrength]) -> dict[str, dict[str, Family]]:
    """Return each design's family for each of its slots.

    It is the one that fits all the designs best, of those that all allow. If there is none, each takes its own best.
    """
    chosen = {name: {s.slot: s.family.as_defined for s in model.structure.tested} for name, model in models.items()}
    for slot in dict.fromkeys(slot for own in chosen.values() for slot in own):
        having = [name for name in models if slot in chosen[name]]
        in_use = list(dict.fromkeys(chosen[name][slot] for name in having))
        if len(in_use) == 1:
            continue
        log_likelihoods = {name: _log_likelihoods(models[name], slot, in_use) for name in having}
        common = [family for family in in_use if all(family in each for each in log_likelihoods.values())]
        totals = {family: sum(each[family] for each in log_likelihoods.values()) for family in common}
        for name in having:
            among = totals or log_likelihoods[name]
            chosen[name][slot] = max(among, key=among.__getitem__)
    return chosen
