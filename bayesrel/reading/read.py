"""`read` and `read_sample`: guess a table's layout, apply it, and report doubts and unused options."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from bayesrel.data.cells import entries
from bayesrel.data.cells.entries import BLANK
from bayesrel.data.cells.missing import Missing
from bayesrel.data.period import Period
from bayesrel.data.sample import Sample
from bayesrel.data.source import POOLED, Source
from bayesrel.errors import InputError, ReadingWarning, one_of
from bayesrel.model.sides import ROLES
from bayesrel.reading.apply import is_pass_fail, maxima_of, other_columns, sample_of, with_codes_marked, without_missing
from bayesrel.reading.doubts.left_out import content_of, left_out_doubts, objections_to, without_summaries
from bayesrel.reading.doubts.outcomes import outcome_doubts
from bayesrel.reading.guess.columns import heading_of
from bayesrel.reading.guess.statuses import are_flags, stated_meanings
from bayesrel.reading.guess.tables import tables_of
from bayesrel.reading.layout import LEFT_OUT, OTHER, DataTable, Layout, Subtable
from bayesrel.reading.options import DATES, FIELDS, TALLIES, TIMES, Options
from bayesrel.syntax import argument
from bayesrel.text import first_few, in_a_list, key
from bayesrel.utilities.collector import collector_paused

# Warnings about options that had no effect


class _Need(NamedTuple):
    """What an option needs in order to have an effect: a test that a table `has` it, and what it `lacks` if not."""

    has: Callable[[DataTable, Any], bool]
    lacks: str


def _has_column(table: DataTable, name: str) -> bool:
    """Tell whether a name matches one of the table's columns, as `ignore` would match it."""
    columns = [*table.layout.columns, *filter(None, [table.layout.stacked])]
    return any(heading_of(each.position, each.header, Options(ignore=[name])).role == "ignored" for each in columns)


def _status_entries(table: DataTable) -> set[str]:
    return {entry for column in table.layout.having("status") for entry in column.meanings or ()}


def _has_status(table: DataTable, word: Any) -> bool:
    """Tell whether a key of `statuses` matches an entry of the status column."""
    (entry,) = stated_meanings(Options(statuses={word: "failed"}))
    return entry in _status_entries(table) or (entry == OTHER and bool(table.layout.having("status")))


def _has_label(table: DataTable, name: Any) -> bool:
    """Tell whether a name for a side matches a column of labels, the sheet's title or a header."""
    in_headers = (heading_of(0, each.header, Options(stress=name)).side for each in table.layout.having("value"))
    return bool(table.layout.having("sample")) or key(table.sheet.title) == key(name) or "stress" in in_headers


def _has_code(table: DataTable, codes: Sequence[str | float]) -> bool:
    """Tell whether any of the missing-value codes occurs. A blank and ``(none)`` always count as used."""
    missing = Missing.of(codes)
    if BLANK in missing.words or not missing.may_guess:
        return True
    return any(entries.NAMED_MISSING in cells for _, cells in with_codes_marked(table).rows)


_COLUMN = _Need(_has_column, "no such column")
_LABEL = _Need(_has_label, "no such label, header or sheet")
_WORKBOOK = _Need(lambda table, _: table.sheet.title is not None, "no sheets, as only a workbook has")
_TEXT = _Need(lambda table, _: table.sheet.encoding is not None, "no text to split or decode, as only a text file has")
_NEEDS = {
    "strength": _LABEL,
    "stress": _LABEL,
    "ignore": _COLUMN,
    "keep": _COLUMN,
    "labels": _COLUMN,
    "wide": _Need(lambda table, is_wide: bool(table.layout.stacked) or not is_wide, "only one column of values a side"),
    "statuses": _Need(_has_status, "no such status"),
    "one_means": _Need(lambda table, _: are_flags(_status_entries(table)), "no status of 0 or 1"),
    "observed_until": _Need(lambda table, _: bool(table.layout.having("end_date")), "no lives between two dates"),
    "date_order": _Need(
        lambda table, _: any(c.type == "date" for c in table.layout.having(*DATES, *TIMES)), "no dates that are read"
    ),
    "time_format": _Need(lambda table, _: bool(table.layout.having(*DATES, "time")), "no one column of dates to read"),
    "missing": _Need(_has_code, "no such code"),
    "separator": _TEXT,
    "encoding": _TEXT,
    "sheet": _WORKBOOK,
    "hidden_rows": _WORKBOOK,
    "skip_rows": _Need(lambda table, row: row <= table.sheet.rows[-1][0], "no such row"),
}
"""What each option needs to have an effect. An unlisted one always applies, or stops the reading if it cannot."""


