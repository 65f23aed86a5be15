"""The exact F interval for R."""

from __future__ import annotations

import numpy as np

from bayesrel.methods.request import Estimate, Request
from bayesrel.model import StressStrength
from bayesrel.model.conjugate import ConjugatePair, pair_of
from bayesrel.reliability.chances import Chances
from bayesrel.reliability.laws import Law


def confidence_law(pair: ConjugatePair) -> tuple[Chances, Law]:
    """Return the MLE and the law of the F pivot, which is also the posterior under Gamma(0, 0) priors."""
    law = pair.component_law([(0.0, -np.inf)] * 2)
    return pair.chances(law.shift + np.log(law.a / law.b)), pair.of_system(law)


def estimate(model: StressStrength, request: Request) -> Estimate:
    """Return the MLE with its exact interval."""
    pair = pair_of(model)
    pair.require_fixed_failures(1)
    point, law = confidence_law(pair)
    return request.answer(point, request.ends(law))
