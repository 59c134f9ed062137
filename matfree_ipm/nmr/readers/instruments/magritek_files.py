"""Which parameter file describes a Prospa data file, and which files are its runs."""

from __future__ import annotations

import re
from pathlib import Path

from matfree_ipm.nmr.readers.instruments import magritek
from matfree_ipm.nmr.readers.instruments.parameters import ParameterList
from matfree_ipm.nmr.readers.instruments.spinsolve import STEP_FILE
from matfree_ipm.nmr.readers.record import find_file

DEPTH_FILE = re.compile(r"data-(-?\d+(?:\.\d+)?)um\.dat", re.IGNORECASE)  # of an NMR-MOUSE lift
_COMPANIONS = (".par", ".par.bak", ".pt1", ".pt2", ".script", STEP_FILE.lower())


def folder_parameters(folder: Path) -> Path | None:
    """The parameter file of a folder that holds one experiment."""
    return find_file(folder, "acqu.par") or find_file(folder, "acq.par")


def is_companion(path: Path) -> bool:
    """Whether a file is a setting or a plot that stands for the experiment in its folder."""
    return path.name.lower().endswith(_COMPANIONS) and folder_parameters(path.parent) is not None


def parameters_of(path: Path) -> ParameterList | None:
    """Those of the folder, or else of NAME.par for NAME.dat and for its repeats NAME1.dat, …"""
    if found := folder_parameters(path.parent):
        return ParameterList.read(found)
    stem = re.sub(r"\.(gz|bz2)$", "", path.name, flags=re.IGNORECASE).rpartition(".")[0]
    own = [file for file in path.parent.iterdir() if _shares_name(file, stem)]
    for found in sorted(own, key=lambda file: -len(file.name))[:1]:
        parameters = ParameterList.read(found)
        if magritek.is_known(parameters):
            return parameters
    return None


def described_by(parameter_file: Path, files: list[Path]) -> list[Path]:
    """The data files that a NAME.par belongs to."""
    named = [file for file in files if _shares_name(parameter_file, file.stem)]
    return [f for f in named if (found := parameters_of(f)) and found.path == parameter_file]


def depths(folder: Path) -> list[tuple[str, Path]]:
    """The label and the file of each depth of a profile, shallowest first."""
    matches = ((DEPTH_FILE.fullmatch(path.name), path) for path in folder.iterdir())
    found = sorted((float(match[1]), path) for match, path in matches if match)
    return [(f"{depth:g} um", path) for depth, path in found]


def usual_data(parameter_file: Path) -> Path | None:
    """The file that holds the signal, among the axes and plots that the software also saves."""
    name = magritek.experiment(ParameterList.read(parameter_file))
    usual = (f"{name}.dat", "data.2d", "data.1d", "data.csv", "data.dat")
    return next(filter(None, (find_file(parameter_file.parent, file) for file in usual)), None)


def _shares_name(parameter_file: Path, stem: str) -> bool:
    name, stem = parameter_file.stem.lower(), stem.lower()
    if parameter_file.suffix.lower() != ".par" or not stem.startswith(name):
        return False
    return re.fullmatch(r"\d*", stem[len(name) :]) is not None and parameter_file.is_file()
