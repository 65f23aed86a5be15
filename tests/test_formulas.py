"""Families defined by a formula: those that ship, and a user's own."""

import pickle

import mpmath as mp
import numpy as np
import pytest
from conftest import LITERATURE_VALUES, ROOT, quick_fit, says
from scipy import special, stats

import bayesrel as br
from bayesrel import Sample
from bayesrel.families.defined.literature import LITERATURE
from bayesrel.posterior.nuts.compiled import compiled_density

TABLES = ROOT / "tests" / "fixtures" / "tables"
CDFS = {
    "generalized_exponential": lambda x, power, rate: (1 - mp.exp(-rate * x)) ** power,
    "inverse_weibull": lambda x, shape, scale: mp.exp(-((scale / x) ** shape)),
    "lindley": lambda x, theta: 1 - (1 + theta + theta * x) / (1 + theta) * mp.exp(-theta * x),
    "power_lindley": lambda x, shape, theta: CDFS["lindley"](x**shape, theta),
    "lomax": lambda x, shape, scale: 1 - (scale / (scale + x)) ** shape,
    "chen": lambda x, shape, lam: 1 - mp.exp(lam * (1 - mp.exp(x**shape))),
    "gompertz": lambda x, shape, scale: 1 - mp.exp(-shape * mp.expm1(x / scale)),
    "generalized_rayleigh": lambda x, power, scale: (1 - mp.exp(-((x / scale) ** 2))) ** power,
    "exponentiated_weibull": lambda x, shape, power, scale: (1 - mp.exp(-((x / scale) ** shape))) ** power,
    "kumaraswamy": lambda x, a, b: 1 - (1 - x**a) ** b,
    "topp_leone": lambda x, shape: (x * (2 - x)) ** shape,
    "birnbaum_saunders": lambda x, shape, scale: mp.ncdf((mp.sqrt(x / scale) - mp.sqrt(scale / x)) / shape),
    "inverse_gaussian": lambda x, mu, lam: (
        mp.ncdf(mp.sqrt(lam / x) * (x / mu - 1)) + mp.exp(2 * lam / mu) * mp.ncdf(-mp.sqrt(lam / x) * (x / mu + 1))
    ),
    "pareto": lambda x, shape, scale: 1 - (scale / x) ** shape,
    "weibull3": lambda x, shape, scale, threshold: 1 - mp.exp(-(((x - threshold) / scale) ** shape)),
}


@pytest.fixture(autouse=True)
def no_definition_outlives_its_test(monkeypatch):
    monkeypatch.setattr("bayesrel.families._DEFINED", {})


def assert_matches(law, cdf, x, rel=1e-7):
    p = {name: mp.mpf(float(value)) for name, value in law.parameters.items()}
    with mp.workdps(140):
        for at in map(mp.mpf, x):
            density = mp.diff(lambda v: cdf(v, **p), at, h=at * mp.mpf(10) ** -50)
            expected = [float(value) for value in (cdf(at, **p), 1 - cdf(at, **p), density)]
            assert [law.cdf(float(at)), law.sf(float(at)), law.pdf(float(at))] == pytest.approx(expected, rel, abs=0)


@pytest.mark.parametrize("name", LITERATURE)
def test_the_shipped_families_against_mpmath(name):
    law, shares = br.distribution(name, **LITERATURE_VALUES[name]), np.array([1e-7, 0.01, 0.5])
    far = [] if law.family.is_bounded else [law.ppf(1e-40), law.isf(1e-40)]
    assert_matches(law, CDFS[name], [*law.ppf(shares), *law.isf(shares), *far])
    np.testing.assert_allclose([law.cdf(law.ppf(shares)), law.sf(law.isf(shares))], [shares] * 2, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "ours", "theirs"),
    [
        ("inverse_gaussian", {"mu": 2, "lam": 8e4}, stats.invgauss(2 / 8e4, scale=8e4)),  # e^80,000 times e^-80,000
        ("birnbaum_saunders", {"shape": 0.3, "scale": 5}, stats.fatiguelife(0.3, scale=5)),
        ("Fréchet", {"shape": 3, "scale": 5}, stats.invweibull(3, scale=5)),
        ("gompertz", {"shape": 1e-30, "scale": 5}, stats.gompertz(1e-30, scale=5)),
        ("exponentiated weibull", {"shape": 40, "power": 3, "scale": 5}, stats.exponweib(3, 40, scale=5)),
    ],
)
def test_the_shipped_families_against_scipy(name, ours, theirs):
    law = br.distribution(name, **ours)
    x = law.ppf([1e-6, 0.1, 0.9, 1 - 1e-6])
    for method in ("logpdf", "cdf", "sf"):
        np.testing.assert_allclose(getattr(law, method)(x), getattr(theirs, method)(x), rtol=1e-6)


