"""A missing value is never fitted, and never hides a gap."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from examples.loggers import hourly
from examples.sound_samples import doubts
from scipy import signal

import bayesrel as br
from bayesrel import Sample

VALUES = [412.5, 388.0, 450.25, 431.0, 402.5, 441.5, 397.0]


def column(*cells):
    return "id,strength\n" + "".join(f"S{i},{cell}\n" for i, cell in enumerate([*VALUES[:3], *cells, *VALUES[3:]]))


@pytest.mark.parametrize("cells", [[-999], [9999.9], [-32768] * 2, [9.97e36], ["--"], ["n.g."], ["NA"], [""]])
def test_in_a_test_a_code_stops_the_reading_until_it_is_named(cells, write):
    path = write(column(*cells))
    with pytest.raises(br.InputError, match="row 5.*missing="):
        br.read_sample(path)
    found = br.read_sample(path, missing=cells[0])
    assert found == Sample.complete(VALUES) and sum(found.source.missing.values()) == len(cells)
    assert f"{len(cells)} missing value" in found.account


def test_a_number_can_be_declared_real_and_one_code_does_not_hide_another(write):
    assert br.read_sample(write(column(999)), missing="(none)") == Sample.complete([*VALUES, 999])
    with pytest.raises(br.InputError, match="9999 looks like a code"):
        br.read_sample(write(column(-99, 9999)), missing=-99)
    with pytest.warns(UserWarning, match=r"missing was not used"):
        br.read_sample(write(column()), missing=[-99, "MM"])


@pytest.mark.parametrize("cells", [[99], [499], ["10000+"] * 3, [450.25] * 5, [4000]])
def test_what_is_only_extreme_or_only_repeated_is_no_code(cells, write):
    assert br.read_sample(write(column(*cells))).n == len(VALUES) + len(cells)


def test_a_code_is_found_in_an_end_and_in_a_condition(write):
    ends = write("lower,upper\n10,20\n20,30\n30,40\n40,9999\n")
    with pytest.raises(br.InputError, match="row 5, column 'upper'.*missing=.9999"):
        br.read_sample(ends)
    assert br.read_sample(ends, missing=9999).counts["censored"] == 1
    table = pd.DataFrame({"strength": VALUES, "temp": [20, 20, 20, 60, 60, 60, -999]})
    with pytest.raises(br.InputError, match="row 7, column 'temp'.*missing=.-999"):
        br.StressStrength(br.read_sample(table, keep=["temp"]), 300.0, covariates=["temp"], at={"temp": 20})
    assert np.isnan(br.read_sample(table, keep=["temp"], missing=-999).to_frame(by_unit=True)["temp"]).sum() == 1


@pytest.mark.parametrize("layout", ["side by side", "long"])
def test_missing_values_do_not_put_pairs_out_of_step(layout):
    table = pd.DataFrame({"strength": [-999, *VALUES], "stress": [301.5, 288, -999, 275, 330, 312, 296, 305]})
    samples = br.read(table if layout == "side by side" else table.melt(var_name="sample"), missing=-999)
    with pytest.raises(br.InputError, match=f"{'Pair' if layout == 'long' else 'Row'} 1 has only one"):
        br.StressStrength(*samples, "normal", copula="gaussian")


def test_the_flag_an_analysis_file_and_a_saved_fit_keep_the_codes(cli, write, tmp_path):
    flags = [write(column(-999, "MM", "--")), "--known-stress", 300, "--missing", -999, "--missing=MM,--"]
    assert cli("read", *flags, "--out", tmp_path / "a.toml")[0] == 0
    found = json.loads(cli("fit", tmp_path / "a.toml", "--json", "--seed", 1, "--out", tmp_path / "a.nc")[1])
    expected = {"-999": 1, "MM": 1, "--": 1}
    assert found["data"]["strength"]["source"]["missing"] == expected
    assert br.load(tmp_path / "a.nc").model.strength.source.missing == expected


def test_in_a_record_a_doubtful_code_stops_the_reading():
    series = hourly(40)
    for code, step in ((-32768, 50), (6999, 50), (32767, 5000), (99.0, 5000)):  # one 99 could be a storm
        changed = series.mask(np.arange(series.size) % step == 0, code)
        with pytest.raises(br.InputError, match=f"missing=.{code:g}"):
            Sample.maxima(changed, "1D")
        assert Sample.maxima(changed, "1D", missing=code).range[1] < 50
    with pytest.raises(br.InputError, match="missing=.99.9"):
        Sample.maxima((2 * series).mask(np.arange(series.size) % 300 == 0, 99.9), "1D")
    with pytest.raises(br.InputError, match="Every reading is missing"), pytest.warns(UserWarning, match="99"):
        Sample.maxima(0 * series + 99, "1D")
    amid = (60 * series).round().mask(np.arange(series.size) % 9 == 0, 999)
    with pytest.raises(br.InputError, match="far commoner"):
        Sample.maxima(amid, "1D")


def test_only_loads_are_a_yearly_record(write):
    rows = list(zip(range(2000, 2006), ["410", "395", "", "420", "402", "388"], "FFSFFF", strict=True))
    plain = write("year,value\n" + "".join(f"{year},{value}\n" for year, value, _ in rows), "a.csv")
    with_status = write("year,value,status\n" + "".join(f"{year},{value},{status}\n" for year, value, status in rows))
    assert br.read_sample(plain, side="stress").source.missing == {"(blank)": 1}
    for path, side in ((plain, "strength"), (with_status, "stress")):
        with pytest.raises(br.InputError, match="row 4.*empty"):
            br.read_sample(path, side=side)


def test_the_highest_loads_are_not_dropped_as_codes_or_as_stuck(write):
    peaks = "year,peak\n" + "".join(f"{2000 + i},{x}\n" for i, x in enumerate("21 30 25 >99 22 35 >99 41".split()))
    assert br.read_sample(write(peaks), side="stress").counts["censored"] == 2
    series = hourly(20)
    for top in (">99.9", 45.0):
        found = Sample.maxima(series.astype(object).mask(series.index.day.isin([5, 6]), top), "1D")
        assert (found.n, found.counts["censored"]) == (20, 2) and found.given.value[4:6].min() >= 45


def lost_readings(rng, size):
    """Choose which hours are lost, in stretches of six or more unless they are scattered."""
    hour, pattern = np.arange(size) % 24, rng.choice(["scattered", "daily", "outages"])
    if pattern == "scattered":
        return rng.random(size) < rng.choice([0.03, 0.1, 0.3, 0.85]), False
    if pattern == "daily":
        return (hour >= 24 - rng.integers(12, 22)) & (rng.random(size // 24) < rng.choice([0.3, 1])).repeat(24), True
    lost = np.zeros(size, bool)
    for start in rng.integers(1, size, 12):
        lost[start : start + rng.integers(12, 200)] = True
    return lost, True


def holds_the_highest(series, lost):
    """Tell whether a sensor would stick at the record's highest value, which is saturation and is kept."""
    held = series.mask(lost).ffill()
    return (held[lost] == held.max()).any()


