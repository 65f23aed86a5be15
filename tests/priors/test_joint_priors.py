"""Jeffreys' prior, hyperparameters, a restriction, a prior on R and earlier tests."""

import pickle
import warnings

import arviz as az
import numpy as np
import pytest
from conftest import FAMILIES, quick_fit, says, weibull_pair
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import integrate, special, stats

import bayesrel as br
from bayesrel import Sample
from bayesrel.results.fit import state_of

HYBRID = br.StressStrength(*br.datasets.jute_hybrid(1), "exponential")
X, Y = map(Sample.complete, weibull_pair())
OLD = br.simulate("exponential(0.0025)", br.Scheme.type2(12, 8), random_seed=1)
ORDER = "strength_rate < stress_rate"
HIERARCHY = {"rate": "Gamma(2, b)", "b": "Exponential(0.001)"}
KINDS = {
    "jeffreys": {"priors": "jeffreys"},
    "restricted": {"priors": {"rate": "Gamma(1, 300)"}, "restrict": ORDER},
    "hierarchical": {"priors": HIERARCHY},
    "on R": {"priors": {"R": "Beta(8, 2)"}},
    "on R, cut": {"priors": {"R": "Uniform(0.6, 0.9)"}},
    "earlier": {"priors": {"strength": br.earlier(OLD, weight=0.5), "rate": "Gamma(1, 300)"}},
}
MODELS = {name: HYBRID.replace(**changes) for name, changes in KINDS.items()}


@pytest.mark.parametrize(
    ("model", "mean"),
    [
        (MODELS["jeffreys"], 0.578376),
        (MODELS["jeffreys"].replace(restrict="stress_rate >= strength_rate"), 0.622565),
        (MODELS["hierarchical"], 0.565693),
        (MODELS["on R"], 0.650995),
    ],
)
def test_reference_values(model, mean):
    assert br.estimate(model, "exact").value == pytest.approx(mean, abs=2e-6)


@pytest.fixture(scope="module")
def compared():
    sets = {name: changes["priors"] for name, changes in KINDS.items()}
    sets["restricted"] = sets["restricted"] | {"restrict": ORDER}
    return br.compare_priors(HYBRID, sets, random_seed=1, progressbar=False)


@pytest.mark.parametrize("name", KINDS)
def test_each_is_sampled_saved_and_shown(name, compared, tmp_path):
    fit, model = compared.fits[name], MODELS[name]
    assert repr(fit.model) == repr(model) and fit.settings["route"] == "compiled" and fit.diagnostics["ok"]
    assert br.validate(fit, methods=["exact"]).table.loc["exact", "verdict"] == "agrees"
    assert compared.table.loc[name, ["prior_sensitivity", "likelihood_sensitivity"]].notna().all()
    fit.save(tmp_path / "fit.nc")
    for restored in (br.load(tmp_path / "fit.nc").model, pickle.loads(pickle.dumps(model))):
        assert repr(restored) == repr(model)
        np.testing.assert_allclose(restored.density.log_posterior(fit.draws), model.density.log_posterior(fit.draws))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = az.psense(fit.idata, var_names=["R"], group="prior")["R"].item()
    assert compared.table.loc[name, "prior_sensitivity"] == pytest.approx(theirs, rel=0.05, abs=1e-3)
    assert set(model.parameters) <= set(fit.idata.get("prior", model.parameters))
    assert ("prior" in fit.idata.children) == (name != "jeffreys")


@pytest.mark.parametrize("name", KINDS)
def test_pymc_has_the_same_density(name):
    model = MODELS[name]
    logp = remove_value_transforms(br.to_pymc(model)).compile_logp(mode="FAST_COMPILE")
    for rates in ((0.001, 0.003), (0.003, 0.002)):
        point = dict(zip(model.parameters, (*rates, 700.0), strict=False))
        assert logp(point) == pytest.approx(float(model.density.log_posterior(point)))


def test_the_prior_of_r_that_each_implies(compared):
    dists = {
        "restricted": stats.uniform(0.5, 0.5),
        "hierarchical": stats.beta(2, 2),
        "on R": stats.beta(8, 2),
        "on R, cut": stats.uniform(0.6, 0.3),
    }
    for name, dist in dists.items():
        assert stats.kstest(compared.prior_draws[name], dist.cdf).pvalue > 0.001, name


