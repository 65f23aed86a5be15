"""The argument parser."""

from __future__ import annotations

import argparse
import re
import sys
from collections.abc import Callable
from typing import Any

from bayesrel._version import __version__
from bayesrel.errors import InputError
from bayesrel.options import OPTIONS
from bayesrel.text import printable

_EXAMPLES = """examples:
  bayesrel fit example:jute
  bayesrel read bolts.csv --out analysis.toml
  bayesrel fit bolts.csv --known-stress "gumbel(mean=40, cov=0.1)" --loads 50 --max-failure 1e-5
  bayesrel fit bolts.csv logger.csv --family weibull,gumbel --maxima 1D --life 50y --max-failure 1e-3
  bayesrel basis coupons.csv --family normal --batch lot
  bayesrel plan --target 0.95 --confidence 0.9 --failures 0 1 --shape 2 --ratio 1.5
  bayesrel plan bolts.csv --known-stress 55 --max-failure 1e-3
  bayesrel estimate analysis.toml --method exact --json
  bayesrel report analysis.toml --out report.html"""

_COMMANDS = {
    "read": "show how a table is read, with its first rows and any doubts",
    "fit": "give the bound on R and, with a target, the verdict",
    "basis": "compute A- and B-basis, characteristic and design values from strength data",
    "estimate": "estimate R by one method, such as a closed form or the MLE",
    "validate": "set every method that applies beside NUTS",
    "methods": "tabulate estimates by method, priors and loss, as a paper does",
    "priors": "compare the analysis file's [prior_sets], or its priors with the defaults",
    "compare": "rank families by leave-one-out prediction",
    "designs": "find the most reliable of several designs or suppliers, with a file for each",
    "report": "write a self-contained HTML report",
    "study": "run the analysis file's simulation [study]",
    "plan": "size a demonstration test or, with a file, find how many more specimens are likely to show a target",
    "scheme": "find the best progressive removals, by the D, A or R criterion",
}

_WRITES = "also write .json, .txt, .csv, .md or .tex"
_OUT_HELP = {
    "fit": f"{_WRITES}; .nc saves the fit",
    **dict.fromkeys(("validate", "priors", "compare", "designs"), f"{_WRITES}; .png plots it"),
    "study": f"{_WRITES}; .nc keeps the Dataset and .png plots it",
    "report": "the page to write (default report.html)",
    "read": "write the layout as an analysis file (.toml) to edit and keep; or write .json or .txt",
}


class _NameValuePairs(argparse.Action):
    """Collects NAME=VALUE into a dict, and refuses two values for one name."""

    def __init__(self, unnamed: str | None = None, **options: Any) -> None:
        super().__init__(**options)
        self.unnamed = unnamed

    def __call__(self, parser: Any, namespace: Any, text: Any, flag: str | None = None) -> None:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals and self.unnamed and name.replace("_", "").isalpha():
            name, value = self.unnamed, name
        elif not equals:
            raise argparse.ArgumentError(self, f"{text!r} is not of the form NAME=VALUE")
        table = getattr(namespace, self.dest)
        if table.get(name, value) != value:
            several = " For an answer at each, use --along." if self.dest == "at" else ""
            raise InputError(f"{flag} gives {name} twice, as {table[name]} and as {value}. Keep one.{several}")
        setattr(namespace, self.dest, table | {name: value})


class _WarnIfRepeated(argparse.Action):
    """Keeps an option's last value, and warns if that overrides an earlier one."""

    def __call__(self, parser: Any, namespace: Any, value: Any, flag: str | None = None) -> None:
        earlier = getattr(namespace, self.dest, None)
        if earlier not in (None, value):
            print(f"Warning: {flag} is given twice. {value} is used, and {earlier} is not.", file=sys.stderr)
        setattr(namespace, self.dest, value)


_PAIRS: dict[str, Any] = {"action": _NameValuePairs, "default": {}}
_REPEATED: dict[str, Any] = {"action": "append", "default": []}
_FORMS = {"text": {}, "number": {"type": float}, "list": _REPEATED, "table": _PAIRS}


