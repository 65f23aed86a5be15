"""Checks of priors, earlier tests and restrictions: whether they conflict with the data, or drive the answer."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import numpy as np
from scipy import special

from bayesrel.data.sample import Sample
from bayesrel.families.base import Values
from bayesrel.inference import maximum
from bayesrel.inference.distribution_free import has_zero_failure_bound
from bayesrel.inference.nuts.chains import arviz_arrays
from bayesrel.model import StressStrength
from bayesrel.model.dependence import TAU
from bayesrel.model.effects.batches import BATCH_SD
from bayesrel.model.parameters import Parameter, log_prior
from bayesrel.model.residuals import refitted
from bayesrel.model.sides import Side
from bayesrel.model.variants import without_stated_priors
from bayesrel.numerics.quadrature import FOR_DRAWS
from bayesrel.syntax import argument, either
from bayesrel.text import figure
from bayesrel.verdict.checks.check import Check
from bayesrel.verdict.checks.data import read_without_doubt

# Priors

SENSITIVE = 0.05  # ArviZ's threshold for power-scaling sensitivity


@np.errstate(all="ignore")
def sensitivity(target: np.ndarray, log_density: np.ndarray) -> float:
    """Return ArviZ's power-scaling sensitivity of `target` to a prior or a likelihood."""
    if not (np.ptp(target) > 0 and np.ptp(log_density) > 1e-9):
        return 0.0
    logs = [(power - 1) * log_density for power in (0.99, 1.01)]
    with contextlib.suppress(ValueError):  # too few distinct draws to smooth
        logs = [arviz_arrays().power_scale_lw(log_density, p, axis=(0, 1)) for p in (0.99, 1.01)]
    lower, upper = map(special.softmax, logs)
    return float(arviz_arrays().power_scale_sense(target / np.ptp(target), lower, upper, 0.99, 1.01))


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


def _count_stated(model: StressStrength) -> int:
    """Count the parameters of which the user stated something, by a proper prior or by an earlier test."""
    stated = (p for name, p in model.parameters.items() if not (p.is_hyperparameter or name in model.structure.beliefs))
    return sum((p.prior.proper and not p.default) or any(side.earlier for side in p.sides) for p in stated)


def _checked_parameters(model: StressStrength) -> dict[str, Parameter]:
    """Return the parameters whose priors should not matter.

    That leaves out the informative defaults, and the defaults on Kendall's tau and on the spread between batches.
    """
    calibrated = {TAU, *(side.free.get(BATCH_SD) for side in model.structure.batched)}
    meant = [name for name, p in model.parameters.items() if p.belief or (p.default and name in calibrated)]
    return {name: p for name, p in model.parameters.items() if name not in (*meant, *model.structure.beliefs)}


def priors_agree(model: StressStrength) -> Check:
    """Test for prior-data conflict, by the likelihood ratio of the MLE to the posterior mode.

    Only the user's priors and informative defaults count as degrees of freedom.
    """
    check = Check.of("prior_conflict")
    beliefs = [name for name, p in model.parameters.items() if p.belief]
    stated = _count_stated(model) + len(beliefs)
    if not stated:
        return check
    best = maximum.find(model)
    loss = model.log_likelihood(best.values)[0] - model.log_likelihood(model.density.mode())
    if not (best.peak.converged[0] and special.chdtrc(stated, 2 * max(loss, 0)) < 0.01):
        return check
    if _count_stated(model):
        remedy = "Check their values and units, or compare them with the defaults."
    else:
        prior = either("a prior", "a prior (--prior)")
        remedy = f"The default for {' and '.join(beliefs)} is a belief. Give {prior} that suits these data."
    return check.failing(
        "The priors conflict with the data: they hold the parameters where the data fit clearly worse.", remedy
    )


def data_outweigh_priors(model: StressStrength, draws: Values, measured: float | None = None) -> Check:
    """Check that the priors do not drive R.

    The first test is R's power-scaling sensitivity to the priors. That misses very firm priors, so the second is how
    far they move R. `measured` is the sensitivity from a full fit, if there is one. Only that is quoted in the warning,
    as the value from rough draws is accurate enough only to compare with the threshold.
    """
    check, chances = Check.of("prior_weight"), model.structure.chances(draws, FOR_DRAWS)
    # A truncated side's default priors stand in for what its data cannot show, so they are meant to matter.
    calibrated = {factor.sides[0] for factor in model.density.unseen_share_priors}
    judged = {
        name: p for name, p in _checked_parameters(model).items() if not (p.default and calibrated.issuperset(p.sides))
    }
    density = log_prior(judged, draws) + sum(factor.log_density(draws) for factor in model.density.earlier_priors)
    # A prior that is flat in the logarithm still has a slope in the parameter, so both must show an effect.
    in_logs = density + sum(np.log(draws[name]) for name, p in judged.items() if not p.real)
    as_given = local_sensitivity(chances.smaller(), density) if measured is None else measured
    evidence = None
    if min(as_given, local_sensitivity(chances.smaller(), in_logs)) >= SENSITIVE:
        quoted = "" if measured is None else f" {figure(measured)},"
        evidence = f"power-scaling sensitivity of R{quoted} above {SENSITIVE}"
    elif _count_stated(model):
        both = model, without_stated_priors(model)
        modes = [each.structure.chances(each.density.mode()).log_odds() for each in both]
        shift = np.ptp(modes) / chances.log_odds().std()
        evidence = f"they move R by {min(shift, 99):.1f} standard deviations" if shift > 0.75 else None
    if not evidence:
        return check
    check = check.failing(
        f"The priors drive part of the answer ({evidence}).",
        "That is right only if you can defend them: compare priors, or test more units.",
    )
    # With no failures the default priors must drive the mean, but the bound is then limited to the classical one.
    by_counting = not _count_stated(model) and any(
        has_zero_failure_bound(model, s) for s in model.structure.strengths if s.free
    )
    return check._replace(blocks=not by_counting)


