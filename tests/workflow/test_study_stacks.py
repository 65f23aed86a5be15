"""A study takes its replicates together. Each must get what it would get by itself, from `br.estimate`."""

import warnings

import numpy as np
import pytest
import xarray as xr

import bayesrel as br
from bayesrel.inference import maximum
from bayesrel.inference.grid import Grid
from bayesrel.inference.proposals import Proposals

TWO = {"strength_shape": 3, "strength_scale": 10, "stress_shape": 2, "stress_scale": 6}
RATES = {"strength_rate": 0.1, "stress_rate": 0.3}
EARLIER = br.earlier(br.Sample.complete([7.1, 8.4, 9.9, 12.0]), weight=0.5)
DESIGNS = {
    "complete": ("weibull", TWO, 12, {}),
    "few failures": ("weibull", TWO, br.Scheme.type1(8, 6.0), {}),
    "stated priors": ("weibull", TWO, 10, {"priors": {"stated": {"shape": "Gamma(5, 2)", "scale": "Uniform(5, 11)"}}}),
    "earlier test": ("weibull", TWO, 10, {"priors": {"earlier": {"strength": EARLIER}}}),
    "improper": (
        "weibull",
        {"shape": 3, "scale": 10},
        br.Scheme.type1(6, 7.0),
        {"stress": 5, "priors": {"": "jeffreys"}},
    ),
    "truncated": ("weibull", TWO, {"units": 15, "entry": 2.0}, {}),
    "restricted": ("exponential", RATES | {"stress_rate": 0.12}, 8, {"restrict": "strength_rate < stress_rate"}),
    "shared": ("normal", {"strength_mu": 1, "stress_mu": -1, "sigma": 1}, 8, {"shared": ["sigma"]}),
    "system": ("weibull", TWO, 10, {"system": br.System(2, 3), "loads": 3}),
}
LOSSES = {
    "squared": {},
    "linex": {"loss": "linex(2)"},
    "entropy": {"loss": "entropy(1)"},
    "balanced": {"loss": "precautionary", "balance": 0.3},
}
FOR_A_POSTERIOR = {
    "hdi": {"ci_kind": "hdi"},
    "balanced median": {"loss": "absolute", "balance": 0.2},
    "own": {"loss": lambda estimate, truth: abs(estimate - truth) ** 1.5},
}


def beside_each_alone(family, truth, scheme, method, reference, options, replicates=8, **more):
    """Return a study's figures under each set of options, and those of a user's function that calls `br.estimate`."""

    def alone(stated):
        def estimate(model):
            with warnings.catch_warnings(action="ignore"):
                return br.estimate(model, reference, of=more.get("of", "R"), **stated)

        return estimate

    methods = {name: {"method": method, **stated} for name, stated in options.items()}
    methods |= {f"{name} alone": alone(stated) for name, stated in options.items()}
    found = br.study(
        family, truth, [scheme], methods, replicates=replicates, random_seed=3, workers=1, progressbar=False, **more
    )
    found = found.squeeze([dim for dim in found.dims if dim != "estimator"])
    return [(found.sel(estimator=name), found.sel(estimator=f"{name} alone")) for name in options]


def assert_alike(together, alone, tolerance):
    assert together["failed"] == alone["failed"] and bool(together["reason"].item()) == bool(alone["failed"])
    for name in ("mean", "length"):
        np.testing.assert_allclose(together[name], alone[name], rtol=0, atol=tolerance)
    np.testing.assert_allclose(np.sqrt(together["mse"]), np.sqrt(alone["mse"]), rtol=0, atol=tolerance)


@pytest.mark.parametrize("method", ["lindley", "tierney_kadane"])
@pytest.mark.parametrize("design", DESIGNS)
def test_an_approximation_gives_each_replicate_its_own_estimate(design, method):
    *arguments, more = DESIGNS[design]
    for together, alone in beside_each_alone(*arguments, method, method, LOSSES, **more):
        assert together["estimates"] > 0
        assert_alike(together, alone, 1e-4)  # a thousandth of a standard error, for the searches


@pytest.mark.parametrize("method", ["lindley", "tierney_kadane"])
@pytest.mark.parametrize("of", ["stress_mu", "sigma"])
def test_so_it_does_for_a_parameter(of, method):
    truth = {"strength_mu": 3, "stress_mu": 1.5, "sigma": 1}  # some replicates leave the sign of stress_mu open
    for together, alone in beside_each_alone("normal", truth, 8, method, method, LOSSES, shared=["sigma"], of=of):
        assert_alike(together, alone, 3e-4)


