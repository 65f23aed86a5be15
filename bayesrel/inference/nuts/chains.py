"""Markov chains with their convergence diagnostics, and the settings and result of one run of NUTS."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from bayesrel.errors import InputError
from bayesrel.inference.losses import Loss
from bayesrel.inference.posterior import Posterior
from bayesrel.model import StressStrength
from bayesrel.model.quantities import Quantity
from bayesrel.numerics.quadrature import FOR_DRAWS
from bayesrel.reliability.chances import NEARLY_ONE, Amount, Chances
from bayesrel.reliability.distributions import Draws, QuantityDistribution
from bayesrel.reliability.links import LOGIT, Link
from bayesrel.utilities.collector import collector_paused

# Convergence diagnostics

LARGEST_R_HAT = 1.01  # this and the next are the advice of Vehtari et al. (2021), for four chains
LEAST_ESS = 400


def arviz_arrays() -> Any:
    """Return ArviZ's statistics for plain arrays."""
    with collector_paused():
        from arviz_stats.base import array_stats

    return array_stats


@np.errstate(all="ignore")
def by_variable(draws: Mapping[str, np.ndarray]) -> dict[str, dict[str, float]]:
    """Return R-hat and effective sample sizes for each variable."""
    stats, stack = arviz_arrays(), np.array(list(draws.values()))
    halves = stack if stack.shape[1] > 1 else stack[..., : stack.shape[2] // 2 * 2].reshape(len(draws), 2, -1)
    columns = {
        "r_hat": stats.rhat(halves),
        "ess_bulk": stats.ess(stack),
        "ess_tail": stats.ess(stack, method="tail", prob=0.05),
    }
    return {name: {key: float(column[i]) for key, column in columns.items()} for i, name in enumerate(draws)}


def overall(variables: Mapping[str, Mapping[str, float]], divergences: int) -> dict[str, Any]:
    """Return the worst of each diagnostic over the variables, and whether all are ``ok``."""
    worst = {}
    for key, pick in (("r_hat", np.max), ("ess_bulk", np.min), ("ess_tail", np.min)):
        # R is constant, with no R-hat, where it underflows; a parameter never is unless a chain is stuck.
        worst[key] = float(pick([row[key] for name, row in variables.items() if name != "R" or np.isfinite(row[key])]))
    ok = not divergences and worst["r_hat"] <= LARGEST_R_HAT and min(worst["ess_bulk"], worst["ess_tail"]) >= LEAST_ESS
    return {"ok": bool(ok), **worst, "divergences": divergences}


# Chains from any sampler

_BATCHES = 20  # of successive draws, for a Monte Carlo error by batch means
OVERFLOW = "R cannot be computed at some posterior draws, where the parameters overflow. Give firmer priors."


@dataclass(frozen=True, eq=False)
class Chains(Posterior):
    """Draws and the sampler's statistics, each (chain, draw), with a third axis for latent values.

    `values` may already hold ``R`` and ``failure_probability``.
    """

    model: StressStrength
    values: Mapping[str, np.ndarray]
    stats: Mapping[str, np.ndarray]

    def distribution_of(self, amount: Amount, link: Link = LOGIT) -> QuantityDistribution:
        """Return the distribution of the draws."""
        return Draws(amount, link)

    def draws_of(self, quantity: Quantity) -> Amount:
        """Return a quantity at each draw."""
        if quantity.is_reliability:
            return self.chances
        amount = quantity.at(self.model, self.values)
        flat = quantity.without_gaps(Amount(*map(np.ravel, amount)), np.full(amount.value.size, 1 / amount.value.size))
        return Amount(*(part.reshape(amount.value.shape) for part in flat))

    @cached_property
    def chances(self) -> Chances:
        """R and the failure probability at each draw, clipped to just inside 0 to 1."""
        if "R" in self.values:
            return Chances(self.values["R"], self.values["failure_probability"])
        reliability, failure = self.model.structure.chances(self.values, FOR_DRAWS).inside()
        if np.isnan(failure).any():
            raise InputError(OVERFLOW)
        return Chances(np.where(failure < 0.5, np.minimum(1 - failure, NEARLY_ONE), reliability), failure)

    @property
    def divergences(self) -> int:
        """The number of draws that are marked as divergent."""
        return int(self.stats["diverging"].sum())

    @property
    def _parameters(self) -> dict[str, np.ndarray]:
        return {name: self.values[name] for name in self.model.parameters}

    @cached_property
    def by_variable(self) -> dict[str, dict[str, float]]:
        """R-hat and effective sample sizes, for the log odds of R and for each parameter."""
        return by_variable({"R": self.chances.log_odds()} | self._parameters)

    @property
    def diagnostics(self) -> dict[str, Any]:
        """The worst R-hat and effective sample sizes, the number of divergences, and whether all are ``ok``."""
        return overall(self.by_variable, self.divergences)

    @property
    def converged(self) -> bool:
        """Whether the diagnostics pass for the parameters, without computing R."""
        return overall(by_variable(self._parameters), self.divergences)["ok"]

    def quantile_mcse(self, share: float) -> float:
        """Return the Monte Carlo error of R's quantile at probability `share`."""
        ends = _around_quantile(self.drawn, share, self.by_variable["R"])
        if self.distribution.linked_quantile(share) < ends[0]:  # the zero-failure cap sets it, and not the draws
            return 0.0
        return float(np.ptp(Chances.from_log_odds(ends).smaller()) / 2)


def _around_quantile(draws: QuantityDistribution, share: float, diagnostics: Mapping[str, float]) -> np.ndarray:
    """Return the linked quantiles at `share` minus and plus one binomial standard error."""
    ess = min(diagnostics["ess_bulk"], diagnostics["ess_tail"])
    error = np.sqrt(share * (1 - share) / np.nan_to_num(ess, nan=1.0))
    return draws.linked_quantile(np.clip([share - error, share + error], 0, 1))


class ChainsOfQuantity(Draws):
    """The draws of one quantity, which are given as (chain, draw), with the Monte Carlo errors of their summaries."""

    def __init__(self, draws: Amount, link: Link = LOGIT) -> None:
        super().__init__(draws, link)
        self.by_chain, self.linked = draws, link.forward(draws)

    @cached_property
    def diagnostics(self) -> dict[str, float]:
        """R-hat and the effective sample sizes."""
        return by_variable({"linked": self.linked})["linked"]

    def quantile_mcse(self, share: float) -> float:
        """Return the Monte Carlo error of the quantile at probability `share`."""
        ends = self.link.inverse(_around_quantile(self, share, self.diagnostics))
        return float(np.ptp(ends[self.near_one]) / 2)

    def mcse(self, loss: Loss) -> float:
        """Return the Monte Carlo error of the Bayes estimate under a loss."""
        if loss.is_absolute and not loss.balance:
            return self.quantile_mcse(0.5)
        if not loss.has_expectation:  # by batch means
            batches = zip(*(np.array_split(part, min(_BATCHES, part.size // 2)) for part in self.draws), strict=True)
            estimates = [loss.estimate(Draws(Amount(*batch), self.link))[self.near_one] for batch in batches]
            return float(np.std(estimates, ddof=1) / np.sqrt(len(estimates)))
        expectation = loss.expectation(self.link, self.by_chain.median())
        terms = expectation.of(self.by_chain)
        size = np.abs(terms).max() or 1.0
        error = arviz_arrays().mcse(terms / size) * size
        ends = [loss.balanced(self.link, expectation.estimate(terms.mean() + way * error / 2)) for way in (-1, 1)]
        return float(np.ptp([expectation.smaller(end) for end in ends]))


# The interface of a backend

SAMPLERS = ("auto", "pymc", "nutpie")
STATISTICS = {
    "diverging": ("diverging", "divergences"),
    "energy": ("energy",),
    "tree_depth": ("tree_depth", "depth"),
    "reached_max_treedepth": ("reached_max_treedepth", "maxdepth_reached"),
    "n_steps": ("n_steps",),
    "step_size": ("step_size",),
    "acceptance_rate": ("acceptance_rate", "mean_tree_accept"),
}
"""ArviZ's name for each statistic that is kept, with the names that samplers give it."""


class CannotCompileError(Exception):
    """The compiled backend cannot run this model, or cannot run on this machine. The message says why."""


@dataclass(frozen=True)
class Settings:
    """How to sample. With no `target_accept`, a poor run is tried again."""

    seed: int
    draws: int = 1000
    tune: int = 500
    chains: int = 4
    cores: int | None = None
    thin: int = 1
    target_accept: float | None = None
    sampler: str = "auto"
    reparameterised: bool = True
    progressbar: bool = False
    pilot_draws: Mapping[str, np.ndarray] | None = None
    """Draws of an earlier run. Any long tail that they show is shortened by a change of coordinates."""
    lengthen: bool = False
    """Whether a poor run may be repeated with longer chains, and not only with smaller steps."""
    bound_level: float | None = None
    """The level of a lower bound on R. If it is given, more draws are taken when that bound is noisy."""


@dataclass(frozen=True, eq=False)
class Run(Chains):
    """Chains, with how they were drawn.

    `autocorrelation` is the largest lag-1 autocorrelation of any coordinate. `route` is ``compiled``, ``pymc`` or
    ``nutpie``, and `fallback` says why it is not the compiled one, if that was tried.
    """

    autocorrelation: float
    route: str
    settings: Settings
    fallback: str | None = None

    def record(self) -> dict[str, Any]:
        """Return the sampler and its settings, as `Fit.settings` shows them."""
        how = {
            "sampler": "pymc" if self.route == "pymc" else "nutpie",
            "route": self.route,
            "random_seed": self.settings.seed,
        }
        how |= {name: getattr(self.settings, name) for name in ("draws", "tune", "chains", "target_accept", "thin")}
        return how | ({"fallback": self.fallback} if self.fallback else {})

    def thinned(self) -> Run:
        """Keep one draw in every `settings.thin`, marked as divergent if any of those was."""
        step = self.settings.thin
        values, stats = ({name: a[:, ::step] for name, a in group.items()} for group in (self.values, self.stats))
        stats["diverging"] = self.stats["diverging"].reshape(self.settings.chains, -1, step).any(axis=-1)
        return replace(self, values=values, stats=stats)


class Backend(Protocol):
    """A model that is ready to be sampled by one of the `SAMPLERS`."""

    model: StressStrength
    sampler: str

    def sample(self, settings: Settings) -> Run:
        """Run the chains once."""


def statistics_of(found: Mapping[str, np.ndarray], shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    """Pick out a sampler's statistics under ArviZ's names. If it reports no divergences, there are none."""
    stats = {"diverging": np.zeros(shape, bool)}
    for name, spellings in STATISTICS.items():
        given = [np.asarray(found[spelling]) for spelling in spellings if spelling in found]
        if given and given[0].shape == shape:
            stats[name] = given[0]
    return stats


@np.errstate(all="ignore")
def autocorrelation(points: np.ndarray) -> float:
    """Return the largest lag-1 autocorrelation of any coordinate, for points that are (chain, draw, coordinate)."""
    z = points - points.mean(axis=(0, 1))
    return float(np.nan_to_num((z[:, 1:] * z[:, :-1]).mean(axis=(0, 1)) / z.var(axis=(0, 1)), nan=1).max())
