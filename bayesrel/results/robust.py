"""A bound on R that survives the wrong family."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrel.errors import NotApplicableError
from bayesrel.families.base import Family
from bayesrel.methods import exact
from bayesrel.methods.nuts import sampling
from bayesrel.methods.request import Request
from bayesrel.model import StressStrength
from bayesrel.model.alternatives import CANDIDATES, alone_under_each, with_families
from bayesrel.model.distribution_free import counted_bound, limited
from bayesrel.model.importance import rough_draws
from bayesrel.reliability.interference import Chances
from bayesrel.results.answer import bound_text
from bayesrel.text import percent, plain

_RULED_OUT = np.log(50)  # a family whose likelihood is this far below the best one's
_CLOSE = 0.4  # a rough bound this many standard deviations from the worst could yet be the worst
_MOST_REFINED = 3
ASSUMES = "the true tails are no heavier than those of the families tried, and the tests represent what is in service"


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
    """

    reliability: float
    failure_probability: float
    level: float
    families: Mapping[str, str]
    considered: Mapping[str, Sequence[str]]
    without_family: float | None

    def to_dict(self) -> dict[str, Any]:
        """Return what ``bayesrel fit --json`` prints as ``robust_bound``."""
        rest = {name: value for name, value in vars(self).items() if name != "reliability"}
        return plain({"R": self.reliability, **rest, "assumes": ASSUMES})

    def lines(self) -> list[tuple[str, str]]:
        """Return the bound in words, as labels and text."""
        set_by = " and ".join(f"{family} {role}" for role, family in self.families.items())
        bound = bound_text(
            self.reliability, self.failure_probability, 0.02 * min(self.reliability, self.failure_probability)
        )
        return [
            (f"{percent(self.level)} robust bound", f"{bound} (set by {set_by})"),
            ("It still assumes", ASSUMES),
        ]

    def __repr__(self) -> str:
        return "\n".join(f"{label:20} {text}" for label, text in self.lines())


def _plausible(model: StressStrength, role: str) -> list[Family | None]:
    """Return None for a role's own family, and each other that its data cannot rule out."""
    sides = [side for side in model.tested if side.role == role]
    heights: dict[Family, list[float]] = {family: [] for family in CANDIDATES}
    for alone in (alone for side in sides for alone in alone_under_each(side)):
        heights[alone.tested[0].family].append(float(alone.log_likelihood(alone.mode())))
    totals = {
        family: sum(each) for family, each in heights.items() if len(each) == len(sides) and np.isfinite(each).all()
    }
    kept = [family for family, total in totals.items() if total > max(totals.values()) - _RULED_OUT]
    as_default = not model.shared and not any(side.known for side in sides) and not model.priors
    return [None, *(family for family in kept if not (as_default and family is sides[0].family))]


@np.errstate(all="ignore")
def _rough_bounds(models: Sequence[StressStrength], level: float) -> tuple[np.ndarray, np.ndarray]:
    """Return each model's bound on the log odds of R, and their standard deviation, from a few draws.

    A side's draws are made once for each family, as nothing ties it to the other.
    """
    draws: dict[Any, dict[str, np.ndarray]] = {}
    found = []
    for model in models:
        values: dict[str, np.ndarray] = {}
        for side in (side for side in model.tested if side.free):
            key = side.name, side.family, tuple(side.known), *(model.parameters[n].prior for n in side.free.values())
            if key not in draws:
                rough = rough_draws(model, [side])
                order = np.random.default_rng(len(draws)).integers(len(rough[next(iter(rough))]), size=256)
                draws[key] = {name: column[order] for name, column in rough.items()}
            values |= draws[key]
        log_odds = np.nan_to_num(model.chances(values).log_odds())
        found.append([np.quantile(log_odds, 1 - level), np.ptp(np.quantile(log_odds, [0.05, 0.5])) / 1.64])
    return np.transpose(found)[0], np.transpose(found)[1]


def _bound(model: StressStrength, level: float) -> float:
    """Return the bound on the log odds of R: by quadrature, so that it owes nothing to a seed, where that can be."""
    try:
        law = exact.estimate(model, Request("exact", max(2 * level - 1, 0.5))).posterior
    except NotApplicableError:
        law = sampling.estimate(model, Request("nuts", draws=4000)).posterior
    return float(limited(model, law).log_odds_quantile(1 - level))


def robust_bound(model: StressStrength, own: float, level: float) -> RobustBound:
    """Return the robust bound, given the model's `own` bound on the log odds of R."""
    options = {role: _plausible(model, role) for role in dict.fromkeys(side.role for side in model.tested)}
    choices = [dict(zip(options, families, strict=True)) for families in itertools.product(*options.values())]
    others = [with_families(model, choice) for choice in choices[1:]]
    bounds = [(own, model)]
    if others:
        rough, spread = _rough_bounds(others, level)
        # With no failures a draw says little, and the limit that the survivors set decides.
        unfailed = any(not side.rows.failures for side in model.strengths if side.sample)
        for i in np.argsort(rough)[:_MOST_REFINED]:
            if unfailed or rough[i] - _CLOSE * spread[i] < min(bound for bound, _ in bounds):
                bounds.append((_bound(others[i], level), others[i]))
    worst, setter = min(bounds, key=lambda entry: entry[0])
    names = {side.role: side.family.name for side in model.tested}
    counted = counted_bound(model, level)
    chances = Chances.from_log_odds(worst).inside()
    return RobustBound(
        reliability=float(chances.reliability),
        failure_probability=float(chances.failure),
        level=level,
        families={side.role: side.family.name for side in setter.tested},
        considered={
            role: list(dict.fromkeys(family.name if family else names[role] for family in families))
            for role, families in options.items()
        },
        without_family=None if counted is None else float(counted.reliability),
    )
