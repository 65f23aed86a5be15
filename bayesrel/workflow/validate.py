"""`validate`: every method that applies, and the user's own formulas, compared with NUTS and the exact answer.

A formula that claims to be another method, such as Lindley's approximation, is compared with that method instead.
"""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesrel.errors import InputError, NotApplicableError, one_of, probability, seed, several, whole
from bayesrel.inference.methods.estimators import METHODS, estimate_by, request_for
from bayesrel.inference.methods.request import Request
from bayesrel.inference.methods.result import Estimate
from bayesrel.model import StressStrength
from bayesrel.model.stress_strength import run_formula, warn_of_plausible
from bayesrel.results.fit import Fit, state_of
from bayesrel.syntax import argument
from bayesrel.utilities.progress import progress, working
from bayesrel.utilities.tables import Table, Tabulated
from bayesrel.workflow.estimate import chains_of, model_and_fit, quantity_for, require_own_model
from bayesrel.workflow.fit import fit as run_fit
from bayesrel.workflow.fit import warn_of_sampling
from bayesrel.workflow.validation.answers import FormulaAnswer, read_answer
from bayesrel.workflow.validation.claims import WITHOUT_DRAWS, MethodAnswer, request_of_method, searches
from bayesrel.workflow.validation.data_sets import data_sets
from bayesrel.workflow.validation.judging import ClaimJudgement, Judgement, Trial, Trials
from bayesrel.workflow.validation.notes import headline, legend, remarks, unjudged_columns
from bayesrel.workflow.validation.references import (
    DISAGREES,
    ExactPosterior,
    NutsComparison,
)

_MOST_DATA_SETS = 100_000


@dataclass(frozen=True, repr=False)
class Validation(Tabulated):
    """Each method and formula compared with NUTS, and with the exact answer where there is one.

    Attributes
    ----------
    ok : bool
        True if NUTS converged and nothing disagrees, on these data or on any that were generated.
    table : pandas.DataFrame
        By method: value, interval, ``difference`` from NUTS, that in standard errors (``z``), ``verdict``, ``error``
        against the exact answer, and the largest error that could have gone ``unseen``. For a formula that is held
        ``against`` a method, the last three refer to that method.
    estimates : mapping of str to Estimate
    skipped : mapping of str to str
        The methods that do not apply, and why.
    fit : Fit
    diagnoses : mapping of str to sequence of str
        For each wrong formula, the methods and the common mistakes that reproduce its answer, such as 1 - R.
    trials : pandas.DataFrame or None
        With ``datasets``, a row for each formula on each data set.
    worst : mapping of str to StressStrength
        With ``datasets``, the model on which each formula did worst.
    of : str
        What was estimated.
    """

    ok: bool
    table: Table
    estimates: Mapping[str, Estimate]
    skipped: Mapping[str, str]
    fit: Fit
    diagnoses: Mapping[str, Sequence[str]] = field(default_factory=dict)
    trials: Table | None = None
    worst: Mapping[str, StressStrength] = field(default_factory=dict)
    of: str = "R"

    def to_dict(self) -> dict[str, Any]:
        """Return what ``bayesrel validate --json`` prints."""
        about = {"skipped": dict(self.skipped), "notes": self.table.attrs["notes"], "warnings": self.fit.warnings}
        about |= {"diagnoses": dict(self.diagnoses), "settings": dict(self.fit.settings)}
        return {"ok": self.ok, "of": self.of, "rows": self.table.records(), **about}


