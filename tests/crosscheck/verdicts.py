"""The robust bound and the verdict, on the generated models of `cases.py` and `designs.py`."""

import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import special

import bayesrel as br
from bayesrel.inference.distribution_free import has_no_failures
from bayesrel.model.variants import with_scaled_loads
from bayesrel.results.fit import state_of
from crosscheck import cases
from crosscheck.designs import Design
from crosscheck.referee import Tally


def generate(seed):
    return Design(seed) if seed % 3 == 0 else cases.generate(seed)


def _bound_at(posterior, factor, tolerance):
    model = with_scaled_loads(posterior.model, factor)
    chances = model.structure.chances(posterior.values, tolerance)
    return posterior.distribution_of(chances).linked_quantile(0.05)


class VerdictReferee(Tally):
    """Checks that more uncertainty never improves a bound, and that a verdict follows from its parts."""

    generate = staticmethod(generate)

    def run(self, checks=("ordered", "less_known", "margin", "solved", "reloaded")):
        try:
            self.model = self.case.model()
        except br.InputError:  # an improper posterior
            return self
        self.fit = self.sample(self.model)
        self.tally["NUTS did not converge"] += not self.fit.diagnostics["ok"]
        for check in checks if self.fit.diagnostics["ok"] else ("reloaded",):
            getattr(self, check)()
        return self

    def sample(self, model):
        return br.fit(model, draws=1000, random_seed=self.seed, cores=1, progressbar=False)

    def no_better(self, kind, less_sure, surer):
        """Compare two robust bounds on the log odds of R, to about three Monte Carlo errors of a 5% quantile."""
        if any(check.blocks for bound in (less_sure, surer) for check in bound.checks):
            self.tally["a rival is missing, and named"] += 1
            return
        low, high = (np.log(bound.reliability) - np.log(bound.failure_probability) for bound in (less_sure, surer))
        reach = max(
            abs(state_of(self.fit).posterior.distribution.linked_quantile(0.5) - high),
            1.64 * state_of(self.fit).posterior.chances.log_odds().std(),
        )
        self.expect(kind, low <= high + 0.1 * reach, f"{low} against {high}")

    def changed(self, **changes):
        """Return the robust bound of a changed model, unless that is refused or does not converge."""
        try:
            fit = self.sample(self.model.replace(**changes))
        except br.InputError:
            return None
        return fit.robust_bound() if fit.diagnostics["ok"] else None

    def ordered(self):
        robust = self.fit.robust_bound()
        own = self.fit.to_dict()["failure_probability"]["upper_bound"]
        self.expect("robust is no better than own", robust.failure_probability >= own * (1 - 1e-12), (robust, own))
        self.no_better("a higher level", self.fit.robust_bound(0.98), robust)
        fewer = {role: names[-1:] for role, names in robust.considered.items()}
        if narrower := self.changed(plausible=fewer):
            self.no_better("more families", robust, narrower)

    def less_known(self):
        robust, model = self.fit.robust_bound(), self.model
        if harsher := self.changed(loads=5):
            self.no_better("more loads", harsher, robust)
        if model.structure.batched:
            spread = 3 * float(np.median(self.fit.draws["strength_batch_sd"]))
            alike, unlike = (self.changed(known={"batch_sd": share * spread}) for share in (1, 3))
            if alike and unlike and alike.reliability > 0.5:
                self.no_better("batches that differ more", unlike, alike)

    def margin(self):
        """Hold the margin to every set of draws, with R in full at that load and at one a little higher."""
        robust = self.fit.robust_bound()
        goal = np.log(robust.reliability) - np.log(robust.failure_probability) + (0.5 if self.seed % 2 else -0.5)
        goal = max(goal, 0.0)  # no verdict takes a reliability under one half
        if goal > 30 or not (margin := (verdict := self.fit.verdict(max_failure=special.expit(-goal))).margin):
            return
        self.expect("margin on its side", (margin >= 1) == (verdict.by_number == "met"), verdict)
        if not has_no_failures(self.model) and margin < 1e5:
            every = [
                state_of(self.fit).posterior,
                *(rival.posterior for rival in state_of(self.fit).rivals(0.95).fitted),
            ]
            close = sorted(every, key=lambda each: _bound_at(each, margin, 1e-3))[:2]
            at, above = (min(_bound_at(each, margin * more, 1e-6) for each in close) for more in (1, 1.002))
            self.expect("margin meets the target", above - 0.1 < goal < at + 0.1, f"{at}, {above} against {goal}")

    def solved(self):
        """Solve for a size, a proof load or a number of loads, and hold the robust bound of a new fit to the target."""
        name, robust = ("size", "proof", "loads")[self.seed // 3 % 3], self.fit.robust_bound()
        goal = np.log(robust.reliability) - np.log(robust.failure_probability) + (-0.5 if name == "loads" else 0.5)
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                value = float(self.fit.solve(name, max_failure=special.expit(-goal)))
        except br.InputError:
            self.tally["nothing to solve for"] += 1
            return
        if there := self.changed(**{name: value}):
            target = replace(robust, reliability=special.expit(goal), failure_probability=special.expit(-goal))
            self.no_better("solved, and met", target, there)
            self.no_better("solved, and only just met", there, target)

    def reloaded(self):
        limit = float(special.expit(special.logit(self.fit.robust_bound().failure_probability) + 0.5))
        limit = float(np.clip(limit, 1e-200, 0.5))
        verdict = self.fit.verdict(max_failure=limit)
        found = self.fit.to_dict(max_failure=limit)
        blocking = {check["code"] for check in found["checks"] if check["blocks"]}
        self.expect("doubts block", blocking <= set(verdict.blocked_by) and not (verdict.met and blocking), verdict)
        with tempfile.TemporaryDirectory() as folder:
            self.fit.save(Path(folder) / "fit.nc")
            again = br.load(Path(folder) / "fit.nc")
        same = repr(again.verdict(max_failure=limit)) == repr(verdict) and again.checks == self.fit.checks
        self.expect("reloaded verdict", same, f"{verdict!r} against {again.verdict(max_failure=limit)!r}")
