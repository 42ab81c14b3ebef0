"""The command line's grammar. It imports nothing heavy, so that --help is instant."""

import argparse
from collections.abc import Callable
from typing import NoReturn

from .. import __version__
from .help import EQUATION, FIELDS, FORMATS, example, paragraphs

_REACTIVITY = "walls take the flux K times the density (default: all that reaches them)"
# Their values may start with a minus sign, which argparse would take for an option.
_SIGNED = {"--potential", "--drift", "--diffusion", "--bounds", "--columns", "--edges", "--inside"}
_SIGNED |= {"--view", "--clim", "--metric", "--reset-to", "--reset-on", "--membrane"}
_SIGNED |= {"--diffusion-in", "--potential-in"}
_SIGNED |= {"--initial", "--source", "--target", "--start", "--absorb", "--fixed", "--decay"}


_Formatter = argparse.RawDescriptionHelpFormatter


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"manifoldfp: error: {message}; see {self.prog} --help\n")


def parse_arguments(words: list[str]) -> argparse.Namespace:
    joined: list[str] = []
    for word in words:
        if joined and joined[-1] in _SIGNED and not word.startswith("--"):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return _parser().parse_args(joined)


def _parser() -> argparse.ArgumentParser:
    summary = "Drift and diffusion on curved spaces."
    parser = _Parser(
        prog="manifoldfp", description=paragraphs(summary, EQUATION),
        epilog=paragraphs(FORMATS, example("solve")), formatter_class=_Formatter,
    )  # fmt: skip
    parser.add_argument("--version", action="version", version=f"manifoldfp {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(
        name: str, summary: str, *groups: Callable[[argparse.ArgumentParser], None]
    ) -> argparse.ArgumentParser:
        solves, reads = _process_options in groups, _input_options in groups
        sub = commands.add_parser(
            name, help=summary, allow_abbrev=False, formatter_class=_Formatter,
            description=paragraphs(summary.capitalize() + ".", EQUATION * solves),
            epilog=paragraphs(FORMATS * reads, FIELDS * solves, example(name)),
        )  # fmt: skip
        sub.add_argument("--json", action="store_true", help="print the results as one JSON object")
        for add_group in groups:
            add_group(sub)
        return sub

    on_process = _input_options, _process_options, _output_options
    to_tolerance = *on_process, _tolerance_options
    command("solve", "find the stationary density, or a steady state", *to_tolerance, _open_options)
    add = command(
        "evolve", "follow a density through time", *to_tolerance, _start_options, _open_options
    ).add_argument
    add("--animate", metavar="MOVIE", help="write a .gif or .mp4")
    escape = command(
        "escape", "find when, and where, the process is absorbed", *to_tolerance, _start_options
    )
    escape.set_defaults(frames=200)
    _absorb_options(escape.add_argument_group("exits"), required=True)
    add = escape.add_argument
    add("--plot-times", metavar="PICTURE", help="draw the density of the passage time")
    add("--out-times", metavar="CSV", help="write the survival and each exit's flux")
    add = command("rates", "find the rates between two regions", *to_tolerance).add_argument
    add("--source", metavar="REGION", help="such as 'x < -1'; for md's model, a basin (default 0)")
    add("--target", metavar="REGION", help="likewise (default 1)")
    add("--reactivity", metavar="FIELD", help=_REACTIVITY)
    command("md", "fit a kinetic model to a simulation", _md_options)
    command("view", "inspect a file's arrays, or a stationary density", *on_process)
    command("info", "describe a file's cells", _input_options)
    demo = command("demo", "solve a built-in problem on a torus, and draw it", _output_options)
    demo.set_defaults(plot="manifoldfp-demo.png", solver="auto")
    return parser


def _input_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        nargs="?",
        help="a mesh, a cloud, a mask or a saved model; none for a grid",
    )
    add = parser.add_argument_group("cells").add_argument
    add("--no-weld", action="store_true", help="keep a mesh's coincident vertices apart")
    add("--weld", type=float, metavar="H", help="merge vertices, and close seams, this far apart")
    add("--sites", type=int, metavar="N", help="make this many coarse cells on a mesh")
    add("--relax", action="store_true", help="move those sites to their cells' centroids")
    add("--cross-section", metavar="FIELD", help="of polylines (default 1, or an SWC file's own)")
    add("--solid", action="store_true", help="fill a volume mesh (default: use its skin)")
    add("--spacing", type=float, metavar="H", help="refine until no edge is longer than this")
    add("--points", action="store_true", help="treat a mesh's vertices as a cloud")
    add("--dim", type=int, help="a cloud's dimension (default: estimated)")
    add("--columns", metavar="A,B,...", help="a table's coordinates, by name or counting from 0")
    add("--period", metavar="P,...", help="of all axes or of each, with 0 for none")
    add("--bounds", metavar="LOW,HIGH,...", help="of a grid or a flat cloud; file: a TIFF's own")
    add("--no-clean", action="store_true", help="keep a cloud's outliers and noise")
    add("--metric", metavar="MATRIX", help="the inverse of a matrix D, row after row")
    add("--largest-component", action="store_true", help="drop all other components")
    add = parser.add_argument_group("grids").add_argument
    add("--grid", metavar="N,...", help="cells along all axes or along each, within --bounds")
    add("--edges", metavar="X,...", action="append", help="all edges of an axis; repeat for each")
    add("--inside", metavar="MASK", help="a condition such as 'x^2 + y^2 < 1', or an image file")
    add("--label", type=float, metavar="N", help="the inside's value in the image (default: not 0)")
    add("--periodic", metavar="AXES", nargs="?", const="all", help="such as x,y (default all)")


