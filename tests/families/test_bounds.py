import json

import numpy as np
import pytest
from conftest import LITERATURE_VALUES, ROOT, quick_fit, says
from scipy import special, stats

import bayesrel as br
from bayesrel.families import get_family
from bayesrel.families.base import any_values_allowed

SURVIVAL = "exp(-k*x)*(1 - t + t*exp(-k*x))"
DATA = ROOT / "tests" / "fixtures" / "transmuted.csv"
X, Y = br.read(DATA)


def transmuted(**options):
    return br.define_family("transmuted", survival=SURVIVAL, **options or {"bounds": {"t": (-1, 1)}})


def log_likelihood_on_grid(sample, k, t):
    frame = sample.to_frame()
    x = np.repeat(frame["value"].to_numpy(), frame["count"])
    return (np.log(k[..., None]) - k[..., None] * x + np.log1p(t[..., None] * (2 * np.exp(-k[..., None] * x) - 1))).sum(
        -1
    )


def test_the_mle():
    found = br.estimate(br.StressStrength(X, Y, transmuted()), "mle")
    assert list(found.parameters["estimate"]) == pytest.approx([0.694265, -0.785013, 1.156912, -0.372976], abs=1e-6)
    assert found.value == pytest.approx(0.712649, abs=1e-6)
    assert (found.parameters.loc[["strength_t", "stress_t"], ["lower", "upper"]].abs() < 1).all(axis=None)


@pytest.mark.parametrize("seed", range(6))
def test_the_mle_is_the_highest_point_within_the_bounds_on_both_sides(seed):
    family = transmuted()
    samples = [br.simulate(family(k=1, t=t), 25, random_seed=10 * seed + i) for i, t in enumerate((0.8, -0.9))]
    found = br.estimate(br.StressStrength(*samples, family), "mle")
    k, t = np.meshgrid(np.geomspace(0.2, 5, 400), np.linspace(-1, 1, 101))
    highest = sum(log_likelihood_on_grid(sample, k, t).max() for sample in samples)
    assert highest - 1e-5 <= found.log_likelihood <= highest + 0.01
    assert (found.parameters.loc[["strength_t", "stress_t"], "estimate"].abs() <= 1).all()


def test_an_mle_on_a_bound():
    model = br.StressStrength(br.simulate("weibull(3, 2)", 30, random_seed=1), 1.0, transmuted())
    found = br.estimate(model, "mle", of="t")
    assert (found.value, found.lower) == (pytest.approx(-1), None) and says(found, "strength_t is at its bound, -1")
    assert found.covariance["strength_t"].isna().all()
    profile = br.estimate(model, "profile", of="t")
    k, t = np.meshgrid(np.geomspace(0.2, 5, 2000), np.array([-1, profile.upper]))
    at_mle, at_end = log_likelihood_on_grid(model.strength, k, t).max(axis=1)
    assert (profile.lower, 2 * (at_mle - at_end)) == pytest.approx((-1, stats.chi2.ppf(0.95, 1)), abs=2e-3)
    with pytest.raises(br.NotApplicableError, match="boundary"):
        br.estimate(model, "lindley")


@pytest.mark.parametrize("prior", [None, "Normal(0.5, 1)", "Flat()"])
@pytest.mark.parametrize("method", ["exact", "importance", "nuts"])
def test_the_posterior_keeps_to_the_bounds(method, prior):
    sample = br.simulate("weibull(2, 2)", 12, random_seed=2)  # whose likelihood rises beyond t = -1
    model = br.StressStrength(sample, 0.5, transmuted(), priors={"k": "Gamma(2, 1)"} | ({"t": prior} if prior else {}))
    k, t = np.meshgrid(np.linspace(0.005, 4, 800), (np.arange(400) + 0.5) / 200 - 1)
    weights = np.exp(log_likelihood_on_grid(sample, k, t)) * stats.gamma.pdf(k, 2)
    weights *= stats.norm.pdf(t, 0.5) if prior == "Normal(0.5, 1)" else 1
    for of, values in (("R", np.exp(-k / 2) * (1 - t + t * np.exp(-k / 2))), ("t", t)):
        found = br.estimate(model, method, of=of, random_seed=1)
        assert abs(found.value - np.average(values, weights=weights)) < 4 * found.error + 1e-5


def test_pymc_and_the_prior_draws_keep_to_the_bounds():
    import pymc as pm

    model = br.StressStrength(X, 1.0, transmuted(), priors={"t": "Normal(0, 5)"})
    assert np.abs(pm.draw(br.to_pymc(model)["strength_t"], 50, random_seed=1)).max() <= 1
    assert np.abs(quick_fit(model).idata["prior"]["strength_t"]).max() <= 1


