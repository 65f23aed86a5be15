"""Random batch effects, in two forms.

`Batches` integrates the effects out, for the mode, the MLE and the checks. `NonCentred` lets NUTS sample them.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bayesrel.errors import InputError
from bayesrel.families.base import Distribution, Family, Values
from bayesrel.families.guess import Guess, Start
from bayesrel.families.mixtures import in_new_batch
from bayesrel.families.transformations import centre_and_spread, shifted
from bayesrel.model.effects.base import Columns, Effect, Latent, moved_by
from bayesrel.model.effects.design import Design
from bayesrel.numerics import Array, ops
from bayesrel.numerics.probability_plot import ProbabilityPlot
from bayesrel.priors.defaults import DefaultPrior
from bayesrel.reliability.service import System
from bayesrel.text import counted

# Integrating the effects out, by adaptive quadrature

_MOST_STEPS = 25  # of Newton's method, for each effect's mode
_PROBES = np.array([-0.01, 0, 0.01])[:, None, None]  # finite-difference offsets, in units of the spread
_NODES = np.linspace(-8, 8, 29)  # in conditional standard deviations near the mode, and wider apart further out
_MANY_NODES = np.linspace(-12, 12, 109)


def nodes_for(design: Design) -> np.ndarray:
    """Return the quadrature nodes for the batch effects.

    Truncation, or a batch with no exact failure, gives the integrand a sharp edge and a long tail, which need more.
    """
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

        Newton's steps are kept within the bracket found so far, and below a maximum length that doubles at each step.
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


# The effect

BATCH_SD = "batch_sd"


@dataclass(frozen=True, eq=False)
class Batches(Effect):
    """Random batch effects: a normal shift, with standard deviation ``batch_sd``, that a batch's units share.

    The batches are the `labels` in a `column` of a `side`'s sample. The `fixed` effects act before this one.
    """

    noun = "batches"
    side: str
    column: str
    labels: list[str]
    fixed: tuple[Effect, ...]

    @property
    def options(self) -> dict[str, Any]:
        return {"batch": self.column}

    @property
    def roles(self) -> dict[str, str]:
        return {self.column: "batch"}

    @property
    def parameters(self) -> list[str]:
        return [BATCH_SD]

    @property
    def latent(self) -> Latent:
        return Latent(self.side, "batch", self.noun, self.labels)

    @property
    def levels(self) -> dict[str, Sequence[str]]:
        return {self.column: self.labels}

    def __str__(self) -> str:
        return f"{counted(len(self.labels), 'batch', 'batches')} in {self.column!r}"

    def table_of(self, columns: Columns) -> Columns:
        return {"batch": np.unique(columns[self.column], return_inverse=True)[1]}

    def on_rows(self, p: Values, table: Columns) -> Array:
        return p[self.latent.name][..., table["batch"]]

    def in_service(self, distribution: Distribution, p: Values) -> Distribution:
        return in_new_batch(distribution, p[BATCH_SD])

    def guesses(self, plot: ProbabilityPlot) -> dict[str, Guess]:
        return {
            BATCH_SD: Guess(Start(float(np.log(self.design.rough.between))), DefaultPrior.of(self.design.batch_prior))
        }

    def integrand(self, family: Family, p: Values) -> Integrand:
        """Return each batch's likelihood as a function of its effect, for parameters that are columns."""
        return Integrand(self.design, family, p, moved_by(self.fixed, family, p), p[BATCH_SD])

    @np.errstate(all="ignore")
    def conditional(self, family: Family, p: Values) -> tuple[np.ndarray, np.ndarray]:
        """Return each effect's mode, and the curvature of its batch's likelihood there, at one set of parameters."""
        mode, information = self.integrand(family, {own: np.reshape(v, (1, 1)) for own, v in p.items()}).peak()
        return mode[0], information[0]

    def fitted(self, family: Family, p: Values) -> Values:
        # A draw with a fixed seed, as the conditional modes would understate the scatter of the residuals.
        mode, information = self.conditional(family, p)
        return {self.latent.name: np.random.default_rng(0).normal(mode, (information + p[BATCH_SD] ** -2) ** -0.5)}

    def simulated(self, p: Values, rng: np.random.Generator, size: int) -> Values:
        return {self.latent.name: np.reshape(p[BATCH_SD], (-1, 1)) * rng.normal(size=(size, len(self.labels)))}

    def check_values(self, p: Values) -> None:
        if p.get(BATCH_SD, 0) < 0:
            raise InputError(f"{BATCH_SD} is a standard deviation, and cannot be {p[BATCH_SD]:g}.")

    def check_model(self, role: str, system: System, known: Values, by_default: Sequence[str]) -> None:
        if known.get(BATCH_SD) == 0:
            raise InputError(f"A known {BATCH_SD} of 0 says that the batches are all alike. Leave out batch instead.")
        if system.stages > 1 or (role == "strength" and system.k < system.n):
            raise InputError(
                "With batches, the R of a redundant system depends on which of its parts share one, which the model "
                "cannot say. Fit one component, or a series, or write the system in PyMC."
            )
        if BATCH_SD not in by_default:
            return
        remedy = f"Give {BATCH_SD} a prior or a known value, leave out batch, or empty its column on this side's rows."
        if self.design.batch_freedom < 1:
            why = "there is only one" if len(self.labels) == 1 else "each was tested under its own conditions"
            raise InputError(f"The {self.side} batches cannot show how far batches differ: {why}. {remedy}")
        if len(self.labels) == self.design.rows.count():
            raise InputError(f"Each {self.side} batch has one unit, so its effect is already in the scatter. {remedy}")


