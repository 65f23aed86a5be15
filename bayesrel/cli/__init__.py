"""The command line. `main` turns every outcome into a message and an exit status.

Nothing heavy is imported until the arguments have been parsed.
"""

from __future__ import annotations

import atexit
import gc
import os
import sys
import traceback
import warnings
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout

from bayesrel.cli.arguments import parser
from bayesrel.cli.streams import Stream
from bayesrel.errors import InputError, ReadingWarning
from bayesrel.syntax import in_shell

BAD_INPUT, OUTPUT_LOST, UNEXPECTED, INTERRUPTED = 2, 3, 4, 130


def _failed(message: str, status: int) -> int:
    """Print a message on standard error, and return the exit status."""
    print(f"bayesrel: {message}", file=sys.stderr)
    return status


def _run(argv: Sequence[str]) -> int:
    """Parse the arguments and run the command, turning each error into a message and a status."""
    doubts: list[str] = []  # the reader's; a result repeats them, so they are printed here only if the command fails

    def show(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        if issubclass(category, ReadingWarning):
            doubts.append(str(message))
        else:
            print(f"Warning: {message}", file=sys.stderr)

    try:
        args = parser().parse_args(argv)
        args.argv = list(argv)
        from bayesrel.cli import commands

        with in_shell(), warnings.catch_warnings():
            warnings.showwarning = show
            warnings.simplefilter("always", ReadingWarning)
            return commands.run(args)
    except InputError as error:
        for doubt in dict.fromkeys(doubts):
            print(f"Warning: {doubt}", file=sys.stderr)
        return _failed(f"error: {error}", BAD_INPUT)
    except SystemExit:
        raise
    except KeyboardInterrupt:
        return _failed("interrupted", INTERRUPTED)
    except MemoryError:
        return _failed("error: out of memory. Ask for fewer draws, or merge equal rows with a count.", UNEXPECTED)
    except BaseException as error:  # a panic in compiled code is not an Exception
        if os.environ.get("BAYESREL_TRACEBACK"):
            traceback.print_exc()
        return _failed(
            f"error: an unexpected {type(error).__name__} stopped the work ({error}). Please report it: "
            "BAYESREL_TRACEBACK=1 shows where it arose.",
            UNEXPECTED,
        )


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status.

    The status is 0 on success, and 1 if a validation or ``--check`` fails. It is 2 for bad input, 3 if output was lost,
    4 for an unexpected error, and 130 after an interrupt.
    """
    if argv is None:  # run as a program: skip the half second that collecting PyMC's objects takes at exit
        atexit.register(gc.freeze)
    output, messages = Stream(sys.stdout), Stream(sys.stderr)
    argparse_exit = None
    with redirect_stdout(output), redirect_stderr(messages):  # type: ignore[type-var]
        try:
            status = _run(sys.argv[1:] if argv is None else argv)
        except SystemExit as error:  # argparse has printed its help, or its complaint
            status, argparse_exit = int(error.code or 0), error
        output.flush()
        if output.loss:
            _failed(f"error: cannot write to standard output: {output.loss}. Give --out to keep the result.", status)
        messages.flush()
    warnings_lost = messages.loss and messages.stream is not None  # closing standard error on purpose loses nothing
    if status < BAD_INPUT and (output.loss or warnings_lost):
        return OUTPUT_LOST
    if argparse_exit:
        raise argparse_exit
    return status
