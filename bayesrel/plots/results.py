"""Figures of results: R's posterior, the overlap of the sides, validations, comparisons and simulation studies."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Mapping
from typing import Any

import arviz as az
import numpy as np
import xarray as xr
from scipy import special

from bayesrel.errors import NotApplicableError, instance_of, one_of
from bayesrel.families.known import FIXED
from bayesrel.inference.methods.estimators import METHODS, request_for
from bayesrel.inference.methods.result import Estimate, amount_of, ends_of
from bayesrel.model.structure import Stage
from bayesrel.plots.style import (
    COLOURS,
    Scale,
    arviz_plot,
    colour,
    draw_band,
    draw_intervals,
    escaped,
    figure_of,
    in_service_label,
    inner_level,
    intervals_text,
    panels,
    service_distributions,
    value_label,
)
from bayesrel.reliability.chances import Chances
from bayesrel.results.comparison import Comparison
from bayesrel.results.fit import Fit, state_of
from bayesrel.results.state import FitState
from bayesrel.text import percent, whole_percent
from bayesrel.workflow.compare_designs import Designs
from bayesrel.workflow.studies.summary import DIMS, FIGURES, QUANTITY
from bayesrel.workflow.validate import Validation

_BARE = dict.fromkeys(("credible_interval", "point_estimate", "point_estimate_text", "title", "remove_axis"), False)
"""The ``visuals`` that turn off everything in ArviZ's ``plot_dist`` but the distribution itself."""
_PRIOR_DRAWS = 4000
_SMALLEST_ERROR = 1e-16  # so that an error of 0 has a place on a logarithmic axis
_EXACT = {"hypergeometric": "closed form", "exact": "exact quadrature"}  # the methods to draw, the better first
_LABELS = {"mse": "Mean squared error", "length": "Interval length"}


def _tree(draws: np.ndarray) -> xr.DataTree:
    return xr.DataTree.from_dict({"posterior": xr.Dataset({"R": (("chain", "draw"), draws)})})


def _label_density(axis: Any, scale: Scale) -> None:
    scale.label_axis(axis)
    axis.set(ylabel="Posterior density", ylim=(0, None))
    axis.spines[["top", "right"]].set_visible(False)
    axis.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))


def _draw_exact_density(axis: Any, found: Estimate, scale: Scale) -> None:
    """Draw an exact method's posterior density, by finite differences of its quantiles."""
    levels = special.ndtr(np.linspace(-3.3, 3.3, 120))
    x = scale.transform(*Chances.from_log_odds(found.posterior.linked_quantile(levels)))
    density = np.diff(levels) / np.maximum(np.abs(np.diff(x)), 1e-300)
    axis.plot((x[1:] + x[:-1]) / 2, density, color=COLOURS[1], label=_EXACT[found.method])


def posterior(fit: Fit) -> Any:
    """Plot the NUTS draws of R, with the closed form or the exact quadrature over them where there is one.

    Parameters
    ----------
    fit : Fit

    Returns
    -------
    matplotlib.figure.Figure
    """
    state = state_of(fit)
    if state.extended:
        return posterior_beside(state, {})
    for method in _EXACT:
        with contextlib.suppress(NotApplicableError):
            return posterior_beside(state, {method: METHODS[method].run(state.model, request_for(method))})
    return posterior_beside(state, {})


def posterior_beside(state: FitState, estimates: Mapping[str, Estimate]) -> Any:
    """Draw the figure of `posterior`, with the exact density from `estimates` if those include an exact method's."""
    scale = Scale.for_reliability([state])
    draws = scale.draws(state)
    low, high = np.quantile(draws, [0.0005, 0.9995]) + np.array([-1e-9, 1e-9])
    visuals = _BARE | {
        "dist": {"color": COLOURS[0]},
        "face": {"color": COLOURS[0], "alpha": 0.3, "label": "NUTS draws"},
    }
    bins = {"dist": {"bins": np.linspace(low, high, 45)}}
    figure = figure_of(arviz_plot(az.plot_dist, _tree(draws), kind="hist", visuals=visuals, stats=bins))
    axis = figure.axes[0]
    if exact := next((estimates[method] for method in _EXACT if method in estimates), None):
        _draw_exact_density(axis, exact, scale)
    bound = state.posterior.bound(state.level)
    label = f"{percent(state.level)} one-sided bound"
    axis.axvline(scale.transform(*Chances.from_log_odds(bound)), color="black", linestyle=":", label=label)
    _label_density(axis, scale)
    return figure


