"""`upgrade`: converting a saved fit of format 1 to 4 to the current format. No other module knows those formats.

A saved fit opens as the model that it was drawn for. Where today's release would read the same input differently, the
record is made to state the earlier reading explicitly, and the fit gets a doubt that says to fit again.
"""

from __future__ import annotations

import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from bayesrel.data.cells.entries import is_empty, stray_word
from bayesrel.data.cells.units import CELSIUS, number_and_unit, same_unit, unit_in_name
from bayesrel.data.pairs import BY_ORDER, paired
from bayesrel.data.sample import Sample
from bayesrel.errors import InputError
from bayesrel.model import StressStrength
from bayesrel.model.earlier import EarlierTest, counts_more_than_once
from bayesrel.model.effects.formulas import ARRHENIUS, find_column, parse
from bayesrel.model.sides import role_of
from bayesrel.results.datatree import FORMAT_VERSION, checksum, draws_of, rows_of
from bayesrel.results.pointwise import with_ties_broken
from bayesrel.results.record import from_record, sample_from
from bayesrel.results.state import repeat_checks
from bayesrel.verdict.checks.check import CODES, Check, warnings_of

type _Record = dict[str, Any]
type _Rows = Mapping[str, np.ndarray]

_FIRST_WITH_CODES = 4  # the first format whose checks have codes
_FIRST_FAMILIES = "exponential weibull burr12 glfr normal lognormal gumbel gamma loglogistic".split()
"""The built-in families at the time when records had no ``built_in`` key. Any other name there is a user's family."""


# Entries that earlier formats lack


def _add_missing_keys(record: _Record) -> None:
    """Give each key that a later format added the value that it implicitly had."""
    record["places"] = [side["name"] for side in record["sides"]]
    record.update({"earlier": {}, "plausible": {}, "load_factor": None, "design": {}} | record)
    members = [entry for side in record["sides"] for entry in side.get("families", {}).values()]
    load_factor = [record["load_factor"]] if record["load_factor"] else []
    for entry in itertools.chain(record["sides"], members, load_factor, *record["plausible"].values()):
        entry.setdefault("built_in", entry["family"] in _FIRST_FAMILIES)
    tested = [side for side in record["sides"] if "parameters" not in side]
    for entry in itertools.chain(tested, *record["earlier"].values()):
        defaults: _Record = {"source": None, "blocks": None, "columns": [], "column_units": {}, "is_distinct": False}
        entry.update(defaults | entry)


def _add_truncation_limits(tree: xr.DataTree) -> None:
    """Mark the rows as untruncated, if the tree has no columns for truncation."""
    constants = tree["constant_data"]
    for name, limit in (("row_entry", -np.inf), ("row_limit", np.inf)):
        if name not in constants:
            constants[name] = xr.DataArray(np.full(constants["row_value"].size, limit), dims="row")


# Input that earlier releases read differently. Each generator corrects the record, and yields what was misread.


def _columns(record: _Record) -> dict[str, list[str] | None]:
    """Return the header of each extra column, with its labels if it holds text."""
    return {column["name"]: column["levels"] for side in record["sides"] for column in side.get("columns", ())}


def _temperatures_in_celsius(record: _Record) -> Iterator[str]:
    """Mark every Arrhenius covariate as degrees Celsius, whatever unit its header names."""
    design, headers = record["design"], _columns(record)
    covariates = [*design.get("covariates", ()), *design.get("spread", ())]
    for function, name in (factor for covariate in covariates for factor in parse(covariate, headers)):
        header = str(find_column(name, headers))
        unit = unit_in_name(header, is_temperature=True)
        if function == ARRHENIUS and unit and not same_unit(unit, CELSIUS):
            for side in record["sides"]:
                side.setdefault("column_units", {})[header] = CELSIUS
            yield f"It took {header!r} for degrees Celsius."


def _conditions_as_plain_numbers(record: _Record) -> Iterator[str]:
    """Remove the unit from each condition's value, since it was ignored when the fit was made."""
    columns = _columns(record)
    for conditions in (record["design"].get("at", {}), record.get("service", {}).get("proof_at", {})):
        for name, given in conditions.items():
            header, (value, unit) = str(find_column(name, columns)), number_and_unit(given)
            if not unit or given in (columns.get(header) or ()):
                continue
            conditions[name] = value
            if (own := unit_in_name(header)) and not same_unit(own, unit):
                yield f"It took {given!r} for {value:g} {own}."


def _repeated_tests_as_distinct(record: _Record, samples: Mapping[str, Sample], rows: _Rows) -> Iterator[str]:
    """Mark each repeat of a sample as a distinct test, as the fit counted it.

    A sample is repeated if it was given for several parts, or as its own earlier test.
    """
    entries, repeats = {side["name"]: side for side in record["sides"]}, []
    for first, second in itertools.combinations(samples, 2):
        if role_of(first) == role_of(second) and samples[first].is_same_test(samples[second]):
            repeats.append(entries[second])
    for name, earlier in record["earlier"].items():
        tests = [EarlierTest(sample_from(entry, entry["index"], rows), entry["weight"]) for entry in earlier]
        if name in samples and counts_more_than_once(samples[name], tests):
            repeats += earlier
    for entry in repeats:
        entry["is_distinct"] = True
        yield "It counted one test more than once."


