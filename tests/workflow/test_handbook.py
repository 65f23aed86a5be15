import json

import numpy as np
import pytest
from scipy import stats

import bayesrel as br
from bayesrel.inference.handbook import handbook_values


def evenly(distribution, count):
    return distribution.ppf((np.arange(count) + 0.5) / count)


def two_groups(count):
    """Return values that no family fits."""
    return np.r_[np.linspace(44, 50, count // 3), np.linspace(98, 104, count - count // 3)]


def basis(values, family="normal", **options):
    columns = options.pop("columns", {})
    return br.basis(br.Sample.from_rows(values, columns=columns), family, random_seed=1, progressbar=False, **options)


def test_a_normal_sample_has_the_tabulated_factors():
    x = evenly(stats.norm(100, 6), 20)
    found = basis(x)
    assert found.handbook.method == "normal"
    expected = x.mean() - np.array([1.926, 3.295]) * x.std(ddof=1)
    assert pytest.approx(expected, abs=0.005) == [found.handbook.B, found.handbook.A]
    assert "Ours is higher" not in repr(found)


@pytest.mark.parametrize(
    ("family", "distribution"), [("weibull", stats.weibull_min(25, 0, 100)), ("lognormal", stats.lognorm(0.7, 0, 100))]
)
def test_another_family_is_taken_if_the_normal_does_not_fit(family, distribution):
    found = basis(evenly(distribution, 120), family)
    assert found.handbook.method == family
    # Under the default priors, our bound is the same exact tolerance limit.
    assert pytest.approx([found.B, found.A], rel=2e-3) == [found.handbook.B, found.handbook.A]


def test_hanson_and_koopmans_answer_where_no_family_fits():
    x = two_groups(22)
    found = basis(x)
    assert found.blocked_by
    assert found.handbook.method == "Hanson-Koopmans"
    expected = [x[9] * (x[0] / x[9]) ** 1.18418, x[21] * (x[0] / x[21]) ** 2.26020]  # the published factors
    assert pytest.approx(expected, rel=1e-4) == [found.handbook.B, found.handbook.A]
    assert "the doubt is not about it" in repr(found)


def test_a_larger_sample_has_an_order_statistic():
    x = two_groups(46)
    found = handbook_values(x, np.zeros(46))
    assert (found.B, found.method) == (x[1], "order statistic for B, Hanson-Koopmans for A")
    assert handbook_values(two_groups(299), np.zeros(299)).A == 44


def test_hanson_and_koopmans_need_two_distinct_positive_values():
    assert handbook_values(np.r_[np.full(12, 50.0), np.full(8, 100.0)], np.zeros(20)).B is None
    assert handbook_values(two_groups(22) - 60, np.zeros(22))[:2] == (None, None)


def test_batches_that_differ_have_the_anova_value():
    lot = np.repeat(np.arange(5), [4, 6, 8, 5, 7])
    x = np.random.default_rng(1).normal(100 + np.array([-9, 4, 0, 8, -3])[lot], 2)
    found = basis(x, batch="lot", columns={"lot": lot})
    assert found.handbook.method == "ANOVA"
    f_ratio = stats.f_oneway(*(x[lot == i] for i in range(5))).statistic
    within = 29 * x.var(ddof=1) / (4 * f_ratio + 25)
    size, of_units, of_batches = (30 - 190 / 30) / 4, 1.777, 3.407  # the tabulated factors for 30 and for 5
    weight = np.sqrt(f_ratio / (f_ratio + size - 1))
    factor = (of_units - of_batches / np.sqrt(size) + (of_batches - of_units) * weight) / (1 - 1 / np.sqrt(size))
    expected = x.mean() - factor * np.sqrt(within * (f_ratio + size - 1) / size)
    assert pytest.approx(expected, abs=0.01) == found.handbook.B


def test_it_is_said_when_ours_is_the_higher():
    found = basis(evenly(stats.norm(100, 12), 20), "lognormal")
    assert found.A > found.handbook.A
    assert "Ours is higher than the handbook's for B and A" in repr(found)
    assert found.to_dict()["handbook"]["ours_is_higher"] == ["B", "A"]


def test_only_a_complete_sample_has_handbook_values():
    x = evenly(stats.norm(100, 6), 20)
    samples = [br.Sample.from_rows(x, ["failed"] * 19 + ["censored"]), br.Sample.from_rows(x, entry=70), x[::5]]
    assert [br.basis(sample, "normal").handbook for sample in samples] == [None] * 3
    tallied = br.basis(br.Sample.from_rows(x, count=[2] * 20), "normal")
    assert tallied.handbook == basis(np.repeat(x, 2)).handbook


def test_each_condition_has_the_values_of_its_own_units(cli):
    flags = "example:coupons --family normal --covariate Condition --spread Condition --ignore Batch --seed 1 --json"
    coupons = br.read_sample(br.datasets.path("coupons"), keep=["Condition"], ignore=["Batch"]).to_frame(by_unit=True)
    for found in json.loads(cli("basis", *flags.split())[1])["conditions"]:
        own = coupons["value"][coupons["Condition"] == found["at"]["Condition"]]
        assert found["handbook"]["B"] == pytest.approx(basis(own.to_numpy()).handbook.B)
