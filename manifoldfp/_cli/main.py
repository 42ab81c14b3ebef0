"""The entry point: every failure becomes one line and a non-zero exit."""

import os
import sys
import warnings
from contextlib import nullcontext

from .._runtime.errors import ConvergenceError, ManifoldWarning
from .parser import parse_arguments


def main(argv: list[str] | None = None) -> int:
    arguments = parse_arguments(sys.argv[1:] if argv is None else argv)
    try:
        # Warnings wait for the end, so that a failure is the only line.
        with warnings.catch_warnings(record=True) as doubts:
            warnings.simplefilter("always", ManifoldWarning)
            from .._runtime.compiled import compile_notice
            from . import commands
            from .head_start import solver_compiled_meanwhile

            compile_notice.stream = sys.stdout
            try:
                with nullcontext() if arguments.command == "info" else solver_compiled_meanwhile():
                    getattr(commands, arguments.command)(arguments)
            finally:
                compile_notice.stream = None
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ValueError, OSError, MemoryError, ConvergenceError, ImportError) as error:
        _say("error", str(error) or "out of memory; use fewer cells")
        return 1
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return 130
    for message in dict.fromkeys(str(d.message) for d in doubts if d.category is ManifoldWarning):
        _say("warning", message)
    return 0


def _say(kind: str, message: str) -> None:
    line = "".join(c if c.isprintable() else "?" for c in " ".join(message.split()))
    print(f"manifoldfp: {kind}: {line}", file=sys.stderr)
