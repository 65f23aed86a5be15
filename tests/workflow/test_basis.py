import json

import numpy as np
import pytest
from conftest import quick_fit, says
from scipy import stats

import bayesrel as br
from bayesrel import Sample

STRENGTH, LOADS = br.datasets.brackets()


@pytest.mark.parametrize("n", [3, 5, 10, 30])
def test_normal_basis_values_have_the_exact_factors(n):
    x = np.random.default_rng(n).normal(500, 7, n)
    found = br.basis(Sample.complete(x), "normal")
    factors = (x.mean() - np.array([found.B, found.A, found.characteristic, found.design])) / x.std(ddof=1)
    tolerance = stats.nct.ppf(0.95, n - 1, stats.norm.isf([0.1, 0.01]) * np.sqrt(n)) / np.sqrt(n)
    predictive = stats.t.isf([0.05, 0.001], n - 1) * np.sqrt(1 + 1 / n)
    np.testing.assert_allclose(factors, [*tolerance, *predictive], rtol=0.01)
    known = br.basis(Sample.complete(x), "normal", known={"sigma": 7})
    assert (x.mean() - known.design) / 7 == pytest.approx(stats.norm.isf(0.001) * np.sqrt(1 + 1 / n), rel=0.01)


def test_a_censored_basis_against_nuts():
    found, parts = br.basis(STRENGTH), quick_fit(br.StressStrength(STRENGTH, 60.0), draws=5000).distribution()
    shares = [np.mean(parts.ppf(0.1) < found.B), np.mean(parts.ppf(0.01) < found.A)]
    np.testing.assert_allclose(shares, 0.05, atol=4 * np.sqrt(0.05 * 0.95 / 10_000))
    below = parts.cdf(found.design)
    assert below.mean() == pytest.approx(0.001, abs=4 * below.std() / np.sqrt(10_000))


def test_a_basis_under_a_condition_is_the_regression_tolerance_limit():
    rng, heat = np.random.default_rng(1), np.repeat([0.0, 50, 100], 8)
    x = rng.normal(100 - 0.2 * heat, 3)
    found = br.basis(
        Sample.from_rows(x, columns={"heat": heat}), "normal", covariates=["heat"], at={"heat": 90}, random_seed=1
    )
    line, lever = stats.linregress(heat, x), np.sqrt(1 / 24 + 40**2 / ((heat - 50) ** 2).sum())
    sd = np.sqrt(((x - line.intercept - line.slope * heat) ** 2).sum() / 22)
    factor = lever * stats.nct.ppf(0.95, 22, stats.norm.isf(0.1) / lever)
    assert (line.intercept + 90 * line.slope - found.B) / sd == pytest.approx(factor, rel=0.01)
    assert found.order_statistic == {"A": None, "B": None}


@pytest.mark.parametrize(("n", "ranks"), [(28, (None, None)), (29, (None, 1)), (46, (None, 2)), (299, (1, 22))])
def test_the_order_statistic_bound(n, ranks):
    x = np.sort(np.random.default_rng(1).normal(100, 5, n))
    found = br.basis(Sample.complete(x), "normal")
    assert found.order_statistic == {name: rank and x[rank - 1] for name, rank in zip("AB", ranks, strict=True)}


def test_survivors_alone_show_no_more_than_their_load():
    found = br.basis(Sample.from_rows([100], "censored", 30), random_seed=1)
    assert (found.B, found.A, found.design, says(found, "no failures")) == (100, 0, 0, True)


def test_basis_on_the_command_line(cli, write):
    x = np.random.default_rng(1).normal(np.repeat([95, 100, 108, 99], 4), 2).round(1)
    data = write("lot,strength\n" + "\n".join(f"L{i // 4},{value}" for i, value in enumerate(x)))
    pooled, batched = (
        json.loads(cli("basis", data, "--family", "normal", "--json", "--seed", 1, *flags)[1])
        for flags in ([], ["--batch", "lot"])
    )
    assert pooled["B"] == br.basis(Sample.complete(x), "normal").B > batched["B"] > batched["A"]
    assert (len(pooled["warnings"]), batched["warnings"]) == (1, [])
    status, _, said = cli("basis", write('data = "data.csv"\nproof = 80', "a.toml"))
    assert (status, "takes no proof" in said) == (2, True)


def test_every_condition_has_the_samplers_checks():
    sample = Sample.from_rows(np.random.default_rng(0).normal(100, 5, 20), columns={"heat": [20, 90] * 10})
    for each in br.basis(sample, "normal", covariates=["heat"], random_seed=1, progressbar=False):
        assert {"divergences", "r_hat", "effective_draws"} <= {check.code for check in each.checks}
