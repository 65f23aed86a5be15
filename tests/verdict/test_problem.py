"""The answer restates the problem."""

import json
import re
from html import unescape

import pytest
from conftest import ROOT, quick_fit

import bayesrel as br

TABLES = ROOT / "tests" / "fixtures" / "tables"
CURVED = "--family lognormal --covariate log(mpa) --covariate log(mpa)*log(mpa) --at mpa=205 --known-stress 500".split()


@pytest.mark.parametrize("header", ["kilocycles", "Nx"])
def test_the_margin_names_its_quantity_and_gives_both_values(header, cli, write, tmp_path, quick_reports):
    path = write((TABLES / "curved_sn.csv").read_text().replace("kilocycles", header))
    run = path, *CURVED, "--column", f"value={header}", "--target", 0.99, "--seed", 1
    _, out, _ = cli("report", *run, "--out", tmp_path / "r.html")
    first_page = unescape(re.search('(?s)<section id="answer">.*?</section>', (tmp_path / "r.html").read_text())[0])
    for text in (out, first_page):
        factor, limit = re.search(rf"'{header}'\) could rise by a factor of (\S+), from 500 to (\d+)", text).groups()
        assert float(limit) == pytest.approx(500 * float(factor), abs=1) and 1.9 < float(factor) < 2.1
        assert f"known: 500, in the unit of '{header}'" in text and "mpa = 205" in text


def test_every_part_of_the_problem_is_restated(cli, write, rough_rivals):
    loads = write("Peak\n41\n48\n44\n52\n46\n43", "loads.csv")
    options = "--covariate arrhenius(Temp) --at Temp=348 --proof 70 --proof-at Temp=293 --loads 50 --size 2"
    options += " --plausible strength=weibull --plausible stress=gumbel"
    options += " --load-factor 1.1 --known strength_shape=25 --family weibull,gumbel --json"
    found = json.loads(cli("fit", TABLES / "kelvin_in_units_row.csv", loads, *options.split())[1])
    assert found["problem"] == {
        "Strength": "'Strength' in kelvin_in_units_row.csv, from 77.7 to 150.7 MPa; 32 units: 32 failed, 0 censored "
        "(complete); fitted as weibull",
        "Load": "'Peak' in loads.csv, from 41 to 52 (taken to be in MPa); 6 loads: 6 measured, 0 censored (complete); "
        "fitted as gumbel",
        "Service": "a part meets 50 loads, each like one of the 6 measured, times a load factor of 1.1, after "
        "surviving a proof load of 70 MPa at Temp = 293 K; a part is 2 times as large as a specimen",
        "Answer is for": "Temp = 348 K",
        "You stated": "strength_shape = 25; the strength is weibull; the stress is gumbel",
    }


def test_measured_loads_are_shown_by_the_highest():
    model = br.StressStrength(*br.datasets.brackets(), plausible=["weibull"])
    found = quick_fit(model).to_dict(0.999)["margin_of"]
    assert found == {"name": "the load ('Load (kN)')", "figure": "the highest measured", "value": 49, "unit": "kN"}


def test_a_known_distribution_is_shown_by_its_mean(rough_rivals):
    verdict = quick_fit(br.StressStrength(br.datasets.brackets()[0], "gumbel(mean=70, cov=0.1)")).verdict(0.999)
    factor, limit = re.search(r"must fall to (\S+) of its size: its mean from 70 to (\S+) kN", repr(verdict)).groups()
    assert float(limit) == pytest.approx(70 * float(factor), abs=0.01)
    assert float(factor) == pytest.approx(verdict.margin, abs=1e-3)