RISING = {
    "sinh(u) + cosh(u) - 1 + tanh(u)": lambda u: mp.sinh(u) + mp.cosh(u) - 1 + mp.tanh(u),
    "u + sin(u) / 2 + arctan(u) + arcsinh(u)": lambda u: u + mp.sin(u) / 2 + mp.atan(u) + mp.asinh(u),
    "log2(1 + u) + log10(1 + u) + exp2(u) - 1 + cbrt(u)": lambda u: (
        mp.log(1 + u, 2) + mp.log10(1 + u) + 2**u - 1 + mp.cbrt(u)
    ),
    "minimum(u, u^2) + maximum(u, u^3) + where(u < 1, u, 2*u - 1)": lambda u: (
        min(u, u**2) + max(u, u**3) + (u if u < 1 else 2 * u - 1)
    ),
    "u * gamma(1 + k) / beta(k, 2) + erf(u)": lambda u: u * mp.gamma(2.5) / mp.beta(1.5, 2) + mp.erf(u),
    "-log(1 - betainc(k, 2, u / (1 + u)))": lambda u: -mp.log(1 - mp.betainc(1.5, 2, 0, u / (1 + u), True)),
    "-log(2 * ndtr(-u)) + u * hypot(1, u)": lambda u: -mp.log(2 * mp.ncdf(-u)) + u * mp.hypot(1, u),
    "u + arcsin(u / (2 + 2*u)) + tan(u / (1 + u))": lambda u: u + mp.asin(u / (2 + 2 * u)) + mp.tan(u / (1 + u)),
}


@pytest.mark.parametrize("text", RISING)
def test_what_is_accepted_fits(text):
    family = br.define_family(
        "own", cumulative_hazard=f"k * ({text.replace('u', '(x / s)').replace('m(x / s)m', 'mum')})"
    )
    law = family(k=1.5, s=2.0)
    assert_matches(law, lambda x, k, s: 1 - mp.exp(-k * RISING[text](x / s)), [1e-3, 0.7, 2.6, 5.0])
    model = br.StressStrength(br.simulate(law, 30, random_seed=1), 0.1, family)
    density, inputs = compiled_density(model, model.space)
    centre, root, z = model.peak.point[0], model.peak.cholesky()[0], np.array([0.3, -0.4])
    heights = [
        model.space.log_posterior(list(centre + root @ (z + step))) for step in 1e-5 * np.r_[np.eye(2), -np.eye(2)]
    ]
    gradient = density(z, density.pack(centre, root, inputs))[1]
    np.testing.assert_allclose(gradient, np.subtract(heights[:2], heights[2:]) / 2e-5, rtol=1e-4, atol=1e-4)


