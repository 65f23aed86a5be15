"""The checks made on each generated model."""

import re
from collections import Counter
from contextlib import suppress
from functools import cached_property

import numpy as np
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import stats

import bayesrel as br
from bayesrel.inference import maximum
from bayesrel.inference.data_sets import DataSets
from bayesrel.inference.methods.estimators import METHODS, request_for
from bayesrel.inference.nuts.compiler.backend import compiled_density
from bayesrel.model.stress_strength import snapshot
from bayesrel.reliability.chances import Chances
from bayesrel.reliability.distributions import Draws, WeightedDraws
from bayesrel.results.fit import state_of
from bayesrel.verdict.checks.check import warnings_of
from bayesrel.workflow.studies.replicates import Replicates
from crosscheck import reference, twins
from crosscheck.cases import generate
from crosscheck.rewritings import REWRITINGS, own_family, sides_exchanged

_IN_TURN = ("profile", "spacings", "tierney_kadane")  # a model takes one of these
_SLOW = ("exact", "importance", "bootstrap", "nuts", *_IN_TURN)
_CLOSED = ("hypergeometric", "rejection", "pivot", "umvue")
_LIMIT = 6.0  # standard errors: 2,000 models make some 20,000 comparisons
_LEVELS = np.array([0.025, 0.5, 0.975])
_OF_IMPORTANCE = 0.02 * stats.norm.pdf(stats.norm.ppf(_LEVELS))  # the standard error that it promises in those
_UNREADABLE = re.compile(r"\b(nan|inf|None)\b|[<>=] [<>=]|\b(to|and|above|below) [<>]| [,.](?!\w|\.\.)| \(\)")


