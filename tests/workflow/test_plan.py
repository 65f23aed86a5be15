import numpy as np
import pytest
from conftest import quick_fit, shipped
from examples.studies import plan
from scipy import stats

import bayesrel as br
from bayesrel.inference.methods.estimators import request_for
from bayesrel.results.fit import state_of
from bayesrel.verdict.target import Target
from bayesrel.workflow.studies.candidates import candidates_for, same_censoring
from bayesrel.workflow.studies.further_tests import FurtherTests, Rule, forecast_chunk, further_units


def test_expected_duration_against_the_exponential_formula():
    options = {"family": "exponential", "priors": {"rate": "Gamma(6, 10)"}, "units": 12, "failures": 4}
    table = plan(removals=["end", "start", "even"], simulations=4000, **options)
    for at_risk, found in zip(([12, 11, 10, 9], [12, 3, 2, 1], [12, 9, 6, 3]), table["strength_duration"], strict=True):
        gaps = 1 / np.array(at_risk)  # and the mean of 1 / rate is 2, and of its square 5
        mean, square = 2 * gaps.sum(), 5 * (gaps.sum() ** 2 + gaps @ gaps)
        assert abs(found - mean) < 4 * np.sqrt((square - mean**2) / 4000)
    alone = plan(stress=1.0, simulations=60, **options).iloc[0]
    assert abs(alone["duration"] - 2 * np.sum(1 / np.arange(9, 13))) < 4 * alone["duration_mcse"]


def test_width_and_assurance_against_the_f_pivot():
    table = plan(
        family="exponential",
        priors={"rate": "Gamma(0, 0)"},
        truth={"strength_rate": 1, "stress_rate": 9},
        units=[10, 20],
        failures=[5, 10],
        target=0.8,
        simulations=20_000,
    )
    for (_, row), d in zip(table.iterrows(), (5, 10, 5, 10), strict=True):
        f = stats.f(2 * d, 2 * d)
        assert abs(row["probability"] - f.cdf(9 / 4 / f.ppf(0.95))) < 4 * row["probability_mcse"]
        width = f.expect(lambda v, f=f: 1 / (1 + v / 9 * f.ppf(0.025)) - 1 / (1 + v / 9 * f.ppf(0.975)))
        assert abs(row["width"] - width) < 4 * row["width_mcse"]
    assert table["best"].all()


def test_a_design_that_only_takes_longer_is_beaten():
    pilot = quick_fit(shipped("exponential_hybrid_2"))
    table = plan(pilot, units=20, failures=10, removals=["end", "start"], target=0.5, robust=False)
    assert table["best"].tolist() == [True, False]
    assert (plan(pilot, units=20, failures=10, pool=False)["width"] > table["width"].iloc[0]).all()


STRENGTH, LOADS = br.datasets.brackets()


def in_lots(between=6.0):
    rng, lots = np.random.default_rng(4), np.arange(18) % 3
    x = rng.normal(100 + between * np.array([-1, 0, 1])[lots], 3)
    return br.Sample.from_rows(x, columns={"lot": lots, "heat": np.repeat([20.0, 60], 9)})


def test_the_chance_of_met_against_the_noncentral_t():
    """With only the normal family plausible, and no checks in the way, the verdict is the tolerance limit's."""
    options = {"family": "normal", "stress": 0.0, "truth": {"mu": 3.2, "sigma": 1}, "units": 12, "max_failure": 0.02}
    accept = dict.fromkeys(("lowest_strength", "no_family_fits", "prior_weight"), "counted apart")
    row = plan(**options, plausible=["normal"], robust=True, accept=accept, simulations=80).iloc[0]
    needed = stats.nct.ppf(0.95, 11, np.sqrt(12) * stats.norm.isf(0.02))
    assert abs(row["probability"] - stats.nct.sf(needed, 11, np.sqrt(12) * 3.2)) < 4 * row["probability_mcse"]


def test_a_simulated_test_gets_the_verdict_of_its_fit(rough_rivals):
    pilot, goal = quick_fit(br.StressStrength(STRENGTH, 55.0, "lognormal")), Target.required(max_failure=1e-5)
    (candidate,) = candidates_for(pilot.model, [br.Scheme.complete(30)], (), True, None, None)
    run = state_of(pilot).resample(np.random.default_rng(1), 8), (1, 1), 8
    rules = (Rule(request_for("importance"), goal, True, robust) for robust in (True, False))
    met, own = (forecast_chunk(pilot.model, candidate, rule, *run)[1] for rule in rules)
    simulated = FurtherTests(pilot.model, candidate, True, *run)
    verdicts = [quick_fit(simulated.model_of(simulated.model, i)).verdict(max_failure=1e-5) for i in range(8)]
    assert met == [verdict.met for verdict in verdicts] and sum(met) < sum(own)


