"""Models for tests that have not been run.

A `StressStrength` needs samples, so studies and plans give it made-up ones, called stand-ins. Those carry the schemes
to simulate, and the starting values of searches.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from bayesrel.data.maxima import Blocks
from bayesrel.data.other_plans import Peaks
from bayesrel.data.period import Period
from bayesrel.data.plan import Plan
from bayesrel.data.sample import Sample
from bayesrel.data.schemes import UnitScheme
from bayesrel.errors import InputError, number, one_of
from bayesrel.families.base import Family
from bayesrel.model import StressStrength
from bayesrel.model.arguments import families_by_slot
from bayesrel.model.dependence import TAU
from bayesrel.model.sides import ROLES, names_for, role_of
from bayesrel.model.variants import with_samples
from bayesrel.options import asks_for_columns
from bayesrel.reliability.service import System

type Schemes = tuple[Plan | UnitScheme, Plan | UnitScheme]  # of the strength and of the stress

_PROBABILITIES = (np.arange(12) + 0.5) / 12  # a stand-in sample is the quantiles at these


def _into_support(x: np.ndarray, family: Family, name: str, known: Any) -> np.ndarray:
    """Map positive values into the support of a side's family, given any known values of its ends."""
    if not family.is_bounded:
        return x
    told = {str(key).lower(): value for key, value in known.items()} if isinstance(known, Mapping) else {}
    ends = {end: told.get(f"{name}_{end}".lower(), told.get(str(end).lower())) for end in family.ends}
    low, high = family.support({str(end): value for end, value in ends.items() if isinstance(value, Real)})
    if np.isfinite(low) and np.isfinite(high):
        return low + (high - low) * x / (1 + x)
    return high - x if np.isfinite(high) else max(low, 0) + x


def _family_of(name: str, family: Any) -> Family:
    """Return the family that the `family` argument gives a side or a part.

    If a mapping does not name it, the first entry of the same role is used, such as that of a failure mode.
    """
    role = role_of(name)
    if isinstance(family, Mapping):
        named = {str(key).lower(): entry for key, entry in family.items()}
        of_role = (entry for key, entry in named.items() if role_of(key) == role)
        family = named.get(name) or next(of_role, "weibull")
    return families_by_slot(family, [role])[role]


def _stand_in_sample(name: str, arguments: Mapping[str, Any], schemes: Schemes | None, blocks: Blocks | None) -> Sample:
    """Return a made-up sample for a side or a part, with any columns that its scheme gives the units."""
    is_stress = role_of(name) == "stress"
    scheme = schemes[is_stress] if schemes else None
    x, columns = -np.log(_PROBABILITIES), None
    if isinstance(scheme, UnitScheme) and scheme.columns:
        x, columns = np.random.default_rng(0).exponential(size=scheme.units), scheme.by_unit()
    x = _into_support(x, _family_of(name, arguments.get("family", "weibull")), name, arguments.get("known"))
    return replace(Sample.from_rows(x, columns=columns), is_distinct=True, blocks=blocks if is_stress else None)


def _unlike_parts(arguments: Mapping[str, Any]) -> list[Any]:
    """List each part's known strength, or None for one that is tested. The list is empty if the parts are identical."""
    count = System.of(arguments.get("system")).n
    strength, family = arguments.get("strength"), arguments.get("family")
    if isinstance(strength, list | tuple):
        return list(strength)
    has_own_families = isinstance(family, Mapping) and any(str(name).lower() == "strength_1" for name in family)
    return [None] * count if has_own_families and count > 1 and "mode" not in arguments else []


