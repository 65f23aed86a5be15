import io
import re
import zipfile

import openpyxl
import pytest
from conftest import ROOT

import bayesrel as br
from bayesrel import Sample

RECORDS = ROOT / "tests" / "fixtures" / "records"


def workbook(cells):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for place, value in cells.items():
        book.active[place] = value
    book.save(content)
    return content.getvalue()


def rewritten(content, change):
    source, result = zipfile.ZipFile(io.BytesIO(content)), io.BytesIO()
    with zipfile.ZipFile(result, "w") as archive:
        for name in source.namelist():
            archive.writestr(name, change(source.read(name)))
    return result.getvalue()


def test_a_strict_open_xml_workbook_is_read(write):
    usual = rb"http://schemas.openxmlformats.org/(spreadsheetml|officeDocument|drawingml)/2006/"
    content = workbook({"A1": "value", "A2": 3, "A3": 4.5})
    strict = rewritten(content, lambda xml: re.sub(usual, rb"http://purl.oclc.org/ooxml/\1/", xml))
    assert br.read_sample(write(strict, "strict.xlsx")) == Sample.complete([3, 4.5])


@pytest.mark.parametrize(("place", "message"), [("ALM2", "1,000 columns"), ("A77777", "2,000,000 rows")])
def test_a_workbook_past_a_limit_is_refused_before_it_is_parsed(place, message, write):
    content = rewritten(workbook({"A1": "value", "A2": 3, place: 4}), lambda xml: xml.replace(b"77777", b"777777777"))
    content = rewritten(content, lambda xml: xml.replace(b"<sheetData>", b"<sheetData></broken>"))
    with pytest.raises(br.InputError, match=message):
        br.read_sample(write(content, "large.xlsx"))


def test_a_workbook_at_the_limit_is_read(write):
    assert br.read_sample(write(workbook({"ALL1": "value", "ALL2": 3}), "wide.xlsx")) == Sample.complete([3])


def test_a_cell_of_many_spaces_is_read(write):
    assert br.read_sample(write(f"value,note\n3,a{' ' * 40_000}b\n4,c\n")) == Sample.complete([3, 4])


def test_a_format_can_mark_a_survivor_and_escapes_are_undone(tmp_path):
    book = openpyxl.Workbook()
    formats = {
        410: "+0;-0",
        450: '0"+"',
        460: r"\>0.0",
        5: '"<"0',
        500: '[>=500]">"0;0',
        420: '[>=500]">"0;0',
        430: "0.0E+00",
    }
    book.active.append(["strength", "lot"])
    for row, (value, code) in enumerate(formats.items(), 2):
        book.active.append([value, "A_x000D_" if row % 2 else "A"])
        book.active.cell(row, 1).number_format = code
    book.save(tmp_path / "a.xlsx")
    found = br.read_sample(tmp_path / "a.xlsx").to_frame(by_unit=True)
    assert found["status"].tolist() == ["failed", "censored", "censored", "left", "censored", "failed", "failed"]
    assert set(found["lot"]) == {"A"}


@pytest.mark.parametrize("kind", ["xlsx", "xls", "ods"])
def test_each_kind_of_workbook_as_libreoffice_saves_it(kind):
    path = RECORDS / f"book.{kind}"
    expected = Sample.from_rows([412.5, 388, 450, 455, 460, 422.5], [*["failed"] * 2, *["censored"] * 3, "failed"])
    if kind == "xls":  # which of its rows are hidden cannot be told
        with pytest.raises(br.InputError, match="skip_rows"):
            br.read_sample(path, sheet="test", hidden_rows="skip")
        found = br.read_sample(path, sheet="test", skip_rows=[10])
    else:
        with pytest.warns(UserWarning, match="1 hidden row"):
            found = br.read_sample(path, sheet="test")
    assert (found, found.unit) == (expected, "MPa")
    log = br.read_sample(path, sheet="log", maxima="1D")
    assert log == Sample.from_rows([24.2, 24.7, 23.9], ["failed", "failed", "censored"])
    with pytest.raises(br.InputError, match=r"several sheets \('test', 'log'\)"):
        br.read_sample(path)
    with pytest.raises(br.InputError, match="row 3, column 'value'"):
        br.read_sample(path, sheet="old")


def test_an_open_document_gives_scipys_answer():
    model = br.StressStrength(br.read_sample(RECORDS / "open_document.ods"), 380.0)
    assert br.estimate(model, "mle").value == pytest.approx(0.875247, abs=1e-6)


@pytest.mark.parametrize(
    ("rows", "columns", "words"), [(3 * 10**6, 1, "rows"), (1, 1001, "columns"), (10**6, 90, "cells")]
)
def test_an_open_document_past_a_limit_is_refused(rows, columns, words, write):
    cell = f'<table:table-cell office:value-type="float" office:value="3" table:number-columns-repeated="{columns}"/>'
    row = f'<table:table-row table:number-rows-repeated="{rows}">{cell}</table:table-row></table:table>'
    content = (RECORDS / "open_document.ods").read_bytes()
    with pytest.raises(br.InputError, match=f"limit of [\\d,]+ {words}"):
        br.read_sample(write(rewritten(content, lambda xml: xml.replace(b"</table:table>", row.encode())), "a.ods"))


def test_a_vast_merged_range_costs_nothing(write):
    merged = b'</sheetData><mergeCells><mergeCell ref="B1:XFD1048576"/></mergeCells>'
    content = rewritten(workbook({"A1": "value", "A2": 3}), lambda xml: xml.replace(b"</sheetData>", merged))
    assert br.read_sample(write(content, "a.xlsx")) == Sample.complete([3])