def _process_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("process").add_argument
    add("--potential", metavar="FIELD", help="U, in units of kT")
    add("--drift", metavar="FIELD", help="a vector field; only its tangential part acts")
    add("--diffusion", metavar="FIELD", help="D (default 1), a diagonal, or a matrix row after row")
    for flag, words in (
        ("--diffusion-in", "another D there, as in 'nucleus = 0.1'"),
        ("--potential-in", "another U there"),
        ("--membrane", "the permeability of the region's edge"),
    ):
        add(flag, metavar="REGION=FIELD", action="append", help=f"{words}; may be repeated")
    add("--reset-to", metavar="X,Y,...", help="the point from which walkers restart")
    add("--reset-rate", metavar="FIELD", help="at this rate")
    add("--reset-on", metavar="REGION", help="or on reaching this region")
    add(
        "--solver",
        choices=("auto", "direct", "multigrid", "petsc"),
        default="auto",
        help="default auto; under mpiexec, petsc",
    )
    add("--scheme", choices=("sg", "high", "upwind"), help="default sg; high for a strong flow")
    add(
        "--convention",
        choices=("fick", "ito", "stratonovich"),
        help="what the drift means where D varies (default fick)",
    )


def _tolerance_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("accuracy").add_argument
    add(
        "--rtol",
        type=float,
        metavar="R",
        help="refine until the relative error is below this, such as 1e-2, and print value ± error",
    )
    add("--max-cells", type=int, metavar="N", help="stop there (default: where memory ends)")


def _start_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("start and times")
    add = group.add_mutually_exclusive_group().add_argument
    add("--initial", metavar="FIELD", help="the first density (default: uniform)")
    add("--start", metavar="X,Y,...", help="start at this point, with mass 1")
    add = group.add_argument
    add("--time", metavar="T", help="the last time")
    add("--frames", type=int, default=40, metavar="N", help="times, evenly spaced from 0")
    add("--times", metavar="T,...", help="all the times, in place of --time")


def _absorb_options(group: argparse._ArgumentGroup, required: bool = False) -> None:
    group.add_argument(
        "--absorb", metavar="REGION", action="append", default=[], required=required,
        help="where the process ends; may be repeated",
    )  # fmt: skip
    group.add_argument("--reactivity", metavar="FIELD", help=_REACTIVITY)


def _open_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("open systems: with these, values are concentrations")
    _absorb_options(group)
    group.add_argument("--source", metavar="FIELD", help="made per unit volume and time")
    group.add_argument(
        "--influx", metavar="WALL=FIELD", action="append", default=[],
        help="enters per unit area and time, as in 'wall: x > 0 = 2'; may be repeated",
    )  # fmt: skip
    group.add_argument("--decay", metavar="FIELD", help="a rate")
    group.add_argument(
        "--fixed", metavar="REGION=FIELD", action="append", default=[],
        help="hold the value there, as in 'x < 0 = 1' or 'wall = y'; may be repeated",
    )  # fmt: skip


def _output_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("output").add_argument
    add(
        "--out",
        metavar="FILE",
        action="append",
        default=[],
        help="write .vtk, .vtp, .vtu, .csv or .npz, or over MPI .pvti; may be repeated",
    )
    add("--polygons", action="store_true", help="write the Voronoi cells themselves to VTK files")
    add(
        "--plot",
        metavar="PICTURE",
        nargs="?",
        const="",
        help="save a .png, .pdf or .svg, or an interactive .html; with no name, open a window",
    )
    add("--log", action="store_true", help="use a logarithmic colour scale")
    add("--free-energy", action="store_true", help="show -log(density)")
    add("--outlines", action="store_true", help="draw the edges of the cells")
    add(
        "--style",
        choices=("smooth", "cells", "points", "slices", "isosurfaces"),
        help="how to draw",
    )
    add("--view", metavar="X,Y,Z", help="the direction to look from (default: towards the peak)")
    _colour_options(add)
    add("--clim", metavar="LOW,HIGH", help="the ends of the colour scale")


