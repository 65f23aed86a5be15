import numpy as np
import pytest
from conftest import mixed_sample
from scipy import stats

import bayesrel as br
from bayesrel import Sample, Scheme


def test_scipys_censored_data_is_a_sample():
    data = stats.CensoredData([1, 2, 2], left=[0.5], right=[3], interval=[[1, 4], [2, np.inf]])
    statuses = ["failed"] * 3 + ["left", "censored", "interval", "censored"]
    expected = Sample.from_rows([1, 2, 2, 0.5, 3, 1, 2], statuses, upper=[None] * 5 + [4, None])
    assert br.StressStrength(data, 1.0).strength == expected


WEIBULL, SCIPY = {"shape": 1.7, "scale": 3.0}, stats.weibull_min(1.7, scale=3)


@pytest.mark.parametrize(
    ("sample", "censored", "kind"),
    [
        (Sample.complete([3, 1, 2]), [], "complete"),
        (Sample.type1([1, 2, 3], n=5, stop=4), [4, 4], "Type-I"),
        (Sample.type2([2, 3, 1], n=5), [3, 3], "Type-II"),
        (Sample.progressive([1, 2, 3], [1, 0, 2]), [1, 3, 3], "progressive Type-II"),
        (Sample.hybrid([1, 2, 3], [1, 0, 2], stop=4), [1, 3, 3], "Type-I progressive hybrid"),
        (Sample.hybrid([1, 2, 3], [1, 0, 2, 1], stop=4), [1, 3, 3, 4, 4], "Type-I progressive hybrid"),
    ],
)
def test_likelihood_of_each_scheme(sample, censored, kind):
    expected = SCIPY.logpdf([1, 2, 3]).sum() + SCIPY.logsf(censored).sum()
    assert br.log_likelihood(sample, "weibull", **WEIBULL) == pytest.approx(expected, rel=1e-12)
    assert (sample.scheme.kind, sample.n) == (kind, 3 + len(censored))


def test_likelihood_of_mixed_rows():
    expected = SCIPY.logpdf([1.2, 2, 2.6, 3.1, 4.4]) @ [1, 2, 1, 3, 1] + 4 * SCIPY.logsf(3.5) + 2 * SCIPY.logcdf(1.5)
    expected += 3 * np.log(SCIPY.cdf(3) - SCIPY.cdf(2.2)) + np.log(SCIPY.cdf(7) - SCIPY.cdf(5))
    assert br.log_likelihood(mixed_sample(), "weibull", **WEIBULL) == pytest.approx(expected, rel=1e-12)


def test_intervals_at_zero_and_far_in_a_tail():
    sample = Sample.from_rows([0, 0, 900], ["interval", "censored", "interval"], upper=[2, None, 901])
    assert br.log_likelihood(sample, "exponential", rate=1.0) == pytest.approx(
        np.log(1 - np.exp(-2)) - 900 + np.log(1 - np.exp(-1))
    )


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Sample.complete([1, np.nan]), "Row 2, value: nan is not a finite"),
        (lambda: Sample.complete([1, "x"]), "Row 2, value: 'x' is not a number"),
        (lambda: Sample.complete([]), "no units"),
        (lambda: Sample.complete([[1, 2]]), "flat list"),
        (lambda: Sample.type1([1, 5], 4, 3), "Row 2, value: a failure at 5 comes after the stop"),
        (lambda: Sample.type2([1, 2, 3], 2), "does not add up"),
        (lambda: Sample.progressive([1, 2], [1]), "does not add up"),
        (lambda: Sample.progressive([1], [1, 1]), "does not add up"),
        (lambda: Sample.progressive([1, 2], [1, 1], n=5), "implies 4 units"),
        (lambda: Sample.progressive([2, 1], [1, 0]), "Row 2, value: .* rising order"),
        (lambda: Sample.progressive([1, 2], [1, -1]), "Row 2: removed"),
        (lambda: Sample.from_rows([1, 2], count=[1, 1.5]), "Row 2, count"),
        (lambda: Sample.from_rows([1, 2], ["failed", "dead"]), "Row 2, status"),
        (lambda: Sample.from_rows([2], "interval", upper=[1]), "Row 1, upper"),
        (lambda: br.StressStrength(Sample.complete([3, -1]), 1.0), "strength sample, row 2 has the value -1"),
    ],
)
def test_bad_samples_name_the_row_and_cause(build, message):
    with pytest.raises(br.InputError, match=message):
        build()


def physical_test(rng, removed, stop):
    """Run a test unit by unit, and return its failures."""
    alive, failures = list(SCIPY.ppf(rng.random(len(removed) + sum(removed)))), []
    for count in removed:
        if min(alive) > stop:
            break
        failures.append(alive.pop(int(np.argmin(alive))))
        alive = list(rng.permutation(alive)[count:])
    return failures


@pytest.mark.parametrize(
    ("removed", "stop"), [([0] * 6, None), ([0] * 6, 2.5), ([0, 0, 5], None), ([3, 0, 1, 2], None), ([3, 0, 1, 2], 2.5)]
)
def test_simulation_matches_a_physical_test(removed, stop):
    rng, scheme = np.random.default_rng(3), Scheme.hybrid(removed, stop)
    physical = [physical_test(rng, removed, stop or np.inf) for _ in range(1500)]
    rows = scheme.replay(br.distribution("weibull", **WEIBULL), rng, 1500)
    failed = rows.groups["failed"]
    assert (rows.count() == scheme.units).all()
    assert stats.ks_2samp([sum(run) for run in physical], (failed.value * failed.weight).sum(axis=1)).pvalue > 0.001
    assert stats.ks_2samp([len(run) for run in physical], rows.failures).pvalue > 0.001


def test_replayed_mixed_censoring_keeps_the_score_unbiased():
    real, rng = mixed_sample(), np.random.default_rng(0)
    distribution = br.distribution("weibull", **WEIBULL)
    samples = [br.simulate(distribution, real.scheme, random_seed=rng) for _ in range(1500)]
    assert all(any(sample.counts[status] for sample in samples) for status in real.counts)
    assert all(sample.n == real.n for sample in samples)
    for name, value in WEIBULL.items():
        nearby = WEIBULL | {name: value + np.array([-1e-5, 1e-5])}
        score = np.diff([br.log_likelihood(sample, "weibull", **nearby) for sample in samples])
        assert abs(score.mean()) < 4 * score.std() / np.sqrt(score.size)


def test_property_schemes_are_recognised_from_rows():
    rng = np.random.default_rng(0)
    for seed in range(30):
        scheme = Scheme.progressive(rng.integers(0, 3, rng.integers(1, 8)).tolist())
        sample = br.simulate(SCIPY, scheme, random_seed=seed)
        again = Sample.from_rows(**sample.to_frame().sample(frac=1, random_state=seed))
        assert (again, again.scheme) == (sample, scheme)
    assert br.datasets.jute_hybrid(2)[0].scheme == Scheme.hybrid([5] * 5, 150)


def test_a_billion_units_are_a_few_rows():
    sample = br.simulate("exponential(rate=1e-8)", Scheme.type1(10**9, 1), random_seed=1)
    assert sample.n == 10**9
    assert len(sample.to_frame()) < 30
