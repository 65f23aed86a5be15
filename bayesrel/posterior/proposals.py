"""The proposal of importance sampling: Student's t, matched to the posterior's mode and then to its moments."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrel.model.coordinates import Coordinates
from bayesrel.model.stack import Stack
from bayesrel.numerics.newton import Peak
from bayesrel.numerics.sobol import SobolPoints
from bayesrel.posterior.grid import share_of_other_peaks
from bayesrel.posterior.rough import matched

PILOT = 256
"""The number of points whose moments place a first proposal."""
_WIDER = 1.1  # than the posterior, which puts more points in the tails, where the bounds lie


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
