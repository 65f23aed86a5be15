"""One-sided bounds: default priors that match, no failures, the wrong family, and Monte Carlo error."""

import json

import numpy as np
import pytest
from conftest import ROOT, quick_fit, says
from scipy import integrate, special, stats

import bayesrel as br
from bayesrel import Sample, Scheme
from bayesrel.text import chance

SURVIVORS = br.read_sample(ROOT / "tests" / "fixtures" / "tables" / "no_failures.csv")
SHOWN = 0.05 ** (1 / 59)


def bound(model, level=0.95):
    return br.estimate(model, "exact").posterior.ppf(1 - level)


@pytest.mark.parametrize("n", [3, 5, 10, 30])
@pytest.mark.parametrize("share", [0.1, 0.01, 1e-5])
def test_normal_factors_are_the_exact_ones(n, share):
    x = np.random.default_rng(n).normal(100, 5, n)
    factor = stats.nct(n - 1, -special.ndtri(share) * np.sqrt(n)).ppf(0.95) / np.sqrt(n)
    found = 1 - bound(br.StressStrength(Sample.complete(x), x.mean() - factor * x.std(ddof=1), "normal"))
    assert special.ndtri(found) == pytest.approx(special.ndtri(share), rel=2e-3)


@pytest.mark.parametrize("failures", [[91, 95, 103], [99.9, 100, 100.1], [0.05, 0.8, 3]])
def test_weibull_bound_is_the_conditional_confidence_bound(failures):
    # Given the shape k, (load / scale)^k has a Gamma posterior; k's own follows by integrating the scale out.
    x, n = np.array(failures, float), 30
    load, logs, weights = x[0] ** 2 / x[-1], np.log(x / x[-1]), np.array([1, 1, n - 2])
    failure = 1 - bound(br.StressStrength(Sample.type2(x, n), load))

    def density(log_k, below):
        k = np.exp(log_k) / np.ptp(logs)
        exposure = weights @ np.exp(k * logs)
        chance_below = special.gammainc(3, -np.log1p(-failure) * exposure * np.exp(-k * np.log(load / x[-1])))
        return np.exp(2 * log_k + k * logs.sum()) / exposure**3 * (chance_below if below else 1)

    below, whole = (integrate.quad(density, -15, 5, args=(flag,))[0] for flag in (True, False))
    assert below / whole == pytest.approx(0.95, abs=5e-4)


def test_one_sided_coverage_in_a_study():
    schemes = [Scheme.type2(30, 3), Scheme.type1(100, 0.05)]
    result = br.study(
        "exponential", {"rate": 1}, [(s, 50) for s in schemes], ["hypergeometric"], replicates=20_000, random_seed=1
    )
    (matched, stopped), (error, _) = (
        result["bound_coverage"].values.ravel(),
        result["bound_coverage_mcse"].values.ravel(),
    )
    assert abs(matched - 0.95) < 4 * error
    assert stopped > 0.95


@pytest.mark.parametrize("family", ["weibull", "normal", "gamma", "burr12"])
def test_survivors_show_no_more_than_they_do(family):
    model = br.StressStrength(SURVIVORS, 80.0, family)
    fit = quick_fit(model)
    assert fit.lower_bound() == fit.to_dict()["R"]["lower_bound"] == pytest.approx(SHOWN)
    assert fit.probability_of_meeting(0.99) == pytest.approx(1 - 0.99**59, abs=1e-4)
    assert says(fit, "0.9505") and says(fit, "A shape that you can defend")
    assert fit.percentiles().loc[["B10", "B1"], "lower_bound"].tolist() == [100, -np.inf if family == "normal" else 0]
    assert "none: R may be as low as 0" in quick_fit(model.replace(stress=101.0)).text()


def test_every_method_is_held_to_the_survivors():
    assert br.estimate(br.StressStrength(SURVIVORS, 100.0), "exact").lower == pytest.approx(0.025 ** (1 / 59))
    random_load = br.StressStrength(SURVIVORS, "normal(90, 5)", system=br.System.series(3))
    assert bound(random_load) == pytest.approx(SHOWN**3 * special.ndtr(2))


def test_a_stated_shape_adds_the_classical_bound():
    for stated in ({"known": {"shape": 5}}, {"priors": {"shape": "LogNormal(1.609438, 0.001)"}}):
        assert bound(br.StressStrength(SURVIVORS, 80.0, **stated)) == pytest.approx(SHOWN ** (0.8**5), abs=1e-4)
    normal = br.StressStrength(SURVIVORS, 80.0, "normal", known={"sigma": 10})
    assert bound(normal) == pytest.approx(special.ndtr(special.ndtri(SHOWN) + 2))


STRENGTH = br.simulate("weibull(12, 100)", 30, random_seed=1)


