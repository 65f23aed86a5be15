"""`to_pymc`: the PyMC model, for a user to inspect or extend."""

from __future__ import annotations

from typing import Any

from bayesrel.model.stress_strength import StressStrength, snapshot


def to_pymc(model: StressStrength) -> Any:
    """Return the PyMC model that `fit` samples, to inspect or extend.

    Parameters
    ----------
    model : StressStrength

    Returns
    -------
    pymc.Model
        A variable for each free parameter, a Potential for each sample, and the Deterministics ``R`` and
        ``failure_probability``. The samples and the known values are ``pm.Data``. A side with batches
        also has a ``batch_score`` for each, from which a Deterministic gives its ``batch_effect``.

    Notes
    -----
    ``R`` and ``failure_probability`` have a gradient. They call back into Python, at about a millisecond a draw where R
    needs quadrature. Each batch score is centred and scaled by that batch's data, so prior draws of the batch effects
    are meaningless.
    """
    from bayesrel.model import pymc_model

    model = snapshot(model)
    return pymc_model.for_users(model)
