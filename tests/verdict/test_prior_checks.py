import numpy as np
import pytest
from scipy import special

from bayesrel.verdict.checks.priors import local_sensitivity, sensitivity


def test_local_sensitivity_is_arvizs():
    x = special.ndtri(np.random.default_rng(0).random((4, 2000)))
    for log_density in (-((x - 1) ** 2) / 8, 0.1 * x):
        assert local_sensitivity(x.ravel(), log_density.ravel()) == pytest.approx(sensitivity(x, log_density), rel=0.03)
