"""`basis`: the design values of a material, from its strength data alone.

The data of all the test conditions are usually pooled. As in CMH-17, a condition with more variation between batches
than the others is fitted to its own units only, and the other conditions are pooled without it.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from bayesrel.data.pooled import has_records
from bayesrel.data.sample import Sample, as_sample
from bayesrel.errors import InputError, seed
from bayesrel.families.transformations import centre_and_spread, value_at
from bayesrel.inference.distribution_free import order_statistic_bound, percentile_limit
from bayesrel.inference.engines import figures_of
from bayesrel.inference.handbook import FEWEST_UNITS, LEVEL, MOST_UNITS, Handbook, handbook_values
from bayesrel.inference.nuts.chains import Settings
from bayesrel.inference.posterior import Posterior
from bayesrel.inference.proposals import rough_draws
from bayesrel.model import StressStrength
from bayesrel.model.effects.arguments import Wanted, basis_conditions
from bayesrel.model.effects.batches import Batches
from bayesrel.model.variants import by_itself
from bayesrel.reliability.chances import Chances
from bayesrel.reliability.links import LOGIT
from bayesrel.results.basis import DEFINITIONS, TOLERANCE_LIMIT, Bases, Basis, Definition
from bayesrel.utilities.progress import working
from bayesrel.verdict.checks.check import Check, Doubts, read_accept, with_family_fit_blocking
from bayesrel.verdict.checks.effects import BatchAnova, Levels, batch_anova_at, levels_text, nearest_tested, rows_at
from bayesrel.verdict.checks.family import extreme_is_explained
from bayesrel.verdict.checks.sampling import sampler_checks
from bayesrel.verdict.checks.suites import central_values, posterior_checks

# Pooling the conditions

_POOLING_LIMITS = BatchAnova(0.025, 1.5)
"""The p-value and the excess F ratio beyond which a condition is not pooled.

0.025 is the level of CMH-17's test. The limits ask for less evidence than a doubt does, because they block nothing.
"""


class Pool(NamedTuple):
    """The `models` that are fitted to the same units, keyed by their index among all. `note` says which units."""

    models: dict[int, StressStrength]
    note: str = ""


def _fitted_to(model: StressStrength, sample: Sample) -> StressStrength:
    """Return the model for a subset of its units, without the covariates that are constant in that subset."""
    (side,) = model.structure.tested
    options: dict[str, list[str]] = {}
    at: dict[str, float | str] = {}
    for effect in side.linear_effects:
        options[effect.option] = []
        for covariate in effect.covariates:
            varying = [each for each in covariate.conditions if np.unique(sample.given.columns[each.column]).size > 1]
            product = "*".join(map(str, varying))
            if varying and product not in options[effect.option]:
                options[effect.option].append(product)
                at |= {each.column: side.conditions[each.column] for each in varying}
    return model.replace(strength=sample, at=at, **options)


def _own_levels(model: StressStrength) -> Levels | None:
    """Return the covariates' values in service, or None unless some units were tested at exactly those."""
    (side,) = model.structure.tested
    levels = nearest_tested(side)
    is_tested = all(side.conditions[column] == level for column, level in levels.items())
    return levels if levels and is_tested and rows_at(side.given, levels).any() else None


def _unpoolable(model: StressStrength) -> list[Levels]:
    """Return the tested conditions that have more variation between batches than the pooled model allows."""
    (side,) = model.structure.tested
    values = central_values(model, rough_draws(model))
    columns, found = list(nearest_tested(side)), []
    for entries in side.rows_by(columns):
        there = side.under(dict(zip(columns, entries, strict=True)))
        levels = nearest_tested(there)
        if batch_anova_at(there, levels, values).is_beyond(_POOLING_LIMITS):
            found.append(levels)
    return found


def pools_of(models: Sequence[StressStrength]) -> list[Pool]:
    """Group the models of one sample, one for each condition, by the units that each should be fitted to.

    A condition that was not tested is fitted to all the units, and keeps any doubt about pooling them. So is every
    condition if known values or priors were given, because those refer to the pooled model's parameters.
    """
    remaining, pools, first = dict(enumerate(models)), [], models[0]
    can_be_split = (
        first.structure.batched and first.structure.conditions_in_service and not (first.known or first.priors)
    )
    apart = _unpoolable(first) if can_be_split else []
    if not apart:
        return [Pool(remaining)]

    def set_apart(indices: Sequence[int], rows: np.ndarray, note: str) -> None:
        with suppress(InputError):  # too few units for a model of their own
            sample = first.strength.with_given(first.strength.given.take(rows))
            pools.append(Pool({index: _fitted_to(remaining[index], sample) for index in indices}, note))
            for index in indices:
                del remaining[index]

    given, levels = first.strength.given, {index: _own_levels(model) for index, model in remaining.items()}
    for each in apart:
        rows = rows_at(given, each)
        note = (
            f"The batches differ more at {levels_text(each)} than over all the conditions, so it is not pooled: its "
            f"values come from its own {given.weight[rows].sum():,.0f} units."
        )
        set_apart([index for index in remaining if levels[index] == each], rows, note)
    others = ~np.any([rows_at(given, each) for each in apart], axis=0)
    note = f"The conditions are pooled without {', or '.join(map(levels_text, apart))}, whose batches differ more."
    set_apart([index for index in remaining if levels[index] and levels[index] not in apart], others, note)
    return [pool for pool in (*pools, Pool(remaining)) if pool.models]