@pytest.mark.parametrize(
    ("formula", "bounds", "truth"),
    [
        ({"survival": "(1 - p) * exp(-k*x) / (1 - p * exp(-k*x))"}, {"p": (None, 1)}, {"p": -3, "k": 2}),
        ({"survival": "(1 - p) * exp(-k*x) / (1 - p * exp(-k*x))"}, {"p": (0, 1)}, {"p": 0.6, "k": 2}),
        ({"cdf": "(1 - exp(-k*x))^(p - 1)"}, {"p": (1, np.inf)}, {"p": 3, "k": 2}),
        ({"cumulative_hazard": "p * x^k"}, {"p": (0.5, 4)}, {"p": 1, "k": 2}),
    ],
)
def test_other_ranges(formula, bounds, truth):
    family = br.define_family("own", **formula, bounds=bounds)
    model = br.StressStrength(br.simulate(family(**truth), 400, random_seed=1), 0.3, family)
    low, high = family.bounds["p"]
    draws = quick_fit(model).draws["strength_p"]
    assert low < draws.min() < truth["p"] < draws.max() < high
    assert br.estimate(model, "exact", of="p").value == pytest.approx(draws.mean(), abs=4 * draws.std() / 20)


def test_a_bounded_power_has_no_closed_form():
    family = br.define_family("own", cumulative_hazard="p * x", bounds={"p": (0.5, 4)})
    with pytest.raises(br.NotApplicableError):
        br.estimate(br.StressStrength(X, Y, family), "hypergeometric")
    assert br.estimate(br.StressStrength(X, Y, family), "mle", of="strength_p").value == pytest.approx(0.5)


VERBS = {
    "mle": lambda model: br.estimate(model, "mle"),
    "spacings": lambda model: br.estimate(model, "spacings"),
    "exact": lambda model: br.estimate(model, "exact"),
    "importance": lambda model: br.estimate(model, "importance"),
    "fit": br.fit,
    "pymc": lambda model: br.fit(model, sampler="pymc"),
    "to_pymc": br.to_pymc,
    "prior_predictive": br.prior_predictive,
    "goodness_of_fit": br.goodness_of_fit,
    "basis": lambda model: br.basis(model.strength, model.family),
    "study": lambda model: br.study(model.family, {"k": 1, "t": 0.5}, [10], ["mle", "exact"], replicates=4, workers=1),
    "posterior study": lambda model: br.study(
        model.family, {"k": 1, "t": 0.5}, [10], ["exact"], replicates=4, workers=1
    ),
    "known": lambda model: br.estimate(model.replace(known={"t": 1.5}), "mle"),
    "distribution": lambda model: model.family(k=1, t=np.linspace(0, 1.5, 500)),
}


@pytest.mark.parametrize("verb", VERBS)
def test_without_bounds_every_verb_stops(verb):
    with pytest.raises(br.InputError, match="is not that of a distribution"):
        VERBS[verb](br.StressStrength(X, Y, transmuted(real=["t"])))


@pytest.mark.parametrize(
    ("options", "suspect"),
    [
        ({"survival": SURVIVAL, "bounds": {"t": (-1, 1.1)}}, "t"),
        ({"cumulative_hazard": "k * (exp(t * x) - 1) / t", "bounds": {"t": (-0.1, np.inf)}}, "t"),
        ({"cdf": "(1 - exp(-k*x)) * (1 + t * exp(-k*x) / 40)"}, "t"),
    ],
)
def test_a_fault_away_from_typical_values_is_found(options, suspect):
    with pytest.raises(br.InputError, match=f"values that {suspect} .*could take.*bounds={{'{suspect}'"):
        br.estimate(br.StressStrength(X, 1.0, br.define_family("own", **options)), "mle")


@pytest.mark.parametrize("name", LITERATURE_VALUES)
def test_no_sound_formula_is_stopped(name):
    family, rng = get_family(name), np.random.default_rng(1)
    for known in family.parameters:
        value = np.exp(rng.normal(0, 6))
        assert family.require_distribution_within({known: (value, value)}) is None


def test_priors_that_keep_a_formula_a_distribution_serve_the_bayesian_methods():
    priors = {"t": "Uniform(-1, 1)", "k": "Gamma(2, 1)"}
    bounded, by_prior = (br.StressStrength(X, 1.0, transmuted(**each), priors=priors) for each in ({}, {"real": ["t"]}))
    checked = br.validate(by_prior, draws=1000, random_seed=1)
    assert checked.ok and {"mle", "spacings", "lindley", "bootstrap"} <= set(checked.skipped)
    assert checked.estimates["exact"].value == pytest.approx(br.estimate(bounded, "exact").value, abs=1e-5)


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ({"u": (0, 1)}, "Unknown parameter in bounds"),
        ({"t": (1, -1)}, "lower one first"),
        ({"t": 1}, "two ends"),
        ({"t": ("k", 1)}, "must be a number"),
        ((-1, 1), "each parameter's two ends"),
    ],
)
def test_bad_bounds(bounds, message):
    with pytest.raises(br.InputError, match=message):
        transmuted(bounds=bounds)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"known": {"t": 1.01}}, "from -1 to 1"),
        ({"priors": {"t": "Uniform(2, 3)"}}, "lies from -1 to 1"),
        ({"priors": "jeffreys"}, "no formula"),
    ],
)
def test_statements_outside_the_bounds(options, message):
    with pytest.raises(br.InputError, match=message):
        br.StressStrength(X, Y, transmuted(), **options)
    assert transmuted()(k=1, t=1).sf(2) == pytest.approx(np.exp(-4))


