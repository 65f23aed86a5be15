"""Checks of the computation: NUTS, draws made elsewhere, the rivals' posteriors, and approximations."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bayesrel.families.base import Values
from bayesrel.inference.methods.request import Request
from bayesrel.inference.methods.result import Estimate, amount_of
from bayesrel.inference.nuts import chains
from bayesrel.inference.nuts.chains import LARGEST_R_HAT, LEAST_ESS
from bayesrel.inference.proposals import rough_draws
from bayesrel.model import StressStrength
from bayesrel.numerics.quadrature import FOR_DRAWS
from bayesrel.syntax import argument
from bayesrel.text import counted, percent
from bayesrel.verdict.checks.check import Check

# The sampler


def sampler_checks(diagnostics: Mapping[str, Any]) -> Iterator[Check]:
    """Check a run's diagnostics: divergences, R-hat and the effective sample size."""
    check = Check.of("divergences")
    if diagnostics["divergences"]:
        check = check.failing(
            f"NUTS had {counted(diagnostics['divergences'], 'divergence')}, so it may have missed part of the "
            "posterior.",
            f"Raise {argument('target_accept')}, or give firmer priors, fewer free parameters or a simpler family.",
        )
    yield check
    check = Check.of("r_hat")
    if not diagnostics["r_hat"] <= LARGEST_R_HAT:
        check = check.failing(
            f"The chains have not converged (R-hat {diagnostics['r_hat']:.3f}, above {LARGEST_R_HAT}), so do not use "
            "these numbers.",
            f"Raise {argument('tune')} and {argument('draws')}; if that fails, simplify the model.",
        )
    yield check
    check, ess = Check.of("effective_draws"), min(diagnostics["ess_bulk"], diagnostics["ess_tail"])
    if not ess >= LEAST_ESS:
        check = check.failing(
            f"The effective sample size (ESS) is only {ess:.0f}, under {LEAST_ESS}, so the interval is noisy.",
            f"Raise {argument('draws')}.",
        )
    yield check


def draws_beyond_bound(level: float, draws: int) -> Check:
    """Check that enough draws lie beyond a bound for it to be read from them."""
    check, beyond = Check.of("tail_draws"), (1 - level) * draws
    if beyond >= 10:
        return check
    return check.failing(
        f"Only about {beyond:.1g} of the draws lie beyond a {percent(level)} bound, too few to place it.",
        f"Raise {argument('draws')}, or use the exact method.",
    )


# Draws made elsewhere, perhaps from a model that the user has extended


def _same_density(model: StressStrength, values: Values, reported: np.ndarray) -> bool:
    """Tell whether a sampler's log density equals the model's up to a constant and a sign, with or without Jacobian."""
    space = model.density.coordinates(reparameterised=False)
    step = 1 + reported.size // 200
    few = {name: value.ravel()[::step] for name, value in values.items()}
    theirs, ours = reported.ravel()[::step], model.density.log_posterior(few)
    log_jacobian = space.inverse(list(space.forward(few).T))[1]
    gaps = (sign * theirs - density for sign in (1, -1) for density in (ours, ours + log_jacobian))
    return any(np.ptp(gap) < 1e-3 + 1e-6 * np.abs(ours).max() for gap in gaps)


def _same_spread(model: StressStrength, values: Values) -> bool:
    """Tell whether the draws' quartiles lie near those of the model's own posterior."""
    ours, theirs = (model.density.space.forward(each).reshape(-1, len(values)) for each in (rough_draws(model), values))
    ours, theirs = (np.quantile(points, [0.25, 0.75], axis=0) for points in (ours, theirs))
    return bool((np.abs(ours - theirs) < 0.3 * np.ptp(ours, axis=0)).all())


