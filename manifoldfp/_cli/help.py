"""The longer texts of --help."""

import textwrap

EQUATION = (
    "The equation is d(rho)/dt = -div(b rho) + div(D grad rho), with b = drift - D grad U, and U "
    "in units of kT. Walls reflect unless they are named as a region."
)
FORMATS = (
    "A FILE is a mesh (OBJ, PLY, STL, OFF, glTF, VTK, Gmsh, Medit, SWC, GIFTI and others), a cloud "
    "(XYZ, PTS, PCD, LAS, CSV, NPY), a mask (PNG, TIFF, NIfTI, NPY) or a saved model (NPZ). It may "
    "be gzipped."
)
FIELDS = (
    "A FIELD is the name of an array in the file, or arithmetic in x, y, z and those arrays, such "
    "as '4*z + sin(x)^2'. A vector has its components separated by commas: '-y, x, 0'. "
    "A REGION is a condition such as 'x < -1'; or 'wall' for the domain's boundary, or "
    "'wall: x > 0' or 'wall: inlet' for a part of it."
)
_EXAMPLES = {
    "solve": 'torus.obj --potential "4*z" --drift "-y, x, 0" --plot density.html',
    "evolve": "torus.obj --start 1,0,0.4 --time 2 --animate spread.gif",
    "escape": '--grid 80 --bounds -1,1,-1,1 --inside "x^2 + y^2 < 1" --absorb wall',
    "rates": 'dumbbell.obj --source "x < -1" --target "x > 1" --plot committor.png',
    "md": "run*.xtc --topology protein.pdb --out results",
    "view": "model.npz --plot model.html",
    "info": "part.msh --solid",
    "demo": "--plot demo.html",
}


def example(command: str) -> str:
    return f"example:\n  manifoldfp {command} {_EXAMPLES[command]}"


def paragraphs(*texts: str) -> str:
    return "\n\n".join(text if "\n" in text else textwrap.fill(text, 79) for text in texts if text)
