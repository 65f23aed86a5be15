import numpy as np
from conftest import quick_fit, shipped
from examples.studies import plan
from scipy import stats


def test_expected_duration_against_the_exponential_formula():
    options = {"family": "exponential", "priors": {"rate": "Gamma(6, 10)"}, "units": 12, "failures": 4}
    table = plan(removals=["end", "start", "even"], simulations=4000, **options)
    for at_risk, found in zip(([12, 11, 10, 9], [12, 3, 2, 1], [12, 9, 6, 3]), table["strength_duration"], strict=True):
        gaps = 1 / np.array(at_risk)  # and the mean of 1 / rate is 2, and of its square 5
        mean, square = 2 * gaps.sum(), 5 * (gaps.sum() ** 2 + gaps @ gaps)
        assert abs(found - mean) < 4 * np.sqrt((square - mean**2) / 4000)
    alone = plan(stress=1.0, simulations=60, **options).iloc[0]
    assert abs(alone["duration"] - 2 * np.sum(1 / np.arange(9, 13))) < 4 * alone["duration_mcse"]


def test_width_and_assurance_against_the_f_pivot():
    table = plan(
        family="exponential",
        priors={"rate": "Gamma(0, 0)"},
        truth={"strength_rate": 1, "stress_rate": 9},
        units=[10, 20],
        failures=[5, 10],
        target=0.8,
        simulations=20_000,
    )
    for (_, row), d in zip(table.iterrows(), (5, 10, 5, 10), strict=True):
        f = stats.f(2 * d, 2 * d)
        assert abs(row["probability"] - f.cdf(9 / 4 / f.ppf(0.95))) < 4 * row["probability_mcse"]
        width = f.expect(lambda v, f=f: 1 / (1 + v / 9 * f.ppf(0.025)) - 1 / (1 + v / 9 * f.ppf(0.975)))
        assert abs(row["width"] - width) < 4 * row["width_mcse"]
    assert table["best"].all()


def test_a_design_that_only_takes_longer_is_beaten():
    pilot = quick_fit(shipped("exponential_hybrid_2"))
    table = plan(pilot, units=20, failures=10, removals=["end", "start"], target=0.5)
    assert table["best"].tolist() == [True, False]
    assert (plan(pilot, units=20, failures=10, pool=False)["width"] > table["width"].iloc[0]).all()
