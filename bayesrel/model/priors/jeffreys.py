"""Jeffreys' prior for each parameter, with the others held fixed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesrel.errors import InputError
from bayesrel.model.sides import Side
from bayesrel.priors.prior import Prior

_LEVELS = np.array([-2.0, -0.5, 1.0])  # log cumulative hazards; any few will do
_STEP, _MOVE = 1e-4, 0.4  # in a logarithm, or in a tenth of a start's reach: for a score, and to a second value


@dataclass(frozen=True, repr=False)
class Jeffreys:
    """The entry of `priors` that asks for the independence Jeffreys prior."""

    reads = ()
    was_default = False
    meaning = "independence Jeffreys: each parameter's own, for an uncensored unit and with the others held fixed"

    def text(self) -> str:
        """Write it as the user would."""
        return "jeffreys"

    __repr__ = text


JEFFREYS = Jeffreys()


def asks_for_jeffreys(entry: object) -> bool:
    """Tell whether an entry of `priors` is the word ``jeffreys``."""
    return isinstance(entry, Jeffreys | str) and str(entry).strip().lower() == "jeffreys"


@np.errstate(all="ignore")
def _has_constant_information(side: Side, own: str) -> bool:
    """Tell whether the Fisher information of a parameter, or of its logarithm if it is positive, is constant."""
    family, p = side.family, side.parameters(side.start)
    unit = side.guesses[side.free[own]].start.reach / 10

    def moved(by: float) -> dict[str, float]:
        return p | {own: p[own] + by * unit if own in family.real else p[own] * np.exp(by)}

    def scores(at: float) -> np.ndarray:
        x = family.quantile(_LEVELS, moved(at))
        return (family.logpdf(x, moved(at + _STEP)) - family.logpdf(x, moved(at - _STEP))) / (2 * _STEP)

    here, there = scores(0.0), scores(_MOVE)
    return bool(np.abs(here - there).max() < 1e-5 * np.abs(here).max())


def jeffreys_prior(side: Side, own: str) -> Prior:
    """Return the prior for one of a family's free parameters, or say that it has no formula."""
    family = side.family
    if own in family.jeffreys:
        return family.jeffreys[own]
    if own in family.ends or not _has_constant_information(side, own):
        raise InputError(
            f"Jeffreys' prior for the {own} of {family.name} has no formula here: it has one for a location, a scale "
            f"or a power. Give {own} a prior of its own beside {{'all': 'jeffreys'}}, or make it known."
        )
    return Prior("Flat", ()) if own in family.real else Prior("Gamma", (0.0, 0.0))
