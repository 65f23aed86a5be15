"""The commands. Each calls the library, and returns an `Output` to print or write."""

from __future__ import annotations

import argparse
import json
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import bayesrel as br
from bayesrel.cli.analysis import HEADINGS, checked_keys, load_options
from bayesrel.cli.arguments import parser
from bayesrel.cli.inputs import (
    DATA_RECORD,
    SAMPLER_FLAGS,
    designs_of,
    fit_of,
    given,
    keep_strength_only,
    model_of,
    needs_sampling,
    parse_families,
    sampling_of,
    settings_of,
)
from bayesrel.cli.outputs import Output, check_out, show, write
from bayesrel.cli.read import read
from bayesrel.errors import InputError, NoSolutionError, one_of, several
from bayesrel.model.alternatives import stated_of
from bayesrel.model.arguments import DEFAULT_FAMILY
from bayesrel.model.effects.formulas import find_column
from bayesrel.options import OPTION_NAMES, numeric
from bayesrel.syntax import argument
from bayesrel.text import command_line, labelled, plain
from bayesrel.utilities.files import files_read, new_input_list, user_path, write_netcdf
from bayesrel.utilities.progress import working
from bayesrel.verdict.checks.check import read_accept
from bayesrel.verdict.target import Target

_STUDY_KEYS = "truth schemes methods priors losses of known stage_samples replicates ci_prob seed fitted checks".split()
_ESTIMATED = ("of", "loss", "asymmetry", "balance")
_DEMONSTRATION_FLAGS = "target max_failure ci_prob failures units shape ratio known_stress json out quiet".split()
_PLAN_KEYS = (
    "units failures removals stop designs same_censoring batches side target max_failure robust truth pool simulations "
    "ci_prob seed"
).split()


def _table_output(table: Any, data: Mapping[str, Any], **more: Any) -> Output:
    """Return the output of a table, with its warnings taken out of its text, as they go to standard error."""
    more.setdefault("warnings", table.noted_warnings())
    return Output(repr(table.with_notes(table.plain_notes())), data, lambda: table, **more)


def _check_status(args: argparse.Namespace, data: Mapping[str, Any]) -> int:
    """Return 1 if ``--check`` was given and the verdict is not "met", or else 0."""
    return int(args.check and data["verdict"] != "met")


