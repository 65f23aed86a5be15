"""A bound on R that survives the wrong family."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesrel.checks.check import Check, warnings_of
from bayesrel.checks.rivals import rival_checks
from bayesrel.errors import InputError
from bayesrel.families.base import Family
from bayesrel.model import StressStrength
from bayesrel.model.alternatives import Plausible, with_families
from bayesrel.posterior import policy
from bayesrel.posterior.counting import counted_bound
from bayesrel.posterior.importance import rough_draws
from bayesrel.posterior.survivors import has_no_failures
from bayesrel.reliability.chances import Chances
from bayesrel.signing.bounds import bound_text, reliability_index
from bayesrel.text import labelled, percent, plain

_CLOSE = 0.4  # a rough bound this many standard deviations from the worst could yet be the worst
_MOST_REFINED = 3  # rivals whose bound is computed in full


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
        The Monte Carlo error of the model's own bound, finer than which no digits are shown.
    assumes : str
    checks : sequence of Check
        Whether every plausible family could be fitted, and converged. If not, the bound may be too high.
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

    def to_dict(self) -> dict[str, Any]:
        """Return what ``bayesrel fit --json`` prints as ``robust_bound``."""
        rest = {name: value for name, value in vars(self).items() if name not in ("reliability", "checks")}
        index = reliability_index(self.reliability, self.failure_probability)
        return plain({"R": self.reliability, **rest, "reliability_index": index})

    @property
    def text(self) -> str:
        """The bound in words."""
        error = max(self.error, 0.02 * min(self.reliability, self.failure_probability))
        return bound_text(self.reliability, self.failure_probability, error)

    def lines(self) -> list[tuple[str, str]]:
        """Return the bound and what it assumes, as labels and text."""
        return [
            (f"{percent(self.level)} robust bound", f"{self.text} (set by {_named(self.families)})"),
            ("It still assumes", self.assumes),
        ]

    def __repr__(self) -> str:
        return labelled([*self.lines(), *(("Warning", note) for note in warnings_of(self.checks))])


def _choices(model: StressStrength, role: str, plausible: Plausible) -> list[Family | None]:
    """Return None for a role's own family, and each other account of its data that is plausible."""
    sides = [side for side in model.tested if side.role == role]
    as_default = not (model.shared or model.priors or model.restrict or any(side.known for side in sides))
    return [None, *(family for family in plausible.families if not (as_default and family is sides[0].family))]


def _named(families: Mapping[str, str]) -> str:
    return " and ".join(f"{family} {role}" for role, family in families.items())


class Rivals(NamedTuple):
    """The model under every other choice of plausible families, and for each role the names of those.

    `refused` says, for each that could not be built, why not.
    """

    models: list[StressStrength]
    considered: dict[str, list[str]]
    refused: dict[str, str]

    @classmethod
    def of(cls, model: StressStrength) -> Rivals:
        """Find them."""
        own = _families(model)
        plausible = {role: Plausible.of(model, role) for role in own}
        refused = {f"{name} {role}": why for role in own for name, why in plausible[role].refused.items()}
        options = {role: _choices(model, role, plausible[role]) for role in own}
        models = []
        for families in list(itertools.product(*options.values()))[1:]:
            choice = dict(zip(options, families, strict=True))
            try:
                models.append(with_families(model, choice))
            except InputError as reason:
                refused[_named({role: family.name for role, family in choice.items() if family})] = str(reason)
        considered = {
            role: list(dict.fromkeys(family.name if family else own[role] for family in families))
            for role, families in options.items()
        }
        return cls(models, considered, refused)


class RoughBounds:
    """Models' bounds on the log odds of R from a few draws, which show the models that deserve a closer look.

    A side's draws are made once for each family, as nothing ties it to the other.
    """

    def __init__(self, models: Sequence[StressStrength], level: float) -> None:
        self.models, self.level, self._found = models, level, dict[float, np.ndarray]()
        by_side: dict[Any, dict[str, np.ndarray]] = {}
        self.draws: list[dict[str, np.ndarray]] = [{} for _ in models]
        for model, values in zip(models, self.draws, strict=True):
            for side in (side for side in model.tested if side.free):
                priors = (model.parameters[name].prior for name in side.free.values())
                key = side.name, side.family, tuple(side.known), *priors
                if key not in by_side:
                    rough = rough_draws(model, [side])
                    order = np.random.default_rng(len(by_side)).integers(len(rough[next(iter(rough))]), size=256)
                    by_side[key] = {name: column[order] for name, column in rough.items()}
                values |= by_side[key]

    @np.errstate(all="ignore")
    def near(self, bound: float, factor: float = 1.0) -> list[int]:
        """Number, worst first, the few models whose bound may lie below this one when the load is times `factor`."""
        if factor not in self._found:
            chances = (model.loaded(factor).chances(v) for model, v in zip(self.models, self.draws, strict=True))
            found = [np.quantile(np.nan_to_num(each.log_odds()), [1 - self.level, 0.05, 0.5]) for each in chances]
            self._found[factor] = np.reshape(found, (-1, 3)).T
        rough, low, middle = self._found[factor]
        close = rough - _CLOSE * (middle - low) / 1.64 < bound
        return [int(i) for i in np.argsort(rough)[:_MOST_REFINED] if close[i] or has_no_failures(self.models[i])]


def robust_bound(model: StressStrength, own: float, level: float, rivals: Rivals | None = None) -> RobustBound:
    """Return the robust bound, given the model's `own` bound on the log odds of R."""
    others, considered, refused = rivals or Rivals.of(model)
    worst, setter, rough = own, model, RoughBounds(others, level)
    refused, unconverged = dict(refused), []
    for i in rough.near(own):
        if i not in rough.near(worst):
            continue
        try:
            bound, converged = policy.bound_of(others[i], level)
        except InputError as reason:
            refused[_named(_families(others[i]))] = str(reason)
            continue
        if not converged:
            unconverged.append(_named(_families(others[i])))
        if bound < worst:
            worst, setter = bound, others[i]
    counted = counted_bound(model, level)
    chances = Chances.from_log_odds(worst).inside()
    return RobustBound(
        reliability=float(chances.reliability),
        failure_probability=float(chances.failure),
        level=level,
        families=_families(setter),
        considered=considered,
        without_family=None if counted is None else float(counted.reliability),
        assumes=_assumption(model),
        checks=rival_checks(refused, unconverged),
    )


def _families(model: StressStrength) -> dict[str, str]:
    return {side.role: side.family.name for side in model.tested}


def _assumption(model: StressStrength) -> str:
    """Say what the bound takes for granted of the tails, which beyond the data nothing can check."""
    stated = [f"the {role} is {' or '.join(names)}" for role, names in model.plausible_names.items()]
    tails = [f"{' and '.join(stated)}, as you stated"] if stated else []
    if len(stated) < len(_families(model)):
        tails.append("the true tails beyond the data are no heavier than those of the families tried")
    return f"{'; '.join(tails)}, and the tests represent what is in service"
