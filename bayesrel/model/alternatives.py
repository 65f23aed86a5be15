"""Alternative families and copulas: which are plausible, the model under them, and one family for several designs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from bayesrel.errors import InputError
from bayesrel.families import POSITIVE_STAND_INS, RIVALS, get_family
from bayesrel.families.base import Family
from bayesrel.families.transformations import ByPercentile, by_percentile
from bayesrel.model.dependence import TAU, copula_priors
from bayesrel.model.earlier import Earlier
from bayesrel.model.prior_statements import Statement, with_hyperpriors
from bayesrel.model.sides import Side, role_of
from bayesrel.model.stress_strength import StressStrength
from bayesrel.model.variants import by_itself
from bayesrel.priors.prior import Prior
from bayesrel.reliability.copulas import COPULAS, Copula

RULED_OUT = np.log(50)  # a family is ruled out if its log-likelihood is this far below the best


def candidates(model: StressStrength, side: Side) -> list[Family]:
    """Return the families to try for a side: those in `plausible`, or else the `RIVALS` that allow its values.

    The list is empty if `plausible` names only the side's own family, which then keeps its priors and known values.
    """
    if stated := [get_family(family) for family in plausible_for(model, side.slot)]:
        return [] if stated == [side.family.as_defined] else stated
    return [family for family in RIVALS[side.role] if not (family.positive and side.data.not_positive)]


def plausible_for(model: StressStrength, slot: str) -> Sequence[Any]:
    """Return the families that the `plausible` argument lists for a slot or, if it lists none, for the slot's role."""
    return model.plausible.get(slot) or model.plausible.get(role_of(slot), ())


class Stated(NamedTuple):
    """The known values and the priors that the user gave, by the parameters' full names."""

    known: dict[str, float]
    priors: dict[str, Statement]


def stated_of(model: StressStrength, side: Side, family: Family | None, prefix: str) -> Stated:
    """Return the known values and priors of a side that carry over to another family, or to its own if that is None.

    They are named with `prefix` in place of the side's name. Earlier tests, and statements about batches and slopes,
    carry over to any family. A prior on R concerns both sides, and is left out. Between a positive family and a real
    one, shifts of log x and of x are converted at the data's centre.
    """
    kept = side.own if family is None else [own for effect in side.effects for own in effect.parameters]
    chosen = {own: model.parameters[name] for own, name in side.free.items() if own in kept}
    known = {f"{prefix}_{own}": value for own, value in side.known.items() if own in kept}
    priors = {f"{prefix}_{own}": p.prior for own, p in chosen.items() if isinstance(p.prior, Prior) and not p.default}
    if family is not None and family.positive != side.family.positive and (known or priors):
        centre = abs(side.plot.centre(log=False))
        factor = centre if side.family.positive else 1 / centre
        shifts = {f"{prefix}_{own}" for effect in side.effects if effect.is_shift for own in effect.parameters}
        known |= {name: factor * value for name, value in known.items() if name in shifts}
        priors |= {name: prior.scaled(factor) for name, prior in priors.items() if name in shifts}
    earlier = {prefix: Earlier(side.earlier)} if side.earlier else {}
    return Stated(known, with_hyperpriors(priors, model.priors) | earlier)


def alone_under(model: StressStrength, side: Side, family: Family) -> StressStrength:
    """Return a model of one side's sample alone, under a family with default priors."""
    known, priors = stated_of(model, side, family, "strength")
    return by_itself(side.data, family, known=known, priors=priors, **side.options)


class Plausible(NamedTuple):
    """The plausible families for one slot.

    `families` are those that the robust bound allows for, and `excluded` are the usual `RIVALS` that are not among
    them. `refused` gives the error message, by name, of each family that could not be fitted.
    """

    families: list[Family]
    excluded: list[Family]
    refused: dict[str, str]

    @classmethod
    def of(cls, model: StressStrength, slot: str) -> Plausible:
        """Fit each candidate, and keep all that the user named, or else those that the data do not rule out.

        A family is ruled out if its log-likelihood is `RULED_OUT` below that of the best two-parameter family. Unless
        the user named the families, a strength whose own family is positive keeps only positive ones.
        """
        sides = [side for side in model.structure.tested if side.slot == slot]
        log_likelihoods, refused = {}, {}
        for family in (f for f in candidates(model, sides[0]) if all(f in candidates(model, s) for s in sides)):
            try:
                log_likelihoods[family] = log_likelihood_under(model, sides, family)
            except InputError as reason:
                refused[family.name] = str(reason)
        # A third parameter improves the fit by itself, which is no reason to rule out a two-parameter family.
        best = max(
            (log_likelihood for family, log_likelihood in log_likelihoods.items() if len(family.parameters) == 2),
            default=-np.inf,
        )
        least = -np.inf if plausible_for(model, slot) else best - RULED_OUT
        families = [family for family, log_likelihood in log_likelihoods.items() if log_likelihood > least]
        usual = list(RIVALS[sides[0].role])
        if sides[0].role == "strength" and sides[0].family.positive and not plausible_for(model, slot):
            families = list(dict.fromkeys(POSITIVE_STAND_INS.get(family, family) for family in families))
            usual = [family for family in usual if family.positive]
        return cls(families, [family for family in usual if family not in families], refused)


