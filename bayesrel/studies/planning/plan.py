"""`plan`: what each of some candidate tests would cost and show."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from bayesrel.checks.codes import OF_THE_TABLE
from bayesrel.errors import MOST_DRAWS, InputError, NotApplicableError, one_of, seed, whole
from bayesrel.methods.registry import request_for
from bayesrel.model import StressStrength
from bayesrel.model.conjugate import pair_of
from bayesrel.model.sides import ROLES
from bayesrel.model.unused import warn_of_plausible
from bayesrel.options import OPTION_NAMES, asks_for_columns
from bayesrel.posterior.prior_draws import draw_truths
from bayesrel.posterior.survivors import has_no_failures
from bayesrel.results.fit import Fit
from bayesrel.signing.doubts import Doubts, read_accept
from bayesrel.signing.target import Target
from bayesrel.studies import runner
from bayesrel.studies.planning.candidates import (
    Candidate,
    candidates_for,
    crossed,
    has_censoring_to_keep,
    keeps_censoring,
)
from bayesrel.studies.planning.further_tests import Rule, forecast
from bayesrel.studies.planning.table import Forecast, PlanTable, batches_or_specimens, how_many, with_the_best_marked
from bayesrel.studies.replicates import chunk_size
from bayesrel.studies.stand_ins import stand_in_model, true_values, with_typical_data
from bayesrel.text import percent
from bayesrel.workflow.fit import fit

_CLOSED, _OTHERWISE = 4000, 200  # simulations by default, with a closed form and without
_USUAL_MULTIPLES = (1, 2, 4)  # of the pilot's units
_ROBUST_CHUNK = 10  # verdicts in one task
_UNSTEADY = 0.2  # a Monte Carlo error, as a share of the mean duration


def _quickest_method(model: StressStrength, candidates: Sequence[Candidate]) -> str:
    with suppress(NotApplicableError):
        pair = pair_of(model)
        pair.priors(model)
        schemes = (scheme for each in candidates for scheme in each.schemes if scheme)
        if all(pair.power_of in scheme.conjugate_for for scheme in schemes):
            return "hypergeometric"
    return "importance"


def _without_pilot(arguments: Mapping[str, Any], truth: Any) -> StressStrength:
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


def _role(side: Any, model: StressStrength, pooled: bool) -> str | None:
    """Read the `side` argument."""
    if side is None:
        return None
    role = one_of("tested side", side, dict.fromkeys(each.role for each in model.sampled))
    if any(each.role != role for each in model.sampled) and (model.pairs or not pooled):
        raise InputError(
            "To test one side alone, the other needs a pilot's data, pooled and not in pairs. Leave out side."
        )
    return role


def _lasting_doubts(pilot: Fit, accept: Mapping[str, str]) -> list[str]:
    """Return the codes of the doubts that stay for as long as the pilot's data are used."""
    return [code for code in Doubts.of(pilot.checks, accept).codes if code in OF_THE_TABLE]


def _truths(
    model: StressStrength, pilot: Fit | None, fixed: Mapping[str, float], count: int, random_seed: int
) -> dict[str, np.ndarray]:
    """Draw the true parameters. Every design meets the same ones, which sharpens their comparison."""
    rng, stated = np.random.default_rng(random_seed), {name: np.full(count, value) for name, value in fixed.items()}
    if pilot:
        return pilot.resample(rng, count, latents=True) | stated
    return stated or draw_truths(model, rng, count)


