"""A fit's tables: percentiles, return levels, batch effects, R along a covariate, and shares of modes and parts."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesrel.data.period import Period
from bayesrel.errors import InputError, NotApplicableError, number
from bayesrel.families.base import Distribution, Values
from bayesrel.families.joined import failures_by_part
from bayesrel.inference.distribution_free import percentile_limit
from bayesrel.inference.nuts import chains
from bayesrel.model import StressStrength
from bayesrel.model.arguments import loads_in
from bayesrel.model.effects.batches import Batches
from bayesrel.model.effects.covariates import Condition
from bayesrel.model.sides import Side
from bayesrel.model.structure import Parts, Stage
from bayesrel.model.variants import covariate_named, moved_to
from bayesrel.numerics.quadrature import FOR_DRAWS
from bayesrel.reliability.chances import Chances
from bayesrel.text import interval_label, percent, whole_percent
from bayesrel.utilities.tables import Table
from bayesrel.verdict.robust import Rivals

# Summaries of draws

SUMMARY_COLUMNS = ("median", "mean", "sd", "lower", "upper", "lower_bound")


def interval_legend(level: float, kind: str) -> str:
    """Return the note that explains a table's intervals and bounds."""
    return f"lower, upper: {interval_label(level, kind)} interval. Bounds are one-sided, {percent(level)}."


@np.errstate(all="ignore")
def summarise_draws(draws: np.ndarray, level: float, kind: str) -> dict[str, Any]:
    """Return the mean, median, standard deviation, credible interval and one-sided lower bound of some draws."""
    x = np.ravel(draws)
    median, bound, lower, upper = np.quantile(x, [0.5, 1 - level, (1 - level) / 2, (1 + level) / 2])
    if kind == "hdi" and x.size > 1:
        lower, upper = chains.arviz_arrays().hdi(x, level)
    largest = np.abs(x).max() or 1.0  # keeps the squares of huge draws from overflowing
    sd = (x / largest).std() * largest
    return dict(zip(SUMMARY_COLUMNS, (median, x.mean(), sd, lower, upper, bound), strict=True))


# Percentiles


def check_percentile(percentage: Any) -> None:
    """Refuse anything but a number between 0 and 100."""
    if not 0 < number("A percentile", percentage) < 100:
        raise InputError(f"A percentile must lie between 0 and 100, not {percentage}. Write B10 as 10.")


def percentile_table(
    model: StressStrength,
    draws: Values,
    sides: Sequence[Side],
    percents: float | Sequence[float],
    level: float,
    kind: str,
) -> Table:
    """Summarise each side's percentiles, such as B10.

    If no unit failed, the lower ends and bounds are capped at what the survivors can demonstrate.
    """
    rows = []
    for side in sides:
        size = model.size if side.role == "strength" else 1.0
        distribution = side.distribution({name: draws[name].ravel() for name in model.parameters}, size)
        for percentage in np.ravel(percents):
            check_percentile(percentage)
            values = distribution.ppf(percentage / 100)
            row = summarise_draws(values, level, kind)
            if side.role == "stress":
                row["upper_bound"] = np.quantile(values, level)
            specimen_share = float(Chances(1 - percentage / 100, percentage / 100).all_of(1 / size).failure)
            for column, own_level in (("lower", (1 + level) / 2), ("lower_bound", level)):
                row[column] = min(row[column], percentile_limit(model, side, specimen_share, own_level))
            rows.append({"percentile": f"{side.name} B{percentage:g}" if len(sides) > 1 else f"B{percentage:g}", **row})
    legend = interval_legend(level, kind)
    if model.structure.unit:
        legend += f" In {model.structure.unit}."
    if sides[0].role == "stress":
        legend += model.structure.words(" For a load, upper_bound is the one on the safe side.")
    elif model.size != 1:
        legend += f" For a part {model.size:g} times a specimen's size."
    return Table.of(rows, "percentile", [legend])


# Return levels: the loads that are exceeded, on average, once in a given period

