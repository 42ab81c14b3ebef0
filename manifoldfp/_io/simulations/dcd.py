"""The time between frames in a DCD file's header, which MDTraj does not report."""

import struct
from pathlib import Path

_AKMA_TIME = 0.04888821  # ps
_PLACEHOLDERS = 1.0, 0.001, 1 / _AKMA_TIME  # of VMD and MDTraj, of cpptraj, and of MDAnalysis


def dcd_time_step(path: Path) -> float | None:
    """In ps, as CHARMM, NAMD and OpenMM state it. None if the header holds no true one."""
    with path.open("rb") as file:
        head = file.read(400)
    start = head.find(b"CORD", 0, 12) + 4
    if start < 4 or len(head) < start + 80 or b"LAMMPS" in head:  # it writes in its input's units
        return None
    order = "<" if head[0] else ">"
    control = struct.unpack_from(f"{order}20i", head, start)
    interval, is_charmm = control[2], control[19] != 0
    (step,) = struct.unpack_from(order + ("f" if is_charmm else "d"), head, start + 36)
    is_placeholder = interval == 1 and any(abs(step / x - 1) < 1e-5 for x in _PLACEHOLDERS)
    if is_placeholder or interval < 1 or not 1e-6 < step < 1e9:
        return None
    return float(f"{interval * step * _AKMA_TIME:.6g}")
