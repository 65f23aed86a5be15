import re

import numpy as np
import pytest
from conftest import FAMILIES, failed_codes, quick_fit, says, weibull_pair
from examples.hard_posteriors import FAULTS

import bayesrel as br
from bayesrel import Sample


def test_every_unit_left_censored(cli):
    model = br.StressStrength(br.read_sample(FAULTS / "all_left.csv"), 10.0)
    fit = quick_fit(model)
    assert "thin_data" in failed_codes(fit)
    (thin,) = (check for check in fit.checks if check.code == "thin_data")
    assert any(thin.finding in warning for warning in br.estimate(model, "exact").warnings)
    assert "< >" not in fit.text() and "to >" not in fit.text()


X, Y = weibull_pair()
HARD = {
    "no failures": (Sample.type1([], 20, 5.0), "no_failures"),
    "one failure": (Sample.type1([4.0], 20, 5.0), "thin_data"),
    "all equal": (Sample.complete([7.0] * 10), "thin_data"),
    "no overlap": (Sample.complete(60 + X), "tails"),
}


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("kind", HARD)
def test_hard_data_are_warned_about(kind, family):
    fit = quick_fit(br.StressStrength(HARD[kind][0], Sample.complete(Y), family), draws=300)
    assert HARD[kind][1] in failed_codes(fit)
    assert re.search("(?m)^Warning ", fit.text())
    assert 0 < fit.draws["failure_probability"].min() <= fit.draws["failure_probability"].max() < 1
    assert fit.draws["R"].max() < 1
    strength, stress = (fit.distribution(side).take(np.s_[::100, None]) for side in ("strength", "stress"))
    levels = (np.arange(2000) + 0.5) / 2000  # the midpoint rule on a rising function is within one step
    by_midpoints = strength.cdf(stress.ppf(levels)).mean(axis=1)
    np.testing.assert_allclose(fit.draws["failure_probability"].ravel()[::100], by_midpoints, atol=1 / 2000)


@pytest.mark.parametrize("family", ["weibull", "lognormal", "gamma"])
@pytest.mark.parametrize(
    "strength",
    [Sample.type1([1, 2, 3, 4], 1000, 5.0), *(HARD[k][0] for k in ("all equal", "one failure"))],
    ids=["99.6%", "equal", "one"],
)
def test_hard_data_converge_to_the_exact_posterior(strength, family):
    result = br.validate(
        quick_fit(br.StressStrength(strength, Sample.complete(Y), family), draws=2000), methods=["exact"]
    )
    assert result.table.loc["exact", "verdict"] == "agrees"


def test_burr_at_its_weibull_limit():
    model = br.StressStrength(*br.datasets.jute(), "burr12")
    fit = quick_fit(model)
    assert fit.diagnostics["ok"]
    assert "loose_parameters" in failed_codes(fit) and says(fit, "strength_power or stress_power")
    limit = br.estimate(model, "mle")
    assert says(limit, "boundary")
    assert limit.value == pytest.approx(br.estimate(model.replace(family="weibull"), "mle").value, abs=1e-5)
    with pytest.raises(br.NotApplicableError, match="boundary"):
        br.estimate(model, "lindley")


@pytest.mark.parametrize(("a", "b"), [(1e-9, 0.1), (0.3, 1e-9)])
def test_glfr_with_a_term_near_zero(a, b):
    strength = br.simulate(br.distribution("glfr", a=a, b=b, power=1.5), 60, random_seed=1)
    fit = quick_fit(br.StressStrength(strength, 2.0, "glfr"))
    assert fit.diagnostics["ok"]
    assert "loose_parameters" in failed_codes(fit)  # either term can stand in for the other, with a change of power
    low, high = np.quantile(fit.draws["R"], [0.0005, 0.9995])
    assert low < br.distribution("glfr", a=a, b=b, power=1.5).sf(2.0) < high


def test_burr_with_scale_1_on_data_in_the_hundreds():
    model = br.StressStrength(*br.datasets.jute(), "burr12", known={"scale": 1})
    assert "family_fit" in failed_codes(quick_fit(model))
    assert says(br.estimate(model.replace(known={"scale": 1, "shape": 1}), "hypergeometric"), "poorly")


def test_tiny_failure_probability_is_never_shown_as_zero():
    rng = np.random.default_rng(0)
    model = br.StressStrength(
        Sample.complete(rng.normal(900, 40, 500)), Sample.complete(rng.normal(300, 30, 500)), "normal"
    )
    fit = quick_fit(model)
    found = fit.to_dict()
    assert 0 < found["failure_probability"]["lower"] < found["failure_probability"]["upper"] < 1e-20
    assert found["R"]["mean"] < 1
    assert "> 1 - 1e-14" in repr(fit.summary())
    assert br.validate(fit, methods=["exact"]).ok


def test_glfr_with_a_and_b_shared_and_unknown_converges():
    model = br.StressStrength(*br.datasets.jute(), "glfr", shared=["a", "b"])
    assert quick_fit(model).diagnostics["ok"]
