import json

import numpy as np
import pytest
from conftest import quick_fit
from examples.coupons import coupons
from examples.sound_samples import failed_checks, warned_of

import bayesrel as br
from bayesrel import Sample
from bayesrel.verdict.checks.data import one_population, pooled_columns


def test_a_sample_made_in_python_is_warned_of_its_batches():
    model = br.StressStrength(coupons(batch_sd=0, slope=0), 85)
    assert "batch='lot'" in warned_of(model, "mle")["pooling"].remedy


def test_the_pooling_warning_names_an_option_that_cures_it(cli, write, tmp_path, rough_rivals):
    frame = coupons(5, 6, slope=-0.006).to_frame(by_unit=True).rename(columns={"temp": "Oven (C)"})
    path = write(frame[["value", "lot", "Oven (C)"]].to_csv(index=False))
    base = "fit", path, "--known-stress", 85, "--seed", 1, "--json"
    warnings = cli(*base)[2]
    assert "--batch lot" in warnings and '--covariate "Oven (C)"' in warnings
    options = "--batch", "lot", "--covariate", "Oven (C)"
    assert '--at "Oven (C)=100"' in cli(*base, *options)[2]
    status, out, err = cli(*base, *options, "--at", "oven=70", "--along", "oven", "--out", tmp_path / "fit.nc")
    found = json.loads(out)
    assert (status, found["at"], len(found["batches"])) == (0, {"Oven (C)": 70}, 5) and "pooled" not in err
    assert found["data"]["strength"]["source"]["used"]["lot"] == "batch"
    moved = json.loads(cli("fit", tmp_path / "fit.nc", "--at", "oven=20", "--json")[1])
    assert moved["R"]["median"] == pytest.approx(found["along"][0]["R"], rel=1e-6)
    text = 'data = "data.csv"\nstress = 85\nbatch = "lot"\ncovariates = ["oven"]\nat = {oven = 70}'
    assert json.loads(cli("fit", write(text, "a.toml"), "--seed", 1, "--json")[1])["R"] == found["R"]


def pooling(values, statuses="failed", **columns):
    model = br.StressStrength(Sample.from_rows(values, statuses, columns=columns), 0.0, "normal")
    return one_population(model.structure.tested[0], pooled_columns(model.structure.tested[0], 1, {}))


def test_pooling_is_warned_of_by_name(write):
    rng = np.random.default_rng(0)
    oven, noise = np.tile(["A", "B"], 10), rng.normal(100, 5, 20)
    assert "'oven'" in pooling(noise + 12 * (oven == "A"), oven=oven, bench=np.repeat([1, 2], 10)).finding
    assert "'heat'" in pooling(noise + np.arange(20), heat=np.arange(20.0) ** 1.5).finding
    path = write(
        "Lot,Specimen,strength\n" + "".join(f"{o},S{i},{x}\n" for i, (o, x) in enumerate(zip(oven, noise, strict=True)))
    )
    fit = quick_fit(br.StressStrength(br.read_sample(path), 100.0, "normal"))
    assert "'Lot'" in failed_checks(fit.checks)["pooling"].finding and "In doubt" in fit.text()
    assert not quick_fit(br.StressStrength(br.read_sample(path, ignore="lot"), 100.0, "normal")).warnings


def test_pooling_is_seldom_claimed_of_one_population():
    rng, alarms = np.random.default_rng(1), 0
    for _ in range(1000):
        n = rng.integers(6, 60)
        x, end = rng.weibull(4, n), rng.uniform(0.9, 1.5)
        columns = {"oven": rng.integers(0, 3, n), "bench": rng.choice(["a", "b"], n), "humidity": rng.random(n)}
        alarms += not pooling(np.minimum(x, end), np.where(x < end, "failed", "censored"), **columns).passed
    assert alarms < 20
