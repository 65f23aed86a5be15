"""Options against verbs. `benchmarks/agreement.py --matrix` calls every verb on many more models."""

import pytest
from conftest import quick_fit
from crosscheck.matrix import OPTIONS, QUICK, MatrixReferee

import bayesrel as br

SHARES = 5


@pytest.mark.parametrize("seed", range(len(OPTIONS)))
def test_every_verb_answers_or_refuses(seed):
    referee = MatrixReferee(seed).run(QUICK[seed % SHARES :: SHARES])
    assert not referee.faults, "\n".join(referee.faults)
    assert referee.tally["answered"] >= 2


def test_the_matrix_sees_a_traceback(monkeypatch):
    monkeypatch.setattr("bayesrel.checks.suites.load_family_chosen", lambda model, values: {}["stress_2"])
    (fault,) = MatrixReferee(0).run(["text"]).faults
    assert "KeyError: 'stress_2'" in fault


def test_a_standby_stage_whose_stress_is_wholly_known():
    strength, stress = br.datasets.jute()
    known = {"stress_2_shape": 2, "stress_2_scale": 100}
    model = br.StressStrength([strength] * 2, [stress] * 2, system=br.System.standby(2), known=known)
    first, second = (br.estimate(br.StressStrength(strength, load), "exact") for load in (stress, "weibull(2, 100)"))
    fit = quick_fit(model)
    expected = first.failure_probability * second.failure_probability
    assert abs(fit.draws["failure_probability"].mean() - expected) < 4 * fit.mcse()
