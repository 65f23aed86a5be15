"""New outcomes of a model's tests, as samples that keep each unit's batch and conditions."""

from __future__ import annotations

from dataclasses import replace
from operator import itemgetter

import numpy as np

from bayesrel.families.base import Distribution, Values
from bayesrel.model.design import BATCH_SD
from bayesrel.model.sides import Side
from bayesrel.samples.given import GivenRows
from bayesrel.samples.observed import ObservedScheme
from bayesrel.samples.plan import check_size
from bayesrel.samples.sample import Sample
from bayesrel.samples.schemes import Scheme
from bayesrel.samples.unit_scheme import UnitScheme


def with_effects(side: Side, values: Values, rng: np.random.Generator, size: int) -> Values:
    """Add draws of the effects of new batches, unless `values` has those of the tested ones."""
    if not side.batches or side.effect_name in values:
        return values
    batch_sd = np.reshape(side.parameters(values)[BATCH_SD], (-1, 1))
    return {**values, side.effect_name: batch_sd * rng.normal(size=(size, len(side.batches)))}


def row_of_each_unit(side: Side) -> np.ndarray:
    """Return the index of each unit's row, in the order of ``side.rows.columns()``."""
    count = side.rows.columns()[2]
    check_size(count.sum())
    return np.repeat(np.arange(count.size), count.astype(int))


def by_unit(side: Side, values: Values, rng: np.random.Generator, size: int) -> Distribution:
    """Return each unit's distribution in `size` tests, as (test, unit)."""
    return side.by_row(with_effects(side, values, rng, size), row_of_each_unit(side))


def simulate_side(side: Side, values: Values, rng: np.random.Generator, size: int) -> list[Sample]:
    """Simulate a side's test `size` times, at parameters with one or `size` values."""
    scheme = side.data.scheme
    if not side.design:
        rows = scheme.replay(side.distribution(values), rng, size)
        return [side.data.replicate(rows.take(i)) for i in range(size)]
    if not isinstance(scheme, Scheme | UnitScheme) or scheme.units != side.rows.count():
        scheme = ObservedScheme(side.rows)  # whose units are in the design's order
    plan = UnitScheme(scheme) if isinstance(scheme, Scheme) else scheme
    units, status = plan.observe(by_unit(side, values, rng, size), rng, size)
    columns = {name: side.design.given.columns[name][row_of_each_unit(side)] for name in side.design.roles}
    samples = []
    for i in range(size):
        test = units.map(itemgetter(i))
        given = GivenRows.of(test.value, status[i], test.weight, test.upper, test.entry, test.limit, columns=columns)
        samples.append(replace(side.data.replicate(given.merged()), _given=given))
    return samples
