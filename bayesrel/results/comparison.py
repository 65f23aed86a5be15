"""The result of comparing priors, families or designs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesrel.results.fit import Fit, state_of
from bayesrel.results.summary import summarise_reliability
from bayesrel.text import interval_label, plain
from bayesrel.utilities.tables import Table, Tabulated
from bayesrel.verdict.checks.check import warnings_of


@dataclass(frozen=True, repr=False)
class Comparison(Tabulated):
    """Several fits, by name.

    Attributes
    ----------
    table : pandas.DataFrame
    fits : mapping of str to Fit
    warnings : sequence of str
    prior_draws : mapping of str to numpy.ndarray
        In a comparison of priors, draws of the R that each proper set implies before any data.
    of_priors : bool
        Whether it is a comparison of priors.
    """

    table: Table
    fits: Mapping[str, Fit]
    warnings: Sequence[str]
    prior_draws: Mapping[str, np.ndarray] = field(default_factory=dict)
    of_priors: bool = False

    @classmethod
    def of(
        cls,
        rows: Sequence[Mapping[str, Any]],
        fits: Mapping[str, Fit],
        legend: str,
        findings: Sequence[str],
        **more: Any,
    ) -> Comparison:
        """Build the table, with the comparison's own findings and then each fit's warnings under it."""
        warnings = [*findings, *warnings_by_fit(fits)]
        settings = next(iter(fits.values())).settings
        legend = f"lower, upper: {interval_label(settings['ci_prob'], settings['ci_kind'])} interval of R. {legend}"
        legend += " lower_bound is one-sided, on R, and upper_bound is the same on the failure probability."
        label_column = next(iter(rows[0]))
        return cls(Table.of(rows, label_column, [legend], warnings), fits, warnings, **more)

    def to_dict(self) -> dict[str, Any]:
        """Return what its command prints with ``--json``."""
        return {
            "rows": self.table.records(),
            "warnings": list(self.warnings),
            "settings": dict(next(iter(self.fits.values())).settings),
        }


def warnings_by_fit(fits: Mapping[str, Fit], without: str = "") -> list[str]:
    """Write each warning once, after the names of the fits that have it. Omit the check whose code is `without`."""
    by_note: dict[str, list[str]] = {}
    for name, fit in fits.items():
        for note in warnings_of(check for check in fit.checks if check.code != without):
            by_note.setdefault(note, []).append(name)
    return [f"{', '.join(names)}: {note}" for note, names in by_note.items()]


def reliability_columns(fit: Fit) -> dict[str, float]:
    """Return the mean, interval and bound of R, and the mean and bound of the failure probability."""
    state = state_of(fit)
    summary = plain(summarise_reliability(state.posterior, state.level, state.kind))
    return {
        "R": summary["R"]["mean"],
        **{key: summary["R"][key] for key in ("lower", "upper", "lower_bound")},
        "failure_probability": summary["failure_probability"]["mean"],
        "upper_bound": summary["failure_probability"]["upper_bound"],
    }
