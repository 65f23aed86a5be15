import numpy as np
import preliz as pz
import pymc as pm
import pytest
from conftest import weibull_pair
from scipy import stats

import bayesrel as br
from bayesrel import Sample
from bayesrel.priors.reading import as_prior


@pytest.mark.parametrize(("lower", "upper"), [(2, 5), (2e8, 3e8), (-1e-6, 3e-6)])
def test_belief_has_the_stated_mass(lower, upper):
    prior = br.belief(lower, upper, 0.9)
    assert prior.cdf(upper) - prior.cdf(lower) == pytest.approx(0.9, abs=0.005)
    assert as_prior(prior).ppf(0.3) == pytest.approx(prior.ppf(0.3))


X, Y = map(Sample.complete, weibull_pair())


@pytest.mark.parametrize(
    "source",
    """beta(2,3) cauchy(2,3) chi2(3,scale=2) expon(scale=3) gamma(2,scale=3) gengamma(2,1.5,scale=3) gumbel_r(2,3)
    halfcauchy(scale=3) halfnorm(scale=3) invgamma(2,scale=3) invgauss(2,scale=3) laplace(2,3) logistic(2,3)
    lognorm(0.5,scale=3) loguniform(2,3) moyal(2,3) norm(2,3) pareto(2,scale=3) t(4,2,3) triang(0.2,2,3)
    truncnorm(-1,np.inf,2,3) uniform(2,3) weibull_min(2,scale=3) Normal(mu=2,sigma=3) Uniform(a=2,b=3)""".split(),
)
def test_scipy_priors(source):
    frozen, q = eval(f"stats.{source}"), np.array([0.1, 0.5, 0.8])
    np.testing.assert_allclose(frozen.cdf(as_prior(frozen).ppf(q)), q)


@pytest.mark.parametrize(
    "source",
    """Beta(2,3) Cauchy(2,3) ChiSquared(3) Exponential(4) Gamma(2,4) Gumbel(2,3) HalfCauchy(3) HalfNormal(3)
    HalfStudentT(4,3) InverseGamma(2,4) Laplace(2,3) Logistic(2,3) LogNormal(2,3) Moyal(2,3) Normal(2,tau=3)
    Pareto(2,3) StudentT(4,mu=2,sigma=3) Triangular(lower=1,c=2,upper=4) Uniform(2,3) Wald(2,3) Weibull(2,3)
    TruncatedNormal(2,3,lower=1) Truncated(pm.Gamma.dist(2,4),upper=1)""".split(),
)
def test_pymc_priors(source):
    variable = eval("pm." + source.replace("(", ".dist(", 1))
    prior = as_prior(variable)
    x = prior.ppf(0.3)
    assert prior.logpdf(x) == pytest.approx(pm.logp(variable, x).eval(mode="FAST_COMPILE"), rel=1e-6)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (lambda: stats.gamma(2, 3), "only with loc 0"),
        (lambda: stats.lognorm(1, scale=-1), "does not accept the parameters"),
        (lambda: stats.expon(scale=0), "does not accept the parameters"),
        (lambda: stats.rice(1), "Unknown SciPy prior"),
        (lambda: pm.Gamma.dist(pm.Gamma.dist(2, 1), 1), "numbers for its arguments"),
        (lambda: pm.Poisson.dist(2), "Unknown PyMC prior"),
    ],
)
def test_priors_that_cannot_be_used(prior, message):
    with pytest.raises(br.InputError, match=message):
        br.StressStrength(X, Y, priors={"shape": prior()})


@pytest.mark.parametrize("kind", ["Gamma", "InverseGamma", "Weibull", "Wald", "Gumbel", "StudentT"])
def test_a_belief_has_the_same_tails_in_any_unit(kind):
    tails = br.belief(300, 400, distribution=kind).cdf([300, 400])
    assert np.diff(tails) == pytest.approx(0.9, abs=0.005)
    for unit in (1e-9, 1e8):
        ends = as_prior(br.belief(3 * unit, 4 * unit, distribution=kind)).ppf(tails)
        np.testing.assert_allclose(ends, [3 * unit, 4 * unit], rtol=1e-5)


def test_a_belief_outside_its_kinds_support_is_refused():
    with pytest.raises(br.InputError, match="No Gamma was found"):
        br.belief(-3, 4, distribution="Gamma")


@pytest.mark.parametrize(("ends", "scores"), [({"lower": 0}, (-0.5, np.inf)), ({"upper": 5}, (-np.inf, 2))])
def test_a_preliz_prior_may_be_cut_at_one_end(ends, scores):
    assert as_prior(pz.TruncatedNormal(1, 2, **ends)).ppf(0.3) == pytest.approx(stats.truncnorm(*scores, 1, 2).ppf(0.3))
