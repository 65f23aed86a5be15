"""Reading the `priors` argument. Each entry is a *statement*: a distribution, ``jeffreys``, or earlier tests."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesrel.errors import InputError
from bayesrel.model.earlier import Earlier, counts_more_than_once
from bayesrel.model.sides import IN_EVERY_FIT, ROLES, Side, all_names, names_for, read_names, warn_of_overridden
from bayesrel.options import EVERY_PARAMETER
from bayesrel.priors.prior import Prior
from bayesrel.priors.reading import as_prior

# Jeffreys' prior

_LEVELS = np.array([-2.0, -0.5, 1.0])  # log cumulative hazards; any few will do
# The finite-difference step for the score function, and the distance between the two values at which it is compared.
# Both are in the parameter's logarithm or, if it may be negative, in tenths of its start's reach.
_STEP, _MOVE = 1e-4, 0.4


@dataclass(frozen=True, repr=False)
class Jeffreys:
    """The entry of `priors` that asks for Jeffreys' prior on each parameter, with the others held fixed."""

    reads = ()
    was_default = False
    meaning = "independence Jeffreys: each parameter's own, for an uncensored unit and with the others held fixed"

    def text(self) -> str:
        """Write it as the user would."""
        return "jeffreys"

    __repr__ = text


JEFFREYS = Jeffreys()


def asks_for_jeffreys(entry: object) -> bool:
    """Tell whether an entry of `priors` is the word ``jeffreys``."""
    return isinstance(entry, Jeffreys | str) and str(entry).strip().lower() == "jeffreys"


@np.errstate(all="ignore")
def _has_constant_information(side: Side, own: str) -> bool:
    """Tell whether the Fisher information of a parameter, or of its logarithm if it is positive, is constant."""
    family, p = side.family, side.parameters(side.start)
    unit = side.guesses[side.free[own]].start.reach / 10

    def moved(by: float) -> dict[str, float]:
        return p | {own: p[own] + by * unit if own in family.real else p[own] * np.exp(by)}

    def scores(at: float) -> np.ndarray:
        x = family.quantile(_LEVELS, moved(at))
        return (family.logpdf(x, moved(at + _STEP)) - family.logpdf(x, moved(at - _STEP))) / (2 * _STEP)

    here, there = scores(0.0), scores(_MOVE)
    return bool(np.abs(here - there).max() < 1e-5 * np.abs(here).max())


def jeffreys_prior(side: Side, own: str) -> Prior:
    """Return Jeffreys' prior for one of a family's free parameters. Raise an `InputError` if it has no formula."""
    family = side.family
    if own in family.jeffreys:
        return family.jeffreys[own]
    if own in (*family.ends, *family.bounds) or not _has_constant_information(side, own):
        raise InputError(
            f"Jeffreys' prior for the {own} of {family.name} has no formula here: it has one for a location, a scale "
            f"or a power. Give {own} a prior of its own beside {{'all': 'jeffreys'}}, or make it known."
        )
    return Prior("Flat", ()) if own in family.real else Prior("Gamma", (0.0, 0.0))


# Statements

type Statement = Prior | Jeffreys | Earlier

RELIABILITY = "R"
_MOST_HYPERPARAMETERS = 64


def _statement(name: str, entry: Any) -> Statement:
    try:
        if asks_for_jeffreys(entry):
            return JEFFREYS
        if isinstance(entry, list | tuple) and entry and all(isinstance(each, Earlier) for each in entry):
            return Earlier(tuple(test for each in entry for test in each.of_side(name.lower()).tests))
        return entry.of_side(name.lower()) if isinstance(entry, Earlier) else as_prior(entry).computable()
    except InputError as error:
        raise InputError(f"The prior for {name}: {error}") from None


def statements(priors: Any) -> dict[str, Statement]:
    """Read each entry of a `priors` argument, under its name as given."""
    if asks_for_jeffreys(priors):
        return {EVERY_PARAMETER: JEFFREYS}
    if not isinstance(priors or {}, Mapping):
        raise InputError(f"priors must be a table of parameter names and values, or 'jeffreys', not {priors!r}.")
    found = {name: _statement(str(name), entry) for name, entry in (priors or {}).items()}
    if (count := len(hyperparameters_in(found))) > _MOST_HYPERPARAMETERS:
        raise InputError(
            f"The priors have {count:,} hyperparameters, and the limit is {_MOST_HYPERPARAMETERS}. Put numbers in the "
            "place of some, or extend br.to_pymc(model)."
        )
    return found


def hyperparameters_in(priors: Mapping[str, Statement]) -> list[str]:
    """Name the hyperparameters: the names among the priors' arguments."""
    return list(dict.fromkeys(name for prior in priors.values() for name in prior.reads))


def with_hyperpriors(priors: Mapping[str, Statement], source: Mapping[str, Statement]) -> dict[str, Statement]:
    """Add, from `source`, the priors of any hyperparameters that have none."""
    missing = {name: source[name] for name in hyperparameters_in(priors) if name not in priors and name in source}
    return with_hyperpriors({**priors, **missing}, source) if missing else dict(priors)


