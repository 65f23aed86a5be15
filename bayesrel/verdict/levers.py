"""Levers: the numbers in service that can be solved for, because changing them leaves the posterior as it is.

They are a factor on the load, the number of loads or the life, the part's size, the proof load, and the value of a
covariate. A value is *harsher* if it lowers R, and *milder* if it raises R.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bayesrel.data.period import Period
from bayesrel.errors import InputError, NoSolutionError, NotApplicableError, one_of
from bayesrel.families.base import Values
from bayesrel.families.known import FIXED
from bayesrel.inference.distribution_free import has_no_failures
from bayesrel.inference.posterior import Posterior
from bayesrel.model import StressStrength
from bayesrel.model.effects.covariates import Condition, stated_conditions
from bayesrel.model.effects.formulas import column_under
from bayesrel.model.variants import in_other_service, with_scaled_loads
from bayesrel.syntax import argument, either
from bayesrel.text import rounded_down, rounded_up
from bayesrel.verdict.checks.suites import central_values
from bayesrel.vocabulary import OF_LIVES

_LOG_FACTORS = 0.05 * 4.0 ** np.arange(5)  # logarithms of the load factors that are tried, out to 360,000
_MOST_LOADS = 1e12
_MOST_SIZE = 1e9  # sizes from 1 / this to this times a specimen's are tried
_LEAST_SURVIVING = 1e-3  # the share of the parts that survive the highest proof load that is tried
_BELOW_LARGEST_LOAD = 1e-9  # the share by which a proof load stays below the largest possible load
_EXTRAPOLATIONS = np.array([0.1, 0.3, 0.6, 1, 2, 4, 10, 30, 100])  # distances beyond a tested range, in its widths
_GRID_POINTS = 9  # values of a covariate that are tried in its tested range
_SLOPE_STEP = 1e-3  # of that range, over which the slope of R is taken
_WORTH_SCRAPPING = 0.1  # the largest share of the parts that a proof load may break, for it to be suggested
_FEW_DRAWS, _ROUGH = 200, 0.05  # the draws on which that proof load is tried, and the tolerance of their R
_DIGITS = 4
_YEAR = Period(1, "year")


@dataclass(frozen=True)
class Lever:
    """One number of a `model`'s service, to be solved for. `central` holds central values of the parameters.

    The search runs over a *severity*, which rises as the value gets harsher. By default it goes from 0 to 1 over the
    `grid`. The search tries the severities in `probes` until it has bracketed the answer, and narrows that bracket to
    the `resolution`.
    """

    model: StressStrength
    central: Values
    name: str
    log_scale: ClassVar[bool] = True
    """Whether the severity is linear in the value's logarithm, or else in the value."""
    probes: ClassVar[Sequence[float]] = (0.0,)
    resolution: ClassVar[float] = 1e-7

    @property
    def grid(self) -> list[float]:
        """The values between which to search, from the harshest to the mildest."""
        raise NotImplementedError

    def severity(self, value: float) -> float:
        """Return the severity of a value."""
        points = [value, *self.grid]
        at, harsh, mild = np.log(points) if self.log_scale else points
        return float((at - mild) / (harsh - mild))

    def value_at(self, severity: float) -> float:
        """Return the value that has a severity."""
        harsh, mild = np.log(self.grid) if self.log_scale else self.grid
        at = mild + severity * (harsh - mild)
        return float(np.exp(at) if self.log_scale else at)

    def value_in(self, model: StressStrength) -> float:
        """Return the lever's value in a model's service."""
        return float(getattr(model, self.name))

    def check(self) -> None:
        """Raise an `InputError` if the lever has no meaning for the model."""
        self.applied(self.model, self.grid[-1])

    def arguments(self, value: float) -> dict[str, Any]:
        """Return the arguments of `StressStrength` that set the lever to a value."""
        return {self.name: value}

    def applied(self, model: StressStrength, value: float) -> StressStrength:
        """Return the model, or a rival of it, with the lever at a value and the same posterior."""
        return in_other_service(model, **self.arguments(value))

    def rounded(self, value: float) -> str:
        """Write a value, rounded to the safe side."""
        harshest, *_, mildest = self.grid
        return rounded_down(value, _DIGITS) if harshest > mildest else rounded_up(value, _DIGITS)

    def describe(self, value: float) -> str:
        """Return a phrase for a value, such as ``for 50 loads``."""
        raise NotImplementedError

    def beyond_tests(self, value: float) -> str:
        """Return a warning if a value extrapolates beyond the tests, or else an empty string."""
        raise NotImplementedError

    def is_harsher_than_service(self, value: float) -> bool:
        """Tell whether a value is harsher than the one in service.

        It is used to warn that a milder value misses the target. That cannot happen with a monotone lever, so the
        default is False.
        """
        return False

    def scrapped(self, value: float, draws: Values) -> dict[str, np.ndarray]:
        """Return, for each kind of part, the share that a value would destroy at each draw."""
        return {}

    @property
    def always_met_text(self) -> str:
        """The message for a bound that meets the target at every value."""
        return f"The bound meets the target even {self.describe(self.grid[0])}, so no limit was found."

    @property
    def never_met_text(self) -> str:
        """The message for a bound that meets the target at no value."""
        return f"The bound does not meet the target even {self.describe(self.grid[-1])}."

    def _require_scatter(self) -> None:
        if all(side.family is FIXED for side in self.model.structure.strengths):
            raise NotApplicableError(f"Every part has the same known strength, so {self.name} changes nothing.")


