"""The default backend for NUTS: the PyMC model's density, compiled by `native.py` and sampled by nutpie.

The density is restated in the model's `Coordinates` and whitened at the mode, so that it is near a standard normal.
The sampler's position, z, holds those whitened coordinates and then the *scores*: the standard normal values of any
latent effects, such as batches' shifts, in their non-centred form.
"""

from __future__ import annotations

import copy
import threading
from collections import OrderedDict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from bayesrel.families.base import Values
from bayesrel.inference.nuts.chains import CannotCompileError, Run, Settings, autocorrelation, statistics_of
from bayesrel.inference.nuts.compiler import nutpie_driver
from bayesrel.inference.nuts.compiler.native import NativeDensity
from bayesrel.model import StressStrength, pymc_model
from bayesrel.model.coordinates import Coordinates
from bayesrel.model.effects.base import Latent
from bayesrel.model.likelihood.base import Factor
from bayesrel.model.parameters import log_prior
from bayesrel.numerics import Array
from bayesrel.numerics.rows import STATUSES

_KEPT = 64  # the number of compiled densities that stay in memory
_compiled: OrderedDict[object, NativeDensity] = OrderedDict()
_lock = threading.Lock()


@pymc_model.in_double_precision
def _compile(model: StressStrength, space: Coordinates, factors: Sequence[Factor]) -> NativeDensity:
    """Build the PyMC model, substitute the coordinates for its variables, and compile its log density."""
    built = pymc_model.build(model, factors)
    point = [pt.dscalar(name) for name in space.names]
    constants = {name: pt.dscalar(name) for name in space.constants}
    values, log_jacobian = space.inverse(point, constants)
    replaced = {built[name]: value for name, value in values.items()}
    priors = graph_replace([pm.logp(variable, value) for variable, value in replaced.items()], replaced, strict=False)
    # Each table's view of a latent's scores becomes an input of its own, which the compiler reads from z.
    views = {v.name.removesuffix(":score"): v for v in ancestors(built.potentials) if str(v.name).endswith(":score")}
    scores = {name: pt.dvector(f"{name}:z") for name in views}
    replaced |= {views[name]: vector for name, vector in scores.items()}
    priors += [-(scores[latent.index_name(latent.groups)] ** 2 / 2).sum() for latent in model.density.latents]
    density = pt.add(log_jacobian, *priors, *graph_replace(built.potentials, replaced, strict=False))
    inputs = constants | {variable.name: variable for variable in built.data_vars}
    return NativeDensity(density, point, inputs, {vector: name for name, vector in scores.items()})


def _score_places(model: StressStrength) -> list[tuple[Latent, slice]]:
    """Return where each latent's scores lie in z, after the parameters."""
    edges = len(model.parameters) + np.cumsum([0, *(len(latent.labels) for latent in model.density.latents)])
    return [(latent, slice(edges[i], edges[i + 1])) for i, latent in enumerate(model.density.latents)]


def _for_sampler(model: StressStrength, space: Coordinates) -> list[Factor]:
    return [factor.for_sampler(model.density.mode) for factor in space.factors]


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
    """Compute with NumPy the log density that the compiled code should give at a `point`, with any scores at 0."""
    values, total = space.inverse(list(point))
    total += log_prior(model.parameters, values)
    scores = {latent.score_name: np.zeros(len(latent.labels)) for latent in model.density.latents}
    for factor in factors:
        if factor.latents:
            total += sum(factor.potentials(values | scores | dict(factor.data())).values())
        else:
            total += factor.log_density(values)
    return float(total)


def _latent_draws(model: StressStrength, factors: Sequence[Factor], values: Values, z: np.ndarray) -> dict[str, Array]:
    """Convert the scores in z to draws of the latent effects."""
    given = {name: value[..., None] for name, value in values.items()}
    given |= {latent.score_name: z[..., place] for latent, place in _score_places(model)}
    found = (factor.latent_values(given | dict(factor.data())) for factor in factors if factor.latents)
    return {name: draws for each in found for name, draws in each.items()}


class Compiled:
    """A model whose density has been compiled, or was found among those compiled before."""

    sampler = "auto"

    def __init__(self, model: StressStrength) -> None:
        nutpie_driver.check_interface()
        self.model = model
        self._usual = _prepare(model, model.density.space)

    def sample(self, settings: Settings) -> Run:
        """Run the chains once, in the coordinates that the settings ask for."""
        space = (
            self.model.density.space
            if settings.reparameterised
            else self.model.density.coordinates(reparameterised=False)
        )
        if settings.pilot_draws:
            space = space.with_short_tails(settings.pilot_draws) or space
        return _run(
            self.model, self._usual if space is self.model.density.space else _prepare(self.model, space), settings
        )


class _Prepared(NamedTuple):
    """A compiled `density` of z, where the coordinates of `space` are ``centre + root @ z``."""

    space: Coordinates
    factors: list[Factor]
    centre: np.ndarray
    root: np.ndarray
    density: nutpie_driver.PackedDensity


def _prepare(model: StressStrength, space: Coordinates) -> _Prepared:
    """Compile the density, whiten it at the mode, and check it there against NumPy's."""
    mode = space.mode()
    factors = _for_sampler(model, space)
    native, inputs = compiled_density(model, space, factors)
    centre, root = mode.point[0], mode.cholesky()[0]
    size = centre.size + sum(len(latent.labels) for latent in model.density.latents)
    density = nutpie_driver.PackedDensity(native, native.pack(centre, root, inputs), size)
    expected = _in_numpy(model, space, factors, centre)
    if not np.isclose(density.log_density(np.zeros(size)), expected, rtol=1e-6, atol=1e-4):
        raise CannotCompileError("the compiled density differs from the model's at the mode")
    return _Prepared(space, factors, centre, root, density)


def _run(model: StressStrength, prepared: _Prepared, settings: Settings) -> Run:
    """Run nutpie, and map its draws back to the parameters."""
    space, factors, centre, root, density = prepared
    z, log_densities, statistics = nutpie_driver.draw(density, settings)
    points = centre + z[..., : centre.size] @ root.T

    flat = points.reshape(-1, centre.size)
    extremes = flat[[*flat.argmin(axis=0), *flat.argmax(axis=0)]]
    if space.is_approximate and not space.is_faithful_at(extremes):  # the reduced rows are inaccurate at some draws
        in_full = copy.copy(space)
        in_full.make_exact()
        return _run(model, _prepare(model, in_full), settings)

    with np.errstate(all="ignore"):
        values, log_jacobian = space.inverse(list(np.moveaxis(points, -1, 0)))
        values |= _latent_draws(model, factors, values, z)
    stats = statistics_of(statistics, z.shape[:2]) | {"lp": log_densities - log_jacobian}
    return Run(model, values, stats, autocorrelation(z), "compiled", settings)
