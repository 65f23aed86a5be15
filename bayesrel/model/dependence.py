"""A strength and a stress that depend on each other through a copula."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesrel.data.given import GivenRows
from bayesrel.data.pairs import paired
from bayesrel.errors import InputError, one_of
from bayesrel.families.base import Values
from bayesrel.families.guess import Start
from bayesrel.families.known import FIXED
from bayesrel.model.parameters import Parameter
from bayesrel.model.prior_statements import Statement, with_hyperpriors
from bayesrel.model.sides import Side
from bayesrel.numerics import Array
from bayesrel.priors.defaults import for_tau
from bayesrel.priors.prior import Prior
from bayesrel.reliability.copulas import COPULAS, Copula
from bayesrel.reliability.service import Service, System

TAU, COPULA = "tau", "copula"
_MARGIN = 0.1  # tau starts at least this fraction of its prior's range from either end


class Dependence(NamedTuple):
    """The dependence between strength and stress: a `copula`, with Kendall's tau as its parameter.

    `known` is tau if the user fixed it. If the copula is fitted to data, `pairs` holds the strength's and the stress's
    rows in matching order, and `matched_by` says in words how they were matched.
    """

    copula: Copula
    known: float | None
    pairs: tuple[GivenRows, GivenRows] | None
    matched_by: str = ""

    def tau(self, values: Values) -> Array:
        """Pick tau out of values for the model's parameters."""
        return values.get(TAU, self.known)

    def check(self, tau: float) -> None:
        """Refuse a tau that the copula cannot have."""
        if not self.copula.least_tau < tau < 1:
            raise _out_of_range(self.copula, f"it is {tau:g}")

    @property
    def is_believed(self) -> bool:
        """Whether tau rests on its prior alone: it is not known, and there are no pairs."""
        return self.known is None and not self.pairs

    def parameters(self, stated: Any, tested: Sequence[Side]) -> dict[str, Parameter]:
        """Return tau as a free parameter with any prior that was stated, unless it is known."""
        if self.known is not None:
            if stated:
                raise InputError("tau is known, so it cannot have a prior. Take it out of known or of priors.")
            return {}
        if not isinstance(stated, Prior | None) or (stated and not stated.proper):
            raise InputError("tau takes a proper distribution as its prior, such as Uniform(-0.6, 0).")
        limits = self.copula.least_tau, 1.0
        prior = stated.within(*limits) if stated else for_tau(limits[0])
        if stated and not stated.reads and stated.ppf(0.5) < limits[0]:
            raise _out_of_range(self.copula, f"most of its prior, {stated}, lies lower")
        low, high = prior.support
        rough = _rough_tau(*self.pairs) if self.pairs else (low + high) / 2
        start = float(np.clip(rough, low + _MARGIN * (high - low), high - _MARGIN * (high - low)))
        is_default = not stated or stated.was_default
        return {TAU: Parameter(prior, is_default, True, Start(start), tuple(tested), limits, stated_bounds=limits)}

    def __str__(self) -> str:
        words = [f"a {self.copula.name} copula"]
        if self.known is not None:
            words.append(f"with the Kendall's tau of {self.known:g} that you stated")
        if self.pairs:
            words.append(f"on {self.pairs[0].weight.sum():,.0f} pairs matched by {self.matched_by}")
        if self.is_believed:
            words.append("with the tau that you believe")
        return " ".join(words)


def _rough_tau(first: GivenRows, second: GivenRows) -> float:
    """Estimate Kendall's tau from Pearson's correlation, as if the pairs were bivariate normal."""
    with np.errstate(all="ignore"):
        correlation = np.corrcoef(first.value, second.value)[0, 1] if first.value.size > 1 else 0.0
    return float(2 / np.pi * np.arcsin(np.nan_to_num(correlation)))


def _out_of_range(copula: Copula, fault: str) -> InputError:
    other = " For negative dependence, use the gaussian copula." if not copula.least_tau else ""
    return InputError(f"The {copula.name} copula needs tau between {copula.least_tau:g} and 1, and {fault}.{other}")


def _check_service(sides: Sequence[Side], system: System, service: Service, shares: Sequence[float]) -> None:
    """Refuse a system or a service in which a strength does not meet exactly one random load."""
    has = {
        "a system": system != System() or shares,
        "many loads": service.loads != 1,
        "a proof load": service.proof is not None,
        "a size": service.size != 1,
        "an uncertain load factor": service.load_factor and service.load_factor.family is not FIXED,
        "failure modes": any(side.modes for side in sides),
    }
    if found := [words for words, holds in has.items() if holds]:
        raise InputError(
            f"A copula ties one part's strength to the one load that it meets, and says nothing of {found[0]}. Leave "
            "out one of the two. To be safe without the copula, take the load as fixed at a high value."
        )
    if any(side.family is FIXED for side in sides):
        raise InputError("A fixed value depends on nothing. Give it a distribution, or leave out copula.")


def read_dependence(
    options: Mapping[str, Any], sides: Sequence[Side], system: System, service: Service
) -> Dependence | None:
    """Read `copula` and `pairs`, given the model's `known` and `priors`."""
    name, are_pairs, known = options["copula"], options["pairs"], options["known"].get(TAU)
    if name is None:
        if are_pairs:
            raise InputError("pairs is for a copula, and there is none. Give one, such as copula='gaussian'.")
        return None
    copula, is_stated = COPULAS[one_of("copula", name, COPULAS)], known is not None or TAU in options["priors"]
    _check_service(sides, system, service, options["shares"])
    unpaired = Dependence(copula, known, None)
    if known is not None:
        unpaired.check(known)
    if is_stated and not are_pairs:
        return unpaired
    if are_pairs is False:
        raise InputError("With no pairs, no data bear on tau. Give it a known value or a prior.")
    if not all(side.sample for side in sides):
        raise InputError("A side that is known has no rows to pair. Give tau a known value or a prior.")
    if effects := [effect for side in sides for effect in side.effects]:
        raise InputError(
            f"A copula cannot be fitted to pairs with {effects[0].noun}. Use the pairs that match service, or give tau "
            "a known value or a prior."
        )
    by = are_pairs if isinstance(are_pairs, str) else None
    return Dependence(copula, known, *paired(sides[0].data, sides[1].data, by))


def copula_priors(priors: Mapping[str, Statement]) -> dict[str, Statement]:
    """Pick out any stated prior on Kendall's tau, with its hyperpriors. It holds whatever the families are."""
    return with_hyperpriors({TAU: priors[TAU]} if TAU in priors else {}, priors)
