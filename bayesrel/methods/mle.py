"""The maximum likelihood estimate, with delta-method intervals."""

from __future__ import annotations

import numpy as np
from scipy import special

from bayesrel.families.base import Values
from bayesrel.methods.request import Estimate, Request
from bayesrel.model import StressStrength, boundaries
from bayesrel.model.parameters import Parameter
from bayesrel.numerics import Array
from bayesrel.reliability.chances import Chances


def delta_interval(point: Chances, log_odds_se: Array, ci_prob: float, ci_kind: str) -> Chances:
    """Return the ends, on the first axis, of R's ``plain`` or ``logit`` delta-method interval."""
    half_width = np.multiply.outer([-1, 1], special.ndtri(0.5 + ci_prob / 2) * log_odds_se)
    if ci_kind == "logit":
        return Chances.from_log_odds(point.log_odds() + half_width)
    half_width = half_width * point.reliability * point.failure
    return Chances(point.reliability + half_width, point.failure - half_width)


@np.errstate(all="ignore")
def _wald_interval(parameter: Parameter, value: float, error: float, request: Request) -> list[float]:
    """Return a parameter's Wald interval. With ``ci_kind='logit'``, a positive parameter's is taken in logs."""
    half_width = special.ndtri(0.5 + request.ci_prob / 2) * error * np.array([-1, 1])
    in_logs = request.ci_kind == "logit" and not parameter.real
    ends = value * np.exp(half_width / value) if in_logs else value + half_width
    return np.clip(ends, *parameter.range).tolist()


def _information_criteria(model: StressStrength, values: Values) -> dict[str, float]:
    """Return the log-likelihood, AIC and BIC. The last counts every unit, censored or not."""
    log_likelihood, free = float(model.log_likelihood(values)), len(model.parameters)
    units = sum(side.data.n for side in model.structure.sampled)
    aic = 2 * (free - log_likelihood)
    bic = float(free * np.log(units) - 2 * log_likelihood)
    return {"log_likelihood": log_likelihood, "aic": aic, "bic": bic}


def estimate_mle(model: StressStrength, request: Request) -> Estimate:
    """Return the MLE with a delta-method interval."""
    best, boundary = boundaries.existing(model)
    point, se = best.first_chances, best.log_odds_se[0]
    intervals = {kind: delta_interval(point, se, request.ci_prob, kind) for kind in ("plain", "logit")}
    notes = boundaries.boundary_warnings(best, boundary)
    if np.min(intervals[request.ci_kind]) < 0:
        notes.append("The plain interval reaches outside 0 to 1, and is cut there. Use the logit interval instead.")
    values = {name: float(value) for name, value in best.first.items()}
    errors = best.standard_errors() | dict.fromkeys(boundary, np.nan)
    details = {
        "parameters": values,
        "standard_errors": errors,
        "parameter_intervals": {
            name: _wald_interval(model.parameters[name], values[name], errors[name], request) for name in values
        },
        **_information_criteria(model, values),
        "boundary": boundary,
        "intervals": {kind: ends.reliability.tolist() for kind, ends in intervals.items()},
    }
    return request.answer(
        point,
        intervals[request.ci_kind],
        se=float(abs(se * point.reliability * point.failure)),
        details=details,
        warnings=notes,
    )
