"""The options of a model, declared once for Python, analysis files, the command line, studies and saved fits.

This loads nothing heavy, so that ``bayesrel --help`` stays quick.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Literal, NamedTuple

from bayesrel.errors import InputError, several

EVERY_PARAMETER = "all"
"""In `priors`, the name for all of the families' parameters."""


def listed(entries: Sequence[str]) -> list[str]:
    """Split entries at commas, so that ``a,b`` and ``a b`` are the same."""
    return [word.strip() for entry in entries for word in entry.split(",") if word.strip()]


def numeric(text: str) -> float | str:
    """Return the text as a float if it is a number. Other text is returned unchanged, to be checked later."""
    try:
        return float(text)
    except ValueError:
        return text


class Flag(NamedTuple):
    """How an option is offered on the command line.

    It is given once, as ``text`` or a ``number``; or is repeated, to make a ``list`` or a ``table`` of NAME=VALUE.
    `read` turns what was collected into the option's value. If `unnamed` is set, it is the NAME of a table's entry that
    is given as a bare word, as in ``--prior jeffreys``.
    """

    spelling: str
    metavar: str
    help: str
    form: Literal["text", "number", "list", "table"] = "text"
    read: Callable[[Any], Any] = lambda given: given
    unnamed: str | None = None


class Option(NamedTuple):
    """An argument of `StressStrength`, other than the two sides.

    Attributes
    ----------
    name : str
        In Python, in analysis files and in saved fits.
    concerns : {"sample", "sides", "service"}
        What the option describes: the model of each sample, the relation between the two sides, or the conditions of
        service. `basis` takes only the first kind.
    default : object
        Its value when the user does not give it.
    flag : Flag
    read : callable
        Validates and normalises a value, as far as is possible without the data.
    names_columns : bool
        Whether it asks for other columns of the samples, which a study's schemes must then supply.
    saved_in : str or None
        The table of a saved fit's record that stores the value unchanged, or None if `results/record.py` converts it.
    """

    name: str
    concerns: Literal["sample", "sides", "service"]
    default: Any
    flag: Flag
    read: Callable[[Any], Any] = lambda given: given
    names_columns: bool = False
    saved_in: str | None = None


def _read_families(text: str) -> str | list[str] | dict[str, str]:
    """Read one family, a pair of them, or SIDE=FAMILY for each side."""
    families = listed([text])
    if families and all("=" in entry for entry in families):
        return {side.strip(): family.strip() for side, _, family in (entry.partition("=") for entry in families)}
    return families[0] if len(families) == 1 else families


def _numbers_listed(text: str) -> list[float | str]:
    return list(map(numeric, listed([text])))


def _read_pairs(given: Any) -> bool | str | None:
    """Read yes or no as a truth value. Any other text says what the rows are matched by."""
    if isinstance(given, str):
        return {"yes": True, "true": True, "no": False, "false": False}.get(given.strip().lower(), given)
    if given not in (None, True, False):
        raise InputError(f"pairs must be true, false, 'order' or the name of a column, not {given!r}.")
    return None if given is None else bool(given)


def _numbers(table: Mapping[str, str]) -> dict[str, float | str]:
    return {name: numeric(value) for name, value in table.items()}


def _lists_by_side(table: Mapping[str, str]) -> dict[str, list[str]]:
    return {side.lower(): listed([names]) for side, names in table.items()}


def read_conditions(what: str, at: Any) -> dict[str, Any]:
    """Check an option, such as ``at``, that maps column names to values. `what` names it in the error."""
    if not isinstance(at or {}, Mapping):
        raise InputError(f"{what} must be a table of columns and values, as in {{'temperature': 80}}, not {at!r}.")
    return {str(name): value for name, value in (at or {}).items()}


def _read_covariates(what: str, given: Any) -> tuple[Any, ...]:
    return tuple(several(what, given or ()))


