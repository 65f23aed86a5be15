"""Tables in any words: each is read rightly, or gets a stop or a doubt whose remedy works."""

import json
import shlex
import shutil
import subprocess
import sys
import tomllib
import warnings

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, quick_fit

import bayesrel as br
from bayesrel import Sample

TABLES = ROOT / "tests" / "fixtures" / "tables"
BLANK_IS_SURVIVOR = '--column "status=Failure date" --status "(blank)=censored" --status "(other)=failed"'
CASES = {  # the options that describe the problem, the remedies in the order in which they are asked for, and SciPy's R
    "cycles_named_n": ("225 --pass-fail", ["--ignore N"], 0.97157),
    "summary_words": ("470", ["--summary-rows skip"], 0.99767),
    "summary_foreign": ("53", ["--summary-rows skip"], 0.96805),
    "summary_unlabelled": ("11.5", ["--summary-rows skip"], 0.9889),
    "row_averages": ("33", ["--ignore Specimen"], 0.8576),
    "status_foreign": (
        "4000",
        ["--column status=Zustand", "--status ausgefallen=failed --status intakt=censored"],
        0.51578,
    ),
    "status_cjk": ("4000", ["--column status=状态", "--status 未失效=censored --status 失效=failed"], 0.7996),
    "status_phrase": (
        "4000",
        ["--column status=Remark", "--status leaked=failed --status 'still running=censored'"],
        0.97003,
    ),
    "status_under_mode": ("4000", ['--column "status=Failure mode"', "--one-means failed"], 0.52081),
    "blank_failure_date": ("4000", [BLANK_IS_SURVIVOR], 0.4914),
    "status_symbols": ("42 --pass-fail", ["--column status=Result", "--status X=failed --status O=censored"], 0.87273),
    "status_decimals": ("4000", [], 0.5991),
    "count_left_out": ("400", ['--column "count=Sample size"'], 0.83778),
    "tally_other_header": ("45", [], 0.71188),
    "tally_refused": ("280 --pass-fail", [], 0.94485),
    "entry_left_out": ("25", ['--column "entry=Initial age"'], 0.97987),
    "batch_case": ("262 --batch lot", ["--similar-labels merge"], 0.9542),
    "batch_spaces": ("450 --batch lot", ["--similar-labels merge"], 0.94587),
    "batch_like_numbers": ("168 --batch lot", [], 0.98974),
    "category_case": ("66 --covariate condition --at condition=wet", ["--similar-labels merge"], 0.97361),
    "covariate_decimal_comma": ("235 --covariate thickness --at thickness=1.4", [], 0.89222),
    "covariate_with_unit": ("230 --covariate temp --at 'temp=50 °C'", [], 0.96046),
    "covariate_one_text_cell": ("225 --covariate temp --at temp=60", [], 0.74572),
    "wide_batches": ("345", ["--batch Batch"], 0.97041),
    "export_parameter_row": ("50 --column value=Max_Stress", [], 0.98358),
    "east_asian_encoding": ("30 --column value=强度 --covariate 温度 --at 温度=50", [], 0.99055),
    "unit_label_column": ("3000", [], 0.84395),
}


def objections(cli, *arguments):
    status, out, err = cli("read", *arguments, "--json")
    return err if status else " ".join(json.loads(out)["doubts"])


def estimate(cli, *arguments):
    status, out, err = cli("estimate", *arguments, "--method", "mle", "--json")
    assert status == 0, err
    return json.loads(out)


def doubts(source, **options):
    with warnings.catch_warnings(action="ignore"):
        return " ".join(doubt.warning for doubt in br.read_sample(source, **options).source.doubts)


@pytest.mark.parametrize("name", CASES)
def test_each_remedy_is_named_and_works_on_the_file_and_on_its_layout(cli, tmp_path, name):
    problem, remedies, expected = CASES[name]
    arguments, kept = [TABLES / f"{name}.csv", "--known-stress", *shlex.split(problem)], tmp_path / "analysis.toml"
    doubtful = cli("read", *arguments, "--out", tmp_path / "doubtful.toml")[0] == 0
    for remedy in remedies:
        flag, argument = shlex.split(remedy)[:2]
        asked = objections(cli, *arguments).replace('"', "").lower()
        assert flag in asked and (flag in ("--status", "--one-means") or f"{flag} {argument}".lower() in asked)
        arguments += shlex.split(remedy)
    assert objections(cli, *arguments, "--out", kept) == objections(cli, kept) == ""
    found = estimate(cli, *arguments)
    assert found["value"] == pytest.approx(expected, abs=2e-5) and estimate(cli, kept) == found
    if doubtful and remedies:  # writing a layout settles no doubt, and the same remedies still work
        assert objections(cli, tmp_path / "doubtful.toml")
        assert estimate(cli, tmp_path / "doubtful.toml", *shlex.split(" ".join(remedies)))["value"] == found["value"]


