import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from conftest import FAMILIES, OF_THE_SAMPLER, failed_codes, mixed_sample, quick_fit, says, weibull_pair
from scipy import stats

import bayesrel as br
from bayesrel import Sample

X, Y = map(Sample.complete, weibull_pair())
MODEL = br.StressStrength(X, mixed_sample(), shared=["shape"], priors={"shape": "LogUniform(0.5, 9)"})
QUIET = {"progressbar": False, "quiet": True, "random_seed": 1, "cores": 1, "compute_convergence_checks": False}


def is_extended(fit):
    return "extended_model" in failed_codes(fit)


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


@pytest.mark.long
def test_there_and_back(tmp_path, reports_without_rivals):
    with br.to_pymc(MODEL):
        idata = pm.sample(700, tune=400, chains=2, nuts_sampler="pymc", **QUIET)
    fit = br.from_pymc(MODEL, idata)
    np.testing.assert_allclose(fit.draws["R"], idata.posterior["R"])
    assert failed_codes(fit) - OF_THE_SAMPLER == failed_codes(quick_fit(MODEL))
    assert br.write_report(fit, tmp_path / "report.html", progressbar=False).ok
    fit.save(tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").to_dict() == fit.to_dict()
    assert says(br.from_pymc(MODEL.replace(strength=Y), idata), "other data")
    del idata["sample_stats"]  # as from a sampler that keeps no log density
    assert not is_extended(br.from_pymc(MODEL, idata))
    assert is_extended(br.from_pymc(MODEL.replace(strength=Y), idata))
    with pytest.raises(br.InputError, match="no strength_shape"):
        br.from_pymc(MODEL.replace(shared=(), priors={}), idata)


def test_an_extended_model(tmp_path):
    with br.to_pymc(MODEL) as built:
        pm.Binomial("survived", 400, built["R"] * pm.Beta("reported", 200, 1), observed=396)
        idata = pm.sample(300, tune=300, chains=2, nuts_sampler="pymc", **QUIET)
    fit = br.from_pymc(MODEL, idata)
    assert "extended_model" in failed_codes(fit)
    assert fit.lower_bound() > quick_fit(MODEL).lower_bound()
    assert "added variables converged" in [check.name for check in fit.checks]
    assert br.write_report(fit, tmp_path / "report.html").skipped["importance"] == "the draws are of an extended model"


def test_failure_probability_takes_variables_and_has_their_slopes():
    mu, scales, load = pt.dscalar("mu"), pt.dvector("scales"), pt.dscalar("load")
    normal = br.failure_probability(br.distribution("normal", mu=mu, sigma=[0.01, 0.02]), load)
    weibull = br.failure_probability(br.distribution("weibull", shape=12, scale=scales), "gumbel(40, 4)", loads=50)
    outputs = [normal, *pt.grad(normal[0], [mu, load]), weibull, pt.grad(weibull.sum(), scales)]
    at = pytensor.function([mu, load, scales], outputs, mode="FAST_COMPILE")
    for centre in (1e-9, 5000.0):  # a location's own size says nothing of the step that it needs
        failure, by_mu, by_load, integrals, slopes = at(centre, centre - 0.03, [100.0, 101.0])
        assert failure == pytest.approx(stats.norm.sf([3, 1.5]))
        assert [-by_mu, by_load] == pytest.approx([stats.norm.pdf(3) / 0.01] * 2, rel=1e-4)
    assert integrals[0] == pytest.approx(2.811386e-3, rel=1e-6)
    assert slopes.mean() == pytest.approx(np.diff(integrals)[0], rel=0.01)
    with pytest.raises(br.InputError, match="needs numbers"):
        br.StressStrength(X, br.distribution("normal", mu=mu, sigma=1))


def test_r_from_a_variable_of_ones_own(tmp_path, quick_reports):
    model, rng = br.StressStrength(X, 4.0, "exponential", priors={"rate": "Gamma(2, 20)"}), np.random.default_rng(1)
    idata = quick_fit(model).idata.copy()
    r = idata["posterior"]["R"]
    idata["posterior"]["share"] = r.copy(data=rng.beta(9, 1, r.shape))
    idata["posterior"]["parts"] = r.expand_dims(part=["a", "b"]).copy()
    idata["posterior"]["R_mine"] = r * idata["posterior"]["share"]
    idata["prior"]["R_mine"] = idata["prior"]["R"] / 2
    assert not is_extended(br.from_pymc(model, idata, reliability="R"))

    fit = br.from_pymc(model, idata, reliability="R_mine")
    fit.save(tmp_path / "fit.nc")
    for each in (fit, br.load(tmp_path / "fit.nc")):
        np.testing.assert_array_equal(each.idata["posterior"]["R"], idata["posterior"]["R_mine"])
        np.testing.assert_array_equal(each.idata["prior"]["R"], idata["prior"]["R_mine"])
        assert each.idata["posterior"]["parts"].sel(part="b").shape == r.shape
        assert each.summary().loc["share", "mean"] == pytest.approx(0.9, abs=0.01)
        found = each.to_dict(0.5)  # whatever would be computed from the model's own R is left out
        assert [found["margin"]["own"], found["bound_without_family"], found["robust_bound"]] == [None] * 3
    br.write_report(fit, tmp_path / "report.html", target=0.5)
    assert "reliability=&#39;R_mine&#39;" in (tmp_path / "report.html").read_text()

    comparison = br.compare_priors(model, {"given": {}, "mine": fit}, random_seed=1, ci_prob=0.8)
    ends = np.quantile(idata["prior"]["R_mine"], [0.1, 0.9])
    assert comparison.table.loc["mine", ["prior_lower", "prior_upper"]].tolist() == pytest.approx(ends)
    assert comparison.table.loc["mine", "lower"] == pytest.approx(np.quantile(fit.draws["R"], 0.1))
    assert [line.get_label() for line in br.plots.densities(comparison, "share").axes[0].lines] == ["mine"]
    for name, message in (("parts", "cannot be R"), ("mine", "Unknown variable")):
        with pytest.raises(br.InputError, match=message):
            br.from_pymc(model, idata, reliability=name)


def test_an_extended_model_is_not_given_our_priors():
    idata = quick_fit(MODEL).idata.drop_nodes(["prior", "prior_predictive", "log_prior"])
    fit = br.from_pymc(MODEL.replace(priors={"shape": "Gamma(90, 10)"}), idata)
    assert is_extended(fit) and "prior" not in fit.idata.children and not fit.idata["log_prior"].data_vars
    assert set(fit.summary()["prior"]) == {""}
    assert says(br.compare_priors(MODEL, {"mine": fit}), "pm.sample_prior_predictive")


def test_the_model_prints_as_one_written_by_hand():
    model = br.StressStrength(X, 4.0, "normal", known={"sigma": 2}, priors={"mu": "Normal(9, 3)"})
    built = br.to_pymc(model)
    assert "strength_mu ~ Normal(9, 3)" in built.str_repr()
    assert {each.name for each in built.data_vars} == {
        "strength_sigma",
        "strength_failed_value",
        "strength_failed_weight",
    }
    assert "strength_sigma ~ LogPlateau(" in br.to_pymc(model.replace(known={})).str_repr()


def test_the_likelihood_follows_a_new_known_shape():
    with br.to_pymc(br.StressStrength(X, 4.0, known={"shape": 2})) as built:
        pm.set_data({"strength_shape": 3.0})
    found = built["strength_likelihood"].eval({built["strength_scale"]: 9.0}, mode="FAST_COMPILE")
    assert found == pytest.approx(stats.weibull_min(3, scale=9).logpdf(X.to_frame()["value"]).sum())
