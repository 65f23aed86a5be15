"""One self-contained HTML page about a fit."""

from __future__ import annotations

import base64
import datetime
import io
import os
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import matplotlib.pyplot as plt

from bayesrel import plots
from bayesrel.errors import seed
from bayesrel.inference.methods.estimators import METHODS
from bayesrel.model import StressStrength
from bayesrel.model.description import describe
from bayesrel.plots.results import posterior_beside
from bayesrel.plots.trends import plot_along_table
from bayesrel.report import tables
from bayesrel.results.fit import Fit, state_of, with_interval
from bayesrel.results.tables import CAUSES, has_return_levels
from bayesrel.results.text import DO_NOT_USE, Answer, convergence_text
from bayesrel.text import printable
from bayesrel.utilities.files import InputFile, refuse_to_overwrite, user_path, write_text
from bayesrel.utilities.progress import working
from bayesrel.verdict.checks.check import read_accept
from bayesrel.verdict.robust import own_bound
from bayesrel.verdict.target import Target
from bayesrel.vocabulary import OF_LIVES
from bayesrel.workflow.fit import fit as run_fit
from bayesrel.workflow.fit import warn_of_sampling
from bayesrel.workflow.validate import Validation, validate

_TITLE = "Stress-strength reliability"
_MANY_ROWS = 1000  # beyond this, the bootstrap would take most of the report's time


def _trend(fit: Fit, covariate: str) -> tuple[str, Any, str]:
    """Return the figure of the data against a covariate, and then the table and the figure of R along it."""
    table = fit.along(covariate)
    return _image(plots.trend(fit, covariate)), table, _image(plot_along_table(state_of(fit), covariate, table))


def _return_levels(fit: Fit) -> tuple[Any, str] | None:
    """Return the table and the figure of a measured load's return levels, which mean nothing for lives."""
    if not has_return_levels(fit.model) or fit.model.structure.words is OF_LIVES:
        return None
    return fit.return_levels(), _image(plots.return_levels(fit))


def _image(figure: Any) -> str:
    """Close a figure, and return it as a PNG in a data URL."""
    buffer = io.BytesIO()
    figure.set_dpi(120)
    figure.get_layout_engine().execute(figure)
    figure.set_layout_engine(None)  # or saving would draw it twice
    figure.savefig(buffer, format="png", dpi="figure")
    plt.close(figure)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def _methods(fit: Fit, diagnostics: bool) -> list[str]:
    """List the methods for the appendix. Slow frequentist ones are left out, as they are no check on NUTS."""
    if not diagnostics:
        return ["nuts", "hypergeometric", "importance"]
    slow = ["profile", "spacings"]
    if sum(side.rows.size for side in fit.model.structure.tested) > _MANY_ROWS:
        slow.append("bootstrap")
    return [name for name in METHODS if name not in slow]


def _call(name: str, *arguments: str, **options: Any) -> str:
    """Write a call of one of bayesrel's functions as Python, without the options that are None."""
    given = (f"{key}={value!r}" for key, value in options.items() if value is not None)
    return f"br.{name}({', '.join([*arguments, *given])})"


def _fit_call(settings: Mapping[str, Any]) -> str:
    """Write the call that gives the same draws again, from the model."""
    shown = {name: settings[name] for name in ("random_seed", "ci_prob", "ci_kind")}
    route = "compiled" if "fallback" in settings else settings.get("route", "compiled")
    if route == "from_pymc":
        return _call("from_pymc", "model", "idata", **shown, reliability=settings.get("reliability"))
    run = {name: settings.get(name) for name in ("draws", "tune", "chains")}
    # The value that a run chose for itself cannot be passed back, as giving one turns its retries off.
    run["target_accept"] = settings["target_accept"] if settings.get("target_accept_given") else None
    run["sampler"] = None if route == "compiled" else route
    return _call("fit", "model", **shown, **run)


def _opening(answer: Answer, checked: Validation) -> dict[str, Any]:
    """Return the template's values for the answer. There is no verdict or bound if an exact method disagrees."""
    converged = answer.state.posterior.diagnostics["ok"]
    verdict, warnings, estimates = answer.verdict, answer.warnings, dict(answer.estimates())
    if not verdict:  # the fit's text leads with these, and the page with the bound that it signs
        estimates = dict([*(own_bound(answer.result) if answer.robust else ()), *answer.means()]) | estimates
    bounds = answer.bounds() if converged or (verdict and verdict.robust) else []
    context = [*answer.cautions(), *answer.context(verbose=True)]
    if converged and not checked.ok:
        verdict, bounds = None, []
        warnings.insert(0, "An exact method disagrees with NUTS: see the appendix, and do not rely on these numbers.")
        context = [(DO_NOT_USE, "two ways of computing it disagree"), *context]
    return {
        "verdict": verdict,
        "doubts": answer.doubts,
        "bounds": bounds,
        "context": context,
        "figures": list(estimates.items()),
        "warnings": warnings,
    }


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    return environment.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))


