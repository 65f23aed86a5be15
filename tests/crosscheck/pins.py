"""Numbers that a change of structure must not move. benchmarks/pins.py records and compares them."""

import numpy as np

import bayesrel as br
from crosscheck import cases, designs, literature

MODELS = {
    **{f"built-in {seed}": lambda seed=seed: cases.generate(seed).model() for seed in range(40)},
    **{f"design {seed}": lambda seed=seed: designs.Design(seed).model() for seed in range(1, 11)},
    **{f"literature {seed}": lambda seed=seed: literature.generate(seed).model() for seed in range(1, 9)},
}


def maximum_likelihood(model):
    """Return the MLE of the failure probability, if it is at a plain peak."""
    try:
        found = br.estimate(model, "mle")
    except br.NotApplicableError:
        return None
    is_plain = not any("likelihood" in note or "maximum" in note for note in found.warnings)
    return found.failure_probability if is_plain else None


def pinned(model, point):
    """Return the default priors and the MLE, and at a point the log densities and R."""
    defaults = {name: each.prior for name, each in model.parameters.items() if each.default}
    point = {name: np.float64(value) for name, value in point.items()}
    return {
        "point": point,
        "kinds": {name: prior.kind for name, prior in defaults.items()},
        "priors": [value for prior in defaults.values() for value in prior.values],
        "log_likelihood": float(model.log_likelihood(point)),
        "log_posterior": float(model.density.log_posterior(point)),
        "log_odds": float(model.structure.chances(point).log_odds()),
        "mle": maximum_likelihood(model),
    }
