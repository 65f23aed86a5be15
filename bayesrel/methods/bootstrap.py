"""The parametric bootstrap of the MLE, replaying each sample's censoring scheme."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import special

from bayesrel.errors import NotApplicableError
from bayesrel.methods.request import Estimate, Request
from bayesrel.model import StressStrength, boundaries, maximum
from bayesrel.reliability.chances import Chances
from bayesrel.rows.weighted import Rows
from bayesrel.samples.plan import check_size
from bayesrel.utilities.progress import progress

_VALUES_AT_ONCE = 100_000  # simulated failures, which bounds the memory


def refits(
    best: maximum.Maximum, count: int, seed: int, progressbar: bool
) -> Iterator[tuple[list[Rows], maximum.Maximum]]:
    """Simulate `count` tests from the MLE. Yield their rows and their own MLEs, a chunk at a time."""
    model, rng = best.model, np.random.default_rng(seed)
    truth = best.first
    failures = int(sum(side.rows.failures + 1 for side in model.structure.tested))
    check_size(failures * count)
    chunk = max(1, _VALUES_AT_ONCE // failures)
    # From a boundary the likelihood is flat, and a search would never leave it.
    start = None if best.peak.flat.any() else truth
    with progress(count, "Bootstrap", progressbar) as bar:
        for done in range(0, count, chunk):
            size = min(chunk, count - done)
            rows = model.density.replay(truth, rng, size)
            yield rows, maximum.find(model, rows, start)
            bar.update(size)


def _intervals(
    centre: float, se: float, log_odds: np.ndarray, ses: np.ndarray, score: np.ndarray, ci_prob: float
) -> dict[str, np.ndarray]:
    """Return the ends of each kind of interval for R's log odds.

    `centre` and `se` are the MLE's, and the arrays have an entry for each replicate.
    """
    levels = np.array([1 - ci_prob, 1 + ci_prob]) / 2
    bias = special.ndtri(((log_odds < centre).sum() + 0.5) / (log_odds.size + 1))
    acceleration = np.nanmean((score - np.nanmean(score)) ** 3) / np.nanstd(score) ** 3 / 6
    z = bias + special.ndtri(levels)
    return {
        "percentile": np.quantile(log_odds, levels),
        "t": centre - se * np.quantile(((log_odds - centre) / ses)[ses > 0], levels[::-1]),
        "bc": np.quantile(log_odds, special.ndtr(bias + z)),
        "bca": np.quantile(log_odds, special.ndtr(bias + z / np.maximum(1 - acceleration * z, 1e-9))),
    }


def _replicate_warnings(count: int, failed: int, drifting: int, local: int) -> Iterator[str]:
    """Warn of the replicates that have no MLE, a flat likelihood, or only a local maximum."""
    if failed:
        yield f"{failed} of {count} replicates have no MLE and are left out, which can make the interval too narrow."
    if drifting:
        yield (
            f"In {drifting} of {count} replicates the likelihood levels off while R still moves, so an end of the "
            "interval may be only where a search stopped. Use exact or NUTS."
        )
    if local:
        yield (
            f"In {local} of {count} replicates the maximum is only a local one: the likelihood is higher still as "
            "some parameters go toward 0 or infinity. Use exact or NUTS, or a simpler family."
        )


@np.errstate(all="ignore")
def estimate_bootstrap(model: StressStrength, request: Request) -> Estimate:
    """Return the MLE with percentile, t, BC and BCa intervals. The t interval is studentised in the log odds."""
    model.density.require_one_population("it replays each test as one population")
    best, boundary = boundaries.existing(model)
    count = request.draws or 2000
    centre, se = best.chances.log_odds()[0], best.log_odds_se[0]
    # BCa's acceleration is a sixth of the skewness of the score in the least favourable direction.
    direction = best.peak.root[0] @ best.gradient[0] / se
    score_points = best.peak.point + 1e-3 * np.array([direction, -direction])[:, None]
    has_limits = any(parameter.limits for parameter in model.parameters.values())
    chunks = []
    for rows, found in refits(best, count, request.seed, request.progressbar):
        up, down = maximum.log_likelihood(found.space if has_limits else best.space, score_points, rows)
        flags = np.broadcast_arrays(found.unsettled, found.only_local)
        chunks.append([found.peak.converged, found.chances.log_odds(), found.log_odds_se, up - down, *flags])
    converged, log_odds, ses, score, unsettled, only_local = np.concatenate(chunks, axis=1)
    usable = (converged > 0) & np.isfinite(log_odds)
    log_odds, ses, failed = log_odds[usable], ses[usable], int(count - usable.sum())
    if not se > 0:
        raise NotApplicableError("the estimate underflows")
    if failed > count / 2:
        raise NotApplicableError(f"{failed} of {count} replicates have no MLE")

    intervals = _intervals(centre, se, log_odds, ses, score, request.ci_prob)
    notes = boundaries.boundary_warnings(best, boundary)
    notes += _replicate_warnings(count, failed, int(unsettled[usable].sum()), int(only_local[usable].sum()))
    details = {
        "replicates": count,
        "failed": failed,
        "seed": request.seed,
        "intervals": {kind: special.expit(ends).tolist() for kind, ends in intervals.items()},
    }
    point, ends = Chances.from_log_odds(centre), Chances.from_log_odds(intervals[request.ci_kind])
    return request.answer(
        point,
        ends,
        se=float(special.expit(-np.sign(centre + 1e-300) * log_odds).std()),
        details=details,
        warnings=notes,
    )
