import pickle

import mpmath as mp
import numpy as np
import pytest
from conftest import LITERATURE_VALUES, mixed_sample, quick_fit, says
from examples.formula_tables import CDFS, TABLES, assert_matches
from examples.hard_posteriors import JUTE
from scipy import special, stats

import bayesrel as br
from bayesrel import Sample
from bayesrel.inference.nuts.compiler.backend import compiled_density


@pytest.fixture(scope="module")
def gompertz():
    return br.define_family(
        "gompertz", ["shape", "scale"], cumulative_hazard=lambda x, shape, scale: shape * np.expm1(x / scale)
    )


def test_own_families_agree_with_scipy(gompertz):
    frechet = br.define_family("frechet", ["shape", "scale"], log_cdf=lambda x, shape, scale: -((x / scale) ** -shape))
    logistic = br.define_family(
        "logistic",
        ["mu", "s"],
        cumulative_hazard=lambda x, mu, s: np.logaddexp(0, (x - mu) / s),
        real=["mu"],
        support="real",
    )
    q = np.array([1e-9, 0.01, 0.5, 0.999])
    for ours, theirs in (
        (gompertz(shape=0.3, scale=2), stats.gompertz(0.3, scale=2)),
        (frechet(shape=2.5, scale=3), stats.invweibull(2.5, scale=3)),
        (logistic(mu=-4, s=2), stats.logistic(-4, 2)),
    ):
        x = theirs.ppf(q)
        np.testing.assert_allclose(ours.ppf(q), x, rtol=1e-8)
        for formula in ("logpdf", "logsf", "logcdf"):
            np.testing.assert_allclose(getattr(ours, formula)(x), getattr(theirs, formula)(x), rtol=1e-6)


@pytest.mark.parametrize(
    "scheme",
    [pytest.param(br.Scheme.hybrid([1] * 15, 4.0), marks=pytest.mark.long), mixed_sample().scheme],
    ids=["hybrid", "mixed"],
)
def test_own_family_gets_every_method(gompertz, scheme):
    samples = [br.simulate(gompertz(shape=0.3, scale=scale), scheme, random_seed=scale) for scale in (3, 2)]
    result = br.validate(quick_fit(br.StressStrength(*samples, gompertz, shared=["shape"])), random_seed=1)
    assert result.ok
    assert result.table.loc["exact", "verdict"] == "agrees"
    assert {"mle", "lindley", "bootstrap"} <= set(result.estimates)


def test_own_family_defaults_follow_the_units(gompertz):
    values = [gompertz(shape=0.3, scale=scale).rvs(20, scale) for scale in (3, 2)]
    models = [
        br.StressStrength(*(br.Sample.complete(v * unit) for v in values), gompertz, shared=["shape"])
        for unit in (1, 1e6)
    ]
    first, second = (br.estimate(model, "exact").value for model in models)
    assert first == pytest.approx(second, abs=1e-5)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ({"cumulative_hazard": lambda x, a: -a * x}, "is negative"),
        ({"cumulative_hazard": lambda x, a: a / x}, "decreases"),
        ({"cumulative_hazard": lambda x, a: np.exp(a * x)}, "start of the support"),
        ({"cumulative_hazard": lambda x, a: a * x / (1 + x)}, "levels off"),
        ({"log_cdf": lambda x, a: 1 - np.exp(-a * x)}, "is positive"),
        ({"cumulative_hazard": lambda x, b: b * x}, "could not be evaluated"),
        ({"cumulative_hazard": lambda x, a: mp.exp(x)}, "NumPy functions"),
        ({}, "exactly one"),
    ],
)
def test_a_definition_that_is_no_distribution(formula, message):
    with pytest.raises(br.InputError, match=message):
        br.define_family("broken", ["a"], **formula)


def test_a_parameter_that_the_formula_never_uses():
    with pytest.warns(UserWarning, match="never uses b"):
        family = br.define_family("idle", ["a", "b"], cumulative_hazard=lambda x, a, b: a * x)
    with pytest.raises(br.InputError, match="never uses b"):
        br.StressStrength(*JUTE, family)
    assert quick_fit(br.StressStrength(*JUTE, family, known={"b": 1})).diagnostics["ok"]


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
    dist = family(k=1.5, s=2.0)
    assert_matches(dist, lambda x, k, s: 1 - mp.exp(-k * RISING[text](x / s)), [1e-3, 0.7, 2.6, 5.0])
    model = br.StressStrength(br.simulate(dist, 30, random_seed=1), 0.1, family)
    density, inputs = compiled_density(model, model.density.space)
    centre, root, z = (
        model.density.space.mode().point[0],
        model.density.space.mode().cholesky()[0],
        np.array([0.3, -0.4]),
    )
    heights = [
        model.density.space.log_posterior(list(centre + root @ (z + step)))
        for step in 1e-5 * np.r_[np.eye(2), -np.eye(2)]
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
        dist = br.define_family("kuma", ["a", "b"], **{kind: formula}, support=(0, 1))(a=2, b=30)
        assert_matches(dist, CDFS["kumaraswamy"], [1e-20, 0.2, 0.99])
        assert [dist.cdf(-1), dist.cdf(1), dist.pdf(2)] == [0, 1, 0]
        assert (dist.family.power.of, dist.family.power.parameter) == ("survival", "b")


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


@pytest.mark.parametrize(
    ("name", "known", "to_exponential"),
    [
        ("chen", {"shape": 0.6}, lambda x: np.expm1(x**0.6)),
        ("pareto", {"scale": 5}, lambda x: np.log(x / 5)),
        ("generalized_rayleigh", {"scale": 5}, lambda x: -special.log1p(-np.exp(-((x / 5) ** 2)))),
    ],
)
def test_closed_forms_are_found(name, known, to_exponential):
    dist = br.distribution(name, **LITERATURE_VALUES[name])
    x, y = dist.rvs(9, 1), dist.rvs(12, 2)
    ours = br.StressStrength(Sample.complete(x), Sample.complete(y), name, known=known)
    theirs = br.StressStrength(*(Sample.complete(to_exponential(v)) for v in (x, y)), "exponential")
    assert br.conjugate_posterior(ours) == pytest.approx(br.conjugate_posterior(theirs))
    rising = dist.family.power.of == "survival"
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
    assert abs(fit.draws["R"].mean() - expected) < 4 * fit.mcse()
    assert says(br.estimate(model, "mle"), "edge of what the data allow")


def test_an_unbounded_likelihood_and_data_outside_the_support():
    steep = Sample.complete(stats.weibull_min(0.5, 5).rvs(30, np.random.default_rng(1)))
    fit = quick_fit(br.StressStrength(steep, 5.1, "weibull3"), draws=200)
    assert "unbounded_likelihood" in [check.code for check in fit.checks if not check.passed]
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
        np.testing.assert_allclose(model.structure.chances(fit.draws).reliability, fit.draws["R"])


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