class _Formulas(NamedTuple):
    """The user's formulas by name, with the method that each is held `against`, and the unchecked `approximations`."""

    each: dict[str, Any]
    against: dict[str, str]
    approximations: list[str]

    @classmethod
    def read(cls, formulas: Any, against: Any, approximations: Any) -> _Formulas:
        if not isinstance(formulas or {}, Mapping) or set(formulas or {}) & set(METHODS):
            raise InputError("formulas must map names of your own, unlike any method's, to functions of the model.")
        formulas = dict(formulas or {})

        def name_in(option: str, name: Any) -> str:
            return name if name in formulas else one_of(f"formula in {option}:", name, map(str, formulas))

        if isinstance(against, str) and formulas:
            against = dict.fromkeys(formulas, against)
        if not isinstance(against, Mapping | None):
            raise InputError("against must map the names of your formulas to methods, as in {'mine': 'lindley'}.")
        claims = {}
        for name, method in (against or {}).items():
            if (method := one_of("method in against:", method, METHODS)) not in WITHOUT_DRAWS:
                raise InputError(
                    f"{method} draws random numbers, so no formula can equal it. For the posterior itself, leave out "
                    f"{argument('against')}. The methods that can be named are {', '.join(WITHOUT_DRAWS)}."
                )
            claims[name_in("against", name)] = method
        declared = [name_in("approximations", name) for name in several("approximations", approximations)]
        return cls(formulas, claims, [name for name in declared if name not in claims])

    def claim(self, name: str) -> str | None:
        """Return the method that a formula claims to be, or None if that is the exact posterior."""
        method = self.against.get(name)
        return method if method and METHODS[method].kind != "exact" else None

    @property
    def functions(self) -> dict[str, Any]:
        """Those that are functions, and so can be tried on other data."""
        return {name: formula for name, formula in self.each.items() if callable(formula)}


# Getting the answers


def _claimed_methods(model: StressStrength, formulas: _Formulas, asked: Request) -> dict[str, MethodAnswer]:
    """Run each method that a formula is held against, and refuse one that does not apply."""
    found = {}
    for name, method in formulas.against.items():
        try:
            if formulas.claim(name):
                found[method] = MethodAnswer.of(model, method, asked)
            else:
                estimate_by(model, request_of_method(method, asked))
        except NotApplicableError as reason:
            raise NotApplicableError(
                f"{name} cannot be held against {method}, which does not apply: {str(reason).rstrip('.')}."
            ) from None
    return found


def _run_methods(fit: Fit, names: Sequence[str], asked: Request) -> tuple[dict[str, Estimate], dict[str, str]]:
    """Run each method, the Bayesian ones under the loss that was asked for. Also say why any does not apply."""
    estimates, skipped = {}, {}
    for name in names:
        try:
            require_own_model(fit)
            with working(f"Estimating by {name}", asked.progressbar):
                estimates[name] = estimate_by(fit.model, request_of_method(name, asked))
        except NotApplicableError as reason:
            skipped[name] = str(reason).rstrip(".")
    return estimates, skipped


def _exact_for(fit: Fit, estimates: Mapping[str, Estimate], is_needed: bool, asked: Request) -> ExactPosterior | None:
    """Return the exact posterior, from a method that was already run or else, if `is_needed`, by computing it."""
    for method in ("hypergeometric", "exact"):
        if (found := estimates.get(method)) and not found.warnings:
            return ExactPosterior(found.posterior, found.error or 0.0, method)
    return ExactPosterior.of(fit.model, asked) if is_needed and not state_of(fit).extended else None


# Judging them


def _z_limit(false_alarm: float, tests: int) -> float:
    """Return the critical z-score for so many two-sided tests, by Bonferroni's rule."""
    return float(-special.ndtri(false_alarm / 2 / max(1, tests)))


def _run_trials(
    model: StressStrength, formulas: _Formulas, forms: Mapping[str, str], asked: Request, count: int, false_alarm: float
) -> dict[str, Trials]:
    """Try each function on generated data sets. Those whose methods search for a peak get larger ones.

    `forms` has the form of its method that a formula was found to equal.
    """
    limit = _z_limit(false_alarm, 2 * count * len(formulas.functions))  # draws have two scores
    claims = {name: formulas.claim(name) for name in formulas.functions}
    groups: dict[bool, dict[str | None, set[str]]] = {}
    for name, method in claims.items():
        groups.setdefault(searches(method), {}).setdefault(method, set()).add(forms.get(name, ""))

    found: dict[str, list[Trial]] = {name: [] for name in claims}
    with progress(count * len(groups), "Generated data sets", asked.progressbar) as bar:
        for methods in groups.values():
            generated = data_sets(model, asked, methods, np.random.default_rng([asked.seed, 2]))
            for data in itertools.islice(generated, count):
                for name in (name for name, method in claims.items() if method in methods):
                    request = replace(asked, method=name, kept=None)
                    found[name].append(Trial.of(formulas.each[name], request, data, claims[name], limit))
                bar.update()
    return {name: Trials(each, limit) for name, each in found.items()}


