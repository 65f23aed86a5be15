"""Every option reaches every place that must not lose it."""

import inspect
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from conftest import some_long

import bayesrel as br
from bayesrel.families import RIVALS, get_family
from bayesrel.options import OPTION_NAMES, OPTIONS
from bayesrel.verdict.robust import Rivals

TREND = {"covariates": ["temp"], "at": {"temp": 40}}
# For each option: the others that it needs, a value, the same as flags and in TOML, and further true values.
EXAMPLES = {
    "family": ({}, "loglogistic", "--family loglogistic", '"loglogistic"', {}),
    "shared": ({}, ["shape"], "--shared shape", '["shape"]', {}),
    "known": ({}, {"strength_shape": 6.0}, "--known strength_shape=6", "{strength_shape = 6}", {}),
    "priors": ({}, {"shape": "Gamma(6,1)"}, "--prior shape=Gamma(6,1)", '{shape = "Gamma(6,1)"}', {}),
    "system": ({}, {"kind": "series", "n": 2}, "--system series(2)", '{kind = "series", n = 2}', {}),
    "batch": ({}, "lot", "--batch lot", '"lot"', {"batch_sd": 0.1}),
    "covariates": ({"at": {"temp": 40}}, ["temp"], "--covariate temp", '["temp"]', {"slope_temp": 0.001}),
    "at": (TREND, {"temp": 70}, "--at temp=70", "{temp = 70}", {"slope_temp": 0.001}),
    "loads": ({}, 7, "--loads 7", "7", {}),
    "proof": ({}, 55.0, "--proof 55", "55", {}),
    "plausible": ({}, {"stress": ["gumbel"]}, "--plausible stress=gumbel", '{stress = ["gumbel"]}', {}),
    "restrict": (
        {},
        "stress_scale < strength_scale",
        "--restrict stress_scale<strength_scale",
        '"strength_scale > stress_scale"',
        {},
    ),
    "life": ({}, "2y", "--life 2y --maxima 1D", '"2y"\nmaxima = "1D"', {}),
    "load_factor": ({}, 1.25, "--load-factor 1.25", "1.25", {}),
    "spread": ({"at": {"temp": 40}}, ["temp"], "--spread temp", '["temp"]', {"spread_temp": 0.001}),
    "size": ({}, 2.5, "--size 2.5", "2.5", {}),
    "proof_at": (TREND | {"proof": 55.0}, {"temp": 20}, "--proof-at temp=20", "{temp = 20}", {"slope_temp": 0.001}),
    "mode": ({}, "lot", "--mode lot", '"lot"', {"strength_scale": 100}),
    "shares": ({"system": {"kind": "series", "n": 2}}, [1, 0.5], "--shares 1,0.5", "[1, 0.5]", {}),
    "copula": ({}, "gaussian", "--copula gaussian", '"gaussian"', {"tau": 0.2}),
    "pairs": ({"copula": "gaussian", "known": {"tau": 0.2}}, True, "--pairs yes", "true", {}),
}
WRITTEN_FOR = {"pairs": {"known": ("--known tau=0.2", "{tau = 0.2}")}}
COLUMNS = {"lot": list("abcd") * 3, "temp": [20.0, 60.0, 100.0] * 4}
RNG = np.random.default_rng(1)
SAMPLES = [br.Sample.from_rows(np.round(scale * RNG.weibull(6, 12), 2), columns=COLUMNS) for scale in (100, 50)]
DAYS = pd.date_range("2025-01-01", periods=12, name="day")
DAILY = pd.Series(SAMPLES[1].given.value, DAYS, name="value")
each_option = pytest.mark.parametrize("name", OPTION_NAMES)


def arguments(name):
    return EXAMPLES[name][0] | {name: EXAMPLES[name][1]}


def model_with(name):
    loads = br.Sample.maxima(DAILY, "1D") if name == "life" else SAMPLES[1]
    return br.StressStrength(SAMPLES[0], loads, **arguments(name))


def setting(model, name):
    return repr(model.load_factor) if name == "load_factor" else getattr(model, name)


def test_the_model_takes_just_the_declared_options():
    assert tuple(inspect.signature(br.StressStrength).parameters) == ("strength", "stress", *OPTION_NAMES)
    assert tuple(EXAMPLES) == OPTION_NAMES
    with_defaults = br.StressStrength(*SAMPLES, **{option.name: option.default for option in OPTIONS})
    assert repr(with_defaults) == repr(br.StressStrength(*SAMPLES))


@pytest.mark.parametrize("name", some_long(OPTION_NAMES, set(OPTION_NAMES) - {"batch", "copula"}))
def test_an_option_is_the_same_in_a_file_as_a_flag_and_when_saved(name, cli, write, tmp_path, rough_rivals):
    model = model_with(name)
    paths = [write(s.to_frame(by_unit=True).to_csv(index=False), f"{i}.csv") for i, s in enumerate(SAMPLES)]
    paths[1] = write(DAILY.to_csv(), "1.csv") if name == "life" else paths[1]
    lines = ['data = {strength = "0.csv", stress = "1.csv"}']
    written = {each: EXAMPLES[each][2:4] for each in arguments(name)} | WRITTEN_FOR.get(name, {})
    lines += [f"{each} = {in_toml}" for each, (_, in_toml) in written.items()]
    stated = model.replace(at={"temp": 70}) if name != "at" and model.at else model
    assert setting(br.read_analysis(write("\n".join(lines), "a.toml")), name) == setting(model, name)
    flags = " ".join(flag for flag, _ in written.values()).split()
    cli("fit", *paths, *flags, "--draws", 50, "--target-accept", 0.9, "--out", tmp_path / "fit.nc")
    for restored in (br.load(tmp_path / "fit.nc").model, pickle.loads(pickle.dumps(stated))):
        assert setting(restored, name) == setting(model, name)
        assert restored.structure.chances(stated.density.mode()) == pytest.approx(
            stated.structure.chances(stated.density.mode())
        )


@each_option
def test_a_checkpoint_tells_studies_apart_by_each_option(name, tmp_path):
    period = "1D" if name == "life" else None

    def digest(folder, options):
        truth = {"shape": 6, "strength_scale": 100, "stress_scale": 50}
        truth |= EXAMPLES[name][4] if options.keys() & {"batch", "covariates", "spread", "copula"} else {}
        options = options | {"priors": {"one": options.get("priors", {})}}
        br.study(
            options.pop("family", "weibull"), truth, {"units": 12, "columns": COLUMNS}, ["umvue"], replicates=2,
            checkpoint=tmp_path / folder, random_seed=1, workers=1, progressbar=False, maxima=period, **options,
        )  # fmt: skip
        return json.loads((tmp_path / folder / "study.json").read_text())["study"]

    others = EXAMPLES[name][0]
    assert digest("with", arguments(name)) != digest("without", {} if name in ("covariates", "spread") else others)


@pytest.mark.parametrize(
    "name", sorted(set(OPTION_NAMES) - {"family", "shared", "known", "priors", "restrict", "copula"})
)
def test_rivals_keep_each_option_that_means_the_same_in_any_family(name, rough_rivals, monkeypatch):
    monkeypatch.setitem(RIVALS, "strength", (get_family("loglogistic"),))
    model = model_with(name)
    kept = [setting(rival.posterior.model, name) for rival in Rivals(model, 0.95).fitted]
    assert len(kept) > 2 and all(value == setting(model, name) for value in kept)
