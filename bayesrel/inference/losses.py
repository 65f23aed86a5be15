"""Loss functions, and the Bayes estimate under each: the value that minimises the posterior expected loss."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesrel.errors import InputError, NotApplicableError, number, one_of
from bayesrel.numerics import Array
from bayesrel.numerics.elementwise import elementwise, require_arguments
from bayesrel.reliability.chances import Amount, Chances
from bayesrel.reliability.distributions import QuantityDistribution
from bayesrel.reliability.links import Link
from bayesrel.text import parse_call

LOSSES = ("squared", "absolute", "linex", "entropy", "precautionary")
SEARCH_ERROR = 1e-3
"""The error of the estimate under a continuous loss that is given as a function, in posterior standard deviations."""


class Expectation(NamedTuple):
    """The function of a quantity whose posterior mean gives the Bayes estimate.

    It is the quantity itself, exp(-c x) for LINEX loss, or x^-c for a loss that `is_power`. A probability that is
    `near_one` is written in 1 minus it, for precision. Any other quantity is measured from a `centre` in exp(-c x), so
    that this cannot overflow. For many data sets, those two are arrays that broadcast with the amounts.
    """

    c: float
    is_power: bool
    near_one: Array
    centre: Array | None

    @property
    def _own_c(self) -> Array:
        """The LINEX asymmetry for whichever of the quantity and 1 minus it is averaged."""
        return np.where(self.near_one, -self.c, self.c)

    def take(self, index: Array) -> Expectation:
        """Select data sets."""
        return self._replace(near_one=self.near_one[index], centre=None if self.centre is None else self.centre[index])

    def smaller(self, amount: Amount) -> Array:
        """Return whichever of an amount and 1 minus it is averaged."""
        return np.where(self.near_one, amount.rest, amount.value)

    @np.errstate(all="ignore")
    def of(self, amount: Amount) -> Array:
        """Return the function to average."""
        x = self.smaller(amount)
        if self.is_power:
            power = np.where(x > 0, x, np.nan) ** -self.c
            return np.where(self.near_one, np.expm1(-self.c * np.log1p(-x)), power)
        if not self.c:
            return x
        return np.expm1(-self._own_c * x) if self.centre is None else np.exp(-self.c * (x - self.centre))

    @np.errstate(all="ignore")
    def estimate(self, mean: Array) -> Amount:
        """Return the Bayes estimate, given the posterior mean of the function."""
        if self.is_power:
            root = np.power(np.where(mean > 0, mean, np.nan), -1 / self.c)
            x = np.where(self.near_one, -np.expm1(-np.log1p(mean) / self.c), root)
        elif not self.c:
            x = mean
        else:
            x = -np.log1p(mean) / self._own_c if self.centre is None else self.centre - np.log(mean) / self.c
        return Amount(*Chances.from_smaller(x, self.near_one))


def _written_out(text: str, **beside: Any) -> dict[str, Any]:
    """Read text such as ``linex(2, balance=0.3)`` as a loss's options, and add those that were given `beside` it."""
    try:
        name, numbers, inside = parse_call(text)
        (asymmetry,) = numbers or [inside.pop("asymmetry", None)]
    except ValueError:
        raise InputError(f"Cannot read the loss {text!r}. Write it as 'linex(2)' or 'linex(2, balance=0.3)'.") from None
    options = {"loss": name, "asymmetry": asymmetry}
    options |= {one_of("loss option", key, beside): value for key, value in inside.items()}
    for key, value in beside.items():
        if value is None:
            continue
        if options.get(key) not in (None, value):
            raise InputError(f"The {key} is given both as {value!r} and in {text!r}. Keep one.")
        options[key] = value
    return options