# The partly non-centred form, which NUTS samples

_STEP = 1e-3  # the finite-difference step, in a parameter's logarithm or as a fraction of its start's reach


class Linearisation(NamedTuple):
    """A family's location and log spread, as linear functions of each free parameter or, if positive, its logarithm.

    That is exact for the normal, and nearly so for the other location-scale families. It only shapes the sampler's
    coordinates, so an error in it costs time and not accuracy. `numbers` holds the coefficients, which may be symbolic.
    """

    family: Family
    free: tuple[str, ...]
    numbers: Mapping[str, Array]

    @classmethod
    @np.errstate(all="ignore")
    def near(cls, family: Family, p: Values, widths: Mapping[str, float]) -> Linearisation:
        """Linearise at `p` by finite differences. `widths` names the free parameters, and scales real ones' steps."""
        p = {own: p[own] for own in family.parameters}
        numbers = {"spread": float(centre_and_spread(family, p)[1])}
        for own, width in widths.items():
            step = _STEP * (width if own in family.real else 1) * np.array([-1, 1])
            either_side = p[own] + step if own in family.real else p[own] * np.exp(step)
            centre, spread = centre_and_spread(family, {**p, own: either_side})
            numbers[f"origin_{own}"] = p[own] if own in family.real else np.log(p[own])
            numbers[f"moves_{own}"] = np.nan_to_num(np.diff(centre)[0] / np.ptp(step))
            numbers[f"widens_{own}"] = np.nan_to_num(np.diff(np.log(spread))[0] / np.ptp(step))
        return cls(family, tuple(widths), numbers)

    def _change(self, of: str, p: Values) -> Array:
        total: Array = 0.0
        for own in (own for own in self.free if own in p):
            now = p[own] if own in self.family.real else np.log(p[own])
            total = total + self.numbers[f"{of}_{own}"] * (now - self.numbers[f"origin_{own}"])
        return total

    def moved(self, p: Values) -> Array:
        """Return the location at `p`, less that at the point of linearisation."""
        return self._change("moves", p)

    def spread(self, p: Values) -> Array:
        """Return the spread at `p`. A parameter that `p` lacks stays at the point of linearisation."""
        return self.numbers["spread"] * np.exp(self._change("widens", p))


@dataclass(frozen=True, eq=False)
class NonCentred(Batches):
    """Batch effects in partly non-centred form: an approximate conditional mean, plus a score times a conditional sd.

    The scores are then nearly standard normal whatever the other parameters, so there is no funnel, whether the batch
    effects are large or absent. `by_batch` has a row for each batch. Here `p` also holds the scores, and `data`.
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
        """Return the effects, and their derivatives with respect to the scores."""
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
        """Return the effects' normal log prior with its Jacobian, less the scores' own standard normal log density."""
        table = self._own_table(p)
        scores = self._scores(p, table)
        effects, deviation = self._effects(p, table, scores)
        return (np.log(deviation / p[BATCH_SD]) - (effects / p[BATCH_SD]) ** 2 / 2 + scores**2 / 2).sum()
