import numpy as np
import pytest
from conftest import weibull_pair
from crosscheck.regressions import kept
from crosscheck.rewritings import own_family
from scipy import optimize, special, stats

import bayesrel as br
from bayesrel import Sample


def test_a_profile_reaches_along_an_arm_of_its_region():
    case = kept("glfr_with_an_arm")  # GLFR, whose region reaches furthest as a goes to 0
    model = case.model()
    a, power = np.exp(np.meshgrid(np.linspace(-20, 0, 500), np.linspace(-2, 3, 1500)))
    values = {"strength_a": a.ravel(), "strength_power": power.ravel()}
    height = model.log_likelihood(values)
    inside = model.structure.chances(values).failure[height > height.max() - 3.841459 / 2]
    for each in (model, own_family(case, model)):
        found = br.estimate(each, "profile")
        assert [found.failure_lower, found.failure_upper] == pytest.approx([inside.min(), inside.max()], rel=0.02)


X, Y = weibull_pair()


@pytest.mark.parametrize("load", [6.0, 0.01])
def test_the_profile_interval_ends_where_the_ratio_test_rejects(load):
    found = br.estimate(br.StressStrength(Sample.complete(X), load), "profile", ci_prob=0.9)

    def profile(failure):
        def loss(shape):
            return -stats.weibull_min(shape, scale=load / (-np.log1p(-failure)) ** (1 / shape)).logpdf(X).sum()

        return optimize.minimize_scalar(loss, bounds=(0.5, 20), options={"xatol": 1e-9}).fun

    ends = found.failure_lower, found.failure_upper, 1 - found.details["lower_bound"]
    ratios = [2 * (profile(end) - profile(found.failure_probability)) for end in ends]
    assert ratios == pytest.approx(special.ndtri([0.95, 0.95, 0.9]) ** 2, abs=1e-3)
