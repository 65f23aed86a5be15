import warnings

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
from conftest import mixed_sample, quick_fit, weibull_pair
from scipy import stats

import bayesrel as br
from bayesrel import Sample

X, Y = map(Sample.complete, weibull_pair())
RNG = np.random.default_rng(0)
FOR_ARVIZ = {
    "complete": br.StressStrength(X, Y),
    "censored": br.StressStrength(
        br.simulate("weibull(3, 10)", br.Scheme.hybrid([1] * 30, 9), random_seed=1), mixed_sample()
    ),
    "tiny": br.StressStrength(*(Sample.complete(RNG.normal(mu, 35, 200)) for mu in (900, 450)), "normal"),
}


@pytest.mark.parametrize("name", FOR_ARVIZ)
def test_plain_arviz_calls(name):
    fit = quick_fit(FOR_ARVIZ[name], draws=500)
    assert "idata" not in vars(fit)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for plot in (az.plot_prior_posterior, az.plot_psense_dist, az.plot_ppc_dist, az.plot_dist):
            assert any(axis.lines for axis in plot(fit.idata, backend="matplotlib").viz["figure"].item().axes)
        assert stats.kstest(az.loo_pit(fit.idata)["observed"], "uniform").pvalue > 0.01
        assert "treedepth" in az.diagnose(fit.idata, return_diagnostics=True, show_diagnostics=False)[1]
    plt.close("all")
    assert fit.idata.posterior.attrs["inference_library"] == "nutpie"


def test_a_tiny_failure_probability_is_saved_whole(tmp_path):
    fit = quick_fit(FOR_ARVIZ["tiny"])
    assert -21 < fit.idata.posterior["log10_failure_probability"].median() < -16
    fit.save(tmp_path / "fit.nc")
    np.testing.assert_array_equal(br.load(tmp_path / "fit.nc").draws["R"], fit.draws["R"])


def test_the_prior_and_predictive_groups_follow_the_model():
    sample = Sample.type1([1, 2, 3], 10, 4.0)
    model = br.StressStrength(sample, 2.0, "exponential", priors={"rate": "Gamma(2, 5)"})
    idata = quick_fit(model).idata
    assert stats.kstest(-np.log(idata.prior["R"][0]) / 2, stats.gamma(2, scale=0.2).cdf).pvalue > 0.001
    survive = (39 / 43) ** 5  # the posterior is Gamma(5, 39)
    recorded = idata.posterior_predictive["observed"]
    assert recorded.max() == 4 and abs((recorded == 4).mean() - survive) < 0.02
    improper = quick_fit(br.StressStrength(X, 4.0, priors={"scale": "Gamma(0, 0)"})).idata
    assert list(improper.prior) == ["strength_shape"]


def test_arvizs_kaplan_meier_curve_knows_the_survivors():
    from arviz_stats.survival import kaplan_meier

    idata = quick_fit(br.StressStrength(*br.datasets.jute_hybrid(1), "exponential")).idata
    assert kaplan_meier(idata, "observed")["observed"].values[1, -1] == pytest.approx(0.476, abs=5e-4)


def test_replicates_are_recorded_as_the_inspections_would_record_them():
    plan = br.Scheme.interval(300, [4, 7, 10, 13], 0.1)
    sample = br.simulate("weibull(3, 10)", plan, random_seed=1)
    idata = quick_fit(br.StressStrength(sample, 3.0), draws=250).idata
    seen, replicates = idata.observed_data["observed"].values, idata.posterior_predictive["observed"].values
    assert set(np.unique(replicates)) == {4, 7, 10, 13}
    for value in (4, 7, 10, 13):
        counts = (replicates == value).sum(axis=-1)
        assert abs((seen == value).sum() - counts.mean()) < 2 * counts.std()


def test_replicates_of_a_pass_or_fail_test_are_its_loads_and_still_show_a_wrong_model():
    loads = np.repeat([6.0, 9.0, 12.0], 100)
    broke = 10 * np.random.default_rng(1).weibull(3, 300) < loads
    sample = Sample.from_rows(loads, np.where(broke, "left", "censored"))
    too_strong = {"shape": "LogNormal(1.1, 0.001)", "scale": "LogNormal(2.7, 0.001)"}
    right, wrong = (quick_fit(br.StressStrength(sample, 3.0, priors=priors)).idata for priors in ({}, too_strong))
    assert np.allclose(right.posterior_predictive["observed"], right.observed_data["observed"], rtol=1e-15, atol=0)
    p_values = [stats.kstest(az.loo_pit(idata)["observed"], "uniform").pvalue for idata in (right, wrong)]
    assert p_values[0] > 0.01 > p_values[1]


def test_replicates_of_units_that_each_had_their_own_inspections():
    rng = np.random.default_rng(1)
    x, start = 10 * rng.weibull(3, 200), rng.choice([0.5, 1.0, 1.5], 200)
    low = np.maximum(start + 2 * np.floor((x - start) / 2), 0)
    sample = Sample.from_rows(low, "interval", upper=start + 2 * np.floor((x - start) / 2) + 2)
    idata = quick_fit(br.StressStrength(sample, 3.0), draws=250).idata
    replicates = idata.posterior_predictive["observed"].values
    assert (replicates % 0.5 == 0).all()
    assert abs(replicates.mean() - idata.observed_data["observed"].mean()) < replicates.mean(axis=-1).std()


def test_each_side_is_shown_apart_and_loo_still_sees_one_variable():
    idata = quick_fit(FOR_ARVIZ["censored"], draws=200).idata
    figure = az.plot_ppc_dist(idata, backend="matplotlib", num_samples=3).viz["figure"].item()
    assert [axis.get_title() for axis in figure.axes] == ["strength", "stress", "observed"]
    pit = az.loo_pit(idata)
    for group in ("observed_data", "posterior_predictive", "log_likelihood"):
        whole = idata[group]["observed"]
        np.testing.assert_array_equal(idata[group]["stress"], whole.isel(unit=whole["side"].values == "stress"))
    assert pit["strength"].size + pit["stress"].size == pit["observed"].size == az.loo(idata).n_data_points
