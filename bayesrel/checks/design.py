"""Batches too few to show their spread, and conditions that a linear shift does not describe."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from bayesrel.cells.entries import is_open
from bayesrel.checks.check import Check
from bayesrel.checks.ranks import added_terms, rank_ranges
from bayesrel.checks.spread import equal_spread
from bayesrel.families.base import Values
from bayesrel.model import StressStrength
from bayesrel.model.adjusted import residuals
from bayesrel.model.covariates import Covariate
from bayesrel.model.design import BATCH_SD, Design
from bayesrel.model.sides import Side

_FALSE_ALARM = 0.005


def enough_batches(model: StressStrength, side: Side, design: Design) -> Check:
    """Check that the batches, rather than a default prior, decide the spread between them."""
    check = Check.of("few_batches", side.name)
    if design.batch_freedom > 1 or BATCH_SD not in side.free or not model.parameters[side.free[BATCH_SD]].default:
        return check
    beside = " beside what the covariates explain" if len(side.batches) > 2 else ""
    return check.failing(
        f"The {side.name} sample has only {len(side.batches)} batches, too few to show how far batches differ{beside}. "
        "The bound for a new one is very wide, and rests on the prior.",
        f"Test more batches, or give {BATCH_SD} a prior (--prior) that you can defend.",
    )


def labels_are_names(side: Side, design: Design) -> Check:
    """Check for a label such as NA, which is read as a name but often marks a missing entry."""
    check = Check.of("missing_labels", side.name)
    labels = {each.column: each.levels for each in design.covariates} | {design.batch_column: tuple(design.labels)}
    for column, names in labels.items():
        # A level called "none" is usual for a treatment, and no batch is called that.
        suspect = [
            name for name in names if is_open(name) and (column == design.batch_column or name.lower() != "none")
        ]
        if suspect:
            return check.failing(
                f"In the column {column!r}, {suspect[0]!r} was read as a name, but it may mark missing entries.",
                "Fill those in, or give that group another name.",
            )
    return check


def within_conditions(side: Side, design: Design) -> Check:
    """Check that the conditions in service lie within those tested, one at a time and together."""
    check, remedy = (
        Check.of("untested_conditions", side.name),
        "Test at those conditions, or ask (--at) for ones that were tested.",
    )
    if outside := design.untested:
        ranges = " and ".join(f"{c.column} = {design.at[c.column]:.6g} (tested: {c.extent})" for c in outside)
        return check.failing(
            f"R is wanted at {ranges}, outside the {side.name} tests: it extrapolates a trend that the data cannot "
            "check there.",
            remedy,
        )
    if not design.is_interpolation:
        return check.failing(
            f"No {side.name} unit was tested near this combination of conditions, so R extrapolates the trend.", remedy
        )
    return check


def _curves(covariate: Covariate, terms: np.ndarray) -> np.ndarray:
    """Return columns for what a straight line in a number would miss."""
    if covariate.has_levels(terms):
        return 1.0 * (terms[:, :1] == np.unique(terms))
    return terms ** [2, 3]


def _missed_by_trend(side: Side, design: Design, values: Values) -> dict[str, np.ndarray]:
    """Return the columns of each curve and interaction that the residuals' ranks show, by name."""
    terms = {each: each.terms(design.given.columns[each.column]) for each in design.covariates}
    weight, ranks = design.given.weight, np.mean(rank_ranges(residuals(side, values)), axis=0)
    tried = {str(each): _curves(each, own) for each, own in terms.items()}
    for first, second in combinations(terms, 2):
        products = terms[first][:, :, None] * terms[second][:, None, :]
        tried[f"{first} with {second}"] = products.reshape(weight.size, -1)
    limit = _FALSE_ALARM / len(tried)
    return {name: added for name, added in tried.items() if added_terms(ranks, design.terms, added, weight) < limit}


def trend_and_spread(side: Side, design: Design, values: Values) -> list[Check]:
    """Check that the conditions shift the values linearly, and leave their spread alone."""
    trend, missed = Check.of("trend", side.name), _missed_by_trend(side, design, values)
    if missed:
        trend = trend.failing(
            f"The {side.name} values do not follow a linear shift in {' and '.join(missed)}, so R may be wrong by more "
            "than its interval shows.",
            "Try log(NAME) or category(NAME), or use only the units tested near the conditions in service.",
        )
    return [trend, equal_spread(side, design, values, list(missed.values()))]


def design_checks(model: StressStrength, side: Side, values: Values) -> list[Check]:
    """Check a side's batches and conditions, if it has any, at the parameters `values`."""
    design = side.design
    checks = [labels_are_names(side, design)] if design else []
    if design and side.batches:
        checks.append(enough_batches(model, side, design))
    if design and design.covariates:
        checks += [within_conditions(side, design), *trend_and_spread(side, design, values)]
    return checks
