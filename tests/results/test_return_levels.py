import numpy as np
import pytest
from conftest import quick_fit
from examples.loggers import hourly
from scipy import stats

import bayesrel as br

DAILY = br.Sample.maxima(hourly(100), "1D")


@pytest.fixture(scope="module")
def fit():
    return quick_fit(br.StressStrength(70.0, DAILY, "gumbel", life="30y"))


def test_a_level_is_exceeded_once_in_its_period(fit):
    table = fit.return_levels([100, "50y"])
    levels = stats.gumbel_r.isf(
        1 / np.array([[100], [18262.5]]), fit.draws["stress_mu"].ravel(), fit.draws["stress_beta"].ravel()
    )
    np.testing.assert_allclose(table[["median", "upper_bound"]].T, np.quantile(levels, [0.5, 0.95], axis=1))
    assert list(table.index) == ["100 loads", "50 years"] and "30 years" in fit.return_levels().index


def test_the_robust_bound_is_that_of_the_heaviest_family(fit):
    robust, as_gev = fit.return_levels("50y")["robust_bound"].item(), quick_fit(fit.model.replace(family="gev"))
    above = np.mean(as_gev.distribution("stress").isf(1 / 18262.5) > robust)
    assert above == pytest.approx(0.05, abs=4 * np.sqrt(0.05 * 0.95 / 2000))


def test_the_plot_and_the_report_show_them(fit, tmp_path, quick_reports):
    axis = br.plots.return_levels(fit).axes[0]
    lines = {line.get_label(): line for line in axis.lines}
    assert lines["measured"].get_xydata()[-1] == pytest.approx([200 / 365.25, DAILY.range[1]])
    assert lines["service life"].get_xdata()[0] == pytest.approx(30)
    assert lines["robust bound"].get_xydata()[-1] == pytest.approx(
        [100, fit.return_levels("100y")["robust_bound"].item()]
    )
    br.write_report(fit, tmp_path / "r.html")
    assert "Return levels of the load" in (page := (tmp_path / "r.html").read_text()) and "30 years" in page


def test_periods_that_have_no_level_are_refused(fit, jute_fit):
    for given, periods, words in (
        (fit, 1, "longer than one load"),
        (fit, "ages", "length of time"),
        (jute_fit, "50y", "how many loads"),
    ):
        with pytest.raises(br.InputError, match=words):
            given.return_levels(periods)
    with pytest.raises(br.NotApplicableError, match="one stress that was fitted"):
        quick_fit(jute_fit.model.replace(stress=100.0, shared=())).return_levels()
