import ast
import re

import pytest
from conftest import ROOT, quick_fit

import bayesrel as br
from bayesrel.cli.arguments import parser
from bayesrel.syntax import argument, in_shell

FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]+")
LIBRARY = [path for path in (ROOT / "bayesrel").rglob("*.py") if path.parent.name != "cli"]


def calls_of(name, tree):
    return [node for node in ast.walk(tree) if isinstance(node, ast.Call) and getattr(node.func, "id", "") == name]


def flags_in_python_messages(source):
    tree = ast.parse(source)
    docstrings = [node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)]
    for_shell = [inner for call in calls_of("either", tree) for inner in ast.walk(call.args[1])]
    texts = (node for node in ast.walk(tree) if isinstance(node, ast.Constant) and isinstance(node.value, str))
    shown = [node.value for node in texts if node not in docstrings and node not in for_shell]
    return [flag for text in shown if "bayesrel read FILE" not in text for flag in FLAG.findall(text)]


def test_no_message_in_python_cites_a_flag():
    assert flags_in_python_messages("warn('Give --mode.'); either('mode', '--batch')") == ["--mode"]
    for path in LIBRARY:
        if path.name not in ("syntax.py", "options.py") or path.parent.name != "bayesrel":
            assert flags_in_python_messages(path.read_text()) == [], path


def test_each_flag_that_a_message_cites_exists():
    commands = parser()._subparsers._group_actions[0].choices.values()
    flags = {flag for command in commands for flag in command._option_string_actions}
    calls = (call for path in LIBRARY for call in calls_of("argument", ast.parse(path.read_text())))
    names = {call.args[0].value for call in calls if isinstance(call.args[0], ast.Constant)}
    with in_shell():
        assert {argument(name) for name in names} <= flags


@pytest.mark.parametrize(
    ("name", "value", "python", "shell"),
    [
        ("time_format", None, "time_format", "--time-format"),
        ("pass_fail", False, "pass_fail=False", "--no-pass-fail"),
        ("covariates", ["a b", "c"], "covariates=['a b', 'c']", '--covariate "a b" --covariate c'),
        ("columns", {"month": ...}, "columns={'month': ...}", "--column month=..."),
        ("missing", [-999.0], "missing=[-999.0]", "--missing=-999"),
    ],
)
def test_an_option_in_each_syntax(name, value, python, shell):
    with in_shell():
        assert argument(name, value) == shell
    assert argument(name, value) == python


def test_one_refusal_in_each_interface(cli, write):
    path = write("value,status\n1,0\n2,1\n3,1\n")
    status, _, message = cli("fit", path, "--known-stress", 1)
    assert (status, "--one-means failed" in message, "one_means" in message) == (2, True, False)
    with pytest.raises(br.InputError, match="one_means='failed'") as refusal:
        br.read_sample(path)
    assert not FLAG.search(str(refusal.value))


@pytest.mark.parametrize("robust", [False, True])
def test_a_fit_with_no_target_leads_with_r(robust):
    fit = quick_fit(br.StressStrength(br.Sample.type2([5.0, 7.0], 6), 1.0))
    assert any(check.blocks for check in fit.checks)
    text = fit.text(robust=robust)
    assert re.match(r"R +[\d.]+ \(median\), [\d.]+ \(mean\); 95% equal-tailed interval", text)
    assert fit._repr_html_().startswith("<table><tr><th>R</th>")
    assert not re.search("verdict|to sign", text + fit._repr_html_(), re.IGNORECASE)
