"""Simulated bars with two kinds of flaw, unlike parts, and pairs."""

import numpy as np

import bayesrel as br

_RNG = np.random.default_rng(30)
_EACH = np.array([700 * _RNG.weibull(20, 40), 850 * _RNG.weibull(6, 40)])
STRENGTHS, ORIGINS = _EACH.min(axis=0), np.take(["surface", "volume"], _EACH.argmin(axis=0))
BOLT, WELD = br.Sample.complete(100 * _RNG.weibull(12, 15)), br.Sample.complete(_RNG.normal(45, 4, 15))
X, Y = _RNG.multivariate_normal([400, 315], [[400, -280], [-280, 400]], 30).T
FAMILIES = {"strength_1": "weibull", "strength_2": "normal"}


def bars(origins=ORIGINS, **rows):
    return br.Sample.from_rows(STRENGTHS, columns={"origin": origins}, **rows)


MODES = br.StressStrength(bars(), 300.0, mode="origin")
JOINT = br.StressStrength([BOLT, WELD], "gumbel(40, 4)", FAMILIES, system=br.System.series(2), shares=[1, 0.6])
PAIRS = br.StressStrength(X, Y, "normal", copula="gaussian")
