"""The model: two sides, their parameters and a system."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

import numpy as np

from bayesrel.cells.units import check_units
from bayesrel.effects.base import Latent
from bayesrel.effects.linear import Linear
from bayesrel.errors import InputError, NotApplicableError, instance_of, one_of
from bayesrel.families import get_family, is_built_in
from bayesrel.families.base import Distribution, Values
from bayesrel.families.moments import mean_and_sd
from bayesrel.families.transformed.by_percentile import ByPercentile
from bayesrel.model import arguments
from bayesrel.model.assembly import read_members, read_structure
from bayesrel.model.coordinates import Coordinates
from bayesrel.model.dependence import TAU, Dependence, Dependent
from bayesrel.model.ends import check_rows
from bayesrel.model.factors import likelihoods_of, power_priors_of
from bayesrel.model.factors.base import Factor
from bayesrel.model.factors.censored import Censored
from bayesrel.model.factors.earlier import PowerPrior
from bayesrel.model.factors.unseen import describe_unseen, unseen_share_prior
from bayesrel.model.life import check_periods, loads_in, service_text, with_yearly_blocks
from bayesrel.model.modes import describe_modes, read_modes
from bayesrel.model.names import all_names
from bayesrel.model.parameters import Parameter, free_parameters, log_prior
from bayesrel.model.parts import read_shares
from bayesrel.model.priors.hyperparameters import with_hyperparameters
from bayesrel.model.priors.jeffreys import JEFFREYS
from bayesrel.model.priors.on_reliability import with_prior_on_r
from bayesrel.model.priors.reading import (
    RELIABILITY,
    Statement,
    check_earlier_tests,
    read_priors,
    statements,
    statements_by_parameter,
    with_earlier,
    with_hyperpriors,
)
from bayesrel.model.priors.restriction import read_restriction, with_restriction
from bayesrel.model.propriety import check_proper
from bayesrel.model.sides import ROLES, Side, role_of
from bayesrel.model.structure import Stage, Structure
from bayesrel.numerics import Array
from bayesrel.numerics.newton import Peak
from bayesrel.numerics.quadrature import PRECISE
from bayesrel.options import OPTION_NAMES, OPTIONS
from bayesrel.priors.conditional import Induced, resolved
from bayesrel.reliability.chances import Chances
from bayesrel.reliability.service import Service
from bayesrel.reliability.systems import System
from bayesrel.rows.weighted import Rows
from bayesrel.samples.maxima import Blocks
from bayesrel.samples.pairs import BY_ORDER, aligned
from bayesrel.samples.period import Period
from bayesrel.samples.sample import Sample
from bayesrel.text import html_rows, on_one_line
from bayesrel.utilities.derived import derived_property
from bayesrel.utilities.listed import Listed
from bayesrel.vocabulary import Vocabulary


@dataclass(frozen=True, eq=False, repr=False)
class StressStrength(Listed):
    """An immutable description of a stress-strength problem.

    Parameters
    ----------
    strength, stress : Sample, sequence of Sample, distribution or float
        A test, also as ``scipy.stats.CensoredData``, or as an array or a Series of values that all failed; one test
        for each stage of a standby system; or a side that is known, as a distribution (bayesrel's, SciPy's or text)
        or one fixed number. For a k-out-of-n system, the strength may be a table with a column for each component;
        or, for unlike parts, a list with a test or a known strength for each. Parts or stages that are given the same
        test share its parameters.
    family : str, Family, or a mapping of these by side
        By default ``weibull``, and ``gumbel`` for measured loads that are repeated or are block maxima.
        Unlike parts and failure modes are sides of their own, such as ``strength_2`` and ``strength_surface``.
    shared : sequence of str
        Parameters that the sides have in common.
    known : mapping of str to float
    priors : "jeffreys", or a mapping of str to str or to a PreliZ, SciPy or PyMC distribution
        In `known` and `priors` a bare name (``shape``) applies to both sides, and a prefixed one
        (``stress_shape``) to one. Other parameters get defaults that let the data speak. A percentile of the
        strength, such as ``B10``, can have a prior too, and then takes the place of the location or scale. So can
        ``R``, where it is a ratio of powers. A name among a prior's arguments is a hyperparameter, which needs a prior
        of its own. A side's name takes `earlier` tests. ``jeffreys`` is the independence Jeffreys prior.
    system : System or mapping, optional
    batch : str, optional
        A column whose groups each shift the values, or their logarithms if the family's are positive, by a normal
        amount with deviation ``batch_sd``. R is then for a part from a new batch.
    covariates : sequence of str
        What shifts the same linearly: a column's name; ``log``, ``sqrt`` or ``arrhenius`` of one;
        ``category(NAME)`` for numbers that are codes; or a product of these, as in ``"sqrt(days)*load"``.
    at : mapping
        The value of each covariate at which R is wanted, in its column's unit. A time or a temperature may have
        another, as in ``"30 years"``. These three apply to each side that has the column.
    loads : float
        R is for one part that meets this many independent loads, each like one that was measured. Any number above 0.
    proof : float, optional
        A load that every part in service has survived, and that did it no harm. The tested parts had not.
    plausible : mapping of str to sequence, optional
        By side, the families that a standard or the physics allows; or one list for each tested side. The robust bound
        then allows for these and the model's own, and for no others. That is shown as your assumption.
    restrict : str, optional
        An order between two free parameters, as in ``"strength_rate < stress_rate"``. The MLE keeps to it too.
    life : str or datetime.timedelta, optional
        A service life such as ``"50y"``, for a stress from `Sample.maxima`. It sets `loads` to the number of its blocks
        in that time. A year is 365.25 days.
    load_factor : distribution, str or float, optional
        A known, positive distribution such as ``"lognormal(mean=1, cov=0.1)"``, for the uncertainty of the model that
        turns a load into a stress. One draw of it multiplies all of a part's loads, and not the proof load.
    spread : sequence of str
        Covariates in which the logarithm of the spread is linear. List a category in `covariates` too, and each level
        has a location and a spread of its own.
    size : float
        R is for a part this many times as large as a specimen, which breaks at its weakest link.
    proof_at : mapping, optional
        The conditions under which the proof load is applied, where they differ from `at`. A part is taken to keep its
        percentile from those to service, which is hopeful.
    mode : str, optional
        A column that says how each unit failed. Each label gets a distribution, with parameters such as
        ``strength_surface_shape``, and a part breaks by the weakest. A failure with no label may be of any mode.
    shares : sequence of float
        For each part of a system, what the load is multiplied by. By default each part meets all of it.
    copula : {"gaussian", "clayton", "gumbel"}, optional
        Makes the strength and the stress dependent, with Kendall's ``tau`` as a parameter.
    pairs : bool or str, optional
        Whether the samples' rows are pairs, to which the copula is fitted. By default they are, unless ``tau`` is known
        or has a prior. Columns that hold the same labels match them, or else their order does. Name the column, or give
        ``"order"``, to say which.

    Raises
    ------
    InputError
        For an unknown name, a value outside the family's support, or an improper posterior.
    """

    strength: Any
    stress: Any
    family: Any = arguments.DEFAULT_FAMILY
    shared: Sequence[str] = ()
    known: Mapping[str, float] = field(default_factory=dict)
    priors: Any = field(default_factory=dict)
    system: Any = None
    batch: str | None = None
    covariates: Sequence[str] = ()
    at: Mapping[str, Any] = field(default_factory=dict)
    loads: float = 1
    proof: float | None = None
    plausible: Any = field(default_factory=dict)
    restrict: str | None = None
    life: Any = None
    load_factor: Any = None
    spread: Sequence[str] = ()
    size: float = 1
    proof_at: Mapping[str, Any] = field(default_factory=dict)
    mode: str | None = None
    shares: Sequence[float] = ()
    copula: str | None = None
    pairs: bool | str | None = None

    structure: Structure = field(init=False)
    parameters: Mapping[str, Parameter] = field(init=False)
    _listed = (*ROLES, *OPTION_NAMES, "parameters", "replace", "log_likelihood")

    def __post_init__(self) -> None:
        for option in OPTIONS:
            self._settle(option.name, option.read(getattr(self, option.name)))
        self._settle("priors", statements(self.priors))
        system = System.of(self.system)
        self._settle("system", None if self.system is None else system)
        self._settle("shares", read_shares(self.shares, system))
        if self.copula and self.pairs not in (False, BY_ORDER):
            self._settle("stress", aligned(self.strength, self.stress))
        for role in ROLES:
            self._settle(role, arguments.read_side(role, getattr(self, role), system, self.shares))
        if self.life is not None:
            self._settle("stress", with_yearly_blocks(self.stress))
        strength, labels = (self.strength, None) if self.mode is None else read_modes(vars(self))
        self._settle("strength", strength)
        self._settle("family", arguments.read_family(vars(self)))
        members = arguments.with_effects(read_members(vars(self), system, labels), vars(self))
        service = self._read_service(system, members)
        members = self._read_parameters(members)
        self._settle("structure", read_structure(vars(self), members, labels, system, service))
        if self.dependence:
            self._settle("copula", self.dependence.copula.name)
            self._settle("pairs", self.pairs or bool(self.dependence.pairs))
        for side in self.tested:
            for each in (side, *side.earlier_sides):
                check_rows(each.family, each.known, each.rows, each.name)
        arguments.check_names(self.tested, self.shared, self._joint)
        self._settle("parameters", self._free_parameters())
        if not self.parameters:
            raise InputError("Every parameter is known, so there is nothing to fit. Use failure_probability instead.")
        for side in self.tested:
            by_default = [own for own, name in side.free.items() if self.parameters[name].default]
            for effect in side.effects:
                effect.check_model(side.role, system, side.known, by_default)
        if not all(parameter.prior.proper for parameter in self.parameters.values()):
            for sides in self.independent_groups:
                check_proper(*self.block(sides))

    def _settle(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, MappingProxyType(value) if isinstance(value, dict) else value)

    @property
    def dependence(self) -> Dependence | None:
        """The copula that joins the strength and the stress, if there is one."""
        return self.structure.dependence if isinstance(self.structure, Dependent) else None

    @property
    def _joint(self) -> list[str]:
        """The parameters that belong to no side."""
        return [TAU] if self.copula else []

    def _read_service(self, system: System, sides: Sequence[Side]) -> Service:
        life = None if self.life is None else Period.of("life", self.life)
        loads = loads_in(life, self.stress, self.loads) if life else self.loads
        service = Service.of(loads, self.proof, self.load_factor, self.size, system)
        service = service._replace(proof_at=arguments.read_proof_at(self.proof_at, service.proof, sides))
        for name in ("loads", "proof", "load_factor", "size"):
            self._settle(name, getattr(service, name))
        self._settle("life", self.life if isinstance(self.life, str) else life and str(life))
        service.check(*(side if isinstance(side, Distribution) else None for side in (self.strength, self.stress)))
        return service

    def _read_parameters(self, sides: Sequence[Side]) -> list[Side]:
        tested = [side for side in sides if side.sample]
        self._settle("plausible", arguments.read_plausible(self.plausible, tested))
        self._settle("shared", arguments.read_shared(self.shared, tested))
        self._settle("known", arguments.read_known(self.known, tested, self.shared, self._joint))
        self._settle("priors", read_priors(self.priors, tested, self.shared, self._joint))
        sides = [with_earlier(side, self.priors) for side in sides]
        check_periods(sides)
        check_earlier_tests(sides)
        tests = [[each.data for each in (side, *side.earlier_sides)] for side in sides if side.sample]
        check_units([sample.unit for samples in tests for sample in samples], "The samples")
        return [arguments.with_parameters(side, self.known, self.shared) if side.sample else side for side in sides]

    def _free_parameters(self) -> dict[str, Parameter]:
        parameters = free_parameters(self.tested, statements_by_parameter(self.priors, self.tested, self.shared))
        if RELIABILITY in self.priors and RELIABILITY not in all_names(self.tested, self.shared):
            parameters = with_prior_on_r(parameters, self.priors[RELIABILITY], self.structure)
        parameters |= self.dependence.parameters(self.priors.get(TAU), self.tested) if self.dependence else {}
        parameters = with_hyperparameters(parameters, self.priors)
        if not self.restrict:
            return parameters
        smaller, larger = read_restriction(self.restrict, parameters)
        self._settle("restrict", f"{smaller} < {larger}")
        return with_restriction(parameters, smaller, larger)

    def loaded(self, factor: float) -> StressStrength:
        """Return the model with every load in service times a factor. Its posterior is the same."""
        other = object.__new__(StressStrength)
        vars(other).update(vars(self), structure=self.structure.loaded(factor))
        return other

    def replace(self, **changes: Any) -> StressStrength:
        """Return a model with some of the arguments changed."""
        # The defaults that a saved fit was drawn with belong to its data and family alone.
        chosen = {name: prior for name, prior in self.priors.items() if not prior.was_default}
        changes.setdefault("priors", chosen)
        changes.setdefault("family", self._own_family)
        if not changes.get("copula", self.copula):
            changes.setdefault("pairs", None)
        elif self.beliefs and TAU not in (changes.get("known") or {}):  # no default can stand in for it
            changes["priors"] = self.copula_priors | statements(changes["priors"])
        if self.life or changes.get("life"):  # it sets loads, so a new value of either takes the other's place
            changes = {"life": None if "loads" in changes else self.life, "loads": 1} | changes
        return dataclasses.replace(self, **changes)

    def in_service(self, **changes: Any) -> StressStrength:
        """Return the model in another service. Its posterior is the same, as it keeps every default that it has."""
        family = self._own_family
        family = str(family) if isinstance(family, arguments.DefaultFamily) else family
        return self.replace(**changes, family=family, priors=self.priors)

    def in_usual_parameters(self) -> StressStrength:
        """Return the model without its priors, if they change the likelihood's parameters or a search's start."""
        restated = any(isinstance(side.family, ByPercentile) for side in self.tested)
        joint = self.earlier_priors or any(parameter.prior.reads for parameter in self.parameters.values())
        return self.replace(priors={}) if restated or joint else self

    def with_samples(self, samples: Sequence[Sample]) -> StressStrength:
        """Return the model with new samples, one for each of `sampled`. Each is a test of its own.

        Block maxima keep their period.
        """
        new = {}
        for side, sample in zip(self.sampled, samples, strict=True):
            blocks = sample.blocks or (side.data.blocks and Blocks(side.data.blocks.period))
            new[side] = dataclasses.replace(sample, blocks=blocks, is_distinct=True)
        by_role: dict[str, list[Any]] = {}
        for side in (*self.structure.strengths, *self.structure.stresses):
            by_role.setdefault(side.role, []).append(new[side] if side.sample else side.distribution({}))
        changes = {role: found if len(found) > 1 else found[0] for role, found in by_role.items()}
        return self.replace(**changes)

    @property
    def _own_family(self) -> Any:
        """The `family` argument, with a user's own family as itself: its name may mean another, or none, elsewhere."""
        families = {side.slot: side.family.as_defined for side in self.tested}
        if all(is_built_in(family) for family in families.values()):
            return self.family
        if isinstance(self.family, Mapping):
            replaced = {slot.lower() for slot in families}
            return {name: each for name, each in self.family.items() if str(name).lower() not in replaced} | families
        return families if len(set(families.values())) > 1 else self.tested[0].family.as_defined

    def __reduce__(self) -> tuple[Any, ...]:
        given = {f.name: getattr(self, f.name) for f in dataclasses.fields(self) if f.init}
        given["family"] = self._own_family
        return type(self), tuple(dict(entry) if isinstance(entry, Mapping) else entry for entry in given.values())

    @property
    def strengths(self) -> tuple[Side, ...]:
        """The strength, or that of each stage or part that has a test or a distribution of its own."""
        return tuple(dict.fromkeys(self.structure.strengths))

    @property
    def stresses(self) -> tuple[Side, ...]:
        """The stress, or that of each stage likewise."""
        return tuple(dict.fromkeys(self.structure.stresses))

    @property
    def sides(self) -> tuple[Side, ...]:
        """Every side: the strengths, then the stresses."""
        return self.strengths + self.stresses

    def side(self, name: str) -> Side:
        """Return the side that has a name."""
        sides = {side.name: side for side in (*self.sides, *self.members)}
        return sides[one_of("side", name, sides)]

    @property
    def members(self) -> tuple[Side, ...]:
        """The sides that have a family each: `sides`, with its modes in place of a strength that has some."""
        return tuple(member for side in self.sides for member in side.members)

    @property
    def sampled(self) -> tuple[Side, ...]:
        """Those of `sides` that have a sample: one for each that was given."""
        return tuple(side for side in self.sides if side.sample)

    @property
    def tested(self) -> tuple[Side, ...]:
        """Those of `members` that are fitted to a sample."""
        return tuple(side for side in self.members if side.sample)

    @property
    def beliefs(self) -> list[str]:
        """The parameters on which no data bear, so that their priors are part of the problem."""
        return [TAU] if self.dependence and self.dependence.is_believed else []

    @property
    def copula_priors(self) -> dict[str, Statement]:
        """Any stated prior on Kendall's tau, with its hyperpriors. It holds whatever the families are."""
        return with_hyperpriors({TAU: self.priors[TAU]} if TAU in self.priors else {}, self.priors)

    @property
    def batched(self) -> tuple[Side, ...]:
        """The sides that have batches."""
        return tuple(side for side in self.sides if side.batches)

    @derived_property
    def likelihoods(self) -> tuple[Censored, ...]:
        """The likelihood of each of `sampled`."""
        return likelihoods_of(self.sampled, self.dependence)

    @property
    def power_priors(self) -> tuple[PowerPrior, ...]:
        """The factors of the prior that are weighted likelihoods."""
        return *self.earlier_priors, *self.unseen_share_priors

    @derived_property
    def earlier_priors(self) -> tuple[PowerPrior, ...]:
        """The weighted likelihood of each earlier test."""
        return tuple(factor for side in self.tested for factor in power_priors_of(side))

    @derived_property
    def unseen_share_priors(self) -> tuple[PowerPrior, ...]:
        """The factor of the default prior for each truncated side that needs one."""
        found = (unseen_share_prior(side, self.parameters) for side in self.tested)
        return tuple(factor for factor in found if factor)

    @derived_property
    def factors(self) -> tuple[Factor, ...]:
        """Every factor of the posterior density, apart from the priors of single parameters."""
        return *(factor for each in self.likelihoods for factor in each.factors), *self.power_priors

    @property
    def data_factors(self) -> list[Factor]:
        """Those of `factors` that are no part of the prior."""
        return [factor for factor in self.factors if factor not in self.power_priors]

    @property
    def sides_are_tied(self) -> bool:
        """Whether a prior or a restriction makes one side's parameters depend on another's."""
        pairs = ((each, self.parameters[name]) for each in self.parameters.values() for name in each.reads)
        return any(not set(each.sides) <= set(other.sides) for each, other in pairs)

    @property
    def independent_groups(self) -> list[list[Side]]:
        """The sides that have free parameters, in groups whose posteriors are independent of one another."""
        sides = [side for side in self.tested if side.free or self.dependence]
        if self.sides_are_tied or any(len(each.sides) > 1 for each in self.parameters.values()):
            return [sides]
        joint = next((factor.sides for factor in self.factors if len(factor.sides) > 1), ())
        groups = [list(joint), *([side] for side in sides if side not in joint)]
        return [group for group in groups if self.block(group)[0]]

    @property
    def features(self) -> list[str]:
        """What makes the model more than one population a side, in alphabetical order."""
        of_factors = {feature for factor in (*self.likelihoods, *self.factors) for feature in factor.features}
        return sorted({*of_factors, *self.structure.features})

    @property
    def latents(self) -> list[Latent]:
        """The random values that a sampler draws beside the parameters."""
        return [latent for factor in self.factors for latent in factor.latents]

    @property
    def drawn(self) -> list[str]:
        """The names of all that a sampler draws."""
        return [*self.parameters, *(latent.name for latent in self.latents)]

    @property
    def linear_effects(self) -> list[Linear]:
        """Each side's effects of a test's conditions."""
        return [effect for side in self.sides for effect in side.linear_effects]

    @property
    def conditions(self) -> dict[str, float | str]:
        """Each covariate's value in service, by its column's header."""
        return {column: value for side in self.sides for column, value in side.conditions.items()}

    @property
    def plausible_names(self) -> dict[str, list[str]]:
        """The names of the families in `plausible`, by role."""
        return {role: [get_family(each).name for each in families] for role, families in self.plausible.items()}

    def plausible_for(self, slot: str) -> Sequence[Any]:
        """Return the families that `plausible` gives a slot or its role, if any."""
        return self.plausible.get(slot) or self.plausible.get(role_of(slot), ())

    def require_one_population(self, reason: str) -> None:
        """Refuse a model with `features`, for something that cannot take them."""
        if self.features:
            raise NotApplicableError(f"{reason}, and the model has {self.features[0]}")

    @property
    def stages(self) -> list[Stage]:
        """Each strength with the stress that it meets."""
        return self.structure.stages

    @property
    def service_text(self) -> str:
        """What a part meets, with what one load is taken to be."""
        return service_text(self.structure, self.life)

    @property
    def words(self) -> Vocabulary:
        """What rewords a text about strengths and loads, if the model is of lives."""
        return self.structure.words

    @property
    def signature(self) -> tuple[Hashable, ...]:
        """What decides each side's formulas now."""
        return tuple(side.family.signature for side in self.sides)

    @property
    def unit(self) -> str | None:
        """The unit of measurement, if a sample names one."""
        return self.structure.unit

    @np.errstate(all="ignore")
    def log_likelihood(self, values: Values) -> Array:
        """Return the log-likelihood at values, or arrays of values, for the free parameters."""
        return sum(factor.log_density(values) for factor in self.data_factors)

    @np.errstate(all="ignore")
    def log_prior(self, values: Values) -> Array:
        """Return the log prior density of the free parameters, up to a constant."""
        return log_prior(self.parameters, values) + sum(factor.log_density(values) for factor in self.power_priors)

    @np.errstate(all="ignore")
    def stated_log_priors(self, values: Values) -> dict[str, Array]:
        """Return each prior's log density as it was stated, by what it is of. Power-scaling raises these."""
        terms = {}
        for name, parameter in self.parameters.items():
            if isinstance(prior := parameter.prior, Induced):
                subject, _ = prior.forward(values[name], resolved(prior.arguments, values))
                terms[prior.subject] = prior.stated.log_density(subject, values)
            else:
                terms[name] = prior.log_density(values[name], values)
        return terms | {factor.name: factor.log_density(values) for factor in self.power_priors}

    @np.errstate(all="ignore")
    def log_posterior(self, values: Values) -> Array:
        """Return the log posterior density of the free parameters, up to a constant."""
        return self.log_prior(values) + self.log_likelihood(values)

    def chances(self, values: Values, tolerance: float = PRECISE) -> Chances:
        """Return R and the failure probability at values, or arrays of values, for the free parameters.

        The smaller of the two has a relative error within `tolerance`.
        """
        return self.structure.chances(values, tolerance)

    @derived_property
    def space(self) -> Coordinates:
        """The coordinates in which the posterior is nearest to normal."""
        return self.coordinates()

    def coordinates(self, reparameterised: bool = True, bounded: bool = True) -> Coordinates:
        """Return new coordinates for the posterior or, unless `bounded`, for the likelihood. See `Coordinates`."""
        if bounded:
            return Coordinates(self.parameters, self.factors, reparameterised)
        parameters = {name: each for name, each in self.parameters.items() if not each.is_hyperparameter}
        return Coordinates(parameters, self.data_factors, reparameterised, bounded=False)

    def block(self, sides: Sequence[Side]) -> tuple[dict[str, Parameter], list[Factor]]:
        """Return the parameters and the factors of some sides, which must share nothing with the others."""
        parameters = {name: each for name, each in self.parameters.items() if set(each.sides) & set(sides)}
        return parameters, [factor for factor in self.factors if factor.sides[0] in sides]

    @property
    def start(self) -> dict[str, float]:
        """Values that suit the data roughly."""
        return {name: value for side in self.tested for name, value in side.start.items()}

    @property
    def peak(self) -> Peak:
        """The posterior's mode in `space`, with its curvature."""
        return self.space.mode()

    def posterior_mode(self) -> dict[str, float]:
        """Return the parameters at `peak`."""
        return self.space.values(self.peak.point[0])

    def replay(self, values: Values, rng: np.random.Generator, size: int) -> list[Rows]:
        """Simulate each tested side `size` times under its own censoring, at parameters with one or `size` values."""
        self.require_one_population("it replays each test as one population")
        return [side.data.scheme.replay(side.distribution(values), rng, size) for side in self.tested]

    def data_record(self) -> dict[str, Any]:
        """Return each tested side's family, counts and account, as JSON holds them."""
        return {side.name: {"family": side.family.name, **side.as_used.to_dict()} for side in self.sampled}

    def known_record(self) -> dict[str, Any]:
        """Return each known side's distribution, mean and standard deviation, as JSON holds them."""
        laws = {side.name: side.distribution({}) for side in self.sides if not side.sample}
        keys = ("distribution", "mean", "sd")
        return {name: dict(zip(keys, (str(law), *mean_and_sd(law)), strict=True)) for name, law in laws.items()}

    def describe(self, priors: bool = True) -> list[tuple[str, str]]:
        """List the data, families, known values, priors and system, as labels and text."""
        lines = [(side.name, f"{side.family.name}; {side}" if side.sample else f"known: {side}") for side in self.sides]
        lines += [line for side in self.sides for line in describe_modes(side)]
        lines += [(f"{side.name} design", side.effects_text) for side in self.sides if side.effects]
        lines += [("system", str(self.system))] if self.system else []
        lines += self.structure.describe()
        lines += [(name, f"known: {value:g}") for name, value in self.known.items()]
        lines += [(f"plausible {role}", ", ".join(names)) for role, names in self.plausible_names.items()]
        lines += [("shared", ", ".join(self.shared))] if self.shared else []
        lines += [("restricted to", self.restrict)] if self.restrict else []
        lines += [(f"earlier {side.name}", str(test)) for side in self.tested for test in side.earlier]
        lines += [("priors", JEFFREYS.meaning)] if JEFFREYS in self.priors.values() else []
        lines += [(f"unseen {f.sides[0].name}", describe_unseen(f)) for f in self.unseen_share_priors if priors]
        return lines + [(name, f"~ {p}") for name, p in self.parameters.items() if priors]

    def __repr__(self) -> str:
        lines = self.describe()
        width = max(len(label) for label, _ in lines)
        return "\n".join(
            ["Stress-strength model", *(on_one_line(f"  {label:{width}}  {text}") for label, text in lines)]
        )

    def _repr_html_(self) -> str:
        return f"<table><caption>Stress-strength model</caption>{html_rows(self.describe())}</table>"


def by_itself(sample: Sample, family: Any, **options: Any) -> StressStrength:
    """Return a model of one sample alone, as a strength against a load that plays no part."""
    return StressStrength(sample, sample.range[0], family, **options)


def require_model(model: Any) -> None:
    """Refuse anything but a model."""
    instance_of(StressStrength, model, "For an analysis file, use br.read_analysis(path); for a fit, fit.model.")