def _given_entries(options: Options) -> Iterator[tuple[str, Any]]:
    """Yield the name and value of each option that is given, or each entry of one that lists several."""
    for name in _NEEDS:
        given = getattr(options, name)
        if name == "skip_rows":
            given = max(given, default=None)  # if the last row exists, so do the others
        if name == "missing" and given:  # a list of codes counts as used if any one of them occurs
            yield name, tuple(given)
        elif isinstance(given, list | tuple) or name == "statuses":
            yield from ((name, entry) for entry in given)
        elif given is not None:
            yield name, given


def options_used(table: DataTable, options: Options) -> frozenset[tuple[str, Any]]:
    """Return the entries of the options that have an effect on a table."""
    return frozenset((name, entry) for name, entry in _given_entries(options) if _NEEDS[name].has(table, entry))


def _described(name: str, entry: Any, options: Options) -> str:
    """Describe one entry of an option, for the start of a message."""
    if name == "statuses":
        return f"The meaning that {argument('statuses')} gives {entry!r}"
    if name in ("wide", "missing"):
        return argument(name)
    return argument(name, [entry] if isinstance(getattr(options, name), list | tuple) else entry)


def warn_of_unused(options: Options, samples: Sequence[Sample]) -> None:
    """Warn of each entry of the options that had no effect on any of these samples' tables."""
    sources = [sample.source for sample in samples if sample.source]
    names = list(dict.fromkeys(source.name for source in sources))
    for name, entry in _given_entries(options):
        if sources and not any((name, entry) in source.options_used for source in sources):
            tables = f"{in_a_list(names)} {'has' if len(names) == 1 else 'have'}"
            warnings.warn(
                f"{_described(name, entry, options)} was not used: {tables} {_NEEDS[name].lacks}.", stacklevel=3
            )


# Reading samples

_SHOWN = (*FIELDS[1:], "sample")  # the order of the roles in a sample's account
_MOST_GAPS = 100


class SampleWithLayout(NamedTuple):
    """One side's sample, and the layout by which it was read."""

    sample: Sample
    layout: Layout


def _roles(subtables: Sequence[Subtable], layout: Layout) -> dict[str, str]:
    """Describe what each column was read as, by its header, for the sample's account."""
    names = {role: f"{status} units" for role, status in TALLIES.items()}
    if layout.time_format:
        names["time"] = f"time ({layout.time_format})"
    roles = {}
    for subtable in subtables:
        main = subtable.main
        roles[main.label] = main.role
        if main.type == "number":
            roles[main.label] = f"{main.status} values" if main.status else "value"
            if is_pass_fail(subtable, layout):
                roles[main.label] += " (pass or fail)"
        details = [subtable.columns[role] for role in _SHOWN if role in subtable.columns and role != main.role]
        roles |= {column.label: names.get(column.role, column.role) for column in details}
    return roles


def _maxima_with_source(table: DataTable, side: str, period: Period) -> Sample:
    """Read one side as block maxima. The other columns belong to single readings, and so are not kept."""
    subtables, layout = table.subtables(side), table.layout
    others = {column.label: "other" if column.role == "unused" else "ignored" for column in layout.having(*LEFT_OUT)}
    source = Source(os.path.basename(table.sheet.name), _roles(subtables, layout), others, sha256=table.sheet.sha256)
    return replace(maxima_of(table, subtables, period), source=source)


def _empty_rows(table: DataTable, with_missing: Subtable, subtables: Sequence[Subtable]) -> list[int]:
    """List the first rows above a side's last value on which it has none. They become `Source.gaps`."""
    rows, is_labelled = subtables[0].rows, bool(table.layout.having("sample"))
    every = with_missing.rows if is_labelled else table.rows
    if len(subtables) > 1 or len(rows) == len(every):
        return []
    filled = {row[0] for row in rows}
    skipped = [(place, row[0]) for place, row in enumerate(every, 1) if row[0] < rows[-1][0] and row[0] not in filled]
    return [place if is_labelled else number for place, number in skipped[:_MOST_GAPS]]


