"""Samples with too little information to fit their family."""

from __future__ import annotations

from bayesrel.checks.check import Check
from bayesrel.model import StressStrength
from bayesrel.model.sides import Side
from bayesrel.posterior.survivors import is_held_to_survivors, is_unshaped, survivors_at
from bayesrel.text import chance, counted


def _event(side: Side) -> str:
    """Return the noun for an exact observation on this side."""
    return "measured value" if side.role == "stress" else "failure"


def _no_failures_warning(model: StressStrength, side: Side) -> tuple[str, str]:
    """Return the finding and the remedy for a sample in which every unit is right-censored."""
    finding = f"The {side.name} sample has no {_event(side)}s. The data bound it from one side only"
    if side.role == "stress" or not is_unshaped(model, side):
        return (
            f"{finding}, so R depends on the priors and on the shape.",
            "Test to higher values, or give priors you can defend.",
        )
    values, shown = survivors_at(side, 0.95)
    return (
        f"{finding}: with 95% confidence they show a reliability of {chance(shown.reliability[0], shown.failure[0])} "
        f"for one part at {values[0]:.6g}, and nothing beyond the test. The bound is held to that; the mean "
        "and median are the priors'.",
        "A shape that you can defend, given as known or as a prior, would let survivors at a high value show more at a "
        "lower one.",
    )


def enough_data(model: StressStrength, side: Side) -> Check:
    """Check that a sample shows both where its distribution lies and how wide it is."""
    check, rows = Check.of("thin_data", side.name), side.rows
    if not rows.failures:
        if side.role == "strength" and is_held_to_survivors(model, side):  # the bound allows for it: only a note
            check = Check.of("no_failures", side.name)
        return check.failing(*_no_failures_warning(model, side))
    if rows.one_sided:
        return check.failing(
            f"Every {side.name} unit had already failed when it was checked. The data bound it from one side only, so "
            "R depends on the priors.",
            "Test at lower values, or give priors you can defend.",
        )
    if rows.failures < 3:
        return check.failing(
            f"The {side.name} sample has only {counted(rows.failures, _event(side))}, too few to check the family or "
            "to outweigh the priors.",
            "Compare priors before you rely on R.",
        )
    measured = rows.count("failed", "interval")
    if rows.threshold is not None and measured < 3:
        return check.failing(
            f"The {side.name} sample has only {counted(measured, _event(side))} above {rows.threshold:.6g}, too few to "
            "show its tail.",
            "Measure more of them, or lower the threshold.",
        )
    if side.design and not side.design.failures_span_conditions:
        return check.failing(
            f"Under some conditions no {side.name} unit failed, or every one had, so the data bound the trend from one "
            "side only and it depends on the priors.",
            "Test to failure under those conditions, or leave those units out.",
        )
    if side.design and rows.failures - side.design.spent < 3:
        return check.failing(
            f"Nearly all of the {side.name} sample's {counted(rows.failures, _event(side))} go into its batches and "
            "conditions, leaving too few to show the scatter about them.",
            "Test more units in each, or compare priors before you rely on R.",
        )
    reached, failed_by = rows.separation()
    if reached <= failed_by and not rows.count("failed") and len(side.free) > 1:
        return check.failing(
            f"No {side.name} unit survived past a value by which another had failed, so the data allow a spread of 0: "
            "it comes from the family and the priors.",
            "Test at more values, closer together.",
        )
    if side.plot.x.size == 1 and not rows.count("left"):
        return check.failing(
            f"All {side.name} {_event(side)}s have the same value, so the data cannot show their spread: it comes from "
            "the family and the priors.",
            "Measure more finely, or treat the side as a known number.",
        )
    return check
