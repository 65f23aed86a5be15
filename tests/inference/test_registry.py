import pytest
from conftest import says, shipped
from examples.exponential_pairs import Y, exponential
from scipy import stats

import bayesrel as br
from bayesrel import Sample


@pytest.mark.parametrize(
    ("model", "method", "reason"),
    [
        (
            shipped("exponential_hybrid_2"),
            "umvue",
            "fixed in advance.*hybrid.*Methods that do: nuts, hypergeometric, exact",
        ),
        (shipped("exponential_hybrid_2"), "pivot", "fixed in advance"),
        (exponential(1, 1, 3, 1), "umvue", "at least 2 failures"),
        (exponential(3, 1, 3, 1, "LogNormal(0, 1)"), "hypergeometric", "not conjugate.*exact"),
        (shipped("glfr_progressive"), "rejection", "not conjugate with right"),
        (exponential(3, 1, 3, 1).replace(system=br.System.standby(2)), "umvue", "not for a standby system"),
        (shipped("burr12_progressive"), "hypergeometric", "shape and scale known"),
        (br.StressStrength(br.datasets.jute()[0], 50.0, "gev"), "exact", "two free parameters a side"),
        (
            br.StressStrength(Sample.type1([], 5, 1), Sample.complete(Y)),
            "mle",
            "no maximum: the strength sample has no failures",
        ),
        (br.StressStrength(Sample.complete([7, 7, 7]), Sample.complete(Y)), "mle", "no maximum"),
        (exponential(3, 1, 3, 1, "Uniform(5, 6)"), "lindley", "prior on strength_rate is zero"),
    ],
)
def test_refusals_say_why(model, method, reason):
    with pytest.raises(br.NotApplicableError, match=reason):
        br.estimate(model, method)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("lindly", {}, "'lindley'"),
        ("mle", {"loss": "absolute"}, "not Bayesian"),
        ("exact", {"loss": "linex"}, "asymmetry"),
        ("mle", {"ci_kind": "bca"}, "logit, plain"),
    ],
)
def test_bad_options(method, options, message):
    with pytest.raises(br.InputError, match=message):
        br.estimate(shipped("weibull_gamma_1"), method, **options)


def test_a_prior_on_a_percentile_changes_nothing_in_a_frequentist_estimate():
    sample = br.Sample.complete([4.6, 7.1, 9.6, 10.6, 15.7, 22.4])
    for family, method in (("burr12", "mle"), ("weibull", "spacings"), ("weibull", "profile")):
        plain, believed = (
            br.estimate(br.StressStrength(sample, 8.0, family, priors=priors), method)
            for priors in ({}, {"B10": "LogNormal(1.5, 0.3)"})
        )
        assert (believed.value, believed.lower, believed.warnings) == (plain.value, plain.lower, plain.warnings)
        assert family != "burr12" or says(believed, "only a local one")
    found = br.estimate(br.StressStrength(sample, 8.0, priors={"B10": "LogNormal(1.5, 0.3)"}), "mle").details[
        "parameters"
    ]
    distribution = stats.weibull_min(found["strength_shape"], scale=found["strength_scale"])
    assert found["strength_B10"] == pytest.approx(distribution.ppf(0.1))


def test_a_refusal_names_exact_without_waiting_for_its_grid(monkeypatch):
    monkeypatch.delattr("bayesrel.inference.grid.Grid")
    with pytest.raises(br.NotApplicableError, match="Methods that do: nuts, exact, importance"):
        br.estimate(br.StressStrength(*br.datasets.jute()), "pivot")
    with pytest.raises(br.NotApplicableError, match="Methods that do: nuts, importance"):
        br.estimate(br.StressStrength(br.datasets.jute()[0], 50.0, "gev"), "pivot")
