"""Each command: call the library, and print or write what it returns."""

from __future__ import annotations

import argparse
import json
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import bayesrel as br
from bayesrel.cli.designs import designs_of
from bayesrel.cli.inputs import (
    OF_A_RUN,
    families_of,
    fit_of,
    given,
    model_of,
    needs_sampling,
    sampling_of,
    settings_of,
    without_load,
)
from bayesrel.cli.layouts import read
from bayesrel.cli.outputs import Output, check_out, show, write
from bayesrel.effects.columns import find_column
from bayesrel.errors import InputError, NoSolutionError, several
from bayesrel.io.analysis import HEADINGS, checked_keys, of_loads
from bayesrel.model.alternatives import stated_of
from bayesrel.model.arguments import DEFAULT_FAMILY
from bayesrel.options import OPTION_NAMES, numeric
from bayesrel.signing.doubts import read_accept
from bayesrel.signing.target import Target
from bayesrel.text import command_line, labelled, plain
from bayesrel.utilities.atomic import write_netcdf
from bayesrel.utilities.inputs import files_read, new_list
from bayesrel.utilities.paths import user_path
from bayesrel.utilities.progress import working

_STUDY_KEYS = "truth schemes methods priors known stage_samples replicates ci_prob seed fitted checks".split()
_PLAN_KEYS = (
    "units failures removals stop designs same_censoring batches side target max_failure robust truth pool simulations "
    "ci_prob seed"
).split()


def _without_warnings(table: Any) -> tuple[str, list[str]]:
    """Split a table's text from its warnings, which go to standard error."""
    notes = table.attrs["notes"]
    bare = table.with_notes([note for note in notes if not note.startswith("Warning: ")])
    return repr(bare), [note.removeprefix("Warning: ") for note in notes if note.startswith("Warning: ")]


def _check_status(args: argparse.Namespace, data: Mapping[str, Any]) -> int:
    return int(args.check and data["verdict"] != "met")


