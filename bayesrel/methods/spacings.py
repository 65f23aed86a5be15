"""The maximum product of spacings, which stays bounded where the likelihood does not."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayesrel.errors import NotApplicableError
from bayesrel.methods.mle import estimate_mle
from bayesrel.methods.request import CRITERIA, Estimate, Request
from bayesrel.model import StressStrength
from bayesrel.model.sides import Side
from bayesrel.model.variants import with_samples
from bayesrel.samples.sample import Sample

_TIED = 1e-5  # a gap below this share of the value, and of the sample's range, is a tie: a density has more digits


def _spacings_sample(side: Side) -> Sample:
    """Return the rows whose likelihood is the product of spacings: a unit in each gap, and a density for each tie."""
    if side.rows.truncated or "failed" not in side.rows.groups:
        lack = "is truncated" if side.rows.truncated else "has none"
        raise NotApplicableError(f"it needs gaps between exact failures, and the {side.name} sample {lack}")
    x, count = side.rows.groups["failed"][:2]
    tied = np.diff(x) < _TIED * np.minimum(np.abs(x[1:]), np.ptp(x))
    middle = x[:-1] / 2 + x[1:] / 2
    low, high = np.where(tied, middle, x[:-1]), np.where(tied, middle, x[1:])
    others = side.rows.columns()[1] != "failed"
    parts = [
        [column[others] for column in side.rows.columns()],  # the censored rows, as they are
        (x[[0, -1]], ["left", "censored"], np.ones(2), x[[0, -1]]),  # the two outer gaps
        (low, np.where(tied, "failed", "interval"), np.ones(tied.size), high),  # the inner gaps
        (x, ["failed"] * x.size, count - 1, x),  # repeated values
    ]
    value, status, weight, upper = map(np.concatenate, zip(*parts, strict=True))
    return Sample.from_rows(value, status, weight, upper=upper)


def estimate_spacings(model: StressStrength, request: Request) -> Estimate:
    """Return the maximum product of spacings estimate, with a delta-method interval.

    That product stays bounded where the likelihood does not.
    """
    model.density.require_one_population("its gaps are those of one population a side")
    gaps = with_samples(model.replace(priors={}), [_spacings_sample(side) for side in model.structure.tested])
    try:
        found = estimate_mle(gaps, request)
    except NotApplicableError as reason:
        raise NotApplicableError(str(reason).replace("the likelihood", "the product of spacings")) from None
    details = {name: value for name, value in found.details.items() if name not in CRITERIA}
    return replace(found, details=details)
