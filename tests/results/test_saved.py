import sys

import arviz as az
import h5netcdf
import numpy as np
import pytest
import xarray as xr
from conftest import OF_THE_SAMPLER, ROOT, mixed_sample, quick_fit, shipped
from scipy import stats

import bayesrel as br
from bayesrel.model.description import describe

posix_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's devices, limits or file names")


@posix_only
def test_a_write_that_fails_part_way_loses_nothing(jute_fit, tmp_path):
    import resource

    (tmp_path / "fit.nc").write_text("earlier")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000, before[1]))
    try:
        with pytest.raises(br.InputError, match="Cannot write .*too large"):
            jute_fit.save(tmp_path / "fit.nc")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
    jute_fit.save(tmp_path / "elsewhere.nc")
    assert br.load(tmp_path / "elsewhere.nc").lower_bound() == jute_fit.lower_bound()


@pytest.mark.parametrize(
    ("attribute", "damage"),
    [
        ("model", lambda text: text[:50]),
        ("model", lambda text: "[]"),
        ("fit", lambda text: "{}"),
        ("fit", lambda text: text.replace("random_seed", "random_deed")),
        ("fit", lambda text: text.replace("sampler", "sampled")),
        ("bayesrel_format", lambda text: "three"),
    ],
)
def test_a_file_with_no_checksum_and_broken_attributes(attribute, damage, jute_fit, tmp_path):
    tree = xr.DataTree.copy(jute_fit.idata)
    tree.attrs[attribute] = damage(tree.attrs[attribute])
    tree.to_netcdf(tmp_path / "fit.nc", engine="h5netcdf")
    with pytest.raises(br.InputError, match="damaged"):
        br.load(tmp_path / "fit.nc")


def test_a_fit_saved_with_a_batch_called_nan_still_opens():
    fit = br.load(ROOT / "tests" / "fixtures" / "fit_format_3_labels.nc")
    assert list(fit.batches().index) == ["a", "b", "nan"]
    assert {"strength_shift_temp_60", "strength_shift_oven_off"} <= set(fit.model.parameters)
    np.testing.assert_allclose(fit.at({}).draws["R"], fit.draws["R"], rtol=1e-8)


def test_a_saved_fit_keeps_its_checks():
    fit = br.load(ROOT / "tests" / "fixtures" / "fit_format_4.nc")
    assert [check.code for check in fit.checks if check.blocks and check.code not in OF_THE_SAMPLER] == ["pooling"]
    assert fit.model.plausible == {"strength": ("weibull", "normal")}


def test_an_earlier_releases_fit_gets_the_new_checks():
    fit = br.load(ROOT / "tests" / "fixtures" / "fit_format_3_broken_specimen.nc")
    assert {"lowest_strength", "failures_seen", "pooling"} == {c.code for c in fit.checks if c.blocks} - OF_THE_SAMPLER


