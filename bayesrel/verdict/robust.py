"""The robust bound: the lowest bound on R among the model's own family and its rivals.

A rival is the model refitted under other plausible families, by importance sampling. Its one set of draws gives both
its bound and its margin.
"""

from __future__ import annotations

import copy
import itertools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesrel.errors import InputError
from bayesrel.families import BUILT_IN
from bayesrel.families.base import Family
from bayesrel.inference.distribution_free import counted_bound, has_no_failures
from bayesrel.inference.engines import Block
from bayesrel.inference.importance import MOST_POINTS, Weighted, blocks_of, next_power_of_two
from bayesrel.model import StressStrength
from bayesrel.model.alternatives import Plausible, other_copulas, plausible_for, with_families
from bayesrel.model.dependence import COPULA, TAU
from bayesrel.model.description import plausible_names
from bayesrel.model.sides import ROLES
from bayesrel.reliability.chances import Chances
from bayesrel.text import Lines, chance, in_a_list, labelled, percent, plain
from bayesrel.verdict.checks.check import Check, Doubts, warnings_of
from bayesrel.verdict.checks.sampling import rival_checks
from bayesrel.verdict.lower_tail import LowerTail

# Rivals

_SEED = 0  # so that a rival's bound follows from its data alone
_FIRST_POINTS, _SECOND_POINTS = 1024, 4096
_TOLERANCE = 0.01  # the error of a bound that could be the worst, in posterior standard deviations
_CLOSE = 4.0  # standard errors: a bound this near to the worst gets more draws
_CLOSE_IN_A_SEARCH = 0.5  # the same in a search, where many rivals differ in a slot that hardly matters, and nearly tie
_MOST_TERMS = 2**19  # points times rows: refining stops here, even short of the tolerance

type Choice = Mapping[str, Any]
"""A family or a `LowerTail` for each tested slot, and a copula for any pairs. None keeps the model's own."""


def families_of(model: StressStrength) -> dict[str, str]:
    """Name the family of each tested slot, and any copula that was fitted."""
    fitted = {COPULA: str(model.copula)} if model.pairs else {}
    return {side.slot: side.family.name for side in model.structure.tested} | fitted


def named(families: Mapping[str, str]) -> str:
    """Write a family for each slot, as in ``weibull strength and gumbel stress``."""
    return in_a_list(f"{family} {slot}" for slot, family in families.items())


def _is_own_model(model: StressStrength, slot: str, family: Family) -> bool:
    """Tell whether a family with default priors in this slot would merely repeat the model."""
    sides = [side for side in model.structure.tested if side.slot == slot]
    has_priors = any(name != TAU for name in model.priors)
    as_default = not (model.shared or has_priors or model.restrict or any(side.known for side in sides))
    return as_default and family is sides[0].family


def _model_under(model: StressStrength, choice: Choice) -> StressStrength:
    """Return the model under a choice of families, lower tails and copula."""
    tails = {slot: option for slot, option in choice.items() if isinstance(option, LowerTail)}
    families = {slot: option for slot, option in choice.items() if slot != COPULA}
    other = with_families(model, families | {slot: tail.family for slot, tail in tails.items()})
    for tail in tails.values():
        other = tail.applied(other)
    copula = choice.get(COPULA)
    return other.replace(copula=copula.name) if copula else other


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
        """A description of each fit to the lowest values alone, by slot."""
        return {slot: option.name for slot, option in self.choice.items() if isinstance(option, LowerTail)}


