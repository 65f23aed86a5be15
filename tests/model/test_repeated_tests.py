"""One test that is given for several parts counts once."""

import json
import pickle

import numpy as np
import pytest
from conftest import ROOT, quick_fit
from examples.parts import BOLT, WELD
from scipy import stats

import bayesrel as br

BOLTS = ROOT / "tests" / "fixtures" / "tables" / "bolts.csv"


def test_one_file_four_times_is_the_file_once(cli, write):
    header, *lines = BOLTS.read_text().splitlines()
    copy = write("\n".join([header, *sorted(lines)]), "copy.csv")
    run = "--system", "parallel 4", "--known-stress", 80, "--max-failure", 3e-3, "--seed", 1, "--json"
    once, four_times = (json.loads(cli("fit", *files, *run)[1]) for files in ([BOLTS], [BOLTS, BOLTS, copy, BOLTS]))
    assert four_times["verdict"] == "not met" and list(four_times["data"]) == ["strength_1"]
    bounds = [found["robust_bound"]["failure_probability"] for found in (once, four_times)]
    assert bounds[1] == pytest.approx(bounds[0], rel=0.01) and bounds[1] == pytest.approx(0.006, abs=0.001)
    assert four_times["problem"]["Strength 3"] == "the same test as strength 1, which counts once"


def test_parts_share_a_test_beside_others_with_their_own_shares(tmp_path):
    model = br.StressStrength([BOLT, WELD, BOLT], 60.0, system=br.System.series(3), shares=[1, 0.5, 1.2])
    values = {"strength_1_shape": 12, "strength_1_scale": 100, "strength_2_shape": 9, "strength_2_scale": 45}
    bolt, weld = stats.weibull_min(12, scale=100), stats.weibull_min(9, scale=45)
    fit = quick_fit(model, draws=100)
    fit.save(tmp_path / "fit.nc")
    for each in (model, pickle.loads(pickle.dumps(model)), br.load(tmp_path / "fit.nc").model):
        assert list(each.parameters) == list(values)
        assert each.structure.chances(values).reliability == pytest.approx(bolt.sf(60) * weld.sf(30) * bolt.sf(72))
        assert each.log_likelihood(values) == pytest.approx(
            bolt.logpdf(BOLT.given.value).sum() + weld.logpdf(WELD.given.value).sum()
        )
    assert list(fit.parts().index) == ["strength_1", "strength_2", "strength_3"]


def test_standby_stages_share_a_test_too():
    strength, stress = br.datasets.jute()
    staged, alike = (
        br.StressStrength(*sides, "exponential", system=br.System.standby(2))
        for sides in (([strength] * 2, [stress] * 2), (strength, stress))
    )
    assert br.estimate(staged, "exact").lower == pytest.approx(br.estimate(alike, "hypergeometric").lower, abs=1e-4)


def test_two_tests_of_nothing_but_survivors_may_be_equal(write):
    bolts, welds = (write("value,status,count\n100,censored,59", name) for name in ("bolts.csv", "welds.csv"))
    for files, count in (((bolts, welds), 2), ((bolts, bolts), 1)):
        assert (
            len(br.StressStrength(list(map(br.read_sample, files)), 50.0, system="series 2").structure.strengths)
            == count
        )


@pytest.mark.parametrize(
    "apart", [{"family": {"strength_1": "weibull", "strength_2": "normal"}}, {"known": {"strength_2_shape": 9}}]
)
def test_one_test_cannot_be_fitted_twice(apart):
    same = {"family": dict.fromkeys(("strength_1", "strength_2"), "normal")}
    assert len(br.StressStrength([BOLT, BOLT], 60.0, system="series 2", **same).parameters) == 2
    with pytest.raises(br.InputError, match="strength_2 has the same data as strength_1"):
        br.StressStrength([BOLT, BOLT], 60.0, system="series 2", **apart)


def test_a_square_list_of_arrays_could_be_two_things():
    table = 100 * np.random.default_rng(1).weibull(10, (6, 6))
    options = {"system": "series 6", "shares": np.linspace(0.5, 1, 6)}
    for given in (list(table), table.tolist()):
        with pytest.raises(br.InputError, match="a test of each part, or a row for each system"):
            br.StressStrength(given, 50.0, **options)
    assert len(br.StressStrength(list(map(br.Sample.complete, table)), 50.0, **options).structure.strengths) == 6
    assert br.StressStrength(table, 50.0, **options).strength.n == 36
