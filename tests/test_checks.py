"""The checks that use evidence in the data: each fires on what it is for, and on little else."""

import numpy as np
import pytest
from scipy import stats

import bayesrel as br
from bayesrel import Sample
from bayesrel.checks import extremes
from bayesrel.checks.independence import loads_independent, sides_independent
from bayesrel.checks.spread import equal_spread
from bayesrel.checks.suites import posterior_checks


def doubts(*sides, **options):
    return {check.code for check in posterior_checks(br.StressStrength(*sides, **options)) if check.blocks}


def sound(n=100, seed=1):
    return 100 * np.random.default_rng(seed).weibull(20, n)


def test_a_specimen_that_broke_below_the_load():
    x = sound()
    assert doubts(x, 55.0) == set()
    x[0] = 50
    assert doubts(x, 55.0) == {"lowest_strength", "failures_seen"}
    assert doubts(x, 30.0) == {"lowest_strength"}
    assert doubts(x, "normal(55, 2)") == {"lowest_strength", "failures_seen"}


def test_weak_specimens_do_not_hide_one_another():
    assert "lowest_strength" in doubts(np.append(sound(), [50, 50.5, 51]), 30.0)


def test_a_low_value_that_a_plausible_family_explains():
    x = np.append(stats.norm(100, 5).ppf((np.arange(60) + 0.5) / 60), 74)
    assert doubts(x, 50.0, "lognormal") == set()
    assert "lowest_strength" in doubts(x, 50.0, "lognormal", plausible=["lognormal"])
    assert "lowest_strength" in br.basis(x, "lognormal").blocked_by


def test_a_load_above_the_strength():
    loads = np.random.default_rng(1).gumbel(40, 3, 100)
    assert doubts(100.0, loads, "gumbel") == set()
    loads[7] = 110
    assert doubts(100.0, loads, "gumbel") >= {"highest_load", "failures_seen"}


def test_a_value_is_judged_within_its_condition_and_batch():
    level, x = np.tile(["cold", "hot"], 30), sound(60) * np.tile([2, 1], 30)
    x[0] = 95  # ordinary when hot, and far too low when cold
    by_level = {"covariates": ["level"], "at": {"level": "hot"}}
    assert "lowest_strength" in doubts(Sample.from_rows(x, columns={"level": level}), 30.0, **by_level)
    by_lot = Sample.from_rows(x, columns={"lot": np.arange(60) % 4})
    assert "lowest_strength" in doubts(by_lot, 30.0, batch="lot")
    # Units that broke below the load when hot say nothing of service in the cold.
    clean = Sample.from_rows(sound(60) * np.tile([2, 1], 30), columns={"level": level})
    assert doubts(clean, 110.0, covariates=["level"], at={"level": "cold"}) == set()


def test_the_p_value_of_the_gap_is_uniform():
    rng, found = np.random.default_rng(1), []
    for _ in range(120):
        sample = Sample.complete(rng.weibull(5, 6))
        gap = next(extremes._gaps(sample.given, is_low=True))
        rest = sample.replicate(gap.censored(sample.given).merged())
        found.append(extremes._p_value(gap, br.StressStrength(rest, 1.0)))
    assert stats.kstest(found, "uniform").pvalue > 0.01


def test_a_known_value_does_not_get_past_no_family_fits():
    clusters = np.random.default_rng(1).normal([50, 100], 2, (15, 2)).ravel()
    assert "no_family_fits" in doubts(clusters, 5.0, known={"shape": 6})


@pytest.mark.parametrize("header", ["mode", "Failure Mode", "FractureOrigin", "failure_type", "Location of fracture"])
def test_a_column_of_failure_modes(header):
    def with_labels(labels):
        return Sample.from_rows(sound(30), columns={header: labels})

    assert doubts(with_labels(["edge", "pore"] * 15), 40.0) == {"failure_modes"}
    assert doubts(with_labels(["edge", "Edge", ""] * 10), 40.0) == set()
    as_condition = {"covariates": [header], "at": {header: "edge"}}
    assert "failure_modes" in doubts(with_labels(["edge", "pore"] * 15), 40.0, **as_condition)


