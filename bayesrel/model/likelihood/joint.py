"""Likelihoods that join several distributions: competing failure modes, and strengths paired with stresses."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from functools import reduce

import numpy as np

from bayesrel.data.given import GivenRows
from bayesrel.data.modes import UNLABELLED
from bayesrel.data.support import supported_given_rows
from bayesrel.families.base import Values
from bayesrel.families.likelihood import log_probability
from bayesrel.model.dependence import TAU, Dependence
from bayesrel.model.likelihood.base import Factor
from bayesrel.model.likelihood.censored import Censored
from bayesrel.model.sides import Side
from bayesrel.numerics import Array, ops
from bayesrel.numerics.rows import Group
from bayesrel.reliability.copulas import clip_log_hazard

# Competing failure modes


def _log_hazards(modes: Sequence[Side], x: Array, values: Values) -> list[Array]:
    return [mode.family.log_hazard(x, mode.parameters(values)) for mode in modes]


def _log_sum(terms: Sequence[Array]) -> Array:
    """Return the log of the sum of the terms' exponentials, in NumPy or PyTensor."""
    return reduce(lambda total, term: total + ops.softplus(term - total), terms)


class Unlabelled(Factor):
    """The factor for failures of unknown mode: the sum of the modes' hazards at each.

    Each mode's own likelihood counts such a unit as right-censored, which supplies its survival probability.
    """

    def __init__(self, modes: Sequence[Side], failures: GivenRows) -> None:
        self.sides, self.failures, self.size = tuple(modes), failures, failures.value.size

    def log_density(self, values: Values) -> Array:
        columns = {name: np.asarray(value)[..., None] for name, value in values.items()}
        return _log_sum(_log_hazards(self.sides, self.failures.value, columns)) @ self.failures.weight

    def data(self) -> Iterator[tuple[str, Array]]:
        yield "unlabelled_value", self.failures.value
        yield "unlabelled_weight", self.failures.weight

    def potentials(self, values: Values) -> dict[str, Array]:
        hazard = _log_sum(_log_hazards(self.sides, values["unlabelled_value"], values))
        return {"unlabelled_likelihood": (values["unlabelled_weight"] * hazard).sum()}


