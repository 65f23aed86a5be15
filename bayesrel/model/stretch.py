"""Coordinates for a location and its slopes, in units of their standard errors."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bayesrel.effects.batches import BATCH_SD
from bayesrel.families.base import Values
from bayesrel.model.sides import Side
from bayesrel.numerics import Array


class Stretch:
    """A map from independent scores to the coordinates of a side's location and slopes.

    Their standard errors grow with the spreads within and between batches, which few units or batches leave
    uncertain many times over. Dividing by them takes that funnel out.

    Parameters
    ----------
    side : Side
    names : sequence of str
        The parameters whose coordinates are mapped. One that is not a slope is the location, whose coordinate
        falls by about 1 as it rises by a spread.
    centres, units : sequence of float
        Each coordinate at the first guess, and for a slope the change that moves it by 1.
    """

    def __init__(self, side: Side, names: Sequence[str], centres: Sequence[float], units: Sequence[float]) -> None:
        assert side.design
        self.side, self.names, self.linear = side, list(names), side.linearisation(side.start)
        slopes = [side.free.get(own) for own in side.design.slopes]
        self._columns = [slopes.index(name) + 1 if name in slopes else 0 for name in names]
        shares, combinations = side.design.contrasts(self._columns)
        self._matrix = combinations / np.where(self._columns, units, -1.0)[:, None]
        numbers = {"size": side.design.rough.information.sum() / side.design.batch_count, **self.linear.numbers}
        numbers |= {f"centre {i}": centre for i, centre in enumerate(centres)}
        numbers |= {f"share {i}": share for i, share in enumerate(shares)}
        numbers |= {f"matrix {i} {j}": entry for (i, j), entry in np.ndenumerate(self._matrix)}
        self._keys = {key: f"{side.name}:stretch:{key}" for key in numbers}
        self.constants = {self._keys[key]: float(value) for key, value in numbers.items()}

    def _scales(self, p: Values, numbers: Values) -> tuple[list[Array], list[Array]]:
        """Return the standard error of each independent contrast, and a further divisor for each coordinate."""
        spread = self.linear._replace(numbers=numbers).spread(p)
        of_mean = spread**2 + numbers["size"] * p.get(BATCH_SD, 0.0) ** 2
        shares = [numbers[f"share {i}"] for i in range(len(self.names))]
        errors = [1 / np.sqrt((1 - share) / spread**2 + share / of_mean) for share in shares]
        return errors, [1.0 if column else spread for column in self._columns]

    def leave(self, scores: Sequence[Array], p: Values, constants: Values) -> tuple[list[Array], Array]:
        """Return the coordinates and, up to a constant, the log Jacobian. `p` holds the side's other parameters."""
        numbers = {key: constants[name] for key, name in self._keys.items()}
        errors, divisors = self._scales(p, numbers)
        moves = [error * score for error, score in zip(errors, scores, strict=True)]
        coordinates = []
        for i, divisor in enumerate(divisors):
            move = sum(numbers[f"matrix {i} {j}"] * each for j, each in enumerate(moves))
            coordinates.append(numbers[f"centre {i}"] + move / divisor)
        return coordinates, sum(np.log(error / divisor) for error, divisor in zip(errors, divisors, strict=True))

    def enter(self, coordinates: Sequence[Array], p: Values) -> list[Array]:
        """Return the scores at some coordinates."""
        numbers = {key: self.constants[name] for key, name in self._keys.items()}
        errors, divisors = self._scales(p, numbers)
        moves = [(coordinates[i] - numbers[f"centre {i}"]) * divisor for i, divisor in enumerate(divisors)]
        inverse = np.linalg.inv(self._matrix)
        return [sum(map(np.multiply, row, moves)) / error for row, error in zip(inverse, errors, strict=True)]
