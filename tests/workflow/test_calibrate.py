import numpy as np
import pytest
from conftest import some_long
from examples.studies import calibration_model
from scipy import stats

import bayesrel as br
from bayesrel.workflow.studies.calibrate import _rank


@pytest.mark.parametrize("stop", [None, 0.6], ids=["progressive", "hybrid"])
@pytest.mark.parametrize("family", some_long(["exponential", "glfr"], ["exponential"]))
def test_nuts_is_calibrated(family, stop):
    assert br.calibrate(calibration_model(family, stop), 100, random_seed=1, workers=1, progressbar=False).ok


def test_calibration_catches_a_likelihood_that_ignores_removals():
    def failures_only(sample):
        return br.Sample.complete(sample.to_frame().query("status == 'failed'")["value"])

    assert not br.calibrate(
        calibration_model("exponential", None), 100, prepare=failures_only, random_seed=1, workers=1, progressbar=False
    ).ok


def test_a_truth_that_ties_with_the_draws_has_a_uniform_rank():
    rng = np.random.default_rng(1)
    ranks = [_rank(each[1:], each[0], rng) for each in np.maximum(rng.normal(size=(2000, 20)), 0)]
    assert stats.kstest(ranks, "uniform").pvalue > 0.01
