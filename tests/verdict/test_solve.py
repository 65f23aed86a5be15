import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, quick_fit
from scipy import optimize, stats

import bayesrel as br

STRENGTH = br.datasets.brackets()[0]
OWN = {"plausible": {"strength": ["weibull"]}}
AIM = np.exp(-0.01)  # the search aims 1% inside the target

pytestmark = pytest.mark.filterwarnings("ignore:That")


def aged(slope=-0.004, **options):
    days = np.repeat([0.0, 20, 40, 80], 6)
    x = np.random.default_rng(3).normal(100 * (1 + slope * days), 4)
    sample = br.Sample.from_rows(x, columns={"days": days})
    return br.StressStrength(sample, 55.0, "normal", covariates=["days"], at={"days": 30}, **options)


@pytest.fixture(scope="module")
def fixed():
    return quick_fit(br.StressStrength(STRENGTH, 70.0, **OWN))


def weibulls(fit):
    return stats.weibull_min(fit.draws["strength_shape"].ravel(), scale=fit.draws["strength_scale"].ravel())


def test_a_proof_load_and_its_scrap_against_scipy(fixed):
    with pytest.warns(UserWarning, match="beyond the range of the strengths tested"):
        proof = fixed.solve("proof", max_failure=0.01)
    distribution = weibulls(fixed)
    assert np.quantile(1 - distribution.sf(70) / distribution.sf(proof), 0.95) == pytest.approx(0.01 * AIM, rel=1e-3)
    assert proof.scrapped == pytest.approx(distribution.cdf(proof).mean()) and "Scrapped" in repr(proof)
    assert isinstance(proof, float) and float(str(proof)) == proof
    assert pickle.loads(pickle.dumps(proof)).text == proof.text


def test_a_size_against_scipy(fixed):
    size = fixed.solve("size", 0.8)
    bound = np.quantile(weibulls(fixed).sf(70) ** size, 0.05)
    assert size > 1 and size.beyond_tests and (1 - bound) / bound == pytest.approx(0.25 * AIM, rel=1e-3)


def test_an_age_is_where_the_regression_tolerance_limit_meets_the_load():
    model = aged(plausible={"strength": ["normal"]})
    fit, given = quick_fit(model, draws=4000), model.strength.given
    days, x = given.columns["days"], given.value
    line = stats.linregress(days, x)
    sd = np.sqrt(np.sum((x - line.intercept - line.slope * days) ** 2) / (x.size - 2))

    def limit(age):
        root = np.sqrt(1 / x.size + (age - days.mean()) ** 2 / np.sum((days - days.mean()) ** 2))
        return (
            line.intercept + line.slope * age - sd * root * stats.nct.ppf(0.95, x.size - 2, stats.norm.isf(1e-3) / root)
        )

    with warnings.catch_warnings(action="error"):
        age = fit.solve("days", max_failure=1e-3)
    share_error = np.sqrt(0.05 * 0.95 / fit.diagnostics["ess_tail"])
    error = share_error / stats.norm.pdf(1.645) * 0.6 * sd / abs(line.slope)  # the limit's posterior sd is about 0.6 sd
    assert age == pytest.approx(optimize.brentq(lambda age: limit(age) - 55, 0, 200), abs=4 * error)
    assert not age.beyond_tests and not age.blocked_by


def test_the_verdict_turns_at_the_value():
    fit = quick_fit(aged().replace(family="lognormal"))
    age = fit.solve("DAYS", max_failure=1e-3)
    there = fit.at({"days": age}).robust_bound().failure_probability
    assert there == pytest.approx(0.99e-3, rel=2e-3)  # it aims 1% inside the target
    assert [fit.at({"days": age * by}).verdict(max_failure=there * 1.001).met for by in (1, 1.01)] == [True, False]
    assert fit.at({"days": age}).robust_bound().families != {"strength": "lognormal"}


def test_a_value_beyond_the_tests_says_so_and_keeps_its_doubt():
    fit = quick_fit(aged(slope=-0.002))
    with pytest.warns(UserWarning) as said:
        age = fit.solve("days", max_failure=0.01)
    assert age > 80 and age.beyond_tests and age.blocked_by == ["untested_conditions"]
    assert "beyond the tested range of days (0 to 80)" in str(said[0].message) and "not met" in str(said[1].message)
    assert not fit.solve("days", max_failure=0.01, accept={"untested_conditions": "a known law"}).blocked_by


def test_a_condition_that_strengthens_is_solved_downward():
    model = aged(slope=0.004, plausible=["normal"]).replace(stress=90.0)
    fit = quick_fit(model)
    least = fit.solve("days", max_failure=1e-3)
    assert [fit.at({"days": least * by}).verdict(max_failure=1e-3).met for by in (1, 0.99)] == [True, False]


