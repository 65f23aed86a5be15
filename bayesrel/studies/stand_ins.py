"""Models that have schemes but no data yet."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from bayesrel.errors import InputError, number, one_of
from bayesrel.families.base import Family
from bayesrel.model import StressStrength
from bayesrel.model.arguments import families_by_slot
from bayesrel.model.dependence import TAU
from bayesrel.model.names import names_for
from bayesrel.model.sides import ROLES, role_of
from bayesrel.options import asks_for_columns
from bayesrel.reliability.systems import System
from bayesrel.samples.maxima import Blocks
from bayesrel.samples.peaks import Peaks
from bayesrel.samples.period import Period
from bayesrel.samples.plan import Plan
from bayesrel.samples.sample import Sample
from bayesrel.samples.unit_scheme import UnitScheme

type Schemes = tuple[Plan | UnitScheme, Plan | UnitScheme]

_LEVELS = (np.arange(12) + 0.5) / 12


def _within(family: Family, role: str, known: Any, x: np.ndarray) -> np.ndarray:
    """Move positive values into a family's support."""
    if not family.is_bounded:
        return x
    told = {str(name).lower(): value for name, value in known.items()} if isinstance(known, Mapping) else {}
    ends = {end: told.get(f"{role}_{end}".lower(), told.get(str(end).lower())) for end in family.ends}
    low, high = family.support({str(end): value for end, value in ends.items() if isinstance(value, Real)})
    if np.isfinite(low) and np.isfinite(high):
        return low + (high - low) * x / (1 + x)
    return high - x if np.isfinite(high) else max(low, 0) + x


def _stand_in(scheme: Plan | UnitScheme | None, within: Callable[[np.ndarray], np.ndarray]) -> Sample:
    """Return a sample with the columns that a scheme gives its units, if it gives them any."""
    if not (isinstance(scheme, UnitScheme) and scheme.columns):
        return Sample.complete(within(-np.log(_LEVELS)))
    return Sample.from_rows(within(np.random.default_rng(0).exponential(size=scheme.units)), columns=scheme.by_unit())


def _stand_in_parts(given: Mapping[str, Any], count: int) -> list[Any] | None:
    """Return, for unlike parts, each one's known strength or None if it is tested."""
    strength, family = given.get("strength"), given.get("family")
    if isinstance(strength, list | tuple):
        return list(strength)
    has_own_families = isinstance(family, Mapping) and any(str(name).lower() == "strength_1" for name in family)
    return [None] * count if has_own_families and count > 1 and "mode" not in given else None


def stand_in_model(arguments: Mapping[str, Any], stages: int = 1, schemes: Schemes | None = None) -> StressStrength:
    """Build a model on stand-in samples, for its structure. A side in `arguments` is known.

    They may also have `maxima`, the period of one load. In a list of parts as the strength, None is one to test.
    """
    given = {name: value for name, value in arguments.items() if value is not None}
    blocks = Blocks(Period.of("maxima", given.pop("maxima"))) if "maxima" in given else None
    if asks_for_columns(given) and not any(getattr(s, "columns", ()) for s in schemes or ()):
        raise InputError(
            "Batches, covariates and modes need a study whose schemes give the units their columns, as in "
            "{'units': 18, 'columns': {'lot': ['a', 'b', 'c']}}."
        )

    def stand_in(name: str) -> Sample:
        role, family = role_of(name), given.get("family", "weibull")
        if isinstance(family, Mapping):  # a mode's family serves the whole strength
            named = {str(key).lower(): entry for key, entry in family.items()}
            of_role = (entry for key, entry in named.items() if role_of(key) == role)
            family = named.get(name) or next(of_role, "weibull")
        within = partial(_within, families_by_slot(family, [role])[role], name, given.get("known"))
        sample = replace(_stand_in(schemes and schemes[ROLES.index(role)], within), is_distinct=True)
        return replace(sample, blocks=blocks) if role == "stress" else sample

    sides: dict[str, Any] = {
        role: [stand_in(role) for _ in range(stages)] if stages > 1 else stand_in(role)
        for role in ROLES
        if role not in given
    }
    if parts := _stand_in_parts(given, System.of(given.get("system")).n):
        given["strength"] = [stand_in(f"strength_{i}") if part is None else part for i, part in enumerate(parts, 1)]
    return StressStrength(**sides | given)


def true_values(model: StressStrength, truth: Mapping[str, Any]) -> dict[str, float]:
    """Read true values for the free parameters, under the names that `known` would take."""
    if not isinstance(truth, Mapping):
        raise InputError(f"truth must map parameter names to values, not {truth!r}.")
    aliases = {name: names_for(side, own, model.shared) for side in model.tested for own, name in side.free.items()}
    aliases |= {TAU: [TAU]} if TAU in model.parameters else {}
    valid = list(dict.fromkeys(alias for names in aliases.values() for alias in names))
    given = {
        one_of("free parameter in truth:", name, valid): number(f"The true {name}", value)
        for name, value in truth.items()
    }
    if missing := [name for name, names in aliases.items() if not given.keys() & set(names)]:
        raise InputError(f"truth has no value for {', '.join(missing)}. Give one, or make the parameter known.")
    values = {name: next(given[alias] for alias in names if alias in given) for name, names in aliases.items()}
    for side in model.tested:
        side.check(side.parameters(values))
    if model.dependence and TAU in values:
        model.dependence.check(values[TAU])
    return values


def with_typical_data(model: StressStrength, values: Mapping[str, float]) -> StressStrength:
    """Make the stand-in data typical of true values, so that searches start near them."""
    return model.with_samples(
        [side.data if side.roles else Sample.complete(side.distribution(values).ppf(_LEVELS)) for side in model.sampled]
    )


def under(model: StressStrength, schemes: Schemes) -> StressStrength:
    """Give the strength and the stress these schemes."""
    return model.with_samples([replace(side.data, scheme=schemes[side.role == "stress"]) for side in model.sampled])


def scheme_pair(entry: Any) -> Schemes:
    """Read one scheme for both sides, or one for each as a pair or a table by side."""
    if isinstance(entry, Mapping) and {str(key).lower() for key in entry} == set(ROLES):
        entry = [value for _, value in sorted(entry.items(), key=lambda item: item[0].lower())]
    if not isinstance(entry, list | tuple):
        return UnitScheme.of(entry), UnitScheme.of(entry)
    if len(entry) != len(ROLES):
        raise InputError(f"{entry!r} is not a pair of schemes. For removals, write {{'removed': [...]}}.")
    return UnitScheme.of(entry[0]), UnitScheme.of(entry[1])


def with_peaks(pair: Schemes, threshold: float) -> Schemes:
    """Measure only those of the stress's values that lie above a threshold."""
    strength, stress = pair
    if not isinstance(stress, Plan) or stress.kind != "complete":
        raise InputError(f"With above, the stress's scheme must be a plain number of loads, and it is {stress}.")
    return strength, Peaks(stress.units, threshold)


def pair_label(pair: Schemes) -> str:
    """Describe a pair of schemes."""
    return str(pair[0]) if pair[0] == pair[1] else f"{pair[0]} / {pair[1]}"
