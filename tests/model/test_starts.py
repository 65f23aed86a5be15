"""A search's start and a default prior can be tuned apart."""

import pytest
from examples.coupons import BOTH

import bayesrel as br
from bayesrel.families import guess, rough_fit
from bayesrel.families.guess import Start
from bayesrel.priors import defaults

JUTE = br.datasets.jute()
MODELS = {
    **{name: lambda name=name: br.StressStrength(*JUTE, name) for name in ("normal", "gamma", "exponential", "chen")},
    "few": lambda: br.StressStrength(br.Sample.complete([3.0, 4.0]), 1.0, "burr12"),
    "design": BOTH.replace,
}


def starts_and_priors(name):
    model = MODELS[name]()
    return model.density.space.starts(priors=True).tolist(), [each.prior for each in model.parameters.values()]


@pytest.mark.parametrize("name", MODELS)
def test_wider_default_priors_move_no_start(name, monkeypatch):
    starts, priors = starts_and_priors(name)
    for constant in ("_FRACTION_OF_A_FAILURE", "_LOG_SPREAD_WIDTH", "_LOCATION_WIDTH", "FLAT_SHARE"):
        monkeypatch.setattr(defaults, constant, 1.2 * getattr(defaults, constant))
    monkeypatch.setattr(rough_fit, "_OPEN_WIDTH", 4.0)
    after = starts_and_priors(name)
    assert after[0] == starts and after[1] != priors


@pytest.mark.parametrize("name", [name for name in MODELS if name not in ("exponential", "gamma")])
def test_other_starts_move_no_default_prior(name, monkeypatch):
    starts, priors = starts_and_priors(name)
    for module in (guess, rough_fit):
        monkeypatch.setattr(module, "Start", lambda centre, reach=1.0: Start(centre + 0.1, 2 * reach))
    after = starts_and_priors(name)
    assert after[0] != starts and after[1] == priors
