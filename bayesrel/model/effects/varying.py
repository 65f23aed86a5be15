"""Conditions that vary in service: each part draws its own value from a known distribution, and keeps it.

Such a condition is stored as the distribution's text. The strength in service is then a `Mixture`, so that the rule for
R takes the condition's normal score as a further axis.
"""

from __future__ import annotations

import copy
import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from bayesrel.errors import InputError
from bayesrel.families import as_distribution, is_built_in
from bayesrel.families.base import Distribution, Family, Values
from bayesrel.families.known import check_speed, from_scipy
from bayesrel.families.mixtures import Mixture
from bayesrel.model.effects.base import Effect
from bayesrel.numerics import Array

# Reading the distribution

_CALL = re.compile(r"\s*[A-Za-z][\w.]*\s*\(.*", re.DOTALL)
_EXAMPLE = "Give one such as 'normal(275, 5)', in the column's own unit."


def is_distribution(given: Any) -> bool:
    """Tell whether what was given for a numeric condition is meant as a distribution."""
    if isinstance(given, str):
        return bool(_CALL.fullmatch(given))
    return isinstance(given, Distribution | Mapping) or from_scipy(given) is not None


def _checked(given: Any) -> Distribution:
    try:
        found = as_distribution(given)
    except InputError as error:
        raise InputError(f"A condition that varies needs a distribution. {error} {_EXAMPLE}") from None
    is_named = is_built_in(found.family) or (found.family.name.startswith("scipy.") and found.parameters)
    if found.is_symbolic or found.shape or not is_named:
        raise InputError(f"A condition that varies needs one built-in distribution, or one of SciPy's. {_EXAMPLE}")
    return found


@lru_cache(maxsize=64)
def distribution_in(text: str) -> Distribution:
    """Read a condition's distribution from its text."""
    found = _checked(text)
    check_speed(found)
    return found


def distribution_text(given: Any) -> str:
    """Write a condition's distribution as the text from which `distribution_in` reads it again, with every digit."""
    if isinstance(given, str):
        return given.strip()
    found = _checked(given)
    return f"{found.family.name}({', '.join(f'{name}={float(value)!r}' for name, value in found.parameters.items())})"


def as_stated(given: Any) -> Any:
    """Return an entry of `at` in a form that a saved fit can hold: a distribution's text, or else the entry itself."""
    return distribution_text(given) if not isinstance(given, str) and is_distribution(given) else given


def drawn_name(column: str) -> str:
    """Name the parameter that holds a part's own value of a condition. The space keeps it apart from a user's names."""
    return f"{column} in service"


# The strength in service

_PROBES = np.linspace(-8, 8, 9)  # the normal scores at which the strength is tested for being monotone


class Varying(Mixture):
    """The distribution that some `effects` give to `base`, averaged over the first of some `conditions`.

    `conditions` lists each one's column, its distribution, and the least value that its covariates can take. Any others
    are averaged over by the distribution that `given` returns. `direction` is -1 if higher values weaken the part.
    """

    def __init__(
        self, base: Family, effects: Sequence[Effect], conditions: Sequence[tuple[str, Distribution, float]]
    ) -> None:
        super().__init__(base)
        self.effects, self.conditions, self.direction = tuple(effects), tuple(conditions), 1
        self.parameters = (*base.parameters, *(own for effect in effects for own in effect.parameters))

    def support(self, p: Values) -> tuple[float, float]:
        return (0.0 if self.positive else -np.inf), np.inf

    def given(self, p: Values, score: Array) -> Distribution:
        (column, distribution, least), *others = self.conditions
        p = {**p, drawn_name(column): np.maximum(distribution.at_score(self.direction * score), least)}
        if others:
            return Varying(self.base, self.effects, others).oriented(p)
        return self._under_effects(self.effects, p)

    def _under_effects(self, effects: Sequence[Effect], p: Values) -> Distribution:
        moved = Distribution(self.base, {own: p[own] for own in self.base.parameters})
        for effect in effects:
            moved = effect.in_service(moved, p)
        return moved

    def _steps(self, p: Values) -> np.ndarray:
        """Return the changes of the median from each of `_PROBES` to the next, with any later conditions at theirs."""
        column, distribution, least = self.conditions[0]
        fixed = [effect for effect in self.effects if not effect.latent]
        values = np.maximum(distribution.at_score(self.direction * _PROBES), least)
        medians = [self._under_effects(fixed, {**p, drawn_name(column): value}).at_score(0.0) for value in values]
        return np.diff(medians, axis=0)

    @np.errstate(all="ignore")
    def oriented(self, p: Values) -> Distribution:
        """Return the distribution, with the direction in which a higher score strengthens the part at one draw."""
        family = copy.copy(self)
        first = {name: np.ravel(value)[0] for name, value in p.items() if np.size(value)}
        if len(first) == len(p) and np.median(self._steps(first)) < 0:
            family.direction = -1
        return Distribution(family, p)

    @np.errstate(all="ignore")
    def is_ordered(self, p: Values) -> bool:
        column = self.conditions[0][0]
        return all(effect.only_shifts_with(column) for effect in self.effects) and not np.any(self._steps(p) < 0)
