"""Generated models with batches and conditions, and the checks made on each."""

import numpy as np
from arviz_stats.base import array_stats
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import special, stats

import bayesrel as br
from bayesrel.inference import maximum
from bayesrel.inference.methods.estimators import METHODS, request_for
from bayesrel.inference.nuts.compiler.backend import compiled_density
from crosscheck.referee import Tally
from crosscheck.twins import IN_SCIPY

# Each family's true parameters, and about its spread on the scale that is shifted.
TRUTHS = {
    "weibull": ({"shape": 6.0, "scale": 100.0}, 0.2),
    "normal": ({"mu": 100.0, "sigma": 8.0}, 8.0),
    "lognormal": ({"mu": 4.6, "sigma": 0.15}, 0.15),
    "gumbel": ({"mu": 100.0, "beta": 6.0}, 7.0),
    "loglogistic": ({"shape": 10.0, "scale": 100.0}, 0.17),
    "gamma": ({"shape": 20.0, "scale": 5.0}, 0.22),
    "exponential": ({"rate": 0.01}, 1.2),
}
CENSORING = ("complete", "stopped", "inspected", "late entry", "pass or fail")
COVARIATES = ([], ["temp"], ["log(length)"], ["finish", "temp"])
_LIMIT = 6.0  # standard errors
_SCORES = np.linspace(-9, 9, 1201)


