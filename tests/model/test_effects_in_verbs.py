import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
from arviz_stats.base import array_stats
from conftest import ROOT, failed_codes, quick_fit, says
from examples.coupons import BOTH, coupons
from scipy import special

import bayesrel as br


@pytest.mark.parametrize("kind", [pytest.param("batch", marks=pytest.mark.long), "covariate"])
def test_agrees_with_pymc_written_by_hand(kind):
    sample = coupons(lots=8, size=3, stop=106)
    frame = sample.to_frame(by_unit=True)
    with pm.Model():
        shape, scale = pm.Gamma("shape", 10, 1), pm.LogNormal("scale", 4.6, 0.2)
        if kind == "batch":
            extra = pm.HalfNormal("batch_sd", 0.1)
            shift = extra * pm.Normal("z", shape=8)[frame["lot"].to_numpy(int)]
            options = {"batch": "lot", "priors": {"batch_sd": "HalfNormal(0.1)"}}
        else:
            extra = pm.Deterministic("slope_temp", 0.01 * pm.Normal("z"))
            shift = extra * (frame["temp"].to_numpy() - 60)
            options = {"covariates": ["temp"], "at": {"temp": 80}, "priors": {"slope_temp": "Normal(0, 0.01)"}}
        pm.Censored("x", pm.Weibull.dist(shape, scale * pm.math.exp(shift)), upper=106, observed=frame["value"])
        theirs = pm.sample(
            1000,
            tune=500,
            chains=2,
            cores=1,
            init="adapt_diag",
            target_accept=0.95,
            random_seed=1,
            nuts_sampler="pymc",
            quiet=True,
        )
    theirs = {name: variable.values for name, variable in theirs["posterior"].data_vars.items()}
    z = np.linspace(-7, 7, 141)
    shift = theirs[extra.name][..., None] * (z if kind == "batch" else 20 + 0 * z)
    survival = np.exp(-((85 / theirs["scale"][..., None] / np.exp(shift)) ** theirs["shape"][..., None]))
    theirs["R"] = survival @ special.softmax(-z * z / 2)
    options["priors"] |= {"shape": "Gamma(10, 1)", "scale": "LogNormal(4.6, 0.2)"}
    ours = quick_fit(br.StressStrength(sample, 85, **options), draws=2000).draws
    for name in ("R", "shape", "scale", extra.name):
        pair = ours.get(name, ours.get(f"strength_{name}")), theirs[name]
        assert abs(pair[0].mean() - pair[1].mean()) < 4 * np.hypot(*map(array_stats.mcse, pair)), name


def test_each_side_takes_the_columns_that_it_has():
    loads = br.Sample.from_rows(coupons(seed=2).given.value / 1.3, columns={"lot": np.arange(24) % 3})
    model = BOTH.replace(stress=loads, family="lognormal")
    assert {"stress_batch_sd", "strength_slope_temp"} <= set(model.parameters) and len(model.parameters) == 7
    fit = quick_fit(model, draws=500)
    d = fit.draws
    margin = d["strength_mu"] + 20 * d["strength_slope_temp"] - d["stress_mu"]
    spread = np.sqrt(sum(d[f"{side}_{name}"] ** 2 for side in ("strength", "stress") for name in ("sigma", "batch_sd")))
    np.testing.assert_allclose(d["R"], special.ndtr(margin / spread), rtol=1e-3)  # as for any draw
    np.testing.assert_allclose(model.structure.chances(d).reliability, special.ndtr(margin / spread), rtol=1e-6)
    assert fit.settings["route"] == "compiled" and d["stress_batch_effect"].shape == (4, 500, 3)


def test_a_column_that_is_empty_on_one_side_is_the_others(write):
    rows = [f"strength,{90 + 7 * i % 23},{'abc'[i % 3]}" for i in range(12)] + [f"stress,{50 + i}," for i in range(9)]
    model = br.StressStrength(*br.read(write("\n".join(["sample,value,lot", *rows]))), batch="lot")
    assert [side.name for side in model.structure.batched] == ["strength"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"at": {}}, r"At what temp is R wanted\? Tested: temp 20 to 100.*at={'temp': 100"),
        ({"at": {"temp": "hot"}}, "must be a finite number"),
        ({"at": {"temp": 1, "lot": 1}}, "not a covariate"),
        ({"batch": "oven"}, "No sample has a column 'oven'"),
        ({"batch": ["lot", "temp"]}, "one column"),
        ({"covariates": ["temp", "category(temp)"], "at": {"temp": 20}}, "vary together"),
        ({"covariates": ["category(temp)"]}, "Valid: 20, 60, 100"),
        ({"covariates": ["log(lot)"], "at": {"lot": 1}, "batch": None}, "needs positive numbers"),
        ({"covariates": ["category(lot)"], "at": {"lot": 1}}, "its own conditions"),
        ({"strength": coupons(1)}, "there is only one"),
        ({"strength": coupons(9, 1)}, "has one unit"),
        ({"strength": coupons(stop=1)}, "censored in the same direction"),
        (
            {"strength": br.Sample.from_rows([1, 2, 3], columns={"lot": ["a", "", "b"], "temp": [1, 2, 4]})},
            "empty on 1",
        ),
        ({"system": br.System.parallel(2)}, "redundant system"),
        ({"known": {"batch_sd": 0}}, "Leave out batch"),
    ],
)
def test_refusals(changes, words):
    with pytest.raises(br.InputError, match=words):
        BOTH.replace(**changes)


