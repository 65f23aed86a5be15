"""Abbreviations of flags that a later flag made ambiguous. Scripts may rely on them, so they keep their meaning."""

from __future__ import annotations

from collections.abc import Sequence

_WITH_LOAD = "compare estimate fit plan priors report validate"
_WITH_DATA = f"basis {_WITH_LOAD}"
_KEPT = (  # the flag, its abbreviations, and the commands that took them
    ("--at", "--a", "basis compare plan priors report"),
    ("--batch", "--b --ba --bat --batc", "plan"),
    ("--help", "--he", _WITH_DATA),
    ("--known", "--k", "basis"),
    ("--loads", "--l --lo", "compare fit plan priors report"),
    ("--loads", "--loa --load", _WITH_LOAD),
    ("--max-failure", "--m --ma --max", "fit plan report"),
    ("--method", "--m", "estimate"),
    ("--no-pass-fail", "--n --no --no-", "plan"),
    ("--pass-fail", "--pa", _WITH_LOAD),
    ("--proof", "--pro --proo", _WITH_LOAD),
    ("--removals", "--r --re", "plan"),
    ("--robust", "--r", "fit"),
    ("--seed", "--se", _WITH_DATA),
    ("--shared", "--sha --shar --share", _WITH_LOAD),
    ("--simulations", "--si --sim", "plan"),
    ("--workers", "--w", "plan"),
)


def spelt_out(argv: Sequence[str]) -> list[str]:
    """Return a command line with those abbreviations in full. What follows ``--`` is no flag, and stays as it is."""
    words = list(argv)
    command = words[0] if words else ""
    in_full = {
        short: flag for flag, shorts, commands in _KEPT if command in commands.split() for short in shorts.split()
    }
    end = words.index("--") if "--" in words else len(words)
    for place, word in enumerate(words[:end]):
        name, equals, value = word.partition("=")
        words[place] = in_full.get(name, name) + equals + value
    return words
