"""Running nutpie on the PyMC model's density, in coordinates where the posterior is close to a standard normal."""

from __future__ import annotations

import copy
import threading
from collections import OrderedDict
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from bayesrel.model import StressStrength
from bayesrel.model.coordinates import Coordinates
from bayesrel.model.parameters import log_prior
from bayesrel.model.sides import Side
from bayesrel.posterior.nuts import engine, pymc_model
from bayesrel.posterior.nuts.native import NativeDensity
from bayesrel.posterior.nuts.pymc_design import BATCHES
from bayesrel.posterior.nuts.run import CannotCompileError, Run, Settings, autocorrelation, statistics_of
from bayesrel.rows.weighted import STATUSES

_KEPT = 64
_compiled: OrderedDict[object, NativeDensity] = OrderedDict()
_lock = threading.Lock()


@pymc_model.in_double_precision
def _compile(model: StressStrength, space: Coordinates) -> NativeDensity:
    built = pymc_model.build(model, space.few_rows)
    point = [pt.dscalar(name) for name in space.names]
    constants = {name: pt.dscalar(name) for name in space.constants}
    values, log_jacobian = space.leave(point, constants)
    replaced = {built[name]: value for name, value in values.items()}
    priors = [pm.logp(variable, value) for variable, value in replaced.items()]
    # Each table's view of the batches' scores becomes an input of its own, which the compiler reads from z.
    views = {v.name.removesuffix(":score"): v for v in ancestors(built.potentials) if str(v.name).endswith(":score")}
    scores = {name: pt.dvector(f"{name}:z") for name in views}
    replaced |= {views[name]: vector for name, vector in scores.items()}
    priors += [-(scores[f"{side.name}_{BATCHES}_batch"] ** 2 / 2).sum() for side in model.batched]
    density = pt.add(log_jacobian, *priors, *graph_replace(built.potentials, replaced))
    inputs = constants | {variable.name: variable for variable in built.data_vars}
    return NativeDensity(density, point, inputs, {vector: name for name, vector in scores.items()})


def _score_places(model: StressStrength) -> dict[Side, slice]:
    """Return where each side's batch scores lie in z, after the parameters."""
    edges = len(model.parameters) + np.cumsum([0, *(len(side.batches) for side in model.batched)])
    return {side: slice(edges[i], edges[i + 1]) for i, side in enumerate(model.batched)}


def compiled_density(model: StressStrength, space: Coordinates) -> tuple[NativeDensity, dict[str, Any]]:
    """Return the compiled density, reused from any model of the same structure, and this model's inputs."""
    inputs = pymc_model.data_of(model, space.few_rows) | space.constants
    for side, place in _score_places(model).items():
        indices = {f"{side.name}_{table}_batch" for table in (*STATUSES, BATCHES)} & set(inputs)
        inputs |= {name: inputs[name] + place.start for name in indices}
    key = pymc_model.structure_of(model), space.structure, tuple(inputs)
    with _lock:
        _compiled[key] = density = _compiled.pop(key, None) or _compile(model, space)
        if len(_compiled) > _KEPT:
            _compiled.popitem(last=False)
    return density, inputs


def log_density(model: StressStrength, space: Coordinates, point: np.ndarray, z: np.ndarray) -> float:
    """Return what the compiled density should, at a point of `space` and the batch scores in `z`."""
    if not model.batched:
        return float(space.log_posterior(list(point)))
    values, total = space.leave(list(point))
    total += log_prior(model.parameters, values)
    total += sum(s.log_likelihood(values, space.few_rows.get(s.name)) for s in model.tested if not s.batches)
    for side, place in _score_places(model).items():
        total += model.centring(side).log_density(side.parameters(values), z[place])
    return float(total)


def sample(model: StressStrength, settings: Settings) -> Run:
    """Draw from the posterior, in coordinates whitened by the curvature at its mode."""
    engine.check_interface()
    space = model.space if settings.reparameterised else Coordinates(model.parameters, model.tested, False)
    return _sample(model, (settings.pilot and space.with_short_tails(settings.pilot)) or space, settings)


def _sample(model: StressStrength, space: Coordinates, settings: Settings) -> Run:
    mode = space.mode()
    density, inputs = compiled_density(model, space)
    centre, root = mode.point[0], mode.cholesky()[0]
    size = centre.size + sum(len(side.batches) for side in model.batched)
    target, origin = engine.Target(density, density.pack(centre, root, inputs), size), np.zeros(size)
    if not np.isclose(target.log_density(origin), log_density(model, space, centre, origin), rtol=1e-6, atol=1e-4):
        raise CannotCompileError("the compiled density differs from the model's at the mode")
    z, heights, found = engine.draw(target, settings)
    points = centre + z[..., : centre.size] @ root.T
    flat = points.reshape(-1, centre.size)
    if space.few_rows and not space.is_faithful_at(flat[[*flat.argmin(axis=0), *flat.argmax(axis=0)]]):
        in_full = copy.copy(space)
        in_full.few_rows = {}
        return _sample(model, in_full, settings)
    with np.errstate(all="ignore"):
        values, log_jacobian = space.leave(list(np.moveaxis(points, -1, 0)))
        for side, place in _score_places(model).items():
            p = {own: np.asarray(value)[..., None] for own, value in side.parameters(values).items()}
            values[side.effect_name] = model.centring(side).effects(p, z[..., place])[0]
    stats = statistics_of(found, z.shape[:2]) | {"lp": heights - log_jacobian}
    return Run(values, stats, autocorrelation(z), "compiled", settings)
