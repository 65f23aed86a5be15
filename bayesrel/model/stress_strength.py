"""The model: two sides, their parameters and a system."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from bayesrel.errors import InputError, NotApplicableError, number, one_of, several
from bayesrel.families import BUILT_IN, as_distribution, get_family
from bayesrel.families.base import Distribution, Family, Values
from bayesrel.interference import Chances, stage_chances, system_chances
from bayesrel.model.coordinates import Coordinates
from bayesrel.model.parameters import Parameter, free_parameters
from bayesrel.model.propriety import check_proper
from bayesrel.model.sides import Side
from bayesrel.numerics import Array
from bayesrel.numerics.newton import Peak
from bayesrel.priors import as_prior
from bayesrel.rows import Rows
from bayesrel.samples import Sample
from bayesrel.systems import System
from bayesrel.text import html_rows

ROLES = ("strength", "stress")


@dataclass(frozen=True, eq=False, repr=False)
class StressStrength:
    """An immutable description of a stress-strength problem.

    Parameters
    ----------
    strength, stress : Sample, sequence of Sample, distribution or float
        A test; one test for each stage of a standby system; or a side that is known, as a
        distribution (bayesrel's, SciPy's or text) or one fixed number.
    family : str, Family, or a mapping of these by side
    shared : sequence of str
        Parameters that the sides have in common.
    known : mapping of str to float
    priors : mapping of str to PreliZ distribution or str
        In `known` and `priors` a bare name (``shape``) applies to both sides, and a prefixed one
        (``stress_shape``) to one. Other parameters get weak defaults, scaled to the data.
    system : System or mapping, optional

    Raises
    ------
    InputError
        For an unknown name, a value outside the family's support, or an improper posterior.
    """

    strength: Any
    stress: Any
    family: Any = "weibull"
    shared: Sequence[str] = ()
    known: Mapping[str, float] = field(default_factory=dict)
    priors: Mapping[str, Any] = field(default_factory=dict)
    system: Any = None

    strengths: tuple[Side, ...] = field(init=False)
    stresses: tuple[Side, ...] = field(init=False)
    parameters: Mapping[str, Parameter] = field(init=False)

    def __post_init__(self) -> None:
        def settle(name: str, value: Any) -> None:
            object.__setattr__(self, name, MappingProxyType(value) if isinstance(value, dict) else value)

        if self.system is not None:
            settle("system", System.of(self.system))
        for role in ROLES:
            settle(role, _read_side(role, getattr(self, role), self.layout.stages))
        families = families_by_role(self.family, [r for r in ROLES if not isinstance(getattr(self, r), Distribution)])
        settle("family", dict(self.family) if isinstance(self.family, Mapping) else self.family)
        tested = {
            name: (families[role], sample) for role in families for name, sample in _named(role, getattr(self, role))
        }
        _check_units([sample for _, sample in tested.values()])
        owners = [own for family, _ in tested.values() for own in family.parameters]
        common = [own for own in dict.fromkeys(owners) if owners.count(own) > 1]
        shared = several("shared", self.shared or ())
        settle("shared", tuple(dict.fromkeys(one_of("shared parameter", name, common) for name in shared)))

        aliases = {
            (name, own): [own] if own in self.shared else names_for(name, own)
            for name, (family, _) in tested.items()
            for own in family.parameters
        }
        valid = list(dict.fromkeys(alias for names in aliases.values() for alias in names[::-1]))
        settle("known", {k: number(f"The known {k}", v) for k, v in _read_names("known", self.known, valid).items()})
        settle("priors", {k: _read_prior(k, v) for k, v in _read_names("priors", self.priors, valid).items()})

        sides, priors, used = [], {}, set()
        for name, (family, sample) in tested.items():
            free, known = {}, {}
            for own in family.parameters:
                names = aliases[name, own]
                if given := [self.known[alias] for alias in names if alias in self.known]:
                    known[own] = given[0]
                    continue
                free[own] = names[0]
                used.update(names)
                if given_priors := [self.priors[alias] for alias in names if alias in self.priors]:
                    priors[names[0]] = given_priors[0]
            family.check(known)
            if unused := [own for own in family.unused if own in free]:
                raise InputError(
                    f"The formula of {family.name} never uses {unused[0]}, so no data can tell its value. Correct "
                    "the formula, or take the parameter out of the family."
                )
            sides.append(Side(name, family, free, known, sample))
        if idle := [name for name in self.priors if name not in used]:
            raise InputError(f"{idle[0]} is known, so it cannot have a prior. Take it out of known or of priors.")
        for role, attribute in zip(ROLES, ("strengths", "stresses"), strict=True):
            given = getattr(self, role)
            specified = [Side(role, given.family, {}, given.parameters)] if isinstance(given, Distribution) else []
            settle(attribute, tuple(specified or (side for side in sides if side.name.split("_")[0] == role)))
        settle("parameters", free_parameters(sides, priors))
        if not self.parameters:
            raise InputError("Every parameter is known, so there is nothing to fit. Use failure_probability instead.")
        for side in sides:
            side.rows  # noqa: B018 - checks the support, also where nothing is free
        check_proper(self.parameters, self.tested)

    def replace(self, **changes: Any) -> StressStrength:
        """Return a model with some of the arguments changed."""
        return dataclasses.replace(self, **changes)

    def with_samples(self, samples: Sequence[Sample]) -> StressStrength:
        """Return the model with new samples, one for each of `tested`."""
        by_role: dict[str, list[Sample]] = {}
        for side, sample in zip(self.tested, samples, strict=True):
            by_role.setdefault(side.name.split("_")[0], []).append(sample)
        changes = {role: found if len(found) > 1 else found[0] for role, found in by_role.items()}
        return self.replace(**changes, family=self._own_family)

    @property
    def _own_family(self) -> Any:
        """The `family` argument, with a user's own family as itself: its name may mean another, or none, elsewhere."""
        families = {side.name.split("_")[0]: side.family for side in self.tested}
        if all(family.name in BUILT_IN for family in families.values()):
            return self.family
        return families if len(set(families.values())) > 1 else self.tested[0].family

    def __reduce__(self) -> tuple[Any, ...]:
        arguments = {f.name: getattr(self, f.name) for f in dataclasses.fields(self) if f.init}
        arguments["family"] = self._own_family
        return type(self), tuple(dict(a) if isinstance(a, Mapping) else a for a in arguments.values())

    @property
    def layout(self) -> System:
        """The system, which is a single component if none was given."""
        return self.system or System()

    @property
    def sides(self) -> tuple[Side, ...]:
        """Every side: the strengths, then the stresses."""
        return self.strengths + self.stresses

    @property
    def tested(self) -> tuple[Side, ...]:
        """The sides that have a sample."""
        return tuple(side for side in self.sides if side.sample)

    @property
    def stages(self) -> list[tuple[Side, Side]]:
        """The strength and stress of each stage; a single pair if the stages are alike."""
        count = max(len(self.strengths), len(self.stresses))
        return [(self.strengths[i % len(self.strengths)], self.stresses[i % len(self.stresses)]) for i in range(count)]

    @property
    def signature(self) -> tuple[Hashable, ...]:
        """What decides each side's formulas now."""
        return tuple(side.family.signature for side in self.sides)

    @property
    def unit(self) -> str | None:
        """The unit of measurement, if a sample names one."""
        return next((side.data.unit for side in self.tested if side.data.unit), None)

    @np.errstate(all="ignore")
    def log_likelihood(self, values: Values) -> Array:
        """Return the log-likelihood at values, or arrays of values, for the free parameters."""
        return sum(side.log_likelihood(values) for side in self.tested)

    def chances(self, values: Values) -> Chances:
        """Return R and the failure probability at values, or arrays of values, for the free parameters."""
        stages = [stage_chances(x.distribution(values), y.distribution(values), self.layout) for x, y in self.stages]
        return system_chances(stages, self.layout)

    @cached_property
    def space(self) -> Coordinates:
        """The coordinates in which the posterior is nearest to normal."""
        return Coordinates(self.parameters, self.tested)

    @property
    def peak(self) -> Peak:
        """The posterior's mode in `space`, with its curvature."""
        return self.space.mode()

    def mode(self) -> dict[str, float]:
        """Return the parameters at `peak`."""
        return self.space.values(self.peak.point[0])

    def draw_priors(self, rng: np.random.Generator, size: int) -> dict[str, np.ndarray]:
        """Draw the free parameters from their priors."""
        draws = {}
        for name, p in self.parameters.items():
            if not p.prior.proper:
                raise NotApplicableError(
                    f"Nothing can be drawn from the improper prior {p.prior} on {name}. Give a proper one."
                )
            draws[name] = np.clip(p.prior.ppf(rng.random(size)), -1e300 if p.real else 1e-300, 1e300)
        return draws

    def replay(self, values: Values, rng: np.random.Generator, size: int) -> list[Rows]:
        """Simulate each tested side `size` times under its own censoring, at parameters with one or `size` values."""
        return [side.data.scheme.replay(side.distribution(values), rng, size) for side in self.tested]

    def describe(self, priors: bool = True) -> list[tuple[str, str]]:
        """List the data, families, known values, priors and system, as labels and text."""
        lines = [
            (side.name, f"{side.family.name}; {side.sample}" if side.sample else f"known: {side.distribution({})}")
            for side in self.sides
        ]
        lines += [("system", str(self.system))] if self.system else []
        lines += [(name, f"known: {value:g}") for name, value in self.known.items()]
        lines += [("shared", ", ".join(self.shared))] if self.shared else []
        return lines + [(name, f"~ {p}") for name, p in self.parameters.items() if priors]

    def __repr__(self) -> str:
        lines = self.describe()
        width = max(len(label) for label, _ in lines)
        return "\n".join(["Stress-strength model", *(f"  {label:{width}}  {text}" for label, text in lines)])

    def _repr_html_(self) -> str:
        return f"<table><caption>Stress-strength model</caption>{html_rows(self.describe())}</table>"


