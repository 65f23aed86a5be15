"""The transformation of a model's parameters to unconstrained coordinates, and the posterior density in those.

The coordinates are chosen to make the posterior nearly normal. Newton's method, the grid, importance sampling and the
compiled NUTS all work in them. `Coordinates` is the whole transformation, and also finds the posterior mode.

From a point to the parameters, there are four steps: the exponential map of any coordinate with a long one-sided tail;
any `Stretch`; the map of each single coordinate to its parameter's range, or its `Shrinkage`; and the families'
reparameterisations.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesrel.families.base import Reparameterisation, Values
from bayesrel.model.effects.batches import BATCH_SD
from bayesrel.model.likelihood.base import Factor
from bayesrel.model.parameters import Parameter, log_prior, require_distributions
from bayesrel.model.sides import Side
from bayesrel.model.thresholds import limits_of
from bayesrel.numerics import Array, ops
from bayesrel.numerics.newton import Peak, highest_peaks
from bayesrel.numerics.rows import Rows
from bayesrel.priors.prior import Hierarchical, numbers_in, resolved, symbols_in

# Parameters with hierarchical priors

_STEP = 1e-3  # the finite-difference step for the likelihood's curvature, as a fraction of a coordinate's unit


class Shrinkage(NamedTuple):
    """A partly non-centred coordinate for a parameter with a hierarchical prior, which avoids a funnel.

    It is the standard score of the parameter, or of its logarithm, in a normal approximation to its posterior given the
    hyperparameters. That is the centred form where the data dominate, and the non-centred form where the prior does.
    """

    name: str
    prior: Hierarchical
    real: bool

    @classmethod
    def of(cls, name: str, parameter: Parameter) -> Shrinkage | None:
        """Return the coordinate for a parameter with a nearly normal hierarchical prior and no limits or constraint."""
        prior = parameter.prior
        if not isinstance(prior, Hierarchical) or not prior.form.near_normal or parameter.is_hyperparameter:
            return None
        is_whole = prior.form.support(*prior.values) == parameter.support == parameter.range
        return cls(name, prior, parameter.real) if is_whole and not (parameter.constraint or parameter.limits) else None

    @np.errstate(all="ignore")
    def constants(self, log_likelihood: Callable[[Values], Array], starts: Values, unit: float) -> dict[str, float]:
        """Return the prior's numeric arguments, and the mean and sd of a normal approximation to the likelihood."""
        start, step = self._on_its_scale(starts[self.name]), _STEP * unit
        around = start + step * np.array([-1, 0, 1])
        below, here, above = log_likelihood({**starts, self.name: around if self.real else np.exp(around)})
        error = step / np.sqrt(2 * here - above - below)
        move = error**2 * (above - below) / (2 * step)
        estimate, error = (start + np.clip(move, -unit, unit), error) if error < np.inf else (start, unit)
        numbers = numbers_in(self.prior.arguments) | {"estimate": estimate, "error": error}
        return {f"{self.name}:shrunk_{key}": float(value) for key, value in numbers.items()}

    def _on_its_scale(self, value: Array) -> Array:
        return value if self.real else np.log(value)

    def _posterior(self, values: Values, constants: Values) -> tuple[Array, Array]:
        """Return the mean and the standard deviation of the approximate posterior."""
        prefix = f"{self.name}:shrunk_"
        given = resolved(self.prior.arguments, {**constants, **values}, prefix)
        assert self.prior.form.near_normal
        centre, spread = self.prior.form.near_normal(*(given[key] for key in self.prior.arguments))
        estimate, error = constants[f"{prefix}estimate"], constants[f"{prefix}error"]
        data_weight = 1 / (1 + (error / spread) ** 2)
        return centre + data_weight * (estimate - centre), error * np.sqrt(data_weight)

    def inverse(self, u: Array, values: Values, constants: Values) -> tuple[Array, Array]:
        """Return the parameter at a score, with the log Jacobian."""
        mean, sd = self._posterior(values, constants)
        v = mean + sd * u
        return (v, np.log(sd)) if self.real else (np.exp(v), np.log(sd) + v)

    def forward(self, values: Values, constants: Values) -> Array:
        """Return the score at the parameter's value."""
        mean, sd = self._posterior(values, constants)
        return (self._on_its_scale(values[self.name]) - mean) / sd


