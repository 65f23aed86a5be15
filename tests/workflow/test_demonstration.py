import json
import shlex

import numpy as np
import pytest
from conftest import quick_fit
from scipy import stats

import bayesrel as br

SERVICE = 1000.0


def passed_test(units, failures, end, shape=2, kind="failed"):
    """Return a test that stops at `end`, with its failures at typical values."""
    values = (
        end * (np.arange(1, failures + 1) / (failures + 1)) ** (1 / shape) if kind == "failed" else [end] * failures
    )
    return br.Sample.from_rows([*values, end], [kind] * failures + ["censored"], [1] * failures + [units - failures])


def stated(shape):
    return {"known": {"shape": shape}, "plausible": {"strength": "weibull"}} if shape else {}


def judged(sample, shape=None, load=SERVICE, **options):
    return quick_fit(br.StressStrength(sample, load, **stated(shape) | options), ci_prob=0.9)


def test_the_standard_figures():
    assert br.demonstration(0.95, 0.9, [0, 1, 2])["units"].tolist() == [45, 77, 105]
    table = br.demonstration(target=0.95, confidence=0.9, failures=[0, 1], shape=2, ratio=1.5)
    assert table["units"].tolist() == [20, 35]
    assert br.demonstration(max_failure=0.05)["units"].item() == 59
    assert br.demonstration(0.5, 0.75)["units"].item() == 2  # exactly enough


@pytest.mark.parametrize("seed", range(20))
def test_the_units_and_the_ratio_are_the_least_that_will_do(seed):
    rng = np.random.default_rng(seed)
    target, confidence = 1 - 10 ** rng.uniform(-4, -0.7), rng.uniform(0.6, 0.99)
    failures, shape, ratio = rng.integers(11), rng.uniform(0.5, 5), rng.uniform(0.5, 2)

    def chance_of_passing(units, ratio, reliability=target):
        return stats.binom.cdf(failures, units, 1 - reliability ** (ratio**shape))

    (row,) = br.demonstration(target, confidence, failures, shape, ratio).records()
    assert chance_of_passing(row["units"], ratio) <= 1 - confidence < chance_of_passing(row["units"] - 1, ratio)
    assert chance_of_passing(row["units"], ratio, row["R_to_pass"]) == pytest.approx(0.8)
    found = br.demonstration(target, confidence, failures, shape, units=30)["ratio"].item()
    assert chance_of_passing(30, found) <= 1 - confidence < chance_of_passing(30, 0.999 * found)


@pytest.mark.parametrize("kind", ["failed", "left"])
@pytest.mark.parametrize(
    ("failures", "shape", "ratio"), [(0, None, 1), (1, None, 1), (0, 2, 1.5), (1, 2, 1.5), (2, 8, 1.2), (5, 1, 0.5)]
)
def test_a_planned_test_that_passes_is_met(failures, shape, ratio, kind, rough_rivals):
    (row,) = br.demonstration(0.95, 0.9, failures, shape, ratio, stress=SERVICE).records()
    verdict = judged(passed_test(row["units"], failures, row["test_to"], shape or 2, kind), shape).verdict(0.95)
    assert verdict.met
    assert verdict.margin >= 1


@pytest.mark.parametrize(("failures", "shape"), [(0, None), (1, None), (0, 1), (1, 1)])
def test_a_unit_too_few_or_a_failure_too_many_is_not_met(failures, shape, rough_rivals):
    units = br.demonstration(0.95, 0.9, failures, shape)["units"].item()
    for seed in range(4):  # Monte Carlo error must not decide it
        model = br.StressStrength(passed_test(units - 1, failures, SERVICE, 1), SERVICE, **stated(shape))
        assert not quick_fit(model, ci_prob=0.9, random_seed=seed).verdict(0.95).met
    assert not judged(passed_test(units, failures + 1, SERVICE, 1), shape).verdict(0.95).met


def test_the_bound_that_is_signed_is_the_binomial_one(tmp_path, rough_rivals):
    fit = judged(passed_test(35, 1, 1500), shape=2)
    in_test = 1 - stats.beta(2, 34).ppf(0.9)
    found = fit.to_dict(0.95)
    assert found["robust_bound"]["R"] == pytest.approx(in_test ** (1 / 1.5**2))
    assert found["margin"]["robust"] == pytest.approx(1.5 * np.sqrt(np.log(0.95) / np.log(in_test)))
    assert (found["blocked_by"], found["warnings"]) == ([], [])
    br.write_report(fit, tmp_path / "report.html", target=0.95, progressbar=False)
    assert "90% binomial bound, from 34 survivors at 1500 and 1 failure" in (tmp_path / "report.html").read_text()


