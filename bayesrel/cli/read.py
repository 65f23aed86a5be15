"""``bayesrel read``, which shows how a table is read, and can write that as an analysis file."""

from __future__ import annotations

import argparse
import os
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bayesrel.cli.analysis import load_options, reading_options
from bayesrel.cli.outputs import Output
from bayesrel.data.cells.entries import as_text
from bayesrel.data.sample import Sample
from bayesrel.errors import InputError
from bayesrel.model.effects.arguments import Wanted
from bayesrel.model.sides import ROLES
from bayesrel.reading.layout import SETTINGS, Column, Layout, OneSideError
from bayesrel.reading.options import FIELDS, Options
from bayesrel.reading.read import SampleWithLayout, readings, warn_of_unused
from bayesrel.text import on_one_line, plain
from bayesrel.utilities.files import write_text
from bayesrel.verdict.checks.data import record_is_whole

_FIRST_ROWS = 5
_HOW_TO_EDIT = (
    f"The layout says how the table is read. A column's role is one of {', '.join(FIELDS)}; or it is kept, for a batch "
    "or a condition; or ignored, if it does not matter. One that stays unused must be harmless, or it is a doubt."
)


def _readings(settings: Mapping[str, Any]) -> dict[str, SampleWithLayout]:
    """Read the sides that are not known. A table that seems to hold one side is read as the strength.

    With an option that only loads take, it is read as the stress.
    """
    data, options = settings.get("data"), Options.of(reading_options(settings))
    tested = [role for role in ROLES if role not in settings]
    paths = data if isinstance(data, Mapping) else dict.fromkeys(tested, data)
    if not tested or any(path is None or isinstance(path, list) for path in paths.values()):
        raise InputError("read shows one table, or one for each side. Give it a data file.")
    if isinstance(data, Mapping):
        return {role: readings(path, [role], options.for_side(role))[role] for role, path in data.items()}
    try:
        return readings(data, tested, options)
    except OneSideError:
        if len(tested) == 1 or (options.stress is not None and not load_options(settings)):
            raise
    return readings(data, ["stress" if load_options(settings) else "strength"], options)


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    rows = [list(map(on_one_line, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [("  " + "  ".join(map(str.ljust, row, widths))).rstrip() for row in rows]


def _column_row(column: Column) -> list[str]:
    role = " ".join(filter(None, (column.side, column.status, column.role)))
    meanings = ", ".join(f"{entry} = {meaning}" for entry, meaning in (column.meanings or {}).items())
    return [
        column.label,
        role if column.position >= 0 else f"{role} (the headers)",
        column.type or "",
        column.unit or "",
        meanings,
    ]


def _layout_lines(name: str, layout: Layout) -> list[str]:
    settings = [
        [key, repr(entry) if key in ("separator", "decimal") else str(entry)]
        for key, entry in layout.to_dict().items()
        if key in SETTINGS
    ]
    columns = map(_column_row, filter(None, [*layout.columns, layout.stacked]))
    return [
        f"Layout of {name}",
        *_aligned(settings),
        "",
        *_aligned([["column", "role", "type", "unit", "meanings"], *columns]),
    ]


def _first_rows(sample: Sample) -> list[dict[str, Any]]:
    rows = sample.given.take(slice(_FIRST_ROWS))  # type: ignore[arg-type]
    columns = {"value": rows.value, "status": rows.status, "count": rows.weight}
    if sample.counts["interval"]:
        columns["upper"] = rows.upper
    columns |= {name: ends for name, ends in (("entry", rows.entry), ("limit", rows.limit)) if ends is not None}
    columns |= {f"{name} (left out)" if name in columns else name: column for name, column in rows.columns.items()}
    return [
        dict(zip(columns, row, strict=True)) for row in zip(*(each.tolist() for each in columns.values()), strict=True)
    ]


def _sample_lines(side: str, sample: Sample) -> list[str]:
    rows = _first_rows(sample)
    cells = [[as_text(cell)[:40] if cell == cell else "" for cell in row.values()] for row in rows]
    blocks = f"; {sample.blocks}" if sample.blocks else ""
    return [f"Read {side}: {sample}{blocks}. Its first rows:", *_aligned([list(rows[0]), *cells])]


def _relative(data: Any, folder: Path) -> Any:
    """Return the data's path, or each side's, relative to a folder."""
    if isinstance(data, Mapping):
        return {side: _relative(path, folder) for side, path in data.items()}
    try:
        return Path(os.path.relpath(os.path.realpath(data), os.path.realpath(folder))).as_posix()
    except ValueError:  # it is on another drive
        return Path(data).resolve().as_posix()


def _write_analysis_file(
    path: Path, settings: Mapping[str, Any], layout: Mapping[str, Any], notes: Sequence[str]
) -> None:
    """Write the settings as an analysis file. The layout replaces the reading options, except those for loads."""
    import tomli_w

    others = {name: entry for name, entry in settings.items() if name not in ("data", "read") and entry != {}}
    others |= load_options(settings)
    try:
        text = tomli_w.dumps({"data": _relative(settings["data"], path.parent), **others, "read": {"layout": layout}})
    except TypeError:
        raise InputError(
            "An earlier test cannot be written to a new file. Leave that prior out, and add it there."
        ) from None
    comments = (textwrap.fill(on_one_line(note), 118, initial_indent="# ", subsequent_indent="# ") for note in notes)
    write_text(path, "\n#\n".join(comments) + "\n\n" + text)


def _doubts(samples: Mapping[str, Sample]) -> list[str]:
    """Return the reader's doubts about the samples, and any about gaps in a logger's record."""
    sources = [sample.source for sample in samples.values() if sample.source]
    doubts = list(dict.fromkeys(doubt.warning for source in sources for doubt in source.doubts))
    for side, sample in samples.items():
        check = record_is_whole(side, sample)
        if check and check.blocks:
            doubts.append(check.warning)
    return doubts


def read(args: argparse.Namespace, settings: dict[str, Any]) -> Output:
    """Show the layout of the settings' data, with the first rows as they were read and any doubts."""
    by_side = _readings(settings)
    samples = {side: reading.sample for side, reading in by_side.items()}
    warn_of_unused(Options.of(settings.get("read", {})), list(samples.values()))
    Wanted.of(settings | {"at": {}}, list(samples.values())).check(list(samples.values()))
    doubts = _doubts(samples)
    notes = [f"Doubt: {doubt}" for doubt in doubts]
    for role in ROLES:
        if role not in samples and role not in settings:
            notes.append(
                f"The table holds one side. Give the {role} as known (--known-{role}), or in a file of its own."
            )

    tables = list({id(reading.layout): reading for reading in by_side.values()}.values())  # the sides may share one
    if len(tables) == 1:
        layout = tables[0].layout.to_dict()
    else:
        layout = {side: reading.layout.to_dict() for side, reading in by_side.items()}
    sections = [_layout_lines(table.sample.source.name, table.layout) for table in tables if table.sample.source]
    sections += [_sample_lines(side, sample) for side, sample in samples.items()]
    sections.append(notes if doubts else ["No doubts.", *notes])
    data = {
        "data": {side: sample.to_dict() for side, sample in samples.items()},
        "doubts": doubts,
        "layout": layout,
        "first_rows": {side: _first_rows(sample) for side, sample in samples.items()},
    }
    return Output(
        "\n\n".join(map("\n".join, sections)),
        plain(data),
        save=lambda path: _write_analysis_file(path, settings, layout, [_HOW_TO_EDIT, *notes]),
    )
