import numpy as np

import bayesrel as br
from bayesrel.verdict.checks.suites import data_checks, posterior_checks


def failed_checks(checks):
    return {check.code: check for check in checks if not check.passed}


def warned_of(model, method):
    """Return, by code, the failed checks whose warnings `br.estimate` gives."""
    found = br.estimate(model, method)
    checks = data_checks(model, found.details["parameters"]) if method == "mle" else posterior_checks(model)
    failed = failed_checks(checks)
    assert {check.warning for check in failed.values()} <= set(found.warnings)
    return failed


def doubts(*sides, **options):
    """Return the codes that would block a verdict, without the time that NUTS takes."""
    return {check.code for check in posterior_checks(br.StressStrength(*sides, **options)) if check.blocks}


def sound(n=100, seed=1):
    return 100 * np.random.default_rng(seed).weibull(20, n)
