import tomllib

import arviz as az
import numpy as np
import pytest
from conftest import FAMILIES, ROOT, mixed_sample, quick_fit, says, shipped, weibull_pair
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
    from bayesrel.posterior.nuts import compiled

    quick_fit(jute_fit.model)
    monkeypatch.setattr(compiled, "_compile", None)
    model = br.StressStrength(
        Sample.type2(np.sort(X)[:12], 20), Sample.complete(Y), shared=["shape"], priors={"shape": "LogNormal(1, 2)"}
    )
    assert br.validate(quick_fit(model), methods=["exact"]).ok


def test_sampler_trouble_is_put_into_words(jute_fit):
    short = quick_fit(jute_fit.model, draws=10, tune=20)
    assert not short.diagnostics["ok"]
    assert says(short, "Raise draws")
    assert says(short, "R-hat")
    assert "NO: the sampler did not converge" in repr(short)
    reckless = quick_fit(br.StressStrength(Sample.complete([8.0]), Sample.complete([5.0])), target_accept=0.3)
    assert says(reckless, "divergences")
    assert not reckless.diagnostics["ok"]
    assert jute_fit.warnings == []


def test_a_long_run_shows_progress(jute_fit, monkeypatch, capsys):
    monkeypatch.setattr("bayesrel.utilities.progress._PATIENCE", 0)
    br.fit(jute_fit.model, draws=50)
    assert "Sampling" in capsys.readouterr().err


def test_summary_labels_intervals_and_shows_default_priors():
    fit = quick_fit(br.StressStrength(*br.datasets.jute()), ci_prob=0.9)
    assert "90% equal-tailed" in repr(fit.summary())
    assert "(default)" in fit.summary().loc["stress_shape", "prior"]
    assert "90% lower bound" in fit._repr_html_()
    shortest = fit.summary(ci_kind="hdi", ci_prob=0.8).loc["R", ["lower", "upper"]]
    np.testing.assert_allclose(shortest.astype(float), az.hdi(fit.idata.posterior["R"], prob=0.8), atol=0.003)


def test_decisions(jute_fit):
    r, draws = jute_fit.draws["R"], jute_fit.draws
    assert jute_fit.lower_bound(0.99) == pytest.approx(np.quantile(r, 0.01), abs=1e-6)
    assert jute_fit.probability_of_meeting(0.5) == np.mean(r >= 0.5)
    b10 = stats.weibull_min(draws["shape"], scale=draws["strength_scale"]).ppf(0.1)
    assert jute_fit.percentiles().loc["B10", "lower"] == pytest.approx(np.quantile(b10, 0.025))
    assert "below 0.00" in jute_fit.text(target=0.99)
    with pytest.warns(UserWarning, match="too few to place it"):
        jute_fit.lower_bound(0.9999)
    with pytest.raises(br.InputError, match="Write 95% as 0.95"):
        jute_fit.lower_bound(95)


@pytest.mark.parametrize("stress", [4.0, "gumbel(mu=4, beta=1)", stats.gumbel_r(4, 1)], ids=["fixed", "text", "scipy"])
def test_a_known_side(stress):
    fit = quick_fit(br.StressStrength(Sample.complete(X), stress))
    strength = stats.weibull_min(fit.draws["strength_shape"][0, 0], scale=fit.draws["strength_scale"][0, 0])
    expected = strength.sf(4) if stress == 4.0 else stats.gumbel_r(4, 1).expect(strength.sf, lb=-10, ub=60)
    assert fit.draws["R"][0, 0] == pytest.approx(expected, rel=1e-7)
    assert br.validate(fit, random_seed=1).ok


@pytest.mark.parametrize(
    "arguments",
    [
        {"family": {"strength": "weibull", "stress": "gumbel"}, "system": br.System.k_out_of_n(2, 3)},
        {
            "strength": [Sample.complete(X[:10]), Sample.complete(X[10:])],
            "stress": [Sample.complete(Y), mixed_sample()],
            "known": {"shape": 2},
            "system": br.System.standby(2, 2),
        },
    ],
    ids=["k_out_of_n", "stages"],
)
def test_every_general_method_works_on_a_system(arguments):
    result = br.validate(
        quick_fit(br.StressStrength(**{"strength": Sample.complete(X), "stress": Sample.complete(Y)} | arguments)),
        random_seed=1,
    )
    assert result.ok
    general = {"nuts", "exact", "lindley", "tierney_kadane", "mle", "profile", "spacings", "bootstrap"}
    assert set(result.estimates) == general
    assert abs(result.table["difference"]).max() < result.fit.law.var() ** 0.5


def test_stages_with_their_own_samples_against_brute_force():
    model = br.StressStrength(
        [Sample.complete(X)] * 2, [Sample.complete(Y)] * 2, "exponential", system=br.System.standby(2, 2)
    )
    rates = {"strength_1_rate": 1.0, "strength_2_rate": 0.3, "stress_1_rate": 2.0, "stress_2_rate": 0.5}
    rng, count = np.random.default_rng(0), 200_000
    holds = [
        rng.exponential(1 / rates[f"strength_{i}_rate"], (2, count)).min(axis=0)
        > rng.exponential(1 / rates[f"stress_{i}_rate"], count)
        for i in (1, 2)
    ]
    assert abs(model.chances(rates).reliability - np.any(holds, axis=0).mean()) < 4 * 0.5 / np.sqrt(count)


@pytest.mark.parametrize("family", FAMILIES)
def test_defaults_give_the_same_r_in_any_units(family):
    fits = [
        quick_fit(br.StressStrength(Sample.complete(X * unit), Sample.complete(Y * unit), family))
        for unit in (1, 1e-9, 1e9)
    ]
    for fit in fits[1:]:
        assert fit.diagnostics["ok"]
        assert abs(fit.law.mean() - fits[0].law.mean()) < 4 * np.hypot(fit.mcse(), fits[0].mcse())
        if len(FAMILIES[family]) < 3:
            assert br.estimate(fit.model, "exact").value == pytest.approx(
                br.estimate(fits[0].model, "exact").value, abs=1e-6
            )
