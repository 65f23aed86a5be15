"""The quick run of the generated cross-checks, and proof that it can fail."""

import dataclasses

import numpy as np
import pytest
from crosscheck.cases import generate
from crosscheck.designs import DesignReferee
from crosscheck.literature import LiteratureReferee
from crosscheck.referee import Referee
from crosscheck.rewritings import another_unit, own_family
from scipy import special, stats

import bayesrel as br
from bayesrel.families.defined.custom import Custom
from bayesrel.methods import mle
from bayesrel.posterior import grid, quadrature
from bayesrel.posterior.nuts.compiled import compiled_density
from bayesrel.rows.probability_plot import ProbabilityPlot

SEEDS = range(40)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_methods_agree(seed):
    assert Referee(seed).run().faults == []


@pytest.mark.parametrize("seed", range(1, 11))
def test_the_methods_agree_on_batches_and_conditions(seed):
    assert DesignReferee(seed).run().faults == []


@pytest.mark.parametrize("seed", range(1, 9))
def test_the_methods_agree_on_other_families_and_plans(seed):
    assert LiteratureReferee(seed).run().faults == []


def test_the_bootstrap_says_when_replicates_drift():
    # Right-truncated Burr data: in some replicates the likelihood levels off as the power goes to 0, and R to 1.
    found = br.estimate(generate(11542).model(), "bootstrap", draws=40, random_seed=11542)
    assert any("where a search stopped" in note for note in found.warnings)


@pytest.mark.parametrize("seed", [12047, 10019], ids=["two close failures", "a shared shape that differs"])
def test_the_search_recovers_from_a_first_guess_far_from_the_data(seed):
    assert Referee(seed).run(["shortcuts"]).faults == []


def test_a_peak_below_a_limit_of_a_defined_family_is_called_local():
    case = generate(10925)  # five failures, which Burr XII fits best as it turns into a Pareto
    built_in, own = (br.estimate(model, "mle") for model in (case.model(), own_family(case, case.model())))
    assert own.failure_probability == pytest.approx(built_in.failure_probability, rel=1e-2)
    for found in (built_in, own):
        assert any("only a local one" in note for note in found.warnings)


@pytest.mark.parametrize("known", [{}, {"scale": 10}], ids=["all free", "known scale"])
def test_burrs_peak_is_called_local_just_when_a_pareto_fits_better(known):
    rng, outcomes = np.random.default_rng(3), set()
    for _ in range(40):
        x = stats.burr12(8, 0.15, scale=10).rvs(10, random_state=rng)
        best = mle.find(br.StressStrength(br.Sample.complete(x), 3.0, "burr12", known=known))
        start = known.get("scale", x.min())
        in_limit = stats.pareto(x.size / np.abs(np.log(x / start)).sum(), scale=start).logpdf(x).sum()
        if best.peak.converged[0] and not 0 < in_limit - best.peak.value[0] < 2e-3:
            assert best.only_local[0] == (in_limit > best.peak.value[0])
            outcomes.add(bool(best.only_local[0]))
    assert outcomes == ({False} if known else {False, True})


def test_the_bootstrap_counts_replicates_whose_peak_is_local():
    case = generate(50013)  # GLFR includes its limit at a = 0, which a formula does not tell
    built_in, own = (
        br.estimate(model, "bootstrap", draws=40, random_seed=50013)
        for model in (case.model(), own_family(case, case.model()))
    )
    assert not any("only a local one" in note for note in built_in.warnings)
    assert any("In 5 of 40 replicates the maximum is only a local one" in note for note in own.warnings)


def test_a_profile_reaches_along_an_arm_of_its_region():
    case = generate(50013)  # GLFR, whose region reaches furthest as a goes to 0
    model = case.model()
    a, power = np.exp(np.meshgrid(np.linspace(-20, 0, 500), np.linspace(-2, 3, 1500)))
    values = {"strength_a": a.ravel(), "strength_power": power.ravel()}
    height = model.log_likelihood(values)
    inside = model.chances(values).failure[height > height.max() - 3.841459 / 2]
    for each in (model, own_family(case, model)):
        found = br.estimate(each, "profile")
        assert [found.failure_lower, found.failure_upper] == pytest.approx([inside.min(), inside.max()], rel=0.02)


def test_a_profile_that_runs_to_a_limit_of_the_family_settles():
    assert Referee(11566).run(["rewritten"]).faults == []


