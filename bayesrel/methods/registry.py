"""The estimators by name, with what each offers."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

from bayesrel.errors import MOST_DRAWS, InputError, NotApplicableError, number, one_of, probability, whole
from bayesrel.families.transformed.by_percentile import ByPercentile
from bayesrel.methods import (
    bootstrap,
    exact,
    hypergeometric,
    importance,
    lindley,
    mle,
    nuts,
    pivot,
    profile,
    rejection,
    spacings,
    tierney_kadane,
    umvue,
)
from bayesrel.methods.request import LOSSES, Estimate, Request
from bayesrel.model import StressStrength

type Estimator = Callable[[StressStrength, Request], Estimate]


class Method(NamedTuple):
    """An estimator, with the kinds of interval and of loss that it offers, the default first.

    One that has work in common for many data sets does that in `together`, which returns a call for the rest of each.
    """

    run: Estimator
    kind: Literal["exact", "approximate", "frequentist"]
    intervals: tuple[str, ...] = ("eti", "hdi")
    losses: tuple[str, ...] = LOSSES
    together: Callable[[Sequence[StressStrength], Request], list[Callable[[], Estimate]]] | None = None
    takes_draws: bool = False


def _without_priors(run: Estimator) -> Estimator:
    """Make an estimator work in the family's usual parameters, so that a prior on a percentile changes nothing."""

    def estimate(model: StressStrength, request: Request) -> Estimate:
        usual = model.in_usual_parameters()
        found = run(usual, request)
        if usual is model or "parameters" not in found.details:
            return found
        values = dict(found.details["parameters"])
        for side, plain in zip(model.tested, usual.tested, strict=True):
            if isinstance(side.family, ByPercentile):
                values[side.free[side.family.label]] = float(plain.distribution(values).ppf(side.family.share))
        return replace(found, details={**found.details, "parameters": values})

    return estimate


def _frequentist(run: Estimator, intervals: tuple[str, ...] = ("eti",)) -> Method:
    return Method(_without_priors(run), "frequentist", intervals, ())


_EXPECTED = ("squared", "linex", "entropy")  # the losses whose estimates follow from one expectation
METHODS = {
    "nuts": Method(nuts.estimate, "exact", takes_draws=True),
    "hypergeometric": Method(hypergeometric.estimate, "exact"),
    "exact": Method(exact.estimate, "exact"),
    "importance": Method(importance.estimate, "exact", together=importance.together, takes_draws=True),
    "rejection": Method(rejection.estimate, "exact", takes_draws=True),
    "lindley": Method(lindley.estimate, "approximate", ("eti",), _EXPECTED),
    "tierney_kadane": Method(tierney_kadane.estimate, "approximate", ("eti",), _EXPECTED),
    "mle": _frequentist(mle.estimate, ("logit", "plain")),
    "profile": _frequentist(profile.estimate),
    "spacings": _frequentist(spacings.estimate, ("logit", "plain")),
    "pivot": _frequentist(pivot.estimate),
    "umvue": _frequentist(umvue.estimate),
    "bootstrap": _frequentist(bootstrap.estimate, ("percentile", "t", "bc", "bca"))._replace(takes_draws=True),
}


def _run_own(model: StressStrength, request: Request) -> Estimate:
    assert request.own
    try:
        given = request.own(model)
    except (ArithmeticError, ValueError) as error:
        raise NotApplicableError(f"it raised {type(error).__name__}: {error}") from error
    return request.read(given)


def method_of(request: Request) -> Method:
    """Return the estimator that a request names. A user's own is taken to read the priors."""
    return Method(_run_own, "approximate") if request.own else METHODS[request.method]


def request_for(
    method: str,
    ci_prob: float = 0.95,
    ci_kind: str | None = None,
    loss: str | None = None,
    asymmetry: float | None = None,
    **more: Any,
) -> Request:
    """Check the options against what the method offers."""
    method = one_of("method", method, METHODS)
    offered = METHODS[method]
    is_stated = ci_kind not in (None, "eti")
    kind = one_of(f"ci_kind for {method}:", ci_kind, offered.intervals) if is_stated else offered.intervals[0]
    if loss:
        loss = one_of("loss", loss, LOSSES)
    elif asymmetry is not None:
        loss = "linex"
    else:
        loss = next(iter(offered.losses), None)
    if loss and loss not in offered.losses:
        able = ", ".join(name for name, entry in METHODS.items() if loss in entry.losses)
        raise NotApplicableError(f"{method} cannot give an estimate under {loss} loss. Methods that can: {able}.")
    asymmetric = loss in ("linex", "entropy")
    if asymmetric != (asymmetry is not None) or (asymmetric and number("asymmetry", asymmetry) == 0):
        raise InputError(
            "LINEX loss and entropy loss, and no other, take an asymmetry, which cannot be 0. Above 0 it penalises "
            "overestimating R."
        )
    if more.get("draws") is not None:
        more["draws"] = whole("draws", more["draws"], least=20, most=MOST_DRAWS)
        if not offered.takes_draws:
            warnings.warn(f"draws (--draws) was not used: {method} draws nothing.", stacklevel=3)
    return Request(
        method, probability("ci_prob", ci_prob), kind, loss, asymmetry or 0.0, states_ci_kind=is_stated, **more
    )