def _simulated(
    model: StressStrength,
    candidates: Sequence[Candidate],
    pooled: bool,
    rule: Rule,
    values: Mapping[str, np.ndarray],
    random_seed: int,
    **running: Any,
) -> list[Forecast]:
    """Run each candidate once at each of the true values."""
    most_failures = max(scheme.failures for each in candidates for scheme in each.schemes if scheme)
    rows = len(model.sampled) * most_failures + pooled * sum(side.rows.size for side in model.sampled)
    size, light = (_ROBUST_CHUNK, False) if rule.robust else chunk_size(model, [rule.request], rows)
    chunks, tasks = runner.chunks(len(next(iter(values.values()))), size), {}
    for index, candidate in enumerate(candidates):
        for number, length in chunks:
            part = {name: value[number * size :][:length] for name, value in values.items()}
            call = partial(forecast, model, candidate, pooled, rule, part, (random_seed, number + 1), length)
            tasks[f"{index}-{number}"] = runner.Task(call, length)
    results, forecasts = runner.run(tasks, "Planning", light=light, **running), []
    for index, candidate in enumerate(candidates):
        width, shown, *reaches = np.concatenate([results[f"{index}-{number}"] for number, _ in chunks], axis=1)
        forecasts.append(Forecast(candidate, width, shown, reaches))
    return forecasts


def _cautions(pilot: Fit | None, candidates: Sequence[Candidate], rule: Rule, from_pilot: bool) -> list[str]:
    """Say what makes the simulation unlike what would happen."""
    cautions = list(rule.goal.warnings if rule.goal else ())
    if not pilot:
        return cautions
    if unlike := [side for side in pilot.model.sampled if not keeps_censoring(pilot.model, side, candidates)]:
        censoring = " or ".join(f"{side.name} ({side.data.scheme.kind})" for side in unlike)
        cautions.append(f"These tests do not keep the pilot's censoring of the {censoring}.")
    if rule.lasting:
        cautions.append(
            f'No further test removes the pilot\'s doubts ({", ".join(rule.lasting)}), so none can give "met". Cure '
            "them as the pilot's verdict says, or give accept (--accept)."
        )
    elif codes := Doubts.of(pilot.checks, rule.accept).codes:
        cautions.append(f"The tests are simulated from the pilot's model, which is in doubt ({', '.join(codes)}).")
    if from_pilot and has_no_failures(pilot.model):
        cautions.append("No unit of the pilot failed, so its priors stand for the truth. Give truth, or firmer priors.")
    return cautions


