"""How near the search for the worst rival comes to trying every combination of families.

Usage: python benchmarks/rivals.py [COUNT]

The models are generated ones with failure modes, unlike parts or a copula. Both ways take the same first draws.
"""

import math
import sys
from pathlib import Path

import numpy as np

from bayesrel.verdict.robust import Rivals

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from crosscheck.parts import PartReferee  # noqa: E402

FIRST_SEED, LEVEL = 45_000, 0.95
MOST_COMBINATIONS = 300  # a model with more takes minutes, and is passed over


def compared(rivals: Rivals) -> tuple[int, int, float]:
    """Return the combinations tried and in all, and the share by which the search's odds of failure fall short."""
    own = rivals._fit([dict.fromkeys(rivals._options)], refused={})
    searched, every = [*own, *rivals.fitted], [*own, *rivals._every_choice()]
    found, worst = (min(rival.posterior.bound(LEVEL) for rival in each) for each in (searched, every))
    return len(searched), len(every), -np.expm1(worst - found)


def main(count: int) -> None:
    results, seed = [], FIRST_SEED
    while len(results) < count:
        rivals = Rivals(PartReferee.generate(seed).model(), LEVEL, refine=False)
        if rivals.is_search and math.prod(map(len, rivals._options.values())) <= MOST_COMBINATIONS:
            results.append(compared(rivals))
            print("seed {}: tried {} of {}, {:z.1%} too low".format(seed, *results[-1]), flush=True)
        seed += 1
    tried, in_all, shortfall = np.transpose(results)
    print(f"tried {tried.min():.0f} to {tried.max():.0f} of {in_all.min():.0f} to {in_all.max():.0f}")
    print(f"within 2% on {np.sum(shortfall < 0.02)} of {count}, and at most {shortfall.max():z.1%} too low")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 40)
