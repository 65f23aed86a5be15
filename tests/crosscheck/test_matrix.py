import pytest
from conftest import some_long

from crosscheck.matrix import OF_PARTS, OPTIONS, QUICK, MatrixReferee, PartMatrixReferee

SHARES = 5
SEEDS = [{8: 46, 11: 49}.get(seed, seed) for seed in range(len(OPTIONS))]  # two give way to quicker ones


@pytest.mark.parametrize("seed", some_long(sorted({*range(len(OPTIONS)), *SEEDS}), set(SEEDS) - {7, 10, 16}))
def test_every_verb_answers_or_refuses(seed, rough_rivals):
    referee = MatrixReferee(seed).run(QUICK[seed % SHARES :: SHARES])
    assert not referee.faults, "\n".join(referee.faults)
    assert referee.tally["answered"] >= 2


@pytest.mark.parametrize("seed", some_long(range(2 * len(OF_PARTS)), [3, 5]))
def test_every_verb_answers_or_refuses_for_real_parts(seed, rough_rivals):
    referee = PartMatrixReferee(seed).run(QUICK[seed % SHARES :: SHARES])
    assert not referee.faults, "\n".join(referee.faults)
    assert referee.tally["answered"] >= 2


def test_each_option_has_a_seed():
    assert [seed % len(OPTIONS) for seed in SEEDS] == list(range(len(OPTIONS)))


def test_the_matrix_sees_a_traceback(monkeypatch):
    monkeypatch.setattr("bayesrel.verdict.checks.suites.proof_is_survived", lambda model, values: {}["stress_2"])
    (fault,) = MatrixReferee(0).run(["text"]).faults
    assert "KeyError: 'stress_2'" in fault
