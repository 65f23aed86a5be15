"""What an estimator is asked for, and what it returns."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesrel.errors import InputError, NotApplicableError
from bayesrel.inference.distribution_free import capped
from bayesrel.model import StressStrength
from bayesrel.reliability.chances import Chances
from bayesrel.reliability.distributions import Expectation, ReliabilityDistribution
from bayesrel.text import chance, figure, interval_label, on_one_line, percent, plain

if TYPE_CHECKING:
    from bayesrel.utilities.tables import Table

LOSSES = ("squared", "absolute", "linex", "entropy")
CRITERIA = ("log_likelihood", "aic", "bic")


def _chance_text(value: float | None, rest: float | None) -> str:
    """Write a probability, using its complement `rest` for the digits near 1."""
    if value is None:
        return figure(None)
    return chance(value, 1 - value if rest is None else rest)


def _detail_text(key: str, value: float) -> str:
    """Write a count or a seed in full, and any other number to a few digits."""
    if key in CRITERIA:  # which are compared by their differences
        return f"{value:.3f}"
    return str(value) if isinstance(value, int) else figure(value).replace("> 1 - 1e-14", "1 (to 14 digits)")


@dataclass(frozen=True)
class Estimate:
    """An estimate of R.

    Attributes
    ----------
    method : str
    value : float
    lower, upper : float or None
        The interval, None if the method has none. `ci_prob` and `ci_kind` label it.
    failure_probability, failure_lower, failure_upper : float or None
        The same three for 1 - R, computed directly.
    loss : str or None
        The loss that a Bayesian estimate minimises.
    se : float or None
        The standard error, or the posterior standard deviation.
    error : float or None
        The method's own numerical or Monte Carlo error.
    details : mapping
        What else the method found, such as parameters or an acceptance rate.
    warnings : tuple of str
    posterior : object or None
        The posterior of R, with ``ppf``, ``mean`` and ``interval``; for ``hypergeometric`` and
        ``exact`` also ``pdf`` and ``cdf``, and for ``hypergeometric`` also ``mode``.
    asymmetry : float or None
        The c of LINEX or entropy loss.
    parameters : pandas.DataFrame or None
        For ``mle`` and ``spacings``: each parameter's ``estimate``, ``se``, ``lower`` and ``upper``, by name.
    log_likelihood, aic, bic : float or None
        For ``mle``. The likelihood leaves out the constant of the censoring scheme, and BIC counts every unit.
    """

    method: str
    value: float
    lower: float | None = None
    upper: float | None = None
    ci_prob: float | None = None
    ci_kind: str | None = None
    failure_probability: float | None = None
    failure_lower: float | None = None
    failure_upper: float | None = None
    loss: str | None = None
    se: float | None = None
    error: float | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    posterior: Any = field(default=None, compare=False)
    asymmetry: float | None = None

    def _parameter_rows(self) -> list[dict[str, Any]]:
        rows = []
        for name, error in self.details.get("standard_errors", {}).items():
            lower, upper = self.details["parameter_intervals"][name]
            value = self.details["parameters"][name]
            rows.append({"parameter": name, "estimate": value, "se": error, "lower": lower, "upper": upper})
        return rows

    @property
    def parameters(self) -> Table | None:
        """Each parameter's estimate, standard error and interval, if the method gives them."""
        from bayesrel.utilities.tables import Table

        if not (rows := self._parameter_rows()):
            return None
        notes = [f"lower, upper: {percent(self.ci_prob or 0)} Wald interval."]
        if self.log_likelihood is not None:
            notes.append(f"Log-likelihood {self.log_likelihood:.3f}, AIC {self.aic:.3f}, BIC {self.bic:.3f}.")
        return Table.of(rows, "parameter", notes)

    @property
    def log_likelihood(self) -> float | None:
        """The log-likelihood at its maximum."""
        return self.details.get("log_likelihood")

    @property
    def aic(self) -> float | None:
        """Akaike's information criterion."""
        return self.details.get("aic")

    @property
    def bic(self) -> float | None:
        """Schwarz's Bayesian information criterion."""
        return self.details.get("bic")

    def to_dict(self) -> dict[str, Any]:
        """Return what ``bayesrel estimate --json`` prints."""
        return plain({key: value for key, value in vars(self).items() if key != "posterior"})

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        lines = [f"{self.method} ({self.loss} loss)" if self.loss else f"{self.method}"]
        reliability = (self.value, self.lower, self.upper)
        failure = (self.failure_probability, self.failure_lower, self.failure_upper)
        for name, own, rest in (("R", reliability, failure), ("failure probability", failure, reliability)):
            if own[0] is None:
                continue
            line = f"  {name} = {_chance_text(own[0], rest[0])}"
            if self.ci_prob:
                label = interval_label(self.ci_prob, self.ci_kind or "eti")
                line += f", {label} interval {_chance_text(own[1], rest[2])} to {_chance_text(own[2], rest[1])}"
            lines.append(line)
        if "service" in self.details:
            lines.append(f"  for {self.details['service']}")
        if "conditions" in self.details:
            lines.append(f"  at {on_one_line(self.details['conditions'])}")
        for row in self._parameter_rows():
            name, value, error, lower, upper = row.values()
            lines.append(f"  {name} = {figure(value)}, se {figure(error)}, interval {figure(lower)} to {figure(upper)}")
        numbers = {"se": self.se, "error": self.error, **self.details}
        shown = [
            f"{key} = {_detail_text(key, value)}" for key, value in numbers.items() if isinstance(value, int | float)
        ]
        if shown:
            lines.append("  " + ", ".join(shown))
        lines += [f"Warning: {note}" for note in self.warnings]
        return "\n".join(lines)


