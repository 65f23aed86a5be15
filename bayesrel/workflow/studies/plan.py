"""`plan`: simulating candidate tests to compare their cost and their chance of demonstrating a target."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bayesrel.errors import MOST_DRAWS, InputError, NotApplicableError, one_of, seed, whole
from bayesrel.inference.conjugate import pair_of
from bayesrel.inference.distribution_free import has_no_failures
from bayesrel.inference.methods.estimators import request_for
from bayesrel.inference.prior_draws import draw_truths
from bayesrel.model import StressStrength
from bayesrel.model.sides import ROLES
from bayesrel.model.stress_strength import warn_of_plausible
from bayesrel.options import OPTION_NAMES, asks_for_columns
from bayesrel.results.fit import Fit, state_of
from bayesrel.syntax import argument, either
from bayesrel.text import percent, whole_percent
from bayesrel.utilities.tables import Table
from bayesrel.verdict.checks.check import TABLE_CODES, Doubts, read_accept
from bayesrel.verdict.target import Target
from bayesrel.verdict.verdict import EVEN_CHANCE
from bayesrel.workflow.fit import fit
from bayesrel.workflow.studies import runner
from bayesrel.workflow.studies.candidates import (
    Candidate,
    candidates_for,
    keeps_censoring,
    scheme_grid,
    should_copy_censoring,
)
from bayesrel.workflow.studies.further_tests import Forecast, Rule, forecast_chunk
from bayesrel.workflow.studies.replicates import chunk_size
from bayesrel.workflow.studies.stand_ins import stand_in_model, true_values, with_typical_data

# The table of results

_LIKELY = 0.8  # the usual power of a test
_MOST_DURATION_MCSE = 0.2  # as a share of the mean duration, beyond which there is a warning


def plan_table(
    model: StressStrength,
    forecasts: Sequence[Forecast],
    rule: Rule,
    truly_met: float | None,
    legend: Sequence[str],
    cautions: Sequence[str],
) -> PlanTable:
    """Tabulate the forecasts, with the advice, the legend and the cautions as notes under the table."""
    has_target = truly_met is not None
    rows = [_row(model, forecast, has_target) for forecast in forecasts]
    for row, is_dominated in zip(rows, _dominated(rows), strict=True):
        row["best"] = not is_dominated
    notes = [] if truly_met is None else [_advice_on_size(rows, truly_met)]
    notes += _advice_on_batches(forecasts, has_target)
    notes += legend
    if any(row["duration_mcse"] > _MOST_DURATION_MCSE * abs(row["duration"]) for row in rows):
        long_tests = "A few very long tests dominate how far one runs on average. Give firmer priors, or a stop."
        cautions = [*cautions, long_tests]
    table = PlanTable.of(rows, "design", notes, cautions)
    table.attrs |= {
        "headings": _headings(model, rule.robust),
        "truly_met": truly_met,
        "method": rule.request.method,
        "simulations": forecasts[0].width.size,
    }
    return table


def _mean_and_mcse(values: np.ndarray) -> tuple[float, float]:
    if values.size < 2:
        return np.nan, np.nan
    return values.mean(), values.std(ddof=1) / np.sqrt(values.size)


def _row(model: StressStrength, forecast: Forecast, has_target: bool) -> dict[str, Any]:
    candidate = forecast.candidate
    units = {f"{role}_units": candidate.units(model, role) for role in ROLES}
    row: dict[str, Any] = {"design": candidate.label, "units": sum(units.values())}
    row["width"], row["width_mcse"] = _mean_and_mcse(forecast.width[np.isfinite(forecast.width)])
    row["duration"], row["duration_mcse"] = _mean_and_mcse(np.max(forecast.durations, axis=0))
    names = [side.name for side, scheme in zip(model.structure.sampled, candidate.schemes, strict=True) if scheme]
    if len(names) > 1:
        row |= {f"{name}_duration": each.mean() for name, each in zip(names, forecast.durations, strict=True)}
    if has_target:
        row["probability"], row["probability_mcse"] = _mean_and_mcse(forecast.shown)
    row |= {"failed": int(np.isnan(forecast.width).sum()), "best": True, **units}
    if model.structure.batched:
        row["batches"] = candidate.batches
    return row


def _dominated(rows: Sequence[dict[str, Any]]) -> np.ndarray:
    """Tell which rows are Pareto-dominated: another is as good in every cost, and better in one."""
    listed = [[r["units"], r.get("batches") or 0, r["width"], r["duration"], -r.get("probability", 0)] for r in rows]
    costs = np.nan_to_num(listed, nan=np.inf)
    return ((costs[:, None] >= costs).all(axis=2) & (costs[:, None] > costs).any(axis=2)).any(axis=1)


def _advice_on_size(rows: Sequence[dict[str, Any]], truly_met: float) -> str:
    """Name the smallest test that is likely to show the target, or say that none is."""
    ceiling = (
        f"The chance that the target is truly met is {whole_percent(truly_met)}, "
        "and no test can rightly show it more often."
    )
    if truly_met < EVEN_CHANCE:
        return (
            f"No number of specimens is likely to do. {ceiling} "
            f"Change the part or its service instead; {either('fit.solve', 'bayesrel fit --solve')} says by how much."
        )
    likely = [row for row in rows if row["probability"] >= _LIKELY]
    if not likely:
        return f"None of these has a chance of {_LIKELY:.0%}. {ceiling}"
    smallest = min(likely, key=lambda row: (row["units"], row.get("batches") or 0, -row["probability"]))
    return f"The smallest with a chance of {_LIKELY:.0%} or more is {smallest['design']}. {ceiling}"


def _advice_on_batches(forecasts: Sequence[Forecast], has_target: bool) -> list[str]:
    """Say whether the largest test does better with the most new batches than with the fewest."""
    batched = [each for each in forecasts if each.candidate.batches is not None]
    if not batched:
        return []
    largest = max(batched, key=lambda each: sum(scheme.units for scheme in each.candidate.schemes if scheme))
    alike = [each for each in batched if each.candidate.schemes is largest.candidate.schemes]
    alike.sort(key=lambda each: each.candidate.batches or 0)
    few, many = alike[0], alike[-1]
    gains = many.shown - few.shown if has_target else few.width - many.width
    gain, error = _mean_and_mcse(gains[np.isfinite(gains)])
    if few is many or np.isnan(gain):
        return []
    if gain > 2 * error:
        return [f"More batches help more than more specimens alone: {many.candidate.label} does clearly better."]
    return [f"More batches bring no clear gain over more specimens alone, as in {few.candidate.label}."]


def _headings(model: StressStrength, robust: bool) -> dict[str, str]:
    """Return the printed heading of each column that is printed."""
    return {
        "strength_units": "specimens",
        "stress_units": model.structure.words("loads"),
        "duration": "runs up to" + (f" ({model.structure.unit})" if model.structure.unit else ""),
        "width": "width of R's interval",
        "probability": 'chance of "met"' if robust else "chance of showing the target",
        "failed": "simulations with no answer",
        "best": "best",
    }


def _chance_text(share: float, error: float, simulations: int) -> str:
    """Write a share of the simulations with its error. A share of 0 or 1 gives only a bound, by the rule of three."""
    if 0 < share < 1:
        return f"{whole_percent(share)} ± {max(100 * error, 1):.0f}"
    finest = min(np.ceil(300 / simulations), 99)
    return f"over {100 - finest:.0f}%" if share else f"under {finest:.0f}%"


class PlanTable(Table):
    """The table that `plan` returns. Its columns have fixed names, and it prints them under plain headings.

    The headings are in ``attrs["headings"]``. A column that has none is not printed.
    """

    def in_plain_words(self) -> Table:
        """Return the table as it is printed. A count that is 0 throughout is left out."""
        shown = {name: heading for name, heading in self.attrs["headings"].items() if name in self}
        shown = {name: heading for name, heading in shown.items() if self[name].dtype.kind != "i" or self[name].any()}
        simulations = self.attrs["simulations"]
        rows = []
        for design, row in self.iterrows():
            cells = {name: row[name] for name in shown} | {"best": "yes" if row.get("best") else ""}
            if "probability" in shown:
                cells["probability"] = _chance_text(row["probability"], row["probability_mcse"], simulations)
            cells |= {name: float(f"{row[name]:.3g}") for name in ("duration", "width") if name in shown}
            rows.append({"test": design} | {heading: cells[name] for name, heading in shown.items()})
        return Table.of(rows, "test", self.attrs["notes"])

    def __repr__(self) -> str:
        return repr(self.in_plain_words())

    def _repr_html_(self) -> str:
        return self.in_plain_words()._repr_html_()


# Running the plan

_SIMULATIONS, _CLOSED_FORM_SIMULATIONS = 200, 4000  # by default
_USUAL_MULTIPLES = (1, 2, 4)  # of the pilot's units
_ROBUST_CHUNK = 10  # verdicts in one task


def _fitted_pilot(pilot: Fit | StressStrength, robust: bool | None, random_seed: int, progressbar: bool) -> Fit:
    """Fit the pilot if it is only a model, and refuse one from which no plan can be made."""
    if not isinstance(pilot, Fit):
        pilot = fit(pilot, random_seed=random_seed, progressbar=progressbar)
    state_of(pilot).refuse_own_reliability("plan")
    if robust and state_of(pilot).extended:
        raise NotApplicableError('An extended model has no robust bound, and is never "met". Leave out robust.')
    return pilot


def _model_without_pilot(arguments: Mapping[str, Any], truth: Any) -> StressStrength:
    """Return the model that some arguments describe, on stand-in data."""
    if asks_for_columns(arguments) or arguments.get("at"):
        raise NotApplicableError(
            "plan needs a pilot to learn the batches, conditions or modes from. With none, compare such designs with "
            "study, whose schemes take columns."
        )
    model = stand_in_model({one_of("argument", name, (*ROLES, *OPTION_NAMES)): v for name, v in arguments.items()})
    if not truth and (defaults := [name for name, each in model.parameters.items() if each.default]):
        raise InputError(
            f"With no pilot, the priors stand for the truth. Give one for {', '.join(defaults)}, or give truth."
        )
    return model


def _read_side(side: Any, model: StressStrength, pooled: bool) -> str | None:
    """Return the one role that is tested further, or None for both."""
    if side is None:
        return None
    role = one_of("tested side", side, dict.fromkeys(each.role for each in model.structure.sampled))
    if any(each.role != role for each in model.structure.sampled) and (model.pairs or not pooled):
        raise InputError(
            "To test one side alone, the other needs a pilot's data, pooled and not in pairs. Leave out side."
        )
    return role


def _usual_units(model: StressStrength, role: str | None) -> list[int]:
    """Return the numbers of units to try if none are given: a few multiples of the pilot's."""
    pilot_units = next(side.data.n for side in model.structure.sampled if role in (None, side.role))
    return [multiple * pilot_units for multiple in _USUAL_MULTIPLES]


