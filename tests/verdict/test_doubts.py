import json
import re
from dataclasses import replace

import numpy as np
import pytest
from conftest import ROOT, quick_fit
from scipy import stats

import bayesrel as br
from bayesrel import Sample
from bayesrel.results.fit import state_of
from bayesrel.verdict.checks.check import CODES

TABLES = ROOT / "tests" / "fixtures" / "tables"
SOUND = 100 * np.random.default_rng(1).weibull(20, 30)
REASON = "one melt, split for shipping"


@pytest.fixture(scope="module")
def pooled():
    return quick_fit(br.StressStrength(Sample.from_rows(SOUND, columns={"lot": list("abc") * 10}), 40.0))


def test_a_doubt_blocks_a_number_that_would_pass(pooled):
    verdict = pooled.verdict(max_failure=1e-3)
    assert (verdict.outcome, verdict.met, verdict.blocked_by, verdict.accepted) == ("not met", False, ["pooling"], {})
    for text in (verdict.reason, repr(verdict), pooled.text(max_failure=1e-3)):
        assert all(
            words in text for words in ("number would pass", "several batches", "batch='lot'", "accept={'pooling'")
        )
    assert pooled.text(max_failure=1e-3).count("several batches") == 1
    assert "would pass" not in pooled.verdict(max_failure=1e-30).reason
    found = pooled.to_dict(max_failure=1e-3)
    assert [(c["code"], c["side"], c["passed"]) for c in found["checks"] if c["blocks"]] == [
        ("pooling", "strength", False)
    ]


def test_an_accepted_doubt_is_shown_with_its_reason(pooled, tmp_path, quick_reports):
    accept = {"pooling": REASON, "spread": "there is no such doubt here"}
    verdict = pooled.verdict(max_failure=1e-3, accept=accept)
    assert (verdict.outcome, verdict.blocked_by, verdict.accepted) == ("met", [], {"pooling": REASON})
    assert pooled.to_dict(max_failure=1e-3, accept=accept)["accepted"] == {"pooling": REASON}
    assert REASON in pooled.text(max_failure=1e-3, accept=accept).splitlines()[2]
    assert pooled.verdict(max_failure=1e-3).outcome == "not met"
    for given, words in (
        (accept, ["Verdict: met", REASON, "Bound to sign"]),
        (None, ["not met", "Bound, not to sign"]),
    ):
        br.write_report(pooled, tmp_path / "r.html", max_failure=1e-3, accept=given)
        headline = re.search(r'(?s)<div class="headline.*?</div>', (tmp_path / "r.html").read_text())[0]
        assert all(each in headline for each in words)


@pytest.mark.parametrize(
    ("accept", "message"),
    [
        ({"poling": "x"}, "Did you mean 'pooling'"),
        ({"pooling": " "}, "give the reason"),
        ({"pooling": True}, "give the reason"),
        (["pooling"], "table of codes and reasons"),
        *(
            ({code: "x"}, "cannot be accepted")
            for code in ("r_hat", "divergences", "effective_draws", "rival_convergence")
        ),
    ],
)
def test_what_cannot_be_accepted(pooled, accept, message):
    with pytest.raises(br.InputError, match=message):
        pooled.verdict(0.9, accept=accept)


def test_no_logic_reads_a_warnings_words(pooled):
    reworded = br.Fit(
        replace(
            state_of(pooled),
            model_checks=[c if c.passed else c._replace(finding="Hm.") for c in state_of(pooled).model_checks],
        )
    )
    assert (reworded.verdict(0.9).blocked_by, state_of(reworded).rests_on_tails) == (["pooling"], True)


def test_every_code_is_in_the_manual():
    manual = (ROOT / "docs" / "checks.md").read_text()
    assert [code for code in CODES if f"`{code}`" not in manual] == []


