"""Search for the generating vector of `bayesrel.numerics.lattice`, and print it.

Usage: python benchmarks/lattice.py

The criterion is the worst-case error for periodic integrands with product weights, which is P2 of Sloan and Joe (1994).
The components are chosen one at a time, for all sizes of lattice at once (Cools, Kuo and Nuyens, 2006). The few best
vectors are kept at each step.
"""

import numpy as np

AXES = 16
SIZES = {2**8: 0.5, 2**9: 4.0, 2**10: 3.0, 2**11: 2.0, 2**12: 1.0, 2**13: 1.0, 2**14: 1.0, 2**15: 1.0}  # and weights
KEPT = 12  # vectors, from one axis to the next
KEPT_AT_EACH_SIZE = 48  # candidates for one component


def factors(components: np.ndarray, size: int, axis: int) -> np.ndarray:
    """Return each component's factor in the criterion, at each point. Axes after the fourth count for less."""
    x = np.multiply.outer(components, np.arange(size)) % size / size
    return 1 + 0.4 * min(1, 4 / (axis + 1)) ** 3 * 2 * np.pi**2 * (x * x - x + 1 / 6)


def extensions(vector: tuple[int, ...]) -> list[tuple[float, tuple[int, ...]]]:
    """Return the best vectors with one more component, and their scores. Each size settles one more of its bits."""
    smallest = min(SIZES)
    candidates = np.arange(1, smallest // 2, 2)
    scores = np.zeros(candidates.size)
    for size, weight in SIZES.items():
        if size > smallest:
            candidates, scores = np.append(candidates, size // 2 - candidates), np.tile(scores, 2)
        so_far = np.prod([factors(np.array(each), size, axis) for axis, each in enumerate(vector)], axis=0)
        scores = scores + weight * np.log(factors(candidates, size, len(vector)) @ so_far / size - 1)
        best = np.argsort(scores, kind="stable")[:KEPT_AT_EACH_SIZE]
        candidates, scores = candidates[best], scores[best]
    return [(score, (*vector, int(each))) for score, each in zip(scores, candidates, strict=True)]


if __name__ == "__main__":
    vectors: list[tuple[int, ...]] = [(1,)]
    for _ in range(AXES - 1):
        vectors = [vector for _, vector in sorted(each for vector in vectors for each in extensions(vector))[:KEPT]]
    print(vectors[0])
