"""A model as plain data, for saving it and for reading it back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from bayesrel.errors import InputError
from bayesrel.families import BUILT_IN, distribution, get_family
from bayesrel.model.priors import Prior, as_prior
from bayesrel.model.sides import ROLES
from bayesrel.model.stress_strength import StressStrength
from bayesrel.reliability.systems import System
from bayesrel.rows.weighted import STATUSES
from bayesrel.samples.sample import Sample
from bayesrel.samples.schemes import Scheme
from bayesrel.text import plain

COLUMNS = ("side", "value", "status", "count", "upper")


def to_record(model: StressStrength) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return a description that JSON can hold, and the samples' rows as numeric columns."""
    sides, blocks = [], []
    for index, side in enumerate(model.sides):
        entry: dict[str, Any] = {"name": side.name, "family": side.family.name}
        if side.sample:
            scheme = side.sample.scheme
            entry |= {"unit": side.sample.unit, "scheme": asdict(scheme) if isinstance(scheme, Scheme) else None}
            entry["custom"] = side.family.name not in BUILT_IN
            value, status, count, upper = side.sample.rows.columns()
            blocks.append(
                [np.full(value.size, index), value, (status[:, None] == STATUSES).argmax(axis=1), count, upper]
            )
        else:
            entry["parameters"] = dict(side.known)
        sides.append(entry)
    record = {
        "sides": sides,
        "shared": model.shared,
        "known": model.known,
        "priors": {name: prior.text() for name, prior in model.priors.items()},
        "default_priors": {name: p.prior.text() for name, p in model.parameters.items() if p.default},
        "system": model.system and asdict(model.system),
    }
    return plain(record), {
        name: np.concatenate(parts) for name, parts in zip(COLUMNS, zip(*blocks, strict=True), strict=True)
    }


def check_recordable(model: StressStrength) -> None:
    """Refuse a known side that could not be rebuilt from its name and parameters."""
    for side in (side for side in model.sides if not side.sample):
        try:
            distribution(side.family.name, **side.known)
        except InputError:
            raise InputError(
                f"The {side.name} is an object that cannot be saved by name. Use one of bayesrel's distributions, "
                "or a frozen one from scipy.stats, such as stats.norm(0, 1)."
            ) from None


def from_record(record: Mapping[str, Any], rows: Mapping[str, np.ndarray]) -> StressStrength:
    """Rebuild the model. Default priors that differ from today's are kept, as explicit ones."""
    sides: dict[str, list[Any]] = {role: [] for role in ROLES}
    families = {}
    for index, entry in enumerate(record["sides"]):
        role = next(role for role in ROLES if entry["name"].startswith(role))
        if "parameters" in entry:
            sides[role].append({"family": entry["family"], **entry["parameters"]})
            continue
        try:
            families[role] = get_family(entry["family"]).name
        except InputError:
            raise InputError(
                f"It uses the family {entry['family']!r}. Define that with br.define_family first."
            ) from None
        _, value, status, count, upper = (rows[name][rows["side"] == index] for name in COLUMNS)
        scheme = entry["scheme"] and Scheme(**entry["scheme"])
        sides[role].append(
            Sample.from_rows(value, np.take(STATUSES, status), count, upper=upper, unit=entry["unit"], scheme=scheme)
        )
    strength, stress = (found[0] if len(found) == 1 else found for found in sides.values())
    model = StressStrength(
        strength,
        stress,
        family=families if len(set(families.values())) > 1 else next(iter(families.values())),
        shared=record["shared"],
        known=record["known"],
        priors=record["priors"],
        system=record["system"] and System(**record["system"]),
    )
    moved = {
        name: text
        for name, text in record["default_priors"].items()
        if not _same(model.parameters[name].prior, as_prior(text))
    }
    return model.replace(priors={**model.priors, **moved}) if moved else model


def _same(first: Prior, second: Prior) -> bool:
    return first.kind == second.kind and np.allclose(first.values, second.values, rtol=1e-9, atol=0)