def _model_options(command: argparse.ArgumentParser, with_load: bool) -> None:
    add = command.add_argument_group("model (these override an analysis file)").add_argument
    for option in OPTIONS:
        if with_load or option.concerns == "sample":
            flag = option.flag
            form: dict[str, Any] = _FORMS[flag.form] | ({"unnamed": flag.unnamed} if flag.unnamed else {})
            add(f"--{flag.spelling}", dest=option.name, metavar=flag.metavar, help=flag.help, **form)
    for side in ("strength", "stress") if with_load else ():
        add(f"--known-{side}", metavar="VALUE", help=f"an untested {side}: a number, or 'gumbel(mean=40, cov=0.1)'")
    _reading_options(command, with_load)


def _row_numbers(text: str) -> list[int]:
    """Read row numbers and ranges, such as ``2,10-12``."""
    spans = [part.split("-") for part in text.split(",")]
    if not all(len(span) <= 2 and all(end.strip().isdecimal() and len(end) < 8 for end in span) for span in spans):
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of rows such as 2,10-12")
    if any(int(span[0]) > int(span[-1]) for span in spans):
        raise argparse.ArgumentTypeError(f"a range in {text!r} runs backwards. Write the first row first")
    return [number for span in spans for number in range(int(span[0]), int(span[-1]) + 1)]


def _missing_codes(text: str) -> list[str]:
    """Split the codes of ``--missing`` at commas, unless the comma could be a decimal mark."""
    if re.fullmatch(r"[+-]?\d+,\d+", text):
        raise argparse.ArgumentTypeError(f"{text} could be one code or two. Write a decimal point, or repeat the flag")
    return text.split(",")


def _reading_options(command: argparse.ArgumentParser, with_load: bool) -> None:
    add = command.add_argument_group("reading data ('bayesrel read FILE' shows what is made of a table)").add_argument
    for side in ("strength", "stress"):
        add(f"--{side}", metavar="LABEL", help=f"the label, column or sheet that holds the {side}")
    add(
        "--column",
        dest="columns",
        metavar="FIELD=HEADER",
        **_PAIRS,
        help="the column for sample, value, status, count, removed, lower, upper, entry, limit, tested, failed, "
        "survived, start_date, end_date, time, time_of_day, year, month, day, hour, minute or second",
    )
    if with_load:
        add(
            "--maxima", metavar="PERIOD", help="the stress is a logger's record: take its largest in each 1h, 1D, 1y..."
        )
        add("--above", type=float, metavar="VALUE", help="a threshold, up to which loads are only counted")
    add("--ignore", metavar="HEADER", **_REPEATED, help="a column that does not matter")
    add("--keep", metavar="HEADER", **_REPEATED, help="a column that holds a batch or a condition, and nothing else")
    add("--wide", action="store_const", const=True, help="each column of numbers is a batch or a condition")
    add("--one-means", choices=("failed", "censored"), help="the meaning of 1 in a 0/1 status column")
    add(
        "--status",
        dest="statuses",
        metavar="WORD=STATUS",
        **_PAIRS,
        help="what an entry means, as in 2=failed; also (blank) and (other)",
    )
    add(
        "--pass-fail", action=argparse.BooleanOptionalAction, help="a failure means that the strength is below the load"
    )
    add("--similar-labels", choices=("merge", "distinct"), help="for labels that differ only in case or spacing")
    add("--observed-until", metavar="DATE", help="the date until which units with no end date survived")
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="the order of day, month and year")
    add("--time-format", metavar="FORMAT", help="the form of the dates, such as %%Y%%m%%d%%H, excel or unix")
    add(
        "--missing",
        metavar="CODE",
        action="extend",
        type=_missing_codes,
        default=[],
        help="a code for a missing value, such as -999 or MM; also (blank) and (none)",
    )
    add("--summary-rows", choices=("skip", "read"), help="what to do with rows that equal a mean or the like")
    add("--hidden-rows", choices=("skip", "read"), help="what to do with a workbook's hidden rows")
    add("--skip-rows", type=_row_numbers, metavar="ROWS", help="rows to leave out, as in 2,10-12")
    add("--header-row", type=int, metavar="ROW", help="the row of the header, or 0 if there is none")
    add("--decimal", metavar="MARK", help="'.' or ','")
    add("--separator", metavar="MARK", help="the character between cells, or 'tab'")
    add("--encoding", help="such as utf-8, cp1251, gbk or shift_jis")
    add("--sheet", help="the worksheet to read")
    add("--unit", type=printable, help="the unit of measurement, for labels")


