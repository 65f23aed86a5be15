"""Inputs that once gave a wrong number or a bare traceback, each with its right result."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from conftest import ROOT, quick_fit, says, weibull_pair
from markdown_it import MarkdownIt
from scipy import optimize, special, stats

import bayesrel as br
from bayesrel import Sample
from bayesrel.checks.priors import local_sensitivity, sensitivity
from bayesrel.text import chance

FAULTS = ROOT / "tests" / "fixtures" / "tables"
JUTE = br.datasets.jute()
K = 1.0


def agrees_with_exact(fit):
    return br.validate(fit, methods=["exact"]).table.loc["exact", "verdict"] == "agrees"


@pytest.mark.parametrize("shape", [0.5, 4, 10])
def test_mle_with_a_known_weibull_shape(shape):
    model = br.StressStrength(*JUTE, known={"shape": shape})
    found = br.estimate(model, "mle")
    assert found.se == pytest.approx(found.value * (1 - found.value) * np.sqrt(2 / 30))
    assert br.estimate(model, "lindley").value == pytest.approx(br.estimate(model, "hypergeometric").value, abs=5e-4)
    alone = br.estimate(model.replace(stress=300.0), "mle")
    assert alone.se == pytest.approx(-alone.value * np.log(alone.value) / np.sqrt(30), rel=1e-5)


def test_exact_follows_a_long_ridge():
    priors = {"shape": "LogNormal(0.9369, 1.5)", "scale": "LogNormal(5.719, 2.523)"}
    found = br.estimate(br.StressStrength(br.read_sample(FAULTS / "two_loads.csv"), 100.0, priors=priors), "exact")
    assert [found.failure_probability, found.failure_upper] == pytest.approx([0.0769, 0.1718], abs=1e-4)
    assert found.failure_lower == pytest.approx(1.9e-5, rel=0.03)


@pytest.mark.parametrize("family", ["weibull", "normal", "gamma"])
@pytest.mark.parametrize("units", [5, 50, 500])
def test_nuts_converges_on_a_long_ridge(units, family):
    sample = Sample.from_rows([150, 150, 300], ["left", "censored", "left"], [units, units, 1.6 * units])
    assert agrees_with_exact(quick_fit(br.StressStrength(sample, 100.0, family)))


def test_a_formula_that_reads_a_global(monkeypatch):
    family = br.define_family("with k", ["scale"], cumulative_hazard=lambda x, scale: (x / scale) ** K)
    model = br.StressStrength(JUTE[0], 100.0, family, priors={"scale": "LogNormal(6, 1)"})
    earlier = quick_fit(model)
    monkeypatch.setattr(sys.modules[__name__], "K", 3.0)
    later, built_in = quick_fit(model), model.replace(family="weibull", known={"shape": 3})
    assert abs(later.law.mean() - br.estimate(built_in, "exact").value) < 4 * later.mcse()
    with pytest.raises(br.InputError, match="has changed since this fit"):
        earlier.percentiles()
    studies = [
        br.study("with k", {"scale": 1}, [8], ["lindley"], stress=0.3, replicates=30, random_seed=1, workers=workers)
        for workers in (1, 2)
    ]
    xr.testing.assert_identical(*studies)


@pytest.mark.parametrize("prior", ["Triangular(1, 1, 5)", "Triangular(1, 2, 2)"])
def test_a_branch_that_is_not_taken_leaves_the_gradient_alone(prior):
    assert agrees_with_exact(quick_fit(br.StressStrength(*JUTE, priors={"shape": prior})))


@pytest.mark.parametrize("priors", [{}, {"shape": "Gamma(0, 0)"}], ids=["default", "flat"])
def test_gompertz_on_tight_data(priors):
    family = br.define_family(
        "gompertz", ["shape", "scale"], cumulative_hazard=lambda x, shape, scale: shape * np.expm1(x / scale)
    )
    model = br.StressStrength(*br.read(FAULTS / "tight.csv"), family, shared=["scale"], priors=priors)
    found = br.estimate(model, "exact")
    assert [found.value, found.lower, found.upper] == pytest.approx([0.864, 0.740, 0.943], abs=1e-3)
    assert not says(found, "poorly")
    assert br.estimate(model, "mle").value == pytest.approx(0.8732, abs=1e-4)


def test_a_parameter_that_the_formula_never_uses():
    with pytest.warns(UserWarning, match="never uses b"):
        family = br.define_family("idle", ["a", "b"], cumulative_hazard=lambda x, a, b: a * x)
    with pytest.raises(br.InputError, match="never uses b"):
        br.StressStrength(*JUTE, family)
    assert quick_fit(br.StressStrength(*JUTE, family, known={"b": 1})).diagnostics["ok"]


def test_single_precision_in_pytensor_changes_nothing(cli):
    arguments = ["fit", "example:jute", "--seed", "1", "--json"]
    environment = os.environ | {"PYTENSOR_FLAGS": "floatX=float32"}
    run = subprocess.run(
        [sys.executable, "-m", "bayesrel", *arguments], env=environment, capture_output=True, text=True
    )
    assert run.stdout == cli(*arguments)[1]


def test_every_unit_left_censored(cli):
    model = br.StressStrength(br.read_sample(FAULTS / "all_left.csv"), 10.0)
    fit = quick_fit(model)
    assert says(fit, "had already failed")
    assert br.estimate(model, "exact").warnings == fit.cautions
    assert "< >" not in fit.text() and "to >" not in fit.text()


@pytest.mark.parametrize(
    ("rest", "down", "up"),
    [(0.48471, "0.5152", "0.5153"), (1.25e-5, "0.999987", "0.999988"), (3.21e-19, "1 - 3.3e-19", "1 - 3.2e-19")],
)
def test_probabilities_are_rounded_to_the_safe_side(rest, down, up):
    assert (chance(1 - rest, rest, "down"), chance(1 - rest, rest, "up")) == (down, up)


def test_local_sensitivity_is_arvizs():
    x = special.ndtri(np.random.default_rng(0).random((4, 2000)))
    for log_density in (-((x - 1) ** 2) / 8, 0.1 * x):
        assert local_sensitivity(x.ravel(), log_density.ravel()) == pytest.approx(sensitivity(x, log_density), rel=0.03)


def test_gamma_quantiles_for_many_shapes_at_once():
    shapes, t = np.geomspace(0.5, 300, 400)[:, None], np.linspace(-30, 3, 24)[None]
    found = br.distribution("gamma", shape=shapes, scale=1).at_log_hazard(t)
    np.testing.assert_allclose(special.gammainc(shapes, found), -np.expm1(-np.exp(t + 0 * shapes)), rtol=1e-9)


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


def test_the_default_comparison_includes_the_models_own_pair():
    model = br.StressStrength(*map(Sample.complete, weibull_pair(8)), ("weibull", "gumbel"))
    assert br.compare_families(model, draws=50, random_seed=1).fits["weibull / gumbel"].model is model


def test_tables_keep_a_multiindex():
    frame = pd.DataFrame({"lot": ["a", "a", "b"], "oven": ["x", "y", "x"], "v": [1.0, 2.0, 3.0]})
    table = frame.groupby(["lot", "oven"]).agg(["min", "max"])
    assert br.format_table(table, "csv").splitlines()[:2] == ['"lot","oven","v min","v max"', '"a","x",1.0,1.0']
    assert "| b | x | 3 | 3 |" in br.format_table(table, "markdown")


@pytest.mark.parametrize(
    "text", ["_a_ __b__", "~~a~~", "&amp; &#60;", "![a](b) [c]", "`a` *b* <i>", "a\\|b", "$a$ a_b"]
)
def test_markdown_shows_text_as_it_is(text):
    tokens = (
        MarkdownIt("commonmark")
        .enable(["table", "strikethrough"])
        .parse(br.format_table(pd.DataFrame({"label": [text]}), "markdown"))
    )
    cell = [token for token in tokens if token.type == "inline"][-1]
    assert [(child.type, child.content) for child in cell.children] == [("text", text)]


def test_links_and_latex_are_inert():
    table = pd.DataFrame({"label": ['*a|b--c `d" www.e.f g://h']})
    assert r"www\.e.f g\://h" in br.format_table(table, "markdown")
    assert r"{*}a\textbar{}b-{}-c \textasciigrave{}d\texttt{\char34}" in br.format_table(table, "latex")


def test_a_file_written_from_idata_loads(jute_fit, tmp_path):
    jute_fit.idata.to_netcdf(tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").to_dict() == jute_fit.to_dict()
    edited = jute_fit.idata.copy(deep=True)
    edited["posterior"]["shape"][2, 7] = 9
    edited.to_netcdf(tmp_path / "fit.nc")
    with pytest.raises(br.InputError, match="damaged or was edited"):
        br.load(tmp_path / "fit.nc")


def test_a_shared_shape_when_one_sample_is_far_tighter():
    # The search began where the log-likelihood was -1e20, and called that a maximum with R = 1.
    x = np.array([2.02, 3.70, 5.79, 10.1, 17.5, 18.3, 20.7, 34.7, 51.9, 63.8]) / 1000
    y = np.array([67.87, 73.00, 76.25, 76.37, 77.26]) / 1000
    samples = (br.Sample.progressive(values, [1] * values.size) for values in (x, y))
    model = br.StressStrength(*samples, "burr12", shared=["shape"], known={"scale": 1})

    def powers(shape):
        return [values.size / (2 * np.log1p(values**shape).sum()) for values in (x, y)]

    def profile(shape):
        pairs = zip((x, y), powers(shape), strict=True)
        return -sum(stats.burr12.logpdf(v, shape, k).sum() + stats.burr12.logsf(v, shape, k).sum() for v, k in pairs)

    first, second = powers(optimize.minimize_scalar(profile, bounds=(0.2, 6)).x)
    assert br.estimate(model, "mle").value == pytest.approx(second / (first + second), rel=1e-4)
    assert br.validate(model, methods=["exact"], draws=1000, random_seed=1).table.loc["exact", "verdict"] == "agrees"
