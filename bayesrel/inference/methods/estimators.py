"""The estimators by name, with what each offers."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, NamedTuple

from bayesrel.errors import MOST_DRAWS, NotApplicableError, one_of, probability, whole
from bayesrel.families.transformations import ByPercentile
from bayesrel.inference.data_sets import DataSets
from bayesrel.inference.losses import Loss
from bayesrel.inference.methods.approximations import (
    estimate_lindley,
    estimate_tierney_kadane,
    lindley_together,
    tierney_kadane_together,
)
from bayesrel.inference.methods.closed_forms import (
    estimate_hypergeometric,
    estimate_pivot,
    estimate_rejection,
    estimate_umvue,
)
from bayesrel.inference.methods.mle import estimate_bootstrap, estimate_mle, estimate_profile, estimate_spacings
from bayesrel.inference.methods.outcomes import Outcomes
from bayesrel.inference.methods.posterior_estimates import (
    estimate_exact,
    estimate_importance,
    estimate_nuts,
    importance_together,
)
from bayesrel.inference.methods.request import Request
from bayesrel.inference.methods.result import Estimate
from bayesrel.model import StressStrength
from bayesrel.model.stress_strength import run_formula
from bayesrel.model.variants import in_usual_parameters
from bayesrel.syntax import argument

type Estimator = Callable[[StressStrength, Request], Estimate]


class Method(NamedTuple):
    """An estimator, with the kinds of interval that it offers. The first is the default.

    `kind` is ``exact`` for a Bayesian method whose only error is numerical or Monte Carlo, and ``approximate`` for an
    expansion. `together`, if there is one, is the same method for a stack of data sets. It gives NaN for any that
    `run` would refuse.
    """

    run: Estimator
    kind: Literal["exact", "approximate", "frequentist"]
    intervals: tuple[str, ...] = ("eti", "hdi")
    together: Callable[[DataSets, Request], Outcomes] | None = None
    takes_draws: bool = False

    def offers(self, loss: Loss) -> bool:
        """Tell whether it can give the estimate under a loss."""
        return self.kind == "exact" or (self.kind == "approximate" and loss.has_expectation)


def _without_priors(run: Estimator) -> Estimator:
    """Wrap a frequentist estimator so that it works in the family's usual parameters.

    A prior on a percentile makes that percentile a parameter, which must not change the estimate.
    """

    def estimate(model: StressStrength, request: Request) -> Estimate:
        usual = request.once(in_usual_parameters, model)
        found = run(usual, request)
        if usual is model or "parameters" not in found.details:
            return found
        values = dict(found.details["parameters"])
        for side, plain in zip(model.structure.tested, usual.structure.tested, strict=True):
            if isinstance(side.family, ByPercentile):
                values[side.free[side.family.label]] = float(plain.distribution(values).ppf(side.family.share))
        return replace(found, details={**found.details, "parameters": values})

    return estimate


def _frequentist(run: Estimator, intervals: tuple[str, ...] = ("eti",)) -> Method:
    """Return the entry of a frequentist estimator, which offers no loss."""
    return Method(_without_priors(run), "frequentist", intervals)


METHODS = {
    "nuts": Method(estimate_nuts, "exact", takes_draws=True),
    "hypergeometric": Method(estimate_hypergeometric, "exact"),
    "exact": Method(estimate_exact, "exact"),
    "importance": Method(estimate_importance, "exact", together=importance_together, takes_draws=True),
    "rejection": Method(estimate_rejection, "exact", takes_draws=True),
    "lindley": Method(estimate_lindley, "approximate", ("eti",), lindley_together),
    "tierney_kadane": Method(estimate_tierney_kadane, "approximate", ("eti",), tierney_kadane_together),
    "mle": _frequentist(estimate_mle, ("logit", "plain")),
    "profile": _frequentist(estimate_profile),
    "spacings": _frequentist(estimate_spacings, ("logit", "plain")),
    "pivot": _frequentist(estimate_pivot),
    "umvue": _frequentist(estimate_umvue),
    "bootstrap": _frequentist(estimate_bootstrap, ("percentile", "t", "bc", "bca"))._replace(takes_draws=True),
}


def _run_users_estimator(model: StressStrength, request: Request) -> Estimate:
    """Run the user's own estimator. An arithmetic or value error means that it does not apply to these data."""
    assert request.own
    try:
        given = run_formula(request.own, model)
    except NotApplicableError:
        raise
    except (ArithmeticError, ValueError) as error:
        raise NotApplicableError(f"it raised {type(error).__name__}: {error}") from error
    return request.read(given)


def method_of(request: Request) -> Method:
    """Return the estimator that a request names. A user's own is treated as Bayesian, so it is given the priors."""
    return Method(_run_users_estimator, "approximate") if request.own else METHODS[request.method]


def estimate_by(model: StressStrength, request: Request) -> Estimate:
    """Run the estimator that a request names, with none of the checks of `estimate`."""
    method = method_of(request)
    if request.loss and not method.offers(request.loss):
        raise NotApplicableError(f"it gives no estimate under {request.loss.name} loss")
    return method.run(model, request.for_model(model))


def _checked_loss(method: str, loss: Any, asymmetry: float | None, balance: float | None) -> Loss | None:
    """Return the loss to use, or None for a frequentist method."""
    if METHODS[method].kind == "frequentist":
        if not loss and asymmetry is None and balance is None:
            return None
        raise NotApplicableError(f"{method} is not Bayesian, so it takes no loss, asymmetry or balance.")
    found = Loss.read(loss, asymmetry, balance)
    if not METHODS[method].offers(found):
        able = ", ".join(name for name, entry in METHODS.items() if entry.offers(found))
        raise NotApplicableError(f"{method} cannot give an estimate under {found.name} loss. Methods that can: {able}.")
    return found


def request_for(
    method: str,
    ci_prob: float = 0.95,
    ci_kind: str | None = None,
    loss: Any = None,
    asymmetry: float | None = None,
    balance: float | None = None,
    **more: Any,
) -> Request:
    """Return a request, after checking its options against what the method offers."""
    method = one_of("method", method, METHODS)
    offered = METHODS[method]
    is_stated = ci_kind not in (None, "eti")
    kind = one_of(f"ci_kind for {method}:", ci_kind, offered.intervals) if is_stated else offered.intervals[0]
    checked = _checked_loss(method, loss, asymmetry, balance)
    if more.get("draws") is not None:
        more["draws"] = whole("draws", more["draws"], least=20, most=MOST_DRAWS)
        if not offered.takes_draws:
            warnings.warn(f"{argument('draws')} was not used: {method} draws nothing.", stacklevel=3)
    return Request(method, probability("ci_prob", ci_prob), kind, checked, **more)
