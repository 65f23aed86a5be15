"""`Estimate`: what every estimator returns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesrel.reliability.chances import Amount
from bayesrel.text import chance, figure, interval_label, on_one_line, percent, plain

if TYPE_CHECKING:
    from bayesrel.utilities.tables import Table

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
    """An estimate of R, or of the quantity that `of` names.

    Attributes
    ----------
    method : str
    value : float
    lower, upper : float or None
        The interval, None if the method has none. `ci_prob` and `ci_kind` label it.
    failure_probability, failure_lower, failure_upper : float or None
        For R, the same three for 1 - R, computed directly.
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
        The posterior, with ``ppf``, ``mean`` and ``interval``; for ``hypergeometric`` and
        ``exact`` also ``pdf`` and ``cdf``, and for ``hypergeometric`` also ``mode``.
    asymmetry : float or None
        The c of LINEX or entropy loss.
    balance : float or None
        The weight of the MLE in a balanced loss.
    of : str
        What is estimated.
    parameters : pandas.DataFrame or None
        For ``mle`` and ``spacings``: each parameter's ``estimate``, ``se``, ``lower`` and ``upper``, by name.
    covariance : pandas.DataFrame or None
        For ``mle`` and ``spacings``: the inverse of the observed information. A parameter on a boundary has NaN.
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
    balance: float | None = None
    of: str = "R"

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
    def covariance(self) -> Table | None:
        """The covariance of the parameters' estimates, if the method gives it."""
        from bayesrel.utilities.tables import Table

        if "covariance" not in self.details:
            return None
        return Table.of([{"parameter": name, **row} for name, row in self.details["covariance"].items()], "parameter")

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

    def _figure_lines(self) -> list[str]:
        """Write the estimate with its interval, and for R the same for the failure probability."""
        figures = {on_one_line(self.of): [figure(each) for each in (self.value, self.lower, self.upper)]}
        if self.failure_probability is not None or self.of == "R":
            own = self.value, self.lower, self.upper
            rests = self.failure_probability, self.failure_upper, self.failure_lower
            figures = {on_one_line(self.of): list(map(_chance_text, own, rests))}
            if self.failure_probability is not None:
                value, upper, lower = map(_chance_text, rests, own)
                figures["failure probability"] = [value, lower, upper]
        lines = []
        for name, (value, lower, upper) in figures.items():
            lines.append(f"  {name} = {value}")
            if self.ci_prob:
                lines[-1] += f", {interval_label(self.ci_prob, self.ci_kind or 'eti')} interval {lower} to {upper}"
        return lines

    def __repr__(self) -> str:
        title = f"{self.method}"
        if self.loss:
            title += f" ({self.loss} loss, balance {self.balance:g})" if self.balance else f" ({self.loss} loss)"
        lines = [title, *self._figure_lines()]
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


def amount_of(found: Estimate) -> Amount:
    """Return an estimate's value, with 1 minus it to all the digits that it has."""
    return (
        Amount.of(found.value) if found.failure_probability is None else Amount(found.value, found.failure_probability)
    )


def ends_of(found: Estimate) -> Amount | None:
    """Return the ends of an estimate's interval in the same way, if it has one."""
    if found.lower is None or found.upper is None:
        return None
    ends = np.array([found.lower, found.upper], float)
    if found.failure_lower is None or found.failure_upper is None:
        return Amount.of(ends)
    return Amount(ends, np.array([found.failure_upper, found.failure_lower]))
