"""The maximum product of spacings, which stays bounded where the likelihood does not."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayesrel.errors import NotApplicableError
from bayesrel.methods import mle
from bayesrel.methods.request import CRITERIA, Estimate, Request
from bayesrel.model import StressStrength
from bayesrel.model.sides import Side
from bayesrel.samples.sample import Sample

_TIED = 1e-5  # of a value or of the sample's range: the density is then the gap's probability, and has more digits


def _as_gaps(side: Side) -> Sample:
    """Return the rows whose likelihood is the product of spacings: a unit in each gap, and a density for each tie."""
    if side.rows.truncated or "failed" not in side.rows.groups:
        lack = "is truncated" if side.rows.truncated else "has none"
        raise NotApplicableError(f"it needs gaps between exact failures, and the {side.name} sample {lack}")
    x, count = side.rows.groups["failed"][:2]
    tied = np.diff(x) < _TIED * np.minimum(np.abs(x[1:]), np.ptp(x))
    low, high = np.where(tied, x[:-1] / 2 + x[1:] / 2, x[:-1]), np.where(tied, x[:-1] / 2 + x[1:] / 2, x[1:])
    others = side.rows.columns()[1] != "failed"
    parts = [
        [column[others] for column in side.rows.columns()],
        (x[[0, -1]], ["left", "censored"], np.ones(2), x[[0, -1]]),
        (low, np.where(tied, "failed", "interval"), np.ones(tied.size), high),
        (x, ["failed"] * x.size, count - 1, x),
    ]
    value, status, weight, upper = map(np.concatenate, zip(*parts, strict=True))
    return Sample.from_rows(value, status, weight, upper=upper)


def estimate(model: StressStrength, request: Request) -> Estimate:
    """Maximise the product, with a delta-method interval from its curvature."""
    model.require_one_population("its gaps are those of one population a side")
    gaps = model.replace(priors={}).with_samples([_as_gaps(side) for side in model.tested])
    try:
        found = mle.estimate(gaps, request)
    except NotApplicableError as reason:
        raise NotApplicableError(str(reason).replace("the likelihood", "the product of spacings")) from None
    details = {name: value for name, value in found.details.items() if name not in CRITERIA}
    return replace(found, details=details)
