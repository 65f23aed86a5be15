"""A fit's results as text."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from bayesrel.model.description import describe
from bayesrel.results.state import FitState
from bayesrel.results.summary import Accept, as_dict, summary_table, verdict_of
from bayesrel.results.tables import batch_table, cause_lines
from bayesrel.text import Lines, chance, counted, figure, interval_label, labelled
from bayesrel.utilities.tables import Table
from bayesrel.verdict.checks.check import Doubts
from bayesrel.verdict.problem import premises
from bayesrel.verdict.robust import bound_text, own_bound
from bayesrel.verdict.target import Target
from bayesrel.verdict.verdict import headline

TRUST_LABEL = "Can it be trusted?"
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


def _mean_and_interval(summary: Mapping[str, Any], complement: Mapping[str, Any], interval: str, mcse: float) -> str:
    """Write a probability's mean and interval, given its summary and that of 1 minus it."""
    lower = chance(summary["lower"], complement["upper"], error=summary["lower_mcse"])
    upper = chance(summary["upper"], complement["lower"], error=summary["upper_mcse"])
    return f"{chance(summary['mean'], complement['mean'], error=mcse)} (mean); {interval} interval {lower} to {upper}"


def _estimate_lines(result: Mapping[str, Any], is_system: bool) -> Lines:
    """Write the means and intervals, and the probability of meeting any target."""
    r, failure = result["R"], result["failure_probability"]
    interval = interval_label(result["ci_prob"], result["ci_kind"])
    index = f"reliability index {result['reliability_index']['mean']:.2f}"
    lines = [
        ("System R" if is_system else "R", _mean_and_interval(r, failure, interval, r["mcse"])),
        ("Failure probability", f"{_mean_and_interval(failure, r, interval, r['mcse'])}; {index}"),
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
        return _estimate_lines(self.result, bool(self.state.model.system))

    def bounds(self) -> Lines:
        """Return the lines for the bound that a report signs: the robust bound, or else the model's own."""
        if self.verdict:
            return self.verdict.bounds()
        return [self.robust.to_sign(self.doubts)] if self.robust else own_bound(self.result)

    def trust(self) -> Lines:
        """Say whether the result can be trusted, from its convergence, doubts and warnings."""
        warnings, blocked_by = len(self.result["warnings"]), ", ".join(self.result["blocked_by"])
        if not self.result["diagnostics"]["ok"]:
            text = "NO: the sampler did not converge"
        elif blocked_by and self.verdict:
            text = f"NO: not while a doubt stands ({blocked_by})"
        elif blocked_by:
            text = f"with care: the sampler converged, but a check failed ({blocked_by})"
        elif self.result["accepted"]:
            text = f"only as far as your reasons hold ({', '.join(self.result['accepted'])} accepted)"
        elif warnings:
            text = f"with care: the sampler converged, but read the {'warnings' if warnings > 1 else 'warning'}"
        else:
            text = "yes: the sampler converged and no check raised a warning"
        return [(TRUST_LABEL, text)]

    def findings(self) -> Lines:
        """Return the verdict with its bound and doubts. With no target, return R with its interval and its bound."""
        if self.verdict:
            return self.verdict.findings()
        accepted = self.doubts._replace(standing=()).findings()
        bounds = [*own_bound(self.result), *([self.robust.line] if self.robust else ())]
        return [*self.means(), *bounds, *self.trust(), *accepted]

    def context(self) -> Lines:
        """Return the assumptions, and any margin and next steps."""
        if self.verdict:
            return self.verdict.context()
        lines = premises(self.state.model, self.state.own_reliability)
        return [*lines, self.robust.still_assumes] if self.robust else lines

    def estimates(self) -> Lines:
        """Return the estimates, and the bounds that `findings` does not give."""
        lines = list(own_bound(self.result))
        if bound := self.result["bound_without_family"]:
            lines.append(("With no family", f"{bound_text(*bound.values())}, from counting alone"))
        if self.verdict:
            lines += self.verdict.own_margin_lines()
        lines += self.means()
        lines += self.trust()
        findings = self.findings()
        return [line for line in lines if line not in findings]

    def lines(self) -> Lines:
        """Return all the sections in order, as a notebook shows them."""
        return [*self.findings(), *self.context(), *self.estimates(), *cause_lines(self.state.causes)]

    def text(self, with_warnings: bool, verbose: bool) -> str:
        """Write the findings and their context and, if `verbose`, the estimates, the model and its parameters."""
        opening = headline(self.findings(), self.warnings if with_warnings else (), self.context())
        causes = cause_lines(self.state.causes)
        if not verbose:
            return f"{opening}\n{labelled(causes)}".rstrip()
        model = labelled([*describe(self.state.model, priors=False), *causes])
        tables = map(repr, _printed_tables(self.state))
        sections = [opening, labelled(self.estimates()), model, *tables, _sampler_line(self.state)]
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