@pytest.mark.parametrize(("weight", "base"), [(0.5, (1, 300)), (0.03, (0, 0))])
def test_an_earlier_test_adds_its_weighted_failures_and_exposure(weight, base):
    model = HYBRID.replace(priors={"strength": br.earlier(OLD, weight), "rate": f"Gamma{base}"})
    frame = OLD.to_frame()
    shape, rate = base[0] + 8 * weight, base[1] + weight * frame["value"] @ frame["count"]
    assert br.conjugate_posterior(model)[:2] == pytest.approx((shape + 11, rate + 5500.16))
    drawn = state_of(quick_fit(model, draws=50, target_accept=0.9)).prior_draws(4000)["strength_rate"]
    assert stats.kstest(drawn, stats.gamma(shape, scale=1 / rate).cdf).pvalue > 0.001


def test_a_whole_weight_pools_and_none_ignores_but_the_mle_reads_the_new_test_alone():
    old, plain = weibull_pair(9, seed=5)[0], br.StressStrength(X, 4.0)
    whole, none = (plain.replace(priors={"strength": br.earlier(old, weight)}) for weight in (1, 0))
    pooled = plain.replace(strength=np.append(weibull_pair()[0], old))
    halves = plain.replace(priors={"strength": [br.earlier(old, 0.5), br.earlier(br.StressStrength(old, 1.0), 0.5)]})
    found = [br.estimate(model, "exact").lower for model in (whole, halves, none, pooled, pooled, plain)]
    assert found[:3] == pytest.approx(found[3:], abs=1e-5)
    with pytest.warns(UserWarning, match="mle takes no priors or earlier tests"):
        assert br.estimate(whole, "mle") == br.estimate(plain, "mle")


def test_no_test_counts_more_than_once():
    old = weibull_pair(9, seed=5)[0]
    for tests in (
        [br.earlier(X.given.value[::-1], 0.1)],
        [br.earlier(X.given.value[:12], 0.5)],
        [br.earlier(old, 0.6), br.earlier(old, 0.6)],
    ):
        with pytest.raises(br.InputError, match="would count more than once"):
            br.StressStrength(X, 4.0, priors={"strength": tests})


def test_an_earlier_test_in_conflict_blocks_whatever_its_weight():
    for scale, conflict in ((1.0, False), (1.8, True)):
        old = scale * weibull_pair(seed=7)[0]
        fit = quick_fit(br.StressStrength(X, 4.0, priors={"strength": br.earlier(old, 0.05)}), draws=300)
        assert says(fit, "earlier strength test") == conflict  # other conflicts have the same code
        assert ("prior_conflict" in fit.verdict(0.5).blocked_by) == conflict


def test_rivals_keep_an_earlier_test():
    # The robust bound is the lowest of the families' bounds, so one family that lost the earlier test would lower it.
    old, priors = weibull_pair(200, seed=7)[0], {"shape": "Gamma(2, b)", "b": "Gamma(1, 1)"}
    plain = br.StressStrength(X, 6.0, priors=priors, plausible=["normal", "gamma", "loglogistic"])
    with_earlier = plain.replace(priors=priors | {"strength": br.earlier(np.repeat(old, 2), 0.5)})
    pooled = plain.replace(strength=np.append(weibull_pair()[0], old))
    kept, expected = (quick_fit(model).robust_bound() for model in (with_earlier, pooled))
    assert kept.considered == expected.considered and len(kept.considered["strength"]) > 1
    assert kept.reliability == pytest.approx(expected.reliability, abs=0.005)
    assert br.estimate(br.StressStrength(X, 6.0), "exact").posterior.ppf(0.05) < expected.reliability - 0.03


def test_an_earlier_fit_says_what_it_leaves_behind():
    with pytest.warns(UserWarning, match="its data alone"):
        stated = br.earlier(MODELS["earlier"], 0.4)
    later = br.StressStrength(X, Y, "exponential")
    assert [test.weight for test in later.replace(priors={"strength": stated}).structure.tested[0].earlier] == [
        0.2,
        0.4,
    ]


