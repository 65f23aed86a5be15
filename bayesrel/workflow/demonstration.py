"""`demonstration`: the size of a test that shows a reliability if few enough of its units fail.

Let n units be tested to L times the load or life in service. If the values are Weibull with shape b, a unit that has
the reliability R in service survives the test with probability R ** (L ** b). The test shows R with confidence C if,
at that R, the chance of at most f failures is no more than 1 - C.
"""

from __future__ import annotations

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from bayesrel.errors import InputError, number, probability, several, whole
from bayesrel.inference.distribution_free import clopper_pearson
from bayesrel.syntax import argument, either
from bayesrel.text import percent, rounded_up
from bayesrel.utilities.tables import Table
from bayesrel.verdict.demonstration import MOST_FAILURES, ROUNDING
from bayesrel.verdict.target import Target

_MOST_UNITS = 10**9
_DIGITS = 4  # to which a ratio, and the value to test to, are rounded up
_CHANCE_OF_PASSING = 0.8


class _Claim(NamedTuple):
    """A `goal` that is to be shown with some `confidence`, for values of a Weibull `shape`."""

    goal: Target
    confidence: float
    shape: float

    def _hazard_in_test(self, units: int, failures: int, level: float) -> float:
        """Return the upper bound, at a level, on the cumulative hazard at the end of a test."""
        return float(-np.log1p(-clopper_pearson(units - failures, failures, level).failure))

    def ratio_for(self, units: int, failures: int) -> float:
        """Return the least ratio of the test to service at which so many units are enough."""
        allowed_hazard = -math.log1p(-self.goal.failure)
        return np.float64(self._hazard_in_test(units, failures, self.confidence) / allowed_hazard) ** (1 / self.shape)

    def units_for(self, ratio: float, failures: int) -> int:
        """Find the least number of units by bisection, as the ratio that is needed falls with each further unit."""

        def are_enough(units: int) -> bool:
            return self.ratio_for(units, failures) <= ratio * (1 + ROUNDING / 10 / self.shape)

        too_few, enough = failures, _MOST_UNITS
        if not are_enough(enough):
            raise InputError(f"That would take over {_MOST_UNITS:,} units. Raise {argument('ratio')}, with a shape.")
        while enough - too_few > 1:
            middle = (too_few + enough) // 2
            too_few, enough = (too_few, middle) if are_enough(middle) else (middle, enough)
        return enough

    def reliability_to_pass(self, units: int, failures: int, ratio: float) -> float:
        """Return the true reliability in service at which a test is passed with `_CHANCE_OF_PASSING`."""
        hazard = self._hazard_in_test(units, failures, 1 - _CHANCE_OF_PASSING)
        return float(np.exp(-hazard / np.float64(ratio) ** self.shape))


def _positive(name: str, given: Any) -> float:
    if not (value := number(argument(name), given)) > 0:
        raise InputError(f"{argument(name)} must be above 0, not {value:g}.")
    return value


def _each(name: str, given: Any) -> list[Any]:
    """Read one number or several."""
    if not (entries := list(several(name, given)) if np.ndim(given) else [given]):
        raise InputError(f"Give at least one value for {argument(name)}.")
    return entries


def _tests(claim: _Claim, failures: list[int], units: Any, ratio: Any) -> list[tuple[int, int, float]]:
    """Return the failures, the units and the ratio of each test, solving for whichever of the last two is missing."""
    if units is None:
        ratios = [_positive("ratio", each) for each in _each("ratio", 1 if ratio is None else ratio)]
        return [(f, claim.units_for(each, f), each) for each, f in itertools.product(ratios, failures)]
    if ratio is not None:
        raise InputError(f"Give {argument('ratio')} or {argument('units')}, not both: each is found from the other.")
    counts = [whole("units", each, least=max(failures) + 1, most=_MOST_UNITS) for each in _each("units", units)]
    found = [(f, n, claim.ratio_for(n, f)) for n, f in itertools.product(counts, failures)]
    if not all(0 < ratio < np.inf for _, _, ratio in found):
        raise InputError(f"No ratio can be computed for a shape of {claim.shape:g}. Check {argument('shape')}.")
    return [(f, n, float(rounded_up(ratio, _DIGITS))) for f, n, ratio in found]


