"""Solving for the harshest value of a lever at which the bound still meets a target.

The margin is that value for a factor on the load. Most levers move R in one direction at every draw, and are solved by
bisection. R need not be monotone in a covariate, so its grid is searched in order for the first crossing.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, NamedTuple, Protocol, cast

import numpy as np
from scipy import optimize

from bayesrel.errors import NoSolutionError, NotApplicableError
from bayesrel.families.base import Values
from bayesrel.families.known import FIXED, mean_and_sd
from bayesrel.inference.importance import Weighted
from bayesrel.inference.posterior import Posterior
from bayesrel.model import StressStrength
from bayesrel.numerics.quadrature import FOR_DRAWS
from bayesrel.reliability.chances import Chances
from bayesrel.text import Lines, labelled, percent, rounded_down, rounded_up
from bayesrel.verdict.checks.check import Check, Doubts
from bayesrel.verdict.checks.suites import central_values
from bayesrel.verdict.levers import CovariateValue, Lever, LoadFactor, lever_named
from bayesrel.verdict.problem import headers_of
from bayesrel.verdict.target import Target

# Bisection, for a monotone lever


class _Bracket:
    """A `safe` severity, at which a posterior's bound reaches the goal, and an `unsafe` one, at which it does not.

    One end starts at the model's own service. R is monotone at each draw, so a draw that misses the goal at the safe
    end, or reaches it at the unsafe end, does the same between them. R is computed again only at the undecided draws.
    The decided ones keep their R from the unsafe end, so the bound errs low.

    Each bisection thus costs about half as much as the one before. Brent's method is no quicker, as a bound computed in
    this way tells little more than whether it is above or below the goal.
    """

    def __init__(self, posterior: Posterior, lever: Lever, level: float, goal: float) -> None:
        self.posterior, self.lever, self.level, self.goal = posterior, lever, level, goal
        log_odds = np.ravel(posterior.chances.log_odds())
        self.safe, self._at_most = -np.inf, np.full(log_odds.size, np.inf)
        self.unsafe, self._at_least = np.inf, np.full(log_odds.size, -np.inf)
        in_service = lever.severity(lever.value_in(posterior.model))
        self._move_end(in_service, posterior.bound(level), np.arange(log_odds.size), log_odds)

    def _move_end(self, severity: float, bound: float, index: np.ndarray, log_odds: np.ndarray) -> None:
        """Move the end that the `bound` at a severity decides, and keep the `log_odds` of the draws in `index`."""
        if bound >= self.goal:
            self.safe, self._at_most[index] = severity, log_odds
        else:
            self.unsafe, self._at_least[index] = severity, log_odds

    def narrow(self, severity: float) -> None:
        """Move one end to a severity, if that lies between the ends."""
        if not self.safe < severity < self.unsafe:
            return
        model = self.lever.applied(self.posterior.model, self.lever.value_at(severity))
        undecided = np.flatnonzero((self._at_least < self.goal) & (self.goal <= self._at_most))
        draws = {name: np.ravel(self.posterior.values[name])[undecided] for name in model.parameters}
        log_odds = self._at_least.copy()
        log_odds[undecided] = np.fmax(model.structure.chances(draws, FOR_DRAWS).log_odds(), log_odds[undecided])
        bound = self.posterior.bound_in(model, log_odds, self.level)
        self._move_end(severity, bound, undecided, log_odds[undecided])


_TO_CLEAR = 1024  # the first draws of a rival, by which it may be passed over
_ROUGH = 0.05  # the tolerance of R for those
_CLEAR = 1 / 3  # of the share that may miss the goal: with less than this among those draws, the bound surely holds
_FEWEST_MISSING = 25  # the draws that the share which may miss must amount to, for so few draws to tell


def _share_missing(posterior: Weighted, count: int, lever: Lever, severity: float, goal: float) -> float:
    """Return the share of a posterior that misses the goal at a severity, from its first `count` draws."""
    draws = {name: values[:count] for name, values in posterior.values.items()}
    model = lever.applied(posterior.model, lever.value_at(severity))
    reaches = model.structure.chances(draws, _ROUGH).log_odds() >= goal
    return float(np.average(~reaches, weights=posterior.weights[:count]))


def _lowest_first(posteriors: Sequence[Posterior], level: float) -> list[Posterior]:
    return sorted(posteriors, key=lambda posterior: posterior.bound(level))


def _is_clearly_safe(posterior: Posterior, lever: Lever, level: float, goal: float, at: float) -> bool:
    """Tell whether a few of a rival's many draws show that its bound reaches the goal at a severity."""
    if not (isinstance(posterior, Weighted) and posterior.count > _TO_CLEAR and np.isfinite(at)):
        return False
    if posterior.distribution is not posterior.drawn or _TO_CLEAR * (1 - level) < _FEWEST_MISSING:
        return False
    return _share_missing(posterior, _TO_CLEAR, lever, at, goal) < _CLEAR * (1 - level)


