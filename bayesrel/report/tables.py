"""The report's tables, in an engineer's words and narrow enough for a page."""

from __future__ import annotations

import hashlib
import math
import os
from collections.abc import Sequence
from pathlib import Path

from bayesrel.checks.check import Check
from bayesrel.model import StressStrength
from bayesrel.model.alternatives import CANDIDATES
from bayesrel.model.sides import Side
from bayesrel.reading.cells import read_bytes
from bayesrel.results.fit import Fit
from bayesrel.signing.doubts import Doubts
from bayesrel.text import chance, interval_label, percent
from bayesrel.utilities.paths import printable
from bayesrel.utilities.tables import Table
from bayesrel.workflow.compare_families import compare_families
from bayesrel.workflow.validate import Validation

_GRAVEST_FIRST = ("blocks", "accepted", "warning", "assumed", "passed")
_MOST_ROWS = 200
_MOST_BYTES = 2**31


def _as_given(entry: object) -> object:
    if not isinstance(entry, float):
        return entry
    return "" if math.isnan(entry) else f"{entry:.15g}"


def data(side: Side) -> Table:
    """Return a sample's first rows, with values as they were given."""
    frame = side.data.to_frame()
    if side.effects:
        given = side.data.given
        frame = given.to_frame().assign(**{name: given.columns[name] for name in side.roles})
    rows = frame.head(_MOST_ROWS).map(_as_given)
    if side.role == "stress":
        rows["status"] = rows["status"].replace("failed", "measured")
    notes = [f"The first {_MOST_ROWS} of {len(frame):,} rows."] if len(frame) > _MOST_ROWS else []
    return Table.of(rows.to_dict("records"), notes=notes)


def checks(every: Sequence[Check], doubts: Doubts, robust: bool) -> list[tuple[str, Check]]:
    """Return every check with a word for its outcome, the gravest first."""

    def outcome(check: Check) -> str:
        if check.passed:
            return "passed"
        if check.code in doubts.codes:
            return "blocks"
        if check.code in doubts.reasons:
            return "accepted"
        return "assumed" if robust and check.code == "tails" else "warning"

    return sorted(((outcome(check), check) for check in every), key=lambda entry: _GRAVEST_FIRST.index(entry[0]))


def families(fit: Fit, progressbar: bool) -> Table:
    """Compare the model with those that change one side's family to another of two parameters."""
    own = {side.role: side.family.as_defined for side in fit.model.tested}
    choices = [own, *(own | {role: family} for role in own for family in CANDIDATES if family is not own[role])]
    level = fit.settings["ci_prob"]
    options = {"random_seed": fit.settings["random_seed"], "ci_prob": level, "progressbar": progressbar}
    found = compare_families(fit.model, choices, **options)
    rows = []
    for label, other in found.fits.items():
        names = {side.role: side.family.name for side in other.model.tested}
        shown = (fit if other.model is fit.model else other).to_dict()["failure_probability"]
        bound = shown["upper_bound"]
        row = names | {"fit": f"{found.table.loc[label, 'elpd_diff']:z.1f}"}
        row |= {"mean failure probability": f"{shown['mean']:.2g}"}
        row |= {f"{percent(level)} upper bound": chance(bound, 1 - bound, "up", error=0.03 * min(bound, 1 - bound))}
        remarks = ["this model"] * (other.model is fit.model) + ["not converged"] * (not other.diagnostics["ok"])
        left_out = [role for role, name in names.items() if name not in fit.robust_bound().considered[role]]
        remarks += ["not plausible" if role in fit.model.plausible else "ruled out" for role in left_out[:1]]
        rows.append(row | {"": ", ".join(remarks)})
    of_fits = tuple(note for other in found.fits.values() for note in other.warnings)
    legend = "Fit: how well each predicts a unit that is left out, against the best. Within about 4, the data cannot "
    legend += "tell them apart. The robust bound is the worst of all pairings that are not ruled out, and these carry "
    legend += "sampling noise, so it need not equal any."
    return Table.of(rows, notes=[legend, *(note for note in found.warnings if not note.endswith(of_fits))])


def parameters(fit: Fit) -> Table:
    """Summarise the free parameters."""
    summary = fit.summary().loc[list(fit.model.parameters), ["median", "lower", "upper"]]
    rows = summary.rename_axis("parameter").reset_index().to_dict("records")
    legend = f"lower, upper: {interval_label(fit.settings['ci_prob'], fit.settings['ci_kind'])} interval."
    return Table.of(rows, "parameter", [legend])


def methods(checked: Validation) -> Table:
    """Set each method's failure probability beside that of NUTS."""
    rows = []
    for name, found in checked.estimates.items():
        row = {"method": name, "failure probability": found.failure_probability}
        row |= {"lower": found.failure_lower and found.failure_lower * (found.failure_lower > 1e-300)}
        row |= {"upper": found.failure_upper}
        rows.append(row | {"against NUTS": checked.table.loc[name, "verdict"]})
    return Table.of(rows, "method", [note for note in checked.table.attrs["notes"] if "does not apply" not in note])


def digests(model: StressStrength, inputs: Sequence[str | os.PathLike[str]]) -> list[tuple[str, str]]:
    """Return the name and SHA-256 of each file that was read."""
    sources = [each.data.source for side in model.tested for each in (side, *side.earlier_sides)]
    files = [(source.name, source.sha256) for source in sources if source and source.sha256]
    files += [
        (printable(Path(path).name), hashlib.sha256(read_bytes(path, _MOST_BYTES)).hexdigest()) for path in inputs
    ]
    return list(dict.fromkeys(files))
