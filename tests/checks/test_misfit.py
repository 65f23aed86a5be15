import numpy as np
from conftest import quick_fit, says
from examples.sound_samples import doubts
from scipy import stats

import bayesrel as br
from bayesrel import Sample


def test_data_that_no_family_fits_are_not_trusted():
    weak, sound = stats.norm(55, 8).ppf((np.arange(5) + 0.5) / 5), stats.norm(103, 6).ppf((np.arange(17) + 0.5) / 17)
    fit = quick_fit(br.StressStrength(Sample.complete([*weak, *sound]), 70.0))
    assert says(fit, "so does every other family") and "with care" in fit.text()


def test_a_known_value_does_not_get_past_no_family_fits():
    clusters = np.random.default_rng(1).normal([50, 100], 2, (15, 2)).ravel()
    assert "no_family_fits" in doubts(clusters, 5.0, known={"shape": 6})


def test_poor_fit_is_rarely_claimed_of_the_right_family():
    def warned(seed):
        samples = [
            br.simulate("weibull(2, 5)", br.Scheme.progressive([1] * 15), random_seed=seed + side) for side in (0, 1000)
        ]
        return says(br.estimate(br.StressStrength(*samples), "mle"), "poorly")

    assert sum(map(warned, range(200))) <= 6
