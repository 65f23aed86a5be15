"""Panahi and Asadi (2010): Burr XII with a known shape, complete samples."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable

import bayesrel as br

strength, stress = (sample.to_frame() for sample in br.datasets.burr12_complete())


def log_likelihood(rows: pd.DataFrame, power: TensorVariable, shape: float = 1.0) -> TensorVariable:
    """S(x) = (1 + x^shape)^-power. Every unit failed, so each adds log f."""
    x, count = rows["value"].to_numpy(), rows["count"].to_numpy()
    log_density = np.log(power * shape) + (shape - 1) * np.log(x) - (power + 1) * np.log1p(x**shape)
    return (count * log_density).sum()


with pm.Model() as model:
    strength_power = pm.Gamma("strength_power", alpha=1, beta=0.1)
    stress_power = pm.Gamma("stress_power", alpha=1, beta=0.1)
    pm.Potential("strength_likelihood", log_likelihood(strength, strength_power))
    pm.Potential("stress_likelihood", log_likelihood(stress, stress_power))
    pm.Deterministic("R", stress_power / (strength_power + stress_power))

if __name__ == "__main__":
    print(az.summary(pm.sample(model=model, random_seed=1), ci_prob=0.95))
