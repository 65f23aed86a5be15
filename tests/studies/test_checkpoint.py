import shutil

import pytest
import xarray as xr
from conftest import ROOT
from examples.studies import SLOW, TRUTH, kept_study, study

import bayesrel as br

PLAIN = {"mle": {"ci_kind": "plain"}}  # with which the fixtures were begun


def test_a_checkpoint_knows_a_formula_by_more_than_its_name(tmp_path):
    def study(hazard):
        br.define_family("assumed", cumulative_hazard=hazard)
        options = {"stress": 0.5, "fitted": "assumed", "replicates": 4, "random_seed": 1, "workers": 1}
        return br.study("exponential", {"rate": 1}, [8], ["mle"], **options, checkpoint=tmp_path)

    assert study("a*x")["mean"].item() == study("a * x")["mean"].item()
    with pytest.raises(br.InputError, match="different study"):
        study("a*x^2")


STUDY = {"family": "exponential", "truth": {"strength_rate": 1, "stress_rate": 3}, "schemes": 8, "replicates": 20}


def test_a_checkpoint_knows_that_an_own_estimator_has_changed(tmp_path):
    def run(value):
        return br.study(**STUDY, methods=[lambda _: value], checkpoint=tmp_path, workers=1)["mean"].item()

    assert run(0.7) == run(0.7) == pytest.approx(0.7)
    with pytest.raises(br.InputError, match="different study"):
        run(0.8)


def test_an_interrupted_study_resumes(tmp_path, monkeypatch):
    from bayesrel.studies import study as module

    whole, chunk, calls = study(*SLOW, replicates=60), module._chunk, []

    def counted(*args):
        calls.append(args)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return chunk(*args)

    monkeypatch.setattr(module, "_chunk", counted)
    with pytest.raises(KeyboardInterrupt):
        study(*SLOW, replicates=60, checkpoint=tmp_path)
    (tmp_path / "0-0-20.json").write_text("[[{")
    xr.testing.assert_identical(study(*SLOW, replicates=60, checkpoint=tmp_path, random_seed=None), whole)
    assert len(calls) == 4 + 3 + 1  # before the stop, the rest, and the damaged one
    with pytest.raises(br.InputError, match="different study"):
        study(*SLOW, replicates=60, checkpoint=tmp_path, ci_prob=0.9)


def test_checkpoint_format_1_still_resumes(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "tests" / "fixtures" / "checkpoint_format_1", tmp_path / "kept")
    monkeypatch.setattr("bayesrel.studies.study._chunk", lambda *_: pytest.fail("finished work was run again"))
    assert (
        study("exponential", TRUTH, [8], ["mle"], replicates=100, checkpoint=tmp_path / "kept")["estimates"].item()
        == 100
    )


def test_checkpoint_format_2_still_resumes(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "tests" / "fixtures" / "checkpoint_format_2", tmp_path / "kept")
    monkeypatch.setattr("bayesrel.studies.study._chunk", lambda *_: pytest.fail("finished work was run again"))
    result = study("exponential", TRUTH, [8], ["mle"], replicates=100, checkpoint=tmp_path / "kept")
    assert result["estimates"].item() == 100


def test_chunks_that_a_correction_changes_are_run_again(tmp_path):
    shutil.copytree(ROOT / "tests" / "fixtures" / "checkpoint_format_1_known_shape", tmp_path / "kept")
    design = {"known": {"shape": 10}, "stress": 0.9, "replicates": 400}
    with pytest.warns(UserWarning, match="will be run again.*known Weibull shape"):
        resumed = study("weibull", {"scale": 1}, [30], ["mle"], **design, checkpoint=tmp_path / "kept")
    xr.testing.assert_identical(resumed, study("weibull", {"scale": 1}, [30], PLAIN, **design))
    assert abs(resumed["coverage"] - 0.95) < 4 * resumed["coverage_mcse"]


def test_checkpoint_format_3_still_resumes(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "tests" / "fixtures" / "checkpoint_format_3", tmp_path / "kept")
    monkeypatch.setattr("bayesrel.studies.study._chunk", lambda *_: pytest.fail("finished work was run again"))
    assert kept_study(tmp_path / "kept")["estimates"].item() == 100


def test_a_study_keeps_the_interval_that_it_was_begun_with(tmp_path):
    shutil.copytree(ROOT / "tests" / "fixtures" / "checkpoint_format_3", tmp_path / "kept")
    with pytest.warns(UserWarning, match="begun with the plain interval"):
        longer = kept_study(tmp_path / "kept", replicates=200)
    xr.testing.assert_identical(longer, study("exponential", TRUTH, [8], PLAIN, replicates=200))
    assert longer["length"].item() != kept_study(None, replicates=200)["length"].item()
    with pytest.raises(br.InputError, match="different study"):
        study("exponential", TRUTH, [8], {"mle": {"ci_kind": "logit"}}, replicates=100, checkpoint=tmp_path / "kept")


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("damage", ["{}", "[]", "null", '[[{}, ""]]', "[[1, 2]]"])
def test_a_chunk_that_is_not_whole_is_run_again(version, damage, tmp_path):
    shutil.copytree(ROOT / "tests" / "fixtures" / f"checkpoint_format_{version}", tmp_path / "kept")
    (tmp_path / "kept" / "0-0-100.json").write_text(damage)
    xr.testing.assert_identical(kept_study(tmp_path / "kept"), study("exponential", TRUTH, [8], PLAIN, replicates=100))


def test_a_changed_or_borrowed_chunk_is_never_used(tmp_path):
    whole, chunk = kept_study(tmp_path / "one"), tmp_path / "one" / "0-0-100.json"
    chunk.write_text(chunk.read_text().replace('"error_0": 100', '"error_0": 200'))
    assert '"error_0": 200' in chunk.read_text()
    xr.testing.assert_identical(kept_study(tmp_path / "one"), whole)

    other = kept_study(tmp_path / "other", ci_prob=0.5)
    shutil.copy(chunk, tmp_path / "other")
    xr.testing.assert_identical(kept_study(tmp_path / "other", ci_prob=0.5), other)

    (tmp_path / "one" / "study.json").unlink()
    with pytest.raises(br.InputError, match="no study.json"):
        kept_study(tmp_path / "one", ci_prob=0.5)
