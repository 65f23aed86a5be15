"""`Quantity`: what is to be estimated. It is R, a parameter, or a user's function of the parameters."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from bayesrel.errors import InputError, NotApplicableError, one_of, unknown
from bayesrel.families.base import Values
from bayesrel.families.transformations import ByPercentile
from bayesrel.model.sides import Side
from bayesrel.model.stress_strength import StressStrength
from bayesrel.numerics import Array
from bayesrel.numerics.elementwise import elementwise, require_arguments
from bayesrel.numerics.quadrature import PRECISE
from bayesrel.reliability.chances import Amount
from bayesrel.reliability.links import IDENTITY, LOG, LOGIT, Link

_UNDEFINED = 1e-5  # the share of a posterior in which a quantity may have no value, as when it overflows
_LARGEST = 1e150  # an infinite value is cut to this, whose square is still a float


class _Place(NamedTuple):
    """Where a parameter is found: the name of its `side`, and that side's `own` name for it.

    A hyperparameter, or Kendall's tau, has no side.
    """

    side: str | None
    own: str

    def side_in(self, model: StressStrength) -> Side | None:
        return next((side for side in model.structure.tested if side.name == self.side), None)

    def free_name(self, model: StressStrength) -> str | None:
        """Return the model's name for the parameter, if it is one of the free ones."""
        side = self.side_in(model)
        return side.free.get(self.own) if side else self.own if self.own in model.parameters else None

    def value(self, model: StressStrength, values: Values) -> Array:
        """Return the parameter, also if the model has a percentile in its place, or has it in a percentile's place."""
        if self.side is None:
            if self.own not in {**model.known, **values}:
                raise NotApplicableError(f"the likelihood does not depend on the hyperparameter {self.own}")
            return {**model.known, **values}[self.own]
        if not (side := self.side_in(model)):
            raise NotApplicableError(f"these data have no {self.side}")
        p = side.parameters(values)
        if self.own in p:
            return p[self.own]
        if isinstance(side.family, ByPercentile):
            return side.family.usual_parameters(p)[self.own]
        return side.distribution(values).ppf(float(self.own[1:]) / 100)


def _places(model: StressStrength) -> dict[str, _Place]:
    """Return each parameter's place, known ones too, under every name that can mean no other."""
    places: dict[str, _Place] = {}
    by_bare_name: dict[str, list[Side]] = {}
    for side in model.structure.tested:
        for own in dict.fromkeys([*side.own, *side.family.as_defined.parameters]):
            places[f"{side.name}_{own}"] = _Place(side.name, own)
            by_bare_name.setdefault(own, []).append(side)
    for own, sides in by_bare_name.items():
        is_known_alike = own in sides[0].known and len({side.known.get(own) for side in sides}) == 1
        if len(sides) == 1 or own in model.shared or is_known_alike:
            places[own] = _Place(sides[0].name, own)
    others = [name for name in (*model.parameters, *model.known) if name not in places and name not in by_bare_name]
    return places | {name: _Place(None, name) for name in others}


class _Parameters(dict[str, Any]):
    """The parameters that a user's function is given. A wrong name gets a message with the right ones."""

    def __missing__(self, name: str) -> Any:
        raise unknown("parameter", name, self)


