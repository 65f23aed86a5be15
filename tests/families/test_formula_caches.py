import itertools
import sys

import mpmath
import numpy as np
import pytest
import xarray as xr
from conftest import quick_fit
from examples.hard_posteriors import JUTE

import bayesrel as br

HAZARDS = ["{0}*x + {1}*x^{2}", "(x/{0})^{1} + {2}*x", "{0}*(exp({1}*x) - 1)*{2}", "{0}*log(1 + x^{1}) + x/{2}"]
# Each whole number is also the place of an argument or a step in some formula.
OPERANDS = ["a", "b", "1", "2", "3", "4"]


def by_mpmath(hazard, x, **values):
    """Return the CDF and the density."""

    def cdf(at):
        return -mpmath.expm1(
            -eval(hazard.replace("^", "**"), {"exp": mpmath.exp, "log": mpmath.log, "x": at, **values})
        )

    with mpmath.workdps(40):
        return float(cdf(mpmath.mpf(x))), float(mpmath.diff(cdf, mpmath.mpf(x)))


@pytest.mark.parametrize("template", HAZARDS)
def test_property_formulas_that_differ_in_one_constant_or_name_stay_apart(template):
    rng = np.random.default_rng(HAZARDS.index(template))
    fillings = [each for each in itertools.product(OPERANDS, repeat=3) if {"a", "b"} <= set(each)]
    for filling in rng.permutation(fillings):
        hazard, names = template.format(*filling), list(rng.permutation(["a", "b"]))
        values, x = {"a": rng.uniform(0.2, 0.9), "b": rng.uniform(0.2, 0.9)}, rng.uniform(0.2, 0.7)
        dist = br.define_family("one_of_many", names, cumulative_hazard=hazard)(**values)
        assert (dist.cdf(x), dist.pdf(x)) == pytest.approx(by_mpmath(hazard, x, **values), rel=1e-9), hazard
        assert dist.ppf(dist.cdf(x)) == pytest.approx(x, rel=1e-6), hazard


def test_a_power_that_is_a_parameter_is_not_the_constant_2():
    br.define_family("square", cumulative_hazard="a*x + b*x^2")
    assert br.define_family("power", cumulative_hazard="a*x + b*x^b")(a=0.1, b=0.5).cdf(3) == pytest.approx(0.688397)


def test_a_refused_formula_does_not_taint_its_neighbour():
    with pytest.raises(br.InputError, match="not that of a distribution"):
        br.define_family("wrong", cdf="a - (1 - x^a)^b", support=(0, 1))
    assert br.distribution("kumaraswamy", a=2, b=3).cdf(0.5) == pytest.approx(1 - 0.75**3)


def test_each_formula_gets_its_own_compiled_density():
    sample = np.random.default_rng(1).weibull(1.5, 30)
    for hazard in ("(x/a)^1", "(x/a)^a"):
        model = br.StressStrength(sample, 0.3, br.define_family("own", cumulative_hazard=hazard))
        fit = quick_fit(model)
        grid = np.linspace(0.3, 3, 4001)[:, None]
        power = grid if hazard.endswith("a") else 1
        height = np.sum(np.log(power / sample) + power * np.log(sample / grid) - (sample / grid) ** power, axis=1)
        weights = np.exp(height + model.parameters["strength_a"].prior.logpdf(grid[:, 0]))
        expected = np.average(np.exp(-((0.3 / grid) ** power))[:, 0], weights=weights)
        assert fit.settings["route"] == "compiled"
        assert abs(fit.draws["R"].mean() - expected) < 4 * fit.mcse()


K = 1.0


def test_a_formula_that_reads_a_global(monkeypatch):
    family = br.define_family("with k", ["scale"], cumulative_hazard=lambda x, scale: (x / scale) ** K)
    model = br.StressStrength(JUTE[0], 100.0, family, priors={"scale": "LogNormal(6, 1)"})
    earlier = quick_fit(model)
    percentiles = earlier.percentiles()
    monkeypatch.setattr(sys.modules[__name__], "K", 3.0)
    later, built_in = quick_fit(model), model.replace(family="weibull", known={"shape": 3})
    assert abs(later.draws["R"].mean() - br.estimate(built_in, "exact").value) < 4 * later.mcse()
    assert earlier.percentiles().equals(percentiles)
    assert br.validate(earlier, methods=["exact"]).ok
    values = {"strength_scale": 400.0}
    assert model.log_likelihood(values) == pytest.approx(built_in.log_likelihood(values))
    studies = [
        br.study("with k", {"scale": 1}, [8], ["lindley"], stress=0.3, replicates=30, random_seed=1, workers=workers)
        for workers in (1, 2)
    ]
    xr.testing.assert_identical(*studies)


def test_a_known_side_and_a_plausible_family_that_read_a_global(monkeypatch):
    family = br.define_family("with k", ["scale"], cumulative_hazard=lambda x, scale: (x / scale) ** K)
    model = br.StressStrength(JUTE[0], family(scale=100.0), plausible={"strength": [family]})
    expected = quick_fit(model).robust_bound().reliability
    earlier = quick_fit(model)
    monkeypatch.setattr(sys.modules[__name__], "K", 3.0)
    assert earlier.robust_bound().reliability == expected
    built_in = br.StressStrength(JUTE[0], "weibull(3, 100)")
    assert br.estimate(model, "exact").value == pytest.approx(br.estimate(built_in, "exact").value)