@pytest.mark.parametrize(
    "path", sorted([*TABLES.glob("*.*"), *(ROOT / "bayesrel" / "datasets").rglob("*.csv")]), ids=lambda path: path.name
)
def test_a_written_layout_reads_as_the_guess_did(cli, tmp_path, path):
    status, out, _ = cli("read", path, "--json", "--out", tmp_path / "a.toml")
    assert status in (0, 2) and (tmp_path / "a.toml").exists() == (status == 0)
    assert status or cli("read", tmp_path / "a.toml", "--json")[1] == out


def test_read_shows_the_layout_and_the_first_rows_and_loads_nothing_heavy():
    script = "import sys; from bayesrel.cli import main; main(sys.argv[1:]); assert 'pymc' not in sys.modules"
    command = [sys.executable, "-c", script, "read", TABLES / "start_end.csv"]
    lines = [
        line.split() for line in subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    ]
    assert ["End", "Time", "upper", "number"] in lines and ["150", "interval", "4", "300"] in lines
    assert br.read_sample(TABLES / "start_end.csv") == Sample.from_rows(
        [150, 150, 300, 450], ["left", "interval", "interval", "censored"], [3, 4, 6, 8], upper=[None, 300, 450, None]
    )


def test_applying_a_layout_guesses_nothing(cli, write, tmp_path):
    path = write("time;status;n\n1,5;F;1\n2,5;S;3\n")
    cli("read", path, "--out", tmp_path / "a.toml")
    layout = tomllib.loads((tmp_path / "a.toml").read_text())["read"]["layout"]
    assert br.read_sample(write("time;status;n\n1.500;F;1\n"), layout=layout) == Sample.complete([1500])
    for text, message in (
        ("time;status;n\n1;L;1\n", "'L' is not a status"),
        ("n;status;time\n1;F;1\n", "the layout's are"),
    ):
        with pytest.raises(br.InputError, match=message):
            br.read_sample(write(text), layout=layout)
    layout["columns"][1]["meanings"] = {"F": "censored", "S": "failed"}
    layout["columns"][2] = {"header": "n", "role": "ignored"}
    assert br.read_sample(write("time;status;n\n3,5;F;1\n2,5;S;3\n"), layout=layout) == Sample.from_rows(
        [3.5, 2.5], ["censored", "failed"]
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"columns": [{"header": "a", "role": "valeu"}]}, "Did you mean 'value'"),
        ({"columns": [{"header": "a"}, {"header": "b"}]}, "the values need one column"),
        ({"columns": [{"header": "a", "role": "count"}, {"header": "b", "role": "count"}]}, "both the count"),
        ({"columns": ["a"]}, "is a table"),
        ({"columns": None}, "list of columns"),
        ({"header_row": 7}, "headers are missing"),
        ({"encoding": "utf-9"}, "Unknown encoding"),
        ({"seperator": ","}, "Did you mean 'separator'"),
    ],
)
def test_a_faulty_layout_is_refused(write, change, message):
    layout = {"separator": ",", "columns": [{"header": "a", "role": "value"}, {"header": "b"}]}
    with pytest.raises(br.InputError, match=message):
        br.read_sample(write("a,b\n1.5,2\n"), layout=layout | change)


def test_a_layout_for_each_side_moves_with_its_files(cli, write, tmp_path):
    files = write("Kraft;Nr\n1,5;1\n2,5;2\n", "x.csv"), write("load\n0.5\n0.7\n", "y.csv")
    assert cli("read", *files, "--family", "normal", "--out", tmp_path / "a.toml")[0] == 0
    moved = shutil.copytree(tmp_path, tmp_path.with_name("moved"))
    shutil.rmtree(tmp_path)
    model = br.read_analysis(moved / "a.toml")
    assert (model.strength, model.stress, model.family) == (
        Sample.complete([1.5, 2.5]),
        Sample.complete([0.5, 0.7]),
        "normal",
    )


STRENGTHS = [512.3, 498.1, 530.6, 505.9, 521.4, 489.7, 517.2, 526.8]


