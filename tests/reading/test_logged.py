import json

import numpy as np
import pandas as pd
import pytest
from examples.loggers import hourly

import bayesrel as br

SERIES = hourly(20)
DAILY, TIMES = br.Sample.maxima(SERIES, "1D"), SERIES.index
STRENGTHS = "strength (kN)\n" + "\n".join(f"{x:.1f}" for x in 100 * np.random.default_rng(1).weibull(20, 15))


def table(**columns):
    return pd.DataFrame({name.replace("_", " "): np.asarray(column) for name, column in columns.items()}).to_csv(
        index=False
    )


FORMATS = [
    "%Y-%m-%dT%H:%M:%SZ",
    "%Y-%m-%d %H:%M:%S.%f+05:30",
    "%d/%m/%Y %H:%M",
    "%m/%d/%Y %I:%M:%S %p",
    "%d-%b-%y %H:%M",
]
LAYOUTS = {
    **{each: SERIES.to_csv(date_format=each) for each in FORMATS},
    "european": SERIES.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y %H:%M"),
    "newest first": SERIES[::-1].to_csv(),
    "two columns": table(Date=TIMES.strftime("%d/%m/%Y"), Time=TIMES.strftime("%H:%M"), Wind_speed=SERIES),
    "dates alone": table(day=TIMES.strftime("%Y-%m-%d"), load=SERIES),
    "elapsed": table(**{"Time (min)": 60 * np.arange(TIMES.size)}, Strain=SERIES),
    "unix": table(time=TIMES.as_unit("s").asi8, v=SERIES),
    "other columns": table(Time=TIMES, Load=SERIES, Status=["OK"] * TIMES.size, n=[600] * TIMES.size),
    "rows of units": '"TIMESTAMP","RECORD","Load_Max"\n"TS","RN","kN"\n"","","Max"\n'
    + "".join(f'"{time}",{i},{value}\n' for i, (time, value) in enumerate(SERIES.items())),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_times_are_read_as_people_save_them(name, write):
    sample = br.read_sample(write(LAYOUTS[name]), maxima="1D")
    assert list(sample.given.value) == list(DAILY.given.value) and sample.blocks == DAILY.blocks


def test_a_workbook_a_frame_and_a_table_of_years(tmp_path, write):
    SERIES.to_excel(tmp_path / "log.xlsx")
    assert br.read_sample(tmp_path / "log.xlsx", maxima="1D") == br.read_sample(SERIES, maxima="1D") == DAILY
    assert br.read_sample(SERIES.rename_axis(None).tz_localize("Asia/Tokyo"), maxima="1D") == DAILY
    with pytest.raises(br.InputError, match="strengths' file before it"):
        br.read(SERIES, maxima="1D")
    yearly = br.read_sample(write("year,Speed (mph)\n1990,42\n1991,52\n1993,61\n1994,56\n1995,41\n"), maxima="1y")
    assert (yearly.counts["failed"], yearly.blocks.empty, yearly.unit) == (5, 1, "mph")


def test_an_ambiguous_day_and_month_stops_the_reading(write):
    path = write(SERIES[:240].to_csv(date_format="%d/%m/%Y %H:%M"))
    with pytest.raises(br.InputError, match="row 26, column 'timestamp'.*02 January 2025 or 01 February 2025"):
        br.read_sample(path, maxima="1D")
    assert list(br.read_sample(path, maxima="1D", date_order="dmy").given.value) == list(DAILY.given.value[:10])


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (STRENGTHS, {}, "need a column of times"),
        (SERIES.to_csv() + "Max,40\n", {}, "row 482, column 'timestamp': 'Max' is not a time"),
        (SERIES.to_csv() + ",40\n", {}, "row 482.*has no time"),
        (SERIES.to_csv() + "2025-01-21 25:00:00,40\n", {}, "row 482.*is not a time"),
        (SERIES.to_csv() + "2025-01-21 01:00:00,over\n", {}, "row 482.*is not a number"),
        (SERIES.to_csv() + "2025-01-21 01:00:00,INF\n", {}, "row 482.*is infinite"),
        (table(tick=np.arange(480), load=SERIES), {"columns": {"time": "tick"}}, "times in any unit"),
        (table(Time=TIMES, Ch1=SERIES, Ch2=SERIES), {}, "one column of readings"),
        (table(Time=TIMES, load=SERIES, k=[1] * 480), {"columns": {"count": "k"}}, "have no count"),
        (SERIES.to_csv(), {"columns": {"time": "timestamp"}, "maxima": None}, "only for block maxima"),
    ],
    ids=range(10),
)
def test_a_faulty_record_is_refused_with_its_place(text, options, words, write):
    with pytest.raises(br.InputError, match=words):
        br.read_sample(write(text), **{"maxima": "1D"} | options)


def test_beside_strengths_only_the_stress_is_a_record(write):
    strengths, log = write(STRENGTHS, "x.csv"), write(table(Time=TIMES, Ch1=SERIES + 1, Ch2=SERIES), "log.csv")
    x, y = br.read(strengths, log, maxima="1D", above=27, stress="Ch2", columns={"time": "Time"})
    assert x == br.read_sample(strengths) and y == DAILY.above(27)
    both = table(Time=TIMES, load=SERIES, strength=np.append(x.given.value, [np.nan] * 465))
    assert br.read(write(both), maxima="1D") == (x, DAILY)


def test_from_a_file_to_a_verdict_by_flags_and_by_an_analysis_file(cli, write, tmp_path, rough_rivals):
    strengths, log = write(STRENGTHS, "x.csv"), write(SERIES.to_csv(), "log.csv")
    flags = ["--family", "weibull,gumbel", "--maxima", "1D", "--above", 25, "--life", "2y"]
    assert cli("read", strengths, log, *flags, "--out", tmp_path / "a.toml")[0] == 0
    model = br.read_analysis(tmp_path / "a.toml")
    assert (model.stress, model.loads) == (DAILY.above(25), 730.5)
    found = json.loads(cli("fit", strengths, log, *flags, "--max-failure", 0.5, "--json", "--return-levels", "1y")[1])
    assert (found["life"], found["data"]["stress"]["blocks"]["whole"], found["verdict"]) == ("2y", 20, "met")
    assert [row["loads"] for row in found["return_levels"]] == [365.25]
    overridden = json.loads(cli("estimate", tmp_path / "a.toml", "--loads", 7, "--method", "mle", "--json")[1])
    assert overridden["details"]["service"].endswith("a life of 7 days")
    for flag in (["--maxima", "1D"], ["--above", 25]):
        status, _, error = cli("fit", strengths, "--known-stress", 30, *flag)
        assert status == 2 and "this one is known" in error
