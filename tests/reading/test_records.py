"""Records of loads, in the layouts in which archives and loggers give them."""

import json
import shlex
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
from conftest import ROOT
from examples.loggers import hourly

import bayesrel as br

RECORDS = ROOT / "tests" / "fixtures" / "records"
SERIES = hourly(45, start="2024-12-20")
TIMES, DAILY = SERIES.index, SERIES.resample("1D").max().tolist()
FILES = {  # the column, the strength and the period; the measured and the censored loads; and R by SciPy
    "high_missing_code.csv": ("WVHT 5 --maxima 1D", 30, 0, 0.988142),
    "low_missing_code_hides_gaps.csv": ("flow 1200 --maxima 1mo", 18, 6, 0.862712),
    "missing_code_in_yearly_maxima.csv": ("rain 140", 21, 0, 0.99809),
    "missing_mark_in_record.csv": ("WVHT 5 --maxima 1D", 18, 0, 0.999901),
    "missing_mark_in_yearly_maxima.txt": ("24h 140", 20, 0, 0.993343),
    "year_month_day_partial_years.csv": ("'Rain (mm)' 85 --maxima 1y", 7, 3, 0.999869),
    "day_of_month_as_time.csv": ("'Rain (mm)' 55 --maxima 1W --column time=Day", 43, 0, 0.974446),
    "compact_hour_as_unix_time.txt": ("gust 22 --maxima 1D", 40, 0, 0.914369),
    "time_in_five_columns.txt": ("WVHT 4.5 --maxima 1D", 20, 0, 0.998285),
    "compact_date.txt": ("FX 360 --maxima 1mo", 18, 0, 0.997257),
    "header_behind_hash.txt": ("FXX 340 --maxima 1mo", 16, 0, 0.976234),
    "rdb_format_row.txt": ("peak_va 21000", 22, 0, 0.998853),
    "below_limit_in_record.csv": ("'Gust (km/h)' 110 --maxima 1mo", 18, 0, 0.998712),
}


def estimated(cli, *arguments):
    status, out, err = cli("estimate", *arguments, "--method", "mle", "--json")
    assert status == 0, err
    return json.loads(out)


@pytest.mark.parametrize("name", FILES)
def test_a_file_as_downloaded_and_its_written_layout_give_scipys_answer(name, cli, tmp_path):
    problem, measured, censored, expected = FILES[name]
    column, strength, *flags = shlex.split(problem)
    arguments = [RECORDS / name, "--stress", column, "--known-strength", strength, "--family", "gumbel", *flags]
    found = estimated(cli, *arguments)
    assert found["value"] == pytest.approx(expected, abs=1e-6)
    assert [found["data"]["stress"][status] for status in ("failed", "censored")] == [measured, censored]
    assert cli("read", *arguments, "--out", tmp_path / "a.toml")[0] == 0
    assert estimated(cli, tmp_path / "a.toml") == found


def test_a_row_of_processing_is_not_the_row_of_units(cli):
    files = RECORDS / "toa5_strengths.csv", RECORDS / "toa5_processing_row.dat"
    found = estimated(cli, *files, "--stress", "Pull_Max", "--maxima", "1D")
    assert (found["value"], found["data"]["stress"]["unit"]) == (pytest.approx(0.977878, abs=1e-6), "kN")
    plain = br.read_sample(files[1], stress="Pull_Max", ignore=["Batt_Min"])
    assert (plain.n, plain.unit) == (160, "kN")


def lines(header, form, times=TIMES):
    return header + "\n" + "".join(time.strftime(form).format(x) + "\n" for time, x in zip(times, SERIES, strict=True))


