"""`compare_methods`: the table of estimates that a paper prints for its data, by method, priors and loss."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bayesrel.errors import InputError, NotApplicableError, one_of, seed, several
from bayesrel.inference.methods.estimators import method_of
from bayesrel.inference.methods.request import Request
from bayesrel.inference.methods.result import Estimate
from bayesrel.model import StressStrength
from bayesrel.model.quantities import read_quantities
from bayesrel.model.stress_strength import warn_of_plausible, warn_of_priors
from bayesrel.text import first_few, in_a_list, percent
from bayesrel.utilities.progress import working
from bayesrel.workflow.estimate import checked_estimate, model_and_fit
from bayesrel.workflow.method_sets import (
    Estimator,
    default_methods,
    for_each_quantity,
    read_estimators,
    read_prior_sets,
)

if TYPE_CHECKING:
    from bayesrel.results.fit import Fit
    from bayesrel.utilities.tables import Table

_FIGURES = ("value", "se", "lower", "upper")
_NONE = "none"  # in place of the priors, or the loss, of a method that has none


class Row(NamedTuple):
    """The labels of one estimate."""

    quantity: str
    prior: str
    estimator: str
    loss: str


@dataclass(frozen=True, repr=False)
class MethodComparison:
    """Estimates from one data set.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each ``quantity``, ``prior``, ``estimator`` and ``loss``, with the ``value``, ``se``, ``lower`` and
        ``upper`` of its estimate. A frequentist method appears once for each quantity.
    estimates : mapping of tuple to Estimate
        By those four labels.
    skipped : mapping of tuple to str
        The combinations that do not apply, and why.
    warnings : sequence of str
    """

    table: Table
    estimates: Mapping[Row, Estimate]
    skipped: Mapping[Row, str]
    warnings: Sequence[str]

    def across(self, labels: str | Sequence[str], columns: Sequence[str] = ("value",)) -> Table:
        """Lay the table out with some of its `labels` across the page, and these `columns` under each.

        Parameters
        ----------
        labels : str or sequence of str
            Any of ``quantity``, ``prior``, ``estimator`` and ``loss``, the outermost first.
        columns : sequence of str
            Any of ``value``, ``se``, ``lower`` and ``upper``.

        Returns
        -------
        pandas.DataFrame
        """
        figures = [one_of("column", name, _FIGURES) for name in several("columns", columns)]
        wide = [one_of("label in across:", name, Row._fields) for name in several("labels", labels)]
        table = self.table
        if figures == ["value"]:
            table = table.with_notes(table.attrs["notes"][1:])  # the first explains the other columns
        for name in ("prior", "loss"):
            if "estimator" in wide and name not in wide:
                table = _repeated(table, name)
        return table.across(Row._fields, wide, figures, name_figures=figures != ["value"])

    def to_dict(self) -> dict[str, Any]:
        """Return what ``bayesrel methods --json`` prints."""
        skipped = [row._asdict() | {"reason": reason} for row, reason in self.skipped.items()]
        return {"rows": self.table.records(), "skipped": skipped, "warnings": list(self.warnings)}

    def __repr__(self) -> str:
        return repr(self.table)

    def _repr_html_(self) -> str:
        return self.table._repr_html_()


def _repeated(table: Table, label: str) -> Table:
    """Repeat the rows of a method that has no priors, or no loss, under each of the other methods'."""
    levels = [level for level in dict.fromkeys(table[label]) if level != _NONE] or [_NONE]
    rows = [
        row | {label: level}
        for row in table.to_dict("records")
        for level in (levels if row[label] == _NONE else [row[label]])
    ]
    return type(table).of(rows, notes=table.attrs["notes"])


def _models_by_priors(model: StressStrength, priors: Any) -> dict[str, StressStrength]:
    """Return the model under each set of priors, or else under its own."""
    stated = [name for name, prior in model.priors.items() if not prior.was_default]
    if priors is None:
        return {"given" if stated else "default": model}
    models = {}
    for label, entry in read_prior_sets(priors).items():
        try:
            models[str(label)] = model.replace(priors=entry)
        except InputError as error:
            raise InputError(f"In the prior set {label!r}: {error}") from None
    if unused := [name for name in stated if not any(name in each.priors for each in models.values())]:
        warnings.warn(
            f"The model's own prior for {first_few(unused)} was not used: each set replaces all its priors.",
            stacklevel=3,
        )
    return models


def _row_of(estimator: Estimator, prior: str, request: Request) -> Row:
    is_bayesian = method_of(request).kind != "frequentist"
    loss = estimator.loss or str(request.loss or _NONE)
    return Row(request.quantity.name, prior if is_bayesian else _NONE, estimator.method, loss)


