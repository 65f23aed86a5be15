"""Running independent tasks on local cores or on Dask, with progress and a checkpoint."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from bayesrel.errors import whole
from bayesrel.studies.checkpoint import Checkpoint
from bayesrel.studies.cluster import on_cluster
from bayesrel.utilities.progress import progress

_WORTH_SHARING = 2_000_000  # fewer light replicates than this are done before other processes could start
_MOST_WORKERS = 1024  # each is a process
_ALL_CORES = -1  # as joblib writes it


class Task(NamedTuple):
    """A `call` whose result JSON can hold, its number of replicates, and the `group` in which its result is listed."""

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
        workers = 1 if light and remaining < _WORTH_SHARING else _ALL_CORES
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
