"""Noise across the manifold: its size, and its removal by moving least squares (Levin, 2004)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .._geometry.locating import Locator
from .._runtime.tasks import run_chunks
from .._runtime.types import Array
from .sheets import heights_above, own_sheet, principal_frames
from .surface_fits import Fit, quadratic_fit, quadric_fit
from .tangents import Tangents, offsets_to, plain_frames, usual_neighbors

_WIDEST = 400
_NEGLIGIBLE, _SLIGHT, _UNRESOLVED = 0.005, 0.04, 0.3  # of a neighbourhood's radius
_ONE_SHEET, _ASTRAY = 0.08, 0.15  # roughnesses, after smoothing
_BAND = 3.5  # standard deviations of the noise: the half width of a sheet

Fitter = Callable[[Array, Array], Fit]  # from sites and their neighbours


class Smoothing(NamedTuple):
    neighbors: int  # how many it takes to average the noise out; 0 if there is none
    noise: float
    fit: Fitter
    share: float = np.inf  # of the noise in the neighbourhood's radius
    layered: bool = False


def sample_of(count: int, size: int) -> Array:
    return np.random.default_rng(0).choice(count, min(count, size), replace=False)


@dataclass
class _Cloud:
    points: Array
    locator: Locator
    dim: int

    def offsets(self, sites: Array, near: Array) -> Array:
        return offsets_to(self.points, self.locator.period, sites, near)

    def nearest(self, sites: Array, size: int) -> tuple[Array, Array]:
        return self.locator.nearest(self.points[sites], size + 1)

    def plain(self, sites: Array, near: Array) -> Fit:
        return quadratic_fit(self.offsets(sites, near), self.dim, np.ones(near.shape, bool))

    def on_own_sheet(self, sites: Array, near: Array) -> Fit:
        offsets = self.offsets(sites, near)
        return quadratic_fit(offsets, self.dim, own_sheet(offsets, self.dim))

    def curled(self, sites: Array, near: Array) -> Fit:
        return quadric_fit(self.offsets(sites, near))

    def steady_frames(self, near: Array) -> Array:
        """The mean of the neighbours' tangent spaces. Those on a parallel sheet do no harm."""
        near = near[:, : 3 * usual_neighbors(self.dim)]
        sites, which = np.unique(near, return_inverse=True)
        nearest = self.nearest(sites, 3 * self.dim + 1)[1][:, 1:]
        frames = plain_frames(self.points, self.locator.period, sites, nearest, self.dim)
        axes = frames[which.reshape(near.shape)].reshape(len(near), -1, frames.shape[2])
        axes = np.concatenate([axes, -axes], axis=1)
        return principal_frames(axes, np.ones(axes.shape[:2]), self.dim)[0]

    def in_a_band(self, noise: float, sites: Array, near: Array) -> Fit:
        """Fit the points near the site's own plane, then those near that fit, and so on."""
        offsets, frames = self.offsets(sites, near), self.steady_frames(near)
        own = heights_above(offsets, frames) < (_BAND + 0.5) * noise
        # From the middle outwards, since far off a curved neighbour may cross the site's plane.
        for reach in (3, 5, 8, 16, 64):
            own[:, reach * usual_neighbors(self.dim) :], own[:, 0] = False, True
            fit = quadratic_fit(offsets, self.dim, own, frames)
            own = fit.squares < (_BAND * noise) ** 2
        return fit


