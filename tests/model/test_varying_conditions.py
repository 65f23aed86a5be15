import matplotlib.pyplot as plt
import numpy as np
import pytest
from conftest import failed_codes, quick_fit
from scipy import special, stats

import bayesrel as br

RNG = np.random.default_rng(3)
MPA, HEAT, LOT = np.repeat([200.0, 250, 300, 350], 9), np.tile([20.0, 60, 100], 12), np.arange(36) % 4
CYCLES = 900 * (MPA / 275) ** -4 * np.exp(-0.004 * (HEAT - 60)) * RNG.weibull(4, 36)
LIVES = br.Sample.from_rows(
    np.minimum(CYCLES, 3000),
    np.where(CYCLES < 3000, "failed", "censored"),
    columns={"mpa": MPA, "heat": HEAT, "lot": LOT},
    unit="cycles",
)
SCORES = np.linspace(-8, 8, 41)


def model(mpa="normal(275, 15)", stress=150, **options):
    return br.StressStrength(LIVES, stress, **{"covariates": ["log(mpa)"], "at": {"mpa": mpa}} | options)


@pytest.fixture(scope="module")
def fit():
    return quick_fit(model())


def averaged(varying, draws, column, distribution, scores):
    """Average the failure probability over fixed values of a condition."""
    values = np.where(scores < 0, distribution.ppf(special.ndtr(scores)), distribution.isf(special.ndtr(-scores)))
    fixed = (varying.replace(at={**varying.at, column: value}) for value in values)
    return special.softmax(-(scores**2) / 2) @ [each.structure.chances(draws, 1e-5).failure for each in fixed]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"stress": "lognormal(mean=150, cov=0.2)", "loads": 5, "size": 2},
        {"family": "normal", "covariates": ["mpa"]},
        {"covariates": ["log(mpa)", "log(mpa)*log(mpa)"]},
        {"spread": ["log(mpa)"]},
        {"batch": "lot"},
        {"load_factor": "lognormal(mean=1, cov=0.1)"},
        {"covariates": ["log(mpa)", "heat"], "at": {"mpa": "normal(275, 15)", "heat": "gumbel(50, 5)"}},
    ],
    ids=str,
)
def test_r_is_the_average_over_the_condition(options):
    varying = model(**options)
    mode = varying.density.mode()
    # The slopes take both signs, and the failure probabilities many sizes.
    draws = {name: value * (np.array([1, -0.5, 2]) if "slope" in name else np.ones(3)) for name, value in mode.items()}
    for index in (slice(None), [0], [1]):
        some = {name: value[index] for name, value in draws.items()}
        expected = averaged(varying, some, "mpa", stats.norm(275, 15), SCORES)
        assert varying.structure.chances(some, 1e-3).failure == pytest.approx(expected, rel=2e-3)


def test_a_lognormal_condition_has_a_closed_form():
    fit = quick_fit(model(stats.lognorm(0.08, scale=275), family="lognormal"))
    mu, sigma, slope = (fit.draws[f"strength_{name}"] for name in ("mu", "sigma", "slope_log_mpa"))
    life = stats.norm(mu + slope * (np.log(275) - np.log(MPA).mean()), np.hypot(sigma, 0.08 * slope))
    assert fit.draws["failure_probability"] == pytest.approx(life.cdf(np.log(150)), rel=2e-3)
    assert fit.percentiles(1)["median"].item() == pytest.approx(np.median(np.exp(life.ppf(0.01))), rel=1e-4)


def test_the_parts_of_a_series_each_draw_their_own_value():
    one, three = model(), model(system="series 3")
    mode = one.density.mode()
    assert three.structure.chances(mode).reliability == pytest.approx(one.structure.chances(mode).reliability ** 3)