def _quickest_method(model: StressStrength, candidates: Sequence[Candidate]) -> str:
    """Choose the closed form if the model is conjugate under every candidate, and else importance sampling."""
    with suppress(NotApplicableError):
        pair = pair_of(model)
        pair.priors(model)  # refuses priors that are not conjugate
        schemes = (scheme for each in candidates for scheme in each.schemes if scheme)
        if all(pair.power_of in scheme.conjugate_for for scheme in schemes):
            return "hypergeometric"
    return "importance"


def _lasting_doubts(pilot: Fit | None, rule: Rule) -> list[str]:
    """Return the codes of the doubts about the pilot's data table. They block "met" in any test pooled with it."""
    if not (pilot and rule.pooled and rule.robust):
        return []
    return [code for code in Doubts.of(pilot.checks, rule.accept).codes if code in TABLE_CODES]


def _read_simulations(simulations: Any, rule: Rule) -> int:
    if simulations is not None:
        return whole("simulations", simulations, least=2, most=MOST_DRAWS)
    is_closed_form = rule.request.method == "hypergeometric" and not rule.robust
    return _CLOSED_FORM_SIMULATIONS if is_closed_form else _SIMULATIONS


class _Truths(NamedTuple):
    """The true parameter `values` of each simulated test, their `source` in words, and P(R meets the target)."""

    values: dict[str, np.ndarray]
    source: str
    truly_met: float | None


