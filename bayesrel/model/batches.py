"""The batches' effects: integrated out of the likelihood, or as scores for a sampler to draw."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesrel.families.base import Family, Values
from bayesrel.families.transformed.shifted import centre_and_spread
from bayesrel.model.design import BATCH_SD, Design
from bayesrel.model.linearisation import Linearisation
from bayesrel.numerics import Array

_BLOCK = 2**17  # terms evaluated at a time
_MOST_STEPS = 25
_PROBES = np.array([-0.01, 0, 0.01])[:, None, None]  # in spreads
# Truncation, or a batch with no exact failure, gives the integrand a sharp edge and a long shelf.
_NODES = {True: np.linspace(-8, 8, 29), False: np.linspace(-12, 12, 109)}


class _Integrand:
    """Each batch's likelihood as a function of its effect, for parameters that are columns (point, 1)."""

    def __init__(self, design: Design, family: Family, p: Values) -> None:
        self.design, self.family, self.p, self.sd = design, family, p, p[BATCH_SD]
        self.trend = design.trend(p, design.terms.T[1:])
        self._sums = sparse.csr_array((design.given.weight, (design.batch, np.arange(design.batch.size))))
        self.centre, self.spread = centre_and_spread(family, {own: p[own] for own in family.parameters})

    def log_likelihood(self, effects: np.ndarray) -> np.ndarray:
        """Return each batch's log-likelihood, for effects with the batches on their last axis."""
        terms = self.design.log_probabilities(self.family, self.p, self.trend + effects[..., self.design.batch])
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


@np.errstate(all="ignore")
def log_likelihood(design: Design, family: Family, p: Values) -> Array:
    """Return a design's log-likelihood, with any batches' effects integrated out, for parameters that broadcast."""
    shape = np.broadcast(0, *p.values()).shape
    flat = {own: np.broadcast_to(value, shape).reshape(-1, 1) for own, value in p.items()}
    exact = np.bincount(design.batch, design.given.status == "failed").all() and not design.rows.truncated
    nodes = _NODES[bool(exact)] if design.batch_column else np.zeros(1)
    result, step = np.empty(int(np.prod(shape))), 1 + _BLOCK // (nodes.size * design.batch.size)
    for start in range(0, result.size, step):
        part = {own: column[start : start + step] for own, column in flat.items()}
        if design.batch_column:
            result[start : start + step] = _Integrand(design, family, part).log_integral(nodes)
        else:
            shift = design.trend(part, design.terms.T[1:])
            result[start : start + step] = design.log_probabilities(family, part, shift) @ design.given.weight
    return result.reshape(shape)[()]


@np.errstate(all="ignore")
def conditional_effects(design: Design, family: Family, p: Values) -> tuple[np.ndarray, np.ndarray]:
    """Return each effect's mode, and the curvature of its batch's likelihood there, at one set of parameters."""
    mode, information = _Integrand(design, family, {own: np.reshape(v, (1, 1)) for own, v in p.items()}).peak()
    return mode[0], information[0]


class Centring(NamedTuple):
    """Writes each effect as its conditional mean, roughly, plus a score times its conditional deviation.

    The scores are then nearly standard normal whatever the other parameters, so there is no funnel: not with a
    large batch effect, nor with none. `columns` run over the batches, or over rows with their batches' entries.
    """

    design: Design
    linear: Linearisation
    columns: Mapping[str, Array]

    @classmethod
    def near(cls, design: Design, linear: Linearisation, p: Values) -> Centring:
        """Match each batch's likelihood to a normal one, at the parameters of the linearisation."""
        mode, information = conditional_effects(design, linear.family, p)
        trend = design.trend(p, design.batch_terms.T[1:])
        pull = mode * (information + p[BATCH_SD] ** -2) + information * trend
        columns = {"information": information * linear.spread(p) ** 2, "pull": pull * linear.spread(p) ** 2}
        return cls(design, linear, columns | {f"mean{i}": mean for i, mean in enumerate(design.batch_terms.T[1:])})

    def effects(self, p: Values, scores: Array) -> tuple[Array, Array]:
        """Return the effects and their slope in the scores, in NumPy or PyTensor."""
        within = self.linear.spread(p) ** 2
        means = [self.columns[f"mean{i}"] for i in range(len(self.design.slopes))]
        moved = self.linear.moved(p) + self.design.trend(p, means)
        information = self.columns["information"]
        share = 1 / (information + within / p[BATCH_SD] ** 2)
        deviation = np.sqrt(share * within)
        return share * (self.columns["pull"] - information * moved) + deviation * scores, deviation

    def log_prior(self, p: Values, scores: Array) -> Array:
        """Return the log density of each score that makes its effect normal, less a constant."""
        effects, deviation = self.effects(p, scores)
        return np.log(deviation / p[BATCH_SD]) - (effects / p[BATCH_SD]) ** 2 / 2

    def log_density(self, p: Values, scores: np.ndarray) -> float:
        """Return the log-likelihood given the scores, plus their `log_prior`, at one set of parameters."""
        design = self.design
        shift = design.trend(p, design.terms.T[1:]) + self.effects(p, scores)[0][design.batch]
        likelihood = design.log_probabilities(self.linear.family, p, shift) @ design.given.weight
        return float(likelihood + self.log_prior(p, scores).sum())
