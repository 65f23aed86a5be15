"""The exact F interval for R."""

from __future__ import annotations

import numpy as np

from bayesrel.methods.request import Estimate, Request
from bayesrel.model import StressStrength
from bayesrel.model.conjugate import ConjugatePair, pair_of
from bayesrel.reliability.chances import Chances
from bayesrel.reliability.laws import Law


def confidence_law(pair: ConjugatePair) -> tuple[Chances, Law]:
    """Return the MLE and R's confidence distribution from the F pivot: the posterior under Gamma(0, 0) priors."""
    distribution = pair.component_law([(0.0, -np.inf)] * 2)
    return pair.chances(distribution.shift + np.log(distribution.a / distribution.b)), pair.of_system(distribution)


def estimate_pivot(model: StressStrength, request: Request) -> Estimate:
    """Return the MLE with its exact interval from the F pivot."""
    pair = pair_of(model)
    pair.require_fixed_failures(1)
    point, distribution = confidence_law(pair)
    return request.answer(point, request.ends(distribution))