def _truths(
    model: StressStrength,
    pilot: Fit | None,
    fixed: Mapping[str, float],
    target: Target | None,
    count: int,
    random_seed: int,
) -> _Truths:
    """Draw the true parameters, unless they are `fixed`. All candidates share them, as common random numbers."""
    rng = np.random.default_rng(random_seed)
    if fixed:
        drawn = state_of(pilot).resample(rng, count, latents=True) if pilot else {}  # for the effects of its batches
        values = drawn | {name: np.full(count, value) for name, value in fixed.items()}
        source = "the given truth"
    elif pilot:
        values, source = state_of(pilot).resample(rng, count, latents=True), "the pilot's posterior"
    else:
        values, source = draw_truths(model, rng, count), "the priors"
    if not target:
        return _Truths(values, source, None)
    chances = state_of(pilot).posterior.chances if pilot and not fixed else model.structure.chances(fixed or values)
    return _Truths(values, source, float(np.mean(chances.failure <= target.failure)))


def _run_candidates(
    model: StressStrength,
    candidates: Sequence[Candidate],
    rule: Rule,
    values: Mapping[str, np.ndarray],
    random_seed: int,
    **running: Any,
) -> list[Forecast]:
    """Simulate and judge each candidate once at each of the true values."""
    rows = len(model.structure.sampled) * max(
        scheme.failures for each in candidates for scheme in each.schemes if scheme
    )
    if rule.pooled:
        rows += sum(side.rows.size for side in model.structure.sampled)
    most, light = (_ROBUST_CHUNK, False) if rule.robust else chunk_size(model, [rule.request], rows)
    count = len(next(iter(values.values())))
    tasks = {}
    for index, candidate in enumerate(candidates):
        for number, size in runner.chunks(count, most):
            part = {name: value[number * most :][:size] for name, value in values.items()}
            call = partial(forecast_chunk, model, candidate, rule, part, (random_seed, number + 1), size)
            tasks[f"{index}-{number}"] = runner.Task(call, size, index)
    results = runner.run(tasks, "Planning", light=light, **running)
    forecasts = []
    for candidate, chunks in zip(candidates, results, strict=True):
        width, shown, *durations = np.concatenate(chunks, axis=1)
        forecasts.append(Forecast(candidate, width, shown, durations))
    return forecasts


