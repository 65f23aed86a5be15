import numpy as np
import pytest
from conftest import FAMILIES, ROOT, mixed_sample, says
from crosscheck.referee import Referee
from crosscheck.regressions import kept
from crosscheck.rewritings import with_family_defined
from examples.hard_posteriors import JUTE
from scipy import optimize, special, stats

import bayesrel as br
from bayesrel import Sample
from bayesrel.inference import maximum


@pytest.mark.parametrize(("name", "seed"), [("two_close_failures", 12047), ("shared_shape_that_differs", 10019)])
def test_the_search_recovers_from_a_start_far_from_the_data(name, seed):
    assert Referee(seed, kept(name)).run(["shortcuts"]).faults == []


def test_a_peak_below_a_limit_of_a_defined_family_is_called_local():
    case = kept("burr_near_pareto")  # five failures, which Burr XII fits best as it turns into a Pareto
    built_in, own = (br.estimate(model, "mle") for model in (case.model(), with_family_defined(case, case.model())))
    assert own.failure_probability == pytest.approx(built_in.failure_probability, rel=1e-2)
    for found in (built_in, own):
        assert any("only a local one" in note for note in found.warnings)


@pytest.mark.parametrize("known", [{}, {"scale": 10}], ids=["all free", "known scale"])
def test_burrs_peak_is_called_local_just_when_a_pareto_fits_better(known):
    rng, outcomes = np.random.default_rng(3), set()
    for _ in range(40):
        x = stats.burr12(8, 0.15, scale=10).rvs(10, random_state=rng)
        best = maximum.find(br.StressStrength(br.Sample.complete(x), 3.0, "burr12", known=known))
        start = known.get("scale", x.min())
        in_limit = stats.pareto(x.size / np.abs(np.log(x / start)).sum(), scale=start).logpdf(x).sum()
        if best.peak.converged[0] and not 0 < in_limit - best.peak.value[0] < 2e-3:
            assert best.only_local[0] == (in_limit > best.peak.value[0])
            outcomes.add(bool(best.only_local[0]))
    assert outcomes == ({False} if known else {False, True})


@pytest.mark.filterwarnings("ignore:What priors")
def test_a_defined_family_finds_the_higher_of_two_peaks():
    case = kept("two_peaks")
    twin = with_family_defined(case, case.model())
    # By SciPy's Nelder-Mead along a, there is a peak of -216.557, and one of -216.609 at a = 0.
    assert br.estimate(twin, "mle").log_likelihood == pytest.approx(-216.557, abs=1e-3)


@pytest.mark.parametrize(
    ("family", "twin", "fixed"),
    [
        ("weibull", stats.weibull_min, {"floc": 0}),
        ("normal", stats.norm, {}),
        ("lognormal", stats.lognorm, {"floc": 0}),
        ("gumbel", stats.gumbel_r, {}),
        ("gamma", stats.gamma, {"floc": 0}),
        ("loglogistic", stats.fisk, {"floc": 0}),
    ],
)
def test_mle_against_scipy_on_mixed_censoring(family, twin, fixed):
    data = stats.CensoredData(
        np.repeat([1.2, 2, 2.6, 3.1, 4.4], [1, 2, 1, 3, 1]),
        right=[3.5] * 4,
        left=[1.5] * 2,
        interval=[[2.2, 3]] * 3 + [[5, 7]],
    )
    found = br.estimate(br.StressStrength(mixed_sample(), 2.0, family), "mle")
    assert found.value == pytest.approx(twin(*twin.fit(data, **fixed)).sf(2), abs=1e-4)


@pytest.mark.parametrize("family", FAMILIES)
def test_mle_recovers_the_truth_from_its_own_start(family):
    truth = br.distribution(family, **FAMILIES[family])
    found = br.estimate(
        br.StressStrength(br.simulate(truth, br.Scheme.type2(3000, 2500), random_seed=1), 2.0, family),
        "mle",
        ci_kind="logit",
    )
    assert abs(found.value - truth.sf(2.0)) < 4 * found.se
    assert special.logit(found.upper) - special.logit(found.value) == pytest.approx(
        1.959964 * found.se / found.value / (1 - found.value)
    )


def test_paretos_maximum_is_the_textbooks():
    x = np.array([1.2, 1.5, 1.9, 2.6, 4])
    found = br.estimate(br.StressStrength(x, 1.3, "pareto"), "mle")
    assert found.value == pytest.approx((1.3 / 1.2) ** (-5 / np.log(x / 1.2).sum()), rel=1e-5)
    assert not says(found, "unbounded")


def test_a_threshold_at_zero_is_put_down_to_the_family():
    sample = br.read_sample(ROOT / "tests" / "fixtures" / "tables" / "weibull3_negative_threshold.csv")
    found = br.estimate(br.StressStrength(sample, 300.0, "weibull3"), "mle")
    assert says(found, "The family holds strength_threshold at 0 or more")
    assert not says(found, "what the data allow")


