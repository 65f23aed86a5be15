"""NUTS by the quickest route that is open, run again until it goes well."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesrel.errors import InputError
from bayesrel.model import StressStrength
from bayesrel.model.digits import REMEDY, loses_digits
from bayesrel.posterior.nuts.remedies import SMALLER_STEPS, Remedy
from bayesrel.posterior.nuts.run import CannotCompileError, Run, Settings
from bayesrel.utilities.collector import collector_paused


def _once(model: StressStrength, settings: Settings) -> Run:
    if settings.sampler != "auto":
        from bayesrel.posterior.nuts import public

        return public.sample(model, settings)
    try:
        with collector_paused():
            # ArviZ's import walks the call stack and every loaded module, so it is quickest here, before PyMC's.
            import arviz_base  # noqa: F401

            from bayesrel.posterior.nuts import compiled
    except ImportError as error:
        raise CannotCompileError(f"an interface that it needs has moved ({error})") from error
    return compiled.sample(model, settings)


def _with_remedies(model: StressStrength, settings: Settings, remedies: Sequence[Remedy]) -> Run:
    if not remedies:
        return _once(model, settings)
    *earlier, remedy = remedies
    runs: list[Run] = []
    for attempt in remedy.attempts(settings, runs):
        runs.append(_with_remedies(model, attempt, earlier))
    return remedy.best(runs)


def require_possible(model: StressStrength) -> None:
    """Refuse a model whose posterior density is 0 wherever it was sought."""
    if not np.isfinite(model.peak.value[0]):
        if imprecise := loses_digits(model):
            raise InputError(f"The model cannot be fitted, as {imprecise}. {REMEDY}")
        raise InputError(
            "No parameter values were found at which the data are possible. Check that the known values and "
            "the priors suit the data's units."
        )


def run_nuts(model: StressStrength, settings: Settings, remedies: Sequence[Remedy] = SMALLER_STEPS) -> Run:
    """Sample, again with `remedies` after a poor run, and return the best run."""
    require_possible(model)
    try:
        return _with_remedies(model, settings, remedies)
    except CannotCompileError as reason:
        warnings.warn(f"Using PyMC's own sampler, which is slower than the compiled one: {reason}.", stacklevel=3)
        return replace(_with_remedies(model, replace(settings, sampler="pymc"), remedies), fallback=str(reason))
