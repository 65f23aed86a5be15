"""The marginal likelihood of a side with batches: their effects are integrated out by adaptive quadrature."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from bayesrel.effects.design import Design
from bayesrel.families.base import Distribution, Family, Values
from bayesrel.families.transformed.shifted import centre_and_spread, shifted
from bayesrel.numerics import Array

_MOST_STEPS = 25  # of Newton's method, for each effect's mode
_PROBES = np.array([-0.01, 0, 0.01])[:, None, None]  # in spreads
_NODES = np.linspace(-8, 8, 29)  # about in conditional deviations
_MANY_NODES = np.linspace(-12, 12, 109)


def nodes_for(design: Design) -> np.ndarray:
    """Choose the rule. Truncation, or a batch with no exact failure, gives the integrand an edge and a long tail."""
    each_has_a_failure = np.bincount(design.batch, design.given.status == "failed").all()
    return _NODES if each_has_a_failure and not design.rows.truncated else _MANY_NODES


class Integrand:
    """Each batch's likelihood as a function of its effect, for parameters `p` that are columns (point, 1).

    `within` is the distribution of each row before that effect, and `sd` the spread between batches.
    """

    def __init__(self, design: Design, family: Family, p: Values, within: Distribution, sd: Array) -> None:
        self.design, self.p, self.within, self.sd = design, p, within, sd
        self._sums = sparse.csr_array((design.given.weight, (design.batch, np.arange(design.batch.size))))
        self.centre, self.spread = centre_and_spread(family, {own: p[own] for own in family.parameters})

    def log_likelihood(self, effects: np.ndarray) -> np.ndarray:
        """Return each batch's log-likelihood, for effects with the batches on their last axis."""
        terms = self.design.log_probabilities(shifted(self.within, effects[..., self.design.batch]))
        return (self._sums @ terms.reshape(-1, terms.shape[-1]).T).T.reshape(effects.shape)

    def _start(self) -> np.ndarray:
        design, rough = self.design, self.design.rough
        offsets = design.batch_terms @ rough.coefficients + rough.effects
        offsets = offsets - self.centre - design.trend(self.p, design.batch_terms.T[1:])
        information = np.bincount(design.batch, rough.information) / self.spread**2
        return offsets * information / (information + self.sd**-2)

    def peak(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each effect's conditional mode, and the likelihood's curvature there.

        Newton's steps are kept within the bracket found so far, and within a reach that doubles.
        """
        effects, reach, step = self._start(), 2 * self.spread, self.spread * _PROBES[-1]
        low, high = np.full(effects.shape, -np.inf), np.full(effects.shape, np.inf)
        for _ in range(_MOST_STEPS):
            below, at, above = self.log_likelihood(effects + self.spread * _PROBES)
            information = np.maximum((2 * at - below - above) / step**2, 0)
            precision = information + self.sd**-2
            move = ((above - below) / (2 * step) - effects / self.sd**2) / precision
            low, high = np.where(move > 0, effects, low), np.where(move < 0, effects, high)
            effects, reach = effects + np.clip(move, -reach, reach), 2 * reach
            effects = np.where((effects < low) | (effects > high), (low + high) / 2, effects)
            if not (move**2 * precision > 1e-4).any():
                break
        return effects, information

    def log_integral(self, nodes: np.ndarray) -> np.ndarray:
        """Integrate the effects out, by the trapezium rule on nodes that spread out from each mode."""
        mode, information = self.peak()
        width = (information + self.sd**-2) ** -0.5
        u = nodes[:, None, None] / 3
        effects = mode + width * 3 * np.sinh(u)
        terms = self.log_likelihood(effects) - (effects / self.sd) ** 2 / 2 + np.log(np.cosh(u))
        top = np.fmax.reduce(terms, axis=0)
        total = np.nansum(np.exp(terms - top), axis=0) * (nodes[1] - nodes[0]) * width / self.sd / np.sqrt(2 * np.pi)
        return (top + np.log(total)).sum(axis=-1)
