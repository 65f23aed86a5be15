"""`compare_families`: ranking families by leave-one-out prediction."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesrel.errors import InputError, seed, several
from bayesrel.families import BUILT_IN
from bayesrel.families.base import Family
from bayesrel.inference.nuts.chains import arviz_arrays
from bayesrel.model import StressStrength
from bayesrel.model.alternatives import with_families
from bayesrel.model.arguments import families_by_slot
from bayesrel.model.stress_strength import snapshot, warn_of_plausible
from bayesrel.results.comparison import Comparison, reliability_columns
from bayesrel.results.fit import Fit, state_of
from bayesrel.results.pointwise import by_row
from bayesrel.text import chance
from bayesrel.utilities.progress import progress
from bayesrel.workflow.fit import fit

_LEAST_ELPD_DIFFERENCE = 4.0  # families closer than this, or than two standard errors, predict equally well
_APART = 3.0  # two families disagree if their median odds of failure differ by more than this factor
_NO_INFLUENCE = 0.5  # if a unit's log-likelihood varies by less, no importance weight is 1.65 times another


class _Loo(NamedTuple):
    """PSIS-LOO by row: one unit's log predictive density and Pareto k, and the number of units on the row."""

    elpd: np.ndarray
    pareto_k: np.ndarray
    units: np.ndarray

    @property
    def total(self) -> float:
        """The elpd of the whole sample, or minus infinity if it cannot be computed."""
        return float(np.nan_to_num(self.units @ self.elpd, nan=-np.inf))


@np.errstate(all="ignore")
def _loo(result: Fit) -> _Loo:
    """Estimate leave-one-out prediction by PSIS. Units on a row are identical, so each row is computed once.

    A unit whose importance weights are nearly equal needs no smoothing, and is given a Pareto k of 0. A fitted k would
    mislead there, because it measures the shape of the weights' tail and ignores how little they vary.
    """
    parts = []
    for terms, units in by_row(result.model, result.draws, reduced=True):
        log_weights, k = special.log_softmax(-terms, axis=1), np.zeros(units.size)
        has_influence = np.ptp(terms, axis=1) > _NO_INFLUENCE
        if has_influence.any():
            log_weights[has_influence], k[has_influence] = arviz_arrays().psislw(terms[has_influence])
        parts.append([special.logsumexp(log_weights + terms, axis=1), k, units])
    return _Loo(*np.concatenate(parts, axis=1))


def _standard_error(terms: np.ndarray, units: np.ndarray) -> float:
    """Return the standard error of a sum over units."""
    squares = units @ (terms - np.average(terms, weights=units)) ** 2
    return float(np.sqrt(squares * units.sum() / max(units.sum() - 1, 1)))


def _families(family: Any, model: StressStrength) -> dict[str, Family]:
    tested = list(dict.fromkeys(side.slot for side in model.structure.tested))
    return families_by_slot(family, tested, [side.slot for side in model.structure.sides])


def _label(family: Any, model: StressStrength) -> str:
    """Name the family of each tested side, once if they are the same."""
    return " / ".join(dict.fromkeys(entry.name for entry in _families(family, model).values()))


def _is_own(model: StressStrength, family: Any) -> bool:
    """Tell whether `family` gives every tested side the family that it already has."""
    families = _families(family, model)
    return all(families[side.slot].snapshot() is side.family.as_defined for side in model.structure.tested)


def _warn_of_statements(model: StressStrength) -> None:
    """Warn of known values and priors for the model's own family, when that is not among those compared."""
    for side in model.structure.tested:
        with_priors = [own for own, name in side.free.items() if not model.parameters[name].default]
        if stated := [own for own in (*side.known, *with_priors) if own in side.family.as_defined.parameters]:
            warnings.warn(
                f"What was stated of the {side.name}'s {stated[0]} was not used: it is for the model's own family, "
                f"{_label(model.family, model)}, which is not compared.",
                stacklevel=3,
            )


def _with_family(model: StressStrength, family: Any) -> StressStrength:
    """Return the model under another family. A shared parameter stays shared if the new family has it on each side."""
    if _is_own(model, family):
        return model
    plain = with_families(model, _families(family, model))
    return plain.replace(
        shared=[name for name in model.shared if all(name in side.free for side in plain.structure.tested)]
    )


