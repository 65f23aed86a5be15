"""A restatement of the problem, from which a reader can see whether it was misunderstood."""

from __future__ import annotations

from collections.abc import Sequence

from bayesrel.effects.covariates import stated_conditions
from bayesrel.families.specified import FIXED
from bayesrel.model import StressStrength
from bayesrel.model.description import service_text
from bayesrel.model.sides import Side
from bayesrel.samples.sample import Sample
from bayesrel.text import Lines, first_few, in_a_list


def headers_of(sides: Sequence[Side]) -> str:
    """Quote the headers that some sides' values were read from. It is empty if none were read."""
    return first_few(dict.fromkeys(repr(header) for side in sides if side.sample for header in side.data.headers))


def _origin_text(sample: Sample) -> str:
    """Write the columns and the file that a sample was read from, if it was read."""
    if not (sample.source and sample.headers):
        return ""
    return f"{first_few(map(repr, sample.headers))} in {sample.source.name}, "


def _unit_text(model: StressStrength, own: str | None) -> str:
    """Say which unit a side's values are in, or are taken to be in."""
    if own:
        return f" {own}"
    return f" (taken to be in {model.structure.unit})" if model.structure.unit else " (no unit is stated)"


def _tested_side_text(model: StressStrength, side: Side) -> str:
    sample, (low, high) = side.data, side.data.range
    span = f"all at {low:.7g}" if low == high else f"from {low:.7g} to {high:.7g}"
    if side.labels:
        by_mode = zip(side.labels.names, side.modes, strict=True)
        families = in_a_list(f"{mode.family.name} for {name}" for name, mode in by_mode)
    else:
        families = side.family.name
    return f"{_origin_text(sample)}{span}{_unit_text(model, sample.unit)}; {side}; fitted as {families}"


def _known_side_text(model: StressStrength, side: Side) -> str:
    value = f"{side.known['value']:.10g}" if side.family is FIXED else str(side)
    if model.structure.unit:
        return f"known: {value} {model.structure.unit}"
    headers = headers_of(model.structure.sampled)
    return f"known: {value}, in the unit of {headers or 'the data'}"


def _side_lines(model: StressStrength) -> Lines:
    """Return a line for each strength and each load."""
    lines = []
    for noun, sides in (("Strength", model.structure.strength_of_each), ("Load", model.structure.stress_of_each)):
        labels = [
            f"{model.structure.words(noun)} {i}" if len(sides) > 1 else model.structure.words(noun)
            for i in range(1, len(sides) + 1)
        ]
        for label, side in zip(labels, sides, strict=True):
            first = labels[sides.index(side)]
            if first != label:
                lines.append((label, f"the same test as {first.lower()}, which counts once"))
            elif side.sample:
                lines.append((label, _tested_side_text(model, side)))
            else:
                lines.append((label, _known_side_text(model, side)))
    return lines


def _service_text(model: StressStrength) -> str:
    """Write what the part or system meets in service."""
    subject = f"a system ({model.system})" if model.system else "a part"
    clauses = [f"{subject} {model.structure.words('meets')} {service_text(model)}"]
    if model.shares:
        clauses.append(
            model.structure.words(f"its parts' shares of the load are {in_a_list(f'{s:g}' for s in model.shares)}")
        )
    if model.size != 1:
        clauses.append(f"a part is {model.size:.10g} times as large as a specimen")
    return "; ".join(clauses)


def scope(model: StressStrength, without: Sequence[str] = ()) -> Lines:
    """Return the line on a new batch and the conditions in service, if any, leaving out the columns in `without`."""
    part = "parts that each come" if model.structure.system.n > 1 else "a part"
    subjects = {"strength": f"{part} from a new batch", "stress": model.structure.words("a load from a new batch")}
    words = [subjects[role] for role in dict.fromkeys(side.role for side in model.structure.batched)]
    values = {column: value for column, value in model.structure.conditions_in_service.items() if column not in without}
    words += stated_conditions(model.structure.conditions, values, model.at)
    return [("Answer is for", "; ".join(words))] if words else []


def _statements(model: StressStrength) -> Lines:
    """Return the line on what the user stated of the parameters: known values, priors, earlier tests and the like."""
    said = [f"{side.name}_{own} = {value:g}" for side in model.structure.tested for own, value in side.known.items()]
    if model.shared:
        said.append(f"the sides share {in_a_list(model.shared)}")
    if model.restrict:
        said.append(model.restrict)
    said += [f"{name} ~ {parameter}" for name, parameter in model.parameters.items() if not parameter.default]
    for side in model.structure.tested:
        said += [f"an earlier test of the {side.name}, {_origin_text(test.sample)}{test}" for test in side.earlier]
    return [("You stated", "; ".join(said))] if said else []


def problem(model: StressStrength, own_reliability: str | None) -> Lines:
    """Restate the sides, the service and the conditions. If a variable of the user's is R, there is no service."""
    service = [] if own_reliability else [("Service", _service_text(model))]
    return [*_side_lines(model), *service, *scope(model), *_statements(model)]
