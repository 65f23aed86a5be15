"""Progress bars, which appear on standard error once a run proves long."""

from __future__ import annotations

from typing import Any

_PATIENCE = 2.0  # seconds


def progress(total: int, label: str, shown: bool, done: int = 0) -> Any:
    """Return a bar to use as a context manager."""
    from tqdm import tqdm

    return tqdm(total=total, initial=done, desc=label, disable=not shown, delay=_PATIENCE, leave=False, unit="")
