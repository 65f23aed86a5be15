"""Generated records of loads, with gaps, thresholds, a life and a load factor, held to pandas and SciPy."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special, stats

import bayesrel as br
from bayesrel.inference.methods.estimators import METHODS, request_for
from crosscheck.referee import Tally
from crosscheck.twins import at_scores

IN_SCIPY = {
    "gev": lambda mu, beta, xi: stats.genextreme(-xi, mu, beta),
    "gumbel": lambda mu, beta: stats.gumbel_r(mu, beta),
    "gumbel_min": lambda mu, beta: stats.gumbel_l(mu, beta),
    "lognormal": lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
}
FACTORS = {
    None: None,
    "lognormal(0.1, 0.08)": stats.lognorm(0.08, scale=np.exp(0.1)),
    "gamma(50, 0.02)": stats.gamma(50, scale=0.02),
    "uniform(0.9, 0.2)": stats.uniform(0.9, 0.2),
}
_SCORES = np.linspace(-9, 9, 721)
_WEIGHTS = special.softmax(-(_SCORES**2) / 2)


class Record:
    """A logger's readings every six hours, and a model of their daily maxima."""

    def __init__(self, seed):
        rng = np.random.default_rng([seed, 29])
        self.days, unit = int(rng.choice([30, 100, 400])), 10 ** rng.uniform(-2, 4)
        self.families = str(rng.choice(["weibull", "gumbel_min"])), list(IN_SCIPY)[[0, 0, 1, 3][seed % 4]]
        values = stats.genextreme(-rng.uniform(-0.15, 0.2), 40, 3).rvs(4 * self.days, rng) * unit
        values[rng.integers(values.size) :][: rng.choice([0, 1, 9])] = np.nan
        self.series = pd.Series(values, pd.date_range("2024-02-01", periods=values.size, freq="6h"))
        self.threshold = float(self.series.quantile(0.9)) if rng.random() < 0.4 else None
        self.life_in_days = float(rng.choice([0.5, 30, 3652.5]))
        top = rng.uniform(1.2, 2) * self.series.max()
        self.strength = top if rng.random() < 0.4 else br.Sample.complete(1.2 * top * rng.weibull(15, 20))
        self.factor = list(FACTORS)[seed // 2 % len(FACTORS)]
        self.system = br.System.k_out_of_n(2, 3) if rng.random() < 0.2 else None

    def model(self):
        daily = br.Sample.maxima(self.series, "1D")
        loads = daily if self.threshold is None else daily.above(self.threshold)
        options = {"life": f"{self.life_in_days}D", "load_factor": self.factor, "system": self.system}
        return br.StressStrength(self.strength, loads, self.families, **options)

    def distribution(self, role, values):
        own = {name.partition("_")[2]: value for name, value in values.items() if name.startswith(role)}
        return IN_SCIPY[self.families[role == "stress"]](**own)

    def log_likelihood(self, values):
        """Return it at values that are columns."""
        days, load = self.series.resample("1D").agg(["max", "count"]).dropna(), self.distribution("stress", values)
        x, is_whole, threshold = days["max"].to_numpy(), days["count"].to_numpy() == 4, self.threshold or -np.inf
        of_whole = np.where(x > threshold, load.logpdf(x), load.logcdf(np.maximum(x, threshold)))
        of_partial = np.where(x >= threshold, load.logsf(x), 0)
        terms = np.where(is_whole, of_whole, of_partial)
        if isinstance(self.strength, float):
            return terms.sum(axis=-1)
        return terms.sum(axis=-1) + self.distribution("strength", values).logpdf(self.strength.given.value).sum(axis=-1)

    def failure_probability(self, values):
        """Average, over the normal scores of the strength and of the factor, the chance of a higher load."""

        factor, strength, weights = FACTORS[self.factor], np.full(_SCORES.size, np.nan), _WEIGHTS
        if isinstance(self.strength, float):
            strength[:] = self.strength
        else:
            strength = at_scores(self.distribution("strength", values), _SCORES)
            weights = weights * (6 * special.ndtr(_SCORES) * special.ndtr(-_SCORES) if self.system else 1)
        limit = strength[:, None] / (at_scores(factor, _SCORES) if factor else np.ones(_SCORES.size))
        return (
            weights @ -np.expm1(self.life_in_days * np.log1p(-self.distribution("stress", values).sf(limit))) @ _WEIGHTS
        )


class LoadReferee(Tally):
    """Checks the likelihood, R by each route, and the posterior in the plain parameters."""

    generate = Record

    @cached_property
    def fit(self):
        return br.fit(self.case.model(), draws=500, random_seed=self.seed, cores=1, progressbar=False)

    @cached_property
    def draws(self):
        return {name: self.fit.draws[name].ravel() for name in self.fit.model.parameters}

    @np.errstate(all="ignore")
    def run(self, checks=("likelihood", "reliability", "posterior")):
        self.expect("NUTS converged", self.fit.diagnostics["ok"], self.fit.diagnostics)
        for check in checks:
            getattr(self, check)()
        return self

    def likelihood(self):
        some = {name: draws[::100] for name, draws in self.draws.items()}
        expected = self.case.log_likelihood({name: draws[:, None] for name, draws in some.items()})
        found = self.fit.model.log_likelihood(some)
        self.expect("likelihood", np.allclose(found, expected, rtol=1e-9), (found, expected))

    def reliability(self):
        # The reference's own rule has few nodes where the load falls steeply, and stops at nine scores.
        self.routes_to_r(self.fit, {"rtol": 1e-3, "atol": 1e-17})

    def posterior(self):
        """Weight draws from a wide Student's t by SciPy's densities, with none of bayesrel's coordinates."""
        model, points = self.fit.model, np.column_stack(list(self.draws.values()))
        centre, size = points.mean(axis=0), points.std(axis=0)
        proposal = stats.multivariate_t(0 * centre, 1.5 * np.corrcoef(points.T), df=4, seed=self.seed)
        z = proposal.rvs(8000)
        values = dict(zip(self.draws, (centre + size * z).T, strict=True))
        heights = self.case.log_likelihood({name: v[:, None] for name, v in values.items()}) + model.density.log_prior(
            values
        )
        weights = special.softmax(np.nan_to_num(heights - proposal.logpdf(z), nan=-np.inf))
        error = np.sqrt((weights**2) @ z**2 + 1 / self.fit.diagnostics["ess_bulk"])
        self.expect("means against brute force", (np.abs(weights @ z) < 5 * error).all(), weights @ z / error)
        self.importance_against_nuts(METHODS["importance"].run(model, request_for("importance", 0.95)), self.fit)
