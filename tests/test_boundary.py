"""The command line's exit status, and files that are written whole or not at all."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from html import unescape

import numpy as np
import pytest
import xarray as xr
from conftest import quick_fit

import bayesrel as br
from bayesrel.text import command_line

ESTIMATE = ["estimate", "example:jute", "--method", "mle"]
NOT_MET = ["fit", "example:jute", "--family", "exponential", "--target", "0.9", "--check", "--seed", "1"]
posix_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's devices, limits or file names")


def in_shell(words, redirection):
    command = f"{shlex.join([sys.executable, '-m', 'bayesrel', *map(str, words)])} {redirection}"
    return subprocess.run(["bash", "-c", command], capture_output=True, text=True)


def test_a_closed_pipe_keeps_the_file_and_the_status(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "bayesrel", *NOT_MET, "--out", tmp_path / "w.json"]
    status = subprocess.run(command, stdout=writer, stderr=writer).returncode
    os.close(writer)
    assert (status, json.loads((tmp_path / "w.json").read_text())["verdict"]) == (1, "not met")


@posix_only
@pytest.mark.parametrize(("redirection", "cause"), [(">/dev/full", "No space left"), (">&-", "it is closed")])
def test_lost_output_has_a_message_and_a_status_of_its_own(redirection, cause, tmp_path):
    done = in_shell([*ESTIMATE, "--out", tmp_path / "w.json"], redirection)
    assert done.returncode == 3
    assert f"cannot write to standard output: {cause}" in done.stderr
    assert "Traceback" not in done.stderr
    assert json.loads((tmp_path / "w.json").read_text())["method"] == "mle"


@posix_only
def test_lost_help_and_lost_warnings_are_failures_too():
    assert in_shell(["--help"], ">/dev/full").returncode == 3
    assert in_shell(ESTIMATE, "2>/dev/full").returncode == 3
    assert in_shell(ESTIMATE, "2>&-").returncode == 0


@pytest.mark.parametrize("error", [ZeroDivisionError, MemoryError, BaseException])
def test_an_unexpected_failure_is_not_taken_for_a_verdict(error, cli, monkeypatch):
    def fails(args):
        raise error

    monkeypatch.setattr("bayesrel.cli.commands.run", fails)
    status, _, message = cli(*NOT_MET)
    assert status == 4
    assert message.startswith("bayesrel: error:")


def test_a_result_that_cannot_be_written_is_still_shown(cli, tmp_path):
    status, text, message = cli(*ESTIMATE, "--out", tmp_path / f"{'x' * 300}.json")
    assert (status, "R = 0.5" in text, "Cannot write" in message) == (2, True, True)


@posix_only
def test_a_write_that_fails_part_way_loses_nothing(jute_fit, tmp_path):
    import resource

    (tmp_path / "fit.nc").write_text("earlier")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000, before[1]))
    try:
        with pytest.raises(br.InputError, match="Cannot write .*too large"):
            jute_fit.save(tmp_path / "fit.nc")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
    jute_fit.save(tmp_path / "elsewhere.nc")
    assert br.load(tmp_path / "elsewhere.nc").lower_bound() == jute_fit.lower_bound()


@pytest.mark.parametrize(("data", "out"), [("~/j.csv", "j.csv"), ("j.csv", "~/j.csv"), ("~/a.toml", "j.csv")])
def test_the_data_are_never_overwritten(data, out, cli, tmp_path, monkeypatch):
    shutil.copy(br.datasets.path("jute"), tmp_path / "j.csv")
    (tmp_path / "a.toml").write_text('data = "j.csv"')
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    status, _, message = cli("estimate", data, "--method", "mle", "--out", out)
    assert (status, "is one of the inputs" in message) == (2, True)
    assert br.read("j.csv") == br.datasets.jute()


@posix_only
def test_a_file_name_in_latin_1(cli, tmp_path):
    path = shutil.copy(br.datasets.path("jute"), tmp_path / os.fsdecode(b"pr\xfcfung.csv"))
    status, text, _ = cli("estimate", path, "--method", "mle", "--json", "--out", tmp_path / os.fsdecode(b"\xe9.txt"))
    assert (status, json.loads(text)["data"]["strength"]["source"]["file"]) == (0, "prüfung.csv")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["fit", f"{'x' * 300}.csv"], "Cannot read"),
        (["fit", f"{'x' * 300}.nc"], "no such file"),
        (["fit", "~nobody-here/x.csv"], "Cannot read"),
        (["fit", "example:jute", "--draws", "1000000000"], "the limit is 10,000,000"),
        (["fit", "example:jute", "--draws", "5000000"], "chains times draws"),
        (["estimate", "example:jute", "--method", "bootstrap", "--draws", "1000000000"], "the limit is 10,000,000"),
        (["fit", "example:jute", "--prior", "shape=Gamma(1e308, 1e308)"], "too large or too small"),
        (["fit", "example:jute", "--prior", "shape=Gamma(1e200, 1e200)"], "allows only one value"),
        (["fit", "example:jute", "--at", "condition=A", "--at", "condition=B"], "condition twice, as A and as B"),
        (["fit", "example:jute", "--known", "shape=1", "--known", "shape=2"], "shape twice"),
        (["fit", "example:jute", "--column", "value=a", "--column", "Value=b"], "twice"),
        (["fit", "example:jute", "--known-stress", "levy_stable(1.8, 0, 100, 10)"], "would take hours"),
    ],
)
def test_bad_input_is_refused_at_once(words, message, cli):
    status, _, text = cli(*words)
    assert (status, message in text) == (2, True), text


def test_an_option_given_twice_is_not_overridden_in_silence(cli):
    status, _, message = cli(*ESTIMATE, "--family", "normal", "--family", "gamma")
    assert (status, "--family is given twice. gamma is used" in message) == (0, True)


@pytest.mark.parametrize("digits", [400, 5000])
@pytest.mark.parametrize("line", ["loads = {}", "stress = {}", "known = {{shape = {}}}", "[study]\nschemes = [{}]"])
def test_a_huge_integer_in_an_analysis_file(line, digits, write):
    with pytest.raises(br.InputError, match="too large to compute with"):
        br.read_analysis(write(line.format("9" * digits), "a.toml"))


@pytest.mark.parametrize(
    ("attribute", "damage"),
    [
        ("model", lambda text: text[:50]),
        ("model", lambda text: "[]"),
        ("fit", lambda text: "{}"),
        ("fit", lambda text: text.replace("random_seed", "random_deed")),
        ("fit", lambda text: text.replace("sampler", "sampled")),
        ("bayesrel_format", lambda text: "three"),
    ],
)
def test_a_file_with_no_checksum_and_broken_attributes(attribute, damage, jute_fit, tmp_path):
    tree = xr.DataTree.copy(jute_fit.idata)
    tree.attrs[attribute] = damage(tree.attrs[attribute])
    tree.to_netcdf(tmp_path / "fit.nc", engine="h5netcdf")
    with pytest.raises(br.InputError, match="damaged"):
        br.load(tmp_path / "fit.nc")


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