@dataclass(frozen=True, eq=False)
class Quantity:
    """R, if it has no `places`. Otherwise a `function` of the parameters at those or, with none, the one parameter."""

    name: str
    link: Link
    places: Mapping[str, _Place] = field(default_factory=dict)
    function: Callable[[Mapping[str, Any]], Any] | None = None

    @property
    def is_reliability(self) -> bool:
        """Whether it is R."""
        return not self.places

    def free_name(self, model: StressStrength) -> str | None:
        """Return the model's name for the quantity, if that is one of its free parameters."""
        if self.is_reliability or self.function:
            return None
        return next(iter(self.places.values())).free_name(model)

    def at(self, model: StressStrength, values: Values, tolerance: float = PRECISE) -> Amount:
        """Return the quantity at values, or arrays of values, for the free parameters. `tolerance` is for R."""
        if self.is_reliability:
            return model.structure.chances(values, tolerance)
        if not (function := self.function):
            return Amount.of(next(iter(self.places.values())).value(model, values))
        # The values of an MLE have no hyperparameters.
        given = {*values, *model.known}
        places = {name: place for name, place in self.places.items() if place.side or place.own in given}
        columns = [place.value(model, values) for place in places.values()]
        found = elementwise(lambda *numbers: function(_Parameters(zip(places, numbers, strict=True))), *columns)
        return Amount.of(np.clip(found, -_LARGEST, _LARGEST))

    def without_gaps(self, amount: Amount, weights: np.ndarray, reason: str = "") -> Amount:
        """Fill in a typical value where a negligible share of weighted points have none. Refuse if more have none.

        The points run along the last axis. In a stack, a refused posterior is NaN throughout.
        """
        is_lost = np.isnan(amount.rest)
        if not is_lost.any():
            return amount
        typical = np.where(is_lost, 0, weights).argmax(axis=-1, keepdims=True)
        filled = type(amount)(*(np.where(is_lost, np.take_along_axis(part, typical, -1), part) for part in amount))
        return filled.unless(
            np.sum(weights, axis=-1, where=is_lost, keepdims=True) > _UNDEFINED,
            reason or f"{self.name} cannot be computed at some parameter values that the posterior allows",
        )


R = Quantity("R", LOGIT)


def _parameter(model: StressStrength, name: Any, label: str | None, others: Collection[str]) -> Quantity:
    """Read the name of R, of a free parameter, or of one of the `others`."""
    places = _places(model)
    if name not in places and str(name).upper() == "R":
        return R if label in (None, "R") else Quantity(str(label), LOGIT)
    if name in others and name not in places:
        return Quantity(label or name, IDENTITY, {name: _Place(None, name)})
    if meanings := [each for each, place in places.items() if place.own == name and name not in places]:
        raise InputError(f"In of, {name} could be {' or '.join(meanings)}. Say which.")
    name = name if name in places else one_of("quantity in of:", name, ["R", *places, *others])
    place = places[name]
    side, free_name = place.side_in(model), place.free_name(model)
    if place.own in (side.known if side else model.known):
        raise InputError(f"{name} is known. To estimate it, leave it out of known.")
    if free_name:
        return Quantity(label or name, Link(*model.parameters[free_name].bounds), {name: place})
    assert side  # a percentile has taken this parameter's place
    return Quantity(label or name, IDENTITY if place.own in side.family.as_defined.real else LOG, {name: place})


def read_quantity(model: StressStrength, of: Any, label: str | None = None, others: Collection[str] = ()) -> Quantity:
    """Read one entry of ``of``: a name or a function. `others` name any further variables that a fit has."""
    if isinstance(of, str):
        return _parameter(model, of, label, others)
    if not callable(of):
        raise InputError(f"of must be 'R', a parameter's name or a function of the dict of parameters, not {of!r}.")
    require_arguments(of, 1, "A function in of takes one dict of the parameters, as in lambda p: 1 / p['stress_rate'].")
    name = label or getattr(of, "__name__", "<lambda>").replace("<lambda>", "function")
    quantity = Quantity(name, IDENTITY, _places(model) | {each: _Place(None, each) for each in others}, of)
    if not others:  # so that a wrong name shows before any work is done
        quantity.at(model, {each: parameter.start_value for each, parameter in model.parameters.items()})
    return quantity


def read_quantities(model: StressStrength, of: Any) -> list[Quantity]:
    """Read one name or function, a list of them, or a mapping from labels to them."""
    if isinstance(of, Mapping):
        quantities = [read_quantity(model, entry, str(label)) for label, entry in of.items()]
    else:
        quantities = [read_quantity(model, entry) for entry in (of if isinstance(of, list | tuple) else [of])]
    if not quantities or len({each.name for each in quantities}) < len(quantities):
        raise InputError("of needs one or more quantities with distinct names. To name them, give it as a mapping.")
    return quantities
