"""Generated failure modes, unlike parts, pairs and spreads that vary, held to SciPy and the textbook formulas."""

import itertools
import tempfile
from functools import cached_property

import numpy as np
from scipy import special, stats

import bayesrel as br
from bayesrel.inference.methods.estimators import METHODS, request_for
from crosscheck.referee import Tally
from crosscheck.twins import IN_SCIPY, at_scores

FAMILIES = ["weibull", "normal", "lognormal", "gamma", "gumbel", "loglogistic"]
_SCORES = np.linspace(-12, 12, 24001)
_WEIGHTS = special.softmax(-(_SCORES**2) / 2)


def distribution_of(family, side, values):
    twins = IN_SCIPY | {"lognormal": lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu))}
    twins |= {"loglogistic": lambda shape, scale: stats.fisk(shape, scale=scale)} if side == "stress" else {}
    return twins[family](**{name.removeprefix(f"{side}_"): v for name, v in values.items() if name.startswith(side)})


def censored(x, rng, **columns):
    """Return a sample that is sometimes stopped early."""
    stop = np.quantile(x, rng.choice([1.0, 0.8]))
    return br.Sample.from_rows(np.minimum(x, stop), np.where(x <= stop, "failed", "censored"), columns=columns)


def log_terms(distribution, sample):
    given = sample.given
    return np.where(given.status == "failed", distribution.logpdf(given.value), distribution.logsf(given.value))


class _Case:
    """Strengths near 100 units, against a load that is fixed, known or measured."""

    def __init__(self, rng):
        self.unit, self.options = 10 ** rng.uniform(-2, 3), {}
        self.true_load = stats.gumbel_r(rng.uniform(30, 70) * self.unit, 4 * self.unit)
        self.stress = [self.true_load.mean(), self.true_load, br.Sample.complete(self.true_load.rvs(25, rng))][
            rng.integers(3)
        ]
        self.size, self.loads = rng.choice([1, 0.4, 30]), rng.choice([1, 20])

    def model(self):
        service = {"size": self.size, "loads": self.loads}
        return br.StressStrength(
            self.strength, self.stress, self.families | {"stress": "gumbel"}, **service, **self.options
        )

    def log_likelihood(self, values):
        is_measured = isinstance(self.stress, br.Sample)
        of_load = log_terms(distribution_of("gumbel", "stress", values), self.stress).sum(axis=-1) if is_measured else 0
        return of_load + self.strength_log_likelihood(values)

    def failure_probability(self, values):
        if isinstance(self.stress, float):
            return self.weaker(self.stress, values)
        mu, beta = (values["stress_mu"], values["stress_beta"]) if "stress_mu" in values else self.stress.args
        return self.weaker(at_scores(stats.gumbel_r(mu + beta * np.log(self.loads), beta), _SCORES), values) @ _WEIGHTS


class Modes(_Case):
    def __init__(self, rng):
        super().__init__(rng)
        names = ["a", "b", "c"][: rng.integers(2, 4)]
        each = self.unit * np.array([[100], [108], [115]]) * rng.weibull([[15], [7], [6]], (3, 45))
        self.labels = np.take(names, each[: len(names)].argmin(axis=0))
        self.labels[: rng.choice([0, 4])] = ""
        self.strength = censored(each[: len(names)].min(axis=0), rng, origin=self.labels)
        seen = set(self.labels[self.strength.given.status == "failed"]) - {""}
        self.families = {f"strength_{name}": str(rng.choice(FAMILIES)) for name in sorted(seen)}
        self.options = {"mode": "origin"}

    def strength_log_likelihood(self, values):
        x, total, hazard = self.strength.given.value, 0, 0
        for side, family in self.families.items():
            distribution = distribution_of(family, side, values)
            total = total + distribution.logsf(x)
            hazard = hazard + np.isin(self.labels, [side[-1], ""]) * np.exp(
                distribution.logpdf(x) - distribution.logsf(x)
            )
        return (total + np.where(self.strength.given.status == "failed", np.log(hazard), 0)).sum(axis=-1)

    def weaker(self, y, values):
        return -np.expm1(
            self.size * sum(distribution_of(f, side, values).logsf(y) for side, f in self.families.items())
        )


