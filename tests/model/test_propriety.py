import pytest
from conftest import mixed_sample, quick_fit, weibull_pair
from crosscheck.referee import Referee
from crosscheck.regressions import kept

import bayesrel as br


def test_a_search_that_is_slow_to_find_the_ridge_does_not_make_a_posterior_improper():
    assert Referee(11716, kept("ridge_that_is_slow_to_find")).run(["rewritten"]).faults == []


X, Y = map(br.Sample.complete, weibull_pair())
NONE = br.Sample.type1([], 10, 5.0)


@pytest.mark.parametrize(
    ("strength", "arguments", "proper"),
    [
        (X, {"family": "exponential", "priors": {"rate": "Gamma(0, 0)"}}, True),
        (NONE, {"family": "exponential", "priors": {"rate": "Gamma(0, 0)"}}, False),
        (NONE, {"family": "exponential", "priors": {"rate": "Gamma(0, 1)"}}, False),
        (NONE, {"family": "exponential", "priors": {"rate": "Gamma(2, 0)"}}, True),
        (br.Sample.from_rows([1, 2], "left"), {"family": "exponential", "priors": {"rate": "Gamma(1, 0)"}}, False),
        (X, {"priors": {"shape": "Gamma(0, 0)", "scale": "Gamma(0, 0)"}}, True),
        (NONE, {"priors": {"scale": "Gamma(0, 0)"}}, False),
        (br.Sample.complete([3, 3]), {"priors": {"shape": "Gamma(0, 0)"}}, False),
        (X, {"priors": {"scale": "Gamma(2, 0)"}}, False),
        (X, {"family": "burr12", "priors": {"power": "Gamma(0, 0)", "scale": "Gamma(0, 0)"}}, False),
        (X, {"family": "burr12", "known": {"scale": 8}, "shared": ["shape"], "priors": {"power": "Gamma(0, 0)"}}, True),
        (X, {"family": "glfr", "priors": {"b": "Gamma(0, 0)"}}, False),
        (mixed_sample(), {"family": "glfr", "known": {"a": 0.2, "b": 0.1}, "priors": {"power": "Gamma(0, 0)"}}, True),
        (X, {"family": "normal", "priors": {"mu": "Flat()", "sigma": "Gamma(0, 0)"}}, True),
        (NONE, {"family": "normal", "priors": {"mu": "Flat()"}}, False),
    ],
)
def test_improper_priors_are_refused_only_where_the_posterior_is_improper(strength, arguments, proper):
    if proper:
        assert quick_fit(br.StressStrength(strength, Y, **arguments)).diagnostics["ok"]
    else:
        with pytest.raises(br.InputError, match="makes the posterior improper: .*Give it a proper prior"):
            br.StressStrength(strength, Y, **arguments)
