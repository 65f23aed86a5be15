"""Batches, conditions and truncation, in every verb."""

import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
from conftest import quick_fit, says
from crosscheck.twins import IN_SCIPY
from scipy import integrate, special, stats

import bayesrel as br
from bayesrel.families.transformed.new_batch import NewBatch, in_new_batch
from bayesrel.families.transformed.shifted import shifted
from bayesrel.posterior.nuts.convergence import arviz_arrays
from bayesrel.priors.reading import as_prior
from bayesrel.samples.unit_scheme import UnitScheme


def coupons(lots=4, size=6, batch_sd=0.08, slope=-0.002, stop=np.inf, seed=1):
    rng = np.random.default_rng(seed)
    lot, temp = np.repeat(np.arange(lots), size), np.resize([20.0, 60.0, 100.0], lots * size)
    x = 100 * rng.weibull(12, lot.size) * np.exp(batch_sd * rng.normal(size=lots)[lot] + slope * (temp - 60))
    status = np.where(x < stop, "failed", "censored")
    return br.Sample.from_rows(np.minimum(x, stop), status, columns={"lot": lot, "temp": temp})


def failed(fit):
    return {check.name for check in fit.checks if not check.passed}


def share_below(draws, value, share):
    """Return how far, in standard errors, the share of draws below a value is from `share`."""
    size = arviz_arrays().ess(draws, method="quantile", prob=share)
    return abs(np.mean(draws < value) - share) / np.sqrt(share * (1 - share) / size)


BOTH = br.StressStrength(coupons(stop=108), 85, batch="lot", covariates=["temp"], at={"temp": 80})


@pytest.fixture(scope="module")
def both():
    return quick_fit(BOTH, draws=1000)


@pytest.mark.parametrize("batch_sd", [0.0, 0.12, 0.185, 0.215, 0.235, 1.5])
@pytest.mark.parametrize(("family", "p"), [("weibull", {"shape": 9, "scale": 50}), ("gumbel", {"mu": 1, "beta": 0.1})])
def test_a_new_batch_against_quadrature(family, p, batch_sd):
    base, within = br.distribution(family, **p), IN_SCIPY[family](**p)
    law, z = (
        in_new_batch(shifted(br.Distribution(base.family, base.parameters), 0.3), batch_sd),
        np.linspace(-12, 12, 48_001),
    )
    for level in (1e-12, 1e-4, 0.3, 0.9, 1 - 1e-9):
        x, shift = law.ppf(level), 0.3 + batch_sd * z
        back, stretch = (x * np.exp(-shift), np.exp(-shift)) if family == "weibull" else (x - shift, 1)
        with np.errstate(all="ignore"):
            terms = np.exp([within.logcdf(back), within.logsf(back), within.logpdf(back) + np.log(stretch)])
        expected = np.nan_to_num(terms) @ special.softmax(-z * z / 2)
        np.testing.assert_allclose([law.cdf(x), law.sf(x), law.pdf(x)], expected, rtol=1e-4)
        assert min(expected[:2]) == pytest.approx(min(level, 1 - level), rel=1e-4)


def test_the_normal_shortcut_equals_the_general_path():
    family, p = br.distribution("lognormal", mu=1, sigma=1).family, {"mu": 1.0, "sigma": 0.2}
    general = br.Distribution(NewBatch(family), p | {"shift": 0.1, "batch_sd": np.array([[0.05], [0.9]])})
    closed, x = (
        in_new_batch(shifted(br.Distribution(family, p), 0.1), general.parameters["batch_sd"]),
        np.array([0.5, 3.0, 9.0]),
    )
    np.testing.assert_allclose(closed.logcdf(x), general.logcdf(x), rtol=1e-7)


def test_box_and_tiaos_prior():
    prior = as_prior("BoxTiao(2, 5)")
    assert integrate.quad(lambda x: np.exp(prior.logpdf(x)), 0, prior.ppf(0.7))[0] == pytest.approx(0.7)
    x = np.array([0.1, 1, 5])
    assert np.ptp(prior.logpdf(x) - np.log(x / (4 + x * x))) < 1e-5


