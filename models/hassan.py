"""Hassan: GLFR under progressive Type-II censoring, in two standby stages of two components in series."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable

import bayesrel as br

strength, stress = (sample.to_frame() for sample in br.datasets.insulation())


def log_likelihood(rows: pd.DataFrame, power: TensorVariable, a: float = 0.015, b: float = 0.00005) -> TensorVariable:
    """F(x) = (1 - exp(-a x - b x^2 / 2))^power. A failure adds log f, and each unit that was removed adds log S."""
    x, count = rows["value"].to_numpy(), rows["count"].to_numpy()
    failed = (rows["status"] == "failed").to_numpy()
    hazard = a * x + b * x**2 / 2
    log_baseline = np.log(-np.expm1(-hazard))
    log_density = np.log(power * (a + b * x)) - hazard + (power - 1) * log_baseline
    log_survival = pm.math.log1mexp(power * log_baseline)
    return (count * pm.math.where(failed, log_density, log_survival)).sum()


with pm.Model() as model:
    strength_power = pm.Gamma("strength_power", alpha=2, beta=1)
    stress_power = pm.Gamma("stress_power", alpha=2, beta=1)
    pm.Potential("strength_likelihood", log_likelihood(strength, strength_power))
    pm.Potential("stress_likelihood", log_likelihood(stress, stress_power))
    one_holds = strength_power / (strength_power + stress_power)
    stage_holds = one_holds * 2 * strength_power / (2 * strength_power + stress_power)
    pm.Deterministic("R", 1 - (1 - stage_holds) ** 2)

if __name__ == "__main__":
    print(az.summary(pm.sample(model=model, random_seed=1), ci_prob=0.95))
