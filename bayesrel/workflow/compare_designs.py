"""`compare_designs`: which of several designs or suppliers is the most reliable, and by how much."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any
from warnings import warn

import numpy as np

from bayesrel.errors import InputError, probability, seed
from bayesrel.inference.distribution_free import has_no_failures
from bayesrel.inference.joint_draws import joint_chances
from bayesrel.model import StressStrength
from bayesrel.model.alternatives import families_to_compare, with_families
from bayesrel.model.stress_strength import warn_of_plausible
from bayesrel.results.comparison import Comparison, reliability_columns, warnings_by_fit
from bayesrel.results.fit import Fit, state_of, with_interval
from bayesrel.syntax import argument
from bayesrel.text import in_a_list, interval_label, percent
from bayesrel.utilities.tables import Table
from bayesrel.verdict.robust import families_of, named
from bayesrel.workflow.fit import fit, warn_of_sampling

_TIED = 1e-9  # a difference in the log odds of R that counts as a tie


@dataclass(frozen=True, repr=False)
class Designs(Comparison):
    """What `compare_designs` returns.

    Attributes
    ----------
    ratios : mapping of str to numpy.ndarray
        For each design but the first, draws of its failure probability divided by the first design's.
    """

    ratios: Mapping[str, np.ndarray] = field(default_factory=dict)


def _chances_of_being_best(log_odds: np.ndarray) -> np.ndarray:
    """Return each design's share of the draws (design, draw) in which its R is the highest. A tie is split."""
    is_best = log_odds >= log_odds.max(axis=0) - _TIED
    return (is_best / is_best.sum(axis=0)).mean(axis=1)


def _under_common_families(fits: Mapping[str, Fit]) -> tuple[dict[str, Fit], list[str]]:
    """Refit the designs under a common family where they differ. Return all the fits, and a note for each refit."""
    refitted, notes = dict(fits), []
    models = {name: each.model for name, each in fits.items() if not state_of(each).extended}
    for name, families in families_to_compare(models).items():
        own = {side.slot: side.family.as_defined for side in models[name].structure.tested}
        if changed := {slot: family for slot, family in families.items() if family is not own[slot]}:
            settings = {key: fits[name].settings[key] for key in ("random_seed", "ci_prob", "ci_kind")}
            chains, draws = fits[name].draws["R"].shape
            model = with_families(models[name], dict.fromkeys(own) | changed)
            progressbar = state_of(fits[name]).progressbar
            refitted[name] = fit(model, draws=draws, chains=chains, progressbar=progressbar, **settings)
            as_what = named({slot: family.name for slot, family in changed.items()})
            notes.append(f"{name} was fitted again with {as_what}, so that no design is favoured for its family.")
    return refitted, notes


def _findings(fits: Mapping[str, Fit]) -> list[str]:
    """Return the warnings about the comparison as a whole."""
    findings = []
    families = [families_of(each.model) for each in fits.values()]
    if unlike := [slot for slot in families[0] if len({each[slot] for each in families if slot in each}) > 1]:
        findings.append(
            f"The designs have different families for {in_a_list(unlike)}, as their data or what you stated allow no "
            "common one. Part of the difference between them may be that of the families' tails."
        )
    if unfailed := [name for name, each in fits.items() if has_no_failures(each.model)]:
        findings.append(
            f"No unit of {in_a_list(unfailed, 'or')} failed, so probability_best and the ratios come from the priors. "
            "Compare upper_bound instead, or test to failure."
        )
    if beyond := [name for name, each in fits.items() if state_of(each).rests_on_tails]:
        findings.append(
            f"Failure happens beyond the data of {in_a_list(beyond)}, so the comparison rests on the families' "
            "tails. See whether it holds under other families."
        )
    services = {(each.model.loads, str(each.model.load_factor)) for each in fits.values()}
    if len(services) > 1:
        findings.append("The designs differ in loads or load_factor, so they are not compared in the same service.")
    return findings