def _sample_with_source(table: DataTable, side: str, wanted: Sequence[str]) -> Sample:
    """Build one side's sample, with the account of its table and any doubts."""
    table, layout = with_codes_marked(table), table.layout
    with_missing = table.subtables(side)
    subtables, missing = without_missing(table, with_missing, side)
    others = other_columns(table, subtables)
    contents = {column: content_of(table, column, cells) for column, cells in others.items()}
    doubts = left_out_doubts(table, subtables, contents)
    sample = sample_of(table, side, subtables, others)
    doubts += outcome_doubts(side, sample, table, subtables)
    kinds = {column.label: "kept" if column.role == "kept" else each.kind for column, each in contents.items()}
    kinds |= {column.label: "measurement" for column in layout.having(*FIELDS) if column.side not in (None, *wanted)}
    objections = {column.label: objections_to(table, subtables, column, cells) for column, cells in others.items()}
    source = Source(
        name=os.path.basename(table.sheet.name),
        used=_roles(subtables, layout),
        left_out=kinds,
        doubts=doubts,
        sha256=table.sheet.sha256,
        objections={label: each for label, each in objections.items() if each},
        skipped=[number for number in layout.skip_rows if number > table.rows[0][0]],
        gaps=_empty_rows(table, with_missing[0], subtables),
        missing=missing,
    )
    return replace(sample, source=source)


@collector_paused()
def readings(source: Any, wanted: Sequence[str], options: Options) -> dict[str, SampleWithLayout]:
    """Read the `wanted` sides of a source, and return each one's sample and layout."""
    found: dict[str, SampleWithLayout] = {}
    for table, sides in tables_of(source, wanted, options):
        if table.layout.summary_rows == "skip":
            table = without_summaries(table, sides)
        for side in sides:
            own = options.for_side(side) if len(wanted) > 1 else options
            sample = (
                _maxima_with_source(table, side, own.maxima) if own.maxima else _sample_with_source(table, side, sides)
            )
            assert sample.source
            sample = replace(sample, source=replace(sample.source, options_used=options_used(table, options)))
            found[side] = SampleWithLayout(sample if own.above is None else sample.above(own.above), table.layout)
        for label in table.layout.having("sample"):
            if unused := [entry for entry, side in (label.meanings or {}).items() if side == "unused"]:
                warnings.warn(f"{table.sheet.name}: rows labelled {first_few(unused)} were left out.", stacklevel=2)
    return found


def _read(source: Any, wanted: Sequence[str], options: Options, depth: int = 0) -> dict[str, Sample]:
    """Read the `wanted` sides, and warn of their doubts. `depth` counts the extra calls up to the user's code."""
    samples = {side: each.sample for side, each in readings(source, wanted, options).items()}
    doubts = (doubt for sample in samples.values() if sample.source for doubt in sample.source.doubts)
    # Pooled batches give no warning yet, as the model may still name them. A fit warns if it does not.
    for warning in dict.fromkeys(doubt.warning for doubt in doubts if doubt.name != POOLED):
        warnings.warn(warning, ReadingWarning, stacklevel=3 + depth)
    return samples


def read_side(source: Any, side: str, options: Mapping[str, Any]) -> Sample:
    """Read one side's own table, under options that were given for both sides."""
    return _read(source, [side], Options.of(options).for_side(side), depth=1)[side]


def read_both(source: Any, options: Mapping[str, Any]) -> list[Sample]:
    """Read the strength and the stress from one source."""
    samples = _read(source, ROLES, Options.of(options), depth=1)
    return [samples[side] for side in ROLES]