@pytest.mark.parametrize(
    ("header", "cells", "sign"),
    [
        ("zzq", ["k"] * 8, None),
        ("zzq", list("abcdefgh"), None),
        ("zzq", [3, 4, 5, 7, 8, 9, 10, 12], None),
        ("zzq", [10.02, 9.97, 10.01, 9.99, 10.04, 10.0, 9.98, 10.03], None),
        ("zzq (GPa)", [203, 198, 207, 201, 196, 204, 199, 200], None),
        ("zzq", [104211, 118730, 109374, 151002, 133948, 127765, 160431, 143210], None),
        ("width", list("abababba"), "a few repeated values"),
        ("modulus", [31, 52, 40, 77, 25, 63, 48, 90], "whole numbers"),
        ("year (N)", [3, 1, 4, 1, 5, 9, 2, 6], "whole numbers"),
        ("operator", ["k", "", "k", "k", "", "k", "k", "k"], "some blanks"),
        ("yield (N/mm2)", [40.5, 12.1, 33.3, 21.9, 50.2, 17.6, 28.4, 44.7], "never above"),
        ("grade (before)", [480.5, 412.1, 333.3, 421.9, 350.2, 417.6, 428.4, 444.7], "never above"),
        ("yield (MPa)", [40.5, 12.1, 33.3, 21.9, 50.2, 17.6, 28.4, 44.7], "never above"),
    ],
)
def test_harmless_is_shown_by_content_whatever_the_header(header, cells, sign):
    table = pd.DataFrame({"Strength (MPa)": STRENGTHS, header: cells})
    assert sign in doubts(table) if sign else not doubts(table)
    assert not doubts(table, ignore=[header]) and not doubts(table, keep=[header])


def test_a_doubt_blocks_met_until_the_model_uses_its_column(tmp_path):
    rng = np.random.default_rng(1)
    with pytest.warns(UserWarning, match="ignore=.'Ofen'"):
        sample = br.read_sample(pd.DataFrame({"strength": rng.normal(500, 10, 40), "Ofen": ["x", "y"] * 20}))
    quick_fit(br.StressStrength(sample, 420.0, "normal")).save(tmp_path / "fit.nc")
    fit = br.load(tmp_path / "fit.nc")
    assert list(fit.verdict(0.9).blocked_by) == ["unused_column"]
    assert fit.verdict(0.9, accept={"unused_column": "the ovens are alike"}).met
    used = quick_fit(fit.model.replace(covariates=["Ofen"], at={"Ofen": "x"}))
    assert "unused_column" not in [check.code for check in used.checks]


def test_a_doubt_is_shown_when_a_later_step_stops(cli):
    status, _, err = cli(
        "estimate", TABLES / "status_symbols.csv", "--known-stress", 42, "--method", "mle", "--pass-fail"
    )
    assert status == 2 and "--column status=Result" in err


def test_property_summaries_are_found_under_any_name_and_seldom_imagined(write):
    rng, false_alarms = np.random.default_rng(3), 0
    kinds = [np.mean, lambda x: x.std(ddof=1), np.min, np.max, np.sum]
    for _ in range(200):
        x = np.round(rng.normal(500, 30, rng.integers(5, 30)), 1)
        names = ["".join(rng.choice(list("ъёשק語"), 8)) for _ in range(x.size + 3)]
        labels = [names, [*range(1, x.size + 1), *names[:3]]][rng.integers(2)]
        added = [np.mean(x), *(kinds[i](x) for i in 1 + rng.permutation(4)[: rng.integers(3)])]
        lines = [f"{label},{value:.1f}" for label, value in zip(labels, [*x, *added], strict=False)]
        assert br.read_sample(write("\n".join(["id,strength", *lines])), summary_rows="skip") == Sample.complete(x)
        false_alarms += bool(doubts(write("\n".join(["id,strength", *lines[: x.size]]))))
    assert false_alarms <= 3


