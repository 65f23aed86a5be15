"""Figures of answers: the posterior of R, and comparisons of methods, priors and families."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Mapping
from typing import Any

import arviz as az
import numpy as np
import xarray as xr
from scipy import special

from bayesrel.errors import NotApplicableError, instance_of, one_of
from bayesrel.families.specified import FIXED
from bayesrel.methods.registry import METHODS, request_for
from bayesrel.methods.request import Estimate
from bayesrel.plots.style import (
    COLOURS,
    Scale,
    arviz,
    band,
    colour,
    figure_of,
    in_service_label,
    intervals,
    literal,
    opposed,
    panels,
    value_label,
)
from bayesrel.reliability.chances import Chances
from bayesrel.results.comparison import Comparison
from bayesrel.results.fit import Fit, require_fit
from bayesrel.studies.summary import DIMS, FIGURES
from bayesrel.text import percent
from bayesrel.workflow.validate import Validation

_BARE = dict.fromkeys(("credible_interval", "point_estimate", "point_estimate_text", "title", "remove_axis"), False)
_PRIOR_DRAWS = 4000
_SMALLEST_ERROR = 1e-16  # so that one of 0 has a place on a logarithmic axis
_EXACT = {"hypergeometric": "closed form", "exact": "exact quadrature"}  # the methods to draw, the better first
_LABELS = {"mse": "Mean squared error", "length": "Interval length"}


def _tree(draws: np.ndarray) -> xr.DataTree:
    return xr.DataTree.from_dict({"posterior": xr.Dataset({"R": (("chain", "draw"), draws)})})


def _finish(axis: Any, scale: Scale) -> None:
    scale.mark(axis)
    axis.set(ylabel="Posterior density", ylim=(0, None))
    axis.spines[["top", "right"]].set_visible(False)
    axis.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))


def _draw_exact_density(axis: Any, found: Estimate, scale: Scale) -> None:
    """Draw a posterior from the gaps between its quantiles."""
    levels = special.ndtr(np.linspace(-3.3, 3.3, 120))
    x = scale.of(*Chances.from_log_odds(found.posterior.log_odds_quantile(levels)))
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
    require_fit(fit)
    for method in () if fit.extended else _EXACT:
        with contextlib.suppress(NotApplicableError):
            return posterior_beside(fit, {method: METHODS[method].run(fit.model, request_for(method))})
    return posterior_beside(fit, {})


def posterior_beside(fit: Fit, estimates: Mapping[str, Estimate]) -> Any:
    """Do that with estimates, by method, that are already at hand."""
    scale = Scale.suiting([fit])
    draws = scale.draws(fit)
    low, high = np.quantile(draws, [0.0005, 0.9995]) + np.array([-1e-9, 1e-9])
    visuals = _BARE | {
        "dist": {"color": COLOURS[0]},
        "face": {"color": COLOURS[0], "alpha": 0.3, "label": "NUTS draws"},
    }
    bins = {"dist": {"bins": np.linspace(low, high, 45)}}
    figure = figure_of(arviz(az.plot_dist, _tree(draws), kind="hist", visuals=visuals, stats=bins))
    axis = figure.axes[0]
    if exact := next((estimates[method] for method in _EXACT if method in estimates), None):
        _draw_exact_density(axis, exact, scale)
    bound = fit.law.log_odds_quantile(1 - fit.settings["ci_prob"])
    label = f"{percent(fit.settings['ci_prob'])} one-sided bound"
    axis.axvline(scale.of(*Chances.from_log_odds(bound)), color="black", linestyle=":", label=label)
    _finish(axis, scale)
    return figure


def overlap(fit: Fit) -> Any:
    """Plot the strength and stress densities with their posterior bands, and shade where they overlap.

    Parameters
    ----------
    fit : Fit

    Returns
    -------
    matplotlib.figure.Figure
    """
    require_fit(fit)
    figure, axes = panels(len(fit.model.stages))
    for axis, stage in zip(axes, fit.model.stages, strict=True):
        laws = opposed(fit, stage)
        ends = np.array([np.median(np.atleast_2d(law.ppf([0.002, 0.99])), axis=0) for law in laws])
        x, medians = np.linspace(ends.min(), ends.max(), 400), []
        for side, law in zip(stage.sides, laws, strict=True):
            if law.family is FIXED:
                axis.axvline(law.parameters["value"], color=colour(side), label=side.words(f"{side.name} (fixed)"))
            else:
                label = f"{side.words(side.name)} ({side.family.name}){in_service_label(fit, side)}"
                medians.append(band(axis, fit, x, law.pdf(x), colour(side), label))
        if len(medians) == 2:
            axis.fill_between(
                x, np.minimum(*medians), facecolor="none", edgecolor="grey", hatch="///", linewidth=0, label="overlap"
            )
        top = 1.5 * max(median[4:].max() for median in medians)  # a density can be infinite at its first values
        axis.set(xlabel=value_label(fit), ylabel="Density", ylim=(0, top or None))
        axis.legend(frameon=False, title=f"Median and {percent(fit.settings['ci_prob'])} band")
    return figure


def _draw_trials(axis: Any, trials: Any) -> None:
    """Draw the size of each error against its data set's R. Those that pass are hollow."""
    for i, (name, own) in enumerate(trials.groupby("formula", sort=False)):
        errors, shade = np.maximum(own["error"].abs(), _SMALLEST_ERROR), COLOURS[i % len(COLOURS)]
        label = literal(f"{name}: {(~own['passed']).sum()} of {len(own)} off")
        faces = np.where(own["passed"], "none", shade)
        axis.scatter(own["R"], errors, 14, facecolors=faces, edgecolors=shade, linewidths=0.7, label=label)
    axis.set(xlabel="Exact posterior mean of R", ylabel="Size of the error", xscale="logit", yscale="log")
    axis.xaxis.set_major_formatter("{x:g}")
    axis.set_title("Generated data sets; filled points are off", fontsize="medium")
    axis.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))