def test_a_defined_family_finds_the_higher_of_two_peaks():
    case = generate(10203)
    twin = own_family(case, case.model())
    # By SciPy's Nelder-Mead along a, there is a peak of -216.557, and one of -216.609 at a = 0.
    assert mle.find(twin).peak.value[0] == pytest.approx(-216.557, abs=1e-3)


def test_a_run_that_misses_a_shelf_is_not_taken_for_the_best():
    case = generate(10314)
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
    model = generate(60007).model()  # a hundredth of the posterior holds nearly all of the mean failure probability
    fit = br.fit(model, draws=1000, random_seed=seed, progressbar=False)
    assert fit.settings["thin"] > 1
    expected = br.estimate(model, "exact").failure_probability
    assert fit.chances.failure.mean() == pytest.approx(expected, abs=4 * fit.mcse())


def test_units_that_share_a_window_share_its_term():
    nan, status = np.nan, ["failed"] * 5 + ["censored", "left"]
    sample = br.Sample.from_rows(
        [3, 4, 5, 6, 7, 6, 4], status, [1, 2, 1, 1, 3, 2, 1], entry=[2, 2, 2, nan, nan, 2, nan],
        limit=[9, 9, nan, 9, nan, nan, 9],
    )  # fmt: skip
    model = br.StressStrength(sample, 2.5, "gamma")
    density, inputs = compiled_density(model, model.space)
    assert sorted(inputs["strength_windows_weight"]) == [2, 3, 3, 3]
    centre, root = model.peak.point[0], model.peak.cholesky()[0]
    for z in np.random.default_rng(0).normal(size=(5, 2)):
        expected = model.space.log_posterior(list(centre + root @ z))
        assert density(z, density.pack(centre, root, inputs))[0] == pytest.approx(expected, abs=1e-8)


def test_a_search_that_is_slow_to_find_the_ridge_does_not_make_a_posterior_improper():
    assert Referee(11716).run(["rewritten"]).faults == []


def test_the_generator_covers_its_range():
    cases = [generate(seed) for seed in range(150)]
    parts = [part for case in cases for part in case.parts]
    failure = [case.failure_probability for case in cases]
    assert len({part.family for part in parts}) == 10  # with a fixed number
    assert len({part.sample.scheme.kind for part in parts if part.sample}) == 6
    assert len({case.system for case in cases}) == 5
    assert min(failure) < 1e-11 and max(failure) > 0.95


def standard_error_divided_by_the_shape(monkeypatch):
    right = mle.from_totals

    def wrong(model, totals):
        best = right(model, totals)
        curvature = best.peak.curvature * np.square([each.exponent for each in totals])
        return dataclasses.replace(best, peak=dataclasses.replace(best.peak, curvature=curvature))

    monkeypatch.setattr(mle, "from_totals", wrong)


def grid_that_leaves_the_ridge(monkeypatch):
    def straight(self):
        t, z = grid._SCOUT, grid._stretched(grid._SCOUT)
        root = np.tile(self._root[1:, 1:], (t.size, 1, 1))
        return grid._Ridge(t, self._mode[1:] + np.outer(z, self._root[1:, 0]), root, 0 * t)

    monkeypatch.setattr(grid.Grid, "_follow", straight)
    monkeypatch.setattr(ProbabilityPlot, "anchor", ProbabilityPlot.centre)
    points = grid.Grid.points  # nor does it look for mass at its edges, or try again
    monkeypatch.setattr(grid.Grid, "points", lambda self, count: points(self, count)._replace(lost=0.0))
    monkeypatch.setattr(quadrature, "_ROUGH", np.inf)
    monkeypatch.setattr(quadrature, "_GOOD_ENOUGH", np.inf)


def cache_that_ignores_the_formula(monkeypatch):
    monkeypatch.setattr(Custom, "signature", property(lambda self: self))


@pytest.mark.parametrize(
    ("put_back", "check", "kind"),
    [
        (standard_error_divided_by_the_shape, "shortcuts", "closed-form MLE"),
        (grid_that_leaves_the_ridge, "integrals", "exact against brute force"),
        (cache_that_ignores_the_formula, "compiled", "compiled density"),
    ],
)
def test_the_quick_run_catches_a_fault_put_back(monkeypatch, put_back, check, kind):
    put_back(monkeypatch)
    assert any(kind in fault for seed in SEEDS for fault in Referee(seed).run([check]).faults)
