import json

import numpy as np
import pytest
from conftest import quick_fit
from scipy import stats

import bayesrel as br

RNG = np.random.default_rng(7)
OLD, NEW, LOADS = RNG.exponential(100, 12), RNG.exponential(200, 9), RNG.exponential(30, 4)


def exponential(strength, stress=5.0, **options):
    return quick_fit(br.StressStrength(strength, stress, "exponential", priors="jeffreys"), **options)


def rate_ratio():
    """The exact posterior of the new design's rate over the old one's."""
    return stats.f(2 * NEW.size, 2 * OLD.size, scale=OLD.mean() / NEW.mean())


def error(share, fit):
    return np.sqrt(share * (1 - share) / min(fit.diagnostics["ess_bulk"], fit.diagnostics["ess_tail"]))


@pytest.mark.parametrize("stress", [1e-3, LOADS], ids=["a fixed load", "the same measured loads"])
def test_against_the_f_distribution(stress):
    """The fits have one seed, so their chains move together. Common loads cancel out of the comparison."""
    fits = {"old": exponential(OLD, stress), "new": exponential(NEW, stress, draws=1500)}
    compared, distribution = br.compare_designs(fits), rate_ratio()
    table = compared.table
    assert table.loc["new", "probability_best"] == pytest.approx(
        distribution.cdf(1), abs=4 * error(distribution.cdf(1), fits["old"])
    )
    assert table["probability_best"].sum() == pytest.approx(1) and table.loc["old", "ratio"] == 1
    assert ("same stress data" in repr(compared)) == (stress is LOADS)
    for column, share in (
        (("ratio_lower", 0.025), ("ratio", 0.5), ("ratio_upper", 0.975)) if stress is not LOADS else ()
    ):
        assert distribution.cdf(table.loc["new", column]) == pytest.approx(share, abs=4 * error(share, fits["old"]))


def test_conditions_of_one_fit_are_compared_draw_by_draw():
    heat = np.tile([20.0, 60, 100], 5)
    sample = br.Sample.from_rows(np.random.default_rng(1).normal(100 - 0.05 * heat, 5), columns={"heat": heat})
    fit = quick_fit(br.StressStrength(sample, 85.0, "normal", covariates=["heat"], at={"heat": 59}))
    best = br.compare_designs({"cooler": fit, "warmer": fit.at({"heat": 60})}).table["probability_best"]
    assert best["cooler"] == pytest.approx(np.mean(fit.draws["strength_slope_heat"] < 0))
    assert br.compare_designs({"a": fit, "b": fit}).table["probability_best"].tolist() == [0.5, 0.5]


def test_what_cannot_be_compared_is_said():
    fit = exponential(OLD)
    for designs in ({"one": fit}, [fit, fit], {"a": fit, "b": 3}):
        with pytest.raises(br.InputError, match="Give"):
            br.compare_designs(designs)
    survivors = br.StressStrength(br.Sample.from_rows([100], "censored", 10), 5.0, "exponential")
    compared = br.compare_designs({"old": fit, "new": survivors}, random_seed=1)
    assert "No unit of new failed" in compared.warnings[0]
    assert len(br.plots.designs(compared).axes) == 2


def test_on_the_command_line(cli, write, tmp_path):
    files = [write("strength\n" + "\n".join(map(str, x)), f"{name}.csv") for name, x in (("old", OLD), ("new", NEW))]
    run = "--known-stress", 5, "--seed", 1, "--json"
    status, out, _ = cli("designs", *files, *run, "--out", tmp_path / "d.png")
    assert status == 0 and [row["design"] for row in json.loads(out)["rows"]] == ["old", "new"]
    assert (tmp_path / "d.png").stat().st_size > 1000
    rows = [f"{value},{name}" for name, x in (("Acme", OLD), ("Bolton", NEW)) for value in x]
    table = write("strength,supplier\n" + "\n".join(rows))
    assert [row["design"] for row in json.loads(cli("designs", table, "--by", "supplier", *run)[1])["rows"]] == [
        "Acme",
        "Bolton",
    ]
    assert cli("designs", files[0], *run)[0] == cli("designs", *files, *run, "--out", files[1])[0] == 2


X = 100 * np.random.default_rng(2).weibull(12, 20)


def test_no_design_is_favoured_for_its_family():
    def compared(first, second, **options):
        models = br.StressStrength(X, 45.0, first, **options), br.StressStrength(0.93 * X, 45.0, second)
        return br.compare_designs(dict(zip(("strong", "weak"), map(quick_fit, models), strict=True)))

    mixed, exchanged = compared("weibull", "lognormal"), compared("lognormal", "weibull")
    best, other = (each.table.loc["strong", "probability_best"] for each in (mixed, exchanged))
    assert best > 0.55 and abs(best - other) < 4 * np.sqrt(2) * error(best, mixed.fits["weak"])
    assert "fitted again" in repr(mixed) and len({fit.distribution().family for fit in mixed.fits.values()}) == 1
    held = compared("lognormal", "weibull", known={"sigma": 0.1})
    assert [fit.distribution().family.name for fit in held.fits.values()] == ["lognormal"] * 2
    assert held.fits["strong"].model.known == {"sigma": 0.1}


def test_designs_that_allow_no_common_family_keep_their_own_and_say_so():
    models = {name: br.StressStrength(X, 45.0, name, plausible=[name]) for name in ("weibull", "lognormal")}
    compared = br.compare_designs({name: quick_fit(model) for name, model in models.items()})
    assert [fit.model for fit in compared.fits.values()] == list(models.values())
    assert "different families" in " ".join(compared.warnings)