def choose_smoothing(points: Array, locator: Locator, dim: int, reach: int = 0) -> Smoothing:
    """With scan lines, `reach` is the number of neighbours that it takes to meet the next one."""
    cloud, sites = _Cloud(points, locator, dim), sample_of(len(points), 150)
    first = usual_neighbors(dim) * 3 // 2
    if reach:  # one line's own noise would tilt any narrower fit
        size = min(max(5 * reach, 2 * first), len(points) - 1)
        distances, near = cloud.nearest(sites, size)
        noise = float(np.median(cloud.plain(sites, near).scatter))
        narrow = cloud.plain(sites, near[:, : size // 2]).scatter
        noisy = _NEGLIGIBLE * np.median(distances[:, first]) < noise < 1.5 * np.median(narrow)
        return Smoothing(size if noisy else 0, noise, cloud.plain)
    found, roughness = _plateau(cloud, sites, first, cloud.on_own_sheet)
    if roughness < _NEGLIGIBLE:
        return found
    if noise := _noise_in_layers(cloud, sites):
        found = _plateau(cloud, sites, first, partial(cloud.in_a_band, noise))[0]
        return found._replace(layered=found.neighbors > 0)
    if min(roughness, found.share) > _SLIGHT and (dim, points.shape[1]) == (2, 3):
        for size in (2 * first, 8 * first):
            if (curled := _plateau(cloud, sites, size, cloud.curled)[0]).share < 0.7 * found.share:
                return curled
    if found.neighbors:
        around = cloud.offsets(sites, cloud.nearest(sites, found.neighbors)[1])
        if own_sheet(around, dim).all():  # so the search for sheets can be spared
            return found._replace(fit=cloud.plain)
    return found


def _plateau(cloud: _Cloud, sites: Array, size: int, fit: Fitter) -> tuple[Smoothing, float]:
    """What a fit leaves over grows with the neighbourhood if it is shape, and not if it is noise.

    Also gives what the narrowest fit leaves, as a share of its radius.
    """
    found, scatter, shares = Smoothing(0, 0.0, fit), None, []
    # Noise in many directions hides a tangent space less than its size suggests.
    unresolved = _UNRESOLVED * (cloud.points.shape[1] - cloud.dim) ** 0.25
    while size <= min(_WIDEST, len(cloud.points) // 6):
        distances, near = cloud.nearest(sites, size)
        left = fit(sites, near).scatter
        shares.append(float(np.median(left / distances[:, -1])))
        if scatter is not None:
            if np.median(left / scatter) > 1.3:
                break
            if _NEGLIGIBLE / 4 < shares[-1] < unresolved:
                found = Smoothing(size, float(np.median(left)), fit, shares[-1])
        if shares[-1] < (_SLIGHT if found.neighbors else _NEGLIGIBLE):
            break
        size, scatter = 2 * size, left + 1e-300
    return found, shares[0] if shares else 0.0


def _noise_in_layers(cloud: _Cloud, sites: Array) -> float:
    """The size of the noise, if many sites have a void overhead and then another sheet; or 0."""
    size = 8 * usual_neighbors(cloud.dim)
    if len(cloud.points) < 3 * size:
        return 0.0
    distances, near = cloud.nearest(sites, size)
    heights = heights_above(cloud.offsets(sites, near), cloud.steady_frames(near))
    # The very nearest points are on the site's own sheet, and differ from it by two draws of noise.
    noise = float(np.median(heights[:, 1 : 2 * cloud.dim + 1])) / (0.6745 * np.sqrt(2))
    for _ in range(2):
        fit = cloud.in_a_band(noise, sites, near)
        noise = 1.05 * float(np.median(fit.scatter))
    off = np.sqrt(fit.squares) / (noise + 1e-300)
    beside = np.sqrt(np.maximum(distances**2 - heights**2, 0)) / distances[:, -1:]
    overhead = np.count_nonzero((off > 2 * _BAND - 0.5) & (beside < 0.5), axis=1)
    between = np.count_nonzero((off > _BAND) & (off < 2 * _BAND - 0.5) & (beside < 0.5), axis=1)
    layered = overhead > 3 + 6 * between
    return noise if layered.mean() > 0.05 + 2 * np.mean(between > 2) else 0.0


def smoothed(points: Array, locator: Locator, smoothing: Smoothing) -> Array:
    size = smoothing.neighbors

    def smooth(start: int, stop: int) -> Array:
        near = locator.nearest(points[start:stop], size + 1)[1]
        return points[start:stop] + smoothing.fit(np.arange(start, stop), near).steps

    chunk = 1 + min(300_000 // size // points.shape[1], 100_000 // size)
    return np.concatenate(run_chunks(smooth, len(points), chunk, "smoothing"))


def keep_to_own_sheets(points: Array, locator: Locator, tangents: Tangents) -> Array:
    """Refit the frames that reach over to another sheet. Gives the points that are on no sheet."""
    typical = np.quantile(tangents.roughness, 0.25)
    cloud, astray = _Cloud(points, locator, tangents.frames.shape[1]), np.zeros(len(points), bool)
    suspects = np.flatnonzero(tangents.roughness > 1.5 * typical)
    for sites in np.array_split(suspects, 1 + len(suspects) // 5000) if len(suspects) else ():
        near = cloud.nearest(sites, 3 * usual_neighbors(cloud.dim))[1]
        offsets = cloud.offsets(sites, near)
        heights = heights_above(offsets, cloud.steady_frames(near))
        own = heights <= 0.25 * np.linalg.norm(offsets, axis=2)
        frames, left = principal_frames(offsets, own, cloud.dim)
        flat = (own.mean(axis=1) > 0.2) & (left < _ONE_SHEET)
        tangents.frames[sites[flat]], tangents.roughness[sites[flat]] = frames[flat], typical
        astray[sites[~flat]] = tangents.roughness[sites[~flat]] > _ASTRAY
    return astray & (astray.mean() < 0.01)  # more than that are a crease, where the sheets meet
