import tomllib

import arviz as az
import numpy as np
import pytest
from conftest import ROOT, failed_codes, quick_fit, shipped, weibull_pair
from scipy import stats

import bayesrel as br
from bayesrel import Sample

X, Y = weibull_pair()
# Mean, sd and 95% interval, computed independently of bayesrel and good to about 0.001.
INDEPENDENT = {
    "burr12_progressive": (0.6584, 0.0874, 0.4706, 0.8099),
    "glfr_progressive": (0.4386, 0.0915, 0.2664, 0.6223),
    "glfr_standby": (0.4626, 0.134, 0.2116, 0.7269),
    "exponential_hybrid_2": (0.6402, 0.1303, 0.3663, 0.8659),
    "jute_weibull": (0.5167, 0.0637, 0.3917, 0.6403),
    "weibull_gamma_1": (0.4941, 0.109, 0.284, 0.7064),
}


@pytest.mark.parametrize("name", INDEPENDENT)
def test_posteriors_match_independent_values(name):
    fit = quick_fit(shipped(name), draws=4000)
    found, r = fit.to_dict()["R"], fit.idata.posterior["R"]
    errors = [az.mcse(r), az.mcse(r, method="sd"), *(az.mcse(r, method="quantile", prob=p) for p in (0.025, 0.975))]
    for key, expected, error in zip(("mean", "sd", "lower", "upper"), INDEPENDENT[name], errors, strict=True):
        assert abs(found[key] - expected) < 4 * float(error) + 0.001
    assert fit.diagnostics["ok"]


@pytest.mark.parametrize("path", sorted((ROOT / "models").glob("*.toml")), ids=lambda path: path.stem)
def test_every_shipped_model_validates(path):
    result, expected = br.validate(br.read_analysis(path), random_seed=1), tomllib.loads(path.read_text())["expected"]
    exact = result.estimates["exact"]
    assert result.ok
    assert result.table.loc["exact", "verdict"] == "agrees"
    assert [exact.value, exact.lower, exact.upper] == pytest.approx(list(expected.values()), abs=6e-5)


def test_plain_arviz_works(jute_fit):
    idata = jute_fit.idata
    assert set(az.summary(idata).index) == {"R", "failure_probability", "shape", "strength_scale", "stress_scale"}
    assert az.loo(idata).n_data_points == 60
    assert az.psense_summary(idata).loc["R", "prior"] < 0.05
    draw = {name: float(value[0, 0]) for name, value in jute_fit.draws.items()}
    x = jute_fit.model.strength.to_frame()["value"]
    np.testing.assert_allclose(
        idata.log_likelihood["observed"][0, 0, :30],
        stats.weibull_min(draw["shape"], scale=draw["strength_scale"]).logpdf(x),
    )
    assert idata.log_prior["shape"][0, 0] == pytest.approx(stats.lognorm(1).logpdf(draw["shape"]))


@pytest.mark.parametrize(("count", "entries"), [(100, 123), (10**6, 1000)])
def test_pointwise_log_likelihood_counts_every_unit(count, entries):
    strength = Sample.from_rows([1, 2, 3, 4], ["failed"] * 3 + ["censored"], [1, 1, 1, count])
    fit = quick_fit(br.StressStrength(strength, Sample.complete(Y)), draws=50)
    pointwise = fit.idata.log_likelihood["observed"]
    assert pointwise.sizes["unit"] == entries
    np.testing.assert_allclose(pointwise.sum("unit"), fit.model.log_likelihood(fit.draws), rtol=1e-10)


def test_a_seed_gives_the_same_draws_whatever_ran_before(jute_fit):
    quick_fit(jute_fit.model.replace(strength=Sample.complete(X), priors={"shape": "LogNormal(1, 2)"}))
    for options in ({}, {"cores": 1}):
        np.testing.assert_array_equal(quick_fit(jute_fit.model, **options).draws["R"], jute_fit.draws["R"])
    assert not np.array_equal(quick_fit(jute_fit.model, random_seed=2).draws["R"], jute_fit.draws["R"])
    unseeded = quick_fit(jute_fit.model, random_seed=None, draws=20)
    np.testing.assert_array_equal(
        quick_fit(jute_fit.model, random_seed=unseeded.settings["random_seed"], draws=20).draws["R"],
        unseeded.draws["R"],
    )


def test_new_data_and_prior_values_compile_nothing(jute_fit, monkeypatch):
    from bayesrel.inference.nuts.compiler import backend

    quick_fit(jute_fit.model)
    monkeypatch.setattr(backend, "_compile", None)
    model = br.StressStrength(
        Sample.type2(np.sort(X)[:12], 20), Sample.complete(Y), shared=["shape"], priors={"shape": "LogNormal(1, 2)"}
    )
    assert br.validate(quick_fit(model), methods=["exact"]).ok


def test_sampler_trouble_is_put_into_words(jute_fit):
    short = quick_fit(jute_fit.model, draws=10, tune=20)
    assert not short.diagnostics["ok"]
    assert {"effective_draws", "r_hat"} <= failed_codes(short)
    assert "Do not use           the sampler did not converge" in repr(short)
    reckless = quick_fit(br.StressStrength(Sample.complete([8.0]), Sample.complete([5.0])), target_accept=0.3)
    assert "divergences" in failed_codes(reckless)
    assert not reckless.diagnostics["ok"]
    assert jute_fit.warnings == []


def test_a_long_run_shows_progress(jute_fit, monkeypatch, capsys):
    monkeypatch.setattr("bayesrel.utilities.progress._PATIENCE", 0)
    br.fit(jute_fit.model, draws=50)
    assert "Sampling" in capsys.readouterr().err


@pytest.mark.parametrize("stress", [4.0, "gumbel(mu=4, beta=1)", stats.gumbel_r(4, 1)], ids=["fixed", "text", "scipy"])
def test_a_known_side(stress):
    fit = quick_fit(br.StressStrength(Sample.complete(X), stress))
    strength = stats.weibull_min(fit.draws["strength_shape"][0, 0], scale=fit.draws["strength_scale"][0, 0])
    expected = strength.sf(4) if stress == 4.0 else stats.gumbel_r(4, 1).expect(strength.sf, lb=-10, ub=60)
    first = {name: draws[0, 0] for name, draws in fit.draws.items()}
    assert fit.model.structure.chances(first).reliability == pytest.approx(expected, rel=1e-7)
    assert first["failure_probability"] == pytest.approx(1 - expected, rel=1e-3)
    assert br.validate(fit, random_seed=1).ok
