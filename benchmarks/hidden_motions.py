"""A double well, seen as real coordinates show it: with inertia, memory, noise or distractions.

U = h(x² − 1)² + tilt·x in kT. Each system's true slowest timescale comes from a matrix of its own,
with no use of manifoldfp.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numba
import numpy as np
from scipy import sparse
from scipy.linalg import eigvals
from scipy.signal import lfilter
from scipy.sparse.linalg import eigs

STEP = 0.002  # of the integrators, both of second order in the density
REACH = 2.1


@numba.njit(cache=True)
def _overdamped(frames, substeps, height, tilt, spring, friction, gated, switching, rng):
    """Leimkuhler and Matthews' scheme. A `spring` ties x to a hidden y; a gate lowers D."""
    run, x, y, closed = np.empty(frames), 1.0, 1.0, False
    kick, hidden_kick = rng.normal(), rng.normal()
    for frame in range(frames):
        for _ in range(substeps):
            closed ^= rng.random() < switching * STEP
            step, new, hidden_new = STEP * (gated if closed else 1.0), rng.normal(), rng.normal()
            pull = spring * (y - x)
            x += (pull - 4 * height * x * (x * x - 1) - tilt) * step
            x += np.sqrt(step / 2) * (kick + new)
            y += np.sqrt(STEP / friction / 2) * (hidden_kick + hidden_new) - pull * STEP / friction
            kick, hidden_kick = new, hidden_new
        run[frame] = x
    return run


@numba.njit(cache=True)
def _inertial(frames, substeps, height, tilt, friction, rng):
    """BAOAB, for a unit mass."""
    run, x, v, step = np.empty(frames), 1.0, 0.0, 5 * STEP
    kept = np.exp(-friction * step)
    for frame in range(frames):
        for _ in range(substeps):
            v -= (4 * height * x * (x * x - 1) + tilt) * step
            x += v * step / 2
            v = kept * v + np.sqrt(1 - kept**2) * rng.normal()
            x += v * step / 2
        run[frame] = x
    return run


def _hopping(energies, axis, spacing, diffusion):
    """The rate matrix of the square-root approximation along one axis of a grid."""
    index = np.moveaxis(np.arange(energies.size).reshape(energies.shape), axis, 0)
    here, there = np.r_[index[:-1], index[1:]].ravel(), np.r_[index[1:], index[:-1]].ravel()
    rates = diffusion / spacing**2 * np.exp((energies.flat[here] - energies.flat[there]) / 2)
    jumps = sparse.csr_array((rates, (here, there)), (energies.size,) * 2)
    return jumps - sparse.diags_array(jumps.sum(axis=1))


