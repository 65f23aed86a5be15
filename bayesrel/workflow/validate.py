"""`validate`: every method that applies, and the user's own formulas, compared with NUTS and the exact answer."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import special

from bayesrel.errors import InputError, NotApplicableError, one_of, probability, seed, several, whole
from bayesrel.inference.methods.estimators import METHODS, request_for
from bayesrel.inference.methods.request import Estimate, Request
from bayesrel.model import StressStrength
from bayesrel.model.stress_strength import snapshot, warn_of_plausible
from bayesrel.reliability.distributions import Draws
from bayesrel.results.fit import Fit, state_of
from bayesrel.syntax import argument
from bayesrel.text import interval_label, percent
from bayesrel.utilities.progress import progress, working
from bayesrel.utilities.tables import Table, Tabulated
from bayesrel.workflow.fit import fit as run_fit
from bayesrel.workflow.fit import warn_of_sampling
from bayesrel.workflow.validation.answers import FormulaAnswer, read_answer
from bayesrel.workflow.validation.data_sets import data_sets
from bayesrel.workflow.validation.judging import Judgement, Trial, Trials
from bayesrel.workflow.validation.references import APPROXIMATION, DISAGREES, NO_VERDICT, ExactPosterior, NutsComparison

_VERDICT_BY_KIND = {"approximate": APPROXIMATION, "frequentist": "for reference"}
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
        against the exact answer, and the largest error that could have gone ``unseen``.
    estimates : mapping of str to Estimate
    skipped : mapping of str to str
        The methods that do not apply, and why.
    fit : Fit
    diagnoses : mapping of str to sequence of str
        For each wrong formula, the common mistakes that reproduce its answer, such as computing 1 - R.
    trials : pandas.DataFrame or None
        With ``datasets``, a row for each formula on each data set.
    worst : mapping of str to StressStrength
        With ``datasets``, the model on which each formula did worst.
    """

    ok: bool
    table: Table
    estimates: Mapping[str, Estimate]
    skipped: Mapping[str, str]
    fit: Fit
    diagnoses: Mapping[str, Sequence[str]] = field(default_factory=dict)
    trials: Table | None = None
    worst: Mapping[str, StressStrength] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """Return what ``bayesrel validate --json`` prints."""
        about = {"skipped": dict(self.skipped), "notes": self.table.attrs["notes"], "warnings": self.fit.warnings}
        about |= {"diagnoses": dict(self.diagnoses), "settings": dict(self.fit.settings)}
        return {"ok": self.ok, "rows": self.table.records(), **about}


def _run_methods(fit: Fit, names: Sequence[str], asked: Request) -> tuple[dict[str, Estimate], dict[str, str]]:
    """Run each method, the Bayesian ones under the loss that was asked for. Also say why any does not apply."""
    estimates, skipped = {}, {}
    for name in names:
        losses = METHODS[name].losses
        loss, asymmetry = (asked.loss, asked.asymmetry or None) if losses else (None, None)
        try:
            if state_of(fit).extended:
                raise NotApplicableError("the draws are of an extended model")
            if loss and loss not in losses:
                raise NotApplicableError(f"it gives no estimate under {loss} loss")
            options = {"seed": asked.seed, "progressbar": asked.progressbar, "may_use_nuts": False}
            request = request_for(name, asked.ci_prob, None, loss, asymmetry, **options)
            with working(f"Estimating by {name}", asked.progressbar):
                estimates[name] = METHODS[name].run(fit.model, request)
        except NotApplicableError as reason:
            skipped[name] = str(reason).rstrip(".")
    return estimates, skipped


def _z_limit(false_alarm: float, tests: int) -> float:
    """Return the critical z-score for so many two-sided tests, by Bonferroni's rule."""
    return float(-special.ndtri(false_alarm / 2 / max(1, tests)))


def _exact_for(fit: Fit, estimates: Mapping[str, Estimate], is_needed: bool, level: float) -> ExactPosterior | None:
    """Return the exact posterior, from a method that was already run or else, if `is_needed`, by computing it."""
    for method in ("hypergeometric", "exact"):
        if (found := estimates.get(method)) and not found.warnings:
            return ExactPosterior(found.posterior, found.error or 0.0, method)
    return ExactPosterior.of(fit.model, level) if is_needed and not state_of(fit).extended else None


def _run_trials(
    model: StressStrength, formulas: Mapping[str, Any], asked: Request, count: int, false_alarm: float
) -> dict[str, Trials]:
    """Try each formula on the same generated data sets."""
    limit = _z_limit(false_alarm, 2 * count * len(formulas))  # draws have two scores
    found: dict[str, list[Trial]] = {name: [] for name in formulas}
    with progress(count, "Generated data sets", asked.progressbar) as bar:
        for data in itertools.islice(data_sets(model, asked.ci_prob, np.random.default_rng([asked.seed, 2])), count):
            for name, formula in formulas.items():
                found[name].append(Trial.of(formula, replace(asked, method=name), data, limit))
            bar.update()
    return {name: Trials(each, limit) for name, each in found.items()}


