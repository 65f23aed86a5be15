import numpy as np
import pytest
from scipy import stats

import bayesrel as br


def test_kolmogorov_smirnov_reproduces_mahmouds_table_5():
    printed = {"strength_scale": 53318.4, "strength_shape": 1.62514, "stress_scale": 103809.0, "stress_shape": 1.36076}
    table = br.goodness_of_fit(
        br.StressStrength(*br.datasets.jute(), "weibull_gamma", known=printed), 20, random_seed=1
    )
    assert table["ks"].tolist() == pytest.approx([0.1058, 0.1490], abs=2e-4)
    assert table["ks_p_value"].tolist() == pytest.approx([0.8553, 0.4730], abs=2e-3)


def test_the_censored_fit_test_rejects_a_wrong_family():
    strength = br.simulate("lognormal(0, 1)", br.Scheme.progressive([1, 0] * 100), random_seed=1)
    wrong, right = (
        br.goodness_of_fit(br.StressStrength(strength, 1.0, family), 200, random_seed=1)
        for family in ("weibull", "lognormal")
    )
    assert wrong.loc["strength", "p_value"] < 0.01 < right.loc["strength", "p_value"]
    assert np.isnan(wrong.loc["strength", "ks"])


def test_the_censored_fit_test_has_uniform_p_values():

    samples = (br.simulate("weibull(2, 1)", br.Scheme.hybrid([1] * 15, 1.3), random_seed=seed) for seed in range(100))
    p = [
        br.goodness_of_fit(br.StressStrength(s, 1.0), 59, random_seed=i).loc["strength", "p_value"]
        for i, s in enumerate(samples)
    ]
    assert stats.kstest(p, "uniform").pvalue > 0.005
