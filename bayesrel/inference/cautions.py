"""Plain warnings about the data, the model and the priors, which hold whatever the method."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import special

from bayesrel.families.base import Values
from bayesrel.inference import mle
from bayesrel.inference.misfit import misfit
from bayesrel.interference import Ranked
from bayesrel.model import StressStrength
from bayesrel.model.sides import Side
from bayesrel.text import counted

_SCORES = np.concatenate([np.linspace(-37, -8.5, 58), np.linspace(-8, 8, 161), np.linspace(8.5, 37, 58)])
_MOSTLY = 0.8


def _thin(side: Side) -> Iterator[str]:
    failures = side.rows.failures
    if not failures:
        yield (
            f"The {side.name} sample has no failures. The data bound it from one side only, so R depends on the "
            "priors. Test to higher values, or give priors you can defend."
        )
    elif failures < 3:
        yield (
            f"The {side.name} sample has only {counted(failures, 'failure')}, too few to check the family or to "
            "outweigh the priors. Compare priors before you rely on R."
        )
    elif side.sketch.x.size == 1:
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


@np.errstate(all="ignore")
def prior_cautions(
    model: StressStrength, spread: float, evidence: str | None = None, mode: Values | None = None
) -> list[str]:
    """Warn if chosen priors conflict with the data, or move R from where the defaults would put it.

    `spread` is the posterior standard deviation of R's log odds, and `evidence` any other sign that
    the priors matter. Power-scaling gives one, but misses a prior so firm that scaling it changes nothing.
    `mode` is the posterior mode, if the caller has already found it.
    """
    notes = []
    if chosen := sum(p.prior.proper and not p.default for p in model.parameters.values()):
        mode, best = mode or model.mode(), mle.find(model)
        loss = model.log_likelihood(best.values)[0] - model.log_likelihood(mode)
        if best.peak.converged[0] and special.chdtrc(chosen, 2 * max(loss, 0)) < 0.01:
            notes.append(
                "The priors conflict with the data: they hold the parameters where the data fit clearly worse. Check "
                "their values and units, or compare them with the defaults."
            )
        shift = np.ptp([model.chances(at).log_odds() for at in (mode, model.replace(priors={}).mode())]) / spread
        evidence = evidence or (f"they move R by {shift:.1f} standard deviations" if shift > 0.75 else None)
    if evidence:
        notes.append(
            f"The priors drive part of the answer ({evidence}). That is right only if you can defend them: "
            "compare priors, or test more units."
        )
    return notes
