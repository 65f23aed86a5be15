"""Setting every method that applies beside NUTS."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from bayesrel.errors import InputError, NotApplicableError, one_of, probability, seed, several
from bayesrel.methods.registry import METHODS, request_for
from bayesrel.methods.request import Estimate, Request
from bayesrel.model import StressStrength
from bayesrel.reliability.laws import Draws
from bayesrel.results.agreement import Agreement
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


def _estimates(fit: Fit, names: Sequence[str], asked: Request) -> tuple[dict[str, Estimate], dict[str, str]]:
    """Run each method, the Bayesian ones under the loss that was asked for. Also say why any does not apply."""
    estimates, skipped = {}, {}
    for name in names:
        loss = (asked.loss, asked.asymmetry or None) if METHODS[name].losses else (None, None)
        try:
            if fit.extended:
                raise NotApplicableError("the draws are of an extended model")
            if loss[0] and loss[0] not in METHODS[name].losses:
                raise NotApplicableError(f"it gives no estimate under {loss[0]} loss")
            request = request_for(name, asked.ci_prob, None, *loss, seed=asked.seed, progressbar=asked.progressbar)
            estimates[name] = METHODS[name].run(fit.model, request)
        except NotApplicableError as reason:
            skipped[name] = str(reason).rstrip(".")
    return estimates, skipped


def validate(
    model: StressStrength | Fit,
    formulas: Mapping[str, Any] | None = None,
    *,
    methods: Sequence[str] | None = None,
    loss: str | None = None,
    asymmetry: float | None = None,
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
        Each takes the model and returns an estimate of R, ``(estimate, lower, upper)``, ``(lower, upper)`` or an
        `Estimate`. A plain interval is judged at ``ci_prob`` and as ``ci_kind``: by default 95%, equal-tailed.
    methods : sequence of str, optional
        By default, all of them.
    loss, asymmetry
        As for `estimate`: what the formulas and the Bayesian methods estimate. By default the posterior mean.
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
    asked = request_for("nuts", loss=loss, asymmetry=asymmetry, seed=random_seed, progressbar=progressbar)
    sampling.setdefault("draws", 10_000)
    fit = (
        model
        if isinstance(model, Fit)
        else run_fit(model, **sampling, random_seed=random_seed, progressbar=progressbar)
    )
    fit.require_same_formulas()
    level, kind = (sampling.get(name, fit.settings[name]) for name in ("ci_prob", "ci_kind"))
    asked = replace(asked, ci_prob=probability("ci_prob", level))
    reference = asked.summarise(Draws(fit.chances))
    error = Agreement(reference, fit).mcse()
    others, skipped = _estimates(fit, [name for name in names if name != "nuts"], asked)
    estimates = {"nuts": replace(reference, error=error), **others}
    for name, formula in (formulas or {}).items():
        own = replace(asked, method=name, ci_kind=one_of("ci_kind", kind, ("eti", "hdi")))
        estimates[name] = own.read(formula(fit.model) if callable(formula) else formula)

    converged = fit.diagnostics["ok"]
    judged = [name for name in estimates if name != "nuts" and (name not in METHODS or METHODS[name].kind == "exact")]
    agreements = {name: Agreement(estimates[name], fit) for name in judged if converged}
    scores = {name: agreement.scores() for name, agreement in agreements.items()}
    limit = -special.ndtri(false_alarm / 2 / max(1, sum(map(len, scores.values()))))  # Bonferroni
    rows = []
    for name, found in estimates.items():
        if name in scores:
            verdict = agreements[name].verdict(scores[name], limit)
        elif converged:
            verdict = "reference" if name == "nuts" else _UNJUDGED[METHODS[name].kind]
        else:
            verdict = "no verdict"
        beside = agreements[name].reference.reliability if name in agreements else reference.value
        row = {"method": name, "value": found.value, "lower": found.lower, "upper": found.upper}
        z = max(scores.get(name, [np.nan]), key=abs)
        rows.append(row | {"difference": found.value - beside, "z": z, "verdict": verdict})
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
    what = "mean" if asked.loss == "squared" else f"estimate under {asked.loss} loss"
    own_kind = ", and a formula's own is judged as the shortest" if kind == "hdi" and formulas else ""
    notes = [
        headline,
        f"Intervals are {interval_label(level, 'eti')}{own_kind}. "
        f"The NUTS {what} has a Monte Carlo error of {error:.2g}.",
        *(f"{name}: {note}" for name, found in estimates.items() for note in found.warnings),
        *(f"{name} does not apply: {reason}." for name, reason in skipped.items()),
    ]
    return Validation(converged and not wrong, Table.of(rows, "method", notes), estimates, skipped, fit)
