import numpy as np
import pytest
from conftest import ROOT, failed_codes, quick_fit
from scipy import special

import bayesrel as br

SURVIVORS = br.read_sample(ROOT / "tests" / "fixtures" / "tables" / "no_failures.csv")
SHOWN = 0.05 ** (1 / 59)


def bound(model, level=0.95):
    return br.estimate(model, "exact").posterior.ppf(1 - level)


@pytest.mark.parametrize("family", ["weibull", "normal", "gamma", "burr12"])
def test_survivors_show_no_more_than_they_do(family):
    model = br.StressStrength(SURVIVORS, 80.0, family)
    fit = quick_fit(model)
    assert fit.lower_bound() == fit.to_dict()["R"]["lower_bound"] == pytest.approx(SHOWN)
    assert fit.probability_of_meeting(0.99) == pytest.approx(1 - 0.99**59, abs=1e-4)
    assert "no_failures" in failed_codes(fit) and "R > 0.950" in fit.text() and "(median)" not in fit.text()
    assert fit.percentiles().loc[["B10", "B1"], "lower_bound"].tolist() == [100, -np.inf if family == "normal" else 0]
    assert "none: R may be as low as 0" in quick_fit(model.replace(stress=101.0)).text()


def test_every_method_is_held_to_the_survivors():
    assert br.estimate(br.StressStrength(SURVIVORS, 100.0), "exact").lower == pytest.approx(0.025 ** (1 / 59))
    random_load = br.StressStrength(SURVIVORS, "normal(90, 5)", system=br.System.series(3))
    assert bound(random_load) == pytest.approx(SHOWN**3 * special.ndtr(2))


def test_a_stated_shape_adds_the_classical_bound():
    for stated in ({"known": {"shape": 5}}, {"priors": {"shape": "LogNormal(1.609438, 0.001)"}}):
        assert bound(br.StressStrength(SURVIVORS, 80.0, **stated)) == pytest.approx(SHOWN ** (0.8**5), abs=1e-4)
    normal = br.StressStrength(SURVIVORS, 80.0, "normal", known={"sigma": 10})
    assert bound(normal) == pytest.approx(special.ndtr(special.ndtri(SHOWN) + 2))
