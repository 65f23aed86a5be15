"""Naming an option in a message, in the syntax of the interface in use: a Python argument, or a command-line flag."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_IS_IN_SHELL = ContextVar("is_in_shell", default=False)
_SINGULAR_FLAGS = {"priors": "prior", "statuses": "status", "columns": "column", "covariates": "covariate"}


@contextmanager
def in_shell() -> Iterator[None]:
    """Make the messages that are written meanwhile cite flags."""
    token = _IS_IN_SHELL.set(True)
    try:
        yield
    finally:
        _IS_IN_SHELL.reset(token)


def either(python: str, shell: str) -> str:
    """Return the words that suit the interface in use."""
    return shell if _IS_IN_SHELL.get() else python


def _word(value: Any) -> str:
    """Write a value as one would type it in a shell."""
    if value is Ellipsis:
        return "..."
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def _flag_with(flag: str, word: str) -> str:
    """Write a flag with its value, in quotation marks if a shell needs them."""
    separator = "=" if word.startswith("-") else " "  # or the value would be taken for another flag
    return flag + separator + (word if re.fullmatch(r"[\w=.-]+", word) else f'"{word}"')


def _as_flags(name: str, value: Any) -> str:
    flag = "--" + _SINGULAR_FLAGS.get(name, name.replace("_", "-"))
    if value is None or value is Ellipsis or value is True:
        return flag
    if value is False:
        return flag.replace("--", "--no-")
    if isinstance(value, Mapping):
        return " ".join(_flag_with(flag, f"{key}={_word(entry)}") for key, entry in value.items())
    return " ".join(_flag_with(flag, _word(entry)) for entry in (value if isinstance(value, list) else [value]))


def _as_python(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {_as_python(entry)}" for key, entry in value.items()) + "}"
    return "..." if value is Ellipsis else repr(value)


def argument(name: str, value: Any = None) -> str:
    """Write an option, as ``time_format='unix'`` or as ``--time-format unix``.

    With no `value`, write only its name. A value of ``...`` stands for one that the user is to choose.
    """
    return either(name if value is None else f"{name}={_as_python(value)}", _as_flags(name, value))


def is_for_other_interface(text: str) -> bool:
    """Tell whether a message seems to name an option as the interface that is not in use does."""
    return bool(re.search(either(r"(?<!\S)--[a-z]", r"\w=([\[{']|True|False)|\(\w+=\.\.\.\)|\b(br|fit)\.\w"), text))