def _judge_answers(
    fit: Fit,
    answers: Mapping[str, FormulaAnswer],
    exact: ExactPosterior | None,
    false_alarm: float,
    approximations: Sequence[str],
    trials: Mapping[str, Trials],
) -> dict[str, Judgement]:
    """Judge each answer, with one Bonferroni limit for all the tests.

    An answer made of draws counts twice if there is an exact posterior: it is tested against that, and against NUTS.
    """
    comparisons = {name: NutsComparison(answer, fit) for name, answer in answers.items()}
    scores = {name: nuts.scores() for name, nuts in comparisons.items()}
    twice = sum(len(scores[name]) for name in scores if exact and answers[name].draws is not None)
    limit = _z_limit(false_alarm, sum(map(len, scores.values())) + twice)
    return {
        name: Judgement(name, each, scores[name], exact, limit, name in approximations, trials.get(name))
        for name, each in comparisons.items()
    }


def _read_formulas(formulas: Any, approximations: Any, datasets: Any) -> tuple[dict[str, Any], list[str], int]:
    """Check the arguments. Return the formulas, the names of the approximations, and the number of data sets."""
    if not isinstance(formulas or {}, Mapping) or set(formulas or {}) & set(METHODS):
        raise InputError("formulas must map names of your own, unlike any method's, to functions of the model.")
    formulas = dict(formulas or {})
    declared = [
        name if name in formulas else one_of("formula in approximations:", name, map(str, formulas))
        for name in several("approximations", approximations)
    ]
    count = whole("datasets", datasets or 0, least=0, most=_MOST_DATA_SETS)
    if count and not formulas:
        raise InputError("datasets tries formulas of your own on other data. Give at least one in formulas.")
    return formulas, declared, count


def _unjudged_columns(
    name: str, found: Estimate, reference: Estimate, exact: ExactPosterior | None, converged: bool
) -> dict[str, Any]:
    """Return the cells of a row that gets no verdict of its own."""
    if not converged:
        verdict = NO_VERDICT
    elif name == "nuts":
        verdict = "reference"
    else:
        verdict = _VERDICT_BY_KIND[METHODS[name].kind]
    error = exact.gap(FormulaAnswer(found), 0).error if exact and verdict == APPROXIMATION else np.nan
    return {
        "difference": found.value - reference.value,
        "z": np.nan,
        "verdict": verdict,
        "error": error,
        "unseen": np.nan,
    }


def _headline(judged: Mapping[str, Judgement], exact: ExactPosterior | None, false_alarm: float) -> str:
    """Write the table's first note: what disagrees, and how large an error could have gone undetected."""
    if not judged:
        return "Nothing was checked: no exact method applies to this model."
    wrong = [str(name) for name, each in judged.items() if each.verdict == DISAGREES]
    undecided = [str(name) for name, each in judged.items() if each.verdict == NO_VERDICT]
    references = f"NUTS or {exact.name}" if exact and any(each.gap for each in judged.values()) else "NUTS"
    if wrong:
        sentences = [f"Disagreement with {references}: {', '.join(wrong)}."]
    else:
        sentences = [f"Nothing disagrees with {references}."]
    if undecided:
        sentences.append(f"The draws cannot judge {', '.join(undecided)}.")
    own = [each for name, each in judged.items() if name not in METHODS] or judged.values()
    unseen, limit = max(each.unseen for each in own), next(iter(judged.values())).limit
    sentences.append(f"On these data an error of up to {unseen:.1g} could have gone unseen.")
    sentences.append(
        f"The limit is {limit:.1f} standard errors, a false-alarm rate of {percent(false_alarm)} for the whole table."
    )
    return " ".join(sentences)


def _remarks(judged: Mapping[str, Judgement], untried: Sequence[str]) -> Iterator[str]:
    """Yield a note for each answer that has remarks. The `untried` formulas were given as numbers, so had no trials."""
    for name, each in judged.items():
        sentences = each.remarks()
        if name in untried:
            sentences.append("It is no function, so it ignores its data, and was not tried on generated ones.")
        if sentences:
            yield f"{name}: {' '.join(sentences)}"


def _legend(reference: Estimate, has_hdi: bool) -> str:
    """Write the table's legend. `has_hdi` says that the formulas' intervals are highest-density ones."""
    what = "mean" if reference.loss == "squared" else f"estimate under {reference.loss} loss"
    own_kind = ", and a formula's own is judged as the shortest" if has_hdi else ""
    return (
        f"Intervals are {interval_label(reference.ci_prob or 0.95, 'eti')}{own_kind}. "
        f"The NUTS {what} has a Monte Carlo error of {reference.error:.2g}."
    )