class Rivals:
    """The model under other choices of plausible families, for bounds at one `level`.

    If the only slots are the strength and the stress, every combination of families is fitted. With slots for parts or
    failure modes, or with a copula, the worst combination is found by a search. With `refine` false, no rival gets more
    than its first draws, which is enough for a simulation that only counts verdicts.

    Attributes
    ----------
    fitted : list of Rival
    plausible : dict of str to Plausible
        For each slot, the families that the data allow and those that they rule out.
    refused : dict of str to str
        For each choice that could not be fitted, why not.
    is_search : bool
        Whether only some of the choices were tried.
    """

    def __init__(self, model: StressStrength, level: float, refine: bool = True) -> None:
        self.model, self.level, self._refine = model, level, refine
        self._blocks: dict[Hashable, Block] = {}
        self._tried: dict[Hashable, Rival | None] = {}
        self.plausible = {
            slot: Plausible.of(model, slot) for slot in dict.fromkeys(s.slot for s in model.structure.tested)
        }
        self.refused = {
            f"{name} {slot}": why for slot, each in self.plausible.items() for name, why in each.refused.items()
        }
        self._options: dict[str, list[Any]] = {}
        for slot, each in self.plausible.items():
            self._options[slot] = [None, *self._other_families(slot, each.families)]
            if tail := LowerTail.of(model, slot):
                self._options[slot].append(tail)
        if model.pairs:
            self._options[COPULA] = [None, *other_copulas(model)]
        self.is_search = bool(model.structure.dependence or self._options.keys() - set(ROLES))
        self.fitted = self._fit_options()

    def _other_families(self, slot: str, families: Sequence[Family]) -> list[Family]:
        """Leave out any family that would merely repeat the model."""
        return [family for family in families if not _is_own_model(self.model, slot, family)]

    def _fit_options(self) -> list[Rival]:
        """Fit the choices among the current options, and refine those that could set the robust bound."""
        rivals = self._search() if self.is_search else self._every_choice()
        close = _CLOSE_IN_A_SEARCH if self.is_search else _CLOSE
        return self._refine_worst(rivals, close) if self._refine else rivals

    def _every_choice(self) -> list[Rival]:
        """Fit every combination of the options, except the model's own."""
        choices = (dict(zip(self._options, each, strict=True)) for each in itertools.product(*self._options.values()))
        return self._fit([choice for choice in choices if any(choice.values())], self.refused)

    def _search(self) -> list[Rival]:
        """Search for the worst choice under each copula in turn, as the copula changes how the families fit pairs."""
        start: Choice = {slot: options[0] for slot, options in self._options.items()}
        self._fit([start], self.refused if any(start.values()) else {})  # the model's own is no rival, and may fail
        starts = [{**start, COPULA: each} for each in self._options[COPULA]] if COPULA in start else [start]
        return [rival for each in starts for rival in self._coordinate_descent(each) if any(rival.choice.values())]

    def _coordinate_descent(self, worst: Choice) -> list[Rival]:
        """Search for the worst choice by changing one slot at a time, and return every rival that was fitted.

        The cost is then the sum of the slots' options, and not their product. Each slot's families are tried with the
        worst found so far for the others, until nothing changes. The stress goes first, as its tail decides which of a
        strength's tails matters.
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
        """Return the rivals for some choices, drawing each posterior only once. Add any that fail to `refused`."""

        def refuse(choice: Choice, reason: InputError) -> None:
            changed = {slot: family.name for slot, family in choice.items() if family}
            refused[named(changed or families_of(self.model))] = str(reason)

        by_key = {tuple(choice.values()): choice for choice in choices}
        built = {}
        for key in (key for key in by_key if key not in self._tried):
            self._tried[key] = None
            try:
                built[key] = _model_under(self.model, by_key[key])
            except InputError as reason:
                refuse(by_key[key], reason)
        each_models = blocks_of(list(built.values()), _SEED, kept=self._blocks)
        for (key, model), blocks in zip(built.items(), each_models, strict=True):
            try:
                posterior = Weighted(model, blocks, _FIRST_POINTS)
                posterior.bound(self.level)  # raises if R cannot be computed
                self._tried[key] = Rival(by_key[key], posterior)
            except InputError as reason:
                refuse(by_key[key], reason)
        return [rival for key in by_key if (rival := self._tried[key])]

    def _bound_less_error(self, posterior: Weighted, close: float) -> float:
        """Return a posterior's bound, lowered by `close` Monte Carlo standard errors.

        If the zero-failure cap sets the bound, more draws cannot lower it, so infinity is returned.
        """
        share = 1 - self.level
        if posterior.bound(self.level) < posterior.drawn.linked_quantile(share):
            return np.inf
        return float(posterior.drawn.linked_quantile(share - close * posterior.share_errors([share])[0]))

    def _refine_worst(self, rivals: Sequence[Rival], close: float) -> list[Rival]:
        """Take more draws for each rival whose bound is within `close` standard errors of the lowest."""
        most = next_power_of_two(np.clip(_MOST_TERMS / self.model.density.space.cost, 2 * _FIRST_POINTS, MOST_POINTS))
        found, worst = list(rivals), np.inf
        for i in np.argsort([rival.posterior.bound(self.level) for rival in rivals], kind="stable"):
            choice, posterior = rivals[i]
            if worst < np.inf and self._bound_less_error(posterior, close) < worst:  # a few more may rule it out
                posterior = posterior.refined([1 - self.level], _TOLERANCE, min(most, _SECOND_POINTS))
            if self._bound_less_error(posterior, close) < worst:
                posterior = posterior.refined([1 - self.level], _TOLERANCE, most)
            found[i] = Rival(choice, posterior)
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

    def lowest_rival(self, own: float) -> Rival | None:
        """Return the rival with the lowest bound on the log odds of R, if that is below the model's `own`."""
        lower = [rival for rival in self.fitted if rival.posterior.bound(self.level) < own]
        return min(lower, key=lambda rival: rival.posterior.bound(self.level), default=None)

    def with_one_family_of_load(self) -> Rivals | None:
        """Return the rivals that would be left if a standard prescribed the load's family.

        That family is the model's own or, if the model's own has a free tail index (as the GEV has), the Gumbel. Return
        None if the user has already named the load's families, if there is only one, or if the data rule that Gumbel
        out.
        """
        if len(self._options.get("stress", ())) < 2 or plausible_for(self.model, "stress"):
            return None
        family = BUILT_IN["gumbel"] if self.model.structure.stresses[0].family.beliefs else None
        if family not in self._options["stress"]:
            return None
        fewer = copy.copy(self)
        fewer._options, fewer.refused = self._options | {"stress": [family]}, {}
        fewer.fitted = fewer._fit_options()
        return fewer

    @cached_property
    def excluded(self) -> list[Rival]:
        """The rivals that the data rule out, each with one side's family changed. The report shows them."""
        unchanged = dict.fromkeys(self._options)
        choices = [
            unchanged | {slot: family}
            for slot, each in self.plausible.items()
            for family in self._other_families(slot, each.excluded)
        ]
        return self._fit(choices, refused={})


