"""A condition's unit is heeded, wherever it is stated."""

import json

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, quick_fit

import bayesrel as br

TABLES = ROOT / "tests" / "fixtures" / "tables"
IN_KELVIN = pd.read_csv(TABLES / "kelvin_in_arrhenius.csv")
AGED = br.read_sample(TABLES / "age.csv", keep=["Age"])


def rows(header, temperatures, unit=""):
    pairs = zip(IN_KELVIN["hours"], temperatures, strict=True)
    return "\n".join([header, *(f"{life},{temperature:.10g}{unit}" for life, temperature in pairs)])


KELVIN = IN_KELVIN["degK"]
CELSIUS, FAHRENHEIT = KELVIN - 273.15, 1.8 * KELVIN - 459.67


@pytest.mark.parametrize(
    ("table", "name", "at", "said"),
    [
        *(
            (rows(f"hours,{name}", KELVIN), name, 348, "348 K")
            for name in ("degK", "TempK", "T_K", "TK", "kelvin", "K", "temp_K_mean")
        ),
        (rows("hours,Temp [K]", KELVIN), "Temp", "74.85 °C", "348 K (given as 74.85 °C)"),
        (rows("hours,Temp (deg K)", KELVIN), "Temp", 348, "348 deg K"),
        (rows("hours,Temp\nh,K", KELVIN), "Temp", 348, "348 K"),
        (rows("hours,Temp (oven)\nh,K", KELVIN), "Temp", 348, "348 K"),
        (rows("hours,Temp", KELVIN, " K"), "Temp", 348, "348 K"),
        (
            rows("hours,unit,Temp,unit", KELVIN, ",(K)").replace(",4", ",h,4").replace(",3", ",h,3"),
            "Temp",
            348,
            "348 K",
        ),
        (rows("hours,Temp (°F)", FAHRENHEIT), "Temp", "348 K", "166.73 °F (given as 348 K)"),
        (rows("hours,Temp (ºF)", FAHRENHEIT), "Temp", "74.85 ℃", "166.73 ºF"),
        (rows("hours,Temp (°R)", 1.8 * KELVIN), "Temp", "348 K", "626.4 °R"),
        (rows("hours,Temp,Temp unit", KELVIN, ",K"), "Temp", 348, "348 K"),
        (rows("hours,Temp,unit", KELVIN, ",K"), "Temp", 348, "348 K"),
        (rows("hours,Temp (oF)", FAHRENHEIT), "Temp", "348 K", "166.73 °F"),
        (rows("hours,Temp_degF_set", FAHRENHEIT), "Temp_degF_set", "348 K", "166.73 °F"),
        (rows("hours,temp of oven after 24 hours", CELSIUS), "temp of oven after 24 hours", 74.85, "74.85 °C"),
        (rows("hours,temp_f", FAHRENHEIT), "temp_f", 166.73, "166.73 °F"),
        (rows("hours,Temp", FAHRENHEIT, " °F"), "Temp", "74.85 degC", "166.73 °F (given as 74.85 degC)"),
        (rows("hours,Temp", CELSIUS), "Temp", 74.85, "74.85 °C (taken as Celsius"),
        (rows("hours,Temp", CELSIUS), "Temp", "348 K", "74.85 °C (given as 348 K) (taken as Celsius"),
    ],
    ids=lambda entry: str(entry).partition("\n9")[0],
)
def test_arrhenius_takes_the_columns_own_scale(table, name, at, said, cli, write):
    run = "--covariate", f"arrhenius({name})", "--at", f"{name}={at}", "--known-stress", 4000, "--method", "mle"
    status, out, message = cli("estimate", write(table), *run, "--json")
    assert status == 0, message
    found = json.loads(out)
    shape, _, slope = found["details"]["parameters"].values()
    assert (shape, slope, found["value"]) == pytest.approx((3.0847, 0.5128, 0.880545), rel=1e-4)  # by SciPy
    assert said in found["details"]["conditions"]


def aged(age, **options):
    return br.StressStrength(AGED, 60.0, "normal", covariates=["sqrt(Age)"], at={"Age": age}, **options)