def _draw_overlap(axis: Any, state: FitState, stage: Stage) -> None:
    """Draw one stage's panel."""
    distributions = service_distributions(state, stage)
    ends = np.array([np.median(np.atleast_2d(each.ppf([0.002, 0.99])), axis=0) for each in distributions])
    x = np.linspace(ends.min(), ends.max(), 400)
    medians = []
    for side, distribution in zip(stage.sides, distributions, strict=True):
        if distribution.family is FIXED:
            axis.axvline(distribution.parameters["value"], color=colour(side), label=side.words(f"{side.name} (fixed)"))
        else:
            label = f"{side.words(side.name)} ({side.family.name}){in_service_label(state, side)}"
            medians.append(draw_band(axis, state, x, distribution.pdf(x), colour(side), label))
    if len(medians) == 2:
        hatching = {"facecolor": "none", "edgecolor": "grey", "hatch": "///", "linewidth": 0}
        axis.fill_between(x, np.minimum(*medians), label="overlap", **hatching)
    top = 1.5 * max(median[4:].max() for median in medians)  # a density can be infinite at its first values
    axis.set(xlabel=value_label(state), ylabel="Density", ylim=(0, top or None))
    axis.legend(frameon=False, title=f"Median and {percent(state.level)} band")


def overlap(fit: Fit) -> Any:
    """Plot the strength and stress densities with their posterior bands, and shade where they overlap.

    Parameters
    ----------
    fit : Fit

    Returns
    -------
    matplotlib.figure.Figure
    """
    state = state_of(fit)
    figure, axes = panels(len(state.model.structure.stages))
    for axis, stage in zip(axes, state.model.structure.stages, strict=True):
        _draw_overlap(axis, state, stage)
    return figure


def _draw_trials(axis: Any, trials: Any) -> None:
    """Draw the size of each error against its data set's true R. Those that pass are hollow."""
    for i, (name, own) in enumerate(trials.groupby("formula", sort=False)):
        errors, shade = np.maximum(own["error"].abs(), _SMALLEST_ERROR), COLOURS[i % len(COLOURS)]
        label = escaped(f"{name}: {(~own['passed']).sum()} of {len(own)} off")
        faces = np.where(own["passed"], "none", shade)
        axis.scatter(own["R"], errors, 14, facecolors=faces, edgecolors=shade, linewidths=0.7, label=label)
    axis.set(xlabel="True R", ylabel="Size of the error", xscale="logit", yscale="log")
    axis.xaxis.set_major_formatter("{x:g}")
    axis.set_title("Generated data sets; filled points are off", fontsize="medium")
    axis.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))


def validation(result: Validation) -> Any:
    """Plot each method's estimate and interval against that of NUTS, and each formula's errors on generated data.

    Parameters
    ----------
    result : Validation

    Returns
    -------
    matplotlib.figure.Figure
    """
    instance_of(Validation, result, "Give what br.validate returns.")
    state = state_of(result.fit)
    figure, (axis, *beside) = panels(1 if result.trials is None else 2)
    if beside:
        figure.set_size_inches(12, 4.5)
        _draw_trials(beside[0], result.trials)
    is_reliability = result.estimates["nuts"].failure_probability is not None
    scale = Scale.for_reliability([state]) if is_reliability else Scale(escaped(result.of), lambda x, _: x, False)
    shades = {"agrees": COLOURS[2], "disagrees": COLOURS[1], "reference": COLOURS[0]}
    for row, (name, found) in enumerate(result.estimates.items()):
        shade, ends = shades.get(result.table.loc[name, "verdict"], "grey"), ends_of(found)
        axis.plot(scale.transform(*amount_of(found)), row, "o", color=shade)
        if ends and (not scale.log or ends.rest[1] > 1e-300):
            axis.plot(scale.transform(*ends), [row, row], color=shade)
    axis.axvline(scale.transform(*amount_of(result.estimates["nuts"])), color=COLOURS[0], linestyle=":", linewidth=1)
    axis.set_yticks(
        range(len(result.table)), [escaped(f"{name}: {verdict}") for name, verdict in result.table["verdict"].items()]
    )
    axis.invert_yaxis()
    axis.set_title(f"Estimates with {percent(state.level)} intervals", fontsize="medium")
    scale.label_axis(axis)
    return figure


def _states_of(comparison: Any) -> dict[str, FitState]:
    fits = comparison
    if not (isinstance(comparison, Mapping) and comparison):
        fits = instance_of(Comparison, comparison, "Give what compare_priors returns, or a dict of fits by name.").fits
    return {label: state_of(fit) for label, fit in fits.items()}