_USUAL_TIMES = ("1y", "2y", "10y", "50y", "100y")
_USUAL_COUNTS = (2, 10, 50, 100, 1000)


def has_return_levels(model: StressStrength) -> bool:
    """Tell whether there is one stress, and it was fitted."""
    return len(model.structure.stresses) == 1 and bool(model.structure.stresses[0].free)


def measured_load(model: StressStrength) -> Side:
    """Return the one fitted stress, or raise an error if the model has no such side."""
    if not has_return_levels(model):
        raise NotApplicableError(
            "Return levels are for one stress that was fitted. For any other, use percentiles with its side."
        )
    return model.structure.stresses[0]


def _in_loads(side: Side, period: Any) -> tuple[str, float]:
    """Return a period's label, and the number of loads in it."""
    if isinstance(period, str) or not np.isreal(period) or isinstance(period, np.timedelta64):
        length = Period.of("A return period", period)
        if not side.data.blocks:
            cause = f"Nothing says how many loads {length} holds. Give a number of loads, or block maxima."
            raise InputError(side.words(cause))
        return str(length), loads_in(length, side.data, None)
    count = number("A return period", period)
    return side.words(f"{count:,.10g} loads"), count


def return_periods(model: StressStrength, periods: Any) -> dict[str, float]:
    """Return the number of loads in each period, by its label. The default periods include the service life."""
    side = measured_load(model)
    if periods is None:
        usual = [*(_USUAL_TIMES if side.data.blocks else _USUAL_COUNTS), model.life or model.loads]
        found = {count: label for label, count in (_in_loads(side, each) for each in usual) if count > 1}
        return {found[count]: count for count in sorted(found)}
    counts = dict(_in_loads(side, each) for each in (periods if np.ndim(periods) else [periods]))
    if not counts or min(counts.values()) <= 1:
        cause = "A return period must be longer than one load. Give a number above 1, or a longer time."
        raise InputError(side.words(cause))
    return counts


def levels_at(side: Side, draws: Values, counts: Sequence[float] | np.ndarray) -> np.ndarray:
    """Return the levels (draw, period) that a load exceeds with probability 1 / count, for each of `counts`."""
    distribution = side.distribution({name: np.ravel(draws[name]) for name in side.free.values()})
    return distribution.take(np.s_[:, None]).isf(1 / np.asarray(counts))


def robust_levels(rivals: Rivals, own: np.ndarray, counts: Sequence[float] | np.ndarray) -> np.ndarray:
    """Return the highest of the model's `own` upper bounds and those under the load's other plausible families."""
    fewest_first = sorted(rivals.fitted, key=lambda rival: rival.posterior.count)
    by_family = {rival.choice["stress"]: rival.posterior for rival in fewest_first if rival.choice["stress"]}
    bounds = [own]
    for each in by_family.values():
        levels = levels_at(each.model.structure.stresses[0], each.values, counts)
        bounds.append(np.quantile(levels, rivals.level, axis=0, weights=each.weights, method="inverted_cdf"))
    return np.max(bounds, axis=0)


def return_level_table(
    model: StressStrength,
    draws: Values,
    loads_by_period: dict[str, float],
    rivals: Rivals | None,
    level: float,
    kind: str,
) -> Table:
    """Summarise the return level for each of `return_periods`, with a robust bound if there are `rivals`."""
    counts = list(loads_by_period.values())
    levels = levels_at(measured_load(model), draws, counts)
    bounds = {"upper_bound": np.quantile(levels, level, axis=0)}
    legend = interval_legend(level, kind)
    if rivals:
        bounds["robust_bound"] = robust_levels(rivals, bounds["upper_bound"], counts)
        legend += " robust_bound is the highest upper bound among the plausible families."
    rows = []
    for i, (label, count) in enumerate(loads_by_period.items()):
        summary = summarise_draws(levels[:, i], level, kind)
        row = {"period": label, "loads": count} | {name: summary[name] for name in ("median", "lower", "upper")}
        rows.append(row | {name: bound[i] for name, bound in bounds.items()})
    unit = f", in {model.structure.unit}" if model.structure.unit else ""
    before = " and before the load factor" if model.load_factor else ""
    return Table.of(rows, "period", [f"Each level is exceeded once in its period, on average{unit}{before}.", legend])


