"""The maximum likelihood estimate, with delta-method intervals."""

from __future__ import annotations

import numpy as np
from scipy import special

from bayesrel.families.base import Values
from bayesrel.methods.request import Estimate, Request
from bayesrel.model import StressStrength
from bayesrel.model.boundaries import boundary_warnings, existing
from bayesrel.model.parameters import Parameter
from bayesrel.numerics import Array
from bayesrel.reliability.chances import Chances


def delta_interval(point: Chances, log_odds_se: Array, ci_prob: float, ci_kind: str) -> Chances:
    """Return the two ends, on the first axis, of the ``plain`` or ``logit`` interval."""
    reach = np.multiply.outer([-1, 1], special.ndtri(0.5 + ci_prob / 2) * log_odds_se)
    if ci_kind == "logit":
        return Chances.from_log_odds(point.log_odds() + reach)
    reach = reach * point.reliability * point.failure
    return Chances(point.reliability + reach, point.failure - reach)


@np.errstate(all="ignore")
def _wald_interval(parameter: Parameter, value: float, error: float, request: Request) -> list[float]:
    """Return a parameter's interval. With ``logit`` for R, that of a positive one is taken in its logarithm."""
    reach = special.ndtri(0.5 + request.ci_prob / 2) * error * np.array([-1, 1])
    in_logs = request.ci_kind == "logit" and not parameter.real
    return np.clip(value * np.exp(reach / value) if in_logs else value + reach, *parameter.range).tolist()


def _criteria(model: StressStrength, values: Values) -> dict[str, float]:
    """Return the log-likelihood, AIC and BIC. The last counts every unit, censored or not."""
    height, free = float(model.log_likelihood(values)), len(model.parameters)
    units = sum(side.data.n for side in model.sampled)
    return {"log_likelihood": height, "aic": 2 * (free - height), "bic": float(free * np.log(units) - 2 * height)}


def estimate(model: StressStrength, request: Request) -> Estimate:
    """Return the MLE with a delta-method interval."""
    best, boundary = existing(model)
    point, se = best.first_chances, best.log_odds_se[0]
    intervals = {kind: delta_interval(point, se, request.ci_prob, kind) for kind in ("plain", "logit")}
    notes = boundary_warnings(best, boundary)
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
        **_criteria(model, values),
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