def _scaled_draws(states: Mapping[str, FitState], parameter: str) -> tuple[Scale, dict[str, np.ndarray]]:
    """Choose a scale for a parameter. Return it, with the transformed draws of each fit that has the parameter."""
    scalars = {label: {k: v for k, v in state.draws.items() if v.ndim == 2} for label, state in states.items()}
    names = list(dict.fromkeys(name for each in scalars.values() for name in each))
    if parameter not in names:
        parameter = one_of("parameter", parameter, names)
    if parameter == "R":
        scale = Scale.for_reliability(list(states.values()))
        return scale, {label: scale.draws(state) for label, state in states.items()}
    draws = {label: each[parameter] for label, each in scalars.items() if parameter in each}
    scale = Scale.for_parameter(parameter, list(draws.values()))
    return scale, {label: scale.transform(each, None) for label, each in draws.items()}


def forest(comparison: Comparison | Mapping[str, Fit], parameter: str = "R") -> Any:
    """Plot a median and intervals under each set of priors, or each family.

    Parameters
    ----------
    comparison : Comparison, or mapping of str to Fit
    parameter : str
        R, or any parameter or variable of your own. Fits that lack it are left out.

    Returns
    -------
    matplotlib.figure.Figure
    """
    states = _states_of(comparison)
    scale, draws = _scaled_draws(states, parameter)
    level = next(iter(states.values())).level
    figure, shown = draw_intervals(draws, level, (7.0, 1.5 + 0.4 * len(draws)))
    scale.label_axis(figure.axes[-1])
    figure.axes[-1].set_title(shown.capitalize(), fontsize="medium")
    return figure


def _prior_draws(comparison: Any, scale: Scale, labels: Iterable[str]) -> dict[str, np.ndarray]:
    """Return the prior draws on a scale, for each set of a comparison of priors that has them."""
    if not getattr(comparison, "of_priors", False):
        return {}
    if not scale.parameter:
        return {label: scale.transform(r, 1 - r) for label, r in comparison.prior_draws.items()}
    drawn = {label: state_of(comparison.fits[label]).prior_draws(_PRIOR_DRAWS).get(scale.parameter) for label in labels}
    with np.errstate(all="ignore"):
        return {label: scale.transform(draws, None) for label, draws in drawn.items() if draws is not None}


def densities(comparison: Comparison | Mapping[str, Fit], parameter: str = "R") -> Any:
    """Plot the posterior density under each set of priors or each family. Each set's prior is drawn dashed.

    The axis covers the posteriors, however vague the priors are. The legend says how much of each prior lies there.

    Parameters
    ----------
    comparison : Comparison, or mapping of str to Fit
    parameter : str
        R, or any parameter or variable of your own. Fits that lack it are left out.

    Returns
    -------
    matplotlib.figure.Figure
    """
    states = _states_of(comparison)
    scale, draws = _scaled_draws(states, parameter)
    colours = {label: COLOURS[i % len(COLOURS)] for i, label in enumerate(states)}
    collection = None
    for label, each in draws.items():
        visuals = _BARE | {"dist": {"color": colours[label], "label": escaped(label)}}
        collection = arviz_plot(
            az.plot_dist, _tree(1.0 * each), kind="kde", visuals=visuals, plot_collection=collection
        )
    figure = figure_of(collection)
    axis = figure.axes[0]
    ends = np.array([np.quantile(each, [0.0005, 0.9995]) for each in draws.values()])
    low, high = (ends.min(), ends.max()) if scale.log or scale.parameter else (0, 1)
    edges, top = np.linspace(low, high, 21), axis.get_ylim()[1]
    for label, each in _prior_draws(comparison, scale, draws).items():
        shares = np.histogram(each, edges)[0] / each.size
        in_view = "" if shares.sum() > 0.95 else f" ({100 * shares.sum():.2g}% in view)"
        style = {"color": colours[label], "linestyle": "--", "label": escaped(f"{label}, prior{in_view}")}
        axis.stairs(shares / np.diff(edges), edges, baseline=None, **style)
    _label_density(axis, scale)
    axis.set(ylabel="Density", xlim=(low, high), ylim=(0, top))
    return figure


def _study_series(result: xr.Dataset) -> list[tuple[str, str, str]]:
    """Return each method and set of priors to draw, with its label. A method that uses no priors is drawn once."""
    priors, series = result["prior"].values, []
    for method, is_bayesian in zip(result["estimator"].values, np.atleast_1d(result["bayesian"]), strict=True):
        if is_bayesian and priors.size > 1:
            series += [(method, prior, f"{method}, {prior}") for prior in priors]
        else:
            series.append((method, priors[0], method))
    return series


