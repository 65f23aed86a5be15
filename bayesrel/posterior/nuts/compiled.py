"""Running nutpie on the PyMC model's density, in coordinates where the posterior is close to a standard normal."""

from __future__ import annotations

import copy
import threading
from collections import OrderedDict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from bayesrel.effects.base import Latent
from bayesrel.families.base import Values
from bayesrel.model import StressStrength
from bayesrel.model.coordinates import Coordinates
from bayesrel.model.factors.base import Factor
from bayesrel.model.parameters import log_prior
from bayesrel.numerics import Array
from bayesrel.posterior.nuts import engine, pymc_model
from bayesrel.posterior.nuts.native import NativeDensity
from bayesrel.posterior.nuts.run import CannotCompileError, Run, Settings, autocorrelation, statistics_of
from bayesrel.rows.weighted import STATUSES

_KEPT = 64  # compiled densities
_compiled: OrderedDict[object, NativeDensity] = OrderedDict()
_lock = threading.Lock()


@pymc_model.in_double_precision
def _compile(model: StressStrength, space: Coordinates, factors: Sequence[Factor]) -> NativeDensity:
    built = pymc_model.build(model, factors)
    point = [pt.dscalar(name) for name in space.names]
    constants = {name: pt.dscalar(name) for name in space.constants}
    values, log_jacobian = space.leave(point, constants)
    replaced = {built[name]: value for name, value in values.items()}
    priors = graph_replace([pm.logp(variable, value) for variable, value in replaced.items()], replaced, strict=False)
    # Each table's view of a latent's scores becomes an input of its own, which the compiler reads from z.
    views = {v.name.removesuffix(":score"): v for v in ancestors(built.potentials) if str(v.name).endswith(":score")}
    scores = {name: pt.dvector(f"{name}:z") for name in views}
    replaced |= {views[name]: vector for name, vector in scores.items()}
    priors += [-(scores[latent.index_name(latent.groups)] ** 2 / 2).sum() for latent in model.latents]
    density = pt.add(log_jacobian, *priors, *graph_replace(built.potentials, replaced, strict=False))
    inputs = constants | {variable.name: variable for variable in built.data_vars}
    return NativeDensity(density, point, inputs, {vector: name for name, vector in scores.items()})


def _score_places(model: StressStrength) -> list[tuple[Latent, slice]]:
    """Return where each latent's scores lie in z, after the parameters."""
    edges = len(model.parameters) + np.cumsum([0, *(len(latent.labels) for latent in model.latents)])
    return [(latent, slice(edges[i], edges[i + 1])) for i, latent in enumerate(model.latents)]


def _for_sampler(model: StressStrength, space: Coordinates) -> list[Factor]:
    return [factor.for_sampler(model.posterior_mode) for factor in space.factors]


def compiled_density(
    model: StressStrength, space: Coordinates, factors: Sequence[Factor] = ()
) -> tuple[NativeDensity, dict[str, Any]]:
    """Return the compiled density, reused from any model of the same form, and this model's inputs."""
    factors = factors or _for_sampler(model, space)
    inputs = pymc_model.data_of(model, factors) | space.constants
    for latent, place in _score_places(model):
        indices = {latent.index_name(table) for table in (*STATUSES, latent.groups)} & set(inputs)
        inputs |= {name: inputs[name] + place.start for name in indices}
    priors = tuple((name, each.prior.signature) for name, each in model.parameters.items())
    key = priors, tuple(factor.signature for factor in factors), space.signature, tuple(inputs)
    with _lock:
        _compiled[key] = density = _compiled.pop(key, None) or _compile(model, space, factors)
        if len(_compiled) > _KEPT:
            _compiled.popitem(last=False)
    return density, inputs


@np.errstate(all="ignore")
def _in_numpy(model: StressStrength, space: Coordinates, factors: Sequence[Factor], point: np.ndarray) -> float:
    """Return what the compiled density should at a point of `space`, where any scores are 0."""
    values, total = space.leave(list(point))
    total += log_prior(model.parameters, values)
    scores = {latent.score_name: np.zeros(len(latent.labels)) for latent in model.latents}
    for factor in factors:
        if factor.latents:
            total += sum(factor.potentials(values | scores | dict(factor.data())).values())
        else:
            total += factor.log_density(values)
    return float(total)


def _latent_draws(model: StressStrength, factors: Sequence[Factor], values: Values, z: np.ndarray) -> dict[str, Array]:
    given = {name: value[..., None] for name, value in values.items()}
    given |= {latent.score_name: z[..., place] for latent, place in _score_places(model)}
    found = (factor.latent_values(given | dict(factor.data())) for factor in factors if factor.latents)
    return {name: draws for each in found for name, draws in each.items()}


def sample(model: StressStrength, settings: Settings) -> Run:
    """Draw from the posterior, in coordinates whitened by the curvature at its mode."""
    engine.check_interface()
    space = model.space if settings.reparameterised else model.coordinates(reparameterised=False)
    return _sample(model, (settings.pilot and space.with_short_tails(settings.pilot)) or space, settings)


def _sample(model: StressStrength, space: Coordinates, settings: Settings) -> Run:
    mode = space.mode()
    factors = _for_sampler(model, space)
    density, inputs = compiled_density(model, space, factors)
    centre, root = mode.point[0], mode.cholesky()[0]
    size = centre.size + sum(len(latent.labels) for latent in model.latents)
    target, origin = engine.Target(density, density.pack(centre, root, inputs), size), np.zeros(size)
    if not np.isclose(target.log_density(origin), _in_numpy(model, space, factors, centre), rtol=1e-6, atol=1e-4):
        raise CannotCompileError("the compiled density differs from the model's at the mode")
    z, heights, found = engine.draw(target, settings)
    points = centre + z[..., : centre.size] @ root.T
    flat = points.reshape(-1, centre.size)
    if space.is_approximate and not space.is_faithful_at(flat[[*flat.argmin(axis=0), *flat.argmax(axis=0)]]):
        in_full = copy.copy(space)
        in_full.make_exact()
        return _sample(model, in_full, settings)
    with np.errstate(all="ignore"):
        values, log_jacobian = space.leave(list(np.moveaxis(points, -1, 0)))
        values |= _latent_draws(model, factors, values, z)
    stats = statistics_of(found, z.shape[:2]) | {"lp": heights - log_jacobian}
    return Run(model, values, stats, autocorrelation(z), "compiled", settings)