@dataclass(frozen=True)
class Request:
    """The options common to all estimators, already checked."""

    method: str
    ci_prob: float = 0.95
    ci_kind: str = "eti"
    loss: str | None = None
    asymmetry: float = 0.0
    draws: int | None = None
    seed: int = 0
    progressbar: bool = False
    robust: bool = False
    """In a study: judge the robust bound, in place of the posterior's own."""
    may_use_nuts: bool = True
    """Whether a method may fall back to NUTS. It may not if it is to be checked against NUTS."""
    own: Callable[[StressStrength], Any] | None = None
    """The user's own estimator, if `method` is only its label."""

    def answer(self, point: Chances, ends: Chances | None = None, *, inside: bool = True, **more: Any) -> Estimate:
        """Build an `Estimate` from its value and its interval's ends. `inside` clips them to just inside 0 to 1."""
        point = point.inside() if inside else point
        if ends is not None:
            ends = ends.inside() if inside else ends
            more["lower"], more["upper"] = map(float, ends.reliability)
            more["failure_upper"], more["failure_lower"] = map(float, ends.failure)
            more |= {"ci_prob": self.ci_prob, "ci_kind": self.ci_kind}
        more |= {"warnings": tuple(more.get("warnings", ())), "loss": self.loss, "asymmetry": self.asymmetry or None}
        return Estimate(self.method, float(point.reliability), failure_probability=float(point.failure), **more)

    def read(self, given: Any, or_else: str = "") -> Estimate:
        """Read what a user's formula gave: R, (R, lower, upper), (lower, upper) or an `Estimate`.

        `or_else` names any other forms that the caller takes, for the error message.
        """
        if isinstance(given, Estimate):
            return given
        try:
            numbers = [float(entry) for entry in (given if np.ndim(given) else [given])]
        except (TypeError, ValueError):
            numbers = []
        if not 1 <= len(numbers) <= 3 or (len(numbers) > 1 and numbers[-2] > numbers[-1]):
            other_forms = f"{or_else}, " if or_else else ""
            raise InputError(
                f"The formula {self.method!r} gave {given!r}. It must take the model and return an estimate of R, "
                f"{other_forms}(estimate, lower, upper) or (lower, upper)."
            )
        value = numbers[0] if len(numbers) != 2 else np.nan
        ends = Chances(np.array(numbers[-2:]), 1 - np.array(numbers[-2:])) if len(numbers) > 1 else None
        return self.answer(Chances(value, 1 - value), ends, inside=False)

    def expectation(self, at: Chances) -> Expectation:
        """Return the function of R whose posterior mean the loss needs, in a form that keeps its digits near `at`."""
        return Expectation(self.loss, self.asymmetry, bool(np.median(at.failure) < 0.5))

    def approximation(self, point: Chances, name: str, warnings: Sequence[str] = (), **more: Any) -> Estimate:
        """Build an `Estimate` from an expansion, with a warning if that has left the range 0 to 1."""
        if not np.isfinite(point).all():
            raise NotApplicableError("its expansion breaks down here: the posterior is too far from normal")
        inside = min(point) >= 0
        note = f"{name} approximation has left the range 0 to 1, so it cannot be used here. Use exact or NUTS."
        return self.answer(point, inside=inside, warnings=warnings if inside else [note], **more)

    def point(self, distribution: ReliabilityDistribution) -> Chances:
        """Return the Bayes estimate under the requested loss."""
        if self.loss == "absolute":
            return Chances.from_log_odds(distribution.log_odds_quantile(0.5))
        if self.loss == "entropy":
            return distribution.entropy(self.asymmetry)
        if self.loss == "linex":
            return distribution.linex(self.asymmetry)
        return distribution.means()

    def ends(self, distribution: ReliabilityDistribution) -> Chances:
        """Return the ends of the requested interval."""
        return Chances.from_log_odds(distribution.log_odds_interval(self.ci_prob, self.ci_kind))

    def summarise(self, distribution: ReliabilityDistribution, **more: Any) -> Estimate:
        """Build an `Estimate` from a posterior distribution of R."""
        return self.answer(
            self.point(distribution),
            self.ends(distribution),
            se=distribution.var() ** 0.5,
            posterior=distribution,
            **more,
        )

    def with_zero_failure_cap(self, model: StressStrength, found: Estimate) -> Estimate:
        """Cap an estimate's posterior and its interval's lower end at the classical bound, if no unit failed."""
        if found.posterior is None:
            return found
        distribution = capped(model, found.posterior)
        if distribution is found.posterior:
            return found
        ends = self.ends(distribution).inside()
        return replace(
            found, lower=float(ends.reliability[0]), failure_upper=float(ends.failure[0]), posterior=distribution
        )