def _legend(rule: Rule, count: int, source: str, pooled: bool, random_seed: int) -> list[str]:
    together = " together with the pilot's data" * pooled
    notes = [f"Each test was simulated {count:,} times from {source}, and analysed{together} (seed {random_seed})."]
    level = percent(rule.request.ci_prob)
    if rule.robust:
        notes.append(f'"Met" needs the {level} robust bound to show {rule.goal}, and no doubt to stand.')
    elif rule.goal:
        notes.append(
            f"The target is shown if the model's own {level} bound shows {rule.goal}. The verdict asks for more: give "
            "robust=True (--robust) for that."
        )
    return [*notes, f"The interval is the {level} one. A test is best if no other is as good in all and better in one."]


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
    """Simulate candidate tests, to see what each would cost and show.

    Parameters
    ----------
    pilot : Fit or StressStrength, optional
        A pilot test, whose posterior stands for the truth; a model is fitted first. Without one,
        the priors in `model` do.
    units, failures, stop : number or sequence
        Candidates for each side, which are crossed. No `failures` means all units; a `stop` of None
        or infinity means no time limit. With `robust`, `units` are by default 1, 2 and 4 times the pilot's.
    removals : str or sequence
        When survivors are withdrawn: ``end``, ``start`` or ``even``, or whole lists of removals.
    designs : sequence
        More candidates: schemes, or (strength, stress) pairs of them. As in `study`, a scheme may give its units
        ``columns``. Otherwise they are shared among the pilot's conditions as the pilot's were.
    same_censoring : bool, optional
        Censor each number of `units` as the pilot was: at its stop, at its share of failures, or in its pattern. That
        is the default, unless `failures`, `removals` or `stop` are given.
    batches : number or sequence, optional
        For a pilot with batches, the numbers of new batches that share the units. 0 takes them from the tested batches.
        By default 0 is tried, and as many as keep the pilot's size of batch.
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
        For each design: 4,000 with a closed form, and otherwise, or with `robust`, 200.
    ci_prob, random_seed, workers, client, progressbar
        As for `study`.
    **model
        Without a pilot: any known side, and options of `StressStrength` such as ``family`` and ``priors``.

    Returns
    -------
    pandas.DataFrame
        By design: the new ``units`` in all, as ``strength_units`` and ``stress_units``, and any new ``batches``. The
        expected ``width`` of R's interval, ``duration`` (the highest value that the test reaches) and ``probability``
        of demonstrating the target, each with its ``_mcse``. The simulations that ``failed`` to give an answer. And
        ``best``, true where no other design is as good in all of these and better in one. It prints in plain words,
        and ``attrs["truly_met"]`` is the chance that the target is truly met.
    """
    random_seed, reasons = seed(random_seed), read_accept(accept)
    goal = Target.required(target, max_failure).to_sign() if robust else Target.of(target, max_failure)
    if pilot is not None and model:
        raise InputError(f"A pilot already says what the model is, so {next(iter(model))} cannot be given too.")
    states_censoring = failures is not None or stop is not None or removals != "end"
    if same_censoring and (pilot is None or states_censoring):
        raise InputError(
            "same_censoring takes the censoring from a pilot. Give one, and no failures, removals or stop."
        )
    if pilot is not None and not isinstance(pilot, Fit):
        pilot = fit(pilot, random_seed=random_seed, progressbar=progressbar)
    if pilot:
        pilot.require_models_reliability("plan")
    if pilot and robust and pilot.extended:
        raise NotApplicableError('An extended model has no robust bound, and is never "met". Leave out robust.')

    base, pooled = pilot.model if pilot else _without_pilot(model, truth), bool(pilot and pool)
    role = _role(side, base, pooled)
    if robust is None:
        robust = bool(pilot and not pilot.extended and goal and goal.can_be_signed)
    if same_censoring is None:
        same_censoring = bool(pilot and not states_censoring and has_censoring_to_keep(base, role))
    if not robust:
        warn_of_plausible(base, "a plan without robust (--robust)")
    if robust and pilot and units is None and not designs:
        so_far = next(each.data.n for each in base.sampled if role in (None, each.role))
        units = [multiple * so_far for multiple in _USUAL_MULTIPLES]
    schemes = crossed(units, failures, removals, stop) if units is not None or removals != "end" else []
    candidates = candidates_for(base, schemes, designs, same_censoring, role, batches)
    request = request_for(_quickest_method(base, candidates), ci_prob)
    rule = Rule(request, goal, robust, reasons, _lasting_doubts(pilot, reasons) if pilot and pooled and robust else ())
    count = _CLOSED if request.method == "hypergeometric" and not robust else _OTHERWISE
    count = count if simulations is None else whole("simulations", simulations, least=2, most=MOST_DRAWS)
    fixed = true_values(base, truth) if truth else {}
    values = _truths(base, pilot, fixed, count, random_seed)

    start = with_typical_data(base, fixed) if fixed and not pooled else base
    forecasts = _simulated(
        start, candidates, pooled, rule, values, random_seed, workers=workers, client=client, progressbar=progressbar
    )
    rows = with_the_best_marked([each.row(base, bool(goal)) for each in forecasts])
    truly_met = None
    if goal:
        truths = pilot.chances if pilot and not fixed else base.chances(fixed or values)
        truly_met = float(np.mean(truths.failure <= goal.failure))

    source = "the given truth" if truth else "the pilot's posterior" if pilot else "the priors"
    notes = [*([] if truly_met is None else how_many(rows, truly_met)), *batches_or_specimens(forecasts, bool(goal))]
    notes += _legend(rule, count, source, pooled, random_seed)
    cautions = _cautions(pilot, candidates, rule, from_pilot=not fixed)
    if any(row["duration_mcse"] > _UNSTEADY * abs(row["duration"]) for row in rows):
        cautions.append("A few very long tests dominate how far one runs on average. Give firmer priors, or a stop.")
    table = PlanTable.of(rows, "design", [*notes, *(f"Warning: {note}" for note in cautions)])
    table.attrs |= {"headings": PlanTable.headings(base, robust), "truly_met": truly_met}
    table.attrs |= {"method": request.method, "simulations": count}
    return table
