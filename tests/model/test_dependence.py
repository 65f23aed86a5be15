"""A strength and a stress that a copula joins."""

import json

import mpmath
import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, blocking, quick_fit
from examples.parts import PAIRS, X, Y
from scipy import optimize, stats

import bayesrel as br
from bayesrel.model.variants import with_samples
from bayesrel.reliability.copulas import COPULAS
from bayesrel.verdict.robust import Rivals

TRUTH = {"strength_mu": 400, "strength_sigma": 20, "stress_mu": 300, "stress_sigma": 15}
CDFS = {
    "clayton": lambda u, v, tau: (u ** -(theta := 2 * tau / (1 - tau)) + v**-theta - 1) ** (-1 / theta),
    "gumbel": lambda u, v, tau: mpmath.exp(-(sum((-mpmath.log(w)) ** (1 / (1 - tau)) for w in (u, v)) ** (1 - tau))),
}


@pytest.mark.parametrize("name", CDFS)
@pytest.mark.parametrize(("s", "t", "tau"), [(-0.3, 0.4, 0.3), (-20, 2.0, 0.6), (1.5, 1.2, 0.9), (-9, -8, 0.01)])
def test_each_formula_is_a_derivative_of_the_textbook_cdf(name, s, t, tau):
    copula, point = COPULAS[name], tuple(map(np.float64, (s, t, tau)))
    with mpmath.workdps(120):
        u, v = (-mpmath.expm1(-mpmath.exp(each)) for each in (s, t))
        cdf, given, density = (
            mpmath.diff(lambda u, v: CDFS[name](u, v, mpmath.mpf(tau)), (u, v), orders)
            for orders in ((0, 0), (0, 1), (1, 1))
        )
        expected = [float(mpmath.log(each)) for each in (density, given, 1 - given, 1 - u - v + cdf)]
    tails = (copula.log_conditional(*point, above) for above in (False, True))
    assert [copula.log_density(*point), *tails, copula.log_survival(*point)] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("name", COPULAS)
def test_simulated_pairs_have_their_tau_and_margins(name):
    s, t = COPULAS[name].simulate(0.5, np.random.default_rng(1), (4000,))
    assert stats.kendalltau(s, t).statistic == pytest.approx(0.5, abs=4 * 2 / 3 / 4000**0.5)
    assert stats.kstest(np.exp(s), "expon").pvalue > 1e-3


@pytest.mark.parametrize("tau", [-0.95, -0.3, 0, 0.5, 0.8])
@pytest.mark.parametrize("mean", [400, 310, 200])
def test_for_normal_sides_r_is_that_of_their_difference(tau, mean):
    sd = np.sqrt(20**2 + 15**2 - 2 * 20 * 15 * np.sin(np.pi * tau / 2))
    found = PAIRS.structure.chances(TRUTH | {"strength_mu": mean, "tau": tau})
    assert found == pytest.approx(stats.norm.cdf([(mean - 300) / sd, (300 - mean) / sd]), rel=1e-8, abs=0)


@pytest.mark.parametrize("name", COPULAS)
def test_r_for_draws_is_within_its_tolerance(name):
    rng, model = np.random.default_rng(3), PAIRS.replace(copula=name, family=("weibull", "gumbel"))
    lows, highs = (5, 300, 280, 3, COPULAS[name].least_tau), (60, 500, 320, 40, 1)
    draws = dict(zip(model.parameters, rng.uniform(lows, highs, (300, 5)).T, strict=True))
    np.testing.assert_allclose(model.structure.chances(draws, 1e-3), model.structure.chances(draws), rtol=1e-3)


def test_for_normal_pairs_the_mle_and_the_bound_are_those_of_the_differences():
    gaps, root = X - Y, np.sqrt(X.size)
    assert br.estimate(PAIRS, "mle").value == pytest.approx(stats.norm.cdf(gaps.mean() / gaps.std()), rel=1e-6)
    score = optimize.brentq(
        lambda z: stats.nct.cdf(root * gaps.mean() / gaps.std(ddof=1), X.size - 1, root * z) - 0.95, 0, 3
    )
    posterior = br.estimate(PAIRS, "importance", draws=2**14, random_seed=0).posterior
    below, above = posterior.ppf([0.045, 0.055])
    assert below < stats.norm.cdf(score) < above