# Locations and slopes


class Stretch:
    """A linear map from independent standard scores to the coordinates of a side's location and slopes.

    Their standard errors grow with the spreads within and between batches. With few units or batches, those spreads are
    uncertain by a large factor, and the posterior is a funnel. Dividing by the standard errors removes it.

    Parameters
    ----------
    side : Side
    names : sequence of str
        The parameters whose coordinates are mapped. One that is not a slope is the location, whose coordinate
        falls by about 1 as it rises by a spread.
    centres, units : sequence of float
        Each coordinate's starting value and, for a slope, the change in the slope that moves its coordinate by 1.
    """

    def __init__(self, side: Side, names: Sequence[str], centres: Sequence[float], units: Sequence[float]) -> None:
        assert side.design
        self.side, self.names, self.linear = side, list(names), side.linearisation(side.start)
        slopes = [side.free.get(own) for own in side.design.slopes]
        self._columns = [slopes.index(name) + 1 if name in slopes else 0 for name in names]
        shares, combinations = side.design.contrasts(self._columns)
        self._matrix = combinations / np.where(self._columns, units, -1.0)[:, None]
        numbers = {"size": side.design.rough.information.sum() / side.design.batch_count, **self.linear.numbers}
        numbers |= {f"centre {i}": centre for i, centre in enumerate(centres)}
        numbers |= {f"share {i}": share for i, share in enumerate(shares)}
        numbers |= {f"matrix {i} {j}": entry for (i, j), entry in np.ndenumerate(self._matrix)}
        self._keys = {key: f"{side.name}:stretch:{key}" for key in numbers}
        self.constants = {self._keys[key]: float(value) for key, value in numbers.items()}

    def _scales(self, p: Values, numbers: Values) -> tuple[list[Array], list[Array]]:
        """Return each contrast's standard error, and each coordinate's divisor: the spread for a location, else 1."""
        spread = self.linear._replace(numbers=numbers).spread(p)
        of_mean = spread**2 + numbers["size"] * p.get(BATCH_SD, 0.0) ** 2
        shares = [numbers[f"share {i}"] for i in range(len(self.names))]
        errors = [1 / np.sqrt((1 - share) / spread**2 + share / of_mean) for share in shares]
        return errors, [1.0 if column else spread for column in self._columns]

    def inverse(self, scores: Sequence[Array], p: Values, constants: Values) -> tuple[list[Array], Array]:
        """Return the coordinates and, up to a constant, the log Jacobian. `p` holds the side's other parameters."""
        numbers = {key: constants[name] for key, name in self._keys.items()}
        errors, divisors = self._scales(p, numbers)
        moves = [error * score for error, score in zip(errors, scores, strict=True)]
        coordinates = []
        for i, divisor in enumerate(divisors):
            move = sum(numbers[f"matrix {i} {j}"] * each for j, each in enumerate(moves))
            coordinates.append(numbers[f"centre {i}"] + move / divisor)
        return coordinates, sum(np.log(error / divisor) for error, divisor in zip(errors, divisors, strict=True))

    def forward(self, coordinates: Sequence[Array], p: Values) -> list[Array]:
        """Return the scores at some coordinates."""
        numbers = {key: self.constants[name] for key, name in self._keys.items()}
        errors, divisors = self._scales(p, numbers)
        moves = [(coordinates[i] - numbers[f"centre {i}"]) * divisor for i, divisor in enumerate(divisors)]
        inverse = np.linalg.inv(self._matrix)
        return [sum(map(np.multiply, row, moves)) / error for row, error in zip(inverse, errors, strict=True)]


# The whole transformation

_FAITHFUL = 1e-3  # the largest error that reduced rows may cause in a difference of log-likelihoods
_LOPSIDED = 2.0  # a tail is shortened if it is this many times as long as the other
_STEPS_IN_REACH = 5  # coordinate units in a start's reach, which makes a unit about one spread
_TURN = 0.55  # the length over which a coordinate turns from linear to exponential, relative to the shorter tail
_REACH = 5  # approximate factors are checked this many standard deviations from the mode