# The robust bound, and its wording

_NEGLIGIBLE_R = 1e-9  # a lower bound on R below this is reported as no bound


def reliability_index(reliability: float, failure: float) -> float:
    """Return the reliability index, -Φ⁻¹(failure probability), from whichever of the two is the smaller."""
    return float(-special.ndtri(failure) if failure < 0.5 else special.ndtri(reliability))


def bound_text(reliability: float, failure: float, error: float = 0) -> str:
    """Write a lower bound on R and the upper bound on the failure probability, each rounded to the safe side."""
    if reliability < _NEGLIGIBLE_R:
        return "none: R may be as low as 0"
    at_least, at_most = chance(reliability, failure, "down", error), chance(failure, reliability, "up", error)
    index = reliability_index(reliability, max(failure, 1e-300)) * 100 // 1 / 100  # rounded down
    return f"R > {at_least}; failure probability < {at_most}; reliability index > {index:.2f}"


def own_bound(result: Mapping[str, Any]) -> Lines:
    """Return the line for the bound under the model's own family, given the `result` of `Fit.to_dict`."""
    error = result["R"]["lower_bound_mcse"]
    bound = bound_text(result["R"]["lower_bound"], result["failure_probability"]["upper_bound"], error)
    remark = "if the family is right" + (f"; Monte Carlo error {error:.1g}" if error else "")
    return [(f"{percent(result['ci_prob'])} lower bound", f"{bound} ({remark})")]


BOUND_PRECISION = 0.02
"""The relative precision to which a robust bound is printed, in the smaller of R and the failure probability."""


