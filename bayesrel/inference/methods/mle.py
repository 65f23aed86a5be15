"""Maximum likelihood, with delta-method, profile and bootstrap intervals; and the maximum product of spacings."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from bayesrel.data.plan import check_simulation_size
from bayesrel.data.sample import Sample
from bayesrel.errors import NotApplicableError
from bayesrel.families.base import Values
from bayesrel.inference import maximum
from bayesrel.inference.methods.request import CRITERIA, Estimate, Request
from bayesrel.model import StressStrength
from bayesrel.model.parameters import Parameter
from bayesrel.model.sides import Side
from bayesrel.model.variants import with_samples
from bayesrel.numerics import Array
from bayesrel.numerics.rows import Rows
from bayesrel.reliability.chances import Chances
from bayesrel.utilities.progress import progress

# Delta-method intervals


def delta_interval(point: Chances, log_odds_se: Array, ci_prob: float, ci_kind: str) -> Chances:
    """Return the ends, on the first axis, of R's ``plain`` or ``logit`` delta-method interval."""
    half_width = np.multiply.outer([-1, 1], special.ndtri(0.5 + ci_prob / 2) * log_odds_se)
    if ci_kind == "logit":
        return Chances.from_log_odds(point.log_odds() + half_width)
    half_width = half_width * point.reliability * point.failure
    return Chances(point.reliability + half_width, point.failure - half_width)


@np.errstate(all="ignore")
def _wald_interval(parameter: Parameter, value: float, error: float, request: Request) -> list[float]:
    """Return a parameter's Wald interval. With ``ci_kind='logit'``, a positive parameter's is taken in logs."""
    half_width = special.ndtri(0.5 + request.ci_prob / 2) * error * np.array([-1, 1])
    in_logs = request.ci_kind == "logit" and not parameter.real
    ends = value * np.exp(half_width / value) if in_logs else value + half_width
    return np.clip(ends, *parameter.range).tolist()


def _information_criteria(model: StressStrength, values: Values) -> dict[str, float]:
    """Return the log-likelihood, AIC and BIC. The last counts every unit, censored or not."""
    log_likelihood, free = float(model.log_likelihood(values)), len(model.parameters)
    units = sum(side.data.n for side in model.structure.sampled)
    aic = 2 * (free - log_likelihood)
    bic = float(free * np.log(units) - 2 * log_likelihood)
    return {"log_likelihood": log_likelihood, "aic": aic, "bic": bic}


def estimate_mle(model: StressStrength, request: Request) -> Estimate:
    """Return the MLE with a delta-method interval."""
    best, boundary = maximum.require_mle(model)
    point, se = best.first_chances, best.log_odds_se[0]
    intervals = {kind: delta_interval(point, se, request.ci_prob, kind) for kind in ("plain", "logit")}
    notes = maximum.boundary_warnings(best, boundary)
    if np.min(intervals[request.ci_kind]) < 0:
        notes.append("The plain interval reaches outside 0 to 1, and is cut there. Use the logit interval instead.")
    values = {name: float(value) for name, value in best.first.items()}
    errors = best.standard_errors() | dict.fromkeys(boundary, np.nan)
    details = {
        "parameters": values,
        "standard_errors": errors,
        "parameter_intervals": {
            name: _wald_interval(model.parameters[name], values[name], errors[name], request) for name in values
        },
        **_information_criteria(model, values),
        "boundary": boundary,
        "intervals": {kind: ends.reliability.tolist() for kind, ends in intervals.items()},
    }
    return request.answer(
        point,
        intervals[request.ci_kind],
        se=float(abs(se * point.reliability * point.failure)),
        details=details,
        warnings=notes,
    )


# The profile-likelihood interval

_STEP = 1e-4  # of the finite differences, in standard errors
_FARTHEST = 300.0  # standard errors from the MLE: an end that reaches this far is taken to be infinite
_ON_EDGE = 1e-5  # the tolerance in the log-likelihood, for a point to lie on the region's edge
_LAST_STEPS, _LEAST_CHANGE = 50, 1e-3  # a search has settled if 50 steps move R by under 0.001 standard errors


