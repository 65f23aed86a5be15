"""The posterior by brute force on SciPy's densities: no mode, no curvature, and none of bayesrel's coordinates."""

import numpy as np
from scipy import special, stats

from crosscheck.twins import IN_SCIPY

SCRAMBLES = 16
_DEPTH = 40  # a bracket keeps what lies within this of the highest log density
_INNER = ("mu", "rate", "power", "scale", "b")  # the first of these that is free is integrated given the other
_CELLS = 96, 64


def _log_likelihood(side, values):
    distribution = IN_SCIPY[side.family.name](
        **{k: np.asarray(v)[..., None] for k, v in side.parameters(values).items()}
    )
    total = 0.0
    for status, (value, weight, upper, entry, limit) in side.data.rows:
        if status == "interval":
            from_below = np.exp(distribution.logcdf(upper)) - np.exp(distribution.logcdf(value))
            terms = np.log(
                np.maximum(from_below, np.exp(distribution.logsf(value)) - np.exp(distribution.logsf(upper)))
            )
        else:
            terms = getattr(distribution, {"failed": "logpdf", "censored": "logsf", "left": "logcdf"}[status])(value)
        if (underflows := ~(terms > -700)).any():  # the density then stands in, to show a bracket which way to close
            terms = np.where(underflows, np.minimum(distribution.logpdf(value), -700), terms)
        terms = terms - (0 if entry is None else np.where(entry > -np.inf, distribution.logsf(entry), 0))
        terms = terms - (0 if limit is None else distribution.logcdf(limit))  # no sample is generated with both
        total = total + terms @ weight
    return total


class _Axis:
    """A parameter on the log scale, or as it is if it may be negative."""

    def __init__(self, name, parameter, truth, log_reach):
        self.name, self.prior, self.real = name, parameter.prior, parameter.real
        centre = truth if self.real else np.log(truth)
        reach = 1e5 * parameter.start.reach if self.real else log_reach
        low, high = self.prior.support if self.real else np.log(self.prior.support)
        self.ends = np.array([max(low, centre - reach), min(high, centre + reach)])
        self.hint = np.clip(centre, *self.ends)

    def value(self, v):
        return {self.name: v if self.real else np.exp(v)}

    def log_prior(self, v):
        if not self.prior.proper:  # only the flat ones are generated
            return 0 * v
        if "Plateau" in self.prior.kind:
            return stats.gennorm.logpdf(v, 8, *self.prior.values)
        return self.prior._frozen.logpdf(v) if self.real else self.prior._frozen.logpdf(np.exp(v)) + v


def _bracket(log_density, ends, hint):
    """Close in on where each row's density lies. Return the ends, and the log of each row's mass."""
    levels = (np.arange(32) + 0.5) / 32
    for _ in range(16):
        width = np.diff(ends, axis=-1)
        heights = np.nan_to_num(log_density(ends[..., :1] + width * levels), nan=-1e300, neginf=-1e300, posinf=-1e300)
        kept = heights >= heights.max(axis=-1, keepdims=True) - _DEPTH
        first, last = levels[kept.argmax(axis=-1)], levels[::-1][kept[..., ::-1].argmax(axis=-1)]
        closer = ends[..., :1] + width * np.clip(np.stack([first - 1 / 32, last + 1 / 32], axis=-1), 0, 1)
        blind = heights.max(axis=-1, keepdims=True) == -1e300  # the density underflows at every level
        ends = np.where(blind, np.clip(ends, hint - width / 16, hint + width / 16), closer)
        if (last - first > 0.4).all() and not blind.any():
            break
    return ends, special.logsumexp(heights, axis=-1) + np.log(width[..., 0] + 1e-300)


def _invert(log_mass, uniform):
    """Draw a position in (0, 1) from each row's cells, flattened to reach the tails. Return its log density too."""
    mass = special.softmax(0.7 * np.nan_to_num(log_mass, nan=-1e300, neginf=-1e300), axis=-1) + 1e-5
    mass /= mass.sum(axis=-1, keepdims=True)
    below = np.cumsum(mass, axis=-1) - mass
    mass, below = (np.broadcast_to(a, (uniform.size, a.shape[-1])) for a in (mass, below))
    cell = np.arange(uniform.size), (below <= uniform[:, None]).sum(axis=-1) - 1
    return (cell[1] + (uniform - below[cell]) / mass[cell]) / mass.shape[1], np.log(mass[cell])


