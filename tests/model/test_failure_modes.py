"""One distribution for each way of failing."""

import json

import numpy as np
import pandas as pd
import pytest
from conftest import blocking, quick_fit
from examples.parts import MODES, ORIGINS, STRENGTHS, bars
from scipy import integrate, stats

import bayesrel as br
from bayesrel.model.simulation import simulate_samples
from bayesrel.results.tables import cause_tables

TRUTH = {
    "strength_surface_shape": 20,
    "strength_surface_scale": 700,
    "strength_volume_shape": 6,
    "strength_volume_scale": 950,
}


def test_each_mode_has_the_mle_of_a_sample_in_which_the_others_survived():
    found, log_survival = br.estimate(MODES, "mle"), 0
    for name in ("surface", "volume"):
        data = stats.CensoredData(STRENGTHS[name == ORIGINS], right=STRENGTHS[name != ORIGINS])
        shape, _, scale = stats.weibull_min.fit(data, 10, floc=0, scale=800)
        assert found.details["parameters"][f"strength_{name}_shape"] == pytest.approx(shape, rel=1e-4)
        log_survival -= (300 / scale) ** shape
    assert found.failure_probability == pytest.approx(-np.expm1(log_survival), rel=1e-3)


def test_a_size_applies_to_every_mode():
    hazard = (300 / 700) ** 20 + (300 / 950) ** 6
    assert MODES.replace(size=2.5).structure.chances(TRUTH).failure == pytest.approx(
        -np.expm1(-2.5 * hazard), rel=1e-12
    )


@pytest.mark.parametrize("load", [300.0, 690.0, stats.norm(500, 60)])
def test_a_modes_share_is_that_of_the_failures_that_it_causes(load):
    surface, volume = stats.weibull_min(20, scale=700), stats.weibull_min(6, scale=950)
    top, reaches = (load, lambda x: 1) if isinstance(load, float) else (1000, load.sf)
    each = [
        integrate.quad(lambda x, own=own, other=other: own.pdf(x) * other.sf(x) * reaches(x), 0, top, epsabs=0)[0]
        for own, other in ((surface, volume), (volume, surface))
    ]
    draws = {name: np.full(1, value, float) for name, value in (TRUTH | {"R": 0}).items()}
    table = cause_tables(MODES.replace(stress=load), draws, 0.95)["modes"]
    np.testing.assert_allclose(table["share"], np.divide(each, sum(each)), rtol=1e-3)


def test_blanks_and_unknowns_have_no_label_and_a_survivors_is_not_read():
    origins = np.array(["", "unknown", "N/A", "runout", *np.char.upper(ORIGINS[4:9]), "surface.", *ORIGINS[10:]])
    model = MODES.replace(strength=bars(origins, status=["failed"] * 3 + ["censored"] + ["failed"] * 36))
    assert set(model.parameters) == set(TRUTH)
    assert "3 failures, of any mode" in repr(model)


def test_with_one_label_a_failure_with_none_is_of_that_mode():
    model = MODES.replace(strength=bars(["", "surface"] * 20), known={"shape": 10})
    plain = br.StressStrength(STRENGTHS, 300.0, known={"shape": 10})
    assert br.estimate(model, "mle").value == pytest.approx(br.estimate(plain, "mle").value, rel=1e-8)


def test_simulated_modes_are_as_frequent_as_their_hazards_make_them():
    (tests,) = simulate_samples(MODES.structure.sampled, None, TRUTH, np.random.default_rng(1), 200)
    share = np.mean([test.given.columns["origin"] == "volume" for test in tests])
    expected = stats.weibull_min(6, scale=950).expect(stats.weibull_min(20, scale=700).sf)
    assert share == pytest.approx(expected, abs=4 * np.sqrt(expected / 8000))


def test_the_check_names_the_cure_and_the_answer_states_what_is_left(cli, write, rough_rivals):
    assert "mode='origin'" in blocking(MODES.replace(mode=None))["failure_modes"].remedy
    path = write(bars().to_frame(by_unit=True).to_csv(index=False))
    found = json.loads(
        cli("fit", path, "--mode", "origin", "--known-stress", 300, "--target", 0.9, "--json", "--seed", 1)[1]
    )
    assert found["verdict"] == "met" and set(found["robust_bound"]["families"]) == {
        "strength_surface",
        "strength_volume",
    }
    assert found["modes"][1]["share"] > 0.9 > 0.5 > found["modes"][1]["share_in_test"]
    fit = quick_fit(MODES)
    assert "a mode that it never saw is not allowed for" in fit.text(verbose=True)
    legend = [text.get_text() for text in br.plots.probability(fit).axes[0].get_legend().get_texts()]
    assert legend == ["surface (weibull)", "volume (weibull)", "any mode"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"mode": "source"}, "No sample has a column 'source'"),
        ({"strength": bars([""] * 40)}, "No failure has a label"),
        ({"strength": bars([f"flaw {i}" for i in range(40)])}, "40 different labels"),
        ({"strength": bars(status="left")}, "the value at which each unit broke"),
        ({"batch": "origin"}, "cannot be combined with batches"),
        ({"strength": bars(["", "a"] * 20), "family": "weibull3"}, "outside the support"),
        ({"family": {"strength_surface": "normal"}}, "names none for strength_volume"),
        ({"priors": {"R": "Beta(9, 1)"}}, "A prior on R is for one component"),
    ],
)
def test_what_modes_cannot_take_is_refused(changes, words):
    with pytest.raises(br.InputError, match=words):
        MODES.replace(**changes)


def test_survivors_among_the_labels_are_censored_and_blanks_at_the_top_are_a_doubt():
    def stopped(word, **rows):
        origins = np.where(STRENGTHS > 710, word, ORIGINS)
        return MODES.replace(
            strength=br.Sample.from_rows(np.minimum(STRENGTHS, 710), columns={"origin": origins}, **rows)
        )

    marked = stopped("", status=np.where(STRENGTHS > 710, "censored", "failed"))
    assert stopped("Run-out").log_likelihood(TRUTH) == marked.log_likelihood(TRUTH)
    assert list(blocking(stopped(""))) == ["blank_outcomes"]
    with pytest.raises(br.InputError, match="is marked as failed, and its 'origin' is 'runout'"):
        stopped("runout", status=["censored"] + ["failed"] * 39)


@pytest.mark.parametrize("label", ["M", "MM"])
def test_a_label_that_could_mark_a_missing_reading_is_a_mode(label):
    def failure_probability(matrix):
        table = {"strength": STRENGTHS[:8], "mode": ["F", matrix] * 4}
        model = br.StressStrength(br.read_sample(pd.DataFrame(table), keep=["mode"]), 400.0, mode="mode")
        return br.estimate(model, "mle").failure_probability

    assert failure_probability(label) == pytest.approx(failure_probability("matrix"), rel=1e-6)
