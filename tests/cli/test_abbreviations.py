import json

import pytest
from conftest import ROOT

from bayesrel.cli.abbreviations import spelt_out
from bayesrel.cli.arguments import parser

RELEASED = json.loads((ROOT / "tests" / "fixtures" / "released_flags.json").read_text())


def meaning(word, flags):
    """Return the flag that argparse takes a word for, or None if it is ambiguous."""
    matches = [word] if word in flags else [flag for flag in flags if flag.startswith(word)]
    return matches[0] if len(matches) == 1 else None


@pytest.mark.parametrize("command", RELEASED)
def test_each_abbreviation_of_a_released_flag_keeps_its_meaning(command):
    flags = list(parser()._subparsers._group_actions[0].choices[command]._option_string_actions)
    words = {flag[:end] for flag in RELEASED[command] for end in range(3, len(flag) + 1)}
    before = {word: flag for word in words if (flag := meaning(word, RELEASED[command]))}
    assert {word: meaning(spelt_out([command, word])[1], flags) for word in before} == before


def test_they_work_with_an_equals_sign_and_leave_a_files_name_alone(cli):
    run = "estimate", "example:jute", "--json"
    assert cli(*run, "--load=3", "--m", "mle")[:2] == (0, cli(*run, "--loads", 3, "--method", "mle")[1])
    assert spelt_out(["fit", "--max", "0.1", "--", "--max"]) == ["fit", "--max-failure", "0.1", "--", "--max"]