def test_a_file_written_from_idata_loads(jute_fit, tmp_path):
    jute_fit.idata.to_netcdf(tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").to_dict() == jute_fit.to_dict()
    edited = jute_fit.idata.copy(deep=True)
    edited["posterior"]["shape"][2, 7] = 9
    edited.to_netcdf(tmp_path / "fit.nc")
    with pytest.raises(br.InputError, match="damaged or was edited"):
        br.load(tmp_path / "fit.nc")


STAGED = br.StressStrength(
    [mixed_sample(), br.Sample.hybrid([1, 2, 3], [1, 0, 2, 1], 4, unit="kN")],
    stats.gumbel_r(1.5, 0.5),
    known={"strength_2_shape": 2},
    priors={"strength_1_shape": "Normal(2, 1)"},
    system=br.System.standby(2, 2),
)


@pytest.mark.parametrize(
    "model",
    [shipped("exponential_hybrid_1"), STAGED, br.StressStrength(3.0, mixed_sample(), "gumbel")],
    ids=["improper", "staged", "fixed"],
)
def test_round_trip(model, tmp_path):
    fit = quick_fit(model, draws=100)
    fit.save(tmp_path / "fit.nc")
    loaded = br.load(tmp_path / "fit.nc")
    assert (loaded.to_dict(), repr(loaded.model)) == (fit.to_dict(), repr(model))
    assert [side.data.scheme.kind for side in loaded.model.structure.tested] == [
        side.data.scheme.kind for side in model.structure.tested
    ]
    np.testing.assert_array_equal(quick_fit(loaded.model, draws=100).draws["R"], fit.draws["R"])
    loaded.save(tmp_path / "fit.nc")
    assert az.summary(az.from_netcdf(tmp_path / "fit.nc"), round_to="none").loc["R", "mean"] == pytest.approx(
        fit.draws["R"].mean()
    )


def test_format_version_1_still_opens():
    fit = br.load(ROOT / "tests" / "fixtures" / "fit_format_1.nc")
    assert describe(fit.model, priors=False) == describe(STAGED, priors=False)
    # The default priors have since been corrected, and the fit keeps those that it was drawn with.
    for name, parameter in fit.model.parameters.items():
        np.testing.assert_allclose(parameter.prior.logpdf(fit.draws[name]), fit.idata.log_prior[name])
        assert parameter.default == STAGED.parameters[name].default
    assert fit.model.strength[1].scheme == br.Scheme.hybrid([1, 0, 2, 1], 4)
    assert repr(fit.model.replace(stress=STAGED.stress)) == repr(STAGED)
    assert fit.settings["random_seed"] == 1
    np.testing.assert_allclose(fit.model.structure.chances(fit.draws).reliability, fit.draws["R"], rtol=1e-8)


def test_format_version_2_still_opens():
    fit = br.load(ROOT / "tests" / "fixtures" / "fit_format_2.nc")
    frame = fit.model.strength.to_frame(by_unit=True)
    assert (frame["entry"].tolist(), frame["oven"].tolist()) == ([50, 120, 80, 200, 150], list("abaab"))
    assert fit.model.strength.source.used == {"stop": "value", "event": "status", "start": "entry"}
    assert fit.model.parameters["stress_mu"].prior.kind == "Plateau"
    assert "family_fit" in [check.code for check in fit.checks if check.passed]
    np.testing.assert_allclose(fit.model.structure.chances(fit.draws).reliability, fit.draws["R"], rtol=1e-8)


def test_format_version_3_still_opens():
    fit = br.load(ROOT / "tests" / "fixtures" / "fit_format_3.nc")
    assert (fit.model.loads, fit.model.proof, list(fit.model.parameters)) == (5, 0.2, ["strength_a", "strength_B10"])
    assert (fit.model.strength.scheme, fit.model.stress.family.name) == (br.Scheme.ranked(3, cycles=2), "scipy.beta")
    assert fit.at({}).versions == fit.versions and fit.versions["bayesrel"] != br.__version__
    np.testing.assert_allclose(fit.at({}).draws["R"], fit.draws["R"], rtol=1e-8)


def test_an_interrupted_save_leaves_the_earlier_file(jute_fit, tmp_path, monkeypatch):
    path = tmp_path / "fit.nc"
    jute_fit.save(path)
    before = path.read_bytes()

    def interrupted(descriptor):
        raise KeyboardInterrupt

    monkeypatch.setattr("os.fsync", interrupted)
    with pytest.raises(KeyboardInterrupt):
        jute_fit.save(path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_damaged_and_newer_files(jute_fit, tmp_path, write):
    path = tmp_path / "fit.nc"
    jute_fit.save(path)
    whole = path.read_bytes()
    changed = [whole[: len(whole) // 2] + bytes(8) + whole[len(whole) // 2 + 8 :]]
    for variable in ("posterior/R", "log_likelihood/observed"):
        with h5netcdf.File(write(whole, "edited.nc"), "a") as file:
            file[variable][1, 5] = 0.99
        changed.append((tmp_path / "edited.nc").read_bytes())
    for content in (b"", b"text", whole[: len(whole) // 2], *changed):
        with pytest.raises(br.InputError, match="damaged"):
            br.load(write(content, "bad.nc"))
    with h5netcdf.File(path, "a") as file:
        file.attrs["bayesrel_format"] = 99
    with pytest.raises(br.InputError, match="newer format version 99.*Upgrade"):
        br.load(path)
    xr.Dataset({"a": 1}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(br.InputError, match="not a saved bayesrel fit"):
        br.load(path)
    with pytest.raises(br.InputError, match="Cannot write"):
        jute_fit.save(tmp_path / "missing" / "fit.nc")


def test_an_own_family_must_be_defined_as_it_was(tmp_path):
    family = br.define_family("rayleigh", ["s"], cumulative_hazard=lambda x, s: (x / s) ** 2 / 2)
    fit = quick_fit(br.StressStrength(mixed_sample(), 1.0, family), draws=50)
    fit.save(tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").distribution().sf(1.0) == pytest.approx(fit.distribution().sf(1.0))
    renamed = fit.idata.copy()
    renamed.attrs["model"] = renamed.attrs["model"].replace("rayleigh", "never_defined")
    renamed.to_netcdf(tmp_path / "undefined.nc")
    with pytest.raises(br.InputError, match="define_family"):
        br.load(tmp_path / "undefined.nc")
    br.define_family("rayleigh", ["s"], cumulative_hazard=lambda x, s: (x / s) ** 2)
    with pytest.raises(br.InputError, match="defined differently"):
        br.load(tmp_path / "fit.nc")


def test_a_side_that_cannot_be_named_is_refused_when_saving(tmp_path):
    fit = quick_fit(br.StressStrength(mixed_sample(), stats.Normal(mu=1, sigma=0.5)), draws=20)
    with pytest.raises(br.InputError, match="cannot be saved by name"):
        fit.save(tmp_path / "fit.nc")


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("units", "It took 'degK' for degrees Celsius. It took '30 years' for 30 days."),
        ("one_test_thrice", "It counted one test more than once."),
        ("pairs", "It matched the rows by their order"),
    ],
)
def test_a_fit_whose_input_was_misread_opens_as_it_was_drawn_and_is_in_doubt(name, words, tmp_path):
    first = br.load(ROOT / "tests" / "fixtures" / f"fit_format_4_{name}.nc")
    first.save(tmp_path / "again.nc")
    first.at({}).save(tmp_path / "afresh.nc")
    for fit in (first, br.load(tmp_path / "again.nc"), br.load(tmp_path / "afresh.nc")):
        (doubt,) = (check for check in fit.checks if check.code == "misread_when_fitted")
        assert doubt.blocks and words in doubt.finding
        np.testing.assert_allclose(fit.at({}).draws["R"], first.draws["R"], rtol=1e-8)
        stored = first.idata.log_likelihood["observed"].sum("unit")
        np.testing.assert_allclose(fit.model.log_likelihood(fit.draws), stored, rtol=1e-8)


def test_format_version_5_still_opens():
    fit = br.load(ROOT / "tests" / "fixtures" / "fit_format_5.nc")
    assert fit.model.strength[0] is fit.model.strength[2] and fit.to_dict()["at"] == {"Temp": 348.15}
    np.testing.assert_allclose(fit.at({}).draws["failure_probability"], fit.draws["failure_probability"], rtol=1e-8)


def test_a_saved_fit_keeps_the_defaults_that_it_was_drawn_with(tmp_path):
    for name in ("truncated", "gev"):
        first = br.load(ROOT / "tests" / "fixtures" / f"fit_format_4_{name}.nc")
        first.save(tmp_path / "again.nc")
        for fit in (first, br.load(tmp_path / "again.nc")):
            stored = sum(terms.values for terms in first.idata.log_prior.data_vars.values())
            np.testing.assert_allclose(fit.model.density.log_prior(fit.draws), stored, rtol=1e-8)
        assert np.ptp(first.model.replace().density.log_prior(first.draws) - stored) > 0.1  # a new fit takes today's
    assert "sigma=0.15" in first.text()


def test_a_saved_fit_keeps_a_check_that_is_no_longer_made():
    fit = br.load(ROOT / "tests" / "fixtures" / "fit_format_4_truncated.nc")
    assert "load_family" in [check.code for check in fit.checks if not check.passed]
    assert fit.distribution("stress").family.name == "weibull" and "left to the default family" in fit.text()


def test_a_truncated_fit_keeps_its_prior_on_the_unseen_share(tmp_path):
    fit = quick_fit(br.StressStrength(br.Sample.from_rows([61.0, 74, 80, 88, 93], limit=95), 40.0), draws=20)
    fit.save(tmp_path / "fit.nc")
    again = br.load(tmp_path / "fit.nc").model
    np.testing.assert_allclose(again.density.log_prior(fit.draws), fit.model.density.log_prior(fit.draws))
    assert "counts one more unit" in repr(again)


@pytest.mark.parametrize(
    "path", sorted((ROOT / "tests" / "fixtures").glob("fit_format_[1-4]*.nc")), ids=lambda p: p.stem
)
def test_an_older_fit_is_saved_again_in_the_current_format(path, tmp_path):
    first = br.load(path)
    first.save(tmp_path / "again.nc")
    again = br.load(tmp_path / "again.nc")
    assert again.idata.attrs["bayesrel_format"] == 5
    assert (again.to_dict(), again.text()) == (first.to_dict(), first.text())
