"""The routes to NUTS, and the door to PyMC and ArviZ."""

import subprocess
import sys
import warnings
from unittest import mock

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import nutpie
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from conftest import FAMILIES, mixed_sample, quick_fit, says, weibull_pair
from scipy import stats

import bayesrel as br
from bayesrel import Sample
from bayesrel.posterior.nuts import compiled, engine, native
from bayesrel.priors.reading import as_prior

X, Y = map(Sample.complete, weibull_pair())
MODEL = br.StressStrength(X, mixed_sample(), shared=["shape"], priors={"shape": "LogUniform(0.5, 9)"})
QUIET = {"progressbar": False, "quiet": True, "random_seed": 1, "cores": 1, "compute_convergence_checks": False}


def agrees_with_exact(fit):
    return br.validate(fit, methods=["exact"]).table.loc["exact", "verdict"] == "agrees"


@pytest.mark.parametrize("sampler", ["auto", "pymc", "nutpie"])
def test_every_route_gives_the_posterior(sampler, tmp_path):
    fit = quick_fit(MODEL, sampler=sampler)
    assert fit.settings["route"] == {"auto": "compiled"}.get(sampler, sampler)
    assert agrees_with_exact(fit)
    posterior = fit.idata.log_likelihood["observed"].sum("unit") + fit.idata.log_prior.dataset.to_dataarray().sum(
        "variable"
    )
    np.testing.assert_allclose(fit.idata.sample_stats["lp"], posterior, atol=1e-7)
    fit.save(tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").settings == fit.settings


def test_pymcs_own_sampler_in_awkward_units():
    model = br.StressStrength(*(Sample.complete(1e9 + 1e6 * v) for v in weibull_pair()), "normal")
    assert agrees_with_exact(quick_fit(model, sampler="pymc"))


class PanicException(BaseException):
    """Stands for what Rust raises."""


FORCED = {
    "nutpie stopped": lambda patch: patch.setattr(engine, "_trace", mock.Mock(side_effect=PanicException)),
    "does not know the operation 'exp'": lambda patch: patch.delitem(native._INTRINSIC, "exp"),
    "could not be linked": lambda patch: patch.setitem(native._LIBM, "exp", "no_such_function"),
    "private interface of nutpie 0.16": lambda patch: patch.delattr(nutpie._lib, "ExpandFunc"),
    "private interface of nutpie 0.99": lambda patch: patch.setattr(nutpie._lib, "__version__", "0.99.0"),
    "private interface of nutpie has": lambda patch: patch.setattr(nutpie._lib, "LogpFunc", lambda address: None),
    "has moved": lambda patch: (
        patch.setitem(sys.modules, "nutpie._lib", None),
        *(patch.delitem(sys.modules, module.__name__) for module in (compiled, engine)),
        *(patch.delattr(module.__name__) for module in (compiled, engine)),
    ),
    "differs from the model's": lambda patch: patch.setitem(native._INTRINSIC, "exp", "fabs"),
}


@pytest.mark.parametrize("reason", FORCED)
def test_each_fallback(monkeypatch, reason):
    monkeypatch.setattr(compiled, "_compiled", type(compiled._compiled)())
    FORCED[reason](monkeypatch)
    model = br.StressStrength(X, Y, "exponential")
    with pytest.warns(UserWarning, match=reason):
        fit = quick_fit(model, draws=400)
    assert (fit.settings["route"], fit.settings["sampler"]) == ("pymc", "pymc")
    assert fit.settings["fallback"] in repr(fit)
    assert abs(fit.law.mean() - br.estimate(model, "hypergeometric").value) < 4 * fit.mcse()


def test_a_fit_loads_only_nutpies_compiled_part_and_shares_it_later():
    script = """
import sys
import bayesrel as br
model = br.StressStrength(*br.datasets.jute())
before = br.fit(model, random_seed=1)
assert before.settings["route"] == "compiled"
assert not {"matplotlib", "numba", "nutpie"} & set(sys.modules)
loaded = sys.modules["nutpie._lib"]
import nutpie
assert nutpie._lib is loaded
assert (br.fit(model, random_seed=1).draws["R"] == before.draws["R"]).all()
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_pymc_model_holds_r_and_its_slope(family):
    model = br.StressStrength(X, "gumbel(mu=2, beta=0.3)", family, system=br.System.k_out_of_n(2, 3))
    built, point = br.to_pymc(model), {f"strength_{name}": value for name, value in FAMILIES[family].items()}
    inputs = [built[name] for name in point]
    outputs = [built["R"], built["failure_probability"], pt.grad(built["R"], inputs[0])]
    r, failure, slope = pytensor.function(inputs, outputs, mode="FAST_COMPILE")(*point.values())

    def direct(step):
        first = next(iter(FAMILIES[family]))
        strength = br.distribution(family, **FAMILIES[family] | {first: FAMILIES[family][first] + step})
        return br.failure_probability(strength, model.stress, model.system)

    assert [r, failure] == pytest.approx([1 - direct(0), direct(0)])
    assert slope == pytest.approx((direct(-1e-4) - direct(1e-4)) / 2e-4, rel=1e-4)


def test_r_follows_a_known_value_that_is_changed():
    with br.to_pymc(br.StressStrength(X, 4.0, "normal", known={"sigma": 2})) as built:
        pm.set_data({"strength_sigma": 3.0})
    assert built["R"].eval({built["strength_mu"]: 10.0}, mode="FAST_COMPILE") == pytest.approx(stats.norm.cdf(2))


def test_there_and_back(tmp_path):
    with br.to_pymc(MODEL):
        idata = pm.sample(700, tune=400, chains=2, nuts_sampler="pymc", **QUIET)
    fit = br.from_pymc(MODEL, idata)
    np.testing.assert_allclose(fit.draws["R"], idata.posterior["R"])
    assert not fit.extended and fit.cautions == quick_fit(MODEL).cautions
    assert br.write_report(fit, tmp_path / "report.html", progressbar=False).ok
    fit.save(tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").to_dict() == fit.to_dict()
    assert says(br.from_pymc(MODEL.replace(strength=Y), idata), "other data")
    del idata["sample_stats"]  # as from a sampler that keeps no log density
    assert [br.from_pymc(model, idata).extended for model in (MODEL, MODEL.replace(strength=Y))] == [False, True]
    with pytest.raises(br.InputError, match="no strength_shape"):
        br.from_pymc(MODEL.replace(shared=(), priors={}), idata)


def test_an_extended_model(tmp_path):
    with br.to_pymc(MODEL) as built:
        pm.Binomial("survived", 400, built["R"] * pm.Beta("reported", 200, 1), observed=396)
        idata = pm.sample(300, tune=300, chains=2, nuts_sampler="pymc", **QUIET)
    fit = br.from_pymc(MODEL, idata)
    assert says(fit, "extended model")
    assert fit.lower_bound() > quick_fit(MODEL).lower_bound()
    assert "added variables converged" in [check.name for check in fit.checks]
    assert br.write_report(fit, tmp_path / "report.html").skipped["exact"] == "the draws are of an extended model"


def test_parameters_that_vary_by_unit():
    sample = Sample.from_rows(
        [5, 2, 3, 0], ["failed", "failed", "left", "interval"], [1, 2, 1, 1], [1, 0, 0, 0], [None] * 3 + [4]
    )
    scale = np.arange(2.0, 8.0)
    law = stats.weibull_min(1.5, scale=scale)
    expected = np.choose([0, 1, 0, 0, 2, 2], [f([5, 5, 2, 2, 3, 4]) for f in (law.logpdf, law.logsf, law.logcdf)])
    np.testing.assert_allclose(br.log_likelihood(sample, "weibull", shape=1.5, scale=scale, by_unit=True), expected)
    variable = pt.vector("scale")
    term = br.log_likelihood(sample, "weibull", shape=1.5, scale=variable, by_unit=True)
    np.testing.assert_allclose(term.eval({variable: scale}, mode="FAST_COMPILE"), expected)
    with pytest.warns(UserWarning, match="not one unit's"):
        br.log_likelihood(sample, "weibull", shape=1.5, scale=scale)
    with pytest.raises(br.InputError, match="each of the 6 units"):
        br.log_likelihood(sample, "weibull", shape=1.5, scale=scale[:4], by_unit=True)
    assert Sample.type2([3, 1, 2], 4).to_frame(by_unit=True)["value"].tolist() == [3, 1, 2, 3]


def test_scipys_censored_data_is_a_sample():
    data = stats.CensoredData([1, 2, 2], left=[0.5], right=[3], interval=[[1, 4], [2, np.inf]])
    statuses = ["failed"] * 3 + ["left", "censored", "interval", "censored"]
    expected = Sample.from_rows([1, 2, 2, 0.5, 3, 1, 2], statuses, upper=[None] * 5 + [4, None])
    assert br.StressStrength(data, 1.0).strength == expected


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
        (lambda: stats.rice(1), "Unknown SciPy prior"),
        (lambda: pm.Gamma.dist(pm.Gamma.dist(2, 1), 1), "numbers for its arguments"),
        (lambda: pm.Poisson.dist(2), "Unknown PyMC prior"),
    ],
)
def test_priors_that_cannot_be_used(prior, message):
    with pytest.raises(br.InputError, match=message):
        br.StressStrength(X, Y, priors={"shape": prior()})


RNG = np.random.default_rng(0)
FOR_ARVIZ = {
    "complete": br.StressStrength(X, Y),
    "censored": br.StressStrength(
        br.simulate("weibull(3, 10)", br.Scheme.hybrid([1] * 30, 9), random_seed=1), mixed_sample()
    ),
    "tiny": br.StressStrength(*(Sample.complete(RNG.normal(mu, 35, 200)) for mu in (900, 450)), "normal"),
}


@pytest.mark.parametrize("name", FOR_ARVIZ)
def test_plain_arviz_calls(name):
    fit = quick_fit(FOR_ARVIZ[name], draws=500)
    assert "idata" not in vars(fit)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for plot in (az.plot_prior_posterior, az.plot_psense_dist, az.plot_ppc_dist, az.plot_dist):
            assert any(axis.lines for axis in plot(fit.idata, backend="matplotlib").viz["figure"].item().axes)
        assert stats.kstest(az.loo_pit(fit.idata)["observed"], "uniform").pvalue > 0.01
        assert "treedepth" in az.diagnose(fit.idata, return_diagnostics=True, show_diagnostics=False)[1]
    plt.close("all")
    assert fit.idata.posterior.attrs["inference_library"] == "nutpie"


def test_a_tiny_failure_probability_is_saved_whole(tmp_path):
    fit = quick_fit(FOR_ARVIZ["tiny"])
    assert -21 < fit.idata.posterior["log10_failure_probability"].median() < -16
    fit.save(tmp_path / "fit.nc")
    np.testing.assert_array_equal(br.load(tmp_path / "fit.nc").draws["R"], fit.draws["R"])


def test_the_prior_and_predictive_groups_follow_the_model():
    sample = Sample.type1([1, 2, 3], 10, 4.0)
    model = br.StressStrength(sample, 2.0, "exponential", priors={"rate": "Gamma(2, 5)"})
    idata = quick_fit(model).idata
    assert stats.kstest(-np.log(idata.prior["R"][0]) / 2, stats.gamma(2, scale=0.2).cdf).pvalue > 0.001
    survive = (39 / 43) ** 5  # the posterior is Gamma(5, 39)
    recorded = idata.posterior_predictive["observed"]
    assert recorded.max() == 4 and abs((recorded == 4).mean() - survive) < 0.02
    improper = quick_fit(br.StressStrength(X, 4.0, priors={"scale": "Gamma(0, 0)"})).idata
    assert list(improper.prior) == ["strength_shape"]


def test_arvizs_kaplan_meier_curve_knows_the_survivors():
    from arviz_stats.survival import kaplan_meier

    idata = quick_fit(br.StressStrength(*br.datasets.jute_hybrid(1), "exponential")).idata
    assert kaplan_meier(idata, "observed")["observed"].values[1, -1] == pytest.approx(0.476, abs=5e-4)


def test_replicates_are_recorded_as_the_inspections_would_record_them():
    plan = br.Scheme.interval(300, [4, 7, 10, 13], 0.1)
    sample = br.simulate("weibull(3, 10)", plan, random_seed=1)
    idata = quick_fit(br.StressStrength(sample, 3.0), draws=250).idata
    seen, replicates = idata.observed_data["observed"].values, idata.posterior_predictive["observed"].values
    assert set(np.unique(replicates)) == {4, 7, 10, 13}
    for value in (4, 7, 10, 13):
        counts = (replicates == value).sum(axis=-1)
        assert abs((seen == value).sum() - counts.mean()) < 2 * counts.std()


def test_replicates_of_a_pass_or_fail_test_are_its_loads_and_still_show_a_wrong_model():
    loads = np.repeat([6.0, 9.0, 12.0], 100)
    broke = 10 * np.random.default_rng(1).weibull(3, 300) < loads
    sample = Sample.from_rows(loads, np.where(broke, "left", "censored"))
    too_strong = {"shape": "LogNormal(1.1, 0.001)", "scale": "LogNormal(2.7, 0.001)"}
    right, wrong = (quick_fit(br.StressStrength(sample, 3.0, priors=priors)).idata for priors in ({}, too_strong))
    assert np.allclose(right.posterior_predictive["observed"], right.observed_data["observed"], rtol=1e-15, atol=0)
    p_values = [stats.kstest(az.loo_pit(idata)["observed"], "uniform").pvalue for idata in (right, wrong)]
    assert p_values[0] > 0.01 > p_values[1]


def test_replicates_of_units_that_each_had_their_own_inspections():
    rng = np.random.default_rng(1)
    x, start = 10 * rng.weibull(3, 200), rng.choice([0.5, 1.0, 1.5], 200)
    low = np.maximum(start + 2 * np.floor((x - start) / 2), 0)
    sample = Sample.from_rows(low, "interval", upper=start + 2 * np.floor((x - start) / 2) + 2)
    idata = quick_fit(br.StressStrength(sample, 3.0), draws=250).idata
    replicates = idata.posterior_predictive["observed"].values
    assert (replicates % 0.5 == 0).all()
    assert abs(replicates.mean() - idata.observed_data["observed"].mean()) < replicates.mean(axis=-1).std()
