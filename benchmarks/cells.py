"""What the benchmarks share that simulate many tests for each row of a table."""

import argparse
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from joblib import Parallel, delayed

import bayesrel as br
from bayesrel.inference.importance import Weighted, blocks_of

type Cell[T] = tuple[dict[str, Any], Callable[[np.random.Generator], T]]
"""A design, and what simulates and judges one test of it."""


def arguments(description: str | None, choices: Iterable[str], tests: int, seed: int) -> argparse.Namespace:
    """Read which table to run, and how."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=list(choices))
    parser.add_argument("--tests", type=int, default=tests)
    parser.add_argument("--seed", type=int, default=seed)
    parser.add_argument("--workers", type=int, default=-1)
    parser.add_argument("--only", default="", help="run the rows whose name has this text")
    return parser.parse_args()


def outcomes[T](cells: Iterable[Cell[T]], args: argparse.Namespace) -> Iterator[tuple[dict[str, Any], Sequence[T]]]:
    """Yield each design asked for, with its tests' outcomes. A row's seeds do not depend on which others are run."""
    with Parallel(args.workers) as pool:
        for index, (design, run) in enumerate(cells):
            if args.only in str(design):
                generators = (np.random.default_rng([args.seed, index, test]) for test in range(args.tests))
                yield design, pool(map(delayed(run), generators))


def own_posterior(model: br.StressStrength) -> Weighted:
    """Return the model's posterior by importance sampling, as its rivals get theirs. NUTS takes ten times as long."""
    (blocks,) = blocks_of([model], seed=0)
    return Weighted(model, blocks, 2048)
