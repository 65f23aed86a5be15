"""`Sample`, the censored data from one test, and `simulate`, which makes one."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from bayesrel.data.cells.missing import Missing
from bayesrel.data.cells.times import ORDERS, checked_format
from bayesrel.data.cells.units import check_units, unit_in_name
from bayesrel.data.given import GivenRows, checked_rows, failure_values, flattened
from bayesrel.data.maxima import Blocks, block_maxima
from bayesrel.data.observed import ObservedScheme
from bayesrel.data.other_plans import Inspections, Peaks, RankedSets, Records, rows_above
from bayesrel.data.period import Period
from bayesrel.data.plan import Plan
from bayesrel.data.pooled import MOST_TESTS, has_records, joined_rows, joined_source, require_distinct, tests_of
from bayesrel.data.readings import Readings, series_readings
from bayesrel.data.schemes import Scheme, UnitScheme, recognise
from bayesrel.data.source import Source
from bayesrel.errors import InputError, number, one_of, seed, several, whole
from bayesrel.families import as_distribution
from bayesrel.numerics.rows import STATUSES, Rows
from bayesrel.syntax import argument
from bayesrel.text import counted, plain
from bayesrel.vocabulary import names_lives

if TYPE_CHECKING:
    import pandas as pd

_FEWEST_TO_IDENTIFY = 8  # two tests do not share this many distinct values by chance
_UNTIED_SHARE = 0.8  # provided that this share of the failures are distinct, as finely measured ones are


@dataclass(frozen=True, eq=False, repr=False)
class Sample:
    """The data from one test. Build it with one of the class methods, or with `bayesrel.read`.

    Attributes
    ----------
    rows : Rows
        The distinct values by status, each with its count of units.
    scheme : Scheme
        How the test was censored, for simulation and the bootstrap to replay.
    unit : str or None
        The unit of measurement, for labels.
    source : object or None
        For a sample that was read: the file's ``name``, and the columns ``used`` and ``left_out``.
    blocks : object or None
        For block maxima: the ``period``, and the numbers of ``whole``, ``partial`` and ``empty`` blocks.

    Notes
    -----
    Where no scheme is given, it is recognised from the rows:

    - Survivors only at failure values: Type-II or progressive.
    - Survivors also at one value after the last failure: Type-I or hybrid. Equal removals are taken to have been
      planned to continue. If that is wrong, use `hybrid`.
    - Only left-censored units and survivors: a pass-or-fail test at those values.
    - Truncated rows: each unit within its own window. That needs the failures to be exact.
    - Anything else is replayed as independent censoring with the observed pattern.
    """

    rows: Rows
    scheme: Plan | ObservedScheme | UnitScheme
    unit: str | None = None
    not_positive: str | None = field(default=None, kw_only=True)
    """A phrase for error messages that locates the first negative value or failure at 0, if there is one."""
    source: Source | None = field(default=None, kw_only=True)
    blocks: Blocks | None = field(default=None, kw_only=True)
    column_units: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    """The units that a table gave its other columns, by their headers."""
    is_distinct: bool = field(default=False, kw_only=True)
    """Whether it is known to be independent of every other sample, even one with equal rows."""
    _given: GivenRows | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        for _, group in self.rows:
            group.map(lambda column: column.setflags(write=False))

    @classmethod
    def from_rows(
        cls,
        value: ArrayLike,
        status: str | Sequence[str] | np.ndarray = "failed",
        count: ArrayLike = 1,
        removed: ArrayLike = 0,
        upper: ArrayLike = np.nan,
        *,
        entry: ArrayLike = np.nan,
        limit: ArrayLike = np.nan,
        columns: Mapping[str, ArrayLike] | None = None,
        unit: str | None = None,
        scheme: Plan | None = None,
        locate: Any = "row {}".format,
    ) -> Sample:
        """Build a sample from any mix of rows, as in a data file.

        Parameters
        ----------
        value : array_like
        status : str or sequence of str
            ``failed``, ``censored`` (survived past the value), ``left`` (failed by it) or ``interval``.
        count : int or array_like
            Units on each row.
        removed : int or array_like
            Survivors withdrawn at each value.
        upper : array_like
            The upper end of each interval; NaN or None on other rows.
        entry, limit : float or array_like
            Truncation: the unit was seen only because it outlasted `entry`, or only because it had failed by
            `limit`. NaN or None on other rows.
        columns : mapping of str to array_like, optional
            Whatever else is known of each row, such as its batch. None and NaN are missing entries. Numbers given
            as text are labels.
        unit : str, optional
        scheme : Scheme, optional
            The plan of the test. By default it is recognised from the rows.
        locate : callable, optional
            Turns a row's number, from 1, into a description of its place, for an error that a model may raise later.

        Returns
        -------
        Sample
        """
        given, negative = checked_rows(value, status, count, removed, upper, entry, limit, columns)
        rows = given.merged()
        if scheme is not None and rows.truncated and not has_records(scheme):
            raise InputError("A scheme cannot describe truncated rows. Leave it out: their own pattern is replayed.")
        if scheme is not None and scheme.units != rows.count():
            raise InputError(
                f"The scheme does not add up: it has {scheme.units} units and the rows have {rows.count():.0f}."
            )
        where = f"{locate(negative[0] + 1)} has the value {negative[1]:g}" if negative else None
        return cls(rows, scheme or recognise(rows) or ObservedScheme(rows), unit, not_positive=where, _given=given)

    @classmethod
    def complete(cls, values: ArrayLike, *, unit: str | None = None) -> Sample:
        """Build a sample in which every unit failed, from a list or from a table with a row for each system."""
        return cls.from_rows(flattened(values), unit=unit)

    @classmethod
    def type1(cls, values: ArrayLike, n: int, stop: float, *, unit: str | None = None) -> Sample:
        """Build a sample from the failures among `n` units in a test that ended at the value `stop`."""
        return from_failures(Scheme.type1(n, stop), failure_values(values, stop), unit)

    @classmethod
    def type2(cls, values: ArrayLike, n: int, *, unit: str | None = None) -> Sample:
        """Build a sample from the first failures among `n` units."""
        x = failure_values(values)
        return from_failures(Scheme.type2(n, x.size), x, unit)

    @classmethod
    def progressive(
        cls, values: ArrayLike, removed: Sequence[int], *, n: int | None = None, unit: str | None = None
    ) -> Sample:
        """Build a sample in which ``removed[i]`` survivors were withdrawn at ``values[i]``.

        If `n`, the number of units, is given, the scheme is checked against it.
        """
        return cls.hybrid(values, removed, None, n=n, unit=unit)

    @classmethod
    def hybrid(
        cls,
        values: ArrayLike,
        removed: Sequence[int],
        stop: float | None,
        *,
        n: int | None = None,
        unit: str | None = None,
    ) -> Sample:
        """Build a progressive sample that ended at `stop`, or at its last planned failure if that came first.

        `removed` lists all the planned removals, reached or not. If `n`, the number of units, is
        given, the scheme is checked against it.
        """
        scheme = Scheme.of({"removed": removed, "stop": stop} | ({} if n is None else {"units": n}))
        return from_failures(scheme, failure_values(values, stop, ordered=True), unit)

    @classmethod
    def adaptive(
        cls, values: ArrayLike, removed: Sequence[int], threshold: float, *, unit: str | None = None
    ) -> Sample:
        """Build a sample from the failures under `Scheme.adaptive`. `removed` lists the removals as planned."""
        return from_failures(Scheme.adaptive(removed, threshold), failure_values(values, ordered=True), unit)

    @classmethod
    def type2_hybrid(cls, values: ArrayLike, removed: Sequence[int], stop: float, *, unit: str | None = None) -> Sample:
        """Build a sample from the failures under `Scheme.type2_hybrid`, which can be more than `removed` lists."""
        return from_failures(Scheme.type2_hybrid(removed, stop), failure_values(values, ordered=True), unit)

    @classmethod
    def generalized_hybrid(
        cls, values: ArrayLike, removed: Sequence[int], stop: float, least: int, *, unit: str | None = None
    ) -> Sample:
        """Build a sample from the failures under `Scheme.generalized_hybrid`. `removed` lists all planned removals."""
        return from_failures(
            Scheme.generalized_hybrid(removed, stop, least), failure_values(values, ordered=True), unit
        )

    @classmethod
    def first_failure(
        cls, values: ArrayLike, removed: Sequence[int], group_size: int, *, unit: str | None = None
    ) -> Sample:
        """Build a sample from groups' first failures, with ``removed[i]`` other groups withdrawn at ``values[i]``."""
        return from_failures(Scheme.first_failure(removed, group_size), failure_values(values, ordered=True), unit)

    @classmethod
    def interval(
        cls,
        inspections: Sequence[float],
        failed: Sequence[int],
        removed: Sequence[int],
        shares: float | Sequence[float] | None = None,
        *,
        unit: str | None = None,
    ) -> Sample:
        """Build a progressive Type-I interval-censored sample, from the counts at each inspection.

        ``failed[i]`` units were found failed at ``inspections[i]``, and ``removed[i]`` survivors were withdrawn there.
        The last entry of `removed` is all the units that remained. `shares` are the fractions of the survivors that
        the plan withdraws, for simulation. By default they are the observed fractions.
        """
        failures, removals = (
            np.array([whole(f"An entry in {name}", count, least=0) for count in several(name, column)])
            for name, column in (("failed", failed), ("removed", removed))
        )
        if not failures.size == removals.size == np.size(inspections):
            raise InputError("Give one entry in failed, and one in removed, for each inspection.")
        units = int(failures.sum() + removals.sum())
        if shares is None:
            survivors = units - np.cumsum(failures + removals) + removals
            shares = (removals / np.maximum(survivors, 1)).tolist()
        plan = Inspections(units, inspections, shares)  # type: ignore[arg-type]
        return cls.of_rows(plan.rows(failures, removals), plan, unit)

    @classmethod
    def records(cls, values: ArrayLike, lower: bool | None = None, k: int = 1, *, unit: str | None = None) -> Sample:
        """Build a sample from record values, in the order in which they were set.

        By default they are `lower` records if they decrease. With `k` they are k-records: each is the k-th highest, or
        lowest, of the values so far.
        """
        x = failure_values(values)
        if lower is None:
            lower = bool(x.size > 1 and x[1] < x[0])
        plan = Records(x.size, lower, k)
        if (unbroken := np.diff(-x if plan.lower else x) <= 0).any():
            raise InputError(
                f"These are not {plan.kind}: {x[1:][unbroken][0]:g} does not beat the value before it. Give only the "
                "values that broke the record, in their order."
            )
        return cls.of_rows(plan.rows(x), plan, unit)

    @classmethod
    def ranked(cls, values: ArrayLike, ranks: Sequence[int], set_size: int, *, unit: str | None = None) -> Sample:
        """Build a ranked-set sample, in which ``values[i]`` has rank ``ranks[i]`` in its set. Rank 1 is the lowest."""
        x, plan = failure_values(values), RankedSets(ranks, set_size)  # type: ignore[arg-type]
        if x.size != plan.failures:
            raise InputError(f"There are {x.size} values but {plan.failures} ranks. Give one for each value.")
        return cls.of_rows(plan.rows(x), plan, unit)

    @classmethod
    def pooled(cls, samples: Sequence[Sample]) -> Sample:
        """Build one sample from independent tests of one population, each of which keeps its own scheme.

        If any test's censoring followed no plan, the pattern of all their rows is replayed instead.
        """
        if isinstance(samples, Sample):
            raise InputError("Give a list of the samples to pool, as in Sample.pooled([first, second]).")
        tests = [each if isinstance(each, Sample) else cls.complete(each) for each in several("samples", samples)]
        whole("The number of samples", len(tests), most=MOST_TESTS)
        if any(test.blocks for test in tests):
            raise InputError("Block maxima cannot be pooled. Join the records, and take the maxima of the whole.")
        require_distinct(tests)
        check_units([test.unit for test in tests], "The pooled samples")
        column_units = {name: unit for test in tests for name, unit in test.column_units.items()}
        for name in column_units:
            check_units([test.column_units.get(name) for test in tests], f"The pooled columns {name!r}")

        given = joined_rows([test.given for test in tests])
        rows, plans = given.merged(), [test.scheme for test in tests if isinstance(test.scheme, Plan)]
        faults = (f"in test {i}, {test.not_positive}" for i, test in enumerate(tests, 1) if test.not_positive)
        return cls(
            rows,
            Scheme.pooled(plans) if len(plans) == len(tests) else ObservedScheme(rows),
            next((test.unit for test in tests if test.unit), None),
            not_positive=next(faults, None),
            source=joined_source([test.source for test in tests if test.source]),
            column_units=column_units,
            _given=given,
        )

    @classmethod
    def maxima(
        cls,
        series: Any,
        per: Any,
        *,
        missing: Any = None,
        date_order: str | None = None,
        time_format: str | None = None,
        unit: str | None = None,
    ) -> Sample:
        """Build a sample of loads from the largest reading in each block of time.

        A block with no readings is left out. One with readings over less than nine tenths of its time is partial, and
        its maximum is censored: the true one is no lower. `blocks` and `account` count both kinds.

        Parameters
        ----------
        series : pandas.Series or pandas.DataFrame
            Readings with times as their index, or a column of each. NaN is a missing reading, and so are an obvious
            code such as -9999 and the repeats of a stuck sensor. For a file or a wider table, give
            `bayesrel.read_sample` the option ``maxima``.
        per : str or datetime.timedelta
            Such as ``10min``, ``1h``, ``1D``, ``1W``, ``1mo`` or ``1y``. Weeks begin on Monday, months and years are
            the calendar's, and other blocks are counted from the first midnight.
        missing : number, str or a list of these, optional
            Further codes for a missing reading, as for `bayesrel.read`.
        date_order : {"dmy", "mdy", "ymd"}, optional
            For times that are text.
        time_format : str, optional
            For times that are text or numbers, as for `bayesrel.read`.
        unit : str, optional

        Returns
        -------
        Sample
        """
        period = Period.of("per", per)
        if date_order:
            date_order = one_of("date_order", date_order, ORDERS)
        readings = series_readings(series, Missing.of(missing), date_order, checked_format(time_format))
        return cls.from_readings(readings, period, unit)

    @classmethod
    def from_readings(cls, readings: Readings, period: Period, unit: str | None) -> Sample:
        """Build a sample from the block maxima of parsed `Readings`."""
        low, high, blocks = block_maxima(readings, period)
        status = np.select([low == high, np.isinf(high), np.isinf(low)], ["failed", "censored", "left"], "interval")
        value, upper = np.where(status == "left", high, low), np.where(status == "interval", high, np.nan)
        sample = cls.from_rows(value, status, upper=upper, unit=unit, locate="block {}".format)
        return replace(sample, blocks=blocks)

    def above(self, threshold: float) -> Sample:
        """Return the peaks over a threshold: values up to it are left-censored there, and so only counted.

        A family then has to fit only the upper tail. The values below are still counted, so the fitted distribution is
        still that of one load, and not that of an exceedance.

        Parameters
        ----------
        threshold : float

        Returns
        -------
        Sample
        """
        threshold = number("The threshold", threshold)
        if any(isinstance(test, Records | RankedSets) for test in tests_of(self.scheme)):
            raise InputError(f"A sample of {self.scheme.kind} is no count of all the values. Leave out above.")
        rows = rows_above(self.given, threshold, has_partial_blocks=bool(self.blocks))
        status, upper = rows.status, rows.upper
        if self.range[0] > threshold:
            warnings.warn(
                f"{argument('above')} was not used: every value is higher than {threshold:.10g}.", stacklevel=2
            )
        is_plain = set(status) <= {"failed", "left"} and (upper[status == "left"] == threshold).all()
        scheme = Peaks(int(rows.weight.sum()), threshold) if is_plain else None
        peaks = Sample.from_rows(rows.value, status, rows.weight, upper=upper, unit=self.unit, scheme=scheme)
        return replace(peaks, source=self.source, blocks=self.blocks, column_units=self.column_units, _given=rows)

    @classmethod
    def of_rows(cls, rows: Rows, plan: Plan | None, unit: str | None = None) -> Sample:
        """Build a sample from a `Rows` object, merged or simulated, dropping the rows with a count of 0."""
        (value, status, count, upper), (entry, limit) = rows.columns(), rows.windows()
        kept = count > 0
        return cls.from_rows(
            value[kept], status[kept], count[kept], upper=upper[kept], entry=entry[kept], limit=limit[kept], unit=unit,
            scheme=plan,
        )  # fmt: skip

    def replicate(self, rows: Rows, index: int = 0) -> Sample:
        """Return a sample with the same scheme and units of measurement, from the rows of a simulated test.

        If the rows are those of many tests, `index` picks one.
        """
        merged = rows.replicate(index)
        is_negative = any(group.value[0] < 0 for _, group in merged)
        not_positive = "a simulated value is negative" if is_negative else None
        return Sample(merged, self.scheme, self.unit, not_positive=not_positive, column_units=self.column_units)

    def replicate_of(self, given: GivenRows) -> Sample:
        """Return a `replicate` from unmerged rows, keeping their order and their other columns."""
        return replace(self.replicate(given.merged()), _given=given)

    def with_given(self, given: GivenRows) -> Sample:
        """Return the sample with other rows from the same table, and with the scheme recognised afresh."""
        rows = given.merged()
        return replace(self, rows=rows, scheme=recognise(rows) or ObservedScheme(rows), _given=given)

    @property
    def given(self) -> GivenRows:
        """The rows in the order in which they were given."""
        return self._given or GivenRows.from_merged(self.rows)

    @property
    def n(self) -> int:
        """The number of units."""
        return int(self.rows.count())

    @property
    def counts(self) -> dict[str, int]:
        """The number of units of each status."""
        return {status: int(self.rows.count(status)) for status in STATUSES}

    @property
    def range(self) -> tuple[float, float]:
        """The lowest and the highest value."""
        value, _, _, upper = self.rows.columns()
        return float(value.min()), float(upper.max())

    @property
    def account(self) -> str:
        """A one-line description: the range and unit, how any table's columns were read, and any block maxima."""
        text = f"{self.range[0]:.10g} to {self.range[1]:.10g}"
        if self.unit:
            text += f" {self.unit}"
        if self.source:
            text += f", from {self.source}"
        if self.blocks:
            text += f"; {self.blocks}"
        return text

    def to_dict(self) -> dict[str, Any]:
        """Return the counts and the account, for JSON."""
        record: dict[str, Any] = {**self.counts, "unit": self.unit, "range": self.range, "source": None}
        if source := self.source:
            record["source"] = {"file": source.name, "used": source.used, "left_out": source.left_out}
            if source.missing:
                record["source"]["missing"] = source.missing
        if self.blocks:
            record["blocks"] = self.blocks.to_dict()
        return plain(record)

    def to_frame(self, by_unit: bool = False) -> pd.DataFrame:
        """Return the distinct rows in rising order, with the columns of a data file.

        With `by_unit`, return a row for each unit instead, in the order given and with the table's other columns.
        """
        import pandas as pd

        if by_unit:
            units = self.given.by_unit()
            return pd.concat([units.to_frame(), pd.DataFrame(dict(units.columns))], axis=1)
        return GivenRows.from_merged(self.rows).to_frame().sort_values("value", kind="stable", ignore_index=True)

    def __dir__(self) -> list[str]:
        """Offer, for tab completion, what describes this sample, and not the many ways to build another."""
        offered = ("n", "counts", "scheme", "unit", "range", "source", "blocks", "account", "above", "to_frame")
        return [name for name in super().__dir__() if name.startswith("_") or name in offered]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Sample):
            return False
        mine, theirs = ((*rows.columns(), *rows.windows()) for rows in (self.rows, other.rows))
        return all(map(np.array_equal, mine, theirs))

    def is_same_test(self, other: object) -> bool:
        """Tell whether another sample is a copy of this one, and so is not independent data.

        Equal rows are enough if there are failures. Two separate tests with no failures can easily have equal rows, so
        those must also come from the same file.
        """
        if other is self:
            return True
        if not isinstance(other, Sample) or self.is_distinct or other.is_distinct or self != other:
            return False
        return bool(self.rows.failures or (self.source and self.source.sha256 and self.source == other.source))

    def is_part_of(self, other: Sample) -> bool:
        """Tell whether another sample contains this one.

        It must have all of this one's failure values, and they must be too many and too precise to match by chance.
        """
        if self.is_distinct or other.is_distinct or not all("failed" in each.rows.groups for each in (self, other)):
            return False
        ours, theirs = (each.rows.groups["failed"] for each in (self, other))
        is_fine = ours.value.size >= _FEWEST_TO_IDENTIFY and theirs.value.size >= _UNTIED_SHARE * theirs.weight.sum()
        return bool(is_fine and np.isin(ours.value, theirs.value).all())

    def __hash__(self) -> int:
        return hash(self.rows.columns()[0].tobytes())

    def __str__(self) -> str:
        return self.counted(loads=bool(self.blocks))

    @property
    def holds_lives(self) -> bool:
        """Whether the unit or the header shows the values to be times, cycles or distances."""
        return names_lives(self.unit, " ".join(self.headers))

    @property
    def headers(self) -> list[str]:
        """The headers of the columns that its values were read from."""
        return [header for header, role in self.source.used.items() if "value" in role] if self.source else []

    def counted(self, loads: bool = False) -> str:
        """Describe the number of units of each status. With `loads`, say "loads" and "measured", not "failed" units."""
        names = {"failed": "measured" if loads else "failed", "left": "left-censored", "interval": "interval-censored"}
        shown = (status for status, count in self.counts.items() if count or status in ("failed", "censored"))
        counts = (f"{self.counts[status]:,} {names.get(status, status)}" for status in shown)
        text = f"{counted(self.n, 'load' if loads else 'unit')}: {', '.join(counts)}"
        if isinstance(self.scheme, Plan) and not self.blocks:
            return f"{text} ({self.scheme.kind})"
        return f"{text} (truncated)" if self.rows.truncated else text

    def __repr__(self) -> str:
        return f"<Sample of {self}; {self.account}>" if self.source or self.blocks else f"<Sample of {self}>"


