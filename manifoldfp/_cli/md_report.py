"""The text that `manifoldfp md` prints."""

import numpy as np

import manifoldfp as mfp

from .._analysis.free_energy import free_energy_of
from .._analysis.metastable import sets_of_modes
from .._md.estimation.markov import USUAL_MODES
from .._runtime.checks import whole_number
from .._runtime.types import Array

_CORE = 0.9  # of the largest membership


def slow_modes(q: mfp.Generator, model: mfp.md.Model | None, basins: int | None) -> mfp.Spectrum:
    """All the modes that the report needs: one more than there can be basins."""
    count = min(USUAL_MODES if basins is None else whole_number(basins, "k", 2) + 1, len(q))
    count = max(count, basins or 0)  # too many are refused by name
    return mfp.spectrum(q, count) if model is None else model._spectrum(count)


def find_basins(modes: mfp.Spectrum, count: int | None, lag: float) -> mfp.MetastableSets:
    """By default, up to the last clear gap among the timescales that the lag resolves."""
    if count is None:
        times = modes.timescales[1:]
        with np.errstate(invalid="ignore"):
            gaps = np.nan_to_num(times[:-1] / times[1:], nan=0.0)
        clear = np.flatnonzero((gaps > 3) & (times[:-1] > 2 * lag))
        count = int(clear[-1] if len(clear) else 0) + 2
        count += bool(abs(modes.eigenvalues[:count].imag.sum()) > 1e-6 / times[count - 2])
    return sets_of_modes(modes._leading(count))


def basin_table(
    q: mfp.Generator, density: Array, sets: mfp.MetastableSets, kT: float | None, unit: str
) -> list[str]:
    cells, count = q.cells, len(sets.populations)
    shares = np.bincount(sets.labels, density * cells.volumes, count)
    energies = (kT or 1.0) * free_energy_of(shares)
    lines = [f"{'basin':>6} {'population':>11} {'F/' + (unit if kT else 'kT'):>11}  densest at"]
    for k in range(count):
        peak = cells.points[np.where(sets.labels == k, density, -1).argmax()]
        place = ", ".join(f"{name} {x:.3g}" for name, x in zip(cells.axes[:4], peak, strict=False))
        lines.append(f"{k:6} {shares[k]:11.4g} {energies[k]:11.3f}  {place}")
    return lines


def _cores(sets: mfp.MetastableSets, masses: Array) -> list[Array]:
    """The peak is that of the probable cells, since a membership may rise further in a tail."""
    cores = []
    for k, membership in enumerate(sets.memberships.T):
        weights = masses * (sets.labels == k) + 1e-300
        peak = np.quantile(membership, 0.95, weights=weights, method="inverted_cdf")
        cores.append(membership >= _CORE * peak)
    return cores


def kinetics(
    q: mfp.Generator,
    modes: mfp.Spectrum,
    density: Array,
    sets: mfp.MetastableSets,
    unit: str,
    driven: bool,
) -> list[str]:
    count, masses = len(sets.populations), density * q.cells.volumes
    times = modes.timescales[1 : count + 1]
    cores = _cores(sets, masses)
    passages = [mfp.mean_first_passage_time(q, core) for core in cores]
    lines = [
        f"Timescales ({unit}): " + ", ".join(f"{time:.4g}" for time in times),
        f"Mean first passage times ({unit}), between the basins' cores",
        f"{'from':>6}" + "".join(f"{f'to {k}':>12}" for k in range(count)),
    ]
    for k, core in enumerate(cores):
        means = [np.average(time[core], weights=masses[core] + 1e-300) for time in passages]
        lines.append(f"{k:6}" + "".join(f"{mean:12.4g}" for mean in means))
    if driven:
        lines.append(f"Entropy production (k_B/{unit}): {mfp.entropy_production(q):.4g}")
    return lines


def validation(model: mfp.md.Model, count: int, repeats: int | None) -> list[str]:
    lines = [
        str(mfp.md.implied_timescales(model, k=count - 1)),
        str(mfp.md.chapman_kolmogorov(model, count)).partition("\n")[0],
    ]
    if repeats is not None:
        interval = mfp.md.bootstrap(
            model,
            lambda refit: mfp.spectrum(refit.generator, count).timescales[1:],
            repeats=repeats,
        )
        lines.append(f"Bootstrap of the timescales ({model.samples.time_unit})")
        lines += ["  " + line for line in str(interval).splitlines()]
    return lines
