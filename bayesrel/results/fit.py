"""`Fit`, the result of NUTS."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any
from warnings import warn

import numpy as np

from bayesrel.errors import NotApplicableError, instance_of, probability
from bayesrel.families.base import Distribution
from bayesrel.model import StressStrength
from bayesrel.model.variants import moved_to
from bayesrel.reliability.chances import Chances
from bayesrel.results.acceleration import acceleration_table
from bayesrel.results.record import check_recordable
from bayesrel.results.state import FitState
from bayesrel.results.summary import Accept, as_dict, mcse_of_mean, summary_table, verdict_of
from bayesrel.results.tables import along_table, batch_table, percentile_table, return_level_table, return_periods
from bayesrel.results.text import Answer
from bayesrel.text import html_rows
from bayesrel.utilities.files import write_netcdf
from bayesrel.utilities.progress import working
from bayesrel.utilities.tables import Table
from bayesrel.verdict.checks.check import Check, read_accept, warnings_of
from bayesrel.verdict.checks.sampling import draws_beyond_bound
from bayesrel.verdict.robust import RobustBound
from bayesrel.verdict.solve import Solution, solve
from bayesrel.verdict.target import Target
from bayesrel.verdict.verdict import Verdict

if TYPE_CHECKING:
    import xarray as xr


class Fit:
    """Posterior draws, and the results that follow from them. `bayesrel.fit` and `bayesrel.load` return one."""

    def __init__(self, state: FitState, saved_tree: xr.DataTree | None = None) -> None:
        self._state = state
        self._saved_tree = saved_tree  # that of a loaded fit, with any groups that the user had added
        self._computed: Mapping[str, int | None] = {}  # the groups of `idata` that `save` may round

    @property
    def model(self) -> StressStrength:
        """The model that was fitted."""
        return self._state.model

    @property
    def draws(self) -> Mapping[str, np.ndarray]:
        """Each parameter, ``R`` and ``failure_probability``, as (chain, draw).

        With batches, also ``strength_batch_effect`` or ``stress_batch_effect``, as (chain, draw, batch). After
        `from_pymc`, also any variables of your own.
        """
        return self._state.draws

    @property
    def settings(self) -> Mapping[str, Any]:
        """The sampler and its settings, with ``random_seed``, ``ci_prob`` and ``ci_kind``."""
        return self._state.settings

    @property
    def versions(self) -> Mapping[str, str]:
        """The versions of bayesrel and of the libraries that made the fit."""
        return self._state.versions

    @property
    def diagnostics(self) -> dict[str, Any]:
        """``ok``, the worst ``r_hat``, ``ess_bulk`` and ``ess_tail``, and the number of ``divergences``."""
        return self._state.posterior.diagnostics

    @property
    def checks(self) -> list[Check]:
        """Every check that was made, passed or not."""
        return self._state.all_checks(robust=False)

    @property
    def warnings(self) -> list[str]:
        """Every reason found to doubt the answer, with what to do about it."""
        return warnings_of(self.checks)

    @cached_property
    def idata(self) -> xr.DataTree:
        """A DataTree for ArviZ: the draws, their log-likelihood and log prior, and prior and predictive draws.

        It is built when first used.

        posterior
            The parameters, ``R`` and ``failure_probability``. A failure probability below 1e-3 is also given as
            ``log10_failure_probability``. Below 1e-12, floats cannot resolve ``R``, which is stored as a constant.
        sample_stats
            ``lp`` is the log posterior of the parameters, and of any batches' scores, up to a constant.
        log_likelihood, observed_data
            ``observed``: one entry per unit of both sides, censored or not, labelled by ``side`` and ``status``. Beyond
            5,000 units, there is no ``observed_data``, and the log-likelihood is summed into 1,000 interleaved groups,
            which ``az.loo`` leaves out one at a time. `compare_families` always leaves out single units.
            Each of several tested sides also has its own variable here and in the predictive groups.
        constant_data
            The rows as given, and ``observed``: 0 for a unit that survived, and 1 for one that failed.
        prior
            2,000 draws of each parameter whose prior is proper, and of R if all are. An extended model has its own.
        log_prior
            A term for each prior as it was stated, those on R and earlier tests included.
        posterior_predictive, prior_predictive
            What would be recorded for a new unit, censored as the real one was and, with batches, from a tested batch.
            An interval is recorded by its lower end, and a left-censored unit by its limit.
            There are none beyond 5,000 units, and no posterior one above 20,000,000 values.
        """
        from bayesrel.results.compact import whole_tree

        tree, self._computed = whole_tree(self._state, self._saved_tree)
        return tree

    def mcse(self) -> float:
        """Return the Monte Carlo standard error of R's posterior mean."""
        return mcse_of_mean(self._state.posterior)

    def lower_bound(self, level: float | None = None) -> float:
        """Return the value that R exceeds with posterior probability `level`, by default the fit's ``ci_prob``."""
        level, _ = self._state.interval(level)
        for note in warnings_of([draws_beyond_bound(level, self.draws["R"].size)]):
            warn(note, stacklevel=2)
        log_odds = self._state.posterior.bound(level)
        return float(Chances.from_log_odds(log_odds).inside().reliability)

    def robust_bound(self, level: float | None = None) -> RobustBound:
        """Return the worst lower bound among the model's family and the others that its data cannot rule out.

        The others are those given as ``plausible``, or by default six two-parameter families and, for a load, ``gev``.
        They have default priors, but keep any priors and known values of batch effects and slopes, and any priors on
        percentiles. If a strength's lowest values lie unusually far apart, a Weibull that is fitted to those values
        alone is also included.

        Parameters
        ----------
        level : float, optional
            By default the fit's ``ci_prob``.

        Returns
        -------
        object
            With ``reliability``, ``failure_probability``, the ``families`` that set them, those ``considered``,
            and the distribution-free bound ``without_family``, if there is one.

        Raises
        ------
        NotApplicableError
            For an extended model, which cannot be fitted again under another family.
        """
        return self._state.robust_bound(level)

    def verdict(
        self, target: float | None = None, *, max_failure: float | None = None, accept: Accept = None
    ) -> Verdict:
        """Decide whether the robust bound meets a target, and whether any failed check stands in the way.

        Parameters
        ----------
        target, max_failure : float
            One of the two: the least R, from 0.5 up, or the greatest failure probability.
        accept : mapping of str to str, optional
            The codes of doubts that do not matter here, each with the reason. Non-convergence cannot be accepted.

        Returns
        -------
        object
            With the ``outcome`` (``met``, ``met if the family is right`` or ``not met``), whether it is ``met``, and
            ``margin`` and ``own_margin``: the factors on the load at which the robust and the own bound just meet it.
            A doubt makes it ``not met``. ``blocked_by`` has the codes of those in the way, and ``accepted`` the
            others' with their reasons. ``next_steps`` say what to do about any outcome but ``met``.
        """
        return verdict_of(self._state, Target.required(target, max_failure), accept)

    def solve(
        self, name: str, target: float | None = None, *, max_failure: float | None = None, accept: Accept = None
    ) -> Solution:
        """Find the proof load, life or other service quantity at which the verdict's bound just meets a target.

        No new draws are needed. It warns if the value lies beyond what was tested, or if a doubt would stand there.

        Parameters
        ----------
        name : str
            ``proof``, ``loads``, ``life`` (in years, for block maxima), ``size``, or a numeric covariate. A covariate
            is moved from its value in service in the direction in which R falls, and the answer is the first value at
            which the bound falls short.
        target, max_failure, accept
            As for `verdict`.

        Returns
        -------
        float
            It also has ``text``, ``warnings``, ``beyond_tests``, ``blocked_by`` and, for a proof load, the share of
            parts ``scrapped``.

        Raises
        ------
        NotApplicableError
            If there is no such value: the bound meets the target nowhere, or everywhere.
        """
        goal, reasons = Target.required(target, max_failure).to_sign(), read_accept(accept)
        state = self._state
        state.refuse_own_reliability("value to solve for")
        with working("Solving", state.progressbar):
            solution = solve(name, state, state.with_service, goal, state.level, reasons)
        for note in solution.warnings:
            warn(note, stacklevel=2)
        return solution

    def probability_of_meeting(self, target: float) -> float:
        """Return the posterior probability that R is at least `target`.

        If no unit has failed, it is capped at what the survivors alone can demonstrate.
        """
        return self._state.posterior.share_meeting(Target.required(probability("The target", target)).failure)

    def distribution(self, side: str = "strength") -> Distribution:
        """Return a side's distribution for a test specimen, with its parameters at every draw as flat arrays."""
        return self.model.structure.side(side).distribution({name: value.ravel() for name, value in self.draws.items()})

    def percentiles(
        self,
        percents: float | Sequence[float] = (10, 1),
        side: str | None = None,
        *,
        ci_prob: float | None = None,
        ci_kind: str | None = None,
    ) -> Table:
        """Summarise the values below which given percentages of units fail: B10 and B1 by default.

        Parameters
        ----------
        percents : float or sequence of float
            Between 0 and 100.
        side : str, optional
            By default the strength, or each stage's strength if they differ. A strength's percentiles are for a part
            of the model's `size`. A stress's table also has an ``upper_bound``.
        ci_prob : float, optional
        ci_kind : {"eti", "hdi"}, optional

        Returns
        -------
        pandas.DataFrame
        """
        level, kind = self._state.interval(ci_prob, ci_kind)
        sides = [self.model.structure.side(side)] if side else self.model.structure.strengths
        return percentile_table(self.model, self.draws, sides, percents, level, kind)

    def return_levels(self, periods: Any = None) -> Table:
        """Tabulate the load that is exceeded, on average, once in each period, with its upper bounds.

        Parameters
        ----------
        periods : float, str or sequence, optional
            Numbers of loads or, for block maxima, times such as ``"50y"``. By default some usual ones, and the life.

        Returns
        -------
        pandas.DataFrame
            ``upper_bound`` holds if the family is right, and ``robust_bound`` allows for the other plausible ones.
        """
        state = self._state
        loads_by_period = return_periods(self.model, periods)
        rivals = None if state.extended else state.rivals(state.level)
        return return_level_table(self.model, self.draws, loads_by_period, rivals, state.level, state.kind)

    def batches(self) -> Table:
        """Tabulate each batch's effect. The spread between them is the parameter ``batch_sd``."""
        return batch_table(self.model, self.draws, self._state.level, self._state.kind)

    def _causes(self, name: str, remedy: str) -> Table:
        self._state.refuse_own_reliability(f"table of {name}")
        if name not in self._state.causes:
            raise NotApplicableError(f"The model has no {name} that differ. {remedy}")
        return self._state.causes[name]

    def modes(self) -> Table:
        """Tabulate each failure mode's ``share`` of the failure probability in service, and its share in the test."""
        return self._causes("modes", "Give StressStrength the column that names them, as mode.")

    def parts(self) -> Table:
        """Tabulate each part's ``share`` of a system's failures: those in which its failure makes the system fail."""
        return self._causes("parts", "Give StressStrength a system, with a list of strengths or with shares.")

    def along(self, covariate: str | None = None, values: Any = None) -> Table:
        """Tabulate R and its bound along a covariate, with any others as in the model's ``at``.

        Parameters
        ----------
        covariate : str, optional
            By default the first.
        values : sequence, optional
            By default a category's levels, or round numbers over the tested range.

        Returns
        -------
        pandas.DataFrame
        """
        self._state.refuse_own_reliability("table along a covariate")
        return along_table(self.model, self.draws, covariate, values, self._state.level)

    def acceleration(self) -> Table:
        """Tabulate the acceleration ``factor`` of each tested condition: the median life in service over that there.

        A condition that varies in service is taken at its median. Of more than 50 tested conditions, 50 are shown.
        """
        return acceleration_table(self.model, self.draws, self._state.level, self._state.kind)

    def at(self, conditions: Mapping[str, Any]) -> Fit:
        """Return the fit for other values of some covariates, from the same draws and with its own checks."""
        self._state.refuse_own_reliability("fit at other conditions")
        return Fit(self._state.with_service(moved_to(self.model, conditions)))

    def summary(self, *, ci_prob: float | None = None, ci_kind: str | None = None) -> Table:
        """Tabulate R, the failure probability and each parameter with its prior.

        Parameters
        ----------
        ci_prob : float, optional
        ci_kind : {"eti", "hdi"}, optional
            By default those given to `bayesrel.fit`: 95%, equal-tailed.

        Returns
        -------
        pandas.DataFrame
        """
        return summary_table(self._state, *self._state.interval(ci_prob, ci_kind))

    def to_dict(
        self,
        target: float | None = None,
        robust: bool = False,
        *,
        max_failure: float | None = None,
        accept: Accept = None,
    ) -> dict[str, Any]:
        """Return what ``bayesrel fit --json`` prints. The robust bound is computed only with `robust` or a target."""
        return as_dict(self._state, Target.of(target, max_failure), robust, accept)

    def text(
        self,
        target: float | None = None,
        warnings: bool = True,
        robust: bool = False,
        *,
        max_failure: float | None = None,
        accept: Accept = None,
        verbose: bool = False,
    ) -> str:
        """Return the answer as plain text. `verbose` adds the standing assumptions, the model and every estimate."""
        return Answer(self._state, Target.of(target, max_failure), robust, accept).text(warnings, verbose)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, which `bayesrel.load` and ArviZ both open. An earlier file survives a failed save.

        In the file, the pointwise log-likelihood and the posterior predictive values are rounded, by at most 0.2%.
        `bayesrel.load` restores them, and ``fit.idata.to_netcdf`` writes every digit.
        """
        from bayesrel.results.compact import compacted, compression
        from bayesrel.results.datatree import checksum

        check_recordable(self.model)
        tree = compacted(self.idata, self._state, self._computed)
        tree.attrs["checksum"] = checksum(tree)
        write_netcdf(path, tree, compression(tree))

    def __repr__(self) -> str:
        return self.text()

    def _repr_html_(self) -> str:
        return f"<table>{html_rows(Answer(self._state).lines())}</table>{self.summary()._repr_html_()}"


def state_of(fit: Any) -> FitState:
    """Return a fit's internal state. Raise `InputError` for anything but a fit."""
    return instance_of(Fit, fit, "Give what br.fit(model) or br.load(path) returns.")._state


def with_interval(fit: Fit, **settings: Any) -> Fit:
    """Return a fit with another ``ci_prob`` or ``ci_kind``, or the same fit if nothing changes."""
    state = fit._state.with_settings(**settings)
    return fit if state is fit._state else Fit(state)
