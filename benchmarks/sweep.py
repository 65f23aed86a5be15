"""Fit every data set in a folder under every family, and check NUTS against the exact quadrature.

Usage: python benchmarks/sweep.py FOLDER

Each CSV holds one sample. Files whose names agree up to a last word, as in ``fibre_10mm`` and
``fibre_20mm``, are paired in order. Any other is a strength against a fixed load of half its
smallest value. The status is 1 if a fit raises, or is wrong or unconverged without a warning.
"""

import argparse
import itertools
import re
import time
from collections.abc import Iterator
from pathlib import Path

import bayesrel as br
from bayesrel.families import BUILT_IN


def problems(folder: Path) -> Iterator[tuple[str, br.Sample, br.Sample | float]]:
    def stem(path: Path) -> str:
        return re.sub(r"_(\d+[a-z]+|new|old)(_\w+ive)?$", "", path.stem)

    for _, group in itertools.groupby(sorted(folder.glob("*.csv")), stem):
        paths = list(group)
        for first, second in itertools.pairwise(paths):
            yield f"{first.stem} / {second.stem}", *br.read(first, second)
        if len(paths) == 1:
            sample = br.read_sample(paths[0])
            yield f"{paths[0].stem} / fixed", sample, sample.to_frame()["value"].min() / 2


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    fits = converged = checked = faults = 0
    for name, strength, stress in problems(parser.parse_args().folder):
        print(name)
        for family in BUILT_IN:
            start = time.perf_counter()
            fit = br.fit(br.StressStrength(strength, stress, family), random_seed=1, progressbar=False)
            verdict = br.validate(fit, methods=["exact"], false_alarm=1e-4).table["verdict"].get("exact", "-")
            fits, converged, checked = fits + 1, converged + fit.diagnostics["ok"], checked + (verdict == "agrees")
            faults += verdict == "disagrees" or not (fit.diagnostics["ok"] or fit.warnings)
            notes = "; ".join(" ".join(note.split()[:7]) for note in fit.warnings)
            failure = fit.to_dict()["failure_probability"]["median"]
            print(f"  {family:12} {failure:9.3g} {verdict:10} {time.perf_counter() - start:4.1f} s  {notes}")
    print(f"{fits} fits: {converged} converged, {checked} agree with exact, {faults} faults")
    return int(faults > 0 or not fits)


if __name__ == "__main__":
    raise SystemExit(main())
