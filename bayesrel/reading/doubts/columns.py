"""Whether an unused column could be a status, a count, an interval's end or a truncation point.

Only its content can show that a column is harmless. Its header can make it more suspect, but never clears it.
"""

from __future__ import annotations

import difflib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesrel.data.cells.entries import BLANK
from bayesrel.data.cells.units import is_unit, same_unit
from bayesrel.numerics.rows import STATUSES
from bayesrel.reading.guess.columns import SYNONYMS, Content
from bayesrel.reading.guess.statuses import looks_like_status
from bayesrel.reading.layout import OTHER, Subtable
from bayesrel.reading.options import TALLIES, choose
from bayesrel.syntax import argument

_COUNT_WORDS = frozenset("n num count counts freq frequency qty quantity events failures cases pieces pcs".split())
_END_WORDS = frozenset("start begin stop end lower upper from to left right last previous inspected entry".split())
_LARGE = 1000  # similar whole numbers of this size or more are measurements or serial numbers, not counts
_NEARLY_CONSTANT = 0.1  # of the values' range
_SMALL = 20  # a column of counts nearly always has one this small


@dataclass(frozen=True)
class UnusedColumn:
    """The tests of whether one unused column may have a role in the likelihood.

    `content` is the column, `values` are the values of its `subtable`, and `others` are all the unused columns,
    including this one.
    """

    content: Content
    subtable: Subtable
    values: np.ndarray
    others: Sequence[Content]

    def _lacks(self, *roles: str) -> bool:
        """Tell whether the subtable has none of these roles, and no counts by outcome."""
        return not self.subtable.columns.keys() & {*roles, *TALLIES}

    @property
    def _could_be_status(self) -> bool:
        """Whether a status column is lacking, as nothing else gives the rows a status."""
        return self._lacks("status") and not self.subtable.main.status

    @property
    def _is_label(self) -> bool:
        """Whether it identifies each row: by distinct text, or by row numbers, perhaps with gaps."""
        content = self.content
        if content.numbers is None:
            return bool(content.repeats.max() == 1)
        steps = np.diff(content.filled)
        counts_with_gaps = content.is_whole and steps.size > 3 and steps.min() > 0 and np.median(steps) == 1
        return content.is_numbering or bool(counts_with_gaps)

    @cached_property
    def _is_measurement(self) -> bool:
        """Whether its unit or its size shows that its numbers are neither counts nor codes."""
        unit, numbers = self.content.column.unit, self.content.filled
        if self.content.numbers is None or self.content.is_binary:
            return False
        has_unit = is_unit(unit) and (
            str(unit).lower() != "n" or numbers.min() > _SMALL
        )  # N may mean a count, not newtons
        are_large_and_similar = numbers.min() >= _LARGE and numbers.max() <= 2 * numbers.min()
        return has_unit or bool(are_large_and_similar and self.content.repeats.mean() < 2)

    @property
    def _has_same_unit(self) -> bool | None:
        """Whether it is in the values' unit, or None if that cannot be told."""
        own, theirs = self.content.column.unit, self.subtable.main.unit
        if own and theirs and same_unit(own, theirs):
            return True
        return False if is_unit(own) and is_unit(theirs) else None

    @cached_property
    def _differences(self) -> np.ndarray:
        """Its numbers minus the values, if it lies wholly on one side of them and may be in their unit; else empty."""
        if self.content.numbers is None or self._has_same_unit is False:
            return np.zeros(0)
        differences = self.content.numbers - self.values
        differences = differences[np.isfinite(differences)]
        return differences if differences.any() and not differences.min() < 0 < differences.max() else np.zeros(0)

    @property
    @np.errstate(all="ignore")
    def _tracks_the_values(self) -> bool:
        """Whether it follows the values as closely as an interval's other end does."""
        assert self.content.numbers is not None
        both = np.isfinite(self.values + self.content.numbers)
        own, other = self.values[both], self.content.numbers[both]
        near = np.median(np.abs(self._differences)) < min(2 * np.ptp(own), 0.6 * np.median(np.abs(own)))
        follows = own.size > 3 and near and np.corrcoef(own, other)[0, 1] > 0.5
        return bool(follows or np.isin(other, self.values).mean() > 0.3)

    @property
    def _varies_little(self) -> bool:
        """Whether it scatters about one value, as a dimension does and an age at entry does not."""
        sizes = np.abs(self.content.filled)
        return bool(sizes.max() < 2 * sizes.min())

    @cached_property
    def _could_be_end(self) -> bool:
        """Whether it could be an interval's end or a truncation point.

        A column that lies below the values and has their unit always could. Any other must come near enough to the
        values to affect the fit.
        """
        if not self._differences.size:
            return False
        is_below, least, most = self._differences.min() < 0, np.nanmin(self.values), np.nanmax(self.values)
        if is_below and self._has_same_unit:
            return True
        if np.ptp(self.content.filled) < _NEARLY_CONSTANT * (most - least) and self._varies_little:
            return False
        reach = min(most / least, 2) if least > 0 else 2
        reaches = self.content.filled.max() > least / reach if is_below else self.content.filled.min() < most * reach
        return bool(reaches or self._tracks_the_values)

    @cached_property
    def suspicion(self) -> str | None:
        """Why it may not be harmless, as a phrase for a message; or None if it is harmless."""
        content = self.content
        if not content.filled.size:
            return None
        if content.has_blanks:
            return "has some blanks"
        if content.repeats.size == 1 or self._is_label:
            return None
        if content.numbers is None:
            return "has a few repeated values"
        if content.is_whole and not self._is_measurement:
            return "has whole numbers"
        if content.repeats.size <= len(STATUSES) and content.repeats.mean() >= 3 and not self._is_measurement:
            return "has a few repeated values"
        if self._could_be_end:
            return f"is never {'above' if self._differences.min() < 0 else 'below'} the value"
        return None

    def _status_remedy(self) -> str:
        option = choose("status", self.content.column.label)
        if not self.content.has_blanks:
            return f"If it is the status, give {option}"
        meanings = argument("statuses", {BLANK: "censored", OTHER: "failed"})
        return f"If a blank marks a survivor, give {option} and {meanings}, or the reverse for a failure"

    def _end_remedy(self) -> str:
        label = self.content.column.label
        if self._differences.max() > 0:
            return (
                f"If it is an interval's upper end, give {choose('upper', label)}; if a unit was seen only because it "
                f"had failed by then, give {choose('limit', label)}"
            )
        return (
            f"If it is an interval's lower end, give {choose('lower', label)}; if a unit was seen only because it had "
            f"outlasted it, give {choose('entry', label)}"
        )

    def _count_remedies(self) -> Iterator[str]:
        own, label = self.content, self.content.column.label
        trials = [self.subtable.columns["count"].label] if "count" in self.subtable.columns else []
        trials += [
            each.column.label
            for each in self.others
            if each is not own
            and each.is_whole
            and each.filled.size == own.filled.size
            and (each.filled >= own.filled).all()
        ]
        if trials and self._lacks("status"):
            both = argument("columns", {"failed": label, "tested": trials[0]})
            yield f"If it counts the failures among the units tried, give {both}"
        if self._lacks("count"):
            yield f"If it counts the units on each row, give {choose('count', label)}"
        if self._lacks("removed") and (self.content.has_blanks or not own.filled.all()):
            yield f"If it counts survivors that were withdrawn, give {choose('removed', label)}"

    def remedies(self) -> Iterator[str]:
        """Yield the option to give for each role that it could have."""
        content = self.content
        has_few = content.numbers is None or content.repeats.size <= len(STATUSES)
        is_flag = content.is_whole and content.filled.max() == 1 and "status" not in self.subtable.columns
        if self._could_be_status and (has_few or self.content.has_blanks):
            yield self._status_remedy()
        if self._could_be_end and not is_flag:
            yield self._end_remedy()
        if content.is_whole and not self._is_measurement and not is_flag:
            yield from self._count_remedies()

    def _spelling_remedy(self) -> str | None:
        """Suggest a role whose name is close to the header, if the subtable lacks that role."""
        column = self.content.column
        if column.role or self.content.kind_by_header or column.name in ("county", "country"):
            return None
        roles = ("status", "count", "removed", "upper") if self.content.numbers is not None else ("status",)
        missing = [role for role in roles if role not in self.subtable.columns]
        words = {word: role for role in missing for word in (role, *SYNONYMS[role].split()) if len(word) > 4}
        close = difflib.get_close_matches(column.name, words, 1, 0.8)
        if not close:
            return None
        return f"did you mean {close[0]!r}? If so, rename it or give {choose(words[close[0]], column.label)}"

    def _marks_survivors(self) -> bool:
        """Tell whether one entry marks exactly the rows tied at the highest value, as where a test was stopped."""
        at_top, entries = self.values == np.nanmax(self.values, initial=-np.inf), self.content.values
        if not 1 < at_top.sum() < at_top.size or self.content.repeats.size > 2:
            return False
        marks = set(entries[at_top].astype(str))
        return len(marks) == 1 and not marks & set(entries[~at_top].astype(str))

    def _is_likely_status(self) -> bool:
        """Tell whether its entries follow a convention for statuses, or mark just the highest values."""
        content = self.content
        codes_groups = content.kind_by_header in ("batch", "condition") and content.column.name != "mode"
        if content.numbers is not None and (codes_groups or (content.is_numbering and content.filled.size > 3)):
            return False
        return looks_like_status(content.cells) or (content.kind_by_header is None and self._marks_survivors())

    def _is_likely_end(self) -> bool:
        """Tell whether it lies on one side of the values, and is named like an end or follows them closely."""
        content, words = self.content, self.content.column.words
        if not self._differences.size or content.kind in ("label", "batch") or _COUNT_WORDS.intersection(words):
            return False
        unexplained = content.kind_by_header is None and self.suspicion and not content.is_balanced
        return bool(
            _END_WORDS.intersection(words) or "trun" in content.column.name or (unexplained and self._tracks_the_values)
        )

    def _is_likely_count(self) -> bool:
        """Tell whether it has whole numbers, and is named like a count or has no other explanation."""
        content = self.content
        if not content.is_whole or set(content.filled) == {1} or content.is_numbering:
            return False
        unexplained = (
            self.suspicion and content.kind == "other" and content.kind_by_header is None and not content.column.unit
        )
        by_content = unexplained and not content.is_grouping and content.filled.min() <= _SMALL
        return bool(by_content or _COUNT_WORDS.intersection(content.column.words) or content.column.role == "count")

    def reason_to_stop(self) -> str | None:
        """Return an error message if it so probably has a role that reading the table without it would be wrong."""
        if not self.content.filled.size:
            return None
        if misspelt := self._spelling_remedy():
            return misspelt
        if self._could_be_status and self._is_likely_status():
            remedy = choose("status", self.content.column.label)
            return f"it looks like a status, but its header does not say so. If it is one, give {remedy}"
        if self._is_likely_end():
            return f"it is never {'below' if self._differences.max() > 0 else 'above'} the value. {self._end_remedy()}"
        if self._lacks("count") and self._is_likely_count():
            return f"it could count units. {'. '.join(self._count_remedies())}"
        return None
