"""A fit's results as text."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

from bayesrel.inference.distribution_free import has_no_failures
from bayesrel.model import StressStrength
from bayesrel.model.description import describe
from bayesrel.results.acceleration import acceleration_lines
from bayesrel.results.state import FitState
from bayesrel.results.summary import Accept, as_dict, summary_table, verdict_of
from bayesrel.results.tables import batch_table, cause_lines
from bayesrel.text import Lines, chance, counted, figure, interval_label, labelled
from bayesrel.utilities.tables import Table
from bayesrel.verdict.checks.check import Doubts
from bayesrel.verdict.problem import assumptions, problem
from bayesrel.verdict.robust import bound_text, own_bound
from bayesrel.verdict.target import Target
from bayesrel.verdict.verdict import headline

DO_NOT_USE = "Do not use"
_SKEWED = 1.25  # the ratio of a mean to its median from which the median is given first
_MEDIAN_PRECISION = 0.05  # relative, to which that median is printed
_MOST_BATCHES_PRINTED = 20


def convergence_text(diagnostics: Mapping[str, Any]) -> str:
    """Write R-hat, the effective sample size and the number of divergences."""
    r_hat, ess = (diagnostics[key] or float("nan") for key in ("r_hat", "ess_bulk"))
    return f"R-hat {r_hat:.3f}, ESS {ess:.0f}, {counted(diagnostics['divergences'], 'divergence')}"


def _share_text(share: float, draws: float) -> str:
    """Write a share of the draws. A share of 0 or 1 is written as a bound, by the rule of three."""
    if 0 < share < 1:
        return chance(share, 1 - share, error=(share * (1 - share) / draws) ** 0.5)
    finest = min(1.0, 3 / draws)
    return f"above {figure(1 - finest, down=True)}" if share else f"below {finest:.1g}"


def _mean_and_interval(
    summary: Mapping[str, Any], complement: Mapping[str, Any], interval: str, mcse: float, with_median: bool
) -> str:
    """Write a probability's mean and interval, given its summary and that of 1 minus it.

    If it is skewed, its median comes first, unless `with_median` is false.
    """
    lower = chance(summary["lower"], complement["upper"], error=summary["lower_mcse"])
    upper = chance(summary["upper"], complement["lower"], error=summary["upper_mcse"])
    centre = f"{chance(summary['mean'], complement['mean'], error=mcse)} (mean)"
    rarer = min(summary, complement, key=lambda each: each["median"])
    if with_median and rarer["mean"] > _SKEWED * rarer["median"]:
        error = _MEDIAN_PRECISION * rarer["median"]
        centre = f"{chance(summary['median'], complement['median'], error=error)} (median), {centre}"
    return f"{centre}; {interval} interval {lower} to {upper}"


def _estimate_lines(result: Mapping[str, Any], model: StressStrength) -> Lines:
    """Write the means and intervals, and the probability of meeting any target."""
    r, failure = result["R"], result["failure_probability"]
    interval = interval_label(result["ci_prob"], result["ci_kind"])
    index = f"reliability index {result['reliability_index']['mean']:.2f}"
    # With no failures, the median is the default prior's, and far too hopeful to lead with.
    written = partial(_mean_and_interval, interval=interval, mcse=r["mcse"], with_median=not has_no_failures(model))
    lines = [
        ("System R" if model.system else "R", written(r, failure)),
        ("Failure probability", f"{written(failure, r)}; {index}"),
    ]
    if target := result.get("target"):
        allowed = target["failure_probability"]
        least = f"{target['value']:.15g}" if allowed > 1e-9 else f"1 - {allowed:g}"
        lines.append((f"P(R >= {least})", _share_text(target["probability"], result["diagnostics"]["ess_tail"] or 1)))
    return lines


class Answer:
    """The sections of a fit's text, as labelled lines. The terminal, notebooks and the report each arrange them.

    Attributes
    ----------
    result : dict
        As from `Fit.to_dict`.
    verdict : Verdict or None
    robust : RobustBound or None
    doubts : Doubts
    warnings : list of str
        Those that `findings` does not already give.
    """

    def __init__(
        self, state: FitState, goal: Target | None = None, robust: bool = False, accept: Accept = None
    ) -> None:
        self.state = state
        self.result = as_dict(state, goal, robust, accept)
        self.verdict = verdict_of(state, goal, accept) if goal else None
        self.robust = state.robust_bound(state.level) if self.result["robust_bound"] else None
        self.doubts = self.verdict.doubts if self.verdict else Doubts.of(state.all_checks(bool(self.robust)), accept)
        self.warnings = list(self.verdict.warnings if self.verdict else self.result["warnings"])

    def means(self) -> Lines:
        """Return the lines for R and the failure probability, with their intervals."""
        return _estimate_lines(self.result, self.state.model)

    def bounds(self) -> Lines:
        """Return the lines for the bound that a report signs: the robust bound, or else the model's own."""
        if self.verdict:
            return self.verdict.bounds()
        return [self.robust.to_sign(self.doubts)] if self.robust else own_bound(self.result)

    def cautions(self) -> Lines:
        """Say if the sampler did not converge, or a doubt stands. A verdict says both in its own words."""
        if self.verdict:
            return []
        if not self.result["diagnostics"]["ok"]:
            return [(DO_NOT_USE, "the sampler did not converge")]
        if self.result["blocked_by"]:
            return [("In doubt", f"a check failed ({', '.join(self.result['blocked_by'])})")]
        return []

    def findings(self) -> Lines:
        """Return the verdict with its bound and doubts. With no target, return R with its interval and its bound."""
        if self.verdict:
            return self.verdict.findings()
        accepted = self.doubts._replace(standing=()).findings()
        bounds = [*own_bound(self.result), *([self.robust.line] if self.robust else ())]
        return [*self.means(), *bounds, *self.cautions(), *accepted]

    def _particulars(self) -> Lines:
        """Return the lines on the chief failure mode or part, and on any acceleration factors."""
        lines = cause_lines(self.state.causes)
        if self.state.acceleration is not None:
            lines += acceleration_lines(self.state.acceleration)
        return lines

    def context(self, verbose: bool) -> Lines:
        """Return the problem and its particulars, with any margin and steps; if `verbose`, what is assumed too."""
        if self.verdict:
            return self.verdict.context(verbose, self._particulars())
        model, own_reliability = self.state.model, self.state.own_reliability
        lines = [*problem(model, own_reliability), *self._particulars()]
        if verbose:
            lines += [*assumptions(model, own_reliability), *([self.robust.still_assumes] if self.robust else ())]
        return lines

    def estimates(self) -> Lines:
        """Return the estimates, and the bounds that `findings` does not give."""
        lines = list(own_bound(self.result))
        if bound := self.result["bound_without_family"]:
            lines.append(("With no family", f"{bound_text(*bound.values())}, from counting alone"))
        if self.verdict:
            lines += self.verdict.own_margin_lines()
        lines += self.means()
        findings = self.findings()
        return [line for line in lines if line not in findings]

    def lines(self) -> Lines:
        """Return the findings and their context, as a notebook shows them."""
        return [*self.findings(), *self.context(verbose=False)]

    def text(self, with_warnings: bool, verbose: bool) -> str:
        """Write the findings and their context. With no verdict, or if `verbose`, add the parameters.

        `verbose` also adds the standing assumptions, the other estimates and the model.
        """
        sections = [headline(self.findings(), self.warnings if with_warnings else (), self.context(verbose))]
        if verbose:
            sections += [labelled(self.estimates()), labelled(describe(self.state.model, priors=False))]
        if verbose or not self.verdict:
            sections += [*map(repr, _printed_tables(self.state)), _sampler_line(self.state)]
        return "\n\n".join(filter(None, sections))


def _printed_tables(state: FitState) -> list[Table]:
    """Return the tables of the parameters, and of any batches, modes and parts."""
    summary = summary_table(state, state.level, state.kind)
    parameters = summary.drop(index=["R", "failure_probability"], columns=["lower_bound", "upper_bound"])
    tables = [Table(parameters).with_notes([])]
    if 0 < sum(len(side.batches) for side in state.model.structure.batched) <= _MOST_BATCHES_PRINTED:
        tables.append(batch_table(state.model, state.draws, state.level, state.kind))
    return [*tables, *state.causes.values()]


def _sampler_line(state: FitState) -> str:
    settings = state.settings
    line = f"Seed {settings['random_seed']}, {settings['sampler']}: {convergence_text(state.posterior.diagnostics)}."
    if "fallback" in settings:
        line += f" The compiled sampler was not used: {settings['fallback']}."
    return line