class Tally:
    """Checks of one generated case. `faults` lists the disagreements, and `tally` counts the comparisons by kind."""

    def __init__(self, seed, case=None):
        self.seed, self.case, self.faults, self.tally = seed, case or self.generate(seed), [], Counter()

    def expect(self, kind, holds, detail=""):
        self.tally[kind] += 1
        if not holds:
            self.faults.append(f"seed {self.seed}, {kind}: {detail}")

    def routes_to_r(self, fit, scipy_tolerances):
        """Hold a fit's R to the model's precise one at two draws, and that to the case's own."""
        model, failure = fit.model, fit.draws["failure_probability"].ravel()
        for i in np.argsort(failure)[[failure.size // 2, -failure.size // 20]]:
            values = {name: fit.draws[name].ravel()[i] for name in model.parameters}
            expected, alone = self.case.failure_probability(values), model.structure.chances(values).failure
            self.expect("R of a draw", np.isclose(failure[i], alone, rtol=1e-3, atol=1e-300), (failure[i], alone))
            self.expect("R against SciPy", np.isclose(alone, expected, **scipy_tolerances), (alone, expected))

    def importance_against_nuts(self, found, fit):
        self.tally[f"importance by {found.details['engine']}"] += 1
        if fit.diagnostics["ok"] and not found.warnings:
            size = min(fit.diagnostics["ess_bulk"], fit.diagnostics["ess_tail"])
            ends, draws = (
                found.posterior.linked_quantile(_LEVELS),
                np.ravel(state_of(fit).posterior.chances.log_odds()),
            )
            shares = np.clip(_LEVELS, *(np.mean(draws[:, None] < ends + nudge, axis=0) for nudge in (-0.01, 0.01)))
            scores = (shares - _LEVELS) / np.sqrt(_LEVELS * (1 - _LEVELS) / size + _OF_IMPORTANCE**2)
            self.expect("importance against NUTS", np.abs(scores).max() < _LIMIT, scores)


def same_quantiles(found, distribution, times, error=0.0):
    """Tell whether importance's quantiles are a law's, to so many times its promised error and `error` in R."""
    smaller = int(found.value > 0.5)
    ours = Chances.from_log_odds(found.posterior.linked_quantile(_LEVELS))[smaller]
    shares = np.clip(_LEVELS + np.outer([-times, times], _OF_IMPORTANCE), 1e-9, 1 - 1e-9)
    low, high = np.sort(Chances.from_log_odds(distribution.linked_quantile(shares))[smaller], axis=0)
    holds = (0.99 * low - error <= ours) & (ours <= 1.01 * high + error)
    return holds.all(), f"{ours} against {low} to {high}"


class Referee(Tally):
    """Checks one model."""

    generate = staticmethod(generate)
    rewritings = REWRITINGS

    def run(self, checks=("rewritten", "shortcuts", "compiled", "integrals", "weighted", "words")):
        try:
            self.model = self.case.model()
        except br.InputError as refusal:
            self.expect("refused as improper", "improper" in str(refusal), refusal)
            return self
        for check in checks:
            getattr(self, check)()
        return self

    @cached_property
    def fit(self):
        return self.sample(self.model)

    @cached_property
    def found(self):
        methods = [*(method for method in METHODS if method not in _IN_TURN), _IN_TURN[self.seed // 5 % 3]]
        return {method: self.apply(self.model, method, self.fit) for method in methods}

    def sample(self, model):
        return br.fit(model, draws=1000, random_seed=self.seed, cores=1, progressbar=False)

    def apply(self, model, method, fit=None):
        """Return the method's estimate with only its own warnings, or None if it refuses."""
        draws = {"bootstrap": 40, "rejection": 4000}.get(method)
        request = request_for(
            method, ci_kind="logit" if method in ("mle", "spacings") else None, draws=draws, seed=self.seed
        )
        if method == "nuts":
            fit = fit or self.sample(model)
            doubts = [] if fit.diagnostics["ok"] else ["not converged"]
            return request.summarise(
                Draws(state_of(fit).posterior.chances), error=fit.mcse(), details=fit.diagnostics, warnings=doubts
            )
        try:
            return METHODS[method].run(model, request)
        except br.NotApplicableError:
            return None

    def rewritten(self):
        """Every way by the quick methods, and one way, which changes with the seed, by the slow ones too."""
        models = {way: other for way in self.rewritings if (other := way(self.case, self.model))}
        affordable = [way for way in models if way is not own_family or len(self.model.parameters) < 3]
        thorough = affordable and affordable[self.seed % len(affordable)]
        for way, other in models.items():
            for method, first in self.found.items():
                if (method in _SLOW and way is not thorough) or (method in _CLOSED and way is own_family):
                    continue
                if method == "bootstrap" and way is sides_exchanged:  # the sides would get each other's random numbers
                    continue
                self.same(way.__name__, method, first, self.apply(other, method), way is sides_exchanged)

    def same(self, kind, method, first, second, exchanged=False):
        if any(found and found.warnings for found in (first, second)):
            self.tally["unsure"] += 1
        elif first is None or second is None:
            if first is not second:
                self.expect(kind, self.has_no_peak(), f"{method} refuses only one of the two")
        elif method in ("nuts", "rejection"):
            self.expect(kind, *self.same_draws(method, first, second, exchanged))
        elif method == "importance":
            distribution = WeightedDraws(
                Chances(*second.posterior.draws[:: -1 if exchanged else 1]), second.posterior.weights
            )
            self.expect(kind, *same_quantiles(first, distribution, 1.4 * _LIMIT))
        else:
            small = first.value > 0.5
            ours, theirs = _figures(first, small), _figures(second, small != exchanged)
            slack = _slack(method, first) * np.abs(ours) + 1e-290
            if method == "exact":
                # The stated error is not the standard deviation's, which can rest on a tail beyond the interval.
                slack = first.error + second.error + np.array([0, 0, 0, 0.01 * ours[3] if ours[3] < ours[2] else 1])
            if method == "profile":  # it has no standard error of its own
                slack = _slack(method, self.found["mle"]) * np.abs(ours) + 1e-290
            if method == "lindley":  # a correction to the MLE, by differences of the third order
                slack = slack + 0.05 * abs(ours[0] - _figures(self.found["mle"], small)[0])
            self.expect(kind, not (np.abs(ours - theirs) > slack).any(), f"{method}: {ours} against {theirs}")

    def has_no_peak(self):
        """Tell whether the likelihood is so level that one search may stop where another runs on."""
        found = self.found["mle"]
        return found is None or bool(found.warnings)

    def same_draws(self, method, first, second, exchanged):
        ours, theirs = (Chances(*found.posterior.draws).log_odds() for found in (first, second))
        ends = np.quantile(-theirs if exchanged else theirs, _LEVELS)
        shares = np.clip(_LEVELS, *(np.mean(ours[:, None] < ends + nudge, axis=0) for nudge in (-1e-9, 1e-9)))
        sizes = [min(f.details.get("ess_bulk", 4000), f.details.get("ess_tail", 4000)) for f in (first, second)]
        scores = (shares - _LEVELS) / np.sqrt(_LEVELS * (1 - _LEVELS) * (1 / sizes[0] + 1 / sizes[1]))
        return np.abs(scores).max() < _LIMIT, f"{method}: quantiles differ by {scores} standard errors"

    def shortcuts(self):
        model = self.model
        closed = maximum.find(model)
        if all(side.totals for side in model.structure.tested) and closed.peak.converged[0]:
            figures = [[best.chances.log_odds()[0], best.linked_se()[0]] for best in (closed, maximum.search(model))]
            self.expect("closed-form MLE", np.allclose(*figures, rtol=1e-4, atol=1e-4), figures)
        replicates = Replicates(model, self.case.truth, (self.seed,), 3)
        self.stacked(replicates)
        for method in ("mle", "hypergeometric", "pivot", "umvue", "lindley", "tierney_kadane"):
            request = request_for(method, ci_kind="logit" if method == "mle" else None)
            together = replicates.estimate(model, request)
            for i in range(3 if self.found.get(method, True) else 0):
                try:
                    single = self.apply(replicates.model_of(model, i), method)
                except br.InputError:  # an improper posterior
                    continue
                if together.warned[i] or (single and single.warnings):
                    continue
                ours = np.array([together.value[i], together.lower[i], together.upper[i]])
                theirs = np.array([single.value, single.lower, single.upper] if single else [None] * 3, float)
                known = slice(None) if single else slice(1)
                slack = (_slack(method, single) if single else 0) * np.minimum(theirs, 1 - theirs)[known] + 1e-14
                holds = np.isclose(ours[known], theirs[known], rtol=0, atol=np.nan_to_num(slack), equal_nan=True).all()
                self.expect("study", holds, f"{method}, replicate {i}: {ours} against {theirs}")

    def weighted(self):
        found, exact = self.found["importance"], self.found["exact"]
        self.importance_against_nuts(found, self.fit)
        if exact and not (exact.warnings or found.warnings):
            self.expect("importance against exact", *same_quantiles(found, exact.posterior, _LIMIT, exact.error))
            small = exact.value > 0.5
            ours, theirs = _figures(found, small)[0], _figures(exact, small)[0]
            holds = abs(ours - theirs) <= _LIMIT * found.error + exact.error + 1e-290
            self.expect("importance's mean against exact", holds, f"{ours} +- {found.error} against {theirs}")

    def stacked(self, replicates):
        """Hold the modes that are found for several data sets at once to those of each by itself."""
        models = []
        for i in range(replicates.size):
            with suppress(br.InputError):  # an improper posterior
                models.append(replicates.model_of(self.model, i))
        for model in models:
            rebuilt = model.replace()
            starts = [[each.start for each in one.parameters.values()] for one in (model, rebuilt)]
            self.expect("a replicate's model", repr(model) == repr(rebuilt) and starts[0] == starts[1], starts)
        for form in dict.fromkeys(map(DataSets.form, models)):
            stack = DataSets([model for model in models if DataSets.form(model) == form]).posteriors
            for space, together in zip(stack.spaces, stack.modes[0].point, strict=True):
                heights = space.log_posterior(list(together)), space.mode().value[0]
                self.expect("stacked modes", np.isclose(*heights, rtol=0, atol=1e-3), heights)

    def compiled(self):
        """Hold the compiled density to PyMC's, and its gradient to the slope of PyMC's."""
        own = own_family(self.case, self.model) if self.seed % 3 == 0 else None
        if own:  # leave a density in the cache from when a global had another value
            twins.STRETCH["x"] = 2.0
            try:
                compiled_density(snapshot(own), snapshot(own).density.space)
            finally:
                twins.STRETCH["x"] = 1.0
        model = snapshot(own or self.model)
        space, built = model.density.space, br.to_pymc(model)
        centre, root = model.density.space.mode().point[0], model.density.space.mode().cholesky()[0]
        density, inputs = compiled_density(model, space)
        z = np.random.default_rng(self.seed).normal(0, 0.3, centre.size)
        value, gradient = density(z, density.pack(centre, root, inputs))
        in_pymc = remove_value_transforms(built).compile_logp(jacobian=False, mode="FAST_COMPILE")

        def expected(at):
            values, log_jacobian = space.inverse(list(centre + root @ at))
            return in_pymc(values) + log_jacobian

        slopes = [(expected(z + step) - expected(z - step)) / 2e-4 for step in 1e-4 * np.eye(z.size)]
        holds = np.isclose(value, expected(z), rtol=1e-7, atol=1e-6) and np.allclose(gradient, slopes, 1e-3, 1e-3)
        self.expect("compiled density", holds, f"{value}, {gradient} against {expected(z)}, {slopes}")

    def integrals(self):
        model, exact = self.model, self.found["exact"]
        ours, theirs = (
            model.structure.chances(self.case.truth).failure,
            reference.failure_probability(self.case.as_modelled),
        )
        self.expect("failure probability", np.isclose(ours, theirs, rtol=2e-3, atol=1e-30), f"{ours} against {theirs}")
        self.tally["NUTS did not converge"] += not self.fit.diagnostics["ok"]
        if exact is None or exact.warnings:
            self.tally["exact is unsure"] += exact is not None
            return
        holds, detail = self.by_brute_force(exact, thorough=False)
        if not holds:  # the quick reference can be the one at fault, so the thorough one decides
            holds, detail = self.by_brute_force(exact, thorough=True)
        self.expect("exact against brute force", holds, detail)
        self.sampled_against(exact)

    def sampled_against(self, exact):
        if self.fit.diagnostics["ok"]:
            table = br.validate(self.fit, {"grid": exact}, methods=[], false_alarm=1e-8).table
            self.expect("NUTS against exact", table.loc["grid", "verdict"] != "disagrees", table)

    def by_brute_force(self, exact, thorough):
        model = self.model
        quick = any(part.family is None for part in self.case.parts)
        size = 2048 if quick else 512
        if thorough:  # a few per cent of a tiny mean can lie where fewer draws never go
            size = 8192
        values, weights = reference.weighted_draws(model, self.case.truth, size, thorough)
        small = exact.value > 0.5
        chance = np.nan_to_num(model.structure.chances(values)[int(small)])
        mean, low, high, _ = _figures(exact, small)

        def score(terms, value):
            sums = (weights * (terms - value)).sum(axis=1)
            return sums.mean() / max(sums.std(ddof=1) / np.sqrt(sums.size), 1e-300)

        error = exact.error + 1e-15 * high + 1e-300
        over = [score(chance, mean + error), score(chance < low - error, 0.025), score(chance < high - error, 0.975)]
        under = [score(chance, mean - error), score(chance <= low + error, 0.025), score(chance <= high + error, 0.975)]
        terms = np.sort(weights * chance, axis=None)
        if (
            terms[-reference.SCRAMBLES :].sum() > 0.1 * terms.sum()
        ):  # the brute-force mean rests on too few draws to judge by
            over, under = over[1:], under[1:]
        holds = max(over) < _LIMIT and min(under) > -_LIMIT
        return holds, f"{mean, low, high} +- {error}: scores {over}, {under}"

    def words(self):
        texts = [
            self.fit.text(target=0.999 if self.seed % 20 == 0 else None),
            *(repr(found) for found in self.found.values() if found),
        ]
        for method in ("hypergeometric", "rejection", "lindley", "exact"):
            if self.found[method] and (method != "exact" or self.seed % 5 == 0):
                draws = 100 if method == "rejection" else None
                notes = br.estimate(self.model, method, draws=draws, random_seed=self.seed).warnings
                notes = [note for note in notes if not note.startswith("The approximation is far")]
                own = self.found[method].warnings
                self.expect(
                    "same warnings",
                    list(notes) == [*own, *warnings_of(state_of(self.fit).model_checks)],
                    f"{method}: {notes}",
                )
        for text in texts:
            self.expect("readable", not _UNREADABLE.search(text), text)
        for note in self.fit.warnings:
            self.expect("readable", re.fullmatch(r"[A-Z].*\w\.", note), note)


def _slack(method, found):
    """Return the relative difference that rounding, or the end of a search, can leave.

    A search stops within a small part of a standard error, and an interval's ends are exponential in that error.
    """
    if method in _CLOSED:
        return 1e-8
    return 1e-3 * (2 + (found.se or 0) / (found.value * found.failure_probability))


def _figures(found, of_failure):
    """Return the value, interval and standard error of R, or of the failure probability."""
    names = ("failure_probability", "failure_lower", "failure_upper") if of_failure else ("value", "lower", "upper")
    return np.array([*(getattr(found, name) for name in names), found.se], float)
