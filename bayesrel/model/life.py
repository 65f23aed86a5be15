"""A service life: the period that one measured load stands for, and the number of loads in the life."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from bayesrel.cells.times import years_in
from bayesrel.errors import InputError, number
from bayesrel.model.sides import Side
from bayesrel.samples.maxima import Blocks
from bayesrel.samples.period import Period
from bayesrel.samples.sample import Sample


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
    """Return how many of the stress's periods a life holds. A `stated` number of loads must agree with that."""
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
