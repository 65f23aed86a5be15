"""Proposals for importance sampling: Student's t, matched to the posterior's mode and then to its moments.

`proposals_for` finds them for many posteriors at once. `rough_draws` resamples one into the draws that the checks read.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrel.inference.grid import share_of_other_peaks
from bayesrel.model.coordinates import Coordinates
from bayesrel.model.parameters import Parameter
from bayesrel.model.stress_strength import StressStrength
from bayesrel.numerics import Array
from bayesrel.numerics.newton import Peak, highest_peaks
from bayesrel.numerics.sobol import SobolPoints
from bayesrel.priors.prior import Prior

# Many posteriors in one array operation


def _has_stackable_prior(parameter: Parameter) -> bool:
    """Tell whether a parameter's prior has a log density that is vectorised over the prior's own arguments."""
    prior = parameter.prior
    return isinstance(prior, Prior) and bool(prior.form.logpdf) and not (prior.truncated or prior.reads)


def _form(space: Coordinates) -> Hashable:
    """Return a key that is equal for posteriors that differ only in their numbers."""
    priors = (each.prior.signature if _has_stackable_prior(each) else each.prior for each in space.parameters.values())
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
            if _has_stackable_prior(parameter)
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
        values, total = self._first.inverse(point, {name: each[index] for name, each in self._constants.items()})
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


# Rough posterior draws

_FREEDOM = 5  # the degrees of freedom of their Student's t proposal
_MOST_TERMS = 2**19  # a limit on proposed points times rows
_MOST_ROUNDS = 4  # of adapting the proposal


def matched(points: np.ndarray, weights: np.ndarray, root: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the weighted mean of points (..., point, axis), and a square root of their covariance.

    A little of the earlier `root` is mixed in, in case the effective sample size is tiny.
    """
    centre = (weights[..., None, :] @ points)[..., 0, :]
    deviations = np.sqrt(weights)[..., None] * (points - centre[..., None, :])
    return centre, np.linalg.qr(np.concatenate([deviations, 0.3 * root.mT], axis=-2), mode="r").mT


@np.errstate(all="ignore")
def rough_draws(model: StressStrength) -> dict[str, np.ndarray]:
    """Return up to 512 posterior draws of the parameters, by adaptive importance resampling.

    The proposal starts at the mode. The seed is fixed, so that the checks are the same for every method.
    """
    space = model.density.space
    mode = space.mode()
    centre, root = mode.point[0], mode.cholesky()[0]
    count = int(np.clip(_MOST_TERMS // space.cost, 64, 2048)) // 4 * 4
    rng = np.random.default_rng(0)
    z = rng.normal(size=(count // 2, centre.size)) / np.sqrt(rng.chisquare(_FREEDOM, (count // 2, 1)) / _FREEDOM)
    z = np.concatenate([z, -z])
    log_proposal = -(_FREEDOM + centre.size) / 2 * np.log1p((z**2).sum(axis=1) / _FREEDOM)
    for _ in range(_MOST_ROUNDS):
        points = centre + z @ root.T
        log_ratio = space.log_posterior(list(points.T)) - log_proposal
        if not np.isfinite(log_ratio.max()):
            return space.values(mode.point[:1])
        weights = special.softmax(log_ratio)
        if count * (weights @ weights) < 2.5:  # the effective sample size is over 40% of the draws
            break
        centre, root = matched(points, weights, root)
    levels = (np.arange(count // 4) + 0.5) / (count // 4)
    return space.values(points[np.searchsorted(np.cumsum(weights), levels)])


# Proposals for quasi-Monte Carlo importance sampling

PILOT = 256
"""The number of points whose moments place a first proposal."""
_WIDER = 1.1  # a factor on the proposal's width, which puts more points in the tails, where the bounds lie


class Proposal(NamedTuple):
    """A proposal's `centre` and covariance `root` in a `space`, with the relative mass of any modes `elsewhere`."""

    space: Coordinates
    centre: np.ndarray
    root: np.ndarray
    elsewhere: float

    def weighted(self, points: SobolPoints) -> tuple[np.ndarray, np.ndarray]:
        """Turn quasi-random points into draws (coordinate, point), and return their log importance weights too."""
        drawn = self.centre[:, None] + _WIDER * self.root @ points.scores
        return drawn, self.space.log_posterior(list(drawn)) - points.log_density.sum(axis=0)

    def adapted(self, drawn: np.ndarray, weights: np.ndarray) -> Proposal:
        """Return the proposal matched to the weighted mean and covariance of its draws."""
        centre, root = matched(drawn.T, weights, self.root)
        return self._replace(centre=centre, root=root)


@np.errstate(all="ignore")
def proposals_for(spaces: Sequence[Coordinates], pilot: SobolPoints) -> list[Proposal]:
    """Find each posterior's mode, and move from there to the moments of a pilot, for many posteriors at once."""
    found = {}
    for stack in Stack.all_of(spaces):
        peaks = stack.modes()
        modes = Peak.firsts(peaks)
        roots = modes.cholesky()
        drawn = modes.point[:, None] + (roots @ pilot.scores).mT
        log_densities = stack.log_posterior(drawn.swapaxes(0, 1), np.arange(len(peaks))).T
        weights = special.softmax(log_densities - pilot.log_density.sum(axis=0), axis=-1)
        weights = np.where(np.isfinite(weights), weights, 1 / PILOT)  # the data were impossible at every point
        for space, own, centre, root in zip(stack.spaces, peaks, *matched(drawn, weights, roots), strict=True):
            found[space] = Proposal(space, centre, root, share_of_other_peaks(own))
    return [found[space] for space in spaces]
