"""`Side`, a strength or a stress with its family, sample and effects; and the names by which parameters are given."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesrel.data.given import GivenRows
from bayesrel.data.modes import FailureModes
from bayesrel.data.sample import Sample
from bayesrel.data.support import supported_rows
from bayesrel.errors import InputError, one_of
from bayesrel.families.base import Distribution, Family, Values
from bayesrel.families.guess import Guess
from bayesrel.families.known import FIXED, mean_and_sd
from bayesrel.families.transformations import at_size
from bayesrel.model.earlier import EarlierTest
from bayesrel.model.effects.base import Effect, Latent, moved_by
from bayesrel.model.effects.batches import Batches, Linearisation
from bayesrel.model.effects.design import Design
from bayesrel.model.effects.linear import Linear
from bayesrel.model.effects.varying import Varying
from bayesrel.numerics import Array
from bayesrel.numerics.probability_plot import ProbabilityPlot
from bayesrel.numerics.rows import Rows, Totals
from bayesrel.vocabulary import OF_STRENGTHS, Vocabulary

ROLES = ("strength", "stress")
_INSIDE_EDGE = 1e-6  # a varying condition stays this share of the way from its domain's edge to its median


def role_of(name: str) -> str:
    """Return the role of a side, or of a slot, from its name."""
    return name.partition("_")[0]


@dataclass(frozen=True, eq=False)
class Side:
    """A strength or a stress, of the whole model or of one stage, part or failure mode.

    Attributes
    ----------
    name, role : str
        The role is one of `ROLES`. The name adds a suffix for a stage, a part or a mode, as in ``strength_2``.
    family : Family
    free : mapping of str to str
        The model's name for each free parameter of the family and the effects, by the side's own name for it.
    known : mapping of str to float
        The values of its other parameters, by the side's own names.
    sample : Sample, optional
        A side that is given as a distribution has no sample, and no free parameters.
    effects : tuple of Effect
        In the order in which they act.
    earlier : tuple of EarlierTest
        Earlier tests, which are part of the prior.
    is_unlike : bool
        Whether its family is chosen apart from the others of its role, as for an unlike part or a failure mode.
    modes, labels
        For a strength with failure modes: a side for each mode, and the labels that name them in the sample. The
        strength has the whole sample, and its distribution is that of the minimum over the modes.
    words : Vocabulary
        The wording of messages, for strengths or for lives.
    """

    name: str
    role: str
    family: Family
    free: Mapping[str, str]
    known: Mapping[str, float]
    sample: Sample | None = None
    effects: tuple[Effect, ...] = ()
    earlier: tuple[EarlierTest, ...] = ()
    is_unlike: bool = False
    modes: tuple[Side, ...] = ()
    labels: FailureModes | None = None
    words: Vocabulary = OF_STRENGTHS

    @property
    def slot(self) -> str:
        """The key of the `family` argument that sets its family: its role, or its own name if it `is_unlike`."""
        return self.name if self.is_unlike else self.role

    @property
    def noun(self) -> str:
        """Its name in a sentence, which is ``life`` or ``required life`` in a model of lives."""
        return self.words(self.name)

    @property
    def members(self) -> tuple[Side, ...]:
        """Its failure modes if it has any, and otherwise itself alone."""
        return self.modes or (self,)

    @property
    def signature(self) -> Hashable:
        """The family's cache key, which is equal for families with the same formulas."""
        return self.family.signature

    def __str__(self) -> str:
        """Count a sample's units, or give a known distribution with its mean and standard deviation."""
        if self.sample:
            return self.words(self.sample.counted(loads=self.role == "stress"))
        distribution = self.distribution({})
        if self.family is FIXED:
            return str(distribution)
        mean, sd = (f"{moment:.4g}" if np.isfinite(moment) else "undefined" for moment in mean_and_sd(distribution))
        return f"{distribution}; mean {mean}, standard deviation {sd}"

    # The parameters

    @property
    def own(self) -> list[str]:
        """The names of the family's and the effects' parameters, without the side's prefix."""
        return [*self.family.parameters, *(own for effect in self.effects for own in effect.parameters)]

    @property
    def real(self) -> list[str]:
        """Those of `own` that may be negative."""
        return [*self.family.real, *(own for effect in self.effects for own in effect.real)]

    def of_family[T](self, entries: Mapping[str, T]) -> dict[str, T]:
        """Keep the entries that are for the family's parameters."""
        return {own: entry for own, entry in entries.items() if own in self.family.parameters}

    def check(self, p: Values) -> None:
        """Refuse values for some of `own` that lie outside the parameter space."""
        self.family.check(self.of_family(p))
        for effect in self.effects:
            effect.check_values(p)

    def parameters(self, values: Values) -> dict[str, Array]:
        """Pick the side's parameters, by their own names, out of `values`, which may also override known values."""
        known = {own: values.get(f"{self.name}_{own}", value) for own, value in self.known.items()}
        return known | {own: values[name] for own, name in self.free.items()}

    @property
    def location(self) -> str | None:
        """The model's name for the free location or scale parameter, if the family has one."""
        free = list(self.of_family(self.free).values())
        if len(free) == 1 and not (self.family.reparameterisations or self.free.keys() & self.family.bounds):
            return free[0]
        single = [each.parameters[0] for each in self.family.reparameterisations if len(each.parameters) == 1]
        return next((self.free[own] for own in single if own in self.free), None)

    @property
    def multiplier(self) -> str | None:
        """The model's name for the only free parameter, if that sets the multiplier m of the family's `Power`.

        The survival function or the CDF is then exp(-m B(x)) for a known B, as with an exponential rate.
        """
        power = None if self.effects else self.family.power
        return self.free[power.parameter] if power and list(self.free) == [power.parameter] else None

    @property
    def multiplier_lowers_r(self) -> bool:
        """Whether R falls as the multiplier rises, as it does in a strength's survival function or a stress's CDF."""
        assert self.family.power
        return (self.family.power.of == "survival") == (self.role == "strength")

    @cached_property
    def guesses(self) -> dict[str, Guess]:
        """Each free parameter's start and default prior, from the sample, by the model's names."""
        found = self.family.guess(self.plot, self.of_family(self.known))
        for effect in self.effects:
            found |= effect.guesses(self.plot)
        return {name: found[own] for own, name in self.free.items()}

    @property
    def start(self) -> dict[str, float]:
        """The values from which a search of this side alone would begin, by the model's names."""
        centres = {own: self.guesses[name].start.centre for own, name in self.free.items()}
        return {self.free[own]: centre if own in self.real else np.exp(centre) for own, centre in centres.items()}

    def linearisation(self, values: Values) -> Linearisation:
        """Return how the family's location and spread follow its free parameters, near `values`."""
        reaches = {own: self.guesses[name].start.reach for own, name in self.of_family(self.free).items()}
        return Linearisation.near(self.family, self.parameters(values), reaches)

    # The effects

    def effect[T: Effect](self, kind: type[T]) -> T | None:
        """Return the side's effect of one kind, if it has one."""
        return next((effect for effect in self.effects if isinstance(effect, kind)), None)

    @property
    def design(self) -> Design | None:
        """The rows on which the effects act, if there are any."""
        return self.effects[0].design if self.effects else None

    @property
    def latents(self) -> list[Latent]:
        """The random values of the effects."""
        return [effect.latent for effect in self.effects if effect.latent]

    @property
    def batches(self) -> list[str]:
        """The name of each batch, if the side has them."""
        return batches.labels if (batches := self.effect(Batches)) else []

    @property
    def options(self) -> dict[str, Any]:
        """The arguments of `StressStrength` that reproduce its effects."""
        options = {name: value for effect in self.effects for name, value in effect.options.items()}
        return options | ({"at": self.conditions} if self.conditions else {})

    @property
    def linear_effects(self) -> list[Linear]:
        """The effects that are linear in covariates: its `Trend` and its `Spread`, if it has them."""
        return [effect for effect in self.effects if isinstance(effect, Linear)]

    @property
    def conditions(self) -> dict[str, float | str]:
        """Each covariate's value in service, by its column's header."""
        return {column: value for effect in self.linear_effects for column, value in effect.at.items()}

    @property
    def typical_conditions(self) -> dict[str, float | str]:
        """The `conditions`, with the median in place of the text of any that varies."""
        return {column: value for effect in self.linear_effects for column, value in effect.typical.items()}

    @property
    def varying(self) -> dict[str, Distribution]:
        """The distribution of each condition that varies in service, by column."""
        return {column: each for effect in self.linear_effects for column, each in effect.varying.items()}

    @property
    def typical(self) -> Side:
        """The side with any condition that varies held at its median."""
        return self.under({}) if self.varying else self

    def under(self, conditions: Mapping[str, Any]) -> Side:
        """Return the side under other values of some covariates, such as those of the proof load."""
        return replace(self, effects=tuple(effect.under(conditions) for effect in self.effects))

    @property
    def roles(self) -> dict[str, str]:
        """The use of each other column that the model reads, such as ``batch``, by header."""
        roles = {column: role for effect in self.effects for column, role in effect.roles.items()}
        return roles | ({self.labels.column: "failure mode"} if self.labels else {})

    @property
    def effects_text(self) -> str:
        """The effects in words."""
        by_verb = itertools.groupby(reversed(self.effects), lambda effect: effect.verb)
        causes = ", with its ".join(f"{verb} {', '.join(map(str, effects))}" for verb, effects in by_verb)
        text = f"{'log value' if self.family.positive else 'value'} {causes}"
        references = ", ".join(dict.fromkeys(words for effect in self.effects for words in effect.reference))
        return f"{text}; the family's parameters are those at {references}" if references else text

    # The data

    @property
    def data(self) -> Sample:
        """The sample of a side that has one."""
        assert self.sample is not None
        return self.sample

    @property
    def as_used(self) -> Sample:
        """The sample, with the effects' columns marked as used in its record of how it was read."""
        return replace(self.data, source=self.data.source.using(self.roles)) if self.data.source else self.data

    @property
    def given(self) -> GivenRows:
        """The unmerged rows, in the order of the design matrix."""
        return self.design.given if self.design else self.data.given

    def rows_by(self, columns: Sequence[str]) -> dict[tuple[Any, ...], np.ndarray]:
        """Return the indices in `given` for each combination of some columns' entries that was tested, in order."""
        by_entries: dict[tuple[Any, ...], list[int]] = {}
        for row, entries in enumerate(zip(*(self.given.columns[name].tolist() for name in columns), strict=True)):
            by_entries.setdefault(entries, []).append(row)
        return {entries: np.array(by_entries[entries]) for entries in sorted(by_entries)}

    @cached_property
    def rows(self) -> Rows:
        """The rows that the likelihood reads."""
        return self.design.rows if self.design else supported_rows(self.data, self.family, self.name)

    @cached_property
    def plot(self) -> ProbabilityPlot:
        """The probability plot of the sample, or of its rough residuals."""
        return self.design.plot if self.design else ProbabilityPlot.of(self.rows)

    def totals_of(self, rows: Rows) -> Totals | None:
        """Reduce rows to sufficient statistics, or return None if there are none."""
        return self.family.power.totals(rows, self.known) if self.family.power and self.multiplier else None

    @cached_property
    def totals(self) -> Totals | None:
        """The sample's sufficient statistics, if it has them."""
        return self.totals_of(self.rows) if self.sample else None

    @cached_property
    def earlier_sides(self) -> list[Side]:
        """A copy of the side for each earlier test, with that test's sample in place of its own."""
        numbers = ["", *(f"_{i}" for i in range(2, len(self.earlier) + 1))]
        pairs = zip(numbers, self.earlier, strict=False)
        return [replace(self, name=f"{self.name}_earlier{i}", sample=test.sample, earlier=()) for i, test in pairs]

    def pooled(self, weights: Sequence[float]) -> Side:
        """Return the side with its earlier tests merged into its sample. `weights` multiply those tests' counts."""
        parts = []
        for side, weight in zip([self, *self.earlier_sides], [1.0, *weights], strict=True):
            value, status, count, upper = side.rows.columns()
            parts.append([value, status, weight * count, upper, *side.rows.windows()])
        rows = Rows.merged(*map(np.concatenate, zip(*parts, strict=True)))
        return replace(self, sample=Sample(rows, self.data.scheme, self.data.unit), earlier=())

    @cached_property
    def pooled_with_earlier(self) -> Side:
        """The side pooled with its weighted earlier tests, from which the starts and default priors are taken."""
        return self.pooled([test.weight for test in self.earlier]) if self.earlier else self

    # The distributions

    def unmoved(self, values: Values) -> Distribution:
        """Return the baseline distribution, before any effect. The residuals follow it."""
        return moved_by((), self.family, self.parameters(values))

    def distribution(self, values: Values, size: float = 1.0) -> Distribution:
        """Return the distribution in service of a part `size` times as large as a specimen.

        The whole of a large part is from one batch, so the size is applied before the effects.
        """
        p = self.parameters(values)
        distribution = at_size(Distribution(self.family, self.of_family(p)), size)
        if self.varying:
            return Varying(distribution.family, self.effects, self._varying_conditions()).oriented(p)
        for effect in self.effects:
            distribution = effect.in_service(distribution, p)
        return distribution

    def _varying_conditions(self) -> list[tuple[str, Distribution, float]]:
        """List each condition that varies: its column, its distribution, and the least value that it is given."""
        found = []
        for column, distribution in self.varying.items():
            edge = max(
                each.edge for effect in self.linear_effects for each in effect.conditions if each.column == column
            )
            least = edge + _INSIDE_EDGE * (float(distribution.ppf(0.5)) - edge) if np.isfinite(edge) else edge
            found.append((column, distribution, least))
        return found

    def by_row(self, values: Values, index: Array) -> Distribution:
        """Return the distributions of the rows that `index` picks, as (draw, row), given any latent values."""
        p = {own: np.reshape(v, (-1, 1)) if np.ndim(v) else v for own, v in self.parameters(values).items()}
        p |= {latent.name: values[latent.name].reshape(-1, len(latent.labels)) for latent in self.latents}
        tables = [{key: column[index] for key, column in effect.table.items()} for effect in self.effects]
        return moved_by(self.effects, self.family, p, tables).mapped(np.atleast_2d)