def validation(result: Validation) -> Any:
    """Plot each method's estimate and interval against the NUTS mean, and each formula's errors on generated data.

    Parameters
    ----------
    result : Validation

    Returns
    -------
    matplotlib.figure.Figure
    """
    instance_of(Validation, result, "Give what br.validate returns.")
    figure, (axis, *beside) = panels(1 if result.trials is None else 2)
    if beside:
        figure.set_size_inches(12, 4.5)
        _draw_trials(beside[0], result.trials)
    scale = Scale.suiting([result.fit])
    shades = {"agrees": COLOURS[2], "disagrees": COLOURS[1], "reference": COLOURS[0]}
    for row, (name, found) in enumerate(result.estimates.items()):
        shade = shades.get(result.table.loc[name, "verdict"], "grey")
        failure = 1 - found.value if found.failure_probability is None else found.failure_probability
        axis.plot(scale.of(found.value, failure), row, "o", color=shade)
        if found.failure_lower is not None and (not scale.log or found.failure_lower > 1e-300):
            ends = scale.of(np.array([found.lower, found.upper]), np.array([found.failure_upper, found.failure_lower]))
            axis.plot(ends, [row, row], color=shade)
    axis.axvline(scale.of(*result.fit.law.means()), color=COLOURS[0], linestyle=":", linewidth=1)
    axis.set_yticks(
        range(len(result.table)), [literal(f"{name}: {verdict}") for name, verdict in result.table["verdict"].items()]
    )
    axis.invert_yaxis()
    axis.set_title(f"Estimates with {percent(result.fit.settings['ci_prob'])} intervals", fontsize="medium")
    scale.mark(axis)
    return figure


def _fits_of(comparison: Any) -> Mapping[str, Fit]:
    if not (isinstance(comparison, Mapping) and comparison):
        return instance_of(Comparison, comparison, "Give what compare_priors returns, or a dict of fits by name.").fits
    for fit in comparison.values():
        require_fit(fit)
    return comparison


def _shown(fits: Mapping[str, Fit], parameter: str) -> tuple[Scale, dict[str, np.ndarray]]:
    """Return a scale, and on it the draws of each fit that has the parameter."""
    scalars = {label: {k: v for k, v in fit.draws.items() if v.ndim == 2} for label, fit in fits.items()}
    names = list(dict.fromkeys(name for each in scalars.values() for name in each))
    parameter = parameter if parameter in names else one_of("parameter", parameter, names)
    if parameter == "R":
        scale = Scale.suiting(list(fits.values()))
        return scale, {label: scale.draws(fit) for label, fit in fits.items()}
    draws = {label: each[parameter] for label, each in scalars.items() if parameter in each}
    scale = Scale.for_parameter(parameter, list(draws.values()))
    return scale, {label: scale.of(each, None) for label, each in draws.items()}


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
    fits = _fits_of(comparison)
    (scale, draws), level = _shown(fits, parameter), next(iter(fits.values())).settings["ci_prob"]
    figure, shown = intervals(draws, level, (7.0, 1.5 + 0.4 * len(draws)))
    scale.mark(figure.axes[-1])
    figure.axes[-1].set_title(shown.capitalize(), fontsize="medium")
    return figure