# Batch effects, and R along a covariate

_POINTS = 11  # roughly how many values of a covariate are tabulated by default


def batch_table(model: StressStrength, draws: Values, level: float, kind: str) -> Table:
    """Summarise each batch's effect."""
    if not model.structure.batched:
        raise NotApplicableError("The model has no batches. Give StressStrength the column that names them, as batch.")
    rows, notes = [], [f"lower, upper: {interval_label(level, kind)} interval."]
    for side in model.structure.batched:
        batches = side.effect(Batches)
        assert batches
        units = np.bincount(batches.design.batch, side.given.weight)
        for i, name in enumerate(batches.labels):
            summary = summarise_draws(draws[batches.latent.name][..., i], level, kind)
            rows.append(
                {
                    "batch": f"{side.name} {name}" if len(model.structure.batched) > 1 else name,
                    "units": int(units[i]),
                    "effect": summary["median"],
                    "lower": summary["lower"],
                    "upper": summary["upper"],
                }
            )
        scale = "log values (0.01 is 1%)" if side.family.positive else "values"
        notes.append(f"effect: the median shift of the batch's {side.name} {scale} from those of an average batch.")
    return Table.of(rows, "batch", notes)


def _default_values(covariate: Condition, in_service: Any) -> list[Any]:
    """Return the levels of a category, or round numbers over the tested range, its ends and the value in service."""
    if covariate.levels:
        return list(covariate.levels)
    low, high = min(covariate.tested[0], in_service), max(covariate.tested[1], in_service)
    if covariate.function == "log":
        between = np.array([float(f"{x:.2g}") for x in np.geomspace(low, high, _POINTS)[1:-1]])
    else:
        steps = 10 ** np.floor(np.log10((high - low) / _POINTS)) * np.array([1, 2, 5, 10])
        step = steps[steps >= (high - low) / _POINTS][0]
        between = np.array([float(f"{x * step:.12g}") for x in np.arange(np.ceil(low / step), high / step)])
    return np.unique([*between[(between > low) & (between < high)], *covariate.tested, in_service]).tolist()


def along_table(model: StressStrength, draws: Values, name: str | None, values: Any, level: float) -> Table:
    """Tabulate R along one covariate, with the others as in service."""
    covariate = covariate_named(model, name)
    column = covariate.column
    values = (
        _default_values(covariate, model.structure.typical_conditions[column])
        if values is None
        else np.ravel(values).tolist()
    )
    if not values:
        raise InputError(f"Give at least one value of {column}.")
    rows = []
    for value in values:
        moved = moved_to(model, {column: value})
        log_odds = moved.structure.chances(draws, FOR_DRAWS).log_odds()
        median, bound = (Chances.from_log_odds(np.quantile(log_odds, share)).inside() for share in (0.5, 1 - level))
        rows.append(
            {
                column: moved.structure.conditions_in_service[column],
                "R": median.reliability,
                "lower_bound": bound.reliability,
                "failure_probability": median.failure,
                "upper_bound": bound.failure,
                "extrapolated": not all(effect.is_interpolation for effect in moved.structure.linear_effects),
            }
        )
    legend = f"R, failure_probability: medians. Their bounds are one-sided, {percent(level)}, and assume the family."
    if any(column in side.varying for side in model.structure.sides):
        legend += f" Each row holds {column} at one value, though it varies in service."
    return Table.of(rows, column, [legend])


# Shares of failure in service, by failure mode and by part

_DRAWS = 400  # enough for a standard error of at most 0.025 in a share