def test_a_stated_tau_takes_the_rows_for_no_pairs_unless_told():
    independent, values = PAIRS.replace(copula=None), TRUTH | {"tau": -0.3}
    for stated in ({"known": {"tau": -0.3}}, {"priors": {"tau": "Uniform(-0.6, 0)"}}):
        model = br.StressStrength(X, Y, "normal", copula="gaussian", **stated)
        assert model.log_likelihood(values) == independent.log_likelihood(values)
        assert model.replace(pairs=True).log_likelihood(values) == PAIRS.log_likelihood(values)
        assert model.structure.chances(values) == PAIRS.structure.chances(values)
        assert blocking(model).keys() == {"dependence"} and "pairs=True" in blocking(model)["dependence"].remedy


def test_a_believed_tau_is_an_assumption_that_every_rival_keeps(rough_rivals):
    priors, plausible = {"tau": "Uniform(-0.6, 0)"}, ["lognormal"]
    model = br.StressStrength(X, "normal(315, 20)", "normal", priors=priors, plausible=plausible, copula="gaussian")
    (rival,) = Rivals(model, 0.95).fitted
    assert rival.posterior.model.priors == model.priors == model.replace(priors={}).priors and not blocking(model)
    with pytest.raises(br.NotApplicableError, match="no data bear on tau"):
        br.estimate(model, "mle")


def test_the_checks_name_the_copula_and_doubt_sorted_lists():
    assert "copula='gaussian'" in blocking(PAIRS.replace(copula=None))["dependence"].remedy and not blocking(PAIRS)
    assert "each in order" in blocking(PAIRS.replace(strength=np.sort(X), stress=np.sort(Y)))["dependence"].finding
    (wrong,) = (check for check in quick_fit(PAIRS.replace(copula="clayton")).checks if check.code == "copula_fit")
    assert "copula='gaussian'" in wrong.remedy


def test_rows_are_paired_by_a_name_and_never_out_of_step(write):
    serial, order = np.array([f"SN{i}" for i in range(30)]), np.random.default_rng(1).permutation(30)
    strength = br.Sample.from_rows(X, columns={"serial": serial})
    stress = br.Sample.from_rows(Y[order], columns={"serial": serial[order]})
    values = TRUTH | {"tau": -0.4}
    assert with_samples(PAIRS, [strength, stress]).log_likelihood(values) == pytest.approx(PAIRS.log_likelihood(values))
    with pytest.raises(br.InputError, match="serial is SN0 has only one"):
        with_samples(PAIRS, [strength, br.Sample.from_rows(Y[1:], columns={"serial": serial[1:]})])
    rows = [f"{'' if i == 3 else x},{'' if i == 9 else y}" for i, (x, y) in enumerate(zip(X, Y, strict=True))]
    with pytest.raises(br.InputError, match="Row 5 has only one"):
        with_samples(PAIRS, br.read(write("\n".join(["strength,stress", *rows]))))


def test_a_study_simulates_pairs():
    found = br.study(
        "normal", TRUTH | {"strength_mu": 340, "tau": -0.6}, 200, ["mle"], copula="gaussian", replicates=8,
        random_seed=1, workers=1, progressbar=False,
    )  # fmt: skip
    assert abs(found["bias"].item()) < 4 * found["bias_mcse"].item() < 0.04  # independence would add 0.06


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"loads": 2}, "says nothing of many loads"),
        ({"system": br.System.series(2)}, "says nothing of a system"),
        ({"proof": 350}, "a proof load"),
        ({"stress": 300.0}, "A fixed value depends on nothing"),
        ({"stress": "normal(300, 20)"}, "no rows to pair"),
        ({"stress": Y[1:]}, "do not match row by row"),
        ({"stress": br.Sample.from_rows(Y, "left")}, "exact or right-censored"),
        ({"copula": "frank"}, "Unknown copula"),
        ({"copula": "clayton", "known": {"tau": -0.3}}, "use the gaussian copula"),
        ({"copula": "gumbel", "priors": {"tau": "Normal(-0.3, 0.2)"}}, "use the gaussian copula"),
        ({"known": {"tau": 1}}, "between -1 and 1"),
        ({"pairs": False}, "no data bear on tau"),
        ({"copula": None, "pairs": True}, "pairs is for a copula"),
    ],
)
def test_what_a_copula_cannot_take_is_refused(changes, words):
    with pytest.raises(br.InputError, match=words):
        PAIRS.replace(**changes)


