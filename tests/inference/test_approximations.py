import mpmath
import numpy as np
import pytest
from conftest import says, shipped, weibull_pair
from examples.exponential_pairs import exponential

import bayesrel as br
from bayesrel import Sample


def test_lindley_improves_on_the_mle_and_says_when_it_leaves_the_range():
    model = br.StressStrength(*map(Sample.complete, weibull_pair(200)))
    for options in ({}, {"asymmetry": 3}):
        exact = br.estimate(model, "exact", **options).value
        assert (
            abs(br.estimate(model, "lindley", **options).value - exact)
            < abs(br.estimate(model, "mle").value - exact) / 20
        )
    wild = br.estimate(exponential(2, 2, 2, 1, "Gamma(1, 20)"), "lindley")
    assert not 0 <= wild.value <= 1
    assert says(wild, "left the range")


X, Y = weibull_pair()
PAIR = shipped("weibull_gamma_1")
WEIBULL = br.StressStrength(Sample.complete(X), Sample.complete(Y), shared=["shape"])


@pytest.mark.parametrize("in_logs", [True, False])
def test_tierney_kadane_by_hand(in_logs):
    a1, b1, a2, b2 = br.conjugate_posterior(PAIR)

    def laplace(power):
        """With R, or 1 - R if it is the smaller, to this power."""

        def height(u, v):
            rates = (mpmath.exp(u), mpmath.exp(v)) if in_logs else (u, v)
            terms = (
                (a - 1 + in_logs) * mpmath.log(m) - b * m for a, b, m in zip((a1, a2), (b1, b2), rates, strict=True)
            )
            return sum(terms) + power * mpmath.log(rates[1] / sum(rates))

        start = np.log([a1 / b1, a2 / b2]) if in_logs else [a1 / b1, a2 / b2]
        top = mpmath.findroot(lambda *p: [mpmath.diff(height, p, order) for order in ((1, 0), (0, 1))], list(start))
        uu, uv, vv = (mpmath.diff(height, list(top), order) for order in ((2, 0), (1, 1), (0, 2)))
        return float(mpmath.exp(height(*top)) / mpmath.sqrt(uu * vv - uv**2))

    found = br.estimate(PAIR, "tierney_kadane")
    assert (found.value if in_logs else found.details["as_printed"]) == pytest.approx(laplace(1) / laplace(0), rel=1e-5)


def test_an_approximation_far_from_the_posterior_says_so():
    tail = br.StressStrength(Sample.complete(X[:8]), 0.2)
    lindley, exact = (br.estimate(tail, method) for method in ("lindley", "exact"))
    assert exact.failure_probability > 2 * lindley.failure_probability
    assert says(lindley, "far from the posterior")
    for method in ("lindley", "tierney_kadane"):
        near = br.estimate(WEIBULL, method)
        assert near.value == pytest.approx(br.estimate(WEIBULL, "exact").value, abs=3e-3)
        assert not near.warnings