@dataclass(frozen=True)
class Loss:
    """One of `LOSSES` by `name`, or else a user's `function` of the estimate and the truth.

    A balanced loss gives the weight `balance` to the distance from the `mle`. Its estimate is that of the plain loss,
    under the posterior with that much of its mass moved to the MLE.
    """

    name: str = "squared"
    asymmetry: float = 0.0
    balance: float = 0.0
    function: Callable[[Any, Any], Any] | None = None
    mle: Amount | None = None

    @classmethod
    def read(cls, loss: Any = None, asymmetry: Any = None, balance: Any = None) -> Loss:
        """Check the arguments of `estimate`. An asymmetry alone means LINEX loss."""
        if isinstance(loss, str) and "(" in loss:
            return cls.read(**_written_out(loss, asymmetry=asymmetry, balance=balance))
        function = loss if callable(loss) else None
        if function:
            require_arguments(function, 2, "A loss must be a function of two numbers: the estimate and then the truth.")
            name = getattr(function, "__name__", "<lambda>").replace("<lambda>", "own")
        else:
            name = one_of("loss", loss or ("squared" if asymmetry is None else "linex"), LOSSES)
        is_asymmetric = not function and name in ("linex", "entropy")
        if is_asymmetric != (asymmetry is not None) or (is_asymmetric and number("asymmetry", asymmetry) == 0):
            raise InputError(
                "LINEX loss and entropy loss, and no other, take an asymmetry, as in 'linex(2)'. It cannot be 0, and "
                "above 0 it penalises overestimating."
            )
        if balance is not None and not 0 <= number("balance", balance) <= 1:
            raise InputError(f"balance is the weight of the MLE, from 0 to 1, and cannot be {balance!r}.")
        return cls(name, asymmetry or 0.0, balance or 0.0, function)

    def __str__(self) -> str:
        constants = [f"{self.asymmetry:g}"] if self.asymmetry else []
        if self.balance:
            constants.append(f"balance={self.balance:g}")
        return f"{self.name}({', '.join(constants)})" if constants else self.name

    @property
    def is_absolute(self) -> bool:
        """Whether it is absolute-error loss, whose estimate is a median."""
        return self.name == "absolute" and not self.function

    @property
    def is_squared(self) -> bool:
        """Whether it is squared-error loss, whose estimate is a mean."""
        return self.name == "squared" and not self.function

    @property
    def has_expectation(self) -> bool:
        """Whether its estimate follows from one posterior expectation, which is all that an expansion can give."""
        return not (self.function or self.is_absolute)

    @property
    def power(self) -> float | None:
        """The c for which its estimate is E[x^-c]^(-1/c), if it has that form."""
        return None if self.function else {"entropy": self.asymmetry, "precautionary": -2.0}.get(self.name)

    def expectation(self, link: Link, near: Amount) -> Expectation:
        """Return the function whose mean the loss needs, in a form that keeps its digits `near` an amount."""
        centre = None if link.is_probability else near.value
        return Expectation(self.power or self.asymmetry, self.power is not None, link.is_near_one(near), centre)

    def take(self, index: Array) -> Loss:
        """Select data sets, if it holds the MLEs of many."""
        return replace(self, mle=self.mle.take(index)) if self.mle else self

    def balanced(self, link: Link, plain_estimate: Amount) -> Amount:
        """Return the estimate of a loss that `has_expectation`, given its estimate with no `balance`."""
        if not self.balance:
            return plain_estimate
        assert self.mle
        both = Amount(*np.stack([plain_estimate, self.mle], axis=1))
        expectation = self.expectation(link, Amount(*np.mean(both, axis=1)))
        if expectation.centre is not None:  # the largest term is then 1
            expectation = expectation._replace(centre=(np.min if expectation.c > 0 else np.max)(both.value, axis=0))
        of_posterior, of_mle = expectation.of(both)
        return expectation.estimate((1 - self.balance) * of_posterior + self.balance * of_mle)

    def estimate(self, distribution: QuantityDistribution) -> Amount:
        """Return the Bayes estimate under a posterior."""
        distribution = distribution.uncapped
        if self.balance == 1 and self.mle:
            return self.mle
        if self.function:
            return Amount.of(_minimisers(self, distribution))
        if self.is_absolute:
            return self._median(distribution)
        if self.balance:
            return self.balanced(distribution.link, replace(self, balance=0.0).estimate(distribution))
        if self.power:
            return distribution.entropy(self.power)
        return distribution.linex(self.asymmetry) if self.asymmetry else distribution.means()

    def _median(self, distribution: QuantityDistribution) -> Amount:
        """Return the median. With a `balance`, that is the MLE, held between two quantiles of the posterior."""
        link, weight = distribution.link, self.balance
        if not (weight and self.mle):
            return link.inverse(distribution.linked_quantile(0.5))
        if weight >= 0.5:
            return self.mle
        low, high = distribution.linked_quantile(np.array([0.5 - weight, 0.5]) / (1 - weight))
        return link.inverse(np.clip(link.forward(self.mle), low, high))


