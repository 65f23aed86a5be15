"""Covariates as formulas of columns."""

import tracemalloc

import numpy as np
import pytest

import bayesrel as br

RNG = np.random.default_rng(5)
CELSIUS, DAYS, SUPPLIER = np.repeat([50.0, 80, 120], 12), np.tile([0.0, 4, 25, 100], 9), np.tile(list("aab"), 12)
ARRHENIUS = 11604.518 / (CELSIUS + 273.15)
X = np.exp(4 + 0.05 * ARRHENIUS - 0.02 * np.sqrt(DAYS) + RNG.normal(0, 0.05, 36))
COLUMNS = {"Celsius (°C)": CELSIUS, "days": DAYS, "supplier": SUPPLIER}
AT = {"celsius": 70, "days": 30, "supplier": "b"}


def model_of(covariates, at, columns=COLUMNS):
    return br.StressStrength(br.Sample.from_rows(X, columns=columns), 250.0, "lognormal", covariates=covariates, at=at)


def test_functions_and_products_give_the_least_squares_fit():
    covariates = [
        "arrhenius(celsius)",
        "sqrt(days)",
        "SQRT(days) * arrhenius(celsius)",
        "supplier",
        "supplier*sqrt(days)",
    ]

    def terms(celsius, days, supplier):
        heat, age, other = 11604.518 / (celsius + 273.15), np.sqrt(days), 1.0 * (supplier == "b")
        return np.array([1 + 0 * heat, heat, age, age * heat, other, other * age]).T

    slopes, (squares,), *_ = np.linalg.lstsq(terms(CELSIUS, DAYS, SUPPLIER), np.log(X))
    found = br.estimate(model_of(covariates, AT), "mle")
    names = "slope_arrhenius_Celsius slope_sqrt_days slope_sqrt_days_by_arrhenius_Celsius shift_supplier_b"
    names += " slope_supplier_b_by_sqrt_days"
    assert [found.details["parameters"][f"strength_{name}"] for name in names.split()] == pytest.approx(
        slopes[1:], rel=1e-4
    )
    in_service = br.distribution("lognormal", mu=terms(**AT) @ slopes, sigma=np.sqrt(squares / X.size))
    assert found.failure_probability == pytest.approx(in_service.cdf(250.0), rel=1e-3)


@pytest.mark.parametrize("header", ["days*load", "sqrt(days)", "Torque (N*m)"])
def test_a_header_that_looks_like_a_formula_is_still_a_column(header):
    model = model_of([header], {header: 9}, {header: DAYS, "days": CELSIUS, "load": ARRHENIUS})
    assert model.structure.conditions_in_service == {header: 9}


def test_a_file_keeps_the_columns_of_a_product(write):
    write(br.Sample.from_rows(X, columns=COLUMNS).to_frame(by_unit=True).to_csv(index=False))
    text = (
        'data = "data.csv"\nstress = 250\ncovariates = ["sqrt(days)*arrhenius(celsius)"]\nat = {days = 1, celsius = 60}'
    )
    model = br.read_analysis(write(text, "a.toml"))
    assert model.structure.tested[0].as_used.source.left_out.keys() == {"supplier"}


@pytest.mark.parametrize(
    ("covariate", "at", "words"),
    [
        ("__import__('os').getcwd()", {}, "A covariate is a column, or log, sqrt"),
        ("days**2", {}, "A covariate is a column"),
        ("exp(days)", {}, "add a column that holds it"),
        ("days*dayz", {}, "No sample has a column 'dayz'"),
        ("sqrt(supplier)", {}, "needs numbers of 0 or more"),
        ("sqrt(days)", {"days": -1}, "the days in at is -1"),
        ("arrhenius(celsius)", {"celsius": -300}, "above absolute zero"),
        ("arrhenius(days)", {"days": 300}, "takes a temperature"),
        ("*".join(["days"] * 3000), {"days": 1}, "3,000 factors, and the limit is 24"),
        ("supplier*days", {}, "List 'days' as well"),
    ],
)
def test_what_is_no_formula_is_refused(covariate, at, words):
    with pytest.raises(br.InputError, match=words):
        model_of([covariate], at, COLUMNS | {"Oven (K)": CELSIUS + 273})


def test_a_formula_does_not_name_the_columns_of_a_wide_table(write):
    write("days,lot A,lot B\n" + "\n".join(f"{day},{X[i]},{X[i + 9]}" for i, day in enumerate(DAYS[:8])))
    text = 'data = "data.csv"\nstress = 250\ncovariates = ["sqrt(days)"]\nat = {days = 1}\nread = {wide = true}'
    assert br.read_analysis(write(text, "a.toml")).structure.conditions_in_service == {"days": 1}


def test_a_category_with_thousands_of_levels_is_refused_before_its_matrix_is_built():
    rng = np.random.default_rng(1)
    columns = {"oven": np.repeat(np.arange(10_000), 2).astype(str), "days": rng.random(20_000)}
    sample = br.Sample.from_rows(rng.weibull(5, 20_000), columns=columns)
    tracemalloc.start()
    for covariates in (["oven"], ["days", "oven*days"]):
        with pytest.raises(br.InputError, match="terms, and the limit is 24"):
            br.StressStrength(sample, 0.5, covariates=covariates, at={"oven": "1"})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6  # the matrix would take 1.6e9


def test_a_product_that_overflows_is_refused():
    with pytest.raises(br.InputError, match="too large to compute with"):
        model_of(["days*days"], {"days": 1}, {"days": 1e200 * DAYS})
