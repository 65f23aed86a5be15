import json
import os
import shutil
import threading
import time
import tomllib
import warnings

import numpy as np
import pytest
import xarray as xr
from conftest import ROOT, quick_fit, shipped
from scipy import stats

import bayesrel as br
from bayesrel import Scheme
from bayesrel.studies.replicates import Replicates

TRUTH = {"strength_rate": 1, "stress_rate": 0.5}
FLAT = {"flat": {"rate": "Gamma(0, 0)"}}


def study(*args, **options):
    return br.study(*args, **{"random_seed": 1, "progressbar": False, "workers": 1} | options)


def test_figures_against_exact_theory():
    result = study(
        "exponential",
        TRUTH,
        [(Scheme.type2(20, 10), Scheme.progressive([1] * 20))],
        ["mle", "umvue", "pivot"],
        replicates=30_000,
    ).squeeze()
    law, mle = br.mle_distribution(1 / 3, 10, 20), result.sel(estimator="mle")
    assert abs(mle["mean"] - law.mean()) < 4 * mle["mean_mcse"]
    assert abs(mle["mse"] - law.var() - (law.mean() - 1 / 3) ** 2) < 4 * mle["mse_mcse"]
    assert float(mle["bias_mcse"]) == pytest.approx(np.sqrt(law.var() / 30_000), rel=0.02)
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
    from bayesrel.methods.registry import request_for

    model = shipped(name).replace(priors={})
    replicates = Replicates(model, model.mode(), (1,), 20)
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


SLOW = ("weibull", {"shape": 2, "strength_scale": [1, 2], "stress_scale": 1}, [8], ["mle", "lindley"])


def test_any_number_of_workers_gives_the_same_result():
    xr.testing.assert_identical(study(*SLOW, replicates=50), study(*SLOW, replicates=50, workers=2))
    xr.testing.assert_identical(
        *(study("exponential", TRUTH, [8], ["mle"], replicates=25_000, workers=count) for count in (1, 3))
    )


def test_an_interrupted_study_resumes(tmp_path, monkeypatch):
    from bayesrel.studies import study as module

    whole, batch, calls = study(*SLOW, replicates=60), module._batch, []

    def counted(*args):
        calls.append(args)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return batch(*args)

    monkeypatch.setattr(module, "_batch", counted)
    with pytest.raises(KeyboardInterrupt):
        study(*SLOW, replicates=60, checkpoint=tmp_path)
    (tmp_path / "0-0-20.json").write_text("[[{")
    xr.testing.assert_identical(study(*SLOW, replicates=60, checkpoint=tmp_path, random_seed=None), whole)
    assert len(calls) == 4 + 3 + 1  # before the stop, the rest, and the damaged one
    with pytest.raises(br.InputError, match="different study"):
        study(*SLOW, replicates=60, checkpoint=tmp_path, ci_prob=0.9)


def test_checkpoint_format_1_still_resumes(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "tests" / "fixtures" / "checkpoint_format_1", tmp_path / "kept")
    monkeypatch.setattr("bayesrel.studies.study._batch", lambda *_: pytest.fail("finished work was run again"))
    assert (
        study("exponential", TRUTH, [8], ["mle"], replicates=100, checkpoint=tmp_path / "kept")["estimates"].item()
        == 100
    )


def test_checkpoint_format_2_still_resumes(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "tests" / "fixtures" / "checkpoint_format_2", tmp_path / "kept")
    monkeypatch.setattr("bayesrel.studies.study._batch", lambda *_: pytest.fail("finished work was run again"))
    result = study("exponential", TRUTH, [8], ["mle"], replicates=100, checkpoint=tmp_path / "kept")
    assert result["estimates"].item() == 100


def test_batches_that_a_correction_changes_are_run_again(tmp_path):
    shutil.copytree(ROOT / "tests" / "fixtures" / "checkpoint_format_1_known_shape", tmp_path / "kept")
    design = {"known": {"shape": 10}, "stress": 0.9, "replicates": 400}
    with pytest.warns(UserWarning, match="will be run again.*known Weibull shape"):
        resumed = study("weibull", {"scale": 1}, [30], ["mle"], **design, checkpoint=tmp_path / "kept")
    xr.testing.assert_identical(resumed, study("weibull", {"scale": 1}, [30], ["mle"], **design))
    assert abs(resumed["coverage"] - 0.95) < 4 * resumed["coverage_mcse"]


