"""Putting a model together: which sides it has, and the structure that gives R from them."""

from __future__ import annotations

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


def _places_of(role: str, given: Given | tuple[Given, ...], system: System) -> list[_Place]:
    """Name a role's one side, or that of each stage or part."""
    if not isinstance(given, tuple):
        return [_Place(role, given)]
    return [_Place(f"{role}_{i}", entry, system.stages == 1) for i, entry in enumerate(given, 1)]


def _vocabulary(places: Sequence[_Place]) -> Vocabulary:
    """Choose the words by the first sample."""
    first = next((place.given for place in places if isinstance(place.given, Sample)), None)
    return OF_LIVES if first and first.holds_lives else OF_STRENGTHS


def read_members(options: Mapping[str, Any], system: System, labels: Labels | None) -> list[Side]:
    """Return the sides with their families: one for each failure mode, if the strength has `labels` for those."""
    strengths, stresses = (_places_of(role, options[role], system) for role in ROLES)
    words = _vocabulary(strengths + stresses)
    if labels:
        strengths = [_Place(*each, is_unlike=True) for each in mode_samples(options["strength"], labels).items()]
    places, priors = [*strengths, *stresses], options["priors"]
    slots = list(dict.fromkeys(place.slot for place in places if isinstance(place.given, Sample)))
    families = families_by_slot(options["family"], slots, [place.slot for place in places])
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
    strengths, stresses = (tuple(side for side in members if side.role == role) for role in ROLES)
    if labels:
        strengths = (weakest_of(strengths, options["strength"], labels),)
    if dependence := read_dependence(options, strengths + stresses, system, service):
        return Dependent(strengths, stresses, system, service, dependence)
    if options["shares"] or strengths[0].is_unlike:
        return Parts(strengths, stresses, system, service, options["shares"] or [1.0] * system.n)
    return Structure(strengths, stresses, system, service)
