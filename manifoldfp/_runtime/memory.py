"""Refusing a job before it exhausts the machine."""

import sys
from contextlib import suppress
from pathlib import Path

import psutil

from .errors import TooLargeError

_ALWAYS_FITS = 32e6
_CGROUP_FILES = (
    ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory.stat", "anon"),
    ("/sys/fs/cgroup/memory/memory.limit_in_bytes", "/sys/fs/cgroup/memory/memory.stat", "rss"),
)


def available_memory() -> float:
    """Bytes this process can still claim, under the machine's, a container's or ulimit's cap."""
    room = [float(psutil.virtual_memory().available)]
    for limit_file, usage_file, key in _CGROUP_FILES:
        with suppress(OSError, ValueError, KeyError):  # absent, or "max"
            usage = dict(line.split() for line in Path(usage_file).read_text().splitlines())
            room.append(int(Path(limit_file).read_text()) - int(usage[key]))
    if sys.platform == "linux":
        import resource

        used = psutil.Process().memory_info()
        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data)):
            limit = resource.getrlimit(kind)[0]
            if limit != resource.RLIM_INFINITY:
                room.append(limit - taken)
    return max(min(room), 0.0)


def fits_in_memory(size: float) -> bool:
    return size < _ALWAYS_FITS or size < available_memory()


def require_memory(size: float, job: str, remedy: str) -> None:
    if not fits_in_memory(size):
        raise TooLargeError(
            f"{job} needs about {size / 1e9:,.2f} GB of memory, but "
            f"{available_memory() / 1e9:,.2f} GB is available; {remedy}"
        )
