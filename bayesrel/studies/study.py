"""Monte Carlo studies of the estimators."""

from __future__ import annotations

import hashlib
import itertools
import json
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bayesrel._version import __version__
from bayesrel.errors import MOST_REPLICATES, InputError, one_of, probability, seed, several, whole
from bayesrel.families.defined.custom import Custom
from bayesrel.methods.registry import method_of, request_for
from bayesrel.methods.request import Request
from bayesrel.model import StressStrength
from bayesrel.model.arguments import percentile_priors
from bayesrel.model.dependence import TAU
from bayesrel.model.priors.jeffreys import asks_for_jeffreys
from bayesrel.model.priors.reading import Statement, statements
from bayesrel.model.unused import warn_of_plausible, warn_of_priors
from bayesrel.options import OPTION_NAMES, OPTIONS, asks_for_columns
from bayesrel.reliability.systems import System
from bayesrel.samples import unit_scheme
from bayesrel.samples.observed import ObservedScheme
from bayesrel.samples.sample import Sample
from bayesrel.samples.schemes import PLAIN_KEYS
from bayesrel.studies import runner, summary
from bayesrel.studies.checkpoint import Checkpoint, study_in
from bayesrel.studies.corrections import CHECKS, OWN, ROBUST
from bayesrel.studies.replicates import Outcomes, Replicates, chunk_size
from bayesrel.studies.stand_ins import (
    Schemes,
    pair_label,
    scheme_pair,
    stand_in_model,
    true_values,
    under,
    with_peaks,
    with_typical_data,
)
from bayesrel.text import plain

if TYPE_CHECKING:
    import xarray as xr

_LATER = {option.name: option.default for option in OPTIONS[OPTION_NAMES.index("size") :]}


def _labelled[T](what: str, labels: Sequence[str], entries: Sequence[T]) -> dict[str, T]:
    if not entries:
        raise InputError(f"A study needs at least one entry in {what}.")
    return {
        label if labels.count(label) == 1 else f"{label} ({i})": entry
        for i, (label, entry) in enumerate(zip(labels, entries, strict=True), 1)
    }


def _truths(truth: Any) -> dict[str, dict[str, Any]]:
    points = []
    for table in truth if isinstance(truth, list | tuple) else [truth]:
        if not isinstance(table, Mapping):
            raise InputError(
                "truth must map parameter names to values or lists of values, or be a list of such mappings."
            )
        axes = (value if np.ndim(value) else [value] for value in table.values())
        points += [dict(zip(table, values, strict=True)) for values in itertools.product(*axes)]
    return _labelled(
        "truth", [", ".join(f"{name}={value}" for name, value in point.items()) for point in points], points
    )


def _schemes(schemes: Any) -> dict[str, Schemes]:
    if not isinstance(schemes, Mapping):
        pairs = [scheme_pair(entry) for entry in (schemes if isinstance(schemes, list | tuple) else [schemes])]
        return _labelled("schemes", [pair_label(pair) for pair in pairs], pairs)
    if set(schemes) == {"strength", "stress"}:
        first, second = (_schemes(schemes[role]).items() for role in ("strength", "stress"))
        return {f"{a} / {b}": (x[0], y[1]) for a, x in first for b, y in second}
    if isinstance(schemes.get("kind"), str) or set(schemes) <= {*PLAIN_KEYS, *unit_scheme.KEYS}:
        return _schemes([schemes])
    return {str(label): scheme_pair(entry) for label, entry in schemes.items()}


def _requests(methods: Any, ci_prob: float) -> dict[str, Request]:
    if not isinstance(methods, Mapping):
        listed = [methods] if callable(methods) else several("methods", methods)
        labels = [getattr(entry, "__name__", "own") if callable(entry) else str(entry) for entry in listed]
        methods = dict(zip(labels, listed, strict=True))
        if len(methods) < len(listed) and any(map(callable, listed)):
            raise InputError("Two estimators have the same name. Give methods as a mapping from labels to them.")
    requests = []
    for label, entry in methods.items():
        if callable(entry):
            requests.append(Request(str(label), probability("ci_prob", ci_prob), own=entry))
            continue
        options: Any = entry if isinstance(entry, Mapping) else {"method": entry}
        options = {
            one_of("method option", key, ("method", "ci_kind", "loss", "asymmetry", "draws")): v
            for key, v in options.items()
        }
        method = options.pop("method", label)
        robust = str(method).lower() == "robust"
        requests.append(request_for("importance" if robust else method, ci_prob, robust=robust, **options))
    return _labelled("methods", list(map(str, methods)), requests)


