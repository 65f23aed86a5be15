import numpy as np
import pytest
from conftest import quick_fit
from examples.coupons import coupons
from examples.sound_samples import doubts, failed_checks, sound, warned_of

import bayesrel as br
from bayesrel import Sample
from bayesrel.verdict.checks.effects import equal_spread


@pytest.mark.parametrize(("ratio", "least", "most"), [(1, 0, 3), (3, 45, 50)])
@pytest.mark.parametrize("stop", [np.inf, 103])
def test_the_check_of_equal_spread(ratio, least, most, stop):
    rng, level, fired = np.random.default_rng(ratio), np.repeat([20.0, 40, 60, 80], 20), 0
    for _ in range(50):
        x = rng.normal(100, np.where(level == 40, 2 * ratio, 2))
        sample = Sample.from_rows(np.minimum(x, stop), np.where(x < stop, "failed", "censored"), columns={"t": level})
        model = br.StressStrength(sample, 80.0, "normal", covariates=["t"], at={"t": 40})
        fired += equal_spread(
            model.structure.tested[0], model.structure.tested[0].linear_effects[0], model.density.mode()
        ).blocks
    assert least <= fired <= most


def test_a_label_that_may_be_a_missing_entry():
    sample = Sample.from_rows(sound(30), columns={"lot": ["a", "b", "NA"] * 10, "coat": ["none", "zinc"] * 15})
    assert doubts(sample, 40.0, batch="lot") == {"missing_labels"}
    assert doubts(sample, 40.0, covariates=["coat"], at={"coat": "none"}) == {"pooling"}


@pytest.mark.parametrize(
    ("change", "check"),
    [
        (lambda x, temp: x, None),
        (lambda x, temp: x + 12 * (temp == 60), "trend"),
        (lambda x, temp: 100 + (x - 100) * temp / 25, "spread"),
    ],
)
def test_a_trend_or_spread_that_does_not_fit(change, check):
    temp = np.resize([20.0, 60.0, 100.0], 90)
    sample = br.Sample.from_rows(change(np.random.default_rng(4).normal(100, 5, 90), temp), columns={"temp": temp})
    fit = quick_fit(br.StressStrength(sample, 97, "normal", covariates=["temp"], at={"temp": 50}))
    assert failed_checks(fit.checks).keys() - {"family_fit"} == ({check} if check else set())


def test_the_family_is_checked_on_the_residuals():
    def fits_poorly(model):
        return bool({"family_fit", "no_family_fits"} & warned_of(model, "mle").keys())

    lot = np.arange(120) % 6
    x = 100 + 5 * lot + 3 * np.random.default_rng(1).exponential(size=120)
    model = br.StressStrength(br.Sample.from_rows(x, columns={"lot": lot}), 105, "normal", batch="lot")
    assert fits_poorly(model)
    right = br.StressStrength(coupons(6, 20, batch_sd=0.5, slope=0), 85, batch="lot")
    assert not fits_poorly(right)
    for known in ({"shape": 40}, {"shape": 40, "scale": 100}):
        assert fits_poorly(right.replace(known=known))


def test_a_condition_with_no_failures_is_not_trusted():
    finish = np.repeat(["cast", "ground"], 10)
    x = np.where(finish == "cast", np.linspace(80, 125, 20), 110)
    sample = br.Sample.from_rows(x, np.where(finish == "cast", "failed", "censored"), columns={"finish": finish})
    fit = quick_fit(br.StressStrength(sample, 100, covariates=["finish"], at={"finish": "Ground"}), draws=200)
    assert "conditions" in failed_checks(fit.checks)["thin_data"].finding  # which has several causes