def _block(model, sides, truth, uniforms, thorough):
    """Draw the parameters of sides that share at most one. Return their values and log weights."""
    shared = [name for name in sides[0].free.values() if name in model.shared]
    inners = []
    for side in sides:
        own = next(own for own in _INNER if own in side.free and own not in shared)
        inners.append(_Axis(side.free[own], model.parameters[side.free[own]], truth[side.free[own]], 600))
    name = next((name for name in sides[0].free.values() if name != inners[0].name), None)
    outer = name and _Axis(name, model.parameters[name], truth[name], 75 if thorough else 25)

    def conditional(side, inner, u, v):
        values = inner.value(v) | (outer.value(u) if outer else {})
        unseen = [factor.earlier.sides[0] for factor in model.density.unseen_share_priors if factor.sides[0] is side]
        return sum(_log_likelihood(each, values) for each in (side, *unseen)) + inner.log_prior(v)

    def slices(u):
        starts = [np.tile(inner.ends, (u.size, 1)) for inner in inners]
        return [
            _bracket(lambda v, s=side, i=inner: conditional(s, i, u[:, None], v), ends, inner.hint)
            for side, inner, ends in zip(sides, inners, starts, strict=True)
        ]

    def marginal(u):
        return outer.log_prior(u) + sum(log_mass for _, log_mass in slices(u))

    low, high = _bracket(marginal, outer.ends, outer.hint)[0] if outer else (0.0, 1.0)
    count, inner_cells = _CELLS[0] if outer else 1, _CELLS[1] * (16 if thorough else 1)
    nodes = low + (high - low) * (np.arange(count) + 0.5) / count
    found = slices(nodes)
    u, row, values, log_weight = np.zeros(1), 0, {}, 0.0
    if outer:
        position, log_density = _invert(outer.log_prior(nodes) + sum(mass for _, mass in found), next(uniforms))
        u, row = low + (high - low) * position, np.minimum(position * count, count - 1).astype(int)
        values, log_weight = outer.value(u), outer.log_prior(u) - log_density
    for side, inner, (ends, _) in zip(sides, inners, found, strict=True):
        cells = ends[:, :1] + np.diff(ends) * (np.arange(inner_cells) + 0.5) / inner_cells
        position, log_density = _invert(conditional(side, inner, nodes[:, None], cells)[row], next(uniforms))
        start, end = (np.interp(u, nodes, column) for column in ends.T)
        v = start + (end - start) * position
        values |= inner.value(v)
        log_weight = log_weight + conditional(side, inner, u, v) + np.log(end - start) - log_density
    return values, log_weight


@np.errstate(all="ignore")
def weighted_draws(model, truth, size, thorough=False):
    """Return parameters and weights as (scramble, draw). The scatter between scrambles gives the error.

    The `thorough` form looks further from the truth, and resolves a narrow peak beside a long shelf.
    """
    points = [stats.qmc.Sobol(len(model.parameters), rng=seed).random(size) for seed in range(SCRAMBLES)]
    uniforms = iter(np.concatenate(points).T)
    values, log_weight = {}, 0.0
    for sides in [model.structure.tested] if model.shared else [[side] for side in model.structure.tested]:
        own, term = _block(model, sides, truth, uniforms, thorough)
        values, log_weight = values | own, log_weight + term
    weights = special.softmax(np.nan_to_num(log_weight, nan=-np.inf, posinf=-np.inf, neginf=-np.inf)) * SCRAMBLES
    return {name: v.reshape(SCRAMBLES, size) for name, v in values.items()}, weights.reshape(SCRAMBLES, size)


@np.errstate(all="ignore")
def failure_probability(case):
    """Integrate over the stress's quantiles with the trapezoid rule, at the true parameters."""
    strength, stress = case.parts
    system = case.system or None
    z = np.linspace(-12, 12, 12_001)
    if strength.family is None:
        below = np.exp(IN_SCIPY[stress.family](**stress.truth).logsf(strength.truth["value"]))
        below = -np.expm1(case.loads * np.log1p(-below))
        return below ** (system.stages if system else 1)
    load = np.where(z < 0, stress.distribution.ppf(special.ndtr(z)), stress.distribution.isf(special.ndtr(-z)))
    weaker = np.exp(IN_SCIPY[strength.family](**strength.truth).logcdf(load))
    if case.proof:
        spent = np.exp(IN_SCIPY[strength.family](**strength.truth).logcdf(case.proof))
        weaker = np.maximum(weaker - spent, 0) / (1 - spent)
    if system:
        weaker = stats.binom.sf(system.n - system.k, system.n, weaker)
    return (weaker @ special.softmax((case.loads - 1) * special.log_ndtr(z) - z * z / 2)) ** (
        system.stages if system else 1
    )