def test_no_verb_ignores_the_design(both):
    for method in ("hypergeometric", "exact", "rejection", "lindley", "pivot", "umvue", "bootstrap"):
        with pytest.raises(br.NotApplicableError, match="has batches. Methods that do: nuts, importance, mle"):
            br.estimate(BOTH, method)
    with pytest.raises(br.NotApplicableError, match="batches"):
        br.goodness_of_fit(both)
    assert says(br.estimate(BOTH, "mle"), "so few strength batches")
    assert both.to_dict()["bound_without_family"] is None
    repeat = br.posterior_predictive(both, 2, random_seed=1)["strength"][0]
    assert sorted(repeat.given.columns["lot"]) == sorted(BOTH.strength.given.columns["lot"])
    assert repeat.range[1] <= 108


def test_comparisons_and_the_robust_bound(both):
    families = br.compare_families(BOTH, ["weibull", "normal"], random_seed=1, draws=300)
    assert all(fit.model.structure.batched for fit in families.fits.values()) and "one unit, not its batch" in repr(
        families
    )
    priors = br.compare_priors(BOTH, {"default": None, "alike": {"batch_sd": "HalfNormal(0.005)"}}, random_seed=1)
    assert priors.table.loc["alike", "lower_bound"] > priors.table.loc["default", "lower_bound"]
    robust = both.robust_bound()
    assert len(robust.considered["strength"]) > 1 and robust.reliability <= both.lower_bound()
    assert robust.reliability < priors.table.loc["alike", "lower_bound"]


def test_there_and_back_from_pymc(both):
    fit = quick_fit(BOTH, sampler="pymc", draws=600, chains=2, target_accept=0.95)
    assert abs(fit.draws["R"].mean() - both.draws["R"].mean()) < 4 * np.hypot(fit.mcse(), both.mcse())
    back = br.from_pymc(BOTH, both.idata)
    other = BOTH.replace(priors={"batch_sd": "HalfNormal(0.005)"})
    assert "extended_model" not in failed_codes(back) and back.batches().equals(both.batches())
    assert "extended_model" in failed_codes(br.from_pymc(other, both.idata))


def test_saved_and_reported(both, tmp_path):
    both.save(tmp_path / "fit.nc")
    both.idata.to_netcdf(tmp_path / "plain.nc")
    for name in ("fit.nc", "plain.nc"):
        assert br.load(tmp_path / name).to_dict() == both.to_dict()
    br.write_report(both, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert all(words in page for words in ("a part from a new batch; temp = 80", 'id="batches"', 'id="conditions"'))
    assert "conditions in service" in br.plots.predictive(both).axes[0].get_xlabel()
    plt.close("all")


def test_a_saved_design_still_opens():
    fit = br.load(ROOT / "tests" / "fixtures" / "fit_format_2_design.nc")
    assert (fit.model.batch, fit.model.structure.conditions_in_service, len(fit.batches())) == ("lot", {"temp": 80}, 4)
    np.testing.assert_allclose(fit.model.structure.chances(fit.draws).reliability, fit.draws["R"], rtol=1e-6)


def test_a_study_of_batches_and_conditions():
    truth = {"mu": 100, "sigma": 6, "batch_sd": 8, "slope_temp": -0.5}
    scheme = {"units": 60, "failures": 45, "columns": {"lot": list(range(15)), "temp": [20, 60]}}
    options = {"stress": 85, "batch": "lot", "covariates": ["temp"], "at": {"temp": 50}, "workers": 1}
    methods = {"mle": "mle", "nuts": {"draws": 200}, "exact": "exact"}
    result = br.study("normal", truth, [scheme], methods, replicates=20, random_seed=1, **options).squeeze()
    assert result["R"].item() == pytest.approx(special.ndtr(1))
    assert (abs(result["bias"][:2]) < 4 * result["bias_mcse"][:2] + 0.01).all()
    assert result["failed"].values.tolist() == [0, 0, 20] and "has batches" in result["reason"][2].item()
    with pytest.raises(br.InputError, match="schemes give the units their columns"):
        br.study("normal", truth, [20], **options)