def stand_in_model(arguments: Mapping[str, Any], stages: int = 1, schemes: Schemes | None = None) -> StressStrength:
    """Build a model from the arguments of `StressStrength`, with a made-up sample for each side that they lack.

    The arguments may also include `maxima`, the period of which each load is the largest. If the strength is a list of
    parts, None marks a part that is to be tested.
    """
    given = {name: value for name, value in arguments.items() if value is not None}
    blocks = Blocks(Period.of("maxima", given.pop("maxima"))) if "maxima" in given else None
    if asks_for_columns(given) and not any(getattr(scheme, "columns", ()) for scheme in schemes or ()):
        raise InputError(
            "Batches, covariates and modes need a study whose schemes give the units their columns, as in "
            "{'units': 18, 'columns': {'lot': ['a', 'b', 'c']}}."
        )
    stand_in = partial(_stand_in_sample, arguments=given, schemes=schemes, blocks=blocks)
    sides: dict[str, Any] = {
        role: [stand_in(role) for _ in range(stages)] if stages > 1 else stand_in(role)
        for role in ROLES
        if role not in given
    }
    if parts := _unlike_parts(given):
        given["strength"] = [stand_in(f"strength_{i}") if part is None else part for i, part in enumerate(parts, 1)]
    return StressStrength(**sides | given)


def true_values(model: StressStrength, truth: Mapping[str, Any]) -> dict[str, float]:
    """Read true values for the free parameters, under the names that `known` would take."""
    if not isinstance(truth, Mapping):
        raise InputError(f"truth must map parameter names to values, not {truth!r}.")
    aliases = {
        name: names_for(side, own, model.shared) for side in model.structure.tested for own, name in side.free.items()
    }
    if TAU in model.parameters:
        aliases[TAU] = [TAU]
    valid = list(dict.fromkeys(alias for names in aliases.values() for alias in names))
    given = {
        one_of("free parameter in truth:", name, valid): number(f"The true {name}", value)
        for name, value in truth.items()
    }
    if missing := [name for name, names in aliases.items() if not given.keys() & set(names)]:
        raise InputError(f"truth has no value for {', '.join(missing)}. Give one, or make the parameter known.")
    values = {name: next(given[alias] for alias in names if alias in given) for name, names in aliases.items()}
    for side in model.structure.tested:
        side.check(side.parameters(values))
    if model.structure.dependence and TAU in values:
        model.structure.dependence.check(values[TAU])
    return values


def with_typical_data(model: StressStrength, values: Mapping[str, float]) -> StressStrength:
    """Make the stand-in data typical of true values, so that searches start near them."""
    samples = [
        side.data if side.roles else Sample.complete(side.distribution(values).ppf(_PROBABILITIES))
        for side in model.structure.sampled
    ]
    return with_samples(model, samples)


def with_schemes(model: StressStrength, schemes: Schemes) -> StressStrength:
    """Return the model with these schemes on its samples."""
    return with_samples(
        model, [replace(side.data, scheme=schemes[side.role == "stress"]) for side in model.structure.sampled]
    )


def scheme_pair(entry: Any) -> Schemes:
    """Read the strength's and the stress's schemes, given as one scheme for both, a pair, or a mapping by side."""
    if isinstance(entry, Mapping) and {str(key).lower() for key in entry} == set(ROLES):
        entry = [value for _, value in sorted(entry.items(), key=lambda item: item[0].lower())]
    if not isinstance(entry, list | tuple):
        return UnitScheme.of(entry), UnitScheme.of(entry)
    if len(entry) != len(ROLES):
        raise InputError(f"{entry!r} is not a pair of schemes. For removals, write {{'removed': [...]}}.")
    return UnitScheme.of(entry[0]), UnitScheme.of(entry[1])


def with_peaks(pair: Schemes, threshold: float) -> Schemes:
    """Return the schemes with the stress's changed to peaks over a threshold."""
    strength, stress = pair
    if not isinstance(stress, Plan) or stress.kind != "complete":
        raise InputError(f"With above, the stress's scheme must be a plain number of loads, and it is {stress}.")
    return strength, Peaks(stress.units, threshold)


def pair_label(pair: Schemes) -> str:
    """Describe a pair of schemes."""
    return str(pair[0]) if pair[0] == pair[1] else f"{pair[0]} / {pair[1]}"
