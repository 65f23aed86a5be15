import numpy as np
import pytest
from conftest import quick_fit
from scipy import integrate, special, stats

import bayesrel as br
from bayesrel.families import as_distribution
from bayesrel.reliability.service import Service

WEIBULL, GUMBEL, FACTOR = "weibull(12, 100)", "gumbel(40, 4)", "lognormal(mean=1, cov=0.1)"


def test_the_reference_values():
    assert br.failure_probability(WEIBULL, GUMBEL, loads=137.5) == pytest.approx(5.703142e-3, rel=2e-7)
    assert br.failure_probability(WEIBULL, GUMBEL, loads=50, load_factor=FACTOR) == pytest.approx(5.110771e-3, rel=2e-7)


def test_part_of_one_load():
    expected = integrate.quad(
        lambda x: -np.expm1(0.25 * stats.gumbel_r.logcdf(x, 40, 4)) * stats.norm.pdf(x, 50, 5), 0, 99
    )
    assert br.failure_probability("normal(50, 5)", GUMBEL, loads=0.25) == pytest.approx(expected[0], rel=1e-8)


@pytest.mark.parametrize("sigma", [1e-3, 0.1, 1.0])
def test_lognormal_terms_add_their_variances(sigma):
    spread = np.sqrt(0.1**2 + 0.2**2 + sigma**2)
    found = br.failure_probability("lognormal(5, 0.1)", "lognormal(3, 0.2)", load_factor=f"lognormal(0.3, {sigma})")
    assert found == pytest.approx(stats.norm.sf(1.7 / spread), rel=1e-8)
    service = Service.of(1, None, f"lognormal(0.3, {sigma})", 1, br.System())
    ours, theirs = (
        service.stress(as_distribution("lognormal(3, 0.2)")),
        stats.lognorm(np.hypot(0.2, sigma), 0, np.e**3.3),
    )
    x = theirs.ppf([1e-9, 0.4, 1 - 1e-9])
    np.testing.assert_allclose(
        [ours.cdf(x), ours.sf(x), ours.pdf(x)], [theirs.cdf(x), theirs.sf(x), theirs.pdf(x)], 1e-6
    )
    np.testing.assert_allclose(ours.ppf([1e-9, 0.4, 1 - 1e-9]), x, rtol=1e-7)


@pytest.mark.parametrize(
    ("strength", "stress", "factor", "more"),
    [
        (WEIBULL, 50.0, stats.uniform(0.8, 0.6), {}),
        (90.0, "gev(40, 4, -0.2)", stats.lognorm(0.2), {"loads": 0.3}),
        ("normal(1, 1)", "normal(-2, 1)", stats.gamma(20, scale=0.05), {}),
        (WEIBULL, GUMBEL, stats.norm(1, 0.15), {"proof": 60, "loads": 5, "system": br.System.k_out_of_n(2, 3)}),
    ],
    ids=["fixed load", "bounded load", "negative load", "proof and system"],
)
def test_one_draw_of_the_factor_serves_all_loads(strength, stress, factor, more):
    def given(c):
        return br.failure_probability(strength, stress, load_factor=c, **more) * factor.pdf(c)

    expected = integrate.fixed_quad(np.vectorize(given), *factor.ppf([1e-10, 1 - 1e-13]), n=80)[0]
    assert br.failure_probability(strength, stress, load_factor=factor, **more) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("factor", [FACTOR, "uniform(0.8, 0.4)", "lognormal(0, 0.001)"])
def test_r_at_many_draws_is_r_at_each(factor):
    rng = np.random.default_rng(1)
    strength = br.distribution("weibull", shape=rng.uniform(8, 16, 130), scale=rng.uniform(90, 200, 130))
    stress = br.distribution("gev", mu=40, beta=rng.uniform(3, 5, 130), xi=rng.normal(0.05, 0.05, 130))
    many = br.failure_probability(strength, stress, loads=20, load_factor=factor)
    few = br.failure_probability(strength.take(np.s_[:20]), stress.take(np.s_[:20]), loads=20, load_factor=factor)
    np.testing.assert_allclose(many[:20], few, rtol=1e-8)


def test_a_factor_reaches_the_verdict_and_leaves_no_bound_by_counting():
    strength = br.datasets.brackets()[0]
    plain, doubled = (
        quick_fit(br.StressStrength(strength, *each[:1], load_factor=each[1])) for each in ((60.0, None), (30.0, 2))
    )
    uncertain = quick_fit(doubled.model.replace(load_factor="lognormal(mean=2, cov=0.1)"))
    assert doubled.robust_bound().reliability == plain.robust_bound().reliability > uncertain.robust_bound().reliability
    assert uncertain.to_dict()["bound_without_family"] is None is not plain.to_dict()["bound_without_family"]
    assert "times one load factor (lognormal, mean 2, cov 0.1)" in " ".join(uncertain.text().split())
    margin = uncertain.verdict(max_failure=0.01).margin
    at_margin = quick_fit(uncertain.model.replace(stress=30 * margin)).robust_bound()
    assert at_margin.failure_probability == pytest.approx(0.01, rel=0.1)  # the Monte Carlo error of two runs' bounds


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"load_factor": "normal(1, 0.5)"}, "must be positive"),
        ({"load_factor": 0}, "must be positive"),
        ({"load_factor": "big"}, "load_factor: Cannot read"),
        ({"load_factor": br.distribution("normal", mu=[1, 2], sigma=0.1)}, "one known distribution"),
        ({"load_factor": FACTOR, "system": br.System.standby(2)}, "tie the stages"),
    ],
)
def test_a_factor_that_has_no_meaning_is_refused(options, words):
    with pytest.raises(br.InputError, match=words):
        br.failure_probability(WEIBULL, GUMBEL, **options)


@pytest.mark.parametrize("factor", [FACTOR, "uniform(0.9, 0.2)", "uniform(loc=0.5, scale=1)", "gamma(50, 0.02)"])
@pytest.mark.parametrize(
    ("load", "loads"), [("lognormal(0.81, 0.07)", 3652.5), ("gev(31, 3, 0.37)", 30), ("gumbel(40, 4)", 1)]
)
def test_a_load_times_a_factor_far_into_the_tail(load, loads, factor):
    scores = np.linspace(-12, 12, 2401)
    factors, one = as_distribution(factor).at_score(scores), as_distribution(load)
    strengths = 1.2 * one.isf(np.geomspace(0.5, 1e-16, 8) / loads)
    expected = -np.expm1(loads * one.logcdf(strengths[:, None] / factors)) @ special.softmax(-(scores**2) / 2)
    found = [br.failure_probability(strength, load, loads=loads, load_factor=factor) for strength in strengths]
    np.testing.assert_allclose(found, expected, rtol=1e-7)


@pytest.mark.parametrize("family", ["weibull", "lognormal"])
def test_a_lognormal_factor_widens_a_new_batch(family):
    sample = br.Sample.from_rows(np.arange(90.0, 102.0), columns={"lot": list("abc") * 4})
    model = br.StressStrength(sample, GUMBEL, family, batch="lot", loads=20, load_factor="lognormal(0.1, 0.15)")
    values = dict(zip(model.parameters, (12, 100, 0.05) if family == "weibull" else (4.6, 0.08, 0.05), strict=True))
    as_any_other = model.replace(load_factor=stats.lognorm(0.15, scale=np.exp(0.1)))
    assert model.structure.chances(values) == pytest.approx(as_any_other.structure.chances(values), rel=1e-8)
