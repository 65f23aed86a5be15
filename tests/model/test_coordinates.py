import numpy as np
import pytest
from conftest import FAMILIES, mixed_sample, weibull_pair

import bayesrel as br

X, Y = map(br.Sample.complete, weibull_pair())
NONE = br.Sample.type1([], 10, 5.0)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("strength", [mixed_sample(), NONE], ids=["mixed", "none"])
def test_property_coordinates_invert_and_have_the_right_jacobian(family, strength):
    model = br.StressStrength(strength, Y, family)
    space = model.density.coordinates()
    point = space.starts(priors=False)[0] + np.random.default_rng(0).normal(0, 0.5, len(space.names))
    values, log_jacobian = space.inverse(list(point))
    np.testing.assert_allclose(space.forward(values), point, atol=1e-9)
    up, down = (np.array(list(space.values(point + step * np.eye(point.size)).values())) for step in (1e-6, -1e-6))
    assert np.linalg.slogdet((up - down) / 2e-6)[1] == pytest.approx(log_jacobian, abs=1e-6)
