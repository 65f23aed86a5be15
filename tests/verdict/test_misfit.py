import numpy as np
import pytest
from conftest import quick_fit
from examples.sound_samples import doubts, failed_checks, warned_of
from scipy import stats

import bayesrel as br
from bayesrel import Sample


def test_data_that_no_family_fits_are_not_trusted():
    weak, sound = stats.norm(55, 8).ppf((np.arange(5) + 0.5) / 5), stats.norm(103, 6).ppf((np.arange(17) + 0.5) / 17)
    fit = quick_fit(br.StressStrength(Sample.complete([*weak, *sound]), 70.0))
    assert "no_family_fits" in failed_checks(fit.checks) and "In doubt" in fit.text()


def test_a_known_value_does_not_get_past_no_family_fits():
    clusters = np.random.default_rng(1).normal([50, 100], 2, (15, 2)).ravel()
    assert "no_family_fits" in doubts(clusters, 5.0, known={"shape": 6})


def test_poor_fit_is_rarely_claimed_of_the_right_family():
    def warned(seed):
        samples = [
            br.simulate("weibull(2, 5)", br.Scheme.progressive([1] * 15), random_seed=seed + side) for side in (0, 1000)
        ]
        return bool({"family_fit", "no_family_fits"} & warned_of(br.StressStrength(*samples), "mle").keys())

    assert sum(map(warned, range(200))) <= 6


@pytest.mark.parametrize("effect", [{"batch": "oven"}, {"covariates": ["oven"], "at": {"oven": "a"}}])
def test_an_effect_that_explains_nothing_does_not_hide_a_misfit(effect):
    rng = np.random.default_rng(12)
    values = rng.permutation([*rng.normal(106, 5, 15), *rng.normal(82, 3, 5), 61, 44])
    sample = Sample.from_rows(values, columns={"oven": np.resize(list("abc"), 22)})
    assert stats.kruskal(*(values[i::3] for i in range(3))).pvalue > 0.05
    assert doubts(sample, 20.0, **effect) == doubts(sample, 20.0) == {"no_family_fits"}
    assert "no_family_fits" in br.basis(sample, "normal", **effect, random_seed=1).blocked_by


def test_a_wrong_known_shape_is_a_doubt_when_the_bound_leans_on_it():
    values = stats.weibull_min(4, scale=100).ppf((np.arange(40) + 0.5) / 40)
    assert "no_family_fits" in doubts(values, 20.0, known={"shape": 12}, plausible=["weibull"])
    assert "no_family_fits" not in doubts(values, 20.0, known={"shape": 12})
