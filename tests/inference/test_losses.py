import mpmath
import pytest
from conftest import shipped, weibull_pair

import bayesrel as br
from bayesrel import Sample


@pytest.mark.parametrize("method", ["nuts", "rejection"])
def test_losses_from_draws(method):
    for options, expected in (({"loss": "absolute"}, 0.649237), ({"asymmetry": 2}, 0.622818)):
        found = br.estimate(shipped("exponential_hybrid_2"), method, random_seed=1, **options)
        assert abs(found.value - expected) < 4 * 1.3 * found.error  # a median's error is 1.25 times a mean's


X, Y = weibull_pair()
PAIR = shipped("weibull_gamma_1")


def entropy_by_mpmath(model, c):
    a1, b1, a2, b2 = map(mpmath.mpf, br.conjugate_posterior(model))
    with mpmath.workdps(40):
        mean = mpmath.quad(
            lambda v: (1 + (1 - v) * b2 / (v * b1)) ** c * v ** (a2 - 1) * (1 - v) ** (a1 - 1), [0, 0.1, 0.5, 1]
        )
        return float(1 - (mean / mpmath.beta(a1, a2)) ** (-1 / mpmath.mpf(c)))


@pytest.mark.parametrize(("c", "expected"), [(1, 0.467409), (2, 0.452420)])
def test_entropy_loss(c, expected):
    within = {"hypergeometric": 1e-6, "exact": 1e-5, "rejection": 3e-3, "tierney_kadane": 1e-3}
    for method, error in within.items():
        found = br.estimate(PAIR, method, loss="entropy", asymmetry=c, random_seed=1)
        assert (found.value, found.loss, found.asymmetry) == (pytest.approx(expected, abs=error), "entropy", c), method


def test_lindley_under_entropy_loss_by_hand():
    model = PAIR.replace(priors={"power": "Gamma(0, 0)"})
    d1, w1, d2, w2 = br.conjugate_posterior(model)
    rates = [d1 / w1, d2 / w2]

    def u(first, second):
        return (second / (first + second)) ** -2

    # Under this prior the terms in the first derivatives cancel.
    terms = [
        mpmath.diff(u, rates, order) * rate**2 / d / 2
        for order, rate, d in zip([(2, 0), (0, 2)], rates, (d1, d2), strict=True)
    ]
    found = br.estimate(model, "lindley", loss="entropy", asymmetry=2)
    assert found.value == pytest.approx(float(u(*rates) + sum(terms)) ** -0.5, rel=1e-6)


@pytest.mark.parametrize(("ratio", "c"), [(1e12, 2), (1e12, -0.5), (1, -1), (1, 3.5), (0.01, 1)])
def test_entropy_loss_keeps_its_digits(ratio, c):
    sides = Sample.complete(ratio * X[:5]), Sample.complete(Y[:5])
    model = br.StressStrength(*sides, "exponential", priors={"rate": "Gamma(0, 0)"})
    found = br.estimate(model, "hypergeometric", loss="entropy", asymmetry=c)
    assert found.failure_probability == pytest.approx(entropy_by_mpmath(model, c), rel=1e-7, abs=0)


@pytest.mark.parametrize("method", ["hypergeometric", "exact", "rejection"])
def test_an_infinite_expectation_is_refused(method):
    model = br.StressStrength(Sample.complete(X[:3]), Sample.complete(Y[:3]), "exponential")
    with pytest.raises(br.NotApplicableError, match="infinite.*asymmetry"):
        br.estimate(model, method, loss="entropy", asymmetry=4, random_seed=1)
