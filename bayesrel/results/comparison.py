"""What comparisons of priors, of families and of designs share: several fits, side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesrel.checks.check import warnings_of
from bayesrel.results.fit import Fit
from bayesrel.text import interval_label
from bayesrel.utilities.tables import Table, Tabulated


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
        return cls(
            Table.of(rows, next(iter(rows[0])), [legend, *(f"Warning: {note}" for note in warnings)]),
            fits,
            warnings,
            **more,
        )

    def to_dict(self) -> dict[str, Any]:
        """Return what its command prints with ``--json``."""
        return {
            "rows": self.table.records(),
            "warnings": list(self.warnings),
            "settings": dict(next(iter(self.fits.values())).settings),
        }


def warnings_by_fit(fits: Mapping[str, Fit], without: str = "") -> list[str]:
    """Write each warning once, after the names of the fits that have it. One check's code may be left out."""
    by_note: dict[str, list[str]] = {}
    for name, fit in fits.items():
        for note in warnings_of(check for check in fit.checks if check.code != without):
            by_note.setdefault(note, []).append(name)
    return [f"{', '.join(names)}: {note}" for note, names in by_note.items()]


def headline(fit: Fit) -> dict[str, float]:
    """Return a fit's main figures as table columns."""
    found = fit.to_dict()
    r = found["R"]
    return {
        "R": r["mean"],
        **{key: r[key] for key in ("lower", "upper", "lower_bound")},
        "failure_probability": found["failure_probability"]["mean"],
        "upper_bound": found["failure_probability"]["upper_bound"],
    }
