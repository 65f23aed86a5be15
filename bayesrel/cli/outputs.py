"""Printing a command's output, and writing it to the file that ``--out`` names."""

from __future__ import annotations

import argparse
import io
import os
import shutil
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import bayesrel as br
from bayesrel.errors import InputError
from bayesrel.text import folded, visible
from bayesrel.utilities.files import refuse_to_overwrite, user_path, write_bytes, write_text

_STYLES = {".csv": "csv", ".md": "markdown", ".tex": "latex"}
_PICTURES = (".png", ".pdf", ".svg")
_OWN_SUFFIXES = {
    "fit": (".nc",),
    "validate": _PICTURES,
    "priors": _PICTURES,
    "compare": _PICTURES,
    "designs": _PICTURES,
    "study": (".nc", *_PICTURES),
}


class Output(NamedTuple):
    """A command's result, in each form that it can take. The callables run only if ``--out`` asks for them."""

    text: str
    data: Mapping[str, Any]
    table: Callable[[], Any] | None = None
    warnings: Sequence[str] = ()
    plot: Callable[[], Any] | None = None
    save: Callable[[Path], Any] | None = None
    status: int = 0

    @property
    def other_warnings(self) -> list[str]:
        """The warnings that are not already in the text."""
        return [note for note in self.warnings if note not in self.text]


def check_out(args: argparse.Namespace) -> None:
    """Refuse, before any work is done, an output that cannot be written or would replace an input."""
    path = user_path(args.out)
    as_data = [".json", ".txt", *_STYLES, *_OWN_SUFFIXES.get(args.command, ())]
    valid = {"report": [".html", ".htm"], "read": [".toml", ".json", ".txt"]}.get(args.command, as_data)
    if path.suffix.lower() not in valid:
        raise InputError(f"{args.command} cannot write {path.name!r}. End the name with one of {', '.join(valid)}.")
    if not os.access(path.parent, os.W_OK) or not os.path.isdir(path.parent):
        raise InputError(f"Cannot write {path}: its folder is missing or read-only. Choose another.")
    refuse_to_overwrite(path)
    if folder := getattr(args, "checkpoint", None):
        from bayesrel.workflow.studies.checkpoint import is_part_of_checkpoint

        if is_part_of_checkpoint(path, user_path(folder)):
            raise InputError(f"{path} is one of the inputs, as part of the checkpoint. Write to another file.")


def write(output: Output, path: Path, as_json: str) -> None:
    """Write the output in the form that the path's suffix names."""
    suffix = path.suffix.lower()
    if suffix in (".nc", ".toml") and output.save:
        output.save(path)
    elif suffix in _PICTURES and output.plot:
        picture = io.BytesIO()
        output.plot().savefig(picture, format=suffix[1:], dpi=150)
        write_bytes(path, picture.getbuffer())
    elif suffix in _STYLES and output.table:
        write_text(path, br.format_table(output.table(), _STYLES[suffix]))
    elif suffix == ".json":
        write_text(path, visible(f"{as_json}\n"))
    elif suffix == ".txt":
        lines = [output.text, *(f"Warning: {note}" for note in output.other_warnings)]
        write_text(path, visible("\n".join([*lines, ""])))


def _streams_are_merged() -> bool:
    """Tell whether standard output and standard error lead to one place, such as a terminal."""
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (OSError, ValueError, AttributeError):
        return False


def show(output: Output) -> None:
    """Print the text, wrapped to the width of any terminal, and print the warnings on standard error.

    If both streams lead to one place, the warnings that are already in the text are not repeated.
    """
    is_terminal = getattr(sys.stdout, "isatty", lambda: False)()
    print(folded(output.text, shutil.get_terminal_size().columns) if is_terminal else output.text, flush=True)
    for note in output.other_warnings if _streams_are_merged() else output.warnings:
        print(f"Warning: {note}", file=sys.stderr)