def _check_hyperparameter(name: str, priors: Mapping[str, Statement], taken: Sequence[str]) -> None:
    if name.lower() in (each.lower() for each in taken):
        raise InputError(
            f"A prior reads {name}, which already names something else in the model. Give the hyperparameter another "
            "name, and a prior of its own."
        )
    if not isinstance(priors.get(name), Prior):
        raise InputError(
            f"A prior reads {name}, which is no number and has no distribution of its own. Put a number in its place, "
            f"or add one, as in {{'{name}': 'Exponential(1)'}}."
        )


def read_priors(
    priors: Mapping[str, Statement], tested: Sequence[Side], shared: Sequence[str], joint: Sequence[str]
) -> dict[str, Statement]:
    """Return the statements under their standard names.

    Refuse a statement of the wrong kind for its name, such as a distribution for a whole side, or an earlier test for
    one parameter.
    """
    parameters, hyperparameters = [*all_names(tested, shared), *joint], hyperparameters_in(priors)
    sides = list(dict.fromkeys(name for side in tested for name in (side.role, side.name)))
    for name in hyperparameters:
        taken = [*parameters, *sides, *ROLES, *IN_EVERY_FIT, EVERY_PARAMETER]
        if name == RELIABILITY:  # only the capital is reserved, so a hyperparameter may be called r
            taken.append(RELIABILITY)
        _check_hyperparameter(name, priors, taken)
    others = [name for name in (RELIABILITY, *sides, EVERY_PARAMETER) if name.lower() not in map(str.lower, parameters)]
    named = read_names("priors", priors, [*parameters, *hyperparameters, *others])
    for name, prior in named.items():
        if isinstance(prior, Earlier) and name not in (side.name for side in tested):
            raise InputError(
                f"An earlier test is the prior of one whole side. Give it for {tested[0].name}, not {name}."
            )
        if name in others and isinstance(prior, Prior) != (name == RELIABILITY):
            takes = (
                "a distribution, such as Beta(8, 2)" if name == RELIABILITY else "only 'jeffreys' or br.earlier(...)"
            )
            raise InputError(f"In priors, {name} takes {takes}. The parameters are {', '.join(parameters)}.")
    warn_of_overridden("priors", named, tested, shared)
    return named


def with_earlier(side: Side, priors: Mapping[str, Statement]) -> Side:
    """Give a side its earlier tests, less any that have no weight."""
    stated = priors.get(side.name)
    if not isinstance(stated, Earlier):
        return side
    if side.effects:
        raise InputError(
            f"An earlier test cannot be the prior of a side with {side.effects[0].noun}. Put both tests in one table, "
            "with a column that tells them apart."
        )
    return replace(side, earlier=tuple(test for test in stated.tests if test.weight))


def check_earlier_tests(sides: Sequence[Side]) -> None:
    """Refuse earlier tests whose data would count more than once."""
    for side in sides:
        if side.earlier and counts_more_than_once(side.data, side.earlier):
            raise InputError(
                f"An earlier test of the {side.name} repeats the data of its own test, or of another earlier one, so "
                "they would count more than once. Give each unit in one test only."
            )


def names_of_prior(side: Side, own: str, shared: Sequence[str] = ()) -> list[str]:
    """List the names under which a parameter's prior may be stated, the most specific first."""
    whole = [side.name, side.role, EVERY_PARAMETER] if own in side.family.parameters else []
    return [*names_for(side, own, shared), *whole]


def statements_by_parameter(
    priors: Mapping[str, Statement], tested: Sequence[Side], shared: Sequence[str]
) -> dict[str, Prior | Jeffreys]:
    """Give each free parameter the statement that names it most specifically, if any does."""
    if not priors:
        return {}
    chosen, used = {}, set()
    of_parameters = {name: prior for name, prior in priors.items() if not isinstance(prior, Earlier)}
    for side in tested:
        for own, parameter in side.free.items():
            names = [name for name in names_of_prior(side, own, shared) if name in of_parameters]
            used.update(names)
            if names:
                chosen[parameter] = of_parameters[names[0]]
    if idle := [name for name in all_names(tested, shared) if name in priors and name not in used]:
        raise InputError(f"{idle[0]} is known, so it cannot have a prior. Take it out of known or of priors.")
    return chosen


def prior_for(name: str, stated: Prior | Jeffreys, sides: Sequence[Side]) -> Prior:
    """Return the prior that a statement gives a parameter of these sides."""
    if isinstance(stated, Prior):
        return stated
    found = {
        jeffreys_prior(side.pooled_with_earlier, own)
        for side in sides
        for own, each in side.free.items()
        if each == name
    }
    if len(found) > 1:
        raise InputError(f"Jeffreys' prior for {name} differs between the families that share it. Give it another.")
    return found.pop()
