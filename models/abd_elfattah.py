"""Abd-Elfattah and Abu-Moussa (2013): Burr XII with a known shape, progressive Type-II censoring."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable

import bayesrel as br

strength, stress = (sample.to_frame() for sample in br.datasets.burr12_progressive())


def log_likelihood(rows: pd.DataFrame, power: TensorVariable, shape: float = 1.5) -> TensorVariable:
    """S(x) = (1 + x^shape)^-power. A failure adds log f, and each unit that was removed there adds log S."""
    x, count = rows["value"].to_numpy(), rows["count"].to_numpy()
    failed = (rows["status"] == "failed").to_numpy()
    log_survival = -power * np.log1p(x**shape)
    log_density = np.log(power * shape) + (shape - 1) * np.log(x) - np.log1p(x**shape) + log_survival
    return (count * pm.math.where(failed, log_density, log_survival)).sum()


with pm.Model() as model:
    strength_power = pm.HalfFlat("strength_power")
    stress_power = pm.HalfFlat("stress_power")
    pm.Potential("prior", -np.log(strength_power * stress_power))  # Gamma(0, 0), which is improper
    pm.Potential("strength_likelihood", log_likelihood(strength, strength_power))
    pm.Potential("stress_likelihood", log_likelihood(stress, stress_power))
    pm.Deterministic("R", stress_power / (strength_power + stress_power))

if __name__ == "__main__":
    print(az.summary(pm.sample(model=model, random_seed=1), ci_prob=0.95))
