"""Tests that take too long for CI. Usage: pytest benchmarks/test_long_runs.py."""

import numpy as np
import pytest
from crosscheck.regressions import kept
from examples.coupons import BOTH
from examples.studies import calibration_model

import bayesrel as br


def test_default_intervals_cover_with_a_shared_burr_shape():
    truth, options = {"shape": 1, "strength_power": 10, "stress_power": 5}, {"known": {"scale": 1}, "shared": ["shape"]}
    result = br.study(
        "burr12", truth, [br.Scheme.hybrid([5] * 5, 1)], ["exact"], replicates=400, random_seed=1, **options
    )
    assert abs(result["coverage"].item() - 0.95) < 0.01 + 3 * result["coverage_mcse"].item()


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


def test_a_profile_that_runs_to_a_limit_of_the_family_settles():
    model = kept("profile_to_a_limit").model()  # two failures: the region runs on as a goes to 0
    a, log_power = np.meshgrid(np.geomspace(1e-3, 1e4, 500), np.linspace(-3, 32, 1500))
    values = {"strength_a": a.ravel(), "strength_power": np.exp(log_power.ravel())}
    height = model.log_likelihood(values)
    edge = np.abs(height - height.max() + 3.841459 / 2) < 0.03
    failure = model.structure.chances({name: value[edge] for name, value in values.items()}).failure
    found = br.estimate(model, "profile")
    assert [found.failure_lower, found.failure_upper] == pytest.approx([failure.min(), failure.max()], rel=0.02)


def test_the_robust_bound_in_a_study():
    methods, load = ["exact", "robust"], float(br.distribution("weibull", shape=12, scale=100).ppf(1e-5))
    result = br.study(
        "weibull", {"shape": 12, "scale": 100}, [30], methods, stress=load, fitted="lognormal", checks=True,
        replicates=60, random_seed=1, workers=1,
    ).squeeze()  # fmt: skip
    own, robust = result["bound_coverage"].values
    assert own < 0.2 and robust > 0.95 - 3 * np.sqrt(0.05 * 0.95 / 60)
    assert (result["fired"].sel(check="within the data") == 1).all() and (result["trusted_wrongly"] == 0).all()
    assert "bound_coverage" in br.study_table(result)
