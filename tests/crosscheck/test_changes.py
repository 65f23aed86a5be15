"""Nothing that a user gives is ignored. benchmarks/ignored.py is the long run."""

import argparse
import shlex

import numpy as np
import pytest

from bayesrel.cli.arguments import parser
from crosscheck.changes import CHANGES, FOR_THE_OUTPUT, RIGHTLY_NOTHING, Change, fault, outcome
from crosscheck.jobs import VERBS

SEED = 7
QUICK_VERBS = ("estimate", "study")
QUICK = [(change, verb) for change in CHANGES for verb in change.verbs if verb in QUICK_VERBS]
OTHERS = [(change, verb) for change in CHANGES for verb in change.verbs if verb not in (*QUICK_VERBS, "report")]
SOME_OTHERS = [OTHERS[i] for i in np.random.default_rng(SEED).choice(len(OTHERS), 16, replace=False)]


@pytest.mark.parametrize(("change", "verb"), [*QUICK, *SOME_OTHERS], ids=str)
def test_a_change_shows(change, verb, rough_rivals):
    shows, refusal = outcome(change, verb, SEED)
    assert not fault(change, verb, shows), refusal


@pytest.mark.parametrize("change", RIGHTLY_NOTHING, ids=str)
def test_a_change_that_rightly_does_nothing(change, rough_rivals):
    assert outcome(change, change.verbs[0], SEED)[0] not in (None, "refusal", "figures")


def test_every_flag_of_every_command_is_changed():
    (commands,) = (action.choices for action in parser()._actions if isinstance(action, argparse._SubParsersAction))
    assert set(commands) == {words.split()[0] for words in VERBS.values()}
    for name, command in commands.items():
        verbs = {verb for verb, words in VERBS.items() if words.split()[0] == name}
        changes = [change for change in (*CHANGES, *RIGHTLY_NOTHING) if verbs & {*change.verbs, "read"}]
        tried = {word for change in changes for word in shlex.split(str(change).replace("'", " "))} | FOR_THE_OUTPUT
        untried = [action.option_strings for action in command._actions if not tried & set(action.option_strings)]
        assert untried == [[]], name  # the files


def test_an_option_that_is_dropped_would_be_seen(monkeypatch):
    monkeypatch.setattr("bayesrel.reliability.service.Largest", lambda family, *_: family)
    change = Change("--loads 20")
    assert fault(change, "estimate", outcome(change, "estimate", SEED)[0]) == "it was ignored"
