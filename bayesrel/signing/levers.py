"""What can be changed in service without changing the posterior: a proof load, the loads, the size, a condition."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bayesrel.effects.covariates import Condition, stated_conditions
from bayesrel.effects.formulas import column_under
from bayesrel.errors import InputError, NoSolutionError, NotApplicableError, one_of
from bayesrel.families.base import Values
from bayesrel.families.specified import FIXED
from bayesrel.model import StressStrength
from bayesrel.posterior.survivors import has_no_failures
from bayesrel.samples.period import Period
from bayesrel.text import rounded_down, rounded_up

_MOST_LOADS = 1e12
_MOST_SIZE = 1e9  # times a specimen's, either way
_FEWEST_SURVIVING = 1e-3  # of the parts, at the highest proof load that is tried
_HAIR = 1e-9  # the share by which a proof load stays below the largest possible load
_REACHES = np.array([0.1, 0.3, 0.6, 1, 2, 4, 10, 30, 100])  # beyond a covariate's tested range, in widths of that
_WITHIN = 9  # values of a covariate that are tried in its tested range
_NEARBY = 1e-3  # of that range, over which the slope of R is taken
_DIGITS = 4
_YEAR = Period(1, "year")


@dataclass(frozen=True)
class Lever:
    """One number of a `model`'s service, to be solved for. `central` holds central values of the parameters."""

    model: StressStrength
    central: Values
    name: str
    in_logs: ClassVar[bool] = True
    """Whether the bound changes more evenly with its logarithm."""

    @property
    def grid(self) -> list[float]:
        """The values between which to search, from the harshest to the mildest."""
        raise NotImplementedError

    def value_in(self, model: StressStrength) -> float:
        """Return its value in a model's service."""
        return float(getattr(model, self.name))

    def check(self) -> None:
        """Refuse a model in which it has no meaning."""
        self.applied(self.model, self.grid[-1])

    def arguments(self, value: float) -> dict[str, Any]:
        """Return the arguments of a model that set it."""
        return {self.name: value}

    def applied(self, model: StressStrength, value: float) -> StressStrength:
        """Return the model, or a rival of it, with the lever at a value and the same posterior."""
        return model.in_service(**self.arguments(value))

    def shown(self, value: float) -> str:
        """Write a value, rounded to the safe side."""
        harshest, *_, mildest = self.grid
        return (rounded_down if harshest > mildest else rounded_up)(value, _DIGITS)

    def setting(self, value: float) -> str:
        """Say a value in words."""
        raise NotImplementedError

    def beyond_tests(self, value: float) -> str:
        """Say how a value lies beyond what was tested, if it does."""
        raise NotImplementedError

    def is_harsher_than_service(self, value: float) -> bool:
        """Tell whether a value is, where that does not follow from the bound in service."""
        return False

    def scrapped(self, value: float, draws: Values) -> dict[str, np.ndarray]:
        """Return, for each kind of part, the share that a value would destroy at each draw."""
        return {}

    @property
    def needless(self) -> str:
        """Say that the bound meets the target wherever the lever stands."""
        return f"The bound meets the target even {self.setting(self.grid[0])}, so no limit was found."

    @property
    def hopeless(self) -> str:
        """Say that the bound meets the target nowhere."""
        return f"The bound does not meet the target even {self.setting(self.grid[-1])}."

    def _require_scatter(self) -> None:
        if all(side.family is FIXED for side in self.model.strengths):
            raise NotApplicableError(f"Every part has the same known strength, so {self.name} changes nothing.")


