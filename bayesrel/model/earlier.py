"""Earlier tests as a prior: the power prior, which raises their likelihood to a weight."""

from __future__ import annotations

import hashlib
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesrel.data.sample import Sample, as_sample
from bayesrel.errors import InputError, number


class EarlierTest(NamedTuple):
    """An earlier sample of the same population, whose log-likelihood is multiplied by `weight`."""

    sample: Sample
    weight: float

    @property
    def digest(self) -> str:
        """A hash of its rows."""
        value, status, count, upper = self.sample.rows.columns()
        numbers = np.array([value, count, upper, *self.sample.rows.windows()], "<f8")
        return hashlib.sha256(numbers.tobytes() + " ".join(status).encode()).hexdigest()[:16]

    def __str__(self) -> str:
        return f"{self.sample}, with weight {self.weight:g}"


def counts_more_than_once(own: Sample, tests: Sequence[EarlierTest]) -> bool:
    """Tell whether some data would have a total weight above 1, among a side's `own` sample and its earlier tests.

    A test is also counted within any other that contains all of its values, such as a cumulative list of results.
    """
    every = [EarlierTest(own, 1.0), *tests]
    for sample, _ in every:
        holding = (each for each in every if sample.is_same_test(each.sample) or sample.is_part_of(each.sample))
        if sum(each.weight for each in holding) > 1 + 1e-9:
            return True
    return False


@dataclass(frozen=True, repr=False)
class Earlier:
    """An entry of `priors` that gives earlier tests.

    It holds either the `tests` of one side or, if it was made from a fit, the tests of every side in `by_side`. `reads`
    and `was_default` let it be handled like a `Prior`.
    """

    tests: tuple[EarlierTest, ...] = ()
    by_side: Mapping[str, tuple[EarlierTest, ...]] | None = None
    reads = ()
    was_default = False

    def of_side(self, name: str) -> Earlier:
        """Return the tests for the side of this name."""
        if self.by_side is not None and name not in self.by_side:
            raise InputError(f"The earlier fit has no test of the {name}. Give br.earlier a sample instead.")
        return self if self.by_side is None else Earlier(self.by_side[name])

    def text(self) -> str:
        """Write the tests' hashes and weights, which identify this prior."""
        return f"earlier({', '.join(f'{test.digest}: {test.weight!r}' for test in self.tests)})"

    def __repr__(self) -> str:
        tests = self.tests or [test for each in (self.by_side or {}).values() for test in each]
        return f"<Earlier test of {'; '.join(map(str, tests))}>"


def _tests_of(model: Any, weight: float) -> dict[str, tuple[EarlierTest, ...]]:
    if model.density.features:
        raise InputError(
            f"An earlier fit with {model.density.features[0]} cannot serve as a prior. Put both tests in one table, "
            "with a column that tells them apart."
        )
    if model.known or model.shared or model.restrict or any(not p.default for p in model.parameters.values()):
        warnings.warn(
            "An earlier fit gives its data alone. Its priors, known values and whatever else it was told count only if "
            "you state them again in the new model.",
            stacklevel=3,
        )
    tests = {side.name: (*side.earlier, EarlierTest(side.data, 1.0)) for side in model.structure.tested}
    return {name: tuple(EarlierTest(t.sample, weight * t.weight) for t in each) for name, each in tests.items()}


def earlier(source: Any, weight: float = 1.0) -> Earlier:
    """Use an earlier test as a side's prior, as in ``priors={"strength": br.earlier(sample, weight=0.5)}``.

    This is the power prior: the parameters' other priors, times the earlier likelihood raised to `weight`. A fit warns
    if the two tests conflict.

    Parameters
    ----------
    source : Sample or Fit
        A fit gives its sample of the same side, and any earlier tests of its own with their weights times this one.
    weight : float
        What an earlier unit is worth beside a new one: from 0, which ignores the test, to 1, which pools the two.

    Returns
    -------
    object
        An entry for ``priors``. For several tests, give a list of them.
    """
    if not 0 <= (weight := number("The weight", weight)) <= 1:
        raise InputError(f"The weight of an earlier test must lie from 0 to 1, not {weight:g}. Write 50% as 0.5.")
    if hasattr(model := getattr(source, "model", source), "structure"):
        return Earlier(by_side=_tests_of(model, weight))
    if not isinstance(sample := as_sample(source), Sample):
        raise InputError(
            f"br.earlier takes a Sample or a Fit, not a {type(source).__name__}. Use br.read_sample or br.load."
        )
    return Earlier((EarlierTest(sample, weight),))
