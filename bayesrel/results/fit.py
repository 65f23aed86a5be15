"""The result of NUTS."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib import metadata
from typing import TYPE_CHECKING, Any
from warnings import warn

import numpy as np

from bayesrel._version import __version__
from bayesrel.checks.check import Check, warnings_of
from bayesrel.checks.sampler import draws_beyond_bound, sampler_checks
from bayesrel.checks.suites import central_values, data_checks, posterior_checks
from bayesrel.errors import InputError, NotApplicableError, instance_of, one_of, probability
from bayesrel.families.base import Distribution
from bayesrel.model import StressStrength
from bayesrel.model.conditions import moved_to
from bayesrel.model.record import check_recordable
from bayesrel.posterior.base import Posterior
from bayesrel.posterior.counting import counted_bound
from bayesrel.posterior.nuts import convergence
from bayesrel.posterior.nuts.chains import Chains
from bayesrel.posterior.prior_draws import draw_with_chances
from bayesrel.reliability.chances import Chances
from bayesrel.reliability.laws import Law
from bayesrel.results import design_tables, figures
from bayesrel.results.answer import Wording, convergence_text
from bayesrel.results.causes import CAUSES, cause_lines, cause_tables, has_causes
from bayesrel.results.extension import Extension
from bayesrel.results.percentiles import percentile_table
from bayesrel.results.return_levels import return_level_table, return_periods
from bayesrel.signing.bounds import reliability_index
from bayesrel.signing.doubts import Doubts, read_accept, warnings_beside
from bayesrel.signing.problem import problem
from bayesrel.signing.rivals import Rivals
from bayesrel.signing.robust import RobustBound, robust_bound
from bayesrel.signing.solution import Solution, solve
from bayesrel.signing.target import Target
from bayesrel.signing.verdict import Verdict, judge
from bayesrel.text import html_rows, labelled, plain
from bayesrel.utilities.atomic import write_netcdf
from bayesrel.utilities.listed import Listed
from bayesrel.utilities.progress import working
from bayesrel.utilities.tables import Table

if TYPE_CHECKING:
    import xarray as xr

_MOST_PRINTED = 20  # batches
_OF_THE_DRAWS = ("extended_model", "added_variables", "earlier_warning", "misread_when_fitted")
"""The checks that the model alone cannot repeat."""

type Accept = Mapping[str, str] | None


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Listed):
    """Posterior draws, and what to make of them. `bayesrel.fit` and `bayesrel.load` return one.

    Attributes
    ----------
    model : StressStrength
    draws : mapping of str to numpy.ndarray
        Each parameter, ``R`` and ``failure_probability``, as (chain, draw). With batches, also
        ``strength_batch_effect`` or ``stress_batch_effect``, as (chain, draw, batch). After `from_pymc`, also any
        variables of your own.
    sample_stats : mapping of str to numpy.ndarray
    settings : mapping
        The sampler and its settings, with ``random_seed``, ``ci_prob`` and ``ci_kind``.
    versions : mapping of str to str
    model_checks : sequence of Check
        The checks that concern the data and priors rather than the sampler.
    extension : object or None
        What `from_pymc` kept of a model of your own.
    progressbar : bool
        Whether later work on the fit, such as a verdict, shows progress once it has taken two seconds.
    """

    model: StressStrength
    draws: Mapping[str, np.ndarray]
    sample_stats: Mapping[str, np.ndarray]
    settings: Mapping[str, Any]
    versions: Mapping[str, str]
    model_checks: Sequence[Check]
    extension: Extension | None = None
    progressbar: bool = True
    _listed = (
        "summary", "warnings", "checks", "diagnostics", "idata", "draws", "model", "settings", "versions",
        "lower_bound", "robust_bound", "verdict", "solve", "probability_of_meeting", "percentiles", "return_levels",
        "distribution", "batches", "modes", "parts", "along", "at", "mcse", "text", "to_dict",
        "save",
    )  # fmt: skip

    def __post_init__(self) -> None:
        self._interval(self.settings["ci_prob"], self.settings["ci_kind"])
        vars(self)["_signature"] = self.model.signature

    @classmethod
    def of(
        cls,
        chains: Chains,
        settings: Mapping[str, Any],
        checks: Sequence[Check],
        extension: Extension | None = None,
        progressbar: bool = True,
    ) -> Fit:
        """Build a fit from draws of the free parameters."""
        draws = {"R": chains.chances.reliability, "failure_probability": chains.chances.failure, **chains.values}
        draws |= extension.draws if extension else {}
        fit = cls(chains.model, draws, chains.stats, settings, dict(_versions()), tuple(checks), extension, progressbar)
        vars(fit)["posterior"] = chains  # with all that has been computed from them
        return fit

    @cached_property
    def posterior(self) -> Chains:
        """The draws, with all that has been computed from them."""
        return Chains(self.model, self.draws, self.sample_stats)

    def shown_at(self, **settings: Any) -> Fit:
        """Return the fit with another ``ci_prob`` or ``ci_kind``."""
        changed = {**self.settings, **settings}
        return self if changed == self.settings else replace(self, settings=changed)

    def require_same_formulas(self) -> None:
        """Refuse to put the draws into formulas other than those that they were drawn under."""
        for side, then, now in zip(self.model.sides, vars(self)["_signature"], self.model.signature, strict=True):
            if then != now:
                raise InputError(
                    f"The formula of {side.family.name} has changed since this fit, as a variable that it reads has "
                    "another value. Restore that value, or fit again."
                )

    @property
    def chances(self) -> Chances:
        """The draws of R and of the failure probability, as a pair."""
        return self.posterior.chances

    @property
    def law(self) -> Law:
        """The posterior of R, with ``ppf``, ``mean`` and ``interval``."""
        return self.posterior.law

    @property
    def medians(self) -> dict[str, float]:
        """The posterior median of each parameter."""
        return {name: float(np.median(self.draws[name])) for name in self.model.parameters}

    @property
    def diagnostics(self) -> dict[str, Any]:
        """``ok``, the worst ``r_hat``, ``ess_bulk`` and ``ess_tail``, and the number of ``divergences``."""
        return self.posterior.diagnostics

    @property
    def checks(self) -> list[Check]:
        """Every check that was made, passed or not."""
        tail = draws_beyond_bound(self.settings["ci_prob"], self.draws["R"].size)
        return [*sampler_checks(self.diagnostics), tail, *self.model_checks]

    @property
    def warnings(self) -> list[str]:
        """Every reason found to doubt the answer, with what to do about it."""
        return warnings_of(self.checks)

    @property
    def extended(self) -> bool:
        """Whether `from_pymc` found the draws to be of some other posterior than the model's own."""
        return self._fails("extended_model")

    @property
    def own_reliability(self) -> str | None:
        """The variable of an extended model that is R, if R is not the model's."""
        return self.extension.reliability if self.extension else None

    def require_models_reliability(self, purpose: str) -> None:
        """Refuse something that computes R afresh, if R is a variable of the user's."""
        if self.own_reliability:
            raise NotApplicableError(
                f"R is your variable {self.own_reliability}, whose formula is not known here, so there is no "
                f"{purpose}. Compute that in your PyMC model."
            )

    def prior_draws(self, size: int) -> dict[str, np.ndarray]:
        """Draw R and each parameter from the prior, where it is proper. An extended model gives those that it kept."""
        if self.extended:
            return self.extension.prior_draws() if self.extension else {}
        return draw_with_chances(self.model, np.random.default_rng(self.settings["random_seed"]), size)

    def _fails(self, code: str) -> bool:
        return any(check.code == code and not check.passed for check in self.model_checks)

    @property
    def cautions(self) -> tuple[str, ...]:
        """The warnings that concern the data and priors rather than the sampler."""
        return tuple(warnings_of(self.model_checks))

    @cached_property
    def idata(self) -> xr.DataTree:
        """A DataTree for ArviZ: the draws, their log-likelihood and log prior, and prior and predictive draws.

        It is built when first used.

        posterior
            The parameters, ``R`` and ``failure_probability``, and below 1e-3 also ``log10_failure_probability``. Below
            1e-12, ``R`` has no digits left and is constant.
        sample_stats
            ``lp`` is the log posterior of the parameters, and of any batches' scores, up to a constant.
        log_likelihood, observed_data
            ``observed``: one entry per unit of both sides, censored or not, labelled by ``side`` and ``status``. Beyond
            5,000 units, 1,000 interleaved groups, which ``az.loo`` leaves out one at a time; `compare_families` always
            leaves out single units.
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
        from bayesrel.results.datatree import by_side, to_datatree, with_extension
        from bayesrel.results.simulated import with_simulated

        self.require_same_formulas()
        checks = {"cautions": self.cautions, "checks": self.model_checks}
        about = plain({"settings": self.settings, "versions": self.versions, **checks})
        about |= {"extension": self.extension.record()} if self.extension else {}
        draws = {name: value.copy() for name, value in self.draws.items()}
        tree = vars(self).pop("_stored", None)
        if tree is None:
            tree = to_datatree(self.model, draws, self.sample_stats, about)
            tree = with_extension(tree, self.extension, own_priors=self.extended) if self.extension else tree
        return by_side(with_simulated(tree, self.model, self.draws, self.settings["random_seed"], not self.extended))

    def mcse(self) -> float:
        """Return the Monte Carlo standard error of R's posterior mean."""
        smaller = self.chances.smaller()
        return float(convergence.arviz_arrays().mcse(smaller / smaller.max()) * smaller.max())

    def lower_bound(self, level: float | None = None) -> float:
        """Return the value that R exceeds with posterior probability `level`, by default the fit's ``ci_prob``."""
        level = self._interval(level, None)[0]
        for note in warnings_of([draws_beyond_bound(level, self.draws["R"].size)]):
            warn(note, stacklevel=2)
        return float(Chances.from_log_odds(self.law.log_odds_quantile(1 - level)).inside().reliability)

    def quantile_mcse(self, share: float) -> float:
        """Return the Monte Carlo standard error of the value that R lies below in this share of the posterior."""
        return self.posterior.quantile_mcse(share)

    def robust_bound(self, level: float | None = None) -> RobustBound:
        """Return the worst lower bound among the model's family and the others that its data cannot rule out.

        The others are six families of two parameters, with ``gev`` for a load, or else those given as ``plausible``.
        They have default priors, and keep what was said of batches, slopes and percentiles. If a strength's lowest
        values lie unusually far apart, a Weibull that is fitted to those alone is one more.

        Parameters
        ----------
        level : float, optional
            By default the fit's ``ci_prob``.

        Returns
        -------
        object
            With ``reliability``, ``failure_probability``, the ``families`` that set them, those ``considered``,
            and the bound ``without_family``, if there is one.

        Raises
        ------
        NotApplicableError
            For an extended model, which cannot be fitted again under another family.
        """
        if self.extended:
            raise NotApplicableError("An extended model has no robust bound. Fit it again with other families in PyMC.")
        level, known = self._interval(level, None)[0], vars(self).setdefault("_robust", {})
        if level not in known:
            found = robust_bound(self.rivals(level), self.posterior.bound(level))
            known[level] = replace(found, error=self.quantile_mcse(1 - level))
        return known[level]

    def rivals(self, level: float) -> Rivals:
        """Return the model under the other plausible families, with the draws of each."""
        known = vars(self).setdefault("_rivals", {})
        if level not in known:
            self.require_same_formulas()
            with working("Fitting other families", self.progressbar):
                known[level] = Rivals(self.model, level)
        return known[level]

    def verdict(
        self, target: float | None = None, *, max_failure: float | None = None, accept: Accept = None
    ) -> Verdict:
        """Hold the bounds against a target, and the checks against the bounds.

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
        goal, known = Target.required(target, max_failure).to_sign(), vars(self).setdefault("_verdicts", {})
        reasons = read_accept(accept)
        if goal not in known:
            self.require_same_formulas()
            robust = None if self.extended else (self.robust_bound(), self.rivals(self.settings["ci_prob"]))
            with working("Finding the margin", self.progressbar):
                known[goal] = judge(goal, self.posterior, self.to_dict(), robust, self.own_reliability)
        return known[goal].given(self.all_checks(robust=not self.extended), reasons)

    def solve(
        self, name: str, target: float | None = None, *, max_failure: float | None = None, accept: Accept = None
    ) -> Solution:
        """Find the value of something in service at which the verdict's bound just meets a target.

        No new draws are needed. It warns if the value lies beyond what was tested, or if a doubt would stand there.

        Parameters
        ----------
        name : str
            ``proof``, ``loads``, ``life`` (in years, for block maxima), ``size``, or a covariate that is a number. For
            that, the answer is the first value at which the bound falls short, going from service the way that R falls.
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
        self.require_same_formulas()
        self.require_models_reliability("value to solve for")
        with working("Solving", self.progressbar):
            solution = solve(name, self, self._under, goal, self.settings["ci_prob"], reasons)
        for note in solution.warnings:
            warn(note, stacklevel=2)
        return solution

    def posteriors(self) -> list[Posterior]:
        """Return the posteriors that the verdict's bound is the worst of, with the model's own first."""
        rivals = [] if self.extended else self.rivals(self.settings["ci_prob"]).fitted
        return [self.posterior, *(rival.posterior for rival in rivals)]

    def all_checks(self, robust: bool) -> list[Check]:
        """Return the checks, with those of the robust bound if that is in use."""
        return [*self.checks, *(self.robust_bound().checks if robust else ())]

    @property
    def rests_on_tails(self) -> bool:
        """Whether the answer extrapolates the family beyond the data, so that the robust bound is the one to sign."""
        return self._fails("tails") and not self.extended

    def probability_of_meeting(self, target: float) -> float:
        """Return the share of posterior draws in which R is at least `target`, and no more than survivors show."""
        return self.posterior.share_meeting(Target.required(probability("The target", target)).failure)

    def distribution(self, side: str = "strength") -> Distribution:
        """Return a side's distribution, with its parameters at every draw as flat arrays. It is of a specimen."""
        self.require_same_formulas()
        return self.model.side(side).distribution({name: value.ravel() for name, value in self.draws.items()})

    def resample(self, rng: np.random.Generator, size: int, latents: bool = False) -> dict[str, np.ndarray]:
        """Return the parameters, and if asked any batches' effects, at `size` draws picked at random."""
        self.require_same_formulas()
        index = rng.choice(self.draws["R"].size, size, replace=size > self.draws["R"].size)
        names = self.model.drawn if latents else self.model.parameters
        return {name: np.concatenate(self.draws[name])[index] for name in names}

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
            By default the strength, of each stage if they differ, and of a part of the model's `size`. A stress's
            table also has an ``upper_bound``.
        ci_prob : float, optional
        ci_kind : {"eti", "hdi"}, optional

        Returns
        -------
        pandas.DataFrame
        """
        level, kind = self._interval(ci_prob, ci_kind)
        self.require_same_formulas()
        sides = [self.model.side(side)] if side else self.model.strengths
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
        self.require_same_formulas()
        counts, (level, kind) = return_periods(self.model, periods), self._interval(None, None)
        rivals = None if self.extended else self.rivals(level)
        return return_level_table(self.model, self.draws, counts, rivals, level, kind)

    def batches(self) -> Table:
        """Tabulate each batch's effect. The spread between them is the parameter ``batch_sd``."""
        return design_tables.batch_table(self.model, self.draws, *self._interval(None, None))

    @cached_property
    def causes(self) -> dict[str, Table]:
        """The tables of `modes` and `parts`, for those of the two that the model has."""
        if self.own_reliability or not has_causes(self.model):
            return {}
        self.require_same_formulas()
        return cause_tables(self.model, self.draws, self.settings["ci_prob"])

    def _causes(self, name: str, remedy: str) -> Table:
        self.require_models_reliability(f"table of {name}")
        if name not in self.causes:
            raise NotApplicableError(f"The model has no {name} that differ. {remedy}")
        return self.causes[name]

    def modes(self) -> Table:
        """Tabulate each failure mode's ``share`` of the failure probability in service, and its share in the test."""
        return self._causes("modes", "Give StressStrength the column that names them, as mode.")

    def parts(self) -> Table:
        """Tabulate the ``share`` of a system's failures in which each part's own failure is the last straw."""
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
        self.require_same_formulas()
        self.require_models_reliability("table along a covariate")
        return design_tables.along_table(self.model, self.draws, covariate, values, self.settings["ci_prob"])

    def at(self, conditions: Mapping[str, Any]) -> Fit:
        """Return the fit for other values of some covariates, from the same draws and with its own checks."""
        self.require_same_formulas()
        self.require_models_reliability("fit at other conditions")
        return self._under(moved_to(self.model, conditions))

    def _under(self, model: StressStrength) -> Fit:
        """Return the fit of a model that differs only in its service."""
        values = {name: self.draws[name] for name in model.drawn}
        return Fit.of(
            Chains(model, values, self.sample_stats),
            self.settings,
            self.checks_for(model),
            self.extension,
            self.progressbar,
        )

    def checks_for(self, model: StressStrength) -> list[Check]:
        """Check a model that has these same draws, keeping what was found of the draws themselves."""
        fresh = data_checks(model, central_values(model, self.draws)) if self.extended else posterior_checks(model)
        return [*(check for check in self.model_checks if check.code in _OF_THE_DRAWS), *fresh]

    def _interval(self, ci_prob: float | None, ci_kind: str | None) -> tuple[float, str]:
        level = self.settings["ci_prob"] if ci_prob is None else probability("The level", ci_prob)
        return level, one_of("ci_kind", ci_kind or self.settings["ci_kind"], ("eti", "hdi"))

    def _rows(self, level: float, kind: str) -> dict[str, dict[str, Any]]:
        return figures.describe_all(self.posterior, self.draws, level, kind, with_priors=not self.extended)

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
        level, kind = self._interval(ci_prob, ci_kind)
        columns = (*figures.COLUMNS, "upper_bound", "ess_bulk", "r_hat")
        rows = [
            {"name": name, **{c: row.get(c, np.nan) for c in columns}, "prior": row.get("prior", "")}
            for name, row in self._rows(level, kind).items()
        ]
        return Table.of(rows, "name", [figures.legend(level, kind), *(f"Warning: {note}" for note in self.warnings)])

    def to_dict(
        self,
        target: float | None = None,
        robust: bool = False,
        *,
        max_failure: float | None = None,
        accept: Accept = None,
    ) -> dict[str, Any]:
        """Return what ``bayesrel fit --json`` prints. The robust bound is computed only with `robust` or a target."""
        rows, goal = self._rows(*self._interval(None, None)), Target.of(target, max_failure)
        r, failure = rows.pop("R") | {"mcse": self.mcse()}, rows.pop("failure_probability")
        index = {
            "mean": reliability_index(r["mean"], failure["mean"]),
            "lower_bound": reliability_index(r["lower_bound"], failure["upper_bound"]),
        }
        result: dict[str, Any] = {"verdict": None, "margin": None, "margin_of": None, "bound_if_prescribed": None}
        result |= {"problem": dict(problem(self.model, self.own_reliability)), "R": r, "failure_probability": failure}
        result |= {"reliability_index": index, "loads": self.model.loads, "proof": self.model.proof}
        factor = self.model.load_factor
        result |= {"life": self.model.life, "load_factor": factor and str(factor), "service": self.model.service_text}
        result |= {"size": self.model.size, "proof_at": dict(self.model.structure.service.proof_at)}
        result |= {"plausible": self.model.plausible_names, "could_have_missed": None, "next_steps": []}
        result |= {"ci_prob": self.settings["ci_prob"], "ci_kind": self.settings["ci_kind"], "parameters": rows}
        robust = robust or bool(goal and not self.extended)
        checks = self.all_checks(robust)
        doubts = Doubts.of(checks, accept)
        if goal:
            stated = {"value": goal.reliability, "failure_probability": goal.failure}
            result["target"] = stated | {"probability": self.posterior.share_meeting(goal.failure)}
            verdict = self.verdict(target, max_failure=max_failure, accept=accept)
            result, doubts = result | verdict.to_dict(), verdict.doubts
        counted = None if self.own_reliability else counted_bound(self.model, self.settings["ci_prob"])
        result["robust_bound"] = self.robust_bound().to_dict() if robust else None
        result["bound_without_family"] = counted and {"R": counted.reliability, "failure_probability": counted.failure}
        result["at"] = self.model.conditions
        result["batches"] = self.batches().records() if self.model.batched else []
        result |= {name: self.causes[name].records() if name in self.causes else [] for name in CAUSES}
        result |= {"copula": self.model.copula, "pairs": self.model.pairs}
        result |= {"data": self.model.data_record(), "known_sides": self.model.known_record()}
        result |= {"diagnostics": self.diagnostics, "warnings": warnings_beside(checks, robust)}
        result |= {**doubts.to_dict(), "checks": [check.to_dict() for check in checks]}
        return plain(result | {"settings": self.settings, "versions": self.versions})

    def answer(
        self,
        target: float | None = None,
        robust: bool = False,
        *,
        max_failure: float | None = None,
        accept: Accept = None,
    ) -> list[tuple[str, str]]:
        """Return the answer as labels and text: any verdict, the bounds, what they assume, and the estimates."""
        answer = self.worded(target, robust, max_failure, accept)
        return [*answer.findings(), *answer.context(), *answer.figures(), *cause_lines(self.causes)]

    def worded(self, target: float | None, robust: bool, max_failure: float | None, accept: Accept) -> Wording:
        """Return the answer in its parts."""
        found = self.to_dict(target, robust, max_failure=max_failure, accept=accept)
        verdict = self.verdict(target, max_failure=max_failure, accept=accept) if found["verdict"] else None
        bound = self.robust_bound() if found["robust_bound"] else None
        doubts = verdict.doubts if verdict else Doubts.of(self.all_checks(bool(bound)), accept)
        return Wording(self.model, self.own_reliability, found, verdict, bound, doubts)

    def _tables(self) -> list[Table]:
        """Return the tables of the parameters, and of any batches, modes and parts."""
        summary = self.summary().drop(index=["R", "failure_probability"], columns=["lower_bound", "upper_bound"])
        few = 0 < sum(len(side.batches) for side in self.model.batched) <= _MOST_PRINTED
        return [Table(summary).with_notes([]), *([self.batches()] if few else []), *self.causes.values()]

    def _origin(self) -> str:
        origin = f"Seed {self.settings['random_seed']}, {self.settings['sampler']}: "
        origin += f"{convergence_text(self.diagnostics)}."
        if "fallback" in self.settings:
            origin += f" The compiled sampler was not used: {self.settings['fallback']}."
        return origin

    def text(
        self,
        target: float | None = None,
        warnings: bool = True,
        robust: bool = False,
        *,
        max_failure: float | None = None,
        accept: Accept = None,
        verbose: bool = True,
    ) -> str:
        """Return the answer as plain text and, if `verbose`, the estimates, the model and the parameters."""
        answer = self.worded(target, robust, max_failure, accept)
        if not verbose:
            return f"{answer.headline(warnings)}\n{labelled(cause_lines(self.causes))}".rstrip()
        described = [*self.model.describe(priors=False), *cause_lines(self.causes)]
        parts = [answer.headline(warnings), labelled(answer.figures()), labelled(described)]
        return "\n\n".join([*parts, *map(repr, self._tables()), self._origin()])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, which `bayesrel.load` and ArviZ both open. An earlier file survives a failed save."""
        from bayesrel.results.datatree import checksum

        check_recordable(self.model)
        tree = self.idata.copy()
        tree.attrs["checksum"] = checksum(tree)
        write_netcdf(path, tree)

    def __repr__(self) -> str:
        return self.text()

    def _repr_html_(self) -> str:
        return f"<table>{html_rows(self.answer())}</table>{self.summary()._repr_html_()}"


def require_fit(fit: Any) -> None:
    """Refuse anything but a fit."""
    instance_of(Fit, fit, "Give what br.fit(model) or br.load(path) returns.")


@cache
def _versions() -> dict[str, str]:
    packages = ("pymc", "nutpie", "arviz", "numpy", "scipy")
    return {"bayesrel": __version__} | {name: metadata.version(name) for name in packages}
