"""Families that the robust bound should allow for, and could not."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from bayesrel.checks.check import Check

_OR_NAME_FAMILIES = "or, if a standard or the physics rules a family out, name the others with --plausible."


def rival_checks(refused: Mapping[str, str], unconverged: Sequence[str]) -> list[Check]:
    """Check that no rival was `refused` (each is given with its reason), and that none is `unconverged`."""
    fitted, converged = Check.of("rival_missing"), Check.of("rival_convergence")
    if refused:
        fitted = fitted.failing(
            f"The robust bound could not allow for {', '.join(refused)}, so it may be too high. "
            + " ".join(dict.fromkeys(refused.values())),
            f"Cure that; {_OR_NAME_FAMILIES}",
        )
    if unconverged:
        converged = converged.failing(
            f"The sampler did not converge for {', '.join(unconverged)}, so the robust bound may be too high.",
            f"Test more units or simplify the model; {_OR_NAME_FAMILIES}",
        )
    return [fitted, converged]
