"""Each factor's forms agree, and a new factor or effect needs no change elsewhere."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from conftest import mixed_sample, quick_fit
from examples.coupons import BOTH, coupons

import bayesrel as br
from bayesrel.families.guess import Guess, Start
from bayesrel.model.effects.arguments import Wanted
from bayesrel.model.effects.base import Effect
from bayesrel.model.likelihood.base import Factor
from bayesrel.priors.defaults import DefaultPrior

LATE = br.Sample.from_rows([3, 4, 5, 6, 7], ["failed"] * 4 + ["censored"], entry=[2, 2, 1, np.nan, 2])
MODELS = {
    "every status": br.StressStrength(mixed_sample(), 1.0, known={"shape": 2}),
    "sufficient": br.StressStrength(br.Sample.type2([1, 2, 4], 5), 1.0, "exponential"),
    "truncated": br.StressStrength(LATE, 1.0, "gamma"),
    "trend": BOTH.replace(batch=None),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_potentials_and_the_rows_sum_to_the_log_density(name):
    model = MODELS[name]
    (factor,), values = model.density.factors, model.density.mode()
    expected = pytest.approx(factor.log_density(values), rel=1e-12)
    for form in (factor, factor.quick()):
        assert sum(form.potentials(values | dict(form.data())).values()) == expected
    assert sum(counts @ terms for terms, counts in factor.by_row(values, 1)).item() == expected


class NormalPrior(Factor):
    features = ("a further factor",)

    def __init__(self, side):
        self.sides = (side,)

    def log_density(self, values):
        return self.potentials({**values, **dict(self.data())})["further"]

    def data(self):
        yield "further_mean", 4.0

    def potentials(self, values):
        return {"further": -((values["strength_mu"] - values["further_mean"]) ** 2) / 2 / 0.2**2}


def assert_same_posterior(first, second):
    fits = [quick_fit(model) for model in (first, second)]
    assert fits[0].settings["route"] == "compiled"
    assert abs(fits[0].draws["R"].mean() - fits[1].draws["R"].mean()) < 4 * np.hypot(*(fit.mcse() for fit in fits))
    return fits[0]


def test_a_new_factor_is_sampled_and_is_refused_where_it_would_be_ignored():
    model = br.StressStrength(mixed_sample(), 2.5, "normal", priors={"mu": "Flat()"})
    model.density.data_factors += (NormalPrior(model.structure.strengths[0]),)
    assert_same_posterior(model, br.StressStrength(mixed_sample(), 2.5, "normal", priors={"mu": "Normal(4, 0.2)"}))
    assert "further" in br.to_pymc(model).named_vars
    with pytest.raises(br.NotApplicableError, match="the model has a further factor"):
        br.estimate(model, "bootstrap")


@dataclass(frozen=True, eq=False)
class Heat(Effect):
    """A shift in proportion to the temperature, from 60 degrees, for a part in service at 80."""

    noun = "heat"
    options = {}
    roles = {"temp": "heat"}
    parameters = real = ["gain"]

    def table_of(self, columns):
        return {"heat": columns["temp"] - 60}

    def on_rows(self, p, table):
        return p["gain"] * table["heat"]

    def in_service(self, distribution, p):
        return self.apply(distribution, p["gain"] * 20)

    def guesses(self, plot):
        return {"gain": Guess(Start(0.0, 0.01), DefaultPrior(0.0, 0.01))}


def test_a_new_effect_reaches_the_sampler_the_mle_the_checks_and_simulation(monkeypatch):
    priors, options = (
        {"shape": "Gamma(10, 1)", "scale": "LogNormal(4.6, 0.2)"},
        {"covariates": "temp", "at": {"temp": 80}},
    )
    trend = br.StressStrength(coupons(), 85, priors=priors | {"slope_temp": "Normal(0, 0.01)"}, **options)
    design = trend.structure.strengths[0].design
    monkeypatch.setattr(Wanted, "on", lambda *_: (Heat(replace(design, terms=design.terms[:, :1], slopes=[])),))
    model = br.StressStrength(coupons(), 85, priors=priors, **options)
    fit = assert_same_posterior(model, trend)
    assert br.estimate(model, "mle").value == pytest.approx(br.estimate(trend, "mle").value, rel=1e-5)
    pointwise = fit.idata.log_likelihood["observed"].sum("unit")
    np.testing.assert_allclose(pointwise, model.log_likelihood(fit.draws))
    assert "pooling" not in [check.code for check in fit.checks if "temp" in check.finding]
    assert set(br.posterior_predictive(fit, 1, random_seed=1)["strength"][0].given.columns) == {"temp"}