class Competing(Censored):
    """The competing-risks likelihood. Its `factors` are one for each mode, and one for any unlabelled failures.

    The inherited `log_density` ignores the labels, so the posterior uses the `factors`.
    """

    features = ("failure modes",)

    def __init__(self, side: Side) -> None:
        super().__init__(side)
        assert side.labels
        self.labels = side.labels
        given = supported_given_rows(side.data, side.family, side.name)
        self.given = given.take(np.lexsort([given.value, given.code]))  # the order of the merged rows

    @property
    def factors(self) -> tuple[Factor, ...]:
        of_modes = tuple(map(Censored, self.side.modes))
        unlabelled = self.labels.unlabelled(self.given)
        return (*of_modes, Unlabelled(self.side.modes, unlabelled)) if unlabelled.value.size else of_modes

    def reduced(self) -> Censored:
        return self

    @np.errstate(all="ignore")
    def by_row(self, draws: Values, size: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        flat = {name: np.ravel(draws[name]) for name in self.side.free.values()}
        whole, numbers = self.side.distribution(flat), self.labels.numbers(self.given)
        for part in self._slices(self.given.value.size, size):
            rows, number = self.given.take(part), numbers[part, None]
            x = rows.value[:, None]
            hazards = _log_hazards(self.side.modes, x, flat)
            own = np.select([number == i for i in range(len(hazards))], hazards)
            hazard = np.where(number == UNLABELLED, _log_sum(hazards), own)
            terms = whole.logsf(x) + np.where(rows.status[:, None] == "failed", hazard, 0.0)
            if rows.entry is not None:
                terms = terms - whole.logsf(rows.entry[:, None])
            yield np.broadcast_to(terms, (x.size, size)), rows.weight


# Paired strengths and stresses

_COST_OF_A_PAIR = 4  # roughly, in rows of an ordinary likelihood
_MOST_PAIR_TERMS = 2**16  # that are evaluated at a time
_KINDS = {
    "exact": ("failed", "failed"),
    "stronger": ("censored", "failed"),
    "higher": ("failed", "censored"),
    "beyond": ("censored", "censored"),
}
"""The status of the strength and of the stress in each kind of pair."""


class Coupling(Factor):
    """The copula's factor: the joint likelihood of the pairs, divided by the two marginal likelihoods."""

    def __init__(self, strength: Side, stress: Side, dependence: Dependence) -> None:
        assert dependence.pairs
        self.sides, self.dependence, self.tables = (strength, stress), dependence, {}
        first, second = dependence.pairs
        for kind, (of_strength, of_stress) in _KINDS.items():
            if (chosen := (first.status == of_strength) & (second.status == of_stress)).any():
                self.tables[kind] = first.value[chosen], second.value[chosen], first.weight[chosen]
        self.size = first.value.size

    @property
    def cost(self) -> int:
        return _COST_OF_A_PAIR * self.size

    @property
    def signature(self) -> Hashable:
        return super().signature, self.dependence.copula

    def terms(self, kind: str, strength: Array, stress: Array, values: Values) -> Array:
        """Return the factor's logarithm for each pair of one of the `_KINDS`."""
        copula, tau = self.dependence.copula, self.dependence.tau(values)
        pair = zip(self.sides, (strength, stress), strict=True)
        s, t = (clip_log_hazard(side.family.log_cumulative_hazard(x, side.parameters(values))) for side, x in pair)
        match kind:
            case "exact":
                return copula.log_density(s, t, tau)
            case "stronger":
                return copula.log_conditional(s, t, tau, above=True) + np.exp(s)
            case "higher":
                return copula.log_conditional(t, s, tau, above=True) + np.exp(t)
        return copula.log_survival(s, t, tau) + np.exp(s) + np.exp(t)

    def log_density(self, values: Values) -> Array:
        columns = {name: np.asarray(value)[..., None] for name, value in values.items()}
        step = max(8, _MOST_PAIR_TERMS // max(column.size for column in columns.values()))
        total = 0.0
        for kind, table in self.tables.items():
            for start in range(0, table[0].size, step):
                strength, stress, weight = (column[start : start + step] for column in table)
                total = total + self.terms(kind, strength, stress, columns) @ weight
        return total

    def data(self) -> Iterator[tuple[str, Array]]:
        if self.dependence.known is not None:
            yield TAU, self.dependence.known
        for kind, table in self.tables.items():
            yield from zip((f"pairs_{kind}_{key}" for key in ("strength", "stress", "weight")), table, strict=True)

    def potentials(self, values: Values) -> dict[str, Array]:
        sums = []
        for kind in self.tables:
            strength, stress, weight = (values[f"pairs_{kind}_{key}"] for key in ("strength", "stress", "weight"))
            sums.append((weight * self.terms(kind, strength, stress, values)).sum())
        return {"copula_likelihood": ops.total(*sums)}


class ConditionalOnStress(Censored):
    """The conditional likelihood of the strengths, each given the stress of its pair.

    The inherited `log_density` ignores the copula, so the posterior uses the `factors`.
    """

    def __init__(self, strength: Side, stress: Side, dependence: Dependence) -> None:
        super().__init__(strength)
        self.coupling = Coupling(strength, stress, dependence)

    @property
    def factors(self) -> tuple[Factor, ...]:
        return Censored(self.side), self.coupling

    def reduced(self) -> Censored:
        return self

    @np.errstate(all="ignore")
    def by_row(self, draws: Values, size: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        assert self.coupling.dependence.pairs
        flat = {name: np.ravel(value) for name, value in draws.items()}
        pairs = self.coupling.dependence.pairs
        order = np.lexsort([pairs[0].value, pairs[0].code])  # that of the merged rows
        for part in self._slices(order.size, size):
            first, second = (rows.take(order[part]) for rows in pairs)
            terms = np.empty((first.value.size, size))
            for kind, (of_strength, of_stress) in _KINDS.items():
                chosen = (first.status == of_strength) & (second.status == of_stress)
                x, y = first.value[chosen, None], second.value[chosen, None]
                marginal = log_probability(self.side.family, of_strength, Group(x, 1, x), self.side.parameters(flat))
                terms[chosen] = marginal + self.coupling.terms(kind, x, y, flat)
            yield terms, first.weight
