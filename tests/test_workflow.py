import re

import arviz as az
import numpy as np
import pytest
from conftest import mixed_sample, quick_fit, says, shipped, weibull_pair
from scipy import special, stats

import bayesrel as br
from bayesrel import Sample

X, Y = map(Sample.complete, weibull_pair())


def mahmoud_23(model):
    a1, b1, a2, b2 = br.conjugate_posterior(model)
    s = a1 + a2
    return (
        (b2 / b1) ** a2 * a1 * a2 * (a2 + 1) / (s * (s + 1) * (s + 2)) * special.hyp2f1(s, a2 + 2, s + 3, 1 - b2 / b1)
    )


def test_wrong_formulas_are_flagged():
    formulas = {
        "printed": mahmoud_23,
        "right": lambda m: br.estimate(m, "hypergeometric"),
        "high": 0.504,
        "low": 0.484,
        "nan": np.nan,
    }
    result = br.validate(shipped("weibull_gamma_1"), formulas, random_seed=1)
    verdicts = result.table["verdict"].to_dict()
    assert result.table.loc["printed", "value"] == pytest.approx(0.118, abs=5e-4)
    assert [verdicts[name] for name in formulas] == ["disagrees", "agrees", "disagrees", "disagrees", "disagrees"]
    assert (verdicts["lindley"], verdicts["umvue"], result.ok) == ("approximation", "for reference", False)


def test_hassans_printed_formula_is_flagged():
    def printed(model):
        alpha, beta = br.estimate(model, "mle").details["parameters"].values()
        return beta / (alpha + beta)

    formulas = {"at the MLE": printed, "averaged": lambda model: br.estimate(model, "exact").failure_probability}
    result = br.validate(shipped("glfr_progressive"), formulas, random_seed=1)
    assert list(result.table.loc[[*formulas, "exact"], "verdict"]) == ["disagrees", "disagrees", "agrees"]


def test_a_right_mean_with_a_wrong_interval_is_flagged():
    wrong = br.Estimate("mine", 0.494, 0.03, 0.98, ci_prob=0.95, ci_kind="eti")
    assert not br.validate(shipped("weibull_gamma_1"), {"mine": wrong}, methods=[], random_seed=1).ok


def test_false_alarms_keep_to_their_stated_rate():
    model = shipped("exponential_hybrid_2")
    results = [
        br.validate(model, methods=["hypergeometric"], false_alarm=0.1, draws=1000, random_seed=seed)
        for seed in range(80)
    ]
    alarms = sum(result.table.loc["hypergeometric", "verdict"] == "disagrees" for result in results)
    assert 1 <= alarms <= 17  # 99.8% of a binomial(80, 0.1)


def test_no_verdict_without_convergence():
    result = br.validate(shipped("weibull_gamma_1"), {"wrong": 0.1}, draws=10, random_seed=1)
    assert set(result.table["verdict"]) == {"no verdict"}
    assert not result.ok


def test_compare_priors():
    sets = {
        "default": None,
        "belief": {"shape": br.belief(2, 5)},
        "flat": {"scale": "Gamma(0, 0)"},
        "wrong": {"strength_scale": "LogNormal(2.7, 0.05)"},
    }
    result = br.compare_priors(br.StressStrength(X, Y, priors={"stress_shape": "Gamma(2, 1)"}), sets, random_seed=1)
    table, fits = result.table, result.fits
    assert [fit.model.parameters["stress_shape"].prior.kind for fit in fits.values()] == [
        "LogPlateau",
        "LogNormal",
        "Gamma",
        "Gamma",
    ]
    assert set(result.prior_draws) == {"default", "belief", "wrong"}
    assert np.mean(result.prior_draws["default"] < 0.1) > 0.2 < np.mean(result.prior_draws["default"] > 0.9)
    assert fits["default"].warnings == []
    assert says(fits["wrong"], "conflict with the data")
    assert says(fits["wrong"], "priors drive")
    assert says(result, "choice of priors drives the answer")
    theirs = az.psense_summary(fits["wrong"].idata, var_names=["R"], round_to=6)
    assert table.loc["wrong", ["prior_sensitivity", "likelihood_sensitivity"]].tolist() == pytest.approx(
        theirs.loc["R", ["prior", "likelihood"]].tolist(), rel=0.02
    )
    with pytest.raises(br.InputError, match="prior set 'typo'.*'shape'"):
        br.compare_priors(fits["default"].model, {"typo": {"shpe": "Gamma(1, 1)"}})


def test_a_bounded_prior_in_conflict():
    assert says(quick_fit(br.StressStrength(X, Y, priors={"shape": "Uniform(6, 9)"})), "conflict")


def test_loo_counts_units_as_arviz_does_on_expanded_rows():
    strength = Sample.from_rows([*weibull_pair()[0], 9], ["failed"] * 20 + ["censored"], [1] * 20 + [100])
    result = br.compare_families(br.StressStrength(strength, mixed_sample()), ["weibull", "lognormal"], random_seed=1)
    for name, fit in result.fits.items():
        theirs = az.loo(fit.idata)
        assert theirs.n_data_points == 138
        assert result.table.loc[name, ["elpd", "se"]].tolist() == pytest.approx([theirs.elpd, theirs.se], abs=0.05)


def test_the_true_family_wins_and_a_failing_one_stops_nothing():
    strength, stress = (br.simulate(f"gumbel({mu}, 1)", 300, random_seed=mu) for mu in (1, 0))
    result = br.compare_families(
        br.StressStrength(strength, stress, "normal"), ["weibull", "normal", "gumbel"], random_seed=1
    )
    assert list(result.table.index) == ["gumbel", "normal", "weibull"]
    assert says(result, "weibull could not be fitted")
    assert not says(result, "assumed tail")


