import itertools

import numpy as np
import pytest
from examples.loggers import hourly
from examples.sound_samples import doubts, warned_of
from scipy import signal, stats

import bayesrel as br
from bayesrel import Sample
from bayesrel.verdict.checks.data import _runs_test, loads_independent, sides_independent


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
        strength, stress = br.StressStrength(rng.normal(size=20), rng.normal(size=20), "normal").structure.tested
        checks = loads_independent(stress, {}), sides_independent(strength, stress, {})
        alarms += [bool(check and check.blocks) for check in checks]
    assert alarms.max() <= stats.binom.isf(0.001, 400, 0.003)


def test_the_check_runs_on_the_maxima_and_names_a_longer_period():
    calm = hourly(400)
    slow = calm + 3 * signal.lfilter([0.14], [1, -0.99], np.random.default_rng(1).normal(size=calm.size))
    assert "correlated_loads" not in doubts(90.0, br.Sample.maxima(calm, "1D"), "gumbel")
    daily = br.Sample.maxima(slow, "1D")
    for loads in (daily, daily.above(float(np.quantile(daily.given.value, 0.9)))):
        check = warned_of(br.StressStrength(90.0, loads, "gumbel"), "mle")["correlated_loads"]
        assert "per='1W'" in check.remedy
    assert "correlated_loads" not in doubts(90.0, br.Sample.maxima(slow, "1mo"), "gumbel")


def test_the_p_value_of_runs_of_peaks_is_that_of_all_orders():
    orders = np.array([np.isin(np.arange(9), chosen) for chosen in itertools.combinations(range(9), 4)])
    following = (orders[:, 1:] & orders[:, :-1]).sum(axis=1)
    for order, count in zip(orders[::10], following[::10], strict=True):
        assert _runs_test(order)[1] == pytest.approx(np.mean(following >= count))
