"""`study`: Monte Carlo studies of the estimators, over a grid of true parameters and censoring schemes."""

from __future__ import annotations

import hashlib
import itertools
import json
import os
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bayesrel._version import __version__
from bayesrel.data.observed import ObservedScheme
from bayesrel.data.schemes import PLAIN_KEYS, UNIT_KEYS
from bayesrel.errors import MOST_REPLICATES, InputError, NotApplicableError, one_of, seed, several, whole
from bayesrel.families.custom import Custom
from bayesrel.inference.losses import Loss
from bayesrel.inference.methods.estimators import method_of
from bayesrel.inference.methods.outcomes import Outcomes
from bayesrel.inference.methods.request import Request
from bayesrel.model import StressStrength
from bayesrel.model.arguments import percentile_priors
from bayesrel.model.dependence import TAU
from bayesrel.model.description import plausible_names
from bayesrel.model.quantities import Quantity, read_quantities
from bayesrel.model.sides import Side
from bayesrel.model.stress_strength import warn_of_plausible, warn_of_priors
from bayesrel.numerics.elementwise import elementwise
from bayesrel.options import OPTION_NAMES, OPTIONS, asks_for_columns
from bayesrel.reliability.service import System
from bayesrel.text import plain
from bayesrel.workflow.method_sets import (
    default_methods,
    for_each_quantity,
    labelled_entries,
    read_estimators,
    read_prior_sets,
)
from bayesrel.workflow.studies import runner
from bayesrel.workflow.studies.checkpoint import Checkpoint
from bayesrel.workflow.studies.replicates import SLOW_CHUNK, Replicates, chunk_size
from bayesrel.workflow.studies.stand_ins import (
    Schemes,
    pair_label,
    scheme_pair,
    stand_in_model,
    true_values,
    with_peaks,
    with_schemes,
    with_typical_data,
)
from bayesrel.workflow.studies.summary import DIMS, QUANTITY, as_dataset, check_sums, error_sums, figures

if TYPE_CHECKING:
    import xarray as xr


# Reading the arguments


def _read_truths(truth: Any) -> dict[str, dict[str, Any]]:
    """Return each point of the grid of true parameters, by label."""
    points = []
    for table in truth if isinstance(truth, list | tuple) else [truth]:
        if not isinstance(table, Mapping):
            raise InputError(
                "truth must map parameter names to values or lists of values, or be a list of such mappings."
            )
        axes = (value if np.ndim(value) else [value] for value in table.values())
        points += [dict(zip(table, values, strict=True)) for values in itertools.product(*axes)]
    labels = [", ".join(f"{name}={value}" for name, value in point.items()) for point in points]
    return labelled_entries("truth", labels, points)


def _read_schemes(schemes: Any) -> dict[str, Schemes]:
    """Return each pair of a strength's and a stress's scheme, by label."""
    if not isinstance(schemes, Mapping):
        pairs = [scheme_pair(entry) for entry in (schemes if isinstance(schemes, list | tuple) else [schemes])]
        return labelled_entries("schemes", [pair_label(pair) for pair in pairs], pairs)
    if set(schemes) == {"strength", "stress"}:
        first, second = (_read_schemes(schemes[role]).items() for role in ("strength", "stress"))
        return {f"{a} / {b}": (x[0], y[1]) for a, x in first for b, y in second}
    is_one_scheme = isinstance(schemes.get("kind"), str) or set(schemes) <= {*PLAIN_KEYS, *UNIT_KEYS}
    if is_one_scheme:
        return _read_schemes([schemes])
    return {str(label): scheme_pair(entry) for label, entry in schemes.items()}


