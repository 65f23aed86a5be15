"""The report's tables, in an engineer's words and narrow enough for a page."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesrel.inference.posterior import Posterior
from bayesrel.model import StressStrength
from bayesrel.model.alternatives import RULED_OUT, log_likelihood_at_mode, plausible_for
from bayesrel.model.sides import Side
from bayesrel.reliability.chances import Chances
from bayesrel.results.fit import Fit, state_of
from bayesrel.text import chance, interval_label, percent
from bayesrel.utilities.files import InputFile, read_file
from bayesrel.utilities.tables import Table
from bayesrel.verdict.checks.check import Check, Doubts
from bayesrel.verdict.robust import BOUND_PRECISION, Rival, Rivals, families_of
from bayesrel.workflow.validate import Validation

_GRAVEST_FIRST = ("blocks", "accepted", "warning", "assumed", "passed")
_SETS_THE_BOUND = "sets the robust bound"
_MOST_ROWS = 200
_MOST_BYTES = 2**31


def _as_given(entry: object) -> object:
    if not isinstance(entry, float):
        return entry
    return "" if math.isnan(entry) else f"{entry:.15g}"


def data(side: Side) -> Table:
    """Return a sample's first rows, with values as they were given."""
    frame = side.data.to_frame()
    if side.roles:
        given = side.data.given
        frame = given.to_frame().assign(**{name: given.columns[name] for name in side.roles})
    rows = frame.head(_MOST_ROWS).map(_as_given)
    if side.role == "stress":
        rows["status"] = rows["status"].replace("failed", "measured")
    notes = [f"The first {_MOST_ROWS} of {len(frame):,} rows."] if len(frame) > _MOST_ROWS else []
    return Table.of(rows.to_dict("records"), notes=notes)


def checks(every: Sequence[Check], doubts: Doubts, robust: bool) -> list[tuple[str, Check]]:
    """Return every check with a word for its outcome, the most serious first."""

    def outcome(check: Check) -> str:
        if check.passed:
            return "passed"
        if check.code in doubts.codes:
            return "blocks"
        if check.code in doubts.reasons:
            return "accepted"
        return "assumed" if robust and check.code == "tails" else "warning"

    return sorted(((outcome(check), check) for check in every), key=lambda entry: _GRAVEST_FIRST.index(entry[0]))


def _family_row(posterior: Posterior, level: float, remarks: Sequence[str]) -> dict[str, Any]:
    """Return one model's row in the table of families. Its ``fit`` is its log-likelihood."""
    bound = Chances.from_log_odds(posterior.bound(level)).inside()
    row: dict[str, Any] = families_of(posterior.model)
    row |= {
        "fit": log_likelihood_at_mode(posterior.model),
        "mean failure probability": f"{posterior.distribution.means().rest:.2g}",
    }
    shown = chance(bound.failure, bound.reliability, "up", error=BOUND_PRECISION * min(bound))
    return row | {f"{percent(level)} upper bound": shown, "": ", ".join(remarks)}


def _rival_row(rival: Rival, rivals: Rivals, sets_bound: bool) -> dict[str, Any]:
    """Return the row of the model under other families, with remarks on how it enters the robust bound."""
    own = families_of(rivals.model)
    changed = {slot: family for slot, family in rival.choice.items() if family}
    remarks = [_SETS_THE_BOUND] if sets_bound else []
    if not rival.posterior.converged:
        remarks.append("not converged")
    if any(family.name == own[slot] for slot, family in changed.items()):
        remarks.append("default priors")
    if not any(rival is each for each in rivals.fitted):
        remarks.append("not plausible" if plausible_for(rivals.model, next(iter(changed))) else "ruled out")
    row = _family_row(rival.posterior, rivals.level, remarks) | rival.lower_tails
    if rival.lower_tails:  # it was fitted to other data, so its log-likelihood cannot be compared
        row["fit"] = -np.inf
    return row


def families(fit: Fit) -> Table:
    """Tabulate the fit and the bound of the model and of its rivals.

    A rival is listed if it changes only one side's family, or sets the robust bound. If the rivals were found by a
    search, all that it tried are listed.
    """
    state = state_of(fit)
    rivals = state.rivals(state.level)
    worst = rivals.lowest_rival(state.posterior.bound(state.level))
    remarks = ["this model", _SETS_THE_BOUND] if worst is None else ["this model"]
    rows = [_family_row(state.posterior, state.level, remarks)]
    for rival in (*rivals.fitted, *rivals.excluded):
        changes = sum(1 for family in rival.choice.values() if family)
        if changes <= 1 or rival is worst or rivals.is_search:
            rows.append(_rival_row(rival, rivals, sets_bound=rival is worst))
    rows.sort(key=lambda row: -row["fit"])
    legend = (
        "Fit: the log-likelihood, against the best shown. Unless you named the plausible families, one is ruled out if "
        f"it lies over {RULED_OUT:.1f} below the best of two parameters on its side. The robust bound is the worst "
        f"{'that a search found among the combinations' if rivals.is_search else 'of all pairings'} of the rest."
    )
    gaps = [f"{row['fit'] - rows[0]['fit']:z.1f}" if np.isfinite(row["fit"]) else "" for row in rows]
    return Table.of([row | {"fit": gap} for row, gap in zip(rows, gaps, strict=True)], notes=[legend])


def parameters(fit: Fit) -> Table:
    """Summarise the free parameters."""
    summary = fit.summary().loc[list(fit.model.parameters), ["median", "lower", "upper"]]
    rows = summary.rename_axis("parameter").reset_index().to_dict("records")
    legend = f"lower, upper: {interval_label(fit.settings['ci_prob'], fit.settings['ci_kind'])} interval."
    return Table.of(rows, "parameter", [legend])


def methods(checked: Validation) -> Table:
    """Tabulate each method's failure probability, and whether it agrees with NUTS."""
    rows = []
    for name, found in checked.estimates.items():
        row = {"method": name, "failure probability": found.failure_probability}
        row |= {"lower": found.failure_lower, "upper": found.failure_upper}
        rows.append(row | {"against NUTS": checked.table.loc[name, "verdict"]})
    return Table.of(rows, "method", [note for note in checked.table.attrs["notes"] if "does not apply" not in note])


def digests(model: StressStrength, inputs: Sequence[str | os.PathLike[str] | InputFile]) -> list[tuple[str, str]]:
    """Return the name and SHA-256 of the files that the samples were read from, and of any other inputs."""
    sources = [
        each.data.source
        for side in (*model.structure.sampled, *model.structure.tested)
        for each in (side, *side.earlier_sides)
    ]
    others = [each if isinstance(each, InputFile) else read_file(each, _MOST_BYTES)[1] for each in inputs]
    return list(dict.fromkeys((file.name, file.sha256) for file in (*sources, *others) if file and file.sha256))
