"""The assumptions behind an answer."""

from __future__ import annotations

from bayesrel.model import StressStrength
from bayesrel.signing.problem import problem
from bayesrel.text import Lines


def _population(model: StressStrength) -> str:
    """Write the assumption that the samples represent what is in service."""
    if not any(side.sample for side in model.structure.strengths):
        return "the loads in service are like those measured"
    if batches := [len(side.batches) for side in model.structure.strengths if side.batches]:
        return f"a new batch is like the {min(batches)} tested"
    return "parts are of the one population tested"


def _assumptions(model: StressStrength) -> str:
    """List what the model assumes, with any default prior that is informative."""
    stated = [_population(model), *model.structure.assumptions, model.structure.independence]
    beliefs = [f"{each.belief} (the default prior on {name})" for name, each in model.parameters.items() if each.belief]
    return "; ".join([*map(model.structure.words, stated), *beliefs])


def premises(model: StressStrength, own_reliability: str | None) -> Lines:
    """Return the lines of the `problem` and of its assumptions.

    `own_reliability` names any variable of the user's PyMC model that is R. The model's structure then plays no part.
    """
    assumed = f"your PyMC model, in which R is {own_reliability}" if own_reliability else _assumptions(model)
    return [*problem(model, own_reliability), ("Assumes", assumed)]
