import numpy as np
import pytest
from conftest import quick_fit

import bayesrel as br
from bayesrel.text import folded

STRENGTH = br.datasets.brackets()[0]

pytestmark = pytest.mark.usefixtures("rough_rivals")


def labels(text):
    return [line[:20].strip() for line in text.splitlines()]


@pytest.fixture(scope="module")
def fit():
    return quick_fit(br.StressStrength(STRENGTH, "gumbel(40, 3)", loads=20))


def test_the_verdict_leads_with_one_bound_and_ends_with_the_next_steps(fit):
    text = repr(fit.verdict(max_failure=1e-3))
    assert labels(text) == ["Verdict", "Bound to sign", "Margin", "Strength", "Load", "Service", "Next", "Next"]
    assert text.count("failure probability <") == 1 and fit.robust_bound().text in text
    assert fit.text(max_failure=1e-3).startswith(text)
    assert "95% lower bound" in fit.text(max_failure=1e-3, verbose=True) and "(mean)" not in fit.text(max_failure=1e-3)


def test_the_steps_are_those_that_apply(fit):
    assert fit.verdict(max_failure=0.1).next_steps == []
    ease, test = fit.verdict(max_failure=2e-3).next_steps
    assert "fit.solve('proof'" in ease and "loads" in ease and "size" not in ease
    assert f"truly met is {fit.probability_of_meeting(0.998):.0%}" in test and "br.plan" in test
    assert "unlikely to show it" in fit.verdict(max_failure=1e-6).next_steps[-1]
    tied = quick_fit(br.StressStrength(STRENGTH, "normal(60, 3)", copula="gaussian", known={"tau": 0.2}))
    assert "solve" not in tied.verdict(max_failure=1e-6).next_steps[0]
    survivors = quick_fit(br.StressStrength(br.Sample.from_rows([100], "censored", 10), 50.0))
    (step,) = survivors.verdict(0.99).next_steps
    assert step.startswith("test more units") and "(known=...)" in step and "plausible" in step
    shaped = quick_fit(survivors.model.replace(known={"shape": 2}, plausible=["weibull"]))
    assert shaped.verdict(0.999).next_steps[-1].endswith("in service (br.demonstration says how many)")


def test_a_doubt_comes_first_and_alone_if_the_number_passes():
    lots = br.Sample.from_rows(100 * np.random.default_rng(1).weibull(20, 30), columns={"lot": list("abc") * 10})
    fit = quick_fit(br.StressStrength(lots, 55.0))
    passes, fails = (fit.verdict(max_failure=limit) for limit in (0.01, 1e-9))
    assert labels(repr(passes))[:3] == ["Verdict", "Bound, not to sign", "In the way"]
    assert (len(passes.next_steps), len(fails.next_steps)) == (1, 3)
    assert "accept={'pooling': 'REASON'}" in fails.next_steps[0]
    unconverged = quick_fit(fit.model, draws=20).verdict(0.9)
    assert len(unconverged.next_steps) == 1 and "failure probability <" not in repr(unconverged)


def test_each_finding_of_a_doubt_has_its_own_line(write):
    strengths = 100 * np.random.default_rng(1).weibull(20, 20)
    rows = "".join(f"{x:.1f},{origin}\n" for x, origin in zip(strengths, ["surface", "volume"] * 10, strict=True))
    with pytest.warns(UserWarning, match="was left out"):
        bars = br.read_sample(write(f"Strength,Fracture origin\n{rows}"))
    lines = repr(quick_fit(br.StressStrength(bars, 55.0)).verdict(max_failure=0.1)).splitlines()
    of_modes, of_column = (line for line in lines if line.startswith("In the way"))
    assert "failed in several ways" in of_modes and "If it is the status" in of_column


def test_a_hopeless_bound_is_none():
    text = repr(quick_fit(br.StressStrength(STRENGTH, 130.0, "normal")).verdict(0.9))
    assert "none: R may be as low as 0" in text and "R >" not in text


def test_the_command_keeps_the_rest_behind_verbose(cli):
    run = "fit", "example:brackets", "--known-stress", 60, "--max-failure", 1e-4, "--seed", 1
    short, long = cli(*run)[1], cli(*run, "--verbose")[1]
    assert "strength_shape" not in short and "strength_shape" in long and "--verbose" in short
    assert set(short.partition("\n\n")[0].splitlines()) < set(long.splitlines())
    assert "ssumes" not in short and {"Assumes", "It still assumes"} < set(labels(long))


def test_a_terminal_folds_sentences_and_not_tables(fit):
    text = fit.text(max_failure=1e-3, verbose=True)
    narrow, table = folded(text, 80), repr(fit.summary()).splitlines()[0]
    assert narrow.split() == text.split() and max(map(len, narrow.partition("\n\n")[0].splitlines())) <= 80
    assert folded(table, 60) == table


def test_a_proof_load_is_suggested_only_where_it_could_do(rough_rivals):
    def suggests_proof(strength, stress, max_failure, **options):
        verdict = quick_fit(br.StressStrength(strength, stress, **options)).verdict(max_failure=max_failure)
        assert verdict.by_number != "met"
        return any("'proof'" in step for step in verdict.next_steps)

    assert suggests_proof(STRENGTH, 60.0, 1e-4)
    assert not suggests_proof(STRENGTH, 95.0, 1e-2)  # it would break most parts
    assert not suggests_proof(STRENGTH, "gumbel(60, 8)", 1e-4)  # the load's tail passes any proof load
    lives = br.Sample.from_rows(100 * np.random.default_rng(1).weibull(3, 20), unit="hours")
    assert not suggests_proof(lives, 30.0, 1e-3)


def test_a_saved_doubt_takes_the_syntax_of_the_interface_that_opens_it(cli, tmp_path, rough_rivals):
    lots = br.Sample.from_rows(100 * np.random.default_rng(1).weibull(20, 30), columns={"lot": list("abc") * 10})
    quick_fit(br.StressStrength(lots, 55.0)).save(tmp_path / "python.nc")
    out = cli("fit", tmp_path / "python.nc", "--target", 0.9, "--out", tmp_path / "shell.nc")[1]
    assert "--batch lot" in out and "batch='lot'" not in out
    assert "batch='lot'" in br.load(tmp_path / "shell.nc").text(0.9)


def test_a_summary_leads_with_the_median(fit):
    assert fit.summary().columns[0] == fit.percentiles().columns[0] == "median"
    assert "trusted" not in fit.text(verbose=True)
