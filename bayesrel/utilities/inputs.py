"""Opening input files, and the one list of them: none may be written over, and a report records them all."""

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


_OF_THE_PROCESS: dict[Path, InputFile] = {}
_listed = ContextVar("listed", default=_OF_THE_PROCESS)


@contextmanager
def new_list() -> Iterator[None]:
    """Keep a list of its own for one command."""
    token = _listed.set({})
    try:
        yield
    finally:
        _listed.reset(token)


def _add(path: _Path, sha256: str | None = None, is_saved_fit: bool = False) -> InputFile:
    file = InputFile(printable(user_path(path).name), sha256, is_saved_fit)
    listed, place = _listed.get(), Path(os.path.realpath(user_path(path)))
    if sha256 or place not in listed:
        listed[place] = file
    return file


def named_as_input(path: _Path) -> Path:
    """List a file before it is opened, as it may never be, and return its path."""
    _add(path)
    return user_path(path)


def _cannot_read(path: _Path, error: OSError) -> InputError:
    return InputError(f"Cannot read {path}: {error.strerror}. Check the path.")


def read_file(path: _Path, limit: int) -> tuple[bytes, InputFile]:
    """Return a file's bytes and its entry in the list, or say why not."""
    try:
        with open(user_path(path), "rb") as file:
            content = b"" if (size := os.fstat(file.fileno()).st_size) > limit else file.read(limit + 1)
    except OSError as error:
        raise _cannot_read(path, error) from None
    if max(size, len(content)) > limit:
        raise InputError(
            f"{path} is larger than the limit of {limit // 2**20} MB. Merge equal rows with a count column, or "
            "check that it is the right file."
        )
    return content, _add(path, hashlib.sha256(content).hexdigest())


def list_saved_fit(path: _Path) -> None:
    """List a saved fit, which xarray opens."""
    try:
        with open(user_path(path), "rb") as file:
            _add(path, hashlib.file_digest(file, "sha256").hexdigest(), is_saved_fit=True)
    except OSError as error:
        raise _cannot_read(path, error) from None


def files_read() -> list[InputFile]:
    """Return the files that were opened."""
    return [file for file in _listed.get().values() if file.sha256]


def is_same_file(first: Path, second: Path) -> bool:
    """Tell whether two paths lead to one file, through any links."""
    try:
        return first.samefile(second)
    except OSError:  # one is yet to be written
        return os.path.realpath(first) == os.path.realpath(second)


def refuse_to_overwrite(path: _Path, unless_saved_fit: bool = False) -> None:
    """Refuse to write to a file that is on the list, under whatever name."""
    target, listed = user_path(path), _listed.get()
    if not os.path.exists(target):  # whatever was read there is gone
        listed.pop(Path(os.path.realpath(target)), None)
        return
    for place, file in list(listed.items()):
        if is_same_file(target, place) and not (unless_saved_fit and file.is_saved_fit):
            raise InputError(f"{path} is one of the inputs, and would be lost. Write to another file.")
