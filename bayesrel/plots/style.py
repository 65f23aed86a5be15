"""What the figures share: colours, labels, axes and posterior bands."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib import ticker

from bayesrel.families.base import Distribution
from bayesrel.model.sides import Side
from bayesrel.model.structure import Stage
from bayesrel.results.state import FitState
from bayesrel.text import interval_label, percent

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555", "#999933", "#882255")
MARKERS = "o^sXvDP"
SIZE = (7.0, 3.8)
_CURVES = 400  # posterior draws behind a band
_TOLERANCE = 1e-3  # of a curve that is an integral, as it is with batches


def escaped(text: object) -> str:
    """Escape dollar signs, so that Matplotlib does not read a user's text as mathematics."""
    return str(text).replace("$", r"\$")


def value_label(state: FitState, name: str = "Strength or stress") -> str:
    """Label an axis of measured values, with their unit."""
    name = state.model.structure.words(name.replace("_", " ").capitalize())
    return escaped(f"{name} ({state.model.structure.unit})" if state.model.structure.unit else name)


def colour(side: Side) -> str:
    """Return the colour of a strength, or of a stress."""
    return COLOURS[1] if side.role == "stress" else COLOURS[0]


def _close_if_inline(figure: Any, **_: Any) -> dict[str, Any]:
    if "inline" in plt.get_backend():
        plt.close(figure)
    return {}


def _shown_once(figure: Any) -> Any:
    """Keep a notebook from showing a figure as a cell's result, and then again as an open figure."""
    figure._repr_mimebundle_ = partial(_close_if_inline, figure)
    return figure


def panels(count: int = 1) -> tuple[Any, list[Any]]:
    """Make a figure with its panels, two to a row."""
    rows = (count + 1) // 2
    size = SIZE if count == 1 else (9.0, 3.6 * rows)
    figure, axes = plt.subplots(rows, min(count, 2), figsize=size, layout="constrained", squeeze=False)
    for axis in axes.flat[count:]:
        axis.remove()
    for axis in axes.flat[:count]:
        axis.spines[["top", "right"]].set_visible(False)
    return _shown_once(figure), list(axes.flat[:count])


def arviz_plot(plot: Callable[..., Any], *args: Any, **options: Any) -> Any:
    """Draw an ArviZ plot with Matplotlib, without the notices that ArviZ's own use of xarray raises."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")
        return plot(*args, backend="matplotlib", **options)


def figure_of(collection: Any, size: tuple[float, float] = SIZE) -> Any:
    """Return the figure behind an ArviZ plot, at a size for a page."""
    figure = collection.viz["figure"].item()
    figure.set_size_inches(size)
    figure.set_layout_engine("constrained")
    return _shown_once(figure)


def log_axis(axis: Any, low: float, high: float) -> None:
    """Make the x axis logarithmic, with ticks that suit the range `low` to `high` and are labelled as plain numbers."""
    axis.set_xscale("log")
    few_times = ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,))
    axis.xaxis.set_major_locator(ticker.MaxNLocator(6) if high < 6 * low else few_times)
    axis.xaxis.set_major_formatter("{x:g}")
    axis.xaxis.set_minor_locator(ticker.NullLocator())


def inner_level(level: float) -> float:
    """Return the level of the thick interval that is drawn inside one of `level`."""
    return min(0.5, level / 1.5)


def intervals_text(level: float) -> str:
    """Describe the inner and the outer interval by their levels, for a title."""
    return f"{percent(inner_level(level))} and {interval_label(level, 'eti')} intervals"


def draw_intervals(draws: Mapping[str, np.ndarray], level: float, size: tuple[float, float]) -> tuple[Any, str]:
    """Draw a row with a median and two intervals for each set of draws. Return the figure, and words for a title."""
    levels = np.linspace(0, 1, 4001)[None]  # the sets may differ in size
    rows = xr.Dataset({f"row {i}": (("chain", "draw"), np.quantile(x, levels)) for i, x in enumerate(draws.values())})
    labeller = az.labels.MapLabeller(var_name_map=dict(zip(rows, map(escaped, draws), strict=True)))
    options = {"combined": True, "point_estimate": "median", "ci_kind": "eti", "ci_probs": (inner_level(level), level)}
    figure = figure_of(
        arviz_plot(az.plot_forest, xr.DataTree.from_dict({"posterior": rows}), labeller=labeller, **options), size
    )
    figure.axes[0].set_axis_off()
    figure.axes[-1].margins(y=0.5 / len(draws))
    return figure, f"median, {intervals_text(level)}"


def posterior_medians(state: FitState) -> dict[str, float]:
    """Return the posterior median of each parameter."""
    return {name: float(np.median(state.draws[name])) for name in state.model.parameters}


def sampled_distribution(state: FitState, side: Side, count: int = _CURVES) -> Distribution:
    """Return a side's distribution at some posterior draws, which run down the first axis."""
    draws = state.resample(np.random.default_rng(0), count)
    return state.model.structure.side(side.name).typical.distribution(draws).take(np.s_[:, None])


