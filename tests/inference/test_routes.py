import subprocess
import sys
from unittest import mock

import numpy as np
import nutpie
import pytest
from conftest import mixed_sample, quick_fit, weibull_pair

import bayesrel as br
from bayesrel import Sample
from bayesrel.inference.nuts.compiler import backend, emitter, nutpie_driver

X, Y = map(Sample.complete, weibull_pair())
MODEL = br.StressStrength(X, mixed_sample(), shared=["shape"], priors={"shape": "LogUniform(0.5, 9)"})


def agrees_with_exact(fit):
    return br.validate(fit, methods=["exact"]).table.loc["exact", "verdict"] == "agrees"


@pytest.mark.parametrize("sampler", ["auto", "pymc", pytest.param("nutpie", marks=pytest.mark.long)])
def test_every_route_gives_the_posterior(sampler, tmp_path):
    fit = quick_fit(MODEL, sampler=sampler, chains=2, draws=800, tune=300)
    assert fit.settings["route"] == {"auto": "compiled"}.get(sampler, sampler)
    assert agrees_with_exact(fit)
    posterior = fit.idata.log_likelihood["observed"].sum("unit") + fit.idata.log_prior.dataset.to_dataarray().sum(
        "variable"
    )
    np.testing.assert_allclose(fit.idata.sample_stats["lp"], posterior, atol=1e-7)
    fit.save(tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").settings == fit.settings


def test_pymcs_own_sampler_in_awkward_units():
    model = br.StressStrength(*(Sample.complete(1e9 + 1e6 * v) for v in weibull_pair()), "normal")
    assert agrees_with_exact(quick_fit(model, sampler="pymc"))


class PanicException(BaseException):
    """Stands for what Rust raises."""


FORCED = {
    "nutpie stopped": lambda patch: patch.setattr(nutpie_driver, "_trace", mock.Mock(side_effect=PanicException)),
    "does not know the operation 'exp'": lambda patch: patch.delitem(emitter._INTRINSIC, "exp"),
    "could not be linked": lambda patch: patch.setitem(emitter._LIBM, "exp", "no_such_function"),
    "private interface of nutpie 0.16": lambda patch: patch.delattr(nutpie._lib, "ExpandFunc"),
    "private interface of nutpie 0.99": lambda patch: patch.setattr(nutpie._lib, "__version__", "0.99.0"),
    "private interface of nutpie has": lambda patch: patch.setattr(nutpie._lib, "LogpFunc", lambda address: None),
    "has moved": lambda patch: (
        patch.setitem(sys.modules, "nutpie._lib", None),
        *(patch.delitem(sys.modules, module.__name__) for module in (backend, nutpie_driver)),
        *(patch.delattr(module.__name__) for module in (backend, nutpie_driver)),
    ),
    "differs from the model's": lambda patch: patch.setitem(emitter._INTRINSIC, "exp", "fabs"),
}


@pytest.mark.parametrize("reason", FORCED)
def test_each_fallback(monkeypatch, reason):
    monkeypatch.setattr(backend, "_compiled", type(backend._compiled)())
    FORCED[reason](monkeypatch)
    model = br.StressStrength(X, Y, "exponential")
    with pytest.warns(UserWarning, match=reason):
        fit = quick_fit(model, draws=400, tune=200, chains=2)
    assert (fit.settings["route"], fit.settings["sampler"]) == ("pymc", "pymc")
    assert fit.settings["fallback"] in repr(fit)
    assert abs(fit.draws["R"].mean() - br.estimate(model, "hypergeometric").value) < 4 * fit.mcse()


def test_a_fit_loads_only_nutpies_compiled_part_and_shares_it_later():
    script = """
import sys
import bayesrel as br
model = br.StressStrength(*br.datasets.jute())
before = br.fit(model, random_seed=1)
assert before.settings["route"] == "compiled"
assert not {"matplotlib", "numba", "nutpie"} & set(sys.modules)
loaded = sys.modules["nutpie._lib"]
import nutpie
assert nutpie._lib is loaded
assert (br.fit(model, random_seed=1).draws["R"] == before.draws["R"]).all()
"""
    subprocess.run([sys.executable, "-c", script], check=True)
