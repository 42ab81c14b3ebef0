"""Timing contenders side by side, each in a process of its own so that its memory is its own."""

import importlib
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

REPEAT_FOR = 6.0  # seconds; quick work is repeated, and its best time kept


@dataclass
class Case:
    """A contender maps a size to a function that does the timed work and returns an array.

    The first contender is ours. `error` maps an answer, ours, and the size to a number.
    """

    title: str
    size: int
    small: int  # for warming up, and for --quick
    contenders: dict[str, Callable]
    targets: dict[str, float] = field(default_factory=dict)
    error: Callable | None = None
    error_name: str = ""
    memory_target: float | None = None
    time_target: float | None = None


def measure(module, name, contender, size, python=sys.executable, checkout=None):
    """Seconds, peak gigabytes and the answer; or the reason why there are none."""
    with tempfile.TemporaryDirectory() as folder:
        answer = Path(folder) / "answer.npy"
        words = [python, __file__, module, name, contender, str(size), str(answer)]
        settings = checkout and os.environ | {"PYTHONPATH": str(checkout)}
        run = subprocess.run(words, capture_output=True, text=True, env=settings)
        if run.returncode:
            return (run.stderr.strip().splitlines() or [f"exit code {run.returncode}"])[-1]
        return *json.loads(run.stdout.splitlines()[-1]), np.load(answer)


def peak_gigabytes():
    status = Path("/proc/self/status")
    if status.exists():  # unlike getrusage, this is not inherited from the parent process
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def _work(module, name, contender, size, answer_path):
    case = importlib.import_module(module).CASES[name]
    prepare = case.contenders[contender]
    prepare(case.small)()
    seconds, peak = [], None
    while not seconds or (sum(seconds) < REPEAT_FOR and len(seconds) < 5):
        work = prepare(int(size))
        start = time.perf_counter()
        answer = work()
        seconds.append(getattr(work, "seconds", time.perf_counter() - start))
        peak = peak or peak_gigabytes()
        del work
    np.save(answer_path, answer)
    print(json.dumps([min(seconds), peak]))


if __name__ == "__main__":
    _work(*sys.argv[1:])
