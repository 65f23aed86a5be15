"""R at single draws against brute force on SciPy's distributions, in every kind of service."""

import numpy as np
from scipy import interpolate, special, stats

import bayesrel as br
from bayesrel.numerics.quadrature import FOR_DRAWS
from crosscheck.referee import Tally
from crosscheck.twins import at_scores

DRAWS = 200
_TOGETHER = 40  # draws that are integrated at once, of which the first few are checked
SMALLEST = 1e-20  # below which the brute force does not reach far enough
KINDS = ("one part", "k out of n", "unlike parts", "copula")
FACTORS = (None, None, stats.lognorm(0.1), stats.lognorm(0.25), stats.uniform(0.8, 0.5), stats.gamma(50, scale=0.02))
_DATA = br.Sample.from_rows(np.arange(50.0, 62.0), columns={"lot": list("abc") * 4})
_PLAIN = br.Sample.complete(np.arange(50.0, 62.0))

# For each family: its parameters at a centre, a relative spread and a shape; and its twin in SciPy.
FAMILIES = {
    "weibull": (lambda c, s, _: {"shape": 1 / s, "scale": c}, lambda shape, scale: stats.weibull_min(shape, 0, scale)),
    "normal": (lambda c, s, _: {"mu": c, "sigma": s * c}, lambda mu, sigma: stats.norm(mu, sigma)),
    "lognormal": (lambda c, s, _: {"mu": np.log(c), "sigma": s}, lambda mu, sigma: stats.lognorm(sigma, 0, np.exp(mu))),
    "gumbel": (lambda c, s, _: {"mu": c, "beta": s * c}, lambda mu, beta: stats.gumbel_r(mu, beta)),
    "gamma": (lambda c, s, _: {"shape": s**-2, "scale": c * s**2}, lambda shape, scale: stats.gamma(shape, 0, scale)),
    "gev": (lambda c, s, xi: {"mu": c, "beta": s * c, "xi": xi}, lambda mu, beta, xi: stats.genextreme(-xi, mu, beta)),
}


def _rule(reach, step):
    scores = np.arange(-reach, reach + step / 2, step)
    return scores, special.softmax(-(scores**2) / 2)


def _score(below, above):
    return np.where(below < above, special.ndtri(below), -special.ndtri(above))


class _InNewBatch:
    """A distribution with a normal shift, of its logarithm if it is positive, as a spline of its normal score."""

    def __init__(self, within, batch_sd, is_positive):
        self.to_position, self.to_value = (np.log, np.exp) if is_positive else (np.asarray, np.asarray)
        nominal, (scores, weights) = np.linspace(-11, 11, 221), _rule(16, 0.04)
        positions = self.to_position(at_scores(within, nominal)) + batch_sd * nominal
        positions = np.unique(positions[np.isfinite(positions)])
        x = self.to_value(positions[:, None] - batch_sd * scores)
        found = _score(within.cdf(x) @ weights, within.sf(x) @ weights)
        positions, found = positions[np.abs(found) < 15], found[np.abs(found) < 15]
        self.ends = positions[[0, -1]]
        self.score, self.position = interpolate.CubicSpline(positions, found), interpolate.CubicSpline(found, positions)

    def _score(self, x):
        position = np.nan_to_num(self.to_position(x), nan=-np.inf)
        within = np.clip(position, *self.ends)
        return np.where(position == within, self.score(within), np.sign(position - within) * np.inf)

    def cdf(self, x):
        return special.ndtr(self._score(x))

    def sf(self, x):
        return special.ndtr(-self._score(x))

    def ppf(self, q):
        return self.to_value(self.position(np.clip(special.ndtri(q), *self.position.x[[0, -1]])))

    def isf(self, q):
        return self.to_value(self.position(np.clip(-special.ndtri(q), *self.position.x[[0, -1]])))