def test_bounds_in_a_shell_a_file_and_a_saved_fit(cli, write, tmp_path):
    toml = f'data = "{DATA}"\nfamily = "own"\n[define.own]\nsurvival = "{SURVIVAL}"\nbounds = {{ t = [-1, 1] }}\n'
    for source in ([DATA, "--define", f"own: survival = {SURVIVAL}; bounds = t: -1 to 1"], [write(toml, "a.toml")]):
        _, out, _ = cli("estimate", *source, "--method", "mle", "--json")
        assert json.loads(out)["value"] == pytest.approx(0.712649, abs=1e-6)
    quick_fit(br.StressStrength(X, 1.0, transmuted())).save(tmp_path / "fit.nc")
    transmuted(real=["t"])
    assert br.load(tmp_path / "fit.nc").distribution().family.bounds == {"t": (-1, 1)}


def test_a_fit_that_was_saved_without_bounds_opens_with_a_doubt(tmp_path):
    sample = br.simulate("weibull(2, 2)", 12, random_seed=2)
    with any_values_allowed():  # as version 0.2.0 did
        fit = quick_fit(br.StressStrength(sample, 0.5, transmuted(real=["t"])), draws=200, target_accept=0.9)
        fit.save(tmp_path / "fit.nc")
    loaded = br.load(tmp_path / "fit.nc")
    assert np.array_equal(loaded.draws["R"], fit.draws["R"]) and "no distribution" in loaded.text()
    assert "misread_when_fitted" in {check.code for check in loaded.checks if check.blocks}


def test_a_default_prior_is_built_only_where_it_is_needed():
    family = br.define_family("dagum", cdf="(1 + x^-nu/xi)^-g")
    priors = dict.fromkeys(("nu", "xi", "g"), "Gamma(1, 1)")
    model = br.StressStrength(*br.datasets.jute(), family, shared=["nu", "xi"], priors=priors)
    for method in ("importance", "nuts"):
        found = br.estimate(model, method, random_seed=1)
        assert abs(found.value - 0.5566) < 4 * found.error + 5e-5
    with pytest.raises(br.InputError, match="give it a prior"):
        model.replace(priors={})


def test_a_value_at_which_the_formula_is_indeterminate_is_refused():
    family = br.define_family("alpha_power", cdf="(alpha^(1 - exp(-k*x)) - 1) / (alpha - 1)")
    for use in (
        lambda: family(alpha=1, k=2),
        lambda: family(alpha=np.array([3.0, 1.0]), k=2),
        lambda: br.estimate(br.StressStrength(X, Y, family, known={"alpha": 1}), "mle"),
        lambda: br.study(family, {"alpha": 1, "k": 1}, [10], ["mle"], replicates=2),
    ):
        with pytest.raises(br.InputError, match="at alpha=1, .* 0/0"):
            use()
    assert family(alpha=1.000001, k=2).cdf(0.4) == pytest.approx(stats.expon(scale=0.5).cdf(0.4), rel=1e-6)


def test_bounds_that_are_too_wide_are_to_be_narrowed():
    with pytest.raises(br.InputError, match="narrow its bounds"):
        br.estimate(br.StressStrength(X, Y, transmuted(bounds={"t": (-2, 2)})), "mle")


def test_no_scheme_is_planned_on_a_bound():
    with pytest.raises(br.NotApplicableError, match="strength_t = 1.* at its bound"):
        br.optimal_scheme(br.StressStrength(X, 0.5, transmuted()), 10, 4, truth={"k": 1, "t": 1})


def test_tierney_and_kadane_give_the_mean_of_a_parameter_whose_sign_is_open():
    family = transmuted()
    sample = br.simulate(family(k=1, t=0), 30, random_seed=1)
    model, t = br.StressStrength(sample, 0.5, family, known={"k": 1}), np.linspace(-1, 1, 2001)
    weights = special.softmax(log_likelihood_on_grid(sample, np.ones_like(t), t))
    assert 0.05 < weights[t < 0].sum() < 0.95
    assert br.estimate(model, "tierney_kadane", of="t").value == pytest.approx(weights @ t, abs=0.02)


def test_a_rough_integral_names_no_mode():
    fit = quick_fit(br.StressStrength(X, Y, transmuted()))
    far = {f"{value}": lambda _, value=value: value for value in (0.66, 0.76)}
    checked = br.validate(fit, far, methods=[], random_seed=1, progressbar=False)
    assert not checked.ok and "the posterior mode" not in str(checked.diagnoses)
