"""`StressStrength`: the description of a problem, which every verb takes."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

from bayesrel.errors import instance_of
from bayesrel.families import get_family, is_built_in
from bayesrel.families.base import Distribution, Family, Values
from bayesrel.model.arguments import DEFAULT_FAMILY
from bayesrel.model.assembly import assemble, with_structure
from bayesrel.model.density import Density
from bayesrel.model.dependence import TAU, copula_priors
from bayesrel.model.description import describe
from bayesrel.model.parameters import Parameter
from bayesrel.model.prior_statements import statements
from bayesrel.model.sides import ROLES, Side
from bayesrel.model.structure import Structure
from bayesrel.numerics import Array
from bayesrel.options import OPTION_NAMES
from bayesrel.syntax import argument
from bayesrel.text import first_few, html_rows, on_one_line

_IS_IN_FORMULA = ContextVar("is_in_formula", default=False)


@dataclass(frozen=True, eq=False, repr=False)
class StressStrength:
    """An immutable description of a stress-strength problem.

    Parameters
    ----------
    strength, stress : Sample, sequence of Sample, distribution or float
        A tested side is a `Sample`, a ``scipy.stats.CensoredData``, or an array or a Series of values that all failed.
        A known side is a distribution (bayesrel's, SciPy's or text) or one fixed number. A standby system may have one
        test for each stage. For a k-out-of-n system, the strength may be a table with a column for each component;
        or, for unlike parts, a list with a test or a known strength for each. Parts or stages that are given the same
        test share its parameters.
    family : str, Family, or a mapping of these by side
        By default ``weibull``, and ``gumbel`` for measured loads that are repeated or are block maxima.
        Unlike parts and failure modes are sides of their own, such as ``strength_2`` and ``strength_surface``.
    shared : sequence of str
        Parameters that the sides have in common.
    known : mapping of str to float
        Parameters that are fixed at a value.
    priors : "jeffreys", or a mapping of str to str or to a PreliZ, SciPy or PyMC distribution
        In `known` and `priors` a bare name (``shape``) applies to both sides, and a prefixed one
        (``stress_shape``) to one. Other parameters get default priors, which are scaled to the data and mostly vague.
        A percentile of the strength, such as ``B10``, can have a prior too, and then takes the place of the location or
        scale. So can ``R``, if the sides have one family and differ only by a power of its survival function or CDF, as
        two Weibulls with a shared shape do. A name among a prior's arguments is a hyperparameter, which needs a prior
        of its own. To use an earlier test, give `earlier` under a side's name. ``jeffreys`` is the independence
        Jeffreys prior.
    system : System or mapping, optional
        How components are joined: k out of n, or in cold standby. By default there is one component.
    batch : str, optional
        A column of batch labels. Each batch shifts the values, or their logarithms if the family is positive, by a
        normal random effect with standard deviation ``batch_sd``. R is then for a part from a new batch.
    covariates : sequence of str
        Terms that shift the values linearly, or their logarithms if the family is positive. Each is a column's name;
        ``log``, ``sqrt`` or ``arrhenius`` of one; ``category(NAME)`` for numbers that are codes; or a product of these,
        as in ``"sqrt(days)*load"``.
    at : mapping
        The value of each covariate at which R is wanted, in its column's unit. A time or a temperature may have
        another unit, as in ``"30 years"``. A number of the strength's may be a distribution, such as
        ``"normal(275, 5)"``, from which each part draws once. `batch`, `covariates` and `at` apply to each side that
        has the column.
    loads : float
        R is for one part that meets this many independent loads, each like one that was measured. Any number above 0.
    proof : float, optional
        A load that every part in service has survived, and that did it no harm. The tested parts were not proof
        loaded.
    plausible : mapping of str to sequence, optional
        By side, the families that a standard or the physics allows; or one list for each tested side. The robust bound
        then allows for these and the model's own, and for no others. That is shown as your assumption.
    restrict : str, optional
        An inequality between two free parameters, as in ``"strength_rate < stress_rate"``. The MLE obeys it too.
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
        The conditions under which the proof load is applied, where they differ from `at`. A part is taken to have the
        same percentile of strength under both, which is optimistic.
    mode : str, optional
        A column that says how each unit failed. Each label gets a distribution, with parameters such as
        ``strength_surface_shape``, and a part breaks by the weakest. A failure with no label may be of any mode.
    shares : sequence of float
        The factor on the load for each part of a system. By default each part meets the whole load.
    copula : {"gaussian", "clayton", "gumbel"}, optional
        Makes the strength and the stress dependent, with Kendall's ``tau`` as a parameter.
    pairs : bool or str, optional
        Whether the samples' rows are pairs, to which the copula is fitted. By default they are, unless ``tau`` is known
        or has a prior. Rows are matched by columns that hold the same labels, or else by their order. Name the column,
        or give ``"order"``, to say which.

    Attributes
    ----------
    parameters : mapping of str to Parameter
        The free parameters, with their priors.
    structure, density
        For bayesrel's own use: the sides and how they give R, and the posterior density.

    Raises
    ------
    InputError
        For an unknown name, a value outside the family's support, or an improper posterior.
    """

    strength: Any
    stress: Any
    family: Any = DEFAULT_FAMILY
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

    parameters: Mapping[str, Parameter] = field(init=False)
    structure: Structure = field(init=False)
    density: Density = field(init=False)
    _snapshots: dict[tuple[Family, ...], StressStrength] = field(init=False, default_factory=dict)

    def __post_init__(self) -> None:
        given = {name: getattr(self, name) for name in (*ROLES, *OPTION_NAMES)}
        _set_attributes(self, assemble(given))

    def replace(self, **changes: Any) -> StressStrength:
        """Return a model with some of the arguments changed."""
        changes.setdefault("priors", _chosen_priors(self))
        changes.setdefault("family", family_argument(self))
        if not changes.get("copula", self.copula):
            changes.setdefault("pairs", None)
        elif self.structure.beliefs and TAU not in (changes.get("known") or {}):  # tau has no data, so keep its prior
            changes["priors"] = copula_priors(self.priors) | statements(changes["priors"])
        if self.life or changes.get("life"):  # life sets loads, so a new value of either replaces the other
            changes = {"life": None if "loads" in changes else self.life, "loads": 1} | changes
        return dataclasses.replace(self, **changes)

    def log_likelihood(self, values: Values) -> Array:
        """Return the log-likelihood at values, or arrays of values, for the free parameters."""
        return snapshot(self).density.log_likelihood(values)

    def __reduce__(self) -> tuple[Any, ...]:
        given = {name: getattr(self, name) for name in (*ROLES, *OPTION_NAMES)} | {"family": family_argument(self)}
        return type(self), tuple(dict(entry) if isinstance(entry, Mapping) else entry for entry in given.values())

    def __repr__(self) -> str:
        rows = describe(self)
        width = max(len(label) for label, _ in rows)
        lines = [on_one_line(f"  {label:{width}}  {text}") for label, text in rows]
        return "\n".join(["Stress-strength model", *lines])

    def _repr_html_(self) -> str:
        return f"<table><caption>Stress-strength model</caption>{html_rows(describe(self))}</table>"


def _set_attributes(model: StressStrength, attributes: Mapping[str, Any]) -> None:
    for name, value in attributes.items():
        object.__setattr__(model, name, MappingProxyType(value) if isinstance(value, dict) else value)


def with_replicate(model: StressStrength, sides: Mapping[Side, Side]) -> StressStrength:
    """Return the model with each of its sampled sides replaced by one that has a replicate of its sample.

    This is `with_samples` without reading the arguments again. It is for a model with no `Density.features`, in which
    only the parameters' starts, limits and default priors follow the data. The caller must check that the posterior is
    proper, which is slow for one model at a time.
    """
    old = model.structure
    strengths = tuple(sides.get(side, side) for side in old.strength_of_each)
    stresses = tuple(sides.get(side, side) for side in old.stress_of_each)
    options = {name: getattr(model, name) for name in (*ROLES, *OPTION_NAMES)}
    options["priors"] = _chosen_priors(model)
    for role, of_each in zip(ROLES, (strengths, stresses), strict=True):
        if of_each[0].sample:
            options[role] = tuple(side.sample for side in of_each) if len(of_each) > 1 else of_each[0].sample
    structure = dataclasses.replace(old, strength_of_each=strengths, stress_of_each=stresses)
    other = object.__new__(StressStrength)
    _set_attributes(other, with_structure(options, structure))
    object.__setattr__(other, "_snapshots", {})
    return other


def _chosen_priors(model: StressStrength) -> dict[str, Any]:
    """Return the stated priors, without the defaults of a saved fit, which belong to its data and family alone."""
    return {name: prior for name, prior in model.priors.items() if not prior.was_default}


def family_argument(model: StressStrength) -> Any:
    """Return the `family` argument with each defined family as an object, since its name could later be redefined."""
    families = {side.slot: side.family.as_defined for side in model.structure.tested}
    if all(is_built_in(family) for family in families.values()):
        return model.family
    if isinstance(model.family, Mapping):
        replaced = {slot.lower() for slot in families}
        return {name: each for name, each in model.family.items() if str(name).lower() not in replaced} | families
    return families if len(set(families.values())) > 1 else next(iter(families.values()))


def snapshot(model: Any) -> StressStrength:
    """Check that a verb was given a sound model, and return it with every family's formula fixed as it now stands.

    A family that is defined by a Python function can read variables, which the user may change between calls. Each verb
    therefore starts with this, and its caches and its results keep the formula that they were made with.
    """
    instance_of(StressStrength, model, "For an analysis file, use br.read_analysis(path); for a fit, fit.model.")
    model.density.require_distributions()
    families = [side.family.as_defined for side in model.structure.members]
    families += [get_family(each) for entries in model.plausible.values() for each in entries]
    if model.load_factor:
        families.append(model.load_factor.family)
    fixed = tuple(family.snapshot() for family in families)
    if fixed == tuple(families):
        return model
    if fixed not in model._snapshots:
        changes = {name: _fixed(getattr(model, name)) for name in (*ROLES, "plausible", "load_factor")}
        model._snapshots.clear()
        model._snapshots[fixed] = model.replace(**changes, family=_fixed(family_argument(model)), priors=model.priors)
    return model._snapshots[fixed]


def _fixed(argument: Any) -> Any:
    """Replace each family in an argument of `StressStrength` by its snapshot."""
    if isinstance(argument, Family):
        return argument.snapshot()
    if isinstance(argument, Distribution):
        return Distribution(argument.family.snapshot(), argument.parameters)
    if isinstance(argument, Mapping):
        return {name: _fixed(entry) for name, entry in argument.items()}
    return tuple(map(_fixed, argument)) if isinstance(argument, tuple) else argument


# Warnings about options that a verb ignores


def warn_of_plausible(model: StressStrength, work: str) -> None:
    """Warn if a model names plausible families, for some `work` that gives no robust bound."""
    if model.plausible:
        warnings.warn(f"{argument('plausible')} is for the robust bound, and {work} gives none.", stacklevel=3)


def run_formula(formula: Callable[[StressStrength], Any], model: StressStrength) -> Any:
    """Run a user's formula. It may well start from the MLE and use the priors itself, so that brings no warning."""
    token = _IS_IN_FORMULA.set(True)
    try:
        return formula(model)
    finally:
        _IS_IN_FORMULA.reset(token)


def warn_of_priors(model: StressStrength, work: str) -> None:
    """Warn if a model states priors or earlier tests, for some `work` that takes none."""
    stated = list(_chosen_priors(model))
    if stated and not _IS_IN_FORMULA.get():
        unused = f"What was given in {argument('priors')} for {first_few(stated)} was not used"
        warnings.warn(f"{unused}: {work} takes no priors or earlier tests.", stacklevel=3)
