import io
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from examples.clean_table import CLEAN, EXPECTED

import bayesrel as br
from bayesrel import Sample


def coded(header, failed, censored):
    return CLEAN.replace("failed", failed).replace("censored", censored).replace("status", header)


SAME = {
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "german thousands": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "quoted thousands": CLEAN.replace("1200.5", '"1,200.5"'),
    "spaced thousands": CLEAN.replace("1200", "1\u202f200"),
    "spaces": CLEAN.replace(",", " , ").replace("\n", " \n\u00a0"),
    "empty rows and columns": "\n,,,,\n"
    + "".join(f",{line.replace(',', ',,', 1)},\n\n" for line in CLEAN.splitlines()),
    "titles": "Strength and stress, lot 7\nDate,2026\nStrength\n\n" + CLEAN,
    "comments": "# made by hand, sample, value\n" + CLEAN + "# end\n",
    "extra columns": "".join(
        f"{i or 'Specimen'},{line},{'notes' if not i else '"a, b\nc"'}\n" for i, line in enumerate(CLEAN.splitlines())
    ),
    "capitals": CLEAN.upper(),
    "synonyms": CLEAN.replace("sample,value,status", "Group,Failure time [h],State"),
    "unit row": CLEAN.replace("status\n", "status\n,MPa,\n"),
    "dashes for units": CLEAN.replace("status\n", "status\n-,-,\n"),
    "unit column": CLEAN.replace("\n", ",MPa\n").replace("status,MPa", "status,Units"),
    "letters": coded("Status", "F", "S"),
    "words": coded("status", "Failure", "Suspended"),
    "blank means failed": coded("status", "", "run-out"),
    "event": coded("event", "1", "0"),
    "censored": coded("Censored?", "0", "1"),
    "booleans": coded("censored", "FALSE", "TRUE"),
    "plus": "sample,value\nstress,380\nstrength,950+\nstrength,1200.5\nstress,4.105e2\nstrength,870.25",
    "side by side": "No.,Strength (MPa),Load (MPa)\n1,1200.5,410.5\n2,950+,380\n3,870.25\n",
    "side by side with status": "stress,status,strength,status\n410.5,F,1200.5,F\n380,F,950,S\n,,870.25,F\n",
    "named status": "strength,stress,strength_censored\n1200.5,410.5,0\n950,380,1\n870.25,,0\n",
    "counts and removals": (
        "sample,value,qty,removed\nstrength,1200.5,,\nstrength,950,0,1\nstrength,870.25,1,\nstress,410.5\n"
        "stress,380,1,0\n"
    ),
}


@pytest.mark.parametrize("name", SAME)
def test_tables_as_people_type_them(write, name):
    assert br.read(write(SAME[name])) == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(write, encoding):
    samples = br.read(write(CLEAN.replace("value", "Value (µm)"), encoding=encoding))
    assert (samples, samples[0].unit) == (EXPECTED, "µm")


def test_options(write):
    text = (
        coded("flag", "0", "1")
        .replace("strength", "10 mm")
        .replace("stress", "20")
        .replace("sample,value", "Gauge,Peak")
    )
    options = {
        "strength": "10MM",
        "stress": 20,
        "columns": {"value": "peak", "status": "flag"},
        "one_means": "censored",
    }
    assert br.read(write(text), **options) == EXPECTED
    with pytest.warns(UserWarning, match="rows labelled 30 were left out"):
        assert br.read(write(text + "30,1,0\n"), **options) == EXPECTED
    assert br.read(write("A,B\n1200.5,410.5\n950+,380\n870.25,\n"), strength="A", stress="B") == EXPECTED
    assert br.read_sample(write("value\n1,234\n"), decimal=".") == Sample.complete([1234])
    assert br.read_sample(write("value,batch\n3,0\n4,1\n"), ignore="batch") == Sample.complete([3, 4])


def test_one_file_for_each_side(write):
    strength = write("Specimen,Failure stress (MPa),status\nA,1200.5,F\nB,950,S\nC,870.25,F\n", "x.csv")
    for text in ("410,5\n380\n", "Peak\n410.5\n380\n", "sample,value\na,410.5\nb,380\n", CLEAN):
        assert br.read(strength, write(text)) == br.read({"strength": strength, "stress": write(text)}) == EXPECTED


def test_one_side_is_checked_as_closely_as_two(write):
    for text, message in (
        ("12,a\n13\n", "cannot tell"),
        ("12a\n13\n", "cannot tell"),
        ("id,strength,stress\n1,3,2\nMean,3,2\n", "summary"),
    ):
        with pytest.raises(br.InputError, match=message):
            br.read_sample(write(text))


