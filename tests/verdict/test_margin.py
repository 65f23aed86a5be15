import numpy as np
import pytest
from conftest import quick_fit

import bayesrel as br
from bayesrel.model.variants import with_scaled_loads
from bayesrel.report import tables
from bayesrel.results.fit import state_of

BRACKETS = br.StressStrength(*br.datasets.brackets(), ("lognormal", "normal"), loads=50)


def pass_or_fail(load):
    x, at = 100 * np.random.default_rng(4).weibull(8, 30), np.tile([80.0, 90, 100, 110, 120], 6)
    sample = br.Sample.from_rows(at, np.where(x < at, "left", "censored"))
    return quick_fit(br.StressStrength(sample, load, "lognormal", priors={"B10": br.belief(70, 85)}))


def test_a_refit_at_the_margin_just_meets_the_target():
    margin = pass_or_fail(60.0).verdict(max_failure=0.01).margin
    assert margin < 0.9
    for change, meets in ((0.999, True), (1.002, False), (1.03, False)):
        verdict = pass_or_fail(60 * margin * change).verdict(max_failure=0.01)
        assert (verdict.by_number == "met") == meets == (verdict.margin >= 1)
        assert verdict.margin == pytest.approx(1 / change, rel=1e-3)


@pytest.fixture(scope="module")
def brackets():
    return quick_fit(BRACKETS)


@pytest.mark.parametrize("hair", [1 - 1e-9, 1 + 1e-9])
def test_the_margin_is_on_the_side_of_its_bound(brackets, hair):
    verdict = brackets.verdict(max_failure=hair * brackets.robust_bound().failure_probability)
    assert (verdict.by_number == "met") == (verdict.margin >= 1) == (hair > 1)
    assert verdict.margin == pytest.approx(1, abs=0.002)


@pytest.mark.parametrize("goal", [2.0, 15.0])
def test_the_factor_is_that_of_every_draw_in_full(brackets, goal):
    factor = brackets.verdict(max_failure=1 / (1 + np.exp(goal))).own_margin
    at, above = (
        with_scaled_loads(BRACKETS, factor * more).structure.chances(brackets.draws).log_odds() for more in (1, 1.002)
    )
    assert np.quantile(above, 0.05) < goal <= np.quantile(at, 0.05) + 1e-3


def test_the_rival_that_sets_the_bound_has_that_of_nuts(brackets):
    lowest_rival = state_of(brackets).rivals(0.95).lowest_rival(state_of(brackets).posterior.bound(0.95))
    fit = quick_fit(lowest_rival.posterior.model, draws=5000)
    share = np.mean(fit.draws["R"] < brackets.robust_bound().reliability)
    error = np.hypot(0.01 * 0.103, np.sqrt(0.05 * 0.95 / fit.diagnostics["ess_tail"]))
    assert lowest_rival.families["stress"] == "gev" and share == pytest.approx(0.05, abs=4 * error)


def test_the_table_of_families_shows_the_robust_bound(brackets):
    table, robust = tables.families(brackets), brackets.robust_bound()
    (row,) = table[table[""].str.contains("sets the robust bound")].to_dict("records")
    assert {role: row[role] for role in robust.families} == robust.families
    assert f"failure probability < {row['95% upper bound']};" in robust.text
    allowed = table[~table[""].str.contains("ruled out")]
    assert allowed["95% upper bound"].astype(float).max() == float(row["95% upper bound"])
    assert {*allowed["strength"]} == {*robust.considered["strength"]} and len(table) >= 11
