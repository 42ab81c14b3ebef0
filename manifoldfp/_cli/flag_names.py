"""The library's messages name Python's keywords. On the command line they must name flags."""

import re
from argparse import Namespace

_PHRASES = {
    "clean=False": "--no-clean",
    "weld=False": "--no-weld",
    "cells.largest_component()": "--largest-component",
    "wall(where)": "'wall: CONDITION'",
    "mfp.wall()": "wall",
    "screenshot='picture.png'": "--plot picture.png",
    "path='view.html'": "--plot view.html",
    "to tessellate_points": "as a cloud",
    "use tessellate_points": "add --points",
    "project it with positions=, or slice it with view": "slice it with --plot view.html",
    "use method='implicit'": "use fewer cells",
    "kT=": "--temperature or --kT",
    "n_landmarks=": "--stride",
    "md.read_dihedrals": "--topology",
    "md.embed": "--embed",
    "md.tica": "--tica",
    "with implied_timescales": "by its implied timescales",
    "bounds='file'": "--bounds file",
    "time=0": "--time-column 0",
    "read_umbrella": "--umbrella",
    "read_hills": "--hills",
}
_KEYWORD = re.compile(r"(?<![\w/'\"-])(\w+)=(?!=)(True|'\w+'|\[[\d, ]*\]|\d+)?")
_SUBJECT = re.compile(r"(?<![^:;] )(?<!\S)(\w+)(?= (?:must|is for|has shape|is -?\d|needs)\b)")


def with_flags(message: str, arguments: Namespace) -> str:
    known = vars(arguments).keys() - {"command", "file", "files"}
    for phrase, flag in _PHRASES.items():
        message = message.replace(phrase, flag)
    message = message.replace(
        "Use finer cells, from cells.refined() or converge", _refine(arguments)
    )

    def flag_for(match: re.Match[str]) -> str:
        if match[1] not in known:
            return match[0]
        value = match[2] if match.lastindex == 2 and match[2] != "True" else ""
        value = re.sub(r"[][' ]", "", value)
        return f"--{match[1].replace('_', '-')} {value}".rstrip()

    return _SUBJECT.sub(flag_for, _KEYWORD.sub(flag_for, message))


def _refine(arguments: Namespace) -> str:
    """The flag that gives finer cells."""
    if "rtol" not in vars(arguments):
        return "Use finer cells, with --spacing"
    return "Add --rtol 1e-2" if arguments.rtol is None else "Use a smaller --rtol, or --spacing"
