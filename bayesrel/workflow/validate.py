"""Setting every method that applies beside NUTS."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayesrel.errors import InputError, NotApplicableError, one_of, probability, seed, several
from bayesrel.methods.nuts.convergence import arviz_arrays
from bayesrel.methods.registry import METHODS, request_for
from bayesrel.methods.request import Estimate
from bayesrel.model import StressStrength
from bayesrel.reliability.laws import Draws
from bayesrel.results.fit import Fit
from bayesrel.text import interval_label, percent
from bayesrel.utilities.tables import Table, Tabulated
from bayesrel.workflow.fit import fit as run_fit

_UNJUDGED = {"approximate": "approximation", "frequentist": "for reference"}


@dataclass(frozen=True, repr=False)
class Validation(Tabulated):
    """Each method beside NUTS.

    Attributes
    ----------
    ok : bool
        True if NUTS converged and nothing disagrees with it.
    table : pandas.DataFrame
        By method: value, interval, difference from NUTS, that in standard errors (``z``), and verdict.
    estimates : mapping of str to Estimate
    skipped : mapping of str to str
        The methods that do not apply, and why.
    fit : Fit
    """

    ok: bool
    table: Table
    estimates: Mapping[str, Estimate]
    skipped: Mapping[str, str]
    fit: Fit

    def to_dict(self) -> dict[str, Any]:
        """Return what ``bayesrel validate --json`` prints."""
        about = {"skipped": dict(self.skipped), "notes": self.table.attrs["notes"], "warnings": self.fit.warnings}
        return {"ok": self.ok, "rows": self.table.records(), **about, "settings": dict(self.fit.settings)}


def _own(name: str, formula: Any, model: StressStrength) -> Estimate:
    result = formula(model) if callable(formula) else formula
    if isinstance(result, Estimate):
        return result
    try:
        return Estimate(name, float(result))
    except (TypeError, ValueError):
        raise InputError(
            f"The formula {name!r} gave {result!r}. It must take the model and return the posterior mean of R."
        ) from None


def _scores(found: Estimate, fit: Fit) -> list[float]:
    """Return how far an estimate and its interval's ends lie from NUTS, in standard errors.

    A quantile is judged by the share of draws below it, whose error is binomial.
    """
    failure = fit.draws["failure_probability"]
    small = failure.mean() < 0.5
    draws, error = failure if small else fit.draws["R"], found.error or 0.0

    def on_scale(reliability: float, chance: float | None) -> float:
        return (1 - reliability if chance is None else chance) if small else reliability

    def quantile_score(value: float, share: float) -> float:
        share = 1 - share if small else share
        size = arviz_arrays().ess(draws, method="quantile", prob=share)
        variance = share * (1 - share) * (1 / size + 1 / found.details.get("draws", np.inf))
        slack = 0.0 if "draws" in found.details else error
        low, high = np.mean(draws < value - slack), np.mean(draws <= value + slack)
        return float((np.clip(share, low, high) - share) / np.sqrt(variance)) if low != high or low != share else 0.0

    value = on_scale(found.value, found.failure_probability)
    if found.loss == "absolute":
        scores = [quantile_score(value, 0.5)]
    elif found.loss == "linex":
        raise InputError(
            "validate compares posterior means and medians. Check a LINEX formula with estimate(model, 'exact', "
            "asymmetry=c)."
        )
    else:
        scores = [(value - draws.mean()) / max(np.hypot(fit.mcse(), error), 1e-300) * (-1 if small else 1)]
    if found.ci_prob and found.ci_kind == "eti" and found.lower is not None and found.upper is not None:
        scores.append(quantile_score(on_scale(found.lower, found.failure_upper), (1 - found.ci_prob) / 2))
        scores.append(quantile_score(on_scale(found.upper, found.failure_lower), (1 + found.ci_prob) / 2))
    return scores


def _verdict(found: Estimate, scores: Sequence[float], limit: float, fit: Fit) -> str:
    smaller = fit.chances.smaller()
    if smaller.max() < 1e-290 and abs(found.value - fit.law.mean()) < 1e-12:
        return "no verdict"  # both underflow
    if all(abs(score) <= limit for score in scores):
        return "agrees"
    # The mean of a tiny probability can rest on draws too rare to have been seen, and its standard error with it.
    rests_on_few = np.sort(smaller, axis=None)[-max(1, smaller.size // 1000) :].sum() > 0.05 * smaller.sum()
    within_reach = abs(found.value - fit.law.mean()) < 10 / fit.diagnostics["ess_bulk"]
    # A method that integrates can also find a tail of which no draw gives any sign.
    rests_on_few |= found.method in METHODS and abs(found.value - 0.5) < abs(fit.law.mean() - 0.5)
    if rests_on_few and within_reach and all(abs(score) <= limit for score in scores[1:]):
        return "agrees" if scores[1:] else "no verdict"
    return "disagrees"


def validate(
    model: StressStrength | Fit,
    formulas: Mapping[str, Any] | None = None,
    *,
    methods: Sequence[str] | None = None,
    false_alarm: float = 0.001,
    random_seed: Any = None,
    progressbar: bool = True,
    **sampling: Any,
) -> Validation:
    """Check every method that applies, and formulas of your own, against NUTS.

    Exact methods and formulas must agree within Monte Carlo error. Approximations report their
    difference, and frequentist estimates are shown for reference.

    Parameters
    ----------
    model : StressStrength or Fit
        A fit's own draws are used.
    formulas : mapping of str to callable, optional
        Each takes the model and returns the posterior mean of R, or an `Estimate`.
    methods : sequence of str, optional
        By default, all of them.
    false_alarm : float
        The chance that anything is flagged when everything is right.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool
    **sampling
        Passed to `fit`. ``draws`` is 10,000 by default, enough to flag an error of 0.01.

    Returns
    -------
    Validation
    """
    random_seed, false_alarm = seed(random_seed), probability("false_alarm", false_alarm)
    names = [one_of("method", name, METHODS) for name in (METHODS if methods is None else several("methods", methods))]
    if not isinstance(formulas or {}, Mapping) or set(formulas or {}) & set(METHODS):
        raise InputError("formulas must map names of your own, unlike any method's, to functions of the model.")
    sampling.setdefault("draws", 10_000)
    fit = (
        model
        if isinstance(model, Fit)
        else run_fit(model, **sampling, random_seed=random_seed, progressbar=progressbar)
    )
    fit.require_same_formulas()
    level, skipped = fit.settings["ci_prob"], {}
    estimates = {"nuts": request_for("nuts", level).summarise(Draws(fit.chances), error=fit.mcse())}
    for name in (name for name in names if name != "nuts"):
        try:
            if fit.extended:
                raise NotApplicableError("the draws are of an extended model")
            estimates[name] = METHODS[name].run(
                fit.model, request_for(name, level, seed=random_seed, progressbar=progressbar)
            )
        except NotApplicableError as reason:
            skipped[name] = str(reason).rstrip(".")
    estimates |= {name: _own(name, formula, fit.model) for name, formula in (formulas or {}).items()}

    converged = fit.diagnostics["ok"]
    judged = [name for name in estimates if name != "nuts" and (name not in METHODS or METHODS[name].kind == "exact")]
    scores = {name: _scores(estimates[name], fit) for name in judged} if converged else {}
    limit = -special.ndtri(false_alarm / 2 / max(1, sum(map(len, scores.values()))))  # Bonferroni
    rows = []
    for name, found in estimates.items():
        if name in scores:
            verdict = _verdict(found, scores[name], limit, fit)
        else:
            verdict = (
                "no verdict" if not converged else "reference" if name == "nuts" else _UNJUDGED[METHODS[name].kind]
            )
        row = {"method": name, "value": found.value, "lower": found.lower, "upper": found.upper}
        z = max(scores.get(name, [np.nan]), key=abs)
        rows.append(row | {"difference": found.value - estimates["nuts"].value, "z": z, "verdict": verdict})
    wrong = [row["method"] for row in rows if row["verdict"] == "disagrees"]
    if not converged:
        headline = "No verdict: NUTS did not converge."
    elif not scores:
        headline = "Nothing was checked: no exact method applies to this model."
    else:
        headline = f"Disagreement with NUTS: {', '.join(map(str, wrong))}." if wrong else "Nothing disagrees with NUTS."
        headline += (
            f" The limit is {limit:.1f} standard errors, a false-alarm rate of {percent(false_alarm)} for the "
            "whole table."
        )
    notes = [
        headline,
        f"Intervals are {interval_label(level, 'eti')}. The NUTS mean has a Monte Carlo error of {fit.mcse():.2g}.",
        *(f"{name}: {note}" for name, found in estimates.items() for note in found.warnings),
        *(f"{name} does not apply: {reason}." for name, reason in skipped.items()),
    ]
    return Validation(converged and not wrong, Table.of(rows, "method", notes), estimates, skipped, fit)
