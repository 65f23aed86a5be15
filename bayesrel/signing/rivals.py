"""The model under other families, each with the one set of draws that gives its bound and its margin."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesrel.errors import InputError
from bayesrel.families.base import Family
from bayesrel.model import StressStrength
from bayesrel.model.alternatives import Plausible, with_families
from bayesrel.posterior.importance import MOST_POINTS, Weighted, blocks_of, enough_points

_SEED = 0  # so that a rival's bound follows from its data alone
_FIRST_POINTS = 1024
_TOLERANCE = 0.01  # the error of a bound that could be the worst, in posterior standard deviations
_CLOSE = 4.0  # standard errors, within which it could
_MOST_TERMS = 2**19  # points times rows, at which refining stops short of that

type Choice = Mapping[str, Family | None]
"""A family for each tested role. None keeps the role's own, with all that was stated of it."""


def families_of(model: StressStrength) -> dict[str, str]:
    """Name the family of each tested role."""
    return {side.role: side.family.name for side in model.tested}


def named(families: Mapping[str, str]) -> str:
    """Write families with their roles."""
    return " and ".join(f"{family} {role}" for role, family in families.items())


def _restates_own(model: StressStrength, role: str, family: Family) -> bool:
    """Tell whether a family with default priors is just what the model has."""
    sides = [side for side in model.tested if side.role == role]
    as_default = not (model.shared or model.priors or model.restrict or any(side.known for side in sides))
    return as_default and family is sides[0].family


class Rival(NamedTuple):
    """A `choice` of families, with the model's `posterior` under it."""

    choice: Choice
    posterior: Weighted

    @property
    def families(self) -> dict[str, str]:
        """The name of each tested role's family."""
        return families_of(self.posterior.model)


class Rivals:
    """The model under every other choice of plausible families, for bounds at one `level`.

    Attributes
    ----------
    plausible : dict of str to Plausible
    refused : dict of str to str
        For each choice that could not be fitted, why not.
    """

    def __init__(self, model: StressStrength, level: float) -> None:
        self.model, self.level = model, level
        self.plausible = {role: Plausible.of(model, role) for role in families_of(model)}
        self.refused = {
            f"{name} {role}": why for role, each in self.plausible.items() for name, why in each.refused.items()
        }
        self._options = {role: [None, *self._others(role, each.families)] for role, each in self.plausible.items()}
        choices = [dict(zip(self._options, each, strict=True)) for each in itertools.product(*self._options.values())]
        self.fitted = self._with_the_worst_refined(self._fit(choices[1:], self.refused))

    def _others(self, role: str, families: Sequence[Family]) -> list[Family]:
        return [family for family in families if not _restates_own(self.model, role, family)]

    def _fit(self, choices: Sequence[Choice], refused: dict[str, str]) -> list[Rival]:
        """Draw from the posterior under each choice, and add those that fail to `refused`."""

        def refuse(choice: Choice, reason: InputError) -> None:
            refused[named({role: family.name for role, family in choice.items() if family})] = str(reason)

        built, fitted = [], []
        for choice in choices:
            try:
                built.append((choice, with_families(self.model, choice)))
            except InputError as reason:
                refuse(choice, reason)
        for (choice, model), blocks in zip(built, blocks_of([model for _, model in built], _SEED), strict=True):
            try:
                posterior = Weighted(model, blocks, _FIRST_POINTS)
                posterior.bound(self.level)
                fitted.append(Rival(choice, posterior))
            except InputError as reason:
                refuse(choice, reason)
        return fitted

    def _could_be_as_low_as(self, posterior: Weighted) -> float:
        """Return the least that more draws could make of a bound, or infinity if survivors set it and not draws."""
        share = 1 - self.level
        if posterior.bound(self.level) < posterior.drawn.log_odds_quantile(share):
            return np.inf
        return float(posterior.drawn.log_odds_quantile(share - _CLOSE * posterior.share_errors([share])[0]))

    def _with_the_worst_refined(self, rivals: Sequence[Rival]) -> list[Rival]:
        """Take more draws for each rival whose bound could be the worst."""
        most = enough_points(np.clip(_MOST_TERMS / self.model.space.cost, 2 * _FIRST_POINTS, MOST_POINTS))
        found, worst = list(rivals), np.inf
        for i in np.argsort([rival.posterior.bound(self.level) for rival in rivals], kind="stable"):
            choice, posterior = rivals[i]
            if self._could_be_as_low_as(posterior) < worst:
                found[i] = Rival(choice, posterior.refined([1 - self.level], _TOLERANCE, most))
            worst = min(worst, found[i].posterior.bound(self.level))
        return found

    @property
    def considered(self) -> dict[str, list[str]]:
        """For each role, the names of its own family and of the others that are plausible."""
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
        objecting = [rival.choice for rival in self.fitted if rival.posterior.bound(self.level) < goal]
        for role, family in objecting[0].items() if objecting else ():
            is_alone = all(choice[role] is family for choice in objecting)
            if is_alone and family and family.beliefs and role not in self.model.plausible:
                return role, family
        return None

    @cached_property
    def excluded(self) -> list[Rival]:
        """The model with one side's family changed to each usual one that is not plausible."""
        unchanged = dict.fromkeys(self.plausible)
        choices = [
            unchanged | {role: family}
            for role, each in self.plausible.items()
            for family in self._others(role, each.excluded)
        ]
        return self._fit(choices, refused={})
