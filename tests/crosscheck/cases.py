"""Seeded stress-strength problems, kept in a plain form that can be written out in several ways."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

import bayesrel as br
from bayesrel.families import BUILT_IN

ROLES = ("strength", "stress")
MOVING = {"exponential": "rate", "burr12": "power", "glfr": "power", "normal": "mu", "lognormal": "mu", "gumbel": "mu"}
"""The parameter that moves a distribution up or down, where that is not `scale`."""
_DIMENSIONS = {"rate": -1, "a": -1, "b": -2, "scale": 1, "beta": 1, "mu": 1, "sigma": 1, "shape": 0, "power": 0}
_CENSORING = ["complete"] * 3 + [
    "type2",
    "type1",
    "progressive",
    "hybrid",
    "random",
    "intervals",
    "pass-fail",
    "two loads",
    "late entry",
    "failed by a limit",
]
_SYSTEMS = [None] * 7 + [
    br.System.k_out_of_n(2, 3),
    br.System.series(4),
    br.System.parallel(2),
    br.System.standby(2, 2),
]
_PRIORS = ["default"] * 5 + ["wide", "wide", "conjugate", "uniform", "corner", "truncated", "flat", "astray"]


@dataclass(frozen=True)
class Part:
    """One side. With no `sample` it is known, and with no `family` it is the number ``truth["value"]``."""

    family: str | None
    truth: dict
    sample: br.Sample | None = None
    known: tuple = ()

    @property
    def distribution(self):
        return br.distribution(self.family or "fixed", **self.truth)

    def moved(self, step):
        name = MOVING.get(self.family, "scale") if self.family else "value"
        value, spread = self.truth[name], self.truth.get("sigma", self.truth.get("beta"))
        return replace(self, truth=self.truth | {name: value + step * spread if name == "mu" else value * np.exp(step)})

    def in_unit(self, unit):
        if self.family == "lognormal":
            truth = self.truth | {"mu": self.truth["mu"] + np.log(unit)}
        else:
            truth = {name: value * unit ** _DIMENSIONS.get(name, 1) for name, value in self.truth.items()}
        return replace(self, truth=truth, sample=self.sample and mapped(self.sample, lambda x: x * unit))


def mapped(sample, function):
    """Apply a rising function to a sample's values, and to its plan."""
    value, status, count, upper = sample.rows.columns()
    scheme = sample.scheme if isinstance(sample.scheme, br.Scheme) else None
    if scheme and scheme.stop is not None:
        scheme = replace(scheme, stop=float(function(np.float64(scheme.stop))))
    entry, limit = (function(np.where(np.isfinite(end), end, np.nan)) for end in sample.rows.windows())
    return br.Sample.from_rows(
        function(value), status, count, 0, function(upper), entry=entry, limit=limit, scheme=scheme
    )


@dataclass(frozen=True)
class Case:
    """A problem. Each prior is a kind and a random offset, so that it follows its parameter into any unit."""

    parts: tuple
    shared: tuple = ()
    system: br.System | None = None
    priors: tuple = ({}, {})
    loads: int = 1
    proof: float | None = None
    beliefs: tuple = ()

    def name(self, index, own):
        return own if own in self.shared else f"{ROLES[index]}_{own}"

    @property
    def tested(self):
        return [(index, part) for index, part in enumerate(self.parts) if part.sample]

    @property
    def truth(self):
        return {
            self.name(i, own): v for i, part in self.tested for own, v in part.truth.items() if own not in part.known
        }

    @property
    def as_modelled(self):
        """The problem at `truth`, where a shared parameter has one value."""
        common = {own: self.truth[own] for own in self.shared}
        return replace(self, parts=tuple(replace(part, truth=part.truth | common) for part in self.parts))

    @property
    def failure_probability(self):
        return br.failure_probability(*(part.distribution for part in self.parts), self.system)

    def model(self):
        known = {self.name(i, own): part.truth[own] for i, part in self.tested for own in part.known}
        priors = {
            self.name(i, own): _prior(*self.priors[i][own], own, part.truth)
            for i, part in self.tested
            for own in self.priors[i]
        }
        sides = [part.sample or part.distribution for part in self.parts]
        families = {ROLES[i]: part.family for i, part in self.tested}
        priors |= dict(self.beliefs)
        return br.StressStrength(
            *sides, families, self.shared, known, priors, self.system, loads=self.loads, proof=self.proof
        )

    def in_unit(self, unit):
        return replace(self, parts=tuple(part.in_unit(unit) for part in self.parts))


