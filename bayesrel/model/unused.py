"""Warnings that a model has options which the verb in use ignores."""

from __future__ import annotations

import warnings

from bayesrel.model.stress_strength import StressStrength
from bayesrel.text import first_few


def warn_of_plausible(model: StressStrength, work: str) -> None:
    """Warn if a model names plausible families, for some `work` that gives no robust bound."""
    if model.plausible:
        warnings.warn(f"plausible (--plausible) is for the robust bound, and {work} gives none.", stacklevel=3)


def warn_of_priors(model: StressStrength, work: str) -> None:
    """Warn if a model states priors or earlier tests, for some `work` that takes none."""
    if stated := [name for name, prior in model.priors.items() if not prior.was_default]:
        unused = f"What priors (--prior) gives for {first_few(stated)} was not used"
        warnings.warn(f"{unused}: {work} takes no priors or earlier tests.", stacklevel=3)
