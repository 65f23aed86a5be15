import numpy as np
import pytest
from scipy import integrate

from bayesrel.priors import kinds
from bayesrel.priors.prior import Prior
from bayesrel.priors.reading import as_prior


def test_box_and_tiaos_prior():
    prior = as_prior("BoxTiao(2, 5)")
    assert integrate.quad(lambda x: np.exp(prior.logpdf(x)), 0, prior.ppf(0.7))[0] == pytest.approx(0.7)
    x = np.array([0.1, 1, 5])
    assert np.ptp(prior.logpdf(x) - np.log(x / (4 + x * x))) < 1e-5


@pytest.mark.parametrize("kind", sorted(set(kinds.KINDS) - {"Beta", "Flat", "JeffreysGammaShape"}))
def test_a_prior_in_another_unit(kind):
    prior = Prior(kind, (1.5, 2.0, 3.5, 5.0)[: len(kinds.KINDS[kind].arguments.split())])
    levels = np.array([0.1, 0.5, 0.8])
    np.testing.assert_allclose(prior.scaled(40).ppf(levels), 40 * prior.ppf(levels), rtol=1e-9)
