"""Building the candidate tests that `plan` compares: their censoring schemes, sides and batches."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayesrel.data.observed import ObservedScheme
from bayesrel.data.other_plans import Inspections, Peaks
from bayesrel.data.plan import Plan, check_simulation_size
from bayesrel.data.pooled import tests_of
from bayesrel.data.schemes import Scheme
from bayesrel.errors import InputError, NotApplicableError, one_of, several, whole
from bayesrel.model import StressStrength
from bayesrel.model.effects.formulas import find_column
from bayesrel.model.sides import Side
from bayesrel.syntax import argument
from bayesrel.text import counted
from bayesrel.workflow.studies.stand_ins import pair_label, scheme_pair


class Candidate(NamedTuple):
    """A candidate test, with a scheme for each sampled side, or None for one that is tested no further.

    `batches` is the number of new batches that its units come from. With 0 they come from the batches already tested.
    It is None if the model has no batches, or the schemes name them.
    """

    label: str
    schemes: tuple[Any, ...]
    batches: int | None = None

    def units(self, model: StressStrength, role: str) -> int:
        """Count the new units of the strength, or of the stress."""
        pairs = zip(model.structure.sampled, self.schemes, strict=True)
        return sum(scheme.units for side, scheme in pairs if scheme and side.role == role)


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | range | np.ndarray) else [value]


def _with_removals(n: int, m: int, pattern: str, stop: float | None) -> Scheme:
    """Return the scheme of n units and m failures that withdraws the others at the end, at the start or evenly."""
    match one_of("pattern of removals", pattern, ("end", "start", "even")):
        case "end":
            return Scheme(n, m, stop=stop)
        case "start":
            return Scheme.hybrid([n - m] + [0] * (m - 1), stop)
    return Scheme.hybrid(np.diff(np.arange(m + 1) * (n - m) // m).tolist(), stop)


def scheme_grid(units: Any, failures: Any, removals: Any, stop: Any) -> list[Scheme]:
    """Return a scheme for each combination of the arguments, except those with more failures than units."""
    if units is None and removals == "end":
        return []
    if failures is None and any(isinstance(each, str) and each.lower() != "end" for each in _listed(removals)):
        warnings.warn(f"{argument('removals')} was not used: without failures, no unit is withdrawn.", stacklevel=3)
    schemes = []
    for n, m, pattern, end in itertools.product(*map(_listed, (units, failures, removals, stop))):
        end = None if end == np.inf else end
        if not isinstance(pattern, str):
            if np.ndim(pattern) != 1:
                raise InputError(
                    "removals must list patterns ('end', 'start', 'even') or whole lists of removals, as in "
                    "[[5, 0, 5]]."
                )
            schemes.append(Scheme.hybrid(pattern, end))
            continue
        n = whole("units", n)
        m = n if m is None else whole("failures", m)
        if n >= m:
            schemes.append(_with_removals(n, m, pattern, end))
    return schemes


def order_by_conditions(side: Side, rows: np.ndarray) -> np.ndarray:
    """Return the order that sorts some of a side's rows by their covariates."""
    return np.lexsort([rows, *(side.given.columns[name][rows] for name in side.conditions)])


def proportional_rows(side: Side, units: int) -> np.ndarray:
    """Pick a row of the pilot for each new unit, so that its conditions and its censoring keep their proportions."""
    check_simulation_size(units)
    order = order_by_conditions(side, np.arange(side.given.value.size))
    cumulative = np.cumsum(side.given.weight[order])
    midpoints = (np.arange(units) + 0.5) / units * cumulative[-1]
    return np.sort(order[np.searchsorted(cumulative, midpoints)])


def _can_be_resized(scheme: Any) -> bool:
    """Tell whether `same_censoring` can adapt a scheme to another number of units."""
    kinds = Scheme | Peaks | Inspections
    return not isinstance(scheme, Plan) or all(isinstance(test, kinds) for test in tests_of(scheme))


def should_copy_censoring(model: StressStrength, role: str | None) -> bool:
    """Tell whether `plan` should copy the pilot's censoring by default.

    It should if a side that is to be tested was censored, and every side's scheme can be resized.
    """
    is_censored = any(
        side.data.scheme.kind != "complete" for side in model.structure.sampled if role in (None, side.role)
    )
    return is_censored and all(_can_be_resized(side.data.scheme) for side in model.structure.sampled)