def read(source: Any, stress_source: Any = None, /, **options: Any) -> tuple[Sample, Sample]:
    """Read the strength and stress samples from CSV, TSV, a workbook (.xlsx, .xls or .ods) or a DataFrame.

    Parameters
    ----------
    source : path, DataFrame or mapping
        A table with both sides; the strength's table, if `stress_source` is given; or tables by side. A DataFrame may
        come from pandas or from polars.
    stress_source : path or DataFrame, optional
    **options
        strength, stress : str
            The labels, column headers or sheet names that stand for the two sides. Rows with a third label are left
            out, with a warning.
        columns : mapping
            Headers for ``sample``, ``value``, ``status``, ``count``, ``removed``, ``lower``, ``upper``, ``entry`` and
            ``limit``; for the units on a row that were ``tested``, ``failed`` or ``survived``; and for lives that run
            from a ``start_date`` to an ``end_date``. With `maxima`, also ``time`` and ``time_of_day``, or ``year``,
            ``month``, ``day``, ``hour``, ``minute`` and ``second``. A column with no header goes by its number, from 1.
        ignore : sequence of str
            Columns to leave out, with no doubt or check about them.
        keep, labels : sequence of str
            Columns that hold a batch or a condition, and so raise no doubt. Those in `labels` keep their spelling.
        wide : bool
            Whether each column of numbers holds the values of one batch or condition. Their headers then become a new
            column, which takes the first name in `labels` or `keep` that is not already a header.
        statuses : mapping
            What entries of the status column mean, as in ``{2: "failed", 1: "censored"}``. ``"(blank)"`` stands for an
            empty cell, and ``"(other)"`` for every unknown entry.
        one_means : {"failed", "censored"}
            The meaning of a 0/1 status whose header does not settle it.
        pass_fail : bool
            Whether a failure shows only that the strength is below the value, as in a staircase test.
            False says that failures are exact.
        similar_labels : {"merge", "distinct"}
            For labels that differ only in letter case or spacing.
        observed_until : str or datetime.date
            The date until which units with no end date survived.
        missing : number, str or a list of these
            The codes for a missing value, such as ``[-999, "MM"]``; ``"(blank)"`` is an empty cell. A row with no value
            is left out and counted. In a record of loads (a logger's readings, or one value a year) it is a gap, and so
            is an obvious code that is not named, such as -9999. Any other suspected code stops the reading.
            ``"(none)"`` says that no other number is a code, and that no sensor was stuck.
        date_order : {"dmy", "mdy", "ymd"}
        time_format : str
            For dates in an unusual form: a code of strftime, such as ``"%Y%m%d%H"``; or ``"excel"``, ``"unix"`` or
            ``"unix_ms"``, for serial numbers.
        decimal : {".", ","}
            By default the whole table decides. In a comma-separated file, a quoted ``"1,234"`` is read as 1234
            unless another number shows a decimal comma.
        separator, encoding, sheet : str
        header_row : int
            The header's row number as an editor shows it, or 0 if there is no header.
        skip_rows : sequence of int
        summary_rows, hidden_rows : {"skip", "read"}
            For rows that equal the mean or another summary of the rest, and for a workbook's hidden rows.
        unit : str
            The values' unit, for labelling output, if the table names none. Samples in different units are refused,
            never converted. Lives from dates are in days, unless this names ``hours``, ``weeks`` or ``years``.
        maxima : str
            A period such as ``1D``. The stress is then a logger's readings with their times, and its sample is the
            largest of each period, as from `Sample.maxima`.
        above : float
            A threshold, up to which the stress's values are only counted, as by `Sample.above`.
        layout : mapping
            A whole layout, or one by side, as ``bayesrel read FILE --out analysis.toml`` writes it. What it states is
            not guessed, and other options change it.

    Returns
    -------
    strength, stress : Sample

    Raises
    ------
    InputError
        If the table is faulty or ambiguous. The message gives the file, row, column and remedy.

    Warns
    -----
    UserWarning
        If the table may mean something other than it was read as. Such a doubt blocks the verdict "met". Also if an
        option has no effect, such as ``sheet`` for a CSV file.

    Notes
    -----
    In a workbook, a merged cell stands for every row that it spans, and hidden sheets are passed over. A formula gives
    its stored result, and one that was never calculated is refused.

    If there are at least three failures, each fit tests whether the values differ by group, or follow a trend, in any
    column that is left out. It uses an F test on their Kaplan-Meier ranks, at a level of 1% for all of a model's
    columns together, and warns of pooling if they do.
    """
    if isinstance(source, Mapping):
        by_side = {one_of("side", side, ROLES): entry for side, entry in source.items()}
        if len(by_side) < len(ROLES):
            raise InputError("Give a table for both strength and stress. For one side alone, use read_sample.")
        source, stress_source = (by_side[side] for side in ROLES)
    if stress_source is None:
        strength, stress = read_both(source, options)
    else:
        strength, stress = read_side(source, "strength", options), read_side(stress_source, "stress", options)
    warn_of_unused(Options.of(options), [strength, stress])
    return strength, stress


def read_sample(source: Any, /, side: str = "strength", **options: Any) -> Sample:
    """Read one sample.

    Parameters
    ----------
    source : path or DataFrame
    side : {"strength", "stress"}
        Which to take, if the table holds both.
    **options
        As for `read`. Here ``maxima`` and ``above`` apply to whichever side is taken.

    Returns
    -------
    Sample
    """
    side = one_of("side", side, ROLES)
    sample = _read(source, [side], Options.of(options))[side]
    warn_of_unused(Options.of(options), [sample])
    return sample
