import re
import shlex
import sys
from html import unescape

import numpy as np
import pytest
from conftest import quick_fit

import bayesrel as br
from bayesrel.text import command_line


def repeating(path):
    return unescape(re.sub("<[^>]+>", "", re.search("To repeat it</dt>(.*)", path.read_text())[1]))


@pytest.mark.parametrize(
    "options", [{}, {"draws": 700, "chains": 3, "tune": 150, "ci_kind": "hdi", "target_accept": 0.7}]
)
def test_the_report_says_how_to_repeat_it_in_python(options, quick_reports, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = br.StressStrength(br.datasets.jute()[0], 100.0, "exponential")
    first = br.write_report(quick_fit(model, **options), "first.html").fit
    again = eval(repeating(tmp_path / "first.html"), {"br": br, "model": model}).fit
    np.testing.assert_array_equal(first.draws["R"], again.draws["R"])
    assert first.to_dict() == again.to_dict()


def test_the_report_says_how_to_repeat_a_command(cli, quick_reports, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first = cli("report", "--json", "--title", "two  spaces", "--family", "exponential", "--", "example:jute")
    again = cli(*shlex.split(repeating(tmp_path / "report.html"))[1:])
    assert (again[0], again[1]) == (0, first[1])


def test_a_command_is_quoted_for_windows_there(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    words = ["bayesrel", r"C:\tests\a.csv", "shape=Gamma(2,1)", "my folder\\", 'a "b"']
    assert command_line(words) == r'bayesrel C:\tests\a.csv "shape=Gamma(2,1)" "my folder\\" "a ""b"""'
