"""Generated models with the literature's families, every plan beyond the five papers', and life in service."""

from dataclasses import replace

import numpy as np
from conftest import LITERATURE_VALUES

import bayesrel as br
from crosscheck import cases
from crosscheck.referee import Referee
from crosscheck.rewritings import sides_exchanged


def _sample(rng, distribution):
    removed, middle = rng.integers(0, 3, 14).tolist(), float(distribution.ppf(rng.uniform(0.3, 0.7)))
    plans = [
        br.Scheme.adaptive(removed, middle),
        br.Scheme.type2_hybrid(removed, middle),
        br.Scheme.generalized_hybrid(removed, middle, 6),
        br.Scheme.first_failure(removed, 3),
        br.Scheme.interval(40, distribution.ppf(np.array([0.15, 0.4, 0.7, 0.9])).tolist(), 0.2),
        br.Scheme.records(6, lower=bool(rng.integers(2)), k=1 + removed[0]),
        br.Scheme.ranked(4, cycles=3),
    ]
    return br.simulate(distribution, plans[rng.integers(len(plans))], random_seed=rng)


def _in_service(rng, case):
    strength, stress = case.parts
    loads = 1 if case.system and case.system.stages > 1 else int(rng.choice([1, 3, 500]))
    proven = strength.family and stress.family and rng.random() < 0.5
    return replace(
        case,
        loads=loads,
        proof=float(min(strength.distribution.ppf(0.2), stress.distribution.ppf(0.99))) if proven else None,
    )


def generate(seed):
    """Return a built-in problem under a new plan or, for two seeds in three, one with a family of the literature."""
    rng = np.random.default_rng([seed, 16])
    if seed % 3 == 0:
        case = _in_service(rng, cases.generate(4 * seed))
        return replace(
            case, parts=tuple(replace(p, sample=p.sample and _sample(rng, p.distribution)) for p in case.parts)
        )
    name = list(LITERATURE_VALUES)[rng.integers(len(LITERATURE_VALUES))]
    parts = []
    for _ in range(2):
        truth = {own: value * float(np.exp(rng.uniform(-0.3, 0.3))) for own, value in LITERATURE_VALUES[name].items()}
        part = cases.Part(name, truth, known=tuple(truth)[: len(truth) // 3 or int(rng.integers(len(truth)))])
        parts.append(replace(part, sample=_sample(rng, part.distribution)))
    if rng.random() < 0.5:
        parts[1] = cases.Part(None, {"value": float(parts[0].distribution.ppf(10 ** -rng.uniform(0.3, 3)))})
    power = parts[0].distribution.family.power
    if power and power.parameter not in parts[0].known and name not in ("pareto", "weibull3") and rng.random() < 0.4:
        b10 = float(parts[0].distribution.ppf(0.1))
        return cases.Case(tuple(parts), beliefs=(("B10", f"LogNormal({np.log(b10)}, 0.3)"),))
    return _in_service(rng, cases.Case(tuple(parts)))


class LiteratureReferee(Referee):
    """The same checks, without brute force where SciPy has no such family."""

    generate = staticmethod(generate)
    rewritings = (sides_exchanged,)

    def shortcuts(self):
        if not self.case.beliefs:  # the truth is in the family's usual parameters
            super().shortcuts()

    def integrals(self):
        if self.seed % 3 == 0:
            super().integrals()
        elif (exact := self.found["exact"]) and not exact.warnings:
            self.sampled_against(exact)
