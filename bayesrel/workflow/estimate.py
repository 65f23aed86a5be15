"""`estimate`: R or another quantity by any one method, with the checks that suit that method."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from bayesrel.errors import NotApplicableError, seed
from bayesrel.inference import maximum
from bayesrel.inference.grid import require_small
from bayesrel.inference.losses import Loss
from bayesrel.inference.methods.estimators import METHODS, estimate_by, method_of, request_for
from bayesrel.inference.methods.request import Request
from bayesrel.inference.methods.result import Estimate
from bayesrel.inference.nuts.chains import Chains, ChainsOfQuantity
from bayesrel.model import StressStrength
from bayesrel.model.description import counts_measured_loads, service_text
from bayesrel.model.effects.covariates import stated_conditions
from bayesrel.model.quantities import Quantity, read_quantity
from bayesrel.model.stress_strength import snapshot, warn_of_plausible, warn_of_priors
from bayesrel.model.variants import in_usual_parameters
from bayesrel.syntax import argument
from bayesrel.utilities.progress import working
from bayesrel.verdict.checks.check import Check, warnings_of
from bayesrel.verdict.checks.sampling import near_posterior
from bayesrel.verdict.checks.suites import data_checks, posterior_checks

if TYPE_CHECKING:
    from bayesrel.results.fit import Fit

_DEFAULT_CI_PROB = 0.95


def model_and_fit(given: Any) -> tuple[StressStrength, Fit | None]:
    """Return the model of what a verb was given, and that itself if it is a fit. A model imports nothing heavy."""
    if not isinstance(given, StressStrength):
        from bayesrel.results.fit import Fit

        if isinstance(given, Fit):
            return given.model, given
    return snapshot(given), None


def quantity_for(model: StressStrength, fit: Fit | None, of: Any) -> Quantity:
    """Read ``of``. With a fit from `from_pymc`, it may also name a scalar variable of the user's own."""
    if not fit:
        return read_quantity(model, of)
    from bayesrel.results.fit import state_of

    added = extension.draws if (extension := state_of(fit).extension) else {}
    return read_quantity(model, of, others=[name for name, draws in added.items() if draws.ndim == 2])


def chains_of(fit: Fit, quantity: Quantity) -> ChainsOfQuantity:
    """Return a fit's draws of a quantity."""
    chains = Chains(fit.model, fit.draws, {})
    return ChainsOfQuantity(chains.draws_of(quantity), quantity.link)


def _new_fit(model: StressStrength, draws: int | None, random_seed: int, progressbar: bool) -> Fit:
    from bayesrel.workflow.fit import fit

    return fit(model, draws=draws, random_seed=random_seed, progressbar=progressbar)


def _from_draws(fit: Fit, request: Request) -> Estimate:
    """Summarise a fit's draws, with all its warnings."""
    chains = chains_of(fit, request.quantity)
    details = {**fit.diagnostics, "seed": fit.settings["random_seed"]}
    found = request.summarise(chains, details=details, warnings=fit.warnings)
    return replace(request.with_zero_failure_cap(fit.model, found), error=chains.mcse(request.bayes_loss))


def require_own_model(fit: Fit) -> None:
    """Refuse a fit of an extended model, for any method that would not use its draws."""
    from bayesrel.results.fit import state_of

    if state_of(fit).extended:
        raise NotApplicableError("the draws are of an extended model")


def _checks_at_mle(model: StressStrength, fitted: tuple[tuple[str, float], ...]) -> list[Check]:
    usual = in_usual_parameters(model)
    return data_checks(usual, dict(fitted) or maximum.find(usual).first)


def checked_estimate(model: StressStrength, request: Request, fit: Fit | None = None) -> Estimate:
    """Run a method, and add the warnings of the checks that suit its kind. NUTS takes the draws of any `fit`."""
    if request.method == "nuts" and not request.own:
        request = request.for_model(model)
        fit = fit or request.once(_new_fit, model, request.draws, request.seed, request.progressbar)
        return _from_draws(fit, request)
    if fit:
        require_own_model(fit)
    found, kind = estimate_by(model, request), method_of(request).kind
    if request.own:
        return found
    if kind == "frequentist":
        checks = request.once(_checks_at_mle, model, tuple(found.details.get("parameters", {}).items()))
    else:
        checks = request.once(posterior_checks, model)
        found = request.with_zero_failure_cap(model, found)
    if kind == "approximate":
        checks = [near_posterior(model, found, request.for_model(model)), *checks]
    return replace(found, warnings=(*found.warnings, *warnings_of(checks)))


def _applicable(model: StressStrength, quantity: Quantity) -> list[str]:
    """List the methods that apply to a model and a quantity.

    The quick ones are tried. The others are judged without being run, since a grid can take half a minute.
    """
    able = {"nuts", "importance"}
    with contextlib.suppress(NotApplicableError):
        require_small(model)
        able.add("exact")
    for name in [name for name in METHODS if name not in (*able, "exact", "bootstrap")]:
        with contextlib.suppress(NotApplicableError):
            estimate_by(model, request_for(name, quantity=quantity, draws=100 if METHODS[name].takes_draws else None))
            able.add(name)
    if "mle" in able and not model.density.features:
        able.add("bootstrap")
    return [name for name in METHODS if name in able]


