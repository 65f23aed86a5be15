import json
import re
import shlex
import warnings
import zipfile

import numpy as np
import openpyxl
import pytest
from conftest import ROOT, quick_fit
from openpyxl.worksheet.formula import ArrayFormula
from scipy import optimize, stats

import bayesrel as br
from bayesrel import Sample
from bayesrel.syntax import in_shell

TABLES = ROOT / "tests" / "fixtures" / "tables"


def mle(cli, path, load, *options):
    status, out, err = cli("estimate", path, "--method", "mle", "--known-stress", load, "--json", *options)
    return json.loads(out) if status == 0 else err


@pytest.mark.parametrize(
    ("name", "load", "remedy", "expected"),
    [
        ("units_row.csv", 47, "--column value=UTS", 0.9674),
        ("xcn_codes.csv", 300, "", 0.8192),
        ("count_column.csv", 300, "--column count=n_events", 0.8575),
        ("two_integer_columns.csv", 15, "", 0.8910),
        ("last_inspected.csv", 200, "", 0.8888),
        ("start_stop_event.csv", 300, "--column entry=start", 0.9122),
        ("tensile_export.csv", 47, "--column 'value=Tensile stress at Maximum Load'", 0.9676),
        ("breaking_load.csv", 47, "", 0.9676),
        ("open_ends.csv", 200, "", 0.8888),
        ("failures_and_survivors.xlsx", 300, "", 0.8168),
        ("preamble.dat", 15, "", 0.9557),
        ("status_words.csv", 300, "", 0.4423),
    ],
)
def test_read_rightly_or_stopped_with_a_remedy_that_works(cli, name, load, remedy, expected):
    if remedy:
        assert shlex.split(remedy)[1].split("=")[1] in mle(cli, TABLES / name, load)
    assert mle(cli, TABLES / name, load, *shlex.split(remedy))["value"] == pytest.approx(expected, abs=6e-5)


def test_the_account_is_shown_everywhere(cli, tmp_path):
    path, account = (
        TABLES / "year_column.csv",
        "371 to 404 ksi, from year_column.csv: 'Tensile (ksi)' as value; left out: 'Year'",
    )
    with pytest.warns(UserWarning, match="ignore=.'Year'"):
        assert account in repr(br.read_sample(path))
    _, out, err = cli("fit", path, "--known-stress", 300, "--json", "--out", tmp_path / "fit.nc")
    assert account in err
    source = {"file": "year_column.csv", "used": {"Tensile (ksi)": "value"}, "left_out": {"Year": "condition"}}
    assert json.loads(out)["data"]["strength"]["source"] == mle(cli, path, 300)["data"]["strength"]["source"] == source
    loaded = br.load(tmp_path / "fit.nc")
    assert account in repr(loaded.model.strength)
    assert loaded.model.strength.to_frame(by_unit=True)["Year"].tolist() == [2019, 2019, 2020, 2020, 2021, 2021]
    br.write_report(loaded, tmp_path / "report.html", progressbar=False)
    assert "year_column.csv" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("name", "words", "code"),
    [("nondetect.csv", "left-censored", "non_detects"), ("staircase.csv", "pass_fail=True", "pass_fail")],
)
def test_a_doubtful_table_keeps_its_reading_and_is_not_trusted(name, words, code):
    with pytest.warns(UserWarning, match=words):
        sample = br.read_sample(TABLES / name)
    assert sample.counts["left"] == 0
    (check,) = (check for check in quick_fit(br.StressStrength(sample, 10.0)).checks if check.code == code)
    assert check.blocks and words in check.warning