def test_intervals(write):
    found = br.read_sample(write("value,upper,status\n1,2,\n3,,left\n<4,,\n5,5,\n"))
    assert found == Sample.from_rows([1, 3, 4, 5], ["interval", "left", "left", "failed"], upper=[2, None, None, None])


def test_dataframes():
    frame = pd.read_csv(io.StringIO(CLEAN))
    assert br.read(frame) == br.read(frame.set_index("sample")) == br.read(frame.convert_dtypes()) == EXPECTED
    assert br.read(frame.assign(event=frame["status"] == "failed").drop(columns="status")) == EXPECTED
    assert br.read(pd.read_csv(io.StringIO(SAME["side by side with status"]))) == EXPECTED
    assert br.read_sample(pd.Series([410.5, 380])) == EXPECTED[1]
    with pytest.raises(br.InputError, match="row 2, column 'value': the cell is empty"):
        br.read(frame.assign(value=[1, np.nan, 3, 4, 5]))


def test_an_infinite_number_is_an_open_end():
    frame = pd.DataFrame({"lower": [-np.inf, 10, 30], "upper": [10, 20, np.inf]})
    expected = Sample.from_rows([10, 10, 30], ["left", "interval", "censored"], upper=[None, 20, None])
    assert br.read_sample(frame) == expected


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_workbooks(tmp_path):
    path, table = (
        tmp_path / "book.xlsx",
        [["Lot 7"], [], [None, "Strength", "Stress"], [None, 1200.5, 410.5], [None, "950+", 380], [None, "870.25"]],
    )
    assert br.read(workbook(path, notes=[["tested in May"]], data=table)) == EXPECTED
    assert (
        br.read(workbook(path, Stress=[["value"], [410.5], [380]], Strength=[["value"], [1200.5], ["950+"], [870.25]]))
        == EXPECTED
    )
    assert br.read(workbook(path, a=table[:4], b=table), sheet="B") == EXPECTED
    with pytest.raises(br.InputError, match="several sheets"):
        br.read(path)
    with pytest.raises(br.InputError, match="sheet 'a', row 7, column 'Strength'.*calculated"):
        br.read(workbook(path, a=[*table, [None, "=B4*2"]]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (coded("status", "1", "0"), "row 2, column 'status': a 0/1 column is ambiguous"),
        (coded("censor", "1", "0"), "ambiguous"),
        (coded("event", "1", ""), "row 3, column 'event': the cell is empty"),
        (coded("flag", "F", "S"), "column 'flag': it looks like a status"),
        (coded("flag", "1", "0"), "looks like a status"),
        (coded("stauts", "F", "S"), "did you mean 'status'"),
        (coded("status", "F", "maybe"), "row 3, column 'status': 'maybe' is not a status"),
        (CLEAN.replace("1200.5", "1200.5+"), "row 2.*marks the unit as censored"),
        (CLEAN.replace("950", "n/a"), "row 3, column 'value': 'n/a' is not a number"),
        (CLEAN.replace("950", "nan"), "row 3"),
        (CLEAN.replace("950", "1e999"), "row 3.*not a finite"),
        (CLEAN.replace("950", "9_50"), "row 3"),
        (CLEAN.replace("950", ""), "row 3.*empty"),
        (CLEAN.replace("950", '"9,5"'), "row 3.*different decimal mark"),
        (CLEAN.replace("stress,380", ",380"), "row 6, column 'sample': the label is missing"),
        (CLEAN.replace("stress,380", "stres,380"), "row 6.*'stres' is neither"),
        (CLEAN.replace("stress", "strength"), "no row is labelled 'stress'"),
        ('sample,value,note\nstrength,1,"a\nstrength,2,b\nstress,3,c"\nstress,4,d\n', "row 2.*quotation marks"),
        ("sample,value\nstrength,1,5\nstress,2\n", "row 2: there are more cells"),
        ("sample,value,\nstrength,1,5\nstress,2,7\n", "row 2.*no header"),
        ("sample;value\nstrength;1.200\nstress;950\n", "row 2.*thousands separator"),
        ("sample\tvalue\nstrength\t1,200\nstress\t1,100\n", "thousands separator"),
        ("sample,time,load\nstrength,1,2\nstress,3,4\n", "could both be the value"),
        ("sample,value,cuont\nstrength,1,2\nstress,3,4\n", "did you mean 'count'"),
        ("sample,value,count\nstrength,1,2.5\nstress,3,4\n", "row 2, column 'count'"),
        ("sample,lower,upper\nstrength,*,\nstress,3,4\n", "both ends are open"),
        ("strength,stress,status\n1,2,F\n3,4,S\n", "could belong to either side"),
        ("id,strength,stress\n1,3,2\n2,5,4\nMean,4,3\n", "row 4.*summary"),
        (
            "Number,sample,value\n1,strength,5\n2,strength,6\n3,strength,7\n1,stress,4\n",
            "'Number': it may or may not be the count",
        ),
        ("sample,value,Filament count\nstrength,1,3000\nstress,3,3000\n", "may or may not be the count"),
        ("sample,value,unit\nstrength,1,GPa\nstress,300,MPa\n", "different units"),
        ("sample,value,unit\nstrength,1,MN\nstress,300,mN\n", "different units"),
        ("sample,value,notes\nstrength,1,run-out\nstress,3,wet\n", "'notes': it looks like a status"),
        ("sample,value,result\nstrength,1,Pass\nstress,3,Fail\n", "'result': it looks like a status"),
        ("strength,stress\n1,\n", "'stress' is empty"),
        ("a,b\n1,2\n", "cannot tell strength from stress"),
        ("sample,value\n", "no rows"),
        (" \n", "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\x81", "not text"),
        (b"\xd0\xcf\x11\xe0abc", "not a readable .xlsx, .xls or .ods"),
        (b"PK\x03\x04abc", "not a readable .xlsx"),
    ],
)
def test_faults_name_the_file_and_the_cause(write, cli, content, message):
    with pytest.raises(br.InputError, match=f"data.csv.*{message}"):
        br.read(write(content))
    status, out, err = cli("fit", write(content))
    assert (status, out, err.count("\n")) == (2, "", 1)


