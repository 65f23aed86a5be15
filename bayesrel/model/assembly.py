"""Parsing the arguments of `StressStrength`, once, into its sides, its structure and its free parameters.

`assemble` has the steps in order. They share one dictionary of the arguments, `options`, in which each step replaces
the entries that it reads by their checked and standard forms.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from bayesrel.data.cells.units import check_units
from bayesrel.data.modes import FailureModes
from bayesrel.data.pairs import BY_ORDER, aligned
from bayesrel.data.period import Period
from bayesrel.data.sample import Sample
from bayesrel.errors import InputError, several
from bayesrel.families.base import Distribution, Family
from bayesrel.model import arguments
from bayesrel.model.arguments import (
    Given,
    check_periods,
    families_by_slot,
    loads_in,
    mode_samples,
    percentile_priors,
    read_modes,
    weakest_of,
    with_percentiles,
    with_yearly_blocks,
)
from bayesrel.model.density import Density
from bayesrel.model.dependence import TAU, read_dependence
from bayesrel.model.effects.arguments import Wanted
from bayesrel.model.effects.varying import as_stated
from bayesrel.model.joint_priors import read_restriction, with_hyperparameters, with_prior_on_r, with_restriction
from bayesrel.model.parameters import Parameter, free_parameters
from bayesrel.model.prior_statements import (
    RELIABILITY,
    check_earlier_tests,
    read_priors,
    statements,
    statements_by_parameter,
    with_earlier,
)
from bayesrel.model.sides import ROLES, Side, all_names, role_of
from bayesrel.model.structure import Parts, Structure, read_shares
from bayesrel.model.thresholds import check_rows
from bayesrel.options import OPTIONS
from bayesrel.reliability.service import Service, System
from bayesrel.vocabulary import OF_LIVES, OF_STRENGTHS, Vocabulary

type Options = dict[str, Any]


def assemble(given: Mapping[str, Any]) -> Options:
    """Return the attributes of a `StressStrength`: its standardised arguments, structure, parameters and density."""
    options = dict(given)
    system = _read_options(options)
    labels = _read_samples(options, system)
    members = arguments.with_effects(_members(options, system, labels), options)
    arguments.check_varying(members, system, options)
    service = _read_service(options, system, members)
    members = _read_statements(options, members)
    structure = _structure(options, members, labels, system, service)
    attributes = with_structure(options, structure)
    attributes["density"].require_proper()
    return attributes


def with_structure(options: Options, structure: Structure) -> Options:
    """Add a structure to arguments that have been read, with the parameters and the density that follow from it."""
    parameters = _parameters(options, structure)
    density = Density(structure, parameters)
    _check_identified(structure, parameters)
    return options | {"structure": structure, "parameters": parameters, "density": density}


def _read_options(options: Options) -> System:
    """Read the arguments that need no data."""
    for option in OPTIONS:
        options[option.name] = option.read(options[option.name])
    options["priors"] = statements(options["priors"])
    options["at"] = {name: as_stated(value) for name, value in options["at"].items()}
    system = System.of(options["system"])
    if options["system"] is not None:
        options["system"] = system
    options["shares"] = read_shares(options["shares"], system)
    return system


def _read_samples(options: Options, system: System) -> FailureModes | None:
    """Read the strength, the stress and the default family. Return the labels of any failure modes."""
    if options["copula"] and options["pairs"] not in (False, BY_ORDER):
        options["stress"] = aligned(options["strength"], options["stress"])
    for role in ROLES:
        options[role] = arguments.read_side(role, options[role], system, options["shares"])
    if options["life"] is not None:
        options["stress"] = with_yearly_blocks(options["stress"])
    labels = None
    if options["mode"] is not None:
        options["strength"], labels = read_modes(options)
    options["family"] = arguments.read_family(options)
    return labels


def _read_service(options: Options, system: System, sides: Sequence[Side]) -> Service:
    """Read the service: the number of loads or the life, any proof load, the load factor, and the part's size."""
    if options["life"] is not None:
        life = Period.of("life", options["life"])
        options["loads"] = loads_in(life, options["stress"], options["loads"])
        if not isinstance(options["life"], str):
            options["life"] = str(life)
    service = Service.of(options["loads"], options["proof"], options["load_factor"], options["size"], system)
    service = service._replace(proof_at=arguments.read_proof_at(options["proof_at"], service.proof, sides))
    options.update(loads=service.loads, proof=service.proof, load_factor=service.load_factor, size=service.size)
    service.check(*(options[role] if isinstance(options[role], Distribution) else None for role in ROLES))
    return service