def _chunk(
    source: StressStrength,
    models: Sequence[StressStrength],
    values: Mapping[str, float],
    requests: Sequence[Request],
    checks: bool,
    key: tuple[int, ...],
    size: int,
) -> list[Any]:
    """Simulate replicates from `source`, and return the sums and a reason for failures, by prior and by method."""
    replicates = Replicates(source, values, key, size)
    truth = float(source.chances(values).reliability)
    failed = [replicates.failed_checks(model) for model in models if checks]
    found: dict[tuple[int, int], Outcomes] = {}
    results: list[Any] = []
    for (i, model), (j, request) in itertools.product(enumerate(models), enumerate(requests)):
        if i and method_of(request).kind == "frequentist":
            results.append(results[j])
            continue
        found[i, j] = replicates.estimate(model, request)
        sums = summary.sums(found[i, j], found[0, 0], truth)
        sums |= summary.check_sums(found[i, j], failed[i], truth) if checks else {}
        results.append([sums, found[i, j].reason if sums["failed"] else ""])
    return results


class _Cell(NamedTuple):
    """One truth under one pair of schemes: the model that generates the data, and those that analyse them."""

    source: StressStrength
    models: list[StressStrength]
    values: dict[str, float]


def _prior_sets(priors: Any) -> dict[str, dict[str, Statement]]:
    sets = {"jeffreys": priors} if asks_for_jeffreys(priors) else priors or {"default": {}}
    if not isinstance(sets, Mapping) or not all(isinstance(s, Mapping) or asks_for_jeffreys(s) for s in sets.values()):
        raise InputError("priors must be named sets, as in {'vague': {'rate': 'Gamma(0, 0)'}}.")
    return {label: statements(entry) for label, entry in sets.items()}


def _unplanned(
    structure: Mapping[str, Any],
    stages: int,
    truth: Mapping[str, Any],
    priors: Sequence[Mapping[str, Any]],
    fitted: Any,
    schemes: Schemes | None,
) -> tuple[list[StressStrength], dict[str, float]]:
    """Return a model for each set of priors, after the true one if they have other parameters, and the true values."""
    source = stand_in_model(structure, stages, schemes)
    values = true_values(source, truth)
    families = {side.slot: side.family for side in source.tested}
    if not (fitted or any(percentile_priors(entry, families) for entry in priors)):
        return [
            with_typical_data(stand_in_model({**structure, "priors": p}, stages, schemes), values) for p in priors
        ], values
    of_copula = {TAU: source.known[TAU]} if source.dependence and TAU in source.known else {}
    other: dict[str, Any] = {"family": fitted, "shared": (), "known": of_copula} if fitted else {}
    source = with_typical_data(source, values)
    return [source, *(source.replace(priors=entry, **other) for entry in priors)], values


def _plan_of(sample: Sample) -> dict[str, Any]:
    assert not isinstance(sample.scheme, ObservedScheme)
    return sample.scheme.to_dict()