WAYS = {
    "blank": lambda series, lost: series.mask(lost),
    "no row": lambda series, lost: series[~lost],
    "low code": lambda series, lost: series.mask(lost, -9999),
    "high code": lambda series, lost: series.mask(lost, 999.9),
    "single precision": lambda series, lost: series.mask(lost, -999.9).astype("float32"),
    "mark": lambda series, lost: series.astype(object).mask(lost, "MM"),
    "stuck": lambda series, lost: series.mask(lost).ffill(),
}


@pytest.mark.parametrize("way", WAYS)
def test_property_a_block_is_whole_just_if_nine_tenths_of_it_were_read(way, write):
    rng, compared = np.random.default_rng(list(WAYS).index(way)), 0
    for seed in range(30):
        series, per = hourly(70, seed, start="2024-01-01"), rng.choice(["1D", "7D"])
        lost, is_in_stretches = lost_readings(rng, series.size)
        lost[:2] = False
        if way == "stuck" and (not is_in_stretches or holds_the_highest(series, lost)):
            continue
        changed, kept = WAYS[way](series, lost), series.mask(lost).resample(per).agg(["max", "count", "size"])
        kept = kept[kept["count"] > 0]
        is_whole = kept["count"] >= 0.9 * kept["size"]
        source = [changed, write(changed.to_csv())][seed % 2]
        with warnings.catch_warnings(action="ignore"):
            if not is_whole.any():
                with pytest.raises(br.InputError, match="No block"):
                    br.read_sample(source, maxima=per)
                continue
            found = Sample.maxima(changed, per) if seed % 4 == 0 else br.read_sample(source, maxima=per)
        np.testing.assert_allclose(found.given.value, kept["max"], rtol=1e-6)
        np.testing.assert_array_equal(found.given.status == "failed", is_whole)
        compared += not is_whole.all()
    assert compared > 10


def test_rows_under_their_date_alone_show_a_partial_day(write):
    series = hourly(30)
    kept = series[(series.index.day != 9) | (series.index.hour < 12)]
    assert br.read_sample(write(kept.to_csv(date_format="%Y-%m-%d")), maxima="1D").blocks.partial == 1


def sound_records(rng, size):
    """Yield readings that often repeat, though the sensor works."""
    noise = rng.standard_normal(size)
    slow = signal.lfilter([np.sqrt(1 - 0.995**2)], [1, -0.995], noise)
    yield np.round(20 + 1.5 * noise)
    yield np.round(20 + 2 * slow)
    yield np.round(20 + 5 * np.sin(np.arange(size) * 2 * np.pi / 2000))
    yield np.round(20 + 5 * np.sin(np.arange(size) * 2 * np.pi / 2000) + 0.1 * noise)
    yield np.round(np.maximum(slow + 0.3 * noise - 0.8, 0) * 5, 1)  # rain
    yield np.round(20 + 3 * noise[::6], 1).repeat(6)  # a value that is updated every sixth row
    floods = rng.exponential(60, size) * (rng.random(size) < 0.01)
    yield np.round(10 + signal.lfilter([1], [1, -0.9], floods) + signal.lfilter([0.03], [1, -0.997], floods))


def test_property_coarse_slow_readings_are_not_stuck():
    times = hourly(365).index
    for seed in range(3):
        for values in sound_records(np.random.default_rng(seed), times.size):
            assert Sample.maxima(pd.Series(values, times), "7D").blocks.stuck == 0


def test_a_stuck_sensor_is_seen_among_slow_readings_and_can_be_denied():
    times = hourly(365).index
    _, slow, *_ = sound_records(np.random.default_rng(5), times.size)
    series = pd.Series(slow, times).mask((times.month == 5) | (times.month == 6)).ffill()
    assert Sample.maxima(series, "1mo").blocks.whole == 10
    assert Sample.maxima(series, "1mo", missing="(none)").blocks.whole == 12


def test_zeros_that_stand_apart_for_hours_each_day_are_a_doubt():
    series = hourly()
    assert "gaps" in doubts(60.0, Sample.maxima(series.mask(series.index.hour > 2, 0), "1D"), "gumbel")
