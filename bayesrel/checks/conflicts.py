"""Earlier tests and restrictions that the data contradict."""

from __future__ import annotations

from collections.abc import Iterator

from scipy import special

from bayesrel.checks.check import Check
from bayesrel.checks.reading import read_without_doubt
from bayesrel.model import StressStrength, maximum
from bayesrel.model.residuals import refitted
from bayesrel.model.sides import Side
from bayesrel.samples.sample import Sample

_CONFLICT_ALPHA = 0.01  # the false-alarm rate of each likelihood ratio test


def _max_log_likelihood(model: StressStrength) -> float:
    """Return the log-likelihood's maximum or, if it has none, its value at the posterior mode."""
    best = maximum.find(model)
    return float(model.log_likelihood(best.first if best.peak.converged[0] else model.density.mode()))


def _max_log_likelihood_of(side: Side, sample: Sample) -> float:
    """Return the maximum log-likelihood of a sample by itself, under a side's family and known values."""
    alone = refitted(side, sample)
    assert alone, "the side has a free parameter"
    return _max_log_likelihood(alone)


def earlier_tests_agree(side: Side) -> Iterator[Check]:
    """Test, by the likelihood ratio, whether each earlier test can be of the side's population, whatever its weight."""
    of_new = _max_log_likelihood_of(side, side.data) if side.earlier and side.free else 0.0
    for i, (test, earlier) in enumerate(zip(side.earlier, side.earlier_sides, strict=True)):
        yield from read_without_doubt(earlier)
        if not side.free:
            continue
        together = side.pooled([float(j == i) for j in range(len(side.earlier))]).data
        gain = of_new + _max_log_likelihood_of(side, test.sample) - _max_log_likelihood_of(side, together)
        check, p_value = Check.of("prior_conflict", earlier.name), special.chdtrc(len(side.free), 2 * max(gain, 0))
        if p_value < _CONFLICT_ALPHA:
            check = check.failing(
                f"The earlier {side.name} test is in conflict with the new one (likelihood ratio test, p = "
                f"{p_value:.1g}), so they seem not to be of one population.",
                "Find what changed, or leave the earlier test out. A lower weight only lessens its pull.",
            )
        yield check


def restriction_agrees(model: StressStrength) -> Check | None:
    """Test the order restriction by the likelihood ratio. On its boundary the statistic is 0 half of the time."""
    if not model.restrict:
        return None
    restricted = model.replace(priors={})
    gain = _max_log_likelihood(restricted.replace(restrict=None)) - _max_log_likelihood(restricted)
    check, p_value = Check.of("restriction"), special.chdtrc(1, 2 * max(gain, 0)) / 2
    if p_value >= _CONFLICT_ALPHA:
        return check
    return check.failing(
        f"The data conflict with the restriction {model.restrict} (likelihood ratio test, p = {p_value:.1g}).",
        "Check which way it should run, or leave restrict out.",
    )
