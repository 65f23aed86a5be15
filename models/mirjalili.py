"""Mirjalili et al. (2016): exponential, Type-I progressive hybrid censoring, under their Prior II."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable

import bayesrel as br

strength, stress = (sample.to_frame() for sample in br.datasets.jute_hybrid(2))


def log_likelihood(rows: pd.DataFrame, rate: TensorVariable) -> TensorVariable:
    """A failure adds log f. A unit that was removed, or that outlasted the test, adds log S."""
    x, count = rows["value"].to_numpy(), rows["count"].to_numpy()
    failed = (rows["status"] == "failed").to_numpy()
    log_survival = -rate * x
    log_density = np.log(rate) + log_survival
    return (count * pm.math.where(failed, log_density, log_survival)).sum()


with pm.Model() as model:
    strength_rate = pm.Gamma("strength_rate", alpha=2, beta=1)
    stress_rate = pm.Gamma("stress_rate", alpha=3, beta=5)
    pm.Potential("strength_likelihood", log_likelihood(strength, strength_rate))
    pm.Potential("stress_likelihood", log_likelihood(stress, stress_rate))
    pm.Deterministic("R", stress_rate / (strength_rate + stress_rate))

if __name__ == "__main__":
    print(az.summary(pm.sample(model=model, random_seed=1), ci_prob=0.95))
