import numpy as np
import pytest
from conftest import quick_fit, weibull_pair
from crosscheck.regressions import kept
from scipy import special, stats

import bayesrel as br
from bayesrel import Sample
from bayesrel.inference.engines import Block
from bayesrel.inference.importance import blocks_of
from bayesrel.inference.methods.estimators import request_for
from bayesrel.inference.methods.posterior_estimates import together
from bayesrel.inference.proposals import Stack
from bayesrel.numerics.sobol import Sobol, SobolPoints

JUTE = br.StressStrength(*br.datasets.jute())
ENDS = ("value", "lower", "upper")


def figures(found):
    return np.array([getattr(found, name) for name in ENDS])


def importance(model, seed=1, **options):
    return br.estimate(model, "importance", random_seed=seed, **options)


def test_scores_are_students_t():
    uniform = np.array([[1e-9, 0.02, 0.4999, 0.5, 0.8, 1 - 1e-9]])
    points = SobolPoints.of(uniform)
    np.testing.assert_allclose(points.scores, stats.t.ppf(uniform, 4), rtol=1e-6, atol=1e-7)
    assert np.ptp(points.log_density - stats.t.logpdf(points.scores, 4)) < 1e-9


def test_more_points_begin_with_the_fewer():
    sobol = Sobol(4, seed=1)
    few = sobol.first(256, np.s_[1::2]).uniform.copy()
    np.testing.assert_array_equal(sobol.first(1024, np.s_[1::2]).uniform[:, :256], few)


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
    (blocks,) = blocks_of([JUTE], seed=1)
    good = blocks[0]._proposal
    poor = good._replace(centre=good.centre + good.root @ [3.0, -3.0], root=good.root / 2)
    adapted = Block(JUTE, blocks[0].sides, poor, blocks[0].points, None).draws(2048)
    expected = blocks[0].draws(2048)
    assert adapted.engine == "importance" and adapted.pareto_k < 0.7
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


def test_data_sets_of_several_forms_are_taken_together():
    rng = np.random.default_rng(2)
    laws = br.distribution("weibull", shape=3, scale=10), br.distribution("weibull", shape=2, scale=6)
    scheme = br.Scheme.type1(10, 8.0)  # with fewer than three failures, the default priors take another form
    models = [
        br.StressStrength(*(br.simulate(distribution, scheme, random_seed=rng) for distribution in laws))
        for _ in range(8)
    ]
    stacks = Stack.all_of([model.density.space for model in models])
    assert 1 < len(stacks) < 4
    for stack in stacks:
        points = rng.normal(size=(5, len(stack.spaces), 4))
        each = [space.log_posterior(list(points[:, i].T)) for i, space in enumerate(stack.spaces)]
        np.testing.assert_allclose(stack.log_posterior(points, np.arange(len(each))), np.transpose(each), rtol=1e-10)
    request = request_for("importance")
    for model, finish in zip(models, together(models, request), strict=True):
        exact, found = br.estimate(model, "exact"), finish(request)
        assert found.value == pytest.approx(exact.value, abs=0.02 * exact.se)
        # The tolerance of one of many, times the normal density at the interval's ends, is an error in their shares.
        assert [exact.posterior.cdf(end) for end in figures(found)[1:]] == pytest.approx(
            [0.025, 0.975], abs=3 * 0.06 * 0.0584
        )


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
