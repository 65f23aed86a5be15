"""Checking the arguments of `StressStrength`, one at a time. `assembly.py` calls these functions in order."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from bayesrel.data.cells.times import years_in
from bayesrel.data.maxima import Blocks
from bayesrel.data.modes import FailureModes, censor_survivor_modes
from bayesrel.data.period import Period
from bayesrel.data.sample import Sample, as_sample
from bayesrel.data.support import supported_given_rows
from bayesrel.errors import InputError, number, one_of, several
from bayesrel.families import as_distribution, get_family, is_built_in
from bayesrel.families.base import Distribution, Family
from bayesrel.families.joined import Joined
from bayesrel.families.known import check_speed
from bayesrel.families.transformations import PERCENTILE, by_percentile
from bayesrel.model.effects.arguments import Wanted, check_named, check_objections
from bayesrel.model.effects.base import Effect
from bayesrel.model.effects.formulas import CATEGORY, Wrapped, find_column, headers_of, no_such_column, word
from bayesrel.model.prior_statements import Statement, hyperparameters_in
from bayesrel.model.sides import (
    IN_EVERY_FIT,
    ROLES,
    Side,
    all_names,
    names_for,
    read_names,
    role_of,
    warn_of_overridden,
)
from bayesrel.reliability.service import System
from bayesrel.syntax import argument, either

type Given = Sample | Distribution


class DefaultFamily(str):
    """A family's name, marked as the default so that it can be told from the same name given by the user."""


DEFAULT_FAMILY = DefaultFamily("weibull")


def read_family(options: Mapping[str, Any]) -> Any:
    """Read the `family` argument. Measured loads that are repeated, or are block maxima, are by default Gumbel."""
    family, stress = options["family"], options["stress"]
    if isinstance(family, DefaultFamily) and isinstance(stress, Sample):
        is_repeated = options["loads"] is not None and number("loads", options["loads"]) > 1
        if is_repeated or stress.blocks:
            return {"strength": str(family), "stress": "gumbel"}
    return dict(family) if isinstance(family, Mapping) else family


def _is_table_of_systems(given: Any, system: System) -> bool:
    """Tell whether numbers have a row for each system that was tested, and a column for each of its components."""
    try:
        return system.n > 1 and np.asarray(given, float).shape[1:] == (system.n,)
    except (TypeError, ValueError):
        return False


def _known_distribution(role: str, given: Any) -> Distribution:
    distribution = as_distribution(given)
    if distribution.is_symbolic:
        raise InputError(
            f"A known {role} needs numbers. With PyMC variables, use br.failure_probability in your model."
        )
    if distribution.shape:
        raise InputError(f"A known {role} must be one distribution, not an array of them.")
    check_speed(distribution)
    return distribution


def _refuse_ambiguous_table(given: Any, system: System, shares: Sequence[float]) -> None:
    """Refuse n lists of n strengths if they could be one test for each part, as well as one row for each system."""
    if not (isinstance(given, list | tuple) and len(given) == system.n):
        return
    if shares or not all(isinstance(entry, list | tuple) for entry in given):
        raise InputError(
            f"The strength has {system.n} lists of {system.n} values, which could be a test of each part, or a row for "
            "each system that was tested. For unlike parts, give [br.Sample.complete(values) for values in lists]. For "
            "parts that are alike, give br.Sample.complete(lists)."
        )


def _are_parts(role: str, given: Sequence[Any], system: System) -> bool:
    """Tell whether a list holds a sample or a distribution for each part of a system, and not measured values."""
    is_one_stage = role == "strength" and system.stages == 1 and len(given) == system.n > 1
    are_single = all(entry is not None and not isinstance(entry, list | tuple | np.ndarray) for entry in given)
    return is_one_stage and are_single and not all(isinstance(entry, Real) for entry in given)


def read_side(role: str, given: Any, system: System, shares: Sequence[float]) -> Given | tuple[Given, ...]:
    """Read the `strength` or `stress` argument."""
    if role == "strength" and system.stages == 1 and _is_table_of_systems(given, system):
        _refuse_ambiguous_table(given, system, shares)
        return Sample.complete(given)
    stages = system.stages
    given = [as_sample(entry) for entry in given] if isinstance(given, list | tuple) else as_sample(given)
    if isinstance(given, Sample):
        return given
    if given is None:
        raise InputError(f"The model has no {role}. Give a sample, a distribution or one fixed number for it.")
    if not (isinstance(given, list) or np.ndim(given) > 0):
        return _known_distribution(role, given)
    if isinstance(given, list) and _are_parts(role, given, system):
        return tuple(entry if isinstance(entry, Sample) else _known_distribution(role, entry) for entry in given)
    count, are_samples = len(given), [isinstance(entry, Sample) for entry in given]
    if not any(are_samples):
        raise InputError(
            f"{role} must be a Sample. For values that all failed, use br.Sample.complete(values); for a table, "
            "br.read_sample(table)."
        )
    if count == stages and not all(are_samples):
        raise InputError(f"Some stages have a {role} sample and others a known {role}. Give each a sample, or none.")
    if count != stages:
        parts = f"; or for unlike parts under one load, system=br.System.series({count})" if role == "strength" else ""
        raise InputError(
            f"There are {count} {role} samples but {stages} stage(s). Give one sample, or one for each "
            f'stage of system={{"kind": "standby", "stages": {count}}}{parts}.'
        )
    return tuple(given) if stages > 1 else given[0]