class Parts(_Case):
    def __init__(self, rng):
        super().__init__(rng)
        n = rng.integers(2, 5)
        self.k, self.shares = rng.integers(1, n + 1), rng.uniform(0.5, 1.5, n)
        self.strength = [censored(100 * self.unit * share * rng.weibull(9, 15), rng) for share in self.shares]
        if rng.random() < 0.5:
            self.strength[-1] = stats.norm(*np.array([90, 8]) * self.unit * self.shares[-1])
        tested = (i for i, part in enumerate(self.strength, 1) if isinstance(part, br.Sample))
        self.families = {f"strength_{i}": str(rng.choice(FAMILIES)) for i in tested}
        self.proof = 0.8 * self.true_load.median() if rng.random() < 0.3 else None
        self.options = {"system": br.System.k_out_of_n(self.k, n), "shares": self.shares, "proof": self.proof}

    def strength_log_likelihood(self, values):
        pairs = zip(self.families.items(), self.strength, strict=False)
        return sum(
            log_terms(distribution_of(family, side, values), sample).sum(axis=-1) for (side, family), sample in pairs
        )

    def weaker(self, y, values):
        laws = [distribution_of(f, side, values) for side, f in self.families.items()] + self.strength[
            len(self.families) :
        ]
        logs = []
        for distribution, share in zip(laws, self.shares, strict=True):
            removed = distribution.logsf(share * self.proof) if self.proof else 0
            logs.append(self.size * np.minimum(distribution.logsf(share * y) - removed, 0))
        failing = (each for each in itertools.product([0, 1], repeat=len(laws)) if sum(each) < self.k)
        chances = [(-np.expm1(log), np.exp(log)) for log in logs]
        return sum(np.prod([own[i] for own, i in zip(chances, each, strict=True)], axis=0) for each in failing)


class Spread(_Case):
    def __init__(self, rng):
        super().__init__(rng)
        self.days, self.is_other = np.tile([0.0, 25, 100], 14), np.tile([0, 1], 21)
        x = 100 * self.unit * np.exp(-0.01 * np.sqrt(self.days)) * rng.weibull(np.where(self.is_other, 8, 20))
        self.strength = censored(x, rng, days=self.days, maker=np.where(self.is_other, "b", "a"))
        self.families = {"strength": str(rng.choice(["weibull", "lognormal", "gamma", "loglogistic"]))}
        self.options = {"covariates": ["sqrt(days)"], "spread": ["maker"], "at": {"days": 64, "maker": "b"}}
        if rng.random() < 0.5:
            self.options |= {"proof": 0.7 * self.true_load.median(), "proof_at": {"days": 0}}

    def distribution(self, values, days, is_other):
        p = {name.removeprefix("strength_"): v for name, v in values.items()}
        wider = np.exp(p["spread_maker_b"] * is_other)
        stronger = np.exp(p["slope_sqrt_days"] * (np.sqrt(days) - 5))
        match family := self.families["strength"]:
            case "lognormal":
                return IN_SCIPY[family](p["mu"] + np.log(stronger), p["sigma"] * wider)
            case "gamma":
                return IN_SCIPY[family](p["shape"] / wider**2, p["scale"] * stronger * wider**2)
        return IN_SCIPY[family](p["shape"] / wider, p["scale"] * stronger)

    def strength_log_likelihood(self, values):
        return log_terms(self.distribution(values, self.days, self.is_other), self.strength).sum(axis=-1)

    def weaker(self, y, values):
        removed = self.distribution(values, 0, 1).logsf(self.options.get("proof", 0))
        return -np.expm1(self.size * np.minimum(self.distribution(values, 64, 1).logsf(y) - removed, 0))


def copula_terms(name, u, v, tau):
    """Return C(u, v), its slope in v, and the density."""
    if name == "gaussian":
        a, b, rho = special.ndtri(u), special.ndtri(v), np.sin(np.pi * tau / 2)
        root = np.sqrt(1 - rho**2)
        a, b = a + 1e-300, b + 1e-300  # Owen's formula divides by them
        owen = special.owens_t(a, (b - rho * a) / (a * root)) + special.owens_t(b, (a - rho * b) / (b * root))
        density = np.exp(-(rho**2 * (a**2 + b**2) - 2 * rho * a * b) / (2 * root**2)) / root
        return (u + v) / 2 - owen - (a * b < 0) / 2, special.ndtr((a - rho * b) / root), density
    if name == "clayton":
        theta = 2 * tau / (1 - tau)
        whole = (u**-theta + v**-theta - 1) ** (-1 / theta)
        return whole, (whole / v) ** (1 + theta), (1 + theta) * (u * v) ** (-1 - theta) * whole ** (1 + 2 * theta)
    theta, x, y = 1 / (1 - tau), -np.log(u), -np.log(v)
    w = (x**theta + y**theta) ** (1 / theta)
    density = np.exp(-w) / (u * v) * (x * y) ** (theta - 1) * w ** (1 - 2 * theta) * (w + theta - 1)
    return np.exp(-w), np.exp(-w) / v * (y / w) ** (theta - 1), density


