import csv
import json
import subprocess
import sys

import pandas as pd
import pytest
import xarray as xr
from conftest import ROOT, quick_fit

import bayesrel as br
from bayesrel.syntax import in_shell

MODELS = ROOT / "models"


def test_fit_json_matches_the_library(cli, jute_fit, tmp_path):
    status, out, err = cli(
        "fit",
        MODELS / "jute_weibull.toml",
        "--json",
        "--seed",
        1,
        "--target",
        0.5,
        "--unit",
        "MPa",
        "--out",
        tmp_path / "fit.nc",
    )
    found = json.loads(out)
    with in_shell():
        assert (status, found) == (0, quick_fit(jute_fit.model).to_dict(0.5))
    assert {"mean", "median", "sd", "lower", "upper", "lower_bound"} <= found["R"].keys() & found[
        "failure_probability"
    ].keys()
    assert {"ok", "r_hat", "ess_bulk", "divergences"} <= found["diagnostics"].keys()
    assert "Read strength: 30 units: 30 failed, 0 censored" in err
    narrower = json.loads(cli("fit", tmp_path / "fit.nc", "--json", "--ci-prob", 0.9)[1])["R"]
    assert (narrower["mean"], narrower["lower"]) == pytest.approx((found["R"]["mean"], found["R"]["lower_bound"]))


def test_fit_text_from_a_data_file_with_options(cli):
    options = [
        "--family",
        "lognormal",
        "--known",
        "sigma=0.8",
        "--prior",
        "mu=Normal(6, 2)",
        "--known-stress",
        10,
        "--percentiles",
        10,
    ]
    status, out, err = cli("fit", "example:jute", *options, "--verbose")
    assert status == 0
    assert all(
        text in out
        for text in ("95% lower bound", "tails beyond the data", "Normal(mu=6, sigma=2)", "fixed(value=10)", "B10")
    )
    assert "Warning" not in out + err


def test_estimate(cli):
    found = json.loads(cli("estimate", MODELS / "weibull_gamma_1.toml", "--method", "umvue", "--json")[1])
    assert [found[key] for key in ("method", "value", "lower", "upper")] == [
        "umvue",
        pytest.approx(0.493327, abs=1e-6),
        None,
        None,
    ]
    assert (
        "0.4821"
        in cli("estimate", MODELS / "weibull_gamma_1.toml", "--method", "exact", "--loss", "linex", "--asymmetry", 2)[1]
    )


def test_validate_exit_status(cli):
    for value, expected in ((0.494, 0), (0.504, 1)):
        status, out, _ = cli(
            "validate", MODELS / "weibull_gamma_1.toml", "--value", f"mine={value}", "--seed", 1, "--json"
        )
        found = json.loads(out)
        assert (status, found["ok"]) == (expected, not expected)
        assert all({"method", "value", "lower", "upper", "verdict"} <= row.keys() for row in found["rows"])


def test_priors_compare_and_plan(cli, tmp_path):
    model = MODELS / "exponential_hybrid_2.toml"
    rows = json.loads(cli("priors", model, "--json", "--seed", 1, "--out", tmp_path / "forest.png")[1])["rows"]
    assert [row["priors"] for row in rows] == ["I", "II", "III"]
    assert (tmp_path / "forest.png").read_bytes().startswith(b"\x89PNG")
    rows = json.loads(cli("compare", "example:jute", "--families", "normal,weibull", "--json", "--seed", 1)[1])["rows"]
    assert [row["family"] for row in rows] == ["weibull", "normal"]
    rows = json.loads(cli("plan", model, "--units", 10, 40, "--target", 0.5, "--json", "--seed", 1)[1])["rows"]
    assert rows[0]["width"] > rows[1]["width"]
    assert "best" in cli("plan", MODELS / "studies" / "plan.toml", "--simulations", 50)[1]


