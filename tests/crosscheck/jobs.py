"""Generated jobs as a user would give them: some tables, and a command line."""

import contextlib
import io
import json
import re
import shlex
import tempfile
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import tomli_w

from bayesrel.cli import main

VERBS = {
    "estimate": "estimate --method mle",
    "importance": "estimate --method importance --seed 1",
    "fit": "fit --max-failure 1e-3 --seed 1",
    "methods": "methods --methods mle importance --seed 1",
    "scheme": "scheme --units 8 --failures 4 --criterion R --seed 1",
    "read": "read",
    "basis": "basis --seed 1",
    "validate": "validate --seed 1 --draws 300",
    "priors": "priors --seed 1 --draws 200",
    "compare": "compare --families weibull lognormal --seed 1 --draws 200",
    "designs": "designs --by supplier --seed 1 --draws 200",
    "plan": "plan --units 8 --simulations 4 --max-failure 0.02 --seed 1 --workers 1",
    "report": "report --max-failure 1e-3 --seed 1 --out page.html",
    "study": "study --workers 1",
}
# These only repeat what was given, so a change that reaches nothing else was ignored.
ECHOES = set(
    "problem data known_sides service settings versions loads life load_factor proof proof_at size at copula pairs "
    "plausible ci_prob ci_kind conditions margin_of accepted warnings checks notes seed random_seed replicates loss "
    "asymmetry balance layout designs".split()
)


@dataclass(frozen=True)
class Job:
    """The `tables` by their files' names, the `files` that the command names, its `flags`, and any analysis file."""

    tables: dict
    files: tuple
    flags: str = ""
    analysis: dict = field(default_factory=dict)
    units_row: dict = field(default_factory=dict)
    has_target: bool = True
    saved: str = ""
    """The flags of a fit of the strengths that is first saved as fit.nc, if one is."""

    def plus(self, flags):
        return replace(self, flags=f"{self.flags} {flags}")

    def edited(self, change, name="strength.csv"):
        return replace(self, tables=self.tables | {name: change(self.tables[name].copy())})

    def write(self):
        for name, table in self.tables.items():
            if self.units_row and name == "strength.csv":
                table = pd.concat([pd.DataFrame([self.units_row], columns=table.columns), table])
            if name.endswith(".xlsx"):
                with pd.ExcelWriter(name) as book:
                    table.to_excel(book, sheet_name="first", index=False)
                    book.sheets["first"].row_dimensions[3].hidden = True
                    table.iloc[2:].to_excel(book, sheet_name="second", index=False)
            else:
                table.to_csv(name, index=False)
        Path("analysis.toml").write_text(tomli_w.dumps(self.analysis))


class Answer(NamedTuple):
    """What a command gave: any `refusal`, its `figures`, its `warnings`, and all of its `words`."""

    refusal: str
    figures: list
    warnings: set
    words: str

    def against(self, before):
        """Name the plainest way in which it differs from the answer before a change."""
        if self.refusal:
            return "refusal"
        if len(self.figures) != len(before.figures) or not np.allclose(self.figures, before.figures, 1e-7, 0):
            return "figures"
        if self.warnings - before.warnings:
            return "warning"
        return "words" if self.words != before.words else "nothing"


def _figures(entry):
    if isinstance(entry, dict):
        entry = [
            value
            for key, value in entry.items()
            if key not in ECHOES or isinstance(value, list) and key == "conditions"
        ]
    if isinstance(entry, list):
        return [figure for each in entry for figure in _figures(each)]
    return [float(entry)] if isinstance(entry, int | float) else []


def _first_page():
    found = Path("page.html").exists() and re.search(r"(?s)<h1>.*?</section>", Path("page.html").read_text())
    return found[0] if found else ""


