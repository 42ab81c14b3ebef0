"""The entry point: every failure becomes one line and a non-zero exit."""

import io
import os
import sys
import tempfile
import warnings
from argparse import Namespace
from contextlib import nullcontext, redirect_stderr, redirect_stdout
from typing import Any, TextIO

from .._runtime.errors import ConvergenceError, ManifoldWarning
from .._runtime.ranks import all_failed, under_mpi, world
from .._runtime.signals import Terminated, unwinding_on_sigterm
from .flag_names import with_flags
from .parser import parse_arguments


def main(argv: list[str] | None = None) -> int:
    words = sys.argv[1:] if argv is None else argv
    ranks = None
    if under_mpi():
        try:
            ranks = world().Dup()  # of its own, for the ranks that fail to meet on
        except ImportError as error:
            _say("error", str(error))
            return 1
    if ranks is None:
        with unwinding_on_sigterm():
            return _reported(words, ranks, sys.stderr)
    if not ranks.rank:
        return _reported(words, ranks, sys.stderr)
    errors = sys.stderr
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        return _reported(words, ranks, errors)


def _reported(words: list[str], ranks: Any, errors: TextIO) -> int:
    """Under MPI only the first rank is heard, unless another fails alone."""
    arguments = parse_arguments(words)
    arguments.written = []
    try:
        # Warnings wait for the end, so that a failure is the only line.
        with warnings.catch_warnings(record=True) as doubts:
            warnings.simplefilter("always", ManifoldWarning)
            with redirect_stdout(io.StringIO()) if arguments.json else nullcontext():
                results = (
                    _run(arguments)
                    if ranks is None and not _wants_pieces(arguments)
                    else _run_on_ranks(arguments)
                )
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
        if ranks is not None and not all_failed(ranks):
            with redirect_stderr(errors):
                _say("error", f"{message} (on rank {ranks.rank})")
            errors.flush()
            ranks.Abort(1)
        _say("error", message)
        return 1
    except Terminated:
        _say("error", "terminated")
        return 143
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


def _wants_pieces(arguments: Namespace) -> bool:
    return arguments.command != "md" and any(
        x.lower().endswith(".pvti") for x in getattr(arguments, "out", ())
    )


def _run_on_ranks(arguments: Namespace) -> dict[str, object]:
    from . import commands
    from .several_ranks import is_distributed, keep_quiet, solve_distributed

    if arguments.command in ("md", "info", "view"):
        raise ValueError(f"{arguments.command} runs as one process; leave mpiexec out")
    if arguments.command != "demo" and is_distributed(arguments):
        return solve_distributed(arguments)
    arguments.solver = "petsc" if arguments.solver == "auto" else arguments.solver
    with tempfile.TemporaryDirectory() as scratch:
        if world().rank:
            keep_quiet(arguments, scratch)
        return dict(getattr(commands, arguments.command)(arguments))


def _print_json(arguments: Namespace, results: dict[str, object]) -> None:
    if arguments.json:
        from .._io.writers.json import json_text

        print(json_text(results), flush=True)


def _say(kind: str, message: str) -> None:
    line = "".join(c if c.isprintable() else "?" for c in " ".join(message.split()))
    print(f"manifoldfp: {kind}: {line}", file=sys.stderr)