def local_cluster(workers):
    from distributed import LocalCluster

    return LocalCluster(n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)


def test_dask_refuses_a_worker_with_another_version(tmp_path):
    def pretend():
        import bayesrel._version

        bayesrel._version.__version__ = "9.9"

    with local_cluster(1) as cluster, cluster.get_client() as client:
        client.run(pretend)
        with pytest.raises(br.InputError, match="worker's bayesrel is 9.9.*Install the same"):
            study(*SLOW, replicates=20, client=client, checkpoint=tmp_path)
    assert not list(tmp_path.glob("*-*.json"))


def test_dask_says_when_it_has_no_workers_and_when_the_scheduler_is_lost(tmp_path):
    with local_cluster(0) as cluster, warnings.catch_warnings():
        notes = []

        def on_warning(message, *_, **__):
            if "no workers" in str(message):
                notes.append(message)
                cluster.scale(1)

        def close_part_way():
            deadline = time.monotonic() + 120
            while len(list(tmp_path.glob("*-*.json"))) < 2 and time.monotonic() < deadline:
                time.sleep(0.005)
            cluster.sync(cluster.scheduler.close)

        warnings.simplefilter("always")
        warnings.showwarning = on_warning
        closer = threading.Thread(target=close_part_way)
        closer.start()
        with pytest.raises(br.InputError, match="scheduler was lost.*resumes"):
            study(*SLOW, replicates=160, client=cluster.scheduler_address, checkpoint=tmp_path)
        closer.join()
    assert notes
    xr.testing.assert_identical(study(*SLOW, replicates=160, checkpoint=tmp_path), study(*SLOW, replicates=160))


def test_dask_with_a_worker_killed_part_way(tmp_path):
    with local_cluster(2) as cluster, cluster.get_client() as client:
        victim, finished_at_kill = next(iter(client.run(os.getpid).values())), []

        def kill():
            deadline = time.monotonic() + 120
            while len(list(tmp_path.glob("*-*.json"))) < 2 and time.monotonic() < deadline:
                time.sleep(0.005)
            os.kill(victim, 9)
            finished_at_kill.append(len(list(tmp_path.glob("*-*.json"))))

        killer = threading.Thread(target=kill)
        killer.start()
        result = study(*SLOW, replicates=160, client=cluster.scheduler_address, checkpoint=tmp_path)
        killer.join()
        assert 2 <= finished_at_kill[0] < 16
        xr.testing.assert_identical(result, study(*SLOW, replicates=160))
        xr.testing.assert_identical(study(*SLOW, replicates=20, client=client), study(*SLOW, replicates=20))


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


@pytest.mark.parametrize(
    ("family", "truth", "options"),
    [
        ("exponential", TRUTH, {"replicates": 20_000, "methods": ["hypergeometric"]}),
        (
            "burr12",
            {"shape": 1, "strength_power": 10, "stress_power": 5},
            {"known": {"scale": 1}, "shared": ["shape"], "replicates": 400, "methods": ["exact"]},
        ),
    ],
)
def test_default_intervals_cover(family, truth, options):
    result = study(family, truth, [Scheme.hybrid([5] * 5, 1)], **options)
    assert abs(result["coverage"].item() - 0.95) < 0.01 + 3 * result["coverage_mcse"].item()


CALIBRATED = {
    "exponential": {"priors": {"rate": "Gamma(4, 4)"}},
    "burr12": {"known": {"scale": 1}, "shared": ["shape"], "priors": {"shape": "Gamma(8, 5)", "power": "Gamma(4, 3)"}},
    "glfr": {"known": {"a": 0.5, "b": 1}, "priors": {"power": "Gamma(4, 3)"}},
}


def calibration_model(family, stop):
    sample = br.simulate("exponential(1)", Scheme.hybrid([2] * 8, stop), random_seed=1)
    return br.StressStrength(sample, sample, family, **CALIBRATED[family])


@pytest.mark.parametrize("stop", [None, 0.6], ids=["progressive", "hybrid"])
@pytest.mark.parametrize("family", CALIBRATED)
def test_nuts_is_calibrated(family, stop):
    assert br.calibrate(calibration_model(family, stop), 100, random_seed=1, workers=1, progressbar=False).ok


