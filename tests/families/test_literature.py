import numpy as np
import pytest
from conftest import LITERATURE_VALUES
from examples.formula_tables import CDFS, assert_matches
from scipy import stats

import bayesrel as br
from bayesrel.families.custom import LITERATURE


@pytest.mark.parametrize("name", LITERATURE)
def test_the_shipped_families_against_mpmath(name):
    dist, shares = br.distribution(name, **LITERATURE_VALUES[name]), np.array([1e-7, 0.01, 0.5])
    far = [] if dist.family.is_bounded else [dist.ppf(1e-40), dist.isf(1e-40)]
    assert_matches(dist, CDFS[name], [*dist.ppf(shares), *dist.isf(shares), *far])
    np.testing.assert_allclose([dist.cdf(dist.ppf(shares)), dist.sf(dist.isf(shares))], [shares] * 2, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "ours", "theirs"),
    [
        ("inverse_gaussian", {"mu": 2, "lam": 8e4}, stats.invgauss(2 / 8e4, scale=8e4)),  # e^80,000 times e^-80,000
        ("birnbaum_saunders", {"shape": 0.3, "scale": 5}, stats.fatiguelife(0.3, scale=5)),
        ("Fréchet", {"shape": 3, "scale": 5}, stats.invweibull(3, scale=5)),
        ("gompertz", {"shape": 1e-30, "scale": 5}, stats.gompertz(1e-30, scale=5)),
        ("exponentiated weibull", {"shape": 40, "power": 3, "scale": 5}, stats.exponweib(3, 40, scale=5)),
    ],
)
def test_the_shipped_families_against_scipy(name, ours, theirs):
    dist = br.distribution(name, **ours)
    x = dist.ppf([1e-6, 0.1, 0.9, 1 - 1e-6])
    for method in ("logpdf", "cdf", "sf"):
        np.testing.assert_allclose(getattr(dist, method)(x), getattr(theirs, method)(x), rtol=1e-6)


@pytest.mark.parametrize("name", ["kumaraswamy", "pareto"])
@pytest.mark.parametrize("known", [0, 1])
def test_a_bounded_family_is_studied_and_planned(name, known):
    truth = LITERATURE_VALUES[name]
    told = dict(list(truth.items())[1:][:known])
    found = br.study(name, truth, 15, ["mle"], known=told, replicates=200, random_seed=1, workers=1).squeeze()
    assert (found["failed"], abs(found["bias"]) < 4 * found["bias_mcse"]) == (0, True)
    priors = {own: f"LogNormal({np.log(value)}, 0.1)" for own, value in truth.items() if own not in told}
    table = br.plan(family=name, priors=priors, known=told, units=10, simulations=2, random_seed=1, workers=1)
    assert table["failed"].item() == 0
    assert table["duration"].item() > br.distribution(name, **truth).ppf(0.5)
