"""Mahmoud, EL-Sagheer and Mansour (2017), Example 1: Weibull-gamma, progressive Type-II censoring."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable

import bayesrel as br

strength, stress = (sample.to_frame() for sample in br.datasets.weibull_gamma(1))


def log_likelihood(rows: pd.DataFrame, power: TensorVariable, scale: float = 6, shape: float = 5.85) -> TensorVariable:
    """S(x) = (1 + (x / scale)^shape)^-power. A failure adds log f, and each unit that was removed there adds log S."""
    x, count = rows["value"].to_numpy(), rows["count"].to_numpy()
    failed = (rows["status"] == "failed").to_numpy()
    ratio = (x / scale) ** shape
    log_survival = -power * np.log1p(ratio)
    log_density = np.log(power * shape / x) + np.log(ratio / (1 + ratio)) + log_survival
    return (count * pm.math.where(failed, log_density, log_survival)).sum()


with pm.Model() as model:
    strength_power = pm.Gamma("strength_power", alpha=0.001, beta=0.001)
    stress_power = pm.Gamma("stress_power", alpha=0.001, beta=0.001)
    pm.Potential("strength_likelihood", log_likelihood(strength, strength_power))
    pm.Potential("stress_likelihood", log_likelihood(stress, stress_power))
    pm.Deterministic("R", stress_power / (strength_power + stress_power))

if __name__ == "__main__":
    print(az.summary(pm.sample(model=model, random_seed=1), ci_prob=0.95))