def test_summaries_among_batches_beside_a_longer_list_and_in_a_column(write):
    text = "lot,strength\nA,10.2\nA,11.4\nA,12.9\nØ A,11.5\nB,14.1\nB,13.3\nB,15.2\nB,14.9\n"
    assert "row 5: that is the mean" in doubts(write(text), labels=["lot"])
    assert not doubts(write(text), labels=["lot"], summary_rows="read")
    assert br.read_sample(write(text), labels=["lot"], summary_rows="skip").account.endswith("row 5")
    numbered = "".join(f"{i},{x},F\n" for i, x in enumerate([*STRENGTHS, round(np.std(STRENGTHS, ddof=1), 1)], 1))
    assert "row 10: that is the standard deviation" in doubts(write(f"no,strength,status\n{numbered}"))
    with pytest.raises(br.InputError, match="cannot be skipped"):
        br.read(
            write("strength,stress\n510.2,301.1\n480.4,288.3\n530.3,320.9\n495.5,311.4\n504.1,279.9\n"),
            summary_rows="skip",
        )
    averaged = "a,b,c,Strength\n36.7,34.4,38.8,36.6\n39.2,42.4,41.5,41.0\n45.5,40.2,27.9,37.9\n"
    assert "the mean of the columns 'a' to 'c'" in doubts(write(averaged))
    assert not doubts(write(averaged), columns={"value": "Strength"})
    first = "Strength,a,b,c\n36.6,36.7,34.4,38.8\n41.0,39.2,42.4,41.5\n37.9,45.5,40.2,27.9\n"
    assert "the mean of the columns 'a' to 'c'" in doubts(write(first))
    assert br.read_sample(write(averaged), wide=True, ignore=["column"]).n == 9


def test_a_column_for_each_condition_or_component(write):
    sample = br.read_sample(write("20 °C,60 °C\n51.5,40.5\n53.5,42.5\n52.0,\n"), keep=["temp"])
    assert sample.to_frame(by_unit=True)["temp"].tolist() == [20, 20, 20, 60, 60] and not sample.source.doubts
    named = write("Probe,trocken,nass\n1,51.5,40.5\n2,53.5,42.5+\n3,52.0,41.0\n")
    with pytest.raises(br.InputError, match="wide=True"):
        br.read_sample(named)
    assert br.read_sample(named, wide=True, labels=["Klima"]).counts["censored"] == 1
    system = write("Strength 1,Strength 2,Stress\n5.5,6.5,3.5\n7.5,4.5,2.5\n")
    assert br.read(system, ignore=["Strength"]) == (Sample.complete([5.5, 6.5, 7.5, 4.5]), Sample.complete([3.5, 2.5]))


def test_tallies_and_inspections_in_other_words(write):
    text = "Load,Brüche,Proben\n40,22,50\n50,27,40\n60,41,45\n"
    expected = Sample.from_rows([40, 50, 60] * 2, ["left"] * 3 + ["censored"] * 3, [22, 27, 41, 28, 13, 4])
    assert "columns={'failed': 'Brüche', 'tested': 'Proben'}" in doubts(write(text))
    assert br.read_sample(write(text), columns={"failed": "Brüche", "tested": "Proben"}) == expected
    ends = write("von,bis\n,150\n150,300\n300,450\n450,\n")
    with pytest.raises(br.InputError, match="columns={'lower': 'von', 'upper': 'bis'}"):
        br.read_sample(ends)
    assert (
        br.read_sample(ends, columns={"lower": "von", "upper": "bis"}).counts
        == br.read_sample(
            write("Start of inspection,End of inspection\n,150\n150,300\n300,450\n450,\n", "b.csv")
        ).counts
    )


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d-%b-%y", "%Y/%m/%d %H:%M", "%B %d, %Y", "%Y年%m月%d日"]
)
def test_lives_from_two_dates(write, form):
    start = pd.to_datetime(["2019-01-07", "2019-01-24", "2020-02-10"])
    end = pd.to_datetime(["2019-08-24", None, "2020-03-01"])
    table = pd.DataFrame({"Serial": [1041, 2210, 1877], "ein": start, "Failed": end})
    path = write(table.to_csv(index=False, date_format=form))
    with pytest.raises(br.InputError, match="row 3, column 'Failed'.*observed_until="):
        br.read_sample(path, ignore=["Serial"])
    for source in (path, table):
        found = br.read_sample(source, observed_until="2021-01-24", ignore=["Serial"])
        assert found == Sample.from_rows([229, 731, 20], ["failed", "censored", "failed"]) and found.unit == "days"