def test_pass_or_fail(write, cli):
    loads, tested, failed = np.array([[10, 12, 14, 16], [5, 8, 8, 5], [0, 2, 5, 5]])
    best = optimize.minimize(
        lambda p: -stats.binom.logpmf(failed, tested, stats.norm.cdf(loads, *p)).sum(),
        [13, 2],
        method="Nelder-Mead",
        tol=1e-9,
    )
    tallies = "load,tested,failed\n" + "".join(f"{x},{n},{k}\n" for x, n, k in zip(loads, tested, failed, strict=True))
    units = "load,verdict\n" + "".join(
        f"{x},fail\n" * k + f"{x},pass\n" * (n - k) for x, n, k in zip(loads, tested, failed, strict=True)
    )
    for text, options in ((tallies, []), (units, ["--pass-fail"])):
        found = mle(cli, write(text), 11, "--family", "normal", *options)
        assert found["value"] == pytest.approx(stats.norm.sf(11, *best.x), abs=1e-5)
    assert "--column status=verdict" in mle(cli, write(units), 11)
    assert any("--pass-fail" in note for note in mle(cli, write(units), 11, "--column", "status=verdict")["warnings"])


@pytest.mark.parametrize(
    "text",
    [
        "Specimen,Maximum Load,Tensile strength\n1,2012,50.3\n2,2310,49.8\n3,1950,48.8\n",
        "load,strength\n2012.4,50.31\n2110.8,52.77\n1950.2,48.76\n",
        "Breaking load,strength\n20,50\n29,51\n",
    ],
)
def test_a_specimens_own_load_is_not_a_service_stress(write, text):
    with pytest.raises(br.InputError, match="own breaking load.*as a known value") as refusal:
        br.read(write(text))
    assert br.read(write(text), stress=re.search("stress='(.*?)'", str(refusal.value))[1])[1].n > 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,Anzahl\n10,2\n20,1\n30,5\n40,1\n", "--column count=Anzahl"),
        ("time,w\n100,288\n200,1\n300,124\n400,3\n", "--column count=w"),
        ("time,Ergebnis\n10,Bruch\n20,Bruch\n50,ohne\n50,ohne\n", "--column status=Ergebnis"),
        ("time,mark\n10,\n20,*\n50,\n", "--column status=mark"),
        ("time,code\n10,0\n20,-1\n50,1\n", "--column status=code"),
        ("time,mode\n10,wear\n20,runout\n50,crack\n", "--column status=mode"),
        ("time,bis\n100,200\n200,300\n300,400\n200,300\n", "--column upper=bis"),
        ("hours,previous check\n200,100\n300,250\n", "entry=previous check"),
        ("t,sigma\n1.5,400.2\n2.5,380.1\n4.5,399\n", "could be 't' or 'sigma'"),
        ("days,weight\n15,60.2\n25,80.1\n41,99.3\n", "could be 'days' or 'weight'"),
        ("Load (N),UTS (MPa)\n2012,50.3\n2110,52.8\n1950,48.8\n", "could be 'Load .N.' or 'UTS"),
        ("time,status\n10,2\n20,1\n", "--status 2=failed"),
        ("time,status\n10,wear\n20,none\n", "'wear', 'none'"),
        ("load,n,failed\n10,5,0\n20,5,3\n", "--column tested=n"),
    ],
)
def test_a_column_that_could_matter_stops_the_reading(write, text, message):
    with in_shell(), pytest.raises(br.InputError, match=message):
        br.read_sample(write(text))


def test_status_codes_of_ones_own(write):
    expected = Sample.from_rows([10, 20], ["failed", "censored"])
    assert br.read_sample(write("time,status\n10,2\n20,1\n"), statuses={2: "failed", "1": "censored"}) == expected
    modes = write("time,mode\n10,Wear\n20,runout\n")
    assert br.read_sample(modes, columns={"status": "mode"}, statuses={"wear": "failed"}) == expected


def test_no_message_advises_deleting_a_unit(write):
    for text in ("value\n10\nn/a\n", "value,status\n10,F\n,S\n", "value\n10\n1e999\n", "value\n10\nrunout\n"):
        with pytest.raises(br.InputError) as refusal:
            br.read_sample(write(text))
        assert not re.search("delete|leave the row", str(refusal.value).split("data.csv")[1], re.IGNORECASE)