def test_counting_takes_only_what_was_stated(rough_rivals):
    sample = passed_test(35, 1, 1500)
    assert not judged(sample).verdict(0.95).met
    assert not judged(sample, known={"shape": 2}).verdict(0.95).met  # other families are plausible
    assert not judged(sample, 2, priors={"scale": "LogNormal(7.5, 0.1)"}).verdict(0.95).met
    assert not judged(sample, 2, size=2).verdict(0.95).met
    assert not judged(sample, 2, system="series 2").verdict(0.95).met
    assert not judged(passed_test(77, 1, SERVICE), load=1001).verdict(0.95).met


def test_a_doubt_about_the_table_still_stands(rough_rivals):
    lots = {"lot": ["a", "a", "b"]}
    sample = br.Sample.from_rows([700, 1000, 1000], ["failed", "censored", "censored"], [1, 38, 38], columns=lots)
    fit = judged(sample)
    assert fit.verdict(0.95).blocked_by == ["pooling"]
    assert fit.verdict(0.95, accept={"pooling": "one melt"}).met


def test_the_command_needs_no_file_and_gives_the_one_that_judges_the_test(cli, write, rough_rivals):
    flags = "--target 0.95 --confidence 0.9 --failures 1 --shape 2 --ratio 1.5 --known-stress 1000 --json"
    planned = json.loads(cli("plan", *flags.split())[1])
    assert [(row["units"], row["test_to"]) for row in planned["rows"]] == [(35, 1500)]
    path = write("Hours,Status,Count\n1210,failed,1\n1500,survived,34\n")
    command = shlex.split(planned["notes"][-1].partition("bayesrel ")[2])
    assert cli(*[path if word == "FILE" else word for word in command], "--check", "--seed", 1)[0] == 0
    status, _, errors = cli("plan", "--target", 0.95, "--loads", 50)
    assert status == 2
    assert "--loads" in errors


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"ratio": 1.5}, "needs the Weibull shape"),
        ({"units": 10}, "needs the Weibull shape"),
        ({"units": 10, "ratio": 2, "shape": 2}, "not both"),
        ({"units": 2, "failures": 2, "shape": 2}, "3 or more"),
        ({"failures": 11}, "limit is 10"),
        ({"failures": []}, "at least one"),
        ({"shape": 0}, "above 0"),
        ({"shape": 1e-5, "units": 3}, "No ratio"),
        ({"shape": 20, "ratio": 0.01}, "over 1,000,000,000 units"),
        ({"confidence": 0.1}, "0.5 or more"),
        ({"confidence": 90}, "confidence"),
    ],
)
def test_refusals(arguments, words):
    with pytest.raises(br.InputError, match=words):
        br.demonstration(0.95, **arguments)


@pytest.mark.parametrize(("failure", "codes"), [(8.0, ["lowest_strength"]), (2.0, ["lowest_strength"]), (14.0, [])])
def test_a_failure_that_contradicts_the_shape_is_a_doubt(failure, codes, rough_rivals):
    (row,) = br.demonstration(0.95, 0.9, 1, shape=12, units=6, stress=12.5).records()
    sample = br.Sample.from_rows([failure, row["test_to"]], ["failed", "censored"], [1, 5])
    assert judged(sample, shape=12, load=12.5).verdict(0.95).blocked_by == codes


def test_a_unit_that_failed_beyond_the_load_held_it(rough_rivals):
    verdict = judged(br.Sample.from_rows([1150, 1200], ["failed", "censored"], [1, 44])).verdict(0.95)
    assert verdict.met
    assert verdict.margin == pytest.approx(1.15)


def test_a_count_that_falls_short_is_given(rough_rivals):
    verdict = judged(passed_test(60, 1, SERVICE)).verdict(0.95)
    assert f"counting shows only R > {np.floor(1e4 * stats.beta(59, 2).ppf(0.1)) / 1e4}" in verdict.next_steps[-1]
    assert "Monte Carlo" not in judged(passed_test(44, 0, SERVICE), shape=2).verdict(0.95).reason


def test_a_stated_shape_gives_no_second_chance_at_the_load(rough_rivals):
    # None of these 45 failed by the load, which alone would show the target. But 9 failed by the end of the test.
    sample = br.Sample.from_rows([*np.linspace(1010, 1190, 9), 1200], ["failed"] * 9 + ["censored"], [1] * 9 + [36])
    assert judged(sample, shape=2).verdict(0.95).by_number == "not met"
