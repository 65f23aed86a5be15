"""Validating and displaying the paths that users give."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from bayesrel.errors import InputError


def user_path(path: Any) -> Path:
    """Return the file that a path means, with a leading ``~`` as the home folder."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"{path!r:.80} is not the path of a file. Give one as text, or as a pathlib.Path.")
    return Path(os.path.expanduser(path))


def printable(text: str) -> str:
    """Return a name that came from the system as valid text, reading any bytes that are not UTF-8 as Latin-1."""
    return "".join(chr(ord(letter) - 0xDC00) if "\udc80" <= letter <= "\udcff" else letter for letter in text)