@np.errstate(all="ignore")
def same_model(model: StressStrength, values: Values, log_density: np.ndarray | None) -> Check:
    """Check that draws are of this model's posterior, by the sampler's log density or else by their spread."""
    check = Check.of("extended_model")
    # A sampler's density includes the latent effects, and the model's integrates them out.
    by_spread = log_density is None or model.density.latents
    is_same = _same_spread(model, values) if by_spread else _same_density(model, values, np.asarray(log_density))
    if is_same:
        return check
    return check.failing(
        "The draws come from an extended model, or from other data or priors. R is this model's R at those draws: "
        "anything else that you added is not in it, nor in the log-likelihood or the checks.",
        "If you meant to extend the model, make sure that these parameters still describe the part in service, or name "
        "your own variable for R with reliability=.",
    )


def own_reliability(name: str) -> Check:
    """Return the note that R is the variable `name` of the user's own PyMC model."""
    return Check.of("extended_model").failing(
        f"R is the variable {name} of an extended model. The log-likelihood, the checks and the plots of strength and "
        "stress know only the model that you gave beside it.",
        "Check whatever else R rests on in PyMC.",
    )


def added_variables_converged(added: Mapping[str, np.ndarray]) -> Check:
    """Check R-hat and ESS for the variables that an extension added, which are (chain, draw, ...)."""
    check, poor = Check.of("added_variables"), []
    for name, draws in added.items():
        columns = np.moveaxis(draws.reshape(*draws.shape[:2], -1), -1, 0)
        varying = {str(i): column for i, column in enumerate(columns) if np.ptp(column) > 0}
        if varying and not chains.overall(chains.by_variable(varying), 0)["ok"]:
            poor.append(name)
    if not poor:
        return check
    return check.failing(
        f"The chains have not converged in {', '.join(poor)}, so do not use these numbers.", "Sample for longer."
    )


# Rivals


def rival_checks(refused: Mapping[str, str], unconverged: Sequence[str]) -> list[Check]:
    """Check that no rival was `refused` (each is given with its reason), and that none is `unconverged`."""
    fitted, converged = Check.of("rival_missing"), Check.of("rival_convergence")
    or_name = f"or, if a standard or the physics rules a family out, name the others with {argument('plausible')}."
    if refused:
        fitted = fitted.failing(
            f"The robust bound could not allow for {', '.join(refused)}, so it may be too high. "
            + re.split(r"(?<=\.) (?=[A-Z])", next(iter(refused.values())))[0],
            f"Cure that; {or_name}",
        )
    if unconverged:
        converged = converged.failing(
            f"The sampler did not converge for {', '.join(unconverged)}, so the robust bound may be too high.",
            f"Test more units or simplify the model; {or_name}",
        )
    return [fitted, converged]


# Lindley's, and Tierney and Kadane's, approximations

_LARGEST_GAP = 0.25  # between an approximation and the posterior's estimate, in posterior standard deviations
_LARGEST_RATIO = 1.5  # of the two, as R or as the failure probability, whichever is the smaller


@np.errstate(all="ignore")
def near_posterior(model: StressStrength, found: Estimate, request: Request) -> Check:
    """Compare an approximation with the same estimate from rough posterior draws."""
    check, quantity = Check.of("approximation"), request.quantity
    drawn = quantity.at(model, request.once(rough_draws, model), FOR_DRAWS)
    expectation = request.expectation(drawn.median())
    rough = request.bayes_loss.balanced(quantity.link, expectation.estimate(np.nanmean(expectation.of(drawn))))
    given = amount_of(found)
    value, reference, draws = map(expectation.smaller, (given, rough, drawn))
    is_near = abs(value - reference) <= _LARGEST_GAP * np.nanstd(draws)
    if quantity.link.is_probability:
        is_near = (is_near and 1 / _LARGEST_RATIO < value / reference < _LARGEST_RATIO) or not reference > 1e-290
    if is_near or not quantity.link.holds(given):  # a value outside the range has its own warning
        return check
    what = quantity.name
    if expectation.near_one:
        what = "the failure probability" if quantity.is_reliability else f"1 - {what}"
    digits = 2 if quantity.is_reliability else 4
    return check.failing(
        f"The approximation is far from the posterior: it puts {what} at {value:.{digits}g}, and a rough integral at "
        f"{reference:.{digits}g}.",
        "Use exact or NUTS.",
    )
