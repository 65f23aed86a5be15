import contextlib
import json
import tomllib

import numpy as np
import pytest
import xarray as xr
from conftest import ROOT, shipped
from examples.studies import SLOW, TRUTH, kept_study, plan, study
from scipy import stats

import bayesrel as br
from bayesrel import Scheme
from bayesrel.workflow.studies.replicates import Replicates

STUDY = {"family": "exponential", "truth": {"strength_rate": 1, "stress_rate": 3}, "schemes": 8, "replicates": 20}


def test_an_own_estimator_in_a_study():
    def mine(model):
        a1, b1, a2, b2 = br.conjugate_posterior(model)
        v = stats.beta(a2, a1).ppf([0.5, 0.025, 0.975])
        return tuple(v * b1 / (v * b1 + (1 - v) * b2))

    methods = {"theirs": {"method": "hypergeometric", "loss": "absolute"}, "mle": mine, "broken": lambda _: 1 / 0}
    result = br.study(**STUDY, methods=methods, random_seed=1, workers=2).squeeze()
    for figure in ("mse", "coverage", "length"):
        assert result[figure][1] == pytest.approx(float(result[figure][0]), rel=1e-9)
    assert (result["failed"][2], "ZeroDivisionError" in result["reason"][2].item()) == (20, True)


FLAT = {"flat": {"rate": "Gamma(0, 0)"}}


def test_figures_against_exact_theory():
    result = study(
        "exponential",
        TRUTH,
        [(Scheme.type2(20, 10), Scheme.progressive([1] * 20))],
        ["mle", "umvue", "pivot"],
        replicates=30_000,
    ).squeeze()
    distribution, mle = br.mle_distribution(1 / 3, 10, 20), result.sel(estimator="mle")
    assert abs(mle["mean"] - distribution.mean()) < 4 * mle["mean_mcse"]
    assert abs(mle["mse"] - distribution.var() - (distribution.mean() - 1 / 3) ** 2) < 4 * mle["mse_mcse"]
    assert float(mle["bias_mcse"]) == pytest.approx(np.sqrt(distribution.var() / 30_000), rel=0.02)
    assert abs(result["bias"].sel(estimator="umvue")) < 4 * result["bias_mcse"].sel(estimator="umvue")
    assert abs(result["coverage"].sel(estimator="pivot") - 0.95) < 4 * result["coverage_mcse"].sel(estimator="pivot")
    np.testing.assert_allclose(result["relative_efficiency"], mle["mse"] / result["mse"])


def test_monte_carlo_errors_match_the_scatter_between_seeds():
    runs = xr.concat(
        [study("exponential", TRUTH, [8], ["mle", "hypergeometric"], replicates=400, random_seed=s) for s in range(60)],
        "seed",
    )
    for name in ("bias", "mse", "relative_efficiency", "coverage", "length"):
        cell = runs.sel(estimator="hypergeometric")
        assert float(cell[name].std() / cell[f"{name}_mcse"].mean()) == pytest.approx(1, abs=4 / np.sqrt(120))


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("burr12_progressive", "mle"),
        *(("exponential_hybrid_1", method) for method in ("mle", "hypergeometric")),
        *(("weibull_gamma_1", method) for method in ("mle", "hypergeometric", "umvue", "pivot")),
    ],
)
def test_all_at_once_is_the_same_as_one_by_one(name, method):
    from bayesrel.inference.methods.estimators import request_for

    model = shipped(name).replace(priors={})
    replicates = Replicates(model, model.density.mode(), (1,), 20)
    together = replicates.estimate(model, request_for(method))
    singly = [br.estimate(replicates.model_of(model, i), method) for i in range(20)]
    np.testing.assert_allclose(
        [together.value, together.lower], np.array([[e.value, e.lower] for e in singly], float).T, atol=1e-6
    )


def test_nuts_in_a_study():
    result = study("exponential", TRUTH, [6], ["hypergeometric", "nuts", "exact"], priors=FLAT, replicates=20).squeeze()
    assert result["mean"].values == pytest.approx([float(result["mean"][0])] * 3, abs=4 * 0.13 / np.sqrt(20 * 2000))
    assert result["estimates"].values.tolist() == [20] * 3


def test_replicates_with_no_estimate_are_counted():
    result = study(
        "exponential",
        TRUTH,
        [Scheme.type1(5, 0.4)],
        ["mle", "hypergeometric", "umvue"],
        priors=FLAT | {"default": {}},
        replicates=4000,
    ).squeeze()
    expected = 4000 * (1 - (1 - np.exp(-2)) * (1 - np.exp(-1)))
    (mle, flat, umvue), (_, default, _) = result["failed"].values
    assert abs(mle - expected) < 4 * np.sqrt(expected)
    assert (flat, umvue, default) == (mle, 4000, 0)
    assert (result["failed"] + result["estimates"] == 4000).all()
    assert "umvue gave no estimate on 4,000 replicates: it needs a number of failures fixed" in repr(
        br.study_table(result)
    )


