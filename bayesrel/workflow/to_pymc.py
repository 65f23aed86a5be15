"""The way out to PyMC."""

from __future__ import annotations

from typing import Any

from bayesrel.model.stress_strength import StressStrength, require_model


def to_pymc(model: StressStrength) -> Any:
    """Return the PyMC model that `fit` samples, to inspect or extend.

    Parameters
    ----------
    model : StressStrength

    Returns
    -------
    pymc.Model
        A variable for each free parameter, a Potential for each sample, and the Deterministics ``R`` and
        ``failure_probability``. Data, known values and the priors' arguments are ``pm.Data``. A side with batches
        also has a ``batch_score`` for each, from which a Deterministic gives its ``batch_effect``.

    Notes
    -----
    ``R`` and ``failure_probability`` have a gradient. They call back into Python, at about a millisecond a draw where R
    needs quadrature. The scores are standardised about the data, so prior draws of the batch effects mean nothing.
    """
    from bayesrel.posterior.nuts.pymc_model import with_reliability

    require_model(model)
    return with_reliability(model)