def test_a_pilot_is_judged_by_the_verdict_and_keeps_its_censoring_by_default():
    pilot = quick_fit(br.StressStrength(STRENGTH, 55.0, "lognormal"))
    options = {"units": 30, "max_failure": 1e-5, "simulations": 6}
    default, own = plan(pilot, **options), plan(pilot, **options, robust=False)
    assert default.equals(plan(pilot, **options, robust=True, same_censoring=True))
    assert default["probability"].item() < own["probability"].item() and default["duration"].item() <= 100


def test_new_batches_help_where_batches_differ():
    pilot = quick_fit(br.StressStrength(in_lots(), 70.0, "normal", batch="lot"))
    table = plan(pilot, units=18, batches=[0, 9], max_failure=0.01, robust=False, simulations=20)
    assert table["batches"].tolist() == [0, 9] and table["probability"].iloc[0] < table["probability"].iloc[1]
    assert "More batches help" in repr(table)


def test_new_units_have_the_spread_of_their_batches_and_the_pilots_conditions():
    (side,) = br.StressStrength(
        in_lots(), 70.0, "normal", batch="lot", covariates=["heat"], at={"heat": 40}
    ).structure.tested
    truth = {"strength_mu": 100, "strength_sigma": 3, "strength_slope_heat": -0.5, "strength_batch_sd": 4}
    values = {name: np.full(4000, value) for name, value in truth.items()}
    values["strength_batch_effect"] = np.tile([-7.0, 0, 7], (4000, 1))
    for batches, variance, shifts in ((2, 25, {"new 1": 0, "new 2": 0}), (0, 9, {"0": -7, "1": 0, "2": 7})):
        tests = further_units(side, br.Scheme.complete(12), batches, values, np.random.default_rng(1), 4000)
        x, (heat, lot) = np.array([test.value for test in tests]), tests[0].columns.values()
        assert len(set(zip(heat, lot, strict=True))) == 2 * len(shifts) and np.mean(heat) == 40
        expected = 100 - 0.5 * (heat - 40) + [shifts[name] for name in lot]
        np.testing.assert_allclose(x.mean(axis=0), expected, atol=4 * np.sqrt(variance / 4000))
        first, second = np.flatnonzero(lot == lot[0])[:2]
        covariance = np.cov(x[:, first], x[:, second])[0, 1]
        assert covariance == pytest.approx(variance - 9, abs=4 * np.sqrt(2 * variance**2 / 4000))


@pytest.mark.parametrize(
    ("pilot", "kept"),
    [
        (STRENGTH, br.Scheme.type1(48, 100)),
        (br.Sample.type2([1.0, 2, 3, 4, 5, 6], 24), br.Scheme.type2(48, 12)),
        (br.Sample.from_rows([1, 1, 2, 2], ["left", "censored"] * 2, [3, 9, 8, 4]), None),
    ],
)
def test_the_pilots_censoring_is_kept(pilot, kept):
    scheme = same_censoring(br.StressStrength(pilot, 0.5).structure.tested[0], 48)
    assert scheme == kept or scheme.rows.columns()[2].tolist() == (2 * pilot.rows.columns()[2]).tolist()


def test_the_table_prints_plainly_and_says_what_it_leaves_out():
    pilot = quick_fit(br.StressStrength(STRENGTH, LOADS, ("weibull", "gumbel")))
    table = plan(pilot, units=24, max_failure=1e-9, robust=False, same_censoring=False, simulations=4)
    assert table.loc["n=24", ["units", "strength_units", "failed"]].tolist() == [48, 24, 0] and "duration" in table
    header, row, *notes = repr(table).splitlines()
    assert header.split()[:3] == ["test", "specimens", "loads"] and row.split()[:3] == ["n=24", "24", "24"]
    assert not {"units", "duration", "failed"} & set(repr(table).split())
    assert notes[0].startswith("No number of specimens") and "do not keep the pilot's censoring" in notes[-1]
    assert table.attrs["truly_met"] == pytest.approx(pilot.probability_of_meeting(1 - 1e-9), abs=1e-3)
    kept = plan(pilot, units=24, side="strength", simulations=4)
    assert kept[["units", "duration"]].values.tolist() == [[24, 100]] and "Warning" not in repr(kept)


def test_no_further_test_removes_a_doubt_about_the_pilots_table(rough_rivals):
    pilot = quick_fit(br.StressStrength(in_lots(0.0), 50.0, "normal"))
    blocked, accepted = (
        plan(pilot, units=10, max_failure=0.01, robust=True, simulations=3, accept=accept)
        for accept in (None, {"pooling": "one melt"})
    )
    assert (blocked["probability"].item(), accepted["probability"].item()) == (0, 1)
    assert "No further test removes the pilot's doubts (pooling)" in repr(blocked)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"robust": True}, "needs a target"),
        ({"batches": [2]}, "needs a pilot that has them"),
        ({"same_censoring": True, "stop": 90}, "takes the censoring from a pilot"),
        ({"side": "stress", "pool": False}, "needs a pilot's data"),
    ],
)
def test_what_cannot_be_planned_is_refused(jute_fit, options, words):
    with pytest.raises(br.InputError, match=words):
        plan(jute_fit, units=10, **options)