class Loads(Lever):
    """The number of loads that a part meets."""

    @property
    def grid(self) -> list[float]:
        return [_MOST_LOADS, 1.0]

    def check(self) -> None:
        if self.model.stresses[0].family is FIXED:
            raise NotApplicableError(self.model.words("The load is one fixed value, so its repeats change nothing."))
        self.applied(self.model, self.grid[0])

    def _count(self, value: float) -> float:
        return value

    def setting(self, value: float) -> str:
        count, stress = self._count(value), self.model.stresses[0].sample
        loads = self.model.words("one load" if count == 1 else f"{self.shown(count)} loads")
        if not (stress and stress.blocks):
            return f"for {loads}"
        period = stress.blocks.period
        years = count * period.seconds / _YEAR.seconds
        life = Period(years, "year") if years >= 1 else Period(count * period.number, period.unit)
        return f"for a life of {life._replace(number=float(self.shown(life.number)))} ({loads})"

    def beyond_tests(self, value: float) -> str:
        stress = self.model.stresses[0].sample
        if not stress or self._count(value) <= stress.n:
            return ""
        return self.model.words(f"That is more than the {stress.n:,} loads measured, so it rests on their upper tail.")


class Life(Loads):
    """The same in years, for block maxima."""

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

    def _count(self, value: float) -> float:
        return round(value / self._years_per_load, 9)


class Size(Lever):
    """The part's size, as a multiple of a specimen's."""

    @property
    def grid(self) -> list[float]:
        return [_MOST_SIZE, 1 / _MOST_SIZE]

    def check(self) -> None:
        self._require_scatter()
        super().check()

    def setting(self, value: float) -> str:
        return f"for a part {self.shown(value)} times the size of a specimen"

    def beyond_tests(self, value: float) -> str:
        return "That size is beyond what was tested: it rests on a part breaking at its weakest link."


class Proof(Lever):
    """The proof load."""

    in_logs = False

    @cached_property
    def grid(self) -> list[float]:
        laws = [(stage.under_proof(self.central), stage.service.scale) for stage in self.model.stages]
        highest = min(float(law.isf(_FEWEST_SURVIVING)) / share for law, share in laws)
        load = self.model.stresses[0]
        if not (load.sample or self.model.proof_at):
            largest = float(self.model.structure.service.stress(load.distribution({})).isf(0.0))
            highest = min(highest, largest - abs(largest) * _HAIR) if np.isfinite(largest) else highest
        is_positive = all(side.family.positive for side in self.model.members if side.role == "strength")
        lowest = min(float(law.ppf(np.finfo(float).eps)) / share for law, share in laws)
        return [min(0.0 if is_positive else lowest, highest - abs(highest)), highest]

    def value_in(self, model: StressStrength) -> float:
        return self.grid[0] if model.proof is None else model.proof

    def check(self) -> None:
        self._require_scatter()
        if has_no_failures(self.model):
            raise NotApplicableError("No unit failed, so nothing shows how many a proof would remove. Test to failure.")
        super().check()

    def setting(self, value: float) -> str:
        unit = f" {self.model.unit}" if self.model.unit else ""
        return f"after a {self.model.words('proof load')} of {self.shown(value)}{unit}"

    def beyond_tests(self, value: float) -> str:
        for stage in (stage for stage in self.model.stages if stage.strength.sample):
            low, high = stage.strength.data.range
            if not low <= value * stage.service.scale <= high:
                return self.model.words(
                    f"That is beyond the range of the strengths tested ({low:.6g} to {high:.6g}), so the share "
                    "scrapped rests on the family's tail."
                )
        return ""

    def scrapped(self, value: float, draws: Values) -> dict[str, np.ndarray]:
        return {stage.name: stage.under_proof(draws).cdf(value * stage.service.scale) for stage in self.model.stages}

    @property
    def needless(self) -> str:
        return f"The bound meets the target even {self.setting(self.grid[0])}, so none is needed."

    @property
    def hopeless(self) -> str:
        return f"{super().hopeless} A higher one would scrap nearly every part."