def test_families_that_fit_alike_but_disagree():
    strength = br.simulate("normal(100, 10)", 20, random_seed=1)
    result = br.compare_families(br.StressStrength(strength, 55.0), ["weibull", "lognormal"], random_seed=1)
    assert says(result, "comes from the assumed tail")


def test_predictive_draws_replay_the_scheme():
    model = shipped("exponential_hybrid_2")
    a1, b1, *_ = br.conjugate_posterior(model)
    after = br.posterior_predictive(quick_fit(model), 2000, random_seed=1)["strength"]
    assert all(
        sample.n == 30 and sample.counts["failed"] <= 5 and sample.to_frame()["value"].max() <= 150
        for sample in after[:200]
    )
    expected = (b1 / (b1 + 30 * 150)) ** a1  # the chance that nothing fails
    assert abs(np.mean([not sample.counts["failed"] for sample in after]) - expected) < 4 * np.sqrt(expected / 2000)
    before = br.prior_predictive(model, 2000, random_seed=1)["strength"]
    assert abs(np.mean([sample.rows.groups["failed"].value[0] > 1 / 30 for sample in before]) - 0.25) < 4 * np.sqrt(
        0.1875 / 2000
    )
    with pytest.raises(br.InputError, match="improper"):
        br.prior_predictive(shipped("exponential_hybrid_1"))


def test_kolmogorov_smirnov_reproduces_mahmouds_table_5():
    printed = {"strength_scale": 53318.4, "strength_shape": 1.62514, "stress_scale": 103809.0, "stress_shape": 1.36076}
    table = br.goodness_of_fit(
        br.StressStrength(*br.datasets.jute(), "weibull_gamma", known=printed), 20, random_seed=1
    )
    assert table["ks"].tolist() == pytest.approx([0.1058, 0.1490], abs=2e-4)
    assert table["ks_p_value"].tolist() == pytest.approx([0.8553, 0.4730], abs=2e-3)


def test_the_censored_fit_test_rejects_a_wrong_family():
    strength = br.simulate("lognormal(0, 1)", br.Scheme.progressive([1, 0] * 100), random_seed=1)
    wrong, right = (
        br.goodness_of_fit(br.StressStrength(strength, 1.0, family), 200, random_seed=1)
        for family in ("weibull", "lognormal")
    )
    assert wrong.loc["strength", "p_value"] < 0.01 < right.loc["strength", "p_value"]
    assert np.isnan(wrong.loc["strength", "ks"])


def test_the_censored_fit_test_has_uniform_p_values():
    from scipy import stats

    samples = (br.simulate("weibull(2, 1)", br.Scheme.hybrid([1] * 15, 1.3), random_seed=seed) for seed in range(100))
    p = [
        br.goodness_of_fit(br.StressStrength(s, 1.0), 59, random_seed=i).loc["strength", "p_value"]
        for i, s in enumerate(samples)
    ]
    assert stats.kstest(p, "uniform").pvalue > 0.005


@pytest.mark.parametrize("shape", [1e-5, 1e-3, 0.5])
def test_the_prior_of_r_under_very_vague_priors(shape):
    model = br.StressStrength(*br.datasets.jute(), "exponential", priors={"rate": f"Gamma({shape}, {shape})"})
    result = br.compare_priors(model, {"vague": {}}, random_seed=1, progressbar=False)
    for draws in (result.prior_draws["vague"], result.fits["vague"].idata.prior["R"].values.ravel()):
        for point in (1e-100, 0.01, 0.6, 0.99):
            assert (
                stats.binomtest(
                    int((draws < point).sum()), draws.size, stats.beta.cdf(point, shape, shape) or 1e-9
                ).pvalue
                > 1e-4
            )


def test_priors_too_vague_to_draw_from_are_not_passed_off_as_ties():
    vague = dict.fromkeys(("shape", "scale"), "Gamma(0.001, 0.001)")
    result = br.compare_priors(br.StressStrength(*br.datasets.jute()), {"vague": vague}, random_seed=1)
    assert np.isnan(result.table.loc["vague", "prior_lower"])
    assert says(result, "beyond what a float holds")
    with pytest.raises(br.InputError, match="no test can be simulated"):
        br.plan(family="exponential", priors={"rate": "Gamma(0.001, 0.001)"}, units=[5])


def test_a_priors_sensitivity_has_one_figure():
    model = br.StressStrength(*br.datasets.jute(), "exponential", priors={"strength_rate": "Gamma(20, 3000)"})
    result = br.compare_priors(model, {"firm": {}}, random_seed=1)
    (quoted,) = re.findall(r"sensitivity of R ([\d.]+)", " ".join([*result.warnings, *quick_fit(model).warnings]))
    assert float(quoted) == pytest.approx(result.table.loc["firm", "prior_sensitivity"], rel=1e-3)


def test_a_loads_percentile_has_an_upper_bound():
    x = np.random.default_rng(2).normal(50, 5, 12)
    fit = quick_fit(br.StressStrength(80.0, x, "normal"), draws=10_000)
    factor = stats.nct.ppf(0.95, 11, stats.norm.ppf(0.99) * 12**0.5) / 12**0.5
    bound = fit.percentiles(99, "stress").loc["B99", "upper_bound"]
    assert (bound - x.mean()) / x.std(ddof=1) == pytest.approx(factor, rel=0.02)


def test_plots_take_a_dict_of_fits_and_refuse_what_they_cannot_draw(jute_fit):
    assert br.plots.forest({"one": jute_fit, "two": jute_fit}).axes
    assert br.plots.densities({"one": jute_fit}).axes
    for call in (*(getattr(br.plots, name) for name in br.plots.__all__), br.posterior_predictive, br.study_table):
        with pytest.raises(br.InputError, match="Expected a"):
            call(jute_fit.model)
