"""nutpie's sampler, run on a compiled density. All that is private to nutpie is used here, and nowhere else."""

from __future__ import annotations

import importlib.util
import os
import sys
from dataclasses import dataclass
from importlib.machinery import PathFinder
from types import ModuleType
from typing import Any

import numpy as np
import pyarrow

from bayesrel.inference.nuts.chains import STATISTICS, CannotCompileError, Settings
from bayesrel.inference.nuts.compiler.native import NativeDensity
from bayesrel.utilities.progress import progress

_EXTENSION = "nutpie._lib"
_CLASSES = "ExpandFunc LogpFunc ProgressType PyMcModel PyNutsSettings PySampler PyStorage PyVariable".split()
_REPORT_EVERY = 100  # milliseconds


def _extension() -> ModuleType:
    """Load nutpie's compiled part alone: the package around it imports Matplotlib and Numba, which takes a second.

    A later ``import nutpie`` finds it loaded, and shares it.
    """
    if _EXTENSION not in sys.modules:
        package = importlib.util.find_spec("nutpie")
        spec = package and PathFinder.find_spec(_EXTENSION, package.submodule_search_locations)
        if not (spec and spec.loader):
            raise ImportError(f"no module named {_EXTENSION}")
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        sys.modules[_EXTENSION] = module
    return importlib.import_module(_EXTENSION)


_lib = _extension()


def check_interface() -> None:
    """Make sure that nutpie's private interface is the one that `draw` was written for."""
    version = getattr(_lib, "__version__", "of unknown version")
    if not (version.startswith("0.16.") and all(hasattr(_lib, name) for name in _CLASSES)):
        raise CannotCompileError(f"the private interface of nutpie {version} has changed")


@dataclass(frozen=True)
class PackedDensity:
    """A compiled density with its packed inputs, and the number of its coordinates, batch scores included."""

    density: NativeDensity
    inputs: np.ndarray
    size: int

    def log_density(self, z: np.ndarray) -> float:
        """Return the log density at a point."""
        return self.density(z, self.inputs)[0]

    def start(self, seed: int) -> np.ndarray:
        """Return a starting point. The starts are overdispersed, so that R-hat can show chains that fail to meet."""
        z = np.random.default_rng(seed).uniform(-2.5, 2.5, self.size)
        floor = self.log_density(0 * z) - 25 * self.size
        while self.log_density(z) < floor:
            z /= 2
        return z


def _model(packed: PackedDensity) -> Any:
    size, data = packed.size, packed.inputs.ctypes.data
    sizes = {"axis": size}
    density = _lib.LogpFunc(packed.density.address, data, packed)
    stored = _lib.ExpandFunc(size, size, packed.density.keep_address, data, packed)
    variables = _lib.PyVariable.new_variables(["z"], ["float64"], [(size,)], sizes, {"z": ["axis"]})
    return _lib.PyMcModel(density, stored, variables, size, sizes, {}, packed.start, None)


def _trace(packed: PackedDensity, settings: Settings, draws: int) -> Any:
    """Run the chains to their end, with progress shown. An interruption stops them."""
    options = _lib.PyNutsSettings.Diag(settings.seed % 2**64)
    lengths = {"num_tune": settings.tune, "num_draws": draws, "num_chains": settings.chains}
    options.update({"target_accept": settings.target_accept, **lengths})
    cores = settings.cores or min(settings.chains, getattr(os, "process_cpu_count", os.cpu_count)() or 1)
    finished = [0]

    def count(states: Any) -> None:
        finished[0] = sum(state.finished_draws for state in states)

    reporting = _lib.ProgressType.none(), count if settings.progressbar else None, _REPORT_EVERY
    sampler = _lib.PySampler.from_pymc(options, cores, _model(packed), *reporting, _lib.PyStorage.arrow())
    with progress(settings.chains * (draws + settings.tune), "Sampling", settings.progressbar) as bar:
        while True:
            try:
                sampler.wait(0.25)
                return sampler.take_results()
            except TimeoutError:
                bar.update(finished[0] - bar.n)
            except BaseException:
                sampler.abort()
                raise


def draw(packed: PackedDensity, settings: Settings) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """Return positions as (chain, draw, coordinate), their log densities, and nutpie's statistics."""
    draws = settings.draws * settings.thin
    try:
        positions, statistics = _trace(packed, settings, draws).get_arrow_trace()
        columns = [pyarrow.record_batch(chain).column("z") for chain in positions]
        z = np.stack([column.flatten().to_numpy().reshape(-1, packed.size)[-draws:] for column in columns])
        tables = [pyarrow.record_batch(chain) for chain in statistics]
        wanted = {"logp"}.union(*STATISTICS.values()) & set(tables[0].column_names)
        found = {
            name: np.stack([table.column(name).to_numpy(zero_copy_only=False)[-draws:] for table in tables])
            for name in wanted
        }
        return z, found["logp"], found
    except (TypeError, AttributeError, KeyError) as error:
        raise CannotCompileError(f"the private interface of nutpie has changed ({error})") from error
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # Rust's, which cannot be imported
            raise
        raise CannotCompileError("nutpie stopped with an internal error on this posterior") from error