class _LikelihoodRegion:
    """The parameters that a likelihood ratio test does not reject. R's extremes over them are the interval's ends.

    A point `z` is in coordinates that are whitened at the MLE.
    """

    def __init__(self, best: maximum.Maximum) -> None:
        self.best, self.root = best, best.peak.cholesky()[0]
        self.top = maximum.log_likelihood(best.space, best.peak.point[0])
        self._cache: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

    def at(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the log-likelihood's drop from its maximum and R's log odds, and then the gradients of the two."""
        if z.tobytes() not in self._cache:
            moves = _STEP * np.vstack([np.zeros(z.size), np.eye(z.size), -np.eye(z.size)])
            points = self.best.peak.point[0] + (z + moves) @ self.root.T
            drop = np.nan_to_num(self.top - maximum.log_likelihood(self.best.space, points), nan=1e10, posinf=1e10)
            both = np.array(
                [drop, np.nan_to_num(self.best.model.structure.chances(self.best.space.values(points)).log_odds())]
            )
            self._cache[z.tobytes()] = both[:, 0], (both[:, 1 : z.size + 1] - both[:, z.size + 1 :]) / (2 * _STEP)
        return self._cache[z.tobytes()]

    def end(self, signed_root: float) -> float:
        """Return R's log odds at which the signed root of the likelihood ratio statistic has this value."""
        (_, centre), (_, slope) = self.at(np.zeros(len(self.root)))
        if not signed_root or not slope.any():
            return float(centre)
        length = np.linalg.norm(slope)
        ends = (self._end_from(share * signed_root * slope / length, signed_root) for share in (1.0, 0.5, 0.1))
        nearest = next((end for end in ends if end is not None), None)
        if nearest is None:
            raise NotApplicableError("the search for an end of its interval did not settle")
        # Where the likelihood can have several peaks, the region can have an arm that reaches further.
        peak = self.best.peak.point[0]
        starts = (np.linalg.solve(self.root, start - peak) for start in maximum.other_starts(self.best.space, peak))
        others = (self._end_from(start, signed_root) for start in starts)
        further = [end for end in others if end is not None]
        return max([nearest, *further]) if signed_root > 0 else min([nearest, *further])

    def _end_from(self, start: np.ndarray, signed_root: float) -> float | None:
        """Search for an end from one start. Return None if the search does not settle."""
        from scipy import optimize

        (_, centre), (_, slope) = self.at(np.zeros(len(self.root)))
        scale, allowed = -np.sign(signed_root) / np.linalg.norm(slope), signed_root**2 / 2
        within = {"type": "ineq", "fun": lambda z: allowed - self.at(z)[0][0], "jac": lambda z: -self.at(z)[1][0]}
        path: list[np.ndarray] = []
        found = optimize.minimize(
            lambda z: (scale * (self.at(z)[0][1] - centre), scale * self.at(z)[1][1]),
            start,
            jac=True,
            method="SLSQP",
            bounds=[(-_FARTHEST, _FARTHEST)] * slope.size,
            constraints=within,
            callback=path.append,
            options={"ftol": 1e-9, "maxiter": 150},
        )
        drop, log_odds = self.at(found.x)[0]
        # Toward a limit of the family the search can creep along the edge long after R has stopped changing.
        recent = [self.at(z)[0][1] for z in path[-_LAST_STEPS:]] if len(path) > _LAST_STEPS else []
        settled = bool(recent) and np.ptp(recent) * abs(scale) < _LEAST_CHANGE
        if (found.success or settled) and abs(drop - allowed) < _ON_EDGE:
            return float(log_odds)
        if drop < allowed and (np.sign(signed_root) * log_odds > 600 or np.abs(found.x).max() > 0.99 * _FARTHEST):
            return np.sign(signed_root) * np.inf
        return None


@np.errstate(all="ignore")
def estimate_profile(model: StressStrength, request: Request) -> Estimate:
    """Return the MLE with its profile-likelihood interval."""
    best, boundary = maximum.require_mle(model)
    region = _LikelihoodRegion(best)
    levels = [(1 - request.ci_prob) / 2, (1 + request.ci_prob) / 2, 1 - request.ci_prob]
    lower, upper, bound = (region.end(signed_root) for signed_root in special.ndtri(levels))
    notes = maximum.boundary_warnings(best, boundary)
    if np.isinf([lower, upper]).any():
        notes.append("The likelihood never falls far enough on one side, so the interval reaches 0 or 1.")
    details = {"parameters": {name: float(value) for name, value in best.first.items()}}
    return request.answer(
        best.first_chances,
        Chances.from_log_odds(np.array([lower, upper])),
        details=details | {"lower_bound": float(special.expit(bound))},
        warnings=notes,
    )


# The maximum product of spacings

_TIED = 1e-5  # a gap below this share of the value and of the range is a tie, for which a density is more accurate


def _spacings_sample(side: Side) -> Sample:
    """Return the rows whose likelihood is the product of spacings: a unit in each gap, and a density for each tie."""
    if side.rows.truncated or "failed" not in side.rows.groups:
        lack = "is truncated" if side.rows.truncated else "has none"
        raise NotApplicableError(f"it needs gaps between exact failures, and the {side.name} sample {lack}")
    x, count = side.rows.groups["failed"][:2]
    tied = np.diff(x) < _TIED * np.minimum(np.abs(x[1:]), np.ptp(x))
    middle = x[:-1] / 2 + x[1:] / 2
    low, high = np.where(tied, middle, x[:-1]), np.where(tied, middle, x[1:])
    others = side.rows.columns()[1] != "failed"
    parts = [
        [column[others] for column in side.rows.columns()],  # the censored rows, as they are
        (x[[0, -1]], ["left", "censored"], np.ones(2), x[[0, -1]]),  # the two outer gaps
        (low, np.where(tied, "failed", "interval"), np.ones(tied.size), high),  # the inner gaps
        (x, ["failed"] * x.size, count - 1, x),  # repeated values
    ]
    value, status, weight, upper = map(np.concatenate, zip(*parts, strict=True))
    return Sample.from_rows(value, status, weight, upper=upper)


def estimate_spacings(model: StressStrength, request: Request) -> Estimate:
    """Return the maximum product of spacings estimate, with a delta-method interval.

    That product stays bounded where the likelihood does not.
    """
    model.density.require_one_population("its gaps are those of one population a side")
    gaps = with_samples(model.replace(priors={}), [_spacings_sample(side) for side in model.structure.tested])
    try:
        found = estimate_mle(gaps, request)
    except NotApplicableError as reason:
        raise NotApplicableError(str(reason).replace("the likelihood", "the product of spacings")) from None
    details = {name: value for name, value in found.details.items() if name not in CRITERIA}
    return replace(found, details=details)


# The parametric bootstrap, which replays each sample's censoring scheme

_VALUES_AT_ONCE = 100_000  # simulated failures, which bounds the memory


def refits(
    best: maximum.Maximum, count: int, seed: int, progressbar: bool
) -> Iterator[tuple[list[Rows], maximum.Maximum]]:
    """Simulate `count` tests from the MLE. Yield their rows and their own MLEs, a chunk at a time."""
    model, rng = best.model, np.random.default_rng(seed)
    truth = best.first
    failures = int(sum(side.rows.failures + 1 for side in model.structure.tested))
    check_simulation_size(failures * count)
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
    """Return the ends of each kind of bootstrap interval for R's log odds.

    `centre` and `se` are the MLE's log odds and standard error, and `log_odds` and `ses` those of the replicates that
    have an MLE. `score` is proportional to each replicate's score in the least favourable direction, for BCa.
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
    best, boundary = maximum.require_mle(model)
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
    notes = maximum.boundary_warnings(best, boundary)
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