def test_the_b_basis_of_normal_batches_is_box_and_tiaos():
    rng = np.random.default_rng(3)
    x = 100 + 6 * rng.normal(size=(5, 1)) + 5 * rng.normal(size=(5, 8))
    # Their posterior: two independent scaled inverse chi-squares, kept where they are in order.
    within = ((x - x.mean(axis=1, keepdims=True)) ** 2).sum() / rng.chisquare(35, 400_000)
    of_mean = 4 * x.mean(axis=1).var(ddof=1) / rng.chisquare(4, within.size)
    mean, kept = x.mean() + np.sqrt(of_mean / 5) * rng.normal(size=within.size), of_mean > within / 8
    expected = np.quantile((mean + stats.norm.ppf(0.1) * np.sqrt(of_mean + within * 7 / 8))[kept], 0.05)
    sample = br.Sample.from_rows(x.ravel(), columns={"lot": np.repeat(np.arange(5), 8)})
    fit = quick_fit(br.StressStrength(sample, 90, "normal", batch="lot"), draws=4000)
    assert share_below(fit.distribution().ppf(0.1).reshape(4, -1), expected, 0.05) < 4


@pytest.mark.parametrize(("n", "at"), [(5, 2.0), (24, 9.0)])
def test_the_bound_is_the_regression_tolerance_limit(n, at):
    rng = np.random.default_rng(n)
    length = np.exp(rng.uniform(0, 2, n))
    x, terms = 50 - 4 * np.log(length) + rng.normal(size=n), np.column_stack([np.ones(n), np.log(length)])
    solved, squares, *_ = np.linalg.lstsq(terms, x)
    point = np.array([1, np.log(at)])
    error = np.sqrt(point @ np.linalg.inv(terms.T @ terms) @ point)
    factor = error * stats.nct.ppf(0.95, n - 2, stats.norm.ppf(0.9) / error)
    limit = point @ solved - factor * np.sqrt(squares[0] / (n - 2))
    sample = br.Sample.from_rows(x, columns={"Length (mm)": length})
    model = br.StressStrength(sample, limit, "normal", covariates=["log(length)"], at={"length": at})
    assert share_below(quick_fit(model, draws=8000).draws["R"], 0.9, 0.05) < 4
    found = br.estimate(model, "mle").details["parameters"]
    assert found["strength_slope_log_Length"] == pytest.approx(solved[1], rel=1e-4)


@pytest.mark.parametrize("kind", ["batch", "covariate"])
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
        assert abs(pair[0].mean() - pair[1].mean()) < 4 * np.hypot(*map(arviz_arrays().mcse, pair)), name


def test_calibration_under_censoring():
    priors = {"shape": "Gamma(20, 2)", "scale": "LogNormal(4.6, 0.1)"}
    priors |= {"batch_sd": "HalfNormal(0.1)", "slope_temp": "Normal(0, 0.003)"}
    model, options = BOTH.replace(priors=priors), {"random_seed": 1, "workers": 1, "progressbar": False}
    assert br.calibrate(model, 100, **options).ok

    def survivors_as_failures(sample):
        return br.Sample.from_rows(sample.given.value, columns=sample.given.columns)

    assert not br.calibrate(model, 60, prepare=survivors_as_failures, **options).ok


@pytest.mark.parametrize(("lots", "batch_sd"), [(3, 0.0), (3, 1.0), (12, 0.0), (200, 0.1)])
def test_no_divergences(lots, batch_sd):
    fit = quick_fit(br.StressStrength(coupons(lots, 3, batch_sd, 0), 85, batch="lot"), draws=1000)
    assert fit.diagnostics["ok"] and "enough batches" not in failed(fit)
    if lots == 200:
        assert (
            fit.summary().loc["strength_batch_sd", "lower"] < batch_sd < fit.summary().loc["strength_batch_sd", "upper"]
        )
        assert "40 of 200" in br.plots.batches(fit).axes[-1].get_title()


