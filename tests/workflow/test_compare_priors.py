import re

import arviz as az
import numpy as np
import pytest
from conftest import quick_fit, says, weibull_pair
from scipy import stats

import bayesrel as br
from bayesrel import Sample

X, Y = map(Sample.complete, weibull_pair())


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


def test_a_vague_priors_quantile_is_0_and_not_where_floats_end():
    sets = {name: {"rate": f"Gamma({size}, {size})"} for name, size in (("vague", 1e-3), ("vaguer", 1e-4))}
    found = br.compare_priors(br.StressStrength(X, Y, "exponential"), sets, random_seed=1, draws=200)
    assert list(found.table["prior_lower"]) == [0, 0] and "e-30" not in repr(found)


POWER = 1.0


def test_a_fit_keeps_the_formula_that_it_was_made_with(monkeypatch):
    family = br.define_family("powered", ["scale"], cumulative_hazard=lambda x, scale: (x / scale) ** POWER)
    fit = quick_fit(br.StressStrength(br.datasets.jute()[0], 100.0, family), draws=200)
    sets = {"made": fit, "new": {"scale": "LogNormal(6, 1)"}}
    before = br.compare_priors(fit.model, sets, random_seed=1, draws=200).table
    monkeypatch.setitem(globals(), "POWER", 3.0)
    assert br.compare_priors(fit.model, sets, random_seed=1, draws=200).table.equals(before)
