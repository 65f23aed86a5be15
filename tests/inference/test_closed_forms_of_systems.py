import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from conftest import says
from examples.exponential_pairs import exponential
from scipy import integrate, stats

import bayesrel as br
from bayesrel import Sample, System

TWO_OF_FOUR = System.k_out_of_n(2, 4)
VAGUE = {"rate": "Gamma(0, 0)"}
JUTE = br.StressStrength(*br.datasets.jute(), "exponential", priors=VAGUE, system=TWO_OF_FOUR)
GLFR = br.StressStrength(
    Sample.complete([1.1, 2.3, 0.7, 1.9, 3.0]), Sample.complete([0.4, 1.2, 0.9]), "glfr", known={"a": 1, "b": 0.2}
)


def test_reference_values():
    bayes, pivot = br.estimate(JUTE, "hypergeometric"), br.estimate(JUTE, "pivot")
    assert [bayes.value, bayes.lower, bayes.upper] == pytest.approx([0.620938, 0.463591, 0.771530], abs=1e-6)
    assert [pivot.value, pivot.lower, pivot.upper] == pytest.approx([0.622118, 0.463591, 0.771530], abs=1e-6)
    assert br.estimate(JUTE, "umvue").value == pytest.approx(0.623270, abs=1e-6)
    assert br.conjugate_posterior(JUTE) == br.conjugate_posterior(JUTE.replace(system=None))


@pytest.mark.parametrize("model", [exponential(4, 9.0, 3, 2.0), GLFR], ids=["survival", "cdf"])
@pytest.mark.parametrize("system", [TWO_OF_FOUR, System.series(30), System.parallel(3), System.standby(2, 2)], ids=str)
def test_the_closed_form_is_the_quadrature(model, system):
    model = model.replace(system=system)
    for loss in ({}, {"asymmetry": 3}, {"loss": "entropy", "asymmetry": 0.03}):
        closed, grid = (br.estimate(model, method, **loss) for method in ("hypergeometric", "exact"))
        figures = [[each.value, each.lower, each.upper] for each in (closed, grid)]
        np.testing.assert_allclose(*figures, atol=2 * grid.error)
    distribution, drawn = closed.posterior, br.estimate(model, "rejection", random_seed=1)
    assert drawn.value == pytest.approx(distribution.mean(), abs=4 * drawn.error)
    r = np.linspace(*distribution.ppf([0.3, 0.8]), 401)
    assert distribution.cdf(r[[0, -1]]) == pytest.approx([0.3, 0.8])
    assert integrate.simpson(distribution.pdf(r), x=r) == pytest.approx(0.5, abs=1e-4)
    assert distribution.pdf(distribution.mode()) >= distribution.pdf(r).max() * (1 - 1e-9)


def test_a_tiny_mean_that_rests_on_the_far_tail():
    model = exponential(60, 3e6, 60, 1.0).replace(system=System.parallel(50))
    a1, b1, a2, b2 = br.conjugate_posterior(model)
    log_ratio = np.linspace(-25, 10, 20_001)
    log_failure = sum(-np.logaddexp(0, -log_ratio - np.log(i)) for i in range(1, 51))
    log_density = stats.betaprime(a1, a2, scale=b2 / b1).logpdf(np.exp(log_ratio)) + log_ratio
    expected = np.trapezoid(np.exp(log_failure + log_density), log_ratio)
    assert br.estimate(model, "hypergeometric").failure_probability == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize(("k", "n", "w1"), [(2, 4, 3.0), (1, 6, 4000.0), (20, 60, 3.0)])
def test_the_umvue_keeps_its_digits_where_its_sum_cancels(k, n, w1):
    def single(ratio, d1=70, d2=9):
        if ratio > 1:
            return mp.hyp2f1(1 - d1, 1, d2, 1 / ratio)
        return 1 - mp.hyp2f1(1 - d2, 1, d1, ratio)

    model = exponential(70, w1, 9, 0.2).replace(system=System.k_out_of_n(k, n), priors=VAGUE)
    _, b1, _, b2 = br.conjugate_posterior(model)
    with mp.workdps(120):
        pairs = ((i, j) for i in range(k, n + 1) for j in range(n - i + 1))
        terms = {m: single(mp.mpf(b1) / b2 / m) for m in range(k, n + 1)}
        failure = 1 - sum(mp.binomial(n, i) * mp.binomial(n - i, j) * (-1) ** j * terms[i + j] for i, j in pairs)
    assert br.estimate(model, "umvue").failure_probability == pytest.approx(float(failure), rel=1e-8, abs=0)


@pytest.mark.parametrize(("family", "known"), [("exponential", {}), ("glfr", {"a": 1, "b": 0.2})])
def test_the_umvue_is_unbiased_and_the_pivot_covers(family, known):
    name = "power" if known else "rate"
    truth = {f"strength_{name}": 1.0, f"stress_{name}": 1.5}
    options = {"known": known, "system": TWO_OF_FOUR, "replicates": 4000, "random_seed": 1, "workers": 1}
    found = br.study(family, truth, [(6, 4)], ["umvue", "pivot"], **options).squeeze()
    unbiased, pivot = (found.sel(estimator=method) for method in ("umvue", "pivot"))
    assert abs(unbiased["bias"]) < 3.5 * unbiased["bias_mcse"] < abs(pivot["bias"]) + 0.01
    assert abs(pivot["coverage"] - 0.95) < 3.5 * pivot["coverage_mcse"]


def test_an_unbiased_estimate_outside_the_range_says_so():
    found = br.estimate(exponential(2, 0.9, 9, 2.0).replace(system=System.parallel(12)), "umvue")
    assert not 0 <= found.value <= 1 and says(found, "outside 0 to 1")


def test_a_table_with_a_column_for_each_component():
    rng = np.random.default_rng(1)
    table, stress = rng.exponential(3, (7, 4)), rng.exponential(1, 7)
    flat = br.StressStrength(table.ravel(), stress, "exponential", system=TWO_OF_FOUR)
    for given in (table, table.tolist(), pd.DataFrame(table), Sample.complete(table)):
        assert flat.replace(strength=given).strength == flat.strength
    with pytest.raises(br.InputError, match="must be a Sample"):
        flat.replace(strength=table[:, :3])
    for other in (np.arange(1, 8), [0, 1, 1, 1, 0, 1, 1], [2, 1, 3, 1, 1, 2, 5]):
        with pytest.raises(br.InputError, match="Column 2 .* status or a count"):
            Sample.complete(np.column_stack([stress, other]))
