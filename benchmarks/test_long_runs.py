"""Tests that take too long for CI. Usage: pytest benchmarks/test_long_runs.py."""

import pytest
from crosscheck.designs import DesignReferee
from crosscheck.referee import Referee
from crosscheck.test_generated import SLOW_SEEDS
from examples.coupons import BOTH
from examples.studies import calibration_model

import bayesrel as br


def test_default_intervals_cover_with_a_shared_burr_shape():
    truth, options = {"shape": 1, "strength_power": 10, "stress_power": 5}, {"known": {"scale": 1}, "shared": ["shape"]}
    result = br.study(
        "burr12", truth, [br.Scheme.hybrid([5] * 5, 1)], ["exact"], replicates=400, random_seed=1, **options
    )
    assert abs(result["coverage"].item() - 0.95) < 0.01 + 3 * result["coverage_mcse"].item()


@pytest.mark.parametrize("seed", SLOW_SEEDS)
def test_the_methods_agree(seed):
    assert Referee(seed).run().faults == []


def test_the_methods_agree_on_batches_and_conditions():
    assert DesignReferee(6).run().faults == []


@pytest.mark.parametrize("stop", [None, 0.6], ids=["progressive", "hybrid"])
def test_nuts_is_calibrated_with_a_shared_burr_shape(stop):
    assert br.calibrate(calibration_model("burr12", stop), 100, random_seed=1, workers=1, progressbar=False).ok


def test_a_design_is_calibrated_under_censoring():
    priors = {"shape": "Gamma(20, 2)", "scale": "LogNormal(4.6, 0.1)"}
    priors |= {"batch_sd": "HalfNormal(0.1)", "slope_temp": "Normal(0, 0.003)"}
    model, options = BOTH.replace(priors=priors), {"random_seed": 1, "workers": 1, "progressbar": False}
    assert br.calibrate(model, 100, **options).ok

    def survivors_as_failures(sample):
        return br.Sample.from_rows(sample.given.value, columns=sample.given.columns)

    assert not br.calibrate(model, 60, prepare=survivors_as_failures, **options).ok
