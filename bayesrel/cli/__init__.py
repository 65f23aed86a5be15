"""The command line. Nothing heavy is imported until the arguments have been parsed."""

from __future__ import annotations

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Sequence

from bayesrel.cli.arguments import parser
from bayesrel.errors import InputError, ReadingWarning


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0 when done, 1 for a validation or a check that fails, and 2 for bad input."""
    args = parser().parse_args(argv)
    args.argv = list(sys.argv[1:] if argv is None else argv)
    if argv is None:  # the process is ours, and need not spend half a second collecting PyMC's objects as it ends
        atexit.register(gc.freeze)
    from bayesrel.cli import commands

    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}", file=sys.stderr)
            warnings.simplefilter("ignore", ReadingWarning)  # the result's own warnings repeat these
            return commands.run(args)
    except InputError as error:
        print(f"bayesrel: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("bayesrel: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
