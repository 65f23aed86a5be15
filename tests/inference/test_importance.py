import numpy as np
import pytest
from conftest import quick_fit, weibull_pair
from crosscheck.regressions import kept
from scipy import special, stats

import bayesrel as br
from bayesrel import Sample
from bayesrel.inference.engines import pareto_k
from bayesrel.inference.importance import blocks_of
from bayesrel.numerics.lattice import Lattice, LatticePoints
from bayesrel.reliability.chances import Chances
from bayesrel.reliability.distributions import SmoothedDraws

JUTE = br.StressStrength(*br.datasets.jute())
ENDS = ("value", "lower", "upper")


def figures(found):
    return np.array([getattr(found, name) for name in ENDS])


def importance(model, seed=1, **options):
    return br.estimate(model, "importance", random_seed=seed, **options)


def test_scores_are_students_t():
    uniform = np.array([[1e-9, 0.02, 0.4999, 0.5, 0.8, 1 - 1e-9]])
    points = LatticePoints.of(uniform)
    np.testing.assert_allclose(points.scores, stats.t.ppf(uniform, 4), rtol=1e-6, atol=1e-7)
    assert np.ptp(points.log_density - stats.t.logpdf(points.scores, 4)) < 1e-9


@pytest.mark.parametrize("axes", [np.s_[1:4:2], np.s_[15:]])
def test_more_points_begin_with_the_fewer(axes):
    lattice = Lattice(18, seed=1)
    few = lattice.first(256, axes).uniform.copy()
    np.testing.assert_array_equal(lattice.first(2**16, axes).uniform[:, :256], few)


@pytest.mark.parametrize("count", [512, 4096, 2**16])
def test_a_lattice_integrates_a_normal_density_far_better_than_random_points_do(count):
    points = Lattice(4, seed=3).first(count, np.s_[:])
    terms = np.prod(stats.norm.pdf(points.scores, scale=0.7) / stats.t.pdf(points.scores, 4), axis=0)
    assert np.unique(points.uniform, axis=1).shape == (4, count)
    assert abs(terms.mean() - 1) < 0.1 * terms.std() / np.sqrt(count)


@pytest.mark.parametrize("beyond", [0.003, 0.02, 0.04, 0.06])
def test_smoothing_does_not_move_a_quantile_that_lies_beside_a_jump(beyond):
    levels = (np.arange(1024) + 0.5) / 1024
    linked = np.where(levels < beyond, -700, special.ndtri(levels))  # as where R is exactly 0
    draws = SmoothedDraws(Chances.from_log_odds(linked), np.full(1024, 1 / 1024))
    assert draws.linked_quantile(0.05) == pytest.approx(-700 if beyond > 0.05 else special.ndtri(0.05), abs=0.005)


def test_it_matches_the_reference_posterior():
    model = br.StressStrength(*br.datasets.jute_hybrid(2), "exponential", priors="jeffreys")
    found, exact = importance(model), br.estimate(model, "hypergeometric")
    assert np.abs(figures(found) - figures(exact)).max() < 4 * found.error < 0.1 * exact.se
    assert found.details["engine"] == "importance" and found.details["pareto_k"] < 0.7


def test_its_error_is_honest():
    exact = br.estimate(JUTE, "exact")
    found = [importance(JUTE, seed, draws=1000) for seed in range(20)]
    actual = np.sqrt(np.mean([(figures(each) - figures(exact)) ** 2 for each in found], axis=0)).max()
    assert actual < np.mean([each.error for each in found]) < 3 * actual
    assert {each.details["points"] for each in found} == {1024}
    assert importance(JUTE, 3, draws=1000) == found[3] != found[4]


def test_the_normal_bound_with_a_covariate_is_the_regression_tolerance_limit():
    heat = np.tile([0.0, 1, 2, 3], 5)
    x = 100 - 3 * heat + np.random.default_rng(0).normal(0, 2, heat.size)
    line = stats.linregress(heat, x)
    spread = np.sqrt(((x - line.intercept - line.slope * heat) ** 2).sum() / 18)
    leverage = np.sqrt(1 / 20 + (3 - heat.mean()) ** 2 / ((heat - heat.mean()) ** 2).sum())
    limit = line.intercept + 3 * line.slope - spread * leverage * stats.nct.ppf(0.95, 18, special.ndtri(0.9) / leverage)
    sample = Sample.from_rows(x, columns={"heat": heat})
    found = importance(br.StressStrength(sample, limit, "normal", covariates=["heat"], at={"heat": 3}), ci_prob=0.9)
    assert found.lower == pytest.approx(0.9, abs=4 * found.error) and found.error < 0.002


def test_a_poor_proposal_adapts():
    (good, _), (poor, _) = (blocks_of([JUTE], seed=1)[0] for _ in range(2))
    proposals = poor.engines.proposals
    proposals.centre += proposals.root @ [3.0, -3.0]
    proposals.root /= 2
    adapted, expected = poor.draws(2048), good.draws(2048)
    assert adapted.engine == "importance" and pareto_k(adapted.weights) < 0.7
    for name, draws in expected.values.items():
        assert adapted.weights @ adapted.values[name] == pytest.approx(expected.weights @ draws, rel=0.003)


@pytest.mark.parametrize(("known", "engine"), [({"scale": 400}, "grid"), ({}, "nuts")])
def test_uneven_weights_fall_back(monkeypatch, known, engine):
    model = br.StressStrength(JUTE.strength, 150.0, "burr12", known=known)
    usual = importance(model)
    monkeypatch.setattr("bayesrel.inference.engines._LEAST_SHARE", 1.0)
    found = importance(model)
    assert (found.details["engine"], found.details["pareto_k"]) == (engine, None)
    assert np.abs(figures(found) - figures(usual)).max() < 4 * np.hypot(found.error, usual.error) < 0.3 * usual.se
    if engine == "nuts":  # which cannot then vouch for NUTS
        assert "too uneven" in br.validate(quick_fit(model), methods=["importance"]).skipped["importance"]


def test_with_no_failures_it_is_held_to_the_survivors():
    model = br.StressStrength(Sample.from_rows([100.0], "censored", 59), 100.0)
    assert importance(model, ci_prob=0.9).lower == pytest.approx(0.05 ** (1 / 59))


def test_a_study_gives_what_exact_does():
    truth = {"shape": 3, "scale": 10}
    found = br.study("weibull", truth, 8, ["exact", "importance"], stress=5.0, replicates=20, random_seed=1, workers=1)
    for name in ("mean", "length"):
        assert np.ptp(found[name].values) < 0.01 * found["length"].values.max()


def test_it_referees_nuts_where_nothing_is_exact():
    x = weibull_pair(24)[0]
    model = br.StressStrength(Sample.from_rows(x, columns={"lot": list("abcdef") * 4}), 3.0, "lognormal", batch="lot")
    checked = br.validate(quick_fit(model), methods=["exact", "importance"], random_seed=1)
    assert checked.table.loc["importance", "verdict"] == "agrees" and "exact" in checked.skipped


def test_weights_with_no_variance_are_not_relied_on():
    model = kept("weights_with_a_heavy_tail").model()  # Pareto k is 0.65 under this seed, with the far end 0.02 short
    found, exact = br.estimate(model, "importance", random_seed=72049), br.estimate(model, "exact")
    assert found.details["engine"] == "grid" or found.details["pareto_k"] < 0.5
    assert exact.posterior.cdf(found.upper) == pytest.approx(0.975, abs=3 * 0.02 * 0.0584)
