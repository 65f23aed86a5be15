import re

import numpy as np
import pytest
from conftest import quick_fit

import bayesrel as br
from bayesrel.vocabulary import OF_LIVES, names_lives

LOAD = re.compile(r"(?i)(?<![-\w])loads?\b(?!=)")


@pytest.mark.parametrize(
    ("unit", "header", "is_life"),
    [
        (None, "Cycles to failure", True),
        (None, "time", True),
        ("kcycles", "N", True),
        ("1000 h", "x", True),
        ("km", "", True),
        ("MPa", "Strength at 28 days", False),
        (None, "Load after 1000 hours", False),
        ("m/s", "Wind", False),
        ("mm", "", False),
        (None, "value", False),
    ],
)
def test_lives_are_told_by_their_unit_or_header(unit, header, is_life):
    assert names_lives(unit, header) == is_life


def test_flags_and_arguments_keep_their_names():
    assert OF_LIVES("Load, --loads, loads=3, load_factor") == "Required life, --loads, loads=3, load_factor"


def test_nothing_calls_cycles_a_load(tmp_path, rough_rivals, quick_reports):
    rng = np.random.default_rng(1)
    lives = br.Sample.complete(9e5 * rng.weibull(3, 20), unit="cycles")
    missions = np.sort(1e5 * rng.weibull(3, 20))
    fit = quick_fit(br.StressStrength(lives, missions, proof=1e4, plausible=["weibull"]))
    br.write_report(fit, tmp_path / "r.html", target=0.9999)
    figures = [getattr(br.plots, name)(fit) for name in ("tails", "probability", "overlap", "survival")]
    drawn = [text.get_text() for figure in figures for text in figure.findobj(lambda each: hasattr(each, "get_text"))]
    table = br.plan(fit, units=5, simulations=2, workers=1, random_seed=1)
    texts = [
        fit.text(0.9999),
        (tmp_path / "r.html").read_text(),
        *drawn,
        repr(table),
        repr(fit.percentiles(90, "stress")),
        *fit.return_levels().index,
    ]
    assert "the required life must fall" in texts[0]
    assert [found for text in texts for found in LOAD.findall(text)] == []
    assert "last longer" in repr(br.basis(lives))


def test_a_column_named_load_keeps_its_name(write):
    rng, load = np.random.default_rng(2), np.tile([300, 400], 8)
    rows = "".join(f"{1e5 * (300 / each) ** 5 * rng.weibull(3):.0f},{each}\n" for each in load)
    lives = br.read_sample(write(f"Cycles,load\n{rows}"), keep=["load"])
    text = quick_fit(br.StressStrength(lives, 1e4, covariates=["log(load)"], at={"load": 300})).text()
    assert "load = 300" in text and "must outlast one required life" in text
