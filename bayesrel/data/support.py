"""Checking a sample's rows against a family of positive values, and restating those at 0."""

from __future__ import annotations

import numpy as np

from bayesrel.data.given import GivenRows
from bayesrel.data.sample import Sample
from bayesrel.errors import InputError
from bayesrel.families.base import Family
from bayesrel.numerics import Array
from bayesrel.numerics.rows import Rows


def on_support(family: Family, value: Array, status: Array, upper: Array, entry: Array) -> tuple[Array, Array, Array]:
    """Return the rows' value, status and entry, with those at 0 restated for a family of positive values.

    An interval from 0 becomes left-censored, and an entry at 0 is dropped. A survivor at 0 says nothing, and gets an
    empty status.
    """
    if not family.positive:
        return value, status, entry
    from_edge = (value == 0) & (status == "interval")
    status = np.select([from_edge, value == 0], ["left", ""], status)
    if entry is not None:
        entry = np.where(entry > 0, entry, -np.inf)
    return np.where(from_edge, upper, value), status, entry


def supported_rows(sample: Sample, family: Family, label: str) -> Rows:
    """Return the sample's rows, checked against the family's support and restated by `on_support`.

    `label` names the sample in any error.
    """
    if not family.positive:
        return sample.rows
    if sample.not_positive:
        raise InputError(
            f"In the {label} sample, {sample.not_positive}, but {family.name} values must be above 0. Correct it, "
            "record it as left-censored at the smallest value you can measure, or use the normal or gumbel family."
        )
    if all(group.value[0] > 0 for _, group in sample.rows) and not sample.rows.truncated:
        return sample.rows
    value, status, weight, upper = sample.rows.columns()
    entry, limit = sample.rows.windows()
    value, status, entry = on_support(family, value, status, upper, entry)
    if not value.any():
        raise InputError(f"Every {label} unit is censored at 0, which says nothing. Give the values that they reached.")
    return Rows.merged(value, status, weight, upper, entry, limit)


def supported_given_rows(sample: Sample, family: Family, label: str) -> GivenRows:
    """Return the rows of `supported_rows` unmerged, with their other columns."""
    given = sample.given
    if supported_rows(sample, family, label) is sample.rows:
        return given
    value, status, entry = on_support(family, given.value, given.status, given.upper, given.entry)
    upper = np.where(status == "left", value, given.upper)
    weight = np.where(status == "", 0, given.weight)
    return GivenRows.of(value, status, weight, upper, entry, given.limit, columns=given.columns)
