import numpy as np
import pytest

from bayesrel.numerics import roots


@pytest.mark.parametrize(
    ("function", "inverse"),
    [(lambda x: x + np.tanh(x) / 4, None), (np.arcsinh, np.sinh), (np.cbrt, lambda y: y**3), (np.sinh, np.arcsinh)],
    ids=["nearly straight", "levelling", "steep", "overflowing"],
)
def test_secants_find_the_roots_that_brackets_do(function, inverse):
    def excess(x, target):
        return function(x) - target

    targets = np.random.default_rng(0).uniform(-7, 7, 200)
    found = roots.rising_root(excess, [targets])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(found, roots._by_brackets(excess, [targets], 1e-11), rtol=1e-9, atol=1e-10)
    np.testing.assert_allclose(function(found), targets, atol=1e-9)
    if inverse:
        np.testing.assert_allclose(found, inverse(targets), rtol=1e-9, atol=1e-10)


def test_a_root_out_of_reach_is_put_at_the_nearer_end():
    found = roots.rising_root(lambda x, target: x - target, [np.array([-1e4, 3, 1e4])])
    np.testing.assert_allclose(found, [-700, 3, 700])