def saved(book, path):
    book.save(path)
    return path


def test_workbooks_as_excel_shows_them(tmp_path):
    assert br.read_sample(TABLES / "merged_status.xlsx").counts["censored"] == 3
    with pytest.raises(br.InputError, match="never calculated"):
        br.read(TABLES / "uncalculated.xlsx")
    with pytest.raises(br.InputError, match="'Breaking force', 'Service'"):
        br.read(TABLES / "hidden_sheet.xlsx")
    assert br.read(TABLES / "hidden_sheet.xlsx", sheet="old")[0] == Sample.complete([1, 3])

    book = openpyxl.Workbook()
    for row in (["value"], [0.4], [0.5], [0.9]):
        book.active.append(row)
    book.active.row_dimensions[4].hidden = True
    with pytest.warns(UserWarning, match="1 hidden row"):
        assert br.read_sample(saved(book, tmp_path / "a.xlsx")) == Sample.complete([0.4, 0.5])
    book.active["A2"].number_format = "0.0%"
    with pytest.warns(UserWarning, match="percent format"):
        assert br.read_sample(saved(book, tmp_path / "a.xlsx"), hidden_rows="read") == Sample.complete([0.4, 0.5, 0.9])


def test_array_formulas_and_formulas_that_give_empty_text(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["value", "status"])
    book.active.append([ArrayFormula("A2", "=SUM(D1:D2*2)"), '=IF(A2>9,"S","")'])
    book.active.append([12, "S"])
    with (
        zipfile.ZipFile(saved(book, tmp_path / "a.xlsx")) as source,
        zipfile.ZipFile(tmp_path / "b.xlsx", "w") as calculated,
    ):
        for name in source.namelist():  # store the results, as Excel would
            text = re.sub(r"(\*2\)</f>)<v ?/>", r"\1<v>8</v>", source.read(name).decode().replace("<v></v>", "<v/>"))
            calculated.writestr(name, text.replace('<c r="B2"', '<c t="str" r="B2"').replace('fullCalcOnLoad="1"', ""))
    assert br.read_sample(tmp_path / "b.xlsx") == Sample.from_rows([8, 12], ["failed", "censored"])


def _layouts(rng, value, status, count, upper):
    """Write rows in a random layout. Return the headers and the columns of cells."""

    def pick(*options):
        return options[rng.integers(len(options))]

    failed, exact = status == "failed", set(status) <= {"failed", "censored"}
    if rng.random() < 0.4:  # a row for each unit
        value, status, upper, failed = (np.repeat(column, count) for column in (value, status, upper, failed))
        table = {}
    else:
        table = {pick("count", "Qty", "n", "Frequency", "n_events", "weight", "Anzahl", "# parts"): count}
    name = pick("value", "Time", "Strength", "Hours", "x", "Fmax", "Breaking force")
    style = pick("words", "ends", "codes", *(["flags", "plus", "lists", "R"] if exact else []))
    if style == "ends":
        low, high = pick(("lower", "upper"), ("Start", "End"), ("left", "right"), ("xl", "xr"), ("From", "To"))
        opened = pick("*", "NA", "", "Inf")
        table[low] = [opened.replace("Inf", "-Inf") if s == "left" else v for v, s in zip(value, status, strict=True)]
        table[high] = [opened if s == "censored" else u for u, s in zip(upper, status, strict=True)]
    elif style == "lists" and not table:
        lists = value[failed].tolist(), value[~failed].tolist()
        headers = pick(("failures", "right censored"), ("Failed", "Suspended"), ("Failure times", "Survivors"))
        table = {h: [*own, *[""] * (max(map(len, lists)) - len(own))] for h, own in zip(headers, lists, strict=True)}
    elif style == "plus":
        table[name] = [v if f else f"{v}+" for v, f in zip(value, failed, strict=True)]
    else:
        conventions = {
            "codes": (pick("c", "cens", "code"), [0, 1, -1, 2]),
            "flags": pick(("event", [1, 0]), ("Censored", ["no", "yes"]), ("d", [1, 0]), ("Censor", [0, 1])),
            "R": ("status", [2, 1]),
            "words": pick(("cens", ["none", "right", "left", "interval"]), ("outcome", ["F", "S", "L", "I"])),
        }
        header, words = conventions.get(style, ("Remark", ["broke", "runout"]))
        table |= {name: value, header: [words[("failed", "censored", "left", "interval").index(s)] for s in status]}
        if not exact:
            table[pick("upper", "y2", "until")] = [
                u if s == "interval" else "" for u, s in zip(upper, status, strict=True)
            ]
    size = len(next(iter(table.values())))
    extras = {
        "Specimen": [f"S{i}" for i in range(size)],
        "No.": range(1, size + 1),
        "Year": rng.integers(2019, 2022, size),
        "Width (mm)": np.round(rng.normal(10, 0.1, size), 2),
        "Operator": rng.choice(["AB", "CD"], size),
    }
    table |= {header: cells for header, cells in extras.items() if rng.random() < 0.25}
    return [list(table)[i] for i in rng.permutation(len(table))], table