@np.errstate(all="ignore")
def greatest_safe_severity(
    posteriors: Sequence[Posterior], lever: Lever, level: float, goal: float, most: float
) -> float:
    """Return the greatest severity, up to `most`, at which every posterior's bound on R's log odds reaches `goal`.

    It is -inf if no probe is safe. Put first the posterior that seems the worst, as the others then seldom move it.
    """
    for posterior in posteriors:
        if _is_clearly_safe(posterior, lever, level, goal, most):
            continue
        bracket = _Bracket(posterior, lever, level, goal)
        bracket.narrow(most)
        if bracket.safe >= most:
            continue
        for probe in lever.probes:
            bracket.narrow(probe)
        while lever.resolution < bracket.unsafe - bracket.safe < np.inf:
            bracket.narrow((bracket.safe + bracket.unsafe) / 2)
        most = bracket.safe
    return most


# The search along a covariate, and the choice between the two searches

_DIP_RESOLUTION = 0.02  # of the interval in which a local minimum of the bound is sought

type _Excess = Callable[[float], float]


def _excess(posterior: Posterior, lever: Lever, level: float, goal: float, value: float) -> float:
    """Return how far a bound on the log odds of R lies above the goal, with the lever at a value."""
    model = lever.applied(posterior.model, value)
    draws = {name: np.ravel(posterior.values[name]) for name in model.parameters}
    log_odds = model.structure.chances(draws, FOR_DRAWS).log_odds()
    lowest = Chances(0.0, 1.0).log_odds()  # for a draw at which R cannot be computed
    return posterior.bound_in(model, np.nan_to_num(log_odds, nan=lowest), level) - goal


def _crossing(excess: _Excess, lever: Lever, safe: float, unsafe: float) -> float:
    """Return the value between `safe` and `unsafe` at which the bound just reaches the goal."""
    if excess(safe) < 0:
        raise NoSolutionError(lever.never_met_text)

    def between(share: float) -> float:
        return unsafe * (1 - share) + safe * share

    share = optimize.brentq(lambda share: excess(between(share)), 0, 1, xtol=lever.resolution)
    return between(min(share + 2 * lever.resolution, 1))  # on the safe side, even if the bound jumps there


def _dip(excess: _Excess, values: Sequence[float]) -> float | None:
    """Look for a local minimum of the bound between three safe values. Return its place if it is unsafe."""
    first, middle, last = values
    if not excess(middle) < min(excess(first), excess(last)):
        return None
    ends, tolerance = sorted([first, last]), _DIP_RESOLUTION * abs(last - first)
    lowest = optimize.minimize_scalar(excess, bounds=ends, method="bounded", options={"xatol": tolerance})
    return float(lowest.x) if lowest.fun < 0 else None


def _safe_part(excess: _Excess, lever: Lever, path: Sequence[float]) -> Sequence[float]:
    """Cut a path of ever harsher values where one posterior's bound first falls short of the goal."""
    for i in range(1, len(path)):
        if excess(path[i]) < 0:
            return [*path[:i], _crossing(excess, lever, path[i - 1], path[i])]
        if i > 1 and (dip := _dip(excess, path[i - 2 : i + 1])) is not None:
            return [*path[: i - 1], _crossing(excess, lever, path[i - 2], dip)]
    return path


def _search_covariate(posteriors: Sequence[Posterior], lever: CovariateValue, level: float, goal: float) -> float:
    """Walk along a covariate's grid to the first value at which some posterior's bound falls short.

    The posterior with the lowest bound goes first, as the others then seldom move the answer.
    """
    in_order = _lowest_first(posteriors, level)
    excesses = [cache(partial(_excess, posterior, lever, level, goal)) for posterior in in_order]
    path: Sequence[float] = lever.path(lambda value: all(excess(value) >= 0 for excess in excesses))
    for excess in excesses:
        path = _safe_part(excess, lever, path)
    return float(path[-1])


