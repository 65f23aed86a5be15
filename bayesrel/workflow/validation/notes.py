"""The notes under a validation's table, and the cells of its rows that get no verdict."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bayesrel.inference.losses import Loss
from bayesrel.inference.methods.estimators import METHODS
from bayesrel.inference.methods.result import Estimate
from bayesrel.syntax import argument
from bayesrel.text import in_a_list, interval_label, percent
from bayesrel.workflow.validation.answers import FormulaAnswer
from bayesrel.workflow.validation.judging import ClaimJudgement, Judgement
from bayesrel.workflow.validation.references import (
    AGREES,
    APPROXIMATION,
    DISAGREES,
    NO_VERDICT,
    UNCHECKED,
    ExactPosterior,
)

_VERDICT_BY_KIND = {"approximate": APPROXIMATION, "frequentist": "for reference"}

type _Judged = Mapping[str, Judgement | ClaimJudgement]


def unjudged_columns(
    name: str, answer: FormulaAnswer, reference: Estimate, exact: ExactPosterior | None, converged: bool
) -> dict[str, Any]:
    """Return the cells of a row that gets no verdict of its own."""
    if not converged:
        verdict = NO_VERDICT
    elif name == "nuts":
        verdict = "reference"
    else:
        verdict = _VERDICT_BY_KIND[METHODS[name].kind]
    return {
        "difference": answer.estimate.value - reference.value,
        "z": np.nan,
        "verdict": verdict,
        "error": exact.gap(answer, 0).error if exact and verdict == APPROXIMATION else np.nan,
        "unseen": np.nan,
    }


def _held_to(each: Judgement | ClaimJudgement) -> list[str]:
    """Name what an answer was compared with."""
    if isinstance(each, ClaimJudgement):
        return [each.reference.name]
    return ["NUTS", each.exact.name] if each.exact and each.gap else ["NUTS"]


def _findings(judged: _Judged) -> Iterator[str]:
    """Yield a sentence for each verdict that was given. "Nothing disagrees" needs every answer to have been checked."""

    def with_verdict(verdict: str) -> tuple[str, str]:
        chosen = {name: each for name, each in judged.items() if each.verdict == verdict}
        references = dict.fromkeys(words for each in chosen.values() for words in _held_to(each))
        return ", ".join(map(str, chosen)), in_a_list(references, "or") if references else "NUTS"

    verdicts = {each.verdict for each in judged.values()}
    if DISAGREES in verdicts:
        names, references = with_verdict(DISAGREES)
        yield f"Disagreement with {references}: {names}."
    if APPROXIMATION in verdicts:
        yield f"Measurably off the exact answer, though within the error of NUTS: {with_verdict(APPROXIMATION)[0]}."
    if UNCHECKED in verdicts:
        yield (
            f"Unchecked: {with_verdict(UNCHECKED)[0]}. To check an approximation, name the method that it claims to be "
            f"in {argument('against')}."
        )
    if verdicts <= {AGREES, NO_VERDICT}:
        yield f"Nothing disagrees with {with_verdict(AGREES)[1]}."
    if NO_VERDICT in verdicts:
        yield f"The draws cannot judge {with_verdict(NO_VERDICT)[0]}."


def headline(judged: _Judged, false_alarm: float) -> str:
    """Write the table's first note: what disagrees, and how large an error could have gone undetected."""
    if not judged:
        return "Nothing was checked: no exact method applies to this model."
    sentences = list(_findings(judged))
    own = [each for name, each in judged.items() if name not in METHODS] or judged.values()
    if unseen := [each.unseen for each in own if each.verdict != UNCHECKED]:
        sentences.append(f"On these data an error of up to {max(unseen):.1g} could have gone unseen.")
    if limits := [each.limit for each in judged.values() if isinstance(each, Judgement) and each.verdict != UNCHECKED]:
        rate = f"a false-alarm rate of {percent(false_alarm)} for the whole table"
        sentences.append(f"The limit is {limits[0]:.1f} standard errors, {rate}.")
    return " ".join(sentences)


def remarks(judged: _Judged, untried: Sequence[str]) -> Iterator[str]:
    """Yield a note for each answer that has remarks. The `untried` formulas were given as numbers, so had no trials."""
    for name, each in judged.items():
        sentences = each.remarks()
        if name in untried:
            sentences.append("It is no function, so it ignores its data, and was not tried on generated ones.")
        if sentences:
            yield f"{name}: {' '.join(sentences)}"


def legend(reference: Estimate, loss: Loss, has_hdi: bool) -> str:
    """Write the table's legend. `has_hdi` says that the formulas' intervals are highest-density ones."""
    what = "mean" if loss.is_squared else f"estimate under {loss.name} loss"
    if loss.balance:
        what = f"estimate under balanced {loss.name} loss"
    own_kind = ", and a formula's own is judged as the shortest" if has_hdi else ""
    subject = "" if reference.of == "R" else f"The estimates are of {reference.of}. "
    return (
        f"{subject}Intervals are {interval_label(reference.ci_prob or 0.95, 'eti')}{own_kind}. "
        f"The NUTS {what} has a Monte Carlo error of {reference.error:.2g}."
    )
