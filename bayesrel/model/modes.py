"""Competing failure modes: a side for each mode, and one for their minimum, which is the strength."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from bayesrel.effects.arguments import Wanted, check_objections
from bayesrel.effects.columns import find_column, headers_of, no_such_column, word
from bayesrel.effects.formulas import CATEGORY, Wrapped
from bayesrel.errors import InputError
from bayesrel.families.transformed.joined import Joined
from bayesrel.model.sides import Side
from bayesrel.samples.modes import Labels, with_survivors
from bayesrel.samples.sample import Sample

_BY_HAND = "Analyse each mode by itself, with the others' failures as censored, and add their failure probabilities."


def read_modes(options: Mapping[str, Any]) -> tuple[Sample, Labels]:
    """Read the `mode` argument. Return the strength, with units labelled as run-outs censored, and its labels."""
    mode, strength = options["mode"], options["strength"]
    if not isinstance(mode, str):
        raise InputError(f"mode is the name of one column, such as 'origin', not {mode!r}.")
    if not isinstance(strength, Sample):
        raise InputError(f"mode is for one sample of strength, and not for several or a known one. {_BY_HAND}")
    headers = headers_of(strength.given.columns)
    if not (column := find_column(mode, strength.given.columns)):
        raise no_such_column(mode, headers)
    if others := [name for name in Wanted.of(options).columns if find_column(name, headers)]:
        raise InputError(
            f"Failure modes cannot be combined with batches or conditions of the strength ({others[0]}), which would "
            f"move each mode differently. {_BY_HAND}"
        )
    check_objections(Wrapped(CATEGORY, column), [strength])
    strength = with_survivors(strength, column)
    return strength, Labels.of(strength.given, column)


def mode_samples(sample: Sample, labels: Labels) -> dict[str, Sample]:
    """Return each mode's sample, by the name of its side."""
    words = [word(name) for name in labels.names]
    folded = [each.casefold() for each in words]
    stems = [w if w and folded.count(w.casefold()) == 1 else f"{w}_{i}".lstrip("_") for i, w in enumerate(words, 1)]
    return {f"strength_{stem}": each for stem, each in zip(stems, labels.samples(sample), strict=True)}


def weakest_of(modes: Sequence[Side], sample: Sample, labels: Labels) -> Side:
    """Return the strength of a unit that has all of the modes. Its parameters are theirs, under the same names."""
    by_stem = {mode.name.removeprefix("strength_"): mode for mode in modes}
    if labels.unlabelled(sample.given).value.size and (bounded := [m for m in modes if m.family.is_bounded]):
        raise InputError(
            f"A failure with no label could lie outside the support of {bounded[0].family.name}. Label it, or choose "
            "a family over x > 0 or the whole line."
        )
    family = Joined({stem: mode.family for stem, mode in by_stem.items()}, len(modes), [1.0] * len(modes))
    free = {f"{stem}_{own}": name for stem, mode in by_stem.items() for own, name in mode.free.items()}
    known = {f"{stem}_{own}": value for stem, mode in by_stem.items() for own, value in mode.known.items()}
    return Side(
        "strength", "strength", family, free, known, sample, modes=tuple(modes), labels=labels, words=modes[0].words
    )
