"""What can go wrong only with a family that was defined by a formula."""

from __future__ import annotations

from collections.abc import Iterator

from bayesrel.checks.check import Check
from bayesrel.families.base import Values
from bayesrel.model import StressStrength
from bayesrel.model.digits import REMEDY, loses_digits
from bayesrel.model.ends import free_ends, is_infinite_at


def formula_checks(model: StressStrength, values: Values) -> Iterator[Check]:
    """Check a defined family for rounding error and for an unbounded likelihood, at the parameters `values`."""
    if any(side.family.blurred() for side in model.structure.sides):
        check, lost = Check.of("formula_digits"), loses_digits(model, values)
        yield check.failing(f"The answer may be wrong, as {lost}.", REMEDY) if lost else check
    for side in model.structure.tested:
        for own in free_ends(side):
            check = Check.of("unbounded_likelihood", side.name)
            if is_infinite_at(side, own, side.parameters(values)):
                check = check.failing(
                    f"The likelihood is unbounded as {side.free[own]} approaches the nearest failure, where the fitted "
                    "density is infinite. The answer then leans on how finely that value was measured, and if several "
                    "failures tie there the posterior can be improper.",
                    f"Record rounded values as intervals, or give {side.free[own]} as known.",
                )
            yield check
