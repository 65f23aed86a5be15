import json
import re

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT

import bayesrel as br

SETS = {"I": {"rate": "Gamma(0, 0)"}, "II": {"strength_rate": "Gamma(2, 300)", "stress_rate": "Gamma(3, 200)"}}
MODEL = br.StressStrength(*br.datasets.jute_hybrid(1), "exponential")
RUN = {"random_seed": 1, "progressbar": False}
TRUTH = {"strength_rate": 1.0, "stress_rate": 3.0}


def study(methods, **options):
    return br.study("exponential", TRUTH, [6], methods, **{"replicates": 400, "workers": 1} | RUN | options)


@pytest.fixture(scope="module")
def compared():
    methods, losses = (
        ["mle", "umvue", "lindley", "importance", "nuts"],
        ["squared", "absolute", "linex(2, balance=0.3)"],
    )
    return br.compare_methods(MODEL, methods, priors=SETS, losses=losses, of=["R", "strength_rate"], **RUN)


def test_each_cell_is_what_estimate_gives(compared):
    losses = {"none": {}, "squared": {}, "absolute": {"loss": "absolute"}}
    losses["linex(2, balance=0.3)"] = {"asymmetry": 2, "balance": 0.3}
    assert len(compared.table) == 2 * (1 + 2 * (2 + 3 + 3))
    for row in compared.table.itertuples():
        model = MODEL.replace(priors=SETS.get(row.prior, {}))
        alone = br.estimate(model, row.estimator, of=row.quantity, **losses[row.loss], **RUN)
        assert row.value == alone.value == compared.estimates[row[1:5]].value
    assert "No estimate for estimator umvue: it needs a number of failures fixed" in repr(compared)
    assert compared.skipped["R", "I", "lindley", "absolute"] == "it gives no estimate under absolute loss"


def test_one_posterior_serves_every_loss_and_quantity(monkeypatch):
    from bayesrel.workflow import fit

    runs, sample = [], fit.sample
    monkeypatch.setattr(fit, "sample", lambda *arguments: runs.append(1) or sample(*arguments))
    br.compare_methods(MODEL, ["nuts"], priors=SETS, losses=["squared", "absolute"], of=["R", "stress_rate"], **RUN)
    assert len(runs) == len(SETS)


def test_methods_across_the_page(compared):
    wide = compared.across(["estimator", "loss"])
    assert (list(wide["quantity"]), list(wide["prior"])) == (["R"] * 2 + ["strength_rate"] * 2, ["I", "II"] * 2)
    assert wide["lindley", "squared"][1] == pytest.approx(0.612933, abs=1e-6)
    assert list(wide["mle", "none"][:2]) == pytest.approx([0.584698] * 2, abs=1e-6)
    assert '<th colspan="3" style="text-align:center">nuts</th>' in wide._repr_html_()


def test_methods_as_in_a_study_and_a_fit_with_its_own_draws(jute_fit):
    methods = {"own": lambda _: {"R": 0.5, "k": 2.0}, "MCMC": {"method": "nuts", "loss": "absolute"}}
    table = br.compare_methods(jute_fit, methods, of={"R": "R", "k": "shape"}).table
    expected = [0.5, np.median(jute_fit.draws["R"]), 2.0, np.median(jute_fit.draws["shape"])]
    assert list(table["value"]) == pytest.approx(expected, rel=1e-6)


def test_what_a_comparison_leaves_unused_is_reported():
    with pytest.warns(UserWarning, match="own prior for strength_rate, stress_rate was not used"):
        br.compare_methods(MODEL.replace(priors=SETS["II"]), ["lindley"], priors={"I": SETS["I"]})
    with pytest.warns(UserWarning, match="losses was not used"):
        br.compare_methods(MODEL, ["mle"], losses=["absolute"])
    with pytest.raises(br.NotApplicableError, match="No method applies"):
        br.compare_methods(MODEL, ["umvue"])
    thin = br.compare_methods(br.StressStrength(br.Sample.type2([1.0], 5), 0.5, "exponential"), ["mle", "exact"])
    assert thin.warnings and len(set(thin.warnings)) == len(thin.warnings)


def test_a_study_of_parameters():
    of = {"R": "R", "rate": "stress_rate", "mean": lambda p: 1 / p["strength_rate"]}
    result = study(["mle", "umvue", "pivot", "hypergeometric"], of=of, priors={"I": SETS["I"]}).squeeze()
    assert list(result["true_value"]) == pytest.approx([0.75, 3, 1])

    def near(estimator, quantity, figure, expected):
        cell = result.sel(estimator=estimator, quantity=quantity)
        return abs(cell[figure] - expected) < 4 * cell[f"{figure}_mcse"]

    assert near("mle", "rate", "mean", 3 * 6 / 5) and near("umvue", "rate", "bias", 0)
    assert near("mle", "mean", "bias", 0) and near("mle", "mean", "mse", 1 / 6)
    assert near("pivot", "rate", "coverage", 0.95)
    # Under these priors the posterior mean of a rate is its MLE, so the two paths must see the same tests.
    rate = result.sel(quantity="rate")
    assert float(rate["mse"].sel(estimator="hypergeometric")) == pytest.approx(float(rate["mse"].sel(estimator="mle")))
    assert result["failed"].sel(estimator="umvue", quantity="mean") == 400
    assert len(br.plots.study(result).axes) == 3


def test_other_quantities_and_losses_leave_r_as_it_was():
    methods = ["mle", "lindley", "importance", "hypergeometric"]
    alone = study(methods, replicates=30)
    more = study(methods, of=["strength_rate", "R"], losses=["linex(1)", "squared"], replicates=30)
    assert "quantity" not in alone.dims
    same = more.sel(quantity="R", estimator=["mle", *(f"{name}, squared" for name in methods[1:])])
    assert same["mse"].values == pytest.approx(alone["mse"].values, rel=1e-9)


