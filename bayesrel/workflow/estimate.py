"""`estimate`: R by any one method, with the checks that suit that method."""

from __future__ import annotations

import contextlib
import dataclasses
import warnings
from typing import Any

from bayesrel.errors import NotApplicableError, seed
from bayesrel.inference import maximum
from bayesrel.inference.grid import require_small
from bayesrel.inference.methods.estimators import METHODS, request_for
from bayesrel.inference.methods.request import Estimate, Request
from bayesrel.model import StressStrength
from bayesrel.model.description import counts_measured_loads, service_text
from bayesrel.model.effects.covariates import stated_conditions
from bayesrel.model.stress_strength import snapshot, warn_of_plausible, warn_of_priors
from bayesrel.model.variants import in_usual_parameters
from bayesrel.syntax import argument
from bayesrel.utilities.progress import working
from bayesrel.verdict.checks.check import warnings_of
from bayesrel.verdict.checks.sampling import near_posterior
from bayesrel.verdict.checks.suites import data_checks, posterior_checks

_DEFAULT_CI_PROB = 0.95


def _applicable(model: StressStrength) -> list[str]:
    """List the methods that apply to a model.

    The quick ones are tried. The others are judged without being run, since a grid can take half a minute.
    """
    able = {"nuts", "importance"}
    with contextlib.suppress(NotApplicableError):
        require_small(model)
        able.add("exact")
    for name in [name for name in METHODS if name not in (*able, "exact", "bootstrap")]:
        with contextlib.suppress(NotApplicableError):
            METHODS[name].run(model, request_for(name, draws=100 if METHODS[name].takes_draws else None))
            able.add(name)
    if "mle" in able and not model.density.features:
        able.add("bootstrap")
    return [name for name in METHODS if name in able]


def _estimate_by_fit(model: StressStrength, request: Request) -> Estimate:
    """Run NUTS as `fit` does, with all its checks."""
    from bayesrel.results.fit import state_of
    from bayesrel.workflow.fit import fit

    result = fit(model, draws=request.draws, random_seed=request.seed, progressbar=request.progressbar)
    details = {**result.diagnostics, "seed": request.seed}
    return request.summarise(
        state_of(result).posterior.distribution, error=result.mcse(), details=details, warnings=result.warnings
    )


def estimate(
    model: StressStrength,
    method: str,
    *,
    ci_prob: float = _DEFAULT_CI_PROB,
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
    method : str
        Bayesian: ``hypergeometric``, ``exact``, ``importance``, ``rejection``, ``nuts``, ``lindley`` or
        ``tierney_kadane``.
        Frequentist: ``mle``, ``profile``, ``spacings``, ``pivot``, ``umvue`` or ``bootstrap``.
    ci_prob : float
    ci_kind : str, optional
        ``eti`` or ``hdi`` for a posterior; ``logit`` or ``plain`` for the MLE and spacings; ``percentile``, ``t``,
        ``bc`` or ``bca`` for the bootstrap. The first of each is the default.
    loss : {"squared", "absolute", "linex", "entropy"}, optional
        For Bayesian methods: the posterior mean (the default), the median, -log E[exp(-cR)] / c or E[R^-c]^(-1/c).
    asymmetry : float, optional
        The c of the last two. Above 0, overestimating R costs more.
    draws : int, optional
        Draws for ``rejection`` (40,000), replicates for ``bootstrap`` (2,000), or draws per chain for ``nuts``.
        For ``importance``, the points, rounded up to a power of 2; by default it takes as many as its error needs.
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
    model = snapshot(model)
    request = request_for(
        method, ci_prob, ci_kind, loss, asymmetry, draws=draws, seed=seed(random_seed), progressbar=progressbar
    )
    with working(f"Estimating by {request.method}", progressbar):
        found = _checked_estimate(model, request)
    details = dict(found.details)
    if counts_measured_loads(model.structure):
        details["service"] = service_text(model)
    if conditions := stated_conditions(model.structure.conditions, model.structure.conditions_in_service, model.at):
        details["conditions"] = "; ".join(conditions)
    warn_of_plausible(model, "estimate")
    if METHODS[request.method].kind == "frequentist":
        warn_of_priors(model, request.method)
    if found.ci_prob is None and ci_prob != _DEFAULT_CI_PROB:
        warnings.warn(f"{argument('ci_prob')} was not used: {request.method} gives no interval.", stacklevel=2)
    return dataclasses.replace(found, details=details)


def _refusal(model: StressStrength, request: Request, reason: NotApplicableError) -> str:
    """Write why a method does not apply, and which others do."""
    refusal = f"{request.method} does not apply: {str(reason).rstrip('.')}."
    able = _applicable(model)
    if request.loss == "entropy" and request.method in able:  # only the loss is at fault, as the reason says
        return refusal
    others = ", ".join(name for name in able if name != request.method)
    return f"{refusal} Methods that do: {others}."


def _checked_estimate(model: StressStrength, request: Request) -> Estimate:
    """Run a method, and add the warnings of the checks that suit its kind."""
    method = METHODS[request.method]
    try:
        if request.method == "nuts":
            return _estimate_by_fit(model, request)
        result = method.run(model, request)
    except NotApplicableError as reason:
        raise NotApplicableError(_refusal(model, request, reason)) from None
    if method.kind == "frequentist":
        usual = in_usual_parameters(model)
        checks = data_checks(usual, result.details.get("parameters") or maximum.find(usual).first)
    else:
        checks = posterior_checks(model)
        result = request.with_zero_failure_cap(model, result)
    if method.kind == "approximate":
        checks = [near_posterior(model, result, request), *checks]
    return dataclasses.replace(result, warnings=(*result.warnings, *warnings_of(checks)))