def service_distributions(state: FitState, stage: Stage) -> tuple[Distribution, Distribution]:
    """Return the strength of a part in service and its largest load, at posterior draws down the first axis."""
    strength, stress = stage.opposed(state.resample(np.random.default_rng(0), _CURVES))
    return strength.with_tolerance(_TOLERANCE).take(np.s_[:, None]), stress.take(np.s_[:, None])


def in_service_label(state: FitState, side: Side) -> str:
    """Return what to add to a side's name where `service_distributions` changes it."""
    model, label = state.model, ""
    if side.role == "strength":
        if model.size != 1:
            label += f", at size {model.size:g}"
        if model.proof is not None:
            label += ", after proof"
        return label
    if model.loads != 1:
        label += f", largest of {model.loads:,.6g}"
    if model.load_factor:
        label += model.structure.words(", with load factor")
    return label


def draw_band(axis: Any, state: FitState, x: np.ndarray, curves: np.ndarray, shade: str, label: str) -> np.ndarray:
    """Draw the pointwise median and interval of curves, one for each draw. Return the median."""
    level = state.level
    low, middle, high = np.quantile(
        np.atleast_2d(curves), [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0, method="nearest"
    )
    axis.fill_between(x, low, high, color=shade, alpha=0.22, linewidth=0)
    axis.plot(x, middle, color=shade, label=escaped(label))
    return middle


class Scale(NamedTuple):
    """The scale of an axis for R: linear, or the logarithm of R or of the failure probability if that is small.

    `transform` takes R and the failure probability, and returns positions on the axis. If the scale is for a
    `parameter`, it takes that parameter's values, and ignores its second argument.
    """

    label: str
    transform: Callable[[Any, Any], Any]
    log: bool
    parameter: str | None = None

    @classmethod
    def for_parameter(cls, name: str, draws: Sequence[np.ndarray]) -> Scale:
        """Choose a logarithmic scale for a positive parameter whose posteriors span over a factor of ten."""
        ends = np.array([np.quantile(1.0 * each, [0.01, 0.99]) for each in draws])
        if min(each.min() for each in draws) > 0 and ends.max() > 10 * ends.min():
            return cls(escaped(name), lambda x, _: np.log10(x), True, name)
        return cls(escaped(name), lambda x, _: x, False, name)

    @classmethod
    def for_reliability(cls, states: Sequence[FitState]) -> Scale:
        """Choose the scale on which these fits' values of R can be told apart."""
        log_odds = np.median([state.posterior.distribution.linked_quantile(0.5) for state in states])
        if log_odds > 4:
            return cls("Failure probability", lambda r, f: np.log10(np.maximum(f, 1e-300)), True)
        if log_odds < -4:
            return cls("R", lambda r, f: np.log10(np.maximum(r, 1e-300)), True)
        return cls(
            "System reliability R" if states[0].model.system else "R = P(stress < strength)", lambda r, f: r, False
        )

    def draws(self, state: FitState) -> np.ndarray:
        """Return a fit's draws on this scale."""
        return self.transform(*state.posterior.chances)

    def label_axis(self, axis: Any) -> None:
        """Label a horizontal axis, with powers of ten if the scale is logarithmic."""
        axis.set_xlabel(self.label + (" (log scale)" if self.log else ""))
        if self.parameter:
            axis.xaxis.set_major_locator(ticker.MaxNLocator(5))
        if self.log:
            axis.xaxis.set_major_locator(ticker.MaxNLocator(7, integer=True))
            axis.xaxis.set_major_formatter(lambda x, _: f"$10^{{{x:g}}}$" if x % 1 == 0 else f"{10**x:.2g}")
