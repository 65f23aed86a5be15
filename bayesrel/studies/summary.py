"""From replicates to running sums, and from those to a study's figures and tables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesrel.errors import one_of
from bayesrel.studies.replicates import Outcomes

if TYPE_CHECKING:
    import xarray as xr

    from bayesrel.utilities.tables import Table

DIMS = ("truth", "scheme", "prior", "estimator")  # not "method", which xarray's sel keeps for itself
FIGURES = ("mean", "bias", "mse", "relative_efficiency", "coverage", "length")


def sums(found: Outcomes, reference: Outcomes, truth: float) -> dict[str, float]:
    """Reduce a batch to sums, which add over batches. `reference` is what efficiency is relative to."""
    finite = np.isfinite(found.value)
    masks = finite, finite & np.isfinite(reference.value), finite & np.isfinite(found.upper - found.lower)
    exists, paired, spans = (np.s_[:] if mask.all() else mask for mask in masks)  # a slice spares a copy
    error, low, high = found.value[exists] - truth, found.lower[spans], found.upper[spans]
    own, other = (found.value[paired] - truth) ** 2, (reference.value[paired] - truth) ** 2
    series = {
        "error": error,
        "square": error**2,
        "covers": (low <= truth) & (truth <= high),
        "length": high - low,
        "own": own,
        "other": other,
    }
    totals = {
        "failed": finite.size - error.size,
        "warned": np.count_nonzero(found.warned & finite),
        "cross": (own * other).sum(),
    }
    for name, values in series.items():
        totals |= {f"{name}_0": values.size, f"{name}_1": values.sum(), f"{name}_2": (values * values).sum()}
    return {name: float(total) for name, total in totals.items()}


@np.errstate(all="ignore")
def figures(batches: Sequence[dict[str, float]], truth: float) -> dict[str, Any]:
    """Turn sums into each figure and its Monte Carlo standard error."""
    s = {name: np.sum([batch[name] for batch in batches]) for name in batches[0]}
    result: dict[str, Any] = {}
    for name, series in (("bias", "error"), ("mse", "square"), ("coverage", "covers"), ("length", "length")):
        count, mean = s[f"{series}_0"], s[f"{series}_1"] / s[f"{series}_0"]
        result |= {name: mean, f"{name}_mcse": np.sqrt(np.maximum(s[f"{series}_2"] / count - mean**2, 0) / (count - 1))}
    ratio = s["other_1"] / s["own_1"]
    spread = np.sqrt(np.maximum(s["other_2"] - 2 * ratio * s["cross"] + ratio**2 * s["own_2"], 0)) / s["own_1"]
    result |= {
        "mean": result["bias"] + truth,
        "mean_mcse": result["bias_mcse"],
        "relative_efficiency": ratio,
        "relative_efficiency_mcse": spread,
    }
    return result | {"estimates": int(s["error_0"]), "failed": int(s["failed"]), "warned": int(s["warned"])}


def study_table(result: xr.Dataset, columns: Sequence[str] = FIGURES, *, mcse: bool = True) -> Table:
    """Lay a study out with one row for each combination. `format_table` writes that as CSV, Markdown or LaTeX.

    Parameters
    ----------
    result : xarray.Dataset
        From `study`.
    columns : sequence of str
    mcse : bool
        Put each figure's Monte Carlo standard error beside it.

    Returns
    -------
    pandas.DataFrame
        A method that uses no prior appears once.
    """
    from bayesrel.utilities.tables import Table

    names = [f"{one_of('figure', name, FIGURES)}{end}" for name in columns for end in ("", "_mcse")[: 1 + mcse]]
    dims = list(DIMS)
    frame = result.expand_dims([dim for dim in dims if dim not in result.dims]).to_dataframe(dims).reset_index()
    frame.loc[~frame["bayesian"], "prior"] = "none"
    frame = frame.drop_duplicates(dims)
    reasons = frame[frame["failed"] > 0].groupby(["estimator", "reason"])["failed"].sum()
    notes = [
        f"{result.attrs['replicates']:,} replicates, seed {result.attrs['random_seed']}. Efficiency is the MSE of "
        f"{result.attrs['reference']} over the method's own.",
        *(
            f"Warning: {method} gave no estimate on {count:,} replicates: {reason.rstrip('.')}."
            for (method, reason), count in reasons.items()
        ),
    ]
    return Table.of(frame[[*dims, "R", *names, "failed", "warned"]].to_dict("records"), notes=notes)