def copula_log_likelihoods(model: StressStrength) -> dict[Copula, float]:
    """Return the log-likelihood of paired data under each copula whose range allows any known tau, or its prior."""
    log_likelihoods = {}
    for name, copula in COPULAS.items() if model.pairs else ():
        with suppress(InputError):
            log_likelihoods[copula] = log_likelihood_at_mode(
                model if name == model.copula else model.replace(copula=name)
            )
    return log_likelihoods


def other_copulas(model: StressStrength) -> list[Copula]:
    """Return the copulas, other than the model's, that the paired data do not rule out."""
    log_likelihoods = copula_log_likelihoods(model)
    least = max(log_likelihoods.values(), default=0.0) - RULED_OUT
    return [
        copula
        for copula, log_likelihood in log_likelihoods.items()
        if log_likelihood > least and copula.name != model.copula
    ]


def log_likelihood_at_mode(model: StressStrength) -> float:
    """Return the log-likelihood at the posterior mode, in place of its maximum. It includes any power priors."""
    log_likelihood = float(model.density.space.log_likelihood(model.density.mode()))
    if not np.isfinite(log_likelihood):
        raise InputError("No parameter values were found at which the data are possible.")
    return log_likelihood


def log_likelihood_under(model: StressStrength, sides: Sequence[Side], family: Family) -> float:
    """Return the log-likelihood of some sides, each fitted by itself under a family."""
    return sum(log_likelihood_at_mode(alone_under(model, side, family)) for side in sides)


def percentile_beliefs(model: StressStrength, families: Mapping[str, Family]) -> dict[str, Statement]:
    """Return the model's priors on percentiles, for each side whose new family can take such a prior."""
    beliefs = {}
    for side in model.structure.tested:
        if isinstance(side.family, ByPercentile) and (name := side.free.get(side.family.label)):
            with suppress(InputError):
                by_percentile(families[side.slot], side.family.label)
                if isinstance(prior := model.parameters[name].prior, Prior):
                    beliefs[f"{side.name}_{side.family.label}"] = prior
    return with_hyperpriors(beliefs, model.priors)


def with_families(model: StressStrength, families: Mapping[str, Family | None]) -> StressStrength:
    """Return the model with a new family and default priors for each slot.

    A slot whose entry is None keeps its family, and the known values and priors that concern it alone. See `stated_of`
    for what carries over to a new family; priors on percentiles and on tau do too. If any family changes, `shared` and
    `restrict` are dropped.
    """
    if not any(families.values()):
        return model
    stated = [stated_of(model, side, families[side.slot], side.name) for side in model.structure.tested]
    known = {name: value for each in stated for name, value in each.known.items()}
    priors = {name: prior for each in stated for name, prior in each.priors.items()}
    family = {side.slot: families[side.slot] or side.family.as_defined for side in model.structure.tested}
    priors |= percentile_beliefs(model, family)
    if model.structure.dependence:
        known |= {name: value for name, value in model.known.items() if name == TAU}
        priors |= copula_priors(model.priors)
    return model.replace(family=family, shared=(), known=known, priors=priors, restrict=None)


# One family for several designs


def _is_stated(model: StressStrength, side: Side) -> bool:
    """Tell whether a side has priors, known or shared parameters or a restriction, which another family would lose."""
    parameters = [model.parameters[name] for name in side.of_family(side.free).values()]
    has_priors = any(not each.default or len(each.sides) > 1 for each in parameters)
    return bool(has_priors or side.of_family(side.known) or model.restrict)


def _log_likelihoods(model: StressStrength, slot: str, families: list[Family]) -> dict[Family, float]:
    """Return a slot's log-likelihood under each of `families` that neither its data nor the user rule out.

    If none is left, or the family cannot be changed, return the slot's own family with a log-likelihood of 0.
    """
    sides = [side for side in model.structure.tested if side.slot == slot]
    own = sides[0].family.as_defined
    if any(_is_stated(model, side) for side in sides):
        return {own: 0.0}
    allowed = [own, *map(get_family, plausible_for(model, slot) or families)]
    log_likelihoods = {}
    for family in (family for family in families if family in allowed):
        with suppress(InputError):
            log_likelihoods[family] = log_likelihood_under(model, sides, family)
    least = max(log_likelihoods.values(), default=0.0) - RULED_OUT
    return {family: log_likelihood for family, log_likelihood in log_likelihoods.items() if log_likelihood > least} or {
        own: 0.0
    }


def families_to_compare(models: Mapping[str, StressStrength]) -> dict[str, dict[str, Family]]:
    """Return the family to use for each slot of each design, when the designs are compared.

    In the tails, the choice of family moves a failure probability by more than most designs differ. So of the families
    that the designs were fitted with, and that all of them allow, the one with the highest total likelihood is chosen.
    If there is none, each design takes its own best.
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
