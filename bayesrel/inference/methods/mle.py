"""Maximum likelihood, with delta-method, profile and bootstrap intervals; and the maximum product of spacings."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from bayesrel.data.plan import check_simulation_size
from bayesrel.data.sample import Sample
from bayesrel.errors import NotApplicableError
from bayesrel.families.base import Values
from bayesrel.inference import maximum
from bayesrel.inference.methods.request import Request
from bayesrel.inference.methods.result import CRITERIA, Estimate
from bayesrel.model import StressStrength
from bayesrel.model.parameters import Parameter
from bayesrel.model.quantities import Quantity
from bayesrel.model.sides import Side
from bayesrel.model.variants import with_samples, without_stated_priors
from bayesrel.numerics import Array
from bayesrel.numerics.newton import maximise
from bayesrel.numerics.rows import Rows
from bayesrel.reliability.chances import Amount
from bayesrel.reliability.links import IDENTITY, Link
from bayesrel.utilities.progress import progress

# Delta-method intervals


def delta_interval(link: Link, point: Amount, linked_se: Array, ci_prob: float, ci_kind: str) -> Amount:
    """Return the ends, on the first axis, of a delta-method interval.

    It is taken in the quantity itself if it is ``plain``, and otherwise in the linked value.
    """
    half_width = np.multiply.outer([-1, 1], special.ndtri(0.5 + ci_prob / 2) * linked_se)
    if ci_kind != "plain":
        return link.inverse(link.forward(point) + half_width)
    half_width = half_width * link.slope(point)
    return Amount(point.value + half_width, point.rest - half_width)


@np.errstate(all="ignore")
def _wald_interval(parameter: Parameter, value: float, error: float, request: Request) -> list[float]:
    """Return a parameter's Wald interval, within the range that the data allow it."""
    link, point = Link(*parameter.bounds), Amount.of(np.float64(value))
    ends = delta_interval(link, point, error / link.slope(point), request.ci_prob, request.ci_kind)
    return np.clip(ends.value, *parameter.range).tolist()


def _information_criteria(model: StressStrength, values: Values) -> dict[str, float]:
    """Return the log-likelihood, AIC and BIC. The last counts every unit, censored or not."""
    log_likelihood, free = float(model.log_likelihood(values)), len(model.parameters)
    units = sum(side.data.n for side in model.structure.sampled)
    aic = 2 * (free - log_likelihood)
    bic = float(free * np.log(units) - 2 * log_likelihood)
    return {"log_likelihood": log_likelihood, "aic": aic, "bic": bic}


def _parameter_details(best: maximum.Maximum, boundary: Sequence[str], request: Request) -> dict[str, Any]:
    """Return the parameters' estimates with their covariance, standard errors and intervals."""
    values = {name: float(value) for name, value in best.first.items()}
    root, on_boundary = best.covariance_root(), np.isin(list(values), boundary)
    covariance = root @ root.T
    covariance[on_boundary] = covariance[:, on_boundary] = np.nan
    errors = dict(zip(values, np.sqrt(np.diag(covariance)).tolist(), strict=True))
    parameters = best.model.parameters
    return {
        "parameters": values,
        "standard_errors": errors,
        "parameter_intervals": {
            name: _wald_interval(parameters[name], values[name], errors[name], request) for name in values
        },
        "covariance": {
            name: dict(zip(values, row, strict=True)) for name, row in zip(values, covariance.tolist(), strict=True)
        },
    }


def estimate_mle(model: StressStrength, request: Request) -> Estimate:
    """Return the MLE with a delta-method interval."""
    best, boundary = request.once(maximum.require_mle, model)
    quantity, link = request.quantity, request.quantity.link
    point, se = _finite_mle(best, quantity), best.linked_se(quantity)[0]
    notes = maximum.boundary_warnings(best, boundary)
    details = _parameter_details(best, boundary, request)
    details |= _information_criteria(model, details["parameters"]) | {"boundary": boundary}
    if not quantity.is_reliability and (np.isnan(se) or quantity.free_name(model) in boundary):
        notes.append(f"On that boundary {quantity.name} has no standard error, and no interval.")
        return request.answer(point, details=details, warnings=notes)

    intervals = {kind: delta_interval(link, point, se, request.ci_prob, kind) for kind in ("plain", "logit")}
    if not link.holds(intervals[request.ci_kind]):
        notes.append(
            f"The plain interval reaches outside {link.low:g} to {link.high:g}, and is cut there. Use the logit "
            "interval instead."
        )
    details["intervals"] = {kind: ends.value.tolist() for kind, ends in intervals.items()}
    ends = intervals[request.ci_kind]
    if name := quantity.free_name(model):  # a threshold cannot pass the data
        ends = Amount.of(np.clip(ends.value, *model.parameters[name].range))
    return request.answer(point, ends, se=float(abs(se * link.slope(point))), details=details, warnings=notes)