def test_dates_that_could_mean_two_things_or_are_out_of_order(write):
    path = write("in,out\n01/02/2020,03/04/2020\n05/06/2020,07/08/2020\n")
    with pytest.raises(br.InputError, match="row 2.*01 February 2020 or 02 January 2020.*date_order="):
        br.read_sample(path)
    assert br.read_sample(path, date_order="mdy", unit="hours") == Sample.complete([62 * 24, 63 * 24])
    for text, message in (("2020-03-01,2020-02-01", "before the start"), ("2020-03-01,2020-02-30", "not a date")):
        with pytest.raises(br.InputError, match=message):
            br.read_sample(
                write(f"in,out\n2020-01-01,2020-02-01\n{text}\n"), columns={"start_date": "in", "end_date": "out"}
            )


@pytest.mark.parametrize(
    ("encoding", "header"),
    [
        ("gbk", "抗拉强度"),
        ("big5", "抗拉強度"),
        ("shift_jis", "引張強さ"),
        ("euc_kr", "인장강도"),
        ("cp1251", "Прочность"),
        ("cp1252", "Größe (N/mm²)"),
        ("cp1252", "Temp (°F)"),
    ],
)
def test_encodings_of_other_scripts(write, encoding, header):
    assert list(br.read_sample(write(f"{header}\n" + "1.5\n2.5\n" * 500, encoding=encoding)).source.used) == [header]


def test_an_encoding_can_be_named(write):
    path = write("Wytrzymałość;Długość\n1,5;7,25\n2,5;8,75\n", encoding="cp1250")
    with pytest.raises(br.InputError, match="encoding="):
        br.read_sample(path, columns={"value": "Wytrzymałość"})
    assert br.read_sample(path, columns={"value": "Wytrzymałość"}, encoding="cp1250") == Sample.complete([1.5, 2.5])


def test_numbers_with_a_unit_are_numbers(write):
    expected = Sample.from_rows([450.5, 470, 480], ["failed", "failed", "censored"])
    for text in (
        "Strength\n450.5 MPa\n470MPa\n>480 MPa\n",
        "450,5 MPa\n470 MPa\n480 MPa+\n",
        "Strength (MPa)\n450.5\n470 MPa\n480+\n",
    ):
        found = br.read_sample(write(text))
        assert (found, found.unit) == (expected, "MPa")
    for cells in ("450 MPa\n0.47 GPa\n480 MPa", "450\n0.47 GPa\n480", "450\n470 S\n480", "450\n470 runout\n480"):
        with pytest.raises(br.InputError, match="row 3, column 'Strength'"):
            br.read_sample(write(f"Strength\n{cells}\n"))


@pytest.mark.parametrize(
    ("cells", "use", "message"),
    [
        (
            "20 20 20 60 6O 60",
            {"covariates": ["x"], "at": {"x": 20}},
            "row 6, column 'x': the column holds numbers, and also '6O'",
        ),
        ("2.1 2.1 2.10 2.10 2.2 2.2", {"batch": "x"}, r"row 4.*labels=\['x'\]"),
        ("A A a a B B", {"batch": "x"}, "row 4.*similar_labels='merge'"),
    ],
)
def test_a_cell_that_is_unfit_for_its_use_is_named(write, cells, use, message):
    path = write(
        "strength,x\n" + "".join(f"{value},{cell}\n" for value, cell in zip(STRENGTHS, cells.split(), strict=False))
    )
    with pytest.raises(br.InputError, match=message):
        br.StressStrength(br.read_sample(path, keep=["x"]), 400.0, **use)
    distinct = br.read_sample(path, labels=["x"], similar_labels="distinct")
    assert distinct.to_frame(by_unit=True)["x"].tolist() == cells.split()


def test_labels_typed_two_ways_in_python_are_a_doubt():
    sample = Sample.from_rows(STRENGTHS, columns={"lot": list("AAaaBBCC")})
    assert any(
        "letter case" in note for note in br.estimate(br.StressStrength(sample, 400.0, batch="lot"), "mle").warnings
    )


def test_blanks_beside_failures_are_a_doubt_until_they_are_given_a_meaning(write):
    path = write("time,status\n10,F\n25,\n31,F\n47,\n")
    assert "statuses={'(blank)': 'censored'}" in doubts(path) and not doubts(path, statuses={"(blank)": "failed"})
    assert br.read_sample(path, statuses={"(blank)": "censored"}).counts["censored"] == 2
    assert "columns={'lower': 't0', 'upper': 'upper'}" in doubts(write("t0,upper\n10,20\n20,30\n30,\n"))


def test_a_comment_that_could_be_the_header_is_a_doubt(write):
    path = write("# parts,Fmax\n3,16\n6,26\n")
    assert "skip_rows=[1]" in doubts(path) and not doubts(path, skip_rows=[1])
