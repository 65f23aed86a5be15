"""Simulated replicates of a model's tests, at given parameters and under each sample's own censoring.

With effects, failure modes or pairs, each unit is drawn from its own distribution, and the scheme then censors the
units. Identically distributed units use the scheme's quicker `replay`. Parameters have one value, or one for each of
`size` tests.
"""

from __future__ import annotations

from collections.abc import Sequence
from operator import itemgetter
from typing import Any

import numpy as np

from bayesrel.data.given import GivenRows
from bayesrel.data.observed import ObservedScheme
from bayesrel.data.plan import check_simulation_size, simulate_units
from bayesrel.data.sample import Sample
from bayesrel.data.schemes import Scheme, UnitScheme
from bayesrel.errors import NotApplicableError
from bayesrel.families.base import Distribution, Values
from bayesrel.families.known import FIXED
from bayesrel.model.dependence import Dependence
from bayesrel.model.sides import Side
from bayesrel.numerics.rows import Totals


def simulate_samples(
    sides: Sequence[Side], dependence: Dependence | None, values: Values, rng: np.random.Generator, size: int
) -> list[list[Sample]]:
    """Simulate `size` samples of each side, with their other columns, and in pairs if the real ones are."""
    if dependence and dependence.pairs:
        return _simulate_pairs(sides, dependence, values, rng, size)
    return [simulate_side(side, values, rng, size) for side in sides]


def simulate_side(side: Side, values: Values, rng: np.random.Generator, size: int) -> list[Sample]:
    """Simulate `size` samples of a side that is independent of the others."""
    if side.modes:
        tests = _simulate_modes(side, values, rng, size)
    elif side.effects:
        tests = _simulate_effects(side, values, rng, size)
    else:
        rows = side.data.scheme.replay(side.distribution(values), rng, size)
        return [side.data.replicate(rows, i) for i in range(size)]
    return [side.data.replicate_of(test) for test in tests]


def simulate_totals(side: Side, values: Values, rng: np.random.Generator, size: int) -> Totals:
    """Simulate just the sufficient statistics, for a survival function exp(-m B(x)) under a plain `Scheme`."""
    assert side.totals and isinstance(side.data.scheme, Scheme)
    failures, hazard, running = side.data.scheme.replay_totals(side.distribution(values), rng, size)
    log_multiplier = side.totals.exponent * np.log(values[str(side.multiplier)])
    return Totals(failures, np.log(hazard) - log_multiplier, side.totals.exponent, running)


def simulate_tests(scheme: Any, distribution: Distribution, rng: np.random.Generator, size: int) -> list[GivenRows]:
    """Draw and censor units whose distribution has the shape (test, unit). Return each test's unmerged rows."""
    units, statuses = simulate_units(scheme, distribution, rng, size)
    tests = []
    for i, status in enumerate(statuses):
        test = units.map(itemgetter(i))
        tests.append(GivenRows.of(test.value, status, test.weight, test.upper, test.entry, test.limit))
    return tests


def unit_distributions(side: Side, values: Values, rng: np.random.Generator, size: int) -> Distribution:
    """Return each unit's distribution in `size` tests, as (test, unit). Latents that `values` lacks are drawn."""
    for effect in side.effects:
        if effect.latent and effect.latent.name not in values:
            values = {**values, **effect.simulated(side.parameters(values), rng, size)}
    return side.by_row(values, _row_of_each_unit(side))


def _row_of_each_unit(side: Side) -> np.ndarray:
    count = side.rows.columns()[2]
    check_simulation_size(count.sum())
    return np.repeat(np.arange(count.size), count.astype(int))


def _censoring_of(side: Side) -> Scheme | UnitScheme | ObservedScheme:
    """Return the side's own scheme if that can censor its units one by one, and else the pattern in its rows."""
    scheme = side.data.scheme
    if isinstance(scheme, ObservedScheme) and scheme.units != side.data.n:  # `plan` chose another number of units
        return scheme
    # Effects belong to the rows, which leave out any unit that was censored at 0.
    if isinstance(scheme, Scheme | UnitScheme) and (not side.effects or scheme.units == side.rows.count()):
        return scheme
    return ObservedScheme(side.rows)


def as_columns(values: Values) -> Values:
    """Return each parameter as a column with a row for each test, so that it broadcasts over the units."""
    return {name: np.reshape(value, (-1, 1)) for name, value in values.items()}


def _simulate_effects(side: Side, values: Values, rng: np.random.Generator, size: int) -> list[GivenRows]:
    """Give each new unit the batch and the covariates of a real one."""
    tests = simulate_tests(_censoring_of(side), unit_distributions(side, values, rng, size), rng, size)
    rows = _row_of_each_unit(side)
    columns = {name: side.given.columns[name][rows] for name in side.roles}
    return [test._replace(columns=columns) for test in tests]


@np.errstate(all="ignore")
def _simulate_modes(side: Side, values: Values, rng: np.random.Generator, size: int) -> list[GivenRows]:
    """Draw each unit's strength, and then its mode in proportion to the hazards there. Every failure is labelled."""
    assert side.labels
    values = as_columns(values)
    tests = simulate_tests(_censoring_of(side), side.distribution(values), rng, size)
    x = np.array([test.value for test in tests])
    modes = [mode.distribution(values) for mode in side.modes]
    log_hazards = np.array([mode.logpdf(x) - mode.logsf(x) for mode in modes])
    chosen = (log_hazards + rng.gumbel(size=log_hazards.shape)).argmax(axis=0)  # the Gumbel-max trick
    return [
        test._replace(columns={side.labels.column: np.where(test.status == "failed", names, "")})
        for test, names in zip(tests, np.take(side.labels.names, chosen), strict=True)
    ]


def _simulate_pairs(
    sides: Sequence[Side], dependence: Dependence, values: Values, rng: np.random.Generator, size: int
) -> list[list[Sample]]:
    """Draw the pairs from the copula, and censor each side by its own scheme."""
    strengths, stresses = (side.data.scheme.units for side in sides)
    if strengths != stresses:
        raise NotApplicableError(f"pairs need as many strengths as stresses, and there are {strengths} and {stresses}")
    values = as_columns(values)
    log_hazards = dependence.copula.simulate(dependence.tau(values), rng, (size, strengths))
    samples = []
    for side, log_hazard in zip(sides, log_hazards, strict=True):
        point_masses = Distribution(FIXED, {"value": side.distribution(values).at_log_cumulative_hazard(log_hazard)})
        tests = simulate_tests(_censoring_of(side), point_masses, rng, size)
        samples.append([side.data.replicate_of(test) for test in tests])
    return samples