def _solved(fit: Any, args: argparse.Namespace, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the JSON for ``--solve``. If there is no solution, its value is None and its text says why."""
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # the solution's text repeats them
            return fit.solve(args.solve, **given(args, "target", "max_failure"), accept=settings["accept"]).to_dict()
    except NoSolutionError as reason:
        return {"value": None, "name": args.solve, "text": labelled([("Solved", f"there is none. {reason}")])}


def _extra_tables(fit: Any, args: argparse.Namespace) -> Iterator[tuple[str, Any]]:
    """Yield the tables that flags ask for, each with its key in the JSON."""
    if args.percentiles:
        yield "percentiles", fit.percentiles(args.percentiles)
    if args.return_levels is not None:
        yield "return_levels", fit.return_levels(list(map(numeric, args.return_levels)) or None)
    if args.along:
        yield "along", fit.along(args.along)


def _fit(args: argparse.Namespace, settings: dict[str, Any]) -> Output:
    from bayesrel.results.fit import state_of

    fit = fit_of(args, settings)
    state = state_of(fit)
    robust = args.robust or state.rests_on_tails or bool(fit.model.plausible and not state.extended)
    shown = {"robust": robust, "accept": settings["accept"], **given(args, "target", "max_failure")}
    data = fit.to_dict(**shown)
    sections = [fit.text(**shown, verbose=args.verbose)]
    if args.solve:
        data["solved"] = _solved(fit, args, settings)
        sections.append(data["solved"]["text"])
    for name, table in _extra_tables(fit, args):
        data[name] = table.records()
        sections.append(repr(table))
    if not args.verbose:
        sections.append("--verbose adds what is assumed, and the other estimates.")
    text = "\n\n".join(sections)
    return Output(text, data, fit.summary, data["warnings"], save=fit.save, status=_check_status(args, data))


def _basis(args: argparse.Namespace, settings: dict[str, Any]) -> Output:
    keep_strength_only(settings)
    at = settings["fit"].model.structure.conditions_in_service if "fit" in settings else settings.get("at", {})
    model = model_of(args, settings, at_any_condition=True)
    del settings[DATA_RECORD]["known_sides"]
    side = model.structure.strengths[0]
    known, priors = stated_of(model, side, None, "strength")
    own = {name: value for name, value in at.items() if find_column(name, side.conditions)}
    effects: dict[str, Any] = side.options | {"at": own}
    found = br.basis(
        model.strength,
        side.family.as_defined,
        **effects,
        known=known,
        priors=priors,
        random_seed=args.seed,
        progressbar=not args.quiet,
        accept=settings["accept"],
        **given(args, "content", "confidence"),
    )
    status = int(args.check and bool(found.blocked_by))
    return _table_output(found.table, found.to_dict(), warnings=found.warnings, status=status)


def _estimate(args: argparse.Namespace, settings: dict[str, Any]) -> Output:
    model, options = model_of(args, settings), given(args, *_ESTIMATED) | sampling_of(args)
    is_saved_run = "fit" in settings and args.method.lower() == "nuts" and not given(args, "draws", "seed")
    found = br.estimate(settings["fit"] if is_saved_run else model, args.method, **options)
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
    is_of_r = (args.of or "R").upper() == "R"
    if is_of_r and any(isinstance(end, float) and not 0 <= end <= 1 for end in ends):
        raise InputError("An interval in --value must lie between 0 and 1. Write decimals with a point.")
    against: Any = dict(args.against)
    if for_all := against.pop("*", None):
        against = (dict.fromkeys(formulas, for_all) | against) or for_all
    options = given(args, "approximations", *_ESTIMATED) | sampling_of(args)
    is_saved_run = "fit" in settings and not given(args, *SAMPLER_FLAGS)
    result = br.validate(settings["fit"] if is_saved_run else model, formulas, against=against, **options)
    return Output(
        repr(result),
        result.to_dict(),
        lambda: result.table,
        result.fit.warnings,
        lambda: br.plots.validation(result),
        status=int(not result.ok),
    )


def _methods(args: argparse.Namespace, settings: dict[str, Any]) -> Output:
    model, sets = model_of(args, settings), settings.get("prior_sets")
    options = given(args, "methods", "losses", "of", "ci_prob") | {
        "random_seed": args.seed,
        "progressbar": not args.quiet,
    }
    result = br.compare_methods(settings.get("fit", model), priors=sets, **options)
    return _table_output(result.across(args.across) if args.across else result.table, result.to_dict())


def _scheme(args: argparse.Namespace, settings: dict[str, Any]) -> Output:
    truth: Any = {name: numeric(value) for name, value in args.truth.items()} or None
    options = given(args, "units", "failures", "criterion", "side")
    best = br.optimal_scheme(model_of(args, settings), **options, truth=truth, progressbar=not args.quiet)
    return _table_output(best.table, best.to_dict())


def _comparison(result: Any, plot: str = "forest") -> Output:
    return _table_output(result.table, result.to_dict(), plot=lambda: getattr(br.plots, plot)(result))


def _priors(args: argparse.Namespace, settings: dict[str, Any]) -> Output:
    model = model_of(args, settings)
    sets = settings.get("prior_sets")
    if not sets:
        sets = {"given": {}, "default": None} if model.priors else {"default": None}
    return _comparison(br.compare_priors(model, sets, **sampling_of(args)))


def _compare(args: argparse.Namespace, settings: dict[str, Any]) -> Output:
    families = parse_families(args.families) if args.families else settings.get("families")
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
        diagnostics=args.diagnostics,
        command=_repeating_command(args, settings, fit.settings["random_seed"]),
        inputs=files_read(),
        progressbar=not args.quiet,
    )
    data = fit.to_dict(robust=not state_of(fit).extended, **goal, accept=accept)
    data |= {"report": path, "validation": result.to_dict()}
    verdict = [repr(fit.verdict(**goal, accept=accept))] if goal else []
    status = int(fit.diagnostics["ok"] and not result.ok) or _check_status(args, data)
    return Output("\n".join([*verdict, f"Wrote {path}"]), data, warnings=data["warnings"], status=status)


def _simulation_options(args: argparse.Namespace, settings: dict[str, Any], keys: Sequence[str]) -> dict[str, Any]:
    """Merge the file's ``[study]`` or ``[plan]`` table with the flags."""
    options = checked_keys(f"key in [{args.command}]:", settings.get(args.command, {}), keys)
    options |= given(args, *keys, "workers", "checkpoint")
    seed = options.pop("seed", None)
    return options | {"random_seed": seed, "client": args.scheduler, "progressbar": not args.quiet}


def _model_options(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings that describe the model, for a study or a plan with no data."""
    stated = {name: settings[name] for name in (*OPTION_NAMES, "strength", "stress") if name in settings}
    return {"family": DEFAULT_FAMILY} | stated | load_options(settings)


def _study_priors(of_study: Any, settings: Mapping[str, Any]) -> Any:
    """Return a study's sets of priors: from ``[study]``, or else ``[prior_sets]``, or else ``[priors]``.

    Warn of any of these that the file gives and that is not used.
    """
    sources = {
        "[study] priors": of_study,
        "[prior_sets]": settings.get("prior_sets"),
        "[priors]": {"given": settings["priors"]} if settings.get("priors") else None,
    }
    stated = [name for name, sets in sources.items() if sets]
    for name in stated[1:]:
        warnings.warn(f"{name} was not used: the study takes its priors from {stated[0]}.", stacklevel=1)
    return sources[stated[0]] if stated else None


def _study(args: argparse.Namespace, settings: dict[str, Any]) -> Output:
    from bayesrel.workflow.studies.summary import DIMS, FIGURES, QUANTITY

    options = _simulation_options(args, settings, _STUDY_KEYS)
    if not {"truth", "schemes"} <= set(options):
        raise InputError(f"{args.files[0]} needs a [study] table with truth and schemes.")
    options["priors"] = _study_priors(options.get("priors"), settings)
    # These are checked now, so that a slip does not cost the whole study.
    figures = [one_of("figure", name, FIGURES) for name in args.figures or FIGURES]
    dimensions = (*DIMS, QUANTITY) if "of" in options else DIMS
    across = [one_of("dimension in --across:", name, dimensions) for name in args.across or ()]
    result = br.study(**_model_options(settings) | options)
    table, whole_table = br.study_table(result, figures, across=across), br.study_table(result)
    data = {**result.attrs, "rows": whole_table.records(), "warnings": table.noted_warnings()}
    return _table_output(table, data, plot=lambda: br.plots.study(result), save=lambda path: write_netcdf(path, result))


def _demonstration(args: argparse.Namespace) -> Output:
    """Size a test for which there are no data yet. Refuse the flags that only a plan from a file can use."""
    blank = vars(parser().parse_args(["plan"]))
    for name, value in vars(args).items():
        if value != blank.get(name, value) and name not in _DEMONSTRATION_FLAGS:
            flag = argument(name)
            raise InputError(
                f"With no file, plan sizes a demonstration test, which takes no {flag}. Give a file too, or only a "
                "target with --confidence, --failures, --shape, --ratio, --units or --known-stress."
            )
    options = given(args, "target", "max_failure", "failures", "units", "shape", "ratio")
    if args.ci_prob is not None:
        options["confidence"] = args.ci_prob
    if args.known_stress is not None:
        options["stress"] = numeric(args.known_stress)
    table = br.demonstration(**options)
    return _table_output(table, {"rows": table.records(), "notes": table.attrs["notes"], "warnings": []})


def _plan(args: argparse.Namespace, settings: dict[str, Any]) -> Output:
    if not args.files:
        return _demonstration(args)
    if given(args, "shape", "ratio"):
        raise InputError("--shape and --ratio size a demonstration test, which needs no file. Leave out the file.")
    options = _simulation_options(args, settings, _PLAN_KEYS) | {"accept": settings["accept"]}
    for stated, other in (("target", "max_failure"), ("max_failure", "target")):
        if given(args, stated):  # a flag overrides the file's target, however that is given
            options.pop(other, None)
    if "data" in settings or "fit" in settings:
        model = model_of(args, settings)
        table = br.plan(settings.get("fit", model), **options)
    else:
        table = br.plan(**_model_options(settings), **options)
    data = {"rows": table.records(), "notes": table.attrs["notes"], "truly_met": table.attrs["truly_met"]}
    return _table_output(table, data | {"warnings": table.noted_warnings()})


_COMMANDS = {
    "read": read,
    "fit": _fit,
    "basis": _basis,
    "estimate": _estimate,
    "validate": _validate,
    "methods": _methods,
    "priors": _priors,
    "compare": _compare,
    "designs": _designs,
    "report": _report,
    "study": _study,
    "plan": _plan,
    "scheme": _scheme,
}


def _check_target(args: argparse.Namespace) -> None:
    """Refuse, before any work is done, a target that cannot be used, or a flag that needs a target and has none."""
    goal = Target.of(**given(args, "target", "max_failure"))
    if args.command not in ("fit", "report"):
        return
    if goal:
        goal.to_sign()
    elif args.check:
        raise InputError("--check needs something to check. Give --target or --max-failure.")
    elif getattr(args, "solve", None):
        raise InputError("--solve needs a target to meet. Give --target or --max-failure.")


@new_input_list()
def run(args: argparse.Namespace) -> int:
    """Run the parsed command, and return its exit status."""
    has_one_model = args.files and not (args.command == "designs" and len(args.files) > 1)
    settings = settings_of(args) if has_one_model else {}
    if args.out:
        check_out(args)
    settings["accept"] = read_accept(settings.get("accept")) | read_accept(getattr(args, "accept", None))
    _check_target(args)
    output = _COMMANDS[args.command](args, settings)
    as_json = json.dumps(plain({**settings.get(DATA_RECORD, {}), **output.data}), indent=2, allow_nan=False)
    try:
        if args.out:
            with working("Writing", not args.quiet):
                write(output, user_path(args.out), as_json)
    finally:  # a result that could not be written is still shown
        show(output._replace(text=as_json) if args.json else output)
    return output.status