def _joint_parameters(options: Options) -> list[str]:
    """Name the parameters that belong to no side."""
    return [TAU] if options["copula"] else []


def _read_statements(options: Options, sides: Sequence[Side]) -> list[Side]:
    """Read `plausible`, `shared`, `known` and `priors`. Return the sides with their earlier tests and parameters."""
    tested, joint = [side for side in sides if side.sample], _joint_parameters(options)
    options["plausible"] = arguments.read_plausible(options["plausible"], tested)
    options["shared"] = shared = arguments.read_shared(options["shared"], tested)
    options["known"] = known = arguments.read_known(options["known"], tested, shared, joint)
    options["priors"] = priors = read_priors(options["priors"], tested, shared, joint)

    sides = [with_earlier(side, priors) for side in sides]
    check_periods(sides)
    check_earlier_tests(sides)
    samples = [each.data for side in sides if side.sample for each in (side, *side.earlier_sides)]
    check_units([sample.unit for sample in samples], "The samples")
    return [arguments.with_parameters(side, known, shared) if side.sample else side for side in sides]


def _parameters(options: Options, structure: Structure) -> dict[str, Parameter]:
    """Return the free parameters with their priors: the sides' own, Kendall's tau, and any hyperparameters."""
    tested, shared, priors = structure.tested, options["shared"], options["priors"]
    for side in tested:
        for each in (side, *side.earlier_sides):
            check_rows(each.family, each.known, each.rows, each.name)
    arguments.check_names(tested, shared, _joint_parameters(options))

    parameters = free_parameters(tested, statements_by_parameter(priors, tested, shared))
    if RELIABILITY in priors and RELIABILITY not in all_names(tested, shared):
        parameters = with_prior_on_r(parameters, priors[RELIABILITY], structure)
    if structure.dependence:
        parameters |= structure.dependence.parameters(priors.get(TAU), tested)
    parameters = with_hyperparameters(parameters, priors)
    if options["restrict"]:
        smaller, larger = read_restriction(options["restrict"], parameters)
        options["restrict"] = f"{smaller} < {larger}"
        parameters = with_restriction(parameters, smaller, larger)
    return parameters


def _check_identified(structure: Structure, parameters: Mapping[str, Parameter]) -> None:
    """Refuse a model that has no free parameter, or an effect that is not identified."""
    if not parameters:
        raise InputError("Every parameter is known, so there is nothing to fit. Use failure_probability instead.")
    for side in structure.tested:
        by_default = [own for own, name in side.free.items() if parameters[name].default]
        for effect in side.effects:
            effect.check_model(side.role, structure.system, side.known, by_default)


# The sides and their structure


class _Place(NamedTuple):
    """A side before it has a family. It `is_unlike` the others if it is a part or a mode with its own family."""

    name: str
    given: Given
    is_unlike: bool = False

    @property
    def slot(self) -> str:
        """The name under which its family is chosen."""
        return self.name if self.is_unlike else role_of(self.name)

    def side(self, families: Mapping[str, Family], words: Vocabulary) -> Side:
        """Return the `Side`. If it is tested, its parameters are not yet sorted into known and free."""
        name, given, role = self.name, self.given, role_of(self.name)
        if isinstance(given, Distribution):
            return Side(name, role, given.family, {}, given.parameters, is_unlike=self.is_unlike, words=words)
        return Side(name, role, families[self.slot], {}, {}, given, is_unlike=self.is_unlike, words=words)


def _is_set_apart(name: str, first: str, options: Mapping[str, Any]) -> bool:
    """Tell whether a part has its own family, priors or the like, and so cannot share a side with the part `first`."""
    for option in ("family", "plausible", "known", "priors"):
        table = options[option] if isinstance(options[option], Mapping) else {}
        stated = {str(key).lower(): entry for key, entry in table.items()}
        is_named = any(key == name or key.startswith(f"{name}_") for key in stated)
        if is_named and not (option == "family" and stated.get(name) == stated.get(first)):
            return True
    return False


