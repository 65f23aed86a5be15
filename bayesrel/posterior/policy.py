"""Which engine gives a posterior, for each need: the cheapest that is accurate enough.

`fit` always runs NUTS, the checks always take `importance.rough_draws`, and a study runs the methods that it names.
All else asks here.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

from bayesrel.errors import NotApplicableError
from bayesrel.families.base import Values
from bayesrel.model import StressStrength
from bayesrel.posterior.base import Posterior
from bayesrel.posterior.grid import Grid, Points
from bayesrel.posterior.nuts.remedies import EVERY_REMEDY
from bayesrel.posterior.nuts.run import Run, Settings
from bayesrel.posterior.nuts.sampling import run_nuts
from bayesrel.posterior.quadrature import integrate_posterior, require_small
from bayesrel.posterior.survivors import has_no_failures, limited
from bayesrel.reliability.chances import Chances
from bayesrel.reliability.grid_law import GridLaw
from bayesrel.reliability.laws import Law

_POINTS = {1: 1201, 2: 201, 3: 61, 4: 31}  # on each axis of one side's grid, by the number of free parameters
_COARSER = 0.75  # the share of those on the grid that checks it


class _OnGrid(Posterior):
    """The posterior of one side's parameters at the points of a grid."""

    def __init__(self, model: StressStrength, points: Points) -> None:
        self.model, self.values, self._points = model, points.values, points

    def law_of(self, chances: Chances) -> Law:
        return GridLaw(chances, self._points.weights, 1.2 * self._points.spacing)


def method_for(model: StressStrength) -> str:
    """Name the Bayesian method for a model that has no closed form."""
    with suppress(NotApplicableError):
        require_small(model)
        return "exact"
    return "nuts"


def bound_of(model: StressStrength, level: float) -> tuple[float, bool]:
    """Return the lower bound on the log odds of R, and whether it converged.

    It is found by quadrature, so that it owes nothing to a seed, where that can be.
    """
    by_survivors = has_no_failures(model)
    with suppress(NotApplicableError):
        integral = integrate_posterior(model, max(2 * level - 1, 0.5))
        if integral.converged or by_survivors:
            return float(limited(model, integral.law).log_odds_quantile(1 - level)), True
    run = run_nuts(model, Settings(0, draws=4000, tune=300, cores=1))
    return float(run.law.log_odds_quantile(1 - level)), run.converged or by_survivors


def draws_of(model: StressStrength) -> Values:
    """Return some thousands of equally weighted draws of the parameters, the same each time."""
    return run_nuts(model, Settings(0, draws=1000, tune=300)).values


def figures_of[T](
    model: StressStrength, figures: Callable[[Posterior], T], agree: Callable[[T, T], bool], settings: Settings
) -> tuple[T, Run | None]:
    """Return figures from the posterior of one side, and the run of NUTS if they needed one.

    A grid serves if there can be one, and a coarser one gives figures that `agree`.
    """
    with suppress(NotApplicableError):
        require_small(model)
        grid, count = Grid(model, model.tested, True), _POINTS[len(model.parameters)]
        fine, coarse = (figures(_OnGrid(model, grid.points(int(share * count)))) for share in (1.0, _COARSER))
        if agree(fine, coarse):
            return fine, None
    run = run_nuts(model, settings, EVERY_REMEDY)
    return figures(run), run
