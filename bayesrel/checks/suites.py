"""The checks that hold whatever the method."""

from __future__ import annotations

import numpy as np

from bayesrel.checks.check import Check
from bayesrel.checks.design import design_checks
from bayesrel.checks.extrapolation import within_data
from bayesrel.checks.formula import formula_checks
from bayesrel.checks.loads import known_sides_plausible, load_family_chosen, proof_is_survived
from bayesrel.checks.misfit import family_fits
from bayesrel.checks.pooling import one_population
from bayesrel.checks.priors import data_outweigh_priors, parameters_determined, priors_agree
from bayesrel.checks.reading import read_without_doubt
from bayesrel.checks.thin_data import enough_data
from bayesrel.families.base import Values
from bayesrel.model import StressStrength
from bayesrel.model.importance import rough_draws


def typical(model: StressStrength, draws: Values) -> dict[str, float]:
    """Return central parameter values: medians in the coordinates where the posterior is nearest to normal."""
    points = model.space.enter(draws)
    return model.space.values(np.median(points.reshape(-1, points.shape[-1]), axis=0))


def data_checks(model: StressStrength, fitted: Values) -> list[Check]:
    """Check for misreading, pooling, thin data, poor fit and extrapolation, at the parameters `fitted`."""
    return [
        *(check for side in model.tested for check in read_without_doubt(side)),
        *(one_population(side, len(model.tested), fitted) for side in model.tested),
        *(enough_data(model, side) for side in model.tested if side.free),
        *(check for side in model.tested for check in design_checks(model, side, fitted)),
        *formula_checks(model, fitted),
        *(family_fits(side, fitted) for side in model.tested),
        within_data(model, fitted),
        *load_family_chosen(model, fitted),
        *known_sides_plausible(model),
        *proof_is_survived(model, fitted),
    ]


@np.errstate(all="ignore")
def posterior_checks(model: StressStrength) -> list[Check]:
    """Check the data and the priors. The model alone decides, so every Bayesian method says the same."""
    draws = rough_draws(model)
    return [
        *data_checks(model, typical(model, draws)),
        priors_agree(model),
        data_outweigh_priors(model, draws),
        parameters_determined(model, draws),
    ]
