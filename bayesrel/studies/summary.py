"""From replicates to running sums, and from those to a study's figures and tables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesrel.checks.codes import CODES
from bayesrel.errors import instance_of, one_of
from bayesrel.studies.replicates import Outcomes

if TYPE_CHECKING:
    import xarray as xr

    from bayesrel.utilities.tables import Table

DIMS = ("truth", "scheme", "prior", "estimator")  # not "method", which xarray's sel keeps for itself
_CODES = (
    "thin_data", "family_fit", "tails", "prior_conflict", "prior_weight", "loose_parameters", "few_batches",
    "untested_conditions", "trend", "spread", "no_family_fits", "lowest_strength", "highest_load", "failures_seen",
)  # fmt: skip
CHECKS = {CODES[code].name: {code} for code in _CODES}
"""The checks that a study counts, by name, each with the codes that count toward it."""
CHECKS["enough data"].add("no_failures")
CHECKS["family fits"].add("no_family_fits")
_SERIES = {"bias": "error", "mse": "square", "coverage": "covers", "length": "length", "bound_coverage": "holds"}
FIGURES = ("mean", "bias", "mse", "relative_efficiency", "coverage", "length", "bound_coverage")


def sums(found: Outcomes, reference: Outcomes, truth: float) -> dict[str, float]:
    """Reduce a chunk to sums, which add over chunks. `reference` is what efficiency is relative to."""
    finite = np.isfinite(found.value)
    masks = finite, finite & np.isfinite(reference.value), finite & np.isfinite(found.upper - found.lower)
    exists, paired, spans = (np.s_[:] if mask.all() else mask for mask in masks)  # a slice spares a copy
    error, low, high = found.value[exists] - truth, found.lower[spans], found.upper[spans]
    own, other = (found.value[paired] - truth) ** 2, (reference.value[paired] - truth) ** 2
    series = {
        "error": error,
        "square": error**2,
        "covers": (low <= truth) & (truth <= high),
        "holds": found.bound[finite & np.isfinite(found.bound)] <= truth,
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


def is_chunk(result: Any, entries: int) -> bool:
    """Tell whether something read from a file is a chunk's sums and reasons, for so many estimators."""
    series = ("error", "square", "covers", "length", "own", "other")
    needed = {"failed", "warned", "cross", *(f"{name}_{power}" for name in series for power in range(3))}

    def is_entry(entry: Any) -> bool:
        match entry:
            case [dict() as totals, str()]:
                return needed <= set(totals) and all(isinstance(total, int | float) for total in totals.values())
        return False

    return isinstance(result, list) and len(result) == entries and all(map(is_entry, result))


def check_sums(found: Outcomes, failed: Sequence[set[str]], truth: float) -> dict[str, float]:
    """Count the checks that fired, the answers called trusted, and those whose bound failed all the same."""
    exists = np.isfinite(found.value)
    trusted = exists & ~found.warned & np.array([not names for names in failed])
    totals = {"trusted": trusted.sum(), "trusted_wrongly": (trusted & (found.bound > truth)).sum()}
    for name, codes in CHECKS.items():
        totals[f"fired: {name}"] = np.sum(exists & np.array([bool(codes & each) for each in failed]))
    return {name: float(total) for name, total in totals.items()}


@np.errstate(all="ignore")
def figures(chunks: Sequence[dict[str, float]], truth: float) -> dict[str, Any]:
    """Turn sums into each figure and its Monte Carlo standard error."""
    # A chunk kept by the first release has no count of bounds that hold, and adds nothing to that figure.
    names = {"holds_0", "holds_1", "holds_2"}.union(*chunks)
    s = {name: np.sum([chunk.get(name, 0.0) for chunk in chunks]) for name in names}
    result: dict[str, Any] = {}
    for name, series in _SERIES.items():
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
    if "trusted" in s:
        result |= {name: s[name] / s["error_0"] for name in ("trusted", "trusted_wrongly")}
        result["fired"] = [s[f"fired: {name}"] / s["error_0"] for name in CHECKS]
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
    import xarray as xr

    from bayesrel.utilities.tables import Table

    instance_of(xr.Dataset, result, "Give what br.study returns.")
    shown = [one_of("figure", name, FIGURES) for name in columns]
    names = [f"{name}{end}" for name in shown if name in result for end in ("", "_mcse")[: 1 + mcse]]
    names += [name for name in ("trusted", "trusted_wrongly") if name in result]
    result = result.drop_dims("check", errors="ignore")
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