# Computing the values

_DRAWS = 5000  # for each chain
_GRID_TOLERANCE = 0.01  # as a share of a value's distance from the median

type _Values = list[dict[str, float]]


@np.errstate(all="ignore")
def _basis_value(posterior: Posterior, model: StressStrength, definition: Definition) -> float:
    """Find the fixed load at which the failure probability's posterior mean, or upper bound, is the definition's share.

    The root search runs over z, where the load lies sinh(z) spreads below the centre of the fitted distribution.
    """
    (side,) = model.structure.strengths
    share, predictive, _, level = definition
    parts = side.distribution(posterior.values)
    at_mode = side.distribution(posterior.model.density.mode())
    centre, spread = centre_and_spread(at_mode.family, at_mode.parameters)

    def load(z: float) -> float:
        return float(value_at(side.family, centre - spread * np.sinh(z)))

    def excess(z: float) -> float:
        reliability = posterior.distribution_of(Chances(parts.sf(load(z)), parts.cdf(load(z))))
        log_odds = LOGIT.forward(reliability.means()) if predictive else reliability.linked_quantile(1 - level)
        return float(np.arcsinh(log_odds + special.logit(share)))

    bracket = next((z for z in (3.0, 6.0, 12.0) if excess(z) > 0), None)
    found = side.family.support({})[0] if bracket is None else load(optimize.brentq(excess, -8, bracket, xtol=1e-4))
    return float(min(found, percentile_limit(model, side, share, level)))


def _basis_values(
    models: Sequence[StressStrength], definitions: Mapping[str, Definition], posterior: Posterior
) -> _Values:
    return [{name: _basis_value(posterior, model, each) for name, each in definitions.items()} for model in models]


def _grids_agree(model: StressStrength, on_fine: _Values, on_coarse: _Values) -> bool:
    """Tell whether quadrature on a fine grid and on a coarse one gave the same values."""
    (fine,), (coarse,) = on_fine, on_coarse  # a model with conditions has no grid
    median = model.structure.strengths[0].distribution(model.density.mode()).ppf(0.5)
    return all(fine[n] == coarse[n] or abs(fine[n] - coarse[n]) < _GRID_TOLERANCE * abs(median - fine[n]) for n in fine)


def _with_load_near_basis(model: StressStrength) -> StressStrength:
    """Return the model with a fixed load near the B-basis. The checks of the priors look at R, which needs a load."""
    return model.replace(stress=float(model.structure.strengths[0].distribution(model.density.mode()).ppf(0.1)))


def _above_zero(model: StressStrength, values: Mapping[str, float]) -> Check:
    """Check that positive data gave positive basis values."""
    check, below = Check.of("positive_values"), [name for name, value in values.items() if value <= 0]
    if not below or model.strength.range[0] <= 0:
        return check
    return check.failing(
        f"These tests show no value above 0 for {' and '.join(below)}.",
        "Test more parts."
        if model.structure.tested[0].family.positive
        else "Test more parts, or use lognormal or weibull.",
    )


def _for_one_family(model: StressStrength, checks: Sequence[Check]) -> list[Check]:
    """Adapt a fit's checks to basis values: drop the check of the tails, and make a poor fit of the family a doubt.

    Basis values have no load, and no robust bound to allow for other families. The check of the lowest strength is
    therefore repeated with the model's own family as the only plausible one.
    """
    alone = model.replace(plausible=[model.structure.tested[0].family.as_defined])
    lowest = extreme_is_explained(alone, alone.structure.tested[0], alone.density.mode())
    kept = [check for check in checks if check.code not in ("tails", lowest.code)]
    return with_family_fit_blocking([*kept, lowest])


def _handbook(model: StressStrength) -> Handbook | None:
    """Return CMH-17's values from the units that were tested at a model's conditions, if they are a complete sample."""
    (side,) = model.structure.tested
    batches = side.effect(Batches)
    levels = {column: value for column, value in side.conditions.items() if not (batches and column == batches.column)}
    given = side.given.take(rows_at(side.given, levels))
    is_complete = (given.status == "failed").all() and not side.rows.truncated and not has_records(side.data.scheme)
    if not (is_complete and FEWEST_UNITS <= given.weight.sum() <= MOST_UNITS):
        return None
    batch = given.columns[batches.column] if batches else np.zeros(given.value.size)
    return handbook_values(*(np.repeat(column, given.weight.astype(int)) for column in (given.value, batch)))


