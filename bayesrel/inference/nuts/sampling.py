"""NUTS in two steps: `build` the PyMC model for a backend, and `sample` it until a run goes well.

There are three backends. The one in `compiler/backend.py` compiles the PyMC model's density itself, and is the default
as it is by far the quickest. `pymc_samplers.py` has the other two: PyMC's own sampler, to which the default falls back,
and nutpie's.
"""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np

from bayesrel.errors import InputError
from bayesrel.inference.nuts.chains import Backend, CannotCompileError, Run, Settings
from bayesrel.inference.nuts.retries import best_run, next_settings
from bayesrel.model import StressStrength
from bayesrel.model.precision import REMEDY, precision_loss_message
from bayesrel.utilities.collector import collector_paused


def build(model: StressStrength, sampler: str = "auto") -> Backend:
    """Build the PyMC model, and prepare it for one of the `SAMPLERS`."""
    require_possible(model)
    if sampler != "auto":
        from bayesrel.inference.nuts.pymc_samplers import Nutpie, PyMC

        return Nutpie(model) if sampler == "nutpie" else PyMC(model)
    try:
        with collector_paused():
            # ArviZ's import walks the call stack and every loaded module, so it is quickest here, before PyMC's.
            import arviz_base  # noqa: F401

            from bayesrel.inference.nuts.compiler.backend import Compiled
    except ImportError as error:
        return _fallback(model, f"an interface that it needs has moved ({error})")
    try:
        return Compiled(model)
    except CannotCompileError as reason:
        return _fallback(model, str(reason))


def sample(backend: Backend, settings: Settings) -> Run:
    """Run NUTS, again with other settings for as long as that may help, and return the best run."""
    settings = replace(settings, sampler=backend.sampler)
    runs: list[Run] = []
    try:
        while attempt := next_settings(settings, runs):
            runs.append(backend.sample(attempt).thinned())
    except CannotCompileError as reason:
        return sample(_fallback(backend.model, str(reason)), settings)
    return best_run(runs)


def run_nuts(model: StressStrength, settings: Settings) -> Run:
    """Build and sample in one call."""
    return sample(build(model, settings.sampler), settings)


def require_possible(model: StressStrength) -> None:
    """Refuse a model whose posterior density is 0 wherever its mode was sought."""
    if np.isfinite(model.density.space.mode().value[0]):
        return
    if imprecise := precision_loss_message(model):
        raise InputError(f"The model cannot be fitted, as {imprecise}. {REMEDY}")
    raise InputError(
        "No parameter values were found at which the data are possible. Check that the known values and "
        "the priors suit the data's units."
    )


def _fallback(model: StressStrength, reason: str) -> Backend:
    from bayesrel.inference.nuts.pymc_samplers import PyMC

    warnings.warn(f"Using PyMC's own sampler, which is slower than the compiled one: {reason}.", stacklevel=4)
    return PyMC(model, fallback=reason)