def test_loads_and_the_life_that_they_make(rough_rivals):
    hours = pd.date_range("2025-01-01", periods=24 * 60, freq="h")
    daily = br.Sample.maxima(pd.Series(np.random.default_rng(1).gumbel(20, 2, hours.size), hours), per="1D")
    fit = quick_fit(br.StressStrength(55.0, daily, "gumbel", life="50y", plausible=["gumbel"]))
    loads, life = (fit.solve(name, max_failure=0.01) for name in ("loads", "life"))
    one = stats.gumbel_r(fit.draws["stress_mu"], fit.draws["stress_beta"]).logcdf(55)
    assert np.quantile(np.expm1(-loads * one), 0.95) == pytest.approx(AIM / 99, rel=2e-3)
    assert life == pytest.approx(loads / 365.25, rel=1e-4) and "a life of" in loads.text


@pytest.mark.parametrize(
    ("model", "name", "limit", "words"),
    [
        (br.StressStrength(STRENGTH, 20.0), "proof", 0.01, "none is needed"),
        (br.StressStrength(STRENGTH, "normal(80, 5)", **OWN), "loads", 1e-6, "even for one load"),
        (br.StressStrength(STRENGTH, 70.0), "loads", 0.01, "one fixed value"),
        (br.StressStrength(STRENGTH, 70.0), "life", 0.01, "block maxima"),
        (br.StressStrength(STRENGTH, 70.0), "sise", 0.01, "Did you mean 'size'"),
        (aged().replace(stress=99.0), "days", 1e-3, "at no value of days that was tried, from 0"),
        (br.StressStrength(br.Sample.from_rows([100], "censored", 59), 50.0), "proof", 0.01, "No unit failed"),
    ],
)
def test_it_says_when_there_is_none(model, name, limit, words, rough_rivals):
    with pytest.raises(br.InputError, match=words):
        quick_fit(model).solve(name, max_failure=limit)


def test_a_run_that_did_not_converge_solves_nothing(rough_rivals):
    with pytest.raises(br.NotApplicableError, match="no bound to solve with"):
        quick_fit(br.StressStrength(STRENGTH, 70.0), draws=20).solve("proof", 0.99)


def test_on_the_command_line(cli, rough_rivals):
    run = "fit", "example:brackets", "--known-stress", 70, "--seed", 1, "--solve", "proof"
    status, out, _ = cli(*run, "--max-failure", 0.01, "--json")
    solved = json.loads(out)["solved"]
    assert status == 0 and 60 < solved["value"] < 70 and 0 < solved["scrapped"] < 0.05
    status, out, _ = cli(*run, "--max-failure", 0.5)
    assert status == 0 and "there is none" in out
    assert cli(*run)[0] == 2


@pytest.fixture(scope="module")
def curved():
    lives = br.read_sample(ROOT / "tests" / "fixtures" / "tables" / "curved_sn.csv", keep=["mpa"])
    covariates = ["log(mpa)", "log(mpa)*log(mpa)"]
    return quick_fit(br.StressStrength(lives, 500.0, "lognormal", covariates=covariates, at={"mpa": 205}))


@pytest.mark.parametrize("in_service", [100, 205, 240, 1000])
def test_a_curved_trend_is_solved_at_its_first_crossing(curved, in_service):
    limit = curved.at({"mpa": in_service}).solve("mpa", 0.99)
    assert limit == pytest.approx(216, abs=1)
    assert [curved.at({"mpa": limit * by}).robust_bound().reliability > 0.99 for by in (1, 1.002)] == [True, False]


def test_a_narrow_dip_between_the_values_that_are_tried_is_found():
    rng, angle = np.random.default_rng(1), np.repeat(np.linspace(0, 80, 5), 8)
    sample = br.Sample.from_rows(rng.normal(70 + 0.05 * (angle - 45) ** 2, 1), columns={"angle": angle})
    model = br.StressStrength(
        sample, 66.5, "normal", covariates=["angle", "angle*angle"], at={"angle": 10}, plausible=["normal"]
    )
    fit = quick_fit(model)
    bounds = fit.along("angle", np.linspace(40, 50, 101))["upper_bound"]
    target = np.sqrt(bounds.max() * bounds.iloc[[0, -1]].max())  # which 40 and 50 meet, and 45 does not
    assert fit.solve("angle", max_failure=target) == pytest.approx(bounds.index[bounds > AIM * target][0], abs=0.1)
