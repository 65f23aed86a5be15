"""Progress bars and timers, which appear on standard error once some work has taken two seconds."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

_PATIENCE = 2.0  # seconds
_TICK = 0.5
_quiet = ContextVar("quiet", default=False)
_open: list[object] = []  # the work that is under way, of which only the innermost is shown


@contextmanager
def _innermost(work: object) -> Iterator[None]:
    """Mark `work` as the innermost that is under way, which pauses the display of any timer outside it."""
    _open.append(work)
    try:
        yield
    finally:
        _open.remove(work)


@contextmanager
def progress(total: int, label: str, shown: bool, done: int = 0) -> Iterator[Any]:
    """Yield a tqdm progress bar, for work of a known size."""
    from tqdm import tqdm

    options = {"disable": not shown, "delay": _PATIENCE, "leave": False, "position": 0, "unit": ""}
    with _innermost(object()), tqdm(total=total, initial=done, desc=label, **options) as bar:
        yield bar


def _show_time(label: str, finished: threading.Event, patience: float) -> None:
    start = time.monotonic()
    if finished.wait(patience):
        return
    from tqdm import tqdm

    with tqdm(bar_format="{desc}", leave=False, position=0) as line:
        while not finished.is_set():
            if _open[-1:] == [finished]:
                line.set_description_str(f"{label}: {time.monotonic() - start:.0f} s")
            finished.wait(_TICK)


@contextmanager
def working(label: str, shown: bool) -> Iterator[None]:
    """Show a label and the elapsed time, for work of unknown length. If not `shown`, nested work is hidden too."""
    finished = threading.Event()
    clock = threading.Thread(target=_show_time, args=(label, finished, _PATIENCE), daemon=True)
    with ExitStack() as ending:
        ending.callback(_quiet.reset, _quiet.set(_quiet.get() or not shown))
        if not _quiet.get():
            ending.enter_context(_innermost(finished))
            clock.start()
            ending.callback(clock.join)
            ending.callback(finished.set)
        yield
