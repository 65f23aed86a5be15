"""`estimate`: every method behind one call."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from bayesrel.errors import InputError, NotApplicableError, number, one_of, probability, seed, whole
from bayesrel.inference import bootstrap, exact, hypergeometric, lindley, mle, pivot, rejection, umvue
from bayesrel.inference.cautions import data_cautions, posterior_cautions
from bayesrel.inference.estimate import LOSSES, Estimate, Request
from bayesrel.model import StressStrength
from bayesrel.model.stress_strength import require_model


class Method(NamedTuple):
    """An estimator, with the kinds of interval and of loss that it offers, the default first."""

    run: Callable[[StressStrength, Request], Estimate]
    kind: Literal["exact", "approximate", "frequentist"]
    intervals: tuple[str, ...] = ("eti", "hdi")
    losses: tuple[str, ...] = LOSSES


def _nuts(model: StressStrength, request: Request) -> Estimate:
    from bayesrel.inference.fitting import fit

    result = fit(model, draws=request.draws or 1000, random_seed=request.seed, progressbar=request.progressbar)
    details = {**result.diagnostics, "seed": request.seed}
    return request.summarise(result.law, error=result.mcse(), details=details, warnings=result.warnings)


METHODS = {
    "nuts": Method(_nuts, "exact"),
    "hypergeometric": Method(hypergeometric.estimate, "exact"),
    "exact": Method(exact.estimate, "exact"),
    "rejection": Method(rejection.estimate, "exact"),
    "lindley": Method(lindley.estimate, "approximate", ("eti",), ("squared", "linex")),
    "mle": Method(mle.estimate, "frequentist", ("plain", "logit"), ()),
    "pivot": Method(pivot.estimate, "frequentist", ("eti",), ()),
    "umvue": Method(umvue.estimate, "frequentist", ("eti",), ()),
    "bootstrap": Method(bootstrap.estimate, "frequentist", ("percentile", "t", "bc", "bca"), ()),
}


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
    kind = (
        offered.intervals[0]
        if ci_kind in (None, "eti")
        else one_of(f"ci_kind for {method}:", ci_kind, offered.intervals)
    )
    loss = (
        one_of("loss", loss, LOSSES) if loss else "linex" if asymmetry is not None else next(iter(offered.losses), None)
    )
    if loss and loss not in offered.losses:
        able = ", ".join(name for name, entry in METHODS.items() if loss in entry.losses)
        raise NotApplicableError(f"{method} cannot give an estimate under {loss} loss. Methods that can: {able}.")
    if (loss == "linex") != (asymmetry is not None) or (asymmetry is not None and number("asymmetry", asymmetry) == 0):
        raise InputError(
            "LINEX loss, and no other, takes an asymmetry, which cannot be 0. Above 0 it penalises overestimating R."
        )
    if more.get("draws") is not None:
        more["draws"] = whole("draws", more["draws"], least=20)
    return Request(method, probability("ci_prob", ci_prob), kind, loss, asymmetry or 0.0, **more)


def _applicable(model: StressStrength) -> list[str]:
    """List the methods that accept a model, by trying those that are quick."""
    names = ["nuts"]
    for name in [name for name in METHODS if name not in ("nuts", "bootstrap")]:
        with contextlib.suppress(NotApplicableError):
            METHODS[name].run(model, request_for(name, draws=100))
            names.append(name)
    return [*names, "bootstrap"] if "mle" in names else names


def _best_fit(model: StressStrength) -> dict[str, float]:
    return {name: value[0] for name, value in mle.find(model).values.items()}


def estimate(
    model: StressStrength,
    method: str,
    *,
    ci_prob: float = 0.95,
    ci_kind: str | None = None,
    loss: str | None = None,
    asymmetry: float | None = None,
    draws: int | None = None,
    random_seed: Any = None,
    progressbar: bool = True,
) -> Estimate:
    """Estimate R by one method.

    Parameters
    ----------
    model : StressStrength
    method : {"hypergeometric", "exact", "rejection", "lindley", "nuts", "mle", "pivot", "umvue", "bootstrap"}
    ci_prob : float
    ci_kind : str, optional
        ``eti`` or ``hdi`` for a posterior; ``plain`` or ``logit`` for the MLE; ``percentile``, ``t``,
        ``bc`` or ``bca`` for the bootstrap. The first of each is the default.
    loss : {"squared", "absolute", "linex"}, optional
        For Bayesian methods: the posterior mean (the default), the median, or the LINEX estimate.
    asymmetry : float, optional
        LINEX's c. Above 0, overestimating R costs more.
    draws : int, optional
        Draws for ``rejection`` (40,000), replicates for ``bootstrap`` (2,000), or draws per chain for ``nuts``.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool

    Returns
    -------
    Estimate

    Raises
    ------
    NotApplicableError
        If the method's assumptions fail. The message says why, and names the methods that apply.
    """
    require_model(model)
    request = request_for(
        method, ci_prob, ci_kind, loss, asymmetry, draws=draws, seed=seed(random_seed), progressbar=progressbar
    )
    try:
        result = METHODS[request.method].run(model, request)
    except NotApplicableError as reason:
        others = ", ".join(name for name in _applicable(model) if name != request.method)
        raise NotApplicableError(
            f"{request.method} does not apply: {str(reason).rstrip('.')}. Methods that do: {others}."
        ) from None
    if request.method == "nuts":
        return result
    if METHODS[request.method].kind == "frequentist":
        notes = data_cautions(model, result.details.get("parameters") or _best_fit(model))
    else:
        notes = posterior_cautions(model)
    return dataclasses.replace(result, warnings=(*result.warnings, *notes))