def run(job, verb):
    """Run a verb in a new folder. Flags that the job gives take the place of the verb's own."""
    command, *own = re.split(r" (?=--)", VERBS[verb])
    given = shlex.split(re.sub("--known-stress ('.*?'|\\S+)", "", job.flags) if verb == "basis" else job.flags)
    given_names = {*given, *(["--max-failure"] if "--target" in given or not job.has_target else [])}
    words = [word for flag in own if flag.split()[0] not in given_names for word in flag.split()]
    output, said = io.StringIO(), io.StringIO()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        job.write()
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            if job.saved:
                main(
                    ["fit", "strength.csv", *shlex.split(job.saved), "--seed", "1", "--draws", "300", "--out", "fit.nc"]
                )
        with contextlib.redirect_stdout(output), contextlib.redirect_stderr(said):
            try:
                status = main([command, *job.files, *words, *given, "--json", "--quiet"])
            except SystemExit as leaving:
                status = leaving.code
        assert status in (0, 1, 2), said.getvalue()
        if status == 2:
            return Answer(said.getvalue().splitlines()[-1], [], set(), "")
        found, lines = json.loads(output.getvalue()), said.getvalue().splitlines()
        warnings = {line for line in lines if line.startswith("Warning:")} | set(found.get("doubts", ()))
        return Answer("", [status, *_figures(found)], warnings, f"{found}{lines}{_first_page()}")


def _strengths(rng, size):
    value = np.round(100 * rng.weibull(rng.uniform(6, 10), size), 1)
    stop = np.sort(value)[-3]
    return pd.DataFrame(
        {
            "serial": 1001 + np.arange(size),
            "Strength (MPa)": np.minimum(value, stop),
            "status": np.where(value > stop, "censored", "failed"),
            "supplier": np.resize(["north", "south"], size),
        }
    )


def generated(seed):
    """Return a job of each kind, by name."""
    rng = np.random.default_rng(seed)
    size = 6 * int(rng.integers(3, 6))
    strengths, others = _strengths(rng, size), _strengths(rng, size)
    loads = pd.DataFrame({"serial": strengths["serial"], "Load (MPa)": np.round(rng.gumbel(45, 5, size), 1)})
    tables = {"strength.csv": strengths, "other.csv": others, "load.csv": loads}
    known = Job(tables, ("strength.csv",), "--known-stress 'gumbel(mean=50, cov=0.1)'")
    measured = Job(tables, ("strength.csv", "load.csv"))

    def under_conditions(table):
        table["Temp"], table["Age (days)"] = np.resize([20, 60, 100], size), rng.choice([1, 10, 30, 100], size)
        table["lot"] = rng.permutation(np.resize(list("abcd"), size))
        factor = 1 - table["Temp"] / 1000 - table["Age (days)"] / 2000
        return table.assign(**{"Strength (MPa)": np.round(table["Strength (MPa)"] * factor, 1)})

    hours = pd.date_range("2025-01-01", periods=4 * 40, freq="6h")
    record = pd.DataFrame({"time": hours, "Load (MPa)": np.round(rng.gumbel(35, 3, hours.size), 1)})
    began = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 12, size), "D")
    ended = (began + pd.to_timedelta(np.round(strengths["Strength (MPa)"]), "D")).where(strengths["status"] == "failed")
    dates = pd.DataFrame({"installed": began, "failed on": ended, "supplier": strengths["supplier"]})
    schemes = {"truth": {"shape": 3, "strength_scale": 2, "stress_scale": 1}, "schemes": [8]}
    study = {"study": schemes | {"methods": ["mle", "importance"], "replicates": 3, "seed": seed}}
    return {
        "known": known,
        "measured": measured,
        "conditions": known.edited(under_conditions).plus("--covariate arrhenius(Temp) --covariate sqrt(Age)"),
        "logger": measured.edited(lambda _: record, "load.csv").plus("--family weibull,gumbel"),
        "dates": Job({"strength.csv": dates}, ("strength.csv",), "--known-stress 60"),
        "workbook": replace(known, tables={"strength.xlsx": strengths}, files=("strength.xlsx",)),
        "parts": replace(known, files=("strength.csv", "other.csv")).plus("--system 'parallel 2'"),
        "study": Job(tables, ("analysis.toml",), analysis=study),
    }
