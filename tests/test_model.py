import pickle

import numpy as np
import preliz as pz
import pymc as pm
import pytest
from conftest import FAMILIES, mixed_sample, quick_fit, weibull_pair

import bayesrel as br
from bayesrel.model.coordinates import Coordinates
from bayesrel.posterior.nuts.compiled import compiled_density
from bayesrel.priors.reading import as_prior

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
    space = Coordinates(model.parameters, model.tested)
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
    from scipy import special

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
    far = 3e4 if family not in ("burr12", "loglogistic", "lognormal") else 1e200
    sample = br.Sample.from_rows(
        [far, -200 if family in ("normal", "gumbel") else 1e-200, 2.0], ["censored", "left", "failed"]
    )
    model = br.StressStrength(sample, 1.0, family)
    space = model.coordinates(reparameterised=False)
    density, inputs = compiled_density(model, space)
    point = space.enter({f"strength_{name}": value for name, value in FAMILIES[family].items()})
    value, gradient = density(0 * point, density.pack(point, np.eye(point.size), inputs))
    assert value == pytest.approx(space.log_posterior(list(point)), rel=1e-9)
    assert np.isfinite([value, *gradient]).all()


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("strength", [mixed_sample(), NONE], ids=["mixed", "none"])
def test_property_coordinates_invert_and_have_the_right_jacobian(family, strength):
    model = br.StressStrength(strength, Y, family)
    space = Coordinates(model.parameters, model.tested)
    point = space.starts(priors=False)[0] + np.random.default_rng(0).normal(0, 0.5, len(space.names))
    values, log_jacobian = space.leave(list(point))
    np.testing.assert_allclose(space.enter(values), point, atol=1e-9)
    up, down = (np.array(list(space.values(point + step * np.eye(point.size)).values())) for step in (1e-6, -1e-6))
    assert np.linalg.slogdet((up - down) / 2e-6)[1] == pytest.approx(log_jacobian, abs=1e-6)


def test_likelihood_term_in_a_model_of_ones_own():
    with pm.Model():
        shape = pm.LogNormal("shape")
        term = br.log_likelihood(mixed_sample(), "weibull", shape=shape, scale=3.0)
    expected = br.log_likelihood(mixed_sample(), "weibull", shape=1.7, scale=3.0)
    assert term.eval({shape: 1.7}, mode="FAST_COMPILE") == pytest.approx(expected)


def test_names():
    model = br.StressStrength(
        X,
        Y,
        "burr12",
        ["shape"],
        {"scale": 9, "stress_scale": 5},
        {"power": "Gamma(2, 1)", "stress_power": pz.Gamma(mu=3, sigma=1)},
    )
    assert {name: str(p.prior) for name, p in model.parameters.items() if not p.default} == {
        "strength_power": "Gamma(alpha=2, beta=1)",
        "stress_power": "Gamma(alpha=9, beta=3)",
    }
    assert [side.known for side in model.sides] == [{"scale": 9}, {"scale": 5}]
    assert repr(pickle.loads(pickle.dumps(model))) == repr(model)
    with pytest.raises(TypeError):
        model.known["scale"] = 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"priors": {"shpe": "Gamma(1, 1)"}}, "Did you mean 'shape'.*stress_scale"),
        ({"shared": ["rate"]}, "Valid: shape, scale"),
        ({"shared": ["shape"], "known": {"stress_shape": 1}}, "Unknown parameter"),
        ({"known": {"shape": 2}, "priors": {"shape": "Gamma(1, 1)"}}, "cannot have a prior"),
        ({"known": {"shape": -2}}, "must be positive"),
        ({"known": {"shape": 2, "scale": 1}}, "nothing to fit"),
        ({"priors": {"shape": "__import__('os').getcwd()"}}, "Unknown prior|Cannot read"),
        ({"priors": {"shape": "Gamma(alpha=2)"}}, r"each of \(alpha, beta\)"),
        ({"priors": {"shape": "Gamma(2, rate=1)"}}, r"each of \(alpha, beta\)"),
        ({"priors": {"shape": "Normal(0, -1)"}}, "must be positive"),
        ({"priors": {"shape": "Uniform(-2, -1)"}}, "is positive"),
        ({"priors": {"shape": 2}}, "put it in known"),
        ({"priors": {"shape": pz.Gamma()}}, "needs one value"),
        ({"strength": [1.0, 2.0]}, "Sample.complete"),
        ({"strength": [X, X]}, "2 strength samples but 1 stage"),
        (
            {"strength": br.Sample.complete([1], unit="MPa"), "stress": br.Sample.complete([1], unit="psi")},
            "different units",
        ),
    ],
)
def test_bad_models(arguments, message):
    with pytest.raises(br.InputError, match=message):
        br.StressStrength(**{"strength": X, "stress": Y} | arguments)


@pytest.mark.parametrize(
    ("strength", "arguments", "proper"),
    [
        (X, {"family": "exponential", "priors": {"rate": "Gamma(0, 0)"}}, True),
        (NONE, {"family": "exponential", "priors": {"rate": "Gamma(0, 0)"}}, False),
        (NONE, {"family": "exponential", "priors": {"rate": "Gamma(0, 1)"}}, False),
        (NONE, {"family": "exponential", "priors": {"rate": "Gamma(2, 0)"}}, True),
        (br.Sample.from_rows([1, 2], "left"), {"family": "exponential", "priors": {"rate": "Gamma(1, 0)"}}, False),
        (X, {"priors": {"shape": "Gamma(0, 0)", "scale": "Gamma(0, 0)"}}, True),
        (NONE, {"priors": {"scale": "Gamma(0, 0)"}}, False),
        (br.Sample.complete([3, 3]), {"priors": {"shape": "Gamma(0, 0)"}}, False),
        (X, {"priors": {"scale": "Gamma(2, 0)"}}, False),
        (X, {"family": "burr12", "priors": {"power": "Gamma(0, 0)", "scale": "Gamma(0, 0)"}}, False),
        (X, {"family": "burr12", "known": {"scale": 8}, "shared": ["shape"], "priors": {"power": "Gamma(0, 0)"}}, True),
        (X, {"family": "glfr", "priors": {"b": "Gamma(0, 0)"}}, False),
        (mixed_sample(), {"family": "glfr", "known": {"a": 0.2, "b": 0.1}, "priors": {"power": "Gamma(0, 0)"}}, True),
        (X, {"family": "normal", "priors": {"mu": "Flat()", "sigma": "Gamma(0, 0)"}}, True),
        (NONE, {"family": "normal", "priors": {"mu": "Flat()"}}, False),
    ],
)
def test_improper_priors_are_refused_only_where_the_posterior_is_improper(strength, arguments, proper):
    if proper:
        assert quick_fit(br.StressStrength(strength, Y, **arguments)).diagnostics["ok"]
    else:
        with pytest.raises(br.InputError, match="makes the posterior improper: .*Give it a proper prior"):
            br.StressStrength(strength, Y, **arguments)


@pytest.mark.parametrize(("lower", "upper"), [(2, 5), (2e8, 3e8), (-1e-6, 3e-6)])
def test_belief_has_the_stated_mass(lower, upper):
    prior = br.belief(lower, upper, 0.9)
    assert prior.cdf(upper) - prior.cdf(lower) == pytest.approx(0.9, abs=0.005)
    assert as_prior(prior).ppf(0.3) == pytest.approx(prior.ppf(0.3))
