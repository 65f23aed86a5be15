import numpy as np
import pytest
from conftest import mixed_sample, quick_fit, weibull_pair
from matplotlib.collections import PathCollection
from scipy import integrate, stats

import bayesrel as br

HOSTILE = "<script>document.title='run'</script><img src=x> $\\bad$"


def test_posterior_plot_draws_the_exact_density(jute_fit):
    axis = br.plots.posterior(jute_fit).axes[0]
    x, y = next(line for line in axis.lines if line.get_label() == "exact quadrature").get_data()
    assert integrate.trapezoid(y, x) == pytest.approx(1, abs=0.01)
    assert integrate.trapezoid(x * y, x) == pytest.approx(0.5167, abs=0.003)


def test_small_failure_probabilities_get_a_log_axis():
    fit = quick_fit(br.StressStrength(br.Sample.complete(weibull_pair()[0]), 0.2))
    axis = br.plots.posterior(fit).axes[0]
    assert axis.get_xlabel() == "Failure probability (log scale)"
    assert axis.get_xlim()[0] < np.log10(np.median(fit.draws["failure_probability"])) < axis.get_xlim()[1]


@pytest.mark.parametrize("name", ["overlap", "tails", "survival", "probability", "predictive"])
def test_data_plots_have_labels_and_units(jute_fit, name):
    assert all(
        axis.get_xlabel().endswith("(MPa)") and axis.get_ylabel() for axis in getattr(br.plots, name)(jute_fit).axes
    )


def test_kaplan_meier_against_scipy():

    strength = br.datasets.jute_hybrid(1)[0]
    frame = strength.to_frame()
    frame = frame.loc[frame.index.repeat(frame["count"])]
    expected = stats.ecdf(stats.CensoredData.right_censored(frame["value"], frame["status"] == "censored")).sf
    axis = br.plots.survival(quick_fit(br.StressStrength(strength, 50.0))).axes[0]
    x, y = next(line for line in axis.lines if line.get_label() == "Kaplan-Meier").get_data()
    np.testing.assert_allclose(y, expected.evaluate(x))


@pytest.mark.parametrize("family", ["weibull", "normal", "gumbel", "lognormal", "gamma"])
def test_a_good_fit_is_straight_on_its_own_paper(family):
    x = br.distribution(family, mean=10, sd=3).ppf((np.arange(200) + 0.5) / 200)
    axis = br.plots.probability(quick_fit(br.StressStrength(br.Sample.complete(x), 3.0, family))).axes[0]
    values, heights = next(line for line in axis.lines if line.get_label() == "Kaplan-Meier").get_data()
    assert np.corrcoef(np.log(values) if axis.get_xscale() == "log" else values, heights)[0, 1] > 0.9999


def test_the_tails_are_those_in_service():
    fit = quick_fit(br.StressStrength(br.datasets.brackets()[0], "gumbel(36, 3.2)", loads=50, proof=60))
    lines = {line.get_label(): line.get_data() for line in br.plots.tails(fit, max_failure=1e-5).axes[0].lines}
    x, above = lines["stress above this value, largest of 50"]
    np.testing.assert_allclose(above, -np.expm1(-50 * np.exp(-(x - 36) / 3.2)))
    assert lines["strength below this value, after proof"][1][x < 60].max() < 1e-200
    assert (lines["target, 1e-05"][1][0], *lines["range of the strength data"][0]) == (1e-5, 79.1, 100)


def test_pass_or_fail_data_are_plotted_as_shares():
    sample = br.Sample.from_rows([1, 1, 2, 2, 3, 3], ["left", "censored"] * 3, [3, 7, 1, 9, 8, 2])
    axis = br.plots.survival(quick_fit(br.StressStrength(sample, 1.0))).axes[0]
    shown = next(line for line in axis.lines if line.get_label() == "share that passed").get_ydata()
    np.testing.assert_allclose(shown, [0.8, 0.8, 0.2])


def test_comparison_and_diagnostic_plots(jute_fit):
    comparison = br.compare_priors(jute_fit.model, {"given": {}, HOSTILE: None}, random_seed=1)
    for figure in (br.plots.forest(comparison), br.plots.densities(comparison)):
        figure.canvas.draw()
        assert figure.axes[-1].get_xlabel().startswith("R")
    assert "<script>" not in comparison._repr_html_()
    for plot in (br.plots.trace, br.plots.rank):
        assert [axis.get_title() for axis in plot(jute_fit).axes][:4] == [
            "R",
            "shape",
            "strength_scale",
            "stress_scale",
        ]
    with pytest.raises(br.NotApplicableError, match="plots.survival"):
        br.plots.predictive(quick_fit(br.StressStrength(mixed_sample(), 1.0)))


def test_the_plot_of_batches_refuses_a_model_without_any():
    fit = br.fit(br.StressStrength(*br.datasets.jute(), "exponential"), random_seed=1, progressbar=False)
    with pytest.raises(br.NotApplicableError, match="no batches"):
        br.plots.batches(fit)


def test_plots_take_a_dict_of_fits_and_refuse_what_they_cannot_draw(jute_fit):
    assert br.plots.forest({"one": jute_fit, "two": jute_fit}).axes
    assert br.plots.densities({"one": jute_fit}).axes
    for call in (*(getattr(br.plots, name) for name in br.plots.__all__), br.posterior_predictive, br.study_table):
        with pytest.raises(br.InputError, match="Expected a"):
            call(jute_fit.model)


def test_a_comparison_shows_any_parameter_where_its_posteriors_lie():
    model = br.StressStrength(*br.datasets.jute_hybrid(1), "exponential")
    sets = {"vague": {"rate": "Gamma(0.001, 0.001)"}, "firm": {"rate": "Gamma(50, 25000)"}, "Jeffreys": "jeffreys"}
    comparison = br.compare_priors(model, sets, random_seed=1, draws=300)
    (axis,) = br.plots.densities(comparison, "strength_rate").axes
    assert 0 < axis.get_xlim()[0] < 0.001 and 0.003 < axis.get_xlim()[1] < 0.006
    priors = [text.get_text() for text in axis.get_legend().texts][3:]
    assert priors[0].endswith("% in view)") and priors[1:] == ["firm, prior"]
    assert br.plots.forest(comparison, "stress_rate").axes[-1].get_xlabel() == "stress_rate"
    with pytest.raises(br.InputError, match="Valid: R, "):
        br.plots.forest(comparison, "shape")


def test_points_are_marked_by_batch_and_condition(both):
    axis = br.plots.probability(both).axes[0]
    given = both.model.strength.given
    failed = given.status == "failed"
    legend = [text.get_text() for text in axis.get_legend().get_texts()]
    assert {f"lot {name:g}" for name in given.columns["lot"].tolist()} <= set(legend)
    marked = [each for each in axis.collections if isinstance(each, PathCollection)]
    counts = np.unique(given.columns["temp"][failed], return_counts=True)[1]
    assert [len(each.get_offsets()) for each in marked] == counts.tolist()
    assert len({tuple(colour) for each in marked for colour in each.get_facecolors()}) == len(set(given.columns["lot"]))