def test_text_and_each_kind_of_formula_give_one_family():
    formulas = {
        "cdf": "1 - (1 - x^a)^b",
        "survival": lambda x, a, b: (1 - x**a) ** b,
        "cumulative_hazard": "-b * np.log(1 - x**a)",
        "log_cdf": lambda x, a, b: np.log(1 - np.power(1 - x**a, b)),
    }
    for kind, formula in formulas.items():
        law = br.define_family("kuma", ["a", "b"], **{kind: formula}, support=(0, 1))(a=2, b=30)
        assert_matches(law, CDFS["kumaraswamy"], [1e-20, 0.2, 0.99])
        assert [law.cdf(-1), law.cdf(1), law.pdf(2)] == [0, 1, 0]
        assert (law.family.power.of, law.family.power.parameter) == ("survival", "b")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("open('made', 'w')", "cannot be read"),
        ("x.real * a", "not arithmetic"),
        ("1 - exp(-a x)", "every product with"),
        ("1 - exp(-a(x))", "needs \\*"),
        ("exp(-a * x)", "decreases"),
        ("1 - (1 - x^a)^b", "give the support"),
    ],
)
def test_bad_text_is_refused_and_never_run(text, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(br.InputError, match=words):
        br.define_family("own", cdf=text)
    assert not list(tmp_path.iterdir())


def test_tight_data_under_default_priors():
    model = br.StressStrength(*br.read(TABLES / "tight.csv"), "gompertz", shared=["scale"])
    found = br.estimate(model, "exact")
    assert [found.value, found.lower, found.upper] == pytest.approx([0.864, 0.740, 0.943], abs=1e-3)
    assert not found.warnings
    assert br.estimate(model, "mle").value == pytest.approx(0.8732, abs=1e-4)


NO_SPREAD = {
    "one failure above the survivors": Sample.from_rows([0.33, 0.345, 0.357, 0.376], ["censored"] * 3 + ["failed"]),
    "ties": Sample.complete([0.5] * 3),
    "passes all below the failures": Sample.from_rows([0.3, 0.4, 0.5, 0.6], ["censored"] * 2 + ["left"] * 2),
}


@pytest.mark.parametrize("data", NO_SPREAD)
@pytest.mark.parametrize(
    "name",
    [name for name, family in LITERATURE.items() if len(family["parameters"]) == 2 and name != "pareto"],
)
def test_data_that_allow_no_spread_do_not_shrink_the_default_priors(name, data):
    # By counting, three or four survivors leave a failure probability of 0.6 or more. A family may not take off much.
    found = br.estimate(br.StressStrength(NO_SPREAD[data], 0.25, name), "exact")
    assert found.failure_upper > 0.1
    assert found.warnings


@pytest.mark.parametrize(("window", "seen"), [("limit", (0, 0.5)), ("entry", (0.7, 1))])
def test_default_priors_keep_a_truncated_sample_off_its_shelf(window, seen):
    # The likelihood levels off as the mean leaves the data behind, and R there is 0 or 1.
    family = br.define_family("mine", ["mu", "sigma"], cdf="ndtr((x - mu) / sigma)", real=["mu"], support="real")
    law, rng, covered = stats.norm(100, 12), np.random.default_rng(11), 0
    edge = {window: law.ppf(seen[window == "limit"])}
    for _ in range(12):
        sample = Sample.from_rows(law.ppf(rng.uniform(*seen, 20)), **edge)
        found = br.estimate(br.StressStrength(sample, law.ppf(0.01), family), "exact")
        covered += found.failure_lower < 0.01 < found.failure_upper
    assert covered >= 10  # with 95% coverage, fewer has a chance of 2%


def test_default_priors_do_not_flatten_a_pass_or_fail_curve():
    law, rng, covered = stats.invweibull(3, scale=10), np.random.default_rng(12), 0
    for _ in range(40):
        chances = rng.choice([0.2, 0.5, 0.8], 20)
        sample = Sample.from_rows(law.ppf(chances), np.where(rng.uniform(size=20) < chances, "left", "censored"))
        found = br.estimate(br.StressStrength(sample, law.ppf(0.02), "inverse_weibull"), "exact")
        covered += found.failure_lower < 0.02 < found.failure_upper
    assert covered >= 29  # the measured coverage is 88%, erring toward a low R; under a flat prior it is 34%


def test_the_log_of_what_has_underflowed():
    family = br.define_family("waits", cumulative_hazard="-log((1 + t + t*x) / (1 + t) * exp(-t*x))")
    found = br.estimate(br.StressStrength(br.read_sample(TABLES / "waits.csv"), 5, family), "mle")
    assert [found.details["parameters"]["strength_t"], found.value] == pytest.approx([0.180608, 0.715374], abs=1e-6)
    assert family(t=1).logsf(1e4) == pytest.approx(np.log(5001) - 1e4)


def test_lost_digits_point_at_the_formula():
    family = br.define_family("own", cumulative_hazard="x / s - sin(x / s)")
    sample = br.simulate(family(s=1), 20, random_seed=1)
    for load in (1e-7, 1e-9):  # few digits are left, and none
        assert says(br.estimate(br.StressStrength(sample, load, family), "exact"), "formula of own loses its digits")
    assert not says(br.estimate(br.StressStrength(sample, 0.1, family), "exact"), "digits")


@pytest.mark.parametrize("shape", [0.6, 25])
@pytest.mark.parametrize("formula", ["lam * x**k", "(x / s)**k", "exp(lam * x) * k - k"])
def test_default_priors_give_one_answer_in_any_unit(formula, shape):
    family, rng = br.define_family("own", cumulative_hazard=formula), np.random.default_rng(1)
    x, y = rng.weibull(shape, 15), rng.weibull(shape, 15) * 0.3 ** (1 / shape)
    models = [br.StressStrength(Sample.complete(u * x), Sample.complete(u * y), family) for u in (1, 1e-2, 300)]
    found = np.array([[each.value, each.lower, each.upper] for each in (br.estimate(m, "exact") for m in models)])
    np.testing.assert_allclose(found, found[[0, 0, 0]], atol=1e-3)
    if "**" in formula:
        weibull = br.estimate(models[0].replace(family="weibull"), "exact")
        assert found[0] == pytest.approx([weibull.value, weibull.lower, weibull.upper], abs=0.01)


@pytest.mark.parametrize(
    ("name", "known", "to_exponential"),
    [
        ("chen", {"shape": 0.6}, lambda x: np.expm1(x**0.6)),
        ("pareto", {"scale": 5}, lambda x: np.log(x / 5)),
        ("generalized_rayleigh", {"scale": 5}, lambda x: -special.log1p(-np.exp(-((x / 5) ** 2)))),
    ],
)
def test_closed_forms_are_found(name, known, to_exponential):
    law = br.distribution(name, **LITERATURE_VALUES[name])
    x, y = law.rvs(9, 1), law.rvs(12, 2)
    ours = br.StressStrength(Sample.complete(x), Sample.complete(y), name, known=known)
    theirs = br.StressStrength(*(Sample.complete(to_exponential(v)) for v in (x, y)), "exponential")
    assert br.conjugate_posterior(ours) == pytest.approx(br.conjugate_posterior(theirs))
    rising = law.family.power.of == "survival"
    for method in ("hypergeometric", "umvue", "pivot"):
        expected = br.estimate(theirs, method)
        assert br.estimate(ours, method).value == pytest.approx(expected.value if rising else 1 - expected.value)


def test_a_support_that_starts_at_a_parameter():
    family = br.define_family("shifted", survival="exp(-(x - mu) / s)", real=["mu"], support=("mu", np.inf))
    x = -3 + 2 * np.random.default_rng(1).exponential(size=12)
    model = br.StressStrength(Sample.complete(x), -2.0, family, priors={"mu": "Flat()", "s": "Gamma(0, 0)"})
    # Under these priors the predictive chance of exceeding a value above the least has a closed form.
    expected = 12 / 13 * (1 + (-2.0 - x.min()) / (x - x.min()).sum()) ** -11
    assert br.estimate(model, "exact").value == pytest.approx(expected, abs=2e-4)
    fit = quick_fit(model)
    assert abs(fit.law.mean() - expected) < 4 * fit.mcse()
    assert says(br.estimate(model, "mle"), "edge of what the data allow")


def test_an_unbounded_likelihood_and_data_outside_the_support():
    steep = Sample.complete(stats.weibull_min(0.5, 5).rvs(30, np.random.default_rng(1)))
    assert says(quick_fit(br.StressStrength(steep, 5.1, "weibull3"), draws=200), "likelihood is unbounded")
    with pytest.raises(br.InputError, match="must be below 1"):
        br.StressStrength(steep, 0.5, "kumaraswamy")


def test_a_definition_wins_over_a_shipped_name_and_a_saved_fit_carries_it(tmp_path, monkeypatch):
    family = br.define_family("lomax", survival="(1 + lam * x)^-a")
    fit = quick_fit(br.StressStrength(br.simulate(family(lam=1, a=2), 20, random_seed=1), 0.1, "lomax"), draws=50)
    assert list(fit.model.parameters) == ["strength_lam", "strength_a"]
    fit.save(tmp_path / "fit.nc")
    pickled = pickle.dumps(fit.model)
    monkeypatch.setattr("bayesrel.families._DEFINED", {})
    loaded = br.load(tmp_path / "fit.nc")
    assert loaded.to_dict() == fit.to_dict()
    for model in (loaded.model, loaded.model.replace(stress=0.1), pickle.loads(pickled)):
        np.testing.assert_allclose(model.chances(fit.draws).reliability, fit.draws["R"])


def test_text_on_the_command_line_in_files_and_on_workers(cli, write):
    x = br.distribution("kumaraswamy", a=2, b=3).rvs(12, 1)
    data, options = write("\n".join(["value", *map(str, x)])), ("--method", "mle", "--json")
    analysis = write(
        'data = "data.csv"\nstress = 0.1\nfamily = "kuma"\n[define.kuma]\ncdf = "1 - (1 - x^a)^b"\nsupport = [0, 1]\n'
        '[study]\ntruth = {a = 2, b = 3}\nschemes = [10, 20]\nmethods = ["mle"]\nreplicates = 9\n',
        "a.toml",
    )
    flags = ("--known-stress", 0.1, *options)
    shipped = cli("estimate", data, "--family", "kumaraswamy", *flags)[1].replace("kumaraswamy", "kuma")
    assert cli("estimate", analysis, *options)[1] == shipped
    assert cli("estimate", data, "--define", "kuma: cdf = 1 - (1 - x^a)^b; support = (0, 1)", *flags)[1] == shipped
    assert cli("estimate", data, "--define", "1 - x", *flags)[0] == 2
    alone, shared = (cli("study", analysis, "--seed", 1, "--workers", count)[:2] for count in (1, 2))
    assert alone == shared
    assert alone[0] == 0


@pytest.mark.parametrize("name", ["kumaraswamy", "pareto"])
@pytest.mark.parametrize("known", [0, 1])
def test_a_bounded_family_is_studied_and_planned(name, known):
    truth = LITERATURE_VALUES[name]
    told = dict(list(truth.items())[1:][:known])
    found = br.study(name, truth, 15, ["mle"], known=told, replicates=200, random_seed=1).squeeze()
    assert (found["failed"], abs(found["bias"]) < 4 * found["bias_mcse"]) == (0, True)
    priors = {own: f"LogNormal({np.log(value)}, 0.1)" for own, value in truth.items() if own not in told}
    table = br.plan(family=name, priors=priors, known=told, units=10, simulations=4, random_seed=1, workers=1)
    assert table["failed"].item() == 0
    assert table["duration"].item() > br.distribution(name, **truth).ppf(0.5)


@pytest.mark.parametrize("name", ["chain", "draw", "failure_probability", "self"])
def test_a_parameter_may_have_an_awkward_name(name, tmp_path):
    family = br.define_family("awkward", cumulative_hazard=f"(x / s)^{name}")
    assert br.distribution(family, **{name: 2, "s": 3}).sf(3) == pytest.approx(np.exp(-1))
    quick_fit(br.StressStrength(*br.datasets.jute(), family), draws=100).save(tmp_path / "fit.nc")
    assert f"stress_{name}" in br.load(tmp_path / "fit.nc").idata.posterior
    if name != "self":
        with pytest.raises(br.InputError, match=f"shared parameter cannot be called '{name}'"):
            br.StressStrength(*br.datasets.jute(), family, shared=[name])


def test_a_parameter_cannot_take_the_place_of_a_priors_limit():
    family = br.define_family("limited", cumulative_hazard="(x / t)^t_min")
    model = br.StressStrength(br.datasets.jute()[0], 90.0, family, priors={"t": "TruncatedNormal(400, 99, 200)"})
    with pytest.raises(br.InputError, match="strength_t_min would name two things"):
        quick_fit(model)