def _study_panels(result: xr.Dataset) -> dict[str, xr.Dataset]:
    """Return the part of a study for each true value and each quantity, by its title."""
    by_truth = {str(truth): result.sel(truth=truth) for truth in result["truth"].values}
    if QUANTITY not in result.dims:
        return by_truth
    quantities = result[QUANTITY].values
    return {f"{name}\n{truth}": part.sel({QUANTITY: name}) for truth, part in by_truth.items() for name in quantities}


def study(result: xr.Dataset, figure: str = "mse") -> Any:
    """Plot a study's MSE or another measure for each scheme and method, with bars of two Monte Carlo standard errors.

    Parameters
    ----------
    result : xarray.Dataset
        From `bayesrel.study`.
    figure : {"mse", "bias", "mean", "relative_efficiency", "coverage", "length", "bound_coverage"}

    Returns
    -------
    matplotlib.figure.Figure
    """
    instance_of(xr.Dataset, result, "Give what br.study returns.")
    name = one_of("figure", figure, FIGURES)
    result = result.expand_dims([dim for dim in DIMS if dim not in result.dims])
    cells = _study_panels(result)
    page, axes = panels(len(cells))
    page.set_size_inches(6 + 4 * min(len(axes), 2), (1.8 + 0.3 * result.sizes["scheme"]) * ((len(axes) + 1) // 2))
    level = result.attrs["ci_prob"]
    reference = {"bias": 0, "relative_efficiency": 1, "coverage": level, "bound_coverage": level}
    rows, series = np.arange(result.sizes["scheme"]), _study_series(result)
    for index, (axis, (title, panel)) in enumerate(zip(axes, cells.items(), strict=True)):
        for i, (method, prior, label) in enumerate(series):
            cell = panel.sel(estimator=method, prior=prior)
            y = rows + 0.6 * ((i + 0.5) / len(series) - 0.5)
            style = {"fmt": "o", "markersize": 3.5, "color": COLOURS[i % len(COLOURS)], "label": escaped(label)}
            axis.errorbar(cell[name], y, xerr=2 * cell[f"{name}_mcse"], **style)
        if name in reference:
            axis.axvline(reference[name], color="black", linestyle=":", linewidth=1)
        axis.set_yticks(rows, [escaped(label) if index % 2 == 0 else "" for label in result["scheme"].values])
        axis.set(xlabel=_LABELS.get(name, name.replace("_", " ").capitalize()), ylim=(rows.size - 0.5, -0.5))
        axis.set_title(escaped(title), fontsize="small", wrap=True)
    page.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=min(4, len(series)), frameon=False
    )
    return page


def _draw_interval(axis: Any, row: int, draws: np.ndarray, level: float) -> None:
    for share, width in ((level, 1.2), (inner_level(level), 4)):
        ends = np.quantile(draws, [(1 - share) / 2, (1 + share) / 2])
        axis.plot(ends, [row, row], color=COLOURS[0], linewidth=width, solid_capstyle="butt")
    axis.plot(np.median(draws), row, "o", color="white", markeredgecolor=COLOURS[0])


def designs(comparison: Designs) -> Any:
    """Plot each design's failure probability and chance of being the best, and its ratio to the first design's.

    Parameters
    ----------
    comparison : object
        What `bayesrel.compare_designs` returns.

    Returns
    -------
    matplotlib.figure.Figure
    """
    fits = instance_of(Designs, comparison, "Give what br.compare_designs returns.").fits
    first = next(iter(fits))
    figure, (left, right) = panels(2)
    level, best = fits[first].settings["ci_prob"], comparison.table["probability_best"]
    failure = Scale("Failure probability", lambda r, f: np.log10(f), True)
    ratio = Scale(escaped(f"Failure probability over that of {first}"), lambda x, _: np.log10(x), True)
    for row, (name, fit) in enumerate(fits.items()):
        _draw_interval(left, row, failure.draws(state_of(fit)), level)
        if name in comparison.ratios:
            _draw_interval(right, row, ratio.transform(comparison.ratios[name], None), level)
    right.axvline(0, color="black", linestyle=":", linewidth=1)
    left.set_yticks(range(len(fits)), [escaped(f"{name}\nP(best) {whole_percent(best[name])}") for name in fits])
    right.set_yticks(range(len(fits)), [""] * len(fits))
    for axis, scale in ((left, failure), (right, ratio)):
        scale.label_axis(axis)
        axis.set_ylim(len(fits) - 0.5, -0.5)
    figure.set_size_inches(9.0, 1.4 + 0.6 * len(fits))
    figure.suptitle(f"Median, {intervals_text(level)}", fontsize="medium")
    return figure
