import contextlib
import json
import shutil
from itertools import product

import pytest
import xarray as xr
from conftest import ROOT
from examples.studies import TRUTH, kept_study, study

import bayesrel as br

pytestmark = pytest.mark.filterwarnings("error:.*will be run again")
PLAIN = {"mle": {"ci_kind": "plain"}}  # with which the older fixtures were begun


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


class Counted:
    """An estimator that counts its calls in a study of 3 chunks, and can interrupt it in one of them."""

    def __init__(self, folder):
        self.folder = folder

    def estimate(self, model):
        self.calls += 1
        if self.calls == self.interrupt_at:
            raise KeyboardInterrupt
        return 1 / (1 + model.strength.range[0])

    @property
    def chunks_run(self):
        return self.calls / 20

    def study(self, interrupt_in=None, **options):
        self.calls = -2 if self.folder else 0  # a checkpoint tries the estimator on two replicates
        self.interrupt_at = 20 * interrupt_in if interrupt_in else None
        return study("exponential", TRUTH, [8], [self.estimate], replicates=60, checkpoint=self.folder, **options)


def files_in(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*-*.json")}


def stated_version(folder):
    return json.loads((folder / "study.json").read_text()).get("corrections", 0)


def state_version(folder, version):
    index = folder / "study.json"
    index.write_text(json.dumps(json.loads(index.read_text()) | {"corrections": version}))


def test_an_interrupted_study_resumes(tmp_path):
    kept = Counted(tmp_path)
    with pytest.raises(KeyboardInterrupt):
        kept.study(interrupt_in=3)
    (tmp_path / "0-0-20.json").write_text("[[{")
    xr.testing.assert_identical(kept.study(random_seed=None), Counted(None).study())
    assert kept.chunks_run == 2  # the damaged one and the last
    with pytest.raises(br.InputError, match="different study"):
        kept.study(ci_prob=0.9)


def test_an_earlier_versions_chunks_are_kept_and_run_again_once_through_an_interruption(tmp_path):
    kept = Counted(tmp_path)
    whole, earlier = kept.study(), files_in(tmp_path)
    state_version(tmp_path, stated_version(tmp_path) - 1)
    with pytest.warns(UserWarning, match="will be run again"), pytest.raises(KeyboardInterrupt):
        kept.study(interrupt_in=2, random_seed=None)
    for chunks in (2, 0):
        xr.testing.assert_identical(kept.study(random_seed=None), whole)
        assert kept.chunks_run == chunks
    assert earlier.items() < files_in(tmp_path).items()


def test_one_constant_raises_the_version(tmp_path, monkeypatch):
    kept = Counted(tmp_path / "kept")
    whole, version = kept.study(), stated_version(kept.folder)
    first = files_in(kept.folder)
    for later in (version + 1, version + 2):
        earlier = files_in(kept.folder)
        monkeypatch.setattr("bayesrel.workflow.studies.checkpoint.RESULTS_VERSION", later)
        with pytest.warns(UserWarning, match="will be run again"):
            xr.testing.assert_identical(kept.study(), whole)
        assert kept.chunks_run == 3 and earlier.items() < files_in(kept.folder).items()

    new = Counted(tmp_path / "new")
    new.study()
    (new.folder / "0-0-20.json").write_bytes(first["0-0-20.json"])
    new.study()
    assert new.chunks_run == 1  # an earlier version's chunk is not used, even if it is copied in


def test_a_later_versions_checkpoint_is_refused(tmp_path):
    kept_study(tmp_path)
    state_version(tmp_path, stated_version(tmp_path) + 1)
    with pytest.raises(br.InputError, match="newer bayesrel"):
        kept_study(tmp_path)


@pytest.mark.parametrize(("fixture", "methods"), [*product("123", [PLAIN, ["mle"]]), ("3_version_24", ["mle"])])
def test_every_format_still_opens(fixture, methods, tmp_path):
    def run(folder, **options):
        return study("exponential", TRUTH, [8], methods, replicates=100, checkpoint=folder, **options)

    folder = shutil.copytree(ROOT / "tests" / "fixtures" / f"checkpoint_format_{fixture}", tmp_path / "kept")
    afresh, stored = run(tmp_path / "new"), files_in(folder)
    is_outdated = stated_version(folder) < stated_version(tmp_path / "new")
    with pytest.warns(UserWarning, match="will be run again") if is_outdated else contextlib.nullcontext():
        xr.testing.assert_allclose(run(folder, random_seed=None), afresh, rtol=1e-12)
    xr.testing.assert_allclose(run(folder), afresh, rtol=1e-12)  # with no second warning
    assert stored.items() <= files_in(folder).items() and len(files_in(folder)) == 1 + is_outdated


def test_a_stored_result_that_was_wrong_is_not_used(tmp_path):
    shutil.copytree(ROOT / "tests" / "fixtures" / "checkpoint_format_1_known_shape", tmp_path / "kept")
    design = {"known": {"shape": 10}, "stress": 0.9, "replicates": 400}
    with pytest.warns(UserWarning, match="will be run again"):
        resumed = study("weibull", {"scale": 1}, [30], PLAIN, **design, checkpoint=tmp_path / "kept")
    xr.testing.assert_identical(resumed, study("weibull", {"scale": 1}, [30], PLAIN, **design))
    assert abs(resumed["coverage"] - 0.95) < 4 * resumed["coverage_mcse"]


def test_a_study_with_another_interval_is_a_different_one(tmp_path):
    study("exponential", TRUTH, [8], PLAIN, replicates=100, checkpoint=tmp_path)
    with pytest.raises(br.InputError, match="different study"):
        kept_study(tmp_path)


@pytest.mark.parametrize("damage", ["{}", "[]", "null", '[[{}, ""]]', "[[1, 2]]"])
def test_a_chunk_that_is_not_whole_is_run_again(damage, tmp_path):
    whole = kept_study(tmp_path)
    (tmp_path / "0-0-100.json").write_text(damage)
    xr.testing.assert_identical(kept_study(tmp_path), whole)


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