class LoadFactor(Lever):
    """A factor on every load. Solving for it gives the margin. Its severity is its logarithm, and is unbounded."""

    probes = (*_LOG_FACTORS, *-_LOG_FACTORS)
    resolution = 2e-4

    def severity(self, value: float) -> float:
        return float(np.log(value))

    def value_at(self, severity: float) -> float:
        return float(np.exp(severity))

    def value_in(self, model: StressStrength) -> float:
        return 1.0

    def applied(self, model: StressStrength, value: float) -> StressStrength:
        return with_scaled_loads(model, value)


class Loads(Lever):
    """The number of loads that a part meets."""

    @property
    def grid(self) -> list[float]:
        return [_MOST_LOADS, 1.0]

    def check(self) -> None:
        if self.model.structure.stresses[0].family is FIXED:
            raise NotApplicableError(
                self.model.structure.words("The load is one fixed value, so its repeats change nothing.")
            )
        self.applied(self.model, self.grid[0])

    def _load_count(self, value: float) -> float:
        """Return the number of loads that a value stands for."""
        return value

    def describe(self, value: float) -> str:
        count, stress = self._load_count(value), self.model.structure.stresses[0].sample
        loads = self.model.structure.words("one load" if count == 1 else f"{self.rounded(count)} loads")
        if not (stress and stress.blocks):
            return f"for {loads}"
        period = stress.blocks.period
        years = count * period.seconds / _YEAR.seconds
        life = Period(years, "year") if years >= 1 else Period(count * period.number, period.unit)
        return f"for a life of {life._replace(number=float(self.rounded(life.number)))} ({loads})"

    def beyond_tests(self, value: float) -> str:
        stress = self.model.structure.stresses[0].sample
        if not stress or self._load_count(value) <= stress.n:
            return ""
        return self.model.structure.words(
            f"That is more than the {stress.n:,} loads measured, so it rests on their upper tail."
        )


class Life(Loads):
    """The service life in years, for loads that are block maxima."""

    @property
    def _years_per_load(self) -> float:
        return self.model.stress.blocks.period.seconds / _YEAR.seconds

    @property
    def grid(self) -> list[float]:
        return [count * self._years_per_load for count in super().grid]

    def check(self) -> None:
        self.applied(self.model, 1.0)

    def value_in(self, model: StressStrength) -> float:
        return model.loads * self._years_per_load

    def arguments(self, value: float) -> dict[str, Any]:
        return {"life": f"{value:.12g}y"}

    def _load_count(self, value: float) -> float:
        return round(value / self._years_per_load, 9)


class Size(Lever):
    """The part's size, as a multiple of a specimen's."""

    @property
    def grid(self) -> list[float]:
        return [_MOST_SIZE, 1 / _MOST_SIZE]

    def check(self) -> None:
        self._require_scatter()
        super().check()

    def describe(self, value: float) -> str:
        return f"for a part {self.rounded(value)} times the size of a specimen"

    def beyond_tests(self, value: float) -> str:
        return "That size is beyond what was tested: it rests on a part breaking at its weakest link."


