import dataclasses

import numpy as np
import pytest
from conftest import some_long

from bayesrel.families.custom import Custom
from bayesrel.inference import grid, maximum
from bayesrel.numerics.probability_plot import ProbabilityPlot
from crosscheck.cases import generate
from crosscheck.designs import DesignReferee
from crosscheck.literature import LiteratureReferee
from crosscheck.loads import LoadReferee
from crosscheck.parts import PartReferee
from crosscheck.referee import Referee
from crosscheck.services import ServiceReferee
from crosscheck.verdicts import VerdictReferee

SEEDS = [seed for seed in range(23) if seed not in (1, 3, 4, 8, 9, 10, 13, 16, 17, 21, 22)]  # the rest are slow
SERVICES = [0, 2, 5, 6, 7, 11, 13, 15, 16, 20, 22, 29, 32, 34, 36, 38, 42, 51, 54, 55, 56, 58]


@pytest.mark.parametrize("seed", some_long(range(40), SEEDS))
def test_the_methods_agree(seed, rough_rivals):
    assert Referee(seed).run().faults == []


def test_the_methods_agree_under_the_prior_on_an_unseen_share(rough_rivals):
    referee = Referee.generate(47016)
    assert referee.model().density.unseen_share_priors
    assert Referee(47016).run().faults == []


@pytest.mark.parametrize("seed", some_long(range(1, 11), [2, 4, 5, 7, 9, 10]))
def test_the_methods_agree_on_batches_and_conditions(seed, rough_rivals):
    assert DesignReferee(seed).run().faults == []


@pytest.mark.parametrize("seed", some_long(range(1, 9), [1, 2, 3, 4, 5]))
def test_the_methods_agree_on_other_families_and_plans(seed, rough_rivals):
    assert LiteratureReferee(seed).run().faults == []


@pytest.mark.parametrize("seed", some_long(range(12), [0, 2, 3]))
def test_the_methods_agree_on_records_of_loads(seed, rough_rivals):
    assert LoadReferee(seed).run().faults == []


@pytest.mark.parametrize("seed", some_long(range(24), [0, 1]))
def test_the_methods_agree_on_modes_parts_pairs_and_spreads(seed):
    assert PartReferee(seed).run().faults == []


@pytest.mark.parametrize("seed", some_long(range(60), SERVICES))
def test_r_at_each_draw_agrees_with_brute_force(seed):
    referee = ServiceReferee(seed).run(count=3)
    assert referee.faults == [] and (referee.tally or seed not in SERVICES)


def test_the_generator_covers_its_range():
    cases = [generate(seed) for seed in range(150)]
    parts = [part for case in cases for part in case.parts]
    failure = [case.failure_probability for case in cases]
    assert len({part.family for part in parts}) == 10  # with a fixed number
    assert len({part.sample.scheme.kind for part in parts if part.sample}) == 6
    assert len({case.system for case in cases}) == 5
    assert min(failure) < 1e-11 and max(failure) > 0.95


def standard_error_divided_by_the_shape(monkeypatch):
    right = maximum.from_totals

    def wrong(model, totals):
        best = right(model, totals)
        curvature = best.peak.curvature * np.square([each.exponent for each in totals])
        return dataclasses.replace(best, peak=dataclasses.replace(best.peak, curvature=curvature))

    monkeypatch.setattr(maximum, "from_totals", wrong)


def grid_that_leaves_the_ridge(monkeypatch):
    def straight(self):
        t, z = grid._COARSE_AXIS, grid._stretched(grid._COARSE_AXIS)
        root = np.tile(self._root[1:, 1:], (t.size, 1, 1))
        return grid._Ridge(t, self._mode[1:] + np.outer(z, self._root[1:, 0]), root, 0 * t)

    monkeypatch.setattr(grid.Grid, "_follow", straight)
    monkeypatch.setattr(ProbabilityPlot, "anchor", ProbabilityPlot.centre)
    points = grid.Grid.points  # nor does it look for mass at its edges, or try again
    monkeypatch.setattr(grid.Grid, "points", lambda self, count: points(self, count)._replace(lost=0.0))
    monkeypatch.setattr(grid, "_ROUGH", np.inf)
    monkeypatch.setattr(grid, "_GOOD_ENOUGH", np.inf)


def cache_that_ignores_the_formula(monkeypatch):
    monkeypatch.setattr(Custom, "signature", property(lambda self: self.name))


@pytest.mark.parametrize(
    ("put_back", "check", "seed", "kind"),
    [
        (standard_error_divided_by_the_shape, "shortcuts", 2, "closed-form MLE"),
        pytest.param(grid_that_leaves_the_ridge, "integrals", 6, "exact against brute force", marks=pytest.mark.long),
        (cache_that_ignores_the_formula, "compiled", 0, "compiled density"),
    ],
)
def test_the_quick_run_catches_a_fault_put_back(monkeypatch, put_back, check, seed, kind):
    put_back(monkeypatch)
    assert seed in SEEDS and any(kind in fault for fault in Referee(seed).run([check]).faults)


@pytest.mark.parametrize("seed", [2, 5, 7])
def test_generated_verdicts(seed):
    referee = VerdictReferee(seed).run()
    assert not referee.faults, "\n".join(referee.faults)
    assert referee.tally["reloaded verdict"] and referee.tally["a higher level"]
