"""A part larger than the specimen, and a proof load under its own conditions."""

import numpy as np
import pytest
from conftest import quick_fit
from examples.coupons import BOTH
from scipy import integrate, stats

import bayesrel as br

LOAD = stats.norm(47, 3)
ROOM = np.tile(["room", "wet"], 15)
X = np.random.default_rng(2).weibull(12, 30) * np.where(ROOM == "room", 100, 60)
WET = br.StressStrength(
    br.Sample.from_rows(X, columns={"state": ROOM}), LOAD, covariates=["state"], at={"state": "wet"}, proof=80.0,
    proof_at={"state": "room"},
)  # fmt: skip


@pytest.mark.parametrize("size", [0.01, 2.5, 1e6])
@pytest.mark.parametrize("strength", [stats.norm(80, 6), stats.gamma(90, scale=1.0)])
def test_a_parts_survival_is_a_power_of_a_specimens(strength, size):
    expected = integrate.quad(lambda y: -np.expm1(size * strength.logsf(y)) * LOAD.pdf(y), 20, 90, epsabs=0)[0]
    assert br.failure_probability(strength, LOAD, size=size) == pytest.approx(expected, rel=1e-7)


def test_the_whole_of_a_large_part_is_from_one_batch():
    model, values = BOTH.replace(size=40, stress=70.0), BOTH.density.mode()
    within = BOTH.replace(batch=None).structure.strengths[0].distribution(values)
    shift = stats.norm(0, values["strength_batch_sd"])
    expected = shift.expect(lambda b: -np.expm1(40 * within.logsf(70 * np.exp(-b))))
    assert model.structure.chances(values).failure == pytest.approx(expected, rel=1e-5)


def test_counting_and_percentiles_are_for_the_part():
    fit = quick_fit(br.StressStrength(X[::2], 50.0, size=3), draws=125, chains=1)
    assert fit.to_dict()["bound_without_family"]["R"] == pytest.approx(0.05 ** (3 / 15))
    b10 = fit.draws["strength_scale"] * (-np.log(0.9) / 3) ** (1 / fit.draws["strength_shape"])
    assert fit.percentiles(10)["median"].item() == pytest.approx(np.median(b10))


def test_a_size_is_positive_and_no_closed_form_ignores_it():
    with pytest.raises(br.InputError, match="above 0"):
        br.StressStrength(X, 50.0, size=0)
    with pytest.raises(br.NotApplicableError, match="specimen's own size"):
        br.estimate(br.StressStrength(X, X / 2, "exponential", size=2), "hypergeometric")


def test_a_proof_load_removes_the_parts_below_its_percentile_at_its_own_conditions():
    shapes = np.linspace(8, 14, 200)
    values = {"strength_shape": shapes, "strength_scale": np.full(200, 100.0), "strength_shift_state_wet": np.log(0.6)}
    found = WET.structure.chances(values).failure
    np.testing.assert_allclose(WET.structure.chances(values, 1e-3).failure, found, rtol=1e-3)
    for i in (0, 199):
        removed, wet = stats.weibull_min.cdf(80, shapes[i], scale=100), stats.weibull_min(shapes[i], scale=60)
        expected = LOAD.expect(lambda y, wet=wet, removed=removed: (wet.cdf(y) - removed) / (1 - removed), lb=48, ub=80)
        assert found[i] == pytest.approx(expected, rel=1e-6)


def test_the_proof_loads_conditions_cure_the_doubt_and_are_stated():
    def doubt(model):
        return next(check for check in quick_fit(model, draws=100).checks if check.code == "proof_conditions")

    assert "proof_at" in doubt(WET.replace(proof=40.0, proof_at={})).remedy and doubt(WET).passed
    stated = quick_fit(WET, draws=100).text(verbose=True)
    assert "proof load of 80 at state = room" in " ".join(stated.split()) and "hopeful" in stated
    assert "rests wholly on each part keeping its percentile" in doubt(WET.replace(stress=40.0)).finding
    assert "The proof load is applied at temp = -40" in doubt(BOTH.replace(proof=60, proof_at={"temp": -40})).finding


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"proof": None}, "there is none"),
        ({"proof_at": {"lot": 1}}, "proof_at names 'lot'"),
        ({"proof_at": {"state": "dry"}}, "state in proof_at"),
    ],
)
def test_conditions_that_mean_nothing_are_refused(changes, words):
    with pytest.raises(br.InputError, match=words):
        WET.replace(**changes)


def test_a_familys_own_parameter_may_be_called_proof():
    family = br.define_family("own", cumulative_hazard="(x / scale)^proof")
    values = {"strength_scale": np.full(3, 100.0), "strength_shift_state_wet": np.log([0.55, 0.6, 0.65])}
    found = WET.replace(family=family).structure.chances(values | {"strength_proof": np.full(3, 12.0)})
    np.testing.assert_allclose(found, WET.structure.chances(values | {"strength_shape": np.full(3, 12.0)}), rtol=1e-7)
