"""Bringing the record of a model up to date, when an earlier release saved it.

A saved fit opens as the model that it was drawn for. Where today's release would read the same input otherwise, the
record is made to state the earlier reading outright, and the fit gets a doubt that says to fit again.
"""

from __future__ import annotations

import copy
import itertools
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from bayesrel.cells.labels import is_empty
from bayesrel.cells.units import CELSIUS, number_and_unit, same_unit, unit_in_name
from bayesrel.checks.check import Check
from bayesrel.effects.columns import find_column
from bayesrel.effects.formulas import ARRHENIUS, parse
from bayesrel.errors import InputError
from bayesrel.model.earlier import EarlierTest, counts_more_than_once
from bayesrel.model.record import sample_from
from bayesrel.model.sides import role_of
from bayesrel.samples.pairs import BY_ORDER, paired
from bayesrel.samples.sample import Sample

type _Record = dict[str, Any]
type _Rows = Mapping[str, np.ndarray]


def _columns(record: _Record) -> dict[str, list[str] | None]:
    """Return the header of each other column, with its labels if it holds text."""
    return {column["name"]: column["levels"] for side in record["sides"] for column in side.get("columns", ())}


def _temperatures_in_celsius(record: _Record) -> Iterator[str]:
    """Keep every column under arrhenius in degrees Celsius, whatever its header names."""
    design, headers = record.get("design", {}), _columns(record)
    covariates = [*design.get("covariates", ()), *design.get("spread", ())]
    for function, name in (factor for covariate in covariates for factor in parse(covariate, headers)):
        header = str(find_column(name, headers))
        unit = unit_in_name(header, is_temperature=True)
        if function == ARRHENIUS and unit and not same_unit(unit, CELSIUS):
            for side in record["sides"]:
                side.setdefault("column_units", {})[header] = CELSIUS
            yield f"It took {header!r} for degrees Celsius."


def _conditions_as_plain_numbers(record: _Record) -> Iterator[str]:
    """Take its unit off each condition's value, as that was not heeded."""
    columns = _columns(record)
    for conditions in (record.get("design", {}).get("at", {}), record.get("service", {}).get("proof_at", {})):
        for name, given in conditions.items():
            header, (value, unit) = str(find_column(name, columns)), number_and_unit(given)
            if not unit or given in (columns.get(header) or ()):
                continue
            conditions[name] = value
            if (own := unit_in_name(header)) and not same_unit(own, unit):
                yield f"It took {given!r} for {value:g} {own}."


def _each_test_by_itself(record: _Record, samples: Mapping[str, Sample], rows: _Rows) -> Iterator[str]:
    """Keep a test that was given for several parts, or as its own earlier test, as that many tests."""
    entries, repeats = {side["name"]: side for side in record["sides"]}, []
    for first, second in itertools.combinations(samples, 2):
        if role_of(first) == role_of(second) and samples[first].is_same_test(samples[second]):
            repeats.append(entries[second])
    for name, earlier in record.get("earlier", {}).items():
        tests = [EarlierTest(sample_from(entry, entry["index"], rows), entry["weight"]) for entry in earlier]
        if name in samples and counts_more_than_once(samples[name], tests):
            repeats += earlier
    for entry in repeats:
        entry["is_distinct"] = True
        yield "It counted one test more than once."


def _column_that_paired(strength: Sample, stress: Sample) -> str:
    """Name the first column that has one header and the same labels in both samples, with a label for each row."""
    for header, ours in strength.given.columns.items():
        theirs = stress.given.columns.get(header, np.zeros(0))
        names_each_row = not is_empty(ours).any() and np.unique(ours).size == ours.size
        if names_each_row and np.array_equal(np.sort(ours), np.sort(theirs)):
            return header
    return BY_ORDER


def _pairs_as_they_were(record: _Record, samples: Mapping[str, Sample]) -> Iterator[str]:
    """Keep the rows matched as they were, by one header or else by their order."""
    if not record.get("dependence", {}).get("pairs"):
        return
    strength, stress = samples.values()
    by = _column_that_paired(strength, stress)
    (_, partners), matched_by = paired(strength, stress, by)
    with suppress(InputError):
        if np.array_equal(paired(strength, stress)[0][1].value, partners.value):
            return
    record["dependence"]["pairs"] = by
    yield f"It matched the rows by {matched_by}, which their labels do not bear out."


def upgraded(record: Mapping[str, Any], rows: _Rows) -> tuple[_Record, list[Check]]:
    """Return a record of format 4 or earlier as one of format 5, with a doubt if its input was misread."""
    changed = copy.deepcopy(dict(record))
    changed["places"] = [side["name"] for side in changed["sides"]]
    tested = ((index, side) for index, side in enumerate(changed["sides"]) if "parameters" not in side)
    samples = {side["name"]: sample_from(side, index, rows) for index, side in tested}
    findings = [
        *_temperatures_in_celsius(changed),
        *_conditions_as_plain_numbers(changed),
        *_each_test_by_itself(changed, samples, rows),
        *_pairs_as_they_were(changed, samples),
    ]
    if not findings:
        return changed, []
    finding = " ".join(["An earlier release made this fit.", *dict.fromkeys(findings)])
    return changed, [Check.of("misread_when_fitted").failing(finding, "Fit the data again.")]