class Proof(Lever):
    """The proof load."""

    log_scale = False

    def breaking(self, share: float) -> float:
        """Return the lowest proof load that breaks a `share` of some kind of part, at the central values."""
        stages = self.model.structure.stages
        return min(float(stage.under_proof(self.central).ppf(share)) / stage.service.scale for stage in stages)

    @cached_property
    def grid(self) -> list[float]:
        highest = self.breaking(1 - _LEAST_SURVIVING)
        load = self.model.structure.stresses[0]
        if not (load.sample or self.model.proof_at):
            largest = float(self.model.structure.service.stress(load.distribution({})).isf(0.0))
            if np.isfinite(largest):
                highest = min(highest, largest - abs(largest) * _BELOW_LARGEST_LOAD)
        is_positive = all(side.family.positive for side in self.model.structure.members if side.role == "strength")
        lowest = self.breaking(np.finfo(float).eps)
        return [min(0.0 if is_positive else lowest, highest - abs(highest)), highest]

    def value_in(self, model: StressStrength) -> float:
        return self.grid[0] if model.proof is None else model.proof

    def check(self) -> None:
        self._require_scatter()
        if has_no_failures(self.model):
            raise NotApplicableError("No unit failed, so nothing shows how many a proof would remove. Test to failure.")
        super().check()

    def describe(self, value: float) -> str:
        unit = f" {self.model.structure.unit}" if self.model.structure.unit else ""
        return f"after a {self.model.structure.words('proof load')} of {self.rounded(value)}{unit}"

    def beyond_tests(self, value: float) -> str:
        for stage in (stage for stage in self.model.structure.stages if stage.strength.sample):
            low, high = stage.strength.data.range
            if not low <= value * stage.service.scale <= high:
                return self.model.structure.words(
                    f"That is beyond the range of the strengths tested ({low:.6g} to {high:.6g}), so the share "
                    "scrapped rests on the family's tail."
                )
        return ""

    def scrapped(self, value: float, draws: Values) -> dict[str, np.ndarray]:
        return {
            stage.name: stage.under_proof(draws).cdf(value * stage.service.scale)
            for stage in self.model.structure.stages
        }

    @property
    def always_met_text(self) -> str:
        return f"The bound meets the target even {self.describe(self.grid[0])}, so none is needed."

    @property
    def never_met_text(self) -> str:
        return f"{super().never_met_text} A higher one would scrap nearly every part."


class CovariateValue(Lever):
    """A covariate's value in service.

    The bound need not be monotone in it: the trend may turn, and the bound widens away from the data.
    """

    @property
    def _conditions(self) -> list[Condition]:
        return [each for each in self.model.structure.conditions if each.column == self.name]

    @property
    def _tested(self) -> tuple[float, float]:
        """The lowest and the highest value that were tested."""
        lows, highs = zip(*(each.tested for each in self._conditions), strict=True)
        return min(lows), max(highs)

    @property
    def _in_service(self) -> float:
        return float(self.model.structure.conditions_in_service[self.name])

    def check(self) -> None:
        if any(each.levels for each in self._conditions):
            raise NotApplicableError(
                f"{self.name} is a category, which has no value to solve for. Compare its levels with "
                + either(f"fit.along({self.name!r}), or with compare_designs.", "--along, or with bayesrel designs.")
            )
        if any(self.name in side.varying for side in self.model.structure.sides):
            raise NotApplicableError(
                f"{self.name} varies in service, so it has no one value to solve for. Give it a number in "
                f"{argument('at')}."
            )

    def _trial_values(self) -> list[float]:
        """Return sorted values within and beyond the tested range.

        They are negative only if a tested value, or the one in service, is.
        """
        (low, high), in_service = self._tested, self._in_service
        distances = (high - low) * _EXTRAPOLATIONS
        values = [*np.linspace(low, high, _GRID_POINTS), *(high + distances), *(low - distances), in_service]
        if min(low, in_service) >= 0:
            values = [value for value in (*values, *(low / (1 + _EXTRAPOLATIONS)), 0.0) if value >= 0]
        allowed = (value for value in values if all(each.allows(value) for each in self._conditions))
        return sorted(set(map(float, allowed)))

    def _log_odds(self, value: float) -> float:
        return float(self.applied(self.model, value).structure.chances(self.central).log_odds())

    @cached_property
    def _is_higher_harsher(self) -> bool:
        """Whether R falls as the value rises: near service or, if R is flat to the last digit there, further away."""
        low, high = self._tested
        step = _SLOPE_STEP * (high - low)
        start = float(np.clip(self._in_service, low, high - step))
        at_start = self._log_odds(start)
        fall = at_start - self._log_odds(start + step)
        if fall != 0:
            return fall > 0
        nearest_first = sorted(self._trial_values(), key=lambda value: abs(value - start))
        changed = (value for value in nearest_first if self._log_odds(value) != at_start)
        other = next(changed, high)
        return (other > start) == (self._log_odds(other) < at_start)

    @cached_property
    def grid(self) -> list[float]:
        return sorted(self._trial_values(), reverse=self._is_higher_harsher)

    def path(self, is_safe: Callable[[float], bool]) -> list[float]:
        """Return the grid's values from a safe start to the harshest.

        The start is the value in the tested range that is nearest to service. If that is unsafe, milder values are
        tried, and then harsher ones.
        """
        place = self.grid.index(float(np.clip(self._in_service, *self._tested)))
        for start in (*range(place, len(self.grid)), *reversed(range(place))):
            if is_safe(self.grid[start]):
                return self.grid[start::-1]
        raise NoSolutionError(self.never_met_text)

    def is_harsher_than_service(self, value: float) -> bool:
        return (value - self._in_service) * (self.grid[0] - self.grid[-1]) > 0

    def arguments(self, value: float) -> dict[str, Any]:
        return {"at": self.model.structure.conditions_in_service | {self.name: value}}

    def describe(self, value: float) -> str:
        return f"at {stated_conditions(self._conditions, {self.name: self.rounded(value)})[0]}"

    def beyond_tests(self, value: float) -> str:
        low, high = self._tested
        if low <= value <= high:
            return ""
        return f"That is beyond the tested range of {self.name} ({low:.6g} to {high:.6g}): it extrapolates the trend."

    @property
    def never_met_text(self) -> str:
        low, high = sorted([self.grid[0], self.grid[-1]])
        return f"The bound meets the target at no value of {self.name} that was tried, from {low:.4g} to {high:.4g}."