def same_censoring(side: Side, units: int) -> Any:
    """Resize the pilot's scheme to `units`. Keep its stop and share of failures, or else its censoring pattern."""
    scheme = side.data.scheme
    ratio = units / side.data.n
    if isinstance(scheme, Scheme) and not scheme.removals:
        failures = max(1, round(ratio * scheme.failures))
        return Scheme(units, failures, stop=scheme.stop, least=min(round(ratio * scheme.least), failures))
    if isinstance(scheme, Peaks | Inspections) and not side.effects:
        return replace(scheme, units=units)
    if not _can_be_resized(scheme):
        raise NotApplicableError(f"A pilot of {scheme.kind} has no censoring to keep. Give such tests as designs.")
    if not side.effects:  # sort its rows by status and value, as those of a side with effects are
        side = replace(side, sample=side.data.replicate(side.data.rows))
    picked = side.given.take(proportional_rows(side, units))
    return ObservedScheme(picked._replace(weight=np.ones(units)).merged())


def keeps_censoring(model: StressStrength, side: Side, candidates: Sequence[Candidate]) -> bool:
    """Tell whether the candidates censor a side as the pilot did. That is true of any side that was not censored."""
    if side.data.scheme.kind == "complete":
        return True
    schemes = [scheme for each in candidates if (scheme := each.schemes[model.structure.sampled.index(side)])]
    try:
        return all(isinstance(each, ObservedScheme) or each == same_censoring(side, each.units) for each in schemes)
    except NotApplicableError:
        return all(type(each) is type(side.data.scheme) for each in schemes)


def _on_one_side(model: StressStrength, candidate: Candidate, role: str) -> Candidate:
    pairs = zip(model.structure.sampled, candidate.schemes, strict=True)
    return candidate._replace(schemes=tuple(scheme if side.role == role else None for side, scheme in pairs))


def _in_batches(model: StressStrength, candidate: Candidate, batches: Any) -> list[Candidate]:
    """Return a copy of a candidate for each number of new batches.

    The default numbers are 0, and the one that keeps the pilot's number of units to a batch.
    """
    pairs = zip(model.structure.sampled, candidate.schemes, strict=True)
    batched = [(side, scheme) for side, scheme in pairs if scheme and side.batches]
    if not batched:
        if batches is not None:
            raise InputError(
                "batches needs a pilot that has them. Give its model the column that names them, as batch."
            )
        return [candidate]
    side, scheme = batched[0]
    if find_column(str(model.batch), dict(getattr(scheme, "columns", ()))):
        return [candidate]
    usual = max(1, round(scheme.units * len(side.batches) / side.data.n))
    counts = [0, usual] if batches is None else [whole("batches", count, least=0) for count in _listed(batches)]
    names = {count: counted(count, "new batch", "new batches") if count else "the tested batches" for count in counts}
    fitting = (count for count in names if count <= scheme.units)
    return [candidate._replace(label=f"{candidate.label}, from {names[count]}", batches=count) for count in fitting]


def candidates_for(
    model: StressStrength, schemes: Sequence[Any], designs: Any, as_the_pilot: bool, role: str | None, batches: Any
) -> list[Candidate]:
    """List the candidates: first those from `schemes`, and then those from `designs`.

    With `as_the_pilot`, the schemes give only the numbers of units, and the censoring is copied from the pilot.
    """
    found = []
    designs = several("designs", designs)
    if as_the_pilot:
        for units in (scheme.units for scheme in dict.fromkeys(schemes)):
            resized = tuple(same_censoring(side, units) for side in model.structure.sampled)
            found.append(Candidate(f"n={units}, censored as the pilot", resized))
    else:
        designs = [*schemes, *designs]
    for pair in dict.fromkeys(map(scheme_pair, designs)):
        found.append(
            Candidate(pair_label(pair), tuple(pair[side.role == "stress"] for side in model.structure.sampled))
        )
    if role:
        found = [_on_one_side(model, candidate, role) for candidate in found]
    found = [each for candidate in found for each in _in_batches(model, candidate, batches)]
    if not found:
        raise InputError(
            "There is no design to try. Give units, with no more failures or batches than them, or designs."
        )
    return found