def _common_options(command: argparse.ArgumentParser, name: str) -> None:
    add = command.add_argument
    if name == "study":
        add("files", nargs=1, metavar="FILE", help="an analysis file (.toml)")
    else:
        files = "an analysis file (.toml), a data file, one for each side or part, a saved fit (.nc) or example:NAME"
        add("files", nargs="*" if name == "plan" else "+", metavar="FILE", help=files)
    add("--json", action="store_true", help="print JSON")
    add("--seed", type=int, help="the same seed gives the same result")
    add("--out", metavar="FILE", help=_OUT_HELP.get(name, _WRITES))
    add("--quiet", action="store_true", help="show no progress")
    add(
        "--define",
        metavar="TEXT",
        **_REPEATED,
        help="a family of your own, used if none is named: 'kuma: cdf = 1 - (1 - x^a)^b; support = 0, 1'",
    )


type _Add = Callable[..., None]
"""Like ``add_argument``, with a first argument that names the commands that take the flag."""


def _sampling_options(add: _Add) -> None:
    sampling = "fit validate priors compare designs report"
    level = "the level of intervals and bounds (default 0.95)"
    add(f"{sampling} estimate methods study plan", "--ci-prob", "--confidence", type=float, metavar="P", help=level)
    add(
        f"{sampling} estimate",
        "--draws",
        type=int,
        help="draws for each chain (at most 10,000,000 in all); for estimate, also rejection or bootstrap draws",
    )
    add(sampling, "--tune", type=int, help="tuning steps for each chain")
    add(sampling, "--sampler", help="auto (default), pymc or nutpie")
    add(sampling, "--chains", type=int, help="the number of chains")
    add(sampling, "--target-accept", type=float, metavar="P", help="nearer 1 for smaller steps")
    add(
        f"{sampling} estimate",
        "--ci-kind",
        metavar="KIND",
        help="eti or hdi; for mle, logit or plain; for bootstrap, percentile, t, bc or bca",
    )


def _verdict_options(add: _Add) -> None:
    add("fit report plan", "--target", type=float, metavar="R", help="a reliability to meet, such as 0.99")
    add("fit report plan", "--max-failure", type=float, metavar="P", help="the same as a failure probability: 1e-5")
    add("fit report", "--check", action="store_true", help="exit with status 1 unless the verdict is 'met'")
    add("basis", "--check", action="store_true", help="exit with status 1 if a doubt stands in the way of the values")
    add("basis", "--content", type=float, metavar="SHARE", help="also the limit that this share of parts exceeds")
    add("basis", "--confidence", type=float, metavar="P", help="the confidence of that limit (default 0.95)")
    add("fit report basis plan", "--accept", metavar="CODE=REASON", **_PAIRS, help="accept a doubt, and record why")


def _result_options(add: _Add) -> None:
    add(
        "fit",
        "--percentiles",
        type=float,
        nargs="+",
        metavar="PERCENT",
        help="strength percentiles, such as 10 1 for B10 and B1",
    )
    add(
        "estimate",
        "--method",
        required=True,
        help="hypergeometric, exact, importance, rejection, nuts, lindley, tierney_kadane, mle, profile, spacings, "
        "pivot, umvue or bootstrap",
    )
    add("estimate validate", "--loss", help="squared (default), absolute, linex, entropy or precautionary")
    add("estimate validate", "--balance", type=float, metavar="W", help="the weight of the MLE, in a balanced loss")
    add("estimate validate", "--of", metavar="NAME", help="a parameter to estimate in place of R")
    add("methods study", "--of", nargs="+", metavar="NAME", help="what to estimate: R (default), and any parameters")
    add("methods", "--methods", nargs="+", metavar="METHOD", help="as for estimate (default mle, and exact or nuts)")
    add(
        "methods study",
        "--losses",
        nargs="+",
        metavar="LOSS",
        help="such as squared, 'linex(2)' or 'entropy(1, balance=0.3)'",
    )
    add(
        "methods study",
        "--across",
        nargs="+",
        metavar="LABEL",
        help="columns to lay across the page, such as estimator",
    )
    add("study", "--figures", nargs="+", metavar="NAME", help="those to tabulate, such as bias mse (default all)")
    claim = "the method that a value claims to be; a method alone is for all the values"
    add("validate", "--against", metavar="NAME=METHOD", **_PAIRS, unnamed="*", help=claim)
    add("estimate validate", "--asymmetry", type=float, metavar="C", help="the c of linex or entropy loss")
    add(
        "validate",
        "--value",
        metavar="NAME=R",
        **_PAIRS,
        help="an estimate of your own, checked to its last digit; also NAME=R,LOWER,UPPER or NAME=LOWER,UPPER",
    )
    add(
        "validate",
        "--approximation",
        dest="approximations",
        metavar="NAME",
        **_REPEATED,
        help="a value that is not meant to be exact",
    )
    add(
        "compare",
        "--families",
        nargs="+",
        metavar="FAMILY",
        help="names, or pairs as STRENGTH/STRESS (default all); the model of --family is always included",
    )
    add("fit", "--robust", action="store_true", help="give the robust bound even within the data")
    add("fit", "--solve", metavar="NAME", help="the proof, loads, life, size or covariate that just meets the target")
    add("fit", "--verbose", action="store_true", help="also print what is assumed, the model and every estimate")
    add("fit", "--return-levels", nargs="*", metavar="PERIOD", help="also tabulate the load's: 100 (loads) or 50y")
    add("fit", "--along", metavar="COVARIATE", help="also tabulate R along this covariate")
    add("designs", "--by", metavar="COLUMN", help="compare the levels of this column of one table, such as suppliers")
    add("report", "--diagnostics", action="store_true", help="add the other methods and the chains' traces")
    add("report", "--title", type=printable, help="the report's heading")
    add("report", "--part", type=printable, metavar="NAME", help="the part's name or number")
    add("report", "--prepared-by", type=printable, metavar="NAME", help="who prepared the report")
    add("report", "--approved-by", type=printable, metavar="NAME", help="who is to approve it")


