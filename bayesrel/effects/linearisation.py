"""A linear approximation to a family's location and log spread, as functions of its parameters."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bayesrel.families.base import Family, Values
from bayesrel.families.transformed.shifted import centre_and_spread
from bayesrel.numerics import Array

_STEP = 1e-3  # of a parameter's logarithm, or of its start's reach


class Linearisation(NamedTuple):
    """The location and log spread, as linear in each free parameter or, if that is positive, in its logarithm.

    That is exact for the normal, and nearly so for the other families of location and scale. It only shapes the
    sampler's coordinates, so an error in it costs time and not accuracy. `numbers` may be symbolic.
    """

    family: Family
    free: tuple[str, ...]
    numbers: Mapping[str, Array]

    @classmethod
    @np.errstate(all="ignore")
    def near(cls, family: Family, p: Values, widths: Mapping[str, float]) -> Linearisation:
        """Take differences at `p`. `widths` names the free parameters, with the scale of those that are real."""
        p = {own: p[own] for own in family.parameters}
        numbers = {"spread": float(centre_and_spread(family, p)[1])}
        for own, width in widths.items():
            step = _STEP * (width if own in family.real else 1) * np.array([-1, 1])
            either_side = p[own] + step if own in family.real else p[own] * np.exp(step)
            centre, spread = centre_and_spread(family, {**p, own: either_side})
            numbers[f"origin_{own}"] = p[own] if own in family.real else np.log(p[own])
            numbers[f"moves_{own}"] = np.nan_to_num(np.diff(centre)[0] / np.ptp(step))
            numbers[f"widens_{own}"] = np.nan_to_num(np.diff(np.log(spread))[0] / np.ptp(step))
        return cls(family, tuple(widths), numbers)

    def _change(self, of: str, p: Values) -> Array:
        total: Array = 0.0
        for own in (own for own in self.free if own in p):
            now = p[own] if own in self.family.real else np.log(p[own])
            total = total + self.numbers[f"{of}_{own}"] * (now - self.numbers[f"origin_{own}"])
        return total

    def moved(self, p: Values) -> Array:
        """Return how far the location has moved."""
        return self._change("moves", p)

    def spread(self, p: Values) -> Array:
        """Return the spread. A parameter that `p` lacks is held where it was."""
        return self.numbers["spread"] * np.exp(self._change("widens", p))