class Pairs:
    def __init__(self, rng):
        self.copula, unit = str(rng.choice(["gaussian", "clayton", "gumbel"])), 10 ** rng.uniform(-2, 3)
        rho = rng.uniform(-0.8 if self.copula == "gaussian" else 0.3, 0.8)
        u, v = special.ndtr(rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], 30).T)
        self.strength = censored(unit * stats.weibull_min(10, scale=100).ppf(u), rng)
        self.stress = censored(unit * stats.lognorm(0.12, scale=rng.uniform(65, 85)).ppf(v), rng)
        self.families = [str(rng.choice(FAMILIES)) for _ in range(2)]
        stated = [{}, {}, {"known": {"tau": 0.3}}, {"priors": {"tau": "Uniform(0.1, 0.5)"}}][rng.integers(4)]
        self.options = stated | {"pairs": not stated or bool(rng.integers(2))}

    def model(self):
        return br.StressStrength(self.strength, self.stress, self.families, copula=self.copula, **self.options)

    def laws(self, values):
        return [
            distribution_of(family, side, values)
            for family, side in zip(self.families, ("strength", "stress"), strict=True)
        ]

    def log_likelihood(self, values):
        (first, second), tau = self.laws(values), values.get("tau", 0.3)
        terms = log_terms(first, self.strength) + log_terms(second, self.stress)
        if not self.options["pairs"]:
            return terms.sum(axis=-1)
        x, y = self.strength.given, self.stress.given
        u, v = first.cdf(x.value), second.cdf(y.value)
        whole, given_v, density = copula_terms(self.copula, u, v, tau)
        given_u = copula_terms(self.copula, v, u, tau)[1]
        broke, seen = x.status == "failed", y.status == "failed"
        ratios = [density, (1 - given_v) / (1 - u), (1 - given_u) / (1 - v)]
        ratio = np.select([broke & seen, seen, broke], ratios, (1 - u - v + whole) / (1 - u) / (1 - v))
        return (terms + np.log(ratio)).sum(axis=-1)

    def failure_probability(self, values):
        (first, second), kept = self.laws(values), np.abs(_SCORES) < 7.5
        u = np.clip(np.exp(first.logcdf(at_scores(second, _SCORES)[kept])), 1e-20, 1 - 1e-16)
        given = copula_terms(self.copula, u, special.ndtr(_SCORES[kept]), values.get("tau", 0.3))[1]
        return given @ _WEIGHTS[kept]


class PartReferee(Tally):
    """Checks the likelihood, R by each route, NUTS against importance sampling, and a saved fit."""

    @staticmethod
    def generate(seed):
        return (Modes, Parts, Pairs, Spread)[seed % 4](np.random.default_rng([seed, 30]))

    @cached_property
    def fit(self):
        return br.fit(self.case.model(), draws=500, random_seed=self.seed, cores=1, progressbar=False)

    @np.errstate(all="ignore")
    def run(self, checks=("likelihood", "reliability", "posterior", "saved")):
        self.expect("compiled", self.fit.settings["route"] == "compiled", self.fit.settings)
        self.tally["NUTS converged" if self.fit.diagnostics["ok"] else "NUTS says that it did not converge"] += 1
        for check in checks:
            getattr(self, check)()
        return self

    def likelihood(self):
        some = {name: self.fit.draws[name][0, ::25] for name in self.fit.model.parameters}
        expected = self.case.log_likelihood({name: draws[:, None] for name, draws in some.items()})
        found = self.fit.model.log_likelihood(some)
        self.expect("likelihood", np.allclose(found, expected, rtol=1e-8, atol=1e-6), found - expected)
        by_unit = self.fit.idata.log_likelihood["observed"][0, ::25].sum("unit")
        self.expect("pointwise likelihood", np.allclose(by_unit, found, rtol=1e-9), by_unit.values - found)

    def reliability(self):
        # The reference's rule errs by about 1e-5 at a proof load's corner, and for pairs stops at 7.5 scores.
        self.routes_to_r(self.fit, {"rtol": 1e-4, "atol": 1e-13})

    def posterior(self):
        found = METHODS["importance"].run(self.fit.model, request_for("importance", 0.95))
        self.importance_against_nuts(found, self.fit)

    def saved(self):
        with tempfile.TemporaryDirectory() as folder:
            self.fit.save(f"{folder}/fit.nc")
            self.expect("saved fit", br.load(f"{folder}/fit.nc").text() == self.fit.text())
