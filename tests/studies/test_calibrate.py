import pytest

import bayesrel as br
from bayesrel import Scheme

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
