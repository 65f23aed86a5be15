"""Atomic writes: a file is either replaced completely or left as it was."""

from __future__ import annotations

import contextlib
import io
import os
import shutil
import uuid
from typing import Any

from bayesrel.errors import InputError
from bayesrel.utilities.inputs import refuse_to_overwrite
from bayesrel.utilities.paths import user_path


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


def write_netcdf(path: str | os.PathLike[str], data: Any) -> None:
    """Replace a file with a Dataset or a DataTree.

    It is put together in memory, because HDF5 can crash the interpreter when its own write fails part-way.
    """
    content = io.BytesIO()
    data.to_netcdf(content, engine="h5netcdf")
    write_bytes(path, content.getbuffer(), is_netcdf=True)