def families_by_slot(family: Any, slots: Sequence[str], known: Sequence[str] = ()) -> dict[str, Family]:
    """Read a `family` argument into a family for each tested slot. An entry for a role serves all of its slots.

    `known` lists further names that the argument may use, and that need no family.
    """
    if not slots:
        raise InputError("Both sides are known, so there is nothing to fit. Use failure_probability instead.")
    if isinstance(family, list | tuple) and len(family) == len(ROLES):
        family = dict(zip(ROLES, family, strict=True))
    if not isinstance(family, Mapping):
        return dict.fromkeys(slots, get_family(family))
    names = dict.fromkeys([*ROLES, *slots, *known])
    by_name = {one_of("side in family", name, names): entry for name, entry in family.items()}
    if missing := [slot for slot in slots if not by_name.keys() & {slot, role_of(slot)}]:
        raise InputError(f"family names none for {missing[0]}. Give one for each side that was tested.")
    return {slot: get_family(by_name[slot if slot in by_name else role_of(slot)]) for slot in slots}


def read_plausible(plausible: Any, tested: Sequence[Side]) -> dict[str, tuple[str | Family, ...]]:
    """Read the `plausible` argument. A defined family is kept as an object, as its name can be redefined."""
    roles, slots = list(dict.fromkeys(side.role for side in tested)), [side.slot for side in tested]
    if plausible is None:
        return {}
    by_name = plausible if isinstance(plausible, Mapping) else dict.fromkeys(roles, plausible)
    found = {}
    for given, entries in by_name.items():
        name = one_of("side in plausible", given, dict.fromkeys([*ROLES, *slots]))
        listed = [entries] if isinstance(entries, Family) else several(f"plausible for the {name}", entries)
        if role_of(name) not in roles:
            raise InputError(f"The {name} is known, so it has no other plausible families. Take it out of plausible.")
        if not listed or name in found:
            raise InputError(f"Give plausible one list of families for the {name}, as in {{'{name}': ['gumbel']}}.")
        families = dict.fromkeys(map(get_family, listed))
        found[name] = tuple(family.name if is_built_in(family) else family for family in families)
    return found


def percentile_priors(priors: Mapping[str, Statement], families: Mapping[str, Family]) -> dict[str, str]:
    """Return, by slot, the percentile that has a prior. A bare name means the strength's, if that was tested."""
    found: dict[str, str] = {}
    for name in (str(name) for name in priors if name not in hyperparameters_in(priors)):
        prefix, _, own = name.rpartition("_")
        slots = {slot.lower(): slot for slot in families}
        role = slots.get(prefix.lower()) or role_of(prefix.lower() or next(iter(families)))
        is_parameter = any(own.lower() == each.lower() for f in families.values() for each in f.as_defined.parameters)
        if role not in families or is_parameter or not PERCENTILE.fullmatch(own):
            continue
        if found.setdefault(role, own.upper()) != own.upper():
            raise InputError(
                f"The {role} has priors on both {found[role]} and {own}. Keep one, and give the other belief as a "
                "prior on the shape or the spread."
            )
    return found


def with_percentiles(families: Mapping[str, Family], priors: Any, others: Sequence[Any]) -> dict[str, Family]:
    """Reparameterise each family by the percentile, such as B10, that has a prior.

    The percentile replaces the location or scale. That parameter must then be named neither in `priors` nor in
    `others`, which holds the `known` and `shared` arguments.
    """
    restated = dict(families)
    for role, label in percentile_priors(priors, families).items():
        restated[role] = family = by_percentile(families[role].as_defined, label)
        named = {str(name).lower() for names in (priors, *others) for name in names or ()}
        if named & {family.replaced.lower(), f"{role}_{family.replaced}".lower()}:
            raise InputError(
                f"{label} takes the place of the {role}'s {family.replaced}, so that cannot also be known, shared or "
                "given a prior. Keep one of the two."
            )
    return restated


_MOST_VARYING = 2  # conditions in service; each multiplies the work of computing R


