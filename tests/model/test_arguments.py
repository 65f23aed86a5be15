import math
import pickle

import numpy as np
import pandas as pd
import preliz as pz
import pytest
from conftest import quick_fit, weibull_pair

import bayesrel as br

X, Y = map(br.Sample.complete, weibull_pair())


def test_names():
    model = br.StressStrength(
        X,
        Y,
        "burr12",
        ["shape"],
        {"scale": 9, "stress_scale": 5},
        {"power": "Gamma(2, 1)", "stress_power": pz.Gamma(mu=3, sigma=1)},
    )
    assert {name: str(p.prior) for name, p in model.parameters.items() if not p.default} == {
        "strength_power": "Gamma(alpha=2, beta=1)",
        "stress_power": "Gamma(alpha=9, beta=3)",
    }
    assert [side.known for side in model.structure.sides] == [{"scale": 9}, {"scale": 5}]
    assert repr(pickle.loads(pickle.dumps(model))) == repr(model)
    with pytest.raises(TypeError):
        model.known["scale"] = 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"priors": {"shpe": "Gamma(1, 1)"}}, "Did you mean 'shape'.*stress_scale"),
        ({"shared": ["rate"]}, "Valid: shape, scale"),
        ({"shared": ["shape"], "known": {"stress_shape": 1}}, "Unknown parameter"),
        ({"known": {"shape": 2}, "priors": {"shape": "Gamma(1, 1)"}}, "cannot have a prior"),
        ({"known": {"shape": -2}}, "must be positive"),
        ({"known": {"shape": 2, "scale": 1}}, "nothing to fit"),
        ({"priors": {"shape": "__import__('os').getcwd()"}}, "Unknown prior|Cannot read"),
        ({"priors": {"shape": "Gamma(alpha=2)"}}, r"each of \(alpha, beta\)"),
        ({"priors": {"shape": "Gamma(2, rate=1)"}}, r"each of \(alpha, beta\)"),
        ({"priors": {"shape": "Normal(0, -1)"}}, "must be positive"),
        ({"priors": {"shape": "Uniform(-2, -1)"}}, "is positive"),
        ({"priors": {"shape": 2}}, "put it in known"),
        ({"priors": {"shape": pz.Gamma()}}, "needs one value"),
        ({"strength": [1.0, 2.0]}, "Sample.complete"),
        ({"strength": [X, X]}, "2 strength samples but 1 stage"),
        (
            {"strength": br.Sample.complete([1], unit="MPa"), "stress": br.Sample.complete([1], unit="psi")},
            "different units",
        ),
        (
            {"strength": br.Sample.complete([1], unit="MN"), "stress": br.Sample.complete([1], unit="mN")},
            "different units",
        ),
    ],
)
def test_bad_models(arguments, message):
    with pytest.raises(br.InputError, match=message):
        br.StressStrength(**{"strength": X, "stress": Y} | arguments)


def test_a_multiplier_at_the_edge_of_a_float_is_refused():
    def model(log_rate):
        return br.StressStrength(br.Sample.complete([math.exp(-log_rate)] * 3), 1e-301, "exponential")

    assert model(689.5).parameters["strength_rate"].start.centre == pytest.approx(689.5)
    with pytest.raises(br.InputError, match=r"would be about e\^690"):
        model(690.4)


def test_repeated_loads_and_block_maxima_are_gumbel_by_default():
    strength, loads = br.datasets.brackets()

    def families(*sides, **options):
        return [side.family.name for side in br.StressStrength(*sides, **options).structure.tested]

    yearly = br.Sample.maxima(pd.Series(np.arange(30.0, 40), pd.date_range("2001", periods=10, freq="YS")), "1y")
    assert families(strength, loads, loads=50) == families(strength, yearly) == ["weibull", "gumbel"]
    assert families(strength, loads) == families(strength, loads, family="weibull", loads=50) == ["weibull"] * 2
    assert br.StressStrength(strength, loads).replace(loads=50).structure.stresses[0].family.name == "gumbel"


def test_solving_for_the_loads_keeps_the_family_of_the_draws():
    sides = 58.0, br.datasets.brackets()[1]
    fits = (quick_fit(br.StressStrength(*sides, *family, plausible=["weibull"])) for family in ((), ("weibull",)))
    by_default, stated = (fit.solve("loads", max_failure=0.01) for fit in fits)
    assert by_default == stated > 1
