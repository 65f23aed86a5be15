import pytest
from conftest import quick_fit
from scipy import stats

import bayesrel as br
from bayesrel import Sample


def test_the_bound_from_counting_alone():
    sample = Sample.from_rows(
        [1, 2, 3, 4, 6, 7], ["failed", "censored", "failed", "failed", "failed", "censored"], [1, 1, 1, 1, 8, 9]
    )
    expected = stats.binomtest(17, 20, alternative="greater").proportion_ci().low
    assert quick_fit(br.StressStrength(sample, 5.0)).to_dict()["bound_without_family"]["R"] == pytest.approx(expected)
    assert quick_fit(br.StressStrength(sample, 8.0)).to_dict()["bound_without_family"] is None
