"""Reading input files, and keeping a list of them, so that none is overwritten and a report can record them."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from bayesrel.errors import InputError
from bayesrel.utilities.paths import printable, user_path

type _Path = str | os.PathLike[str]


class InputFile(NamedTuple):
    """A file's `name`, with the SHA-256 of what was read from it: None if it was only named as an input."""

    name: str
    sha256: str | None = None
    is_saved_fit: bool = False


_PROCESS_INPUTS: dict[Path, InputFile] = {}
_inputs = ContextVar("inputs", default=_PROCESS_INPUTS)


@contextmanager
def new_list() -> Iterator[None]:
    """Start an empty list of inputs, for the duration of one command."""
    token = _inputs.set({})
    try:
        yield
    finally:
        _inputs.reset(token)


def _add(path: _Path, sha256: str | None = None, is_saved_fit: bool = False) -> InputFile:
    file = InputFile(printable(user_path(path).name), sha256, is_saved_fit)
    inputs, real_path = _inputs.get(), Path(os.path.realpath(user_path(path)))
    if sha256 or real_path not in inputs:
        inputs[real_path] = file
    return file


def named_as_input(path: _Path) -> Path:
    """Add a file to the inputs without opening it, and return its path."""
    _add(path)
    return user_path(path)


def _cannot_read(path: _Path, error: OSError) -> InputError:
    return InputError(f"Cannot read {path}: {error.strerror}. Check the path.")


def read_file(path: _Path, limit: int) -> tuple[bytes, InputFile]:
    """Read a file of at most `limit` bytes. Return its content and its entry among the inputs."""
    try:
        with open(user_path(path), "rb") as file:
            size = os.fstat(file.fileno()).st_size
            content = b"" if size > limit else file.read(limit + 1)
    except OSError as error:
        raise _cannot_read(path, error) from None
    if max(size, len(content)) > limit:
        raise InputError(
            f"{path} is larger than the limit of {limit // 2**20} MB. Merge equal rows with a count column, or "
            "check that it is the right file."
        )
    return content, _add(path, hashlib.sha256(content).hexdigest())


def list_saved_fit(path: _Path) -> None:
    """Add a saved fit to the inputs, with its digest. xarray reads it separately."""
    try:
        with open(user_path(path), "rb") as file:
            _add(path, hashlib.file_digest(file, "sha256").hexdigest(), is_saved_fit=True)
    except OSError as error:
        raise _cannot_read(path, error) from None


def files_read() -> list[InputFile]:
    """Return the files that were opened."""
    return [file for file in _inputs.get().values() if file.sha256]


def is_same_file(first: Path, second: Path) -> bool:
    """Tell whether two paths lead to one file, through any links."""
    try:
        return first.samefile(second)
    except OSError:  # one is yet to be written
        return os.path.realpath(first) == os.path.realpath(second)


def refuse_to_overwrite(path: _Path, unless_saved_fit: bool = False) -> None:
    """Refuse to write to a file that is on the list, under whatever name."""
    target, inputs = user_path(path), _inputs.get()
    if not os.path.exists(target):  # whatever was read there is gone
        inputs.pop(Path(os.path.realpath(target)), None)
        return
    for real_path, file in list(inputs.items()):
        if is_same_file(target, real_path) and not (unless_saved_fit and file.is_saved_fit):
            raise InputError(f"{path} is one of the inputs, and would be lost. Write to another file.")
