"""What one load is, and how many of them a service life holds."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from bayesrel.cells.times import years_in
from bayesrel.errors import InputError, number
from bayesrel.families.specified import FIXED
from bayesrel.model.sides import Side
from bayesrel.model.structure import Structure
from bayesrel.samples.maxima import Blocks
from bayesrel.samples.period import Period
from bayesrel.samples.sample import Sample
from bayesrel.vocabulary import OF_STRENGTHS


def with_yearly_blocks(stress: Any) -> Any:
    """Return a sample that has one row for each year as yearly maxima, and anything else as it is."""
    if not isinstance(stress, Sample) or stress.blocks or stress.n != stress.given.value.size:
        return stress
    for header, column in stress.given.columns.items():
        if (years := years_in(header, column.tolist())) is not None:
            empty = int(years.max() - years.min()) + 1 - stress.n
            blocks = Blocks(Period(1, "year"), readings=stress.n, whole=stress.n, empty=empty)
            return replace(stress, blocks=blocks, source=stress.source and stress.source.using({header: "year"}))
    return stress


def loads_in(life: Period, stress: Any, stated: Any) -> float:
    """Return the number of the stress's blocks in a life. Any number of loads that is `stated` too must be that."""
    if not (blocks := getattr(stress, "blocks", None)):
        raise InputError(
            "life needs to know how long one load stands for. Give the stress as block maxima, with "
            "br.Sample.maxima(series, per='1D') or --maxima 1D (in a study, maxima='1D'), or as a table "
            "with a column of years and one row for each; or else count the loads yourself, and give loads."
        )
    count = life.seconds / blocks.period.seconds
    if stated not in (None, 1) and not math.isclose(number("loads", stated), count):
        raise InputError(f"A life of {life} is {count:,.10g} loads, and loads is {stated:,.10g}. Give one of the two.")
    return count


def check_periods(sides: Sequence[Side]) -> None:
    """Refuse an earlier record whose maxima are over another period."""
    for side in (side for side in sides if side.sample):
        periods = [each.data.blocks.period for each in (side, *side.earlier_sides) if each.data.blocks]
        if other := next((each for each in periods if each.seconds != periods[0].seconds), None):
            raise InputError(f"The {side.name} has maxima over {periods[0]} and over {other}. Use one period for all.")


def _counted(stress: Side, loads: float, life: str | None) -> str:
    """Count measured loads, and say what one of them is."""
    sample = stress.data
    words = "one load, like" if loads == 1 else f"{loads:,.10g} loads, each like"
    words += f" one of the {sample.n:,} measured"
    if not sample.blocks:
        return words
    period = sample.blocks.period
    length = Period.of("life", life) if life else Period(loads * period.number, period.unit)
    return f"{words} (the largest in {period}), which is a life of {length}"


def counts_measured_loads(structure: Structure) -> bool:
    """Tell whether the answer rests on what one of the measured loads stands for."""
    sample = structure.stresses[0].sample
    return bool(sample and structure.system.stages == 1 and (structure.service.loads != 1 or sample.blocks))


def service_text(structure: Structure, life: str | None) -> str:
    """Say what a part meets."""
    service, stress = structure.service, structure.stresses[0]
    if structure.system.stages > 1 or stress.family is FIXED:
        return structure.describing(service.counted)
    is_counted = counts_measured_loads(structure)
    loads = _counted(stress, service.loads, life) if is_counted else service.counted
    if service.loads == 1 and not life and structure.words is OF_STRENGTHS:
        loads += f" (for more, give {'life' if is_counted else 'loads'})"
    return structure.describing(loads)
