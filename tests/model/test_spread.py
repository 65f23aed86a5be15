"""A spread that depends on conditions."""

import json

import numpy as np
import pytest
from conftest import blocking, quick_fit
from scipy import optimize, stats

import bayesrel as br
from bayesrel.model.residuals import in_service, residuals

RNG = np.random.default_rng(8)
LEVELS = {"narrow": RNG.normal(100, 0.5, 8), "usual": RNG.normal(95, 4, 20), "wide": RNG.normal(110, 12, 15)}
SUPPLIER = np.repeat(list(LEVELS), [x.size for x in LEVELS.values()])
SAMPLE = br.Sample.from_rows(np.concatenate(list(LEVELS.values())), columns={"supplier": SUPPLIER})
OWN = {"covariates": ["supplier"], "spread": ["supplier"]}


def tolerance_limit(x, content=0.9, confidence=0.95):
    root = np.sqrt(x.size)
    return x.mean() - stats.nct.ppf(confidence, x.size - 1, stats.norm.ppf(content) * root) / root * x.std(ddof=1)


@pytest.mark.parametrize("level", LEVELS)
def test_the_normal_bound_is_the_levels_own_tolerance_limit(level):
    x = LEVELS[level]
    model = br.StressStrength(SAMPLE, tolerance_limit(x), "normal", **OWN, at={"supplier": level})
    posterior = br.estimate(model, "importance", draws=2**17, random_seed=0).posterior
    assert 1 - posterior.ppf(0.05) == pytest.approx(0.1, rel=0.01)


def test_basis_has_a_row_for_each_condition_and_any_other_limit():
    found = br.basis(SAMPLE, "normal", **OWN, content=0.95, confidence=0.9, random_seed=1, progressbar=False)
    assert list(found.table.index) == list(LEVELS) and not found.blocked_by
    for level, x in LEVELS.items():
        # Four Monte Carlo errors of a 5% point of 10,000 effective draws are 0.085 posterior deviations.
        error = 0.085 * (tolerance_limit(x, confidence=0.84) - tolerance_limit(x, confidence=0.99))
        assert pytest.approx(tolerance_limit(x), abs=error) == found[level].B
        assert found[level].tolerance_limit == pytest.approx(tolerance_limit(x, 0.95, 0.9), abs=error)
    with pytest.raises(br.InputError, match="Did you mean 'wide'"):
        found["wid"]


def test_another_content_and_confidence_on_the_command_line(cli, write):
    x = LEVELS["usual"]
    path = write("strength\n" + "\n".join(map(str, x)))
    _, out, _ = cli("basis", path, "--family", "normal", "--content", 0.999, "--confidence", 0.75, "--json")
    assert json.loads(out)["tolerance_limit"] == pytest.approx(tolerance_limit(x, 0.999, 0.75), rel=1e-3)
    assert "0.5 or more" in cli("basis", path, "--content", 0.1)[2]


@pytest.mark.parametrize("family", ["weibull", "gamma", "loglogistic", "gumbel"])
def test_a_level_with_its_own_location_and_spread_has_its_own_mle(family):
    model = br.StressStrength(SAMPLE, 90.0, family, **OWN, at={"supplier": "wide"})
    alone = br.StressStrength(LEVELS["wide"], 90.0, family)
    assert br.estimate(model, "mle").value == pytest.approx(br.estimate(alone, "mle").value, rel=1e-5)


def test_a_log_spread_that_is_linear_in_a_number():
    load = np.linspace(1, 9, 40)
    x = RNG.normal(50, np.exp(0.3 * load))
    model = br.StressStrength(
        br.Sample.from_rows(x, columns={"load": load}), 40.0, "normal", spread="load", at={"load": 7}
    )
    best = optimize.minimize(lambda v: -stats.norm.logpdf(x, v[0], np.exp(v[1] + v[2] * load)).sum(), [50, 0, 0.3]).x
    expected = stats.norm.cdf(40, best[0], np.exp(best[1] + 7 * best[2]))
    assert br.estimate(model, "mle").failure_probability == pytest.approx(expected, rel=1e-3)


def test_rows_keep_their_percentiles_as_residuals_and_in_service():
    model = br.StressStrength(SAMPLE, 90.0, "weibull", **OWN, at={"supplier": "usual"})
    (side,), values = model.structure.tested, model.density.mode()
    shares = side.by_row(values, np.arange(SAMPLE.n)).cdf(side.given.value)[0]
    np.testing.assert_allclose(side.unmoved(values).cdf(residuals(side, values).value), shares)
    np.testing.assert_allclose(side.distribution(values).cdf(in_service(side, values).given.value), np.sort(shares))


def test_the_check_names_the_cure_and_the_cure_clears_it():
    pooled = br.StressStrength(SAMPLE, 80.0, "normal", covariates=["supplier"], at={"supplier": "wide"})
    assert "spread=['category(supplier)']" in blocking(pooled)["spread"].remedy
    assert not quick_fit(pooled.replace(spread=["category(supplier)"])).verdict(0.5).blocked_by


def test_a_level_with_two_units_is_thin_data():
    keep = np.r_[6:43]
    sample = br.Sample.from_rows(SAMPLE.given.value[keep], columns={"supplier": SUPPLIER[keep]})
    model = br.StressStrength(sample, 80.0, "normal", **OWN, at={"supplier": "narrow"})
    assert "thin_data" in blocking(model)


def test_a_family_with_no_spread_is_refused():
    with pytest.raises(br.InputError, match="No parameter of exponential is known to set its spread"):
        br.StressStrength(SAMPLE, 80.0, "exponential", **OWN, at={"supplier": "wide"})