def _simulation_options(add: _Add) -> None:
    add("study", "--replicates", type=int, help="overrides the file's; at most 100,000,000")
    add("study", "--checkpoint", metavar="FOLDER", help="keep finished work here, and resume from it")
    add("study plan", "--workers", type=int, help="local cores to use (default all)")
    add("study plan", "--scheduler", metavar="ADDRESS", help="a Dask scheduler to run on")
    add("plan", "--units", type=int, nargs="+", help="candidate numbers of new units a side")
    add("plan", "--failures", type=int, nargs="+", help="candidate numbers of failures; with no file, those allowed")
    add("plan", "--shape", type=float, help="with no file: the Weibull shape, which trades units for --ratio")
    add("plan", "--ratio", type=float, nargs="+", help="with no file: the test's load or length over that in service")
    add("plan", "--removals", nargs="+", help="end, start or even")
    add("plan", "--stop", type=float, nargs="+", help="candidate stopping values")
    switch = {"action": argparse.BooleanOptionalAction}
    add("plan", "--same-censoring", **switch, help="censor the new units as the pilot's were (the default)")
    add("plan", "--batches", type=int, nargs="+", help="candidate numbers of new batches; 0 for the tested ones")
    add("plan", "--side", help="strength or stress: test only this side further")
    add("plan", "--robust", **switch, help="judge by the verdict (the default with a pilot), or by the own bound")
    add("plan", "--simulations", type=int, help="tests simulated for each design")
    add("scheme", "--units", type=int, help="the units on test (default as in the data)")
    add("scheme", "--failures", type=int, help="the failures to wait for (default as in the data)")
    add("scheme", "--criterion", help="D (default), A or R")
    add("scheme", "--side", help="strength (default), stress or both")
    add("scheme", "--truth", metavar="NAME=VALUE", **_PAIRS, help="a parameter to plan at (default the MLE of all)")


def parser() -> argparse.ArgumentParser:
    """Build the parser."""
    top = argparse.ArgumentParser(
        prog="bayesrel",
        description="Bayesian stress-strength reliability, R = P(stress < strength), from censored tests.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    top.add_argument("--version", action="version", version=f"bayesrel {__version__}")
    subparsers = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    commands = {}
    for name, purpose in _COMMANDS.items():
        description = purpose[0].upper() + purpose[1:] + "."
        commands[name] = command = subparsers.add_parser(name, help=purpose, description=description)
        command.register("action", None, _WarnIfRepeated)
        _common_options(command, name)
        if name != "study":
            _model_options(command, with_load=name != "basis")

    def add(names: str, *flags: str, **options: Any) -> None:
        for name in names.split():
            commands[name].add_argument(*flags, **options)

    _sampling_options(add)
    _verdict_options(add)
    _result_options(add)
    _simulation_options(add)
    return top
