"""The likelihood of a sample with covariates or batches, whose rows each have their own distribution."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from bayesrel.effects.base import moved_by
from bayesrel.effects.batches import Batches
from bayesrel.effects.marginal import nodes_for
from bayesrel.effects.non_centred import NonCentred
from bayesrel.families.base import Values
from bayesrel.model.factors.base import Factor
from bayesrel.model.factors.censored import Censored
from bayesrel.model.sides import Side
from bayesrel.numerics import Array

_MOST_EFFECT_TERMS = 2**17  # that are evaluated at a time
_COST_OF_AN_INTEGRAL = 8  # roughly, for a row in a batch, in rows of an ordinary likelihood


class WithEffects(Censored):
    """The likelihood of a side that has fixed effects."""

    def __init__(self, side: Side) -> None:
        super().__init__(side)
        self.design = side.effects[0].design
        self.features, self.latents = [effect.noun for effect in side.effects], side.latents
        self.terms_per_point = self.size

    def _log_likelihood(self, p: Values) -> np.ndarray:
        """Return the log-likelihood for parameters that are columns (point, 1)."""
        return self.design.log_probabilities(moved_by(self.effects, self.side.family, p)) @ self.design.given.weight

    @np.errstate(all="ignore")
    def log_density(self, values: Values) -> Array:
        p = self.side.parameters(values)
        shape = np.broadcast(0, *p.values()).shape
        columns = {own: np.broadcast_to(value, shape).reshape(-1, 1) for own, value in p.items()}
        result = np.empty(int(np.prod(shape)))
        step = 1 + _MOST_EFFECT_TERMS // self.terms_per_point
        for start in range(0, result.size, step):
            part = slice(start, start + step)
            result[part] = self._log_likelihood({own: column[part] for own, column in columns.items()})
        return result.reshape(shape)[()]

    def reduced(self) -> Censored:
        return self

    def quick(self) -> Factor:
        return self


class WithBatches(WithEffects):
    """The marginal likelihood of a side with batches, whose random effects are integrated out by quadrature."""

    def __init__(self, side: Side, batches: Batches) -> None:
        super().__init__(side)
        self.batches, self.nodes = batches, nodes_for(self.design)
        self.terms_per_point *= self.nodes.size

    @property
    def cost(self) -> int:
        return _COST_OF_AN_INTEGRAL * self.size

    def _log_likelihood(self, p: Values) -> np.ndarray:
        return self.batches.integrand(self.side.family, p).log_integral(self.nodes)

    def for_sampler(self, mode: Callable[[], Values]) -> Factor:
        values = mode()
        scores = NonCentred.near(self.batches, self.side.linearisation(values), self.side.parameters(values))
        return _WithScores(self.side, scores)


class _WithScores(WithBatches):
    """The likelihood with batches in non-centred form, for a sampler that draws a standard score for each."""

    batches: NonCentred

    def __init__(self, side: Side, batches: NonCentred) -> None:
        super().__init__(side, batches)
        self.effects = (*batches.fixed, batches)

    def data(self) -> Iterator[tuple[str, Array]]:
        yield from super().data()
        yield from self.batches.data().items()

    def potentials(self, values: Values) -> dict[str, Array]:
        log_prior = self.batches.log_prior({**values, **self.side.parameters(values)})
        return {f"{self.side.name}_batch_prior": log_prior, **super().potentials(values)}

    def latent_values(self, values: Values) -> dict[str, Array]:
        return {self.batches.latent.name: self.batches.on_batches({**values, **self.side.parameters(values)})}
