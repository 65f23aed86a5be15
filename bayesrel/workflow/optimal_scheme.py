"""`optimal_scheme`: the progressive removals under which a test is the most informative."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesrel.data.schemes import Scheme
from bayesrel.errors import InputError, NotApplicableError, one_of, whole
from bayesrel.families.base import Values
from bayesrel.inference import maximum
from bayesrel.inference.information import (
    MOST_UNITS,
    OrderStatistics,
    chances_of_ranks,
    gradient,
    information_of_test,
    steps_for,
)
from bayesrel.model import StressStrength
from bayesrel.model.sides import ROLES, Side
from bayesrel.model.stress_strength import warn_of_plausible, warn_of_priors
from bayesrel.model.variants import in_usual_parameters
from bayesrel.reliability.chances import TINY
from bayesrel.syntax import argument
from bayesrel.text import figure, in_a_list, plain
from bayesrel.utilities.progress import working
from bayesrel.utilities.tables import Table, Tabulated
from bayesrel.verdict.checks.check import warnings_of
from bayesrel.verdict.checks.suites import data_checks
from bayesrel.workflow.estimate import model_and_fit
from bayesrel.workflow.studies.stand_ins import true_values

if TYPE_CHECKING:
    from bayesrel.results.fit import Fit

_CRITERIA = {
    "D": "the determinant of the inverse information",
    "A": "the trace of the inverse information",
    "R": "the delta-method variance of the MLE of R",
}
_MOST_WORK = 1.2e9  # schemes to try, times the cells of each one's recurrence: some seconds' work
_CHUNK = 2**17  # schemes times units, at once
_TIED = 1e-7  # criteria that differ by less than this share are equal, within the error of the integration
_LONGER = 100  # the steps of R's derivatives, over those of the likelihood's
_SINGULAR = 1e-8  # the least eigenvalue of an information matrix with a unit diagonal, if it is to be inverted


@dataclass(frozen=True, repr=False)
class OptimalScheme(Tabulated):
    """The best progressive Type-II scheme.

    Attributes
    ----------
    removed : list of int
        The units to withdraw at each failure.
    value : float
        Its criterion.
    table : pandas.DataFrame
        The best scheme and the usual ones, each with its ``value``, its ``efficiency`` (the best value over its own)
        and its ``duration``: the expected value of the last failure.
    is_exhaustive : bool
        Whether every scheme was tried. If not, a search found this one, and a better one may exist.
    warnings : sequence of str
        What the checks of the data found, if the scheme is for their MLE.
    """

    removed: list[int]
    value: float
    table: Table
    is_exhaustive: bool

    @property
    def warnings(self) -> list[str]:
        """The warnings under the table."""
        return self.table.noted_warnings()

    @property
    def scheme(self) -> Scheme:
        """The scheme, for `simulate` and `study`."""
        return Scheme.progressive(self.removed)

    def to_dict(self) -> dict[str, Any]:
        """Return what ``bayesrel scheme --json`` prints."""
        best = {"removed": self.removed, "value": self.value, "is_exhaustive": self.is_exhaustive}
        return plain(
            best | {"rows": self.table.records(), "notes": self.table.plain_notes(), "warnings": self.warnings}
        )


class _Design:
    """The criterion and the duration of any schemes for the `sides` to be tested, with the other tests as they are."""

    def __init__(
        self, model: StressStrength, sides: Sequence[Side], values: Values, units: int, criterion: str
    ) -> None:
        steps = steps_for(model, values)
        self.units, self.criterion = units, criterion
        self.ranks = [OrderStatistics.of(side, values, steps, units) for side in sides]
        own = [name for name in steps if any(name in side.free.values() for side in sides)]

        # The D and A criteria are of the tested sides' parameters, on which another side bears only if it shares one.
        others = [side for side in model.structure.tested if side not in sides and side.free]
        others = [side for side in others if criterion == "R" or set(side.free.values()) & set(own)]
        of_others = [information_of_test(side, values, steps) for side in others]
        self.simulated = [side.name for side, (_, is_simulated) in zip(others, of_others, strict=True) if is_simulated]
        self.others = [side.name for side in others]

        names = [name for name in steps if name in own or any(name in side.free.values() for side in others)]
        used = np.flatnonzero(np.isin(list(steps), names))
        by_rank = sum(each.information for each in self.ranks)[:, used[:, None], used]  # type: ignore[index]
        fixed = sum((each for each, _ in of_others), np.zeros((len(steps),) * 2))[used[:, None], used]
        # The parameters are rescaled to give the information a unit diagonal, as theirs may differ greatly in size.
        self._scales = np.maximum(np.diag(by_rank.sum(axis=0) + fixed), TINY) ** -0.5
        self._by_rank, self._fixed = (each * np.outer(self._scales, self._scales) for each in (by_rank, fixed))
        self._own = np.flatnonzero(np.isin(names, own))
        if not np.linalg.eigvalsh(self._by_rank.sum(axis=0) + self._fixed).min() > _SINGULAR:
            raise NotApplicableError(
                "The information is singular at these parameters, so no test could estimate them all. Give another "
                "truth, or make some of them known."
            )
        if criterion == "R":
            self._slopes = _gradient_of_r(model, values, steps)[used] * self._scales

    def _values_of(self, removed: np.ndarray) -> np.ndarray:
        observed, _ = chances_of_ranks(removed, self.units)
        covariance = np.linalg.inv(np.tensordot(observed.T, self._by_rank, 1) + self._fixed)
        if self.criterion == "R":
            return covariance @ self._slopes @ self._slopes
        own, variances = covariance[:, self._own[:, None], self._own], self._scales[self._own] ** 2
        if self.criterion == "A":
            return np.diagonal(own, axis1=1, axis2=2) @ variances
        return np.linalg.det(own) * variances.prod()

    def values(self, removed: np.ndarray) -> np.ndarray:
        """Return the criterion of each row of removals."""
        chunks = np.array_split(removed, 1 + len(removed) * self.units // _CHUNK)
        return np.concatenate([self._values_of(chunk) for chunk in chunks])

    @np.errstate(invalid="ignore")
    def durations(self, removed: np.ndarray) -> np.ndarray:
        """Return the expected last failure, as (side, scheme)."""
        _, last = chances_of_ranks(removed, self.units)
        return np.array([np.where(last > 1e-15, last * each.mean[:, None], 0).sum(axis=0) for each in self.ranks])


def _gradient_of_r(model: StressStrength, values: Values, steps: Mapping[str, float]) -> np.ndarray:
    """Return R's derivatives, by way of its log odds. The steps are longer, as R is an integral with its own error."""
    longer = {name: _LONGER * step for name, step in steps.items()}
    slopes = gradient(lambda at: model.structure.chances(at).log_odds(), values, longer)
    finer = gradient(lambda at: model.structure.chances(at).log_odds(), values, {k: v / 2 for k, v in longer.items()})
    found = (4 * finer - slopes) / 3 * np.prod(model.structure.chances(values))
    if not found @ found > 0:
        raise NotApplicableError("R is 0 or 1 at these parameters, so it has no variance to minimise. Use D or A.")
    return found


