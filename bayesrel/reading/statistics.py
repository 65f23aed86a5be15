"""Summary statistics, by which a row or a column of summaries is recognised whatever its label."""

from __future__ import annotations

import numpy as np

EXTREMES = ("least", "greatest")


@np.errstate(all="ignore")
def summaries(values: np.ndarray) -> list[tuple[str, np.ndarray]]:
    """Return the name and value of each usual summary along the last axis, ignoring NaN."""
    mean, spread, n = np.nanmean(values, -1), np.nanstd(values, -1), np.isfinite(values).sum(-1)
    sd = spread * np.sqrt(n / (n - 1))
    deviations = (sd, spread)
    return [
        ("mean", mean),
        *(("standard deviation", each) for each in deviations),
        *(("coefficient of variation", times * each / mean) for each in deviations for times in (100, 1)),
        ("standard error", sd / np.sqrt(n)),
        ("variance", sd**2),
        ("sum", np.nansum(values, -1)),
        ("least", np.nanmin(values, -1)),
        ("greatest", np.nanmax(values, -1)),
        ("median", np.nanmedian(values, -1)),
        ("range", np.nanmax(values, -1) - np.nanmin(values, -1)),
        ("number", n),
    ]