def _share_rows(
    names: Sequence[Mapping[str, Any]],
    strengths: Sequence[Distribution],
    k: int,
    loads: Sequence[float],
    stress: Distribution,
    level: float,
) -> list[dict[str, Any]]:
    """Return each row of `names` with its share of the failures of a k-out-of-n system of these `strengths`.

    The shares are Barlow-Proschan importances. `loads` is the multiple of the stress that each strength carries.
    """
    failures = failures_by_part(strengths, k, loads, stress, _DRAWS)
    can_fail = failures.sum(axis=0) > 0
    if not can_fail.any():
        return [{**name, "share": np.nan, "lower": np.nan, "upper": np.nan} for name in names]
    shares = failures[:, can_fail] / failures[:, can_fail].sum(axis=0)
    ends = np.quantile(shares, [(1 - level) / 2, (1 + level) / 2], axis=1).T
    return [
        {**name, "share": share.mean(), "lower": lower, "upper": upper}
        for name, share, (lower, upper) in zip(names, shares, ends, strict=True)
    ]


def _mode_rows(model: StressStrength, draws: Values, level: float) -> list[dict[str, Any]]:
    whole = model.structure.strengths[0]
    if not whole.labels:
        return []
    stage = model.structure.stages[int(np.argmax(model.shares or [1]))]  # of alike parts, the one that is loaded most
    strengths = [
        Stage(mode, stage.stress, stage.system, stage.service, mode.name).component(draws) for mode in whole.modes
    ]
    names = [
        {"mode": name, "failures": int(mode.rows.failures), "share_in_test": mode.rows.failures / whole.rows.failures}
        for name, mode in zip(whole.labels.names, whole.modes, strict=True)
    ]
    return _share_rows(names, strengths, len(strengths), [1.0] * len(strengths), stage.load(draws), level)


def _part_rows(model: StressStrength, draws: Values, level: float) -> list[dict[str, Any]]:
    if not isinstance(parts := model.structure, Parts):
        return []
    names = [
        {"part": stage.name, "family": stage.strength.family.name, "load_share": share}
        for stage, share in zip(parts.stages, parts.shares, strict=True)
    ]
    strengths = [stage.component(draws) for stage in parts.stages]
    return _share_rows(names, strengths, parts.system.k, parts.shares, parts.load(draws), level)


class Cause(NamedTuple):
    """A kind of cause of failure, modes or parts: the function that builds its table's `rows`, and its wording."""

    rows: Callable[[StressStrength, Values, float], list[dict[str, Any]]]
    noun: str
    meaning: str
    heading: str


CAUSES = {
    "modes": Cause(_mode_rows, "mode", "of the failure probability in service", "Failure modes"),
    "parts": Cause(_part_rows, "part", "of the system's failures", "Limiting part"),
}


def has_causes(model: StressStrength) -> bool:
    """Tell whether a model has failure modes or unlike parts."""
    return bool(model.mode) or isinstance(model.structure, Parts)


def cause_tables(model: StressStrength, draws: Values, level: float) -> dict[str, Table]:
    """Tabulate the shares of failure by mode and by part. A table that does not apply to the model is left out."""
    picked = np.linspace(0, draws["R"].size - 1, _DRAWS).astype(int)
    thinned = {name: draws[name].ravel()[picked] for name in model.parameters}
    tables = {}
    interval = interval_label(level, "eti")
    for name, cause in CAUSES.items():
        if rows := cause.rows(model, thinned, level):
            legend = f"share: the mean share {cause.meaning}. lower, upper: its {interval} interval."
            tables[name] = Table.of(rows, cause.noun, [legend])
    return tables


def cause_lines(tables: Mapping[str, Table]) -> list[tuple[str, str]]:
    """Name the mode and the part with the largest share, as labelled lines."""
    lines = []
    for name, table in tables.items():
        if table["share"].isna().all():
            continue
        chief, cause = table["share"].idxmax(), CAUSES[name]
        text = f"{chief} has the largest share, {whole_percent(table.loc[chief, 'share'])}, {cause.meaning}"
        if "share_in_test" in table:
            text += f", and {whole_percent(table.loc[chief, 'share_in_test'])} of the failures in the test"
        lines.append((cause.heading, text))
    return lines
