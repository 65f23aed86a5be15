"""Where a sample came from, and what was made of each column."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from bayesrel.text import counted

BATCH_WORDS = "batch batches lot lots heat melt cast charge"
POOLED = "one population"
"""The name of a doubt about batches, which the check of pooling repeats."""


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
    """An account of one side's table.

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
        For a header that was left out, why its column cannot be used as ``labels`` or as ``numbers``.
    skipped : sequence of int
        The rows among the data, or under them, that were left out.
    gaps : sequence of int
        The rows on which this side's column is empty, above its last value, if the sides have a column each.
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
        """Return the account once a model has given roles to some of the columns that were left out."""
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
