"""Points that do not belong to the manifold.

scikit-learn's detectors judge by density alone, and would miss a point just off a dense surface.
"""

import numpy as np

from .._runtime.types import Array
from .sheets import heights_above
from .tangents import Tangents, offsets_to

# Times the radius of the neighbours' own neighbourhoods. In flat data, a tail is no outlier.
_ISOLATED_IF_CURVED, _ISOLATED_IF_FLAT = 2.5, 6.0
_SPARSE = 2.5  # times the median radius
_ROUGH = 0.2


def find_outliers(points: Array, period: Array, tangents: Tangents, curved: bool) -> Array:
    """Points far from all others, and points off the tangent spaces of those nearest to them."""
    frames, roughness, radii = tangents.frames, tangents.roughness, tangents.radii
    near, searched = tangents.neighbors, tangents.searched
    isolated = np.zeros(len(points), bool)
    if len(points) <= 3 * near.shape[1]:
        return isolated
    wide = np.flatnonzero(searched > 1.5 * np.quantile(searched, 0.1))
    factor = _ISOLATED_IF_CURVED if curved else _ISOLATED_IF_FLAT
    isolated[wide] = searched[wide] > factor * np.sort(radii[near[wide]])[:, near.shape[1] // 3]
    rough = (roughness > _ROUGH) & curved
    trusted = ~isolated & ~(rough & (radii > _SPARSE * np.median(radii)))
    outliers = isolated.copy()
    if isolated.any():  # where the density jumps, sparse points are some trusted one's neighbours
        outliers[near[trusted]] = False
    # Without sound tangent spaces, there is nothing to be off.
    suspects = np.flatnonzero((~trusted | rough) & (curved and rough.mean() < 0.3))
    for sites in np.array_split(suspects, 1 + len(suspects) * frames[0].size // 500_000):
        offsets = offsets_to(points, period, sites, near[sites])
        heights = heights_above(offsets[:, :, None], frames[near[sites]])[:, :, 0]
        others = near[sites]
        distances = np.maximum(np.linalg.norm(offsets, axis=2), radii[others])
        allowed = 0.2 * distances + np.minimum(roughness[others], 0.3) * radii[others]
        agreeing = ((heights < allowed) & trusted[others]).sum(axis=1)
        outliers[sites] |= agreeing < np.where(trusted[sites], 3, 4)
    return outliers