def test_calibration_catches_a_likelihood_that_ignores_removals():
    def failures_only(sample):
        return br.Sample.complete(sample.rows.groups["failed"].value)

    assert not br.calibrate(
        calibration_model("exponential", None), 100, prepare=failures_only, random_seed=1, workers=1, progressbar=False
    ).ok


def plan(*args, **options):
    return br.plan(*args, **{"random_seed": 1, "progressbar": False, "workers": 1} | options)


def test_expected_duration_against_the_exponential_formula():
    table = plan(
        family="exponential",
        priors={"rate": "Gamma(6, 10)"},
        units=12,
        failures=4,
        removals=["end", "start", "even"],
        stress=1.0,
        simulations=300,
    )
    for at_risk, (_, row) in zip(([12, 11, 10, 9], [12, 3, 2, 1], [12, 9, 6, 3]), table.iterrows(), strict=True):
        assert abs(row["duration"] - 10 / 5 * np.sum(1 / np.array(at_risk))) < 4 * row["duration_mcse"]


def test_width_and_assurance_against_the_f_pivot():
    table = plan(
        family="exponential",
        priors={"rate": "Gamma(0, 0)"},
        truth={"strength_rate": 1, "stress_rate": 9},
        units=[10, 20],
        failures=[5, 10],
        target=0.8,
        simulations=20_000,
    )
    for (_, row), d in zip(table.iterrows(), (5, 10, 5, 10), strict=True):
        f = stats.f(2 * d, 2 * d)
        assert abs(row["probability"] - f.cdf(9 / 4 / f.ppf(0.95))) < 4 * row["probability_mcse"]
        width = f.expect(lambda v, f=f: 1 / (1 + v / 9 * f.ppf(0.025)) - 1 / (1 + v / 9 * f.ppf(0.975)))
        assert abs(row["width"] - width) < 4 * row["width_mcse"]
    assert table["best"].all()


def test_a_design_that_only_takes_longer_is_beaten():
    pilot = quick_fit(shipped("exponential_hybrid_2"))
    table = plan(pilot, units=20, failures=10, removals=["end", "start"], target=0.5)
    assert table["best"].tolist() == [True, False]
    assert (plan(pilot, units=20, failures=10, pool=False)["width"] > table["width"].iloc[0]).all()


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


def kept_study(folder, **options):
    return study("exponential", TRUTH, [8], ["mle"], **{"replicates": 100, "checkpoint": folder} | options)


def test_checkpoint_format_3_still_resumes(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "tests" / "fixtures" / "checkpoint_format_3", tmp_path / "kept")
    monkeypatch.setattr("bayesrel.studies.study._batch", lambda *_: pytest.fail("finished work was run again"))
    assert kept_study(tmp_path / "kept")["estimates"].item() == 100


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("damage", ["{}", "[]", "null", '[[{}, ""]]', "[[1, 2]]"])
def test_a_batch_that_is_not_whole_is_run_again(version, damage, tmp_path):
    shutil.copytree(ROOT / "tests" / "fixtures" / f"checkpoint_format_{version}", tmp_path / "kept")
    (tmp_path / "kept" / "0-0-100.json").write_text(damage)
    xr.testing.assert_identical(kept_study(tmp_path / "kept"), kept_study(None))


def test_a_changed_or_borrowed_batch_is_never_used(tmp_path):
    whole, batch = kept_study(tmp_path / "one"), tmp_path / "one" / "0-0-100.json"
    batch.write_text(batch.read_text().replace('"error_0": 100', '"error_0": 200'))
    assert '"error_0": 200' in batch.read_text()
    xr.testing.assert_identical(kept_study(tmp_path / "one"), whole)

    other = kept_study(tmp_path / "other", ci_prob=0.5)
    shutil.copy(batch, tmp_path / "other")
    xr.testing.assert_identical(kept_study(tmp_path / "other", ci_prob=0.5), other)

    (tmp_path / "one" / "study.json").unlink()
    with pytest.raises(br.InputError, match="no study.json"):
        kept_study(tmp_path / "one", ci_prob=0.5)


def test_replicates_have_a_limit():
    with pytest.raises(br.InputError, match="the limit is 100,000,000"):
        kept_study(None, replicates=1e12)