def _solved(fit: Any, args: argparse.Namespace, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Solve for what ``--solve`` names. That there is no such value is an answer too."""
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # its text has them
            return fit.solve(args.solve, **given(args, "target", "max_failure"), accept=settings["accept"]).to_dict()
    except NoSolutionError as reason:
        return {"value": None, "name": args.solve, "text": labelled([("Solved", f"there is none. {reason}")])}


def _fit(args: argparse.Namespace, settings: dict[str, Any]) -> Output:
    from bayesrel.results.fit import state_of

    fit = fit_of(args, settings)
    state = state_of(fit)
    robust = args.robust or state.rests_on_tails or bool(fit.model.plausible and not state.extended)
    shown = {"robust": robust, "accept": settings["accept"], **given(args, "target", "max_failure")}
    data = fit.to_dict(**shown)
    verbose = args.verbose or not data["verdict"]
    text = fit.text(**shown, verbose=verbose)
    text += "" if verbose else "\n\n--verbose adds the other bounds, the estimates and the parameters."
    if args.solve:
        solved = _solved(fit, args, settings)
        text, data = f"{text}\n\n{solved['text']}", data | {"solved": solved}
    if args.percentiles:
        table = fit.percentiles(args.percentiles)
        text, data = f"{text}\n\n{table!r}", data | {"percentiles": table.records()}
    if args.return_levels is not None:
        table = fit.return_levels(list(map(numeric, args.return_levels)) or None)
        text, data = f"{text}\n\n{table!r}", data | {"return_levels": table.records()}
    if args.along:
        table = fit.along(args.along)
        text, data = f"{text}\n\n{table!r}", data | {"along": table.records()}
    return Output(text, data, fit.summary, data["warnings"], save=fit.save, status=_check_status(args, data))


def _basis(args: argparse.Namespace, settings: dict[str, Any]) -> Output:
    without_load(settings)
    at = settings["fit"].model.conditions if "fit" in settings else settings.get("at", {})
    model = model_of(args, settings, at_any_condition=True)
    del settings["what was read"]["known_sides"]
    side = model.strengths[0]
    known, priors = stated_of(model, side, None, "strength")
    own = {name: value for name, value in at.items() if find_column(name, side.conditions)}
    found = br.basis(
        model.strength, side.family.as_defined, **side.options | {"at": own}, known=known, priors=priors,
        random_seed=args.seed, progressbar=not args.quiet, accept=settings["accept"],
        **given(args, "content", "confidence"),
    )  # fmt: skip
    text, status = _without_warnings(found.table)[0], int(args.check and bool(found.blocked_by))
    return Output(text, found.to_dict(), lambda: found.table, found.warnings, status=status)


def _estimate(args: argparse.Namespace, settings: dict[str, Any]) -> Output:
    found = br.estimate(model_of(args, settings), args.method, **given(args, "loss", "asymmetry"), **sampling_of(args))
    data = found.to_dict()

    def table() -> Any:
        from bayesrel.utilities.tables import Table

        return Table.of([{key: value for key, value in data.items() if key not in ("details", "warnings")}])

    return Output(repr(found).split("\nWarning: ")[0], data, table, found.warnings)


def _validate(args: argparse.Namespace, settings: dict[str, Any]) -> Output:
    model = model_of(args, settings)
    # With a decimal comma, 0,64 would be read as an interval.
    formulas = {name: value.split(",") for name, value in args.value.items()}
    ends = (numeric(part) for parts in formulas.values() for part in parts[1:])
    if any(isinstance(end, float) and not 0 <= end <= 1 for end in ends):
        raise InputError("An interval in --value must lie between 0 and 1. Write decimals with a point.")
    options = given(args, "approximations", "loss", "asymmetry") | sampling_of(args)
    is_saved_run = "fit" in settings and not given(args, *OF_A_RUN)
    result = br.validate(settings["fit"] if is_saved_run else model, formulas, **options)
    return Output(
        repr(result),
        result.to_dict(),
        lambda: result.table,
        result.fit.warnings,
        lambda: br.plots.validation(result),
        status=int(not result.ok),
    )


def _comparison(result: Any, plot: str = "forest") -> Output:
    return Output(
        _without_warnings(result.table)[0],
        result.to_dict(),
        lambda: result.table,
        result.warnings,
        lambda: getattr(br.plots, plot)(result),
    )


def _priors(args: argparse.Namespace, settings: dict[str, Any]) -> Output:
    model = model_of(args, settings)
    sets: Any = settings.get("prior_sets") or ({"given": {}} if model.priors else {}) | {"default": None}
    return _comparison(br.compare_priors(model, sets, **sampling_of(args)))


def _compare(args: argparse.Namespace, settings: dict[str, Any]) -> Output:
    families = families_of(args.families) if args.families else settings.get("families")
    if families is not None and (args.family or args.define) and "family" in settings:
        families = [*several("families", families), settings["family"]]
    return _comparison(br.compare_families(model_of(args, settings), families, **sampling_of(args)))


def _designs(args: argparse.Namespace, settings: dict[str, Any]) -> Output:
    return _comparison(br.compare_designs(designs_of(args, settings)), "designs")


def _repeating_command(args: argparse.Namespace, settings: Mapping[str, Any], seed: int) -> str:
    """Write the command line as it was typed, with the seed added if the run chose its own."""
    words = list(args.argv)
    if needs_sampling(args, settings) and args.seed is None:
        after = words.index(args.command) + 1  # not at the end, where it could follow "--"
        words[after:after] = ["--seed", str(seed)]
    return command_line(["bayesrel", *words])


def _report(args: argparse.Namespace, settings: dict[str, Any]) -> Output:
    from bayesrel.results.fit import state_of

    fit, path = fit_of(args, settings), args.out or "report.html"
    goal, accept = given(args, "target", "max_failure"), settings["accept"]
    headings: dict[str, Any] = {name: getattr(args, name) or settings.get(name) for name in HEADINGS}
    headings = {name: str(text) for name, text in headings.items() if text}
    result = br.write_report(
        fit,
        path,
        **headings,
        **goal,
        accept=accept,
        command=_repeating_command(args, settings, fit.settings["random_seed"]),
        inputs=files_read(),
        progressbar=not args.quiet,
    )
    data = fit.to_dict(robust=not state_of(fit).extended, **goal, accept=accept)
    data |= {"report": path, "validation": result.to_dict()}
    verdict = [repr(fit.verdict(**goal, accept=accept))] if goal else []
    status = int(fit.diagnostics["ok"] and not result.ok) or _check_status(args, data)
    return Output("\n".join([*verdict, f"Wrote {path}"]), data, warnings=data["warnings"], status=status)


def _simulation(args: argparse.Namespace, settings: dict[str, Any], keys: Sequence[str]) -> dict[str, Any]:
    """Merge the file's table for this command with the options."""
    options = checked_keys(f"key in [{args.command}]:", settings.get(args.command, {}), keys) | given(
        args, *keys, "workers", "checkpoint"
    )
    seed = options.pop("seed", None)
    return options | {"random_seed": seed, "client": args.scheduler, "progressbar": not args.quiet}


def _structure(settings: Mapping[str, Any]) -> dict[str, Any]:
    stated = {name: settings[name] for name in (*OPTION_NAMES, "strength", "stress") if name in settings}
    return {"family": DEFAULT_FAMILY} | stated | of_loads(settings)


def _study(args: argparse.Namespace, settings: dict[str, Any]) -> Output:
    options, structure = _simulation(args, settings, _STUDY_KEYS), _structure(settings)
    if not {"truth", "schemes"} <= set(options):
        raise InputError(f"{args.files[0]} needs a [study] table with truth and schemes.")
    sets = {"[study] priors": options.pop("priors", None), "[prior_sets]": settings.get("prior_sets")}
    sets["[priors]"] = {"given": settings["priors"]} if settings.get("priors") else None
    stated = [name for name in sets if sets[name]]
    for name in stated[1:]:
        warnings.warn(f"{name} was not used: the study takes its priors from {stated[0]}.", stacklevel=1)
    structure["priors"] = sets[stated[0]] if stated else None
    result = br.study(**structure | options)
    table = br.study_table(result)

    text, notes = _without_warnings(table)
    return Output(
        text,
        {**result.attrs, "rows": table.records(), "warnings": notes},
        lambda: table,
        notes,
        lambda: br.plots.study(result),
        lambda path: write_netcdf(path, result),
    )


def _plan(args: argparse.Namespace, settings: dict[str, Any]) -> Output:
    options = _simulation(args, settings, _PLAN_KEYS) | {"accept": settings["accept"]}
    for stated, other in (("target", "max_failure"), ("max_failure", "target")):
        if given(args, stated):  # a flag overrides the file's target, however that is given
            options.pop(other, None)
    if "data" in settings or "fit" in settings:
        model = model_of(args, settings)
        table = br.plan(settings.get("fit", model), **options)
    else:
        table = br.plan(**_structure(settings), **options)
    text, notes = _without_warnings(table)
    data = {"rows": table.records(), "notes": table.attrs["notes"], "truly_met": table.attrs["truly_met"]}
    return Output(text, data | {"warnings": notes}, lambda: table, notes)


_COMMANDS = {
    "read": read,
    "fit": _fit,
    "basis": _basis,
    "estimate": _estimate,
    "validate": _validate,
    "priors": _priors,
    "compare": _compare,
    "designs": _designs,
    "report": _report,
    "study": _study,
    "plan": _plan,
}


@new_list()
def run(args: argparse.Namespace) -> int:
    """Run the parsed command, and return its exit status."""
    settings = {} if args.command == "designs" and len(args.files) > 1 else settings_of(args)
    if args.out:
        check_out(args)
    settings["accept"] = read_accept(settings.get("accept")) | read_accept(getattr(args, "accept", None))
    goal = Target.of(**given(args, "target", "max_failure"))
    if args.command in ("fit", "report") and goal:
        goal.to_sign()
    if args.command in ("fit", "report") and args.check and not goal:
        raise InputError("--check needs something to check. Give --target or --max-failure.")
    if getattr(args, "solve", None) and not goal:
        raise InputError("--solve needs a target to meet. Give --target or --max-failure.")
    output = _COMMANDS[args.command](args, settings)
    as_json = json.dumps(plain({**settings.get("what was read", {}), **output.data}), indent=2, allow_nan=False)
    try:
        if args.out:
            with working("Writing", not args.quiet):
                write(output, user_path(args.out), as_json)
    finally:  # a result that could not be written is still shown
        show(output._replace(text=as_json) if args.json else output)
    return output.status
