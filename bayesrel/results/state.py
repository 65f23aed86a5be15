"""The internal state of a fit: its posterior, its settings and checks, and the costly results computed from them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from importlib import metadata
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bayesrel._version import __version__
from bayesrel.errors import NotApplicableError, one_of, probability
from bayesrel.families.base import Values
from bayesrel.inference.nuts.chains import Chains
from bayesrel.inference.posterior import Posterior
from bayesrel.inference.prior_draws import draw_with_chances
from bayesrel.model import StressStrength
from bayesrel.results.acceleration import acceleration_table, has_acceleration
from bayesrel.results.tables import cause_tables, has_causes
from bayesrel.utilities.progress import working
from bayesrel.utilities.tables import Table
from bayesrel.verdict.checks.check import Check
from bayesrel.verdict.checks.sampling import draws_beyond_bound, sampler_checks
from bayesrel.verdict.checks.suites import central_values, data_checks, posterior_checks
from bayesrel.verdict.robust import Rivals, RobustBound, robust_bound
from bayesrel.verdict.target import Target
from bayesrel.verdict.verdict import Verdict

if TYPE_CHECKING:
    import xarray as xr

PRIOR_GROUPS = ("prior", "log_prior")


class Extension(NamedTuple):
    """What `from_pymc` keeps of a PyMC model that a user extended.

    `added` holds the user's posterior variables, and `groups` any of the `PRIOR_GROUPS`. `reliability` names the user's
    variable for R, if there is one.
    """

    added: xr.Dataset
    groups: Mapping[str, xr.Dataset]
    reliability: str | None

    @classmethod
    def restored(cls, tree: xr.DataTree, record: Mapping[str, Any]) -> Extension:
        """Rebuild it from its `record` and the saved tree that holds its variables."""
        groups = {name: tree[name].to_dataset() for name in record["groups"] if name in tree.children}
        return cls(tree["posterior"].to_dataset()[record["added"]], groups, record["reliability"])

    def record(self) -> dict[str, Any]:
        """Return the names of its variables and groups, for a saved fit's JSON."""
        return {"added": list(self.added.data_vars), "groups": list(self.groups), "reliability": self.reliability}

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """The added variables, with chain and draw as their first axes."""
        return {str(name): variable.values for name, variable in self.added.data_vars.items()}

    def prior_draws(self) -> dict[str, np.ndarray]:
        """Return the prior draws of each scalar variable."""
        variables = self.groups["prior"].data_vars if "prior" in self.groups else {}
        return {str(name): each.values.ravel() for name, each in variables.items() if each.ndim == 2}

    def log_prior(self) -> np.ndarray | None:
        """Return the log prior density at each posterior draw, if it was given."""
        if "log_prior" not in self.groups:
            return None
        terms = (each.transpose("chain", "draw", ...).values for each in self.groups["log_prior"].data_vars.values())
        return np.sum([term.reshape(*term.shape[:2], -1).sum(axis=-1) for term in terms], axis=0)


_UNREPEATABLE_CODES = ("extended_model", "added_variables", "earlier_warning", "misread_when_fitted")
"""The checks that depend on where the draws came from, and so cannot be repeated from the model alone."""


@cache
def _installed_versions() -> dict[str, str]:
    packages = ("pymc", "nutpie", "arviz", "numpy", "scipy")
    return {"bayesrel": __version__} | {name: metadata.version(name) for name in packages}


def _has_failed(checks: Sequence[Check], code: str) -> bool:
    return any(check.code == code and not check.passed for check in checks)


def repeat_checks(model: StressStrength, draws: Values, earlier: Sequence[Check]) -> list[Check]:
    """Run a model's checks for existing draws, and keep those of the `earlier` checks that cannot be repeated."""
    if _has_failed(earlier, "extended_model"):
        fresh = data_checks(model, central_values(model, draws))
    else:
        fresh = posterior_checks(model)
    return [*(check for check in earlier if check.code in _UNREPEATABLE_CODES), *fresh]


