"""One side of a model: a family, its sample, and where each parameter comes from."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesrel.errors import InputError
from bayesrel.families.base import Distribution, Family, Values
from bayesrel.families.likelihood import log_likelihood
from bayesrel.families.moments import mean_and_sd
from bayesrel.families.specified import FIXED
from bayesrel.families.transformed.shifted import Shifted, in_new_batch
from bayesrel.model import batches
from bayesrel.model.design import BATCH_SD, Design
from bayesrel.model.design_priors import design_guesses, residual_plot
from bayesrel.model.linearisation import Linearisation
from bayesrel.numerics import Array
from bayesrel.rows.probability_plot import Guess, ProbabilityPlot
from bayesrel.rows.reduction import reduced
from bayesrel.rows.weighted import Rows
from bayesrel.samples.given import GivenRows
from bayesrel.samples.sample import Sample

ROLES = ("strength", "stress")


class derived_property[T]:  # noqa: N801 - used as property is
    """A value that is kept until its owner's `signature` changes, as it does when a formula reads a new constant."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self.compute, self.name, self.__doc__ = compute, f"_{compute.__name__}", compute.__doc__

    def __get__(self, owner: Any, kind: type | None = None) -> T:
        if owner is None:
            return self  # type: ignore[return-value]
        signature, kept = owner.signature, vars(owner).get(self.name)
        if kept is None or kept[0] != signature:
            kept = vars(owner)[self.name] = signature, self.compute(owner)
        return kept[1]


class Totals(NamedTuple):
    """Sufficient statistics: the likelihood is m^failures exp(-m W), where m is a parameter to `exponent`.

    `running` counts the units that outlasted the last failure. Only the default prior reads it.
    """

    failures: Array
    log_exposure: Array
    exponent: Array
    running: Array = 0.0

    def log_likelihood(self, parameter: Array) -> Array:
        """Return the log-likelihood up to a constant, in NumPy or PyTensor."""
        t = self.exponent * np.log(parameter) + self.log_exposure
        return self.failures * t - np.exp(t)

    def log_maximiser(self) -> Array:
        """Return the logarithm of the parameter at which m = failures / W."""
        return (np.log(self.failures) - self.log_exposure) / self.exponent


def on_support(family: Family, value: Array, status: Array, upper: Array, entry: Array) -> tuple[Array, Array, Array]:
    """Restate the value, status and entry of rows at the edge of the support.

    An interval from 0 is left-censored, a survivor at 0 has no status, and an entry at 0 is none.
    """
    if not family.positive:
        return value, status, entry
    from_edge = (value == 0) & (status == "interval")
    status = np.select([from_edge, value == 0], ["left", ""], status)
    return np.where(from_edge, upper, value), status, None if entry is None else np.where(entry > 0, entry, -np.inf)


def rows_for(sample: Sample, family: Family, label: str) -> Rows:
    """Return the sample's rows, checked against the family's support and with nothing at its edge."""
    if not family.positive:
        return sample.rows
    if sample.not_positive:
        raise InputError(
            f"In the {label} sample, {sample.not_positive}, but {family.name} values must be above 0. Correct it, "
            "record it as left-censored at the smallest value you can measure, or use the normal or gumbel family."
        )
    if all(group.value[0] > 0 for _, group in sample.rows) and not sample.rows.truncated:
        return sample.rows
    value, status, weight, upper = sample.rows.columns()
    entry, limit = sample.rows.windows()
    value, status, entry = on_support(family, value, status, upper, entry)
    if not value.any():
        raise InputError(f"Every {label} unit is censored at 0, which says nothing. Give the values that they reached.")
    return Rows.merged(value, status, weight, upper, entry, limit)


def given_for(sample: Sample, family: Family, label: str) -> GivenRows:
    """Return the rows of `rows_for` unmerged, with their other columns."""
    given = sample.given
    if rows_for(sample, family, label) is sample.rows:
        return given
    value, status, entry = on_support(family, given.value, given.status, given.upper, given.entry)
    upper, weight = np.where(status == "left", value, given.upper), given.weight * (status != "")
    return GivenRows.of(value, status, weight, upper, entry, given.limit, columns=given.columns)