# Parameter names

# Every fit has dimensions or variables of these names, so no parameter may take one.
IN_EVERY_FIT = ("chain", "draw", "failure_probability", "log10_failure_probability")


def read_names(what: str, given: Any, valid: Sequence[str]) -> dict[str, Any]:
    """Return a mapping with each key respelt as the `valid` name that it matches. Errors call the mapping `what`."""
    if not isinstance(given or {}, Mapping):
        raise InputError(f"{what} must be a table of parameter names and values, not {given!r}.")
    named = {
        name if name in valid else one_of(f"parameter in {what}:", name, valid): v for name, v in (given or {}).items()
    }
    if len(named) < len(given or {}):
        raise InputError(f"{what} names a parameter twice, in different letter case. Keep one.")
    return named


def names_for(side: Side, own: str, shared: Sequence[str] = ()) -> list[str]:
    """List the names by which the user may refer to a side's parameter, the most specific first."""
    return [own] if own in shared else list(dict.fromkeys([f"{side.name}_{own}", f"{side.role}_{own}", own]))


def all_names(tested: Sequence[Side], shared: Sequence[str]) -> list[str]:
    """List every name by which the user may refer to some parameter."""
    each = (names_for(side, own, shared) for side in tested for own in side.own)
    return list(dict.fromkeys(name for names in each for name in reversed(names)))


def warn_of_overridden(what: str, stated: Collection[str], tested: Sequence[Side], shared: Sequence[str]) -> list[str]:
    """Warn of each bare name, such as ``shape``, that prefixed names override on every side. Return those names."""
    each = [[name for name in names_for(side, own, shared) if name in stated] for side in tested for own in side.own]
    heeded = {names[0] for names in each if names}
    overridden = list(dict.fromkeys(name for names in each for name in names if name not in heeded))
    for name in overridden:
        warnings.warn(f"In {what}, {name} was not used: each side has its own, under a fuller name.", stacklevel=2)
    return overridden
