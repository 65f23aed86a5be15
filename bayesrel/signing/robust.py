"""The robust bound: the lowest bound on R among the model's own family and its rivals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bayesrel.checks.check import Check, warnings_of
from bayesrel.checks.rivals import rival_checks
from bayesrel.model import StressStrength
from bayesrel.model.alternatives import plausible_for
from bayesrel.model.description import plausible_names
from bayesrel.posterior.counting import counted_bound
from bayesrel.posterior.survivors import has_no_failures
from bayesrel.reliability.chances import Chances
from bayesrel.signing.bounds import bound_text, reliability_index
from bayesrel.signing.doubts import Doubts
from bayesrel.signing.rivals import Rivals, families_of, named
from bayesrel.text import labelled, percent, plain

SHOWN_TO = 0.02
"""The relative precision to which a robust bound is printed, in the smaller of R and the failure probability."""


@dataclass(frozen=True, repr=False)
class RobustBound:
    """The worst one-sided bound among the families that the data cannot rule out, and the model's own.

    Attributes
    ----------
    reliability, failure_probability : float
        R exceeds the first, and the failure probability is below the second.
    level : float
    families : mapping of str to str
        For each tested side, the family that sets the bound.
    considered : mapping of str to sequence of str
        For each tested side, the families that were not ruled out.
    without_family : float or None
        The bound on R from counting alone, if one side is a fixed value that units were seen to withstand.
    error : float
        The Monte Carlo error of the model's own bound, finer than which no digits are shown.
    assumes : str
    checks : sequence of Check
        Whether every plausible family could be fitted, and converged. If not, the bound may be too high.
    lower_tails : mapping of str to str
        For each strength that sets the bound by a fit to its lowest values alone, that fit in words.
    """

    reliability: float
    failure_probability: float
    level: float
    families: Mapping[str, str]
    considered: Mapping[str, Sequence[str]]
    without_family: float | None
    error: float = 0.0
    assumes: str = ""
    checks: Sequence[Check] = ()
    lower_tails: Mapping[str, str] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """Return what ``bayesrel fit --json`` prints as ``robust_bound``."""
        rest = {name: value for name, value in vars(self).items() if name not in ("reliability", "checks")}
        index = reliability_index(self.reliability, self.failure_probability)
        return plain({"R": self.reliability, **rest, "reliability_index": index})

    @property
    def log_odds(self) -> float:
        """The bound on log(R / (1 - R))."""
        return float(Chances(self.reliability, self.failure_probability).log_odds())

    @property
    def text(self) -> str:
        """The bound in words."""
        error = max(self.error, SHOWN_TO * min(self.reliability, self.failure_probability))
        return bound_text(self.reliability, self.failure_probability, error)

    @property
    def set_by(self) -> str:
        """A phrase that names the families that set the bound."""
        why = ", as the lowest values lie unusually far apart" if self.lower_tails else ""
        return f"set by {named({**self.families, **self.lower_tails})}{why}"

    @property
    def still_assumes(self) -> tuple[str, str]:
        """The line on what the bound assumes."""
        return "It still assumes", self.assumes

    def to_sign(self, doubts: Doubts) -> tuple[str, str]:
        """Return the bound under a label that says whether it may be signed."""
        label = "Bound, not to sign" if doubts.standing else "Bound to sign"
        return label, f"{self.text} ({percent(self.level)} robust bound, {self.set_by})"

    def __repr__(self) -> str:
        bound = f"{percent(self.level)} robust bound", f"{self.text} ({self.set_by})"
        return labelled([bound, self.still_assumes, *(("Warning", note) for note in warnings_of(self.checks))])


def robust_bound(rivals: Rivals, own: float) -> RobustBound:
    """Return the robust bound, given the model's `own` bound on the log odds of R."""
    model, level, setter = rivals.model, rivals.level, rivals.setter(own)
    worst = setter.posterior.bound(level) if setter else own
    unconverged = [named(rival.families) for rival in rivals.fitted if not rival.posterior.converged]
    counted = counted_bound(model, level)
    chances = Chances.from_log_odds(worst).inside()
    return RobustBound(
        reliability=float(chances.reliability),
        failure_probability=float(chances.failure),
        level=level,
        families=setter.families if setter else families_of(model),
        considered=rivals.considered,
        without_family=None if counted is None else float(counted.reliability),
        assumes=_tail_assumption(model),
        checks=rival_checks(rivals.refused, [] if has_no_failures(model) else unconverged),
        lower_tails=setter.lower_tails if setter else {},
    )


def _tail_assumption(model: StressStrength) -> str:
    """Write what the bound assumes of the tails beyond the data, which nothing can check."""
    stated = [f"the {role} is {' or '.join(names)}" for role, names in plausible_names(model).items()]
    tails = [f"{' and '.join(stated)}, as you stated"] if stated else []
    if not all(plausible_for(model, side.slot) for side in model.structure.tested):
        tails.append("the true tails beyond the data are no heavier than those of the families tried")
    return f"{'; '.join(tails)}, and the tests represent what is in service"