def test_a_value_outside_the_support_is_traced_to_its_row(write):
    with pytest.raises(br.InputError, match=r"data.csv, row 6, column 'value' has the value -380"):
        br.StressStrength(*br.read(write(CLEAN.replace("380", "-380"))))


def test_limits(write, tmp_path):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(101 * 2**20)
    for path, message in (
        (tmp_path / "big.csv", "100 MB"),
        (write("1\n" * 2_000_001, "a.csv"), "2,000,000 rows"),
        (write("value\n" + "1," * 1001), "not a number|1,000 columns"),
    ):
        with pytest.raises(br.InputError, match=message):
            br.read_sample(path)


def test_property_random_tables_read_back(write):
    rng = np.random.default_rng(0)
    for _ in range(60):
        values, censored, counts = (
            np.round(10 ** rng.uniform(-1, 6, 12), 2),
            rng.random(12) < 0.3,
            rng.integers(1, 5, 12),
        )
        delimiter, marks = [(",", ",."), (";", ".,"), ("\t", " ,"), ("\t", "'.")][rng.integers(4)]
        cells = [f'"{v:,.2f}"'.translate(str.maketrans(",.", marks)) for v in values]
        table = np.array(
            [["Time (h)", "Qty", "State"], *zip(cells, map(str, counts), np.where(censored, "S", "F"), strict=True)]
        )
        text = "\n".join(delimiter.join(row) for row in table[:, rng.permutation(3)])
        assert br.read_sample(write(text)) == Sample.from_rows(values, np.where(censored, "censored", "failed"), counts)


def test_the_side_of_one_sample_can_be_named():
    assert br.read_sample(br.datasets.path("brackets"), side="stress") == br.datasets.brackets()[1]


def test_an_option_is_unused_only_if_no_table_has_a_use_for_it(write):
    strengths, loads = write("value,oven\n5.1,a\n5.6,b\n9.4,a", "a.csv"), write("value\n1.1\n1.3\n4.7", "b.csv")
    with warnings.catch_warnings(action="error"):
        br.read(strengths, loads, ignore=["Oven"])
    with pytest.warns(UserWarning, match=r"ignore=\['ovn'\] was not used: a.csv and b.csv have no such column"):
        br.read(strengths, loads, ignore=["oven", "ovn"])
    with pytest.warns(UserWarning, match=r"sheet='first' was not used: b.csv has no sheets"):
        br.read_sample(loads, sheet="first")


def test_an_intervals_ends_may_spell_one_unit_differently(write):
    sample = br.read_sample(write("lower (MPa),upper (N/mm2)\n400,410\n420,430\n"))
    assert sample.counts["interval"] == 2


@pytest.mark.parametrize("words", [("fracture", "still running"), ("Fractured", "No break"), ("broke", "Held")])
def test_a_test_house_s_words_for_a_status(words, write):
    path = write("Cycles,Status\n1200,{0}\n3400,{0}\n5000,{1}\n".format(*words))
    assert br.read_sample(path).to_frame()["status"].tolist() == ["failed", "failed", "censored"]


def test_a_record_of_several_channels_names_the_option_for_one(write):
    path = write(
        "Time,WDIR,WSPD\n2016-01-01 00:00,319.5,11.1\n2016-01-01 01:00,301.2,12.4\n2016-01-01 02:00,280.7,9.3\n"
    )
    with pytest.raises(br.InputError, match="For one channel of a record, give stress="):
        br.read_sample(path, "stress", maxima="1h")