def _in_nonsense(rng, headers, rows, share):
    """Replace each header, and each word in the cells, by a nonsense word with some chance."""
    letters = list(rng.choice(["bdgkpuvz", "жщыэюяфц", "试样载荷温度寿命"]))
    is_word = re.compile(r"(?!NA$|Inf$)[A-Za-z]+").fullmatch
    words = [*headers, *sorted({cell for row in rows for cell in row if is_word(cell)})]
    nonsense = {word: "".join(rng.choice(letters, 7)) for word in words if rng.random() < share}
    return [nonsense.get(header, header) for header in headers], [
        [nonsense.get(cell, cell) for cell in row] for row in rows
    ]


@pytest.mark.parametrize(
    ("share", "least"), [(0, 130), (0.5, 25), (1, 5)], ids=["own words", "some nonsense", "nonsense"]
)
def test_property_a_sample_in_any_layout_comes_back_or_gets_a_stop_or_a_doubt(write, share, least):
    rng, came_back = np.random.default_rng(int(10 * share)), 0
    for _ in range(500):
        size, kinds = rng.integers(6, 14), ["failed", "censored", "left", "interval"][: rng.choice([2, 2, 4])]
        value = np.round(rng.uniform(30, 900, size), rng.choice([0, 1, 2]))
        status = rng.permutation(np.append(kinds, rng.choice(kinds, size - len(kinds))))
        count, upper = np.append(3, rng.geometric(0.5, size - 1)), np.where(status == "interval", value + 50, value)
        expected = Sample.from_rows(value, status, count, upper=np.round(upper, 2))
        headers, table = _layouts(rng, value, status, count, np.round(upper, 2))
        delimiter = rng.choice([",", ";", "\t", "  "])
        rows = [
            [re.sub(r"\.0(?=\+?$)", "", str(cell)) for cell in row]
            for row in zip(*map(table.get, headers), strict=True)
        ]
        if delimiter == ";":
            rows = [[cell.replace(".", ",") for cell in row] for row in rows]
        measured = {h for h in headers if str(value.max()) in map(str, table[h]) or h in ("upper", "y2", "until")}
        units = [["(h)" if h in measured else "(-)" for h in headers]] if rng.random() < 0.2 else []
        preamble = rng.choice(["", "", "Results of the May series\nTested on rig 4 at 23 C\n\n"])
        headers, rows = _in_nonsense(rng, headers, rows, share)
        text = preamble + "\n".join(delimiter.join(row) for row in [headers, *units, *rows])
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                found = br.read_sample(write(text))
        except br.InputError:
            continue
        assert found == expected or (share and found.source.doubts), text
        came_back += found == expected
    assert came_back > least
