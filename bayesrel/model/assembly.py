"""Putting a model together: which sides it has, and the structure that gives R from them."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from bayesrel.effects.arguments import Wanted
from bayesrel.errors import InputError, several
from bayesrel.families.base import Distribution, Family
from bayesrel.model.arguments import Given, families_by_slot, percentile_priors, with_percentiles
from bayesrel.model.dependence import Dependent, read_dependence
from bayesrel.model.modes import mode_samples, weakest_of
from bayesrel.model.parts import Parts
from bayesrel.model.sides import ROLES, Side, role_of
from bayesrel.model.structure import Structure
from bayesrel.reliability.service import Service
from bayesrel.reliability.systems import System
from bayesrel.samples.modes import Labels
from bayesrel.samples.sample import Sample
from bayesrel.vocabulary import OF_LIVES, OF_STRENGTHS, Vocabulary


class _Place(NamedTuple):
    """A side before it has a family: its name, what was `given` for it, and whether it `is_unlike` the others."""

    name: str
    given: Given
    is_unlike: bool = False

    @property
    def slot(self) -> str:
        """The name under which its family is chosen."""
        return self.name if self.is_unlike else role_of(self.name)

    def side(self, families: Mapping[str, Family], words: Vocabulary) -> Side:
        """Return the side. A tested one's parameters are neither free nor known yet."""
        name, given, role = self.name, self.given, role_of(self.name)
        if isinstance(given, Distribution):
            return Side(name, role, given.family, {}, given.parameters, is_unlike=self.is_unlike, words=words)
        return Side(name, role, families[self.slot], {}, {}, given, is_unlike=self.is_unlike, words=words)


def _is_set_apart(name: str, first: str, options: Mapping[str, Any]) -> bool:
    """Tell whether something is stated of one part alone, other than that it has the `first` one's family."""
    for option in ("family", "plausible", "known", "priors"):
        table = options[option] if isinstance(options[option], Mapping) else {}
        stated = {str(key).lower(): entry for key, entry in table.items()}
        is_named = any(key == name or key.startswith(f"{name}_") for key in stated)
        if is_named and not (option == "family" and stated.get(name) == stated.get(first)):
            return True
    return False


def _side_names(role: str, options: Mapping[str, Any]) -> list[str]:
    """Name a role's one side, or that of each stage or part. Those that are given one test have the first one's."""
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
    """Choose the words by the first sample."""
    first = next((place.given for place in places if isinstance(place.given, Sample)), None)
    return OF_LIVES if first and first.holds_lives else OF_STRENGTHS


def read_members(options: Mapping[str, Any], system: System, labels: Labels | None) -> list[Side]:
    """Return the sides with their families: one for each failure mode, if the strength has `labels` for those."""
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


def read_structure(
    options: Mapping[str, Any], members: Sequence[Side], labels: Labels | None, system: System, service: Service
) -> Structure:
    """Join sides whose parameters have been sorted into known and free."""
    by_name = {side.name: side for side in members}
    if labels:
        modes = [side for side in members if side.role == "strength"]
        by_name["strength"] = weakest_of(tuple(modes), options["strength"], labels)
    strengths, stresses = (tuple(by_name[name] for name in _side_names(role, options)) for role in ROLES)
    _check_counted_once(strengths)
    _check_counted_once(stresses)
    if dependence := read_dependence(options, strengths + stresses, system, service):
        return Dependent(strengths, stresses, system, service, dependence)
    if options["shares"] or strengths[0].is_unlike:
        return Parts(strengths, stresses, system, service, options["shares"] or [1.0] * system.n)
    return Structure(strengths, stresses, system, service)