def _facts(model: StressStrength) -> list[Any]:
    """List what a model is. An option adds to this only where it is used, so that earlier digests still hold."""
    sides: list[Any] = [[s.name, s.family.name, s.free, s.known, s.sample and _plan_of(s.sample)] for s in model.sides]
    sides += [[mode.name, mode.family.name] for side in model.sides for mode in side.modes]
    sides += [[TAU, model.known[TAU]]] if model.dependence and TAU in model.known else []
    priors = {name: prior.text() for name, prior in model.priors.items()}
    unused: dict[str, Any] = {"batch": None, "covariates": [], "at": {}}
    effects = [unused | side.options for side in model.sides if side.effects]
    service: list[Any] = [[model.loads, model.proof, 1.0]] if (model.loads, model.proof) != (1, None) else []
    service += [[factor.family.name, factor.parameters]] if (factor := model.load_factor) else []
    service += [{name: getattr(model, name)} for name, unused in _LATER.items() if getattr(model, name) != unused]
    plausible = [model.plausible_names] if model.plausible else []
    restriction = [model.restrict] if model.restrict else []
    return [sides, vars(model.structure.system), priors, *effects, *service, *plausible, *restriction]


def _digest(cells: Sequence[_Cell], requests: Mapping[str, Request], true_r: Sequence[float], checks: bool) -> str:
    """Sum up all that decides a study's results, in a form that later releases can repeat."""
    methods = [
        ["robust" if r.robust else r.method, r.ci_prob, r.ci_kind, r.loss, r.asymmetry, r.draws]
        for r in requests.values()
    ]
    everything = [[[*map(_facts, cell.models), cell.values] for cell in cells], methods, [f"{r:.8g}" for r in true_r]]
    everything += [_facts(cell.source) for cell in cells if cell.source is not cell.models[0]]
    everything += [["checks"]] if checks else []
    # A user's estimator is known by what it gives, as it may read anything.
    for cell, request in itertools.product(cells, (request for request in requests.values() if request.own)):
        found = Replicates(cell.source, cell.values, (0,), 2).estimate(cell.models[0], request)
        everything.append([f"{value:.8g}" for value in np.ravel(found[:3])])
    return hashlib.sha256(json.dumps(plain(everything), sort_keys=True).encode()).hexdigest()


def _as_begun(
    checkpoint: Any, cells: Sequence[_Cell], requests: dict[str, Request], true_r: Sequence[float], checks: bool
) -> dict[str, Request]:
    """Finish a stored study with the plain interval if it was begun with that, which was once the default."""
    as_plain = {
        label: replace(request, ci_kind="plain")
        for label, request in requests.items()
        if request.ci_kind == "logit" and not request.states_ci_kind
    }
    if not as_plain or study_in(checkpoint) != _digest(cells, requests | as_plain, true_r, checks):
        return requests
    warnings.warn(
        f"The study in {checkpoint} was begun with the plain interval for {' and '.join(as_plain)}, and keeps it. "
        "For the logit interval, choose a new folder.",
        stacklevel=3,
    )
    return requests | as_plain


def _formulas(cells: Sequence[_Cell]) -> str:
    """Sum up the formulas of the defined families, which `_digest` knows only by their names."""
    sides = (side for cell in cells for model in (cell.source, *cell.models) for side in model.members)
    defined = [side.family.as_defined for side in sides if isinstance(side.family.as_defined, Custom)]
    return hashlib.sha256("".join(family.fingerprint for family in defined).encode()).hexdigest()


def _warn_of_unused(cell: _Cell, requests: Sequence[Request], checks: bool, stage_samples: bool) -> None:
    """Warn of whatever was stated that none of a study's methods reads."""
    if not (checks or any(request.robust or request.own for request in requests)):
        warn_of_plausible(cell.source, "a study without the method robust")
    if not checks and all(method_of(request).kind == "frequentist" for request in requests):
        for model in cell.models:
            warn_of_priors(model, "a study without a Bayesian method")
    if stage_samples and cell.source.structure.system.stages == 1:
        warnings.warn("stage_samples was not used: only a standby system has stages.", stacklevel=3)


