"""Tests that take too long for CI. Usage: pytest benchmarks/test_long_runs.py."""

import bayesrel as br


def test_default_intervals_cover_with_a_shared_burr_shape() -> None:
    truth, options = {"shape": 1, "strength_power": 10, "stress_power": 5}, {"known": {"scale": 1}, "shared": ["shape"]}
    result = br.study(
        "burr12", truth, [br.Scheme.hybrid([5] * 5, 1)], ["exact"], replicates=400, random_seed=1, **options
    )
    assert abs(result["coverage"].item() - 0.95) < 0.01 + 3 * result["coverage_mcse"].item()
