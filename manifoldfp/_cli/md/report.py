"""What `manifoldfp md` finds, as plain values that JSON can hold."""

from typing import Any

import numpy as np

import manifoldfp as mfp

from ..._analysis.free_energy import free_energy_of
from ..._analysis.metastable import sets_of_modes
from ..._md.estimation.model import USUAL_MODES
from ..._md.samples import is_biased
from ..._runtime.checks import whole_number
from ..._runtime.errors import ConvergenceError, warn
from ..._runtime.types import Array

Report = dict[str, Any]
_CORE = 0.9  # of the largest membership
_FEWEST_PASSAGES = 3  # that the time spent in a basin should allow


class Basins:
    """The metastable sets of a process, and the core of each."""

    def __init__(self, q: mfp.Generator, model: mfp.md.Model | None, count: int | None) -> None:
        wanted = min(USUAL_MODES if count is None else whole_number(count, "k", 2) + 1, len(q))
        wanted = max(wanted, count or 0)  # too many are refused by name
        self.modes = mfp.spectrum(q, wanted) if model is None else model._spectrum(wanted)
        lag = model.lag * (model.samples.dt or 1.0) if model and model.lag else 0.0
        self.count = count or _up_to_gap(self.modes, lag)
        sets = sets_of_modes(self.modes._leading(self.count))
        self.density, self.labels, self.cores = mfp.stationary(q), sets.labels, []
        for k, membership in enumerate(sets.memberships.T):
            # The peak is that of the probable cells, since a membership may rise further in a tail.
            weights = self.density * q.cells.volumes * (sets.labels == k) + 1e-300
            peak = np.quantile(membership, 0.95, weights=weights, method="inverted_cdf")
            self.cores.append((membership >= _CORE * peak) & (sets.labels == k))
        if not all(core.any() for core in self.cores):
            raise ValueError(f"there are not {self.count} distinct basins; give fewer as --basins")


def _up_to_gap(modes: mfp.Spectrum, lag: float) -> int:
    """The last clear gap among the timescales that the lag resolves."""
    times = modes.timescales[1:]
    with np.errstate(invalid="ignore"):
        gaps = np.nan_to_num(times[:-1] / times[1:], nan=0.0)
    clear = np.flatnonzero((gaps > 3) & (times[:-1] > 2 * lag))
    count = int(clear[-1] if len(clear) else 0) + 2
    return count + bool(abs(modes.eigenvalues[:count].imag.sum()) > 1e-6 / times[count - 2])


def _measured(
    q: mfp.Generator, model: mfp.md.Model | None, basins: Basins, timed: bool, driven: bool
) -> dict[str, Array]:
    """All that gets an interval."""
    masses = mfp.stationary(q) * q.cells.volumes
    found: dict[str, Array] = {"populations": np.bincount(basins.labels, masses, basins.count)}
    if not timed:
        return found
    count = min(basins.count + 1, len(q))
    modes = basins.modes if model is None else model._spectrum(count)
    passages = np.array([mfp.mean_first_passage_time(q, core) for core in basins.cores])
    found["timescales"] = modes.timescales[1:count]
    found["passage_times"] = np.array(
        [np.average(passages[:, core], 1, masses[core] + 1e-300) for core in basins.cores]
    )
    if driven:
        found["entropy_production"] = np.array(mfp.entropy_production(q))
    if model is not None and model.form in ("scalar", "per_axis", "tensor"):
        found["diffusion"] = np.array(model.diffusion)
    return found


def findings(
    q: mfp.Generator,
    model: mfp.md.Model | None,
    basins: Basins,
    *,
    timed: bool,
    driven: bool,
    repeats: int,
) -> Report:
    """Each quantity has a `value`, and `low` and `high` if the frames can be resampled."""
    values, cells = _measured(q, model, basins, timed, driven), q.cells
    report: Report = {name: {"value": value} for name, value in values.items()}
    if model is not None and repeats:

        def statistic(refit: mfp.md.Model) -> Array:
            parts = _measured(refit.generator, refit, basins, timed, driven).values()
            return np.concatenate([part.ravel() for part in parts])

        try:
            interval = mfp.md.bootstrap(model, statistic, repeats=repeats)
        except (ValueError, ConvergenceError) as error:
            warn(f"there are no intervals: {error}")
        else:
            cuts = np.cumsum([value.size for value in values.values()])[:-1]
            for end, flat in (("low", interval.low), ("high", interval.high)):
                for name, part in zip(values, np.split(flat, cuts), strict=True):
                    report[name][end] = part.reshape(values[name].shape)
            report["bootstrap"] = {"confidence": interval.confidence, "repeats": repeats}
    peaks = [np.where(basins.labels == k, basins.density, -1).argmax() for k in range(basins.count)]
    report["axes"], report["densest_at"] = cells.axes, cells.points[peaks]
    report["free_energies_in_kT"] = free_energy_of(values["populations"])
    if timed:
        report["passage_times"]["supported"] = _supported(values["passage_times"], model, basins)
    if model is not None and model.lag:
        report["checks"] = _checks(model, basins.count)
    return report


def _supported(passages: Array, model: mfp.md.Model | None, basins: Basins) -> Array:
    """Without a bias, the time spent in a basin or its target must allow a few passages."""
    if model is None or is_biased(model.samples) or not model.lag:
        return np.ones(passages.shape, bool)
    spent = np.bincount(basins.labels, model.visits, basins.count) * (model.samples.dt or 1.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        expected = spent[:, None] / passages
    supported = (expected + expected.T >= 2 * _FEWEST_PASSAGES) | np.eye(basins.count, dtype=bool)
    if not supported.all():
        warn(
            "the frames cover too little time to support the passage times marked with ?; "
            "simulate for longer"
        )
    return np.asarray(supported)


def _checks(model: mfp.md.Model, count: int) -> Report:
    times = mfp.md.implied_timescales(model, k=count - 1)
    checks = {"implied_timescales": _described(times, "lags", "model", "counted")}
    if model.samples._windows is None:
        test = mfp.md.chapman_kolmogorov(model, count)
        checks["chapman_kolmogorov"] = _described(test, "lags", "predicted", "observed", "errors")
    if failed := [name for name, check in checks.items() if check["verdict"] == "failed"]:
        warn(f"the model failed the check of {' and of '.join(failed).replace('_', ' ')}")
    return checks


def _described(check: mfp.md.ImpliedTimescales | mfp.md.ChapmanKolmogorov, *parts: str) -> Report:
    return {name: getattr(check, name) for name in ("verdict", *parts)} | {"text": str(check)}
