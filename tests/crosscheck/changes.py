"""One thing that a user can give, changed. The answer must change, or the verb must warn or refuse.

`benchmarks/ignored.py` tries every change under every verb.
"""

from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from crosscheck.jobs import VERBS, generated, run

OF_DATA = tuple(verb for verb in VERBS if verb != "study")
OF_MODELS = tuple(verb for verb in OF_DATA if verb != "read")  # which only writes a model's options to --out
WITH_LOAD = tuple(verb for verb in OF_MODELS if verb != "basis")
SAMPLING = ("fit", "validate", "priors", "compare", "designs", "report")
AT = "--at Temp=50 --at Age=20"
OWN_PRIOR = "--prior 'strength_shape=Gamma(8, 1)'"
VALUE = "Strength (MPa)"


class Change(NamedTuple):
    """What is changed in a `kind` of job, from `before` to `after`: flags to add, or a function of the job.

    It `shows` in the figures, as a warning, as a refusal, or only in the words. Under the first of its `verbs` it must
    be refused only if it says so, lest a slip in it pass for a refusal.
    """

    after: Any
    shows: str = "figures"
    kind: str = "known"
    before: Any = ""
    verbs: tuple = OF_MODELS
    name: str = ""

    def __str__(self):
        return f"{self.kind}: {self.name or self.after}"


def table(name, edit, shows="figures", kind="known", flags="", file="strength.csv", verbs=OF_DATA):
    return Change(lambda job: job.edited(edit, file).plus(flags), shows, kind, flags, verbs, name)


def header(old, new, shows, kind="known", flags="", file="strength.csv", verbs=OF_MODELS):
    return table(f"{old} to {new}", lambda t: t.rename(columns={old: new}), shows, kind, flags, file, verbs)


def reading(flags, shows="figures", kind="known", before=""):
    return Change(f"{before} {flags}".strip(), shows, kind, before, OF_DATA)


def only(verbs, flags, shows="figures", kind="known", before=""):
    return Change(f"{before} {flags}".strip(), shows, kind, before, tuple(verbs.split()))


def files(name, names, shows="figures", kind="known", verbs=OF_MODELS, flags=""):
    return Change(lambda job: replace(job, files=names).plus(flags), shows, kind, flags, verbs, name)


def in_study(shows="figures", before=None, **keys):
    def stating(entries):
        def edit(job):
            study = job.analysis["study"] | entries.get("study", {})
            return replace(job, analysis=job.analysis | entries | {"study": study})

        return edit

    return Change(stating((before or {}) | keys), shows, "study", stating(before or {}), ("study",), str(keys))


def _with_copy(job):
    return replace(job, tables=job.tables | {"copy.csv": job.tables["strength.csv"][::-1]})


def _saved(flags):
    return lambda job: replace(
        job, files=("fit.nc",), flags=flags, saved=f"{job.flags} {AT} --covariate supplier --at supplier=north"
    )


def _within_the_data(flags):
    return lambda job: replace(job, flags=f"--known-stress 90 {flags}", has_target=False)


def _first_status_changed(table):
    table.loc[0, "status"] = "failed" if table.loc[0, "status"] == "censored" else "censored"
    return table


def _as_flags(table):
    return table.assign(status=np.resize([1, 1, 0], len(table)))


def _with_a_code(table):
    table.loc[2, table.select_dtypes(float).columns[0]] = -999
    return table


def _shuffled_serials(table):
    return table.assign(serial=np.roll(table["serial"], 1)).rename(columns={"serial": "Part no."})


