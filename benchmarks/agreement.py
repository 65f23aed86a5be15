"""The long run of the generated cross-checks in tests/crosscheck.

Usage: python benchmarks/agreement.py [COUNT] [--first SEED] [--workers N]
           [--designs | --literature | --loads | --parts | --matrix | --mixed-parts | --verdicts | --services]
--designs takes the models with batches and conditions, and --literature those with other papers' families and plans.
--loads takes loggers' records, with thresholds, a life and a load factor.
--parts takes failure modes, unlike parts, copulas and spreads that vary.
--matrix calls every public verb on models with mixed options, and --verdicts checks robust bounds and verdicts.
--mixed-parts calls every verb on modes, unlike parts, copulas and the like, mixed with other options.
--services holds R at single draws to brute force, with batches, load factors, proof loads, systems and copulas.
The status is 1 if anything disagrees.
"""

import argparse
import sys
import time
import traceback
from collections import Counter
from pathlib import Path

from joblib import Parallel, delayed

TESTS = str(Path(__file__).parent.parent / "tests")


def check(seed: int, kind: str) -> tuple[list[str], Counter[str]]:
    if TESTS not in sys.path:
        sys.path.insert(0, TESTS)
    from crosscheck.designs import DesignReferee
    from crosscheck.literature import LiteratureReferee
    from crosscheck.loads import LoadReferee
    from crosscheck.matrix import MatrixReferee, PartMatrixReferee
    from crosscheck.parts import PartReferee
    from crosscheck.referee import Referee
    from crosscheck.services import ServiceReferee
    from crosscheck.verdicts import VerdictReferee

    kinds = {"plain": Referee, "designs": DesignReferee, "literature": LiteratureReferee, "matrix": MatrixReferee}
    kinds |= {"loads": LoadReferee, "parts": PartReferee, "mixed-parts": PartMatrixReferee, "verdicts": VerdictReferee}
    kinds |= {"services": ServiceReferee}
    start = time.perf_counter()
    try:
        referee = kinds[kind](seed).run()
    except Exception:
        return [f"seed {seed} raised {traceback.format_exc(-4)}"], Counter()
    if (seconds := time.perf_counter() - start) > 30:
        print(f"seed {seed} took {seconds:.0f} s", file=sys.stderr)
    return referee.faults, referee.tally


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=2000)
    parser.add_argument("--first", type=int, default=10_000)
    parser.add_argument("--workers", type=int, default=-1)
    for kind in ("designs", "literature", "loads", "parts", "mixed-parts", "matrix", "verdicts", "services"):
        parser.add_argument(f"--{kind}", action="store_const", dest="kind", const=kind, default="plain")
    args = parser.parse_args()
    seeds, tally, faults = range(args.first, args.first + args.count), Counter(), 0
    results = Parallel(args.workers, return_as="generator_unordered")(delayed(check)(s, args.kind) for s in seeds)
    for done, (found, counts) in enumerate(results, 1):
        tally, faults = tally + counts, faults + len(found)
        for fault in found:
            print(fault, flush=True)
        if done % 100 == 0:
            print(f"{done} models checked", file=sys.stderr, flush=True)
    for kind, count in sorted(tally.items()):
        print(f"{count:7,}  {kind}")
    print(f"{args.count:,} models, {faults} disagreements")
    return int(faults > 0)


if __name__ == "__main__":
    raise SystemExit(main())