def _pool_results(
    pool: Pool, definitions: Mapping[str, Definition], settings: Settings, accept: Any
) -> Iterator[Basis]:
    """Yield the basis values at each of a pool's conditions, all from one posterior."""
    models = [_with_load_near_basis(model) for model in pool.models.values()]
    figures, run = figures_of(
        models[0], partial(_basis_values, models, definitions), partial(_grids_agree, models[0]), settings
    )
    how = f"NUTS with seed {settings.seed}" if run else "quadrature"
    of_sampler = list(sampler_checks(run.diagnostics)) if run else []
    nonparametric = {
        name: order_statistic_bound(models[0].structure.tested[0], DEFINITIONS[name].share, LEVEL)
        for name in ("A", "B")
    }
    for model, values in zip(models, figures, strict=True):
        checks = [*_for_one_family(model, [*of_sampler, *posterior_checks(model)]), _above_zero(model, values)]
        yield Basis(
            **values,
            order_statistic=nonparametric,
            model=model,
            method=how,
            checks=checks,
            doubts=Doubts.of(checks, accept),
            definitions=definitions,
            pooling=pool.note,
        )


def basis(
    strength: Sample,
    family: Any = "weibull",
    batch: str | None = None,
    covariates: Sequence[str] = (),
    at: Mapping[str, Any] | None = None,
    *,
    known: Mapping[str, float] | None = None,
    priors: Mapping[str, Any] | None = None,
    random_seed: Any = None,
    progressbar: bool = True,
    accept: Mapping[str, str] | None = None,
    spread: Sequence[str] = (),
    content: float | None = None,
    confidence: float | None = None,
) -> Any:
    """Compute the A- and B-basis, and the characteristic and design values as EN 1990 defines them.

    Parameters
    ----------
    strength : Sample
    family, batch, covariates, at, known, priors, spread
        As for `StressStrength`. With batches, the values are for a part from a new batch. If `at` leaves a covariate
        out, values are found at each of its tested levels. If `at` gives it a list, they are found at each entry. A
        condition with more variation between batches than the others is not pooled, but fitted to its own units only.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool
        These two are for NUTS, which is used with batches, covariates or more than two free parameters.
    accept : mapping of str to str, optional
        As for `Fit.verdict`. The values assume one family, so a poor fit is a doubt too.
    content, confidence : float, optional
        Also find the ``tolerance_limit`` that this share of parts exceeds, with this confidence. If only one is given,
        the other is the B-basis's: 0.9 or 0.95.

    Returns
    -------
    object
        With ``A``, ``B``, ``characteristic``, ``design``, the ``order_statistic`` bounds, ``warnings``, ``table`` and
        ``checks``. ``blocked_by`` has the codes of the doubts that stand, and ``accepted`` has the accepted ones. For a
        complete sample of five units or more, ``handbook`` has the ``A``, ``B`` and ``method`` of CMH-17's procedure.
        For several conditions the ``table`` has a row for each, and ``found["ETW"]`` gives the result for one.
    """
    sample, reasons = as_sample(strength), read_accept(accept)
    if not isinstance(sample, Sample):
        raise InputError("basis needs one Sample. For values that all failed, use br.Sample.complete(values).")
    definitions = dict(DEFINITIONS)
    if (content, confidence) != (None, None):
        definitions[TOLERANCE_LIMIT] = Definition.of_tolerance_limit(content, confidence)
    options: dict[str, Any] = {"batch": batch, "covariates": covariates, "spread": spread}
    conditions, varied = basis_conditions(Wanted.of(options | {"at": at}, [sample]), sample.given)
    options |= {"known": known or {}, "priors": priors or {}}
    pooled = [by_itself(sample, family, at=each, **options) for each in conditions]
    settings = Settings(seed(random_seed), draws=_DRAWS, progressbar=progressbar)
    by_index: dict[int, Basis] = {}
    with working("Finding the basis values", progressbar):
        for pool in pools_of(pooled):
            for index, each in zip(pool.models, _pool_results(pool, definitions, settings, reasons), strict=True):
                whole = pooled[index]
                by_index[index] = replace(each, at=whole.structure.conditions_in_service, handbook=_handbook(whole))
    found = [by_index[index] for index in range(len(pooled))]
    if not varied:
        return found[0]
    return Bases(found, varied, Doubts.of(dict.fromkeys(check for each in found for check in each.checks), reasons))
