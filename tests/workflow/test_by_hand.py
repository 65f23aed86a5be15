"""Each model of real parts against one that is written in PyMC by hand, with none of bayesrel's code."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from arviz_stats.base import array_stats
from conftest import quick_fit
from examples.parts import BOLT, JOINT, MODES, ORIGINS, PAIRS, STRENGTHS, WELD, X, Y, bars
from pymc.model.transform.conditioning import remove_value_transforms

import bayesrel as br

LABELS = np.where(np.arange(40) < 3, "", ORIGINS)
CELSIUS, IS_NEW = np.tile([20.0, 60, 100], 10), np.repeat([0, 1], 15)
SCORES, WEIGHTS = np.polynomial.hermite_e.hermegauss(120)
GUMBEL_LOADS = 40 - 4 * np.log(-pm.logcdf(pm.Normal.dist(), SCORES).eval(mode="FAST_COMPILE"))


def log_normal(name, median, spread=0.5):
    return pm.LogNormal(name, np.log(median), spread)


def modes_of_a_larger_part():
    shapes = pt.stack([log_normal("strength_surface_shape", 15), log_normal("strength_volume_shape", 7)])[:, None]
    scales = pt.stack([log_normal(f"strength_{name}_scale", 800) for name in ("surface", "volume")])[:, None]
    possible = np.array([np.isin(LABELS, [name, ""]) for name in ("surface", "volume")])
    hazard = (possible * shapes / STRENGTHS * (STRENGTHS / scales) ** shapes).sum(axis=0)
    pm.Potential("data", pt.log(hazard).sum() - ((STRENGTHS / scales) ** shapes).sum())
    return -pt.expm1(-2.5 * ((300 / scales) ** shapes).sum())


def unlike_parts():
    bolt = log_normal("strength_1_shape", 12), log_normal("strength_1_scale", 100)
    weld = pm.Normal("strength_2_mu", 45, 10), log_normal("strength_2_sigma", 4)
    pm.Weibull("bolts", *bolt, observed=BOLT.given.value)
    pm.Normal("welds", *weld, observed=WELD.given.value)
    log_holds = -((GUMBEL_LOADS / bolt[1]) ** bolt[0]) + pm.logcdf(
        pm.Normal.dist(-weld[0], weld[1]), -0.6 * GUMBEL_LOADS
    )
    return -pt.expm1(log_holds) @ WEIGHTS / WEIGHTS.sum()


def spread_formula_and_proof():
    shape, scale = log_normal("strength_shape", 20), log_normal("strength_scale", 400)
    wider, slope = pm.Normal("strength_spread_new_1", 0, 1), pm.Normal("strength_slope_arrhenius_celsius", 0, 0.1)

    def scale_at(celsius):
        return scale * pt.exp(slope * 11604.518 * (1 / (celsius + 273.15) - np.mean(1 / (CELSIUS + 273.15))))

    pm.Weibull("tests", shape * pt.exp(-wider * IS_NEW), scale_at(CELSIUS), observed=X)
    in_service, removed = (
        (load / scale_at(celsius)) ** (shape * pt.exp(-wider)) for load, celsius in ((360, 90), (300, 20))
    )
    return -pt.expm1(removed - in_service)


def normal_pairs():
    means = pt.stack([pm.Normal(f"{side}_mu", 350, 100) for side in ("strength", "stress")])
    first, second = (log_normal(f"{side}_sigma", 20) for side in ("strength", "stress"))
    covariance = first * second * pt.sin(np.pi / 2 * pm.Uniform("tau", -1, 1))
    pm.MvNormal("pairs", means, pt.stacklists([[first**2, covariance], [covariance, second**2]]), observed=np.c_[X, Y])
    return pm.math.invprobit((means[1] - means[0]) / pt.sqrt(first**2 + second**2 - 2 * covariance))


def priors(**medians):
    return {name: f"LogNormal({np.log(median)}, 0.5)" for name, median in medians.items()}


AGED = br.StressStrength(
    br.Sample.from_rows(X, columns={"celsius": CELSIUS, "new": IS_NEW}), 360.0, covariates=["arrhenius(celsius)"],
    spread=["category(new)"], at={"celsius": 90, "new": 1}, proof=300, proof_at={"celsius": 20},
    priors=priors(shape=20, scale=400) | {"spread_new_1": "Normal(0, 1)", "slope_arrhenius_celsius": "Normal(0, 0.1)"},
)  # fmt: skip
MODELS = {
    modes_of_a_larger_part: MODES.replace(
        strength=bars(LABELS), size=2.5, priors=priors(strength_surface_shape=15, strength_volume_shape=7, scale=800)
    ),
    unlike_parts: JOINT.replace(priors=priors(shape=12, scale=100, sigma=4) | {"mu": "Normal(45, 10)"}),
    spread_formula_and_proof: AGED,
    normal_pairs: PAIRS.replace(priors=priors(sigma=20) | {"mu": "Normal(350, 100)", "tau": "Uniform(-1, 1)"}),
}


def density_and_failure(built):
    plain = remove_value_transforms(built)
    (failure,) = plain.replace_rvs_by_values([plain["failure_probability"]])
    return plain.compile_fn([plain.logp(), failure], inputs=plain.value_vars, mode="FAST_COMPILE")


def written(by_hand):
    with pm.Model() as built:
        pm.Deterministic("failure_probability", by_hand())
    return built


@pytest.mark.parametrize("by_hand", MODELS)
def test_the_density_and_r_are_those_of_the_model_by_hand(by_hand):
    model = MODELS[by_hand]
    theirs, ours, draws = (
        density_and_failure(written(by_hand)),
        density_and_failure(br.to_pymc(model)),
        quick_fit(model, draws=500, chains=1).draws,
    )
    for i in range(0, 500, 100):
        point = {name: draws[name][0, i] for name in model.parameters}
        density, failure = map(float, theirs(point))
        assert [model.density.log_posterior(point), ours(point)[0]] == pytest.approx([density] * 2, abs=1e-5)
        assert ours(point)[1] == pytest.approx(failure, rel=1e-4)


@pytest.mark.long
@pytest.mark.parametrize("by_hand", MODELS)
def test_the_bound_is_that_of_pymcs_draws_of_the_model_by_hand(by_hand):
    fit = quick_fit(MODELS[by_hand])
    without_jitter = {"nuts_sampler": "pymc", "init": "adapt_diag"}  # which would start a slope where it overflows
    idata = pm.sample(
        2000, model=written(by_hand), target_accept=0.95, random_seed=1, progressbar=False, **without_jitter
    )
    is_beyond = 1.0 * (idata.posterior["failure_probability"].values > 1 - fit.lower_bound())
    error = np.hypot(array_stats.mcse(is_beyond), np.sqrt(0.05 * 0.95 / fit.diagnostics["ess_tail"]))
    assert is_beyond.mean() == pytest.approx(0.05, abs=4 * error)
