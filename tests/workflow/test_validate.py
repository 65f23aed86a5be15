import numpy as np
import pytest
from conftest import quick_fit, shipped, weibull_pair
from scipy import special

import bayesrel as br
from bayesrel import Sample

X, Y = weibull_pair()
PAIR = shipped("weibull_gamma_1")


@pytest.fixture(scope="module")
def pair_fit():
    return quick_fit(PAIR, draws=10_000)


@pytest.mark.parametrize("loss", [{"loss": "absolute"}, {"asymmetry": 2}, {"loss": "entropy", "asymmetry": 1}], ids=str)
def test_validate_under_any_loss(pair_fit, loss):
    right = br.estimate(PAIR, "hypergeometric", **loss).value
    table = br.validate(pair_fit, {"right": right, "wrong": lambda _: right + 0.012}, **loss, random_seed=1).table
    verdicts = table["verdict"][["hypergeometric", "exact", "rejection", "right", "wrong"]]
    assert verdicts.tolist() == ["agrees"] * 4 + ["disagrees"]
    assert table.loc["wrong", "z"] > 0
    assert table.loc["wrong", "difference"] == pytest.approx(0.012, abs=4e-3)


def test_validate_checks_an_interval(pair_fit):
    right, delta = (br.estimate(PAIR, method) for method in ("hypergeometric", "mle"))
    formulas = {
        "whole": (right.value, right.lower, right.upper),
        "interval": lambda _: (right.lower, right.upper),
        "narrow": (right.lower + 0.02, right.upper),
        "linex": br.estimate(PAIR, "exact", asymmetry=5),
    }
    table = br.validate(pair_fit, formulas, methods=[]).table
    assert table["verdict"].tolist() == ["reference", "agrees", "agrees", "disagrees", "agrees"]
    with pytest.raises(br.InputError, match=r"\(lower, upper\)"):
        br.validate(pair_fit, {"backward": (delta.upper, delta.lower)}, methods=[])


def test_validate_checks_a_shortest_interval():
    model = br.StressStrength(Sample.complete(8 * X[:4]), Sample.complete(Y[:4]), "exponential")
    found = {kind: br.estimate(model, "hypergeometric", ci_kind=kind) for kind in ("hdi", "eti")}
    formulas = {kind: (each.lower, each.upper) for kind, each in found.items()}
    table = br.validate(model, formulas, methods=[], ci_kind="hdi", random_seed=1).table
    assert table["verdict"].tolist() == ["reference", "agrees", "disagrees"]


def mahmoud_23(model):
    a1, b1, a2, b2 = br.conjugate_posterior(model)
    s = a1 + a2
    return (
        (b2 / b1) ** a2 * a1 * a2 * (a2 + 1) / (s * (s + 1) * (s + 2)) * special.hyp2f1(s, a2 + 2, s + 3, 1 - b2 / b1)
    )


def test_wrong_formulas_are_flagged():
    formulas = {
        "printed": mahmoud_23,
        "right": lambda m: br.estimate(m, "hypergeometric"),
        "high": 0.504,
        "low": 0.484,
        "nan": np.nan,
    }
    result = br.validate(shipped("weibull_gamma_1"), formulas, random_seed=1)
    verdicts = result.table["verdict"].to_dict()
    assert result.table.loc["printed", "value"] == pytest.approx(0.118, abs=5e-4)
    assert [verdicts[name] for name in formulas] == ["disagrees", "agrees", "disagrees", "disagrees", "disagrees"]
    assert (verdicts["lindley"], verdicts["umvue"], result.ok) == ("approximation", "for reference", False)


def test_hassans_printed_formula_is_flagged():
    def printed(model):
        alpha, beta = br.estimate(model, "mle").details["parameters"].values()
        return beta / (alpha + beta)

    formulas = {"at the MLE": printed, "averaged": lambda model: br.estimate(model, "exact").failure_probability}
    result = br.validate(shipped("glfr_progressive"), formulas, random_seed=1)
    assert list(result.table.loc[[*formulas, "exact"], "verdict"]) == ["disagrees", "disagrees", "agrees"]


def test_a_right_mean_with_a_wrong_interval_is_flagged():
    wrong = br.Estimate("mine", 0.494, 0.03, 0.98, ci_prob=0.95, ci_kind="eti")
    assert not br.validate(shipped("weibull_gamma_1"), {"mine": wrong}, methods=[], random_seed=1).ok


def test_false_alarms_keep_to_their_stated_rate():
    model = shipped("exponential_hybrid_2")
    results = [
        br.validate(model, methods=["hypergeometric"], false_alarm=0.1, draws=1000, random_seed=seed)
        for seed in range(80)
    ]
    alarms = sum(result.table.loc["hypergeometric", "verdict"] == "disagrees" for result in results)
    assert 1 <= alarms <= 17  # 99.8% of a binomial(80, 0.1)


def test_no_verdict_without_convergence():
    result = br.validate(shipped("weibull_gamma_1"), {"wrong": 0.1}, draws=10, random_seed=1)
    assert set(result.table["verdict"]) == {"no verdict"}
    assert not result.ok