def _read_known(known: Any, truth: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return the values that the estimators are told: those given, or the true values of the names given."""
    if isinstance(known, Mapping):
        return known
    names = [one_of("name in known", name, truth) for name in several("known", known)]
    return {name: truth[name] for name in names}


# The cells of the grid


class _Cell(NamedTuple):
    """One set of true parameters under one pair of schemes.

    Attributes
    ----------
    source : StressStrength
        The model that generates the data.
    models : list of StressStrength
        Those that analyse the data, one for each set of priors. The first may be `source` itself.
    values : dict
        The true values of the source's free parameters.
    reliability : float
        The true R.
    failures : int
        The most failures in one replicate.
    """

    source: StressStrength
    models: list[StressStrength]
    values: dict[str, float]
    reliability: float
    failures: int

    def true_value(self, quantity: Quantity) -> float:
        """Return a quantity's true value."""
        if quantity.is_reliability:
            return self.reliability
        value = float(quantity.at(self.source, self.values).value)
        if not np.isfinite(value):
            raise InputError(f"{quantity.name} is not a number at the true parameters. Check its function.")
        return value


def _models(
    arguments: Mapping[str, Any],
    stages: int,
    truth: Mapping[str, Any],
    priors: Sequence[Mapping[str, Any]],
    fitted: Any,
    schemes: Schemes | None,
) -> tuple[list[StressStrength], dict[str, float]]:
    """Return a model for each set of priors, and the true values.

    If those models have other parameters than the truth, the model that generates the data is put before them.
    """
    source = stand_in_model(arguments, stages, schemes)
    values = true_values(source, truth)
    families = {side.slot: side.family for side in source.structure.tested}
    if not (fitted or any(percentile_priors(entry, families) for entry in priors)):
        models = (stand_in_model({**arguments, "priors": entry}, stages, schemes) for entry in priors)
        return [with_typical_data(model, values) for model in models], values
    changes: dict[str, Any] = {}
    if fitted:
        known_tau = {TAU: source.known[TAU]} if source.structure.dependence and TAU in source.known else {}
        changes = {"family": fitted, "shared": (), "known": known_tau}
    source = with_typical_data(source, values)
    return [source, *(source.replace(priors=entry, **changes) for entry in priors)], values


def _cells(
    truth: Mapping[str, Any],
    pairs: Collection[Schemes],
    priors: Sequence[Mapping[str, Any]],
    arguments: Mapping[str, Any],
    fitted: Any,
    stage_samples: bool,
) -> list[_Cell]:
    """Return a cell for each pair of schemes, at one point of the grid of true parameters."""
    stages = System.of(arguments.get("system")).stages if stage_samples else 1
    known = _read_known(arguments["known"], truth)
    free = {name: value for name, value in truth.items() if known.get(name) != value}
    # Models are slow to build, and depend on the schemes only if those give their units columns.
    models_for = cache(partial(_models, {**arguments, "known": known}, stages, free, priors, fitted))
    cells = []
    for pair in pairs:
        models, values = models_for(pair if asks_for_columns(arguments) else None)
        models = [with_schemes(model, pair) for model in models]
        for model in models[-len(priors) :]:
            model.density.require_distributions()
        reliability = float(models[0].structure.chances(values).reliability)
        failures = stages * sum(scheme.failures for scheme in pair)
        cells.append(_Cell(models[0], models[-len(priors) :], values, reliability, failures))
    return cells


def _read_quantities(of: Any, cell: _Cell, fitted: Any) -> list[Quantity]:
    """Return what the study estimates. Each must have a true value."""
    quantities = read_quantities(cell.source, "R" if of is None else of)
    for quantity in quantities:
        if fitted and not quantity.is_reliability:
            raise InputError(f"With fitted, only R has a true value, and {quantity.name} has none. Leave one out.")
        try:
            cell.true_value(quantity)
        except NotApplicableError:
            raise InputError(
                f"The hyperparameter {quantity.name} has no true value. Estimate something else."
            ) from None
    return quantities


def _warn_of_unused(cell: _Cell, requests: Sequence[Request], checks: bool, stage_samples: bool) -> None:
    """Warn of any option that none of a study's methods reads."""
    if not (checks or any(request.robust or request.own for request in requests)):
        warn_of_plausible(cell.source, "a study without the method robust")
    if not checks and all(method_of(request).kind == "frequentist" for request in requests):
        for model in cell.models:
            warn_of_priors(model, "a study without a Bayesian method")
    if stage_samples and cell.source.structure.system.stages == 1:
        warnings.warn("stage_samples was not used: only a standby system has stages.", stacklevel=3)


# Checkpoint digests. These are stored in users' folders, so the facts that go into them must never change.


def _side_facts(side: Side) -> list[Any]:
    scheme = None
    if side.sample:
        assert not isinstance(side.sample.scheme, ObservedScheme)
        scheme = side.sample.scheme.to_dict()
    return [side.name, side.family.name, side.free, side.known, scheme]


def _model_facts(model: StressStrength) -> list[Any]:
    """List the facts that define a model. An unused option adds none, so adding an option changes no stored digest."""
    sides = [_side_facts(side) for side in model.structure.sides]
    sides += [[mode.name, mode.family.name] for side in model.structure.sides for mode in side.modes]
    if model.structure.dependence and TAU in model.known:
        sides.append([TAU, model.known[TAU]])
    priors = {name: prior.text() for name, prior in model.priors.items()}
    facts: list[Any] = [sides, vars(model.structure.system), priors]
    facts += [
        {"batch": None, "covariates": [], "at": {}, **side.options} for side in model.structure.sides if side.effects
    ]
    if (model.loads, model.proof) != (1, None):
        facts.append([model.loads, model.proof, 1.0])
    if factor := model.load_factor:
        facts.append([factor.family.name, factor.parameters])
    for option in OPTIONS[OPTION_NAMES.index("size") :]:
        if getattr(model, option.name) != option.default:
            facts.append({option.name: getattr(model, option.name)})
    if model.plausible:
        facts.append(plausible_names(model))
    if model.restrict:
        facts.append(model.restrict)
    return facts


def _loss_facts(loss: Loss | None) -> list[Any]:
    """List the facts that define a loss. A function is identified by its values at some estimates and truths."""
    if not loss:
        return [None, 0.0]
    facts: list[Any] = [loss.name, loss.asymmetry]
    if loss.balance:
        facts.append(loss.balance)
    if loss.function:
        values = np.array([0.013, 0.21, 0.24, 0.57, 0.93, 3.1, 470.0])
        facts.append([f"{each:.8g}" for each in elementwise(loss.function, values[:, None], values).ravel()])
    return facts


def _facts_of_what_is_estimated(cells: Sequence[_Cell], requests: Sequence[Request]) -> list[Any]:
    """List the quantities, if any is not R. Each is identified by its values at and around the true parameters."""
    quantities = list(dict.fromkeys(request.quantity for request in requests))
    if all(quantity.is_reliability for quantity in quantities) and len(quantities) == 1:
        return []
    facts = []
    for cell, quantity in itertools.product(cells, quantities):
        moved = {name: value * np.array([1, 1 - 0.01 * i]) for i, (name, value) in enumerate(cell.values.items(), 1)}
        facts.append([quantity.name, *(f"{each:.8g}" for each in np.ravel(quantity.at(cell.source, moved).value))])
    return facts


def _study_digests(cells: Sequence[_Cell], requests: Sequence[Request], checks: bool) -> list[str]:
    """Return two digests of everything but the seed that decides a study's results.

    The first is the current one. The second is what the same call gave in version 0.2.0, whose default interval was the
    plain one where it is now the logit one.
    """
    designs = [[*map(_model_facts, cell.models), cell.values] for cell in cells]
    others: list[Any] = [[f"{cell.reliability:.8g}" for cell in cells]]
    others += [_model_facts(cell.source) for cell in cells if cell.source is not cell.models[0]]
    if checks:
        others.append(["checks"])
    others += _facts_of_what_is_estimated(cells, requests)
    # A user's estimator may read anything, so it is identified by what it returns on two replicates.
    for cell, request in itertools.product(cells, (request for request in requests if request.own)):
        found = Replicates(cell.source, cell.values, (0,), 2).estimate(cell.models[0], request)
        others.append([f"{value:.8g}" for value in np.ravel([found.value, found.lower, found.upper])])

    def digest(asked: Sequence[Request]) -> str:
        methods = [
            ["robust" if r.robust else r.method, r.ci_prob, r.ci_kind, *_loss_facts(r.loss), r.draws] for r in asked
        ]
        return hashlib.sha256(json.dumps(plain([designs, methods, *others]), sort_keys=True).encode()).hexdigest()

    earlier = [replace(request, ci_kind="plain") if request.ci_kind == "logit" else request for request in requests]
    return [digest(requests), digest(earlier)]


def _formulas_digest(cells: Sequence[_Cell]) -> str:
    """Return a digest of the formulas of user-defined families. `_study_digests` includes only their names."""
    sides = (side for cell in cells for model in (cell.source, *cell.models) for side in model.structure.members)
    defined = [side.family.as_defined for side in sides if isinstance(side.family.as_defined, Custom)]
    return hashlib.sha256("".join(family.fingerprint for family in defined).encode()).hexdigest()


# Running the cells


def _run_chunk(cell: _Cell, requests: Sequence[Request], checks: bool, key: tuple[int, ...], size: int) -> list[Any]:
    """Simulate and analyse `size` replicates.

    For each set of priors, and within that each request, return its sums and why any replicate gave no estimate.
    """
    replicates = Replicates(cell.source, cell.values, key, size)
    references: dict[Quantity, Outcomes] = {}
    frequentist: dict[int, list[Any]] = {}  # their results are the same under any priors
    results = []
    for model in cell.models:
        failed_checks = replicates.failed_checks(model) if checks else []
        wanted = {j: request for j, request in enumerate(requests) if j not in frequentist}
        found = dict(zip(wanted, replicates.estimate_all(model, list(wanted.values())), strict=True))
        for j, request in enumerate(requests):
            if j in frequentist:
                results.append(frequentist[j])
                continue
            truth = cell.true_value(request.quantity)
            sums = error_sums(found[j], references.setdefault(request.quantity, found[j]), truth)
            if checks:
                sums |= check_sums(found[j], failed_checks, truth)
            results.append([sums, found[j].reason if sums["failed"] else ""])
            if method_of(request).kind == "frequentist":
                frequentist[j] = results[-1]
    return results


def _run_cells(
    cells: Sequence[_Cell], requests: Sequence[Request], checks: bool, replicates: int, random_seed: int, **running: Any
) -> list[dict[str, Any]]:
    """Run each cell in chunks, and return the figures for each cell, set of priors and request, in that order."""
    tasks = {}
    all_light = not checks
    for index, cell in enumerate(cells):
        most, light = chunk_size(cell.models[0], requests, cell.failures)
        all_light &= light
        for number, size in runner.chunks(replicates, min(most, SLOW_CHUNK) if checks else most):
            call = partial(_run_chunk, cell, requests, checks, (random_seed, index, number), size)
            tasks[f"{index}-{number}-{size}"] = runner.Task(call, size, index)
    results = runner.run(tasks, "Study", light=all_light, **running)
    return [
        figures(entries, cell.true_value(request.quantity))
        for cell, chunks in zip(cells, results, strict=True)
        for entries, request in zip(zip(*chunks, strict=True), itertools.cycle(requests))
    ]


def study(
    family: Any,
    truth: Any,
    schemes: Any,
    methods: Any = None,
    *,
    priors: Any = None,
    losses: Any = None,
    of: Any = None,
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
    """Simulate tests over a grid, and measure how each estimator of R, or of other quantities, does.

    Parameters
    ----------
    family
        As for `StressStrength`.
    truth : mapping or sequence of mappings
        True parameters. A list of values is an axis of a grid.
    schemes : sequence or mapping
        Each entry is a `Scheme`, a number of units, a dict that describes a scheme, or a (strength, stress) pair of
        these. A mapping's keys label its entries, except that the keys ``strength`` and ``stress`` ask for every
        pairing of their two lists. A scheme's dict may also have the ``entry`` or ``limit`` of truncation, and
        ``columns``: a list for each column's name, whose entries are assigned to the units in rotation.
    methods : sequence of str, or mapping, optional
        Names as for `estimate`, or a mapping from labels to dicts of ``method``, ``ci_kind``, ``loss``, ``asymmetry``,
        ``balance`` and ``draws``. Efficiency is relative to the first. ``robust`` is ``importance`` with the robust
        bound as its bound. The default is ``mle`` and ``exact``, or ``nuts`` where that does not apply. ``importance``
        is far quicker than either. An entry may be a function of your own, which takes each replicate's model and
        returns an estimate, ``(estimate, lower, upper)`` or an `Estimate`; for several quantities, it returns a mapping
        of those by name. A checkpoint identifies such a function by its results, so it must seed any random numbers.
    priors : mapping of str to mapping, optional
        Named sets of priors. An empty set is the defaults, and a set may be ``"jeffreys"``.
    losses : sequence or mapping, optional
        Each Bayesian method that states no loss is run under each of these. An entry is a loss as for `estimate`, text
        such as ``"linex(2)"`` or ``"squared(balance=0.3)"``, or a dict of ``loss``, ``asymmetry`` and ``balance``. A
        mapping's keys label its entries.
    of : str, callable, sequence or mapping, optional
        What to estimate, each as for `estimate`; by default R. A mapping's keys label its entries.
    known : mapping or sequence of str
        Known values, or the names of the parameters in `truth` whose true values the estimators are given.
    stage_samples : bool
        Give each stage of a standby system its own samples.
    strength, stress : distribution or float, optional
        A side that is known, and so not tested. For a system whose parts differ, the strength is a list, in which
        None marks a part that is tested under the strength's scheme. If `family` instead names ``strength_1`` and the
        other parts, all of them are tested.
    replicates : int
        At most 100,000,000.
    ci_prob : float
    random_seed : int or numpy.random.Generator, optional
        Results depend on the seed, and not on `workers` or `client`.
    workers : int, optional
        Local cores to use; by default all, unless the study is a small one of closed forms.
    client : distributed.Client or str, optional
        A Dask client or scheduler address to run on instead. A chunk whose worker dies is run again. A worker with
        different bayesrel source code is an error, and so is a lost scheduler. With no workers, the call warns and
        waits.
    checkpoint : path, optional
        A folder for finished work. Running again with it resumes. If this release's results can differ from those
        in the folder, they are run again, with a warning, and their files are kept.
    progressbar : bool
    fitted : str, Family or mapping, optional
        The family that the estimators assume, if it is not the true one. `priors` are then for its parameters,
        and the estimators take none of those as known or shared.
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
        With `checks`, there are three more shares of the estimates: ``trusted`` had no warning, ``trusted_wrongly``
        had no warning but a bound above the true R, and ``fired``, over the dimension ``check``, failed that check.
        With `of`, there is also the dimension ``quantity``, and the coordinate ``true_value``.

    Notes
    -----
    Efficiency is the first estimator's MSE over this one's, on replicates where both exist. As in published studies,
    the ``length`` of the MLE's ``plain`` interval is taken before it is clipped to [0, 1].
    With `batch`, each replicate has new batches. With `mode`, the scheme's column lists the modes, and each unit's mode
    is simulated. A replicate is fitted with only the modes that occurred in it.
    """
    arguments = {one_of("argument", name, OPTION_NAMES): value for name, value in model.items()}
    arguments |= {"family": family, "strength": strength, "stress": stress, "known": known, "maxima": maxima}
    if stress is not None and (maxima, above) != (None, None):
        raise InputError("maxima and above are for a stress that is measured, and this one is known. Leave them out.")
    truths = _read_truths(truth)
    pairs = _read_schemes(schemes)
    if above is not None:
        pairs = {f"{label}, above {above}": with_peaks(pair, above) for label, pair in pairs.items()}
    prior_sets = read_prior_sets(priors)
    replicates = whole("replicates", replicates, least=2, most=MOST_REPLICATES)

    cells = []
    for point in truths.values():
        cells += _cells(point, pairs.values(), list(prior_sets.values()), arguments, fitted, stage_samples)
    if methods is None:
        methods = default_methods(each for cell in cells for each in cell.models)
    estimators, quantities = read_estimators(methods, losses, ci_prob), _read_quantities(of, cells[0], fitted)
    requests = [request for each in estimators for request in for_each_quantity(each.request, quantities)]
    _warn_of_unused(cells[0], requests, checks, stage_samples)

    store = None
    if checkpoint:
        store = Checkpoint(checkpoint, _study_digests(cells, requests, checks), _formulas_digest(cells), random_seed)
    random_seed = store.seed if store else seed(random_seed)
    running = {"workers": workers, "client": client, "progressbar": progressbar, "checkpoint": store}
    rows = _run_cells(cells, requests, checks, replicates, random_seed, **running)

    axes = dict(
        zip(DIMS, ([*truths], [*pairs], [*map(str, prior_sets)], [each.label for each in estimators]), strict=True)
    )
    coordinates: dict[str, Any] = {
        "R": ("truth", [cell.reliability for cell in cells[:: len(pairs)]]),
        "bayesian": ("estimator", [method_of(each.request).kind != "frequentist" for each in estimators]),
    }
    if of is not None:
        axes[QUANTITY] = [quantity.name for quantity in quantities]
        by_truth = [list(map(cell.true_value, quantities)) for cell in cells[:: len(pairs)]]
        coordinates["true_value"] = ("truth", QUANTITY), by_truth
    attributes = {
        "replicates": replicates,
        "random_seed": random_seed,
        "ci_prob": ci_prob,
        "reference": axes["estimator"][0],
        "bayesrel": __version__,
    }
    return as_dataset(rows, axes, coordinates, attributes)