def names_for(side: str, parameter: str) -> list[str]:
    """List the names that a side's parameter answers to, the most specific first."""
    return list(dict.fromkeys([f"{side}_{parameter}", f"{side.split('_')[0]}_{parameter}", parameter]))


def require_model(model: Any) -> None:
    """Refuse anything but a model."""
    if not isinstance(model, StressStrength):
        raise InputError(
            f"Expected a StressStrength, not a {type(model).__name__}. For an analysis file, use "
            "br.read_analysis(path)."
        )


def _read_side(role: str, given: Any, stages: int) -> Sample | tuple[Sample, ...] | Distribution:
    if isinstance(given, Sample):
        return given
    if given is None:
        raise InputError(f"The model has no {role}. Give a sample, a distribution or one fixed number for it.")
    if isinstance(given, list | tuple) or np.ndim(given) > 0:
        if not all(isinstance(entry, Sample) for entry in given):
            raise InputError(f"{role} must be a Sample. For values that all failed, use br.Sample.complete(values).")
        if len(given) != stages:
            raise InputError(
                f"There are {len(given)} {role} samples but {stages} stage(s). Give one sample, or one for each "
                f'stage of system={{"kind": "standby", "stages": {len(given)}}}.'
            )
        return tuple(given) if stages > 1 else given[0]
    distribution = as_distribution(given)
    if distribution.shape:
        raise InputError(f"A known {role} must be one distribution, not an array of them.")
    return distribution