def study(
    family: Any,
    truth: Any,
    schemes: Any,
    methods: Any = None,
    *,
    priors: Any = None,
    known: Mapping[str, float] | Sequence[str] = (),
    stage_samples: bool = False,
    strength: Any = None,
    stress: Any = None,
    replicates: int = 1000,
    ci_prob: float = 0.95,
    random_seed: Any = None,
    workers: int | None = None,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progressbar: bool = True,
    fitted: Any = None,
    checks: bool = False,
    maxima: Any = None,
    above: float | None = None,
    **model: Any,
) -> xr.Dataset:
    """Simulate tests over a grid, and measure how each estimator of R does.

    Parameters
    ----------
    family
        As for `StressStrength`.
    truth : mapping or sequence of mappings
        True parameters. A list of values is an axis of a grid.
    schemes : sequence or mapping
        Each entry is a `Scheme`, a number of units or a table, or a (strength, stress) pair of them.
        A mapping gives labels; one with the keys ``strength`` and ``stress`` crosses their two lists.
        A table may also have ``columns``, lists by name that are dealt to the units in turn, and the
        ``entry`` or ``limit`` of truncation.
    methods : sequence of str, or mapping, optional
        Names as for `estimate`, or labels with tables of ``method``, ``ci_kind``, ``loss``,
        ``asymmetry`` and ``draws``. Efficiency is relative to the first. ``robust`` is ``importance``
        with the robust bound as its bound. The default is ``mle`` and ``exact``, or ``nuts`` where that does not
        apply; ``importance`` is far quicker than either. An entry may be a function of your own, which takes each
        replicate's model and returns an estimate of R, ``(estimate, lower, upper)`` or an `Estimate`. A checkpoint
        knows it by what it returns, so one that draws random numbers must seed them.
    priors : mapping of str to mapping, optional
        Named sets of priors. An empty set is the defaults, and a set may be ``"jeffreys"``.
    known : mapping or sequence of str
        Known values, or the names in `truth` that the estimators are told.
    stage_samples : bool
        Give each stage of a standby system its own samples.
    strength, stress : distribution or float, optional
        A side that is known, and so not tested. For unlike parts, the strength is a list with None for each that is
        tested, under the strength's scheme. A `family` for ``strength_1`` and the others says that all are.
    replicates : int
        At most 100,000,000.
    ci_prob : float
    random_seed : int or numpy.random.Generator, optional
        Results depend on the seed, and not on `workers` or `client`.
    workers : int, optional
        Local cores to use; by default all, unless the study is a small one of closed forms.
    client : distributed.Client or str, optional
        A Dask client or scheduler address to run on instead. A chunk whose worker dies is run again. A worker with
        other bayesrel source is an error, and so is a lost scheduler. With no workers, the call warns and waits.
    checkpoint : path, optional
        A folder for finished work. Running again with it resumes.
    progressbar : bool
    fitted : str, Family or mapping, optional
        The family that the estimators assume, if it is not the true one. `priors` are then for its parameters,
        and it is told nothing as known or shared.
    checks : bool
        Also run a fit's checks of the data and priors on each replicate.
    maxima : str, optional
        The period, such as ``1D``, of which each simulated load is the largest. ``life`` needs it.
    above : float, optional
        A threshold, up to which simulated loads are only counted.
    **model
        Any other option of `StressStrength`, such as ``shared``, ``system``, ``batch`` or ``loads``.

    Returns
    -------
    xarray.Dataset
        Over (truth, scheme, prior, estimator): ``mean``, ``bias``, ``mse``, ``relative_efficiency``, ``coverage``,
        ``length`` and the one-sided ``bound_coverage``, each with its ``_mcse``; and counts of ``estimates``, of those
        that the method ``warned`` about, and of replicates that ``failed`` to give one, with a ``reason``.
        With `checks`, also the shares with no warning (``trusted``), with none and a bound that failed
        (``trusted_wrongly``) and, over ``check``, in which each ``fired``.

    Notes
    -----
    Efficiency is the first estimator's MSE over this one's, on replicates where both exist. As in the papers, the
    ``length`` of the MLE's ``plain`` interval is taken before it is cut to 0 to 1.
    With `batch`, each replicate has new batches. With `mode`, the scheme's column lists the modes, and each unit's is
    drawn; a replicate is fitted with those that it saw.
    """
    import xarray as xr

    structure = {one_of("argument", name, OPTION_NAMES): value for name, value in model.items()}
    structure |= {"family": family, "strength": strength, "stress": stress, "maxima": maxima}
    if stress is not None and (maxima, above) != (None, None):
        raise InputError("maxima and above are for a stress that is measured, and this one is known. Leave them out.")
    with_columns = asks_for_columns(structure)
    truths, pairs = _truths(truth), _schemes(schemes)
    if above is not None:
        pairs = {f"{label}, above {above}": with_peaks(pair, above) for label, pair in pairs.items()}
    sets, replicates = _prior_sets(priors), whole("replicates", replicates, least=2, most=MOST_REPLICATES)
    stages = System.of(structure.get("system")).stages if stage_samples else 1
    cells = []
    for point in truths.values():
        told = known
        if not isinstance(told, Mapping):
            told_names = [one_of("name in known", name, point) for name in several("known", known)]
            told = {name: point[name] for name in told_names}
        free = {name: value for name, value in point.items() if told.get(name) != value}
        unplanned = cache(partial(_unplanned, structure | {"known": told}, stages, free, list(sets.values()), fitted))
        for pair in pairs.values():
            models, values = unplanned(pair if with_columns else None)
            planned = [under(each, pair) for each in models]
            cells.append(_Cell(planned[0], planned[-len(sets) :], values))
    posterior = "nuts" if cells[0].source.features else "exact"
    requests = _requests(("mle", posterior) if methods is None else methods, ci_prob)
    _warn_of_unused(cells[0], list(requests.values()), checks, stage_samples)
    true_r = [float(cell.source.chances(cell.values).reliability) for cell in cells]

    store = None
    if checkpoint:
        requests = _as_begun(checkpoint, cells, requests, true_r, checks)
        store = Checkpoint(checkpoint, _digest(cells, requests, true_r, checks), _formulas(cells), random_seed)
        used = [OWN if request.own else request.method for request in requests.values()]
        used += [ROBUST] * any(request.robust for request in requests.values()) + [CHECKS] * checks
        is_whole = partial(summary.is_chunk, entries=len(sets) * len(requests))
        store.bring_up_to_date(([cell.source, *cell.models] for cell in cells), used, is_whole)
    random_seed = store.seed if store else seed(random_seed)
    tasks: dict[str, runner.Task] = {}
    names, light = [], True
    for index, (cell, pair) in enumerate(zip(cells, itertools.cycle(pairs.values()))):
        size, simple = chunk_size(cell.models[0], list(requests.values()), stages * sum(s.failures for s in pair))
        size, simple = (min(size, 20), False) if checks else (size, simple)
        work = partial(_chunk, *cell, list(requests.values()), checks)
        own = {
            f"{index}-{number}-{count}": runner.Task(partial(work, (random_seed, index, number), count), count)
            for number, count in runner.chunks(replicates, size)
        }
        tasks, light = tasks | own, light and simple
        names.append(list(own))
    results = runner.run(
        tasks, "Study", light=light, workers=workers, client=client, progressbar=progressbar, checkpoint=store
    )

    rows = [
        summary.figures([sums for sums, _ in parts], r)
        | {"reason": next((reason for _, reason in parts if reason), "")}
        for r, own_names in zip(true_r, names, strict=True)
        for parts in zip(*(results[name] for name in own_names), strict=True)
    ]
    axes = dict(zip(summary.DIMS, ([*truths], [*pairs], [*map(str, sets)], [*requests]), strict=True))
    shape = [len(labels) for labels in axes.values()]
    variables = {
        name: (list(axes), np.reshape([row[name] for row in rows], shape)) for name in rows[0] if name != "fired"
    }
    if checks:
        variables["fired"] = [*axes, "check"], np.reshape([row["fired"] for row in rows], [*shape, -1])
        axes["check"] = list(summary.CHECKS)
    return xr.Dataset(
        variables,
        axes
        | {
            "R": ("truth", true_r[:: len(pairs)]),
            "bayesian": ("estimator", [method_of(r).kind != "frequentist" for r in requests.values()]),
        },
        {
            "replicates": replicates,
            "random_seed": random_seed,
            "ci_prob": ci_prob,
            "reference": axes["estimator"][0],
            "bayesrel": __version__,
        },
    )
