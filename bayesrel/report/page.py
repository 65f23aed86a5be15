"""One self-contained HTML page about a fit."""

from __future__ import annotations

import base64
import io
import os
from pathlib import Path
from typing import Any

import jinja2
import matplotlib.pyplot as plt

from bayesrel import plots
from bayesrel.errors import seed
from bayesrel.model import StressStrength
from bayesrel.model.sides import Side
from bayesrel.results.fit import Fit
from bayesrel.utilities.atomic import write_text
from bayesrel.utilities.tables import Table
from bayesrel.workflow.fit import fit as run_fit
from bayesrel.workflow.validate import Validation, validate

_MOST_ROWS = 200


def _image(figure: Any) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=120)
    plt.close(figure)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def _data(side: Side) -> Table:
    """Return a sample's first rows, with values as they were given."""
    frame = side.data.to_frame()
    if side.design:
        given = side.data.given
        frame = given.to_frame().assign(**{name: given.columns[name] for name in side.design.roles})
    rows = frame.head(_MOST_ROWS).map(lambda v: v if not isinstance(v, float) else f"{v:.15g}" if v == v else "")
    return Table.of(
        rows.to_dict("records"),
        notes=[f"The first {_MOST_ROWS} of {len(frame):,} rows."] if len(frame) > _MOST_ROWS else [],
    )


def write_report(
    fit: Fit | StressStrength,
    path: str | os.PathLike[str],
    *,
    title: str = "Stress-strength reliability",
    target: float | None = None,
    random_seed: Any = None,
    **sampling: Any,
) -> Validation:
    """Write a report that needs no other file and no network.

    Parameters
    ----------
    fit : Fit or StressStrength
        A model is fitted first.
    path : path
    title : str
    target : float, optional
        Adds the probability that R meets it.
    random_seed : int or numpy.random.Generator, optional
    **sampling
        Passed to `fit`, for a model.

    Returns
    -------
    Validation
        The one shown in the report. Its ``fit`` is the fit reported.
    """
    if not isinstance(fit, Fit):
        fit = run_fit(fit, random_seed=seed(random_seed), **sampling)
    answer = fit.answer(target, fit.rests_on_tails)
    checked = validate(fit, random_seed=fit.settings["random_seed"], progressbar=sampling.get("progressbar", True))
    wrong = (
        ["An exact method disagrees with NUTS: see Validation, and do not rely on these numbers."]
        if fit.diagnostics["ok"] and not checked.ok
        else []
    )
    if wrong:
        answer[-1] = answer[-1][0], "NO: the validation failed"
    summary = fit.summary()
    del summary["prior"], summary.attrs["notes"][1:]  # priors and warnings have their own sections
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    page = environment.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8")).render(
        title=title,
        fit=fit,
        answer=answer,
        warnings=[*wrong, *fit.warnings],
        samples=[(side, _data(side)) for side in fit.model.tested],
        structure=fit.model.describe(priors=False),
        summary=summary,
        percentiles=fit.percentiles() if fit.model.strengths[0].free else None,
        validation=checked.table,
        batches=(fit.batches(), _image(plots.batches(fit))) if fit.model.batched else None,
        trends={name: (fit.along(name), _image(plots.along(fit, name))) for name in fit.model.conditions},
        images={
            name: _image(getattr(plots, name)(fit))
            for name in ("posterior", "overlap", "survival", "probability", "trace")
        },
        validation_image=_image(plots.validation(checked)),
    )
    write_text(path, page)
    return checked