@np.errstate(all="ignore")
def harshest_safe_value(posteriors: Sequence[Posterior], lever: Lever, level: float, goal: float) -> float:
    """Return the harshest value of a lever at which every posterior's bound on R's log odds reaches `goal`.

    Raise `NoSolutionError` if the bounds reach it everywhere on the lever's grid, or nowhere.
    """
    if isinstance(lever, CovariateValue):
        value = _search_covariate(posteriors, lever, level, goal)
    else:
        severity = greatest_safe_severity(_lowest_first(posteriors, level), lever, level, goal, most=1.0)
        if severity < 0:
            raise NoSolutionError(lever.never_met_text)
        value = lever.grid[0] if severity == 1 else lever.value_at(severity)
    if value == lever.grid[0]:
        raise NoSolutionError(lever.always_met_text)
    return value


# The margin

_FAR = 1.0  # the logarithm of a factor at which the rivals' order in service says little
_TO_SORT = 256  # the first draws of each, by which they are then put in order


def scales_with_load(model: StressStrength, draws: Values) -> bool:
    """Tell whether a factor above 1 makes the load larger. It does not if loads are mostly negative."""
    central = central_values(model, draws)
    return all(stage.opposed(central)[1].ppf(0.5) > 0 for stage in model.structure.stages)


class Load(NamedTuple):
    """The load that a margin multiplies, as it is reported.

    `figure` names the statistic that stands for it, such as ``its mean``, and is empty for a fixed load. `value` is
    that statistic, in `unit`.
    """

    name: str
    figure: str
    value: float
    unit: str | None

    @classmethod
    def of(cls, model: StressStrength) -> Load:
        """Describe a model's load. It is named by its column's header or, failing that, by the strength's."""
        name = model.structure.words("the load")
        if headers := headers_of(model.structure.stresses):
            name += f" ({headers})"
        elif headers := headers_of(model.structure.strengths):
            name += f" (held against {headers})"
        stress = model.structure.stresses[0]
        if stress.sample:
            return cls(
                name,
                "the highest measured",
                max(s.data.range[1] for s in model.structure.stresses),
                model.structure.unit,
            )
        if stress.family is FIXED:
            return cls(name, "", stress.known["value"], model.structure.unit)
        distribution = stress.distribution({})
        mean = mean_and_sd(distribution)[0]
        figure, value = ("its mean", mean) if 0 < mean < np.inf else ("its median", distribution.ppf(0.5))
        return cls(name, figure, float(f"{value:.4g}"), model.structure.unit)

    def change(self, factor: float) -> str:
        """Write what a factor does to the load, with its value before and after."""
        shown = rounded_down(factor)
        if shown == "1":
            return f"{self.name} has no room to rise"
        how = f"could rise by a factor of {shown}" if factor >= 1 else f"must fall to {shown} of its size"
        values = f"from {self.value:.7g} to {rounded_down(self.value * float(shown), 4)} {self.unit or ''}".rstrip()
        return f"{self.name} {how}: {self.figure} {values}" if self.figure else f"{self.name} {how}, {values}"


@np.errstate(divide="ignore")
def margin_of(posteriors: Sequence[Posterior], level: float, goal: float, most: float = np.inf) -> float:
    """Solve for the largest load factor, up to `most`, at which every bound on R's log odds reaches `goal`.

    It is 0 if there is none. It uses the bounds' own draws, so it is 1 or more exactly when they reach the goal now.
    A finite `most` is for rivals.
    """
    if not posteriors:
        return most
    lever = LoadFactor(posteriors[0].model, central={}, name="margin")
    in_order, limit = _lowest_first(posteriors, level), lever.severity(most)
    if _FAR < abs(limit) < np.inf:
        in_order.sort(key=lambda rival: -_share_missing(cast(Weighted, rival), _TO_SORT, lever, limit, goal))
    severity = greatest_safe_severity(in_order, lever, level, goal, limit)
    return most if severity == limit else lever.value_at(severity)


# `Fit.solve`

_ALLOWANCE = 0.01  # in the log odds of R: the search computes R to about 1%, and aims that far inside the target


