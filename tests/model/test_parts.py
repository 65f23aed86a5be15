"""Unlike parts under one load."""

import json

import numpy as np
import pytest
from examples.parts import BOLT, JOINT, WELD
from scipy import stats

import bayesrel as br
from bayesrel.families.joined import joined
from bayesrel.numerics.quadrature import FOR_DRAWS, PRECISE
from bayesrel.reliability.interference import stage_chances
from bayesrel.results.tables import cause_tables
from bayesrel.verdict.robust import Rivals

TRUTH = {"strength_1_shape": 12, "strength_1_scale": 100, "strength_2_mu": 45, "strength_2_sigma": 4}
LAWS = [br.distribution("weibull", shape=12, scale=100), br.distribution("normal", mu=45, sigma=4)]
LAWS += [br.distribution("lognormal", mu=4.3, sigma=0.2)]


def test_the_reference_value_for_a_series():
    assert JOINT.structure.chances(TRUTH).failure == pytest.approx(7.462832e-4, rel=1e-6)


@pytest.mark.parametrize("k", [1, 2, 3])
def test_parts_that_are_alike_are_the_usual_system(k):
    model = br.StressStrength(BOLT, "gumbel(60, 6)", system=br.System(k, 3), size=2, proof=50)
    values = {"strength_shape": 12, "strength_scale": 100}
    assert model.replace(shares=[1, 1, 1]).structure.chances(values) == pytest.approx(
        model.structure.chances(values), rel=1e-8
    )


@pytest.mark.parametrize("k", [1, 2, 3])
def test_the_systems_density_and_quantiles_are_those_of_its_cdf(k):
    whole, t = joined(LAWS, k, [1, 0.6, 0.8]), np.linspace(-25, 3, 12)
    x = whole.at_log_cumulative_hazard(t)
    np.testing.assert_allclose(whole.log_cumulative_hazard(x), t, atol=1e-8)
    np.testing.assert_allclose(whole.cdf(x), -np.expm1(-np.exp(t)), rtol=1e-7)
    np.testing.assert_allclose(whole.pdf(x[:-1]), (whole.cdf(x + 1e-4) - whole.cdf(x - 1e-4))[:-1] / 2e-4, rtol=1e-5)


@pytest.mark.parametrize("tolerance", [PRECISE, FOR_DRAWS])
@pytest.mark.parametrize("k", [1, 2])
def test_r_at_many_draws_is_r_at_each(k, tolerance):
    rng = np.random.default_rng(k)
    first = br.distribution("weibull", shape=rng.uniform(3, 80, 200), scale=rng.uniform(60, 140, 200))
    whole, load = joined([first, LAWS[1]], k, [1, 0.6]), br.distribution("gumbel", mu=40, beta=rng.uniform(1, 12, 200))
    alone = [stage_chances(whole.take(i), load.take(i), br.System()).failure for i in range(0, 200, 10)]
    np.testing.assert_allclose(stage_chances(whole, load, br.System(), tolerance).failure[::10], alone, rtol=tolerance)


@pytest.mark.parametrize("k", [1, 2, 3])
def test_the_limiting_part_is_the_last_straw_in_a_simulation(k):
    model = br.StressStrength(
        [BOLT, "normal(45, 4)", 66.0], "gumbel(70, 8)", system=br.System(k, 3), shares=[1, 0.6, 0.8]
    )
    rng, size = np.random.default_rng(k), 400_000
    limits = np.array([100 * rng.weibull(12, size), rng.normal(45, 4, size) / 0.6, np.full(size, 66 / 0.8)])
    last_straw = limits.argsort(axis=0)[-k]
    fails = limits[last_straw, np.arange(size)] <= rng.gumbel(70, 8, size)
    assert model.structure.chances(TRUTH).failure == pytest.approx(fails.mean(), abs=4 * fails.std() / size**0.5)
    draws = {name: np.full(1, value, float) for name, value in (TRUTH | {"R": 0}).items()}
    shares = np.bincount(last_straw[fails], minlength=3) / fails.sum()
    np.testing.assert_allclose(cause_tables(model, draws, 0.95)["parts"]["share"], shares, atol=2 / fails.sum() ** 0.5)