class Design:
    """One test with its columns, from a seed, which can be written in other ways."""

    def __init__(self, seed):
        rng = np.random.default_rng([seed, 15])
        self.family, self.censoring = str(rng.choice(list(TRUTHS))), str(rng.choice(CENSORING))
        self.covariates = COVARIATES[rng.integers(len(COVARIATES))]
        self.batch = "lot" if not self.covariates or rng.random() < 0.5 else None
        truth, spread = TRUTHS[self.family]
        self.log = self.family not in ("normal", "gumbel")
        lots = rng.integers(3, 8)
        lot = np.repeat(np.arange(lots), rng.integers(4, 10, lots) * (4 if self.censoring == "pass or fail" else 1))
        self.columns = {
            "lot": lot,
            "temp": np.resize([20.0, 60.0, 100.0], lot.size),
            "length": np.round(10 * np.exp(rng.uniform(0, 3, lot.size))),
            "finish": np.resize(["cast", "ground"], lot.size),
        }
        self.at = {"temp": 45.0, "length": 60.0, "finish": "ground"}
        self.at = {name: value for name, value in self.at.items() if any(name in each for each in self.covariates)}
        shift = sum(term * rng.normal(0, 0.7) / term.std() for term in self.terms(self.columns))
        shift = spread * (shift + (rng.choice([0, 1, 3]) * rng.normal(size=lots)[lot] if self.batch else 0))
        distribution, start = (
            br.distribution(self.family, **truth),
            rng.uniform(0, 0.4, lot.size) * (self.censoring == "late entry"),
        )
        x, entry = (
            distribution.ppf(q) * np.exp(shift) if self.log else distribution.ppf(q) + shift
            for q in (rng.uniform(start, 1), start)
        )
        self.rows = self._observed(x, np.where(start > 0, entry, np.nan), rng)
        low = float(np.quantile(x, 0.1))
        self.load = (low, 0.0) if rng.random() < 0.6 else (low, 0.1 * abs(low))

    def _observed(self, x, entry, rng):
        upper, status = np.full(x.size, np.nan), np.full(x.size, "failed", "U8")
        if self.censoring == "stopped":
            status, x = np.where(x < np.quantile(x, 0.7), "failed", "censored"), np.minimum(x, np.quantile(x, 0.7))
        elif self.censoring == "inspected":
            edges = np.quantile(x, np.linspace(0.06, 0.94, 12)) * (1 + 1e-6)
            place = np.searchsorted(edges, x)
            status = np.select([place == 0, place == edges.size], ["left", "censored"], "interval")
            x, upper = edges[np.maximum(place - 1, 0)], np.append([np.nan, *edges[1:]], np.nan)[place]
        elif self.censoring == "pass or fail":
            tried = rng.choice(np.quantile(x, [0.15, 0.4, 0.6, 0.85]), x.size)
            status, x = np.where(x <= tried, "left", "censored"), tried
        return {"value": x, "status": status, "upper": upper, "entry": entry}

    def terms(self, columns):
        """Return each covariate's term, measured as the manual says: from its mean, or from its first level."""
        plain = {
            "temp": lambda c: np.asarray(c["temp"]) - self.columns["temp"].mean(),
            "log(length)": lambda c: np.log(c["length"]) - np.log(self.columns["length"]).mean(),
            "finish": lambda c: 1.0 * (np.asarray(c["finish"]) == "ground"),
        }
        return [plain[name](columns) for name in self.covariates]

    def model(self, rewritten=False):
        """Build the model; if `rewritten`, in other units, with other labels and with the rows in reverse."""
        unit, order, columns, at = 1.0, slice(None), dict(self.columns), dict(self.at)
        if rewritten:
            unit, order = 6.9e3, slice(None, None, -1)
            changes = {"temp": lambda v: 1.8 * v + 32, "length": lambda v: v / 25.4}
            columns, at = ({k: changes.get(k, lambda v: v)(v) for k, v in table.items()} for table in (columns, at))
            columns["lot"] = np.array([f"lot {9 - lot}" for lot in columns["lot"]])
        rows = {name: (column if name == "status" else unit * column)[order] for name, column in self.rows.items()}
        wanted = {self.batch, *self.at}
        sample = br.Sample.from_rows(**rows, columns={k: column[order] for k, column in columns.items() if k in wanted})
        mean, sd = unit * np.array(self.load)
        stress = br.distribution("normal", mu=mean, sigma=sd) if sd else mean
        return br.StressStrength(sample, stress, self.family, batch=self.batch, covariates=self.covariates, at=at)

    def _distribution_of_r(self, values, terms):
        """Return SciPy's distribution, and shifts as (effect, unit) with the log weight of each effect."""
        own = {name.removeprefix("strength_"): value for name, value in values.items()}
        slopes = [value for name, value in own.items() if name.startswith(("slope", "shift"))]
        scores = _SCORES if self.batch else np.zeros(1)
        shift = own.get("batch_sd", 0) * scores[:, None] + sum(map(np.multiply, slopes, terms))
        distribution = IN_SCIPY[self.family](**{name: own[name] for name in TRUTHS[self.family][0]})
        return distribution, shift, special.log_softmax(-(scores**2) / 2)

    @np.errstate(all="ignore")
    def log_likelihood(self, values):
        """Integrate each batch's effect out on a fine grid."""
        distribution, shift, log_weights = self._distribution_of_r(values, self.terms(self.columns))
        x, upper, entry = (
            self.rows[n] * np.exp(-shift) if self.log else self.rows[n] - shift for n in ("value", "upper", "entry")
        )
        cases = {
            "failed": lambda: distribution.logpdf(x) - self.log * shift,
            "censored": lambda: distribution.logsf(x),
            "left": lambda: distribution.logcdf(x),
            "interval": lambda: np.log(np.exp(distribution.logcdf(upper)) - np.exp(distribution.logcdf(x))),
        }
        present = np.unique(self.rows["status"])
        terms = np.select([self.rows["status"] == s for s in present], [cases[s]() for s in present])
        terms = terms - (distribution.logsf(entry) if self.censoring == "late entry" else 0)
        terms = np.nan_to_num(terms, nan=-np.inf, posinf=-np.inf, neginf=-np.inf)
        lots = (terms[:, self.columns["lot"] == lot].sum(axis=1) for lot in np.unique(self.columns["lot"]))
        return sum(special.logsumexp(each + log_weights) for each in lots)

    @np.errstate(all="ignore")
    def failure_probability(self, values):
        distribution, shift, log_weights = self._distribution_of_r(values, self.terms(self.at))
        z = _SCORES[::4] if self.load[1] else np.zeros(1)
        load = self.load[0] + self.load[1] * z
        weaker = np.exp(distribution.logcdf(np.maximum(load, 1e-9) * np.exp(-shift) if self.log else load - shift))
        return np.exp(log_weights) @ weaker @ special.softmax(-z * z / 2)


