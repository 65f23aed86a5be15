import pickle

import mpmath as mp
import numpy as np
import pytest
from conftest import FAMILIES, LITERATURE_VALUES
from scipy import special, stats

import bayesrel as br

# Each survival function, written afresh for mpmath.
SURVIVAL = {
    "exponential": lambda x, rate: mp.exp(-rate * x),
    "weibull": lambda x, shape, scale: mp.exp(-((x / scale) ** shape)),
    "burr12": lambda x, shape, power, scale: (1 + (x / scale) ** shape) ** -power,
    "glfr": lambda x, a, b, power: -mp.expm1(power * mp.log1p(-mp.exp(-a * x - b * x * x / 2))),
    "normal": lambda x, mu, sigma: mp.ncdf((mu - x) / sigma),
    "lognormal": lambda x, mu, sigma: mp.ncdf((mu - mp.log(x)) / sigma),
    "gumbel": lambda x, mu, beta: -mp.expm1(-mp.exp((mu - x) / beta)),
    "gamma": lambda x, shape, scale: mp.gammainc(shape, x / scale, regularized=True),
    "loglogistic": lambda x, shape, scale: 1 / (1 + (x / scale) ** shape),
    "gev": lambda x, mu, beta, xi: -mp.expm1(-((1 + xi * (x - mu) / beta) ** (-1 / xi))),
    "gumbel_min": lambda x, mu, beta: mp.exp(-mp.exp((x - mu) / beta)),
}


@pytest.mark.parametrize("name", FAMILIES)
def test_formulas_agree_with_mpmath_far_into_both_tails(name):
    dist = br.distribution(name, **FAMILIES[name])
    values = {key: mp.mpf(value) for key, value in FAMILIES[name].items()}
    with mp.workdps(400):
        for t in (-200, -30, -3, 0, 2, 5, 6.4):
            x = float(dist.at_log_cumulative_hazard(t))
            sf = SURVIVAL[name](mp.mpf(x), **values)
            step = mp.mpf(x) * mp.mpf(10) ** -40
            density = (sf - SURVIVAL[name](x + step, **values)) / step
            assert float(mp.log(-mp.log(sf))) == pytest.approx(t, abs=1e-9)
            assert dist.logsf(x) == pytest.approx(float(mp.log(sf)), rel=1e-10, abs=0)
            assert dist.logcdf(x) == pytest.approx(float(mp.log1p(-sf)), rel=1e-10, abs=0)
            assert dist.logpdf(x) == pytest.approx(float(mp.log(density)), rel=1e-10)


@pytest.mark.parametrize("name", FAMILIES)
def test_log_survival_stays_right_where_survival_underflows(name):
    x = {"gumbel_min": 30}.get(name, 1e200 if name in ("burr12", "loglogistic", "lognormal", "gev") else 3e4)
    with mp.workdps(60):
        expected = mp.log(SURVIVAL[name](mp.mpf(x), **FAMILIES[name]))
    assert expected < -750
    assert br.distribution(name, **FAMILIES[name]).logsf(x) == pytest.approx(float(expected), rel=1e-10)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("weibull(shape=0.6, scale=4)", stats.weibull_min(0.6, scale=4)),
        ("weibull_gamma(shape=2, power=3, scale=4)", stats.burr12(2, 3, scale=4)),
        ("glfr(a=0, b=0.5, power=2)", stats.exponweib(2, 2, scale=2)),
        ("glfr(a=0.5, b=0, power=2)", stats.exponweib(2, 1, scale=2)),
        ("gumbel(3, 2)", stats.gumbel_r(3, 2)),
        ("gumbel_min(3, 2)", stats.gumbel_l(3, 2)),
        ("gamma(2000, 2)", stats.gamma(2000, scale=2)),
        ("gamma(4e5, 2)", stats.gamma(4e5, scale=2)),
        ("lognormal(1, 2)", stats.lognorm(2, scale=np.e)),
        ("loglogistic(2, 5)", stats.fisk(2, scale=5)),
    ],
)
def test_parameters_mean_what_scipy_means(ours, theirs):
    from bayesrel.families import as_distribution

    dist, q = as_distribution(ours), np.array([0.001, 0.2, 0.5, 0.99])
    np.testing.assert_allclose(dist.ppf(q), theirs.ppf(q), rtol=1e-7)
    np.testing.assert_allclose(dist.isf(q), theirs.isf(q), rtol=1e-7)
    np.testing.assert_allclose(dist.pdf(theirs.ppf(q)), theirs.pdf(theirs.ppf(q)), rtol=1e-7)
    assert stats.kstest(dist.rvs(2000, 1), theirs.cdf).pvalue > 0.001