def _priors_of(comparison: Any, scale: Scale, labels: Iterable[str]) -> dict[str, np.ndarray]:
    """Return the prior draws on a scale, for each set of a comparison of priors that has them."""
    if not getattr(comparison, "of_priors", False):
        return {}
    if not scale.parameter:
        return {label: scale.of(r, 1 - r) for label, r in comparison.prior_draws.items()}
    drawn = {label: comparison.fits[label].prior_draws(_PRIOR_DRAWS).get(scale.parameter) for label in labels}
    with np.errstate(all="ignore"):
        return {label: scale.of(draws, None) for label, draws in drawn.items() if draws is not None}


def densities(comparison: Comparison | Mapping[str, Fit], parameter: str = "R") -> Any:
    """Plot a posterior density under each set of priors or family, and dashed, the prior that a set implies.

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
    fits, collection = _fits_of(comparison), None
    scale, draws = _shown(fits, parameter)
    colours = {label: COLOURS[i % len(COLOURS)] for i, label in enumerate(fits)}
    for label, each in draws.items():
        visuals = _BARE | {"dist": {"color": colours[label], "label": literal(label)}}
        collection = arviz(az.plot_dist, _tree(1.0 * each), kind="kde", visuals=visuals, plot_collection=collection)
    figure = figure_of(collection)
    axis = figure.axes[0]
    ends = np.array([np.quantile(each, [0.0005, 0.9995]) for each in draws.values()])
    low, high = (ends.min(), ends.max()) if scale.log or scale.parameter else (0, 1)
    edges, top = np.linspace(low, high, 21), axis.get_ylim()[1]
    for label, each in _priors_of(comparison, scale, draws).items():
        shares = np.histogram(each, edges)[0] / each.size
        in_view = "" if shares.sum() > 0.95 else f" ({100 * shares.sum():.2g}% in view)"
        style = {"color": colours[label], "linestyle": "--", "label": literal(f"{label}, prior{in_view}")}
        axis.stairs(shares / np.diff(edges), edges, baseline=None, **style)
    _finish(axis, scale)
    axis.set(ylabel="Density", xlim=(low, high), ylim=(0, top))
    return figure


def study(result: xr.Dataset, figure: str = "mse") -> Any:
    """Plot one of a study's figures for each scheme and method, with two Monte Carlo standard errors each way.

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
    page, axes = panels(result.sizes["truth"])
    page.set_size_inches(6 + 4 * min(len(axes), 2), (1.8 + 0.3 * result.sizes["scheme"]) * ((len(axes) + 1) // 2))
    reference = {"bias": 0, "relative_efficiency": 1} | dict.fromkeys(
        ("coverage", "bound_coverage"), result.attrs["ci_prob"]
    )
    rows, priors = np.arange(result.sizes["scheme"]), result["prior"].values
    series = [
        (method, prior, f"{method}, {prior}" if bayesian and priors.size > 1 else method)
        for method, bayesian in zip(result["estimator"].values, np.atleast_1d(result["bayesian"]), strict=True)
        for prior in (priors if bayesian else priors[:1])
    ]
    for index, (axis, truth) in enumerate(zip(axes, result["truth"].values, strict=True)):
        for i, (method, prior, label) in enumerate(series):
            cell = result.sel(truth=truth, estimator=method, prior=prior)
            y = rows + 0.6 * ((i + 0.5) / len(series) - 0.5)
            style = {"fmt": "o", "markersize": 3.5, "color": COLOURS[i % len(COLOURS)], "label": literal(label)}
            axis.errorbar(cell[name], y, xerr=2 * cell[f"{name}_mcse"], **style)
        if (line := reference.get(name)) is not None:
            axis.axvline(line, color="black", linestyle=":", linewidth=1)
        axis.set_yticks(rows, [literal(label) if index % 2 == 0 else "" for label in result["scheme"].values])
        axis.set(xlabel=_LABELS.get(name, name.replace("_", " ").capitalize()), ylim=(rows.size - 0.5, -0.5))
        axis.set_title(literal(truth), fontsize="small", wrap=True)
    page.legend(
        *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=min(4, len(series)), frameon=False
    )
    return page