def _prior(kind, offset, own, truth):
    if own == "mu":
        spread = float(truth.get("sigma", truth.get("beta")))
        centre = float(truth[own]) + offset * spread
        low, high = centre - 3 * spread, centre + 4 * spread
        return {
            "wide": f"Normal({centre}, {8 * spread})",
            "conjugate": f"StudentT(5, {centre}, {2 * spread})",
            "uniform": f"Uniform({low}, {high})",
            "corner": f"Triangular({low}, {high}, {high})",
            "truncated": f"TruncatedNormal({centre}, {3 * spread}, {low})",
            "flat": "Flat()",
            "astray": f"Normal({high}, {spread / 2})",
        }[kind]
    centre = float(truth[own] * np.exp(0.3 * offset))
    return {
        "wide": f"LogNormal({np.log(centre)}, 1.5)",
        "conjugate": f"Gamma(2, {2 / centre})",
        "uniform": f"Uniform({centre / 3}, {3 * centre})",
        "corner": f"Triangular({centre / 2}, {centre / 2}, {4 * centre})",
        "truncated": f"Truncated(Gamma(2, {1 / centre}), lower={centre / 2})",
        "flat": "Gamma(0, 0)",
        "astray": f"LogNormal({np.log(2 * centre)}, 0.15)",
    }[kind]


def _pick(rng, options):
    return options[rng.integers(len(options))]


def _part(rng, family):
    shape = float(np.exp(rng.uniform(-0.2, 3)))
    truths = {
        "exponential": {"rate": 1.0},
        "burr12": {"shape": shape, "power": rng.uniform(0.5, 4), "scale": 1.0},
        "glfr": {"a": rng.uniform(0.1, 1), "b": rng.uniform(0.1, 2), "power": rng.uniform(0.7, 6)},
        "normal": {"mu": 1.0, "sigma": 0.3 / shape},
        "lognormal": {"mu": 0.0, "sigma": 1 / shape},
        "gumbel": {"mu": 1.0, "beta": 0.3 / shape},
        "gamma": {"shape": shape**1.5, "scale": shape**-1.5},
    }
    part = Part(family, truths.get(family, {"shape": shape, "scale": 1.0}))
    others = [name for name in part.truth if name != MOVING.get(family, "scale")]
    chance = 0.3 if len(others) < 2 else 0.65
    return replace(part, known=tuple(name for name in others if rng.random() < chance))


def _placed(parts, system, failure):
    """Move one side until the failure probability is as near as it can be to the one wanted."""
    strength, stress = parts
    if stress.family is None or strength.family is None:
        known, tested = (1, strength) if stress.family is None else (0, stress)
        value = tested.distribution.ppf(failure) if known else tested.distribution.isf(failure)
        fixed = Part(None, {"value": float(value)})
        return (strength, fixed) if known else (fixed, stress)

    def at(step):  # a GLFR of tiny power has values that underflow
        return (strength.moved(step), stress) if stress.family == "glfr" else (strength, stress.moved(step))

    def excess(step):
        found = br.failure_probability(*(part.distribution for part in at(step)), system)
        return special.logit(np.clip(found, 1e-300, 1 - 1e-15)) - special.logit(failure)

    mover = strength if stress.family == "glfr" else stress
    lowest = -2 if mover.family in ("glfr", "burr12") else -30
    ends = excess(lowest), excess(30)
    if ends[0] * ends[1] < 0:
        return at(optimize.brentq(excess, lowest, 30, xtol=1e-3))
    return at(0)


def _tighter(parts, own):
    """Make the model wrong: the sides share a parameter in which they differ, so that one sample is far tighter."""
    strength, stress = parts
    factor = 1 / 12 if own in ("sigma", "beta") else 12
    return replace(strength, truth=strength.truth | {own: strength.truth[own] * factor}), stress


