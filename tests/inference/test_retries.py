import numpy as np
import pytest
from conftest import quick_fit
from crosscheck.regressions import kept
from crosscheck.rewritings import another_unit
from examples.hard_posteriors import agrees_with_exact
from scipy import special

import bayesrel as br
from bayesrel import Sample
from bayesrel.inference.importance import blocks_of


@pytest.mark.long
def test_a_run_that_misses_a_shelf_is_not_taken_for_the_best():
    case = kept("truncated_exponential")
    model = another_unit(case, case.model())  # truncated, so the likelihood levels off as the rate goes to 0
    log_rates = np.linspace(-700, 0, 70001)
    density = model.log_likelihood({"stress_rate": np.exp(log_rates)}) + 0.02 * log_rates - 5.476 * np.exp(log_rates)
    on_shelf = special.softmax(density)[log_rates < -15].sum()
    fit = br.fit(model, draws=1000, random_seed=10314, progressbar=False)
    error = np.sqrt(on_shelf * (1 - on_shelf) / fit.diagnostics["ess_tail"])
    assert on_shelf > 0.05
    assert np.mean(fit.draws["stress_rate"] < np.exp(-15)) == pytest.approx(on_shelf, abs=4 * error)


@pytest.mark.parametrize("seed", [60007, *range(100, 104)])
def test_a_truncated_sample_is_run_long_enough_to_reach_its_shelf(seed):
    model = kept(
        "truncated_with_a_rare_plateau"
    ).model()  # a hundredth of the posterior holds nearly all of the mean failure probability
    fit = br.fit(model, draws=1000, random_seed=seed, progressbar=False)
    assert fit.settings["thin"] > 1
    expected = br.estimate(model, "exact").failure_probability
    assert fit.draws["failure_probability"].mean() == pytest.approx(expected, abs=4 * fit.mcse())


@pytest.mark.parametrize("family", ["weibull", "normal", "gamma"])
@pytest.mark.parametrize("units", [5, 50, 500])
def test_nuts_converges_on_a_long_ridge(units, family):
    sample = Sample.from_rows([150, 150, 300], ["left", "censored", "left"], [units, units, 1.6 * units])
    assert agrees_with_exact(quick_fit(br.StressStrength(sample, 100.0, family)))


def test_a_long_tail_is_drawn_in():
    model = br.StressStrength(br.datasets.jute()[1], 100.0, "gompertz")  # nearly exponential
    for seed in range(5):
        plain = quick_fit(model, draws=1000, random_seed=seed, target_accept=0.85).diagnostics
        repeated = quick_fit(model, draws=1000, random_seed=seed)
        assert repeated.diagnostics["divergences"] == 0 < plain["divergences"]
        assert repeated.diagnostics["ess_bulk"] > plain["ess_bulk"]
    fit = quick_fit(model)
    assert fit.diagnostics["ok"]
    assert br.validate(fit, methods=["exact"]).table.loc["exact", "verdict"] == "agrees"


def test_chains_that_are_stuck_in_a_spike_are_not_run_again():
    loads = Sample.complete([*[36.0] * 14, 33.1, 34.8, 35.2])  # from a sensor that saturates
    assert "no_family_fits" in quick_fit(br.StressStrength(60.0, loads, "gumbel")).verdict(0.99).blocked_by
    model = br.StressStrength(60.0, loads, "gev", priors={"xi": "Normal(0, 0.15)"})  # which allows a shape below -1
    ((block,),) = blocks_of([model], seed=0)
    part = block.draws(1024)
    assert part.run.stats["n_steps"].size == 400
    again = quick_fit(part.run.model, draws=50, tune=300, chains=2)
    assert not again.diagnostics["ok"] and again.settings["target_accept"] == 0.85