class DesignReferee(Tally):
    """Checks one design, as `Referee` does one plain model."""

    generate = Design

    def run(self, checks=("integrals", "rewritten", "compiled", "sampled")):
        self.model, self.rng = self.case.model(), np.random.default_rng(self.seed)
        self.centre, self.root = self.model.density.space.mode().point[0], self.model.density.space.mode().cholesky()[0]
        for check in checks:
            getattr(self, check)()
        return self

    def integrals(self):
        point = self.centre + self.root @ self.rng.normal(0, 0.7, self.centre.size)
        values = self.model.density.space.values(point)
        self.expect("coordinates invert", np.allclose(self.model.density.space.forward(values), point, atol=1e-6))
        ours, theirs = self.model.log_likelihood(values), self.case.log_likelihood(values)
        self.expect("likelihood of a design", abs(ours - theirs) < 2e-3, f"{ours} against {theirs}")
        ours, theirs = self.model.structure.chances(values).failure, self.case.failure_probability(values)
        self.expect("R of a design", np.isclose(ours, theirs, rtol=1e-4, atol=1e-14), f"{ours} against {theirs}")

    def rewritten(self):
        both = self.model, self.case.model(rewritten=True)
        modes = [model.structure.chances(model.density.mode()).log_odds() for model in both]
        self.expect("design rewritten", np.isclose(*modes, rtol=0.01, atol=0.02), f"at the mode: {modes}")
        found = [maximum.find(model) for model in both]
        if all(best.peak.converged[0] and not best.nearly_flat[0] for best in found):
            figures = [[best.chances.log_odds()[0], best.linked_se()[0]] for best in found]
            self.expect("design rewritten", np.allclose(*figures, rtol=0.01, atol=0.01), f"mle: {figures}")

    def compiled(self):
        """Hold the compiled density and gradient to PyMC's, up to the constant of the scores' density."""
        model, size = self.model, self.centre.size
        density, inputs = compiled_density(model, model.density.space)
        z = self.rng.normal(0, 0.3, size + len(model.structure.strengths[0].batches))
        value, gradient = density(z, density.pack(self.centre, self.root, inputs))
        in_pymc = remove_value_transforms(br.to_pymc(model)).compile_logp(jacobian=False, mode="FAST_COMPILE")

        def expected(at):
            values, log_jacobian = model.density.space.inverse(list(self.centre + self.root @ at[:size]))
            scores = {"strength_batch_score": at[size:]} if self.case.batch else {}
            return in_pymc(values | scores) + log_jacobian - at[size:].size * stats.norm.logpdf(0)

        slopes = [(expected(z + step) - expected(z - step)) / 2e-4 for step in 1e-4 * np.eye(z.size)]
        holds = np.isclose(value, expected(z), rtol=1e-7, atol=1e-6) and np.allclose(gradient, slopes, 1e-3, 1e-3)
        self.expect("compiled design", holds, f"{value}, {gradient} against {expected(z)}, {slopes}")

    def sampled(self):
        """Hold NUTS, which draws the effects, to importance sampling of the likelihood with those integrated out."""
        fit = br.fit(self.model, draws=1000, random_seed=self.seed, cores=1, progressbar=False)
        if not fit.diagnostics["ok"]:
            self.tally["NUTS did not converge"] += 1
            return
        request = request_for("importance", seed=self.seed)
        self.importance_against_nuts(METHODS["importance"].run(self.model, request), fit)
        points = self.model.density.space.forward(fit.draws)
        found = self.by_importance(points, 1000)
        if not all(found.values()):  # few proposals can miss a tail and understate their own error, so more decide
            found = self.by_importance(points, 20_000)
        for quantile, holds in found.items():
            self.expect("NUTS on a design", holds, quantile)

    def by_importance(self, points, count):
        flat, found = points.reshape(-1, self.centre.size), {}
        proposal = stats.multivariate_t(flat.mean(axis=0), 1.3 * np.cov(flat.T), df=4, seed=self.seed)
        proposed = proposal.rvs(count)
        weights = special.softmax(self.model.density.space.log_posterior(list(proposed.T)) - proposal.logpdf(proposed))
        for axis, name in enumerate(self.model.parameters):
            for share in (0.1, 0.5, 0.9):
                below = proposed[:, axis] < np.quantile(flat[:, axis], share)
                size = array_stats.ess(points[..., axis], method="quantile", prob=share)
                error = np.sqrt(share * (1 - share) / size + weights**2 @ (below - share) ** 2)
                found[f"{name}, {share}"] = abs(weights @ below - share) < _LIMIT * error
        return found
