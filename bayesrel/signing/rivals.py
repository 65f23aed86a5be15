"""The model under other families, each with the one set of draws that gives its bound and its margin."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesrel.errors import InputError
from bayesrel.families import BUILT_IN
from bayesrel.families.base import Family
from bayesrel.model import StressStrength
from bayesrel.model.alternatives import Plausible, other_copulas, with_families
from bayesrel.model.dependence import COPULA, TAU
from bayesrel.model.lower_tail import LowerTail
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
"""A family or a `LowerTail` for each tested slot, and a copula for any pairs. None keeps all of the model's own."""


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
    tails = {slot: option for slot, option in choice.items() if isinstance(option, LowerTail)}
    families = {slot: option for slot, option in choice.items() if slot != COPULA}
    other = with_families(model, families | {slot: tail.family for slot, tail in tails.items()})
    for tail in tails.values():
        other = tail.applied(other)
    return other.replace(copula=copula.name) if (copula := choice.get(COPULA)) else other


class Rival(NamedTuple):
    """A `choice` of families, with the model's `posterior` under it."""

    choice: Choice
    posterior: Weighted

    @property
    def families(self) -> dict[str, str]:
        """The name of each tested slot's family."""
        return families_of(self.posterior.model)

    @property
    def lower_tails(self) -> dict[str, str]:
        """The same, with what it is fitted to, for the slots that are fitted to their lowest values alone."""
        return {slot: option.name for slot, option in self.choice.items() if isinstance(option, LowerTail)}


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
        self.model, self.level, self._refine = model, level, refine
        self._blocks: dict[Hashable, Block] = {}
        self._tried: dict[Hashable, Rival | None] = {}
        self.plausible = {slot: Plausible.of(model, slot) for slot in dict.fromkeys(s.slot for s in model.tested)}
        self.refused = {
            f"{name} {slot}": why for slot, each in self.plausible.items() for name, why in each.refused.items()
        }
        self._options: dict[str, list[Any]] = {}
        for slot, each in self.plausible.items():
            tail = LowerTail.of(model, slot)
            self._options[slot] = [None, *self._others(slot, each.families), *([tail] if tail else ())]
        self._options |= {COPULA: [None, *other_copulas(model)]} if model.pairs else {}
        self.is_search = bool(model.dependence or self._options.keys() - set(ROLES))
        self.fitted = self._among_the_options()

    def _others(self, slot: str, families: Sequence[Family]) -> list[Family]:
        return [family for family in families if not _restates_own(self.model, slot, family)]

    def _among_the_options(self) -> list[Rival]:
        rivals, close = (self._searched(), _CLOSE_IN_A_SEARCH) if self.is_search else (self._every_choice(), _CLOSE)
        return self._with_the_worst_refined(rivals, close) if self._refine else rivals

    def _every_choice(self) -> list[Rival]:
        choices = (dict(zip(self._options, each, strict=True)) for each in itertools.product(*self._options.values()))
        return self._fit([choice for choice in choices if any(choice.values())], self.refused)

    def _searched(self) -> list[Rival]:
        """Seek the worst choice under each copula in turn, as pairs fit other families under another."""
        start: Choice = {slot: options[0] for slot, options in self._options.items()}
        self._fit([start], self.refused if any(start.values()) else {})  # the model's own is no rival, and may fail
        starts = [{**start, COPULA: each} for each in self._options[COPULA]] if COPULA in start else [start]
        return [rival for each in starts for rival in self._swept(each) if any(rival.choice.values())]

    def _swept(self, worst: Choice) -> list[Rival]:
        """Change one side at a time, so that the rivals are added up and not multiplied.

        Each side's families are tried beside the worst found so far for the others, until no side changes. The stress
        goes first, as its tail decides which of a strength's tails matters.
        """
        slots = sorted(self.plausible, key=lambda slot: slot != "stress")
        found: dict[Hashable, Rival] = {}
        before = None
        while worst != before:
            before = worst
            for slot in slots:
                tried = self._fit([worst, *({**worst, slot: each} for each in self._options[slot])], self.refused)
                found |= {tuple(rival.choice.values()): rival for rival in tried}
                if tried:
                    worst = min(tried, key=lambda rival: rival.posterior.bound(self.level)).choice
        return list(found.values())

    def _fit(self, choices: Sequence[Choice], refused: dict[str, str]) -> list[Rival]:
        """Draw from the posterior under each choice that is new, and add those that fail to `refused`."""

        def refuse(choice: Choice, reason: InputError) -> None:
            changed = {slot: family.name for slot, family in choice.items() if family}
            refused[named(changed or families_of(self.model))] = str(reason)

        by_key, built = {tuple(choice.values()): choice for choice in choices}, {}
        for key in (key for key in by_key if key not in self._tried):
            self._tried[key] = None
            try:
                built[key] = _under(self.model, by_key[key])
            except InputError as reason:
                refuse(by_key[key], reason)
        each_models = blocks_of(list(built.values()), _SEED, kept=self._blocks)
        for (key, model), blocks in zip(built.items(), each_models, strict=True):
            try:
                posterior = Weighted(model, blocks, _FIRST_POINTS)
                posterior.bound(self.level)
                self._tried[key] = Rival(by_key[key], posterior)
            except InputError as reason:
                refuse(by_key[key], reason)
        return [rival for key in by_key if (rival := self._tried[key])]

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
        whole = {slot: [o for o in options if not isinstance(o, LowerTail)] for slot, options in self._options.items()}
        return {
            slot: list(dict.fromkeys(family.name if family else own[slot] for family in families))
            for slot, families in whole.items()
        }

    def setter(self, own: float) -> Rival | None:
        """Return the rival with the lowest bound on the log odds of R, if that is below the model's `own`."""
        lower = [rival for rival in self.fitted if rival.posterior.bound(self.level) < own]
        return min(lower, key=lambda rival: rival.posterior.bound(self.level), default=None)

    def with_one_family_of_load(self) -> Rivals | None:
        """Return the rivals that would be left if a standard prescribed the load's family, unless that is stated.

        The family is the model's own or, in place of one whose tail is left open, a Gumbel that the data allow.
        """
        if len(self._options.get("stress", ())) < 2 or self.model.plausible_for("stress"):
            return None
        family = BUILT_IN["gumbel"] if self.model.stresses[0].family.beliefs else None
        if family not in self._options["stress"]:
            return None
        fewer = copy.copy(self)
        fewer._options, fewer.refused = self._options | {"stress": [family]}, {}
        fewer.fitted = fewer._among_the_options()
        return fewer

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