def _notes(claim: _Claim, has_shape: bool, stress: float | None) -> list[str]:
    """Say how the test is run, what it assumes, and how its result is judged."""
    end = "the value under test_to" if stress else "the ratio times the load or life in service"
    assumed = f"if the values are Weibull with a shape of {claim.shape:g}" if has_shape else "whatever the distribution"
    stated = {"known": {"shape": claim.shape}, "plausible": {"strength": "weibull"}} if has_shape else {}
    options = [argument(name, value) for name, value in stated.items()]
    level = argument("ci_prob", claim.confidence)
    goal = claim.goal
    target = argument("max_failure", goal.failure) if goal.of_failure else argument("target", goal.reliability)
    load = f"{stress:.15g}" if stress else "SERVICE"
    in_python = f"br.fit(br.StressStrength({', '.join(['sample', load, *options])}), {level}).verdict({target})"
    in_shell = " ".join(["bayesrel fit FILE", argument("known_stress", load), *options, level, target])
    return [
        f"Test each unit to {end}. With no more than the failures allowed, that shows {goal} with "
        f"{percent(claim.confidence)} confidence, {assumed}.",
        f"R_to_pass: the true reliability at which the test is passed {percent(_CHANCE_OF_PASSING)} of the time.",
        f"Choose one row before testing. Then judge the test with: {either(in_python, in_shell)}",
    ]


@np.errstate(all="ignore")
def demonstration(
    target: float | None = None,
    confidence: float = 0.95,
    failures: Any = 0,
    shape: float | None = None,
    ratio: Any = None,
    units: Any = None,
    *,
    max_failure: float | None = None,
    stress: float | None = None,
) -> Table:
    """Find how many units to test, or how hard, to show a reliability before there are any data.

    Parameters
    ----------
    target, max_failure : float
        One of the two: the least R, or the greatest failure probability.
    confidence : float
    failures : int or sequence of int
        The failures that the test may have and still pass, from 0 to 10.
    shape : float, optional
        The Weibull shape. It is needed to test to any other load or life than that in service. For a `ratio` above 1,
        a lower shape is the safer.
    ratio : float or sequence of float, optional
        The test's load or length, over that in service. The default is 1.
    units : int or sequence of int, optional
        In place of `ratio`, which is then found.
    stress : float, optional
        The load or the life in service.

    Returns
    -------
    pandas.DataFrame
        A row for each test, with the ``failures`` allowed, the ``units``, the ``ratio`` and, with `stress`, the value
        to ``test_to``. ``R_to_pass`` is the true reliability at which it is passed 80% of the time. The notes give the
        call of `fit` whose verdict on a passed test is "met".
    """
    goal = Target.required(target, max_failure).to_sign()
    confidence = probability("The confidence", confidence)
    if confidence < 0.5:
        raise InputError(f"The confidence must be 0.5 or more, not {confidence:g}. Write 90% as 0.9.")
    claim = _Claim(goal, confidence, 1.0 if shape is None else _positive("shape", shape))
    allowed = [whole("failures", each, least=0, most=MOST_FAILURES) for each in _each("failures", failures)]
    service = None if stress is None else _positive(either("stress", "known_stress"), stress)

    tests = _tests(claim, allowed, units, ratio)
    if shape is None and (units is not None or any(each != 1 for _, _, each in tests)):
        raise InputError(
            f"Trading units for a longer or harder test needs the Weibull shape. Give {argument('shape', ...)}, or "
            f"leave out {argument('ratio' if units is None else 'units')}."
        )
    rows = []
    for f, n, each in tests:
        row: dict[str, Any] = {"failures": f, "units": n, "ratio": each}
        if service:
            row["test_to"] = float(rounded_up(each * service, _DIGITS))
        rows.append(row | {"R_to_pass": claim.reliability_to_pass(n, f, each)})
    return Table.of(rows, notes=_notes(claim, shape is not None, service))