def _colour_options(add: Callable[..., object]) -> None:
    add("--cmap", metavar="NAME", help="a Matplotlib colour map, such as magma")
    add("--size", metavar="WxH", help="in pixels, such as 1600x1200")


def _md_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="each is a separate run")
    add = parser.add_argument_group("tables: COLVAR, XVG, CSV, NPY").add_argument
    add("--columns", metavar="A,B,...", help="the coordinates, by name or counting from 0")
    add("--bias", metavar="A,...", help="the columns that hold a bias energy; none is guessed")
    add("--time-column", metavar="A", help="if it is not named time; a restart begins a new run")
    add("--degrees", action="store_true", default=None, help="the columns are angles in degrees")
    add("--period", metavar="P,...", help="of all coordinates or of each, with 0 for none")
    add(
        "--join", nargs="+", action="extend", metavar="FILE",
        help="further columns of the same runs; may be repeated",
    )  # fmt: skip
    add = (
        parser.add_argument_group("other kinds of file").add_mutually_exclusive_group().add_argument
    )
    add("--grid", action="store_true", help="a free-energy grid")
    add("--hills", action="store_true", help="HILLS, KERNELS or hills.traj, of all walkers")
    add("--umbrella", action="store_true", help="a list of windows: file, centres, springs")
    add = parser.add_argument_group("Colvars' hills").add_argument
    add("--bias-factor", type=float, metavar="G", help="(T + ΔT)/T (default: from their heights)")
    add = parser.add_argument_group("umbrella windows").add_argument
    add(
        "--convention", choices=("wham", "gromacs", "amber", "charmm", "colvars"),
        help="how the springs are written (default wham: k/2 times the squared distance)",
    )  # fmt: skip
    add("--width", type=float, nargs="+", metavar="W", help="of each of Colvars' coordinates")
    add = parser.add_argument_group("trajectories: XTC, DCD, ...").add_argument
    add("--topology", metavar="FILE", help="a structure with the same atoms")
    add(
        "--features",
        choices=("dihedrals", "positions", "distances"),
        help="default dihedrals, or with --embed positions",
    )
    add("--atoms", metavar="SELECTION", help="in MDTraj's language (default: heavy atoms)")
    add("--dihedrals", metavar="A,B,...", help="such as phi,psi,chi1 or psi_ALA2 (default phi,psi)")
    add("--trajectories", nargs="+", metavar="FILE", help="one for each table, to give structures")
    add = parser.add_argument_group("frames").add_argument
    add("--skip", type=int, metavar="N", help="leave out the first N of each simulation")
    add("--stride", type=int, metavar="N", help="keep every Nth")
    add("--weights", metavar="FILE", help="of a weighted ensemble: a number for each run")
    group = parser.add_argument_group("units")
    add = group.add_mutually_exclusive_group().add_argument
    add("--temperature", type=float, metavar="K", help="needed for a bias or a grid")
    add("--kT", type=float, help="in place of --temperature")
    add = group.add_argument
    add("--energy-unit", choices=("kJ/mol", "kcal/mol"), default="kJ/mol", help="default kJ/mol")
    add("--dt", type=float, help="the time between frames (default: from the files)")
    add("--time-unit", metavar="NAME", help="for printing (default: from the files)")
    add = parser.add_argument_group("model").add_argument
    add("--tica", type=int, metavar="N", help="fit in the N slowest linear coordinates")
    add("--tica-lag", type=int, metavar="FRAMES", help="default: from the slowest correlation")
    add("--embed", type=int, metavar="N", help="fit in the N slowest curved coordinates")
    add("--sites", type=int, metavar="N", help="at most this many cells")
    add("--cells", metavar="FILE", help="fit on this mesh, or on the cells of a saved model")
    add("--lag", type=int, metavar="FRAMES", help="at which to fit D")
    add(
        "--diffusion",
        metavar="D",
        help="auto (the default), a number, scalar, per_axis, tensor, varying, varying_per_axis or "
        "varying_tensor",
    )
    add(
        "--populations", choices=("auto", "histogram", "transitions"),
        help="default auto: from the transitions if the runs are not at equilibrium",
    )  # fmt: skip
    add("--unbiased", nargs="+", metavar="FILE", help="runs that give D for a biased one")
    add("--current", action="store_true", help="estimate a steady current as well")
    add("--dim", type=int, help="the dimension of the frames' manifold (default: estimated)")
    add("--basins", type=int, metavar="K", help="default: from the gap in the timescales")
    add(
        "--bootstrap",
        type=int,
        metavar="N",
        help="resamples for the intervals (default 20; 0 for none)",
    )
    add = parser.add_argument_group("output").add_argument
    add("--out", metavar="FOLDER", default="manifoldfp-md", help="default manifoldfp-md")
    add("--no-pictures", action="store_true", help="write everything else")
    _colour_options(add)
