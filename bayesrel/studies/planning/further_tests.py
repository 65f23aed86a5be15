"""Simulating one candidate test many times, and judging each outcome."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesrel.checks.suites import posterior_checks
from bayesrel.effects.batches import Batches
from bayesrel.errors import InputError
from bayesrel.families.base import Values
from bayesrel.methods.request import Request
from bayesrel.model import StressStrength
from bayesrel.model.factors.simulation import simulate_samples, simulate_side
from bayesrel.model.sides import Side
from bayesrel.model.variants import with_samples
from bayesrel.rows.weighted import Rows
from bayesrel.samples.given import GivenRows
from bayesrel.samples.sample import Sample
from bayesrel.samples.schemes import Scheme
from bayesrel.signing.doubts import Doubts
from bayesrel.signing.rivals import Rivals
from bayesrel.signing.robust import robust_bound
from bayesrel.signing.target import Target
from bayesrel.studies.planning.candidates import Candidate
from bayesrel.studies.planning.further_units import as_labels, further_units
from bayesrel.studies.replicates import Replicates

_PLACEHOLDER = Scheme.complete(1)  # for a side that is tested no further


class Rule(NamedTuple):
    """How each simulated test is analysed, and what counts as showing the target.

    Attributes
    ----------
    request : Request
    target : Target or None
    pooled : bool
        Whether each test is analysed together with the pilot's data.
    robust : bool
        Whether the verdict must be "met". Otherwise the model's own bound decides.
    accept : mapping of str to str
        The doubts that the verdict is to accept.
    lasting_doubts : sequence of str
        The codes of the pilot's doubts that no further test removes.
    """

    request: Request
    target: Target | None
    pooled: bool
    robust: bool
    accept: Mapping[str, str] = {}
    lasting_doubts: Sequence[str] = ()


class Forecast(NamedTuple):
    """A candidate's results, with an entry for each simulated test.

    They are the `width` of R's interval, whether the target is `shown`, and the highest value reached on each side
    that is tested further.
    """

    candidate: Candidate
    width: np.ndarray
    shown: np.ndarray
    durations: Sequence[np.ndarray]


class FurtherTests(Replicates):
    """Replicates of a candidate test. If `pooled`, each is analysed together with the model's own data."""

    def __init__(
        self, model: StressStrength, candidate: Candidate, pooled: bool, values: Values, key: tuple[int, ...], size: int
    ) -> None:
        schemes = zip(model.structure.sampled, candidate.schemes, strict=True)
        planned = with_samples(model, [replace(side.data, scheme=scheme or _PLACEHOLDER) for side, scheme in schemes])
        super().__init__(planned, values, key, size, [side.rows for side in model.structure.sampled] if pooled else ())
        self.candidate = candidate

    @cached_property
    def new_rows(self) -> list[Rows]:
        """The new rows of each side, which have no weight if it is tested no further."""
        drawn = zip(super().new_rows, self.candidate.schemes, strict=True)
        return [
            rows if scheme else Rows({status: group._replace(weight=0 * group.weight) for status, group in rows})
            for rows, scheme in drawn
        ]

    @cached_property
    def _new_units(self) -> list[list[GivenRows]]:
        """Each side's new tests with their columns, for a model with effects, modes or pairs."""
        model, rng = self.model, self._generator()
        if model.pairs:
            sides = simulate_samples(model.structure.sampled, model.structure.dependence, self.values, rng, self.size)
            return [[sample.given for sample in samples] for samples in sides]
        units: list[list[GivenRows]] = []
        for side, scheme in zip(model.structure.sampled, self.candidate.schemes, strict=True):
            if not scheme:
                units.append([])
            elif side.effects:
                units.append(further_units(side, scheme, self.candidate.batches, self.values, rng, self.size))
            else:
                units.append([sample.given for sample in simulate_side(side, self.values, rng, self.size)])
        return units

    def _pilots_rows(self, side: Side) -> GivenRows:
        """Return a side's real rows, in the order and with the columns that the new ones can join."""
        pairs = self.model.structure.dependence and self.model.structure.dependence.pairs
        given = pairs[side.role == "stress"] if pairs else side.data.given
        columns = {name: given.columns[name] for name in side.roles}
        if batches := side.effect(Batches):
            columns[batches.column] = as_labels(columns[batches.column])
        return given._replace(columns=columns)

    @cached_property
    def _samples(self) -> list[list[Sample]]:
        samples = []
        for side, tests in zip(self.model.structure.sampled, self._new_units, strict=True):
            pilot = self._pilots_rows(side)
            if not tests:
                tests = [pilot] * self.size
            elif self.pilot:
                tests = [pilot.joined(test) for test in tests]
            samples.append([side.data.replicate_of(test) for test in tests])
        return samples

    def durations(self) -> list[np.ndarray]:
        """Return, for each side that is tested further, the highest value that each test reaches."""
        if self.model.density.features:
            return [np.array([test.upper.max() for test in tests]) for tests in self._new_units if tests]
        tested = (rows for rows, scheme in zip(self.new_rows, self.candidate.schemes, strict=True) if scheme)
        return [
            np.max([np.where(g.weight > 0, g.upper, -np.inf).max(axis=1) for _, g in rows], axis=0) for rows in tested
        ]


def _is_met(tests: FurtherTests, index: int, rule: Rule) -> bool:
    """Tell whether a test gets the verdict "met", given that the model's own bound shows the target."""
    assert rule.target
    if rule.lasting_doubts:
        return False
    try:
        model = tests.model_of(tests.model, index)
        robust = robust_bound(Rivals(model, rule.request.ci_prob, refine=False), own=np.inf)
        if robust.log_odds < rule.target.log_odds:
            return False
        return not Doubts.of([*robust.checks, *posterior_checks(model)], rule.accept).standing
    except InputError:
        return False


def forecast_chunk(
    model: StressStrength, candidate: Candidate, rule: Rule, values: Values, key: tuple[int, int], size: int
) -> list[Any]:
    """Simulate and judge `size` tests. Return the arrays of a `Forecast` as lists."""
    tests = FurtherTests(model, candidate, rule.pooled, values, key, size)
    durations = tests.durations()
    found = tests.estimate(tests.model, rule.request)
    has_answer = np.isfinite(found.value)
    width = np.where(has_answer, found.upper - found.lower, np.nan)
    shown = np.zeros(size, bool)
    if rule.target:
        shown = has_answer & (found.bound >= rule.target.reliability)
    if rule.robust:
        for index in np.flatnonzero(shown).tolist():
            shown[index] = _is_met(tests, index, rule)
    return np.array([width, shown, *durations]).tolist()
