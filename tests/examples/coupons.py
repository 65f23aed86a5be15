import numpy as np
from arviz_stats.base import array_stats

import bayesrel as br


def coupons(lots=4, size=6, batch_sd=0.08, slope=-0.002, stop=np.inf, seed=1):
    rng = np.random.default_rng(seed)
    lot, temp = np.repeat(np.arange(lots), size), np.resize([20.0, 60.0, 100.0], lots * size)
    x = 100 * rng.weibull(12, lot.size) * np.exp(batch_sd * rng.normal(size=lots)[lot] + slope * (temp - 60))
    status = np.where(x < stop, "failed", "censored")
    return br.Sample.from_rows(np.minimum(x, stop), status, columns={"lot": lot, "temp": temp})


def failed(fit):
    return {check.name for check in fit.checks if not check.passed}


def share_below(draws, value, share):
    """Return how far, in standard errors, the share of draws below a value is from `share`."""
    size = array_stats.ess(draws, method="quantile", prob=share)
    return abs(np.mean(draws < value) - share) / np.sqrt(share * (1 - share) / size)


BOTH = br.StressStrength(coupons(stop=108), 85, batch="lot", covariates=["temp"], at={"temp": 80})