def _named(role: str, samples: Sample | tuple[Sample, ...]) -> list[tuple[str, Sample]]:
    return [(role, samples)] if isinstance(samples, Sample) else [(f"{role}_{i}", s) for i, s in enumerate(samples, 1)]


def families_by_role(family: Any, roles: Sequence[str]) -> dict[str, Family]:
    """Read a `family` argument, for the roles that were tested."""
    if not roles:
        raise InputError("Both sides are known, so there is nothing to fit. Use failure_probability instead.")
    if isinstance(family, list | tuple) and len(family) == len(ROLES):
        family = dict(zip(ROLES, family, strict=True))
    if not isinstance(family, Mapping):
        return dict.fromkeys(roles, get_family(family))
    by_role = {one_of("side in family", role, ROLES): entry for role, entry in family.items()}
    if missing := [role for role in roles if role not in by_role]:
        raise InputError(f"family names none for {missing[0]}. Give one for each side that was tested.")
    return {role: get_family(by_role[role]) for role in roles}


def _check_units(samples: Sequence[Sample]) -> None:
    units = {sample.unit.replace(" ", "").lower(): sample.unit for sample in samples if sample.unit}
    if len(units) > 1:
        raise InputError(f"The samples are in different units: {' and '.join(units.values())}. Convert them to one.")


def _read_names(what: str, given: Any, valid: Sequence[str]) -> dict[str, Any]:
    if not isinstance(given or {}, Mapping):
        raise InputError(f"{what} must be a table of parameter names and values, not {given!r}.")
    named = {
        name if name in valid else one_of(f"parameter in {what}:", name, valid): v for name, v in (given or {}).items()
    }
    if len(named) < len(given or {}):
        raise InputError(f"{what} names a parameter twice, in different letter case. Keep one.")
    return named


def _read_prior(name: str, prior: Any) -> Any:
    try:
        return as_prior(prior)
    except InputError as error:
        raise InputError(f"The prior for {name}: {error}") from None