def test_it_is_kept_by_the_verdict_and_by_a_saved_fit(fit, tmp_path, rough_rivals):
    at_median = fit.at({"mpa": 275})
    assert fit.robust_bound().failure_probability > 1.05 * at_median.robust_bound().failure_probability
    assert at_median.at({"mpa": stats.norm(275, 15)}).lower_bound() == pytest.approx(fit.lower_bound(), abs=1e-6)
    assert "mpa = normal(275, 15), drawn once for each part" in fit.text(0.99)
    fit.save(tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").to_dict()["at"] == {"mpa": "normal(275, 15)"}
    estimate = br.estimate(fit.model, "importance", random_seed=1)
    assert estimate.value == pytest.approx(fit.draws["R"].mean(), abs=4 * fit.mcse())


def test_a_condition_that_reaches_beyond_the_tests_is_a_doubt(fit):
    assert "untested_conditions" not in failed_codes(fit)
    assert "untested_conditions" in failed_codes(fit.at({"mpa": "normal(330, 15)"}))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"mpa": "normal(275, 150)"}, "needs positive numbers"),
        ({"mpa": "normal(275)"}, "needs a distribution"),
        ({"mpa": "normal(275, 5) MPa"}, "column's own unit"),
        ({"mpa": stats.norm([270, 280], 5)}, "one built-in"),
        ({"mpa": "uniform(260, 320)"}, r"uniform\(loc=260, scale=60\)"),
        ({"proof": 100}, "proof load"),
        ({"system": "parallel 2"}, "redundant"),
        ({"stress": LIVES.replicate_of(LIVES.given.take(np.arange(30)))}, "stress depends on it too"),
        ({"mpa": 275, "proof": 100, "proof_at": {"mpa": "normal(275, 5)"}}, "must be a number"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(br.InputError, match=words):
        model(**options)


def test_it_has_no_one_value_to_solve_for(fit):
    with pytest.raises(br.NotApplicableError, match="varies in service"):
        fit.solve("mpa", 0.99)


def test_acceleration_factors_follow_from_the_slope(fit):
    table = fit.acceleration()
    factors = (275 / np.array([[200], [250], [300], [350]])) ** fit.draws["strength_slope_log_mpa"].ravel()
    assert table["factor"].to_numpy() == pytest.approx(np.median(factors, axis=1))
    assert table["upper"].to_numpy() == pytest.approx(np.quantile(factors, 0.975, axis=1))
    assert table["failures"].sum() == np.sum(CYCLES < 3000)
    assert fit.to_dict()["acceleration"] == table.records()


def test_arrhenius_factors_follow_from_the_activation_energy():
    lives = br.read_sample(br.datasets.path("capacitors"), keep=["Temperature"])
    fit = quick_fit(
        br.StressStrength(lives, 2e4, covariates=["arrhenius(Temperature)"], at={"Temperature": "313.15 K"})
    )
    energy = np.median(fit.draws["strength_slope_arrhenius_Temperature"])
    expected = np.exp(energy / 8.617333e-5 * (1 / 313.15 - 1 / (np.array([85, 105, 125]) + 273.15)))
    assert fit.acceleration()["factor"].to_numpy() == pytest.approx(expected, rel=1e-4)


def test_the_trend_plot_has_the_run_outs_the_median_and_the_bound(fit):
    (axis,) = br.plots.trend(fit, "mpa", percentile=1).axes
    lines = {line.get_label(): line for line in axis.lines}
    run_outs = next(line for line in axis.lines if line.get_marker() == "^")
    assert run_outs.get_ydata().tolist() == [3000] * np.sum(CYCLES >= 3000)
    assert (axis.get_xscale(), axis.get_yscale()) == ("log", "log")
    percentiles = fit.at({"mpa": 350}).percentiles([50, 1])
    assert lines["median"].get_ydata()[-1] == pytest.approx(percentiles["median"].iloc[0], rel=0.01)
    assert lines["95% lower bound on B1"].get_ydata()[-1] == pytest.approx(percentiles["lower_bound"].iloc[1], rel=0.05)
    plt.close("all")


def test_the_report_has_the_trend_and_the_factors(fit, tmp_path, rough_rivals):
    br.write_report(fit, tmp_path / "report.html", target=0.99, progressbar=False)
    page = (tmp_path / "report.html").read_text()
    assert "The data against mpa" in page
    assert "Acceleration factors" in page


@pytest.mark.parametrize("options", [{"batch": "lot"}, {"at": {"mpa": "normal(275, 15)", "heat": "gumbel(50, 5)"}}])
def test_a_percentile_under_two_mixing_variables_has_its_failure_probability(options):
    nested = model(**{"covariates": ["log(mpa)", "heat"], "at": {"mpa": "normal(275, 15)", "heat": 50}} | options)
    mode = nested.density.mode()
    b1 = float(nested.structure.strengths[0].distribution(mode).ppf(0.01))
    assert nested.replace(stress=b1).structure.chances(mode).failure == pytest.approx(0.01, rel=1e-4)
