"""Families that the robust bound should allow for, and could not."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from bayesrel.checks.check import Check

_UNLESS = "or, if a standard or the physics rules a family out, name the others with --plausible."


def rival_checks(refused: Mapping[str, str], unconverged: Sequence[str]) -> list[Check]:
    """Judge the robust bound by the families that were `refused`, each with its reason, and those `unconverged`."""
    fitted, converged = Check.of("rival_missing"), Check.of("rival_convergence")
    if refused:
        fitted = fitted.failing(
            f"The robust bound could not allow for {', '.join(refused)}, so it may be too high. "
            + " ".join(dict.fromkeys(refused.values())),
            f"Cure that; {_UNLESS}",
        )
    if unconverged:
        converged = converged.failing(
            f"The sampler did not converge for {', '.join(unconverged)}, so the robust bound may be too high.",
            f"Test more units or simplify the model; {_UNLESS}",
        )
    return [fitted, converged]
