"""`Request`: what an estimator is asked for, and how its findings become an `Estimate`."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayesrel.errors import InputError, NotApplicableError
from bayesrel.inference.distribution_free import capped
from bayesrel.inference.losses import Expectation, Loss
from bayesrel.inference.maximum import Maximum, require_mle
from bayesrel.inference.methods.result import Estimate
from bayesrel.model import StressStrength
from bayesrel.model.quantities import Quantity, R
from bayesrel.model.variants import in_usual_parameters
from bayesrel.numerics import Array
from bayesrel.reliability.chances import Amount
from bayesrel.reliability.distributions import QuantityDistribution
from bayesrel.reliability.links import LOGIT
from bayesrel.syntax import argument


@dataclass(frozen=True)
class Request:
    """The options common to all estimators, already checked."""

    method: str
    ci_prob: float = 0.95
    ci_kind: str = "eti"
    loss: Loss | None = None
    """None for a method that has no loss. A posterior is then summarised by its mean."""
    quantity: Quantity = R
    draws: int | None = None
    seed: int = 0
    progressbar: bool = False
    robust: bool = False
    """In a study: judge the robust bound, in place of the posterior's own."""
    may_use_nuts: bool = True
    """Whether a method may fall back to NUTS. It may not if it is to be checked against NUTS."""
    own: Callable[[StressStrength], Any] | None = None
    """The user's own estimator, if `method` is only its label."""
    kept: dict[Hashable, Any] | None = field(default=None, compare=False)
    """The results of `once`. Requests that share it need only one posterior for all their losses and quantities."""

    def once[T](self, function: Callable[..., T], *arguments: Hashable) -> T:
        """Return a function's result, and compute it only if no request with the same `kept` has."""
        kept = {} if self.kept is None else self.kept
        if (function, *arguments) not in kept:
            kept[function, *arguments] = function(*arguments)
        return kept[function, *arguments]

    def for_model(self, model: StressStrength) -> Request:
        """Return the request for one model. A balanced loss is given that model's MLE."""
        if not (self.loss and self.loss.balance):
            return self
        try:
            mle = self.once(_mle_of, model).amount(self.quantity).take(0)
        except NotApplicableError as reason:
            raise NotApplicableError(f"a balanced loss needs the MLE, and {reason}") from None
        return self.with_mle(mle)

    def with_mle(self, mle: Amount) -> Request:
        """Return the request with the MLE, or those of many data sets, in its balanced loss."""
        return replace(self, loss=replace(self.bayes_loss, mle=mle))

    def take(self, index: Array) -> Request:
        """Return the request for some of the data sets, whose MLEs a balanced loss holds."""
        return replace(self, loss=self.loss.take(index)) if self.loss else self

    @property
    def bayes_loss(self) -> Loss:
        """The loss, which by default is the squared error."""
        return self.loss or Loss()

    def answer(self, point: Amount, ends: Amount | None = None, *, inside: bool = True, **more: Any) -> Estimate:
        """Build an `Estimate` from its value and its interval's ends. `inside` clips them to the quantity's range."""
        link, is_reliability = self.quantity.link, self.quantity.is_reliability
        point = link.inside(point) if inside else point
        if is_reliability:
            more["failure_probability"] = float(point.rest)
        if ends is not None:
            ends = link.inside(ends) if inside else ends
            more["lower"], more["upper"] = map(float, ends.value)
            if is_reliability:
                more["failure_upper"], more["failure_lower"] = map(float, ends.rest)
            more |= {"ci_prob": self.ci_prob, "ci_kind": link.name if self.ci_kind == "logit" else self.ci_kind}
        if loss := self.loss:
            more |= {"loss": loss.name, "asymmetry": loss.asymmetry or None, "balance": loss.balance or None}
        more["warnings"] = tuple(more.get("warnings", ()))
        return Estimate(self.method, float(point.value), of=self.quantity.name, **more)

    def read(self, given: Any, or_else: str = "") -> Estimate:
        """Read what a user's formula gave: a value, (value, lower, upper), (lower, upper) or an `Estimate`.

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
                f"The formula {self.method!r} gave {given!r}. It must take the model and return an estimate of "
                f"{self.quantity.name}, {other_forms}(estimate, lower, upper) or (lower, upper)."
            )
        value = numbers[0] if len(numbers) != 2 else np.nan
        ends = Amount.of(np.array(numbers[-2:])) if len(numbers) > 1 else None
        return self.answer(Amount.of(value), ends, inside=False)

    def expectation(self, near: Amount) -> Expectation:
        """Return the function whose posterior mean the loss needs, in a form that keeps its digits `near` there."""
        return self.bayes_loss.expectation(self.quantity.link, near)

    def approximation(self, point: Amount, name: str, warnings: Sequence[str] = (), **more: Any) -> Estimate:
        """Build an `Estimate` from an expansion, with a warning if that has left the quantity's range."""
        link = self.quantity.link
        point = self.bayes_loss.balanced(link, point)
        if not np.isfinite(point).all():
            raise NotApplicableError("its expansion breaks down here: the posterior is too far from normal")
        inside = link.holds(point)
        note = (
            f"{name} approximation has left the range {link.low:g} to {link.high:g}, so it cannot be used here. Use "
            "exact or NUTS."
        )
        return self.answer(point, inside=inside, warnings=warnings if inside else [note], **more)

    def point(self, distribution: QuantityDistribution) -> Amount:
        """Return the Bayes estimate under the requested loss."""
        return self.bayes_loss.estimate(distribution)

    def ends(self, distribution: QuantityDistribution) -> Amount:
        """Return the ends of the requested interval."""
        return distribution.link.inverse(np.array(distribution.linked_interval(self.ci_prob, self.ci_kind)))

    def rests_on_a_far_tail(self, distribution: QuantityDistribution) -> Array:
        """Tell whether the estimate needs a posterior mean that may be infinite."""
        if self.bayes_loss.is_absolute or self.bayes_loss.asymmetry > 0:
            return False
        return distribution.mean_may_be_infinite

    def summarise(self, distribution: QuantityDistribution, warnings: Sequence[str] = (), **more: Any) -> Estimate:
        """Build an `Estimate` from the quantity's posterior."""
        point, ends = self.point(distribution), self.ends(distribution)
        if self.rests_on_a_far_tail(distribution):
            note = (
                f"The posterior mean of {self.quantity.name} rests on a far tail, and may be infinite, so this "
                f"estimate cannot be relied on. For the median, give {argument('loss', 'absolute')}."
            )
            warnings = [*warnings, note]
        return self.answer(point, ends, se=distribution.var() ** 0.5, posterior=distribution, warnings=warnings, **more)

    def with_zero_failure_cap(self, model: StressStrength, found: Estimate) -> Estimate:
        """Cap R's posterior and its interval's lower end at the classical bound, if no unit failed."""
        if found.posterior is None or not self.quantity.is_reliability:
            return found
        distribution = capped(model, found.posterior)
        if distribution is found.posterior:
            return found
        lower = LOGIT.inside(self.ends(distribution)).take(0)
        return replace(found, lower=float(lower.value), failure_upper=float(lower.rest), posterior=distribution)


def _mle_of(model: StressStrength) -> Maximum:
    return require_mle(in_usual_parameters(model))[0]