@pytest.mark.parametrize("name", FAMILIES)
def test_property_quantile_inverts_the_cdf(name):
    rng = np.random.default_rng(0)
    dist = br.distribution(
        name, **{key: value * np.exp(rng.normal(0, 0.7, 300)) for key, value in FAMILIES[name].items()}
    )
    q = special.expit(rng.uniform(-20, 3, 300))
    np.testing.assert_allclose(dist.cdf(dist.ppf(q)), q, rtol=1e-8)
    np.testing.assert_allclose(dist.cdf(dist.ppf(q)) + dist.sf(dist.ppf(q)), 1, rtol=1e-12)
    assert pickle.loads(pickle.dumps(dist)).family is dist.family


def test_outside_the_support():
    dist = br.distribution("weibull", shape=2, scale=1)
    assert (dist.pdf(-1), dist.cdf(0), dist.sf(-1), dist.cdf(np.inf)) == (0, 0, 1, 1)


@pytest.mark.parametrize(
    ("family", "values", "message"),
    [
        ("weibul", {}, "Did you mean 'weibull'"),
        ("weibull", {"shape": 1}, "also needs scale"),
        ("weibull", {"shape": -1, "scale": 1}, "must be positive"),
        ("weibull", {"shap": 1, "scale": 1}, "Valid: shape, scale"),
        ("normal", {"mu": np.nan, "sigma": 1}, "finite"),
        ("glfr", {"a": 0, "b": 0, "power": 1}, "cannot both be 0"),
    ],
)
def test_bad_distributions(family, values, message):
    with pytest.raises(br.InputError, match=message):
        br.distribution(family, **values)


def test_gamma_quantiles_for_many_shapes_at_once():
    shapes, t = np.geomspace(0.5, 300, 400)[:, None], np.linspace(-30, 3, 24)[None]
    found = br.distribution("gamma", shape=shapes, scale=1).at_log_cumulative_hazard(t)
    np.testing.assert_allclose(special.gammainc(shapes, found), -np.expm1(-np.exp(t + 0 * shapes)), rtol=1e-9)


@pytest.mark.parametrize("shapes", [(0.01, 3), (15, 400), (100, 1e5), (0.5, 2e5)])
def test_gamma_tails_and_quantiles_at_many_values_of_each_shape(shapes):
    rng = np.random.default_rng(0)
    shape = np.geomspace(*shapes, 300)[:, None]
    dist, above = br.distribution("gamma", shape=shape, scale=1), special.ndtr(-rng.uniform(0, 14, (300, 10)))
    x = special.gammainccinv(shape, above)
    np.testing.assert_allclose(dist.isf(above), x, rtol=1e-9)
    np.testing.assert_allclose(dist.sf(x), special.gammaincc(shape, x), rtol=1e-8)
    np.testing.assert_allclose(dist.cdf(shape**2 / x), special.gammainc(shape, shape**2 / x), rtol=1e-8)


EVERY = FAMILIES | LITERATURE_VALUES


@pytest.mark.parametrize("name", EVERY)
def test_each_tail_has_the_digits_of_its_logarithm(name):
    dist = br.distribution(name, **EVERY[name])
    x = np.append(dist.ppf(np.logspace(-100, -0.3, 30)), dist.isf(np.logspace(-100, -0.3, 30)))
    np.testing.assert_allclose([dist.cdf(x), dist.sf(x)], np.exp([dist.logcdf(x), dist.logsf(x)]), rtol=1e-12)