@dataclass(frozen=True, repr=False)
class RobustBound:
    """The worst one-sided bound among the families that the data cannot rule out, and the model's own.

    Attributes
    ----------
    reliability, failure_probability : float
        R exceeds the first, and the failure probability is below the second.
    level : float
    families : mapping of str to str
        For each tested side, the family that sets the bound.
    considered : mapping of str to sequence of str
        For each tested side, the families that were not ruled out.
    without_family : float or None
        The bound on R from counting alone, if one side is a fixed value that units were seen to withstand.
    error : float
        The Monte Carlo error of the model's own bound. Digits finer than it are not shown.
    assumes : str
        What the bound assumes of the tails beyond the data.
    checks : sequence of Check
        Whether every plausible family could be fitted, and converged. If not, the bound may be too high.
    lower_tails : mapping of str to str
        For each strength that sets the bound by a fit to its lowest values alone, that fit in words.
    counted : str
        For the exact binomial bound of a demonstration test, which stands in for the robust one, what was counted.
    """

    reliability: float
    failure_probability: float
    level: float
    families: Mapping[str, str]
    considered: Mapping[str, Sequence[str]]
    without_family: float | None
    error: float = 0.0
    assumes: str = ""
    checks: Sequence[Check] = ()
    lower_tails: Mapping[str, str] = field(default_factory=dict)
    counted: str = ""

    def to_dict(self) -> dict[str, Any]:
        """Return what ``bayesrel fit --json`` prints as ``robust_bound``."""
        rest = {name: value for name, value in vars(self).items() if name not in ("reliability", "checks")}
        index = reliability_index(self.reliability, self.failure_probability)
        return plain({"R": self.reliability, **rest, "reliability_index": index})

    @property
    def log_odds(self) -> float:
        """The bound on log(R / (1 - R))."""
        return float(Chances(self.reliability, self.failure_probability).log_odds())

    @property
    def text(self) -> str:
        """The bound in words."""
        if self.counted:
            return bound_text(self.reliability, self.failure_probability)
        error = max(self.error, BOUND_PRECISION * min(self.reliability, self.failure_probability))
        return bound_text(self.reliability, self.failure_probability, error)

    @property
    def name(self) -> str:
        """The kind of bound."""
        return "binomial bound" if self.counted else "robust bound"

    @property
    def set_by(self) -> str:
        """A phrase that names the families that set the bound."""
        if self.counted:
            return f"from {self.counted}"
        why = ", as the lowest values lie unusually far apart" if self.lower_tails else ""
        return f"set by {named({**self.families, **self.lower_tails})}{why}"

    @property
    def still_assumes(self) -> tuple[str, str]:
        """The line on what the bound assumes."""
        return "It still assumes", self.assumes

    def to_sign(self, doubts: Doubts) -> tuple[str, str]:
        """Return the bound under a label that says whether it may be signed."""
        label = "Bound, not to sign" if doubts.standing else "Bound to sign"
        return label, f"{self.text} ({percent(self.level)} {self.name}, {self.set_by})"

    @property
    def line(self) -> tuple[str, str]:
        """The bound and the families that set it, with their label."""
        return f"{percent(self.level)} robust bound", f"{self.text} ({self.set_by})"

    def __repr__(self) -> str:
        return labelled([self.line, self.still_assumes, *(("Warning", note) for note in warnings_of(self.checks))])


def robust_bound(rivals: Rivals, own: float) -> RobustBound:
    """Return the robust bound, given the model's `own` bound on the log odds of R."""
    model, level, lowest_rival = rivals.model, rivals.level, rivals.lowest_rival(own)
    worst = lowest_rival.posterior.bound(level) if lowest_rival else own
    unconverged = [named(rival.families) for rival in rivals.fitted if not rival.posterior.converged]
    counted = counted_bound(model, level)
    chances = Chances.from_log_odds(worst).inside()
    return RobustBound(
        reliability=float(chances.reliability),
        failure_probability=float(chances.failure),
        level=level,
        families=lowest_rival.families if lowest_rival else families_of(model),
        considered=rivals.considered,
        without_family=None if counted is None else float(counted.reliability),
        assumes=_tail_assumption(model),
        checks=rival_checks(rivals.refused, [] if has_no_failures(model) else unconverged),
        lower_tails=lowest_rival.lower_tails if lowest_rival else {},
    )


def _tail_assumption(model: StressStrength) -> str:
    """Write what the bound assumes of the tails beyond the data, which nothing can check."""
    stated = [f"the {role} is {' or '.join(names)}" for role, names in plausible_names(model).items()]
    tails = [f"{' and '.join(stated)}, as you stated"] if stated else []
    if not all(plausible_for(model, side.slot) for side in model.structure.tested):
        tails.append("the true tails beyond the data are no heavier than those of the families tried")
    return f"{'; '.join(tails)}, and the tests represent what is in service"