@pytest.mark.parametrize(("given", "days"), [("30 years", 10957.5), ("2 weeks", 14), ("36h", 1.5), ("30 Days", 30)])
def test_a_time_is_put_into_the_columns_unit(given, days):
    assert aged(given).structure.conditions_in_service == {"Age (days)": days}
    assert dict(aged(1, proof=50, proof_at={"Age": given}).structure.service.proof_at) == {"Age (days)": days}


def test_thirty_years_are_not_thirty_days():
    fit = quick_fit(aged("30 years"))
    assert fit.at({"Age": 30}).verdict(0.99).met
    verdict = fit.verdict(0.99)
    assert (verdict.outcome, verdict.blocked_by) == ("not met", ["untested_conditions"])
    assert "Age (days) = 10957.5 (given as 30 years)" in repr(verdict)
    assert list(fit.along("Age", ["1 week"]).index) == [7]


def test_a_category_of_numbers_heeds_a_unit_too():
    sample = br.Sample.from_rows(AGED.given.value, columns={"Temp (°F)": np.resize([50.0, 68, 20], AGED.n)})
    model = br.StressStrength(sample, 60.0, covariates=["category(Temp)"], at={"Temp": "20 °C"})
    assert model.structure.conditions_in_service == {"Temp (°F)": "68"}


@pytest.mark.parametrize(
    ("header", "given", "words"),
    [
        ("Age (days)", "30 km", "the column is in days"),
        ("Age (mm)", "30 cm", "the column is in mm"),
        ("Age (days)", "30 °C", "the column is in days"),
        ("Age", "30 years", "names no unit"),
    ],
)
def test_any_other_unit_is_refused(header, given, words):
    sample = br.Sample.from_rows(AGED.given.value, columns={header: AGED.given.columns["Age (days)"]})
    with pytest.raises(br.InputError, match=words):
        br.StressStrength(sample, 60.0, covariates=["Age"], at={"Age": given})


def test_units_that_contradict_each_other_are_refused(write):
    with pytest.raises(br.InputError, match="it is in °C, and row 2 says K"):
        br.read_sample(write(rows("hours,Temp (°C)\nh,K", KELVIN)))
    sides = [br.read_sample(write(rows(f"hours,Temp\nh,{unit}", KELVIN)), keep=["Temp"]) for unit in ("K", "°F")]
    with pytest.raises(br.InputError, match="'Temp' are in different units: K and °F"):
        br.StressStrength(*sides, covariates=["Temp"], at={"Temp": 400})
    with pytest.raises(br.InputError, match="different units: hours and days"):
        br.StressStrength(br.read_sample(write("hours\n5\n7\n9")), br.read_sample(write("life_days\n1\n2\n4")))


def test_a_scale_that_is_not_understood_is_refused(write):
    sample = br.read_sample(write(rows("hours,Temp\nh,Grad", KELVIN)), keep=["Temp"])
    with pytest.raises(br.InputError, match="no known scale of temperature"):
        br.StressStrength(sample, 4000.0, covariates=["arrhenius(Temp)"], at={"Temp": 348})


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("Strength at 28 days", None),
        ("Life at 300 MPa", None),
        ("10 mm", None),
        ("load per year", None),
        ("strength_1_mpa", "mpa"),
        ("strengthMPa", "MPa"),
        ("life_years", "years"),
    ],
)
def test_a_unit_in_a_header_is_the_values_own_unless_it_follows_a_number(header, unit, write):
    path, options = write(f"{header}\n31.5\n34.2\n39.9"), {"columns": {"value": header}}
    assert br.read_sample(path, **options).unit == unit
    assert br.read_sample(path, **options, unit=unit or "ksi").unit == (unit or "ksi")


def test_a_plan_keeps_the_columns_unit():
    lives = br.read_sample(TABLES / "kelvin_in_units_row.csv", keep=["Temp"])
    in_celsius = br.Sample.from_rows(lives.given.value, columns={"Temp": lives.given.columns["Temp"] - 273.15})
    widths = []
    for sample in (lives, in_celsius):
        model = br.StressStrength(sample, 95.0, covariates=["arrhenius(Temp)"], at={"Temp": "75 °C"})
        widths.append(br.plan(model, units=8, simulations=4, random_seed=1, workers=1)["width"].item())
    assert widths[0] == pytest.approx(widths[1], rel=0.2)