def test_the_search_finds_the_worst_of_all_choices(rough_rivals):
    rivals = Rivals(JOINT.replace(stress=55.0), 0.95)
    every = rivals._every_choice()
    assert len(rivals.fitted) < len(every)
    worst = [min(rival.posterior.bound(0.95) for rival in each) for each in (rivals.fitted, every)]
    assert worst[0] == pytest.approx(worst[1], abs=0.02)


def test_a_part_with_no_failures_is_held_to_counting():
    unbroken = br.Sample.type1([], 29, stop=40.0)
    model = br.StressStrength([BOLT, unbroken], 30.0, system=br.System.series(2))
    assert br.estimate(model, "importance").posterior.ppf(0.05) == pytest.approx(0.05 ** (1 / 29), abs=1e-4)


@pytest.mark.parametrize(
    ("text", "system"),
    [
        ("series 3", br.System.series(3)),
        ("Parallel(2)", br.System.parallel(2)),
        ("3 in series", br.System.series(3)),
        ("2 of 3", br.System(2, 3)),
        ("2-out-of-3", br.System(2, 3)),
        ("2oo3", br.System(2, 3)),
        ("k_out_of_n(n=3, k=2)", br.System(2, 3)),
        ("standby(2, 3)", br.System.standby(2, 3)),
    ],
)
def test_a_system_as_text(text, system):
    assert br.System.of(text) == system


@pytest.mark.parametrize("text", ["", "series", "series -2", "series 2.5", "ring 3", "series 2 3", "4 of 3"])
def test_text_that_is_no_system_is_refused(text):
    with pytest.raises(br.InputError):
        br.System.of(text)


def test_parts_on_the_command_line_and_in_a_file(cli, write):
    bolt, weld = (write(s.to_frame().to_csv(index=False), f"{i}.csv") for i, s in enumerate((BOLT, WELD)))
    flags = "--system", "series 3", "--shares", "1,0.6,1", "--family", "strength_1=weibull,strength_2=normal"
    out = cli(
        "estimate", bolt, weld, "normal(900, 1)", "--known-stress", "gumbel(40, 4)", *flags, "--method=mle", "--json"
    )[1]
    text = """data = {strength = ["0.csv", "1.csv", 900]}
stress = "gumbel(40, 4)"
system = "3 in series"
shares = [1, 0.6, 1]
family = {strength = "weibull", strength_2 = "normal"}"""
    expected = pytest.approx(br.estimate(JOINT, "mle").failure_probability, rel=1e-5)
    assert json.loads(out)["failure_probability"] == expected
    assert br.estimate(br.read_analysis(write(text, "a.toml")), "mle").failure_probability == expected
    assert "one for each of its parts" in cli("fit", bolt, weld, weld)[2]


def test_a_study_tests_the_parts_that_are_not_known():
    found = br.study(
        "weibull", {"shape": 12, "scale": 100}, 200, ["mle"], strength=[None, stats.norm(45, 4)], replicates=8,
        stress="gumbel(40, 4)", system="series 2", shares=[1, 0.6], random_seed=1, workers=1, progressbar=False,
    )  # fmt: skip
    assert 1 - found["R"].item() == pytest.approx(7.462832e-4, rel=1e-6)
    assert abs(found["bias"].item()) < 4 * found["bias_mcse"].item()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"shares": [1]}, "There are 1 shares"),
        ({"shares": [1, 0]}, "above 0"),
        ({"system": None, "shares": ()}, "for unlike parts under one load"),
        ({"system": br.System.standby(2)}, "each stage of a standby system"),
        ({"strength": [90.0, 50.0]}, "must be a Sample"),
        ({"mode": "origin"}, "one sample of strength"),
    ],
)
def test_what_is_no_system_of_parts_is_refused(changes, words):
    with pytest.raises(br.InputError, match=words):
        JOINT.replace(**changes)


def test_parts_that_are_alike_can_have_modes_with_numbers_for_labels(rough_rivals):
    strength = br.Sample.from_rows(BOLT.given.value, columns={"code": [1, 2, 2] * 5})
    model = br.StressStrength(strength, 60.0, mode="code", system="series 2", shares=[1, 0.9], plausible=["normal"])
    for rival in Rivals(model, 0.95).fitted:
        quick, full = rival.posterior.chances, rival.posterior.model.structure.chances(rival.posterior.values)
        np.testing.assert_allclose(quick.failure, full.failure)
