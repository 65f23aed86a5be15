"""Figures from the posterior of one side to several digits: on a grid if that converges, and otherwise by NUTS."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from bayesrel.errors import NotApplicableError
from bayesrel.model import StressStrength
from bayesrel.posterior.base import Posterior
from bayesrel.posterior.grid import POINTS_PER_AXIS, Grid, Points
from bayesrel.posterior.nuts.run import Run, Settings
from bayesrel.posterior.nuts.sampling import run_nuts
from bayesrel.posterior.quadrature import require_small
from bayesrel.reliability.chances import Chances
from bayesrel.reliability.grid_law import GridLaw
from bayesrel.reliability.laws import Law

_COARSER = 0.75  # the share of those on the grid that checks it


class _OnGrid(Posterior):
    """The posterior of one side's parameters at the points of a grid."""

    def __init__(self, model: StressStrength, points: Points) -> None:
        self.model, self.values, self._points = model, points.values, points

    def law_of(self, chances: Chances) -> Law:
        return GridLaw(chances, self._points.weights, 1.2 * self._points.spacing)


def figures_of[T](
    model: StressStrength, figures: Callable[[Posterior], T], agree: Callable[[T, T], bool], settings: Settings
) -> tuple[T, Run | None]:
    """Return figures from the posterior of one side, and the run of NUTS if they needed one.

    A grid serves if there can be one, and a coarser one gives figures that `agree`.
    """
    with suppress(NotApplicableError):
        require_small(model)
        grid, count = Grid(model, model.structure.tested, True), POINTS_PER_AXIS[len(model.parameters)]
        fine, coarse = (figures(_OnGrid(model, grid.points(int(share * count)))) for share in (1.0, _COARSER))
        if agree(fine, coarse):
            return fine, None
    run = run_nuts(model, replace(settings, lengthen=True))
    return figures(run), run
