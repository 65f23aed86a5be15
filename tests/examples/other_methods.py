"""Estimates of R for two exponentials by other methods than the posterior, each with a slip that can be turned on."""

import math

import numpy as np
from scipy import optimize, stats

import bayesrel as br


def lindley(model, third=1, u_22=1, prior=1):
    d1, w1, d2, w2 = br.sufficient_statistics(model)
    a1, b1, a2, b2 = br.conjugate_prior(model)
    first, second = d1 / w1, d2 / w2
    total, found = first + second, second / (first + second)
    slopes, curvatures = np.array([-second, first]) / total**2, np.array([2 * second, -2 * first * u_22]) / total**3
    for rate, d, a, b, slope, curvature in zip(
        (first, second), (d1, d2), (a1, a2), (b1, b2), slopes, curvatures, strict=True
    ):
        variance = rate**2 / d
        found += (
            curvature / 2 + prior * slope * ((a - 1) / rate - b)
        ) * variance + third * slope * d / rate**3 * variance**2
    return found


LINDLEYS = {
    "right": lindley,
    "third": lambda model: lindley(model, third=-1),
    "second": lambda model: lindley(model, u_22=-1),
    "prior": lambda model: lindley(model, prior=0),
}


def mle(model, slip=0):
    d1, w1, d2, w2 = br.sufficient_statistics(model)
    return d2 / w2 / ((d1 + slip) / w1 + d2 / w2)


def delta(model, power=1):
    r, (d1, _, d2, _) = mle(model), br.sufficient_statistics(model)
    half = stats.norm.ppf(0.975) * r * (1 - r) * (1 / d1 + 1 / d2) ** (power / 2)
    return r, r - half, r + half


def pivot(model):
    r, (d1, _, d2, _) = mle(model), br.sufficient_statistics(model)
    return r, *1 / (1 + (1 / r - 1) * stats.f.ppf([0.975, 0.025], 2 * d1, 2 * d2))


def umvue(model, exchanged=False):
    def series(own, other, ratio):
        terms = (math.comb(other - 1, i) / math.comb(own - 1 + i, i) * (-ratio) ** i for i in range(other))
        return math.fsum(terms)

    d1, w1, d2, w2 = br.sufficient_statistics(model)
    d1, d2 = (d2, d1) if exchanged else (d1, d2)
    return 1 - series(d1, d2, w1 / w2) if w1 <= w2 else series(d2, d1, w2 / w1)


def tierney_kadane(model, slip=0):
    a1, b1, a2, b2 = br.conjugate_posterior(model)

    def log_integral(power):
        def height(x):
            return (
                (a1 - 1) * x[0]
                - b1 * np.exp(x[0])
                + (a2 - 1 + power) * x[1]
                - b2 * np.exp(x[1])
                - power * np.logaddexp(*x)
            )

        peak = optimize.minimize(
            lambda x: -height(x), np.log([a1 / b1, a2 / b2]), method="BFGS", tol=1e-11, jac="3-point"
        ).x
        rates = np.exp(peak)
        information = np.diag([a1 - 1, a2 - 1 + power] / rates**2) - power / rates.sum() ** 2
        return height(peak) - np.linalg.slogdet(information)[1] / (2 + slip)

    return np.exp(log_integral(1) - log_integral(0))


def about_the_mode(model):
    """Lindley's expansion as Kundu and Gupta (2005) use it."""
    a1, b1, a2, b2 = br.conjugate_posterior(model)
    r = (a2 - 1) / b2 / ((a1 - 1) / b1 + (a2 - 1) / b2)
    return r * (1 + (1 - r) * ((1 - r) / (a2 - 1) - r / (a1 - 1)))
