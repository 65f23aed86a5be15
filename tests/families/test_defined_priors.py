import numpy as np
import pytest
from conftest import says
from examples.formula_tables import TABLES
from examples.hard_posteriors import FAULTS
from scipy import stats

import bayesrel as br
from bayesrel import Sample
from bayesrel.families.custom import LITERATURE


@pytest.mark.parametrize("priors", [{}, {"shape": "Gamma(0, 0)"}], ids=["default", "flat"])
def test_gompertz_on_tight_data(priors):
    family = br.define_family(
        "gompertz", ["shape", "scale"], cumulative_hazard=lambda x, shape, scale: shape * np.expm1(x / scale)
    )
    model = br.StressStrength(*br.read(FAULTS / "tight.csv"), family, shared=["scale"], priors=priors)
    found = br.estimate(model, "exact")
    assert [found.value, found.lower, found.upper] == pytest.approx([0.864, 0.740, 0.943], abs=1e-3)
    assert not says(found, "poorly")
    assert br.estimate(model, "mle").value == pytest.approx(0.8732, abs=1e-4)


def test_tight_data_under_default_priors():
    model = br.StressStrength(*br.read(TABLES / "tight.csv"), "gompertz", shared=["scale"])
    found = br.estimate(model, "exact")
    assert [found.value, found.lower, found.upper] == pytest.approx([0.864, 0.740, 0.943], abs=1e-3)
    assert not found.warnings
    assert br.estimate(model, "mle").value == pytest.approx(0.8732, abs=1e-4)


NO_SPREAD = {
    "one failure above the survivors": Sample.from_rows([0.33, 0.345, 0.357, 0.376], ["censored"] * 3 + ["failed"]),
    "ties": Sample.complete([0.5] * 3),
    "passes all below the failures": Sample.from_rows([0.3, 0.4, 0.5, 0.6], ["censored"] * 2 + ["left"] * 2),
}


@pytest.mark.parametrize("data", NO_SPREAD)
@pytest.mark.parametrize(
    "name",
    [name for name, family in LITERATURE.items() if len(family["parameters"]) == 2 and name != "pareto"],
)
def test_data_that_allow_no_spread_do_not_shrink_the_default_priors(name, data):
    # By counting, three or four survivors leave a failure probability of 0.6 or more. A family may not take off much.
    found = br.estimate(br.StressStrength(NO_SPREAD[data], 0.25, name), "exact")
    assert found.failure_upper > 0.1
    assert says(found, "spread") or says(found, "too few"), found.warnings


@pytest.mark.parametrize(("window", "seen"), [("limit", (0, 0.5)), ("entry", (0.7, 1))])
def test_default_priors_keep_a_truncated_sample_off_its_shelf(window, seen):
    # The likelihood levels off as the mean leaves the data behind, and R there is 0 or 1.
    family = br.define_family("mine", ["mu", "sigma"], cdf="ndtr((x - mu) / sigma)", real=["mu"], support="real")
    dist, rng, covered = stats.norm(100, 12), np.random.default_rng(11), 0
    edge = {window: dist.ppf(seen[window == "limit"])}
    for _ in range(12):
        sample = Sample.from_rows(dist.ppf(rng.uniform(*seen, 20)), **edge)
        found = br.estimate(br.StressStrength(sample, dist.ppf(0.01), family), "exact")
        covered += found.failure_lower < 0.01 < found.failure_upper
    assert covered >= 10  # with 95% coverage, fewer has a chance of 2%


def test_default_priors_do_not_flatten_a_pass_or_fail_curve():
    dist, rng, covered = stats.invweibull(3, scale=10), np.random.default_rng(12), 0
    for _ in range(40):
        chances = rng.choice([0.2, 0.5, 0.8], 20)
        sample = Sample.from_rows(dist.ppf(chances), np.where(rng.uniform(size=20) < chances, "left", "censored"))
        found = br.estimate(br.StressStrength(sample, dist.ppf(0.02), "inverse_weibull"), "exact")
        covered += found.failure_lower < 0.02 < found.failure_upper
    assert covered >= 29  # the measured coverage is 88%, erring toward a low R; under a flat prior it is 34%


@pytest.mark.parametrize("shape", [0.6, 25])
@pytest.mark.parametrize("formula", ["lam * x**k", "(x / s)**k", "exp(lam * x) * k - k"])
def test_default_priors_give_one_answer_in_any_unit(formula, shape):
    family, rng = br.define_family("own", cumulative_hazard=formula), np.random.default_rng(1)
    x, y = rng.weibull(shape, 15), rng.weibull(shape, 15) * 0.3 ** (1 / shape)
    models = [br.StressStrength(Sample.complete(u * x), Sample.complete(u * y), family) for u in (1, 1e-2, 300)]
    found = np.array([[each.value, each.lower, each.upper] for each in (br.estimate(m, "exact") for m in models)])
    np.testing.assert_allclose(found, found[[0, 0, 0]], atol=1e-3)
    if "**" in formula:
        weibull = br.estimate(models[0].replace(family="weibull"), "exact")
        assert found[0] == pytest.approx([weibull.value, weibull.lower, weibull.upper], abs=0.01)


def test_a_generalising_power_stays_near_1_unless_the_data_insist():
    def prior(power, size):
        dist = br.distribution("exponentiated_weibull", shape=2, power=power, scale=5)
        model = br.StressStrength(br.simulate(dist, size, random_seed=1), 1.0, dist.family)
        return model.parameters["strength_power"].prior.ppf(np.array([0.01, 0.99]))

    assert prior(2, 15) == pytest.approx([0.055, 18.3], rel=0.02)
    assert prior(0.02, 2000)[0] < 0.02
