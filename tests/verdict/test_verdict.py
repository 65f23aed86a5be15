import json
from functools import partial

import numpy as np
import pytest
from conftest import quick_fit
from scipy import stats

import bayesrel as br
from bayesrel import Sample
from bayesrel.results.fit import state_of

STRENGTH, LOADS = br.datasets.brackets()


@pytest.fixture(scope="module")
def hopeful():
    return quick_fit(br.StressStrength(STRENGTH, 60.0, "lognormal"))


def test_the_three_verdicts(hopeful):
    own, robust = 1 - hopeful.lower_bound(), hopeful.robust_bound().failure_probability
    assert robust > 10 * own
    limits = {1.01 * robust: "met", 0.99 * robust: "met if the family is right", 0.99 * own: "not met"}
    for limit, outcome in limits.items():
        verdict = hopeful.verdict(max_failure=limit)
        assert (verdict.outcome, hopeful.to_dict(1 - limit)["verdict"]) == (outcome, outcome)
        assert (verdict.margin >= 1, verdict.own_margin >= 1) == (outcome == "met", outcome != "not met")
    assert "Monte Carlo error" in repr(verdict)
    assert hopeful.to_dict()["verdict"] is None
    normal = quick_fit(hopeful.model.replace(family="normal"))
    assert normal.verdict(max_failure=1e-20).margin == 0  # a normal strength is below 0 more often than that


@pytest.mark.parametrize("limit", [0.05, 1e-9])
def test_at_the_margin_the_bound_just_meets_the_target(hopeful, limit):
    verdict = hopeful.verdict(max_failure=limit)
    own = np.quantile(hopeful.distribution().cdf(60 * verdict.own_margin), 0.95)
    assert own == pytest.approx(limit, rel=0.01, abs=0)
    robust = quick_fit(hopeful.model.replace(stress=60 * verdict.margin)).robust_bound()
    assert np.log(robust.failure_probability) == pytest.approx(np.log(limit), rel=0.03)


def test_the_margin_scales_every_load():
    own = {"strength": ["weibull"], "stress": ["gumbel"]}
    fit = quick_fit(br.StressStrength(STRENGTH, LOADS, ("weibull", "gumbel"), loads=50, proof=55, plausible=own))
    factor = fit.verdict(max_failure=1e-6).own_margin
    load = br.distribution("gumbel", **{name: factor * fit.draws[f"stress_{name}"].ravel() for name in ("mu", "beta")})
    failure = br.failure_probability(fit.distribution(), load, loads=50, proof=55)
    assert np.quantile(failure, 0.95) == pytest.approx(1e-6, rel=0.01)


def test_survivors_alone_leave_a_margin_up_to_the_test_load():
    fit = quick_fit(br.StressStrength(Sample.from_rows([100], "censored", 59), 50.0))
    assert (fit.verdict(0.95).outcome, fit.verdict(0.95).margin) == ("met", pytest.approx(2, abs=1e-3))
    assert (fit.verdict(0.99).outcome, fit.verdict(0.99).margin) == ("not met", 0)


def test_nothing_is_met_on_a_bound_that_cannot_be_relied_on():
    assert quick_fit(br.StressStrength(STRENGTH, 10.0), draws=20).verdict(0.9).outcome == "not met"
    two_kinds = Sample.complete(np.random.default_rng(1).normal([50, 100], 2, (30, 2)).ravel())
    verdict = quick_fit(br.StressStrength(two_kinds, 5.0)).verdict(0.9)
    assert (verdict.outcome, verdict.blocked_by) == ("not met", ["no_family_fits"])


def test_the_verdict_on_the_command_line(cli, rough_rivals):
    def run(*flags):
        status, out, said = cli(
            "fit", "example:brackets", "--known-stress", "gumbel(mean=30, cov=0.1)", "--json", *flags
        )
        return status, out and json.loads(out), said

    status, found, _ = run("--loads", 50, "--max-failure", 0.01, "--check", "--seed", 1)
    assert (status, found["verdict"], found["loads"], found["known_sides"]["stress"]["sd"]) == (
        0,
        "met",
        50,
        pytest.approx(3),
    )
    assert stats.norm.sf(found["reliability_index"]["mean"]) == pytest.approx(found["failure_probability"]["mean"])
    assert [run("--max-failure", 1e-9, *flag)[0] for flag in ([], ["--check"])] == [0, 1]
    assert run("--check")[0] == run("--target", 0.9, "--max-failure", 0.1)[0] == 2
    text = cli("fit", "example:brackets", "--target", 0.999)[1]
    assert text.startswith("Verdict") and len(text.splitlines()) <= 24 and "24 loads: 24 measured" in text


@pytest.mark.parametrize(
    ("name", "value", "other"), [("target", 0.001, "max_failure"), ("max_failure", 0.999, "target")]
)
def test_a_target_that_most_parts_may_miss_is_refused(name, value, other, hopeful, cli, tmp_path):
    flag, other_flag = (f"--{each.replace('_', '-')}" for each in (name, other))
    for command in ("fit", "report"):
        status, out, said = cli(command, "example:brackets", flag, value, "--check")
        assert (status, out) == (2, "") and other_flag in said
    for verb in (
        hopeful.verdict,
        partial(hopeful.solve, "size"),
        partial(br.write_report, hopeful, tmp_path / "report.html"),
        partial(br.plan, hopeful, robust=True),
    ):
        with pytest.raises(br.InputError, match=f"give it as {other}"):
            verb(**{name: value})
    assert hopeful.probability_of_meeting(0.3) == 1


def test_a_known_shape_holds_when_its_family_is_all_that_is_plausible():
    model = br.StressStrength(Sample.from_rows([1500], "censored", 12), 1000.0, known={"shape": 2})
    weibayes, by_counting = 0.05 ** (1000**2 / 1500**2 / 12), 0.05 ** (1 / 12)
    for plausible, bound in ((["weibull"], weibayes), (["weibull", "lognormal"], by_counting), (None, by_counting)):
        fit = quick_fit(model.replace(plausible=plausible))
        assert fit.robust_bound().reliability == pytest.approx(
            bound, abs=4 * state_of(fit).posterior.quantile_mcse(0.05)
        )
        assert fit.verdict(0.85).met == (plausible == ["weibull"])
