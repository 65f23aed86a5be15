import pytest

from crosscheck.matrix import OPTIONS, QUICK, MatrixReferee

SHARES = 5


@pytest.mark.parametrize("seed", range(len(OPTIONS)))
def test_every_verb_answers_or_refuses(seed, rough_rivals):
    referee = MatrixReferee(seed).run(QUICK[seed % SHARES :: SHARES])
    assert not referee.faults, "\n".join(referee.faults)
    assert referee.tally["answered"] >= 2


def test_the_matrix_sees_a_traceback(monkeypatch):
    monkeypatch.setattr("bayesrel.checks.suites.load_family_chosen", lambda model, values: {}["stress_2"])
    (fault,) = MatrixReferee(0).run(["text"]).faults
    assert "KeyError: 'stress_2'" in fault
