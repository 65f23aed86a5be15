import numpy as np
import pytest
from conftest import quick_fit, shipped

import bayesrel as br


def test_predictive_draws_replay_the_scheme():
    model = shipped("exponential_hybrid_2")
    a1, b1, *_ = br.conjugate_posterior(model)
    after = br.posterior_predictive(quick_fit(model), 2000, random_seed=1)["strength"]
    assert all(
        sample.n == 30 and sample.counts["failed"] <= 5 and sample.to_frame()["value"].max() <= 150
        for sample in after[:200]
    )
    expected = (b1 / (b1 + 30 * 150)) ** a1  # the chance that nothing fails
    assert abs(np.mean([not sample.counts["failed"] for sample in after]) - expected) < 4 * np.sqrt(expected / 2000)
    before = br.prior_predictive(model, 2000, random_seed=1)["strength"]
    assert abs(np.mean([sample.range[0] > 1 / 30 for sample in before]) - 0.25) < 4 * np.sqrt(0.1875 / 2000)
    with pytest.raises(br.InputError, match="improper"):
        br.prior_predictive(shipped("exponential_hybrid_1"))
