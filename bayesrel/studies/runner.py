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


class Task(NamedTuple):
    """A call whose result JSON can hold, and the number of replicates that it stands for."""

    call: Callable[[], Any]
    size: int


def _call(name: str, call: Callable[[], Any], light: bool) -> tuple[str, Any]:
    if light:
        return name, call()
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):  # the same arithmetic in any process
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
) -> dict[str, Any]:
    """Return each task's result, in the tasks' own order. `light` tasks are quick array arithmetic."""
    results = {name: checkpoint.get(name) if checkpoint else None for name in tasks}
    todo = {name: task for name, task in tasks.items() if results[name] is None}
    total, left = (sum(task.size for task in group.values()) for group in (tasks, todo))
    count = 1 if light and left < _WORTH_SHARING else -1  # which is all cores
    if workers is not None:
        count = whole("workers", workers, most=_MOST_WORKERS)
    with progress(total, label, progressbar, total - left) as bar:
        calls = [partial(_call, name, task.call, light) for name, task in todo.items()]
        for name, result in _locally(calls, count) if client is None else on_cluster(calls, client):
            results[name] = result
            if checkpoint:
                checkpoint.put(name, result)
            bar.update(tasks[name].size)
    return results


def chunks(total: int, size: int) -> list[tuple[int, int]]:
    """Split replicates into numbered chunks, each with its size."""
    return list(enumerate(min(size, total - start) for start in range(0, total, size)))
