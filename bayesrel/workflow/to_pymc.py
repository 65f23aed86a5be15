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
        A variable for each free parameter and a Potential for each sample. Data, known values and
        the priors' arguments are ``pm.Data``. R is not part of it: compute that from the draws
        with `failure_probability`.
    """
    from bayesrel.methods.nuts.pymc_model import build

    require_model(model)
    return build(model)