# The schemes


def _usual_schemes(units: int, failures: int) -> dict[str, np.ndarray]:
    """Return the schemes that papers compare: all removals at one end or in the middle, or spread evenly."""
    at = (units - failures) * np.eye(failures, dtype=int)
    even = np.diff(np.arange(failures + 1) * (units - failures) // failures)
    return {
        "at the last (Type-II)": at[-1],
        "at the first": at[0],
        "at the middle": at[(failures - 1) // 2],
        "even": even,
    }


def _every_scheme(units: int, failures: int) -> Iterator[np.ndarray]:
    """Yield all the schemes, a chunk at a time. Each is a way to cut the row of units into one run a failure."""
    choices = itertools.combinations(range(units - 1), failures - 1)
    while chunk := list(itertools.islice(choices, _CHUNK)):
        places = np.array(chunk, int).reshape(len(chunk), failures - 1)
        yield np.diff(places, prepend=-1, append=units - 1, axis=1) - 1


def _neighbours(removed: np.ndarray) -> np.ndarray:
    """Return the schemes that move some units from one failure to another: 1, 2, 4 and so on, or all that are there."""
    eye = np.eye(removed.size, dtype=int)
    moves = [
        count * (eye - eye[source])
        for source in np.flatnonzero(removed)
        for count in {removed[source], *(2 ** np.arange(int(removed[source]).bit_length()))}
    ]
    return removed + np.concatenate(moves)


def _best_of(design: _Design, schemes: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the best of some schemes, with its value. Among equals, it is the one that ends soonest."""
    values = design.values(schemes)
    (tied,) = np.nonzero(values <= values.min() * (1 + _TIED))
    chunks = np.array_split(schemes[tied], 1 + tied.size * design.units // _CHUNK)
    best = tied[np.concatenate([design.durations(chunk).sum(axis=0) for chunk in chunks]).argmin()]
    return schemes[best], float(values[best])


def _searched(design: _Design, units: int, failures: int) -> np.ndarray:
    """Search by steepest descent: from the best scheme that removes all at one failure, and from each usual one."""
    at_one_failure, _ = _best_of(design, (units - failures) * np.eye(failures, dtype=int))
    usual = _usual_schemes(units, failures)
    ends = []
    for start in np.unique([at_one_failure, *(usual[name] for name in usual if name != "even")], axis=0):
        current, value = start, np.inf
        while (better := _best_of(design, _neighbours(current)))[1] < value * (1 - _TIED):
            current, value = better
        ends.append(current)
    return _best_of(design, np.array([*ends, usual["even"]]))[0]


# The verb


def _sides_to_test(model: StressStrength, side: str) -> list[Side]:
    """Return the sides that the scheme is for. Refuse a model whose information this cannot find."""
    model.density.require_one_population("The information is that of one population a side")
    roles = ROLES if (side := one_of("side", side, (*ROLES, "both"))) == "both" else (side,)
    sides = [each for each in model.structure.tested if each.role in roles]
    if lacking := [role for role in roles if not any(each.role == role and each.free for each in sides)]:
        raise InputError(f"The {lacking[0]} has no free parameter, so no test of it is better than another.")
    for each in model.structure.tested:
        if ends := [name for own, name in each.free.items() if own in each.family.ends]:
            raise NotApplicableError(
                f"{ends[0]} is an end of the support, and has no Fisher information. Make it known."
            )
    return sides


def _parameters(model: StressStrength, truth: Mapping[str, float] | None) -> Values:
    """Return the stated parameters, or else the MLE."""
    if truth is not None:
        return true_values(model, truth)
    try:
        return maximum.interior(model).first
    except NotApplicableError as reason:
        raise NotApplicableError(f"There is no MLE to plan at: {reason}. Give {argument('truth')}.") from None


def _require_inside_bounds(model: StressStrength, values: Values) -> None:
    """Refuse a parameter that is so near a bound that the steps of its derivatives would pass it."""
    for name, step in steps_for(model, values).items():
        low, high = model.parameters[name].bounds
        if not low < values[name] - _LONGER * step < values[name] + _LONGER * step < high:
            raise NotApplicableError(
                f"{name} = {figure(float(values[name]))} is at its bound or very near it, where the information can be "
                f"infinite. Make it known, or give {argument('truth')} a value further inside."
            )


def _written(removed: np.ndarray) -> str:
    """Write removals as papers do, with a long run as in ``0*8``."""
    runs = [(count, len(list(run))) for count, run in itertools.groupby(removed.tolist())]
    return ", ".join(f"{count}*{length}" if length > 4 else ", ".join([str(count)] * length) for count, length in runs)


def _table(design: _Design, schemes: Mapping[str, np.ndarray], sides: Sequence[Side]) -> Table:
    removed = np.array(list(schemes.values()))
    values, durations = design.values(removed), design.durations(removed)
    columns = ["duration"] if len(sides) == 1 else [f"{side.name}_duration" for side in sides]
    rows = [
        {"scheme": name, "removed": _written(each), "value": value, "efficiency": round(values[0] / value, 6)}
        | dict(zip(columns, duration, strict=True))
        for name, each, value, duration in zip(schemes, removed, values, durations.T, strict=True)
    ]
    return Table.of(rows, "scheme")


def optimal_scheme(
    model: StressStrength | Fit,
    units: int | None = None,
    failures: int | None = None,
    *,
    criterion: str = "D",
    side: str = "strength",
    truth: Mapping[str, float] | None = None,
    progressbar: bool = True,
) -> OptimalScheme:
    """Find the progressive Type-II removals that make a test the most informative.

    Every scheme is tried if that takes seconds, as it does for 25 units. Otherwise it searches, and says so.

    Parameters
    ----------
    model : StressStrength or Fit
        Gives the families, what is known or shared, and the service. The planned test takes the place of the side's
        own. Any other side's test counts as it was planned.
    units, failures : int, optional
        By default those of the side's own test. At most 200 units.
    criterion : {"D", "A", "R"}
        What to minimise: the determinant or the trace of the inverse of the expected information, for the parameters of
        the tested side; or the delta-method variance of the MLE of R. The trace depends on the parameters' units.
    side : {"strength", "stress", "both"}
        With ``both``, each side has a test under the same scheme.
    truth : mapping of str to float, optional
        The free parameters at which to plan, named as for `study`. By default their MLE.
    progressbar : bool

    Returns
    -------
    OptimalScheme
        With ``removed``, ``value``, ``table``, ``scheme``, ``is_exhaustive`` and ``warnings``.
    """
    model, fit = model_and_fit(model)
    if not fit:
        warn_of_plausible(model, "a scheme")
        warn_of_priors(model, "the Fisher information")
    model = in_usual_parameters(model)
    criterion, sides = one_of("criterion", criterion, _CRITERIA), _sides_to_test(model, side)
    units = whole("units", sides[0].data.n if units is None else units, most=MOST_UNITS)
    failures = whole("failures", sides[0].rows.failures if failures is None else failures)
    if failures >= units:
        raise InputError(
            f"With {failures} failures among {units} units, none is left to remove. Ask for fewer failures."
        )
    values = _parameters(model, truth)
    _require_inside_bounds(model, values)
    design = _Design(model, sides, values, units, criterion)

    count = math.comb(units - 1, failures - 1)
    is_exhaustive = count * (failures * (units - failures + 1) + 8 * units) <= _MOST_WORK
    with working("Trying schemes", progressbar):
        if is_exhaustive:
            best_of_each = [_best_of(design, chunk)[0] for chunk in _every_scheme(units, failures)]
            best, _ = _best_of(design, np.array(best_of_each))
        else:
            best = _searched(design, units, failures)

    at = ", ".join(f"{name} = {figure(float(value))}" for name, value in values.items())
    notes = [
        f"All {count:,} schemes were tried."
        if is_exhaustive
        else f"There are {float(count):.2g} schemes, too many to try, so it searched. A better one may exist.",
        f"value: {_CRITERIA[criterion]}, at {'the MLE, ' if truth is None else ''}{at}. efficiency: the best "
        "value over this one. duration: the expected value of the last failure.",
    ]
    if design.others:
        how = ", with its information from simulation" if design.simulated else ""
        notes.append(f"The {in_a_list(design.others)} test counts as it was planned{how}.")
    table = _table(design, {"best": best, **_usual_schemes(units, failures)}, sides)
    if (table["efficiency"] == 1).all() and failures > 1:
        notes.append("The schemes are equally informative, so the best is the shortest.")
    cautions = warnings_of(data_checks(model, values)) if truth is None else []
    return OptimalScheme(best.tolist(), float(table["value"].iloc[0]), table.with_notes(notes, cautions), is_exhaustive)