def _legend(rule: Rule, count: int, source: str, random_seed: int) -> list[str]:
    """Return the notes that say how the tests were simulated and judged."""
    together = " together with the pilot's data" if rule.pooled else ""
    notes = [f"Each test was simulated {count:,} times from {source}, and analysed{together} (seed {random_seed})."]
    level = percent(rule.request.ci_prob)
    if rule.robust:
        notes.append(f'"Met" needs the {level} robust bound to show {rule.target}, and no doubt to stand.')
    elif rule.target:
        notes.append(
            f"The target is shown if the model's own {level} bound shows {rule.target}. The verdict asks for more: "
            f"give {argument('robust', True)} for that."
        )
    return [*notes, f"The interval is the {level} one. A test is best if no other is as good in all and better in one."]


def _cautions(pilot: Fit | None, candidates: Sequence[Candidate], rule: Rule, has_fixed_truth: bool) -> list[str]:
    """Return warnings of the ways in which real tests could differ from the simulated ones."""
    cautions = list(rule.target.warnings if rule.target else ())
    if not pilot:
        return cautions
    if unlike := [side for side in pilot.model.structure.sampled if not keeps_censoring(pilot.model, side, candidates)]:
        censoring = " or ".join(f"{side.name} ({side.data.scheme.kind})" for side in unlike)
        cautions.append(f"These tests do not keep the pilot's censoring of the {censoring}.")
    if rule.lasting_doubts:
        cautions.append(
            f'No further test removes the pilot\'s doubts ({", ".join(rule.lasting_doubts)}), so none can give "met". '
            f"Cure them as the pilot's verdict says, or give {argument('accept')}."
        )
    elif codes := Doubts.of(pilot.checks, rule.accept).codes:
        cautions.append(f"The tests are simulated from the pilot's model, which is in doubt ({', '.join(codes)}).")
    if not has_fixed_truth and has_no_failures(pilot.model):
        cautions.append("No unit of the pilot failed, so its priors stand for the truth. Give truth, or firmer priors.")
    return cautions


def _check_pilot_arguments(
    has_pilot: bool, model: Mapping[str, Any], same_censoring: bool | None, states_censoring: bool
) -> None:
    """Refuse arguments that contradict the pilot, or that need one."""
    if has_pilot and model:
        raise InputError(f"A pilot already says what the model is, so {next(iter(model))} cannot be given too.")
    if same_censoring and (not has_pilot or states_censoring):
        raise InputError(
            "same_censoring takes the censoring from a pilot. Give one, and no failures, removals or stop."
        )


