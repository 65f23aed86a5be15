import numpy as np
import pytest
from conftest import quick_fit
from scipy import stats

import bayesrel as br
from bayesrel import Sample
from bayesrel.verdict.lower_tail import LowerTail

X = 100 * np.random.default_rng(3).weibull(25, 100)
X[:4] = [72, 78, 66, 82]  # of a weak group


def test_the_robust_bound_is_that_of_the_lowest_values_alone(tmp_path):
    fit = quick_fit(br.StressStrength(X, 60.0))
    robust = fit.robust_bound()
    lowest = br.estimate(br.StressStrength(Sample.type2(np.sort(X)[:5], 100), 60.0), "exact").posterior
    assert robust.failure_probability == pytest.approx(1 - lowest.ppf(0.05), rel=0.03)
    assert "lowest 5 values" in repr(robust) and not fit.verdict(max_failure=1e-3).met
    assert "why the lowest values lie apart" in fit.verdict(max_failure=1e-3).next_steps[0]
    stated = quick_fit(fit.model.replace(plausible=robust.considered["strength"]))
    assert stated.robust_bound().failure_probability < 1e-3
    br.write_report(fit, tmp_path / "r.html")
    assert "<td>weibull (lowest 5 values)</td>" in (tmp_path / "r.html").read_text()


def test_it_is_found_under_a_trend_and_below_zero():
    plain = quick_fit(br.StressStrength(X, 60.0)).robust_bound()
    heat = np.arange(100) % 4 * 20.0
    sample = Sample.from_rows(X * np.exp(-0.005 * heat), columns={"heat": heat})
    heated = quick_fit(br.StressStrength(sample, 60 * np.exp(-0.2), covariates=["heat"], at={"heat": 40}))
    logs = quick_fit(br.StressStrength(np.log(X / 90), np.log(60 / 90), "normal"))
    assert heated.robust_bound().failure_probability == pytest.approx(plain.failure_probability, rel=0.1)
    assert logs.robust_bound().failure_probability == pytest.approx(plain.failure_probability, rel=0.03)


@pytest.mark.parametrize("scheme", [100, br.Scheme.type2(60, 20), br.Scheme.progressive([2] * 15)], ids=str)
def test_one_clean_sample_in_twenty_gets_such_a_fit(scheme):
    samples = (br.simulate("weibull(8, 100)", scheme, random_seed=seed) for seed in range(400))
    count = sum(LowerTail.of(br.StressStrength(sample, 40.0), "strength") is not None for sample in samples)
    assert stats.binomtest(count, 400, 0.05).pvalue > 0.001