def test_a_load_below_the_fitted_threshold():
    found = br.estimate(br.StressStrength(br.datasets.jute()[0], 5.0, "weibull3"), "mle")
    assert "se = 0," in repr(found)
    assert says(found, "beyond the other's fitted end")
    assert not says(found, "underflows")


@pytest.mark.parametrize("shape", [0.5, 4, 10])
def test_mle_with_a_known_weibull_shape(shape):
    model = br.StressStrength(*JUTE, known={"shape": shape})
    found = br.estimate(model, "mle")
    assert found.se == pytest.approx(found.value * (1 - found.value) * np.sqrt(2 / 30))
    assert br.estimate(model, "lindley").value == pytest.approx(br.estimate(model, "hypergeometric").value, abs=5e-4)
    alone = br.estimate(model.replace(stress=300.0), "mle")
    assert alone.se == pytest.approx(-alone.value * np.log(alone.value) / np.sqrt(30), rel=1e-5)


def test_a_shared_shape_when_one_sample_is_far_tighter():
    # The search began where the log-likelihood was -1e20, and called that a maximum with R = 1.
    x = np.array([2.02, 3.70, 5.79, 10.1, 17.5, 18.3, 20.7, 34.7, 51.9, 63.8]) / 1000
    y = np.array([67.87, 73.00, 76.25, 76.37, 77.26]) / 1000
    samples = (br.Sample.progressive(values, [1] * values.size) for values in (x, y))
    model = br.StressStrength(*samples, "burr12", shared=["shape"], known={"scale": 1})

    def powers(shape):
        return [values.size / (2 * np.log1p(values**shape).sum()) for values in (x, y)]

    def profile(shape):
        pairs = zip((x, y), powers(shape), strict=True)
        return -sum(stats.burr12.logpdf(v, shape, k).sum() + stats.burr12.logsf(v, shape, k).sum() for v, k in pairs)

    first, second = powers(optimize.minimize_scalar(profile, bounds=(0.2, 6)).x)
    assert br.estimate(model, "mle").value == pytest.approx(second / (first + second), rel=1e-4)
    assert br.validate(model, methods=["exact"], draws=1000, random_seed=1).table.loc["exact", "verdict"] == "agrees"


def test_the_table_that_papers_print():
    strength, stress = br.datasets.jute()
    model = br.StressStrength(strength, stress, ("normal", "exponential"))
    found = br.estimate(model, "mle", ci_prob=0.9, ci_kind="plain")
    x, y = (sample.to_frame(by_unit=True)["value"].to_numpy() for sample in (strength, stress))
    estimate = np.array([x.mean(), x.std(), 1 / y.mean()])
    se = np.array([x.std(), x.std() / np.sqrt(2), 1 / y.mean()]) / np.sqrt(30)
    table = found.parameters.loc[["strength_mu", "strength_sigma", "stress_rate"]]
    expected = np.column_stack([estimate, se, *stats.norm.interval(0.9, estimate, se)])
    np.testing.assert_allclose(table[["estimate", "se", "lower", "upper"]], expected, rtol=1e-4)
    height = stats.norm(*estimate[:2]).logpdf(x).sum() + stats.expon(scale=y.mean()).logpdf(y).sum()
    assert [found.log_likelihood, found.aic, found.bic] == pytest.approx(
        [height, 6 - 2 * height, 3 * np.log(60) - 2 * height]
    )
    assert f"aic = {found.aic:.3f}" in repr(found) and "stress_rate = " in repr(found)


def test_a_positive_parameters_interval_stays_positive_and_one_on_a_boundary_has_none():
    few = br.StressStrength(Sample.complete([1.0, 3.0]), 1.0, "exponential")
    plain, logs = (br.estimate(few, "mle", ci_kind=kind).parameters.iloc[0] for kind in ("plain", "logit"))
    assert plain["lower"] == 0 and logs["lower"] == pytest.approx(0.5 * np.exp(-1.959964 / np.sqrt(2)), rel=1e-5)
    limit = br.estimate(br.StressStrength(br.datasets.jute()[0], 50.0, "burr12"), "mle")
    assert limit.details["boundary"] and limit.parameters.loc[limit.details["boundary"], "se"].isna().all()
    assert br.estimate(few, "exact").parameters is br.estimate(few, "spacings").aic is None


@pytest.mark.parametrize("method", ["mle", "spacings"])
def test_the_default_interval_is_even_in_the_log_odds(method):
    found = br.estimate(br.StressStrength(np.random.default_rng(1).normal(100, 5, 10), 85.0, "normal"), method)
    low, middle, high = np.log([found.failure_lower, found.failure_probability, found.failure_upper])
    low, middle, high = [low, middle, high] - np.log([found.upper, found.value, found.lower])
    assert found.ci_kind == "logit" and high - middle == pytest.approx(middle - low) and high - middle > 1
