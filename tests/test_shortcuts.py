"""The fast paths for many rows and many draws, each against the general one."""

import itertools

import numpy as np
import pytest
from conftest import FAMILIES, LITERATURE_VALUES, quick_fit
from scipy import special

import bayesrel as br
from bayesrel import Sample
from bayesrel.cells import entries
from bayesrel.errors import RowError
from bayesrel.families.likelihood import log_likelihood
from bayesrel.model import coordinates
from bayesrel.numerics import roots
from bayesrel.posterior.nuts.run import Settings
from bayesrel.posterior.nuts.sampling import run_nuts
from bayesrel.reliability.interference import Ranked
from bayesrel.reliability.shared_nodes import chances_on_shared_nodes
from bayesrel.rows.reduction import reduced
from bayesrel.workflow import compare_families

EVERY = FAMILIES | LITERATURE_VALUES


def logged(law, size, seed=1):
    """Failures, survivors and non-detects."""
    rng = np.random.default_rng(seed)
    x, high, low = law.rvs((3, size), rng)
    status = np.select(
        [(x > high) & (rng.random(size) < 0.4), (x < low) & (rng.random(size) < 0.2)], ["censored", "left"], "failed"
    )
    return Sample.from_rows(np.select([status == "censored", status == "left"], [high, low], x), status)


@pytest.mark.parametrize("name", EVERY)
def test_few_rows_have_the_likelihood_of_many(name):
    law, rng = br.distribution(name, **EVERY[name]), np.random.default_rng(1)
    rows = logged(law, 20_000).rows
    nearby = {own: value * np.exp(-0.02 * rng.random(5)) for own, value in law.parameters.items()}
    assert (reduced(rows).size < 250, reduced(rows).separation()) == (True, rows.separation())
    full, quick = (log_likelihood(law.family, each, nearby) for each in (rows, reduced(rows)))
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
    assert many.space.is_approximate
    quick, fit = results(many), quick_fit(many)
    loo = compare_families._loo(fit)
    for module in ("model.sides", "results.pointwise"):
        monkeypatch.setattr(f"bayesrel.{module}.reduced", lambda rows: rows)
    assert not many.replace().space.is_approximate
    np.testing.assert_allclose(quick, results(many.replace()), rtol=1e-5)
    assert abs(fit.draws["failure_probability"].mean() - quick[0, 0]) < 4 * fit.mcse()
    in_full = compare_families._loo(fit)
    assert loo.units @ loo.elpd == pytest.approx(in_full.units @ in_full.elpd, abs=0.01)


@pytest.mark.parametrize("reach", [5, 0], ids=["seen at the peak", "seen at the draws"])
def test_rows_that_are_off_are_not_used(many, monkeypatch, reach):
    right, peak = br.estimate(many, "exact").failure_probability, many.mode()
    law, rows = many.strengths[0].distribution(peak), reduced(many.strengths[0].rows)
    # Add rows whose terms cancel at the peak itself, and nowhere else.
    x = law.ppf(np.array([0.01, 0.5, 0.9]))
    weights = 20 * np.cross(np.ones(3), law.logsf(x))
    survivors = rows.groups["censored"]
    added = type(survivors)(*map(np.append, survivors[:3], (x, weights, x)))
    monkeypatch.setattr(
        "bayesrel.model.factors.censored.reduced", lambda _: type(rows)({**rows.groups, "censored": added})
    )
    monkeypatch.setattr(coordinates, "_REACH", reach)
    monkeypatch.setattr(coordinates, "_FAITHFUL", 1e-3 if reach else 1.0)
    fit = quick_fit(many.replace())
    assert fit.model.space.is_approximate == (reach == 0)
    assert abs(fit.draws["failure_probability"].mean() - right) < 4 * fit.mcse()
    assert abs(fit.draws["strength_shape"].mean() - peak["strength_shape"]) < 0.2 * fit.draws["strength_shape"].std()


@pytest.mark.parametrize("seed", range(40))
def test_r_at_many_draws_is_r_at_each(seed):
    rng = np.random.default_rng(seed)
    slow = ["lindley", "power_lindley", "inverse_gaussian"]
    names, laws = rng.choice(slow if seed % 4 == 0 else list(EVERY), 2), []
    for name in names:
        centre = {own: value * np.exp(rng.normal(0, 0.8)) for own, value in EVERY[name].items()}
        laws.append(br.distribution(name, **{own: v * np.exp(rng.normal(0, 0.2, 300)) for own, v in centre.items()}))
    service = {"loads": int(rng.choice([1, 40])), "system": [None, br.System.k_out_of_n(2, 3)][seed % 5 == 1]}
    together = br.failure_probability(*laws, **service)[:30]
    apart = br.failure_probability(*(law.take(np.s_[:30]) for law in laws), **service)
    np.testing.assert_allclose(
        np.minimum(together, 1 - together), np.minimum(apart, 1 - apart), rtol=1e-7, atol=1e-15 * (apart.max() > 0.5)
    )


def on_shared_nodes(strength, stress):
    def beyond(index, x, above):
        return Ranked(strength).take((index, None)).beyond(x, above)

    with np.errstate(all="ignore"):
        return chances_on_shared_nodes(beyond, stress, 200)


