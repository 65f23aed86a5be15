import os
import subprocess
import sys

import numpy as np
import pytest
from conftest import FAMILIES, mixed_sample, quick_fit, weibull_pair
from examples.hard_posteriors import JUTE, agrees_with_exact
from scipy import special

import bayesrel as br
from bayesrel.inference.nuts.compiler.backend import compiled_density
from bayesrel.priors.reading import as_prior


def test_units_that_share_a_window_share_its_term():
    nan, status = np.nan, ["failed"] * 5 + ["censored", "left"]
    sample = br.Sample.from_rows(
        [3, 4, 5, 6, 7, 6, 4], status, [1, 2, 1, 1, 3, 2, 1], entry=[2, 2, 2, nan, nan, 2, nan],
        limit=[9, 9, nan, 9, nan, nan, 9],
    )  # fmt: skip
    model = br.StressStrength(sample, 2.5, "gamma")
    density, inputs = compiled_density(model, model.density.space)
    assert sorted(inputs["strength_windows_weight"]) == [2, 3, 3, 3]
    centre, root = model.density.space.mode().point[0], model.density.space.mode().cholesky()[0]
    for z in np.random.default_rng(0).normal(size=(5, 2)):
        expected = model.density.space.log_posterior(list(centre + root @ z))
        assert density(z, density.pack(centre, root, inputs))[0] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("prior", ["Triangular(1, 1, 5)", "Triangular(1, 2, 2)"])
def test_a_branch_that_is_not_taken_leaves_the_gradient_alone(prior):
    assert agrees_with_exact(quick_fit(br.StressStrength(*JUTE, priors={"shape": prior})))


def test_single_precision_in_pytensor_changes_nothing(cli):
    arguments = ["fit", "example:jute", "--seed", "1", "--json"]
    environment = os.environ | {"PYTENSOR_FLAGS": "floatX=float32"}
    run = subprocess.run(
        [sys.executable, "-m", "bayesrel", *arguments], env=environment, capture_output=True, text=True
    )
    assert run.stdout == cli(*arguments)[1]


X, Y = map(br.Sample.complete, weibull_pair())
NONE = br.Sample.type1([], 10, 5.0)
PRIORS = """
Beta(2,3) Cauchy(1,2) ChiSquared(3) Exponential(scale=2) Gamma(mu=2,sigma=1) Gamma(0,0) Gumbel(2,1) HalfCauchy(2)
HalfNormal(3) HalfFlat() HalfStudentT(4,2) InverseGamma(3,4) Laplace(2,1) Logistic(2,1) LogNormal(mu=1,tau=2)
Moyal(2,1) Normal(2,1) Pareto(2,0.5) StudentT(4,2,1) Triangular(1,2,6) TruncatedNormal(2,1,upper=4)
Truncated(Gamma(2,1),1,5) Uniform(-1,6) Wald(2,3) Weibull(2,3) GeneralizedGamma(2,-1.5,3)
LogUniform(0.5,9) Truncated(LogUniform(0.5,9),1,5) Triangular(1,1,6) LogPlateau(1,2)
""".split()


def assert_compiled_density_is_the_models(model):
    space = model.density.coordinates()
    density, inputs = compiled_density(model, space)
    mode = space.mode()
    centre, root = mode.point[0], mode.cholesky()[0]
    packed, size = density.pack(centre, root, inputs), centre.size
    for z in np.random.default_rng(0).normal(size=(3, size)):
        value, gradient = density(z, packed)
        up, down = (
            space.log_posterior(list((centre + (z + step * np.eye(size)) @ root.T).T)) for step in (1e-5, -1e-5)
        )
        assert value == pytest.approx(space.log_posterior(list(centre + root @ z)), abs=1e-7)
        np.testing.assert_allclose(gradient, (up - down) / 2e-5, atol=1e-5, rtol=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
def test_compiled_density_and_gradient_for_each_family(family):
    assert_compiled_density_is_the_models(br.StressStrength(mixed_sample(), NONE, family))


def test_compiled_density_with_shared_parameters_in_a_chart():
    assert_compiled_density_is_the_models(br.StressStrength(NONE, mixed_sample(), "glfr", shared=["a", "b"]))


@pytest.mark.parametrize("prior", PRIORS)
def test_compiled_density_and_gradient_for_each_prior(prior):
    assert_compiled_density_is_the_models(br.StressStrength(X, 3.0, priors={"shape": prior}))
    assert as_prior(as_prior(prior).text()) == as_prior(prior)


def test_compiled_density_for_each_function_of_an_own_family():

    def hazard(x, a):
        y = x / a
        smooth = (
            np.sqrt(y)
            + np.square(y)
            + np.log1p(y)
            + np.arctan(y)
            + np.tanh(y)
            + np.arcsinh(y)
            + special.erf(y)
            + special.gammainc(a, y)
        )
        return (
            smooth
            + (special.expit(y) - 0.5)
            - special.log_ndtr(-np.log(y))
            + np.sin(np.arctan(y))
            + np.sinh(np.tanh(y))
            + abs(y)
        )

    assert_compiled_density_is_the_models(
        br.StressStrength(mixed_sample(), 1.0, br.define_family("many", ["a"], cumulative_hazard=hazard))
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_gradient_is_finite_far_into_both_tails(family):
    far = {"gumbel_min": 30}.get(family, 1e200 if family in ("burr12", "loglogistic", "lognormal") else 3e4)
    sample = br.Sample.from_rows(
        [far, -200 if family in ("normal", "gumbel") else 1e-200, 2.0], ["censored", "left", "failed"]
    )
    model = br.StressStrength(sample, 1.0, family)
    space = model.density.coordinates(reparameterised=False)
    density, inputs = compiled_density(model, space)
    point = space.forward({f"strength_{name}": value for name, value in FAMILIES[family].items()})
    value, gradient = density(0 * point, density.pack(point, np.eye(point.size), inputs))
    assert value == pytest.approx(space.log_posterior(list(point)), rel=1e-9)
    assert np.isfinite([value, *gradient]).all()
