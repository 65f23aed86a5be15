"""Draws from the priors, which if they are vague enough lie beyond what a float can hold."""

from __future__ import annotations

import numpy as np

from bayesrel.errors import NotApplicableError
from bayesrel.model.parameters import LARGEST
from bayesrel.model.stress_strength import StressStrength

_FEW = 0.01  # of the draws


def _is_cut_off(values: np.ndarray) -> np.ndarray:
    return np.isin(np.abs(values), (1 / LARGEST, LARGEST))


def _multipliers(model: StressStrength) -> list[str]:
    """Name the two parameters on whose ratio alone R depends, if there are two such."""
    stage, *others = model.stages
    strength, stress = stage.sides
    power = strength.family.power
    if others or model.features or model.proof is not None or strength.family is not stress.family or not power:
        return []
    names = [side.free.get(power.parameter, "") for side in (strength, stress)]
    rest = [own for own in strength.own if own != power.parameter]
    sources = [{**side.known, **side.free} for side in (strength, stress)]
    alike = all(sources[0][own] == sources[1][own] for own in rest)
    return names if alike and all(names) and names[0] != names[1] else []


@np.errstate(all="ignore")
def draw_with_chances(model: StressStrength, rng: np.random.Generator, size: int) -> dict[str, np.ndarray]:
    """Draw each parameter whose prior is proper and, if all are and it can be told, R and the failure probability.

    Two parameters that were both cut off would look equal. R is then found from their logarithms, or not at all.
    """
    levels = {name: rng.random(size) for name, p in model.parameters.items() if p.prior.proper}
    draws = {name: model.parameters[name].quantile(level) for name, level in levels.items()}
    if len(draws) < len(model.parameters):
        return draws
    usable = dict(draws)
    if pair := _multipliers(model):
        first, second = (model.parameters[name].prior.log_ppf(levels[name]) for name in pair)
        half = np.clip((first - second) / 2, -np.log(LARGEST) / 2, np.log(LARGEST) / 2)
        usable |= {pair[0]: np.exp(half), pair[1]: np.exp(-half)}
    cut_off = np.sum([_is_cut_off(values) for values in usable.values()], axis=0)
    if np.mean(cut_off > 1) > _FEW:
        return draws
    chances = model.chances(usable).inside()
    return {"R": chances.reliability, "failure_probability": chances.failure, **draws}


def draw_priors(model: StressStrength, rng: np.random.Generator, size: int) -> dict[str, np.ndarray]:
    """Draw the free parameters from their priors."""
    for name, parameter in model.parameters.items():
        if not parameter.prior.proper:
            raise NotApplicableError(
                f"Nothing can be drawn from the improper prior {parameter.prior} on {name}. Give a proper one."
            )
    return {name: parameter.quantile(rng.random(size)) for name, parameter in model.parameters.items()}


def draw_truths(model: StressStrength, rng: np.random.Generator, size: int) -> dict[str, np.ndarray]:
    """Draw true parameters for simulated tests, unless the priors are too vague to simulate from."""
    for name, parameter in model.parameters.items():
        if parameter.prior.proper and _is_cut_off(parameter.quantile([_FEW, 1 - _FEW])).any():
            raise NotApplicableError(
                f"The prior {parameter.prior} on {name} reaches beyond what a float holds, so no test can be simulated "
                "from it. Give one that spans the values that you think possible."
            )
    return draw_priors(model, rng, size)
