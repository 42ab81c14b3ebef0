from . import shapes as shapes
from ._analysis.stationary import stationary as stationary
from ._assembly.generator import Generator as Generator
from ._assembly.schemes import assemble as assemble
from ._assembly.storage import load as load
from ._assembly.storage import save as save
from ._clouds.points import tessellate_points as tessellate_points
from ._geometry.grid import tessellate_grid as tessellate_grid
from ._geometry.mesh import tessellate_mesh as tessellate_mesh
from ._geometry.tessellation import Tessellation as Tessellation
from ._plotting.dataset import to_pyvista as to_pyvista
from ._plotting.plot import plot as plot
from ._runtime.errors import ConvergenceError as ConvergenceError
from ._runtime.errors import ManifoldWarning as ManifoldWarning
from ._runtime.errors import TooLargeError as TooLargeError

__version__: str
