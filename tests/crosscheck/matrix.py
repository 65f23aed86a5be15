"""Model options crossed with the public verbs. The only acceptable outcomes are an answer and an InputError."""

import json
import tempfile
import traceback
import warnings
from functools import cached_property, partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import bayesrel as br
from bayesrel.inference.methods.estimators import METHODS
from bayesrel.model.variants import in_usual_parameters
from crosscheck.referee import Tally

FAMILIES = ["weibull", "exponential", "normal", "lognormal", "gumbel", "gamma", "burr12", "lomax", "weibull3", "pareto"]
KNOWN = {"exponential": {"rate": 0.02}, "normal": {"sigma": 12.0}, "lognormal": {"sigma": 0.2}, "gumbel": {"beta": 9.0}}
COPULAS, STATED_TAU = ["gaussian", "clayton", "gumbel"], [{"known": {"tau": 0.2}}, {"priors": {"tau": "Beta(2, 6)"}}]
QUIET = {"random_seed": 1, "progressbar": False}
SHORT = QUIET | {"draws": 250, "tune": 200, "target_accept": 0.9, "cores": 1}


def _sample(rng, scale):
    """Return 12 units with a lot and a temperature each, under one kind of censoring."""
    x, kind = scale * rng.weibull(6, 12), rng.choice(["complete"] * 4 + ["stopped", "found", "tried", "late", "none"])
    columns = {"lot": np.repeat(list("abcd"), 3), "temp": np.tile([20.0, 60.0, 100.0], 4)}
    loads, low = scale * np.repeat([0.85, 1.0], 6), np.floor(x / 10) * 10
    rows = {
        "complete": {"value": x},
        "stopped": {"value": np.minimum(x, scale), "status": np.where(x < scale, "failed", "censored")},
        "found": {"value": low, "status": "interval", "upper": low + 10},
        "tried": {"value": loads, "status": np.where(x < loads, "left", "censored")},
        "late": {"value": x, "entry": 0.9 * x.min()},
        "none": {"value": np.full(12, scale), "status": "censored"},
    }
    return br.Sample.from_rows(**rows[kind], columns=columns if rng.random() < 0.7 else None)


def _standby(rng, given):
    """Give each stage its own samples, and sometimes make one stage's stress wholly known."""
    stages = {role: [given[role], _sample(rng, scale)] for role, scale in (("strength", 100.0), ("stress", 50.0))}
    known = {"stress_2_shape": 6, "stress_2_scale": 50} if rng.random() < 0.5 else {}
    return stages | {"system": br.System.standby(2), "known": known}


def _record(rng, given):
    """Give the stress as daily maxima with a gap, sometimes above a threshold, and a life."""
    readings = pd.Series(45 * rng.weibull(6, 160), pd.date_range("2025-01-01", periods=160, freq="6h"))
    daily = br.Sample.maxima(readings.drop(readings.index[50:57]), "1D")
    return {"stress": daily.above(48.0) if rng.random() < 0.5 else daily, "life": "1y"}


def _modes(rng, given):
    """Label 16 failures with two modes, and sometimes leave one with no label."""
    origin = np.where(np.arange(16) < rng.integers(2), "", np.tile(["edge", "face"], 8))
    return {"strength": br.Sample.from_rows(100 * rng.weibull(6, 16), columns={"origin": origin}), "mode": "origin"}


def _parts(rng, given):
    """Join the strength with a second that is tested or known, or with itself."""
    second = [_sample(rng, 70.0), "normal(70, 6)", 60.0, None][rng.integers(4)]
    parts = given["strength"] if second is None else [given["strength"], second]
    return {"strength": parts, "system": br.System(rng.integers(1, 3), 2), "shares": [1, 0.7]}


def _pairs(rng, given):
    x = 100 * rng.weibull(6, 12)
    return {"strength": x, "stress": x / 4 + 25 * rng.weibull(3, 12), "copula": str(rng.choice(COPULAS))}


