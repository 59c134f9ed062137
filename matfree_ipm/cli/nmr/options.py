"""The options of `matfree-ipm nmr`, and the keywords that they stand for."""

from __future__ import annotations

import argparse
import math
import re
from pathlib import Path
from typing import Any

from matfree_ipm.cli import common
from matfree_ipm.cli.nmr import folder, ranges
from matfree_ipm.model.settings import Settings
from matfree_ipm.nmr import checks, figure, kernels
from matfree_ipm.nmr.readers.read import read_array
from matfree_ipm.nmr.readers.units import TIME_UNITS, UNITS, spell_unit
from matfree_ipm.nmr.rules import RULES
from matfree_ipm.nmr.smoothing import ORDERS

_CHECKED = (
    "l1",
    "l2",
    "smoothing",
    "inversion_factor",
    "phase",
    "drop_echoes",
    "noise",
    "resamples",
)
_OF_STACKS = ("refocusing", "assumed_t1")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Lists have one entry for each axis, rows first, separated by commas. Values of grids and "
        "regions take a unit, such as ms or um2/ms. Without one they are in s or m2/s."
    )
    add = parser.add_argument
    add("paths", nargs="+", metavar="PATH", help="a file, or a folder; several make a batch")
    common.add_output_options(parser, "FOLDER", "write the figure, CSV tables and an .npz here")
    add(
        "--figure",
        choices=(*figure.FORMATS, folder.HTML, "none"),
        help="png by default; html is one interactive page",
    )
    add(
        "--region",
        action="append",
        default=[],
        type=ranges.region,
        metavar="LOW:HIGH",
        help="also report this part, such as :33ms or 0.1s:1s,10ms:50ms; may be repeated",
    )
    add("--resamples", type=int, metavar="N", help="error bars from N resampled signals")
    add("--exponentials", type=int, metavar="N", help="also fit N discrete components")
    add(
        "--stack",
        action="store_true",
        help="PATH holds many decays: NIfTI, an array or a table by depth",
    )
    add("--mask", metavar="FILE", help="1 for each decay to invert, as NIfTI, text or .npy")

    add = parser.add_argument_group("what the file does not say").add_argument
    add("--kernels", type=_words, metavar="LIST", help=", ".join(kernels.QUANTITIES))
    add("--units", type=_words, metavar="LIST", help=", ".join(UNITS))
    add("--axes", type=_words, metavar="LIST", help="axis files, or arrays of an .npz or .mat file")
    add(
        "--echo-spacing",
        type=_time_with_unit,
        metavar="TIME",
        help="in place of --axes, for a stack with echoes at 1, 2, 3, ... times this, such as 10ms",
    )
    add("--variable", metavar="NAME", help="the signal's array in an .npz or .mat file")
    add(
        "--columns",
        type=_words,
        metavar="LIST",
        help="labels for a table's columns from the left, such as skip,time,real,imag",
    )

    add = parser.add_argument_group("model").add_argument
    add("--grids", type=ranges.grids, metavar="LIST", help="POINTS, or LOW:HIGH[:POINTS]")
    add("--l1", type=float, metavar="WEIGHT", help="the weight on the sum (0)")
    add("--l2", type=_number_or_word, metavar="WEIGHT", help=f"or {', '.join(RULES)}")
    add("--smoothing", choices=ORDERS, help="what l2 weighs (identity)")
    add("--inversion-factor", type=_number_or_word, metavar="FACTOR", help="or fit (the default)")
    add("--phase", type=_number_or_word, metavar="DEGREES", help="or auto (the default)")
    add("--drop-echoes", type=int, metavar="N", help="leave out the first N echoes")
    add("--noise", type=float, metavar="SIGMA", help="the noise level, if it is known")
    add("--weights", metavar="FILE", help="a factor on each residual, as text or .npy")
    add("--baseline", action="store_true", default=None, help="fit a constant to each echo train")
    add("--signed", action="store_true", default=None, help="allow negative amplitudes")
    add(
        "--no-corrections",
        action="store_false",
        dest="corrections",
        default=None,
        help="leave the flaws of the signal out of the model",
    )
    add(
        "--refocusing",
        type=_number_or_word,
        metavar="DEGREES",
        help="or fit: the angle of a stack's refocusing pulses",
    )
    add(
        "--assumed-t1",
        type=_time,
        metavar="TIME",
        help="the T1 that a stack's stimulated echoes assume, such as 1.2s",
    )
    common.add_solver_options(parser)


def read_options(arguments: argparse.Namespace) -> dict[str, Any]:
    names = ("kernels", "units", "axes", "variable", "columns")
    return {name: getattr(arguments, name) for name in names}


def invert_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `invert`, checked once rather than for each file of a batch."""
    for name in (*_OF_STACKS, "echo_spacing"):
        if getattr(arguments, name) is not None and not arguments.stack:
            raise ValueError(f"--{name.replace('_', '-')} is an option of a --stack")
    options = {name: value for name in _CHECKED if (value := getattr(arguments, name)) is not None}
    checks.check_options(**options)
    settings = common.solver_settings(arguments)
    Settings.from_keywords(settings)
    if arguments.weights:
        options["weights"] = read_array(Path(arguments.weights))
    options |= {
        name: it
        for name in ("grids", "baseline", "signed", "corrections", *_OF_STACKS)
        if (it := getattr(arguments, name)) is not None
    }
    return options | settings


def _words(text: str) -> list[str]:
    return [word.strip() for word in text.split(",")]


def _time(text: str) -> float:
    """In seconds, which is also the unit of a bare number."""
    match = re.fullmatch(r"((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?) ?(.*)", text.strip())
    scale = TIME_UNITS.get(spell_unit(match[2] or "s"), 0) if match else 0
    if not (match and 0 < (seconds := scale * float(match[1])) < math.inf):
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive time, such as 10ms or 1.2s")
    return seconds


def _time_with_unit(text: str) -> float:
    if isinstance(_number_or_word(text), float):
        raise argparse.ArgumentTypeError(f"{text!r} needs its unit, as in 10ms or 0.01s")
    return _time(text)


def _number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text.lower()
