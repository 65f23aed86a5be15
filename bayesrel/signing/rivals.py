"""The model under other families, each with the one set of draws that gives its bound and its margin."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesrel.errors import InputError
from bayesrel.families.base import Family
from bayesrel.model import StressStrength
from bayesrel.model.alternatives import Plausible, other_copulas, with_families
from bayesrel.model.dependence import COPULA, TAU
from bayesrel.model.sides import ROLES
from bayesrel.posterior.blocks import Block
from bayesrel.posterior.importance import MOST_POINTS, Weighted, blocks_of, enough_points
from bayesrel.text import in_a_list

_SEED = 0  # so that a rival's bound follows from its data alone
_FIRST_POINTS = 1024
_TOLERANCE = 0.01  # the error of a bound that could be the worst, in posterior standard deviations
_CLOSE = 4.0  # standard errors, within which it could
_CLOSE_IN_A_SEARCH = 0.5  # the same where rivals that differ in a slot that hardly matters are all but tied
_MOST_TERMS = 2**19  # points times rows, at which refining stops short of that

type Choice = Mapping[str, Any]
"""A family for each tested slot, and a copula for any pairs. None keeps the model's own, with all that was stated."""


def families_of(model: StressStrength) -> dict[str, str]:
    """Name the family of each tested slot, and any copula that was fitted."""
    fitted = {COPULA: str(model.copula)} if model.pairs else {}
    return {side.slot: side.family.name for side in model.tested} | fitted


def named(families: Mapping[str, str]) -> str:
    """Write families with their slots."""
    return in_a_list(f"{family} {slot}" for slot, family in families.items())


def _restates_own(model: StressStrength, slot: str, family: Family) -> bool:
    """Tell whether a family with default priors is just what the model has."""
    sides = [side for side in model.tested if side.slot == slot]
    has_priors = any(name != TAU for name in model.priors)
    as_default = not (model.shared or has_priors or model.restrict or any(side.known for side in sides))
    return as_default and family is sides[0].family


def _under(model: StressStrength, choice: Choice) -> StressStrength:
    other = with_families(model, {slot: family for slot, family in choice.items() if slot != COPULA})
    return other.replace(copula=copula.name) if (copula := choice.get(COPULA)) else other


class Rival(NamedTuple):
    """A `choice` of families, with the model's `posterior` under it."""

    choice: Choice
    posterior: Weighted

    @property
    def families(self) -> dict[str, str]:
        """The name of each tested slot's family."""
        return families_of(self.posterior.model)