OPTIONS = {
    "family": lambda rng, given: {"family": str(rng.choice(FAMILIES))},
    "families": lambda rng, given: {"family": tuple(map(str, rng.choice(FAMILIES, 2)))},
    "stages": _standby,
    "fixed load": lambda rng, given: {"stress": 60.0},
    "known load": lambda rng, given: {"stress": str(rng.choice(["gumbel(mean=50, cov=0.1)", "uniform(30, 40)"]))},
    "known strength": lambda rng, given: {"strength": [80.0, "normal(90, 9)"][rng.integers(2)]},
    "known": lambda rng, given: {"known": KNOWN.get(str(given.get("family")), {"shape": 5.0})},
    "shared": lambda rng, given: {"shared": list(KNOWN.get(str(given.get("family")), ["shape"]))},
    "prior": lambda rng, given: {"priors": {"shape": str(rng.choice(["Gamma(6, 1)", "Gamma(0, 0)", "Uniform(2, 9)"]))}},
    "percentile": lambda rng, given: {"priors": {"B10": "LogNormal(4.2, 0.3)"}},
    "system": lambda rng, given: {"system": [br.System.k_out_of_n(2, 3), br.System.standby(2, 2)][rng.integers(2)]},
    "batch": lambda rng, given: {"batch": "lot"},
    "covariate": lambda rng, given: {"covariates": ["temp"], "at": {"temp": float(rng.choice([40, 200]))}},
    "loads": lambda rng, given: {"loads": 20},
    "record": _record,
    "extremes": lambda rng, given: {"family": ("gumbel_min", "gev")},
    "load factor": lambda rng, given: {"load_factor": ["lognormal(mean=1, cov=0.1)", 1.1][rng.integers(2)]},
    "proof": lambda rng, given: {"proof": 55.0},
    "plausible": lambda rng, given: {"plausible": list(map(str, rng.choice(FAMILIES[:6], 2)))},
}
OF_PARTS = {
    "spread": lambda rng, given: {"spread": ["temp"], "at": {"temp": 40.0}},
    "size": lambda rng, given: {"size": float(rng.choice([0.2, 8]))},
    "proof_at": lambda rng, given: {
        "covariates": ["sqrt(temp)"],
        "at": {"temp": 40.0},
        "proof": 55.0,
        "proof_at": {"temp": 20},
    },
    "modes": _modes,
    "parts": _parts,
    "pairs": _pairs,
    "tau": lambda rng, given: {"copula": str(rng.choice(COPULAS))} | STATED_TAU[rng.integers(2)],
}
PRIORS = {
    "jeffreys": lambda rng, given: {"priors": "jeffreys"},
    "hyperparameter": lambda rng, given: {"priors": {"shape": "Gamma(c, 1)", "c": "Exponential(0.2)"}},
    "prior on R": lambda rng, given: {"priors": {"R": "Beta(9, 1)"}, "shared": ["shape"]},
    "earlier": lambda rng, given: {"priors": {"strength": br.earlier(_sample(rng, 100.0), 0.5)}},
    "restrict": lambda rng, given: {"restrict": "stress_scale < strength_scale"},
}


