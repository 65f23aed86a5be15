"""Recognising SciPy's continuous distribution objects, which a user may give as a side or as a prior."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesrel.errors import InputError


def is_classic(frozen: Any) -> bool:
    """Tell whether this is a frozen distribution, such as ``stats.norm(0, 1)``."""
    return hasattr(frozen, "kwds") and hasattr(getattr(frozen, "dist", None), "logpdf")


def is_newer(frozen: Any) -> bool:
    """Tell whether this is a distribution of SciPy's newer interface, such as ``stats.Normal()``."""
    return hasattr(frozen, "iccdf") and hasattr(frozen, "logccdf")


def scipy_arguments(source: Any) -> list[str]:
    """Name the arguments of one of SciPy's classic families."""
    return [*(source.shapes or "").replace(",", " ").split(), "loc", "scale"]


def given_values(frozen: Any) -> dict[str, Any]:
    """Return the arguments that a classic distribution was given, by name. Refuse any outside its parameter space."""
    source = frozen.dist
    values = dict(zip(scipy_arguments(source), frozen.args, strict=False)) | frozen.kwds
    if np.isnan(source.support(**values)).any():
        raise InputError(f"SciPy's {source.name} does not accept the parameters {values}. Correct them.")
    return values