def _legend(first: str, level: float, shared: Sequence[str], best: np.ndarray, fits: Mapping[str, Fit]) -> list[str]:
    ess = min(each.diagnostics["ess_bulk"] or 1 for each in fits.values())
    error = max(np.sqrt((best * (1 - best)).max() / ess), 1 / ess)
    common = f" They rest on the same {' and '.join(shared)} data, and that is allowed for." if shared else ""
    return [
        f"probability_best: the chance of being the most reliable, if the families are right (± {error:.1g}).{common}",
        f"failure_probability: the mean, with its one-sided {percent(level)} upper_bound.",
        f"ratio: the median of the failure probability over that of {first}, with its {interval_label(level, 'eti')} "
        "interval.",
    ]


def _design_row(name: str, design: Fit, probability_best: float, ratios: np.ndarray, level: float) -> dict[str, Any]:
    columns = reliability_columns(design)
    median, lower, upper = np.quantile(ratios, [0.5, (1 - level) / 2, (1 + level) / 2])
    return {
        "design": name,
        "probability_best": probability_best,
        "failure_probability": columns["failure_probability"],
        "upper_bound": columns["upper_bound"],
        "ratio": median,
        "ratio_lower": lower,
        "ratio_upper": upper,
    }


def compare_designs(
    designs: Mapping[str, Fit | StressStrength],
    *,
    ci_prob: float | None = None,
    random_seed: Any = None,
    **sampling: Any,
) -> Designs:
    """Find the chance that each design or supplier is the most reliable, and the ratio of their failure probabilities.

    Designs are treated as independent, except that they may share their measured loads, or their whole posterior, as
    the results of `Fit.at` do. If their families differ, they are refitted under whichever of those families fits them
    all best. A design keeps its family if it has known values or priors for it, or names no other as ``plausible``.

    Parameters
    ----------
    designs : mapping of str to Fit or StressStrength
        Two or more, by name. The ratios are to the first. A model is fitted first.
    ci_prob : float, optional
        By default that of the first fit.
    random_seed : int or numpy.random.Generator, optional
        Seeds the fitting of any models. The comparison itself uses a fixed seed.
    **sampling
        Passed to `fit`, for a model.

    Returns
    -------
    object
        With ``fits``, ``warnings``, the draws of the ``ratios``, and a ``table`` by name of ``probability_best``,
        ``failure_probability``, ``upper_bound``, ``ratio``, ``ratio_lower`` and ``ratio_upper``.
    """
    if not isinstance(designs, Mapping) or len(set(map(str, designs))) < max(len(designs), 2):
        raise InputError("Give two or more fits, each with its own name, as in {'old': fit1, 'new': fit2}.")
    sampling["random_seed"] = seed(random_seed)
    if ci_prob is not None:
        sampling["ci_prob"] = ci_prob
    fits = {
        str(name): fit(each, **sampling) if isinstance(each, StressStrength) else each for name, each in designs.items()
    }
    models = [state_of(each).model for each in fits.values()]
    if len({tuple(families_of(model).items()) for model in models}) == 1:
        for model in models:
            warn_of_plausible(model, "a comparison")
    if all(isinstance(each, Fit) for each in designs.values()):
        warn_of_sampling(sampling)
    if any(each.settings["ci_kind"] != "eti" for each in fits.values()):
        warn(f"{argument('ci_kind')} was not used: a ratio's interval is always equal-tailed.", stacklevel=2)
    first = next(iter(fits))
    level = fits[first].settings["ci_prob"] if ci_prob is None else probability("ci_prob", ci_prob)
    fits, refits = _under_common_families({name: with_interval(each, ci_prob=level) for name, each in fits.items()})

    posteriors = [state_of(each).posterior for each in fits.values()]
    extended = [state_of(each).extended for each in fits.values()]
    chances, shared = joint_chances(posteriors, extended, np.random.default_rng(0))
    best = _chances_of_being_best(np.array([each.log_odds() for each in chances]))
    ratios = {name: each.failure / chances[0].failure for name, each in zip(fits, chances, strict=True)}

    rows = [_design_row(name, fits[name], share, ratios[name], level) for name, share in zip(fits, best, strict=True)]
    warnings = [*_findings(fits), *warnings_by_fit(fits, without="tails")]
    notes = [*_legend(first, level, sorted(shared), best, fits), *refits]
    del ratios[first]
    return Designs(Table.of(rows, "design", notes, warnings), fits, warnings, ratios=ratios)
