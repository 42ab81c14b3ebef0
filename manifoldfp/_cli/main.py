"""The entry point: every failure becomes one line and a non-zero exit."""

import io
import os
import sys
import warnings
from argparse import Namespace
from contextlib import nullcontext, redirect_stdout

from .._runtime.errors import ConvergenceError, ManifoldWarning
from .flag_names import with_flags
from .parser import parse_arguments


def main(argv: list[str] | None = None) -> int:
    arguments = parse_arguments(sys.argv[1:] if argv is None else argv)
    arguments.written = []
    try:
        # Warnings wait for the end, so that a failure is the only line.
        with warnings.catch_warnings(record=True) as doubts:
            warnings.simplefilter("always", ManifoldWarning)
            with redirect_stdout(io.StringIO()) if arguments.json else nullcontext():
                results = _run(arguments)
        found = (
            with_flags(str(d.message), arguments) for d in doubts if d.category is ManifoldWarning
        )
        messages = list(dict.fromkeys(found))
        _print_json(arguments, results | {"files": arguments.written, "warnings": messages})
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ValueError, OSError, MemoryError, ConvergenceError, ImportError) as error:
        message = with_flags(str(error), arguments) or "out of memory; use fewer cells"
        _print_json(arguments, {"error": message, "files": arguments.written})
        _say("error", message)
        return 1
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return 130
    for message in messages:
        _say("warning", message)
    return 0


def _run(arguments: Namespace) -> dict[str, object]:
    from .._runtime.compiled import compile_notice
    from . import commands
    from .head_start import solver_compiled_meanwhile

    compile_notice.stream = sys.stdout
    try:
        with (
            nullcontext() if arguments.command in ("info", "view") else solver_compiled_meanwhile()
        ):
            return dict(getattr(commands, arguments.command)(arguments))
    finally:
        compile_notice.stream = None


def _print_json(arguments: Namespace, results: dict[str, object]) -> None:
    if arguments.json:
        from .._io.writers.json import json_text

        print(json_text(results), flush=True)


def _say(kind: str, message: str) -> None:
    line = "".join(c if c.isprintable() else "?" for c in " ".join(message.split()))
    print(f"manifoldfp: {kind}: {line}", file=sys.stderr)
