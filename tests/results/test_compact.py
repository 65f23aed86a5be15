"""A saved fit is small, ArviZ reads it as it reads the fit, and loading it gives every digit back."""

import warnings

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from conftest import ROOT, quick_fit

import bayesrel as br

LARGE = ("log_likelihood", "posterior_predictive")


def saved(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return az.from_netcdf(tmp_path / "fit.nc").load()


def test_the_brackets_take_under_ten_megabytes_and_arviz_reads_them(tmp_path):
    fit = br.fit(br.StressStrength(*br.datasets.brackets(), ("weibull", "gumbel"), loads=50), random_seed=1)
    tree = saved(fit, tmp_path)
    assert tree["log_likelihood"]["observed"].size > 10**6 and (tmp_path / "fit.nc").stat().st_size < 10**7
    xr.testing.assert_identical(tree["posterior"], fit.idata["posterior"])
    with warnings.catch_warnings(action="ignore"):
        ours, theirs = (az.loo(each, pointwise=True) for each in (fit.idata, tree))
        pits = [az.loo_pit(each, var_names=["stress"])["stress"] for each in (fit.idata, tree)]
        powers = [az.psense_summary(each, var_names=["R"])["likelihood"].item() for each in (fit.idata, tree)]
        shown = az.plot_ppc_dist(tree, var_names=["strength", "stress"], backend="matplotlib")
    np.testing.assert_allclose(theirs.elpd_i, ours.elpd_i, atol=2e-3)
    np.testing.assert_allclose(theirs.pareto_k, ours.pareto_k, atol=0.02)
    np.testing.assert_allclose(*pits, atol=2e-3)
    assert powers[0] == pytest.approx(powers[1], abs=2e-3) and len(shown.viz["figure"].item().axes) == 2
    plt.close("all")


RNG = np.random.default_rng(0)
STOPPED = np.minimum(10 * RNG.weibull(3, 12), 9.1)


@pytest.mark.parametrize(
    ("sample", "family"),
    [
        (br.Sample.complete(1e9 + RNG.normal(size=12)), "normal"),
        (br.Sample.complete(1e-40 * RNG.weibull(0.2, 12)), "weibull"),
        (br.Sample.from_rows([1e-9, *STOPPED], np.where([True, *(STOPPED == 9.1)], "censored", "failed")), "weibull"),
    ],
)
def test_rounding_is_small_beside_both_the_size_and_the_spread_and_is_undone(sample, family, tmp_path):
    fit = quick_fit(br.StressStrength(sample, sample.range[0], family))
    tree = saved(fit, tmp_path)
    for group in LARGE:
        exact, rounded = (each[group]["observed"].values for each in (fit.idata, tree))
        assert (exact != rounded).any()
        assert (np.abs(rounded - exact) <= np.minimum(np.abs(exact), np.ptp(exact, axis=(0, 1))) / 500).all()
        assert ((exact == 9.1) == (rounded == 9.1)).all()
    with warnings.catch_warnings(action="ignore"):
        assert az.loo(tree).elpd == pytest.approx(az.loo(fit.idata).elpd, abs=0.01)
    loaded = br.load(tmp_path / "fit.nc")
    xr.testing.assert_identical(loaded.idata["log_likelihood"], fit.idata["log_likelihood"])
    xr.testing.assert_identical(loaded.idata["posterior_predictive"], fit.idata["posterior_predictive"])


def test_a_loaded_fit_can_be_written_with_every_digit_and_loaded_again(jute_fit, tmp_path):
    jute_fit.save(tmp_path / "small.nc")
    br.load(tmp_path / "small.nc").idata.to_netcdf(tmp_path / "whole.nc")
    for group in LARGE:
        xr.testing.assert_equal(az.from_netcdf(tmp_path / "whole.nc")[group], jute_fit.idata[group])
        xr.testing.assert_equal(br.load(tmp_path / "whole.nc").idata[group], jute_fit.idata[group])


def edited():
    fit = quick_fit(br.StressStrength(*br.datasets.jute()))
    for group in LARGE:
        fit.idata[group]["observed"].values[...] += np.log(2)
    del fit.idata["observed_data"]
    return fit


@pytest.mark.parametrize("fit_of", [edited, lambda: br.load(ROOT / "tests" / "fixtures" / "fit_format_2.nc")])
def test_values_that_could_not_be_computed_again_are_not_rounded(fit_of, tmp_path):
    fit = fit_of()
    tree = saved(fit, tmp_path)
    for group in LARGE:
        np.testing.assert_array_equal(tree[group]["observed"], fit.idata[group]["observed"])


def test_a_fit_is_saved_without_its_observed_data(tmp_path):
    fit = quick_fit(br.StressStrength(*br.datasets.jute()))
    del fit.idata["observed_data"]
    fit.save(tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").mcse() == fit.mcse()
