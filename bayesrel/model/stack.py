"""Evaluating the posteriors of many data sets in one array operation, for simulation studies."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from bayesrel.model.coordinates import Coordinates
from bayesrel.model.parameters import Parameter
from bayesrel.numerics import Array
from bayesrel.numerics.newton import Peak, highest_peaks
from bayesrel.priors.prior import Prior


def _has_formula(parameter: Parameter) -> bool:
    """Tell whether a prior's density takes arrays for its arguments."""
    prior = parameter.prior
    return isinstance(prior, Prior) and bool(prior.form.logpdf) and not (prior.truncated or prior.reads)


def _form(space: Coordinates) -> Hashable:
    """Return a key that is equal for posteriors that differ only in their numbers."""
    priors = (each.prior.signature if _has_formula(each) else each.prior for each in space.parameters.values())
    return (
        space.signature,
        tuple(space.names),
        tuple(space.constants),
        *priors,
        *(factor.form for factor in space.factors),
    )


class Stack:
    """Posteriors that differ only in their numbers. Arrays of points have the axes (point, posterior, coordinate)."""

    def __init__(self, spaces: Sequence[Coordinates]) -> None:
        self.spaces, self._first = spaces, spaces[0]
        if len(spaces) == 1:
            return
        self._constants = {name: np.array([each.constants[name] for each in spaces]) for name in self._first.constants}
        self._arguments = {
            name: np.transpose([each.parameters[name].prior.values for each in spaces])  # type: ignore[union-attr]
            for name, parameter in self._first.parameters.items()
            if _has_formula(parameter)
        }
        by_place = zip(*(space.factors for space in spaces), strict=True)
        self._factors = [factors[0].stacked(factors) for factors in by_place]

    @classmethod
    def all_of(cls, spaces: Sequence[Coordinates]) -> list[Stack]:
        """Sort posteriors into as few stacks as their forms allow."""
        by_form: dict[Hashable, list[Coordinates]] = {}
        for space in spaces:
            by_form.setdefault(_form(space), []).append(space)
        return [cls(members) for members in by_form.values()]

    @np.errstate(all="ignore")
    def log_posterior(self, points: np.ndarray, index: np.ndarray) -> Array:
        """Return the unnormalised log density of the posteriors that `index` picks."""
        point = list(np.moveaxis(points, -1, 0))
        if len(self.spaces) == 1:
            return self._first.log_posterior(point)
        values, total = self._first.leave(point, {name: each[index] for name, each in self._constants.items()})
        for name, parameter in self._first.parameters.items():
            if name in self._arguments:
                total = total + parameter.prior.form.logpdf(values[name], *self._arguments[name][:, index])  # type: ignore[union-attr, misc]
            else:
                total = total + parameter.log_prior(name, values)
        total = total + sum(factor(values, index) for factor in self._factors)
        return np.where(np.isfinite(total), total, -np.inf)

    def modes(self) -> list[Peak]:
        """Find every posterior's mode in one search."""
        if len(self.spaces) == 1:
            return [self._first.mode()]
        return highest_peaks(self.log_posterior, [space.starts(priors=True) for space in self.spaces])
