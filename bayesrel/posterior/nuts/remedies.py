"""What is done about a poor run of NUTS: smaller steps, then longer and thinned chains, then more draws."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesrel.errors import MOST_DRAWS
from bayesrel.posterior.nuts.convergence import LARGEST_R_HAT, LEAST_ESS
from bayesrel.posterior.nuts.run import Run, Settings
from bayesrel.reliability.chances import Chances

FIRST_ACCEPTANCE = 0.85
"""The target_accept of a first attempt."""
# Tried in turn until a run mixes well with no divergences: whether to reparameterise, and target_accept.
_STEPS = ((True, FIRST_ACCEPTANCE), (True, 0.97), (False, 0.97), (True, 0.995))
_WITH_PILOT = (0.95, 0.995)  # tried second, if the first run shows a long tail that can be drawn in
_PUBLIC_STEPS = ((False, 0.9), (False, 0.99))  # the same through PyMC or nutpie, which take no reparameterisation
_SLOW_MIXING = 0.85  # a correlation between successive draws
_STUCK = 0.99  # the same, in chains that hardly move
_LONG_PATH = 200  # steps for each draw, on average
_MOST_MISSED = 0.01  # the share of another run's draws that may lie beyond all of a run's own
_THINNINGS = (1, 4, 16)  # steps for each draw that is kept
_STEADY = 0.025  # the bound's Monte Carlo error, as a share of the interval's width
_MOST_TIMES = 8  # as many draws
_MOST_WORK = 10**7  # rows times gradients, beyond which a run is not lengthened
_OVERHEAD = 10  # of a gradient, in rows


class Remedy(NamedTuple):
    """One way to improve a run.

    `attempts` yields the settings to try, and sees each one's run added to the list before it goes on.
    `best` then chooses among them.
    """

    attempts: Callable[[Settings, Sequence[Run]], Iterator[Settings]]
    best: Callable[[Sequence[Run]], Run]


def _share_beyond(run: Run, other: Run) -> float:
    """Return the largest share of another run's draws of a parameter that lie outside the range of this run's."""
    ours = {name: draws for name, draws in run.values.items() if draws.ndim == 2}
    return max(np.mean((other.values[name] < d.min()) | (other.values[name] > d.max())) for name, d in ours.items())


def _misses_a_region(run: Run, runs: Sequence[Run]) -> bool:
    """Tell whether most other runs went where this one never did. A run that misses the hard part looks the best."""
    shares = [_share_beyond(run, other) for other in runs if other is not run]
    by_chance = 20 / run.stats["diverging"].size
    return bool(shares and np.median(shares) > _MOST_MISSED + by_chance)


def _went_well(runs: Sequence[Run]) -> bool:
    latest = runs[-1]
    return not latest.divergences and latest.autocorrelation < _SLOW_MIXING and not _misses_a_region(latest, runs)


def is_stuck(run: Run) -> bool:
    """Tell whether the chains hardly move though each draw takes hundreds of steps. Smaller steps cannot cure that.

    They do so in a spike of the posterior, such as tied values can make at the end of a family's support.
    """
    return run.autocorrelation > _STUCK and run.stats["n_steps"].mean() > _LONG_PATH


def _smaller_steps(settings: Settings, runs: Sequence[Run]) -> Iterator[Settings]:
    if settings.target_accept:
        yield settings
        return
    steps = _STEPS if settings.sampler == "auto" else _PUBLIC_STEPS
    first, *others = (replace(settings, reparameterised=each, target_accept=target) for each, target in steps)
    yield first
    pilot = runs[0]
    if not _went_well(runs) and settings.sampler == "auto" and pilot.model.space.with_short_tails(pilot.values):
        others[:0] = [replace(settings, target_accept=target, pilot=pilot.values) for target in _WITH_PILOT]
    for attempt in others:
        if _went_well(runs) or is_stuck(runs[-1]):
            return
        yield attempt


def _best_explored(runs: Sequence[Run]) -> Run:
    return min(runs, key=lambda run: (_misses_a_region(run, runs), run.divergences, run.autocorrelation)).thinned()


def _work(run: Run) -> int:
    rows = sum(factor.size for factor in run.model.space.factors)
    return (rows + _OVERHEAD) * int(run.stats["n_steps"].sum()) * run.settings.thin


def _may_miss_a_flat_tail(run: Run) -> bool:
    """Tell whether a run is too short for a truncated sample, whose likelihood levels off as the unseen share grows.

    Chains seldom step into that flat tail, and those that never do show no sign of it. A prior on the share ends it.
    """
    ended = [factor.sides[0] for factor in run.model.unseen_share_priors]
    return run.settings.thin == 1 and any(side.rows.truncated and side not in ended for side in run.model.tested)


def _is_worth_lengthening(run: Run) -> bool:
    """Tell whether the chains mixed slowly or may have missed a flat tail, and longer ones are affordable."""
    found, size = run.diagnostics, run.chances.failure.size
    slow = min(found["ess_bulk"], found["ess_tail"]) < size / 5 or found["r_hat"] > LARGEST_R_HAT
    can_help = size >= 2 * LEAST_ESS and not run.divergences and _work(run) < _MOST_WORK and not is_stuck(run)
    return can_help and (slow or _may_miss_a_flat_tail(run))


def _longer_chains(settings: Settings, runs: Sequence[Run]) -> Iterator[Settings]:
    for thin in _THINNINGS:
        yield replace(settings, thin=thin)
        if settings.target_accept or settings.sampler != "auto" or not _is_worth_lengthening(runs[-1]):
            return


def _more_draws(settings: Settings, runs: Sequence[Run]) -> Iterator[Settings]:
    yield settings
    (run,), level = runs, settings.steady_at
    if level is None or settings.sampler != "auto" or not run.diagnostics["ok"]:
        return
    ends = Chances.from_log_odds(run.law.log_odds_interval(level, "eti"))
    noise = run.quantile_mcse(1 - level) / max(float(np.ptp(ends.smaller())), 1e-300)
    affordable = min(4 * _MOST_WORK / _work(run), _MOST_TIMES, MOST_DRAWS // run.chances.failure.size)
    factor = min((noise / _STEADY) ** 2, affordable)
    if factor >= 1.5:
        yield replace(settings, draws=int(np.ceil(factor)) * settings.draws)


def _last_converged(runs: Sequence[Run]) -> Run:
    return max(reversed(runs), key=lambda run: run.diagnostics["ok"])


def _longest_converged(runs: Sequence[Run]) -> Run:
    """Pass over a short run that could look the best just because it had missed a flat tail."""
    return _last_converged(runs[1:] if len(runs) > 1 and _may_miss_a_flat_tail(runs[0]) else runs)


SMALLER_STEPS = (Remedy(_smaller_steps, _best_explored),)
"""For work that needs many runs."""
EVERY_REMEDY = (*SMALLER_STEPS, Remedy(_longer_chains, _longest_converged), Remedy(_more_draws, _last_converged))
"""For a fit. Each attempt of a remedy is made with all those before it."""
