"""What `manifoldfp md` finds, as plain values that JSON can hold."""

from typing import Any

import numpy as np

import manifoldfp as mfp

from ..._analysis.free_energy import free_energy_of
from ..._md.samples import is_biased
from ..._runtime.errors import ConvergenceError, warn
from ..._runtime.types import Array
from .basins import Basins
from .tables import diffusion_columns

Report = dict[str, Any]
_WORST_FIRST = "failed", "inconclusive", "passed"
_FEWEST_PASSAGES = 3  # that the time spent in a basin should allow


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
    found["rate_constants"] = basins.rate_constants(q, modes, masses)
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
) -> tuple[Report, dict[str, Array]]:
    """Each quantity has a `value`, and `low` and `high` if the frames can be resampled.

    Then the fields on the cells have standard errors too, which are returned beside the report.
    """
    values, cells = _measured(q, model, basins, timed, driven), q.cells
    report: Report = {name: {"value": value} for name, value in values.items()}
    errors: dict[str, Array] = {}
    if model is not None and repeats:
        fields: list[dict[str, Array]] = []

        def statistic(refit: mfp.md.Model) -> Array:
            parts = _measured(refit.generator, refit, basins, timed, driven).values()
            fields.append(_fitted_fields(refit))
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
            errors = {name: np.std([x[name] for x in fields[1:]], 0, ddof=1) for name in fields[0]}
    peaks = [np.where(basins.labels == k, basins.density, -1).argmax() for k in range(basins.count)]
    report["axes"], report["densest_at"] = cells.axes, cells.points[peaks]
    report["free_energies_in_kT"] = free_energy_of(values["populations"])
    if timed:
        report["passage_times"]["supported"] = _supported(values["passage_times"], model, basins)
    if model is not None and model.lag:
        report["checks"] = _checks(model, basins.count)
    return report | _overall(report.get("checks", {})), errors


def _fitted_fields(model: mfp.md.Model) -> dict[str, Array]:
    """The free energy is that of a normalised density, so no one cell's noise shifts the rest."""
    fields = {"free_energy": -np.log(model.density)}
    return fields | (diffusion_columns(model.cells, model.diffusion) if model.form else {})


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
    checks = {}
    if not is_biased(model.samples):
        parts = "model", "estimate", "low", "high", "lags", "rates", "errors"
        checks["relaxation"] = _described(mfp.md.relaxation(model), *parts)
    times = mfp.md.implied_timescales(model, k=count - 1)
    checks["implied_timescales"] = _described(times, "lags", "model", "counted")
    if model.samples._windows is None:
        test = mfp.md.chapman_kolmogorov(model, count)
        checks["chapman_kolmogorov"] = _described(test, "lags", "predicted", "observed", "errors")
    return checks


def _described(check: Any, *parts: str) -> Report:
    reason = str(check).splitlines()[-1].split(": ", 2)[2]
    found = {name: getattr(check, name) for name in ("verdict", *parts)}
    return found | {"reason": reason, "text": str(check)}


def _overall(checks: Report) -> Report:
    """The worst verdict, with the reason of the first check that gave it."""
    if not checks:
        return {"verdict": "inconclusive", "reason": "D was not fitted, so nothing tests the rates"}
    worst = min(checks.values(), key=lambda check: _WORST_FIRST.index(check["verdict"]))
    if worst["verdict"] == "passed":
        return {
            "verdict": "passed",
            "reason": "every check reached the slowest timescale, and agrees",
        }
    if worst["verdict"] == "failed":
        # `fit` has said as much of the relaxation, in the same words.
        is_tail = worst is checks.get("relaxation")
        warn(worst["reason"] if is_tail else f"the model failed a check: {worst['reason']}")
    return {"verdict": worst["verdict"], "reason": worst["reason"]}
