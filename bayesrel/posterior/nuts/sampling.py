"""NUTS by the quickest route that is open, run again with smaller steps until it goes well."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesrel.errors import InputError
from bayesrel.model import StressStrength
from bayesrel.model.digits import REMEDY, loses_digits
from bayesrel.posterior.nuts.run import CannotCompileError, Run, Settings
from bayesrel.utilities.collector import collector_paused

# Tried in turn until a run mixes well with no divergences: whether to reparameterise, and target_accept.
_ATTEMPTS = ((True, 0.85), (True, 0.97), (False, 0.97), (True, 0.995))
_WITH_PILOT = (0.95, 0.995)  # tried next, if the first run shows a long tail that can be drawn in
_PUBLIC_ATTEMPTS = ((False, 0.9), (False, 0.99))
_SLOW_MIXING = 0.85
_MOST_MISSED = 0.01  # the share of another run's draws that may lie beyond all of a run's own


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


def _share_beyond(run: Run, other: Run) -> float:
    """Return the largest share of another run's draws of a parameter that lie outside the range of this run's."""
    ours = {name: draws for name, draws in run.values.items() if draws.ndim == 2}
    return max(np.mean((other.values[name] < d.min()) | (other.values[name] > d.max())) for name, d in ours.items())


def _misses_a_region(run: Run, runs: Sequence[Run]) -> bool:
    """Tell whether most other runs went where this one never did. A run that misses the hard part looks the best."""
    shares = [_share_beyond(run, other) for other in runs if other is not run]
    by_chance = 20 / run.stats["diverging"].size
    return bool(shares and np.median(shares) > _MOST_MISSED + by_chance)


def _best_attempt(model: StressStrength, settings: Settings) -> Run:
    attempts = _ATTEMPTS if settings.sampler == "auto" else _PUBLIC_ATTEMPTS
    if settings.target_accept:
        return _once(model, settings).thinned()
    waiting = [replace(settings, reparameterised=each, target_accept=target) for each, target in attempts]
    runs: list[Run] = []
    while waiting:
        latest = _once(model, waiting.pop(0))
        runs.append(latest)
        if not latest.divergences and latest.autocorrelation < _SLOW_MIXING and not _misses_a_region(latest, runs):
            break
        if len(runs) == 1 and settings.sampler == "auto" and model.space.with_short_tails(runs[0].values):
            waiting[:0] = [replace(settings, target_accept=each, pilot=runs[0].values) for each in _WITH_PILOT]
    return min(runs, key=lambda run: (_misses_a_region(run, runs), run.divergences, run.autocorrelation)).thinned()


def run_nuts(model: StressStrength, settings: Settings) -> Run:
    """Sample, again after a poor run unless ``settings.target_accept`` is given, and return the best run."""
    if not np.isfinite(model.peak.value[0]):
        if imprecise := loses_digits(model):
            raise InputError(f"The model cannot be fitted, as {imprecise}. {REMEDY}")
        raise InputError(
            "No parameter values were found at which the data are possible. Check that the known values and "
            "the priors suit the data's units."
        )
    try:
        return _best_attempt(model, settings)
    except CannotCompileError as reason:
        warnings.warn(f"Using PyMC's own sampler, which is slower than the compiled one: {reason}.", stacklevel=3)
        return replace(_best_attempt(model, replace(settings, sampler="pymc")), fallback=str(reason))