def _judge_against_posterior(
    comparisons: Mapping[str, NutsComparison],
    exact: ExactPosterior | None,
    false_alarm: float,
    formulas: _Formulas,
    trials: Mapping[str, Trials],
) -> dict[str, Judgement]:
    """Judge each answer, with one Bonferroni limit for all the tests.

    An answer made of draws counts twice if there is an exact posterior: it is tested against that, and against NUTS.
    """
    scores = {name: nuts.scores() for name, nuts in comparisons.items()}
    twice = sum(len(scores[name]) for name, each in comparisons.items() if exact and each.answer.draws is not None)
    limit = _z_limit(false_alarm, sum(map(len, scores.values())) + twice)
    return {
        name: Judgement(
            name, each, scores[name], exact, limit,
            is_declared_approximate=name in formulas.approximations,
            claims_to_be_exact=name in formulas.against,
            trials=trials.get(name),
        )
        for name, each in comparisons.items()
    }  # fmt: skip


def validate(
    model: StressStrength | Fit,
    formulas: Mapping[str, Any] | None = None,
    *,
    against: Mapping[str, str] | str | None = None,
    datasets: int | None = None,
    approximations: Sequence[str] = (),
    methods: Sequence[str] | None = None,
    of: str | Callable[..., Any] = "R",
    loss: str | Callable[..., Any] | None = None,
    asymmetry: float | None = None,
    balance: float | None = None,
    false_alarm: float = 0.001,
    random_seed: Any = None,
    progressbar: bool = True,
    **sampling: Any,
) -> Validation:
    """Check every method that applies, and formulas of your own, against NUTS and against any exact answer.

    A formula agrees only if it matches both. One that is within Monte Carlo error, but measurably off the exact answer,
    is an approximation. Frequentist estimates are shown for reference. A formula for another method, such as
    Lindley's approximation or the MLE, is held `against` that method instead.

    Parameters
    ----------
    model : StressStrength or Fit
        A fit's own draws are used.
    formulas : mapping of str to callable, optional
        Each takes the model and returns an estimate, ``(estimate, lower, upper)``, ``(lower, upper)``, an
        `Estimate`, posterior draws, or the density as a function. A plain interval is judged at ``ci_prob`` and as
        ``ci_kind``: by default 95%, equal-tailed. Numbers given in place of a function are judged to their last digit;
        give them as text to keep a final zero.
    against : mapping of str to str, or str, optional
        For a formula's name, the method that it claims to be: any that draws no random numbers, such as ``lindley``,
        ``tierney_kadane``, ``mle``, ``pivot`` or ``umvue``. One name alone is for all the formulas.
    datasets : int, optional
        Also try each function on this many generated data sets of the same kind, where any measurable error is a
        disagreement. A formula for the posterior then needs a closed form or ``exact``.
    approximations : sequence of str
        The formulas that are not meant to be exact. Their errors are reported. Unless they are held `against` a
        method, they are ``unchecked``, and do not change ``ok``.
    methods : sequence of str, optional
        By default, all of them.
    of, loss, asymmetry, balance
        As for `estimate`: what the formulas and the methods estimate. By default the posterior mean of R.
    false_alarm : float
        The chance that anything is flagged when everything is right.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool
    **sampling
        Passed to `fit`. ``draws`` is 10,000 by default.

    Returns
    -------
    Validation
    """
    random_seed, false_alarm = seed(random_seed), probability("false_alarm", false_alarm)
    own_formulas = _Formulas.read(formulas, against, approximations)
    names = [one_of("method", name, METHODS) for name in (METHODS if methods is None else several("methods", methods))]
    names = [name for name in dict.fromkeys([*names, *own_formulas.against.values()]) if name != "nuts"]
    count = whole("datasets", datasets or 0, least=0, most=_MOST_DATA_SETS)
    if count and not own_formulas.each:
        raise InputError("datasets tries formulas of your own on other data. Give at least one in formulas.")

    model, fit = model_and_fit(model)
    defaults = fit.settings if fit else {"ci_prob": 0.95, "ci_kind": "eti"}
    level, kind = (sampling.get(name, defaults[name]) for name in ("ci_prob", "ci_kind"))
    asked = request_for("nuts", level, None, loss, asymmetry, balance, seed=random_seed, progressbar=progressbar)
    asked = replace(asked, quantity=quantity_for(model, fit, of), kept={}).for_model(model)
    of_formulas = replace(asked, ci_kind=one_of("ci_kind", kind, ("eti", "hdi")))
    if sampling.get("ci_kind") == "hdi" and not own_formulas.each:
        warnings.warn(f"{argument('ci_kind')} was not used: it says how to read formulas' intervals.", stacklevel=2)

    # Get every answer.
    claimed = _claimed_methods(model, own_formulas, asked)
    if fit:
        warn_of_sampling(sampling)
    else:
        warn_of_plausible(model, "validate")
        sampling.setdefault("draws", 10_000)
        fit = run_fit(model, **sampling, random_seed=random_seed, progressbar=progressbar)
    chains = chains_of(fit, asked.quantity)
    reference = asked.summarise(chains, error=chains.mcse(asked.bayes_loss))
    others, skipped = _run_methods(fit, names, asked)
    for_posterior = [name for name in own_formulas.each if not own_formulas.claim(name)]
    exact = _exact_for(fit, others, bool(own_formulas.each), asked)
    if count and for_posterior and not exact:
        raise NotApplicableError(
            "datasets needs an exact answer for each data set, and neither a closed form nor exact applies to this "
            "model. Leave datasets out, or make some parameters known."
        )
    answers = {name: FormulaAnswer.of(found, asked) for name, found in {"nuts": reference, **others}.items()}
    for name, formula in own_formulas.each.items():
        given = run_formula(formula, model) if callable(formula) else formula
        near = chains if name in for_posterior else None
        answers[name] = read_answer(given, model, replace(of_formulas, method=name), near, typed=not callable(formula))

    # Judge them, on these data and on any that are generated.
    converged, trials = fit.diagnostics["ok"], {}
    judged: dict[str, Judgement | ClaimJudgement] = {}
    if converged:
        # The generated data can raise a false alarm only for an answer that is simulated.
        tried = own_formulas.functions if count else {}
        rate = false_alarm / (2 if any(answers[name].estimate.error for name in tried) else 1)
        held_to = {name: claimed[method] for name in own_formulas.each if (method := own_formulas.claim(name))}
        forms = {name: each.matching_form(answers[name]) or "" for name, each in held_to.items()}
        trials = _run_trials(model, own_formulas, forms, of_formulas, count, rate) if tried else {}
        exact_methods = [name for name in others if METHODS[name].kind == "exact"]
        comparisons = {name: NutsComparison(answers[name], fit, chains) for name in (*exact_methods, *for_posterior)}
        judged |= _judge_against_posterior(comparisons, exact, rate, own_formulas, trials)
        for name, each in held_to.items():
            judged[name] = ClaimJudgement(name, answers[name], model, each, reference.value, trials.get(name))

    # Tabulate.
    estimates, rows = {name: answer.estimate for name, answer in answers.items()}, []
    for name, found in estimates.items():
        row = {"method": name, "value": found.value, "lower": found.lower, "upper": found.upper}
        if name in judged:
            row |= judged[name].columns()
        else:
            row |= unjudged_columns(name, answers[name], reference, exact, converged)
        rows.append(row | ({"against": own_formulas.against.get(name, "")} if own_formulas.against else {}))
    notes = [
        headline(judged, false_alarm) if converged else "No verdict: NUTS did not converge.",
        *remarks(judged, untried=[name for name in own_formulas.each if count and name not in own_formulas.functions]),
        legend(reference, asked.bayes_loss, has_hdi=kind == "hdi" and bool(for_posterior)),
        *(f"{name}: {note}" for name, found in estimates.items() for note in found.warnings),
        *(f"{name} does not apply: {reason}." for name, reason in skipped.items()),
    ]
    trial_rows = [{"formula": name, **trial.row()} for name, each in trials.items() for trial in each.each]
    return Validation(
        ok=converged and all(each.verdict != DISAGREES for each in judged.values()),
        table=Table.of(rows, "method", notes),
        estimates=estimates,
        skipped=skipped,
        fit=fit,
        diagnoses={name: each.diagnosis for name, each in judged.items() if each.diagnosis},
        trials=Table.of(trial_rows) if trial_rows else None,
        worst={name: each.worst.data.model for name, each in trials.items()},
        of=asked.quantity.name,
    )