@pytest.mark.parametrize(
    "changed",
    [{"of": [lambda p: 2 * p["stress_rate"] - 3]}, {"losses": [lambda e, t: abs(e - t)]}, {"of": None}],
)
def test_a_checkpoint_tells_quantities_and_losses_apart(changed, tmp_path):
    options = {"of": [lambda p: p["stress_rate"]], "losses": [lambda e, t: (e - t) ** 2], "replicates": 2}
    first = study(["exact"], **options, checkpoint=tmp_path)
    assert study(["exact"], **options, checkpoint=tmp_path).equals(first)
    with pytest.raises(br.InputError, match="different study"):
        study(["exact"], **options | changed, checkpoint=tmp_path)


def test_only_r_has_a_true_value_under_the_wrong_family():
    with pytest.raises(br.InputError, match="With fitted"):
        study(["mle"], of="stress_rate", fitted="weibull")


@pytest.fixture(scope="module")
def result():
    schemes = {"a & b": 6, "[2]": br.Scheme.type1(3, 0.4)}
    return br.study("exponential", TRUTH, schemes, ["mle", "hypergeometric"], priors=SETS, replicates=200, **RUN)


def test_a_study_across_the_page(result):
    wide = br.study_table(result, ["bias", "mse"], across="estimator", mcse=False)
    assert list(wide["prior"]) == ["I", "II"] * 2
    for name in ("mle", "hypergeometric"):
        assert list(wide[name, "mse"]) == list(result["mse"].sel(estimator=name).values.ravel())
    wider = br.study_table(result, ["mse"], across=["estimator", "prior"], mcse=False)
    assert [header for header in wider if header[2] == "mse"] == [
        ("mle", "none", "mse"), ("hypergeometric", "I", "mse"), ("hypergeometric", "II", "mse"),
    ]  # fmt: skip
    assert br.format_table(wide, "csv").startswith('"truth","scheme","prior","R","mle bias","mle mse"')
    with pytest.raises(br.InputError, match="Did you mean 'estimator'"):
        br.study_table(result, across="estimators")


def test_latex_has_grouped_headers_and_no_empty_bookkeeping(result):
    text = br.format_table(br.study_table(result, ["bias", "mse"], across="estimator", mcse=False), "latex")
    assert re.search(r"\\multicolumn\{\d\}\{c\}\{mle\} & \\multicolumn\{\d\}\{c\}\{hypergeometric\}", text)
    assert "failed" in text and "warned" not in text and r"a \& b" in text
    width = len(re.search(r"tabular\}\{([lr]+)\}", text)[1])
    for line in (line for line in text.splitlines() if r"\\" in line):
        spanned = sum(int(count) - 1 for count in re.findall(r"multicolumn\{(\d+)", line))
        assert line.count(" & ") + 1 + spanned == width
    one_scheme = br.format_table(br.study_table(result.isel(scheme=[0])), "latex")
    assert "failed" not in one_scheme
    assert one_scheme.count("scheme") == 1 and f"{{l}}{{scheme: {result['scheme'].item(0)}" in one_scheme.replace(
        "\\&", "&"
    )
    assert "failed" in br.format_table(pd.DataFrame({"failed": [0, 0]}), "latex")


def test_latex_aligns_the_digits_and_keeps_those_that_matter():
    frame = pd.DataFrame({"x": [0.25, -0.0312345, 0.000123, 0.9999932, 123.456], "lower_bound": [0.98769] * 5})
    rows = [line.removesuffix(r" \\").split(" & ") for line in br.format_table(frame, "latex").splitlines()[4:9]]
    shown = [re.sub(r"\\phantom\{.*?\}", "", x) for x, _ in rows]
    assert shown == ["0.2500", "$-$0.0312", "0.000123", "0.9999932", "123.5"]
    assert {len(re.sub(r"\\phantom|[{}]", "", x).partition(".")[2]) for x, _ in rows} == {7}
    assert rows[0][1] == "0.9876"
    assert r"1\rlap{.2$\times10^{-12}$}" in br.format_table(pd.DataFrame({"p": [1.2e-12, 0.5]}), "latex")


def test_in_a_shell(cli, tmp_path):
    run = "methods", "example:jute_hybrid_1", "--family", "exponential", "--methods", "mle", "lindley"
    status, out, _ = cli(*run, "--of", "R", "stress_rate", "--losses", "squared", "linex(2)", "--json")
    assert (status, len(json.loads(out)["rows"])) == (0, 6)
    file = ROOT / "models" / "studies" / "panahi.toml"
    cli("study", file, "--replicates", 10, "--figures", "mse", "--across", "estimator", "--out", tmp_path / "t.tex")
    assert r"\multicolumn{2}{c}{umvue}" in (tmp_path / "t.tex").read_text()


def test_a_replicate_with_no_estimates_counts_once():
    stopped = [br.Scheme.type1(4, 0.2)]
    result = br.study("exponential", TRUTH, stopped, ["mle"], of=["R", "strength_rate"], replicates=50, **RUN)
    failed = int(result["failed"].sel(quantity="R").item())
    assert failed > 0 and f"no estimate on {failed} replicates" in str(br.study_table(result))


def test_a_result_is_formatted_as_its_table(compared, result):
    assert br.format_table(compared, "latex") == br.format_table(compared.table, "latex")
    with pytest.raises(br.InputError, match="study_table"):
        br.format_table(result, "latex")
