import numpy as np
import pytest
from conftest import failed_codes, quick_fit
from examples.coupons import share_below
from scipy import stats

import bayesrel as br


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


def test_one_fit_serves_any_condition(both):
    table, there = both.along("temp", [20, 80, 130]), both.at({"temp": 130})
    assert table.loc[80, "lower_bound"] == pytest.approx(both.lower_bound(), rel=1e-3)
    assert table.loc[130, "lower_bound"] == pytest.approx(there.lower_bound(), rel=1e-2)
    assert table["R"].is_monotonic_decreasing and table["extrapolated"].tolist() == [False, False, True]
    assert failed_codes(there) - failed_codes(both) == {"untested_conditions"}
    assert "a part from a new batch; temp = 130" in there.text()
    assert both.along().index.tolist() == list(range(20, 101, 10))
