"""Models that have schemes but no data yet."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayesrel.errors import InputError, number, one_of
from bayesrel.model import StressStrength
from bayesrel.model.arguments import names_for
from bayesrel.model.sides import ROLES
from bayesrel.samples.sample import Sample
from bayesrel.samples.schemes import Scheme

_LEVELS = (np.arange(12) + 0.5) / 12


def stand_in_model(arguments: Mapping[str, Any], stages: int = 1) -> StressStrength:
    """Build a model on stand-in samples, for its structure. A side in `arguments` is known."""
    stand_in = Sample.complete(-np.log(_LEVELS))
    sides: dict[str, Any] = dict.fromkeys(ROLES, [stand_in] * stages if stages > 1 else stand_in)
    return StressStrength(**sides | {name: value for name, value in arguments.items() if value is not None})


def true_values(model: StressStrength, truth: Mapping[str, Any]) -> dict[str, float]:
    """Read true values for the free parameters, under the names that `known` would take."""
    if not isinstance(truth, Mapping):
        raise InputError(f"truth must map parameter names to values, not {truth!r}.")
    aliases = {name: names_for(side, own, model.shared) for side in model.tested for own, name in side.free.items()}
    valid = list(dict.fromkeys(alias for names in aliases.values() for alias in names))
    given = {
        one_of("free parameter in truth:", name, valid): number(f"The true {name}", value)
        for name, value in truth.items()
    }
    if missing := [name for name, names in aliases.items() if not given.keys() & set(names)]:
        raise InputError(f"truth has no value for {', '.join(missing)}. Give one, or make the parameter known.")
    values = {name: next(given[alias] for alias in names if alias in given) for name, names in aliases.items()}
    for side in model.tested:
        side.family.check(side.parameters(values))
    return values


def typical(model: StressStrength, values: Mapping[str, float]) -> StressStrength:
    """Make the stand-in data typical of true values, so that searches start near them."""
    return model.with_samples([Sample.complete(side.distribution(values).ppf(_LEVELS)) for side in model.tested])


def under(model: StressStrength, schemes: tuple[Scheme, Scheme]) -> StressStrength:
    """Give the strength and the stress these schemes."""
    return model.with_samples([replace(side.data, scheme=schemes[side.role == "stress"]) for side in model.tested])


def scheme_pair(entry: Any) -> tuple[Scheme, Scheme]:
    """Read one scheme for both sides, or one for each as a pair or a table by side."""
    if isinstance(entry, Mapping) and {str(key).lower() for key in entry} == set(ROLES):
        entry = [value for _, value in sorted(entry.items(), key=lambda item: item[0].lower())]
    if not isinstance(entry, list | tuple):
        return Scheme.of(entry), Scheme.of(entry)
    if len(entry) != len(ROLES):
        raise InputError(f"{entry!r} is not a pair of schemes. For removals, write {{'removed': [...]}}.")
    return Scheme.of(entry[0]), Scheme.of(entry[1])


def pair_label(pair: tuple[Scheme, Scheme]) -> str:
    """Describe a pair of schemes."""
    return str(pair[0]) if pair[0] == pair[1] else f"{pair[0]} / {pair[1]}"