def _ranking_row(label: str, result: Fit, loo: _Loo, best: _Loo) -> dict[str, Any]:
    """Return a family's row: its elpd, the difference from the best family's, and its R."""
    has_same_rows = np.array_equal(loo.units, best.units)
    return {
        "family": label,
        "elpd": loo.total,
        "se": _standard_error(loo.elpd, loo.units),
        "elpd_diff": loo.total - best.total,
        "dse": _standard_error(loo.elpd - best.elpd, loo.units) if has_same_rows else np.nan,
        "pareto_k": np.fmax.reduce(loo.pareto_k),
        **reliability_columns(result),
    }


def _disagreement(rows: Sequence[Mapping[str, Any]], fits: Mapping[str, Fit]) -> list[str]:
    """Return a warning if families that predict about as well as the best disagree on the failure probability."""
    alike = [
        row["family"]
        for row in rows
        if -row["elpd_diff"] < _LEAST_ELPD_DIFFERENCE or -row["elpd_diff"] < 2 * row["dse"]
    ]
    log_odds = {label: state_of(fits[label]).posterior.distribution.linked_quantile(0.5) for label in alike}
    if not (alike and np.ptp(list(log_odds.values())) > np.log(_APART)):
        return []
    low, high = max(alike, key=log_odds.__getitem__), min(alike, key=log_odds.__getitem__)
    medians = [chance(*special.expit([-log_odds[label], log_odds[label]])) for label in (low, high)]
    return [
        f"{low} and {high} fit the data alike but disagree about the failure probability (medians "
        f"{medians[0]} and {medians[1]}). The answer then comes from the assumed tail, not from the data."
    ]


def _ranking_legend(model: StressStrength) -> str:
    legend = "elpd: leave-one-out log predictive density, higher is better. dse: the standard error of elpd_diff."
    if model.structure.batched:
        legend += " It leaves out one unit, not its batch, whose other units stay in."
    if model.restrict:
        legend += f" Only the model's own family is restricted to {model.restrict}."
    return legend


def compare_families(
    model: StressStrength, families: Sequence[Any] | None = None, *, random_seed: Any = None, **sampling: Any
) -> Comparison:
    """Fit several families, and rank them by leave-one-out prediction of single units.

    The model's own family keeps its priors, known values and restriction. Those would mean something else in
    another family, so the others get the default priors. They keep any earlier tests, and the priors and known values
    of batch effects and slopes. A parameter in ``model.shared`` stays shared in each family that has it.

    Parameters
    ----------
    model : StressStrength
    families : sequence, optional
        Names, families, or mappings by side. By default, every built-in family and the model's own.
    random_seed : int or numpy.random.Generator, optional
    **sampling
        Passed to `fit`.

    Returns
    -------
    Comparison
        Best first. A family that cannot be fitted comes last, with the reason among the warnings.
    """
    model = snapshot(model)
    warn_of_plausible(model, "a comparison")
    entries = [*BUILT_IN, model.family] if families is None else several("families", families)
    chosen = {_label(entry, model): entry for entry in entries}
    if not any(_is_own(model, entry) for entry in entries):
        _warn_of_statements(model)
    random_seed = seed(random_seed)
    fits, loos, failures = {}, {}, {}
    with progress(len(chosen), "Comparing families", sampling.get("progressbar", True)) as bar:
        for label, family in chosen.items():
            try:
                result = fit(_with_family(model, family), random_seed=random_seed, **sampling)
                loos[label], fits[label] = _loo(result), result
            except (ValueError, RuntimeError, ArithmeticError) as error:
                failures[label] = f"{label} could not be fitted: {error}"
            bar.update()
    if not fits:
        raise InputError(" ".join(failures.values()) or "Give at least one family.")

    order = sorted(fits, key=lambda label: -loos[label].total)
    rows = [_ranking_row(label, fits[label], loos[label], loos[order[0]]) for label in order]
    findings = [*_disagreement(rows, fits), *failures.values()]
    if rough := [label for label in order if (loos[label].pareto_k > 0.7).any()]:
        findings.append(
            f"For {', '.join(rough)}, single units sway the fit (Pareto k above 0.7), so the ranking is rough."
        )
    rows += [{"family": label} for label in failures]
    return Comparison.of(rows, {label: fits[label] for label in order}, _ranking_legend(model), findings)
