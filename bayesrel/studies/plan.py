"""Choosing a test before it is run."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesrel.errors import MOST_DRAWS, InputError, NotApplicableError, one_of, seed, several, whole
from bayesrel.methods.registry import request_for
from bayesrel.methods.request import Request
from bayesrel.model import StressStrength
from bayesrel.model.conjugate import pair_of
from bayesrel.model.sides import ROLES
from bayesrel.options import OPTION_NAMES, asks_for_columns
from bayesrel.posterior.prior_draws import draw_truths
from bayesrel.results.fit import Fit
from bayesrel.samples.schemes import Scheme
from bayesrel.signing.target import Target
from bayesrel.studies import runner
from bayesrel.studies.replicates import Replicates, chunk_size
from bayesrel.studies.stand_ins import (
    Schemes,
    pair_label,
    scheme_pair,
    stand_in_model,
    true_values,
    under,
    with_typical_data,
)
from bayesrel.text import percent
from bayesrel.utilities.tables import Table

if TYPE_CHECKING:
    from bayesrel.rows.weighted import Rows

_NO_DESIGNS = (
    "plan tries tests of one population, and cannot share units among batches or conditions, modes, parts or "
    "pairs. Compare such designs with study, whose schemes take columns."
)


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | range | np.ndarray) else [value]


def _with_removals(n: int, m: int, pattern: str, stop: float | None) -> Scheme:
    match one_of("pattern of removals", pattern, ("end", "start", "even")):
        case "end":
            return Scheme(n, m, stop=stop)
        case "start":
            return Scheme.hybrid([n - m] + [0] * (m - 1), stop)
    return Scheme.hybrid(np.diff(np.arange(m + 1) * (n - m) // m).tolist(), stop)


def _candidates(units: Any, failures: Any, removals: Any, stop: Any) -> list[Scheme]:
    """Cross the candidates, leaving out those with more failures than units."""
    schemes = []
    for n, m, pattern, end in itertools.product(*map(_listed, (units, failures, removals, stop))):
        end = None if end == np.inf else end
        if not isinstance(pattern, str):
            if np.ndim(pattern) != 1:
                raise InputError(
                    "removals must list patterns ('end', 'start', 'even') or whole lists of removals, as in "
                    "[[5, 0, 5]]."
                )
            schemes.append(Scheme.hybrid(pattern, end))
            continue
        n = whole("units", n)
        m = n if m is None else whole("failures", m)
        if n >= m:
            schemes.append(_with_removals(n, m, pattern, end))
    return schemes


def _quickest_method(model: StressStrength, pairs: Sequence[Schemes]) -> str:
    with suppress(NotApplicableError):
        pair = pair_of(model)
        pair.priors(model)
        if all(pair.power_of in scheme.conjugate_for for schemes in pairs for scheme in schemes):
            return "hypergeometric"
    return "importance"


def _chunk(
    model: StressStrength,
    truth: Mapping[str, Any],
    pilot: Sequence[Rows],
    request: Request,
    key: tuple[int, int],
    size: int,
) -> list[Any]:
    """Return each simulated test's interval width, lower bound and each side's duration."""
    tests = Replicates(model, truth, key, size, pilot)
    durations = [
        np.max([np.where(g.weight > 0, g.upper, -np.inf).max(axis=1) for _, g in rows], axis=0) for rows in tests.fresh
    ]
    found = tests.estimate(model, request)
    figures = [found.upper - found.lower, found.bound]
    return np.array([*np.where(np.isfinite(found.value), figures, np.nan), *durations]).tolist()


def _mean(name: str, values: np.ndarray) -> dict[str, float]:
    enough = values.size > 1
    return {
        name: values.mean() if enough else np.nan,
        f"{name}_mcse": values.std(ddof=1) / np.sqrt(values.size) if enough else np.nan,
    }


def plan(
    pilot: Fit | StressStrength | None = None,
    *,
    units: Any = None,
    failures: Any = None,
    removals: Any = "end",
    stop: Any = None,
    designs: Sequence[Any] = (),
    target: float | None = None,
    max_failure: float | None = None,
    truth: Mapping[str, float] | None = None,
    pool: bool = True,
    simulations: int | None = None,
    ci_prob: float = 0.95,
    random_seed: Any = None,
    workers: int | None = None,
    client: Any = None,
    progressbar: bool = True,
    **model: Any,
) -> Table:
    """Simulate candidate tests, to see what each would cost and show.

    Parameters
    ----------
    pilot : Fit or StressStrength, optional
        A pilot test, whose posterior stands for the truth; a model is fitted first. Without one,
        the priors in `model` do.
    units, failures, stop : number or sequence
        Candidates for each side, which are crossed. No `failures` means all units; a `stop` of None
        or infinity means no time limit.
    removals : str or sequence
        When survivors are withdrawn: ``end``, ``start`` or ``even``, or whole lists of removals.
    designs : sequence
        More candidates: schemes, or (strength, stress) pairs of them.
    target, max_failure : float, optional
        The least R, or the greatest failure probability. A test demonstrates it if the model's own one-sided bound,
        at `ci_prob`, reaches it.
    truth : mapping, optional
        Fixed true parameters, in place of draws.
    pool : bool
        Analyse each simulated test together with the pilot's data.
    simulations : int, optional
        For each design: 4,000 with a closed form, and otherwise 200.
    ci_prob, random_seed, workers, client, progressbar
        As for `study`.
    **model
        Without a pilot: any known side, and options of `StressStrength` such as ``family`` and ``priors``.

    Returns
    -------
    pandas.DataFrame
        By design: total ``units``; expected ``width`` of R's interval, ``duration`` (the sides run at
        the same time) and ``probability`` of demonstrating the target, each with its ``_mcse``; and
        ``best``, true where no other design is as good in all of these and better in one.
    """
    random_seed = seed(random_seed)
    if pilot is not None and model:
        raise InputError(f"A pilot already says what the model is, so {next(iter(model))} cannot be given too.")
    if getattr(getattr(pilot, "model", pilot), "features", ()) or asks_for_columns(model) or model.get("at"):
        raise NotApplicableError(_NO_DESIGNS)
    if pilot is not None and not isinstance(pilot, Fit):
        from bayesrel.workflow.fit import fit

        pilot = fit(pilot, random_seed=random_seed, progressbar=progressbar)
    model = {one_of("argument", name, (*ROLES, *OPTION_NAMES)): value for name, value in model.items()}
    if pilot:
        pilot.require_models_reliability("plan")
    base = pilot.model if pilot else stand_in_model(model)
    if not (pilot or truth) and (defaults := [name for name, p in base.parameters.items() if p.default]):
        raise InputError(
            f"With no pilot, the priors stand for the truth. Give one for {', '.join(defaults)}, or give truth."
        )
    crossed = _candidates(units, failures, removals, stop) if units is not None or removals != "end" else []
    pairs = list(dict.fromkeys(map(scheme_pair, [*crossed, *several("designs", designs)])))
    if not pairs:
        raise InputError("There is no design to try. Give units, with failures no more than them, or designs.")
    goal = Target.of(target, max_failure)
    target = goal.reliability if goal else None
    request = request_for(_quickest_method(base, pairs), ci_prob)
    count = 4000 if request.method == "hypergeometric" else 200
    if simulations is not None:
        count = whole("simulations", simulations, least=2, most=MOST_DRAWS)

    # Every design meets the same true parameters, which sharpens their comparison.
    rng = np.random.default_rng(random_seed)
    if fixed := truth and true_values(base, truth):
        values = {name: np.full(count, value) for name, value in fixed.items()}
    else:
        values = pilot.resample(rng, count) if pilot else draw_truths(base, rng, count)
    earlier = [side.rows for side in base.tested] if pilot and pool else []
    new_rows = len(base.tested) * max(scheme.failures for pair in pairs for scheme in pair)
    size, light = chunk_size(base, [request], new_rows + sum(rows.size for rows in earlier))
    chunks, tasks = runner.chunks(count, size), {}
    for index, pair in enumerate(pairs):
        design = under(with_typical_data(base, fixed) if fixed else base, pair)
        for number, length in chunks:
            part = {name: value[number * size :][:length] for name, value in values.items()}
            tasks[f"{index}-{number}"] = runner.Task(
                partial(_chunk, design, part, earlier, request, (random_seed, number + 1), length), length
            )
    results = runner.run(tasks, "Planning", light=light, workers=workers, client=client, progressbar=progressbar)

    rows: list[dict[str, Any]] = []
    for index, pair in enumerate(pairs):
        width, bound, *durations = np.concatenate([results[f"{index}-{number}"] for number, _ in chunks], axis=1)
        row = {"design": pair_label(pair), "units": sum(pair[side.role == "stress"].units for side in base.tested)}
        row |= _mean("width", width[np.isfinite(width)]) | _mean("duration", np.max(durations, axis=0))
        row |= {
            f"{side.name}_duration": each.mean()
            for side, each in zip(base.tested, durations, strict=True)
            if len(durations) > 1
        }
        rows.append(
            row
            | ({} if target is None else _mean("probability", bound >= target))
            | {"failed": int(np.isnan(width).sum())}
        )
    costs = np.nan_to_num([[r["units"], r["width"], r["duration"], -r.get("probability", 0)] for r in rows], nan=np.inf)
    beaten = ((costs[:, None] >= costs).all(axis=2) & (costs[:, None] > costs).any(axis=2)).any(axis=1)
    drawn_from = "the pilot's posterior" if pilot else "the priors"
    source = "the given truth" if truth else drawn_from
    notes = [
        f"{count:,} tests simulated from {source}, each analysed by "
        f"{request.method}{' with the pilot data' if earlier else ''}; seed {random_seed}."
    ]
    notes.append(
        f"width: of R's {percent(ci_prob)} interval."
        + ("" if target is None else f" probability: that its one-sided bound reaches {target:.15g}.")
    )
    notes += [f"Warning: {note}" for note in (goal.warnings if goal else ())]
    if any(row["duration_mcse"] > 0.2 * abs(row["duration"]) for row in rows):
        notes.append(
            "Warning: a few very long tests dominate the expected duration. Give firmer priors, or a stopping time."
        )
    return Table.of((row | {"best": not lost} for row, lost in zip(rows, beaten, strict=True)), "design", notes)
