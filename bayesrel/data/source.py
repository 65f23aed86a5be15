"""Where a sample came from, and what was made of each column."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from bayesrel.text import counted

BATCH_WORDS = "batch batches lot lots heat melt cast charge"
POOLED = "one population"
"""The name of the doubt that a column of batches was pooled. The pooling check has the same name."""


class Doubt(NamedTuple):
    """A way in which a table may have been misread, with the `name` of the check that reports it.

    It no longer applies once a model uses its `column`.
    """

    name: str
    finding: str
    remedy: str
    column: str = ""

    @property
    def warning(self) -> str:
        """The finding and the remedy."""
        return f"{self.finding} {self.remedy}"


def named_like_batch(header: str) -> bool:
    """Tell whether a header names a batch. "Heat" does, but "heat treatment" does not."""
    words = re.findall(r"[^\W_]+", header.casefold())
    return "treatment" not in words and bool(set(words) & set(BATCH_WORDS.split()))


@dataclass(frozen=True)
class Source:
    """A record of how one side's table was read.

    Attributes
    ----------
    name : str
        The file's name, without its folder.
    used : mapping of str to str
        For each header that was read, what it was read as.
    left_out : mapping of str to str
        For each other header, what it seems to be: ``label``, ``batch``, ``condition``, ``measurement``,
        ``constant``, ``other``, ``kept`` or ``ignored``.
    doubts : sequence of Doubt
    sha256 : str or None
        The digest of the file's bytes.
    objections : mapping of str to mapping
        For a header that was left out, the errors to raise if a model uses its column as ``labels`` or as ``numbers``.
    skipped : sequence of int
        The rows among the data, or under them, that were left out.
    gaps : sequence of int
        The rows above this side's last value on which it has none, which would misalign pairs. If a column of labels
        separates the sides, they are positions among this side's rows, from 1, and not row numbers.
    missing : mapping of str to int
        How many rows were left out for each code of a missing value.
    options_used : set
        The reading options that affected the table, each with its value. A saved fit does not keep them.
    """

    name: str
    used: Mapping[str, str] = field(default_factory=dict)
    left_out: Mapping[str, str] = field(default_factory=dict)
    doubts: Sequence[Doubt] = ()
    sha256: str | None = None
    objections: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    skipped: Sequence[int] = ()
    gaps: Sequence[int] = ()
    missing: Mapping[str, int] = field(default_factory=dict)
    options_used: frozenset[tuple[str, Any]] = field(default=frozenset(), compare=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "doubts", [Doubt(*doubt) for doubt in self.doubts])  # a saved fit holds lists

    def using(self, roles: Mapping[str, str]) -> Source:
        """Return a copy in which the columns in `roles` count as used by a model, and their doubts are dropped."""
        left_out = {header: kind for header, kind in self.left_out.items() if header not in roles}
        doubts = [doubt for doubt in self.doubts if doubt.column not in roles]
        return replace(self, used={**self.used, **roles}, left_out=left_out, doubts=doubts)

    def __str__(self) -> str:
        used = ", ".join(f"{header!r} as {role}" for header, role in self.used.items())
        left_out = [f"{header!r} ({kind})" for header, kind in self.left_out.items()]
        if self.skipped:
            left_out.append(f"{'row' if len(self.skipped) == 1 else 'rows'} {', '.join(map(str, self.skipped))}")
        left_out += [f"{counted(count, 'missing value')} ({code})" for code, count in self.missing.items()]
        return f"{self.name}: {used}; left out: {', '.join(left_out) or 'nothing'}"