def _diagnostic_images(fit: Fit, checked: Validation) -> dict[str, str]:
    return {"posterior": _image(posterior_beside(state_of(fit), checked.estimates)), "trace": _image(plots.trace(fit))}


def _page(
    fit: Fit, checked: Validation, goal: Mapping[str, Any], accept: Mapping[str, str], record: Mapping[str, Any]
) -> str:
    """Fill in the template. The `record` has its headings, its command, the input files and any `diagnostics`."""
    state, model = state_of(fit), fit.model
    robust = not state.extended
    answer = Answer(state, Target.of(**goal), robust, accept)
    has_failures = any(side.rows.failures for side in model.structure.sampled)
    is_counted = bool(answer.verdict and answer.verdict.robust and answer.verdict.robust.counted)
    return _template().render(
        **record,
        **_opening(answer, checked),
        fit=fit,
        is_counted=is_counted,
        words=model.structure.words,
        checks=tables.checks(
            answer.verdict.checks if answer.verdict else state.all_checks(robust), answer.doubts, robust
        ),
        families=tables.families(fit) if robust and not is_counted else None,
        samples=[(side, tables.data(side)) for side in model.structure.sampled],
        structure=describe(model, priors=False),
        parameters=tables.parameters(fit),
        percentiles=fit.percentiles() if any(side.free for side in model.structure.strengths) else None,
        causes={CAUSES[name].heading: table for name, table in state.causes.items()},
        return_levels=_return_levels(fit),
        batches=(fit.batches(), _image(plots.batches(fit))) if model.structure.batched else None,
        trends={name: _trend(fit, name) for name in model.structure.conditions_in_service if not state.own_reliability},
        acceleration=state.acceleration,
        tails=_image(plots.tails(fit, **goal)),
        probability=_image(plots.probability(fit)) if has_failures else None,
        date=datetime.date.today().isoformat(),
        convergence=convergence_text(fit.diagnostics),
        methods=tables.methods(checked),
    )


def write_report(
    fit: Fit | StressStrength,
    path: str | os.PathLike[str],
    *,
    title: str = _TITLE,
    part: str | None = None,
    prepared_by: str | None = None,
    approved_by: str | None = None,
    target: float | None = None,
    max_failure: float | None = None,
    accept: Mapping[str, str] | None = None,
    diagnostics: bool = False,
    command: str | None = None,
    inputs: Sequence[str | os.PathLike[str] | InputFile] = (),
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
    part : str, optional
        The part's name or number, which stands under the title.
    prepared_by, approved_by : str, optional
        Names for the two lines on which the report is signed. A line with no name is left blank.
    target, max_failure : float, optional
        A least R, or a greatest failure probability, on which to give a verdict.
    accept : mapping of str to str, optional
        As for `Fit.verdict`. Each reason stands beside the verdict.
    diagnostics : bool
        Add what a statistician would look at to the appendix: the other methods' estimates, the posterior and the
        chains' traces. Without it, NUTS is still checked against importance sampling and any closed form.
    command : str, optional
        The command that repeats the analysis, which the report records. By default it is the Python call.
    inputs : sequence of path
        Files besides the data whose SHA-256 is to be recorded, such as the script that ran the analysis.
    random_seed : int or numpy.random.Generator, optional
    **sampling
        Passed to `fit`, for a model. A fit takes only ``ci_prob`` and ``ci_kind``.

    Returns
    -------
    Validation
        The comparison of methods in the report's appendix. Its ``fit`` is the fit reported.
    """
    goal: dict[str, Any] = {"target": target, "max_failure": max_failure}
    if stated := Target.of(**goal):
        stated.to_sign()  # refuses a target below 0.5 before any work is done
    accept = read_accept(accept)
    refuse_to_overwrite(path)
    if isinstance(fit, Fit):
        warn_of_sampling(sampling)
        fit = with_interval(fit, **{name: sampling[name] for name in ("ci_prob", "ci_kind") if name in sampling})
    else:
        fit = run_fit(fit, random_seed=seed(random_seed), **sampling)
    progressbar = sampling.get("progressbar", state_of(fit).progressbar)
    names = {"part": part, "prepared_by": prepared_by, "approved_by": approved_by}
    heading = names if title == _TITLE else {"title": title} | names
    options = {**heading, **goal, "accept": accept or None, "diagnostics": bool(diagnostics) or None}
    in_python = _call("write_report", _fit_call(fit.settings), repr(user_path(path).name), **options)
    record: dict[str, Any] = {"title": title, **names, "command": printable(command or in_python)}
    record["files"] = tables.digests(fit.model, inputs)
    with working("Writing the report", progressbar):
        methods = _methods(fit, diagnostics)
        checked = validate(fit, methods=methods, random_seed=fit.settings["random_seed"], progressbar=progressbar)
        record["diagnostics"] = _diagnostic_images(fit, checked) if diagnostics else None
        page = _page(fit, checked, goal, accept, record)
    write_text(path, page)
    return checked
