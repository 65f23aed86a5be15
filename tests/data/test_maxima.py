import datetime

import numpy as np
import pandas as pd
import pytest
from conftest import quick_fit
from examples.loggers import hourly
from examples.sound_samples import doubts, sound
from scipy import stats

import bayesrel as br
from bayesrel import Sample
from bayesrel.model.variants import with_samples

SERIES = hourly()
DAILY = Sample.maxima(SERIES, "1D")


def check_of_gaps(sample):
    (check,) = (each for each in quick_fit(br.StressStrength(60.0, sample), draws=50).checks if each.code == "gaps")
    return check


@pytest.mark.parametrize(
    ("per", "rule"),
    [
        ("1D", "1D"),
        ("6h", "6h"),
        ("7 days", "7D"),
        ("1W", "W"),
        ("1mo", "MS"),
        ("3ME", "QS"),
        ("1y", "YS"),
        ("YE", "YS"),
    ],
)
def test_the_maxima_are_those_of_pandas(per, rule):
    series = hourly(800, start="2023-02-15 05:00")
    found, expected = (
        Sample.maxima(series.sample(frac=1, random_state=1), per),
        series.resample(rule).agg(["max", "count"]),
    )
    found = found.to_frame(by_unit=True)
    np.testing.assert_array_equal(found["value"], expected["max"])
    is_short = expected["count"] < 0.88 * expected["count"].max()
    np.testing.assert_array_equal(found["status"] == "censored", is_short)


@pytest.mark.parametrize(
    "given",
    [
        SERIES.to_frame(),
        SERIES.reset_index(),
        SERIES.tz_localize("Asia/Tokyo"),
        SERIES.to_period(),
        SERIES.set_axis(SERIES.index.as_unit("s")),
        SERIES.set_axis(SERIES.index - SERIES.index[0]),
        SERIES.set_axis(SERIES.index.strftime("%d %b %Y %I:%M %p")),
        SERIES.astype("Float64"),
        pd.concat([SERIES, SERIES - 1]),
    ],
)
def test_any_way_to_hold_the_times_gives_the_same(given):
    assert Sample.maxima(given, datetime.timedelta(days=1)) == DAILY


@pytest.mark.parametrize("mark", ["dropped", np.nan, -9999, -99.9])
def test_a_gap_is_no_calm(mark):
    lost = (SERIES.index >= "2025-01-10 06:00") & (SERIES.index < "2025-01-13 01:00")
    sample = Sample.maxima(SERIES[~lost] if mark == "dropped" else SERIES.mask(lost, mark), "1D")
    assert (sample.blocks.whole, sample.blocks.partial, sample.blocks.empty) == (57, 1, 2)
    assert sample.to_frame().query("status == 'censored'")["value"].tolist() == [SERIES["2025-01-10"][:6].max()]
    assert "1 partial (taken as lower limits), 2 empty (left out)" in sample.account
    check = check_of_gaps(sample)
    assert "2.8 days from 2025-01-10" in check.finding and not check.blocks


def test_partial_blocks_do_not_make_the_load_look_lower():
    series = hourly(2000)
    is_cut = (series.index.day_of_year % 3 == 0) & (series.index.hour > 3)
    found = br.estimate(br.StressStrength(40.0, Sample.maxima(series[~is_cut], "1D"), "gumbel"), "mle").parameters
    mu = found.loc["stress_mu"]
    assert mu["estimate"] > 20 + 2 * np.log(24) - 3 * mu["se"]
    assert stats.gumbel_r.fit(series[~is_cut].resample("1D").max())[0] < 20 + 2 * np.log(24) - 10 * mu["se"]


def test_much_that_is_missing_or_a_stuck_sensor_is_a_doubt():
    lost = SERIES.index.day < 6
    assert doubts(60.0, DAILY, "gumbel") == set()
    assert "gaps" in doubts(60.0, Sample.maxima(SERIES[SERIES.index.day % 4 > 0], "1D"), "gumbel")
    assert "gaps" in doubts(60.0, Sample.maxima(SERIES.mask(lost, 0), "1D"), "gumbel")
    assert check_of_gaps(Sample.maxima(SERIES[7:-9], "1D")).passed