@dataclass(eq=False, repr=False)
class FitState:
    """What a `Fit` holds, for the package's own use. ``dataclasses.replace`` gives a copy with empty caches.

    Attributes
    ----------
    posterior : Chains
    settings : mapping
        The sampler and its settings, with ``random_seed``, ``ci_prob`` and ``ci_kind``.
    model_checks : sequence of Check
        The checks of the data and priors, as opposed to those of the sampler.
    extension : Extension or None
        What `from_pymc` kept of a user's own PyMC model.
    progressbar : bool
        Whether later work, such as a verdict, shows progress once it has taken two seconds.
    versions : mapping of str to str
    """

    posterior: Chains
    settings: Mapping[str, Any]
    model_checks: Sequence[Check]
    extension: Extension | None = None
    progressbar: bool = True
    versions: Mapping[str, str] = field(default_factory=lambda: dict(_installed_versions()))

    def __post_init__(self) -> None:
        self.model = self.posterior.model
        self.level, self.kind = self.interval(self.settings["ci_prob"], self.settings["ci_kind"])
        reliability, failure = self.posterior.chances
        self.draws = {"R": reliability, "failure_probability": failure, **self.posterior.values}
        if self.extension:
            self.draws |= self.extension.draws
        self.verdicts: dict[Target, Verdict] = {}
        self._rivals: dict[float, Rivals] = {}
        self._robust_bounds: dict[float, RobustBound] = {}

    def interval(self, ci_prob: float | None = None, ci_kind: str | None = None) -> tuple[float, str]:
        """Validate a credible interval's level and kind. Each defaults to the fit's own."""
        level = self.level if ci_prob is None else probability("The level", ci_prob)
        return level, one_of("ci_kind", ci_kind or self.settings["ci_kind"], ("eti", "hdi"))

    def with_settings(self, **settings: Any) -> FitState:
        """Return the state with another ``ci_prob`` or ``ci_kind``, or itself if nothing changes."""
        changed = {**self.settings, **settings}
        return self if changed == self.settings else replace(self, settings=changed)

    def with_service(self, model: StressStrength) -> FitState:
        """Return the state for a model that differs only in its service, from the same draws and with new checks."""
        posterior = Chains(model, {name: self.draws[name] for name in model.density.variables}, self.posterior.stats)
        checks = repeat_checks(model, self.draws, self.model_checks)
        return replace(self, posterior=posterior, model_checks=checks)

    # Models that were extended in PyMC

    @property
    def extended(self) -> bool:
        """Whether `from_pymc` found the draws to be of some other posterior than the model's own."""
        return _has_failed(self.model_checks, "extended_model")

    @property
    def own_reliability(self) -> str | None:
        """The name of the user's PyMC variable that is R, or None if R is computed from the model."""
        return self.extension.reliability if self.extension else None

    def refuse_own_reliability(self, purpose: str) -> None:
        """Raise an error if R is the user's own variable, which cannot be recomputed for `purpose`."""
        if self.own_reliability:
            raise NotApplicableError(
                f"R is your variable {self.own_reliability}, whose formula is not known here, so there is no "
                f"{purpose}. Compute that in your PyMC model."
            )

    # Draws

    def prior_draws(self, size: int) -> dict[str, np.ndarray]:
        """Draw R and each parameter from the prior, where it is proper. An extended model returns the user's draws."""
        if self.extended:
            return self.extension.prior_draws() if self.extension else {}
        return draw_with_chances(self.model, np.random.default_rng(self.settings["random_seed"]), size)

    def resample(self, rng: np.random.Generator, size: int, latents: bool = False) -> dict[str, np.ndarray]:
        """Return the parameters, and with `latents` any batch effects, at `size` draws picked at random."""
        index = rng.choice(self.draws["R"].size, size, replace=size > self.draws["R"].size)
        names = self.model.density.variables if latents else self.model.parameters
        return {name: np.concatenate(self.draws[name])[index] for name in names}

    @cached_property
    def causes(self) -> dict[str, Table]:
        """The tables of the shares of failure by mode and by part, under ``modes`` and ``parts``, where they apply."""
        if self.own_reliability or not has_causes(self.model):
            return {}
        return cause_tables(self.model, self.draws, self.level)

    @cached_property
    def acceleration(self) -> Table | None:
        """The table of acceleration factors, if the model is of lives that depend on a number."""
        if not has_acceleration(self.model):
            return None
        return acceleration_table(self.model, self.draws, self.level, self.kind)

    # Checks, and the other plausible families

    def all_checks(self, robust: bool) -> list[Check]:
        """Return the checks of the sampler and of the model and, if `robust`, those of the robust bound."""
        tail = draws_beyond_bound(self.level, self.draws["R"].size)
        checks = [*sampler_checks(self.posterior.diagnostics), tail, *self.model_checks]
        if robust:
            checks += self.robust_bound(self.level).checks
        return checks

    @property
    def rests_on_tails(self) -> bool:
        """Whether R extrapolates the family beyond the data, so that the robust bound should be reported."""
        return _has_failed(self.model_checks, "tails") and not self.extended

    def rivals(self, level: float) -> Rivals:
        """Return the model's posteriors under the other plausible families."""
        if level not in self._rivals:
            with working("Fitting other families", self.progressbar):
                self._rivals[level] = Rivals(self.model, level)
        return self._rivals[level]

    def posteriors(self) -> list[Posterior]:
        """Return the posteriors whose worst bound decides the verdict, with the model's own first."""
        rivals = [] if self.extended else self.rivals(self.level).fitted
        return [self.posterior, *(rival.posterior for rival in rivals)]

    def robust_bound(self, level: float | None) -> RobustBound:
        """Return the lowest of the lower bounds on R among the plausible families."""
        if self.extended:
            raise NotApplicableError("An extended model has no robust bound. Fit it again with other families in PyMC.")
        level, _ = self.interval(level)
        if level not in self._robust_bounds:
            bound = robust_bound(self.rivals(level), self.posterior.bound(level))
            self._robust_bounds[level] = replace(bound, error=self.posterior.quantile_mcse(1 - level))
        return self._robust_bounds[level]