@dataclass(frozen=True)
class DoubleWell:
    height: float
    tilt: float
    dt: float
    mass_friction: float = 0.0  # with a unit mass; 0 for overdamped motion with D = 1
    memory: tuple[float, float] = (0.0, 1.0)  # the kernel's size at time 0, and its integral
    gate: tuple[float, float] = (1.0, 0.0)  # D while it is closed, and its rate either way
    observe: Callable | None = None  # from the path, the time step and a generator, to frames
    embedded: bool = False  # the frames are to be reduced first

    def energy(self, x):
        return self.height * (x**2 - 1) ** 2 + self.tilt * x

    def slowest(self):
        if self.mass_friction:
            return 1 / np.sort(self._kramers_rates())[1]
        x, spacing = np.linspace(-REACH, REACH, 200 if self.memory[0] else 800, retstep=True)
        Q = _hopping(self.energy(x), 0, spacing, 1.0)
        if self.memory[0]:
            energies = self.energy(x)[:, None] + self.memory[0] * (x[:, None] - 1.5 * x) ** 2 / 2
            Q = _hopping(energies, 0, spacing, 1.0)
            Q += _hopping(energies, 1, 1.5 * spacing, 1 / self.memory[1])
        elif self.gate[1]:
            flips = self.gate[1] * np.array([[-1.0, 1.0], [1.0, -1.0]])
            Q = sparse.kron(np.diag([1, self.gate[0]]), Q) + sparse.kron(flips, np.eye(len(x)))
        values, vectors = eigs(sparse.csc_array(Q), 4, sigma=1e-4)
        # The gate's own relaxation leaves no trace in x.
        seen = np.ptp(np.abs(vectors), axis=0) > 1e-6 * np.abs(vectors).max(axis=0)
        return -1 / values.real[seen].max()

    def _kramers_rates(self, points=56, orders=22):
        """Hermite functions of the velocity, and a Fourier series in x (Risken, chapter 10)."""
        x, spacing = np.linspace(-REACH, REACH, points + 1, retstep=True)
        waves = 2j * np.pi * np.fft.fftfreq(len(x), spacing)
        derivative = np.fft.ifft(waves[:, None] * np.fft.fft(np.eye(len(x)), axis=0), axis=0).real
        slope = derivative + np.diag(2 * self.height * x * (x**2 - 1) + self.tilt / 2)
        streaming = np.kron(np.diag(np.sqrt(np.arange(1, orders)), -1), slope)
        damping = np.repeat(self.mass_friction * np.arange(orders), len(x))
        return eigvals(streaming - streaming.T + np.diag(damping)).real

    def simulate(self, duration, seed):
        rng, frames = np.random.default_rng(seed), int(duration / self.dt)
        if self.mass_friction:
            substeps = round(self.dt / (5 * STEP))
            path = _inertial(frames, substeps, self.height, self.tilt, self.mass_friction, rng)
        else:
            hidden = *self.memory, *self.gate
            path = _overdamped(frames, round(self.dt / STEP), self.height, self.tilt, *hidden, rng)
        crossings = np.count_nonzero(np.diff(np.sign(path[np.abs(path) > 0.8])))
        return self.observe(path, self.dt, rng) if self.observe else path[:, None], crossings


def fast_motions(count, widths, time, dt, rng):
    """Ornstein–Uhlenbeck coordinates with this relaxation time."""
    kept, kicks = np.exp(-dt / time), rng.normal(size=(count, len(widths)))
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], kicks, axis=0) * widths


def noisy(size):
    return lambda path, dt, rng: rng.normal(path, size)[:, None]


def stretched(rate):
    return lambda path, dt, rng: np.exp(rate * path)[:, None]


def floppy(widths, time, turns=0.0):
    """Beside wide, fast coordinates, and all mixed. With `turns`, the path is a spiral."""

    def observe(path, dt, rng):
        slow = path[:, None]
        if turns:
            angle = np.pi * turns * path
            slow = (1 + 0.4 * path)[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
            slow += rng.normal(0, 0.02, slow.shape)
        frames = np.hstack([slow, fast_motions(len(path), widths, time, dt, rng)])
        return frames @ np.linalg.qr(rng.normal(size=(frames.shape[1],) * 2))[0]

    return observe


def systems(parameters):
    """The defaults of `md.fit` were chosen on "tuning"."""

    def pick(tuning, report):
        return tuning if parameters == "tuning" else report

    well = DoubleWell(pick(4.0, 3.5), pick(0.0, 0.25), pick(0.05, 0.04))
    wide = pick([2.0, 3.0], [1.5, 2.5, 4.0]), pick(0.15, 0.25)
    return {
        "inertia": replace(well, mass_friction=pick(8.0, 3.0), dt=pick(0.2, 0.1)),
        "memory": replace(well, memory=pick((10.0, 5.0), (6.0, 8.0)), dt=0.1),
        "gate": replace(well, gate=pick((0.02, 0.02), (0.05, 0.04)), dt=0.1),
        "noise": replace(well, observe=noisy(pick(0.45, 0.6))),
        "floppy": replace(well, observe=floppy(*wide), embedded=True),
        "spiral": replace(
            well, observe=floppy([2.0] * 4, wide[1], turns=pick(1.0, 1.25)), embedded=True
        ),
        "stretched": replace(well, observe=stretched(pick(3.5, 2.5))),
    }