class Setting(Lever):
    """A covariate's value in service. The trend may turn, and the bound widens, so it need not move one way."""

    @property
    def _conditions(self) -> list[Condition]:
        return [each for each in self.model.structure.conditions if each.column == self.name]

    @property
    def _tested(self) -> tuple[float, float]:
        lows, highs = zip(*(each.tested for each in self._conditions), strict=True)
        return min(lows), max(highs)

    @property
    def _in_service(self) -> float:
        return float(self.model.conditions[self.name])

    def check(self) -> None:
        if any(each.levels for each in self._conditions):
            raise NotApplicableError(
                f"{self.name} is a category, which has no value to solve for. Compare its levels with "
                f"fit.along({self.name!r}) (--along), or with compare_designs."
            )

    def _values(self) -> list[float]:
        """Return rising values about those tested. One that was never negative, such as an age, stays so."""
        (low, high), in_service = self._tested, self._in_service
        reaches = (high - low) * _REACHES
        values = [*np.linspace(low, high, _WITHIN), *(high + reaches), *(low - reaches), in_service]
        if min(low, in_service) >= 0:
            values = [value for value in (*values, *(low / (1 + _REACHES)), 0.0) if value >= 0]
        allowed = (value for value in values if all(each.allows(value) for each in self._conditions))
        return sorted(set(map(float, allowed)))

    def _log_odds(self, value: float) -> float:
        return float(self.applied(self.model, value).chances(self.central).log_odds())

    @cached_property
    def _is_higher_harsher(self) -> bool:
        """Whether R falls as the value rises: in service or, if R is 0 or 1 to the last digit there, where it moves."""
        low, high = self._tested
        step = _NEARBY * (high - low)
        start = float(np.clip(self._in_service, low, high - step))
        at_start = self._log_odds(start)
        if fall := at_start - self._log_odds(start + step):
            return fall > 0
        nearest_first = sorted(self._values(), key=lambda value: abs(value - start))
        changed = (value for value in nearest_first if self._log_odds(value) != at_start)
        other = next(changed, high)
        return (other > start) == (self._log_odds(other) < at_start)

    @cached_property
    def grid(self) -> list[float]:
        return self._values()[:: -1 if self._is_higher_harsher else 1]

    def path(self, is_safe: Callable[[float], bool]) -> list[float]:
        """Begin in the tested range, as near to service as may be. If that is unsafe, try milder values first."""
        place = self.grid.index(float(np.clip(self._in_service, *self._tested)))
        for start in (*range(place, len(self.grid)), *reversed(range(place))):
            if is_safe(self.grid[start]):
                return self.grid[start::-1]
        raise NoSolutionError(self.hopeless)

    def is_harsher_than_service(self, value: float) -> bool:
        return (value - self._in_service) * (self.grid[0] - self.grid[-1]) > 0

    def arguments(self, value: float) -> dict[str, Any]:
        return {"at": self.model.conditions | {self.name: value}}

    def setting(self, value: float) -> str:
        return f"at {stated_conditions(self._conditions, {self.name: self.shown(value)})[0]}"

    def beyond_tests(self, value: float) -> str:
        low, high = self._tested
        if low <= value <= high:
            return ""
        return f"That is beyond the tested range of {self.name} ({low:.6g} to {high:.6g}): it extrapolates the trend."

    @property
    def hopeless(self) -> str:
        low, high = sorted([self.grid[0], self.grid[-1]])
        return f"The bound meets the target at no value of {self.name} that was tried, from {low:.4g} to {high:.4g}."


_OF_SERVICE = {"proof": Proof, "loads": Loads, "life": Life, "size": Size}


def lever_named(name: Any, model: StressStrength, central: Values) -> Lever:
    """Return the lever that a name stands for. A covariate comes before an option of the same name."""
    columns = model.conditions
    column = column_under(name, columns)
    name = column or one_of("quantity to solve for", name, [*_OF_SERVICE, *columns])
    lever = (Setting if column else _OF_SERVICE[name])(model, central, name)
    lever.check()
    return lever


def levers_to_suggest(model: StressStrength, central: Values) -> list[str]:
    """Name those that could be eased: a proof load, and whichever of the others the model's service has."""
    in_use = {"proof": True, "life" if model.life else "loads": model.loads > 1, "size": model.size != 1}
    names = []
    for name in dict.fromkeys([*(name for name in in_use if in_use[name]), *model.conditions]):
        try:
            names.append(lever_named(name, model, central).name)
        except InputError:
            continue
    return names
