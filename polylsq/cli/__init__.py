"""The `polylsq` command."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Sequence

from polylsq.cli.arguments import parser
from polylsq.errors import ModelError
from polylsq.size_limits import limits

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. Returns 0 for optimal or infeasible, 1 for an open gap, 2 for bad input."""
    options = parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Not every terminal has ⪰.
    try:
        from polylsq.cli import commands  # Late, so that --help loads no numerical library.

        with limits(**dict(options.limit)):
            status: int = getattr(commands, options.command)(options)
        sys.stdout.flush()
    except ModelError as error:
        print(f"polylsq: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # The reader has gone, as with `| head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return status
