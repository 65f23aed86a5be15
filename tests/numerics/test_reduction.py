import inspect

import numpy as np
import pytest
from conftest import FAMILIES, LITERATURE_VALUES, quick_fit

import bayesrel as br
from bayesrel import Sample
from bayesrel.families.likelihood import log_likelihood
from bayesrel.model import coordinates
from bayesrel.numerics.rows import reduced
from bayesrel.workflow import compare_families

EVERY = FAMILIES | LITERATURE_VALUES
reduction = inspect.getmodule(reduced)


def logged(dist, size, seed=1):
    """Failures, survivors and non-detects."""
    rng = np.random.default_rng(seed)
    x, high, low = dist.rvs((3, size), rng)
    status = np.select(
        [(x > high) & (rng.random(size) < 0.4), (x < low) & (rng.random(size) < 0.2)], ["censored", "left"], "failed"
    )
    return Sample.from_rows(np.select([status == "censored", status == "left"], [high, low], x), status)


@pytest.mark.parametrize("name", EVERY)
def test_few_rows_have_the_likelihood_of_many(name):
    dist, rng = br.distribution(name, **EVERY[name]), np.random.default_rng(1)
    rows = logged(dist, 20_000).rows
    nearby = {own: value * np.exp(-0.02 * rng.random(5)) for own, value in dist.parameters.items()}
    assert (reduced(rows).size < 250, reduced(rows).separation()) == (True, rows.separation())
    full, quick = (log_likelihood(dist.family, each, nearby) for each in (rows, reduced(rows)))
    np.testing.assert_allclose(quick, full, rtol=0, atol=1e-2)
    assert np.ptp(quick - full) < 1e-3


def test_clustered_values_keep_their_moments():
    rng = np.random.default_rng(1)
    x = np.append(rng.choice([-3.0, 1.0, 1.5], 5000) + 1e-13 * rng.random(5000), 1e4)
    few = reduced(Sample.complete(x).rows).groups["failed"]
    assert [few.weight @ few.value**k for k in range(5)] == pytest.approx([(x**k).sum() for k in range(5)], rel=1e-10)


@pytest.fixture
def many():
    return br.StressStrength(logged(br.distribution("weibull", shape=3, scale=10), 1500), 2.0)


def results(model):
    found = [br.estimate(model, method) for method in ("exact", "mle", "profile")]
    return np.array([[each.failure_probability, each.failure_upper] for each in found])


def test_few_rows_change_no_answer(many, monkeypatch):
    assert many.density.space.is_approximate
    quick, fit = results(many), quick_fit(many)
    loo = compare_families._loo(fit)
    monkeypatch.setattr(reduction, "_with_large_groups_reduced", lambda rows: None)
    assert not many.replace().density.space.is_approximate
    np.testing.assert_allclose(quick, results(many.replace()), rtol=1e-5)
    assert abs(fit.draws["failure_probability"].mean() - quick[0, 0]) < 4 * fit.mcse()
    in_full = compare_families._loo(fit)
    assert loo.units @ loo.elpd == pytest.approx(in_full.units @ in_full.elpd, abs=0.01)


@pytest.mark.parametrize("reach", [5, 0], ids=["seen at the peak", "seen at the draws"])
def test_rows_that_are_off_are_not_used(many, monkeypatch, reach):
    right, peak = br.estimate(many, "exact").failure_probability, many.density.mode()
    dist, rows = many.structure.strengths[0].distribution(peak), reduced(many.structure.strengths[0].rows)
    # Add rows whose terms cancel at the peak itself, and nowhere else.
    x = dist.ppf(np.array([0.01, 0.5, 0.9]))
    weights = 20 * np.cross(np.ones(3), dist.logsf(x))
    survivors = rows.groups["censored"]
    added = type(survivors)(*map(np.append, survivors[:3], (x, weights, x)))
    monkeypatch.setattr(
        reduction, "_with_large_groups_reduced", lambda _: type(rows)({**rows.groups, "censored": added})
    )
    monkeypatch.setattr(coordinates, "_REACH", reach)
    monkeypatch.setattr(coordinates, "_FAITHFUL", 1e-3 if reach else 1.0)
    fit = quick_fit(many.replace())
    assert fit.model.density.space.is_approximate == (reach == 0)
    assert abs(fit.draws["failure_probability"].mean() - right) < 4 * fit.mcse()
    assert abs(fit.draws["strength_shape"].mean() - peak["strength_shape"]) < 0.2 * fit.draws["strength_shape"].std()
