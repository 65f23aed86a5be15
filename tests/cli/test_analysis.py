import numpy as np
import pytest
from examples.clean_table import CLEAN, EXPECTED

import bayesrel as br


def test_analysis_files(write):
    write(CLEAN)
    text = (
        'Data = "data.csv"\r\nFAMILY = "Weibull"\r\nShared = ["Shape"]\r\n[Priors]\r\nShape = "gamma(alpha=2, '
        'beta=1)"\r\n'
    )
    for encoding in ("utf-8-sig", "utf-16"):
        model = br.read_analysis(write(text, "a.toml", encoding))
        assert repr(model) == repr(br.StressStrength(*EXPECTED, shared=["shape"], priors={"shape": "Gamma(2, 1)"}))
    strength = br.distribution("weibull", shape=1.0, scale=800.0)
    for stress in ("400", '"normal(mu=400, sigma=1e-6)"', '{family = "normal", mu = 400, sigma = 1e-6}'):
        model = br.read_analysis(write(f'data = "data.csv"\nstress = {stress}', "a.toml"))
        assert 1 - br.failure_probability(strength, model.stress) == pytest.approx(np.exp(-0.5))
    write("value\n410\n520\n630", "b.csv")
    staged = (
        'data = {strength = ["data.csv", "b.csv"], stress = "data.csv"}\nsystem = {kind = "standby", stages = 2, '
        "series = 1}"
    )
    assert [side.name for side in br.read_analysis(write(staged, "a.toml")).structure.sides] == [
        "strength_1",
        "strength_2",
        "stress",
    ]
    assert br.read_analysis(write('data = "data.csv"\nread = {unit = "MPa"}', "a.toml")).structure.unit == "MPa"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('data = "data.csv"\nfamly = "weibull"', "Did you mean 'family'"),
        ('data = "data.csv"\nfamily = weibull', "not valid TOML.*line 2"),
        ('data = "data.csv"\nData = "x"', "twice"),
        ('data = "data.csv"\n[priors]\nfamily = "weibull"', "Move it above"),
        ('data = "data.csv"\nknown = 3', "must be a table"),
        ('data = "data.csv"\nknown = {shape = "2"}', "finite number"),
        ('data = "data.csv"\nshared = 3', "shared must be a list"),
        ('data = "data.csv"\nfamily = 3', "Unknown family"),
        ('data = "data.csv"\nread = {decimel = ","}', "'decimal'"),
        ('data = {strength = "data.csv"}', "stress needs either"),
        ('data = "missing.csv"', "Cannot read .*missing.csv"),
        ("data = 3", "must be a path"),
        ("", "data are not named"),
    ],
)
def test_bad_analysis_files(write, text, message):
    write(CLEAN)
    with pytest.raises(br.InputError, match=f"a.toml.*{message}"):
        br.read_analysis(write(text, "a.toml"))


def test_a_column_may_still_be_called_as_a_newer_key_is(write):
    write("value,load_factor\n10,1\n12,1\n15,2\n14,2\n19,3\n21,3\n", "d.csv")
    text = 'data = "d.csv"\nstress = 5\ncovariates = ["load_factor"]\n[at]\nload_factor = 2\n'
    model = br.read_analysis(write(text, "a.toml"))
    assert (model.structure.conditions_in_service, model.load_factor) == ({"load_factor": 2}, None)