_FAMILIES = (
    "weibull (default), gumbel (default for repeated loads and maxima), exponential, burr12, glfr, normal, lognormal, "
    "gamma, loglogistic, one from the literature such as lomax, or your own; or STRENGTH,STRESS; or SIDE=FAMILY,... "
    "for parts and modes"
)
_PRIORS = (
    "'shape=Gamma(2, 1)', 'B10=belief(300, 400)', 'R=Beta(8, 2)', 'strength=earlier(old.csv, weight=0.5)' or jeffreys"
)
_COVARIATES = "a test condition: NAME; log, sqrt, arrhenius or category of it, as in 'log(NAME)'; or a product, 'A*B'"
_SYSTEMS = "'series 3', 'parallel 2', '2 of 3' or 'standby 2'. For unlike parts, give a file or a distribution for each"
_PAIRS = "whether the rows are pairs (default yes, unless tau is known or has a prior), or what matches them"
OPTIONS = (
    Option("family", "sample", "weibull", Flag("family", "FAMILY", _FAMILIES, read=_read_families)),
    Option("shared", "sides", (), Flag("shared", "NAME", "a parameter common to both sides", "list", listed)),
    Option("known", "sample", {}, Flag("known", "NAME=VALUE", "fix a parameter", "table", _numbers)),
    Option("priors", "sample", {}, Flag("prior", "NAME=PRIOR", _PRIORS, "table", unnamed=EVERY_PARAMETER)),
    Option("system", "service", None, Flag("system", "TEXT", _SYSTEMS)),
    Option(
        "batch",
        "sample",
        None,
        Flag("batch", "COLUMN", "the column that names each unit's batch; R is then for a new one"),
        names_columns=True,
        saved_in="design",
    ),
    Option(
        "covariates",
        "sample",
        (),
        Flag("covariate", "COLUMN", _COVARIATES, "list"),
        read=partial(_read_covariates, "covariates"),
        names_columns=True,
        saved_in="design",
    ),
    Option(
        "at",
        "sample",
        {},
        Flag(
            "at",
            "NAME=VALUE",
            "a covariate's value in service, or its distribution: 'mpa=normal(275, 5)'",
            "table",
            _numbers,
        ),
        read=partial(read_conditions, "at"),
        saved_in="design",
    ),
    Option(
        "loads",
        "service",
        1,
        Flag("loads", "N", "how many independent loads one part meets, each like one measured (default 1)", "number"),
        saved_in="service",
    ),
    Option(
        "proof",
        "service",
        None,
        Flag("proof", "LOAD", "a load that every part in service has survived", "number"),
        saved_in="service",
    ),
    Option(
        "plausible",
        "sides",
        {},
        Flag(
            "plausible", "SIDE=A,B", "the only families that the robust bound must allow for", "table", _lists_by_side
        ),
    ),
    Option(
        "restrict",
        "sides",
        None,
        Flag("restrict", "ORDER", "an order between two parameters: 'strength_rate < stress_rate'"),
        saved_in="restriction",
    ),
    Option(
        "life",
        "service",
        None,
        Flag("life", "TIME", "a service life such as 50y, which with --maxima sets the number of loads"),
        saved_in="service",
    ),
    Option(
        "load_factor",
        "service",
        None,
        Flag(
            "load-factor",
            "LAW",
            "an uncertain factor on all of a part's loads: 'lognormal(mean=1, cov=0.1)'",
            read=numeric,
        ),
    ),
    Option(
        "spread",
        "sample",
        (),
        Flag("spread", "COLUMN", "a test condition with which the scatter changes, written as a covariate is", "list"),
        read=partial(_read_covariates, "spread"),
        names_columns=True,
        saved_in="design",
    ),
    Option(
        "size",
        "service",
        1,
        Flag("size", "RATIO", "how many times as large as a specimen the part is, by the weakest link", "number"),
        saved_in="service",
    ),
    Option(
        "proof_at",
        "service",
        {},
        Flag("proof-at", "NAME=VALUE", "a covariate's value under the proof load", "table", _numbers),
        read=partial(read_conditions, "proof_at"),
        saved_in="service",
    ),
    Option(
        "mode",
        "sample",
        None,
        Flag("mode", "COLUMN", "the column that says how each unit failed; each mode gets its own distribution"),
        names_columns=True,
        saved_in="design",
    ),
    Option(
        "shares",
        "service",
        (),
        Flag("shares", "A,B", "what the load is multiplied by for each part of the system", read=_numbers_listed),
        saved_in="service",
    ),
    Option(
        "copula",
        "service",
        None,
        Flag("copula", "NAME", "gaussian, clayton or gumbel: for rows that are pairs, or with --known tau=VALUE"),
        saved_in="dependence",
    ),
    Option(
        "pairs",
        "service",
        None,
        Flag("pairs", "yes|no|order|COLUMN", _PAIRS),
        read=_read_pairs,
        saved_in="dependence",
    ),
)
OPTION_NAMES = tuple(option.name for option in OPTIONS)


def asks_for_columns(options: Mapping[str, Any]) -> bool:
    """Tell whether any of these options, by name, needs other columns of the samples."""
    return any(options.get(option.name) for option in OPTIONS if option.names_columns)