def validate(
    model: StressStrength | Fit,
    formulas: Mapping[str, Any] | None = None,
    *,
    datasets: int | None = None,
    approximations: Sequence[str] = (),
    methods: Sequence[str] | None = None,
    loss: str | None = None,
    asymmetry: float | None = None,
    false_alarm: float = 0.001,
    random_seed: Any = None,
    progressbar: bool = True,
    **sampling: Any,
) -> Validation:
    """Check every method that applies, and formulas of your own, against NUTS and against any exact answer.

    A formula agrees only if it matches both. One that is within Monte Carlo error, but measurably off the exact answer,
    is an approximation. Frequentist estimates are shown for reference.

    Parameters
    ----------
    model : StressStrength or Fit
        A fit's own draws are used.
    formulas : mapping of str to callable, optional
        Each takes the model and returns an estimate of R, ``(estimate, lower, upper)``, ``(lower, upper)``, an
        `Estimate`, draws of R, or its density as a function. A plain interval is judged at ``ci_prob`` and as
        ``ci_kind``: by default 95%, equal-tailed. Numbers given in place of a function are judged to their last digit;
        give them as text to keep a final zero.
    datasets : int, optional
        Also try each function on this many generated data sets of the same kind, where any measurable error is a
        disagreement. That needs a closed form or ``exact``.
    approximations : sequence of str
        The formulas that are not meant to be exact. Their errors are reported, and do not change ``ok``.
    methods : sequence of str, optional
        By default, all of them.
    loss, asymmetry
        As for `estimate`: what the formulas and the Bayesian methods estimate. By default the posterior mean.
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
    names = [one_of("method", name, METHODS) for name in (METHODS if methods is None else several("methods", methods))]
    formulas, declared, count = _read_formulas(formulas, approximations, datasets)
    asked = request_for("nuts", loss=loss, asymmetry=asymmetry, seed=random_seed, progressbar=progressbar)
    if isinstance(model, Fit):
        warn_of_sampling(sampling)
        fit = model
    else:
        model = snapshot(model)
        warn_of_plausible(model, "validate")
        sampling.setdefault("draws", 10_000)
        fit = run_fit(model, **sampling, random_seed=random_seed, progressbar=progressbar)
    level, kind = (sampling.get(name, fit.settings[name]) for name in ("ci_prob", "ci_kind"))
    asked = replace(asked, ci_prob=probability("ci_prob", level))
    own = replace(asked, ci_kind=one_of("ci_kind", kind, ("eti", "hdi")))
    if sampling.get("ci_kind") == "hdi" and not formulas:
        warnings.warn(
            f"{argument('ci_kind')} was not used: it says how to read the intervals of formulas.", stacklevel=2
        )

    # Get every answer.
    reference = asked.summarise(Draws(state_of(fit).posterior.chances))
    reference = replace(reference, error=NutsComparison(FormulaAnswer(reference), fit).mcse())
    others, skipped = _run_methods(fit, [name for name in names if name != "nuts"], asked)
    exact = _exact_for(fit, others, bool(formulas), level)
    if count and not exact:
        raise NotApplicableError(
            "datasets needs an exact answer for each data set, and neither a closed form nor exact applies to this "
            "model. Leave datasets out, or make some parameters known."
        )
    answers = {name: FormulaAnswer.of(found) for name, found in others.items() if METHODS[name].kind == "exact"}
    for name, formula in formulas.items():
        given = formula(fit.model) if callable(formula) else formula
        answers[name] = read_answer(replace(own, method=name), given, reference.posterior, typed=not callable(formula))
    estimates = {"nuts": reference, **others, **{name: answers[name].estimate for name in formulas}}

    # Judge them, on these data and on any that are generated.
    converged = fit.diagnostics["ok"]
    functions = {name: formula for name, formula in formulas.items() if callable(formula) and count}
    # The generated data can raise a false alarm only for an answer that is simulated.
    rate = false_alarm / (2 if any(answers[name].estimate.error for name in functions) else 1)
    trials = _run_trials(fit.model, functions, own, count, rate) if functions and converged else {}
    judged = _judge_answers(fit, answers, exact, rate, declared, trials) if converged else {}

    # Tabulate.
    rows = []
    for name, found in estimates.items():
        cells = (
            judged[name].columns() if name in judged else _unjudged_columns(name, found, reference, exact, converged)
        )
        rows.append({"method": name, "value": found.value, "lower": found.lower, "upper": found.upper} | cells)
    notes = [
        _headline(judged, exact, false_alarm) if converged else "No verdict: NUTS did not converge.",
        *_remarks(judged, untried=[name for name in formulas if count and name not in functions]),
        _legend(reference, has_hdi=kind == "hdi" and bool(formulas)),
        *(f"{name}: {note}" for name, found in estimates.items() for note in found.warnings),
        *(f"{name} does not apply: {reason}." for name, reason in skipped.items()),
    ]
    tried = [{"formula": name, **trial.row()} for name, each in trials.items() for trial in each.each]
    return Validation(
        ok=converged and all(each.verdict != DISAGREES for each in judged.values()),
        table=Table.of(rows, "method", notes),
        estimates=estimates,
        skipped=skipped,
        fit=fit,
        diagnoses={name: each.diagnosis for name, each in judged.items() if each.diagnosis},
        trials=Table.of(tried) if tried else None,
        worst={name: each.worst.data.model for name, each in trials.items()},
    )