def generate(seed, first=OPTIONS):
    """Return a model's arguments: one of the `first` options by the seed, and up to three more that it accepts.

    For an odd seed, one of `PRIORS` is tried too.
    """
    rng, options = np.random.default_rng([seed, 23]), first | OPTIONS
    names = list(options)
    given = {"strength": _sample(rng, 100.0), "stress": _sample(rng, 50.0)}
    chosen = {names[seed % len(first)], *rng.choice(names, 3)}
    joint = [list(PRIORS.values())[seed // 2 % len(PRIORS)]] * (seed % 2)
    for option in (*(options[name] for name in names if name in chosen), *joint):
        tried = given | option(rng, given)
        try:
            br.StressStrength(**tried)
        except br.InputError:
            continue
        given = tried
    return given


def _estimate(method):
    return lambda run: br.estimate(run.model, method, draws=40, **QUIET)


def _plot(name):
    return lambda run: getattr(br.plots, name)(run.fit)


def _reloaded(run):
    run.fit.save(run.folder / "fit.nc")
    return br.load(run.folder / "fit.nc").idata


def _study(run):
    left_out = {"priors", *(side.role for side in run.model.structure.tested)}
    given = {name: value for name, value in run.case.items() if name not in left_out}
    given |= {"maxima": "1D"} if "life" in given else {}
    if run.model.structure.strengths[0].is_unlike:
        given["strength"] = [None if side.sample else side.distribution({}) for side in run.model.structure.strengths]
    columns = {"origin": ["edge", "face"]} if run.model.mode else {"lot": list("abcd"), "temp": [20, 60, 100]}
    scheme = {"units": 12, "columns": columns} if run.model.density.features else 12
    staged, usual = run.model.structure.system.stages > 1, in_usual_parameters(run.model)
    found = br.study(
        given.pop("family", "weibull"), usual.density.mode(), [scheme], ["mle"], stage_samples=staged,
        priors={"given": run.case.get("priors", {})}, replicates=2, workers=1, **given, **QUIET,
    )  # fmt: skip
    return br.study_table(found)


def _basis(run):
    names = ("batch", "covariates", "spread", "at", "known", "priors")
    options = {name: run.case[name] for name in names if name in run.case}
    return br.basis(run.model.strength, run.model.structure.tested[0].family.as_defined, **options, **QUIET)


VERBS = {
    **{method: _estimate(method) for method in METHODS if method != "nuts"},
    "text": lambda run: (run.fit.text(), run.fit._repr_html_(), run.model._repr_html_()),
    "verdict": lambda run: json.dumps(run.fit.to_dict(max_failure=0.1), allow_nan=False),
    "percentiles": lambda run: [run.fit.percentiles(side=side.name) for side in run.model.structure.sides],
    "return_levels": lambda run: run.fit.return_levels(),
    "tables": lambda run: run.fit.batches() if run.model.structure.batched else run.fit.along(values=[20, 100]),
    "causes": lambda run: run.fit.modes() if run.model.mode else run.fit.parts(),
    "at": lambda run: run.fit.at({"temp": 70}),
    "save": _reloaded,
    "to_pymc": lambda run: br.to_pymc(run.model),
    "from_pymc": lambda run: br.from_pymc(run.model, run.fit.idata),
    "validate": lambda run: br.validate(run.fit, {"half": 0.5}, methods=["mle", "hypergeometric"], **QUIET),
    "datasets": lambda run: br.validate(run.fit, {"half": lambda _: 0.5}, datasets=1, methods=[], **QUIET),
    "compare_priors": lambda run: br.compare_priors(run.model, {"given": {}, "default": None}, **SHORT),
    "compare_families": lambda run: br.compare_families(run.model, ["lognormal", run.model.family], **SHORT),
    "goodness_of_fit": lambda run: br.goodness_of_fit(run.model, 20, **QUIET),
    "prior_predictive": lambda run: br.prior_predictive(run.model, 3, random_seed=1),
    "posterior_predictive": lambda run: br.posterior_predictive(run.fit, 3, random_seed=1),
    "plan": lambda run: br.plan(run.fit, units=[8], simulations=2, max_failure=0.1, workers=1, **QUIET),
    "study": _study,
    "basis": _basis,
    "report": lambda run: br.write_report(run.fit, run.folder / "report.html", max_failure=0.1, progressbar=False),
    **{f"plots.{name}": _plot(name) for name in ("posterior", "tails", "overlap", "probability", "survival")},
    **{f"plots.{name}": _plot(name) for name in ("predictive", "batches", "along", "trace", "rank", "return_levels")},
    "designs": lambda run: br.plots.designs(br.compare_designs({"a": run.fit, "b": run.fit})),
    "solve": lambda run: run.fit.solve(("size", "proof", "loads", "temp")[run.seed % 4], max_failure=0.1),
    "robust plan": lambda run: br.plan(
        run.fit, units=8, same_censoring=True, robust=True, simulations=2, max_failure=0.5, workers=1, **QUIET
    ),
}
# A report is the other verbs together, and a dozen more fits; each generated data set needs a quadrature; and the last
# two are several verdicts each.
QUICK = [verb for verb in VERBS if verb not in ("report", "datasets", "solve", "robust plan")]


class MatrixReferee(Tally):
    """Calls verbs on one model."""

    generate = staticmethod(generate)

    @cached_property
    def model(self):
        return br.StressStrength(**self.case)

    @cached_property
    def fit(self):
        return br.fit(self.model, **SHORT)

    def run(self, verbs=None):
        every = QUICK if self.seed % 7 or self.model.structure.batched else VERBS
        for verb in verbs or every:
            with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                self.folder = Path(folder)
                try:
                    repr(VERBS[verb](self))
                    self.tally["answered"] += 1
                except br.InputError:
                    self.tally["refused"] += 1
                except Exception:
                    self.expect("traceback", False, f"{verb} on {self.case}: {traceback.format_exc(-3)}")
                plt.close("all")
        return self


class PartMatrixReferee(MatrixReferee):
    """The same on a model that has one of `OF_PARTS`."""

    generate = staticmethod(partial(generate, first=OF_PARTS))
