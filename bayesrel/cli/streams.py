"""A wrapper for standard output and error, so that a failed write neither stops the work nor passes unnoticed."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from typing import Any, TextIO

from bayesrel.text import visible


class Stream:
    """Wraps a stream, or None if that is closed. It records the first `failure`, and discards later text."""

    def __init__(self, stream: TextIO | None) -> None:
        self.stream = stream
        self.failure: Exception | None = None

    def write(self, text: str) -> int:
        """Write text with its control characters escaped, except a progress line's leading carriage return."""
        with self._guarded():
            if self.stream is None:
                raise OSError(0, "it is closed")
            encoding = self.stream.encoding or "utf-8"
            shown = "\r" + visible(text[1:]) if text.startswith("\r") else visible(text)
            self.stream.write(shown.encode(encoding, "replace").decode(encoding))
        return len(text)

    def flush(self) -> None:
        """Flush the stream."""
        with self._guarded():
            if self.stream is not None:
                self.stream.flush()

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError) as error:
            self.failure = self.failure or error
            # Python flushes once more as it ends, and would then put its own exit status in place of ours.
            with contextlib.suppress(OSError, ValueError, AttributeError), open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), self.fileno())

    @property
    def loss(self) -> str | None:
        """The reason that text was lost, or None. A pipe that its reader closed, as ``head`` does, is no loss."""
        if self.failure is None or isinstance(self.failure, BrokenPipeError):
            return None
        return getattr(self.failure, "strerror", None) or str(self.failure)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)
