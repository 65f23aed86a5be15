"""Plain warnings about the data, the model and the priors, which hold whatever the method."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import special

from bayesrel.families.base import Values
from bayesrel.inference import mle
from bayesrel.inference.importance import rough_draws
from bayesrel.inference.misfit import misfit
from bayesrel.interference import Ranked
from bayesrel.model import StressStrength
from bayesrel.model.parameters import log_prior
from bayesrel.model.sides import Side
from bayesrel.text import counted

_SCORES = np.concatenate([np.linspace(-37, -8.5, 58), np.linspace(-8, 8, 161), np.linspace(8.5, 37, 58)])
_MOSTLY = 0.8
SENSITIVE = 0.05  # ArviZ's threshold for power-scaling sensitivity


def _thin(side: Side) -> Iterator[str]:
    failures = side.rows.failures
    if not failures:
        yield (
            f"The {side.name} sample has no failures. The data bound it from one side only, so R depends on the "
            "priors. Test to higher values, or give priors you can defend."
        )
    elif side.rows.one_sided:
        yield (
            f"Every {side.name} unit had already failed when it was checked. The data bound it from one side only, so "
            "R depends on the priors. Test at lower values, or give priors you can defend."
        )
    elif failures < 3:
        yield (
            f"The {side.name} sample has only {counted(failures, 'failure')}, too few to check the family or to "
            "outweigh the priors. Compare priors before you rely on R."
        )
    elif not side.rows.count("failed") and np.less_equal(*side.rows.separation()) and len(side.free) > 1:
        yield (
            f"No {side.name} unit survived past a value by which another had failed, so the data allow a spread of 0: "
            "it comes from the family and the priors. Test at more values, closer together."
        )
    elif side.sketch.x.size == 1 and not side.rows.count("left"):
        yield (
            f"All {side.name} failures have the same value, so the data cannot show their spread: it comes from the "
            "family and the priors. Measure more finely, or treat the side as a known number."
        )


def _poor_fit(side: Side, values: Values) -> Iterator[str]:
    found = misfit(side.rows, side.distribution(values))
    # About the 0.5% points of the statistic, with the shape of the distribution fixed or fitted.
    misshapen = found.statistic > (5.5 if len(side.free) < 2 else 3.0) and found.gap > 0.04 and side.sketch.x.size > 1
    if misshapen or found.count_p_value < 1e-4:
        suspects = "the known values, " if side.known else ""
        yield (
            f"The {side.family.name} model fits the {side.name} data poorly, so R may be wrong by more than its "
            f"interval shows. Check {suspects}the priors and the probability plot, and compare families."
        )


@np.errstate(all="ignore")
def _beyond_data(model: StressStrength, strength: Side, stress: Side, values: Values) -> list[str]:
    """Name the sides for which the rarer of failure and survival happens mostly outside the observed range."""
    laws = {
        strength: Ranked(strength.distribution(values), model.layout.k, model.layout.n),
        stress: Ranked(stress.distribution(values)),
    }
    ranges = {side: (side.sketch.x[0], side.rows.columns()[3].max()) for side in laws if side.sample and side.free}
    x = np.concatenate([*(law.at_score(_SCORES) for law in laws.values()), *ranges.values()])
    x = np.unique([x, np.nextafter(x, -np.inf)])
    x = x[np.isfinite(x)]
    below, above = ({side: law.beyond(x, up) for side, law in laws.items()} for up in (False, True))
    mass = {side: np.where(below[side][1:] < 0.5, np.diff(below[side]), -np.diff(above[side])) for side in laws}
    # In the rare event `low` falls below `high`: find where each of them then lies.
    low, high = min((strength, stress), (stress, strength), key=lambda pair: mass[pair[0]] @ above[pair[1]][:-1])
    at_low, at_high = mass[low] * above[high][:-1], mass[high] * below[low][1:]
    return [
        side.name
        for side, (first, last) in ranges.items()
        if not at_high[x[1:] < first].sum() / at_high.sum() + at_low[x[:-1] >= last].sum() / at_low.sum() < _MOSTLY
    ]


def data_cautions(model: StressStrength, fitted: Values) -> list[str]:
    """Warn of thin data, poor fit and extrapolation, judged at the parameters `fitted`."""
    notes = [note for side in model.tested if side.free for note in _thin(side)]
    notes += [note for side in model.tested for note in _poor_fit(side, fitted)]
    if beyond := dict.fromkeys(name for stage in model.stages for name in _beyond_data(model, *stage, fitted)):
        notes.append(
            f"The failure probability rests on tails beyond the {' and '.join(beyond)} data: it is an extrapolation "
            "of the family, which the data cannot check. Compare families to see how much that matters."
        )
    return notes


def local_sensitivity(target: np.ndarray, log_density: np.ndarray) -> float:
    """Return the power-scaling sensitivity of Kallioinen et al. in the limit of a small scaling, without ArviZ."""
    if not (np.ptp(target) > 0 and np.ptp(log_density) > 1e-9):
        return 0.0
    order = np.argsort(target)
    widths = np.diff(target[order]) / np.ptp(target)
    below = np.arange(1, target.size) / target.size
    slope = np.cumsum(log_density[order] - log_density.mean())[:-1] / target.size  # of the CDF, in the power
    distances = [widths @ (slope**2 / tail) / (widths @ tail) for tail in (below, 1 - below)]
    return float(np.sqrt(max(distances) * np.log(2) / 8))


def _conflict(model: StressStrength, chosen: int) -> Iterator[str]:
    best = mle.find(model)
    loss = model.log_likelihood(best.values)[0] - model.log_likelihood(model.mode())
    if best.peak.converged[0] and special.chdtrc(chosen, 2 * max(loss, 0)) < 0.01:
        yield (
            "The priors conflict with the data: they hold the parameters where the data fit clearly worse. Check "
            "their values and units, or compare them with the defaults."
        )


def _driven(model: StressStrength, draws: Values, chosen: int) -> Iterator[str]:
    """Warn if R is sensitive to scaling the priors, or, as that misses a very firm one, far from the defaults' R."""
    chances = model.chances(draws)
    # A prior that is flat in the logarithm still has a slope in the parameter, so both must show an effect.
    density = log_prior(model.parameters, draws)
    in_logs = density + sum(np.log(draws[name]) for name, p in model.parameters.items() if not p.real)
    as_given, evidence = local_sensitivity(chances.smaller(), density), None
    if min(as_given, local_sensitivity(chances.smaller(), in_logs)) >= SENSITIVE:
        evidence = f"power-scaling sensitivity of R {as_given:.2f}, above {SENSITIVE}"
    elif chosen:
        modes = [model.chances(each.mode()).log_odds() for each in (model, model.replace(priors={}))]
        shift = np.ptp(modes) / chances.log_odds().std()
        evidence = f"they move R by {min(shift, 99):.1f} standard deviations" if shift > 0.75 else None
    if evidence:
        yield (
            f"The priors drive part of the answer ({evidence}). That is right only if you can defend them: "
            "compare priors, or test more units."
        )