def plan(
    pilot: Fit | StressStrength | None = None,
    *,
    units: Any = None,
    failures: Any = None,
    removals: Any = "end",
    stop: Any = None,
    designs: Sequence[Any] = (),
    same_censoring: bool | None = None,
    batches: Any = None,
    side: str | None = None,
    target: float | None = None,
    max_failure: float | None = None,
    robust: bool | None = None,
    accept: Mapping[str, str] | None = None,
    truth: Mapping[str, float] | None = None,
    pool: bool = True,
    simulations: int | None = None,
    ci_prob: float = 0.95,
    random_seed: Any = None,
    workers: int | None = None,
    client: Any = None,
    progressbar: bool = True,
    **model: Any,
) -> PlanTable:
    """Simulate candidate tests, to compare their cost, their precision and their chance of demonstrating a target.

    Parameters
    ----------
    pilot : Fit or StressStrength, optional
        A pilot test, from whose posterior the true parameters are drawn. A model is fitted first. Without a pilot,
        they are drawn from the priors in `model`.
    units, failures, stop : number or sequence
        The values to try on each side. Every combination is a candidate. Without `failures`, all units may fail. A
        `stop` of None or infinity means no time limit. With `robust`, `units` are by default 1, 2 and 4 times the
        pilot's.
    removals : str or sequence
        When survivors are withdrawn: ``end``, ``start`` or ``even``, or whole lists of removals.
    designs : sequence
        More candidates: schemes, or (strength, stress) pairs of them. As in `study`, a scheme may give its units
        ``columns``. Otherwise the units are divided among the pilot's conditions in the pilot's proportions.
    same_censoring : bool, optional
        Censor each number of `units` as the pilot was: at its stop, at its share of failures, or in its pattern. That
        is the default, unless `failures`, `removals` or `stop` are given.
    batches : number or sequence, optional
        For a pilot with batches, the numbers of new batches to divide the units among. With 0 the units come from the
        tested batches. The defaults are 0, and the number that keeps the pilot's batch size.
    side : {"strength", "stress"}, optional
        Test only this side further.
    target, max_failure : float, optional
        The least R, or the greatest failure probability.
    robust : bool, optional
        Count a test only if its verdict is "met": the robust bound reaches the target, and no doubt stands. That is
        the default with a pilot and a target. Otherwise the model's own one-sided bound, at `ci_prob`, decides.
    accept : mapping of str to str, optional
        As for `Fit.verdict`.
    truth : mapping, optional
        Fixed true parameters, in place of draws.
    pool : bool
        Analyse each simulated test together with the pilot's data.
    simulations : int, optional
        For each design. The default is 4,000 if there is a closed form and `robust` is off, and otherwise 200.
    ci_prob, random_seed, workers, client, progressbar
        As for `study`.
    **model
        Without a pilot: any known side, and options of `StressStrength` such as ``family`` and ``priors``.

    Returns
    -------
    pandas.DataFrame
        A row for each design. ``units`` is the sum of the new ``strength_units`` and ``stress_units``, and ``batches``
        counts any new batches. The expected ``width`` of R's interval, the ``duration`` (the highest value that the
        test reaches) and the ``probability`` of demonstrating the target each have an ``_mcse``. ``failed`` counts
        the simulations that gave no answer. ``best`` is true if no other design is as good in units, batches, width,
        duration and probability, and better in one. The table prints under plain headings, and ``attrs["truly_met"]``
        is the chance that the true R meets the target.
    """
    random_seed, accept = seed(random_seed), read_accept(accept)
    goal = Target.required(target, max_failure).to_sign() if robust else Target.of(target, max_failure)
    states_censoring = failures is not None or stop is not None or removals != "end"
    _check_pilot_arguments(pilot is not None, model, same_censoring, states_censoring)

    # The model, and the defaults that a pilot brings
    if pilot is None:
        base, pool = _model_without_pilot(model, truth), False
        role = _read_side(side, base, pool)
    else:
        pilot = _fitted_pilot(pilot, robust, random_seed, progressbar)
        base = pilot.model
        role = _read_side(side, base, pool)
        if robust is None:
            robust = bool(goal and goal.can_be_signed and not state_of(pilot).extended)
        if same_censoring is None:
            same_censoring = not states_censoring and should_copy_censoring(base, role)
        if robust and units is None and not designs:
            units = _usual_units(base, role)
    if not robust:
        warn_of_plausible(base, f"a plan without {argument('robust')}")

    # The candidate tests, and the rule that judges them
    schemes = scheme_grid(units, failures, removals, stop)
    candidates = candidates_for(base, schemes, designs, bool(same_censoring), role, batches)
    request = request_for(_quickest_method(base, candidates), ci_prob)
    rule = Rule(request, goal, bool(pool), bool(robust), accept)
    rule = rule._replace(lasting_doubts=_lasting_doubts(pilot, rule))

    # The simulation
    count = _read_simulations(simulations, rule)
    fixed = true_values(base, truth) if truth else {}
    truths = _truths(base, pilot, fixed, goal, count, random_seed)
    start = with_typical_data(base, fixed) if fixed and not pool else base
    running = {"workers": workers, "client": client, "progressbar": progressbar}
    forecasts = _run_candidates(start, candidates, rule, truths.values, random_seed, **running)

    legend = _legend(rule, count, truths.source, random_seed)
    cautions = _cautions(pilot, candidates, rule, has_fixed_truth=bool(fixed))
    return plan_table(base, forecasts, rule, truths.truly_met, legend, cautions)
