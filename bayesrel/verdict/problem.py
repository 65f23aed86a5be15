"""The lines that restate the problem, list its assumptions, and say what the test could have missed."""

from __future__ import annotations

import math
from collections.abc import Sequence

from bayesrel.data.sample import Sample
from bayesrel.families.known import FIXED
from bayesrel.model import StressStrength
from bayesrel.model.description import plausible_names, service_text
from bayesrel.model.effects.covariates import stated_conditions
from bayesrel.model.sides import Side
from bayesrel.text import Lines, counted, first_few, in_a_list

# The problem restated, so that a reader can see whether it was misunderstood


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
    if model.structure.dependence:
        clauses.append(model.structure.words(model.structure.independence))
    if model.size != 1:
        clauses.append(f"a part is {model.size:.10g} times as large as a specimen")
    return "; ".join(clauses)


def scope(model: StressStrength, without: Sequence[str] = ()) -> Lines:
    """Return the line that says what the answer is for: a new batch, and the conditions in service, if any.

    The columns in `without` are left out.
    """
    part = "parts that each come" if model.structure.system.n > 1 else "a part"
    subjects = {"strength": f"{part} from a new batch", "stress": model.structure.words("a load from a new batch")}
    words = [subjects[role] for role in dict.fromkeys(side.role for side in model.structure.batched)]
    values = {column: value for column, value in model.structure.conditions_in_service.items() if column not in without}
    words += stated_conditions(model.structure.conditions, values, model.at)
    return [("Answer is for", "; ".join(words))] if words else []


def _statements(model: StressStrength) -> Lines:
    """Return the line on what the user stated: known values, families, priors, earlier tests."""
    said = [f"{side.name}_{own} = {value:g}" for side in model.structure.tested for own, value in side.known.items()]
    if model.shared:
        said.append(f"the sides share {in_a_list(model.shared)}")
    said += [f"the {role} is {' or '.join(names)}" for role, names in plausible_names(model).items()]
    if model.restrict:
        said.append(model.restrict)
    said += [f"{name} ~ {parameter}" for name, parameter in model.parameters.items() if not parameter.default]
    for side in model.structure.tested:
        said += [f"an earlier test of the {side.name}, {_origin_text(test.sample)}{test}" for test in side.earlier]
    return [("You stated", "; ".join(said))] if said else []


def problem(model: StressStrength, own_reliability: str | None) -> Lines:
    """Restate the sides, the service, the conditions and what the user stated of the parameters.

    The service is left out if R is the variable `own_reliability` of the user's PyMC model.
    """
    service = [] if own_reliability else [("Service", _service_text(model))]
    return [*_side_lines(model), *service, *scope(model), *_statements(model)]


# Assumptions

_FIXED_IN_ADVANCE = "the number of units was fixed before looking at the results"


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
    return "; ".join([*map(model.structure.words, stated), *beliefs, _FIXED_IN_ADVANCE])


def assumptions(model: StressStrength, own_reliability: str | None) -> Lines:
    """Return the line of the standing assumptions.

    `own_reliability` names any variable of the user's PyMC model that is R. The model's structure then plays no part.
    """
    assumed = f"your PyMC model, in which R is {own_reliability}" if own_reliability else _assumptions(model)
    return [("Assumes", assumed)]


# What the sample could have missed

_NUMBER_WORDS = dict(enumerate("two three four five six seven eight nine ten".split(), 2))


def _largest_missed_share(count: float, level: float, noun: str) -> str:
    """Write the share of a population that `count` random units would all miss with probability ``1 - level``."""
    share = -math.expm1(math.log1p(-level) / count)
    digits = 3 if share > 0.99 else 2
    in_percent = f"{100 * share:.{digits}g}%"
    one_in = math.floor(1 / share)
    if one_in < 2:
        return in_percent
    return f"one {noun} in {_NUMBER_WORDS.get(one_in, f'{one_in:,}')} ({in_percent})"


def _missed_group(side: Side, level: float) -> str:
    """Write how large a group of weak parts, or of harsh loads, a side's sample could have missed."""
    count = side.data.n
    if side.role == "strength":
        share = _largest_missed_share(count, level, "part")
        return f"{counted(count, 'specimen')} can miss a weak group of up to {share}"
    share = _largest_missed_share(count, level, "load")
    return side.words(f"{counted(count, 'load')} can miss a harsher kind of up to {share}")


def could_have_missed(model: StressStrength, level: float) -> str:
    """Write how large a weak group the smallest strength sample could have missed, whatever the checks say.

    If no strength was tested, the smallest stress sample is used. Any logger's record gets a sentence too, as it is
    short compared with a service life.
    """
    tested_strengths = [side for side in model.structure.strengths if side.sample]
    smallest = min(tested_strengths or model.structure.sampled, key=lambda side: side.data.n)
    text = _missed_group(smallest, level)
    if batches := len(smallest.batches):
        share = _largest_missed_share(batches, level, "batch")
        text += f", and {counted(batches, 'batch', 'batches')} can miss a weak kind of up to {share}"
    for side in model.structure.stresses:
        if side.sample and side.data.blocks and side is not smallest:
            text += f". The record's {_missed_group(side, level)}"
    return text
