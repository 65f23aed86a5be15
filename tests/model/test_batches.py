import numpy as np
import pytest
from conftest import failed_codes, quick_fit
from examples.coupons import BOTH, coupons, share_below
from scipy import special, stats

import bayesrel as br


def test_the_b_basis_of_normal_batches_is_box_and_tiaos():
    rng = np.random.default_rng(3)
    x = 100 + 6 * rng.normal(size=(5, 1)) + 5 * rng.normal(size=(5, 8))
    # Their posterior: two independent scaled inverse chi-squares, kept where they are in order.
    within = ((x - x.mean(axis=1, keepdims=True)) ** 2).sum() / rng.chisquare(35, 400_000)
    of_mean = 4 * x.mean(axis=1).var(ddof=1) / rng.chisquare(4, within.size)
    mean, kept = x.mean() + np.sqrt(of_mean / 5) * rng.normal(size=within.size), of_mean > within / 8
    expected = np.quantile((mean + stats.norm.ppf(0.1) * np.sqrt(of_mean + within * 7 / 8))[kept], 0.05)
    sample = br.Sample.from_rows(x.ravel(), columns={"lot": np.repeat(np.arange(5), 8)})
    fit = quick_fit(br.StressStrength(sample, 90, "normal", batch="lot"), draws=4000)
    assert share_below(fit.distribution().ppf(0.1).reshape(4, -1), expected, 0.05) < 4


@pytest.mark.parametrize(
    ("lots", "batch_sd"), [(3, 0.0), (3, 1.0), (12, 0.0), pytest.param(200, 0.1, marks=pytest.mark.long)]
)
def test_no_divergences(lots, batch_sd):
    fit = quick_fit(br.StressStrength(coupons(lots, 3, batch_sd, 0), 85, batch="lot"), draws=1000)
    assert fit.diagnostics["ok"] and "few_batches" not in failed_codes(fit)
    if lots == 200:
        assert (
            fit.summary().loc["strength_batch_sd", "lower"] < batch_sd < fit.summary().loc["strength_batch_sd", "upper"]
        )
        assert "40 of 200" in br.plots.batches(fit).axes[-1].get_title()


def test_two_batches_get_a_warning():
    assert "few_batches" in failed_codes(quick_fit(br.StressStrength(coupons(2), 85, "normal", batch="lot"), draws=200))


def test_batch_effects_are_those_simulated():
    effects = np.array([-20, 0, 5, 15])
    x = 100 + effects[:, None] + np.random.default_rng(1).normal(size=(4, 25))
    sample = br.Sample.from_rows(x.ravel(), columns={"lot": np.repeat(list("dcba"), 25)})
    table = quick_fit(br.StressStrength(sample, 90, "normal", batch="LOT")).batches()
    np.testing.assert_allclose(table["effect"] - table["effect"].mean(), effects[::-1], atol=0.8)
    assert (table.index.tolist(), table["units"].tolist()) == (list("abcd"), [25] * 4)


def test_a_known_spread_serves_a_single_batch():
    model = br.StressStrength(coupons(1, 30, slope=0), 90, "normal", batch="lot", known={"batch_sd": 7, "sigma": 9})
    mean = model.strength.given.value.mean()
    expected = special.ndtr((mean + special.ndtri(0.05) * np.sqrt(49 + 81 / 30) - 90) / np.hypot(7, 9))
    assert share_below(quick_fit(model, draws=4000).draws["R"], expected, 0.05) < 4


def test_the_pointwise_likelihood_is_given_each_batch(both):
    frame, d = BOTH.strength.to_frame(by_unit=True), {name: value[0, 0] for name, value in both.draws.items()}
    shift = d["strength_batch_effect"][frame["lot"].astype(int)] + d["strength_slope_temp"] * (frame["temp"] - 60)
    distribution = stats.weibull_min(d["strength_shape"], scale=d["strength_scale"] * np.exp(shift))
    expected = np.where(
        frame["status"] == "failed", distribution.logpdf(frame["value"]), distribution.logsf(frame["value"])
    )
    np.testing.assert_allclose(np.sort(both.idata["log_likelihood"]["observed"][0, 0]), np.sort(expected))
    assert both.idata["posterior_predictive"]["observed"].max() == 108
