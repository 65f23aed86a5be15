"""Systems built from components of the tested strength."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bayesrel.errors import InputError, one_of, whole

_LARGEST = 10_000
_KEYS = {"standby": ("stages", "series"), "k_out_of_n": ("k", "n"), "series": ("n",), "parallel": ("n",)}


def _parse_system(text: str) -> dict[str, Any]:
    """Read a kind and its numbers in order, with any punctuation: ``series(3)``, ``2 out of 3``, ``2oo3``."""
    kind = "".join(re.findall(r"[a-z]+", re.sub(r"\w+\s*=", "", text.lower())))
    kind = "k_out_of_n" if kind in ("of", "outof", "oo", "koutofn", "kofn") else kind.removeprefix("in")
    numbers = re.findall(r"-?\d+(?:\.\d+)?", re.sub(r"(?<=[a-z])-", " ", text))
    named = re.findall(r"(\w+)\s*=", text)
    if kind not in _KEYS or len(numbers) > len(_KEYS[kind]) or len(named) not in (0, len(numbers)):
        raise InputError(f"Cannot read the system {text!r}. Write 'series 3', 'parallel 2', '2 of 3' or 'standby 2'.")
    return {"kind": kind, **dict(zip(named or _KEYS[kind], map(float, numbers), strict=False))}


@dataclass(frozen=True)
class System:
    """Stages in cold standby, each of which works if `k` of its `n` components withstand its one stress.

    Build one with `standby`, `k_out_of_n`, `series` or `parallel`.

    Attributes
    ----------
    k, n, stages : int
    """

    k: int = 1
    n: int = 1
    stages: int = 1

    def __post_init__(self) -> None:
        for name in ("n", "k", "stages"):
            object.__setattr__(self, name, whole(f"The system's {name}", getattr(self, name)))
        if self.k > self.n:
            raise InputError(f"A system cannot need k = {self.k} of only n = {self.n} components. Make k at most n.")
        if max(self.n, self.stages) > _LARGEST:
            raise InputError(f"A system can have at most {_LARGEST:,} stages, and as many components in each.")

    @classmethod
    def standby(cls, stages: int, series: int = 1) -> System:
        """N-M cold standby: each stage is `series` components in series, and meets its own stress."""
        return cls(series, series, stages)

    @classmethod
    def k_out_of_n(cls, k: int, n: int) -> System:
        """At least `k` of `n` components must withstand one common stress."""
        return cls(k, n)

    @classmethod
    def series(cls, n: int) -> System:
        """All `n` components must withstand one common stress."""
        return cls(n, n)

    @classmethod
    def parallel(cls, n: int) -> System:
        """One of `n` components must withstand a common stress."""
        return cls(1, n)

    @classmethod
    def of(cls, system: Any) -> System:
        """Read a system from a table with a ``kind``, or from text such as ``2 of 3``. None is a single component."""
        if system is None or isinstance(system, System):
            return system or cls()
        system = _parse_system(system) if isinstance(system, str) else system
        if not isinstance(system, Mapping):
            raise InputError('system must be a System, or a table such as {kind = "k_out_of_n", k = 2, n = 3}.')
        entries = {str(key).lower(): value for key, value in system.items()}
        kind = one_of("kind of system", entries.pop("kind", None), _KEYS)
        entries = {one_of(f"key of a {kind} system", key, _KEYS[kind]): value for key, value in entries.items()}
        if missing := [key for key in _KEYS[kind] if key not in entries and key != "series"]:
            raise InputError(f"A {kind} system also needs {' and '.join(missing)}.")
        return getattr(cls, kind)(**entries)

    def __str__(self) -> str:
        if self.n == 1:
            stage = "one component"
        elif self.k == self.n:
            stage = f"{self.n} in series"
        else:
            stage = f"{self.k} out of {self.n}"
        return stage if self.stages == 1 else f"cold standby, {self.stages} stages of {stage}"