def serial(digits):
    days = (TIMES - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")
    return pd.DataFrame({"Date": np.round(days, digits), "load": SERIES.to_numpy()})


LAYOUTS = {
    "buoy, with years of two digits": lines("YY MM DD hh WDIR load", "%y %m %d %H 999 {}"),
    "buoy, in real time": lines("#YY  MM DD hh mm load GST\n#yr  mo dy hr mn m/s m/s", "%Y %m %d %H 50 {} MM"),
    "date and hour behind a hash": lines("# SOURCE: made up\n#\n# STN,YYYYMMDD,   HH, load\n#", "  260,%Y%m%d, %H, {}"),
    "a hash under plain text": lines("Made-up institute\n\n# STN,YYYYMMDD,HH,load\n", "260,%Y%m%d,%H,{}"),
    "tables in the preamble": lines("Namn;Nummer\nX;98230\n\nDatum;Tid (UTC);Byvind;;Not", "%Y-%m-%d;%H:%M:%S;{};;G"),
    "header and units behind a hash": lines("# day time load\n# - - kN", "%Y-%m-%d %H:%M {}"),
    "station with an end of row": lines("STATIONS_ID;MESS_DATUM;QN_8;load;eor", "433;%Y%m%d%H;10;{};eor"),
    "to the minute": lines("Stamp,load", "%Y%m%d%H%M,{}"),
    "to the second": lines("Stamp,load", "%Y%m%d%H%M%S,{}"),
    "basic ISO": lines("time,load", "%Y%m%dT%H%M%SZ,{}"),
    "compact date with a clock": lines("time,load", "%Y%m%d %H:%M,{}"),
    "a date and its parts": lines("Date/Time (LST),Year,Month,Day,Time (LST),load", "%Y-%m-%d %H:%M,%Y,%m,%d,%H:%M,{}"),
    "parts and a clock": lines("Day,Month,Year,Time,load", "%d,%m,%Y,%H:%M,{}"),
    "a station that looks like a month": lines("Station,Year,Month,Day,Hour,load", "200105,%Y,%m,%d,%H,{}"),
    "parts in German": lines("Jahr;Monat;Tag;Stunde;load", "%Y;%m;%d;%H;{}"),
    "day of the year": lines("Year,DOY,HHMM,load", "%Y,%j,%H%M,{}"),
    "a clock in digits": lines("Date,Time,load", "%d.%m.%Y,%H%M%S,{}"),
    "a clock under hour": lines("date,hour,load", "%Y-%m-%d,%H:%M,{}"),
    "river gauge": lines("# made up\nagency\tdatetime\ttz_cd\tload\n5s\t20d\t6s\t14n", "X\t%Y-%m-%d %H:%M\tEST\t{}"),
    "midnight with no clock": lines("time,load", "%m/%d/%Y %H:%M,{}").replace(" 00:00", ""),
    "serial dates": serial(5).to_csv(index=False),
    "serial dates with a comma": serial(8).to_csv(index=False, sep=";", decimal=","),
    "serial day and its fraction": serial(9)
    .assign(Date=lambda t: t.Date // 1, Time=serial(9).Date % 1)
    .to_csv(index=False),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_gives_the_maxima_and_shows_a_partial_day(name, write):
    text = LAYOUTS[name].splitlines()
    del text[-60:-54]  # six hours of the third day from the end
    sample = br.read_sample(write("\n".join(text)), maxima="1D")
    assert (sample.blocks.whole, sample.blocks.partial, sample.given.status[-3]) == (44, 1, "censored")
    assert np.delete(sample.given.value, -3).tolist() == np.delete(DAILY, -3).tolist()


@pytest.mark.parametrize(
    ("header", "form", "options"),
    [
        ("when,load", "%d%b%Y:%H:%M,{}", {"time_format": "%d%b%Y:%H:%M"}),
        ("when,load", "%y%m%d%H,{}", {"time_format": "%y%m%d%H"}),
        ("when,load", "%d|%m|%Y %Hh+0100,{}", {"time_format": "%d|%m|%Y %Hh%z"}),
        (
            "Date,Time,load",
            "%d%m%Y,%H:%M,{}",
            {"time_format": "%d%m%Y %H:%M", "columns": {"time": "Date", "time_of_day": "Time"}},
        ),
        ("Date,Time,load", "%d%b%Y,%H:%M,{}", {"time_format": "%d%b%Y"}),
        ("a,b,c,d,load", "%Y,%m,%d,%H,{}", {"columns": {"year": "a", "month": "b", "day": "c", "hour": "d"}}),
    ],
)
def test_options_settle_other_forms(header, form, options, write):
    path = write(lines(header, form))
    with pytest.raises(br.InputError, match="time.format"):
        br.read_sample(path, maxima="1D")
    sample = br.read_sample(path, maxima="1D", **options)
    assert (sample.given.value.tolist(), sample.blocks.readings) == (DAILY, SERIES.size)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (lines("Year,load", "%Y,{}", pd.date_range("2024", periods=TIMES.size, freq="h")), {}, "times repeat: 1,080"),
        (lines("Day,load", "%d,{}", pd.date_range("2024", periods=TIMES.size)), {"columns": {"time": "Day"}}, "repeat"),
        (lines("Year,m,Day,load", "%Y,%m,%d,{}", pd.date_range("2024", periods=TIMES.size)), {}, "name.*month"),
        (lines("Time,load", "4%j,{}"), {}, "needs its unit"),
        (lines("Year,Month,Day,load", "%Y,%m,%d,{}")[:900] + "\nTotal,,,20\n", {}, "'Total' is not a number"),
        (lines("Year,Month,Day,load", "%Y,%m,%d,{}") + "2025,2,30,20\n", {}, "row 1082.*no such date as 2025, 2, 30"),
        (lines("time,load", "%Y%m%d%H,{}") + "2025023000,20\n", {}, "row 1082.*not a time in the format %Y%m%d%H"),
        (lines("time,load", "%Y-%m-%d %H:%M,{}"), {"time_format": "%d.%m.%Y"}, "row 2.*not a time in the format"),
        (lines("time,load", "%Y-%m-%d %H:%M,{}"), {"time_format": "%Q"}, "time_format cannot be"),
        (lines("time,load", "%Y-%m-%d %H:%M,{}"), {"time_format": "YYYYMMDD"}, "code of strftime"),
    ],
    ids=range(10),
)
def test_times_that_would_be_misread_stop_the_reading(text, options, words, write):
    with pytest.raises(br.InputError, match=words):
        br.read_sample(write(text), maxima="1y" if "Year" in text else "1D", **options)


def test_a_workbook_with_a_date_and_a_time_reads_as_its_csv(tmp_path, write):
    kept = SERIES[(TIMES.day % 3 > 0) | (TIMES.hour < 9)]
    book = openpyxl.Workbook()
    book.active.append(["Date", "Time", "Load (kN)"])
    for time, value in kept.items():
        book.active.append([time.date(), time.time(), value])
    book.save(tmp_path / "log.xlsx")
    found, expected = (br.read_sample(path, maxima="1D") for path in (tmp_path / "log.xlsx", write(kept.to_csv())))
    assert found == expected and found.blocks == expected.blocks and found.blocks.partial == 14


@pytest.mark.parametrize("per", ["1h", "6h", "1D", "7D"])
@pytest.mark.parametrize("form", ["index", "pyarrow", "frame", "text"])
def test_daylight_saving_is_no_gap_and_blocks_are_those_of_pandas(per, form, write):
    series = hourly(800, start="2025-03-01", step="20min")[:-48].tz_localize("Etc/GMT-1").tz_convert("Europe/Berlin")
    if form == "pyarrow":
        found = br.Sample.maxima(series.set_axis(series.index.astype("timestamp[us, Europe/Berlin][pyarrow]")), per)
    elif form == "index":
        found = br.Sample.maxima(series, per)
    else:
        found = br.read_sample(series if form == "frame" else write(series.to_csv()), maxima=per)
    assert found.given.value.tolist() == series.resample(per).max().tolist()
    assert (found.blocks.partial, found.blocks.empty, found.blocks.longest_gap) == (0, 0, "")


def test_a_reading_beyond_a_limit_is_a_reading(write):
    days = [["<31"] * 24, ["<31", "28"] * 12, ["<31", "44"] * 12, [">90", "44"] * 12, ["<31"] * 6, ["35", "36"] * 12]
    rows = [f"2025-01-0{day} {hour}:00,{cell}" for day, cells in enumerate(days, 1) for hour, cell in enumerate(cells)]
    found = br.read_sample(write("\n".join(["time,gust", *rows])), maxima="1D")
    statuses = ["left", "interval", "failed", "censored", "failed"]
    assert found == br.Sample.from_rows([31, 28, 44, 90, 36], statuses, upper=[None, 31, None, None, None])


@pytest.mark.parametrize("column", ["year", "Water Year", "season", "date"])
def test_a_row_for_each_year_is_a_yearly_maximum(column, write):
    years, peaks = np.delete(np.arange(1980, 2011), 7), np.round(np.random.default_rng(1).gumbel(50, 8, 30), 1)
    labels = {
        "season": [f"{year}/{(year + 1) % 100:02}" for year in years],
        "date": [f"{year - 1}-11-0{1 + year % 9}" if year % 3 else f"{year}-03-15" for year in years],
    }
    header = "Year (Oct to Sep)" if column == "season" else column
    sample = br.read_sample(write(pd.DataFrame({header: labels.get(column, years), "peak": peaks}).to_csv(index=False)))
    model = br.StressStrength(150.0, sample, life="50y")
    assert (model.loads, model.stress.blocks.whole, model.stress.blocks.empty) == (50, 30, 1)
    expected = br.StressStrength(150.0, peaks, "gumbel", loads=50)
    assert br.estimate(model, "mle").value == br.estimate(expected, "mle").value


@pytest.mark.parametrize(
    ("header", "labels"), [("year", [1990, 1990, 1991, 1992]), ("serial", [1990, 1991, 1992, 1993])]
)
def test_other_rows_are_no_yearly_maxima(header, labels):
    sample = br.read_sample(pd.DataFrame({header: labels, "value": [3.1, 4.7, 5.2, 3.9]}), keep=[header])
    with pytest.raises(br.InputError, match="how long one load"):
        br.StressStrength(9.0, sample, life="50y")


def test_years_may_be_counted_from_one():
    table = pd.DataFrame({"year": range(1, 151), "load": SERIES.to_numpy()[:150]})
    found = br.read_sample(table, maxima="1y")
    assert (found.given.value.tolist(), found.blocks.empty) == (table["load"].tolist(), 0)


def test_a_wider_table_below_does_not_displace_the_data_above(write):
    text = "value,status\n" + "".join(f"{x},F\n" for x in DAILY[:8]) + "id,load,note\n" + "1,2.5,a\n" * 30
    with pytest.raises(br.InputError, match="more cells"):
        br.read_sample(write(text))


def test_two_water_years_in_one_calendar_year_are_two_loads(write):
    path = write("peak_dt,peak\n1990-03-04,61\n1990-11-20,48\n1992-05-01,55\n1992-12-24,70\n1994-02-11,52\n")
    assert br.read_sample(path, maxima="1y") == br.Sample.complete([61, 48, 55, 70, 52])


def test_read_shows_a_named_channel_of_a_record(cli):
    status, out, _ = cli("read", RECORDS / "time_in_five_columns.txt", "--stress", "WVHT", "--maxima", "1D")
    assert status == 0 and "20 whole blocks" in out


def test_a_logger_that_was_set_to_another_pace_has_no_gap():
    series = hourly(6 * 55, step="10min")
    slower = series[(series.index.minute == 0) | (series.index >= "2025-02-20")]
    found = br.Sample.maxima(slower.drop(slower.index[245:255]), "1D")
    assert (found.blocks.whole, found.blocks.partial, found.given.status[10]) == (54, 1, "censored")


def test_pandas_is_loaded_only_for_times():
    script = "import sys, bayesrel; bayesrel.read_sample(sys.argv[1], side='stress'); sys.exit('pandas' in sys.modules)"
    subprocess.run([sys.executable, "-c", script, RECORDS / "missing_code_in_yearly_maxima.csv"], check=True)