class Solution(float):
    """A float that prints as a number, and whose ``text`` says what it means.

    Attributes
    ----------
    name : str
        What was solved for.
    scrapped : float or None
        For a proof load, the expected share of parts that it breaks. With several kinds of part, it is the largest.
    beyond_tests : bool
        Whether it lies beyond what was tested.
    blocked_by : list of str
        The codes of the doubts that would keep the verdict from "met" at this value.
    warnings : list of str
    text : str
    """

    name: str
    scrapped: float | None
    beyond_tests: bool
    blocked_by: list[str]
    warnings: list[str]
    text: str

    def to_dict(self) -> dict[str, Any]:
        """Return what ``bayesrel fit --solve NAME --json`` prints as ``solved``."""
        return {"value": float(self), **vars(self)}

    def __str__(self) -> str:
        return float.__repr__(self)

    def __repr__(self) -> str:
        return self.text


class _Fit(Protocol):
    """The part of `Fit` that `solve` reads. `Fit` imports this module, so it cannot be imported here."""

    @property
    def model(self) -> StressStrength:
        """The fitted model."""

    @property
    def extended(self) -> bool:
        """Whether the model was extended in PyMC, and so has no robust bound."""

    def posteriors(self) -> Sequence[Posterior]:
        """Return its own posterior, and then each rival's."""

    def all_checks(self, robust: bool) -> list[Check]:
        """Return the fit's checks and, if `robust`, those of the robust bound."""


def _as_percent(share: float) -> str:
    return "under 0.0001%" if share < 1e-6 else f"{rounded_up(100 * share, 2)}%"


def _scrap_lines(shares: dict[str, np.ndarray], level: float) -> Lines:
    """Return a line for each kind of part, given the share of it that a proof load breaks at each draw."""
    lines = []
    for name, share in shares.items():
        parts = "the parts" if len(shares) == 1 else name
        at_most = f"at most {_as_percent(float(np.quantile(share, level)))}, with {percent(level)} confidence"
        lines.append(
            ("Scrapped", f"about {_as_percent(np.mean(share))} of {parts} ({at_most}), if the family is right")
        )
    return lines


def solve(
    name: Any, fit: _Fit, under: Callable[[StressStrength], _Fit], goal: Target, level: float, accept: Any
) -> Solution:
    """Solve for the lever that has this name.

    `under` takes a model that differs only in its service, and returns its fit from the same draws.
    """
    own = fit.posteriors()[0]
    lever = lever_named(name, fit.model, central_values(fit.model, own.values))
    if fatal := Doubts.of(fit.all_checks(robust=not fit.extended)).fatal:
        raise NotApplicableError(f"There is no bound to solve with. {fatal[0].warning}")

    # Which rivals get more draws depends on the service, so the search is repeated with those of its first answer.
    first = harshest_safe_value(fit.posteriors(), lever, level, goal.log_odds + _ALLOWANCE)
    near = under(lever.applied(fit.model, first))
    value = harshest_safe_value(near.posteriors(), lever, level, goal.log_odds + _ALLOWANCE)

    doubts = Doubts.of(near.all_checks(robust=not fit.extended), accept)
    beyond = lever.beyond_tests(value)
    warnings = [beyond] if beyond else []
    if lever.is_harsher_than_service(value) and min(each.bound(level) for each in fit.posteriors()) < goal.log_odds:
        warnings.append(f"Not every milder {lever.name} will do: the bound misses the target at the one in service.")
    if doubts.standing:
        findings = " ".join(dict.fromkeys(check.warning for check in doubts.standing))
        warnings.append(f'The verdict there would still be "not met", as {doubts.in_the_way}. {findings}')
    scrapped = lever.scrapped(value, own.values)
    bound = "model's own bound" if fit.extended else "robust bound"
    lines = [("Solved", f"the {bound} just shows {goal} {lever.describe(value)}"), *_scrap_lines(scrapped, level)]

    solution = Solution(value)
    solution.name = lever.name
    solution.scrapped = max((float(np.mean(share)) for share in scrapped.values()), default=None)
    solution.beyond_tests = bool(beyond)
    solution.blocked_by = doubts.codes
    solution.warnings = warnings
    solution.text = labelled([*lines, *(("Warning", note) for note in warnings)])
    return solution
