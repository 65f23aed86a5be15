"""What an answer is for, and what it takes for granted."""

from __future__ import annotations

from collections.abc import Sequence

from bayesrel.cells.labels import label
from bayesrel.model import StressStrength
from bayesrel.text import Lines


def scope(model: StressStrength, without: Sequence[str] = ()) -> Lines:
    """Say which parts the answer is for, if those are not simply the ones tested."""
    part = "parts that each come" if model.structure.system.n > 1 else "a part"
    subjects = {"strength": f"{part} from a new batch", "stress": model.words("a load from a new batch")}
    words = [subjects[role] for role in dict.fromkeys(side.role for side in model.batched)]
    words += [f"{column} = {label(value)}" for column, value in model.conditions.items() if column not in without]
    return [("Answer is for", "; ".join(words))] if words else []


def _population(model: StressStrength) -> str:
    if not any(side.sample for side in model.strengths):
        return "the loads in service are like those measured"
    if batches := [len(side.batches) for side in model.strengths if side.batches]:
        return f"a new batch is like the {min(batches)} tested"
    return "parts are of the one population tested"


def _assumptions(model: StressStrength) -> str:
    subject = f"a system ({model.system})" if model.system else "a part"
    service = f"{subject} {model.words('meets')} {model.service_text}"
    stated = [_population(model), *model.structure.assumptions, model.structure.independence]
    beliefs = [f"{each.belief} (the default prior on {name})" for name, each in model.parameters.items() if each.belief]
    return "; ".join([service, *map(model.words, stated), *beliefs])


def premises(model: StressStrength, own_reliability: str | None) -> Lines:
    """Say both. If a variable of the user's is R, the model's own structure plays no part."""
    assumed = f"your PyMC model, in which R is {own_reliability}" if own_reliability else _assumptions(model)
    return [*scope(model), ("Assumes", assumed)]
