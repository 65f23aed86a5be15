"""Where a sample came from, and what was made of each column."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

BATCH_WORDS = "batch batches lot lots heat melt cast charge"


def named_like_batch(header: str) -> bool:
    """Tell whether a header names a batch. A heat treatment is none."""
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
    doubts : sequence of (str, str, str)
        Ways in which the table may have been misread: a check's name, its finding and its remedy.
    sha256 : str or None
        The digest of the file's bytes.
    """

    name: str
    used: Mapping[str, str] = field(default_factory=dict)
    left_out: Mapping[str, str] = field(default_factory=dict)
    doubts: Sequence[Sequence[str]] = ()
    sha256: str | None = None

    def using(self, roles: Mapping[str, str]) -> Source:
        """Return the account once a model has given roles to some of the columns that were left out."""
        left_out = {header: kind for header, kind in self.left_out.items() if header not in roles}
        return replace(self, used={**self.used, **roles}, left_out=left_out)

    def __str__(self) -> str:
        used = ", ".join(f"{header!r} as {role}" for header, role in self.used.items())
        left_out = ", ".join(f"{header!r} ({kind})" for header, kind in self.left_out.items())
        return f"{self.name}: {used}; left out: {left_out or 'nothing'}"
