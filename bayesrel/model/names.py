"""The names by which a model's parameters are given."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from bayesrel.errors import InputError, one_of
from bayesrel.model.sides import Side

IN_EVERY_FIT = ("chain", "draw", "failure_probability", "log10_failure_probability")


def read_names(what: str, given: Any, valid: Sequence[str]) -> dict[str, Any]:
    """Return a table under the valid spelling of its names."""
    if not isinstance(given or {}, Mapping):
        raise InputError(f"{what} must be a table of parameter names and values, not {given!r}.")
    named = {
        name if name in valid else one_of(f"parameter in {what}:", name, valid): v for name, v in (given or {}).items()
    }
    if len(named) < len(given or {}):
        raise InputError(f"{what} names a parameter twice, in different letter case. Keep one.")
    return named


def names_for(side: Side, own: str, shared: Sequence[str] = ()) -> list[str]:
    """List the names that a side's parameter answers to, the most specific first."""
    return [own] if own in shared else list(dict.fromkeys([f"{side.name}_{own}", f"{side.role}_{own}", own]))


def all_names(tested: Sequence[Side], shared: Sequence[str]) -> list[str]:
    """List every name that some parameter answers to."""
    each = (names_for(side, own, shared) for side in tested for own in side.own)
    return list(dict.fromkeys(name for names in each for name in reversed(names)))


def warn_of_overridden(what: str, stated: Collection[str], tested: Sequence[Side], shared: Sequence[str]) -> list[str]:
    """Warn of each bare name, such as ``shape``, that prefixed names override on every side. Return those names."""
    each = [[name for name in names_for(side, own, shared) if name in stated] for side in tested for own in side.own]
    heeded = {names[0] for names in each if names}
    overridden = list(dict.fromkeys(name for names in each for name in names if name not in heeded))
    for name in overridden:
        warnings.warn(f"In {what}, {name} was not used: each side has its own, under a fuller name.", stacklevel=2)
    return overridden
