"""What every backend for NUTS takes, and what it returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from bayesrel.model import StressStrength
from bayesrel.posterior.nuts.chains import Chains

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
    steady_at: float | None = None
    """A level. If it is given, more draws are taken where the bound at that level is noisy."""


@dataclass(frozen=True, eq=False)
class Run(Chains):
    """Chains, with how they were drawn.

    `autocorrelation` is the largest between successive draws of a coordinate. `route` is ``compiled``, ``pymc`` or
    ``nutpie``, and `fallback` says why it is not the compiled one, if that was tried.
    """

    autocorrelation: float
    route: str
    settings: Settings
    fallback: str | None = None

    def record(self) -> dict[str, Any]:
        """Return how it was made, as `Fit.settings` shows that."""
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
    """Pick out a sampler's statistics under ArviZ's names. One that cannot diverge has no divergences."""
    stats = {"diverging": np.zeros(shape, bool)}
    for name, spellings in STATISTICS.items():
        given = [np.asarray(found[spelling]) for spelling in spellings if spelling in found]
        if given and given[0].shape == shape:
            stats[name] = given[0]
    return stats


@np.errstate(all="ignore")
def autocorrelation(points: np.ndarray) -> float:
    """Return the largest correlation between successive draws, for points that are (chain, draw, coordinate)."""
    z = points - points.mean(axis=(0, 1))
    return float(np.nan_to_num((z[:, 1:] * z[:, :-1]).mean(axis=(0, 1)) / z.var(axis=(0, 1)), nan=1).max())
