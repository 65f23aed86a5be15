import numpy as np
import pytest
from scipy import stats

import bayesrel as br
from bayesrel.data.schemes import UnitScheme


@pytest.mark.parametrize("window", [{"entry": 90, "failures": 300}, {"limit": 105}])
def test_a_study_of_truncation(window):
    options = {"stress": 95, "replicates": 200, "random_seed": 1, "workers": 1}
    result = br.study("weibull", {"shape": 8, "scale": 100}, [{"units": 400, **window}], ["mle"], **options)
    assert abs(result["bias"].item()) < 0.01 and result["coverage"].item() > 0.9


def test_censoring_unit_by_unit_equals_the_schemes_own():
    scheme, distribution = br.Scheme.hybrid([3, 0, 2, 0, 4], 0.7), br.distribution("exponential", rate=1)
    sums = []
    for plan in (scheme, UnitScheme(scheme)):
        rows = plan.replay(distribution, np.random.default_rng(1), 3000)
        assert (rows.count() == 14).all()
        sums.append([rows.failures, sum((group.value * group.weight).sum(axis=-1) for _, group in rows)])
    assert (stats.ttest_ind(*sums, axis=1).pvalue > 1e-3).all()


GLFR = {"family": "glfr", "truth": {"strength_power": 3, "stress_power": 1, "a": 1, "b": 0.5}, "known": ["a", "b"]}


@pytest.mark.parametrize("scheme", [{"units": 6, "limit": 1.5}, {"units": 6, "columns": {"lot": ["a", "b"]}}])
def test_a_power_of_a_cdf_has_its_closed_form_where_the_plan_cannot_censor(scheme):
    options = {"replicates": 6, "random_seed": 1, "workers": 1}
    result = br.study(**GLFR, schemes=[scheme], methods=["hypergeometric", "exact"], **options).squeeze()
    assert result["estimates"].values.tolist() == [6, 6]
    assert float(result["mean"][0]) == pytest.approx(float(result["mean"][1]), abs=1e-5)


@pytest.mark.parametrize(
    "scheme",
    [{"limit": 1.5}, {"entry": 0.2}, {"entry": 0.2, "limit": 1.5}, {"stop": 500, "columns": {"lot": ["a"]}}],
)
@pytest.mark.parametrize(("name", "values"), [("glfr", {"a": 1, "b": 0.5, "power": 3}), ("exponential", {"rate": 1})])
def test_a_scheme_knows_whether_its_rows_will_be_conjugate(scheme, name, values):
    plan, distribution = UnitScheme.of({"units": 6, **scheme}), br.distribution(name, **values)
    rows, power = plan.replay(distribution, np.random.default_rng(1), 3), distribution.family.power
    assert (power.totals(rows, values) is not None) == (power.of in plan.conjugate_for)


def test_truncated_failures_are_replayed_with_no_survivors():
    sample = br.Sample.from_rows(value=[0.5, 0.9, 1.3, 1.8], limit=[3.0] * 4)
    rows = sample.scheme.replay(br.distribution("exponential", rate=1), np.random.default_rng(1), 3)
    assert list(rows.groups) == ["failed"]


def test_censoring_that_followed_no_plan_is_refused_as_a_scheme():
    sample = br.Sample.from_rows(value=[0.5, 0.9, 1.3, 1.8], status=["failed", "censored", "failed", "failed"])
    with pytest.raises(br.InputError, match=r"followed no plan.*Scheme\.type1"):
        br.study(**GLFR, schemes=[sample.scheme])