class Service:
    """A model with a random service, and draws that differ far more than a posterior's do."""

    def __init__(self, seed):
        rng = np.random.default_rng([seed, 41])
        self.kind = KINDS[seed % len(KINDS)] if seed % 3 else KINDS[0]
        self.families = {"strength": rng.choice(list(FAMILIES)[:-1]), "stress": rng.choice([*FAMILIES, "gev", "gev"])}
        self.known = rng.choice([None, None, None, None, 60.0, stats.uniform(40, 50)])
        self.batched = [side for side, share in (("strength", 0.5), ("stress", 0.15)) if rng.random() < share]
        self.loads, self.proof = int(rng.choice([1, 1, 50])), rng.choice([None, None, 59.0, 85.0])
        self.factor, self.n = FACTORS[rng.integers(len(FACTORS))], 1 if self.kind in ("one part", "copula") else 3
        self.k = self.n if "strength" in self.batched else int(rng.integers(1, self.n + 1))
        self.shares = [1.0, 0.8, 1.1] if self.kind == "unlike parts" else [1.0] * self.n
        if self.kind == "copula":
            self.known, self.loads, self.proof, self.factor = None, 1, None, None
        if self.known is not None:
            del self.families["stress"]
            self.batched = [side for side in self.batched if side != "stress"]
            self.proof = self.proof and 59.0

        self.values = {"tau": rng.uniform(-0.9, 0.9, DRAWS)} if self.kind == "copula" else {}
        for side, family in self.families.items():
            centre = (100 if side == "strength" else rng.choice([40, 40, 70, 130])) * np.exp(rng.normal(0, 0.1, DRAWS))
            spread = np.exp(rng.uniform(-3.5, -1.8) + rng.uniform(-0.8, 0.8, DRAWS))
            own = FAMILIES[family][0](centre, spread, rng.uniform(-0.5, 1, DRAWS))
            if side in self.batched:
                unit = 1 if family in ("weibull", "lognormal", "gamma") else centre
                own["batch_sd"] = unit * spread * np.exp(rng.uniform(-3, 1.5, DRAWS))
            self.values |= {f"{side}_{name}": value for name, value in own.items()}

    def model(self):
        samples = {side: _DATA if side in self.batched else _PLAIN for side in self.families}
        options = {"loads": self.loads, "proof": self.proof, "load_factor": self.factor}
        options |= {"batch": "lot"} if self.batched else {}
        options |= {"system": br.System(self.k, self.n)} if self.n > 1 else {}
        options |= {"shares": self.shares} if self.kind == "unlike parts" else {}
        options |= {"copula": "gaussian", "priors": {"tau": "Uniform(-0.9, 0.9)"}} if self.kind == "copula" else {}
        if self.factor and self.factor.dist.name == "lognorm":  # as it is usually written
            options["load_factor"] = f"lognormal(0, {self.factor.args[0]})"
        families = self.families["strength"], self.families.get("stress", "weibull")
        return br.StressStrength(samples["strength"], samples.get("stress", self.known), families, **options)

    def _distribution_of_r(self, side, draw):
        own = {name.removeprefix(f"{side}_"): v[draw] for name, v in self.values.items() if name.startswith(side)}
        batch_sd, family = own.pop("batch_sd", None), self.families[side]
        distribution = FAMILIES[family][1](**own)
        return (
            _InNewBatch(distribution, batch_sd, family in ("weibull", "lognormal", "gamma"))
            if batch_sd
            else distribution
        )

    def _part(self, strength, share, load):
        """Return the chances that a part fails, and holds, under its share of some loads and of any proof load."""
        x = share * load
        if self.proof is None:
            return strength.cdf(x), strength.sf(x)
        proof = share * self.proof
        x, survived = np.maximum(x, proof), strength.sf(proof)
        between = strength.cdf(x) - strength.cdf(proof) if survived > 0.5 else survived - strength.sf(x)
        return between / survived, strength.sf(x) / survived

    def _system(self, strength, load):
        """Return the chances that the system fails, and holds, by listing how many of its parts hold."""
        holding, parts = [1.0], {share: self._part(strength, share, load) for share in set(self.shares)}
        for fails, holds in (parts[share] for share in self.shares):
            holding = [a * fails + b * holds for a, b in zip([*holding, 0], [0, *holding], strict=True)]
        return np.array([sum(holding[: self.k]), sum(holding[self.k :])])

    def _largest_load(self, draw, scores):
        if isinstance(self.known, float):
            return np.array([self.known])
        distribution, log_cdf = (
            self.known or self._distribution_of_r("stress", draw),
            special.log_ndtr(scores) / self.loads,
        )
        return np.where(log_cdf < -1, distribution.ppf(np.exp(log_cdf)), distribution.isf(-np.expm1(log_cdf)))

    @np.errstate(all="ignore")
    def brute_force(self, draw):
        """Return the failure probability and R."""
        strength, is_fixed = self._distribution_of_r("strength", draw), isinstance(self.known, float)
        scores, weights = (0, np.ones(1)) if is_fixed else _rule(11, 0.004 if self.factor else 0.0002)
        load = self._largest_load(draw, scores)
        if self.kind == "copula":
            rho = np.sin(np.pi / 2 * self.values["tau"][draw])
            given = (_score(strength.cdf(load), strength.sf(load)) - rho * scores) / np.sqrt(1 - rho**2)
            return special.ndtr([given, -given]) @ weights
        if not self.factor:
            return self._system(strength, load) @ weights
        factor_scores, factor_weights = _rule(11, 0.0002 if is_fixed else 0.1)
        return self._system(strength, at_scores(self.factor, factor_scores)[:, None] * load) @ weights @ factor_weights


class ServiceReferee(Tally):
    """Checks that R at each draw is as accurate as the manual says."""

    generate = Service

    def run(self, count=6):
        case = self.case
        together = {name: values[:_TOGETHER] for name, values in case.values.items()}
        found = case.model().structure.chances(together, FOR_DRAWS)
        for draw in range(count):
            expected = case.brute_force(draw)
            if SMALLEST < expected.min() < 1:
                ours = (found.failure, found.reliability)[expected.argmin()][draw]
                self.expect(f"R of {case.kind}", abs(ours / expected.min() - 1) < 1e-3, (draw, ours, expected.min()))
        return self