def test_any_number_of_workers_gives_the_same_result():
    xr.testing.assert_identical(study(*SLOW, replicates=50), study(*SLOW, replicates=50, workers=2))
    xr.testing.assert_identical(
        *(study("exponential", TRUTH, [8], ["mle"], replicates=25_000, workers=count) for count in (1, 3))
    )


@pytest.mark.parametrize(
    "path", sorted(p for p in (ROOT / "models" / "studies").glob("*.toml") if p.stem != "plan"), ids=lambda p: p.stem
)
def test_every_shipped_study_runs(cli, path):
    status, out, _ = cli("study", path, "--replicates", 2, "--workers", 1, "--json")
    assert status == 0
    assert all(0 < row["mean"] < 1.2 for row in json.loads(out)["rows"])


def test_mirjalilis_tables_reproduce(cli):
    printed = tomllib.loads((ROOT / "benchmarks" / "printed.toml").read_text())["mirjalili"]
    rows = json.loads(cli("study", ROOT / "models" / "studies" / "mirjalili.toml", "--json")[1])["rows"]
    outliers = []
    for row in rows:
        mean, mse, (length, coverage) = (printed[row["scheme"]][key] for key in ("mean", "mse", "interval"))
        column = ["none", "I", "II", "III"].index(row["prior"])
        pairs = {"mean": mean[column], "mse": mse[column]} | (
            {"length": length, "coverage": coverage} if not column else {}
        )
        # The printed figure has the same Monte Carlo error as ours.
        outliers += [
            (row["scheme"], row["prior"], key)
            for key, value in pairs.items()
            if abs(row[key] - value) > 4 * np.sqrt(2) * row[f"{key}_mcse"]
        ]
    misprinted = {("[4] / [8]", prior, "mean") for prior in ("II", "III")}
    also_off = {
        ("[4] / [8]", "II", "mse"),
        ("[4] / [8]", "III", "mse"),
        ("[3] / [8]", "I", "mean"),
    }  # see docs/papers.md
    assert misprinted <= set(outliers) <= misprinted | also_off


def test_default_intervals_cover():
    result = study("exponential", TRUTH, [Scheme.hybrid([5] * 5, 1)], ["hypergeometric"], replicates=20_000)
    assert abs(result["coverage"].item() - 0.95) < 0.01 + 3 * result["coverage_mcse"].item()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: study("exponential", {"strength_rate": 1}, [5]), "no value for stress_rate"),
        (lambda: study("exponential", {"rat": 1}, [5]), "'rate'"),
        (lambda: study("exponential", {"rate": -1}, [5]), "positive"),
        (lambda: study("exponential", TRUTH, [[1, 0, 2]]), "removed"),
        (lambda: study("exponential", TRUTH, [{"units": 3, "failures": 5}]), "does not add up"),
        (lambda: study("exponential", TRUTH, [5], priors={"rate": "Gamma(1, 1)"}), "named sets"),
        (lambda: study("exponential", TRUTH, [5], methods=3), "methods must be a list"),
        (lambda: study("exponential", TRUTH, [Scheme.type1(5, -1)]), "cannot stop at -1"),
        (lambda: plan(family="exponential", units=5, truth=3), "truth must map"),
        (lambda: plan(family="exponential", units=5), "priors stand for the truth"),
        (lambda: br.calibrate(br.StressStrength(*br.datasets.jute())), "Default priors"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(br.InputError, match=message):
        call()


def test_replicates_have_a_limit():
    with pytest.raises(br.InputError, match="the limit is 100,000,000"):
        kept_study(None, replicates=1e12)


def test_a_replicate_with_a_negative_value_has_the_rivals_that_such_data_would_have():
    replicates = []
    study("normal", {"mu": 3, "sigma": 2}, 8, lambda model: replicates.append(model) or 0.5, stress=0.5, replicates=12)
    for replicate in replicates:
        is_negative = replicate.strength.range[0] < 0
        with pytest.raises(br.InputError, match="must be above 0") if is_negative else contextlib.nullcontext():
            replicate.replace(family="weibull")
    assert {replicate.strength.range[0] < 0 for replicate in replicates} == {True, False}
    options = {"stress": 0.5, "replicates": 6, "random_seed": 1, "workers": 1, "progressbar": False}
    assert br.study("normal", {"mu": 3, "sigma": 2}, 12, ["robust"], **options)["warned"].item() == 0


def test_a_study_says_that_a_positive_family_cannot_fit_a_negative_value():
    options = {"stress": 0.5, "replicates": 20, "random_seed": 1, "workers": 1, "progressbar": False}
    found = br.study("normal", {"mu": 4, "sigma": 2}, 12, ["importance"], fitted="weibull", **options)
    assert "a simulated value is negative, but weibull values must be above 0" in found["reason"].item()


def test_the_default_posterior_suits_a_model_too_large_for_a_grid():
    truth = {"mu": 10, "beta": 1, "xi": 0.1}
    found = study("gev", truth, [30], stress=9.0, replicates=2)
    assert list(found["estimator"].values) == ["mle", "nuts"] and np.isfinite(found["mean"]).all()
