import arviz as az
import numpy as np
import pytest
from conftest import mixed_sample, quick_fit, says, weibull_pair

import bayesrel as br
from bayesrel import Sample


def test_the_default_comparison_includes_the_models_own_pair():
    model = br.StressStrength(*map(Sample.complete, weibull_pair(8)), ("weibull", "gumbel"))
    assert br.compare_families(model, draws=50, random_seed=1).fits["weibull / gumbel"].model is model


def test_loo_counts_units_as_arviz_does_on_expanded_rows():
    strength = Sample.from_rows([*weibull_pair()[0], 9], ["failed"] * 20 + ["censored"], [1] * 20 + [100])
    result = br.compare_families(br.StressStrength(strength, mixed_sample()), ["weibull", "lognormal"], random_seed=1)
    for name, fit in result.fits.items():
        theirs = az.loo(fit.idata)
        assert theirs.n_data_points == 138
        assert result.table.loc[name, ["elpd", "se"]].tolist() == pytest.approx([theirs.elpd, theirs.se], abs=0.05)


def test_the_true_family_wins_and_a_failing_one_stops_nothing():
    strength, stress = (br.simulate(f"gumbel({mu}, 1)", 300, random_seed=mu) for mu in (1, 0))
    result = br.compare_families(
        br.StressStrength(strength, stress, "normal"), ["weibull", "normal", "gumbel"], random_seed=1
    )
    assert list(result.table.index) == ["gumbel", "normal", "weibull"]
    assert says(result, "weibull could not be fitted")
    assert not says(result, "assumed tail")


def test_families_that_fit_alike_but_disagree():
    strength = br.simulate("normal(100, 10)", 20, random_seed=1)
    result = br.compare_families(br.StressStrength(strength, 55.0), ["weibull", "lognormal"], random_seed=1)
    assert says(result, "comes from the assumed tail")


@pytest.mark.parametrize("suspended_at", [10.0, 60.0, 75.0])
@pytest.mark.parametrize("outliers", [[], [60.0]])
def test_a_unit_suspended_far_below_the_rest_has_no_influence(suspended_at, outliers):
    values = [*np.random.default_rng(1).normal(100, 5, 20), *outliers]
    with_it = br.Sample.from_rows([*values, suspended_at], ["failed"] * len(values) + ["censored"])
    found = br.compare_families(br.StressStrength(with_it, 80.0, "normal"), ["normal"], random_seed=1)
    failures = az.loo(found.fits["normal"].idata, pointwise=True).pareto_k.values[: len(values)]
    assert (found.table.loc["normal", "pareto_k"] > 0.7) == (failures.max() > 0.7) == bool(outliers)


def test_arviz_takes_a_unit_whose_likelihood_is_the_same_at_every_draw():
    values = np.random.default_rng(1).gumbel(100, 5, 20)
    sample = br.Sample.from_rows([*values, 10.0], ["failed"] * 20 + ["censored"])
    found = az.loo(quick_fit(br.StressStrength(150.0, sample, "gumbel")).idata, pointwise=True)
    assert abs(found.elpd_i.values[-1]) < 1e-8 and found.pareto_k.values[-1] < 0
    assert np.isfinite(found.elpd)
