"""The long run of the test that nothing is ignored: every change in tests/crosscheck/changes.py, under every verb.

Usage: python benchmarks/ignored.py [COUNT] [--first SEED] [--workers N] [--verbs VERB ...]
Each of COUNT seeds generates its own tables. The status is 1 if any change is ignored.
"""

import argparse
import sys
from collections import Counter
from pathlib import Path

from joblib import Parallel, delayed

TESTS = str(Path(__file__).parent.parent / "tests")


def check(seed: int, verb: str) -> tuple[list[str], Counter[str]]:
    if TESTS not in sys.path:
        sys.path.insert(0, TESTS)
    from crosscheck.changes import CHANGES, fault, outcome

    faults, tally = [], Counter[str]()
    for change in (change for change in CHANGES if verb in change.verbs):
        try:
            shows, refusal = outcome(change, verb, seed)
        except AssertionError as error:
            faults.append(f"seed {seed}, {verb}, {change}: {error}")
            continue
        tally[shows or "the verb refuses the job as it was"] += 1
        if found := fault(change, verb, shows):
            faults.append(f"seed {seed}, {verb}, {change}: {found}. {refusal}")
    return faults, tally


def main() -> int:
    sys.path.insert(0, TESTS)
    from crosscheck.jobs import VERBS

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=2)
    parser.add_argument("--first", type=int, default=100)
    parser.add_argument("--workers", type=int, default=-1)
    parser.add_argument("--verbs", nargs="+", choices=VERBS, default=list(VERBS))
    args = parser.parse_args()
    tasks = (delayed(check)(seed, verb) for seed in range(args.first, args.first + args.count) for verb in args.verbs)
    tally, faults = Counter[str](), 0
    for found, counts in Parallel(args.workers, return_as="generator_unordered")(tasks):
        tally, faults = tally + counts, faults + len(found)
        for line in found:
            print(line, flush=True)
    for shows, count in tally.most_common():
        print(f"{count:7,}  {shows}")
    print(f"{tally.total():,} changes, {faults} faults")
    return int(faults > 0)


if __name__ == "__main__":
    raise SystemExit(main())
