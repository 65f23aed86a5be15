"""A study's performance figures, such as bias, MSE and coverage: summed by chunk, combined, and tabulated."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesrel.errors import instance_of, one_of, several
from bayesrel.inference.methods.outcomes import Outcomes
from bayesrel.verdict.checks.check import CODES

if TYPE_CHECKING:
    import xarray as xr

    from bayesrel.utilities.tables import Table

DIMS = ("truth", "scheme", "prior", "estimator")  # not "method", which xarray's sel keeps for itself
QUANTITY = "quantity"  # a further dimension, which only a study with ``of`` has
FIGURES = ("mean", "bias", "mse", "relative_efficiency", "coverage", "length", "bound_coverage")
_MEAN_OF = {"bias": "error", "mse": "square", "coverage": "covers", "length": "length", "bound_coverage": "holds"}
"""For each figure that is a mean over replicates, the name in `error_sums` of the quantity that is averaged."""

_COUNTED_CODES = (
    "thin_data", "family_fit", "tails", "prior_conflict", "prior_weight", "loose_parameters", "few_batches",
    "untested_conditions", "trend", "spread", "no_family_fits", "lowest_strength", "highest_load", "failures_seen",
)  # fmt: skip
_COUNTED_CHECKS = {CODES[code].name: {code} for code in _COUNTED_CODES}
"""The checks that a study counts, by name, each with the codes that count toward it."""
_COUNTED_CHECKS[CODES["thin_data"].name].add("no_failures")
_COUNTED_CHECKS[CODES["family_fit"].name].add("no_family_fits")


def error_sums(found: Outcomes, reference: Outcomes, truth: float) -> dict[str, float]:
    """Reduce a chunk's estimates to sums, which add over chunks. Efficiency is relative to the `reference`.

    For each quantity, ``NAME_0`` is its count, ``NAME_1`` its sum and ``NAME_2`` its sum of squares.
    """
    finite = np.isfinite(found.value)
    masks = finite, finite & np.isfinite(reference.value), finite & np.isfinite(found.upper - found.lower)
    has_value, has_both, has_interval = (np.s_[:] if mask.all() else mask for mask in masks)  # a slice spares a copy
    error = found.value[has_value] - truth
    low, high = found.lower[has_interval], found.upper[has_interval]
    own, other = (found.value[has_both] - truth) ** 2, (reference.value[has_both] - truth) ** 2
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


def check_sums(found: Outcomes, failed_checks: Sequence[set[str]], truth: float) -> dict[str, float]:
    """Count the replicates with no warning, those of them whose bound is above the truth, and each check's failures."""
    has_value = np.isfinite(found.value)
    trusted = has_value & ~found.warned & np.array([not codes for codes in failed_checks])
    totals = {"trusted": trusted.sum(), "trusted_wrongly": (trusted & (found.bound > truth)).sum()}
    for name, codes in _COUNTED_CHECKS.items():
        totals[f"fired: {name}"] = np.sum(has_value & np.array([bool(codes & each) for each in failed_checks]))
    return {name: float(total) for name, total in totals.items()}


@np.errstate(all="ignore")
def figures(chunks: Sequence[tuple[dict[str, float], str]], truth: float) -> dict[str, Any]:
    """Return one estimator's figures and their Monte Carlo errors, from each chunk's sums and reason for failures."""
    sums, reasons = zip(*chunks, strict=True)
    total = {name: np.sum([each[name] for each in sums]) for name in sums[0]}
    result: dict[str, Any] = {}
    for name, series in _MEAN_OF.items():
        count = total[f"{series}_0"]
        result[name] = total[f"{series}_1"] / count
        variance = np.maximum(total[f"{series}_2"] / count - result[name] ** 2, 0)
        result[f"{name}_mcse"] = np.sqrt(variance / (count - 1))
    # The error of a ratio of paired sums, by the delta method.
    ratio = total["other_1"] / total["own_1"]
    residual_squares = total["other_2"] - 2 * ratio * total["cross"] + ratio**2 * total["own_2"]
    result |= {
        "mean": result["bias"] + truth,
        "mean_mcse": result["bias_mcse"],
        "relative_efficiency": ratio,
        "relative_efficiency_mcse": np.sqrt(np.maximum(residual_squares, 0)) / total["own_1"],
    }
    estimates = total["error_0"]
    if "trusted" in total:
        result |= {name: total[name] / estimates for name in ("trusted", "trusted_wrongly")}
        result["fired"] = [total[f"fired: {name}"] / estimates for name in _COUNTED_CHECKS]
    return result | {
        "estimates": int(estimates),
        "failed": int(total["failed"]),
        "warned": int(total["warned"]),
        "reason": next(filter(None, reasons), ""),
    }


