import time

import pytest
from conftest import quick_fit

import bayesrel as br
from bayesrel.results.state import Rivals
from bayesrel.utilities.progress import working


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr("bayesrel.utilities.progress._PATIENCE", 0)
    monkeypatch.setattr("bayesrel.utilities.progress._TICK", 0.001)


def wait_for(text, capsys):
    """Return all that has been written by the time that some text has."""
    written, deadline = "", time.monotonic() + 30
    while text not in written and time.monotonic() < deadline:
        written += capsys.readouterr().err
    return written


def test_only_the_innermost_work_is_shown(impatient, capsys):
    with working("Outer", True):
        with working("Inner", True):
            wait_for("Inner: 0 s", capsys)
            assert "Outer" not in wait_for("Inner: 0 s", capsys)
        assert "Outer: 0 s" in wait_for("Outer: 0 s", capsys)


def test_nothing_is_shown_within_quiet_work(impatient, capsys):
    with working("Outer", False), working("Inner", True):
        time.sleep(0.05)
    assert capsys.readouterr().err == ""


def test_a_long_verdict_shows_progress(impatient, monkeypatch, capsys):
    fit, seen = quick_fit(br.StressStrength(br.datasets.jute()[0], 100.0), progressbar=True), []
    capsys.readouterr()

    def slowly(*arguments):
        seen.append(wait_for(": 0 s", capsys))
        return Rivals(*arguments)

    monkeypatch.setattr("bayesrel.results.state.Rivals", slowly)
    fit.verdict(0.5)
    assert ": 0 s" in seen[0]
