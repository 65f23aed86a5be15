"""Reading and writing files.

A list of the inputs is kept, so that none is overwritten and a report can record them. Every write is atomic: a file is
either replaced completely or left as it was.
"""

from __future__ import annotations

import contextlib
import hashlib
import io
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple

from bayesrel.errors import InputError
from bayesrel.text import printable

# Paths.


def user_path(path: Any) -> Path:
    """Return the file that a path means, with a leading ``~`` as the home folder."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"{path!r:.80} is not the path of a file. Give one as text, or as a pathlib.Path.")
    return Path(os.path.expanduser(path))


# Reading, and the list of inputs.

type _Path = str | os.PathLike[str]


class InputFile(NamedTuple):
    """A file's `name`, with the SHA-256 of what was read from it: None if it was only named as an input."""

    name: str
    sha256: str | None = None
    is_saved_fit: bool = False


_PROCESS_INPUTS: dict[Path, InputFile] = {}
_inputs = ContextVar("inputs", default=_PROCESS_INPUTS)


@contextmanager
def new_input_list() -> Iterator[None]:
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
    """Refuse to write to a file that is on the list of inputs, even through a link or another path."""
    target, inputs = user_path(path), _inputs.get()
    if not os.path.exists(target):  # whatever was read there is gone
        inputs.pop(Path(os.path.realpath(target)), None)
        return
    for real_path, file in list(inputs.items()):
        if is_same_file(target, real_path) and not (unless_saved_fit and file.is_saved_fit):
            raise InputError(f"{path} is one of the inputs, and would be lost. Write to another file.")


# Atomic writes.


def write_bytes(path: str | os.PathLike[str], content: bytes | memoryview, is_netcdf: bool = False) -> None:
    """Write a temporary file beside `path`, and rename it to `path` once all of it is on the disk.

    No input is replaced, except that a fit may be saved again where one was loaded from.
    """
    refuse_to_overwrite(path, unless_saved_fit=is_netcdf)
    target = os.path.realpath(user_path(path))
    scratch = os.path.join(os.path.dirname(target), f".{uuid.uuid4().hex}.part")
    try:
        if os.path.exists(target) and not os.path.isfile(target):
            raise OSError(0, "it is not an ordinary file")
        with open(scratch, "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if os.path.exists(target):
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Choose a file in a folder you can write to, on a disk "
            "with room."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            os.unlink(scratch)


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Replace a file's text, with this system's line ends."""
    write_bytes(path, text.replace("\n", os.linesep).encode("utf-8", "backslashreplace"))


def write_netcdf(path: str | os.PathLike[str], data: Any, encoding: Any = None) -> None:
    """Replace a file with a Dataset or a DataTree.

    It is put together in memory, because HDF5 can crash the interpreter when its own write fails part-way.
    """
    content = io.BytesIO()
    data.to_netcdf(content, engine="h5netcdf", encoding=encoding)
    write_bytes(path, content.getbuffer(), is_netcdf=True)