@pytest.mark.parametrize("family", [name for name in FAMILIES if name not in ("glfr", "burr12", "gev")])
def test_jeffreys_prior_is_the_root_of_each_parameters_information(family):
    model = br.StressStrength(X, 4.0, family, priors="Jeffreys")

    def log_root_information(own, value):
        up, dist, down = (br.distribution(family, **FAMILIES[family] | {own: value + h}) for h in (1e-5, 0, -1e-5))
        x = dist.ppf(special.ndtr(z := np.linspace(-7, 7, 401)))
        return np.log(integrate.trapezoid((up.logpdf(x) - down.logpdf(x)) ** 2 * stats.norm.pdf(z), z)) / 2

    for own in FAMILIES[family]:
        prior = model.parameters[f"strength_{own}"].prior
        gaps = [prior.logpdf(value) - log_root_information(own, value) for value in (0.6, 1.5, 9.0)]
        assert np.ptp(gaps) < 1e-5, own
    assert "independence Jeffreys" in repr(model) and "(Jeffreys)" in repr(model)


@pytest.mark.parametrize(
    "model",
    [
        br.StressStrength(X, 4.0, "gamma", priors="jeffreys"),
        br.StressStrength(X, Y, shared=["shape"], priors={"R": "Truncated(Beta(9, 2), lower=0.8)"}),
        br.StressStrength(X, Y, "glfr", known={"a": 0.1, "b": 0.02}, priors={"R": "Beta(c, 2)", "c": "Gamma(4, 1)"}),
        br.StressStrength(X, Y, "normal", ["sigma"], restrict="strength_mu < stress_mu"),
        br.StressStrength(
            X, Y, known={"shape": 2}, priors={"stress_scale": "Uniform(7, 9)"}, restrict="strength_scale < stress_scale"
        ),
        br.StressStrength(X, Y, "normal", known={"sigma": 3}, priors={"mu": "Normal(m, 1)", "m": "Normal(0, 9)"}),
    ],
)
def test_other_families_against_the_quadrature(model):
    result = br.validate(model, methods=["exact"], draws=1500, random_seed=1, progressbar=False)
    assert result.table.loc["exact", "verdict"] == "agrees" and result.fit.settings["route"] == "compiled"


def test_a_prior_on_r_holds_with_a_shared_shape():
    model = br.StressStrength(X, Y, shared=["shape"], priors={"R": "Beta(3, 6)", "shape": "Gamma(9, 3)"})
    point = {"shape": 2.5, "stress_scale": 6.0}
    scales = np.geomspace(0.05, 100, 2001)
    density = np.exp(model.parameters["strength_scale"].log_prior("strength_scale", point | {"strength_scale": scales}))
    r = scales**2.5 / (scales**2.5 + 6.0**2.5)
    np.testing.assert_allclose(integrate.cumulative_simpson(density, x=scales), stats.beta(3, 6).cdf(r[1:]), atol=1e-6)


def test_the_mle_keeps_to_a_restriction_and_says_when_the_data_do_not():
    idle, binding = (br.estimate(HYBRID.replace(restrict=text), "mle") for text in (ORDER, ORDER.replace("<", ">")))
    free = br.estimate(HYBRID, "mle")
    assert [idle.value, idle.se] == pytest.approx([free.value, free.se], rel=1e-4)
    assert binding.parameters["estimate"].tolist() == pytest.approx([20 / (5500.16 + 3196.37)] * 2, rel=1e-4)
    assert says(binding, "boundary of stress_rate < strength_rate") and not says(binding, "conflict")
    assert says(
        br.estimate(br.StressStrength(X, weibull_pair()[1] / 2, restrict="strength_scale < stress_scale"), "mle"),
        "conflict",
    )
    with pytest.raises(br.NotApplicableError, match="not restricted"):
        br.estimate(HYBRID.replace(restrict=ORDER), "hypergeometric")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"priors": "flat"}, "or 'jeffreys'"),
        ({"priors": {"rate": "Gamma(2, b)"}}, "reads b, which is no number"),
        ({"priors": {"rate": "Gamma(2, b)", "b": "Gamma(1, b)"}}, "depends on itself"),
        ({"priors": {"rate": "Uniform(0, b)", "b": "Gamma(1, 1)"}}, "limits would move"),
        ({"priors": {"rate": "Gamma(2, b)", "b": "Flat()", "c": "Flat()"}}, "Unknown parameter in priors: 'c'"),
        ({"family": "glfr", "priors": {"power": "Gamma(2, b)", "b": "Gamma(1, 1)"}}, "already names something"),
        ({"family": "glfr", "priors": "jeffreys"}, "the a of glfr has no formula"),
        ({"family": "burr12", "priors": "jeffreys"}, "makes the posterior improper"),
        ({"priors": {"R": "Beta(8, 2)", "rate": "Gamma(1, 1)"}}, "takes the place"),
        ({"priors": {"R": "Beta(8, 2)"}, "family": "weibull"}, "ratio of powers"),
        ({"priors": {"R": "Beta(8, 2)"}, "loads": 5}, "one load"),
        ({"priors": {"R": "Beta(8, 2)"}, "restrict": ORDER}, "Cut that prior"),
        ({"priors": {"strength": "Gamma(1, 1)"}}, "takes only"),
        ({"priors": {"rate": br.earlier(OLD)}}, "one whole side"),
        ({"priors": {"stress": br.earlier(br.StressStrength(X, 1.0))}}, "no test of the stress"),
        ({"restrict": "strength_rate < 5"}, "Truncated"),
        ({"restrict": "rate < stress_rate"}, "Unknown free parameter"),
        (
            {"restrict": ORDER, "priors": {"strength_rate": "Uniform(2, 3)", "stress_rate": "Uniform(0, 1)"}},
            "no values",
        ),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(br.InputError, match=message):
        HYBRID.replace(**changes)


