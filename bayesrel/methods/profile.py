"""The profile-likelihood interval for R."""

from __future__ import annotations

import numpy as np
from scipy import special

from bayesrel.errors import NotApplicableError
from bayesrel.methods.request import Estimate, Request
from bayesrel.model import StressStrength, boundaries, maximum
from bayesrel.reliability.chances import Chances

_STEP = 1e-4  # of the finite differences, in standard errors
_FARTHEST = 300.0  # standard errors from the MLE: an end that reaches this far is taken to be infinite
_ON_EDGE = 1e-5  # the tolerance in the log-likelihood, for a point to lie on the region's edge
_LAST_STEPS, _LEAST_CHANGE = 50, 1e-3  # a search has settled if so many steps move R by under so many standard errors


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
    best, boundary = boundaries.existing(model)
    region = _LikelihoodRegion(best)
    levels = [(1 - request.ci_prob) / 2, (1 + request.ci_prob) / 2, 1 - request.ci_prob]
    lower, upper, bound = (region.end(signed_root) for signed_root in special.ndtri(levels))
    notes = boundaries.boundary_warnings(best, boundary)
    if np.isinf([lower, upper]).any():
        notes.append("The likelihood never falls far enough on one side, so the interval reaches 0 or 1.")
    details = {"parameters": {name: float(value) for name, value in best.first.items()}}
    return request.answer(
        best.first_chances,
        Chances.from_log_odds(np.array([lower, upper])),
        details=details | {"lower_bound": float(special.expit(bound))},
        warnings=notes,
    )