def test_the_robust_bound_is_the_worst_of_the_plausible_families():
    fit = quick_fit(br.StressStrength(STRENGTH, 45.0, "lognormal"))
    robust = fit.robust_bound()
    each = {name: bound(fit.model.replace(family=name)) for name in robust.considered["strength"]}
    assert robust.families == {"strength": min(each, key=each.get)} != {"strength": "lognormal"}
    assert robust.failure_probability == pytest.approx(1 - min(each.values()), rel=1e-3)
    assert robust.without_family == pytest.approx(0.05 ** (1 / 30))
    assert fit.robust_bound(0.99).reliability < robust.reliability < fit.lower_bound()
    many = quick_fit(fit.model.replace(strength=br.simulate("weibull(12, 100)", 500, random_seed=1)))
    assert many.robust_bound().considered == {"strength": ["lognormal", "weibull"]}


def test_the_robust_bound_tries_every_pair():
    model = br.StressStrength(STRENGTH, br.simulate("gumbel(40, 4)", 30, random_seed=2), "normal")
    robust = quick_fit(model).robust_bound()
    pairs = [(x, y) for x in robust.considered["strength"] for y in robust.considered["stress"]]
    worst = min(bound(model.replace(family=pair)) for pair in pairs)
    assert robust.failure_probability == pytest.approx(1 - worst, rel=1e-3)


def test_the_robust_bound_in_a_study():
    methods, load = ["exact", "robust"], float(br.distribution("weibull", shape=12, scale=100).ppf(1e-5))
    result = br.study(
        "weibull", {"shape": 12, "scale": 100}, [30], methods, stress=load, fitted="lognormal", checks=True,
        replicates=60, random_seed=1, workers=1,
    ).squeeze()  # fmt: skip
    own, robust = result["bound_coverage"].values
    assert own < 0.2 and robust > 0.95 - 3 * np.sqrt(0.05 * 0.95 / 60)
    assert (result["fired"].sel(check="within the data") == 1).all() and (result["trusted_wrongly"] == 0).all()
    assert "bound_coverage" in br.study_table(result)


def test_commands_show_the_robust_bound_when_the_answer_rests_on_tails(cli, tmp_path):
    assert json.loads(cli("fit", "example:jute", "--known-stress", 300, "--json")[1])["robust_bound"] is None
    found = json.loads(cli("fit", "example:jute", "--known-stress", 5, "--json")[1])
    assert found["robust_bound"]["R"] <= found["R"]["lower_bound"] and found["robust_bound"]["families"]["strength"]
    assert "95% robust bound" in cli("fit", "example:jute", "--known-stress", 5)[1]
    cli("report", "example:jute", "--known-stress", 5, "--out", tmp_path / "r.html")
    assert "It still assumes" in (tmp_path / "r.html").read_text()


def test_the_bound_from_counting_alone():
    sample = Sample.from_rows(
        [1, 2, 3, 4, 6, 7], ["failed", "censored", "failed", "failed", "failed", "censored"], [1, 1, 1, 1, 8, 9]
    )
    expected = stats.binomtest(17, 20, alternative="greater").proportion_ci().low
    assert quick_fit(br.StressStrength(sample, 5.0)).to_dict()["bound_without_family"]["R"] == pytest.approx(expected)
    assert quick_fit(br.StressStrength(sample, 8.0)).to_dict()["bound_without_family"] is None


def test_data_that_no_family_fits_are_not_trusted():
    weak, sound = stats.norm(55, 8).ppf((np.arange(5) + 0.5) / 5), stats.norm(103, 6).ppf((np.arange(17) + 0.5) / 17)
    fit = quick_fit(br.StressStrength(Sample.complete([*weak, *sound]), 70.0))
    assert says(fit, "so does every other built-in family") and "with care" in fit.text()


def test_the_bounds_monte_carlo_error_is_its_scatter_between_seeds():
    model = br.StressStrength(STRENGTH, 60.0)
    rows = [quick_fit(model, draws=1000, random_seed=seed).to_dict()["R"] for seed in range(40)]
    ratio = np.std([row["lower_bound"] for row in rows]) / np.mean([row["lower_bound_mcse"] for row in rows])
    assert ratio == pytest.approx(1, abs=4 / np.sqrt(80))


def test_more_is_drawn_when_the_bound_is_unsteady():
    model = br.StressStrength(STRENGTH, 40.0, "normal")
    usual, given = quick_fit(model), quick_fit(model, draws=1000)
    assert usual.settings["draws"] > given.settings["draws"] == 1000
    assert usual.to_dict()["R"]["lower_bound_mcse"] < given.to_dict()["R"]["lower_bound_mcse"]


@pytest.mark.parametrize(
    ("failure", "error", "written"),
    [
        (0.59123, 0.002, ("0.408", "0.592")),
        (2.345e-5, 1e-6, ("0.999976", "2.4e-05")),
        (2.345e-5, 2e-5, ("0.99997", "3e-05")),
    ],
)
def test_no_digits_beyond_the_monte_carlo_error(failure, error, written):
    assert (chance(1 - failure, failure, "down", error), chance(failure, 1 - failure, "up", error)) == written