def with_effects(sides: Sequence[Side], options: Mapping[str, Any]) -> list[Side]:
    """Give each tested side the batch, covariate and spread effects for which its sample has the columns."""
    if not (Wanted.of(options).columns or options["at"]):
        return list(sides)
    samples = [side.data for side in sides if side.sample]
    wanted = Wanted.of(options, samples)
    wanted.check(samples)
    return [replace(side, effects=_effects(side, wanted)) if side.sample else side for side in sides]


def _effects(side: Side, wanted: Wanted) -> tuple[Effect, ...]:
    given = supported_given_rows(side.data, side.family, side.name)
    try:
        effects = wanted.on(side.name, given, side.family.positive)
    except InputError as error:
        raise InputError(f"In the {side.name} sample: {error}") from None
    if effects and side.family.is_bounded:
        raise InputError(
            f"Batches and covariates shift the values, and those of {side.family.name} must stay within its support. "
            "Choose a family over x > 0 or the whole line."
        )
    for effect in effects:
        effect.check_family(side.family)
    taken = {own for effect in effects for own in ("shift", *effect.parameters)}
    if clash := taken & set(side.family.parameters):
        raise InputError(f"With batches or covariates, no family can have a parameter {min(clash)!r}. Rename it.")
    return effects


def check_varying(sides: Sequence[Side], system: System, options: Mapping[str, Any]) -> None:
    """Refuse a model in which a condition that varies would not be one independent draw for each part."""
    columns = list(dict.fromkeys(column for side in sides for column in side.varying))
    obstacles = {
        "the stress depends on it too": any(side.varying for side in sides if side.role == "stress"),
        "the R of a redundant system depends on which parts share its value": system.stages > 1 or system.k < system.n,
        "there is a proof load": options["proof"] is not None,
        "there is a copula": bool(options["copula"]),
        f"at most {_MOST_VARYING} conditions can": len(columns) > _MOST_VARYING,
    }
    for obstacle, applies in obstacles.items():
        if columns and applies:
            raise InputError(
                f"{columns[-1]} cannot vary in service, as {obstacle}. In {argument('at')}, give it one value on the "
                "safe side."
            )


def read_proof_at(
    proof_at: Mapping[str, Any], proof: float | None, sides: Sequence[Side]
) -> tuple[tuple[str, Any], ...]:
    """Return each covariate's value during the proof test. Those that `proof_at` omits keep their service values."""
    if not proof_at:
        return ()
    if proof is None:
        raise InputError(
            f"{argument('proof_at')} gives the conditions of a proof load, and there is none. "
            f"Give {argument('proof')} too."
        )
    strengths = [side for side in sides if side.role == "strength"]
    check_named("proof_at", proof_at, list(dict.fromkeys(name for side in strengths for name in side.conditions)))
    return tuple({name: value for side in strengths for name, value in side.under(proof_at).conditions.items()}.items())


def read_shared(shared: Any, tested: Sequence[Side]) -> tuple[str, ...]:
    """Read the `shared` argument."""
    owners = [own for side in tested for own in side.own]
    common = [own for own in dict.fromkeys(owners) if owners.count(own) > 1]
    names = (one_of("shared parameter", name, common) for name in several("shared", shared or ()))
    return tuple(dict.fromkeys(names))


def read_known(known: Any, tested: Sequence[Side], shared: Sequence[str], joint: Sequence[str]) -> dict[str, float]:
    """Read the `known` argument. The `joint` parameters belong to no side."""
    named = read_names("known", known, [*all_names(tested, shared), *joint])
    overridden = warn_of_overridden("known", named, tested, shared)
    return {name: number(f"The known {name}", value) for name, value in named.items() if name not in overridden}


def with_parameters(side: Side, known: Mapping[str, float], shared: Sequence[str]) -> Side:
    """Sort a tested side's parameters into those that are known and those that are free."""
    free, fixed = {}, {}
    for own in side.own:
        names = names_for(side, own, shared)
        given = [known[name] for name in names if name in known]
        if given:
            fixed[own] = given[0]
        else:
            free[own] = names[0]
    side.check(fixed)
    if unused := [own for own in side.family.unused if own in free]:
        raise InputError(
            f"The formula of {side.family.name} never uses {unused[0]}, so no data can tell its value. Correct the "
            "formula, or take the parameter out of the family."
        )
    return replace(side, free=free, known=fixed)


def check_names(tested: Sequence[Side], shared: Sequence[str], joint: Sequence[str]) -> None:
    """Refuse a parameter whose bare name already means something else in a fit."""
    if clash := [own for side in tested for own in side.own if own.lower() in joint]:
        raise InputError(f"With a copula, no family can have a parameter {clash[0]!r}. Rename it in the formula.")
    prefixed = {f"{side.name}_{own}" for side in tested for own in side.own}
    for latent in (latent for side in tested for latent in side.latents):
        prefixed |= {latent.dimension, latent.name, latent.score_name}
    for name in shared:
        if name in IN_EVERY_FIT or name in prefixed:
            raise InputError(
                f"A shared parameter cannot be called {name!r}: a fit has something else of that name. Rename it in "
                "the family's formula."
            )