def as_dataset(
    rows: Sequence[Mapping[str, Any]],
    axes: Mapping[str, Sequence[str]],
    coordinates: Mapping[str, Any],
    attributes: Mapping[str, Any],
) -> xr.Dataset:
    """Arrange the `figures` of every combination over the axes, of which the last varies fastest."""
    import xarray as xr

    shape = [len(labels) for labels in axes.values()]
    columns = {name: [row[name] for row in rows] for name in rows[0]}
    fired = columns.pop("fired", None)
    variables = {name: (list(axes), np.reshape(column, shape)) for name, column in columns.items()}
    if fired:
        axes = {**axes, "check": list(_COUNTED_CHECKS)}
        variables["fired"] = list(axes), np.reshape(fired, [*shape, -1])
    return xr.Dataset(variables, {**axes, **coordinates}, attributes)


def study_table(
    result: xr.Dataset, columns: Sequence[str] = FIGURES, *, mcse: bool = True, across: str | Sequence[str] = ()
) -> Table:
    """Lay a study out with one row for each combination. `format_table` writes that as CSV, Markdown or LaTeX.

    Parameters
    ----------
    result : xarray.Dataset
        From `study`.
    columns : sequence of str
    mcse : bool
        Put each figure's Monte Carlo standard error beside it.
    across : str or sequence of str
        Dimensions to lay across the page instead, such as ``estimator``, the outermost first. The columns then have a
        level for each. Those that are empty are left out, as are ``failed`` and ``warned`` if they are 0 throughout.

    Returns
    -------
    pandas.DataFrame
        A method that uses no prior appears once, unless only one of ``prior`` and ``estimator`` is `across`.
    """
    import xarray as xr

    from bayesrel.utilities.tables import BOOKKEEPING, Table

    instance_of(xr.Dataset, result, "Give what br.study returns.")
    shown = [one_of("figure", name, FIGURES) for name in columns]
    suffixes = ["", "_mcse"] if mcse else [""]
    names = [name + suffix for name in shown if name in result for suffix in suffixes]
    names += [name for name in ("trusted", "trusted_wrongly") if name in result]
    result = result.drop_dims("check", errors="ignore")
    dims = [*DIMS, QUANTITY] if QUANTITY in result.coords else list(DIMS)
    wide = [one_of("dimension in across:", name, dims) for name in several("across", across)]
    frame = result.expand_dims([dim for dim in dims if dim not in result.dims]).to_dataframe(dims).reset_index()
    once = frame.assign(prior=frame["prior"].where(frame["bayesian"], "none")).drop_duplicates(dims)
    if ("prior" in wide) == ("estimator" in wide) or not frame["bayesian"].any():
        frame = once
    reasons = (
        once[once["failed"] > 0]
        .groupby(["estimator", "reason", *dims[:3]])["failed"]
        .max()  # a replicate counts once for all the quantities
        .groupby(["estimator", "reason"])
        .sum()
    )
    note = f"{result.attrs['replicates']:,} replicates, seed {result.attrs['random_seed']}."
    if "relative_efficiency" in shown:
        note += f" Efficiency is the MSE of {result.attrs['reference']} over the method's own."
    warnings = [
        f"{method} gave no estimate on {count:,} replicates: {reason.rstrip('.')}."
        for (method, reason), count in reasons.items()
    ]
    truth = "true_value" if QUANTITY in dims else "R"
    rows = frame[[*dims, truth, *names, *BOOKKEEPING]].to_dict("records")
    table = Table.of(rows, notes=[note], warnings=warnings).with_labels(dims)
    if not wide:
        return table
    names += [name for name in BOOKKEEPING if frame[name].any()]
    if {"truth", QUANTITY} & set(wide):  # the true value then differs across the page
        return table.across(dims, wide, [truth, *names])
    return table.across([*dims, truth], wide, names)
