"""Draws from the priors, with care for vague ones whose draws overflow a float."""

from __future__ import annotations

import numpy as np

from bayesrel.errors import NotApplicableError
from bayesrel.model.coordinates import Coordinates
from bayesrel.model.joint_priors import read_restriction
from bayesrel.model.parameters import LARGEST, Parameter, in_drawing_order
from bayesrel.model.propriety import has_finite_integral
from bayesrel.model.stress_strength import StressStrength
from bayesrel.numerics.quadrature import FOR_DRAWS
from bayesrel.priors.prior import Induced

type _Draws = dict[str, np.ndarray]

_FEW = 0.01  # a negligible share of the draws
_SPARE = 4  # under a restriction, this many times the draws are made, as some are rejected


def _is_clipped(values: np.ndarray) -> np.ndarray:
    """Mark the draws that were clipped to a float's range."""
    return np.isin(np.abs(values), (1 / LARGEST, LARGEST))


def _multipliers(model: StressStrength) -> list[str]:
    """Name the two parameters on whose ratio alone R depends, if there are two such."""
    stage, *others = model.structure.stages
    strength, stress = stage.sides
    power = strength.family.power
    if others or model.density.features or model.proof is not None or strength.family is not stress.family or not power:
        return []
    names = [side.free.get(power.parameter, "") for side in (strength, stress)]
    rest = [own for own in strength.own if own != power.parameter]
    sources = [{**side.known, **side.free} for side in (strength, stress)]
    alike = all(sources[0][own] == sources[1][own] for own in rest)
    return names if alike and all(names) and names[0] != names[1] else []


def _informed(model: StressStrength) -> dict[str, Parameter]:
    """Return the parameters that have a power prior, and their hyperparameters."""
    names = {name for factor in model.density.power_priors for name in factor.sides[0].free.values()}
    for name in reversed(in_drawing_order(model.parameters)):
        names.update(model.parameters[name].prior.reads if name in names else ())
    return {name: each._replace(order=None) for name, each in model.parameters.items() if name in names}


def _unrestricted(model: StressStrength, rng: np.random.Generator, size: int) -> tuple[_Draws, _Draws]:
    """Draw each parameter that has a proper prior, ignoring any restriction. Also return the uniforms used."""
    informed = _informed(model)
    draws: _Draws = {}
    if informed and has_finite_integral(informed, model.density.power_priors):
        draws = independent_draws(Coordinates(informed, model.density.power_priors), rng, size)
    levels = {}
    for name in in_drawing_order(model.parameters):
        parameter = model.parameters[name]
        if name not in informed and parameter.prior.proper and set(parameter.prior.reads) <= set(draws):
            levels[name] = rng.random(size)
            draws[name] = parameter.quantile(levels[name], draws)
    return {name: draws[name] for name in model.parameters if name in draws}, levels


@np.errstate(all="ignore")
def _draw(model: StressStrength, rng: np.random.Generator, size: int) -> tuple[_Draws, _Draws]:
    """Draw from the priors, and reject the draws that break `restrict`. Return empty dicts if nearly all do."""
    if not model.restrict:
        return _unrestricted(model, rng, size)
    draws, levels = _unrestricted(model, rng, _SPARE * size)
    smaller, larger = read_restriction(model.restrict, model.parameters)
    if not {smaller, larger} <= set(draws):
        return {}, {}
    met = np.flatnonzero(draws[smaller] < draws[larger])
    if met.size < _FEW * _SPARE * size:
        return {}, {}
    kept = rng.choice(met, size, replace=met.size < size)
    return {name: each[kept] for name, each in draws.items()}, {name: each[kept] for name, each in levels.items()}


def _draws_of_r(model: StressStrength, rng: np.random.Generator, size: int) -> _Draws:
    """Draw R directly if it has a prior of its own that depends on nothing else. Otherwise return an empty dict."""
    stated = [each.prior.stated for each in model.parameters.values() if isinstance(each.prior, Induced)]
    if not stated or stated[0].reads or model.density.power_priors:
        return {}
    r = stated[0].ppf(rng.random(size))
    return {"R": r, "failure_probability": 1 - r}


