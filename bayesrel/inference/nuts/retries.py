"""What to try after a poor run of NUTS, and which of the runs to keep.

`next_settings` looks at the runs so far, and tries three things in turn:

1. smaller steps, or other coordinates, while there are divergences or the chains mix badly;
2. chains that are 4 and then 16 times as long, and thinned, while the effective sample size is small;
3. more draws, once, if the bound on R is noisy.

A longer run starts from the settings of the best run so far, and goes on to smaller steps only if it diverges.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesrel.errors import MOST_DRAWS
from bayesrel.inference.nuts.chains import LARGEST_R_HAT, LEAST_ESS, Run, Settings
from bayesrel.reliability.chances import Chances

FIRST_ACCEPTANCE = 0.85
"""The target_accept of a first attempt."""

_SLOW_MIXING = 0.85  # a correlation between successive draws
_STUCK = 0.99  # the same, in chains that hardly move
_LONG_PATH = 200  # leapfrog steps for each draw, on average
_MOST_MISSED = 0.01  # the share of another run's draws that may lie beyond all of a run's own
_MOST_THINNING = 16  # draws made for each that is kept
_STEADY = 0.025  # the Monte Carlo error wanted of the bound, as a share of the interval's width
_MOST_TIMES = 8  # the largest factor by which the draws are increased
_MOST_WORK = 10**7  # rows times gradients, beyond which a run is not lengthened
_OVERHEAD = 10  # the fixed cost of a gradient, in rows


def next_settings(asked: Settings, runs: Sequence[Run]) -> Settings | None:
    """Return the settings of the next run, given those that were `asked` for and the runs so far. None means stop."""
    if not runs:
        return _settings_to_try(asked, runs)[0]
    if smaller := _with_smaller_steps(asked, runs):
        return smaller
    if not asked.lengthen or asked.sampler != "auto" or runs[-1].settings.draws > asked.draws:
        return None
    latest = _best_of_each_length(runs)[-1]
    if not asked.target_accept and _needs_longer_chains(latest):
        return replace(latest.settings, thin=4 * latest.settings.thin)
    return _with_more_draws(best_run(runs))


def best_run(runs: Sequence[Run]) -> Run:
    """Return the run to keep. Of the best runs of each length, it is the latest that converged, or else the latest."""
    candidates = _best_of_each_length(runs)
    if len(candidates) == 1:
        return candidates[0]
    if any(run.settings.thin > 1 for run in candidates):  # a short run can look good because it missed a flat tail
        candidates = [run for run in candidates if not _may_miss_a_flat_tail(run)]
    return max(reversed(candidates), key=lambda run: run.diagnostics["ok"])


def is_stuck(run: Run) -> bool:
    """Tell whether the chains hardly move though each draw takes hundreds of steps. Smaller steps cannot cure that.

    It happens in a spike of the posterior, such as tied values can make at the end of a family's support.
    """
    return run.autocorrelation > _STUCK and run.stats["n_steps"].mean() > _LONG_PATH


# Smaller steps


def _settings_to_try(asked: Settings, runs: Sequence[Run]) -> list[Settings]:
    """List the settings of target_accept and of the coordinates, in the order in which they are tried."""
    if asked.target_accept:
        return [asked]
    if asked.sampler != "auto":  # only the compiled backend can reparameterise
        return [replace(asked, target_accept=target, reparameterised=False) for target in (0.9, 0.99)]
    with_short_tails = []
    if runs and runs[0].model.density.space.with_short_tails(runs[0].values):
        pilot = runs[0].values
        with_short_tails = [replace(asked, target_accept=target, pilot_draws=pilot) for target in (0.95, 0.995)]
    return [
        replace(asked, target_accept=FIRST_ACCEPTANCE),
        *with_short_tails,
        replace(asked, target_accept=0.97),
        replace(asked, target_accept=0.97, reparameterised=False),
        replace(asked, target_accept=0.995),
    ]


def _with_smaller_steps(asked: Settings, runs: Sequence[Run]) -> Settings | None:
    """Return the next of the `_settings_to_try`, or None if the latest run went well, is stuck or was the last."""
    latest, alike = runs[-1], _by_length(runs)[-1]
    mixes_badly = len(alike) == len(runs) and latest.autocorrelation >= _SLOW_MIXING
    if is_stuck(latest) or not (latest.divergences or mixes_badly or _misses_a_region(latest, alike)):
        return None
    steps = _settings_to_try(replace(asked, draws=latest.settings.draws, thin=latest.settings.thin), runs)
    following = steps[steps.index(latest.settings) + 1 :]
    return following[0] if following else None


def _by_length(runs: Sequence[Run]) -> list[list[Run]]:
    """Group the runs by their draws and thinning, in the order in which they were made."""
    groups: dict[tuple[int, int], list[Run]] = {}
    for run in runs:
        groups.setdefault((run.settings.draws, run.settings.thin), []).append(run)
    return list(groups.values())


def _best_of_each_length(runs: Sequence[Run]) -> list[Run]:
    return [
        min(alike, key=lambda run: (_misses_a_region(run, alike), run.divergences, run.autocorrelation))
        for alike in _by_length(runs)
    ]


def _misses_a_region(run: Run, runs: Sequence[Run]) -> bool:
    """Tell whether most other runs went where this one never did. A run that misses the hard part looks the best."""
    shares = [_share_beyond(run, other) for other in runs if other is not run]
    by_chance = 20 / run.stats["diverging"].size
    return bool(shares and np.median(shares) > _MOST_MISSED + by_chance)


def _share_beyond(run: Run, other: Run) -> float:
    """Return the largest share of another run's draws of a parameter that lie outside the range of this run's."""
    shares = []
    for name in run.model.parameters:
        ours, theirs = run.values[name], other.values[name]
        shares.append(np.mean((theirs < ours.min()) | (theirs > ours.max())))
    return max(shares)


# Longer runs


def _needs_longer_chains(run: Run) -> bool:
    """Tell whether the chains mixed slowly or may have missed a flat tail, and longer ones are affordable."""
    diagnostics, size = run.diagnostics, run.chances.failure.size
    is_slow = min(diagnostics["ess_bulk"], diagnostics["ess_tail"]) < size / 5 or diagnostics["r_hat"] > LARGEST_R_HAT
    can_help = size >= 2 * LEAST_ESS and not run.divergences and not is_stuck(run)
    is_affordable = run.settings.thin < _MOST_THINNING and _work(run) < _MOST_WORK
    return can_help and is_affordable and (is_slow or _may_miss_a_flat_tail(run))


def _may_miss_a_flat_tail(run: Run) -> bool:
    """Tell whether a run is unthinned and has a truncated sample whose likelihood can have a flat tail.

    That likelihood levels off as the share of the population lost to truncation (the unseen share) grows. Chains seldom
    step into the flat tail, and those that never do show no sign of it. A prior on the share removes the tail.
    """
    ended = [factor.sides[0] for factor in run.model.density.unseen_share_priors]
    return run.settings.thin == 1 and any(
        side.rows.truncated and side not in ended for side in run.model.structure.tested
    )


def _with_more_draws(run: Run) -> Settings | None:
    """Return settings with enough draws to steady the bound on R, if it is noisy and more are affordable."""
    level = run.settings.bound_level
    if level is None or not run.diagnostics["ok"]:
        return None
    ends = Chances.from_log_odds(run.distribution.linked_interval(level, "eti"))
    noise = run.quantile_mcse(1 - level) / max(float(np.ptp(ends.smaller())), 1e-300)
    affordable = min(4 * _MOST_WORK / _work(run), _MOST_TIMES, MOST_DRAWS // run.chances.failure.size)
    factor = min((noise / _STEADY) ** 2, affordable)
    if factor < 1.5:
        return None
    return replace(run.settings, draws=int(np.ceil(factor)) * run.settings.draws)


def _work(run: Run) -> int:
    """Estimate a run's cost, as rows of data times evaluations of the gradient."""
    rows = sum(factor.size for factor in run.model.density.space.factors)
    return (rows + _OVERHEAD) * int(run.stats["n_steps"].sum()) * run.settings.thin
