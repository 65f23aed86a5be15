"""Simulating a candidate test of `plan` many times, and judging whether each replicate demonstrates the target."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesrel.data.cells.entries import as_text
from bayesrel.data.given import GivenRows
from bayesrel.data.observed import ObservedScheme
from bayesrel.data.sample import Sample
from bayesrel.data.schemes import Scheme, UnitScheme
from bayesrel.errors import InputError, NotApplicableError
from bayesrel.families.base import Values
from bayesrel.families.known import FIXED
from bayesrel.inference.methods.request import Request
from bayesrel.model import StressStrength
from bayesrel.model.effects.base import moved_by
from bayesrel.model.effects.batches import BATCH_SD, Batches
from bayesrel.model.effects.formulas import find_column, no_such_column
from bayesrel.model.sides import Side
from bayesrel.model.simulation import as_columns, simulate_samples, simulate_side, simulate_tests
from bayesrel.model.variants import with_samples
from bayesrel.numerics.rows import Rows
from bayesrel.verdict.checks.check import Doubts
from bayesrel.verdict.checks.suites import posterior_checks
from bayesrel.verdict.demonstration import Count
from bayesrel.verdict.robust import Rivals, robust_bound
from bayesrel.verdict.target import Target
from bayesrel.workflow.studies.candidates import Candidate, order_by_conditions, proportional_rows
from bayesrel.workflow.studies.replicates import Replicates

# New units of a side that has batches or covariates


def as_labels(column: np.ndarray) -> np.ndarray:
    """Return a column of batch labels as text, so that the labels of new batches can be appended."""
    return np.array([as_text(entry) for entry in column.tolist()])


def _stated_columns(side: Side, scheme: Any) -> dict[str, np.ndarray]:
    """Return the columns that a scheme gives its units, under the pilot's headers and in its types."""
    if not isinstance(scheme, UnitScheme):
        return {}
    conditions = {each.column: each for effect in side.linear_effects for each in effect.conditions}
    columns = {}
    for name, entries in scheme.by_unit().items():
        if not (header := find_column(name, side.roles)):
            raise no_such_column(name, side.roles, "A design's columns are the model's batch and covariates.")
        if header in conditions:
            settings = np.array([conditions[header].setting(entry, "designs") for entry in entries.tolist()])
            entries = settings if side.given.columns[header].dtype.kind == "U" else settings.astype(float)
        columns[header] = entries
    return columns


def _new_labels(batches: Batches, count: int) -> list[str]:
    """Return labels for `count` new batches, which differ from those of the tested batches."""
    names = (f"new {i}" for i in range(1, count + len(batches.labels) + 1))
    return [name for name in names if name not in batches.labels][:count]


def _new_columns(side: Side, scheme: Any, new_batches: int | None) -> dict[str, np.ndarray]:
    """Return the new units' covariate and batch columns.

    The conditions keep the pilot's proportions, and each condition's units are spread evenly over the batches. Columns
    that the scheme states take precedence.
    """
    rows = proportional_rows(side, scheme.units)
    columns = {name: side.given.columns[name][rows] for name in side.conditions}
    if batches := side.effect(Batches):
        labels = _new_labels(batches, new_batches) if new_batches else batches.labels
        columns[batches.column] = np.resize(labels, rows.size)[np.argsort(order_by_conditions(side, rows))]
    return columns | _stated_columns(side, scheme)


def _batch_effects(batches: Batches, labels: np.ndarray, p: Values, rng: np.random.Generator) -> np.ndarray:
    """Return each unit's batch effect as (test, unit): a tested batch's own, or a new draw."""
    tested = p[batches.latent.name]
    new = [name for name in np.unique(labels).tolist() if name not in batches.labels]
    effects = np.hstack([tested, p[BATCH_SD] * rng.normal(size=(len(tested), len(new)))])
    position = {name: i for i, name in enumerate([*batches.labels, *new])}
    return effects[:, [position[name] for name in labels.tolist()]]


def further_units(
    side: Side, scheme: Any, new_batches: int | None, values: Values, rng: np.random.Generator, size: int
) -> list[GivenRows]:
    """Simulate `size` tests. `values` has, for each test, the parameters and the effects of the tested batches."""
    if not isinstance(scheme, Scheme | UnitScheme | ObservedScheme):
        raise NotApplicableError(f"A plan of {scheme.kind} cannot have batches or conditions. Give another design.")
    columns = _new_columns(side, scheme, new_batches)
    p = as_columns(side.parameters(values))
    fixed = [effect for effect in side.effects if not effect.latent]
    distribution = moved_by(fixed, side.family, p, [effect.table_of(columns) for effect in fixed])
    if batches := side.effect(Batches):
        columns[batches.column] = as_labels(columns[batches.column])
        effects = _batch_effects(batches, columns[batches.column], {**values, **p}, rng)
        distribution = batches.apply(distribution, effects)
    return [test._replace(columns=columns) for test in simulate_tests(scheme, distribution, rng, size)]


# Simulating and judging a candidate

_PLACEHOLDER = Scheme.complete(1)  # for a side that is tested no further


class Rule(NamedTuple):
    """How each simulated test is analysed, and what counts as demonstrating the target.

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

    `width` is that of R's interval, and `shown` says whether the target was demonstrated. `durations` has the highest
    value that the test reached, for each side that is tested further.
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
        """The simulated rows of each side. Those of a side that is tested no further have a weight of 0."""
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

    def _pilot_rows(self, side: Side) -> GivenRows:
        """Return a side's pilot rows, ordered and with their columns typed so that the new rows can be appended."""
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
            pilot = self._pilot_rows(side)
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


def _is_met(tests: FurtherTests, index: int, rule: Rule, by_own_bound: bool) -> bool:
    """Tell whether a test gets the verdict "met". `by_own_bound` is whether its own bound shows the target."""
    assert rule.target
    if rule.lasting_doubts:
        return False
    try:
        model = tests.model_of(tests.model, index)
        count = Count.of(model, rule.request.ci_prob)
        if count and count.shows(rule.target):
            return not Doubts.of(count.relevant(posterior_checks(model)), rule.accept).standing
        if not by_own_bound:
            return False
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
        may_be_counted = model.structure.stresses[0].family is FIXED and not model.density.features
        for index in np.flatnonzero(shown | may_be_counted).tolist():
            shown[index] = _is_met(tests, index, rule, shown[index])
    return np.array([width, shown, *durations]).tolist()
