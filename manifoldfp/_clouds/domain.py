"""The domain of a point cloud."""

from dataclasses import dataclass

from .._geometry.sites import Sites


@dataclass(frozen=True, eq=False)
class Cloud(Sites):
    """Points on a manifold. Those that sample a surface have `patches`."""
