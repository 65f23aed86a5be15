"""`Fit.solve`: the value of a lever at which the bound just meets a target, with its warnings."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from bayesrel.checks.check import Check
from bayesrel.checks.suites import central_values
from bayesrel.errors import NotApplicableError
from bayesrel.model import StressStrength
from bayesrel.posterior.base import Posterior
from bayesrel.signing.doubts import Doubts
from bayesrel.signing.levers import lever_named
from bayesrel.signing.search import harshest_safe_value
from bayesrel.signing.target import Target
from bayesrel.text import Lines, labelled, percent, rounded_up

_ALLOWANCE = 0.01  # in the log odds of R: the search computes R to about 1%, and aims that far inside the target


class Solution(float):
    """A float that prints as a number, and whose ``text`` says what it means.

    Attributes
    ----------
    name : str
        What was solved for.
    scrapped : float or None
        For a proof load, the expected share of parts that it breaks: of unlike parts, the largest such share.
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
