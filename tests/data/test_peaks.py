import numpy as np
import pytest
from examples.loggers import hourly
from examples.sound_samples import doubts
from scipy import stats

import bayesrel as br
from bayesrel import Sample

VALUES = np.random.default_rng(1).gumbel(100, 10, 400)
PEAKS = Sample.complete(VALUES).above(120)


def test_what_lies_below_is_only_counted():
    assert PEAKS.counts["failed"] == (VALUES > 120).sum() and PEAKS.n == 400
    assert (
        PEAKS
        == Sample.complete(np.where(VALUES > 120, VALUES, 0)).above(120)
        == Sample.complete(VALUES).above(110).above(120)
    )
    expected = stats.gumbel_r.fit(
        stats.CensoredData(VALUES[VALUES > 120], left=[120] * (VALUES <= 120).sum()), loc=100, scale=10
    )
    found = br.estimate(br.StressStrength(200.0, PEAKS, "gumbel"), "mle").parameters["estimate"]
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_values_below_the_threshold_need_not_suit_the_family():
    peaks = Sample.complete([-3.0, 0, 2, 5, 6, 9]).above(1)
    assert br.StressStrength(20.0, peaks, "lognormal").stress.counts["left"] == 2


@pytest.mark.parametrize("family", ["normal", "gev", "weibull"])
def test_default_priors_leave_room_when_few_values_are_measured(family):
    x = np.random.default_rng(2).normal(100, 10, 200_000)
    model = br.StressStrength(200.0, Sample.complete(x).above(np.sort(x)[-41]), family)
    flat = model.replace(
        priors={"all": "jeffreys"}
        | ({"xi": "Truncated(Normal(0, 0.5), lower=-0.5, upper=1)"} if family == "gev" else {})
    )
    default, expected = (br.estimate(each, "importance", random_seed=1).posterior for each in (model, flat))
    reach = np.ptp(expected.linked_quantile([0.05, 0.5]))
    assert default.linked_quantile(0.05) == pytest.approx(expected.linked_quantile(0.05), abs=0.05 * reach)


def test_a_partial_block_counts_only_if_it_reached_the_threshold():
    series = hourly()[20:-20]
    series.iloc[-1] = 35
    peaks = Sample.maxima(series, "1D").above(30)
    assert series[:4].max() < 30 and (peaks.n, peaks.counts["censored"], peaks.blocks.partial) == (59, 1, 2)
    assert Sample.maxima(series, "1D").above(series[:4].max()).counts["censored"] == 2


@pytest.mark.parametrize(
    ("sample", "threshold", "words"),
    [
        (PEAKS, 500, "No value lies above"),
        (PEAKS, np.nan, "finite number"),
        (Sample.type1([1, 2], 5, stop=3), 4, "may or may not"),
        (Sample.records([1, 2, 3]), 1.5, "no count of all"),
        (Sample.from_rows([2, 3], entry=1), 2, "Truncated"),
    ],
)
def test_what_cannot_be_counted_is_refused(sample, threshold, words):
    with pytest.raises(br.InputError, match=words):
        sample.above(threshold)


def test_the_checks_judge_the_peaks_alone():
    storms = np.where(np.arange(400) % 12 == 0, np.random.default_rng(3).gumbel(200, 15, 400), VALUES)
    assert "no_family_fits" in doubts(900.0, storms, "gumbel")
    assert doubts(900.0, PEAKS, "gumbel") == set()
    assert "thin_data" in doubts(900.0, PEAKS.above(np.sort(VALUES)[-3]), "gumbel")
    many = np.random.default_rng(4).gumbel(100, 10, 5000)
    many[np.flatnonzero(many > 145)[::2]] += 200  # two clusters among a hundredth of the values
    assert "no_family_fits" in doubts(900.0, Sample.complete(many).above(145), "gumbel")


def test_a_study_takes_a_threshold_and_a_life():
    found = br.study(
        "gumbel", {"mu": 100, "beta": 10}, [400], ["mle"], strength=200.0, above=120, maxima="1D", life="1y",
        replicates=300, random_seed=1, workers=1, progressbar=False,
    ).squeeze()  # fmt: skip
    assert found["R"].item() == pytest.approx(stats.gumbel_r.cdf(200, 100, 10) ** 365.25) and "above 120" in str(
        found["scheme"]
    )
    model, rng = br.StressStrength(200.0, PEAKS, "gumbel", loads=365.25), np.random.default_rng(2)
    direct = [
        br.estimate(model.replace(stress=Sample.complete(rng.gumbel(100, 10, 400)).above(120)), "mle").value
        for _ in range(40)
    ]
    assert found["mean"].item() == pytest.approx(np.mean(direct), abs=4 * stats.sem(direct))
    replayed = PEAKS.scheme.replay(br.distribution("gumbel", mu=100, beta=10), rng, 50).groups["failed"]
    tail = stats.truncate(stats.make_distribution(stats.gumbel_r)() * 10 + 100, 120)
    assert stats.kstest(replayed.value[replayed.weight > 0], tail.cdf).pvalue > 0.01


def test_a_few_sound_peaks_are_seldom_called_a_poor_fit():
    records = (Sample.complete(x) for x in np.random.default_rng(5).gumbel(100, 10, (60, 365)))
    assert sum("no_family_fits" in doubts(900.0, each.above(135), "gumbel") for each in records) <= 3
