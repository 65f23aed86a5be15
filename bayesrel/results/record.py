"""A model as JSON and numeric columns, in the current format of saved fits, and the model rebuilt from those."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from bayesrel.data import schemes
from bayesrel.data.maxima import Blocks
from bayesrel.data.plan import Plan
from bayesrel.data.sample import Sample
from bayesrel.data.source import Source
from bayesrel.errors import InputError
from bayesrel.families import BUILT_IN, defined_family, distribution, from_definition, get_family, is_built_in
from bayesrel.families.base import Distribution, Family
from bayesrel.families.known import FIXED
from bayesrel.model.earlier import Earlier, EarlierTest
from bayesrel.model.sides import ROLES, Side, role_of
from bayesrel.model.stress_strength import StressStrength
from bayesrel.numerics.rows import STATUSES
from bayesrel.options import OPTIONS
from bayesrel.priors.prior import Prior
from bayesrel.priors.reading import as_prior
from bayesrel.reliability.service import System
from bayesrel.text import plain


def _encoded(column: np.ndarray) -> tuple[np.ndarray | None, np.ndarray]:
    """Return a column of text as its levels and their codes. A column of numbers has no levels."""
    return np.unique(column, return_inverse=True) if column.dtype.kind == "U" else (None, column)


def _sample_record(sample: Sample) -> dict[str, Any]:
    """Return a sample's description as JSON data: everything except its rows."""
    source = asdict(sample.source) if sample.source else None
    if source:
        del source["options_used"]
    return {
        "unit": sample.unit,
        "scheme": sample.scheme.to_dict() if isinstance(sample.scheme, Plan) else None,
        "source": source,
        "blocks": sample.blocks.to_dict() if sample.blocks else None,
        "columns": [{"name": name, "levels": _encoded(column)[0]} for name, column in sample.given.columns.items()],
        "column_units": sample.column_units,
        "is_distinct": sample.is_distinct,
    }


def _sample_columns(samples: Mapping[int, Sample]) -> dict[str, np.ndarray]:
    """Concatenate the samples' rows as they were given, with each sample's key in ``row_side``.

    Extra columns, such as covariates, are kept as separate arrays for each sample.
    """
    row_sets, extra = [], {}
    for index, sample in samples.items():
        given, size = sample.given, sample.given.value.size
        row_sets.append(
            {
                "row_side": np.full(size, index),
                "row_value": given.value,
                "row_status": given.code,
                "row_count": given.weight,
                "row_upper": given.upper,
                "row_entry": np.full(size, -np.inf) if given.entry is None else given.entry,
                "row_limit": np.full(size, np.inf) if given.limit is None else given.limit,
            }
        )
        for number, column in enumerate(given.columns.values()):
            extra[f"side_{index}_column_{number}"] = _encoded(column)[1]
    return {name: np.concatenate([rows[name] for rows in row_sets]) for name in row_sets[0]} | extra


def sample_from(entry: Mapping[str, Any], side: int, data: Mapping[str, np.ndarray]) -> Sample:
    """Rebuild a sample from its description, and from the saved rows whose ``row_side`` is `side`."""
    is_own = data["row_side"] == side
    rows = {name.removeprefix("row_"): column[is_own] for name, column in data.items() if name.startswith("row_")}
    columns = {}
    for number, column in enumerate(entry["columns"]):
        stored = data[f"side_{side}_column_{number}"]
        columns[column["name"]] = stored if column["levels"] is None else np.take(column["levels"], stored)
    scheme = schemes.from_dict(entry["scheme"]) if entry["scheme"] else None
    sample = Sample.from_rows(
        rows["value"],
        np.take(STATUSES, rows["status"]),
        rows["count"],
        upper=rows["upper"],
        entry=rows["entry"],
        limit=rows["limit"],
        unit=entry["unit"],
        scheme=scheme,
    )
    return replace(
        sample,
        # The columns were read when the fit was made. To read them again could give them another meaning.
        _given=sample.given._replace(columns=columns),
        column_units=entry["column_units"],
        is_distinct=entry["is_distinct"],
        blocks=Blocks.from_dict(entry["blocks"]) if entry["blocks"] else None,
        source=Source(**entry["source"]) if entry["source"] else None,
    )


def _family_record(family: Family) -> dict[str, Any]:
    definition = {"definition": family.definition} if family.definition else {}
    return {"family": family.name, "built_in": is_built_in(family), **definition}


def _known_record(known: Distribution) -> dict[str, Any]:
    return _family_record(known.family) | {"parameters": dict(known.parameters)}


def _default_priors(model: StressStrength) -> dict[str, Prior]:
    return {name: p.prior for name, p in model.parameters.items() if p.default and isinstance(p.prior, Prior)}


def _earlier_from(entries: Sequence[Mapping[str, Any]], rows: Mapping[str, np.ndarray]) -> Earlier:
    return Earlier(tuple(EarlierTest(sample_from(each, each["index"], rows), each["weight"]) for each in entries))


def _side_record(side: Side) -> dict[str, Any]:
    """Return a known side's distribution, or a tested side's sample and families."""
    if not side.sample:
        return _known_record(side.distribution({}))
    family = side.members[0].family
    entry = _family_record(family) | _sample_record(side.sample) | {"custom": not is_built_in(family)}
    if side.is_unlike or side.modes:
        entry["families"] = {member.slot: _family_record(member.family) for member in side.members}
    return entry


