"""The partly non-centred form of the batch effects, which NUTS samples."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayesrel.effects.base import Columns
from bayesrel.effects.batches import BATCH_SD, Batches
from bayesrel.effects.linearisation import Linearisation
from bayesrel.families.base import Values
from bayesrel.numerics import Array, ops


@dataclass(frozen=True, eq=False)
class NonCentred(Batches):
    """Writes each effect as its conditional mean, roughly, plus a score times its conditional deviation.

    The scores are then nearly standard normal whatever the other parameters, so there is no funnel: not with a large
    batch effect, nor with none. `by_batch` has a row for each batch. Here `p` also holds the scores, and `data`.
    """

    linear: Linearisation
    by_batch: Columns

    @classmethod
    def near(cls, batches: Batches, linear: Linearisation, p: Values) -> NonCentred:
        """Match each batch's likelihood to a normal one, at the parameters of the linearisation."""
        mode, information = batches.conditional(linear.family, p)
        means, variance = batches.design.batch_terms.T[1:], linear.spread(p) ** 2
        pull = mode * (information + p[BATCH_SD] ** -2) + information * batches.design.trend(p, means)
        by_batch = {"batch": np.arange(mode.size), "information": information * variance, "pull": pull * variance}
        by_batch |= {f"mean{i}": mean for i, mean in enumerate(means)}
        return cls(batches.design, batches.side, batches.column, batches.labels, batches.fixed, linear, by_batch)

    def data(self) -> dict[str, Array]:
        """Return the numbers that do not run over the design's rows, by their names in the PyMC model."""
        numbers = {f"{self.side}_linear_{key}": value for key, value in self.linear.numbers.items()}
        return numbers | {f"{self.side}_{self.noun}_{key}": column for key, column in self.by_batch.items()}

    def table_of(self, columns: Columns) -> Columns:
        batch = super().table_of(columns)["batch"]
        return {key: column[batch] for key, column in self.by_batch.items()}

    def _scores(self, p: Values, table: Columns) -> Array:
        scores = p[self.latent.score_name][..., table["batch"].astype(int)]
        if ops.symbolic(scores):
            scores.name = f"{table['batch'].name}:score"  # by which the compiler finds it
        return scores

    def _effects(self, p: Values, table: Columns, scores: Array) -> tuple[Array, Array]:
        """Return the effects, and their slope in the scores."""
        linear = self.linear._replace(numbers={key: p[f"{self.side}_linear_{key}"] for key in self.linear.numbers})
        within = linear.spread(p) ** 2
        moved = linear.moved(p) + self.design.trend(p, [table[f"mean{i}"] for i in range(len(self.design.slopes))])
        share = 1 / (table["information"] + within / p[BATCH_SD] ** 2)
        deviation = np.sqrt(share * within)
        return share * (table["pull"] - table["information"] * moved) + deviation * scores, deviation

    def _own_table(self, p: Values) -> Columns:
        return {key: p[f"{self.side}_{self.noun}_{key}"] for key in self.by_batch}

    def on_rows(self, p: Values, table: Columns) -> Array:
        return self._effects(p, table, self._scores(p, table))[0]

    def on_batches(self, p: Values) -> Array:
        """Return each batch's effect."""
        return self.on_rows(p, self._own_table(p))

    def log_prior(self, p: Values) -> Array:
        """Return what, added to a standard normal log density of the scores, makes the effects normal."""
        table = self._own_table(p)
        scores = self._scores(p, table)
        effects, deviation = self._effects(p, table, scores)
        return (np.log(deviation / p[BATCH_SD]) - (effects / p[BATCH_SD]) ** 2 / 2 + scores**2 / 2).sum()
