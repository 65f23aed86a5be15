"""Draws made elsewhere, which may come from a model that the user has extended."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from bayesrel.checks.check import Check
from bayesrel.families.base import Values
from bayesrel.model import StressStrength
from bayesrel.posterior.nuts import convergence
from bayesrel.posterior.rough import rough_draws


def _same_density(model: StressStrength, values: Values, reported: np.ndarray) -> bool:
    """Tell whether a sampler's log density equals the model's up to a constant and a sign, with or without Jacobian."""
    space = model.density.coordinates(reparameterised=False)
    step = 1 + reported.size // 200
    few = {name: value.ravel()[::step] for name, value in values.items()}
    theirs, ours = reported.ravel()[::step], model.density.log_posterior(few)
    log_jacobian = space.leave(list(space.enter(few).T))[1]
    gaps = (sign * theirs - density for sign in (1, -1) for density in (ours, ours + log_jacobian))
    return any(np.ptp(gap) < 1e-3 + 1e-6 * np.abs(ours).max() for gap in gaps)


def _same_spread(model: StressStrength, values: Values) -> bool:
    """Tell whether the draws' quartiles lie near those of the model's own posterior."""
    ours, theirs = (model.density.space.enter(each).reshape(-1, len(values)) for each in (rough_draws(model), values))
    ours, theirs = (np.quantile(points, [0.25, 0.75], axis=0) for points in (ours, theirs))
    return bool((np.abs(ours - theirs) < 0.3 * np.ptp(ours, axis=0)).all())


@np.errstate(all="ignore")
def same_model(model: StressStrength, values: Values, log_density: np.ndarray | None) -> Check:
    """Check that draws are of this model's posterior, by the sampler's log density or else by their spread."""
    check = Check.of("extended_model")
    by_spread = (
        log_density is None or model.density.latents
    )  # a sampler's density includes latent effects; ours does not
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
        if varying and not convergence.overall(convergence.by_variable(varying), 0)["ok"]:
            poor.append(name)
    if not poor:
        return check
    return check.failing(
        f"The chains have not converged in {', '.join(poor)}, so do not use these numbers.", "Sample for longer."
    )