@pytest.mark.parametrize("design", ["complete", "stated priors", "earlier test", "truncated", "restricted", "shared"])
def test_importance_gives_each_replicate_its_exact_posterior(design):
    *arguments, more = DESIGNS[design]
    options = {"linex": LOSSES["linex"]} if design != "shared" else LOSSES | FOR_A_POSTERIOR
    for together, alone in beside_each_alone(*arguments, "importance", "exact", options, replicates=4, **more):
        sd = float(alone["length"]) / 4
        assert_alike(
            together, alone, 3 * 0.04 * sd
        )  # the ends' errors are about 0.04 sd, and the replicates share them
        assert float(together["mean"]) == pytest.approx(float(alone["mean"]), abs=0.02 * sd)


@pytest.mark.parametrize("seed", [3, 5, 6])
def test_a_few_heavy_weights_bring_more_points(seed):
    options = {
        "stress": 4.0,
        "priors": {"": {"strength": EARLIER}},
        "replicates": 12,
        "random_seed": seed,
        "workers": 1,
    }
    found = br.study("weibull", {"shape": 3, "scale": 10}, br.Scheme.type1(8, 6.0), ["importance", "exact"], **options)
    assert np.ptp(found["mean"].values) < 0.02 * found["length"].values.max() / 4


def test_a_replicate_with_no_failures_keeps_its_cap():
    design = "weibull", {"shape": 3, "scale": 10}, br.Scheme.type1(10, 4.0)
    ((together, alone),) = beside_each_alone(*design, "importance", "importance", {"mean": {}}, stress=4.0)
    assert float(together["length"]) == pytest.approx(float(alone["length"]), abs=0.01)
    none = br.study(*design[:2], br.Scheme.type1(10, 0.1), ["importance"], stress=0.1, replicates=4, random_seed=1)
    assert none["length"].item() == pytest.approx(1 - 0.025 ** (1 / 10), abs=1e-3)


@pytest.mark.parametrize("of", ["R", "strength_rate"])
@pytest.mark.parametrize(
    ("scheme", "more"),
    [(6, {}), (6, {"system": br.System(2, 3)}), (br.Scheme.type1(5, 4.0), {"priors": {"jeffreys": "jeffreys"}})],
)
def test_closed_forms_give_each_replicate_its_own_estimate(scheme, more, of):
    options = LOSSES | FOR_A_POSTERIOR | {"often infinite": {"loss": "entropy(2.5)"}, "below": {"loss": "linex(-20)"}}
    design = "exponential", RATES, scheme, "hypergeometric", "hypergeometric", options, 12
    for together, alone in beside_each_alone(*design, of=of, **more):
        assert together["failed"] == alone["failed"] and bool(together["reason"].item()) == bool(alone["failed"])
        for name in ("mean", "mse", "length", "coverage"):
            np.testing.assert_allclose(together[name], alone[name], rtol=1e-6)


@pytest.mark.parametrize("method", ["pivot", "umvue"])
def test_so_do_the_classical_ones_for_a_parameter(method):
    ((together, alone),) = beside_each_alone("exponential", RATES, 6, method, method, {"it": {}}, of="stress_rate")
    assert_alike(together, alone, 1e-12)


def counted(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args, **more: calls.append(1) or original(*args, **more))
    return calls


@pytest.mark.parametrize(
    ("method", "owner", "name"),
    [("importance", Proposals, "__init__"), ("exact", Grid, "__init__"), ("lindley", maximum, "search")],
)
def test_further_losses_and_quantities_use_the_same_posterior(monkeypatch, method, owner, name):
    calls = counted(monkeypatch, owner, name)
    options = {"replicates": 3, "random_seed": 1, "workers": 1}
    one = br.study("weibull", TWO, 20, [method], **options)
    for_one = len(calls)
    many = br.study("weibull", TWO, 20, [method], losses=["squared", "linex(1)"], of=["stress_scale", "R"], **options)
    assert len(calls) == 2 * for_one > 0
    assert many["mse"].sel(quantity="R").isel(estimator=0).item() == one["mse"].item()


def test_further_intervals_and_quantities_use_the_same_bootstrap(monkeypatch):
    calls = counted(monkeypatch, maximum, "search")
    methods = {kind: {"method": "bootstrap", "ci_kind": kind, "draws": 50} for kind in ("percentile", "bca")}
    found = br.study("weibull", TWO, 20, methods, of=["stress_scale", "R"], replicates=3, random_seed=1, workers=1)
    assert len(calls) == 3 * 2 and np.unique(found["length"]).size == 4


def test_the_results_do_not_depend_on_the_workers():
    distributed = pytest.importorskip("distributed")

    def run(**where):
        methods, losses = ["lindley", "importance"], ["squared", "linex(2)"]
        return br.study("weibull", TWO, 10, methods, losses=losses, replicates=260, random_seed=2, **where)

    alone = run(workers=1)
    xr.testing.assert_identical(alone, run(workers=2))
    with distributed.Client(processes=False, n_workers=1, threads_per_worker=2, dashboard_address=None) as client:
        xr.testing.assert_identical(alone, run(client=client))