def _undetermined(model: StressStrength, draws: Values) -> Iterator[str]:
    loose = []
    for name, p in model.parameters.items():
        scale = (lambda v: v) if p.real else np.log
        after = np.ptp(scale(np.quantile(draws[name], [0.1, 0.9])))
        before = np.ptp(scale(p.prior.ppf(np.array([0.1, 0.9])))) if p.prior.proper else np.inf
        if after > (0.6 * before if p.real else max(1.7, min(0.45 * before, 5.0))):
            loose.append(name)
    if loose:
        yield (
            f"The data do not determine {' or '.join(loose)}: much of what the posterior says of "
            f"{'it' if len(loose) == 1 else 'them'} is the prior. R may still be well determined, and a simpler "
            "family may fit as well."
        )


@np.errstate(all="ignore")
def posterior_cautions(model: StressStrength) -> list[str]:
    """Warn of the data and the priors. The model alone decides, so every Bayesian method says the same."""
    draws = rough_draws(model)
    typical = model.space.values(np.median(model.space.enter(draws), axis=0))
    chosen = sum(p.prior.proper and not p.default for p in model.parameters.values())
    conflict = _conflict(model, chosen) if chosen else ()
    return [*data_cautions(model, typical), *conflict, *_driven(model, draws, chosen), *_undetermined(model, draws)]
