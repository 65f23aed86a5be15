"""Quadrature for the mean of a probability over independent standard normal variables, for many draws at once.

All numerical integration of R goes through `expectation`, which takes three steps.

1. The trapezium rule sums every draw over the same nodes, and estimates its own error. In one dimension that
   settles most draws. In several, the nodes are few, and only locate each draw's integrand.
2. A draw whose error is too large is summed again between narrower limits, with a finer step where needed.
3. A draw that still fails, as at a kink in its integrand, goes to an adaptive rule.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, reduce

import numpy as np
from numpy.polynomial import legendre
from scipy import special

type Integrand = Callable[..., np.ndarray]
"""Takes the indices of draws and then a score for each axis, which all broadcast together. Returns a probability."""

PRECISE = 1e-9
"""The tolerance for a result that is reported directly or differentiated, rather than averaged over draws."""
FOR_DRAWS = 1e-3
"""The tolerance for posterior draws, whose Monte Carlo error is far larger. Most of them are good to 1e-4."""

# The limits of the trapezium rule.
_LEFT_OUT = 0.05  # times the tolerance: the share of an integral that may lie beyond each limit
_LEAST = 1e-306  # a probability that is close to underflow
_FEW_SCORES = np.array([[-1.5, 0, 1.5, 3, 4.5, 6, 8.5, 13]])  # the nodes that locate an integrand
_NARROWEST = 1e-3  # the least distance between limits, as where the integrand is 0 throughout
_FURTHEST_SHARED = 8.5  # the highest node of a first sum in one dimension

# Its error estimate and its steps.
_FREQUENCY = 0.85 * np.pi  # in radians a step. At pi the amplitude is one real number, which can vanish by luck
_AMPLITUDE = 0.5  # times the tolerance: the largest that passes. Even at a jump, the error is only about the amplitude
_DECAY = 2.75  # a typical integrand's amplitude is below exp(-_DECAY / step), which gives the first step
_LONGEST_STEP = 0.55  # with a longer first step, so many draws are summed again that nothing is saved
_ALONE, _LAST, _EARLIER = 1.3, 0.9, 1.7  # factors on that step: for a lone axis, the last of several, and the others
_ATTEMPTS = 4
_FEWEST_NODES, _MOST_NODES = 13, 250  # on one axis. Beyond the second, the adaptive rule is quicker
_MOST_SHARED = 4.0  # draws share their nodes if that widens their mean range by less than this factor
_CHUNK = 2**16  # terms that are evaluated at a time

# The adaptive rule.
_ORDER = 24  # the degree of the polynomial on a panel
_PANEL = 4.0  # the width of a first panel
_DEEPEST = 45  # the most times that a panel is halved
_MOST_PANELS = 24  # more unsettled panels than this for one draw mean rounding noise, which halving cannot cure


@np.errstate(all="ignore")
def expectation(
    integrand: Integrand, size: int, rising: Sequence[bool], tolerance: float, usual: float | None = None
) -> np.ndarray:
    """Return the mean of a probability over standard normal scores, for each of `size` draws.

    Parameters
    ----------
    integrand : callable
        See `Integrand`.
    size : int
    rising : sequence of bool
        For each score, whether the integrand is known to increase with it. That allows narrower limits on its axis.
    tolerance : float
        The relative error that no draw may exceed.
    usual : float, optional
        A rough lower bound on the results, which nearly all of them exceed. In one dimension it sets the limits of the
        first sum. If it is given, draws share their scores on the last axis, so that a quantile function does much of
        its work only once for each score.
    """
    rule = _Trapezium(integrand, size, rising, tolerance)
    rule.sum_all(usual)
    for _ in range(_ATTEMPTS):
        rule.sum_again(share_last_axis=usual is not None)
    rest = np.flatnonzero(np.isnan(rule.found))
    if rest.size:
        over_the_others = _over_later_axes(integrand, rest, rising[1:], tolerance)
        rule.found[rest] = _adaptively(over_the_others, rule.low[rest, 0], rule.high[rest, 0], tolerance)
    return rule.found


class _Trapezium:
    """The trapezium rule at many draws.

    Attributes
    ----------
    found : numpy.ndarray
        Each draw's sum, or NaN until one has passed the check.
    low, high, step : numpy.ndarray
        The limits and the step that each draw should be given next, as (draw, axis).
    """

    def __init__(self, integrand: Integrand, size: int, rising: Sequence[bool], tolerance: float) -> None:
        axes = len(rising)
        self.integrand, self.rising, self.axes = integrand, rising, axes
        self.left_out, self.allowed = _LEFT_OUT * tolerance, _AMPLITUDE * tolerance
        self.found = np.full(size, np.nan)
        self.low, self.high = np.full((size, axes), -np.inf), np.full((size, axes), np.inf)
        self.first_step = min(-_DECAY / np.log(self.allowed), _LONGEST_STEP)
        self.step = np.full((size, axes), _EARLIER * self.first_step)
        self.step[:, -1] = (_LAST if axes > 1 else _ALONE) * self.first_step

    def sum_all(self, usual: float | None) -> None:
        """Sum every draw over the same nodes."""
        scores = _FEW_SCORES
        if self.axes == 1 and usual is not None:
            high = min(-special.ndtri(self.left_out * min(usual, 0.1)), _FURTHEST_SHARED)
            low = special.ndtri(self.left_out) if self.rising[0] else -high
            scores = np.arange(low, high + self.first_step, self.first_step)[None]
        for index in _split(np.arange(self.found.size), scores.size**self.axes):
            self._sum(index, [scores] * self.axes)

    def sum_again(self, share_last_axis: bool) -> None:
        """Sum each unsettled draw between its own limits, in groups that need about as many nodes."""
        draws = np.flatnonzero(np.isnan(self.found))
        if not draws.size:
            return
        counts = np.maximum((self.high - self.low)[draws] / self.step[draws], _FEWEST_NODES)
        order = np.argsort(self.high[draws, -1], kind="stable")
        order = order[counts[order].max(axis=1) < _MOST_NODES]
        draws, counts = draws[order], counts[order]
        classes = np.floor(self.axes * np.log2(counts / _FEWEST_NODES))
        if share_last_axis:
            classes[:, -1] = np.floor(np.log2(self.first_step / self.step[draws, -1]))
        kinds = classes @ 100.0 ** np.arange(self.axes)
        for kind in np.unique(kinds):
            for index in _split(draws[kinds == kind], int(counts[kinds == kind].mean(axis=0).prod())):
                self._sum(index, [self._scores(index, axis, share_last_axis) for axis in range(self.axes)])

    def _scores(self, index: np.ndarray, axis: int, share_last_axis: bool) -> np.ndarray:
        """Return the nodes on one axis for some draws, as (draw, node), or as one row if they are shared."""
        low, high, step = self.low[index, axis], self.high[index, axis], self.step[index, axis]
        if share_last_axis and axis == self.axes - 1 and high.max() - low.min() < _MOST_SHARED * np.mean(high - low):
            low, high = low.min(keepdims=True), high.max(keepdims=True)
        count = max(int(np.ceil(((high - low) / step).max())), _FEWEST_NODES)
        return low[:, None] + (high - low)[:, None] * (np.arange(count) + 0.5) / count

    def _sum(self, index: np.ndarray, scores: Sequence[np.ndarray]) -> None:
        """Sum some draws, and keep those whose error is small enough. For the others, update the limits and steps."""
        weights = [(z[:, 1:2] - z[:, :1]) * _density(z) for z in scores]
        grid, grid_weights = ([_along(i, row, self.axes) for i, row in enumerate(rows)] for rows in (scores, weights))
        arguments = index.reshape(-1, *[1] * self.axes), *grid
        if self.axes == 1 and index.size > scores[0].shape[1]:  # NumPy is quicker with the longer axis last
            chances = np.transpose(self.integrand(*(each.T for each in arguments)))
        else:
            chances = self.integrand(*arguments)
        terms = chances * reduce(np.multiply, grid_weights)
        terms = np.broadcast_to(terms, (index.size, *terms.shape[1:]))
        total, amplitudes = _sum_and_amplitudes(terms)

        smaller = np.minimum(total, np.maximum(1 - total, 0.01))
        roughness = amplitudes / (smaller[:, None] + _LEAST / self.allowed)
        marginals = _marginals(terms)
        if np.isinf(self.high[index[0], 0]):  # a first sum, beyond whose last score anything may lie
            is_cut = np.zeros((self.axes, 2, index.size), bool)
            is_whole = special.ndtr(-scores[0][0, -1]) < self.left_out * smaller
        else:
            is_cut = np.array([_beyond_ends(each) for each in marginals]) > 2 * self.left_out * smaller + _LEAST
            is_whole = ~is_cut.any(axis=(0, 1))
        passed = is_whole & (roughness < self.allowed).all(axis=1)
        self.found[index[passed]] = total[passed]
        if passed.all():
            return

        failed = np.flatnonzero(~passed)
        draws = index[failed]
        for axis, z in enumerate(scores):
            z = z[failed] if len(z) > 1 else z
            self.low[draws, axis] -= is_cut[axis, 0, failed]
            self.high[draws, axis] += is_cut[axis, 1, failed]
            self._narrow(draws, axis, z, (marginals[axis] / weights[axis])[failed])
            if z is not _FEW_SCORES:
                taken = np.minimum(self.step[draws, axis], z[:, 1] - z[:, 0])
                self.step[draws, axis] = taken / self._refinement(roughness[failed, axis])

    def _refinement(self, roughness: np.ndarray) -> np.ndarray:
        """Return the factor by which to divide a step, with a margin. The error falls exponentially with 1 / step."""
        needed = np.log(self.allowed / 2) / np.log(np.fmin(roughness, 1) / 2)
        return np.clip(1.2 * needed, 1, 6)

    def _narrow(self, index: np.ndarray, axis: int, scores: np.ndarray, chances: np.ndarray) -> None:
        """Narrow some draws' limits on one axis, given the integrand's values (draw, node) at some nodes.

        A rising probability is at most p below a node at which it is p. So below any lower score z, at most p Phi(z)
        is left out, and between z and that node, at most p Phi(-z).
        """
        at_least = np.fmax.reduce(chances * special.ndtr(-np.abs(scores)), axis=1, keepdims=True)
        negligible = np.fmax(self.left_out * np.minimum(at_least, 0.1), _LEAST)
        furthest = -special.ndtri(negligible[:, 0])
        low, high = -furthest, furthest
        if self.rising[axis]:
            chances = np.fmax.accumulate(chances, axis=1)  # a far node's term may have underflowed
            reach = -special.ndtri(negligible / np.fmax(np.fmin(chances, 1.0), negligible))
            low = np.minimum(scores, -reach).max(axis=1)
            high = np.where(furthest > scores[:, -1], furthest, np.minimum(scores, reach).max(axis=1))
        self.low[index, axis] = np.maximum(low, self.low[index, axis])
        self.high[index, axis] = np.maximum(
            np.minimum(high, self.high[index, axis]), self.low[index, axis] + _NARROWEST
        )


def _along(axis: int, scores: np.ndarray, axes: int) -> np.ndarray:
    """Reshape one axis's scores (draw, node), so that they broadcast to (draw, node, node...)."""
    return scores.reshape(len(scores), *(-1 if other == axis else 1 for other in range(axes)))


