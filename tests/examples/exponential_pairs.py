from conftest import weibull_pair

import bayesrel as br
from bayesrel import Sample

X, Y = weibull_pair()


def exponential(d1, w1, d2, w2, prior="Gamma(0, 0)"):
    """Complete exponential samples with these failures and totals."""
    samples = (Sample.from_rows([w / d], count=d) for d, w in ((d1, w1), (d2, w2)))
    return br.StressStrength(*samples, "exponential", priors={"rate": prior})