def _side_names(role: str, options: Mapping[str, Any]) -> list[str]:
    """Name the side of each stage or part of a role. Those that were given the same test take the first one's name."""
    if not isinstance(given := options[role], tuple):
        return [role]
    names = [f"{role}_{i}" for i in range(1, len(given) + 1)]
    for i, entry in enumerate(given):
        if isinstance(entry, Sample):
            first = next(name for name, other in zip(names, given, strict=True) if entry.is_same_test(other))
            names[i] = names[i] if _is_set_apart(names[i], first, options) else first
    return names


def _places_of(role: str, options: Mapping[str, Any], system: System) -> list[_Place]:
    """Return a place for each of a role's tests and known distributions."""
    if not isinstance(given := options[role], tuple):
        return [_Place(role, given)]
    by_name: dict[str, Given] = {}
    for name, entry in zip(_side_names(role, options), given, strict=True):
        by_name.setdefault(name, entry)
    return [_Place(name, entry, system.stages == 1) for name, entry in by_name.items()]


def _check_counted_once(sides: Sequence[Side]) -> None:
    """Refuse two sides of one role that would each be fitted to the same test."""
    fitted = [side for side in dict.fromkeys(sides) if side.free]
    for first, second in itertools.combinations(fitted, 2):
        if first.data.is_same_test(second.data):
            raise InputError(
                f"{second.name} has the same data as {first.name}, so the two share one family and its parameters. In "
                f"family, plausible, known and priors, name {first.name} alone."
            )


def _vocabulary(places: Sequence[_Place]) -> Vocabulary:
    """Choose between the words for strengths and for lives, by the first sample."""
    first = next((place.given for place in places if isinstance(place.given, Sample)), None)
    return OF_LIVES if first and first.holds_lives else OF_STRENGTHS


def _members(options: Mapping[str, Any], system: System, labels: FailureModes | None) -> list[Side]:
    """Return the sides with their families. A strength with `labels` gives one side for each failure mode."""
    strengths, stresses = (_places_of(role, options, system) for role in ROLES)
    words = _vocabulary(strengths + stresses)
    if labels:
        strengths = [_Place(*each, is_unlike=True) for each in mode_samples(options["strength"], labels).items()]
    places, priors = [*strengths, *stresses], options["priors"]
    slots = list(dict.fromkeys(place.slot for place in places if isinstance(place.given, Sample)))
    parts = [f"strength_{i + 1}" for i in range(system.n)] if strengths[0].is_unlike and not labels else []
    families = families_by_slot(options["family"], slots, [*parts, *(place.slot for place in places)])
    if percentile_priors(priors, families) and Wanted.of(options).columns:
        raise InputError(
            "A percentile differs between batches and conditions, so it cannot have a prior here. Give priors on "
            "the parameters instead."
        )
    families = with_percentiles(families, priors, [options["known"], several("shared", options["shared"] or ())])
    return [place.side(families, words) for place in places]


def _structure(
    options: Options, members: Sequence[Side], labels: FailureModes | None, system: System, service: Service
) -> Structure:
    """Join the sides into the structure that gives R."""
    by_name = {side.name: side for side in members}
    if labels:
        modes = [side for side in members if side.role == "strength"]
        by_name["strength"] = weakest_of(tuple(modes), options["strength"], labels)
    strengths, stresses = (tuple(by_name[name] for name in _side_names(role, options)) for role in ROLES)
    _check_counted_once(strengths)
    _check_counted_once(stresses)
    if dependence := read_dependence(options, strengths + stresses, system, service):
        options["copula"] = dependence.copula.name
        options["pairs"] = options["pairs"] or bool(dependence.pairs)
        return Structure(strengths, stresses, system, service, dependence=dependence)
    if options["shares"] or strengths[0].is_unlike:
        return Parts(strengths, stresses, system, service, options["shares"] or [1.0] * system.n)
    return Structure(strengths, stresses, system, service)