def test_modes_are_known_by_their_content_and_not_by_every_use_of_the_word():
    x = sound(30)
    failed, labels = x < 101, np.array(["bord", "pore"] * 15)
    rows = np.minimum(x, 101), np.where(failed, "failed", "censored")
    assert doubts(Sample.from_rows(*rows, columns={"amorce": np.where(failed, labels, "")}), 40.0) == {"failure_modes"}
    assert doubts(Sample.from_rows(*rows, columns={"test mode": labels, "model": labels}), 40.0) == set()
    one_seen = np.where(failed, "edge", "other mode")
    assert doubts(Sample.from_rows(*rows, columns={"mode": one_seen}), 40.0) == set()


def series(rng, n, correlation):
    x = rng.normal(size=n)
    for i in range(1, n):
        x[i] = correlation * x[i - 1] + np.sqrt(1 - correlation**2) * x[i]
    return 40 + 3 * x


def test_loads_that_are_correlated_in_row_order():
    rng = np.random.default_rng(1)
    x = series(rng, 200, 0.6)
    assert doubts(70.0, x, "normal") == {"correlated_loads"}
    in_runs = np.sort(rng.permutation(x).reshape(-1, 10)).ravel()
    for order in (np.sort(x), np.sort(x)[::-1], np.sort(x).round(), in_runs, rng.permutation(x)):
        assert "correlated_loads" not in doubts(70.0, order, "normal")


def test_loads_in_batches_are_not_correlated_for_that():
    rng, site = np.random.default_rng(1), np.repeat(list("abcde"), 20)
    loads = Sample.from_rows(rng.normal(np.repeat([30, 45, 38, 52, 41], 20), 2), columns={"site": site})
    assert "correlated_loads" in doubts(90.0, loads, "normal")
    assert doubts(90.0, loads, "normal", batch="site") == set()


def test_strength_and_stress_that_depend_on_one_another():
    rng = np.random.default_rng(1)
    x, y = rng.multivariate_normal([100, 60], [[25, -18], [-18, 25]], 40).T
    assert doubts(x, y, "normal") == doubts(np.sort(x), y[np.argsort(x)], "normal") == {"dependence"}
    assert doubts(np.sort(x), np.sort(y), "normal") == doubts(np.sort(x), np.sort(y)[::-1], "normal") == set()
    serial, shuffled = np.array([f"SN{i}" for i in range(40)]), rng.permutation(40)[:35]
    named = (
        Sample.from_rows(x, columns={"serial": serial}),
        Sample.from_rows(y[shuffled], columns={"serial": serial[shuffled]}),
    )
    assert doubts(*named, "normal") == {"dependence"}


def test_the_checks_of_order_keep_to_their_false_alarm_rate():
    rng, alarms = np.random.default_rng(2), np.zeros(2)
    for _ in range(400):
        strength, stress = br.StressStrength(rng.normal(size=20), rng.normal(size=20), "normal").tested
        checks = loads_independent(stress, {}), sides_independent(strength, stress, {})
        alarms += [bool(check and check.blocks) for check in checks]
    assert alarms.max() <= stats.binom.isf(0.001, 400, 0.003)


def test_a_proof_load_beside_covariates():
    sample = Sample.from_rows(sound(30), columns={"temp": [20, 60, 100] * 10})
    assert doubts(sample, "normal(60, 5)", covariates=["temp"], at={"temp": 60}, proof=65) == {"proof_conditions"}
    assert doubts(sample, "normal(60, 5)", proof=65) == set()


@pytest.mark.parametrize(("ratio", "least", "most"), [(1, 0, 3), (3, 45, 50)])
@pytest.mark.parametrize("stop", [np.inf, 103])
def test_the_check_of_equal_spread(ratio, least, most, stop):
    rng, level, fired = np.random.default_rng(ratio), np.repeat([20.0, 40, 60, 80], 20), 0
    for _ in range(50):
        x = rng.normal(100, np.where(level == 40, 2 * ratio, 2))
        sample = Sample.from_rows(np.minimum(x, stop), np.where(x < stop, "failed", "censored"), columns={"t": level})
        model = br.StressStrength(sample, 80.0, "normal", covariates=["t"], at={"t": 40})
        fired += equal_spread(model.tested[0], model.trends[0], model.mode()).blocks
    assert least <= fired <= most


def test_a_label_that_may_be_a_missing_entry():
    sample = Sample.from_rows(sound(30), columns={"lot": ["a", "b", "NA"] * 10, "coat": ["none", "zinc"] * 15})
    assert doubts(sample, 40.0, batch="lot") == {"missing_labels"}
    assert doubts(sample, 40.0, covariates=["coat"], at={"coat": "none"}) == {"pooling"}