# Service life and block maxima


def with_yearly_blocks(stress: Any) -> Any:
    """Mark a sample as yearly maxima if it has one row for each year. Return anything else unchanged."""
    if not isinstance(stress, Sample) or stress.blocks or stress.n != stress.given.value.size:
        return stress
    for header, column in stress.given.columns.items():
        if (years := years_in(header, column.tolist())) is not None:
            empty = int(years.max() - years.min()) + 1 - stress.n
            blocks = Blocks(Period(1, "year"), readings=stress.n, whole=stress.n, empty=empty)
            return replace(stress, blocks=blocks, source=stress.source and stress.source.using({header: "year"}))
    return stress


def loads_in(life: Period, stress: Any, stated: Any) -> float:
    """Return the number of the stress's blocks in a service life. A `stated` number of loads must agree with it."""
    if not (blocks := getattr(stress, "blocks", None)):
        maxima = either("br.Sample.maxima(series, per='1D') (in a study, maxima='1D')", "--maxima 1D")
        raise InputError(
            "life needs to know how long one load stands for. Give the stress as block maxima, with "
            f"{maxima}, or as a table "
            "with a column of years and one row for each; or else count the loads yourself, and give loads."
        )
    count = life.seconds / blocks.period.seconds
    if stated not in (None, 1) and not math.isclose(number("loads", stated), count):
        raise InputError(f"A life of {life} is {count:,.10g} loads, and loads is {stated:,.10g}. Give one of the two.")
    return count


def check_periods(sides: Sequence[Side]) -> None:
    """Refuse an earlier test whose block maxima have a different period from the side's other samples."""
    for side in (side for side in sides if side.sample):
        periods = [each.data.blocks.period for each in (side, *side.earlier_sides) if each.data.blocks]
        if other := next((each for each in periods if each.seconds != periods[0].seconds), None):
            raise InputError(f"The {side.name} has maxima over {periods[0]} and over {other}. Use one period for all.")


# Competing failure modes

_MODES_REMEDY = (
    "Analyse each mode by itself, with the others' failures as censored, and add their failure probabilities."
)


def read_modes(options: Mapping[str, Any]) -> tuple[Sample, FailureModes]:
    """Read the `mode` argument. Return the strength, with units labelled as run-outs censored, and its labels."""
    mode, strength = options["mode"], options["strength"]
    if not isinstance(mode, str):
        raise InputError(f"mode is the name of one column, such as 'origin', not {mode!r}.")
    if not isinstance(strength, Sample):
        raise InputError(f"mode is for one sample of strength, and not for several or a known one. {_MODES_REMEDY}")
    headers = headers_of(strength.given.columns)
    if not (column := find_column(mode, strength.given.columns)):
        raise no_such_column(mode, headers)
    if others := [name for name in Wanted.of(options).columns if find_column(name, headers)]:
        raise InputError(
            f"Failure modes cannot be combined with batches or conditions of the strength ({others[0]}), which would "
            f"move each mode differently. {_MODES_REMEDY}"
        )
    check_objections(Wrapped(CATEGORY, column), [strength])
    strength = censor_survivor_modes(strength, column)
    return strength, FailureModes.of(strength.given, column)


def mode_samples(sample: Sample, labels: FailureModes) -> dict[str, Sample]:
    """Return each mode's sample, by the name of its side."""
    words = [word(name) for name in labels.names]
    folded = [each.casefold() for each in words]
    stems = [w if w and folded.count(w.casefold()) == 1 else f"{w}_{i}".lstrip("_") for i, w in enumerate(words, 1)]
    return {f"strength_{stem}": each for stem, each in zip(stems, labels.samples(sample), strict=True)}


def weakest_of(modes: Sequence[Side], sample: Sample, labels: FailureModes) -> Side:
    """Return the strength of a unit as the minimum over its failure modes. It uses the modes' own parameters."""
    by_stem = {mode.name.removeprefix("strength_"): mode for mode in modes}
    if labels.unlabelled(sample.given).value.size and (bounded := [m for m in modes if m.family.is_bounded]):
        raise InputError(
            f"A failure with no label could lie outside the support of {bounded[0].family.name}. Label it, or choose "
            "a family over x > 0 or the whole line."
        )
    family = Joined({stem: mode.family for stem, mode in by_stem.items()}, len(modes), [1.0] * len(modes))
    free = {f"{stem}_{own}": name for stem, mode in by_stem.items() for own, name in mode.free.items()}
    known = {f"{stem}_{own}": value for stem, mode in by_stem.items() for own, value in mode.known.items()}
    return Side(
        "strength", "strength", family, free, known, sample, modes=tuple(modes), labels=labels, words=modes[0].words
    )
