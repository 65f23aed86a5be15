import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

import bayesrel as br
from bayesrel import Sample

VALUES = [3.0, 1.5, 4.25, 2.0, 6.0, 5.5]
START = pd.Series(pd.to_datetime(["2026-01-01"] * 3))
END = pd.Series(pd.to_datetime(["2026-02-01", "2026-03-05", None]))
TIMES = {
    "pandas durations": END - START,
    "pandas dates": END,
    "with a zone": START.dt.tz_localize("UTC"),
    "nanoseconds": np.array([5, 6], "m8[ns]"),
    "days": np.array([5, 6], "m8[D]"),
    "Python durations": [datetime.timedelta(days=3), datetime.timedelta(hours=5)],
    "Python dates": [datetime.date(2026, 1, 5)] * 2,
    "polars": pl.Series([datetime.timedelta(days=3), datetime.timedelta(hours=5)]),
    "among numbers": [1.0, np.timedelta64(5, "ns")],
}


@pytest.mark.parametrize("name", TIMES)
def test_dates_and_durations_are_refused_with_the_way_to_convert_them(name):
    times, ones = TIMES[name], np.ones(len(TIMES[name]))
    ways = [
        lambda: Sample.complete(times),
        lambda: Sample.type2(times, 10),
        lambda: Sample.from_rows(ones, entry=times),
        lambda: br.read_sample(pd.DataFrame({"life": list(times)})),
    ]
    for way in ways:
        with pytest.raises(br.InputError, match=r"date or a duration.*np\.timedelta64\(1, 'D'\)"):
            way()


@pytest.mark.parametrize("time", [np.timedelta64(5, "ns"), pd.Timedelta(days=5), np.datetime64("2026-01-01")])
def test_one_date_or_duration_is_no_number(time):
    for way in (
        lambda: Sample.type1([1, 2], 5, time),
        lambda: br.StressStrength(Sample.complete(VALUES), time),
        lambda: br.distribution("weibull", shape=2, scale=time),
    ):
        with pytest.raises(br.InputError, match="date or a duration"):
            way()


@pytest.mark.parametrize(
    "values",
    [
        [1.0, None],
        [1.0, np.nan],
        [1.0, pd.NA],
        [1.0, "n/a"],
        pd.Series([1, None], dtype="Int64"),
        pl.Series([1.0, None]),
        np.ma.array([1.0, 2.0], mask=[0, 1]),
    ],
)
def test_a_missing_value_is_refused(values):
    with pytest.raises(br.InputError, match="Row 2, value: nan is not a finite number"):
        Sample.complete(values)


@pytest.mark.parametrize("values", [[1.0, "broke"], [1.0, "450+"], np.array([True, False]), np.array([1, 2j])])
def test_what_is_no_number_is_refused(values):
    with pytest.raises(br.InputError, match="Row ., value: .* is not a number"):
        Sample.complete(values)


@pytest.mark.parametrize("missing", [None, np.nan, pd.NA, pd.NaT, "", " ", "nan", "#N/A"])
@pytest.mark.parametrize("box", [list, pd.Series, lambda labels: np.array(labels, object)])
def test_a_missing_label_is_refused_as_in_a_file(missing, box, write):
    file = write("value,lot\n" + "\n".join(f"{x},{lot}" for x, lot in zip(VALUES, [*"aabbb", ""], strict=True)))
    messages = []
    for sample in (br.read_sample(file), Sample.from_rows(VALUES, columns={"lot": box([*"aabbb", missing])})):
        with pytest.raises(br.InputError, match="'lot' is empty on 1 of 6 rows") as refusal:
            br.StressStrength(sample, 1.0, batch="lot")
        messages.append(str(refusal.value))
    assert messages[0] == messages[1]


def slopes(column, covariate="temp"):
    sample = Sample.from_rows(VALUES, columns={"temp": column})
    return list(br.StressStrength(sample, 1.0, covariates=[covariate], at={"temp": 20}).parameters)[2:]


def test_numbers_give_a_slope_however_they_are_held():
    numbers = [20, 60, 100] * 2
    for column in (np.array(numbers, object), pd.Series(numbers, dtype=object), [*map(Decimal, numbers)]):
        assert slopes(column) == ["strength_slope_temp"]
    assert slopes([*numbers[:5], "100"]) == ["strength_slope_temp"]
    assert len(slopes(list(map(str, numbers)))) == 2  # numbers that were made text on purpose are labels


def test_text_among_a_covariates_numbers_is_refused():
    column = [20, 60, 100, 20, 60, "oven off"]
    with pytest.raises(br.InputError, match=r"holds numbers, and also 'oven off'.*category\(temp\)"):
        slopes(column)
    assert len(slopes(column, "category(temp)")) == 3


@pytest.mark.parametrize("box", [np.array, pd.Series, pl.Series])
def test_an_array_or_a_series_is_a_complete_sample(box):
    model = br.StressStrength(box(VALUES), box(VALUES[:3]))
    assert (model.strength, model.stress) == (Sample.complete(VALUES), Sample.complete(VALUES[:3]))
    assert br.read_sample(box(VALUES)) == model.strength
    assert br.basis(box(VALUES)).B == br.basis(model.strength).B


def test_a_polars_frame_is_a_table():
    table = {"strength": [*VALUES[:5], None], "load": VALUES[::-1]}
    expected = Sample.complete(VALUES[:5]), Sample.complete(VALUES)
    assert br.read(pl.DataFrame(table)) == br.read(pl.LazyFrame(table)) == expected