def _finite_mle(best: maximum.Maximum, quantity: Quantity) -> Amount:
    """Return a quantity's MLE for the model's own samples. Refuse a function that has no value there."""
    point = best.amount(quantity).take(0)
    if np.isnan(point.value) and not quantity.is_reliability:
        raise NotApplicableError(f"{quantity.name} cannot be computed at the MLE")
    return point


# The profile-likelihood interval

_STEP = 1e-4  # of the finite differences, in standard errors
_FARTHEST = 300.0  # standard errors from the MLE: an end that reaches this far is taken to be infinite
_AT_BOUND = 25.0  # a coordinate at which a bounded parameter has all but reached its bound
_ON_EDGE = 1e-5  # the tolerance in the log-likelihood, for a point to lie on the region's edge
# A search has settled if so many steps move the quantity by under so many standard errors.
_LAST_STEPS, _LEAST_CHANGE = 50, 1e-3


class _LikelihoodRegion:
    """The parameters that a likelihood ratio test does not reject.

    A quantity's extremes over them are its interval's ends. A point `z` is in coordinates that are whitened at the MLE.
    """

    def __init__(self, best: maximum.Maximum, quantity: Quantity) -> None:
        self.best, self.quantity, self.root = best, quantity, best.peak.cholesky()[0]
        self.top = maximum.log_likelihood(best.space, best.peak.point[0])
        self._cache: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

    def at(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the log-likelihood's drop from its maximum and the linked quantity, and then their gradients."""
        if z.tobytes() not in self._cache:
            moves = _STEP * np.vstack([np.zeros(z.size), np.eye(z.size), -np.eye(z.size)])
            points = self.best.peak.point[0] + (z + moves) @ self.root.T
            drop = np.nan_to_num(self.top - maximum.log_likelihood(self.best.space, points), nan=1e10, posinf=1e10)
            amount = self.quantity.at(self.best.model, self.best.space.values(points))
            both = np.array([drop, np.nan_to_num(self.quantity.link.forward(amount))])
            self._cache[z.tobytes()] = both[:, 0], (both[:, 1 : z.size + 1] - both[:, z.size + 1 :]) / (2 * _STEP)
        return self._cache[z.tobytes()]

    def end(self, signed_root: float) -> float:
        """Return the linked quantity at which the signed root of the likelihood ratio statistic has this value."""
        (_, centre), (_, slope) = self.at(np.zeros(len(self.root)))
        if not signed_root or not slope.any():
            return float(centre)
        if self._reaches_bound(np.sign(signed_root), signed_root**2 / 2):
            return np.sign(signed_root) * np.inf
        length = np.linalg.norm(slope)
        ends = (self._end_from(share * signed_root * slope / length, signed_root) for share in (1.0, 0.5, 0.1))
        nearest = next((end for end in ends if end is not None), None)
        # Where the likelihood can have several peaks, the region can have an arm that reaches further.
        peak = self.best.peak.point[0]
        starts = (np.linalg.solve(self.root, start - peak) for start in maximum.other_starts(self.best.space, peak))
        found = [end for end in (nearest, *(self._end_from(start, signed_root) for start in starts)) if end is not None]
        if not found:
            raise NotApplicableError("the search for an end of its interval did not settle")
        return max(found) if signed_root > 0 else min(found)

    def _reaches_bound(self, way: float, allowed: float) -> bool:
        """Tell whether the quantity is a bounded parameter that can go to its bound, within the `allowed` drop."""
        name = self.quantity.free_name(self.best.model)
        if not (name and self.best.model.parameters[name].stated_bounds):
            return False
        space = self.best.space
        axis, ends = space.names.index(name), np.isfinite(space.limits[name])
        if not ends[int(way > 0)]:
            return False
        toward_bound = _AT_BOUND * (way if ends.all() else -1)  # with one bound, the coordinate is the log distance

        def log_likelihood(rest: np.ndarray, _: object = None) -> Array:
            return maximum.log_likelihood(space, np.insert(rest, axis, toward_bound, axis=-1))

        rest = np.delete(self.best.peak.point, axis, axis=-1)
        highest = maximise(log_likelihood, rest).value[0] if rest.size else log_likelihood(rest)[0]
        return bool(self.top - highest <= allowed)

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
        drop, linked = self.at(found.x)[0]
        # Toward a limit of the family the search can creep along the edge long after the quantity has stopped changing.
        recent = [self.at(z)[0][1] for z in path[-_LAST_STEPS:]] if len(path) > _LAST_STEPS else []
        settled = bool(recent) and np.ptp(recent) * abs(scale) < _LEAST_CHANGE
        if (found.success or settled) and abs(drop - allowed) < _ON_EDGE:
            return float(linked)
        underflows = self.quantity.link != IDENTITY and np.sign(signed_root) * linked > 600
        if drop < allowed and (underflows or np.abs(found.x).max() > 0.99 * _FARTHEST):
            return np.sign(signed_root) * np.inf
        return None


@np.errstate(all="ignore")
def estimate_profile(model: StressStrength, request: Request) -> Estimate:
    """Return the MLE with its profile-likelihood interval."""
    best, boundary = request.once(maximum.require_mle, model)
    link, point = request.quantity.link, _finite_mle(best, request.quantity)
    region = _LikelihoodRegion(best, request.quantity)
    levels = [(1 - request.ci_prob) / 2, (1 + request.ci_prob) / 2, 1 - request.ci_prob]
    lower, upper, bound = (region.end(signed_root) for signed_root in special.ndtri(levels))
    notes = maximum.boundary_warnings(best, boundary)
    if np.isinf([lower, upper]).any():
        notes.append(
            f"The likelihood never falls far enough on one side, so the interval reaches {link.low:g} or {link.high:g}."
        )
    details = {"parameters": {name: float(value) for name, value in best.first.items()}}
    return request.answer(
        point,
        link.inverse(np.array([lower, upper])),
        details=details | {"lower_bound": float(link.inverse(bound).value)},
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
    maximum.likelihood_space(model)  # this refuses a formula that only the priors keep a distribution
    gaps = with_samples(without_stated_priors(model), [_spacings_sample(side) for side in model.structure.tested])
    try:
        found = estimate_mle(gaps, request)
    except NotApplicableError as reason:
        raise NotApplicableError(str(reason).replace("the likelihood", "the product of spacings")) from None
    details = {name: value for name, value in found.details.items() if name not in CRITERIA}
    return replace(found, details=details)


# The parametric bootstrap, which replays each sample's censoring scheme

_VALUES_AT_ONCE = 100_000  # simulated failures, which bounds the memory
_MOST_KEPT = 100_000  # refits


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


def _with_scores(
    best: maximum.Maximum, count: int, seed: int, progressbar: bool
) -> Iterator[tuple[maximum.Maximum, np.ndarray]]:
    """Yield the `refits`, each with its score at the original MLE along the columns of `peak.root`, up to a factor."""
    moves = 1e-3 * best.peak.root[0].T
    points = best.peak.point + np.array([moves, -moves])[:, :, None]
    has_limits = any(parameter.limits for parameter in best.model.parameters.values())
    for rows, found in refits(best, count, seed, progressbar):
        up, down = maximum.log_likelihood(found.space if has_limits else best.space, points, rows)
        yield replace(found, replicates=None), up - down


def _all_with_scores(*arguments: Any) -> list[tuple[maximum.Maximum, np.ndarray]]:
    return list(_with_scores(*arguments))


def _scored_refits(best: maximum.Maximum, count: int, request: Request) -> Iterable[tuple[maximum.Maximum, np.ndarray]]:
    """Return the refits with their scores. Unless they are very many, other quantities and intervals share them."""
    arguments = best, count, request.seed, request.progressbar
    if count > _MOST_KEPT:
        return _with_scores(*arguments)
    return request.once(_all_with_scores, *arguments)


def _intervals(
    centre: float, se: float, linked: np.ndarray, ses: np.ndarray, score: np.ndarray, ci_prob: float
) -> dict[str, np.ndarray]:
    """Return the ends of each kind of bootstrap interval for a linked value.

    `centre` and `se` are the MLE and its standard error, and `linked` and `ses` those of the replicates that have
    an MLE. `score` is proportional to each replicate's score in the least favourable direction, for BCa.
    """
    levels = np.array([1 - ci_prob, 1 + ci_prob]) / 2
    bias = special.ndtri(((linked < centre).sum() + 0.5) / (linked.size + 1))
    acceleration = np.nanmean((score - np.nanmean(score)) ** 3) / np.nanstd(score) ** 3 / 6
    z = bias + special.ndtri(levels)
    return {
        "percentile": np.quantile(linked, levels),
        "t": centre - se * np.quantile(((linked - centre) / ses)[ses > 0], levels[::-1]),
        "bc": np.quantile(linked, special.ndtr(bias + z)),
        "bca": np.quantile(linked, special.ndtr(bias + z / np.maximum(1 - acceleration * z, 1e-9))),
    }


def _replicate_warnings(count: int, failed: int, drifting: int, local: int) -> Iterator[str]:
    """Warn of the replicates that have no MLE, a flat likelihood, or only a local maximum."""
    if failed:
        yield f"{failed} of {count} replicates have no MLE and are left out, which can make the interval too narrow."
    if drifting:
        yield (
            f"In {drifting} of {count} replicates the likelihood levels off while the estimate still moves, so an end "
            "of the interval may be only where a search stopped. Use exact or NUTS."
        )
    if local:
        yield (
            f"In {local} of {count} replicates the maximum is only a local one: the likelihood is higher still as "
            "some parameters go toward 0 or infinity. Use exact or NUTS, or a simpler family."
        )


@np.errstate(all="ignore")
def estimate_bootstrap(model: StressStrength, request: Request) -> Estimate:
    """Return the MLE with percentile, t, BC and BCa intervals. The t interval is studentised in the linked value."""
    model.density.require_one_population("it replays each test as one population")
    best, boundary = request.once(maximum.require_mle, model)
    quantity, link, count = request.quantity, request.quantity.link, request.draws or 2000
    centre, se = link.forward(_finite_mle(best, quantity)), best.linked_se(quantity)[0]
    if not se > 0:
        raise NotApplicableError(
            "the estimate underflows" if quantity.is_reliability else f"the MLE of {quantity.name} lies on a boundary"
        )
    # BCa's acceleration is a sixth of the skewness of the score in the least favourable direction.
    direction = best.gradient(quantity)[0] / se
    chunks = []
    for found, scores in _scored_refits(best, count, request):
        flags = np.broadcast_arrays(found.unsettled(quantity), found.only_local)
        figures = found.linked(quantity), found.linked_se(quantity), direction @ scores
        chunks.append([found.peak.converged, *figures, *flags])
    converged, linked, ses, score, unsettled, only_local = np.concatenate(chunks, axis=1)
    usable = (converged > 0) & np.isfinite(linked)
    linked, ses, failed = linked[usable], ses[usable], int(count - usable.sum())
    if failed > count / 2:
        raise NotApplicableError(f"{failed} of {count} replicates have no MLE")

    intervals = _intervals(centre, se, linked, ses, score, request.ci_prob)
    notes = maximum.boundary_warnings(best, boundary)
    notes += _replicate_warnings(count, failed, int(unsettled[usable].sum()), int(only_local[usable].sum()))
    details = {
        "replicates": count,
        "failed": failed,
        "seed": request.seed,
        "intervals": {kind: link.inverse(ends).value.tolist() for kind, ends in intervals.items()},
    }
    point, ends = link.inverse(centre), link.inverse(intervals[request.ci_kind])
    spread = link.inverse(linked)[bool(link.is_near_one(point))].std()
    return request.answer(point, ends, se=float(spread), details=details, warnings=notes)