_LEVERS = {"proof": Proof, "loads": Loads, "life": Life, "size": Size}


def lever_named(name: Any, model: StressStrength, central: Values) -> Lever:
    """Return the lever that a name stands for. A covariate comes before an option of the same name."""
    columns = model.structure.conditions_in_service
    column = column_under(name, columns)
    name = column or one_of("quantity to solve for", name, [*_LEVERS, *columns])
    kind = CovariateValue if column else _LEVERS[name]
    lever = kind(model, central, name)
    lever.check()
    return lever


@np.errstate(all="ignore")
def _proof_could_do(posterior: Posterior, central: Values, level: float, goal: float) -> bool:
    """Tell whether a proof load that breaks one part in ten would bring a posterior's bound to the goal.

    A life is not proved, as a burn-in uses it up. Nor is a strength that depends on conditions, unless the model says
    under which ones.
    """
    model = posterior.model
    if model.structure.words is OF_LIVES or (model.structure.conditions and not model.proof_at):
        return False
    lever = lever_named("proof", model, central)
    assert isinstance(lever, Proof)
    proved = lever.applied(model, min(lever.breaking(_WORTH_SCRAPPING), lever.grid[-1]))
    weights = posterior.drawn.nodes()[1].ravel()
    picked = np.searchsorted(np.cumsum(weights) / weights.sum(), (np.arange(_FEW_DRAWS) + 0.5) / _FEW_DRAWS)
    draws = {name: np.ravel(posterior.values[name])[picked] for name in model.parameters}
    return bool(np.mean(proved.structure.chances(draws, _ROUGH).log_odds() >= goal) >= level)


def levers_to_suggest(posterior: Posterior, level: float, goal: float) -> list[str]:
    """Name the levers that could bring a posterior's bound to a goal: those in use, and a proof load if it could."""
    model = posterior.model
    central, names = central_values(model, posterior.values), []
    with suppress(InputError):
        if _proof_could_do(posterior, central, level, goal):
            names.append("proof")
    in_use = ["life" if model.life else "loads"] if model.loads > 1 else []
    if model.size != 1:
        in_use.append("size")
    for name in [*in_use, *model.structure.conditions_in_service]:
        with suppress(InputError):
            names.append(lever_named(name, model, central).name)
    return list(dict.fromkeys(names))