def test_a_hyperparameter_may_look_like_a_percentile():
    model = HYBRID.replace(priors={"strength_rate": "Gamma(2, b1)", "b1": "Gamma(0.001, 0.001)"})
    assert list(model.parameters) == ["strength_rate", "stress_rate", "b1"]


def test_each_can_be_given_in_a_file_and_as_a_flag(cli, write, monkeypatch):
    monkeypatch.chdir(write(OLD.to_frame().to_csv(index=False), "old, kept.csv").parent)
    head = f'data = "{br.datasets.path("jute_hybrid_1").as_posix()}"\nfamily = "exponential"\n'
    stated = "earlier(old, kept.csv, weight=0.5)"
    files = {
        "jeffreys": ('priors = "jeffreys"', ["--prior", "jeffreys"]),
        "earlier": (
            f'[priors]\nstrength = "{stated}"\nrate = "Gamma(1, 300)"',
            ["--prior", f"strength={stated}", "--prior", "rate=Gamma(1, 300)"],
        ),
    }
    for name, (text, flags) in files.items():
        expected = br.estimate(MODELS[name], "hypergeometric")
        assert br.estimate(br.read_analysis(write(head + text, "a.toml")), "hypergeometric").value == pytest.approx(
            expected.value
        )
        assert f"R = {expected.value:.4f}" in cli("estimate", write(head, "b.toml"), *flags, "--method", "exact")[1]


def test_a_study_takes_each():
    sets = {name: changes["priors"] for name, changes in KINDS.items() if name != "restricted"}
    truth, methods = {"strength_rate": 0.002, "stress_rate": 0.003}, ["hypergeometric", "exact"]
    means = br.study("exponential", truth, [6], methods, priors=sets, replicates=3, random_seed=1, workers=1)["mean"]
    closed, grid = (means.sel(estimator=method).squeeze().to_series() for method in methods)
    assert closed.dropna().to_dict() == pytest.approx(grid[["jeffreys", "earlier"]].to_dict(), abs=1e-5)
    assert grid.nunique() == len(sets)


def test_a_hyperparameter_for_the_spread_leaves_no_funnel():
    priors = {"mu": "Normal(m, s)", "m": "Normal(7, 5)", "s": "HalfNormal(2)"}
    fit = quick_fit(br.StressStrength(X, Y, "normal", known={"sigma": 6}, priors=priors))
    gap, s = np.subtract(*(x.mean() for x in weibull_pair())), np.linspace(0, 12, 2001)
    weights = stats.halfnorm(scale=2).pdf(s) * stats.norm(0, np.sqrt(2 * s**2 + 3.6)).pdf(gap)
    level = stats.norm(7, np.sqrt(25 + s**2 / 2 + 0.9)).pdf(np.mean(weibull_pair()))
    assert fit.diagnostics["ok"] and fit.settings["thin"] == 1
    error = az.mcse(fit.idata, var_names=["s"])["s"].item()
    assert fit.draws["s"].mean() == pytest.approx(np.average(s, weights=weights * level), abs=4 * error)


def test_a_long_chain_of_hyperparameters_is_refused():
    chain = {f"h{i}": f"Gamma(h{i + 1}, 1)" for i in range(2000)} | {"h2000": "Gamma(1, 1)"}
    with pytest.raises(br.InputError, match="2,001 hyperparameters, and the limit is 64"):
        br.StressStrength(*br.datasets.jute(), priors={"shape": "Gamma(h0, 1)"} | chain)