OF_THE_MODEL = [
    Change("--family gamma"),
    Change("--define 'mine: survival = exp(-(x/s)^9)'"),
    Change("--shared shape", kind="measured"),
    Change("--known shape=7"),
    Change("--known stress_shape=7", kind="measured"),
    Change("--known stress_shape=7", "refusal"),
    Change("--known shape=7 --known strength_shape=5", "warning", before="--known strength_shape=5"),
    Change(f"--prior 'shape=Gamma(7, 1)' {OWN_PRIOR}", "warning", before=OWN_PRIOR),
    Change("--prior 'shape=Gamma(70, 10)'", "warning"),
    Change("--prior 'stress_shape=Gamma(70, 10)'", "warning", "measured"),
    Change("--prior 'B10=LogNormal(4.2, 0.05)'", "figures"),
    # For a Weibull, the default priors are Jeffreys's wherever the likelihood matters.
    Change("--family gamma --prior jeffreys", "warning", before="--family gamma"),
    Change("--prior 'strength=earlier(other.csv)'", "warning"),
    Change("--prior 'strength=earlier(strength.csv)'", "refusal"),
    Change("--family lognormal --plausible strength=gamma", "warning", before="--family lognormal"),
    Change("--restrict 'strength_scale < stress_scale'", kind="measured"),
    Change("--system 'series 3'"),
    Change("--shares 1,0.8", kind="parts"),
    Change("--loads 20"),
    Change("--proof 55"),
    Change("--load-factor 1.1"),
    Change("--size 2"),
    Change("--batch lot " + AT, kind="conditions", before=AT),
    Change("--mode supplier"),
    Change("--covariate supplier --at supplier=south"),
    Change("--spread Temp " + AT, kind="conditions", before=AT),
    Change("--at Temp=70 --at Age=20", kind="conditions", before=AT),
    Change("--at 'Temp=normal(50, 8)' --at Age=20", kind="conditions", before=AT),
    Change(f"{AT} --proof 55 --proof-at Temp=20", kind="conditions", before=f"{AT} --proof 55"),
    Change("--copula gaussian", kind="measured"),
    Change(
        "--copula gaussian --known tau=0.3 --pairs yes", kind="measured", before="--copula gaussian --known tau=0.3"
    ),
    Change("--maxima 1D --life 2y", kind="logger", before="--maxima 1D"),
    Change("--maxima 2D", kind="logger", before="--maxima 1D"),
    Change("--above 44", kind="measured"),
    Change("--above 1", "warning", "measured"),
    Change(lambda job: replace(job, flags="--known-stress 55"), verbs=WITH_LOAD, name="--known-stress 55"),
    Change(lambda job: replace(job, files=("load.csv",), flags="--known-strength 80"), name="--known-strength 80"),
]
OF_UNITS = [
    Change("--at Temp=50 --at 'Age=20 weeks'", kind="conditions", before=AT),
    Change("--at 'Temp=50 °F' --at Age=20", kind="conditions", before=AT),
    Change("--at Temp=50 --at 'Age=20 km'", "refusal", "conditions", AT),
    Change(f"{AT} --proof 55 --proof-at 'Age=2 weeks'", kind="conditions", before=f"{AT} --proof 55 --proof-at Age=2"),
    *(header("Temp", name, "figures", "conditions", AT) for name in ("Temp (K)", "Temp [°F]")),
    Change(
        lambda job: replace(job, units_row={VALUE: "MPa", "Temp": "K", "Age (days)": "days"}).plus(AT),
        kind="conditions",
        before=AT,
        name="K in a row of units",
    ),
    Change(lambda job: replace(job, units_row={VALUE: "ksi"}), "refusal", verbs=OF_DATA, name="ksi in a row of units"),
    table(
        "K in the cells",
        lambda t: t.assign(Temp=t["Temp"].astype(str) + " K"),
        kind="conditions",
        flags=AT,
        verbs=OF_MODELS,
    ),
    header("Age (days)", "Age (hours)", "words", "conditions", AT),
    header(VALUE, "Strength (ksi)", "words", verbs=OF_DATA),
    header("Load (MPa)", "Load (kN)", "refusal", "measured", file="load.csv", verbs=WITH_LOAD),
    reading("--unit ksi", "refusal"),
    reading("--unit weeks", kind="dates", before="--observed-until 2020-06-01"),
    Change(
        lambda job: replace(job, flags="--known-stress '50 ksi'"),
        "refusal",
        verbs=WITH_LOAD,
        name="a known load with a unit",
    ),
]
OF_LABELS_AND_FILES = [
    table("a value", lambda t: t.replace({t[VALUE].min(): t[VALUE].min() - 1}), verbs=OF_MODELS),
    table("a status", _first_status_changed),
    table(
        "a batch's label",
        lambda t: t.assign(lot=np.roll(t["lot"], 1)),
        "figures",
        "conditions",
        f"{AT} --batch lot",
        verbs=OF_MODELS,
    ),
    table("a new column of lots", lambda t: t.assign(lot=np.resize(list("abc"), len(t))), "warning"),
    table("a new column of counts", lambda t: t.assign(qty=np.resize([1, 2], len(t)))),
    table(
        "the loads' serial numbers",
        _shuffled_serials,
        "figures",
        "measured",
        "--copula gaussian",
        "load.csv",
        OF_MODELS,
    ),
    files("another file", ("other.csv",), verbs=OF_DATA),
    files("one file for two parts", ("strength.csv", "strength.csv"), kind="parts"),
    Change(
        lambda job: replace(_with_copy(job), files=("strength.csv", "copy.csv")),
        kind="parts",
        before=lambda job: replace(job, files=("strength.csv", "other.csv")),
        name="a copy for the second part",
    ),
    Change(
        "--prior 'strength=earlier(other.csv)' --out other.csv",
        "refusal",
        before="--prior 'strength=earlier(other.csv)'",
    ),
]
OF_READING = [
    reading("--strength Peak", "warning"),
    reading("--stress Peak", "warning", "measured"),
    reading("--column value=serial"),
    reading("--column value=Peak", "refusal"),
    reading("--ignore status"),
    reading("--ignore oven", "warning"),
    reading("--keep status"),
    reading("--keep oven", "warning"),
    reading("--wide", "refusal"),
    reading("--status censored=left"),
    reading("--status intakt=censored", "warning"),
    reading("--one-means failed", "warning"),
    Change(
        lambda job: job.edited(_as_flags).plus("--one-means censored"),
        before=lambda job: job.edited(_as_flags).plus("--one-means failed"),
        verbs=OF_DATA,
        name="--one-means censored",
    ),
    reading("--pass-fail"),
    reading("--observed-until 2020-07-01", kind="dates", before="--observed-until 2020-06-01"),
    reading("--observed-until 2020-07-01", "warning"),
    reading("--date-order dmy", "warning"),
    reading("--time-format %Y%m%d", "warning"),
    reading("--time-format %d%m%Y", "refusal", "dates", "--observed-until 2020-06-01"),
    reading("--missing -999", "warning"),
    Change(lambda job: job.edited(_with_a_code).plus("--missing -999"), verbs=OF_DATA, name="--missing of one value"),
    reading("--skip-rows 3"),
    reading("--skip-rows 900", "warning"),
    reading("--header-row 2", "refusal"),
    reading("--decimal ,", "refusal"),
    reading("--separator ;", "refusal"),
    reading("--encoding utf-16", "refusal"),
    reading("--sheet first", "warning"),
    reading("--hidden-rows read", "warning"),
    Change("--sheet second", kind="workbook", before="--sheet first", verbs=OF_DATA),
    reading("--hidden-rows read", kind="workbook", before="--sheet first"),
    reading("--separator ;", "warning", "workbook", "--sheet first"),
    reading("--encoding cp1251", "warning", "workbook", "--sheet first"),
]
OF_VERBS = [
    only("plan", "--shape 2", "refusal"),
    only("plan", "--ratio 1.5", "refusal"),
    Change("--ci-prob 0.8", verbs=("estimate", "importance", "methods", *SAMPLING, "plan")),
    only("study", "--ci-prob 0.8", kind="study"),
    only("estimate", "--method lindley --ci-prob 0.8", "warning", before="--method lindley"),
    only("estimate", "--ci-kind plain"),
    Change("--ci-kind hdi", verbs=("importance", "estimate", *SAMPLING)),
    Change("--draws 400", "warning", verbs=("estimate", "importance", *SAMPLING)),
    *(Change(flag, verbs=SAMPLING) for flag in ("--tune 200", "--chains 2", "--target-accept 0.95", "--sampler pymc")),
    Change("--seed 2", verbs=("importance", "methods", *SAMPLING, "plan")),
    only("study", "--seed 2000", kind="study"),
    only("estimate", "--method profile"),
    only("importance estimate validate", "--loss absolute"),
    only("importance estimate validate", "--asymmetry 20"),
    only("importance estimate validate", "--balance 0.3"),
    only("estimate importance validate methods", "--of strength_shape"),
    only("methods", "--methods mle profile"),
    only("methods", "--losses linex(20)"),
    only("study", "--of strength_shape", kind="study"),
    only("study", "--losses squared linex(20)", kind="study"),
    *(only("scheme", flag) for flag in ("--units 9", "--failures 5", "--criterion D")),
    only("scheme", "--side both", kind="measured"),
    only("scheme", "--truth strength_shape=4 --truth strength_scale=90"),
    only("fit report plan", "--target 0.9"),
    only("fit report plan", "--max-failure 0.2"),
    only("fit report", "--max-failure 1e-12 --check", before="--max-failure 1e-12"),
    only("basis", "--check", kind="conditions", before=AT),
    only("fit report basis", "--accept pooling=one_melt", "words", "conditions", AT),
    only("plan", "--accept pooling=one_melt", "warning", "conditions", AT),
    Change(_within_the_data("--robust"), before=_within_the_data(""), verbs=("fit",), name="--robust"),
    Change(
        _within_the_data("--plausible strength=gamma"), before=_within_the_data(""), verbs=("fit",), name="no target"
    ),
    only("fit", "--percentiles 5"),
    only("fit", "--solve size"),
    only("fit", "--return-levels 50", kind="measured"),
    only("fit", "--along Temp", kind="conditions", before=AT),
    only("basis", "--content 0.95"),
    only("basis", "--confidence 0.9"),
    only("validate", "--value mine=0.9"),
    only("validate", "--approximation mine", before="--value mine=0.9"),
    only("validate", "--against mine=mle", before="--value mine=0.9"),
    only("compare", "--families weibull normal"),
    only("compare", "--known shape=7", "warning", before="--families normal lognormal"),
    only("compare", "--prior 'shape=Gamma(70, 10)'", "warning", before="--families normal lognormal"),
    only("designs", "--by lot", kind="conditions", before=AT),
    only("report", "--diagnostics"),
    *(only("report", f"{flag} Text", "words") for flag in ("--title", "--part", "--prepared-by", "--approved-by")),
    *(
        only("plan", flag)
        for flag in ("--units 12", "--failures 5", "--stop 95", "--no-same-censoring", "--simulations 6")
    ),
    only("plan", "--removals start", before="--failures 5"),
    only("plan", "--removals start", "warning"),
    only("plan", "--side strength", kind="measured"),
    only("plan", "--batches 2", kind="conditions", before=f"{AT} --batch lot"),
    only("plan", "--batches 2", "refusal"),
    only("plan", "--no-robust --max-failure 0.05", "words", before="--max-failure 0.05"),
    only("study", "--replicates 4", kind="study"),
    only("study", "--define 'mine: survival = exp(-(x/scale)^(2*shape))'", kind="study"),
    only("plan", "--scheduler nonsense://", "refusal"),
    only("study", "--scheduler nonsense://", "refusal", "study"),
]
OF_SAVED_FITS = [
    Change(_saved(after), shows, "conditions", _saved(""), verbs, f"{after} for a saved fit")
    for after, shows, verbs in (
        ("--at Temp=70", "figures", OF_MODELS),
        ("--loads 5", "refusal", OF_MODELS),
        ("--ignore lot", "refusal", OF_MODELS),
        ("--ci-prob 0.8", "figures", SAMPLING),
        ("--tune 200", "figures", SAMPLING),
    )
]
OF_STUDIES = [
    in_study(shared=["shape"]),
    in_study(known={"shape": 3}),
    in_study(priors={"shape": "Gamma(30, 10)"}),
    in_study(prior_sets={"firm": {"shape": "Gamma(30, 10)"}}),
    in_study(before={"prior_sets": {"firm": {"shape": "Gamma(30, 10)"}}}, priors={"strength_scale": "Gamma(20, 10)"}),
    in_study(system="series 2"),
    in_study(loads=3, before={"family": "weibull"}),
    in_study(size=2),
    in_study(above=0.5),
    in_study("warning", plausible=["lognormal"]),
    in_study("warning", before={"study": {"methods": ["mle"]}}, priors={"shape": "Gamma(30, 10)"}),
    in_study(
        "warning",
        before={"study": {"methods": {"m": {"method": "mle"}}}},
        study={"methods": {"m": {"method": "mle", "draws": 99}}},
    ),
    in_study("warning", study={"stage_samples": True}),
    in_study(study={"fitted": "lognormal"}),
    in_study(study={"checks": True}),
]
CHANGES = [*OF_THE_MODEL, *OF_UNITS, *OF_LABELS_AND_FILES, *OF_READING, *OF_VERBS, *OF_SAVED_FITS, *OF_STUDIES]

