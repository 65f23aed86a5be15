import mpmath as mp
import pytest
from conftest import ROOT

TABLES = ROOT / "tests" / "fixtures" / "tables"
CDFS = {
    "generalized_exponential": lambda x, power, rate: (1 - mp.exp(-rate * x)) ** power,
    "inverse_weibull": lambda x, shape, scale: mp.exp(-((scale / x) ** shape)),
    "lindley": lambda x, theta: 1 - (1 + theta + theta * x) / (1 + theta) * mp.exp(-theta * x),
    "power_lindley": lambda x, shape, theta: CDFS["lindley"](x**shape, theta),
    "lomax": lambda x, shape, scale: 1 - (scale / (scale + x)) ** shape,
    "chen": lambda x, shape, lam: 1 - mp.exp(lam * (1 - mp.exp(x**shape))),
    "gompertz": lambda x, shape, scale: 1 - mp.exp(-shape * mp.expm1(x / scale)),
    "generalized_rayleigh": lambda x, power, scale: (1 - mp.exp(-((x / scale) ** 2))) ** power,
    "exponentiated_weibull": lambda x, shape, power, scale: (1 - mp.exp(-((x / scale) ** shape))) ** power,
    "kumaraswamy": lambda x, a, b: 1 - (1 - x**a) ** b,
    "topp_leone": lambda x, shape: (x * (2 - x)) ** shape,
    "birnbaum_saunders": lambda x, shape, scale: mp.ncdf((mp.sqrt(x / scale) - mp.sqrt(scale / x)) / shape),
    "inverse_gaussian": lambda x, mu, lam: (
        mp.ncdf(mp.sqrt(lam / x) * (x / mu - 1)) + mp.exp(2 * lam / mu) * mp.ncdf(-mp.sqrt(lam / x) * (x / mu + 1))
    ),
    "pareto": lambda x, shape, scale: 1 - (scale / x) ** shape,
    "weibull3": lambda x, shape, scale, threshold: 1 - mp.exp(-(((x - threshold) / scale) ** shape)),
}


def assert_matches(distribution, cdf, x, rel=1e-7):
    p = {name: mp.mpf(float(value)) for name, value in distribution.parameters.items()}
    with mp.workdps(140):
        for at in map(mp.mpf, x):
            density = mp.diff(lambda v: cdf(v, **p), at, h=at * mp.mpf(10) ** -50)
            expected = [float(value) for value in (cdf(at, **p), 1 - cdf(at, **p), density)]
            assert [
                distribution.cdf(float(at)),
                distribution.sf(float(at)),
                distribution.pdf(float(at)),
            ] == pytest.approx(expected, rel, abs=0)