@pytest.mark.parametrize("ratio", [1e-4, 0.2, 1.0, 30.0, 1e5])
def test_shared_nodes_keep_the_digits_of_both_chances(ratio):
    first, second = np.exp(np.random.default_rng(1).normal(0, 0.3, (2, 200))) * [[1], [ratio]]
    found = on_shared_nodes(br.distribution("exponential", rate=first), br.distribution("exponential", rate=second))
    np.testing.assert_allclose(found, np.array([second, first]) / (first + second), rtol=1e-9)


@pytest.mark.parametrize("odd", [(0.3, 1e-3), (80.0, 1.0), (0.0, 60.0)], ids=["narrow", "far off", "wide"])
def test_shared_nodes_leave_a_draw_that_they_do_not_suit(odd):
    mu, sigma = np.zeros(200), np.ones(200)
    mu[5], sigma[5] = odd
    stress = br.distribution("lognormal", mu=mu, sigma=sigma)
    failure = on_shared_nodes(br.distribution("lognormal", mu=2.0, sigma=1.0), stress)[1]
    assert np.flatnonzero(np.isnan(failure)).tolist() == [5]
    np.testing.assert_allclose(np.delete(failure, 5), special.ndtr(-2 / np.sqrt(2)), rtol=1e-9)


@pytest.mark.parametrize("name", EVERY)
def test_each_tail_has_the_digits_of_its_logarithm(name):
    law = br.distribution(name, **EVERY[name])
    x = np.append(law.ppf(np.logspace(-100, -0.3, 30)), law.isf(np.logspace(-100, -0.3, 30)))
    np.testing.assert_allclose([law.cdf(x), law.sf(x)], np.exp([law.logcdf(x), law.logsf(x)]), rtol=1e-12)


def test_a_long_tail_is_drawn_in():
    model = br.StressStrength(br.datasets.jute()[1], 100.0, "gompertz")  # nearly exponential
    for seed in range(5):
        plain, drawn_in = run_nuts(model, Settings(seed, target_accept=0.85)), run_nuts(model, Settings(seed))
        assert drawn_in.divergences == 0 < plain.divergences
        assert drawn_in.autocorrelation < 0.75 < plain.autocorrelation
    fit = quick_fit(model)
    assert fit.diagnostics["ok"]
    assert br.validate(fit, methods=["exact"]).table.loc["exact", "verdict"] == "agrees"


def test_a_generalising_power_stays_near_1_unless_the_data_insist():
    def prior(power, size):
        law = br.distribution("exponentiated_weibull", shape=2, power=power, scale=5)
        model = br.StressStrength(br.simulate(law, size, random_seed=1), 1.0, law.family)
        return model.parameters["strength_power"].prior.ppf(np.array([0.01, 0.99]))

    assert prior(2, 15) == pytest.approx([0.055, 18.3], rel=0.02)
    assert prior(0.02, 2000)[0] < 0.02


@pytest.mark.parametrize("mark", ".,")
def test_a_column_read_at_once_is_the_column_read_by_cell(mark, monkeypatch):
    def read(cells):
        try:
            return entries.decimal_mark(cells, ";", str), entries.numbers(cells, "value", mark, None).tolist()
        except RowError as error:
            return error.index, error.cause

    rng = np.random.default_rng(1)
    letters = ["1", "20", "345", "0", mark, mark, "e", "-", "+"]
    columns = [["".join(rng.choice(letters, rng.integers(1, 4))) for _ in range(2)] for _ in range(3000)]
    at_once = list(map(read, columns))
    monkeypatch.setattr(entries, "_in_bulk", lambda cells, mark: None)
    assert at_once == list(map(read, columns))


def test_a_column_unmarked_at_once_is_the_column_unmarked_by_cell():
    cells = ["12", "1e+3", "450+", ">7", "< 3", "+", "", 5.0]
    for column in map(list, itertools.product(cells, repeat=2)):
        assert entries.unmarked(column) == [entries.unmark(cell)[0] for cell in column]


@pytest.mark.parametrize(
    ("function", "inverse"),
    [(lambda x: x + np.tanh(x) / 4, None), (np.arcsinh, np.sinh), (np.cbrt, lambda y: y**3), (np.sinh, np.arcsinh)],
    ids=["nearly straight", "levelling", "steep", "overflowing"],
)
def test_secants_find_the_roots_that_brackets_do(function, inverse):
    def excess(x, target):
        return function(x) - target

    targets = np.random.default_rng(0).uniform(-7, 7, 200)
    found = roots.rising_root(excess, [targets])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(found, roots._by_brackets(excess, [targets]), rtol=1e-9, atol=1e-10)
    np.testing.assert_allclose(function(found), targets, atol=1e-9)
    if inverse:
        np.testing.assert_allclose(found, inverse(targets), rtol=1e-9, atol=1e-10)


def test_a_root_out_of_reach_is_put_at_the_nearer_end():
    found = roots.rising_root(lambda x, target: x - target, [np.array([-1e4, 3, 1e4])])
    np.testing.assert_allclose(found, [-700, 3, 700])
