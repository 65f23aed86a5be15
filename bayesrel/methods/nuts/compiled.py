"""Running nutpie on the PyMC model's density, in coordinates where the posterior is close to a standard normal."""

from __future__ import annotations

import threading
from collections import OrderedDict
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import nutpie
import pyarrow
import pymc as pm
import pytensor.tensor as pt
from nutpie import _lib
from nutpie.sample import CompiledModel
from pytensor.graph.replace import graph_replace

from bayesrel.errors import InputError
from bayesrel.methods.nuts import pymc_model
from bayesrel.methods.nuts.native import NativeDensity
from bayesrel.model import StressStrength
from bayesrel.model.coordinates import Coordinates
from bayesrel.utilities.progress import progress

_KEPT = 64
_compiled: OrderedDict[object, NativeDensity] = OrderedDict()
_lock = threading.Lock()
_STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


class Run(NamedTuple):
    """Draws of the parameters and the sampler's statistics, each (chain, draw)."""

    values: dict[str, np.ndarray]
    stats: dict[str, np.ndarray]
    autocorrelation: float
    """The largest correlation between successive draws of a coordinate."""


@pymc_model.in_double_precision
def _compile(model: StressStrength, space: Coordinates) -> NativeDensity:
    built = pymc_model.build(model)
    point = [pt.dscalar(name) for name in space.names]
    constants = {name: pt.dscalar(name) for name in space.constants}
    values, log_jacobian = space.leave(point, constants)
    replaced = {built[name]: value for name, value in values.items()}
    priors = [pm.logp(variable, value) for variable, value in replaced.items()]
    density = pt.add(log_jacobian, *priors, *graph_replace(built.potentials, replaced))
    return NativeDensity(density, point, constants | {variable.name: variable for variable in built.data_vars})


def compiled_density(model: StressStrength, space: Coordinates) -> tuple[NativeDensity, dict[str, Any]]:
    """Return the compiled density, reused from any model of the same structure, and this model's inputs."""
    inputs = pymc_model.data_of(model) | space.constants
    key = pymc_model.structure_of(model), space.structure, tuple(inputs)
    with _lock:
        _compiled[key] = density = _compiled.pop(key, None) or _compile(model, space)
        if len(_compiled) > _KEPT:
            _compiled.popitem(last=False)
    return density, inputs


@dataclass(frozen=True)
class _Target(CompiledModel):
    density: NativeDensity
    packed: np.ndarray

    @property
    def n_dim(self) -> int:
        return self.density.size

    def _start(self, seed: int) -> np.ndarray:
        """Scatter the chains wider than the posterior, so that R-hat can tell if they fail to meet."""
        z = np.random.default_rng(seed).uniform(-2.5, 2.5, self.n_dim)
        floor = self.density(0 * z, self.packed)[0] - 25 * self.n_dim
        while self.density(z, self.packed)[0] < floor:
            z /= 2
        return z

    def _make_sampler(self, settings: Any, init_mean: Any, cores: int, *progress_and_store: Any) -> Any:
        size, data = self.n_dim, self.packed.ctypes.data
        sizes = {"axis": size}
        model = _lib.PyMcModel(
            _lib.LogpFunc(self.density.address, data, self),
            _lib.ExpandFunc(size, size, self.density.keep_address, data, self),
            _lib.PyVariable.new_variables(["z"], ["float64"], [(size,)], sizes, {"z": ["axis"]}),
            size, sizes, {}, self._start, None,
        )  # fmt: skip
        return _lib.PySampler.from_pymc(settings, cores, model, *progress_and_store)


def _wait(sampler: Any, total: int, shown: bool, finished: list[int]) -> Any:
    with progress(total, "Sampling", shown) as bar:
        while True:
            try:
                return sampler.wait(timeout=0.25)
            except TimeoutError:
                bar.update(finished[0] - bar.n)
            except BaseException:
                sampler.cancel()
                raise


def sample(
    model: StressStrength,
    *,
    reparameterised: bool,
    target_accept: float,
    draws: int,
    tune: int,
    chains: int,
    cores: int | None,
    seed: int,
    progressbar: bool,
    thin: int = 1,
) -> Run:
    """Draw from the posterior, in coordinates whitened by the curvature at its mode."""
    space = model.space if reparameterised else Coordinates(model.parameters, model.tested, reparameterised=False)
    density, inputs = compiled_density(model, space)
    mode = space.mode()
    centre, root = mode.point[0], mode.cholesky()[0]
    packed = density.pack(centre, root, inputs)
    if density(np.zeros(centre.size), packed)[0] == -np.inf:
        raise InputError(
            "No parameter values were found at which the data are possible. Check that the known values and "
            "the priors suit the data's units."
        )
    finished, draws = [0], draws * thin

    def count(states: Any) -> None:
        finished[0] = sum(state.finished_draws for state in states)

    sampler = nutpie.sample(
        _Target(None, density, packed),
        draws=draws, tune=tune, chains=chains, cores=cores, seed=seed % 2**64, target_accept=target_accept,
        blocking=False, progress_bar=False, progress_callback=count if progressbar else None, return_raw_trace=True,
    )  # fmt: skip
    positions, statistics = _wait(sampler, chains * (draws + tune), progressbar, finished).get_arrow_trace()

    z = np.stack(
        [pyarrow.record_batch(c).column("z").flatten().to_numpy().reshape(-1, centre.size)[-draws:] for c in positions]
    )
    tables = [pyarrow.record_batch(chain) for chain in statistics]
    stats = {
        new: np.stack([t.column(old).to_numpy(zero_copy_only=False)[-draws:] for t in tables])
        for old, new in _STATS.items()
    }
    diverging = stats["diverging"].reshape(chains, -1, thin).any(axis=-1)
    z, stats = z[:, ::thin], {name: column[:, ::thin] for name, column in stats.items()} | {"diverging": diverging}
    with np.errstate(all="ignore"):
        values = space.values(centre + z @ root.T)
        z -= z.mean(axis=(0, 1))
        autocorrelation = np.nan_to_num((z[:, 1:] * z[:, :-1]).mean(axis=(0, 1)) / z.var(axis=(0, 1)), nan=1).max()
    return Run(values, stats, float(autocorrelation))