def test_two_batches_get_a_warning():
    assert says(quick_fit(br.StressStrength(coupons(2), 85, "normal", batch="lot"), draws=200), "only 2 batches")


def test_batch_effects_are_those_simulated():
    effects = np.array([-20, 0, 5, 15])
    x = 100 + effects[:, None] + np.random.default_rng(1).normal(size=(4, 25))
    sample = br.Sample.from_rows(x.ravel(), columns={"lot": np.repeat(list("dcba"), 25)})
    table = quick_fit(br.StressStrength(sample, 90, "normal", batch="LOT")).batches()
    np.testing.assert_allclose(table["effect"] - table["effect"].mean(), effects[::-1], atol=0.8)
    assert (table.index.tolist(), table["units"].tolist()) == (list("abcd"), [25] * 4)


def test_each_side_takes_the_columns_that_it_has():
    loads = br.Sample.from_rows(coupons(seed=2).given.value / 1.3, columns={"lot": np.arange(24) % 3})
    model = BOTH.replace(stress=loads, family="lognormal")
    assert {"stress_batch_sd", "strength_slope_temp"} <= set(model.parameters) and len(model.parameters) == 7
    fit = quick_fit(model, draws=500)
    d = fit.draws
    margin = d["strength_mu"] + 20 * d["strength_slope_temp"] - d["stress_mu"]
    spread = np.sqrt(sum(d[f"{side}_{name}"] ** 2 for side in ("strength", "stress") for name in ("sigma", "batch_sd")))
    np.testing.assert_allclose(d["R"], special.ndtr(margin / spread), rtol=1e-6)
    assert fit.settings["route"] == "compiled" and d["stress_batch_effect"].shape == (4, 500, 3)


def test_a_column_that_is_empty_on_one_side_is_the_others(write):
    rows = [f"strength,{90 + 7 * i % 23},{'abc'[i % 3]}" for i in range(12)] + [f"stress,{50 + i}," for i in range(9)]
    model = br.StressStrength(*br.read(write("\n".join(["sample,value,lot", *rows]))), batch="lot")
    assert [side.name for side in model.batched] == ["strength"]


def test_a_sample_made_in_python_is_warned_of_its_batches():
    model = br.StressStrength(coupons(batch_sd=0, slope=0), 85)
    assert says(br.estimate(model, "mle"), "batch='lot' (--batch lot)")


def test_one_fit_serves_any_condition(both):
    table, there = both.along("temp", [20, 80, 130]), both.at({"temp": 130})
    assert table.loc[80, "lower_bound"] == pytest.approx(both.lower_bound(), rel=1e-3)
    assert table.loc[130, "lower_bound"] == pytest.approx(there.lower_bound(), rel=1e-2)
    assert table["R"].is_monotonic_decreasing and table["extrapolated"].tolist() == [False, False, True]
    assert failed(there) - failed(both) == {"within the tested conditions"}
    assert dict(there.answer())["Answer is for"] == "a part from a new batch; temp = 130"
    assert both.along().index.tolist() == list(range(20, 101, 10))


@pytest.mark.parametrize(
    ("change", "check"),
    [
        (lambda x, temp: x, None),
        (lambda x, temp: x + 12 * (temp == 60), "trend fits"),
        (lambda x, temp: 100 + (x - 100) * temp / 25, "equal spread"),
    ],
)
def test_a_trend_or_spread_that_does_not_fit(change, check):
    temp = np.resize([20.0, 60.0, 100.0], 90)
    sample = br.Sample.from_rows(change(np.random.default_rng(4).normal(100, 5, 90), temp), columns={"temp": temp})
    fit = quick_fit(br.StressStrength(sample, 97, "normal", covariates=["temp"], at={"temp": 50}))
    assert failed(fit) - {"family fits"} == ({check} if check else set())


