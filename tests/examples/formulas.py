"""Posterior means of R for two powers of one baseline: right ones, and slips that papers make."""

import numpy as np
from scipy import integrate, special, stats

import bayesrel as br


def printed(a1, b1, a2, b2, third=1):
    s = a1 + a2
    return a2 / s * (b2 / b1) ** a2 * special.hyp2f1(s, a2 + 1, s + third, 1 - b2 / b1)


def euler(a1, b1, a2, b2, third=1):
    return a2 / (a1 + a2) * special.hyp2f1(1, a1, a1 + a2 + third, 1 - b2 / b1)


def of_beta(v, b1, b2):
    return v * b1 / (v * b1 + (1 - v) * b2)


def by_quad(a1, b1, a2, b2):
    log_beta = special.betaln(a1, a2)
    return integrate.quad(lambda v: of_beta(v, b1, b2) * v ** (a2 - 1) * (1 - v) ** (a1 - 1) / np.exp(log_beta), 0, 1)[
        0
    ]


def density(a1, b1, a2, b2, power=0):
    def pdf(r):
        mixed = r * b2 + (1 - r) * b1
        return stats.beta.pdf(r * b2 / mixed, a2, a1) * b1 * b2 / mixed**2 * (mixed / b1) ** power

    return pdf


def sampler(seed, size=1000, more=0):
    rng = np.random.default_rng(seed)
    return of_posterior(lambda a1, b1, a2, b2: of_beta(rng.beta(a2 + more, a1, size), b1, b2))


def of_posterior(formula, **options):
    return lambda model: formula(*br.conjugate_posterior(model), **options)


RIGHT = {formula.__name__: of_posterior(formula) for formula in (printed, euler, by_quad)}
WRONG = {
    "shapes": of_posterior(lambda a1, b1, a2, b2: euler(a1 + 1, b1, a2 + 1, b2)),
    "third": of_posterior(euler, third=2),
    "plug-in": of_posterior(lambda a1, b1, a2, b2: (a2 / b2) / (a1 / b1 + a2 / b2)),
    "median": of_posterior(lambda a1, b1, a2, b2: of_beta(special.betaincinv(a2, a1, 0.5), b1, b2)),
}