def from_failures(scheme: Scheme, x: np.ndarray, unit: str | None) -> Sample:
    """Build a sample from the failures under a scheme, adding the survivors that it withdrew."""
    fewest = scheme.failures if scheme.stop is None else scheme.least
    if not fewest <= x.size <= scheme.failures:
        planned = counted(scheme.failures if x.size > scheme.failures else fewest, "failure")
        raise InputError(
            f"The scheme does not add up: it plans {planned}, and there are {counted(x.size, 'value')}. Check the "
            "values, the removals and the number of units."
        )
    removed, end = scheme.withdrawn(x), scheme.end(x)
    if x.size and x.max() > end:
        raise InputError(f"The test would have ended at {end:g}, and there is a failure at {x.max():g}. Check both.")
    if scheme.stop is None:  # the last survivors leave at the highest failure, wherever that is listed
        removed[-2:] = 0, removed[-2]
        end = x.max()
    return Sample.from_rows(
        np.append(x, end),
        count=np.append(np.ones(x.size), 0),
        removed=removed,
        unit=unit,
        scheme=scheme,
    )


def as_sample(data: Any) -> Any:
    """Turn an array, a Series or a ``scipy.stats.CensoredData`` into a sample. Anything else is returned as it is."""
    if hasattr(data, "dtype") and np.ndim(data) == 1 and not isinstance(next(iter(data), None), Sample):
        name = getattr(data, "name", None)
        return Sample.complete(data, unit=unit_in_name(name) if isinstance(name, str) else None)
    if not any(kind.__name__ == "CensoredData" for kind in type(data).__mro__):
        return data
    # SciPy offers no public way to read the values back.
    parts = {"failed": data._uncensored, "censored": data._right, "left": data._left, "interval": data._interval[:, 0]}
    value, status = np.concatenate(list(parts.values())), np.repeat(list(parts), [len(part) for part in parts.values()])
    upper = np.concatenate([value[status != "interval"], data._interval[:, 1]])
    return Sample.from_rows(value, status, upper=upper)


def simulate(distribution: Any, scheme: Plan | ObservedScheme | int, *, random_seed: Any = None) -> Sample:
    """Simulate one censored test.

    Parameters
    ----------
    distribution : Distribution, frozen SciPy distribution or str
    scheme : Scheme or int
        A plan, the `scheme` of an existing sample, or a number of units to test to failure.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    Sample
    """
    plan = scheme if isinstance(scheme, ObservedScheme) else Scheme.of(scheme)
    rows = plan.replay(as_distribution(distribution), np.random.default_rng(seed(random_seed)), 1)
    return Sample.of_rows(rows.take(0), plan if isinstance(plan, Plan) else None)
