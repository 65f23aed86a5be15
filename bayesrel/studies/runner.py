"""Running independent tasks on local cores or on Dask, with progress and a checkpoint."""

from __future__ import annotations

import contextlib
import json
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from bayesrel.atomic import write_text
from bayesrel.errors import InputError, seed, whole
from bayesrel.progress import progress

_CHECKPOINT_FORMAT = 1
_WORTH_SHARING = 2_000_000  # fewer light replicates than this are done before other processes could start


class Task(NamedTuple):
    """A call whose result JSON can hold, and the number of replicates that it stands for."""

    call: Callable[[], Any]
    size: int


class Checkpoint:
    """A folder with one small file for each finished task, tied to one description of the work."""

    def __init__(self, folder: str | os.PathLike[str], description: str, random_seed: Any) -> None:
        self.folder, index = Path(folder), Path(folder) / "study.json"
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            stored = json.loads(index.read_text()) if index.exists() else {}
            self.seed = stored["seed"] if stored and random_seed is None else seed(random_seed)
        except (OSError, json.JSONDecodeError, KeyError, TypeError) as error:
            raise InputError(f"Cannot use {folder} as a checkpoint folder ({error}). Choose a new folder.") from None
        wanted = {"format": _CHECKPOINT_FORMAT, "study": description, "seed": self.seed}
        if stored and stored != wanted:
            raise InputError(
                f"{folder} holds the checkpoint of a different study or seed. Choose a new folder, or delete that one."
            )
        write_text(index, json.dumps(wanted))

    def get(self, name: str) -> Any:
        """Return a finished task's result; None if it is missing or unreadable, and must be run again."""
        with contextlib.suppress(OSError, ValueError):
            return json.loads((self.folder / f"{name}.json").read_text())

    def put(self, name: str, result: Any) -> None:
        """Keep a task's result."""
        write_text(self.folder / f"{name}.json", json.dumps(result))


def _call(name: str, call: Callable[[], Any], light: bool) -> tuple[str, Any]:
    if light:
        return name, call()
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):  # the same arithmetic in any process
        return name, call()


def _on_dask(tasks: Mapping[str, Task], client: Any, light: bool) -> Iterator[tuple[str, Any]]:
    try:
        import distributed
    except ImportError:
        raise InputError("Running on a cluster needs Dask. Install bayesrel with its extra: bayesrel[dask].") from None
    with contextlib.ExitStack() as stack:
        if isinstance(client, str):
            try:
                client = stack.enter_context(distributed.Client(client, set_as_default=False, timeout=15))
            except (OSError, ValueError) as error:
                raise InputError(f"Cannot reach a Dask scheduler at {client}: {error}. Check the address.") from None
        futures = [client.submit(_call, name, task.call, light, pure=False) for name, task in tasks.items()]
        stack.callback(client.cancel, futures)
        for future in distributed.as_completed(futures, loop=client.loop):
            yield future.result()


def _locally(tasks: Mapping[str, Task], workers: int, light: bool) -> Iterator[tuple[str, Any]]:
    from joblib import Parallel, delayed

    pool = Parallel(workers if len(tasks) > 1 else 1, return_as="generator_unordered", batch_size=1)
    return pool(delayed(_call)(name, task.call, light) for name, task in tasks.items())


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
    count = whole("workers", workers) if workers is not None else 1 if light and left < _WORTH_SHARING else -1
    with progress(total, label, progressbar, total - left) as bar:
        for name, result in _locally(todo, count, light) if client is None else _on_dask(todo, client, light):
            results[name] = result
            if checkpoint:
                checkpoint.put(name, result)
            bar.update(tasks[name].size)
    return results


def batches(total: int, size: int) -> list[tuple[int, int]]:
    """Split replicates into numbered batches, each with its size."""
    return list(enumerate(min(size, total - start) for start in range(0, total, size)))