def _support_must_cover_interval(side: Side) -> bool:
    """Tell whether some unit outlasted another's failure, so that the support must cover the interval between them.

    It is False for a side with effects, whose rows have different supports.
    """
    reached, failed_by = side.rows.separation()
    return not side.effects and bool(failed_by < reached)


def _anchor(side: Side, reparameterisation: Reparameterisation, constants: Values) -> Array:
    """Return a reparameterisation's reference value `x0` amid the data, or the pair of values that it `encloses`."""
    if reparameterisation.encloses:
        return constants[f"{side.name}:failed_by"], constants[f"{side.name}:reached"]
    return constants[f"{side.name}:x0"]


class Coordinates:
    """A bijection between the free parameters and a real vector, with the log posterior density of that vector.

    Parameters
    ----------
    parameters, factors
        The model's free parameters, and the factors of their density.
    reparameterised : bool
        Use the families' reparameterisations where they fit. Otherwise each parameter is mapped by itself.
    bounded : bool
        Keep to the priors' supports. Maximum likelihood does not.
    """

    def __init__(
        self,
        parameters: Mapping[str, Parameter],
        factors: Sequence[Factor],
        reparameterised: bool = True,
        bounded: bool = True,
    ) -> None:
        self.parameters, self.names, self._exact = parameters, list(parameters), factors
        self.sides = list(dict.fromkeys(side for factor in factors for side in factor.sides))
        self.limits = {name: p.support if bounded else p.range for name, p in parameters.items()}
        require_distributions(self.sides, parameters, self.limits)
        self.reparameterisations: list[tuple[Side, Reparameterisation]] = []
        self.factors = [factor.quick() for factor in factors]
        """The factors in their quick forms. Approximate ones are replaced by the exact ones if they are inaccurate."""
        self._replaced: set[str] = set()
        self._stretches: list[Stretch] = []
        self._one_sided: list[str] = []
        self._found: Peak | None = None

        constraints = {name: p.constraint if bounded else p.order for name, p in parameters.items()}
        self._constraints = {name: constraint for name, constraint in constraints.items() if constraint}
        shrunk = (Shrinkage.of(name, p) for name, p in parameters.items() if reparameterised and bounded)
        self._shrunk = {each.name: each for each in shrunk if each}
        self._tied = {
            each for name, constraint in self._constraints.items() for each in (name, *symbols_in(constraint.arguments))
        }
        self._tied |= {each for name in self._shrunk for each in (name, *parameters[name].reads)}
        unbounded = {name for name, p in parameters.items() if self.limits[name] == p.range and not p.limits}
        unbounded -= self._tied
        suited = self.sides if reparameterised else ()
        for side in suited:
            self._reparameterise(side, unbounded, may_enclose=bounded and _support_must_cover_interval(side))
        self.constants = self._base_constants()
        """Every number that the map depends on, so that a compiled map can be given new ones."""
        self._open_one_sided()
        for side in suited:
            if side.effects:
                self._stretch(side, {name for name in unbounded if len(parameters[name].sides) == 1})

    def _reparameterise(self, side: Side, usable: set[str], may_enclose: bool) -> None:
        """Adopt the first of a family's reparameterisations whose parameters are all `usable` and not yet replaced."""
        for reparameterisation in side.family.reparameterisations:
            names = {side.free.get(own, "") for own in reparameterisation.parameters}
            if not names <= usable - self._replaced or (reparameterisation.encloses and not may_enclose):
                continue
            sharing = {len(self.parameters[name].sides) > 1 for name in names}
            if sharing == {False} or (sharing == {True} and reparameterisation.shareable and side.rows.failures):
                self.reparameterisations.append((side, reparameterisation))
                self._replaced |= names
                return

    def _base_constants(self) -> dict[str, Array]:
        """Return the constants of the single parameters' transforms and of the families' reparameterisations."""
        constants: dict[str, Array] = {}
        for name, (low, high) in self.limits.items():
            start = self.parameters[name].start
            unit = start.reach / _STEPS_IN_REACH if self.parameters[name].real else 1.0
            constants |= {f"{name}:low": low, f"{name}:high": high}
            constants |= {f"{name}:origin": start.centre, f"{name}:unit": unit}
        for name, constraint in self._constraints.items():
            constants |= {f"{name}:{key}": value for key, value in numbers_in(constraint.arguments).items()}
        starts = {name: parameter.start_value for name, parameter in self.parameters.items()}
        for name, shrinkage in self._shrunk.items():
            constants |= shrinkage.constants(self.log_likelihood, starts, constants[f"{name}:unit"])
        for side, reparameterisation in self.reparameterisations:
            if reparameterisation.encloses:
                constants[f"{side.name}:reached"], constants[f"{side.name}:failed_by"] = side.rows.separation()
            else:
                constants[f"{side.name}:x0"] = side.plot.anchor(log=side.family.positive)
        reparameterised = [side for side, _ in self.reparameterisations]
        for side in [*reparameterised, *(side for side in self.sides if side.effects)]:
            constants |= {f"{side.name}:known:{name}": value for name, value in side.known.items()}
        return constants

    def _open_one_sided(self) -> None:
        """Reparameterise the location when all units are censored on one side, to avoid a funnel in the posterior.

        The data then cut the location off sharply on one side, and only the prior bounds it on the other. The
        coordinate is linear near that `edge`, and turns exponential over a `length` whose sign says which side is cut
        off.
        """
        one_sided = {
            side.free[reparameterisation.parameters[0]]: side
            for side, reparameterisation in self.reparameterisations
            if side.rows.one_sided
        }
        if not one_sided:
            return
        start = self.starts(priors=False)[0]
        for name, side in one_sided.items():
            self.constants[f"{name}:edge"] = start[self.names.index(name)]
            self.constants[f"{name}:length"] = -1.0 if side.rows.failures else 1.0
        self._one_sided = list(one_sided)

    def _stretch(self, side: Side, usable: set[str]) -> None:
        """Standardise a side's location and slopes, where they are `usable`, by their standard errors."""
        assert side.design
        standardised = side.location in self._replaced or len(side.family.parameters) == 1
        candidates = [side.location if standardised else None, *map(side.free.get, side.design.slopes)]
        if names := [name for name in candidates if name and name in usable]:
            start = dict(zip(self.names, self.starts(priors=False)[0], strict=True))
            units = [self.constants[f"{name}:unit"] for name in names]
            self._stretches.append(Stretch(side, names, [start[name] for name in names], units))
            self.constants |= self._stretches[-1].constants

    def with_short_tails(self, draws: Values) -> Coordinates | None:
        """Return coordinates that shorten each long one-sided tail in some draws, or None if they show none.

        Such a tail arises when a family has a simpler one as its limit, and a sampler crosses it slowly.
        """
        low, middle, high = np.quantile(self.forward(draws).reshape(-1, len(self.names)), [0.01, 0.5, 0.99], axis=0)
        shorter = copy.copy(self)
        shorter.constants, shorter._one_sided, shorter._found = dict(self.constants), list(self._one_sided), None
        for name, centre, below, above in zip(self.names, middle, middle - low, high - middle, strict=True):
            if name not in self._one_sided and max(below, above) > _LOPSIDED * min(below, above) > 0:
                length = _TURN * (-below if below < above else above)
                shorter.constants |= {f"{name}:edge": centre + length, f"{name}:length": length}
                shorter._one_sided.append(name)
        return shorter if shorter._one_sided != self._one_sided else None

    def for_replicates(self, rows: Sequence[Rows]) -> Coordinates:
        """Return coordinates in which each threshold parameter is bounded by each replicate's own data."""
        ends = {name: limits_of(name, self.sides, rows) for name, p in self.parameters.items() if p.limits}
        moved = copy.copy(self)
        moved.constants = dict(self.constants)
        for name, limits in ends.items():
            moved.constants.update(zip((f"{name}:low", f"{name}:high"), limits or self.limits[name], strict=True))
        return moved

    def take(self, index: Array) -> Coordinates:
        """Select replicates, if the transform differs among them."""
        if not any(p.limits for p in self.parameters.values()):
            return self
        chosen = copy.copy(self)
        chosen.constants = {name: value[index] if np.ndim(value) else value for name, value in self.constants.items()}
        return chosen

    @property
    def signature(self) -> tuple[object, ...]:
        """The form of the transform, without its constants. It is part of the key of the compiled density."""
        capped = tuple(tuple(map(math.isfinite, limits)) for limits in self.limits.values())
        replaced = tuple((side.name, each.parameters) for side, each in self.reparameterisations)
        constraints = tuple((name, constraint.signature) for name, constraint in self._constraints.items())
        return (
            capped,
            replaced,
            constraints,
            tuple(self._shrunk),
            tuple(tuple(stretch.names) for stretch in self._stretches),
        )

    @cached_property
    def form(self) -> Hashable:
        """A key that is equal for posteriors that differ only in their numbers, and so can be stacked."""
        priors = (p.prior.signature if p.has_stackable_prior else p.prior for p in self.parameters.values())
        factors = (factor.form for factor in self.factors)
        return self.signature, tuple(self.names), tuple(self.constants), *priors, *factors

    def _others(self, side: Side, values: Values, constants: Values, without: Sequence[str] = ()) -> dict[str, Array]:
        """Return a side's known parameters, and those of its free ones that no reparameterisation replaces."""
        known = {name: constants[f"{side.name}:known:{name}"] for name in side.known}
        skipped = self._replaced.union(without)
        return known | {own: values[name] for own, name in side.free.items() if name not in skipped}

    def _ends(self, name: str, values: Values, constants: Values) -> tuple[Array, Array, tuple[bool, bool]]:
        """Return a parameter's limits at the others' values, and whether each is finite."""
        low, high = constants[f"{name}:low"], constants[f"{name}:high"]
        has_low, has_high = map(math.isfinite, self.limits[name])
        if not (constraint := self._constraints.get(name)):
            return low, high, (has_low, has_high)
        low, high = constraint.narrowed(low, high, resolved(constraint.arguments, {**constants, **values}, f"{name}:"))
        return low, high, (has_low or bool(constraint.low), has_high or bool(constraint.high))

    def _each_by_itself(
        self, names: Iterable[str], u: Values, constants: Values
    ) -> tuple[dict[str, Array], list[Array]]:
        """Transform some coordinates one at a time, and return their values and their log Jacobians.

        A parameter whose limits or prior depend on others comes after those.
        """
        values: dict[str, Array] = {}
        terms = []
        for name in sorted(names, key=lambda name: (name in self._constraints, name in self._shrunk)):
            values[name], term = self._by_itself(name, u[name], values, constants)
            terms.append(term)
        return values, terms

    def _by_itself(self, name: str, u: Array, others: Values, constants: Values) -> tuple[Array, Array]:
        """Map one coordinate to its parameter's range, with the log Jacobian."""
        if name in self._shrunk:
            return self._shrunk[name].inverse(u, others, constants)
        low, high, finite = self._ends(name, others, constants)
        unit = constants[f"{name}:unit"]
        match finite:
            case (True, True):
                up, down = -ops.softplus(-u), -ops.softplus(u)
                return low + (high - low) * np.exp(up), np.log(high - low) + up + down
            case (True, False):
                return low + np.exp(u), u
            case (False, True):
                return high - np.exp(u), u
        return constants[f"{name}:origin"] + unit * u, np.log(unit)

    def inverse(self, point: Sequence[Array], constants: Values | None = None) -> tuple[dict[str, Array], Array]:
        """Return the parameters at a point, and the log Jacobian. It works on NumPy arrays and PyTensor variables."""
        c, u = constants or self.constants, dict(zip(self.names, point, strict=True))
        log_jacobian = 0.0
        for name in self._one_sided:
            log_jacobian = log_jacobian + ops.softplus(-u[name]) + np.log(abs(c[f"{name}:length"]))
            u[name] = c[f"{name}:edge"] + c[f"{name}:length"] * (u[name] - np.exp(-u[name]))
        for stretch in self._stretches:
            plain, _ = self._each_by_itself({*stretch.side.free.values(), *self._tied}, u, c)
            others = self._others(stretch.side, plain, c, without=stretch.names)
            stretched, term = stretch.inverse([u[name] for name in stretch.names], others, c)
            u.update(zip(stretch.names, stretched, strict=True))
            log_jacobian = log_jacobian + term
        values, terms = self._each_by_itself((name for name in self.names if name not in self._replaced), u, c)
        log_jacobian = sum(terms, log_jacobian)
        for side, reparameterisation in self.reparameterisations:
            names = [side.free[own] for own in reparameterisation.parameters]
            natural, term = reparameterisation.inverse(
                [u[name] for name in names], self._others(side, values, c), _anchor(side, reparameterisation, c)
            )
            log_jacobian = log_jacobian + term
            for name, v in zip(names, natural, strict=True):
                values[name] = v if self.parameters[name].real else np.exp(v)
                log_jacobian = log_jacobian if self.parameters[name].real else log_jacobian + v
        return {name: values[name] for name in self.names}, log_jacobian

    @np.errstate(all="ignore")
    def forward(self, values: Values, constants: Values | None = None) -> np.ndarray:
        """Transform values of the parameters to a point, whose coordinates run along the last axis."""
        u, c = {}, constants or self.constants
        for name in self.names:
            low, high, (has_low, has_high) = self._ends(name, values, c)
            if name in self._shrunk:
                u[name] = self._shrunk[name].forward(values, c)
            elif has_low:
                u[name] = np.log(values[name] - low) - (np.log(high - values[name]) if has_high else 0)
            elif has_high:
                u[name] = np.log(high - values[name])
            else:
                u[name] = (values[name] - c[f"{name}:origin"]) / c[f"{name}:unit"]
        for side, reparameterisation in self.reparameterisations:
            names = [side.free[own] for own in reparameterisation.parameters]
            plain = [values[name] if self.parameters[name].real else np.log(values[name]) for name in names]
            others, anchor = self._others(side, values, c), _anchor(side, reparameterisation, c)
            entered = reparameterisation.forward(plain, others, anchor)
            u.update(zip(names, entered, strict=True))
        for stretch in self._stretches:
            others = self._others(stretch.side, values, c, without=stretch.names)
            u.update(zip(stretch.names, stretch.forward([u[name] for name in stretch.names], others), strict=True))
        for name in self._one_sided:
            u[name] = -np.log(special.wrightomega((c[f"{name}:edge"] - u[name]) / c[f"{name}:length"]))
        if not any(map(np.ndim, u.values())):
            return np.array(list(u.values()), float)
        return np.stack(np.broadcast_arrays(*u.values()), axis=-1)

    @np.errstate(all="ignore")
    def values(self, points: np.ndarray) -> dict[str, Array]:
        """Return the parameters at points whose coordinates run along the last axis."""
        return self.inverse(list(np.moveaxis(points, -1, 0)))[0]

    @np.errstate(all="ignore")
    def log_posterior(self, point: Sequence[Array]) -> Array:
        """Return the log posterior density of the coordinates, up to a constant."""
        values, total = self.inverse(point)
        total = total + log_prior(self.parameters, values)
        total = total + self.log_likelihood(values)
        return np.where(np.isfinite(total), total, -np.inf)

    @np.errstate(all="ignore")
    def log_likelihood(self, values: Values) -> Array:
        """Return the sum of the factors' log densities, which includes any power priors among them."""
        return sum(factor.log_density(values) for factor in self.factors)

    @property
    def cost(self) -> int:
        """The approximate number of terms that are evaluated for the density at one point."""
        return 1 + sum(factor.cost for factor in self.factors)

    @property
    def is_approximate(self) -> bool:
        """Whether some likelihood reads a reduced set of rows in place of the sample's own."""
        return any(factor.is_approximate for factor in self.factors)

    @np.errstate(all="ignore")
    def is_faithful_at(self, points: np.ndarray) -> bool:
        """Tell whether the approximate factors match the exact ones at some points, up to a constant."""
        values = self.values(points)
        for original, stand_in in zip(self._exact, self.factors, strict=True):
            if not stand_in.is_approximate:
                continue
            exact, quick = original.log_density(values), stand_in.log_density(values)
            errors = np.extract(np.isfinite(exact) | np.isfinite(quick), quick - exact)
            if not (errors.size and np.ptp(errors) < _FAITHFUL and abs(errors[0]) < 10 * _FAITHFUL):
                return False
        return True

    def make_exact(self) -> None:
        """Put back the exact factor for each approximate one."""
        pairs = zip(self._exact, self.factors, strict=True)
        self.factors = [exact if quick.is_approximate else quick for exact, quick in pairs]

    def make_exact_if_off(self, peak: Peak) -> bool:
        """Restore the exact factors if the approximate ones are inaccurate near a peak. Tell whether that was done."""
        if not self.is_approximate:
            return False
        moves = _REACH * peak.cholesky()[0].T
        if self.is_faithful_at(peak.point[0] + np.vstack([0 * moves[0], moves, -moves])):
            return False
        self.make_exact()
        return True

    def _within_constraints(self, start: Values) -> Values:
        """Move a start that breaks a constraint to just inside it."""
        moved = dict(start)
        for name in self._constraints:
            low, high, _ = self._ends(name, start, self.constants)
            if not low < start[name] < high:
                nearest, parameter = np.clip(start[name], low, high), self.parameters[name]
                step = min(self.constants[f"{name}:unit"] if parameter.real else nearest, high - low) / 4
                moved[name] = np.clip(start[name], low + step, high - step)
        return moved

    def _start_point(self, start: Values) -> np.ndarray:
        """Transform starting values to a point.

        Where a shape is shared, each side's location is transformed under that side's own starting shape. Under the
        pooled shape, its coordinate could be extreme.
        """
        start = self._within_constraints(start)
        point = self.forward(start)
        for side, reparameterisation in self.reparameterisations:
            axes = [self.names.index(side.free[own]) for own in reparameterisation.parameters]
            shared = [name for name in side.free.values() if len(self.parameters[name].sides) > 1]
            if shared and not any(self.names[axis] in shared for axis in axes):
                own = self.forward({**start, **{name: side.start[name] for name in shared}})
                point[axes] = own[axes]
        return point

    @np.errstate(all="ignore")
    def starts(self, priors: bool) -> np.ndarray:
        """Return starting points for a search: one from the data and, with `priors`, one from any stated priors."""
        start = {name: p.start_value for name, p in self.parameters.items()}
        if not priors:
            return self._start_point(start)[None]
        believed = {name: self._prior_centre(p) for name, p in self.parameters.items() if not p.default}
        believed = {name: value for name, value in believed.items() if self._allows(name, value)}
        start |= {name: value for name, value in believed.items() if not self._allows(name, start[name])}
        points = [self._start_point(start)]
        if believed:
            points.append(self.forward(self._within_constraints(start | believed)))
        return np.array(points) if np.isfinite(points).all() else np.nan_to_num(points)

    @staticmethod
    def _prior_centre(parameter: Parameter) -> float:
        """Return a prior's median, or the middle of a threshold's range. Return NaN if there is neither."""
        if parameter.limits and np.isfinite(parameter.support).all():
            return float(np.mean(parameter.support))
        return parameter.own_prior.median if parameter.own_prior else np.nan

    def _allows(self, name: str, value: float) -> bool:
        low, high = self.limits[name]
        return low < value < high

    def mode(self) -> Peak:
        """Return the posterior mode from each plausible start, the highest first."""
        if self._found is None:
            peak = self._search()
            self._found = self._search() if self.make_exact_if_off(peak) else peak
        return self._found

    def _search(self) -> Peak:
        def objective(points: np.ndarray, _: object) -> Array:
            return self.log_posterior(list(np.moveaxis(points, -1, 0)))

        return highest_peaks(objective, [self.starts(priors=True)])[0]
