"""Running independent tasks, with progress and a checkpoint: on local cores, or on Dask workers."""

from __future__ import annotations

import contextlib
import hashlib
import importlib
import pickle
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import bayesrel
from bayesrel import _version
from bayesrel.errors import InputError, whole
from bayesrel.utilities.progress import progress
from bayesrel.workflow.studies.checkpoint import Checkpoint

# Dask clusters, whose workers must have the same bayesrel source as the client

_PATIENCE = 3.0  # seconds without a worker before a warning
_RESUME = "With a checkpoint, finished chunks are kept and the same call resumes."


@cache
def _source_digest() -> str:
    sources = sorted(path.read_text(encoding="utf-8") for path in Path(bayesrel.__file__).parent.rglob("*.py"))
    return hashlib.sha256("".join(sources).encode()).hexdigest()[:8]


def build() -> str:
    """Return this bayesrel's version with a digest of its source, since different commits can share a version."""
    versions = dict.fromkeys([_version.__version__, bayesrel.__version__])
    return f"{'/'.join(versions)} (source {_source_digest()})"


def _guarded(wanted: str) -> Callable[[bytes], tuple[str, Any]]:
    """Return the function that a worker runs. It returns the worker's `build` and, if that is `wanted`, the result.

    As a closure it is pickled by value, so it starts even on a worker that lacks bayesrel. It must read no global name
    of bayesrel's, which the worker would import before the function begins.
    """
    module = __name__

    def run(call: bytes) -> tuple[str, Any]:
        try:
            found = importlib.import_module(module).build()
        except (ImportError, AttributeError):
            found = "an earlier version, or none"
        if found != wanted:
            return found, None
        return found, pickle.loads(call)()

    return run


def _completed(client: Any, futures: Sequence[Any]) -> Iterator[Any]:
    """Yield futures as they end, and warn whenever there is no worker to run them."""
    import distributed

    waiting = distributed.as_completed(futures, loop=client.loop)
    checked_at, has_warned = time.monotonic(), False
    while not waiting.is_empty():
        if waiting.has_ready():
            yield next(waiting)
        elif time.monotonic() < checked_at + _PATIENCE:
            time.sleep(0.01)
        elif client.status != "running":
            raise ConnectionError("the connection has closed")
        else:
            has_no_workers = not client.sync(client.scheduler.ncores, callback_timeout=30)
            if has_no_workers and not has_warned:
                warnings.warn("The Dask scheduler has no workers. Waiting: start some, or interrupt.", stacklevel=2)
            checked_at, has_warned = time.monotonic(), has_no_workers


def on_cluster(calls: Sequence[Callable[[], Any]], client: Any) -> Iterator[Any]:
    """Yield each call's result as it comes. `client` is a ``distributed.Client`` or a scheduler's address."""
    try:
        import cloudpickle
        import distributed
    except ImportError:
        raise InputError("Running on a cluster needs Dask. Install bayesrel with its extra: bayesrel[dask].") from None
    wanted, futures = build(), []
    with contextlib.ExitStack() as stack:
        if isinstance(client, str):
            try:
                client = stack.enter_context(distributed.Client(client, set_as_default=False, timeout=15))
            except (OSError, ValueError) as error:
                raise InputError(f"Cannot reach a Dask scheduler at {client}: {error}. Check the address.") from None
        elif not isinstance(client, distributed.Client):
            raise InputError(f"client must be a distributed.Client or a scheduler's address, not {client!r}.")
        try:
            if client.status != "running":
                raise ConnectionError("the client is closed")
            futures = client.map(_guarded(wanted), [cloudpickle.dumps(call) for call in calls], pure=False)
            for future in _completed(client, futures):
                found, result = future.result()
                if found != wanted:
                    raise InputError(
                        f"A Dask worker's bayesrel is {found}, and this one is {wanted}. Install the same version on "
                        "every worker, and restart them."
                    )
                yield result
        except distributed.KilledWorker:
            raise InputError(f"A chunk ended every worker that ran it. Give them more memory. {_RESUME}") from None
        except (CancelledError, OSError):
            raise InputError(f"The connection to the Dask scheduler was lost. Start it again. {_RESUME}") from None
        finally:
            for future in futures:
                future.release()


# Tasks

_LEAST_FOR_PARALLEL = 2_000_000  # fewer light replicates than this are done before other processes could start
_MOST_WORKERS = 1024  # each is a process
_ALL_CORES = -1  # as joblib writes it


class Task(NamedTuple):
    """A `call` that returns JSON data, its `size` in replicates, and the `group` under which its result is returned."""

    call: Callable[[], Any]
    size: int
    group: int = 0


def chunks(total: int, size: int) -> list[tuple[int, int]]:
    """Split `total` replicates into chunks of at most `size`, and return each one's number and size."""
    return list(enumerate(min(size, total - start) for start in range(0, total, size)))


def _call(name: str, call: Callable[[], Any], light: bool) -> tuple[str, Any]:
    if light:
        return name, call()
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):  # so that the arithmetic is the same in any process
        return name, call()


def _locally(calls: Sequence[Callable[[], Any]], workers: int) -> Iterator[Any]:
    from joblib import Parallel, delayed

    pool = Parallel(workers if len(calls) > 1 else 1, return_as="generator_unordered", batch_size=1)
    return pool(delayed(call)() for call in calls)


def run(
    tasks: Mapping[str, Task],
    label: str,
    *,
    light: bool,
    workers: int | None,
    client: Any,
    progressbar: bool,
    checkpoint: Checkpoint | None = None,
) -> list[list[Any]]:
    """Run the named tasks that a checkpoint lacks, and return each group's results, in the tasks' order.

    `light` tasks are quick array arithmetic, which is seldom worth starting other processes for.
    """
    results = {name: checkpoint.get(name) if checkpoint else None for name in tasks}
    to_run = {name: task for name, task in tasks.items() if results[name] is None}
    total = sum(task.size for task in tasks.values())
    remaining = sum(task.size for task in to_run.values())
    if workers is None:
        workers = 1 if light and remaining < _LEAST_FOR_PARALLEL else _ALL_CORES
    else:
        workers = whole("workers", workers, most=_MOST_WORKERS)
    with progress(total, label, progressbar, total - remaining) as bar:
        calls = [partial(_call, name, task.call, light) for name, task in to_run.items()]
        finished = _locally(calls, workers) if client is None else on_cluster(calls, client)
        for name, result in finished:
            results[name] = result
            if checkpoint:
                checkpoint.put(name, result)
            bar.update(tasks[name].size)
    groups: dict[int, list[Any]] = {}
    for name, task in tasks.items():
        groups.setdefault(task.group, []).append(results[name])
    return list(groups.values())
