import numpy as np

import bayesrel as br
from bayesrel.checks.suites import posterior_checks


def doubts(*sides, **options):
    return {check.code for check in posterior_checks(br.StressStrength(*sides, **options)) if check.blocks}


def sound(n=100, seed=1):
    return 100 * np.random.default_rng(seed).weibull(20, n)
