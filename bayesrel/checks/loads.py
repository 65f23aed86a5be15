"""Known distributions and proof loads that were probably not meant as they were given."""

from __future__ import annotations

from collections.abc import Iterator

from bayesrel.cells.entries import as_text
from bayesrel.checks.check import Check
from bayesrel.checks.trend import within_conditions
from bayesrel.families.base import Values
from bayesrel.families.moments import mean_and_sd
from bayesrel.families.specified import FIXED
from bayesrel.model import StressStrength
from bayesrel.model.sides import Side

_LARGEST_MEDIAN = 1e6  # of a known distribution, as a multiple of the largest value in the data
_LARGEST_SPAN = 1e4  # its 90th percentile over its median


def known_sides_plausible(model: StressStrength) -> Iterator[Check]:
    """Check that each known distribution is of the data's magnitude. One given in the wrong parameters is not."""
    largest = max(abs(end) for side in model.structure.tested for end in side.data.range)
    for side in model.structure.sides:
        if side.sample or side.family is FIXED:
            continue
        check, distribution = Check.of("known_side", side.name), side.distribution({})
        (mean, sd), median = mean_and_sd(distribution), float(distribution.ppf(0.5))
        is_too_wide = median > 0 and float(distribution.ppf(0.9)) > _LARGEST_SPAN * median
        if abs(median) > _LARGEST_MEDIAN * largest or is_too_wide:
            moments = f" Its mean is {mean:.3g} and its standard deviation {sd:.3g}." if sd < float("inf") else ""
            check = check.failing(
                f"The known {side.name}, {distribution}, has a median of {median:.3g}, and the data reach "
                f"{largest:.3g}.{moments}",
                f"If you meant a mean and a standard deviation, write {distribution.family.name}(mean=..., sd=...).",
            )
        yield check


def proof_is_survived(model: StressStrength, values: Values) -> Iterator[Check]:
    """Check that most parts would pass the proof load."""
    if model.proof is None:
        return
    for name, stage in {stage.strength.name: stage for stage in model.structure.stages}.items():
        check, share = Check.of("proof_survival", name), stage.under_proof(values).sf(stage.service.proof)
        if not share > 0.5:
            check = check.failing(
                model.structure.words(
                    f"Most parts would break at the proof load of {model.proof:g}: a share of {share:.2g} survives it. "
                    "The answer is for those alone, and takes them to be unharmed."
                ),
                model.structure.words("Check the proof load and its unit."),
            )
        yield check


def _stated_proof_conditions(model: StressStrength, side: Side, values: Values) -> Check:
    """Check that the conditions in `proof_at` were tested, and that the proof load leaves some risk of failure."""
    check = Check.of("proof_conditions", side.name)
    tested = within_conditions(side.under(model.proof_at), model.structure.words("The proof load is applied"))
    if tested and not tested.passed:
        return check.failing(tested.finding, tested.remedy)
    if model.structure.chances(values).failure > 0:
        return check
    return check.failing(
        model.structure.words(
            "Carried over to service, the proof load removes every part that the load could break. The answer then "
            "rests wholly on each part keeping its percentile, and not on the tests."
        ),
        model.structure.words(
            "Test parts that have survived the proof load under the conditions in service, or leave out proof."
        ),
    )


def proof_conditions_known(model: StressStrength, values: Values) -> Iterator[Check]:
    """Check that a proof load has stated and tested conditions, if the strength depends on conditions."""
    for side in model.structure.strengths:
        if model.proof is None or not side.conditions:
            continue
        if model.proof_at:
            yield _stated_proof_conditions(model, side, values)
            continue
        at = ", ".join(f"{column} = {as_text(value)}" for column, value in side.conditions.items())
        yield Check.of("proof_conditions", side.name).failing(
            f"The {model.structure.words('proof load')} of {model.proof:g} is taken to be applied at the conditions in "
            f"service ({at}). Where parts are stronger, it removes fewer of the weak ones.",
            "Give proof_at (--proof-at NAME=VALUE), with the conditions at which it is applied.",
        )