@np.errstate(all="ignore")
def draw_with_chances(model: StressStrength, rng: np.random.Generator, size: int) -> dict[str, np.ndarray]:
    """Draw each parameter whose prior is proper and, where possible, R and the failure probability.

    Two parameters that were both clipped to a float's range would look equal. R is then computed from their logarithms,
    or left out.
    """
    draws, levels = _draw(model, rng, size)
    if len(draws) < len(model.parameters):
        return _draws_of_r(model, rng, size) | draws
    usable, pair = dict(draws), _multipliers(model)
    logs = [prior.log_ppf(levels[n]) for n in pair if n in levels and (prior := model.parameters[n].own_prior)]
    if len(logs) == 2:
        half = np.clip((logs[0] - logs[1]) / 2, -np.log(LARGEST) / 2, np.log(LARGEST) / 2)
        usable |= {pair[0]: np.exp(half), pair[1]: np.exp(-half)}
    clipped_count = np.sum([_is_clipped(values) for values in usable.values()], axis=0)
    if np.mean(clipped_count > 1) > _FEW:
        return _draws_of_r(model, rng, size) | draws
    chances = model.structure.chances(usable, FOR_DRAWS).inside()
    return {"R": chances.reliability, "failure_probability": chances.failure, **draws}


def draw_priors(model: StressStrength, rng: np.random.Generator, size: int) -> dict[str, np.ndarray]:
    """Draw the free parameters from their priors."""
    draws, _ = _draw(model, rng, size)
    for name, parameter in model.parameters.items():
        if name not in draws and not parameter.prior.proper:
            raise NotApplicableError(
                f"Nothing can be drawn from the improper prior {parameter.prior} on {name}. Give a proper one."
            )
    if not draws:
        raise NotApplicableError(f"The priors almost never meet {model.restrict}. Give some that suit that order.")
    return draws


def draw_truths(model: StressStrength, rng: np.random.Generator, size: int) -> dict[str, np.ndarray]:
    """Draw true parameters for simulated tests, unless the priors are too vague to simulate from."""
    for name, parameter in model.parameters.items():
        if parameter.own_prior and _is_clipped(parameter.quantile([_FEW, 1 - _FEW], {})).any():
            raise NotApplicableError(
                f"The prior {parameter.prior} on {name} reaches beyond what a float holds, so no test can be simulated "
                "from it. Give one that spans the values that you think possible."
            )
    return draw_priors(model, rng, size)


# Draws from a power prior

_LEAST = 200  # the fewest chains, from whose differences the steps are made
_ROUNDS = 200


@np.errstate(all="ignore")
def independent_draws(space: Coordinates, rng: np.random.Generator, size: int) -> dict[str, np.ndarray]:
    """Return `size` nearly independent draws from the density of `space`, such as a weak power prior.

    They are the last states of that many Metropolis chains, run by ter Braak's (2006) differential evolution. Each half
    of the population steps by differences within the other, so the steps grow with its spread. That suits a
    low-dimensional density with long tails.
    """
    mode = space.mode()
    half = (max(size, _LEAST) + 1) // 2
    points = mode.point[0] + rng.normal(size=(2, half, len(space.names))) @ mode.cholesky()[0].T
    log_densities = space.log_posterior(list(np.moveaxis(points, -1, 0)))
    for own, other in [(0, 1), (1, 0)] * _ROUNDS:
        first, second = points[other][rng.integers(half, size=(2, half))]
        proposed = points[own] + (first - second) * np.exp(rng.uniform(-2, 0.5, (half, 1)))
        log_density = space.log_posterior(list(proposed.T))
        accepted = log_density - log_densities[own] > -rng.exponential(size=half)
        points[own, accepted], log_densities[own, accepted] = proposed[accepted], log_density[accepted]
    return space.values(points.reshape(2 * half, -1)[:size])
