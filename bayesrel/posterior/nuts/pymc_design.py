"""Batches and conditions in the PyMC model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm

from bayesrel.families.base import Values
from bayesrel.model import StressStrength
from bayesrel.model.sides import Side
from bayesrel.numerics import Array

BATCHES = "batches"
"""The table that has a row for each batch, beside those that have the rows of one status."""


def data_of(model: StressStrength, side: Side, statuses: Sequence[str]) -> dict[str, Any]:
    """Return the numbers of a side's design. Each row also carries those of its batch."""
    design = side.design
    if not design:
        return {}
    data: dict[str, Any] = {}
    for status in statuses:
        terms = design.terms[design.parts[status]].T[1:]
        data |= {f"{side.name}_{status}_term{i}": term for i, term in enumerate(terms)}
    if side.batches:
        centring = model.centring(side)
        data |= {f"{side.name}_linear_{key}": value for key, value in centring.linear.numbers.items()}
        tables = {status: design.batch[design.parts[status]] for status in statuses}
        for table, batch in (tables | {BATCHES: np.arange(len(side.batches))}).items():
            data[f"{side.name}_{table}_batch"] = batch
            data |= {f"{side.name}_{table}_{key}": column[batch] for key, column in centring.columns.items()}
    return data


def _effects(model: StressStrength, side: Side, statuses: Sequence[str], data: Values, p: Values) -> dict[str, Array]:
    """Add the batches' variables to the model being built, and return the effect on each row of each status."""
    dim, centring = f"{side.name}_batch", model.centring(side)
    pm.modelcontext(None).add_coord(dim, side.batches)
    scores = pm.Normal(side.score_name, dims=dim)
    linear = centring.linear._replace(numbers={k: data[f"{side.name}_linear_{k}"] for k in centring.linear.numbers})
    effects = {}
    for table in (*statuses, BATCHES):
        own_scores = scores[data[f"{side.name}_{table}_batch"].astype(int)]
        own_scores.name = f"{side.name}_{table}_batch:score"  # by which the compiler finds it
        own = centring._replace(linear=linear, columns={k: data[f"{side.name}_{table}_{k}"] for k in centring.columns})
        effects[table] = own.effects(p, own_scores)[0]
    pm.Deterministic(side.effect_name, effects.pop(BATCHES), dims=dim)
    pm.Potential(f"{side.name}_batch_prior", (own.log_prior(p, own_scores) + own_scores**2 / 2).sum())
    return effects


def shifts(
    model: StressStrength, side: Side, statuses: Sequence[str], data: Values, p: Values
) -> Mapping[str, dict[str, Array]]:
    """Return, for the rows of each status, what the design adds to the family's parameters."""
    if not side.design:
        return {status: {} for status in statuses}
    effects = _effects(model, side, statuses, data, p) if side.batches else dict.fromkeys(statuses, 0.0)
    found = {}
    for status in statuses:
        terms = [data[f"{side.name}_{status}_term{i}"] for i in range(len(side.design.slopes))]
        found[status] = {"shift": side.design.trend(p, terms) + effects[status]}
    return found
