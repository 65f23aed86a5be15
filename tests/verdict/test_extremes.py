import numpy as np
from examples.sound_samples import doubts, sound
from scipy import stats

import bayesrel as br
from bayesrel import Sample
from bayesrel.verdict.checks import family


def test_a_specimen_that_broke_below_the_load():
    x = sound()
    assert doubts(x, 55.0) == set()
    x[0] = 50
    assert doubts(x, 55.0) == {"lowest_strength", "failures_seen"}
    assert doubts(x, 30.0) == {"lowest_strength"}
    assert doubts(x, "normal(55, 2)") == {"lowest_strength", "failures_seen"}


def test_weak_specimens_do_not_hide_one_another():
    assert "lowest_strength" in doubts(np.append(sound(), [50, 50.5, 51]), 30.0)


def test_a_low_value_that_a_plausible_family_explains():
    x = np.append(stats.norm(100, 5).ppf((np.arange(60) + 0.5) / 60), 74)
    assert doubts(x, 50.0, "lognormal") == set()
    assert "lowest_strength" in doubts(x, 50.0, "lognormal", plausible=["lognormal"])
    assert "lowest_strength" in br.basis(x, "lognormal").blocked_by


def test_a_load_above_the_strength():
    loads = np.random.default_rng(1).gumbel(40, 3, 100)
    assert doubts(100.0, loads, "gumbel") == set()
    loads[7] = 110
    assert "highest_load" in doubts(100.0, loads, "gumbel")
    assert doubts(100.0, loads, "gumbel", plausible=["gumbel", "lognormal"]) >= {"highest_load", "failures_seen"}


def test_a_value_is_judged_within_its_condition_and_batch():
    level, x = np.tile(["cold", "hot"], 30), sound(60) * np.tile([2, 1], 30)
    x[0] = 95  # ordinary when hot, and far too low when cold
    by_level = {"covariates": ["level"], "at": {"level": "hot"}}
    assert "lowest_strength" in doubts(Sample.from_rows(x, columns={"level": level}), 30.0, **by_level)
    by_lot = Sample.from_rows(x, columns={"lot": np.arange(60) % 4})
    assert "lowest_strength" in doubts(by_lot, 30.0, batch="lot")
    # Units that broke below the load when hot say nothing of service in the cold.
    clean = Sample.from_rows(sound(60) * np.tile([2, 1], 30), columns={"level": level})
    assert doubts(clean, 110.0, covariates=["level"], at={"level": "cold"}) == set()


def test_the_p_value_of_the_gap_is_uniform():
    rng, found = np.random.default_rng(1), []
    for _ in range(120):
        sample = Sample.complete(rng.weibull(5, 6))
        gap = next(family._gaps(sample.given, is_low=True))
        rest = sample.replicate(gap.censored(sample.given).merged())
        found.append(family._p_value(gap, br.StressStrength(rest, 1.0)))
    assert stats.kstest(found, "uniform").pvalue > 0.01