def _where(rows: Sequence[Row], every: Sequence[Row]) -> str:
    """Name some rows by the labels that tell them from the others. Return an empty string for all the rows."""
    parts = []
    for field_name in ("estimator", "loss", "prior", "quantity"):
        chosen = list(dict.fromkeys(getattr(row, field_name) for row in rows))
        narrowed = [row for row in every if getattr(row, field_name) in chosen]
        if len(rows) <= len(narrowed) < len(every):
            parts.append(f"{field_name} {in_a_list(chosen)}")
        every = narrowed
    return "; ".join(parts)


def _grouped(texts: Mapping[Row, Sequence[str]], every: Sequence[Row]) -> list[tuple[str, str]]:
    """Return each distinct text once, with the words for the rows that have it."""
    rows_by_text: dict[str, list[Row]] = {}
    for row, each in texts.items():
        for text in each:
            rows_by_text.setdefault(text, []).append(row)
    return [(_where(rows, every), text) for text, rows in rows_by_text.items()]


def _legend(estimates: Mapping[Row, Estimate], ci_prob: float) -> str:
    """Say what the columns are, and name each kind of interval other than the equal-tailed."""
    kinds: dict[str, dict[str, None]] = {}
    for row, each in estimates.items():
        if each.ci_kind not in (None, "eti"):
            kinds.setdefault(row.estimator, {})[str(each.ci_kind)] = None
    others = "".join(f"; for {name}, the {in_a_list(each, 'or')} interval" for name, each in kinds.items())
    return f"lower, upper: {percent(ci_prob)} interval{others}. se: standard error, or posterior standard deviation."


def compare_methods(
    model: StressStrength | Fit,
    methods: Any = None,
    *,
    priors: Any = None,
    losses: Any = None,
    of: Any = "R",
    ci_prob: float = 0.95,
    random_seed: Any = None,
    progressbar: bool = True,
) -> MethodComparison:
    """Estimate some quantities by each method, under each set of priors and each loss.

    Each method's posterior under one set of priors serves all its losses and quantities.

    Parameters
    ----------
    model : StressStrength or Fit
        A fit's draws are used for ``nuts``, unless there are other `priors`.
    methods, losses, of
        As for `study`.
    priors : mapping of str to mapping, optional
        Named sets, as for `study`. Each replaces all the model's priors. By default the model's own are used.
    ci_prob : float
    random_seed : int or numpy.random.Generator, optional
        For a fit, by default its own.
    progressbar : bool

    Returns
    -------
    MethodComparison
        With its ``table``, and ``across`` for other layouts.
    """
    from bayesrel.utilities.tables import Table

    model, fit = model_and_fit(model)
    models = _models_by_priors(model, priors)
    random_seed = seed(fit.settings["random_seed"] if fit and random_seed is None else random_seed)
    estimators = read_estimators(default_methods(models.values()) if methods is None else methods, losses, ci_prob)
    if any(each.request.robust for each in estimators):
        raise InputError("robust is a method of studies alone. For the robust bound, use fit.robust_bound().")
    if not fit:
        warn_of_plausible(model, "a comparison")
    if all(method_of(each.request).kind == "frequentist" for each in estimators):
        for each in models.values():
            warn_of_priors(each, "a comparison without a Bayesian method")

    estimates: dict[Row, Estimate] = {}
    skipped: dict[Row, str] = {}
    for prior, with_priors in models.items():
        quantities = read_quantities(with_priors, of)
        shared = {"seed": random_seed, "progressbar": progressbar, "kept": {}}
        for estimator in estimators:
            for request in for_each_quantity(replace(estimator.request, **shared), quantities):  # type: ignore[arg-type]
                if (row := _row_of(estimator, prior, request)) in estimates:
                    continue
                try:
                    with working(f"Estimating by {estimator.method}", progressbar):
                        estimates[row] = checked_estimate(with_priors, request, fit if priors is None else None)
                except NotApplicableError as reason:
                    skipped[row] = str(reason).rstrip(".")

    every = [*estimates, *skipped]
    reasons = _grouped({row: [reason] for row, reason in skipped.items()}, every)
    if not estimates:
        raise NotApplicableError(f"No method applies: {'; '.join(reason for _, reason in reasons)}.")
    found = _grouped({row: each.warnings for row, each in estimates.items()}, list(estimates))
    cautions = [f"For {where}: {text}" if where else text for where, text in found]
    notes = [
        _legend(estimates, ci_prob),
        f"Seed {random_seed}.",
        *(f"No estimate for {where}: {reason}." for where, reason in reasons),
    ]
    order = [quantity.name for quantity in quantities]
    rows = [
        row._asdict() | {name: np.nan if getattr(each, name) is None else getattr(each, name) for name in _FIGURES}
        for row, each in sorted(
            estimates.items(), key=lambda item: (order.index(item[0].quantity), item[0].prior != _NONE)
        )
    ]
    table = Table.of(rows, notes=notes, warnings=cautions).with_labels(Row._fields)
    return MethodComparison(table, estimates, skipped, cautions)
