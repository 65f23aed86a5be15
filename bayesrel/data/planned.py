"""Applying the scheme that an analysis file states to a sample that was read from a table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayesrel.data.other_plans import Inspections
from bayesrel.data.pooled import MOST_TESTS
from bayesrel.data.sample import Sample, from_failures
from bayesrel.data.schemes import Scheme, arguments_for
from bayesrel.errors import InputError, several, whole

RANK = "rank"
"""The header of the column of ranks, in a ranked-set sample."""


TEST = "test"
"""The header of the column that says to which test each row belongs, in a pooled sample."""


def kind_of(table: Mapping[str, Any]) -> str:
    """Return the ``kind`` in a scheme's mapping from an analysis file, or ``""`` if it has none."""
    return str(table.get("kind", "")).lower()


def _with_inspections(sample: Sample, plan: Inspections) -> Sample:
    """Attach a plan of inspections to a sample, after checking that every row agrees with it."""
    value, status, _, upper = sample.rows.columns()
    edges = np.array([-np.inf, *plan.inspections])
    end = np.minimum(np.searchsorted(edges, upper), edges.size - 1)
    start = np.where((status == "left") | ((value == 0) & (end == 1)), -np.inf, value)
    fits = (edges[end] == upper) & ((status == "censored") | (start == edges[end - 1]))
    if not fits.all():
        raise InputError(f"The row at {value[~fits][0]:g} does not match the inspections. Check it and the scheme.")
    if plan.units != sample.n:
        raise InputError(f"The scheme does not add up: it has {plan.units} units and the rows have {sample.n}.")
    return replace(sample, scheme=plan)


def _pooled(sample: Sample, table: Mapping[str, Any]) -> Sample:
    """Split a sample into its tests, in the order in which they first appear, and give each its scheme."""
    given = sample.given
    if (column := next((name for name in given.columns if name.casefold() == TEST), None)) is None:
        raise InputError(f"Pooled tests need a column {TEST!r}, which says to which test each row belongs.")
    labels, options = list(dict.fromkeys(given.columns[column].tolist())), arguments_for(Scheme.pooled, table)
    plans = options["schemes"]
    plans = [plans] if isinstance(plans, Mapping) else several("schemes", plans)
    plans = plans * whole("repeats", options.get("repeats", len(labels) if len(plans) == 1 else 1), most=MOST_TESTS)
    if len(plans) != len(labels):
        raise InputError(f"The column {column!r} names {len(labels)} tests, and there are {len(plans)} schemes.")
    tests = []
    for label, plan in zip(labels, plans, strict=True):
        rows = given.take(given.columns[column] == label)._replace(columns={})
        try:
            tests.append(planned(sample.with_given(rows), plan if isinstance(plan, Mapping) else {"units": plan}))
        except InputError as error:
            raise InputError(f"In test {label}: {error}") from None
    return replace(Sample.pooled(tests), source=sample.source and sample.source.using({column: TEST}))


def planned(sample: Sample, table: Mapping[str, Any]) -> Sample:
    """Attach to a sample the scheme that `table`, a mapping from an analysis file, describes.

    If the sample lists only failures, the survivors that the scheme implies are added. If it lists survivors too, they
    must be exactly those.
    """
    if kind_of(table) == "interval":
        return _with_inspections(sample, Scheme.of({"units": sample.n, **table}))
    if kind_of(table) == "pooled":
        return _pooled(sample, table)
    failures = sample.given.take(sample.given.status == "failed").by_unit()
    source = sample.source
    if kind_of(table) == "ranked":
        column = next((name for name in failures.columns if name.casefold() == RANK), None)
        if column is None:
            raise InputError(f"Ranked sets need a column {RANK!r}, with each measured unit's place in its set.")
        options = arguments_for(Sample.ranked, table, given=("values", "ranks", "unit"))
        built = Sample.ranked(failures.value, failures.columns[column].tolist(), **options)
        source = source and source.using({column: RANK})
    elif kind_of(table) == "records":
        built = Sample.records(failures.value, **arguments_for(Sample.records, table, given=("values", "unit")))
    else:
        built = from_failures(Scheme.of(table), np.sort(failures.value), None)
    if set(sample.rows.groups) == {"failed"} and not sample.rows.truncated:
        return replace(built, unit=sample.unit, source=source)
    if built != sample:
        raise InputError(
            "The survivors in the data are not those that the scheme would have left. Check both, or list only the "
            "failures."
        )
    return replace(sample, scheme=built.scheme, source=source)
