import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from conftest import FAMILIES, mixed_sample, quick_fit, says, weibull_pair
from scipy import stats

import bayesrel as br
from bayesrel import Sample

X, Y = map(Sample.complete, weibull_pair())
MODEL = br.StressStrength(X, mixed_sample(), shared=["shape"], priors={"shape": "LogUniform(0.5, 9)"})
QUIET = {"progressbar": False, "quiet": True, "random_seed": 1, "cores": 1, "compute_convergence_checks": False}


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


def test_there_and_back(tmp_path, reports_without_rivals):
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