# The estimate under a loss that is given as a function

_REACH = 6.0  # the posterior is integrated to this normal score
_KNOTS = np.linspace(-_REACH, _REACH, 241)  # the scores at which its quantiles are computed
_FIRST_NODES, _NODES = 401, 20_001  # for the scan, and for the search that follows it
_CANDIDATES = np.linspace(-5, 5, 41)  # the scores of the estimates that the scan tries


def _minimisers(loss: Loss, distribution: QuantityDistribution) -> Array:
    """Return the estimate under a posterior, or under each of a stack in turn, with NaN where there is none."""
    if not (members := distribution.unstacked()):
        return _minimiser(loss, distribution)
    found = np.full(len(members), np.nan)
    is_possible = np.isfinite(distribution.median() + (loss.mle.value if loss.mle else 0))
    for i in np.flatnonzero(is_possible):
        with suppress(NotApplicableError):
            found[i] = _minimiser(loss.take(i), members[i])
    return found


def _minimiser(loss: Loss, distribution: QuantityDistribution) -> float:
    """Minimise the expected loss: scan the posterior's range, and then search near the best of the scan.

    The expectation is taken over the posterior's quantiles, at evenly spaced normal scores.
    """
    from scipy import interpolate, optimize

    link = distribution.link
    linked_at = interpolate.PchipInterpolator(_KNOTS, distribution.linked_quantile(special.ndtr(_KNOTS)))

    def risk_on(count: int) -> Callable[[Array], Array]:
        scores = np.linspace(-_REACH, _REACH, count)
        truths, weights = link.inverse(linked_at(scores)).value, special.softmax(-(scores**2) / 2)
        if loss.balance and loss.mle:
            truths, weights = np.append(truths, loss.mle.value), np.append((1 - loss.balance) * weights, loss.balance)
        return lambda linked: _losses(loss, link.inverse(np.asarray(linked)[..., None]).value, truths) @ weights

    candidates = linked_at(_CANDIDATES)
    if loss.balance and loss.mle:  # the estimate can then lie far from the posterior, toward the MLE
        at_mle, middle = link.forward(loss.mle), linked_at(0.0)
        candidates = np.append(candidates, middle + (at_mle - middle) * np.linspace(0, 1.1, 12))
    candidates = np.unique(candidates)
    risks = risk_on(_FIRST_NODES)(candidates)
    best = int(risks.argmin())
    if candidates.size == 1:
        return float(link.inverse(candidates[0]).value)
    if best in (0, candidates.size - 1):
        raise NotApplicableError(
            f"the expected {loss.name} loss has no minimum within the posterior's range. The loss must take the "
            "estimate and then the truth, and be least where they are equal"
        )
    low, high = candidates[max(best - 2, 0)], candidates[min(best + 2, candidates.size - 1)]
    risk = risk_on(_NODES)
    found = optimize.minimize_scalar(
        lambda share: risk(low + share * (high - low)), bounds=(0, 1), method="bounded", options={"xatol": 1e-5}
    )
    return float(link.inverse(low + found.x * (high - low)).value)


def _losses(loss: Loss, estimates: np.ndarray, truths: np.ndarray) -> np.ndarray:
    assert loss.function
    found = elementwise(loss.function, estimates, truths)
    if np.isnan(found).any():
        raise NotApplicableError(f"the {loss.name} loss is not a number at some values that the posterior allows")
    return found