SERIAL, ORDER = np.arange(1001, 1031), np.random.default_rng(1).permutation(30)
COUNT = np.arange(30)


def pairs_with(of_strength, of_stress, **options):
    stress = br.Sample.from_rows(Y[ORDER], columns=of_stress)
    return br.StressStrength(
        br.Sample.from_rows(X, columns=of_strength), stress, "normal", copula="gaussian", **options
    )


@pytest.mark.parametrize(
    ("of_strength", "of_stress"),
    [
        ({"serial": SERIAL}, {"Serial": SERIAL[ORDER]}),
        ({"serial": SERIAL}, {"Part no.": SERIAL[ORDER].astype(str)}),
        ({"id": [f"a{i}" for i in SERIAL]}, {"id": [f"A {i}" for i in SERIAL[ORDER]]}),
        ({"row": COUNT, "serial": SERIAL}, {"row": COUNT, "part": SERIAL[ORDER]}),
        ({"serial": SERIAL, "run": COUNT + 50}, {"serial": SERIAL[ORDER], "run": COUNT + 50}),
        ({"specimen": COUNT + 1}, {"PartID": ORDER + 1}),
        ({"specimen": COUNT}, {"row": COUNT, "specimen": ORDER}),
    ],
)
def test_columns_that_hold_the_same_labels_match_the_rows(of_strength, of_stress):
    values = TRUTH | {"tau": -0.4}
    assert pairs_with(of_strength, of_stress).log_likelihood(values) == pytest.approx(PAIRS.log_likelihood(values))
    assert "dependence" in blocking(pairs_with(of_strength, of_stress).replace(copula=None))


@pytest.mark.parametrize("slip", [np.nan, 1005, 2005])
def test_a_slip_in_the_labels_does_not_pair_the_rows_by_order(slip):
    with pytest.raises(br.InputError, match=f"serial is {SERIAL[ORDER][-1]} has only one.*pairs='order'"):
        pairs_with({"serial": SERIAL}, {"Serial": [*SERIAL[ORDER][:-1], slip]})


def test_columns_that_pair_the_rows_in_two_ways_are_refused():
    columns = {"code": SERIAL, "run": COUNT + 50}, {"code": SERIAL[ORDER], "run": COUNT + 50}
    with pytest.raises(br.InputError, match="one way by 'code', and in another by 'run'"):
        pairs_with(*columns)
    values = TRUTH | {"tau": -0.4}
    by_serial, by_order = (pairs_with(*columns, pairs=by).log_likelihood(values) for by in ("CODE", "order"))
    assert by_serial == pytest.approx(PAIRS.log_likelihood(values))
    assert by_order == pytest.approx(pairs_with({}, {}).log_likelihood(values))


@pytest.mark.parametrize(
    ("of_strength", "of_stress", "words"),
    [
        ({"specimen": COUNT + 1}, {"test order": ORDER + 1}, "may or may not name the same parts"),
        ({"serial": SERIAL}, {"serial": [f"SN{i}" for i in SERIAL[ORDER]]}, "no label in common"),
    ],
)
def test_labels_that_leave_the_pairs_in_doubt_are_refused(of_strength, of_stress, words):
    with pytest.raises(br.InputError, match=words):
        pairs_with(of_strength, of_stress)


def test_two_series_are_paired_by_their_indexes():
    strength, stress = pd.Series(X, SERIAL), pd.Series(Y, SERIAL).iloc[ORDER]
    values = TRUTH | {"tau": -0.4}
    model = br.StressStrength(strength, stress, "normal", copula="gaussian")
    assert model.log_likelihood(values) == pytest.approx(PAIRS.log_likelihood(values))


def test_two_files_whose_serial_numbers_are_headed_differently(cli):
    files = (ROOT / "tests" / "fixtures" / "tables" / f"pairs_{name}.csv" for name in ("strength", "load"))
    run = "--family", "normal", "--copula", "gaussian", "--max-failure", 0.03, "--seed", 1, "--json"
    found = json.loads(cli("fit", *files, *run)[1])
    assert found["verdict"] != "met" and found["robust_bound"]["failure_probability"] == pytest.approx(0.091, rel=0.05)