def _refusal(model: StressStrength, fit: Fit | None, request: Request, reason: NotApplicableError) -> str:
    """Write why a method does not apply, and which others do."""
    refusal = f"{request.method} does not apply: {str(reason).rstrip('.')}."
    try:
        if fit:
            require_own_model(fit)
    except NotApplicableError:
        return refusal if request.method == "nuts" else f"{refusal} Methods that do: nuts."
    able = _applicable(model, request.quantity)
    is_plain = request.loss in (None, Loss()) and not request.quantity.function
    if request.method in able and not is_plain:  # the loss or the function is at fault, as the reason says
        return refusal
    others = ", ".join(name for name in able if name != request.method)
    return f"{refusal} Methods that do: {others}."


def _service_details(model: StressStrength) -> dict[str, str]:
    """Say for what service and conditions R is, where those are not the plainest."""
    details = {}
    if counts_measured_loads(model.structure):
        details["service"] = service_text(model)
    if conditions := stated_conditions(model.structure.conditions, model.structure.conditions_in_service, model.at):
        details["conditions"] = "; ".join(conditions)
    return details


def estimate(
    model: StressStrength | Fit,
    method: str,
    *,
    of: str | Callable[..., Any] = "R",
    ci_prob: float | None = None,
    ci_kind: str | None = None,
    loss: str | Callable[..., Any] | None = None,
    asymmetry: float | None = None,
    balance: float | None = None,
    draws: int | None = None,
    random_seed: Any = None,
    progressbar: bool = True,
) -> Estimate:
    """Estimate R, a parameter or a function of the parameters, by one method.

    Parameters
    ----------
    model : StressStrength or Fit
        With a fit, ``nuts`` uses its draws, and any other method its model.
    method : str
        Bayesian: ``hypergeometric``, ``exact``, ``importance``, ``rejection``, ``nuts``, ``lindley`` or
        ``tierney_kadane``.
        Frequentist: ``mle``, ``profile``, ``spacings``, ``pivot``, ``umvue`` or ``bootstrap``.
    of : str or callable
        ``R``, a parameter's name, or a function of a dict that holds every parameter by name, known ones too.
    ci_prob : float, optional
        By default 0.95, or a fit's own.
    ci_kind : str, optional
        ``eti`` or ``hdi`` for a posterior; ``logit`` or ``plain`` for the MLE and spacings; ``percentile``, ``t``,
        ``bc`` or ``bca`` for the bootstrap. The first of each is the default. ``logit`` keeps to the range, so it takes
        the logarithm of a positive parameter, and leaves a function of yours as it is.
    loss : {"squared", "absolute", "linex", "entropy", "precautionary"} or callable, optional
        For Bayesian methods, with x the quantity: the posterior mean (the default), the median, -log E[exp(-cx)] / c,
        E[x^-c]^(-1/c) or E[x^2]^(1/2). A function takes the estimate and the truth, and its mean is minimised.
        Text such as ``"linex(2)"`` also gives the asymmetry.
    asymmetry : float, optional
        The c of LINEX loss and entropy loss. Above 0, overestimating costs more. With no `loss`, it means LINEX.
    balance : float, optional
        The weight w of a balanced loss, w L(estimate, MLE) + (1 - w) L(estimate, x).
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
    model, fit = model_and_fit(model)
    level = fit.settings["ci_prob"] if fit else _DEFAULT_CI_PROB
    options: dict[str, Any] = {"draws": draws, "seed": seed(random_seed), "progressbar": progressbar, "kept": {}}
    request = request_for(method, level if ci_prob is None else ci_prob, ci_kind, loss, asymmetry, balance, **options)
    request = replace(request, quantity=quantity_for(model, fit, of))
    if fit and request.method == "nuts":
        request = replace(request, ci_kind=request.ci_kind if ci_kind else fit.settings["ci_kind"])
        if draws is not None:
            warnings.warn(f"{argument('draws')} was not used: the fit is already made.", stacklevel=2)

    with working(f"Estimating by {request.method}", progressbar):
        try:
            found = checked_estimate(model, request, fit)
        except NotApplicableError as reason:
            raise NotApplicableError(_refusal(model, fit, request, reason)) from None

    if not fit:
        warn_of_plausible(model, "estimate")
    if METHODS[request.method].kind == "frequentist":
        warn_of_priors(model, request.method)
    if found.ci_prob is None and ci_prob not in (None, _DEFAULT_CI_PROB):
        warnings.warn(f"{argument('ci_prob')} was not used: {request.method} gives no interval.", stacklevel=2)
    if not request.quantity.is_reliability:
        return found
    return replace(found, details={**found.details, **_service_details(model)})
