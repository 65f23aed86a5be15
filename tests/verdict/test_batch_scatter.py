import numpy as np
import pytest
from examples.sound_samples import doubts, warned_of

import bayesrel as br
from bayesrel import Sample

LOT, CONDITION = np.tile(np.repeat([1, 2, 3], 6), 3), np.repeat(["cold", "dry", "wet"], 18)
NOISE = np.random.default_rng(2).normal(100, 4, LOT.size)
SHIFTS = np.array([-7.0, 0, 7])[LOT - 1]
POOLED = {"batch": "lot", "covariates": ["condition"]}


def coupons(shifts, rows=slice(None)):
    return Sample.from_rows((NOISE + shifts)[rows], columns={"lot": LOT[rows], "condition": CONDITION[rows]})


def test_batches_that_scatter_unequally_are_a_doubt_with_a_cure():
    lot, rng = np.repeat(np.arange(8), 10), np.random.default_rng(1)
    noise = rng.normal(size=lot.size)
    alike, unlike = (Sample.from_rows(100 + sd * noise, columns={"lot": lot}) for sd in (3, np.where(lot == 5, 12, 3)))
    assert not doubts(alike, 50.0, "normal", batch="lot")
    assert "batch_spread" in doubts(unlike, 50.0, "normal", batch="lot")
    found = warned_of(br.StressStrength(unlike, 50.0, "normal", batch="lot"), "importance")
    assert "'category(lot)' to spread, and 'lot': '5' to at" in found["batch_spread"].remedy
    assert not doubts(unlike, 50.0, "normal", batch="lot", spread=["category(lot)"], at={"lot": 5})


def test_batches_that_differ_in_one_condition_block_a_verdict_there():
    when_wet = SHIFTS * (CONDITION == "wet")
    assert "batches_by_condition" in doubts(coupons(when_wet), 60.0, "normal", **POOLED, at={"condition": "wet"})
    assert "batches_by_condition" not in doubts(coupons(when_wet), 60.0, "normal", **POOLED, at={"condition": "dry"})
    assert not doubts(coupons(when_wet, CONDITION == "wet"), 60.0, "normal", batch="lot")
    assert not doubts(coupons(SHIFTS), 60.0, "normal", **POOLED, at={"condition": "wet"})


def test_basis_does_not_pool_such_a_condition():
    when_wet, quiet = SHIFTS * (CONDITION == "wet"), {"random_seed": 1, "progressbar": False}
    found = br.basis(coupons(when_wet), "normal", **POOLED, **quiet)
    alone = br.basis(coupons(when_wet, CONDITION == "wet"), "normal", "lot", **quiet)
    others = br.basis(coupons(when_wet, CONDITION != "wet"), "normal", **POOLED, at={"condition": "dry"}, **quiet)
    np.testing.assert_allclose([found["wet"].B, found["dry"].B], [alone.B, others.B])
    assert not found.blocked_by and "its own 18 units" in repr(found)
    assert found.to_dict()["conditions"][2]["at"] == {"condition": "wet"}


@pytest.mark.parametrize("options", [{"at": {"heat": 75}}, {"at": {"heat": 80}, "priors": {"mu": "Normal(100, 30)"}}])
def test_basis_keeps_the_doubt_where_it_cannot_part_the_conditions(options):
    heat = np.repeat([20.0, 50, 80], 18)
    sample = Sample.from_rows(NOISE + SHIFTS * (heat == 80), columns={"lot": LOT, "heat": heat})
    found = br.basis(sample, "normal", "lot", ["heat"], **options, random_seed=1, progressbar=False)
    assert "batches_by_condition" in found.blocked_by