def test_commands_follow_the_doubts(cli, write):
    data = write("lot,strength\n" + "\n".join(f"{'abc'[i % 3]},{x:.1f}" for i, x in enumerate(SOUND)))
    with_load = ["--known-stress", 40, "--max-failure", 1e-3]
    accepting = write(f'data = "data.csv"\n[accept]\npooling = "{REASON}"', "a.toml")
    for command, options in (("fit", with_load), ("basis", [])):
        run = [*options, "--check", "--json", "--seed", 1]
        status, out, _ = cli(command, data, *run)
        assert (status, json.loads(out)["blocked_by"]) == (1, ["pooling"])
        for source in ([data, "--accept", f"pooling={REASON}"], [accepting]):
            status, out, _ = cli(command, *source, *run)
            assert (status, json.loads(out)["accepted"]) == (0, {"pooling": REASON})
    assert cli("basis", data)[0] == 0
    assert cli("fit", data, *with_load, "--accept", "r_hat=fine")[0] == 2


@pytest.mark.parametrize(
    ("words", "code"),
    [
        ("suppliers.csv --family normal --covariate Supplier --at Supplier=Bolton --known-stress 85", "spread"),
        ("bars.csv --known-stress 300", "failure_modes"),
        ("cycles_named_n.csv --pass-fail --known-stress 215", "counts"),
        ("paired.csv --family normal", "dependence"),
        ("logger.csv --known-strength 50 --family normal", "correlated_loads"),
    ],
)
def test_tables_that_do_not_deserve_it(words, code, cli):
    name, *options = words.split()
    status, out, _ = cli("fit", TABLES / name, *options, "--max-failure", 0.05, "--check", "--json", "--seed", 1)
    found = json.loads(out)
    assert (status, found["verdict"], found["blocked_by"]) == (1, "not met", [code])
    assert found["robust_bound"]["failure_probability"] < 0.05


def test_the_robust_bound_answers_a_doubt_about_the_family():
    x = stats.weibull_min(8, scale=100).ppf((np.arange(150) + 0.5) / 150)
    fit = quick_fit(br.StressStrength(x, 40.0, "lognormal"))
    robust, own = fit.robust_bound().failure_probability, 1 - fit.lower_bound()
    assert [(c.passed, c.blocks) for c in fit.checks if c.code == "family_fit"] == [(False, False)]
    assert fit.verdict(max_failure=2 * robust).outcome == "met"
    assert fit.verdict(max_failure=2 * own).blocked_by == ["family_fit"]
    assert "family_fit" in br.basis(x, "lognormal").blocked_by


def test_counting_answers_a_doubt_about_no_failures_unless_a_belief_takes_its_place():
    survivors = Sample.from_rows([100], "censored", 59)
    for stated in ({}, {"known": {"shape": 5}}, {"family": "exponential"}):
        assert quick_fit(br.StressStrength(survivors, 80.0, **stated)).verdict(0.95).outcome == "met"
    believed = quick_fit(br.StressStrength(survivors, 80.0, priors={"B1": "LogNormal(5, 0.05)"}))
    assert "thin_data" in believed.verdict(0.95).blocked_by


def test_resting_on_tails_is_an_assumption_beside_the_robust_bound(tmp_path, quick_reports):
    fit = quick_fit(br.StressStrength(SOUND, 40.0))
    br.write_report(fit, tmp_path / "r.html")
    texts = fit.text(max_failure=1e-3, verbose=True), fit.text(robust=True, verbose=True)
    for text in (*texts, (tmp_path / "r.html").read_text()):
        assert "tails beyond the data are no heavier" in text
        assert "Use the robust bound" not in text
    assert "Use the robust bound" in fit.text()


def test_the_verdict_says_what_the_test_could_have_missed(pooled):
    line = "30 specimens can miss a weak group of up to one part in ten (9.5%)"
    assert line in repr(pooled.verdict(0.9, accept={"pooling": "one melt"})) and line in repr(br.basis(SOUND))
    assert line not in pooled.text(0.9) and line in pooled.text(0.9, verbose=True)
