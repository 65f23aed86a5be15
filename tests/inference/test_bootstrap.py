import numpy as np
import pytest
from conftest import says, shipped
from crosscheck.regressions import kept
from crosscheck.rewritings import own_family
from examples.exponential_pairs import exponential
from scipy import special

import bayesrel as br


def test_the_bootstrap_says_when_replicates_drift():
    # Right-truncated Burr data: in some replicates the likelihood levels off as the power goes to 0, and R to 1.
    found = br.estimate(kept("truncated_burr").model(), "bootstrap", draws=40, random_seed=11542)
    assert any("where a search stopped" in note for note in found.warnings)


def test_the_bootstrap_counts_replicates_whose_peak_is_local():
    case = kept("glfr_with_an_arm")  # GLFR includes its limit at a = 0, which a formula does not tell
    built_in, own = (
        br.estimate(model, "bootstrap", draws=40, random_seed=50013)
        for model in (case.model(), own_family(case, case.model()))
    )
    assert not any("only a local one" in note for note in built_in.warnings)
    assert any("In 5 of 40 replicates the maximum is only a local one" in note for note in own.warnings)


def test_bootstrap_intervals_against_their_exact_limits():
    model, count = exponential(5, 9, 20, 14), 100_000
    found, pivot = br.estimate(model, "bootstrap", draws=count, random_seed=1), br.estimate(model, "pivot")
    distribution, intervals = br.mle_distribution(found.value, 5, 20), found.details["intervals"]
    tolerance = 4 * np.sqrt(0.025 * 0.975 / count) / min(distribution.pdf(distribution.ppf([0.025, 0.975])))
    bias = special.ndtri(distribution.cdf(found.value))
    assert intervals["percentile"] == pytest.approx(distribution.ppf([0.025, 0.975]), abs=tolerance)
    assert intervals["bc"] == pytest.approx(
        distribution.ppf(special.ndtr(2 * bias + np.array([-1.96, 1.96]))), abs=2 * tolerance
    )
    assert intervals["t"] == pytest.approx([pivot.lower, pivot.upper], abs=tolerance)
    miss = {
        kind: np.abs(np.subtract(intervals[kind], [pivot.lower, pivot.upper])).max()
        for kind in ("percentile", "bc", "bca")
    }
    assert miss["bca"] < miss["bc"] < miss["percentile"]


def test_bootstrap_counts_replicates_with_no_estimate():
    found = br.estimate(shipped("exponential_hybrid_2"), "bootstrap", random_seed=1)
    rates = br.estimate(shipped("exponential_hybrid_2"), "mle").details["parameters"].values()
    expected = 2000 * (1 - np.prod([1 - np.exp(-30 * 150 * rate) for rate in rates]))
    assert abs(found.details["failed"] - expected) < 4 * np.sqrt(expected)
    assert says(found, "have no MLE")


def test_the_bootstrap_refuses_to_simulate_without_end():
    with pytest.raises(br.NotApplicableError, match="the limit is 20,000,000"):
        br.estimate(exponential(10**6, 1, 5, 1), "bootstrap")