def _column_that_paired(strength: Sample, stress: Sample) -> str:
    """Return the column by which earlier releases paired the rows, or `BY_ORDER` if there is none.

    It is the first column that has the same header and labels in both samples, and a different label on each row.
    """
    for header, ours in strength.given.columns.items():
        theirs = stress.given.columns.get(header, np.zeros(0))
        names_each_row = not is_empty(ours).any() and np.unique(ours).size == ours.size
        if names_each_row and np.array_equal(np.sort(ours), np.sort(theirs)):
            return header
    return BY_ORDER


def _pairs_as_they_were(record: _Record, samples: Mapping[str, Sample]) -> Iterator[str]:
    """State how the rows were paired, by one column or else by their order, if today's rule would differ."""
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


def _mark_categories(record: _Record) -> None:
    """Declare as a category each covariate that mixes numbers and text, as earlier releases assumed it to be."""
    columns = [column for side in record["sides"] for column in side.get("columns", ())]
    mixed = [column["name"] for column in columns if column["levels"] and stray_word(column["levels"])]
    covariates = record["design"].get("covariates", ())
    record["design"]["covariates"] = [f"category({name})" if find_column(name, mixed) else name for name in covariates]


def _keep_earlier_reading(record: _Record, rows: _Rows) -> list[Check]:
    """Make the record state how its input was read at the time. Return a doubt if that was a misreading."""
    tested = ((index, side) for index, side in enumerate(record["sides"]) if "parameters" not in side)
    samples = {side["name"]: sample_from(side, index, rows) for index, side in tested}
    findings = [
        *_temperatures_in_celsius(record),
        *_conditions_as_plain_numbers(record),
        *_repeated_tests_as_distinct(record, samples, rows),
        *_pairs_as_they_were(record, samples),
    ]
    _mark_categories(record)
    if not findings:
        return []
    finding = " ".join(["An earlier release made this fit.", *dict.fromkeys(findings)])
    return [Check.of("misread_when_fitted").failing(finding, "Fit the data again.")]


# Checks


def _checks_without_codes(fit_record: _Record) -> list[Check]:
    """Read the checks of formats 2 and 3, which have names but no codes, or the warnings of format 1."""
    if not fit_record.get("checks"):
        return [Check.of("earlier_warning").failing(text, "") for text in fit_record["cautions"]]
    codes = {meaning.name: code for code, meaning in CODES.items()}
    checks = []
    for name, side, finding, remedy in fit_record["checks"]:
        check = Check.of(codes[name], side)
        checks.append(check.failing(finding, remedy) if finding else check)
    return checks


def _checked_afresh(model: StressStrength, draws: _Rows, saved: Sequence[Check]) -> list[Check]:
    """Run today's checks, as "met" must rest on all of them, and keep any saved warning that they do not repeat."""
    fresh = repeat_checks(model, draws, saved)
    repeated = {(check.name, check.side) for check in fresh if not check.passed}
    lapsed = [check for check in saved if not check.passed and (check.name, check.side) not in repeated]
    return [*fresh, *(Check.of("earlier_warning", check.side).failing(check.finding, check.remedy) for check in lapsed)]


def upgrade(tree: xr.DataTree) -> xr.DataTree:
    """Return the tree of an earlier format in the current one. The given tree is changed too."""
    model_record, fit_record = json.loads(tree.attrs["model"]), json.loads(tree.attrs["fit"])
    _add_missing_keys(model_record)
    _add_truncation_limits(tree)
    rows = rows_of(tree)
    misread = _keep_earlier_reading(model_record, rows)
    model = from_record(model_record, rows)

    if tree.attrs["bayesrel_format"] < _FIRST_WITH_CODES:
        checks = _checked_afresh(model, draws_of(tree, model), _checks_without_codes(fit_record))
    else:
        checks = [Check(*entry) for entry in fit_record["checks"]]
    checks += misread
    fit_record |= {"checks": checks, "cautions": warnings_of(checks)}

    with_ties_broken(tree["log_likelihood"]["observed"].values)
    if "observed" not in tree["constant_data"] and any(
        side.rows.count("left", "interval") for side in model.structure.tested
    ):
        # Releases that did not save the statuses simulated such rows wrongly. The groups are made again when needed.
        tree = tree.drop_nodes(["prior_predictive", "posterior_predictive"], errors="ignore")
    tree.attrs |= {"bayesrel_format": FORMAT_VERSION, "model": json.dumps(model_record), "fit": json.dumps(fit_record)}
    if "checksum" in tree.attrs:
        tree.attrs["checksum"] = checksum(tree)
    return tree
