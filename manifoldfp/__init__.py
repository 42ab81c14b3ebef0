"""Drift and diffusion on meshes, point clouds, grids and molecular-dynamics data.

Every domain becomes a `Tessellation`, every process on it a `Generator`, and every question is a
function of a `Generator`.
"""

import lazy_loader as _lazy_loader

__version__ = "0.1.0"

# The public names are listed in __init__.pyi, and each is imported when first used.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
