import numpy as np
import pytest
from conftest import weibull_pair
from scipy import optimize, stats

import bayesrel as br
from bayesrel import Sample

X, Y = weibull_pair()


def test_spacings_against_scipy():
    found = br.estimate(br.StressStrength(Sample.complete(X), 4.0), "spacings").details["parameters"]
    bounds = {"c": (1, 9), "loc": (0, 0), "scale": (5, 20)}
    search = lambda *a, **k: optimize.differential_evolution(*a, **k, rng=0, tol=1e-10)  # noqa: E731
    shape, _, scale = stats.fit(stats.weibull_min, X, bounds, method="mse", optimizer=search).params
    assert list(found.values()) == pytest.approx([shape, scale], rel=1e-4)


def test_spacings_with_removals_and_ties():
    x, removed = np.array([2.0, 3.1, 3.1, 4.5, 6.0, 7.7]), [2, 0, 1, 0, 0, 3]

    def loss(p):
        distribution = stats.weibull_min(p[0], scale=p[1])
        gaps = np.diff([0, *distribution.cdf(x), 1])
        return -np.log(np.where(gaps > 0, gaps, distribution.pdf(3.1))).sum() - distribution.logsf(x) @ removed

    found = br.estimate(br.StressStrength(Sample.progressive(x, removed), 1.0), "spacings").details["parameters"]
    best = optimize.minimize(loss, [2, 7], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-12}).x
    assert list(found.values()) == pytest.approx(best, rel=1e-4)


def test_spacings_hold_where_the_likelihood_is_unbounded():
    x = stats.weibull_min(0.6, 5, 2).rvs(40, np.random.default_rng(3))
    model = br.StressStrength(Sample.complete(x), 5.5, "weibull3")
    with pytest.raises(br.NotApplicableError, match="unbounded.*spacings"):
        br.estimate(model, "mle")
    shape, scale, threshold = br.estimate(model, "spacings").details["parameters"].values()

    def loss(p):
        return -np.log(np.diff([0, *stats.weibull_min(p[0], x.min() - np.exp(p[2]), p[1]).cdf(np.sort(x)), 1])).sum()

    best = optimize.minimize(loss, [0.6, 2, -5], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-12}).x
    assert [shape, scale, x.min() - threshold] == pytest.approx([*best[:2], np.exp(best[2])], rel=1e-3)


def test_spacings_refuse_what_has_no_gaps():
    with pytest.raises(br.NotApplicableError, match="gaps.*truncated"):
        br.estimate(br.StressStrength(Sample.records([1, 2, 4, 5]), 0.5), "spacings")