class Rivals:
    """The model under other choices of plausible families, for bounds at one `level`.

    With a family for each role, that is every choice. With parts, modes or a copula, the worst is searched for.
    Without `refine` each keeps its first draws, which is enough where many verdicts are only counted.

    Attributes
    ----------
    plausible : dict of str to Plausible
    refused : dict of str to str
        For each choice that could not be fitted, why not.
    is_search : bool
        Whether only some of the choices were tried.
    """

    def __init__(self, model: StressStrength, level: float, refine: bool = True) -> None:
        self.model, self.level, self._blocks = model, level, dict[Hashable, Block]()
        self.plausible = {slot: Plausible.of(model, slot) for slot in dict.fromkeys(s.slot for s in model.tested)}
        self.refused = {
            f"{name} {slot}": why for slot, each in self.plausible.items() for name, why in each.refused.items()
        }
        self._options: dict[str, list[Any]] = {
            slot: [None, *self._others(slot, each.families)] for slot, each in self.plausible.items()
        }
        self._options |= {COPULA: [None, *other_copulas(model)]} if model.pairs else {}
        self.is_search = bool(model.dependence or self._options.keys() - set(ROLES))
        rivals, close = (self._searched(), _CLOSE_IN_A_SEARCH) if self.is_search else (self._every_choice(), _CLOSE)
        self.fitted = self._with_the_worst_refined(rivals, close) if refine else rivals

    def _others(self, slot: str, families: Sequence[Family]) -> list[Family]:
        return [family for family in families if not _restates_own(self.model, slot, family)]

    def _every_choice(self) -> list[Rival]:
        choices = [dict(zip(self._options, each, strict=True)) for each in itertools.product(*self._options.values())]
        return self._fit(choices[1:], self.refused)

    def _searched(self) -> list[Rival]:
        """Seek the worst choice one slot at a time, so that the rivals are added up and not multiplied.

        Each slot's families are tried beside the worst found so far for the others. The stress goes first, as its tail
        decides which of a strength's tails matters.
        """
        fitted: list[Rival] = []
        worst = self._fit([dict.fromkeys(self._options)], refused={})
        for slot in sorted(self._options, key=lambda slot: slot != "stress"):
            so_far = worst[0].choice if worst else dict.fromkeys(self._options)
            tried = self._fit([{**so_far, slot: family} for family in self._options[slot][1:]], self.refused)
            worst = sorted([*worst, *tried], key=lambda rival: rival.posterior.bound(self.level))[:1]
            fitted += tried
        return fitted

    def _fit(self, choices: Sequence[Choice], refused: dict[str, str]) -> list[Rival]:
        """Draw from the posterior under each choice, and add those that fail to `refused`."""

        def refuse(choice: Choice, reason: InputError) -> None:
            changed = {slot: family.name for slot, family in choice.items() if family}
            refused[named(changed or families_of(self.model))] = str(reason)

        built, fitted = [], []
        for choice in choices:
            try:
                built.append((choice, _under(self.model, choice)))
            except InputError as reason:
                refuse(choice, reason)
        each_models = blocks_of([model for _, model in built], _SEED, kept=self._blocks)
        for (choice, model), blocks in zip(built, each_models, strict=True):
            try:
                posterior = Weighted(model, blocks, _FIRST_POINTS)
                posterior.bound(self.level)
                fitted.append(Rival(choice, posterior))
            except InputError as reason:
                refuse(choice, reason)
        return fitted

    def _could_be_as_low_as(self, posterior: Weighted, close: float) -> float:
        """Return the least that more draws could make of a bound, or infinity if survivors set it and not draws."""
        share = 1 - self.level
        if posterior.bound(self.level) < posterior.drawn.log_odds_quantile(share):
            return np.inf
        return float(posterior.drawn.log_odds_quantile(share - close * posterior.share_errors([share])[0]))

    def _with_the_worst_refined(self, rivals: Sequence[Rival], close: float) -> list[Rival]:
        """Take more draws for each rival whose bound is within so many standard errors of being the worst."""
        most = enough_points(np.clip(_MOST_TERMS / self.model.space.cost, 2 * _FIRST_POINTS, MOST_POINTS))
        found, worst = list(rivals), np.inf
        for i in np.argsort([rival.posterior.bound(self.level) for rival in rivals], kind="stable"):
            choice, posterior = rivals[i]
            if self._could_be_as_low_as(posterior, close) < worst:
                found[i] = Rival(choice, posterior.refined([1 - self.level], _TOLERANCE, most))
            worst = min(worst, found[i].posterior.bound(self.level))
        return found

    @property
    def considered(self) -> dict[str, list[str]]:
        """For each slot, the names of its own family and of the others that are plausible."""
        own = families_of(self.model)
        return {
            role: list(dict.fromkeys(family.name if family else own[role] for family in families))
            for role, families in self._options.items()
        }

    def setter(self, own: float) -> Rival | None:
        """Return the rival with the lowest bound on the log odds of R, if that is below the model's `own`."""
        lower = [rival for rival in self.fitted if rival.posterior.bound(self.level) < own]
        return min(lower, key=lambda rival: rival.posterior.bound(self.level), default=None)

    def sole_objector(self, goal: float) -> tuple[str, Family] | None:
        """Return a role and a family that rests on a belief, if that alone keeps the bound's log odds below a goal."""
        if self.is_search:  # which tries too few choices to tell
            return None
        objecting = [rival.choice for rival in self.fitted if rival.posterior.bound(self.level) < goal]
        for role, family in objecting[0].items() if objecting else ():
            is_alone = all(choice[role] is family for choice in objecting)
            if is_alone and isinstance(family, Family) and family.beliefs and not self.model.plausible_for(role):
                return role, family
        return None

    @cached_property
    def excluded(self) -> list[Rival]:
        """The model with one side's family changed to each usual one that is not plausible."""
        unchanged = dict.fromkeys(self._options)
        choices = [
            unchanged | {role: family}
            for role, each in self.plausible.items()
            for family in self._others(role, each.excluded)
        ]
        return self._fit(choices, refused={})