def test_the_family_is_checked_on_the_residuals():
    lot = np.arange(120) % 6
    x = 100 + 5 * lot + 3 * np.random.default_rng(1).exponential(size=120)
    model = br.StressStrength(br.Sample.from_rows(x, columns={"lot": lot}), 105, "normal", batch="lot")
    assert says(br.estimate(model, "mle"), "fits the strength data poorly")
    right = br.StressStrength(coupons(6, 20, batch_sd=0.5, slope=0), 85, batch="lot")
    assert not says(br.estimate(right, "mle"), "poorly")
    for known in ({"shape": 40}, {"shape": 40, "scale": 100}):
        assert says(br.estimate(right.replace(known=known), "mle"), "poorly")


def test_a_condition_with_no_failures_is_not_trusted():
    finish = np.repeat(["cast", "ground"], 10)
    x = np.where(finish == "cast", np.linspace(80, 125, 20), 110)
    sample = br.Sample.from_rows(x, np.where(finish == "cast", "failed", "censored"), columns={"finish": finish})
    fit = quick_fit(br.StressStrength(sample, 100, covariates=["finish"], at={"finish": "Ground"}), draws=200)
    assert says(fit, "Under some conditions no strength unit failed")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"at": {}}, r"At what temp is R wanted\? Tested: temp 20 to 100.*--at temp=100"),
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


def test_a_known_spread_serves_a_single_batch():
    model = br.StressStrength(coupons(1, 30, slope=0), 90, "normal", batch="lot", known={"batch_sd": 7, "sigma": 9})
    mean = model.strength.given.value.mean()
    expected = special.ndtr((mean + special.ndtri(0.05) * np.sqrt(49 + 81 / 30) - 90) / np.hypot(7, 9))
    assert share_below(quick_fit(model, draws=4000).draws["R"], expected, 0.05) < 4


def test_no_verb_ignores_the_design(both):
    for method in ("hypergeometric", "exact", "rejection", "lindley", "pivot", "umvue", "bootstrap"):
        with pytest.raises(br.NotApplicableError, match="has batches. Methods that do: nuts, mle"):
            br.estimate(BOTH, method)
    for refusing in (lambda: br.goodness_of_fit(both), lambda: br.plan(both, units=10)):
        with pytest.raises(br.NotApplicableError, match="batches"):
            refusing()
    assert says(br.estimate(BOTH, "mle"), "so few strength batches")
    assert both.to_dict()["bound_without_family"] is None
    repeat = br.posterior_predictive(both, 2, random_seed=1)["strength"][0]
    assert sorted(repeat.given.columns["lot"]) == sorted(BOTH.strength.given.columns["lot"])
    assert repeat.range[1] <= 108


def test_comparisons_and_the_robust_bound(both):
    families = br.compare_families(BOTH, ["weibull", "normal"], random_seed=1, draws=300)
    assert all(fit.model.batched for fit in families.fits.values()) and "one unit, not its batch" in repr(families)
    priors = br.compare_priors(BOTH, {"default": None, "alike": {"batch_sd": "HalfNormal(0.005)"}}, random_seed=1)
    assert priors.table.loc["alike", "lower_bound"] > priors.table.loc["default", "lower_bound"]
    robust = both.robust_bound()
    assert len(robust.considered["strength"]) > 1 and robust.reliability <= both.lower_bound()
    assert robust.reliability < priors.table.loc["alike", "lower_bound"]


def test_there_and_back_from_pymc(both):
    fit = quick_fit(BOTH, sampler="pymc", draws=600, chains=2, target_accept=0.95)
    assert abs(fit.law.mean() - both.law.mean()) < 4 * np.hypot(fit.mcse(), both.mcse())
    back = br.from_pymc(BOTH, both.idata)
    assert not back.extended and back.batches().equals(both.batches())
    assert br.from_pymc(BOTH.replace(priors={"batch_sd": "HalfNormal(0.005)"}), both.idata).extended


