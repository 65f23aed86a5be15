import json
import os
import shlex
import shutil
import subprocess
import sys

import pytest

import bayesrel as br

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


def test_a_range_of_rows_that_runs_backwards_is_refused(cli, capsys):
    with pytest.raises(SystemExit, match="2"):
        cli(*ESTIMATE, "--skip-rows", "4-2")
    assert "backwards" in capsys.readouterr().err