def _sample(rng, distribution, kind):
    n = int(_pick(rng, [5, 8, 12, 20, 30]))
    stop = float(distribution.ppf(rng.uniform(0.2, 0.8)))
    schemes = {
        "complete": br.Scheme.complete(n),
        "type2": br.Scheme.type2(int(_pick(rng, [2, 10])) * n, n // 2 + 1),
        "type1": br.Scheme.type1(n, stop),
        "progressive": br.Scheme.progressive(rng.integers(0, 3, n).tolist()),
        "hybrid": br.Scheme.hybrid([1] * n, stop),
    }
    if kind in schemes:
        return br.simulate(distribution, schemes[kind], random_seed=rng)
    if kind == "random":
        x, limit = distribution.rvs((2, n), rng)
        return br.Sample.from_rows(np.minimum(x, limit), np.where(x < limit, "failed", "censored"))
    if kind == "late entry":  # about half of the units outlasted something first
        start = rng.uniform(0, 0.5, n) * (rng.random(n) < 0.5)
        x, entry = distribution.ppf(rng.uniform(start, 1)), np.where(start > 0, distribution.ppf(start), np.nan)
        end = float(distribution.ppf(0.9))
        return br.Sample.from_rows(np.minimum(x, end), np.where(x < end, "failed", "censored"), entry=entry)
    if kind == "failed by a limit":
        return br.Sample.from_rows(distribution.ppf(rng.uniform(0, 0.95, n)), limit=float(distribution.ppf(0.95)))
    if kind == "intervals":
        edges = distribution.ppf(np.array([0.1, 0.3, 0.6, 0.85]))
        counts = rng.multinomial(3 * n, [0.1, 0.2, 0.3, 0.25, 0.15])
        statuses = ["left", "interval", "interval", "interval", "censored"]
        return br.Sample.from_rows([edges[0], *edges], statuses, counts, upper=[None, *edges[1:], None])
    # With two loads, nearly every unit fails at the higher: the data then leave a long ridge.
    levels = np.sort(rng.uniform(0.05, 0.95, 4)) if kind == "pass-fail" else np.array([rng.uniform(0.2, 0.7), 0.9999])
    tested = n * int(_pick(rng, [1, 100]))
    failed = rng.binomial(tested, levels)
    statuses = np.repeat(["left", "censored"], levels.size)
    return br.Sample.from_rows(np.tile(distribution.ppf(levels), 2), statuses, np.append(failed, tested - failed))


def generate(seed):
    """Return a problem whose true R lies between 0.01 and 1 - 1e-12, unless a shared parameter is made to differ."""
    rng = np.random.default_rng([seed, 2026])
    names = [*list(BUILT_IN)[:9], "weibull", "weibull"]
    strength, shared = _part(rng, _pick(rng, names)), ()
    layout = _pick(rng, ["ridge"] + ["alike"] * 4 + ["unlike"] * 2 + ["fixed"] * 3 + ["known", "fixed strength"])
    if ridge := layout == "ridge":  # a spread that the data bound from one side only, against a fixed load
        strength, layout = replace(_part(rng, _pick(rng, ["weibull", "normal", "loglogistic"])), known=()), "fixed"
    if layout == "alike":
        stress = strength
        others = [own for own in strength.truth if own not in (*strength.known, MOVING.get(strength.family, "scale"))]
        shared = tuple(others[:1]) if rng.random() < 0.6 else ()
    else:
        stress = Part(None, {}) if layout.startswith("fixed") else _part(rng, _pick(rng, names))
    parts = (stress, strength) if layout == "fixed strength" else (strength, stress)
    system = _pick(rng, _SYSTEMS)
    failure = rng.uniform(0.01, 0.99) if rng.random() < 0.5 else 10 ** -rng.uniform(2, 12)
    parts = _placed(parts, system, failure)
    if shared and seed % 4 == 3:
        parts = _tighter(parts, shared[0])
    tested = [part.family is not None and not (layout == "known" and i) for i, part in enumerate(parts)]
    parts = tuple(
        replace(p, sample=_sample(rng, p.distribution, "two loads" if ridge else _pick(rng, _CENSORING))) if t else p
        for p, t in zip(parts, tested, strict=True)
    )
    defaults, priors = rng.random() < 0.4, ({}, {})
    for index, part in enumerate(parts):
        for own in part.truth if part.sample and not defaults else ():
            kind = _pick(rng, _PRIORS)
            if kind != "default" and own not in part.known and not (index and own in shared):
                priors[index][own] = kind, float(rng.uniform(-1, 1))
    return Case(parts, shared, system, priors).in_unit(float(10 ** rng.uniform(-4, 6)))