def test_study_outputs_and_inert_csv(cli, write, tmp_path):
    path = write(
        'family = "exponential"\n[study]\ntruth = {rate = 1}\nmethods = ["mle"]\nreplicates = 50\nseed = 1\n'
        '[study.schemes]\n"=1+1" = 5\n"@a|b_%" = 9\n',
        "s.toml",
    )
    for suffix in ("csv", "md", "tex", "nc", "png", "json"):
        assert cli("study", path, "--out", tmp_path / f"out.{suffix}")[0] == 0
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [row["scheme"] for row in rows] == ["'=1+1", "'@a|b_%"]
    assert [float(row["bias"]) for row in rows] == xr.load_dataset(tmp_path / "out.nc")["bias"].values.ravel().tolist()
    assert r"@a\|b_%" in (tmp_path / "out.md").read_text()
    assert r"b\_\%" in (tmp_path / "out.tex").read_text()


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["fit", "missing.csv"], "Cannot read missing.csv"),
        (["fit", "example:jut"], "'jute'"),
        (["fit", "example:jute", "--family", "weibul"], "'weibull'"),
        (["fit", "example:jute", "--target", 99], "between 0 and 1"),
        (["fit", "example:jute", "--draws", 0], "draws must be"),
        (["fit", "example:jute", "--seed", -1], "seed"),
        (["fit", "example:jute", "--known", "shape=x"], "finite number"),
        (["fit", "example:jute", "--out", "fit.docx"], "cannot write"),
        (["fit", "example:jute", "--out", "missing/fit.nc"], "folder"),
        (["estimate", MODELS / "exponential_hybrid_2.toml", "--method", "umvue"], "Methods that do"),
        (["study", MODELS / "jute_weibull.toml"], "[study] table"),
        (["plan", MODELS / "exponential_hybrid_2.toml"], "no design"),
    ],
)
def test_bad_input_is_status_2(cli, args, message):
    status, out, err = cli(*args)
    assert (status, out) == (2, "")
    assert message in err


def test_out_never_replaces_an_input(cli, write):
    data = write(br.datasets.path("jute").read_text())
    status, _, err = cli("fit", write('data = "data.csv"', "a.toml"), "--out", data)
    assert (status, br.read(data)) == (2, br.datasets.jute())
    assert "would be lost" in err


def test_a_new_process_gives_the_same_draws(jute_fit):
    command = [sys.executable, "-m", "bayesrel", "fit", MODELS / "jute_weibull.toml", "--json", "--seed", "1"]
    runs = [subprocess.Popen(command, stdout=subprocess.PIPE) for _ in range(2)]
    assert [json.loads(run.communicate()[0])["R"] for run in runs] == [jute_fit.to_dict()["R"]] * 2


@pytest.mark.parametrize(
    ("options", "families"),
    [
        ("--families weibull,gumbel lognormal,gumbel", {"weibull / gumbel", "lognormal / gumbel"}),
        ("--families normal/gumbel", {"normal / gumbel"}),
        ("--family weibull,gumbel --families normal,lognormal", {"weibull / gumbel", "normal", "lognormal"}),
    ],
)
def test_compare_keeps_pairs_and_the_users_own_model(cli, tmp_path, options, families):
    assert cli("compare", "example:jute", *options.split(), "--draws", 100, "--out", tmp_path / "t.csv")[0] == 0
    assert set(pd.read_csv(tmp_path / "t.csv")["family"]) == families


@pytest.mark.parametrize("command", [["read"], ["fit", "--target", 0.9, "--verbose"], ["basis"]])
def test_a_terminals_escape_characters_are_shown_as_text(command, cli, write, tmp_path, rough_rivals):
    rows = [f"{90 + i * 7 % 20},{('a', 'b\x1b[2J\x9b\u202e')[i % 2]}" for i in range(12)]
    path = write("\n".join(["strength \x1b[31mred\x07,finish", *rows]))
    options = ["--covariate", "finish"] + ["--at", "finish=a", "--known-stress", 50] * (command != ["basis"])
    status, out, said = cli(command[0], path, *command[1:], *options, "--quiet", "--out", tmp_path / "out.txt")
    everything = out + said + (tmp_path / "out.txt").read_text()
    assert status == 0 and r"strength \x1b[31mred\x07" in everything
    assert everything.replace("\n", "").isprintable()