def test_the_pointwise_likelihood_is_given_each_batch(both):
    frame, d = BOTH.strength.to_frame(by_unit=True), {name: value[0, 0] for name, value in both.draws.items()}
    shift = d["strength_batch_effect"][frame["lot"].astype(int)] + d["strength_slope_temp"] * (frame["temp"] - 60)
    law = stats.weibull_min(d["strength_shape"], scale=d["strength_scale"] * np.exp(shift))
    expected = np.where(frame["status"] == "failed", law.logpdf(frame["value"]), law.logsf(frame["value"]))
    np.testing.assert_allclose(np.sort(both.idata["log_likelihood"]["observed"][0, 0]), np.sort(expected))
    assert both.idata["posterior_predictive"]["observed"].max() == 108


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
    fit = br.load(Path(__file__).parent / "fixtures" / "fit_format_2_design.nc")
    assert (fit.model.batch, fit.model.conditions, len(fit.batches())) == ("lot", {"temp": 80}, 4)
    np.testing.assert_allclose(fit.model.chances(fit.draws).reliability, fit.draws["R"], rtol=1e-6)


def test_the_pooling_warning_names_an_option_that_cures_it(cli, write, tmp_path):
    frame = coupons(5, 6, slope=-0.006).to_frame(by_unit=True).rename(columns={"temp": "Oven (C)"})
    path = write(frame[["value", "lot", "Oven (C)"]].to_csv(index=False))
    base = "fit", path, "--known-stress", 85, "--seed", 1, "--json"
    warnings = cli(*base)[2]
    assert "--batch lot" in warnings and '--covariate "Oven (C)"' in warnings
    options = "--batch", "lot", "--covariate", "Oven (C)"
    assert '--at "Oven (C)=100"' in cli(*base, *options)[2]
    status, out, err = cli(*base, *options, "--at", "oven=70", "--along", "oven", "--out", tmp_path / "fit.nc")
    found = json.loads(out)
    assert (status, found["at"], len(found["batches"])) == (0, {"Oven (C)": 70}, 5) and "pooled" not in err
    assert found["data"]["strength"]["source"]["used"]["lot"] == "batch"
    moved = json.loads(cli("fit", tmp_path / "fit.nc", "--at", "oven=20", "--json")[1])
    assert moved["R"]["median"] == pytest.approx(found["along"][0]["R"], rel=1e-6)
    text = 'data = "data.csv"\nstress = 85\nbatch = "lot"\ncovariates = ["oven"]\nat = {oven = 70}'
    assert json.loads(cli("fit", write(text, "a.toml"), "--seed", 1, "--json")[1])["R"] == found["R"]


def test_a_named_column_is_not_taken_for_a_count_or_a_status(cli, write):
    path = write("strength,n,coated\n" + "".join(f"{90 + 7 * i % 23},{1 + i % 5},{i % 2}\n" for i in range(20)))
    options = "--covariate", "n", "--covariate", "coated", "--at", "n=2", "--at", "coated=1"
    status, out, _ = cli("estimate", path, "--known-stress", 85, "--method", "mle", "--json", *options)
    assert (status, json.loads(out)["data"]["strength"]["failed"]) == (0, 20)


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


@pytest.mark.parametrize("window", [{"entry": 90, "failures": 300}, {"limit": 105}])
def test_a_study_of_truncation(window):
    options = {"stress": 95, "replicates": 200, "random_seed": 1, "workers": 1}
    result = br.study("weibull", {"shape": 8, "scale": 100}, [{"units": 400, **window}], ["mle"], **options)
    assert abs(result["bias"].item()) < 0.01 and result["coverage"].item() > 0.9


def test_censoring_unit_by_unit_equals_the_schemes_own():
    scheme, law = br.Scheme.hybrid([3, 0, 2, 0, 4], 0.7), br.distribution("exponential", rate=1)
    sums = []
    for plan in (scheme, UnitScheme(scheme)):
        rows = plan.replay(law, np.random.default_rng(1), 3000)
        assert (rows.count() == 14).all()
        sums.append([rows.failures, sum((group.value * group.weight).sum(axis=-1) for _, group in rows)])
    assert (stats.ttest_ind(*sums, axis=1).pvalue > 1e-3).all()
