import io
import re
import zipfile

import openpyxl
import pytest

import bayesrel as br
from bayesrel import Sample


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
def test_a_workbook_past_a_limit_is_refused_before_it_is_loaded(place, message, write, monkeypatch):
    content = rewritten(workbook({"A1": "value", "A2": 3, place: 4}), lambda xml: xml.replace(b"77777", b"777777777"))
    monkeypatch.setattr(openpyxl, "load_workbook", lambda *_, **__: pytest.fail("it was loaded"))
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