def test_a_sensor_that_was_mostly_stuck_is_a_doubt_but_daily_values_held_for_the_day_are_not():
    stuck = Sample.maxima(SERIES.mask(SERIES.index.day % 4 > 0, 0), "1D")
    assert "gaps" in doubts(60.0, stuck.above(20), "gumbel")
    assert check_of_gaps(Sample.maxima(SERIES.resample("1D").transform("max"), "1D")).passed


def test_a_logger_of_events_has_no_gaps():
    times = pd.to_datetime(np.sort(np.random.default_rng(1).uniform(0, 100 * 86400, 5000)), unit="s")
    assert Sample.maxima(pd.Series(np.arange(5000.0) % 17, times), "1D").blocks.whole >= 98


@pytest.mark.parametrize(
    ("series", "per", "words"),
    [
        (SERIES, "1m", "length of time"),
        (SERIES, "1ms", "length of time"),
        (SERIES, 1, "length of time"),
        (SERIES, "0D", "length of time"),
        (SERIES, "10min", "1 hour apart"),
        (SERIES, "1y", "No block of 1 year"),
        (SERIES.to_numpy(), "1D", "pandas Series"),
        (SERIES.reset_index(drop=True), "1D", "not times"),
        (SERIES.to_frame().assign(other=1.0), "1D", "one column of readings"),
        (SERIES * np.nan, "1D", "Every reading is missing"),
        (SERIES[:1], "1D", "two times or more"),
        (SERIES.where(SERIES < 30, np.inf), "1D", "infinite"),
        (SERIES.set_axis([pd.NaT, *SERIES.index[1:]]), "1D", "has no time"),
        (SERIES[:200].set_axis(SERIES.index[:200].strftime("%d/%m/%Y %H:%M")), "1D", "could be 02 January"),
    ],
)
def test_what_has_no_maxima_is_refused(series, per, words):
    with pytest.raises(br.InputError, match=words):
        Sample.maxima(series, per)


def test_a_life_counts_the_loads():
    model = br.StressStrength(60.0, DAILY, "gumbel", life="50y")
    assert (model.loads, model.replace(life="12 hours").loads, model.replace(life="6mo").loads) == (
        18262.5,
        0.5,
        182.625,
    )
    assert model.replace(stress=Sample.maxima(SERIES, "2D")).loads == 18262.5 / 2
    assert (model.replace(loads=3).life, model.replace(life=None).loads) == (None, 1)
    assert with_samples(model, [Sample.complete([25.0, 27, 30])]).loads == 18262.5
    for options, words in (
        ({"loads": 50, "life": "50y"}, "Give one of the two"),
        ({"life": 50}, "with its unit"),
        ({"stress": SERIES.to_numpy()}, "how long one load"),
        ({"stress": "gumbel(20, 2)", "strength": sound()}, "how long one load"),
        ({"priors": {"stress": br.earlier(Sample.maxima(SERIES, "2D"))}}, "one period for all"),
    ):
        with pytest.raises(br.InputError, match=words):
            model.replace(**options)


def test_the_answer_says_what_one_load_is(tmp_path):
    words = "50 loads, each like one of the 60 measured"
    counted = br.StressStrength(60.0, DAILY.to_frame(by_unit=True)["value"].to_numpy(), "gumbel", loads=50)
    fit = quick_fit(counted)
    assert all(words in text for text in (fit.text(), repr(fit.verdict(0.9)), repr(br.estimate(counted, "mle"))))
    assert fit.to_dict()["service"] == words
    life, day = (quick_fit(counted.replace(stress=DAILY, loads=n), draws=50).to_dict()["service"] for n in (50, 1))
    assert life == f"{words} (the largest in 1 day), which is a life of 50 days"
    assert day.endswith("a life of 1 day (for more, give life)")
    quick_fit(counted.replace(stress=DAILY.above(27.0), life="2y"), draws=100).save(tmp_path / "fit.nc")
    restored = br.load(tmp_path / "fit.nc").model
    assert (restored.loads, restored.stress.blocks, restored.stress.scheme) == (
        730.5,
        DAILY.blocks,
        DAILY.above(27).scheme,
    )