def _marginals(terms: np.ndarray) -> list[np.ndarray]:
    """Return each axis's terms (draw, node), summed over the other axes."""
    axes = range(1, terms.ndim)
    if len(axes) == 1:
        return [terms]
    return [terms.sum(axis=tuple(other for other in axes if other != axis)) for axis in axes]


def _beyond_ends(terms: np.ndarray) -> np.ndarray:
    """Estimate the sum beyond each end of the terms (draw, node), by geometric extrapolation.

    With several axes the limits rest on coarse sums over the others, and this detects limits that are too narrow.
    """
    last, before = terms[:, [0, -1]].T, terms[:, [1, -2]].T
    ratio = np.fmin(last / before, 0.9)
    return last * ratio / (1 - ratio)


def _density(scores: np.ndarray) -> np.ndarray:
    return np.exp(-scores * scores / 2) / np.sqrt(2 * np.pi)


def _sum_and_amplitudes(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each draw's sum, and as (draw, axis) the Fourier amplitudes that bound its error.

    The rule's error is the amplitude of its terms at 2 pi radians a step. Dropping every other node would measure the
    amplitude at pi, which is larger, and this uses a frequency near that. The amplitudes along a later axis are summed
    in magnitude over the earlier axes, so that they cannot cancel.
    """
    amplitudes: list[np.ndarray] = []
    while terms.ndim > 1:
        phases = _FREQUENCY * np.arange(terms.shape[-1])
        rules = np.array([np.ones(phases.size), np.cos(phases), np.sin(phases)])
        terms, *wave = (rules @ terms.reshape(-1, phases.size).T).reshape(3, *terms.shape[:-1])
        amplitudes.insert(0, np.hypot(*wave).reshape(len(terms), -1).sum(axis=1))
    return terms, np.column_stack(amplitudes)


def _split(index: np.ndarray, terms: int) -> list[np.ndarray]:
    """Split draws into chunks, to bound the memory. `terms` is the number of terms for each draw."""
    count = max(_CHUNK // terms, 1)
    return [index[start : start + count] for start in range(0, index.size, count)]


def _over_later_axes(integrand: Integrand, draws: np.ndarray, rising: Sequence[bool], tolerance: float) -> Integrand:
    """Return the integrand of some draws as a function of its first score, with the others integrated out."""
    if not rising:
        return lambda index, score: integrand(draws[index], score)

    def averaged(index: np.ndarray, score: np.ndarray) -> np.ndarray:
        shape = np.broadcast(index, score).shape
        draw, first = (np.broadcast_to(each, shape).ravel() for each in (draws[index], score))
        found = expectation(lambda i, *later: integrand(draw[i], first[i], *later), draw.size, rising, tolerance)
        return found.reshape(shape)

    return averaged


@cache
def _panel_rules() -> tuple[np.ndarray, np.ndarray]:
    """Return Lobatto's nodes on (0, 1), and the weights that give the integral and the top two Legendre coefficients.

    These nodes include a panel's ends, so a kink or a jump cannot hide between two panels.
    """
    nodes = np.r_[-1, special.roots_jacobi(_ORDER - 1, 1, 1)[0], 1]
    return (nodes + 1) / 2, np.linalg.inv(legendre.legvander(nodes, _ORDER))[[0, -2, -1]].T


def _adaptively(integrand: Integrand, low: np.ndarray, high: np.ndarray, tolerance: float) -> np.ndarray:
    """Integrate over one score, halving each panel until a polynomial fits it."""
    size, (nodes, rules) = low.size, _panel_rules()
    counts = np.ceil(np.maximum(high - low, 1) / _PANEL).astype(int)
    index = np.repeat(np.arange(size), counts)
    width = ((high - low) / counts)[index]
    start = low[index] + width * (np.arange(index.size) - np.repeat(np.cumsum(counts) - counts, counts))
    total = np.zeros(size)

    for depth in range(_DEEPEST + 1):
        sums = np.empty((index.size, 3))
        for part in _split(np.arange(index.size), nodes.size):
            scores = start[part, None] + width[part, None] * nodes
            sums[part] = width[part, None] * ((integrand(index[part, None], scores) * _density(scores)) @ rules)
        area, error = sums[:, 0], np.abs(sums[:, 1:]).sum(axis=1)
        whole = (total + np.bincount(index, area, size))[index]
        is_noise = np.bincount(index, minlength=size)[index] > _MOST_PANELS
        is_rough = (error > _AMPLITUDE * tolerance * whole + _LEAST) & ~is_noise & (depth < _DEEPEST)
        total += np.bincount(index[~is_rough], area[~is_rough], size)
        if not is_rough.any():
            break
        index, start, width = index[is_rough], start[is_rough], width[is_rough] / 2
        index, start, width = np.tile(index, 2), np.r_[start, start + width], np.tile(width, 2)
    return total
