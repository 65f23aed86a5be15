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
from bayesrel.model.sides import Side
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

_UNUSED = Scheme.complete(1)  # for a side that is tested no further


class Rule(NamedTuple):
    """How each simulated test is analysed, and whether it shows any `goal`.

    If `robust`, that takes the verdict "met", for which some doubts are accepted. Any that is `lasting` prevents it.
    """

    request: Request
    goal: Target | None
    robust: bool = False
    accept: Mapping[str, str] = {}
    lasting: Sequence[str] = ()

    def is_met(self, model: StressStrength) -> bool:
        """Tell whether the rest of the verdict passes, for a model whose own bound does."""
        assert self.goal
        robust = robust_bound(Rivals(model, self.request.ci_prob, refine=False), own=np.inf)
        if robust.log_odds < self.goal.log_odds:
            return False
        return not Doubts.of([*robust.checks, *posterior_checks(model)], self.accept).standing


class FurtherTests(Replicates):
    """Outcomes of a candidate test. If `pooled`, each is analysed together with the model's own data."""

    def __init__(
        self, model: StressStrength, candidate: Candidate, pooled: bool, values: Values, key: tuple[int, ...], size: int
    ) -> None:
        schemes = zip(model.sampled, candidate.schemes, strict=True)
        planned = model.with_samples([replace(side.data, scheme=scheme or _UNUSED) for side, scheme in schemes])
        super().__init__(planned, values, key, size, [side.rows for side in model.sampled] if pooled else ())
        self.candidate = candidate

    @cached_property
    def fresh(self) -> list[Rows]:
        """The new rows of each side, which have no weight if it is tested no further."""
        drawn = zip(self.model.replay(self.values, self._generator(), self.size), self.candidate.schemes, strict=True)
        return [
            rows if scheme else Rows({status: group._replace(weight=0 * group.weight) for status, group in rows})
            for rows, scheme in drawn
        ]

    @cached_property
    def _units(self) -> list[list[GivenRows]]:
        """The same unit by unit, for a model whose rows alone would lose their columns."""
        model, rng, units = self.model, self._generator(), list[list[GivenRows]]()
        if model.pairs:
            return [[sample.given for sample in samples] for samples in model.simulate(self.values, rng, self.size)]
        for side, likelihood, scheme in zip(model.sampled, model.likelihoods, self.candidate.schemes, strict=True):
            if not scheme:
                units.append([])
            elif side.effects:
                units.append(further_units(side, scheme, self.candidate.batches, self.values, rng, self.size))
            else:
                units.append([sample.given for sample in likelihood.simulate(self.values, rng, self.size)])
        return units

    def _pilots_rows(self, side: Side) -> GivenRows:
        pairs = self.model.dependence and self.model.dependence.pairs
        given = pairs[side.role == "stress"] if pairs else side.data.given
        columns = {name: given.columns[name] for name in side.roles}
        if batches := side.effect(Batches):
            columns[batches.column] = as_labels(columns[batches.column])
        return given._replace(columns=columns)

    @cached_property
    def _samples(self) -> list[list[Sample]]:
        samples = []
        for side, tests in zip(self.model.sampled, self._units, strict=True):
            pilot = self._pilots_rows(side)
            together = [pilot.joined(test) if self.pilot else test for test in tests] or [pilot] * self.size
            samples.append([side.data.replicate_of(rows) for rows in together])
        return samples

    def reaches(self) -> list[np.ndarray]:
        """Return, for each side that is tested further, the highest value that each test reaches."""
        if self.model.features:
            return [np.array([test.upper.max() for test in tests]) for tests in self._units if tests]
        tested = (rows for rows, scheme in zip(self.fresh, self.candidate.schemes, strict=True) if scheme)
        return [
            np.max([np.where(g.weight > 0, g.upper, -np.inf).max(axis=1) for _, g in rows], axis=0) for rows in tested
        ]


def _passes(simulated: FurtherTests, rule: Rule, index: int) -> bool:
    try:
        return not rule.lasting and rule.is_met(simulated.model_of(simulated.model, index))
    except InputError:
        return False


def forecast(
    model: StressStrength,
    candidate: Candidate,
    pooled: bool,
    rule: Rule,
    values: Values,
    key: tuple[int, int],
    size: int,
) -> list[Any]:
    """Return each simulated test's interval width, whether it shows the goal, and how far each side's test runs."""
    simulated = FurtherTests(model, candidate, pooled, values, key, size)
    reaches, found = simulated.reaches(), simulated.estimate(simulated.model, rule.request)
    has_answer = np.isfinite(found.value)
    shown = has_answer & (found.bound >= rule.goal.reliability if rule.goal else False)
    for index in np.flatnonzero(shown).tolist() if rule.robust else ():
        shown[index] = _passes(simulated, rule, index)
    return np.array([np.where(has_answer, found.upper - found.lower, np.nan), shown, *reaches]).tolist()
