"""The two-parameter built-in families, as other accounts of a side's data."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress

from bayesrel.errors import InputError
from bayesrel.families import BUILT_IN
from bayesrel.families.base import Family
from bayesrel.families.by_percentile import ByPercentile, by_percentile
from bayesrel.model.priors import Prior
from bayesrel.model.sides import Side
from bayesrel.model.stress_strength import StressStrength

CANDIDATES = tuple(family for family in BUILT_IN.values() if len(family.parameters) == 2)


def alone_under_each(side: Side) -> Iterator[StressStrength]:
    """Yield a side by itself, with default priors, under each candidate that can hold its values."""
    for family in CANDIDATES:
        try:
            yield StressStrength(side.data, side.data.range[0], family, **(side.design.options if side.design else {}))
        except InputError:
            continue


def percentile_beliefs(model: StressStrength, families: Mapping[str, Family]) -> dict[str, Prior]:
    """Return the model's priors on percentiles, which mean the same in any of these families that can take them."""
    beliefs = {}
    for side in model.tested:
        if isinstance(side.family, ByPercentile) and (name := side.free.get(side.family.label)):
            with suppress(InputError):
                by_percentile(families[side.role], side.family.label)
                beliefs[f"{side.name}_{side.family.label}"] = model.parameters[name].prior
    return beliefs


def with_families(model: StressStrength, families: Mapping[str, Family | None]) -> StressStrength:
    """Give tested roles other families, with default priors. None keeps a role's own, with all it was told."""
    if not any(families.values()):
        return model
    kept = [side for side in model.tested if families[side.role] is None]
    known = {f"{side.name}_{own}": value for side in kept for own, value in side.known.items()}
    chosen = {f"{side.name}_{own}": model.parameters[name] for side in kept for own, name in side.free.items()}
    priors = {name: parameter.prior for name, parameter in chosen.items() if not parameter.default}
    family = {side.role: families[side.role] or side.family.as_defined for side in model.tested}
    priors |= percentile_beliefs(model, family)
    return model.replace(family=family, shared=(), known=known, priors=priors)
