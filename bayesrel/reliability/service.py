"""How parts are used: the system that they form, and the loads, proof load and size of each in service."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesrel.errors import InputError, number, one_of, whole
from bayesrel.families import as_distribution
from bayesrel.families.base import Distribution
from bayesrel.families.known import FIXED, check_speed, mean_and_sd
from bayesrel.families.mixtures import Factored
from bayesrel.families.transformations import Largest, proven, scaled
from bayesrel.vocabulary import Vocabulary

# Systems.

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


# Conditions of service.

_MOST_NEGATIVE = 1e-3  # the share of a load factor's distribution that may be cut off at 0


def _read_load_factor(given: Any) -> Distribution:
    """Read the load factor, which must be one known distribution that is almost surely positive."""
    try:
        factor = as_distribution(given)
    except InputError as error:
        raise InputError(f"load_factor: {error}") from None
    if factor.is_symbolic or factor.shape:
        raise InputError("load_factor must be one known distribution, such as 'lognormal(mean=1, cov=0.1)'.")
    if not (share := float(factor.cdf(0.0))) <= _MOST_NEGATIVE:
        raise InputError(
            f"A load factor must be positive, and {factor} is not with a chance of {share:.2g}. Give one such as "
            "'lognormal(mean=1, cov=0.1)'."
        )
    check_speed(factor)
    return factor


class Service(NamedTuple):
    """The conditions of service for one part.

    Attributes
    ----------
    loads : float
        The number of independent loads that it meets.
    proof : float or None
        A proof load that it has survived.
    scale : float
        A multiplier of all the loads, for a part's share of them or for a margin.
    load_factor : Distribution or None
        A random multiplier, of which one draw applies to all the loads.
    size : float
        The part's size, as a multiple of a specimen's.
    proof_at : tuple of (str, value)
        The covariates' values during the proof load, if they were stated.
    """

    loads: float = 1
    proof: float | None = None
    scale: float = 1.0
    load_factor: Distribution | None = None
    size: float = 1.0
    proof_at: tuple[tuple[str, Any], ...] = ()

    @classmethod
    def of(cls, loads: Any, proof: Any, load_factor: Any, size: Any, system: System) -> Service:
        """Check the user's arguments, and build the service."""
        count = number("loads", 1 if loads is None else loads)
        if count <= 0:
            raise InputError(f"loads is how many loads one part meets: a number above 0, not {count:g}.")
        if count != 1 and system.stages > 1:
            raise InputError(
                "loads has no one meaning in a standby system, where a spare meets only the loads that remain. "
                "Give as the stress the largest load that one stage meets."
            )
        factor = None if load_factor is None else _read_load_factor(load_factor)
        if factor and factor.family is not FIXED and system.stages > 1:
            raise InputError(
                "An uncertain load factor would tie the stages of a standby system together, and they are taken to be "
                "independent. Give load_factor as one number, on the safe side."
            )
        proof = None if proof is None else number("The proof load", proof)
        ratio = number("size", 1 if size is None else size)
        if ratio <= 0:
            raise InputError(f"size is how many times as large as a specimen the part is: above 0, not {ratio:g}.")
        return cls(count if count % 1 else int(count), proof, load_factor=factor, size=ratio)

    def check(self, strength: Distribution | None, stress: Distribution | None) -> None:
        """Refuse a proof load that no part of a known strength survives, or that no load of a known stress exceeds."""
        if self.proof is None or self.proof_at:
            return
        if strength and np.any(strength.logsf(self.proof) == -np.inf):
            raise InputError(f"No part of this strength survives a proof load of {self.proof:g}. Check its unit.")
        if stress and np.all(self.stress(stress).logsf(self.proof) == -np.inf):
            raise InputError(
                f"No load exceeds the proof load of {self.proof:g}, so a part that survived it cannot fail, whatever "
                "the tests show. Give the load a distribution, or leave out proof."
            )

    def stress(self, one: Distribution) -> Distribution:
        """Return the distribution of the largest load that a part meets, given that of `one` load."""
        load, factor = one, self.load_factor
        if self.loads != 1 and one.family is not FIXED:
            load = Distribution(Largest(one.family, float(self.loads), 1.0), one.parameters)
        if not factor or factor.family is FIXED:
            return load if self.median_multiple == 1 else scaled(load, self.median_multiple)
        load = load if self.scale == 1 else scaled(load, self.scale)
        if factor.family.support(factor.parameters)[0] < 0:
            factor = proven(factor, 0.0)  # truncated at 0
        return Distribution(Factored(load.family, factor), load.parameters)

    @property
    def median_factor(self) -> float:
        """The median of the load factor."""
        return float(self.load_factor.ppf(0.5)) if self.load_factor else 1.0

    @property
    def median_multiple(self) -> float:
        """The median of the whole multiplier on a measured load: `scale` times the load factor."""
        return self.scale * self.median_factor

    @property
    def counted(self) -> str:
        """The number of loads, in words."""
        return "one load" if self.loads == 1 else f"{self.loads:,.10g} independent loads"

    def describing(self, loads: str, words: Vocabulary, unit: str | None, proof_conditions: Sequence[str]) -> str:
        """Extend a description of the `loads` with any load factor, and any proof load with its unit and conditions."""
        if self.load_factor and self.load_factor.family is FIXED:
            loads += f", times a load factor of {self.median_factor:g}"
        elif self.load_factor:
            mean, sd = mean_and_sd(self.load_factor)
            loads += f", times one load factor ({self.load_factor.family.name}, mean {mean:.4g}, cov {sd / mean:.3g})"
        if self.proof is None:
            return words(loads)
        where = f" at {', '.join(proof_conditions)}" if proof_conditions else ""
        return words(f"{loads}, after surviving a proof load of {self.proof:.10g}") + f" {unit or ''}".rstrip() + where

    @property
    def assumptions(self) -> list[str]:
        """The assumptions that the size effect and the proof load's conditions add, in words."""
        assumed = []
        if self.size != 1:
            assumed.append("a part has the same kinds of flaw throughout, and breaks at its weakest link")
        if self.proof_at:
            assumed.append(
                "a part that is among the weakest under the proof load's conditions is just as weak among the others "
                "in service, which no test here shows and which is hopeful"
            )
        return assumed
