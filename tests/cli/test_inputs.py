"""No file that was read is written over, and the report records them all."""

import hashlib
import os

import pytest
from conftest import quick_fit

import bayesrel as br

NEW, OLD = "value\n91\n97\n102\n108\n111", "value\n95\n99\n104\n110"
RUN = "--known-stress", 60, "--method", "exact"


@pytest.fixture(autouse=True)
def tables(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(NEW, "new.csv")
    write(OLD, "old.csv")
    os.symlink("old.csv", "link.csv")
    os.link("old.csv", "twin.csv")
    write('data = "new.csv"\n[prior_sets.old]\nstrength = "earlier(old.csv)"', "sets.toml")
    write('data = {strength = "new.csv", stress = "old.csv"}', "both.toml")


@pytest.mark.parametrize("out", ["old.csv", "link.csv", "twin.csv"])
@pytest.mark.parametrize(
    "command",
    [
        ("estimate", "new.csv", "--prior", "strength=earlier(old.csv)", *RUN),
        ("estimate", "new.csv", "--prior", "strength=earlier(link.csv, weight=0)", *RUN),
        ("priors", "sets.toml", "--known-stress", 60),
        ("basis", "both.toml"),  # which never opens the loads
        ("designs", "new.csv", "old.csv", "--known-stress", 60),
    ],
)
def test_no_input_is_overwritten(command, out, cli, tmp_path):
    status, printed, message = cli(*command, "--out", out)
    assert (status, printed) == (2, "") and "is one of the inputs" in message
    assert (tmp_path / "old.csv").read_text() == OLD


def test_each_command_has_its_own_list(cli, tmp_path):
    assert cli("estimate", "old.csv", *RUN)[0] == cli("estimate", "new.csv", *RUN, "--out", "old.csv")[0] == 0
    assert (tmp_path / "old.csv").read_text().startswith('"method"')


def test_a_checkpoint_is_an_input(cli, write):
    write('family = "exponential"\n[study]\ntruth = {rate = 1}\nschemes = [5]\nreplicates = 2', "study.toml")
    os.mkdir("kept")
    run = "study", "study.toml", "--checkpoint", "kept", "--workers", 1, "--out"
    assert [cli(*run, f"kept/{name}.json")[0] for name in ("result", "study", "0-0-2")] == [0, 2, 2]


def test_nor_is_an_input_overwritten_from_python(tmp_path):
    fit = quick_fit(br.StressStrength(br.read_sample("new.csv"), 60.0), draws=50)
    fit.save("fit.nc")
    br.load("fit.nc").save("fit.nc")
    for write_to, name in ((fit.save, "new.csv"), (lambda path: br.write_report(fit, path), "fit.nc")):
        with pytest.raises(br.InputError, match="is one of the inputs"):
            write_to(name)
    assert (tmp_path / "new.csv").read_text() == NEW


def test_the_report_records_every_file_that_was_read(cli, write, tmp_path, quick_reports, rough_rivals):
    assert cli("fit", "old.csv", "--known-stress", 60, "--out", "old.nc")[0] == 0
    write('data = "new.csv"\nstress = 60\n[priors]\nstrength = "earlier(old.nc, weight=0.5)"', "a.toml")
    assert cli("report", "a.toml", "--seed", 1)[0] == 0
    page = (tmp_path / "report.html").read_text()
    for name in ("a.toml", "new.csv", "old.nc", "old.csv"):
        assert (
            page.count(f"<dt>{name}</dt>")
            == page.count(hashlib.sha256((tmp_path / name).read_bytes()).hexdigest())
            == 1
        )