def to_record(model: StressStrength) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return a description that JSON can hold, and the samples as numeric columns."""
    samples = {index: side.sample for index, side in enumerate(model.structure.sides) if side.sample}
    earlier: dict[str, list[dict[str, Any]]] = {}
    stated = ((name, test) for name, each in model.priors.items() if isinstance(each, Earlier) for test in each.tests)
    for index, (name, test) in enumerate(stated, len(model.structure.sides)):
        samples[index] = test.sample
        earlier.setdefault(name, []).append(_sample_record(test.sample) | {"index": index, "weight": test.weight})
    as_text = {name: each for name, each in model.priors.items() if not (each.was_default or name in earlier)}
    record: dict[str, Any] = {
        "sides": [{"name": side.name} | _side_record(side) for side in model.structure.sides],
        "places": [side.name for side in (*model.structure.strength_of_each, *model.structure.stress_of_each)],
        "shared": model.shared,
        "known": model.known,
        "priors": {name: prior.text() for name, prior in as_text.items()},
        "earlier": earlier,
        "default_priors": {name: prior.text() for name, prior in _default_priors(model).items()},
        "unseen_share_priors": [factor.sides[0].name for factor in model.density.unseen_share_priors],
        "system": asdict(model.system) if model.system else None,
        "plausible": {role: [_family_record(get_family(f)) for f in each] for role, each in model.plausible.items()},
        "load_factor": _known_record(model.load_factor) if model.load_factor else None,
    }
    for option in OPTIONS:
        if option.saved_in:
            record.setdefault(option.saved_in, {})[option.name] = getattr(model, option.name)
    return plain(record), _sample_columns(samples)


def check_recordable(model: StressStrength) -> None:
    """Refuse a known side, or a load factor, that could not be rebuilt from its name and parameters."""
    known_sides = {side.name: side.distribution({}) for side in model.structure.sides if not side.sample}
    for name, known in (known_sides | {"load factor": model.load_factor}).items():
        try:
            if known and not known.family.definition:
                distribution(known.family.name, **known.parameters)
        except InputError:
            raise InputError(
                f"The {name} is an object that cannot be saved by name. Use one of bayesrel's distributions, "
                "or a frozen one from scipy.stats, such as stats.norm(0, 1)."
            ) from None


def _family_from(entry: Mapping[str, Any]) -> Family:
    """Return a built-in family, one rebuilt from its saved formula, or else the user's current one of that name."""
    name = entry["family"]
    if entry["built_in"]:
        return BUILT_IN[name]
    family = from_definition(name, entry["definition"]) if "definition" in entry else defined_family(name)
    if family is None or is_built_in(family):
        raise InputError(f"It uses the family {name!r}. Define that with br.define_family first.")
    return family


def _known_from(entry: Mapping[str, Any]) -> Distribution:
    is_named = entry["family"] == FIXED.name or entry["family"].startswith("scipy.")
    return distribution(entry["family"] if is_named else _family_from(entry), **entry["parameters"])


def _plain_options(record: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that are saved as they are. One that is newer than the record keeps its default."""
    return {each.name: record.get(each.saved_in, {}).get(each.name, each.default) for each in OPTIONS if each.saved_in}


def _is_same_prior(first: Prior, second: Prior) -> bool:
    has_same_form = (first.kind, first.lower, first.upper) == (second.kind, second.lower, second.upper)
    return has_same_form and np.allclose(first.values, second.values, rtol=1e-9, atol=0)


def _with_saved_default_priors(model: StressStrength, record: Mapping[str, Any]) -> StressStrength:
    """Return the model with the default priors that it was fitted with, where today's defaults differ."""
    # If a truncated side was fitted with no prior on its unseen share, keeping its saved defaults omits that prior.
    fitted_with = record.get("unseen_share_priors", ())
    without = [
        factor.sides[0] for factor in model.density.unseen_share_priors if factor.sides[0].name not in fitted_with
    ]
    always_kept = {name for side in without for name in side.free.values()}
    changed = {
        name: replace(as_prior(text), was_default=True)
        for name, text in record["default_priors"].items()
        if name in always_kept or not _is_same_prior(_default_priors(model)[name], as_prior(text))
    }
    return model.replace(priors={**model.priors, **changed}) if changed else model


def from_record(record: Mapping[str, Any], rows: Mapping[str, np.ndarray]) -> StressStrength:
    """Rebuild the model. Default priors that differ from today's are kept as they were."""
    sides: dict[str, Sample | Distribution] = {}
    families: dict[str, Family | str] = {}
    for index, entry in enumerate(record["sides"]):
        role = role_of(entry["name"])
        if "parameters" in entry:
            sides[entry["name"]] = _known_from(entry)
            continue
        for slot, of_family in entry.get("families", {role: entry}).items():
            family = _family_from(of_family)
            families[slot] = family.name if family is defined_family(family.name) and not family.definition else family
        sides[entry["name"]] = sample_from(entry, index, rows)
    by_role = ([sides[name] for name in record["places"] if role_of(name) == role] for role in ROLES)
    strength, stress = (found[0] if len(found) == 1 else found for found in by_role)
    model = StressStrength(
        strength,
        stress,
        family=families if len(set(families.values())) > 1 else next(iter(families.values())),
        shared=record["shared"],
        known=record["known"],
        priors=record["priors"] | {name: _earlier_from(each, rows) for name, each in record["earlier"].items()},
        system=System(**record["system"]) if record["system"] else None,
        **_plain_options(record),
        load_factor=_known_from(record["load_factor"]) if record["load_factor"] else None,
        plausible={role: list(map(_family_from, entries)) for role, entries in record["plausible"].items()},
    )
    return _with_saved_default_priors(model, record)