RIGHTLY_NOTHING = [
    table("the order of the rows", lambda t: t[::-1]),
    table("the order of the pairs", lambda t: t[::-1], kind="measured", flags="--copula gaussian", file="load.csv"),
    table("the order of the columns", lambda t: t[t.columns[::-1]]),
    table("the serial numbers", lambda t: t.assign(serial=t["serial"] + 500)),
    table("the case of the headers", lambda t: t.rename(columns=str.upper)),
    table("the words for a status", lambda t: t.replace({"failed": "F", "censored": "runout"})),
    header("serial", "Serial", "", "measured", "--copula gaussian", "load.csv"),
    header("Load (MPa)", "Load (N/mm2)", "", "measured", file="load.csv"),
    Change(lambda job: replace(_with_copy(job), files=("copy.csv",)), name="the file's name"),
    Change("--at 'Temp=122 °F' --at 'Age=480 h'", kind="conditions", before=AT),
    # A rule for something that the table turns out not to have, and what would have been guessed.
    *map(Change, ("--summary-rows skip", "--similar-labels merge", "--no-pass-fail", "--decimal .", "--unit MPa")),
    Change("--accept summary_values=checked", verbs=("fit",)),  # a doubt that does not arise
    Change("--seed 5"),  # where nothing is drawn
]
"""Changes that must leave the figures as they are."""

FOR_THE_OUTPUT = set("--help --json --quiet --verbose --out --workers --checkpoint --across --figures".split())
"""Flags that say how the answer is found or shown, and not what it is."""


def _applied(step, job):
    return step(job) if callable(step) else job.plus(step)


@cache
def _before(seed, kind, step, verb):
    return run(_applied(step, generated(seed)[kind]), verb)


def outcome(change, verb, seed):
    """Say how a change shows under a verb, with any refusal. Return None if the verb refuses the job as it was."""
    before = _before(seed, change.kind, change.before, verb)
    if before.refusal:
        return None, before.refusal
    after = run(_applied(change.after, generated(seed)[change.kind]), verb)
    return after.against(before), after.refusal


def fault(change, verb, shows):
    """Say what is wrong with how a change shows under a verb, if anything is."""
    if shows == "nothing" or (shows == "words" and change.shows != "words" and verb != "read"):
        return "it was ignored"
    if verb == change.verbs[0] and (shows in (None, "refusal")) != (change.shows == "refusal"):
        return f"it should show as {change.shows}, and not as {shows}"
    return None