@dataclass(frozen=True, eq=False)
class Side:
    """Strength or stress, of the model or of one stage.

    `role` is one of `ROLES`, and `name` adds the stage's number if the stages have their own samples.
    `free` maps the family's parameters to the model's names for them, and `known` to their values.
    A side that is specified has no sample and nothing free. One with batches or conditions has a `design`, whose
    parameters are in `free` and `known` too.
    """

    name: str
    role: str
    family: Family
    free: Mapping[str, str]
    known: Mapping[str, float]
    sample: Sample | None = None
    design: Design | None = None

    @property
    def signature(self) -> Hashable:
        """What decides the family's formulas now."""
        return self.family.signature

    def __str__(self) -> str:
        """Count a sample's units, or give a known distribution with its mean and standard deviation."""
        if self.sample:
            return self.sample.counted(loads=self.role == "stress")
        law = self.distribution({})
        if self.family is FIXED:
            return str(law)
        mean, sd = (f"{moment:.4g}" if np.isfinite(moment) else "undefined" for moment in mean_and_sd(law))
        return f"{law}; mean {mean}, standard deviation {sd}"

    @property
    def own(self) -> list[str]:
        """The parameters of the family and of the design."""
        return [*self.family.parameters, *(self.design.parameters if self.design else ())]

    @property
    def real(self) -> list[str]:
        """Those of `own` that may be negative."""
        return [*self.family.real, *(self.design.slopes if self.design else ())]

    @property
    def batches(self) -> list[str]:
        """The name of each batch, if the side has them."""
        return self.design.labels if self.design else []

    @property
    def effect_name(self) -> str:
        """What draws of the batches' effects are called."""
        return f"{self.name}_batch_effect"

    @property
    def score_name(self) -> str:
        """What the PyMC variable is called from which the batches' effects follow."""
        return f"{self.name}_batch_score"

    def check(self, p: Values) -> None:
        """Refuse values for some of `own` that lie outside the parameter space."""
        self.family.check({own: value for own, value in p.items() if own in self.family.parameters})
        if self.batches and p.get(BATCH_SD, 0) < 0:
            raise InputError(f"{BATCH_SD} is a standard deviation, and cannot be {p[BATCH_SD]:g}.")

    @property
    def data(self) -> Sample:
        """The sample of a side that has one."""
        assert self.sample is not None
        return self.sample

    @property
    def as_used(self) -> Sample:
        """The sample, with the design's columns among those that its account shows as used."""
        if not (self.design and self.data.source):
            return self.data
        return replace(self.data, source=self.data.source.using(self.design.roles))

    @cached_property
    def rows(self) -> Rows:
        """The rows that the likelihood reads."""
        return self.design.rows if self.design else rows_for(self.data, self.family, self.name)

    @property
    def few_rows(self) -> Rows:
        """Rows whose likelihood should be that of `rows`, and which are far fewer if those are many."""
        return self.rows if self.design or self.totals else reduced(self.rows)

    @cached_property
    def plot(self) -> ProbabilityPlot:
        """The probability plot of the sample, or of its rough residuals."""
        return residual_plot(self.design) if self.design else ProbabilityPlot.of(self.rows)

    @cached_property
    def guesses(self) -> dict[str, Guess]:
        """Roughly where the sample puts each free parameter, by the model's names."""
        known = {own: value for own, value in self.known.items() if own in self.family.parameters}
        found = self.family.guess(self.plot, known) | (design_guesses(self.design, self.plot) if self.design else {})
        return {name: found[own] for own, name in self.free.items()}

    @property
    def guessed(self) -> dict[str, float]:
        """The centres of `guesses`, as values."""
        centres = {own: self.guesses[name].centre for own, name in self.free.items()}
        return {self.free[own]: centre if own in self.real else np.exp(centre) for own, centre in centres.items()}

    def linearisation(self, values: Values) -> Linearisation:
        """Return how the family's location and spread follow its free parameters, near `values`."""
        widths = {own: self.guesses[name].width for own, name in self.free.items() if own in self.family.parameters}
        return Linearisation.near(self.family, self.parameters(values), widths)

    def parameters(self, values: Values) -> dict[str, Array]:
        """Pick the side's own parameters out of values for the model's. Those may also stand in for known values."""
        known = {own: values.get(f"{self.name}_{own}", value) for own, value in self.known.items()}
        return known | {own: values[name] for own, name in self.free.items()}

    def unshifted(self, values: Values) -> Distribution:
        """Return the distribution before any condition or batch shifts it, which the residuals follow."""
        p = self.parameters(values)
        return Distribution(self.family, {own: p[own] for own in self.family.parameters})

    def distribution(self, values: Values) -> Distribution:
        """Return the side's distribution at values for the model's parameters: in service, and in a new batch."""
        p = self.parameters(values)
        if not self.design:
            return Distribution(self.family, p)
        base = {own: p[own] for own in self.family.parameters}
        shift = self.design.trend(p, self.design.service[1:])
        if self.batches:
            return in_new_batch(self.family, base, shift, p[BATCH_SD])
        return Distribution(Shifted(self.family), base | {"shift": shift})

    def by_row(self, values: Values, index: Array) -> Distribution:
        """Return the distributions of the rows that `index` picks, as (draw, row), given any batches' effects."""
        p = {
            own: np.reshape(value, (-1, 1)) if np.ndim(value) else value
            for own, value in self.parameters(values).items()
        }
        if not self.design:
            return Distribution(self.family, p)
        shift = self.design.trend(p, self.design.terms[index].T[1:])
        if self.batches:
            shift = shift + values[self.effect_name].reshape(-1, len(self.batches))[:, self.design.batch[index]]
        base = {own: p[own] for own in self.family.parameters}
        return Distribution(Shifted(self.family), base | {"shift": np.atleast_2d(shift)})

    @property
    def location(self) -> str | None:
        """The model's name for the free parameter that moves the distribution up and down, if the family has one."""
        free = [name for own, name in self.free.items() if own in self.family.parameters]
        if len(free) == 1 and not self.family.reparameterisations:
            return free[0]
        single = [each.parameters[0] for each in self.family.reparameterisations if len(each.parameters) == 1]
        return next((self.free[own] for own in single if own in self.free), None)

    @property
    def multiplier(self) -> str | None:
        """The model's name for the only free parameter, if that is the power of a survival function or a CDF."""
        power = None if self.design else self.family.power
        return self.free[power.parameter] if power and list(self.free) == [power.parameter] else None

    @np.errstate(all="ignore")
    def totals_of(self, rows: Rows) -> Totals | None:
        """Reduce rows to sufficient statistics, or return None if there are none."""
        power = self.family.power
        if not (power and self.multiplier):
            return None
        own_tail = "censored" if power.of == "survival" else "left"
        if not set(rows.groups) <= {"failed", own_tail}:
            return None
        # Truncation toward the same tail only takes away the exposure that the unit did not run.
        ends = [(g.entry, g.limit) if power.of == "survival" else (g.limit, g.entry) for _, g in rows]
        if any(other is not None and np.isfinite(other).any() for _, other in ends):
            return None
        log_baselines = np.concatenate([power.log_baseline(group.value, self.known) for _, group in rows], axis=-1)
        weights = np.concatenate([group.weight for _, group in rows], axis=-1)
        largest = log_baselines.max(axis=-1)
        exposure = np.vecdot(weights, np.exp(log_baselines - largest[..., None]))
        for (start, _), (_, group) in zip(ends, rows, strict=True):
            if start is not None:
                skipped = np.exp(power.log_baseline(start, self.known) - largest[..., None])
                exposure = exposure - np.vecdot(group.weight, np.where(np.isfinite(start), skipped, 0))
        return Totals(rows.count("failed"), largest + np.log(exposure), power.exponent(self.known), rows.running)

    @derived_property
    def totals(self) -> Totals | None:
        """The sample's sufficient statistics, if it has them."""
        return self.totals_of(self.rows) if self.sample else None

    @derived_property
    def constant(self) -> float:
        """What the sufficient statistics' log-likelihood lacks."""
        assert self.totals and self.multiplier
        at = np.exp(self.totals._replace(failures=max(self.totals.failures, 1)).log_maximiser())
        whole = log_likelihood(self.family, self.rows, self.parameters({self.multiplier: at}))
        return float(whole - self.totals.log_likelihood(at))

    def log_likelihood(self, values: Values, rows: Rows | None = None) -> Array:
        """Return the log-likelihood of the sample, or of other rows."""
        if self.design:
            return batches.log_likelihood(self.design, self.family, self.parameters(values))
        if rows is None and self.totals and self.multiplier:
            return self.totals.log_likelihood(values[self.multiplier]) + self.constant
        return log_likelihood(self.family, rows or self.rows, self.parameters(values))