def _is_poorly_determined(parameter: Parameter, draws: np.ndarray) -> bool:
    """Tell whether a parameter's 80% interval is wide compared with its prior's. A positive one is taken in logs."""
    levels = np.array([0.1, 0.9])
    scale = np.asarray if parameter.real else np.log
    after = np.ptp(scale(np.quantile(draws, levels)))
    before = np.ptp(scale(parameter.own_prior.ppf(levels))) if parameter.own_prior else np.inf
    return after > (0.6 * before if parameter.real else max(1.7, min(0.45 * before, 5.0)))


def parameters_determined(model: StressStrength, draws: Values) -> Check:
    """Check that each parameter's posterior is narrow, or at least much narrower than its prior."""
    check = Check.of("loose_parameters")
    # A parameter such as lam in lam * x**k spans many powers of ten as k varies, however well the data fix the pair.
    tied = [side.free[each.parameters[0]] for side, each in model.density.space.reparameterisations if each.derived]
    judged = {
        name: p
        for name, p in _checked_parameters(model).items()
        if not (name in tied and p.sides[0].guesses[name].prior.span)
    }
    loose = [
        name
        for name, parameter in judged.items()
        if not parameter.is_hyperparameter and _is_poorly_determined(parameter, draws[name])
    ]
    if not loose:
        return check
    return check.failing(
        f"The data do not determine {' or '.join(loose)}: much of what the posterior says of "
        f"{'it' if len(loose) == 1 else 'them'} is the prior.",
        "R may still be well determined, and a simpler family may fit as well.",
    )


# Earlier tests and restrictions

_CONFLICT_ALPHA = 0.01  # the false-alarm rate of each likelihood ratio test


def _max_log_likelihood(model: StressStrength) -> float:
    """Return the log-likelihood's maximum or, if it has none, its value at the posterior mode."""
    best = maximum.find(model)
    return float(model.log_likelihood(best.first if best.peak.converged[0] else model.density.mode()))


def _max_log_likelihood_of(side: Side, sample: Sample) -> float:
    """Return the maximum log-likelihood of a sample by itself, under a side's family and known values."""
    alone = refitted(side, sample)
    assert alone, "the side has a free parameter"
    return _max_log_likelihood(alone)


def earlier_tests_agree(side: Side) -> Iterator[Check]:
    """Test, by the likelihood ratio, whether each earlier test can be of the side's population, whatever its weight."""
    of_new = _max_log_likelihood_of(side, side.data) if side.earlier and side.free else 0.0
    for i, (test, earlier) in enumerate(zip(side.earlier, side.earlier_sides, strict=True)):
        yield from read_without_doubt(earlier)
        if not side.free:
            continue
        together = side.pooled([float(j == i) for j in range(len(side.earlier))]).data
        gain = of_new + _max_log_likelihood_of(side, test.sample) - _max_log_likelihood_of(side, together)
        check, p_value = Check.of("prior_conflict", earlier.name), special.chdtrc(len(side.free), 2 * max(gain, 0))
        if p_value < _CONFLICT_ALPHA:
            check = check.failing(
                f"The earlier {side.noun} test is in conflict with the new one (likelihood ratio test, p = "
                f"{p_value:.1g}), so they seem not to be of one population.",
                "Find what changed, or leave the earlier test out. A lower weight only lessens its pull.",
            )
        yield check


def restriction_agrees(model: StressStrength) -> Check | None:
    """Test the order restriction by the likelihood ratio. On its boundary the statistic is 0 half of the time."""
    if not model.restrict:
        return None
    restricted = without_stated_priors(model)
    gain = _max_log_likelihood(restricted.replace(restrict=None)) - _max_log_likelihood(restricted)
    check, p_value = Check.of("restriction"), special.chdtrc(1, 2 * max(gain, 0)) / 2
    if p_value >= _CONFLICT_ALPHA:
        return check
    return check.failing(
        f"The data conflict with the restriction {model.restrict} (likelihood ratio test, p = {p_value:.1g}).",
        f"Check which way it should run, or leave out {argument('restrict')}.",
    )
