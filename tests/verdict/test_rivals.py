import json

import numpy as np
import pytest
from conftest import quick_fit

import bayesrel as br
from bayesrel import Sample
from bayesrel.verdict.robust import Rivals

SOUND = 100 * np.random.default_rng(1).weibull(20, 30)


def test_rivals_keep_what_was_said_of_batches():
    x = np.random.default_rng(1).lognormal(4.6, 0.05, 20)
    plain = br.StressStrength(Sample.from_rows(x, columns={"lot": ["a"] * 20}), 60.0, "lognormal", loads=3)
    model = plain.replace(batch="lot", known={"batch_sd": 0.03})
    rivals = {rival.families["strength"]: rival.posterior.model for rival in Rivals(model, 0.95).fitted}
    assert {other.loads for other in rivals.values()} == {3}
    assert rivals["weibull"].structure.tested[0].known["batch_sd"] == 0.03
    (normal,) = Rivals(model.replace(plausible=["normal"]), 0.95).fitted
    assert normal.posterior.model.structure.tested[0].known["batch_sd"] == pytest.approx(0.03 * x.mean(), rel=0.01)
    with_batch, without = (quick_fit(each).robust_bound() for each in (model, plain))
    assert with_batch.failure_probability > without.failure_probability
    assert with_batch.considered == without.considered


def test_a_rival_that_cannot_be_built_is_named_and_blocks():
    sample = Sample.from_rows(SOUND, columns={"lot": list("abcde") * 6})
    model = br.StressStrength(sample, 40.0, batch="lot", priors={"batch_sd": "Beta(1, 60)"}, plausible=["normal"])
    verdict = quick_fit(model).verdict(0.9)
    assert "rival_missing" in verdict.blocked_by
    assert "could not allow for normal strength" in verdict.reason


def test_a_rival_that_does_not_converge_is_named_and_blocks(monkeypatch):
    fit = quick_fit(br.StressStrength(SOUND, 40.0, "lognormal", plausible=["burr12"]))
    monkeypatch.setattr("bayesrel.inference.nuts.chains.LEAST_ESS", 10**9)
    monkeypatch.setattr("bayesrel.inference.engines._LEAST_SHARE", 1.0)
    robust = fit.robust_bound()
    monkeypatch.undo()
    assert "did not converge for burr12 strength" in repr(robust)
    assert fit.verdict(0.9).blocked_by == ["rival_convergence"]


def test_plausible_families_are_the_users_assumption(cli, tmp_path):
    x = np.random.default_rng(3).lognormal(4.6, 0.05, 10)
    usual, stated = (quick_fit(br.StressStrength(x, 60.0, "lognormal", plausible=p)) for p in ({}, ["lognormal"]))
    assert (usual.verdict(0.999).outcome, stated.verdict(0.999).outcome) == ("met if the family is right", "met")
    assert stated.robust_bound().reliability == stated.lower_bound()
    assert "You stated           the strength is lognormal" in stated.text(0.999)
    stated.save(tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").to_dict(0.999) == stated.to_dict(0.999)
    run = ["fit", "example:brackets", "--family", "weibull,gumbel", "--robust", "--json"]
    found = json.loads(cli(*run, "--plausible", "stress=gumbel,lomax")[1])
    assert found["plausible"]["stress"] == found["robust_bound"]["considered"]["stress"] == ["gumbel", "lomax"]
    assert len(found["robust_bound"]["considered"]["strength"]) > 2


def test_plausible_in_a_study():
    options = {"stress": 70.0, "replicates": 4, "random_seed": 1, "workers": 1}
    own = br.study(
        "lognormal", {"mu": 4.6, "sigma": 0.15}, [10], ["exact", "robust"], plausible=["lognormal"], **options
    )
    assert np.ptp(own["bound_coverage"].values) == 0


@pytest.mark.parametrize(
    ("plausible", "message"),
    [({"stress": ["gumbel"]}, "is known"), ({"strength": []}, "one list"), (["weibul"], "Did you mean"), (3, "a list")],
)
def test_plausible_is_checked(plausible, message):
    with pytest.raises(br.InputError, match=message):
        br.StressStrength(SOUND, 40.0, plausible=plausible)
