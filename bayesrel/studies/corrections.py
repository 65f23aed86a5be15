"""Changes to what studies give, after which a checkpoint's chunks must be run again."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from bayesrel.families import is_built_in
from bayesrel.families.defined.custom import Custom
from bayesrel.families.transformed.by_percentile import ByPercentile
from bayesrel.methods.registry import METHODS
from bayesrel.model import StressStrength
from bayesrel.model.sides import Side
from bayesrel.samples.plan import Plan
from bayesrel.samples.unit_scheme import UnitScheme

ROBUST, CHECKS, OWN = "robust", "checks", "an estimator of your own"
"""What a study can run besides its methods. A correction is asked about each as it is about a method."""


class Correction(NamedTuple):
    """A change to what some methods give for some models."""

    what: str
    changes: Callable[[StressStrength, str], bool]


def _is_frequentist(method: str) -> bool:
    return method in METHODS and METHODS[method].kind == "frequentist"


def _scaled_multiplier(model: StressStrength) -> bool:
    return any(side.totals and side.totals.exponent != 1 for side in model.tested)


def _own_family(model: StressStrength, method: str) -> bool:
    return not all(is_built_in(side.family) for side in model.tested)


def _several_peaks(model: StressStrength, method: str) -> bool:
    searches = method in ("mle", "lindley", "bootstrap")
    return searches and any(side.family.several_peaks and len(side.free) > 1 for side in model.tested)


def _higher_limits(model: StressStrength, method: str) -> bool:
    known = any(side.family.near_limit(side.rows, side.known) for side in model.tested)
    return method in ("mle", "lindley", "profile", "bootstrap") and (known or _several_peaks(model, "mle"))


def _default_priors(model: StressStrength, method: str) -> bool:
    return not _is_frequentist(method) and any(p.default for p in model.parameters.values())


def _any_formula(model: StressStrength, method: str) -> bool:
    return any(isinstance(side.family.as_defined, Custom) for side in model.members)


def _prior_on_percentile(model: StressStrength, method: str) -> bool:
    return _is_frequentist(method) and any(isinstance(s.family, ByPercentile) for s in model.tested)


def _closed_form_of_a_system(model: StressStrength, method: str) -> bool:
    return bool(model.system) and method in ("hypergeometric", "rejection", "pivot", "umvue", ROBUST, OWN)


def _measured_loads(model: StressStrength, method: str) -> bool:
    return method in (ROBUST, CHECKS) and any(side.sample for side in model.stresses)


def _closed_form_unit_by_unit(model: StressStrength, method: str) -> bool:
    of_cdf = [side for side in model.tested if side.family.power and side.family.power.of == "cdf"]
    return method == "hypergeometric" and any(isinstance(side.data.scheme, UnitScheme) for side in of_cdf)


def _may_be_negative(model: StressStrength, method: str) -> bool:
    return method in (ROBUST, CHECKS) and not all(side.family.positive for side in model.tested)


def _names_plausible_families(model: StressStrength, method: str) -> bool:
    return method in (ROBUST, CHECKS) and bool(model.plausible)


def _checks_with_effects(model: StressStrength, method: str) -> bool:
    return method == CHECKS and any(side.effects for side in model.tested)


def _defaults_that_did_not_hold(model: StressStrength, method: str) -> bool:
    def has_another_default(side: Side) -> bool:
        scheme = side.data.scheme
        may_stop = side.multiplier and not (isinstance(scheme, Plan) and scheme.fixes_failures)
        was_right = side.role == "strength" and side.multiplier and side.multiplier_lowers_r
        return bool(side.family.beliefs or scheme.kind == "truncated" or (may_stop and not was_right))

    return _default_priors(model, method) and any(map(has_another_default, model.tested))


CORRECTIONS = (
    Correction(
        "the standard error with a known Weibull shape",
        lambda model, method: method in ("mle", "lindley", "bootstrap") and _scaled_multiplier(model),
    ),
    Correction("the quadrature of exact", lambda model, method: method == "exact"),
    Correction("the differences that lindley takes", lambda model, method: method == "lindley"),
    Correction("the default priors and first guesses for a family of your own", _own_family),
    Correction("the search for the highest of a likelihood's peaks", _several_peaks),
    Correction("the default priors, so that one-sided bounds hold", _default_priors),
    Correction(
        "the start of the search with a shared shape",
        lambda model, method: method in ("mle", "lindley", "bootstrap") and bool(model.shared),
    ),
    Correction("the formulas and default priors that are derived for a family of your own", _own_family),
    Correction("the warning that a likelihood is higher in a limit than at its peak", _higher_limits),
    Correction("a defined family's default priors for truncated, pass-or-fail or tied data", _own_family),
    Correction("the formula of a defined family, which could be taken for another's", _any_formula),
    Correction("the methods that use no priors, where a percentile has one", _prior_on_percentile),
    Correction("the other families of the robust bound", lambda model, method: method == ROBUST),
    Correction("the checks of the data", lambda model, method: method == CHECKS),
    Correction("the closed forms, which now take a system", _closed_form_of_a_system),
    Correction("the draws that give the robust bound", lambda model, method: method == ROBUST),
    Correction("the rivals of a measured load, which now include gev", _measured_loads),
    Correction("the closed form, which now takes a plan with a limit or columns", _closed_form_unit_by_unit),
    Correction("the rivals of a simulated test that has a negative value", _may_be_negative),
    Correction("what is known of the only plausible family", _names_plausible_families),
    Correction("the checks of fit, with batches or covariates that explain nothing", _checks_with_effects),
    Correction("the accuracy of R at each weighted draw", lambda model, method: method in ("importance", ROBUST)),
    Correction("the default priors for gev, for truncated samples and for stopped tests", _defaults_that_did_not_hold),
    Correction("the rivals of the robust bound, and the checks", lambda model, method: method in (ROBUST, CHECKS)),
)
"""Oldest first. A checkpoint records how many its chunks were run with, so entries are only ever added."""
