"""Text exports of GeoSpec rock-core analysers."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from matfree_ipm.nmr.measurement import Calibration
from matfree_ipm.nmr.readers.instruments.parameters import MAX_PARAMETER_BYTES, ParameterList
from matfree_ipm.nmr.readers.limits import require_size
from matfree_ipm.nmr.readers.record import Recording, complex_from
from matfree_ipm.nmr.readers.tables.notation import parse_number
from matfree_ipm.nmr.readers.tables.table import parse_table

_MARK = re.compile(r"^[ \t]*\[GITData\]", re.MULTILINE)
_DATA = re.compile(r"^[ \t]*\[Data\].*", re.MULTILINE)
_SETTINGS = re.compile(r"\[Parameters\]([^[]*)")
_DIMENSIONS = re.compile(r"(\d{1,18})\s*[,;]\s*(\d{1,18})")
_TESTS = {
    3: ("cpmg",),
    7: ("ir",),
    105: ("diffusion",),
    106: ("ir", "cpmg"),
    108: ("diffusion", "cpmg"),
    110: ("cpmg", "cpmg"),
}


def is_geospec(text: str) -> bool:
    return _MARK.search(text, 0, MAX_PARAMETER_BYTES) is not None


def read_geospec(text: str, path: Path) -> Recording:
    section = _DATA.search(text, 0, MAX_PARAMETER_BYTES)
    if section is None:
        last = text.count("\n") + 1
        raise ValueError(f"{path}, line {last}: the file ends with no [Data] section")
    head = text[: section.start()]
    parameters = ParameterList(head, path)
    kernels = _TESTS.get(parameters.count("TestType"))
    if kernels is None:
        raise parameters.error("TestType", f"is not a relaxation or diffusion test {(*_TESTS,)}")
    sizes = _DIMENSIONS.match(parameters.text("Dimensions"))
    if sizes is None:
        raise parameters.error("Dimensions", "is not two counts")
    echoes, steps = int(sizes[1]), int(sizes[2])
    require_size(echoes * steps, f"{path}, Dimensions")
    if (steps > 1) != (len(kernels) == 2):
        raise parameters.error("Dimensions", f"does not suit a {len(kernels)}-D test")

    table = parse_table(text[section.end() :], path, first_line=head.count("\n") + 1)
    table.require_width(4, "X, Y, real and imaginary make")
    table.require_rows(echoes * steps, "Dimensions gives")
    x, y, real, imaginary = table.matrix().T.reshape(4, steps, echoes)
    for row in np.flatnonzero((x != x[0]) | (y != y[:, :1]))[:1] if steps > 1 else ():
        raise ValueError(f"{path}, line {table.lines[row]}: X and Y do not form a grid")
    axes = [y[:, 0], x[0]][-len(kernels) :]
    signal = complex_from(real, imaginary).squeeze()
    units = tuple(None if kernel == "diffusion" else "ms" for kernel in kernels)
    record = Recording(signal, axes, kernels, units, customary=True)
    record.notes += table.notes
    _calibrate(record, parameters, head)
    return record


def _calibrate(record: Recording, parameters: ParameterList, head: str) -> None:
    """`Calibration` is a volume for each machine unit. The file's volumes are in cm³."""
    stated = parameters.text("Calibration", "")
    factor = parse_number(stated or "0")
    if factor == 0:
        return
    if factor is None or not 0 < factor < np.inf:
        record.notes.append(f"The calibration {stated[:40]!r} is not a positive number: not used.")
        return
    section = _SETTINGS.search(head)  # the fluids' sections have a HydrogenIndex too
    settings = ParameterList(section[1] if section else "", parameters.path)
    for key in ("HydrogenIndex", "RelativeCalibration"):
        if parse_number(value := settings.text(key, "1")) not in (0, 1):
            record.notes.append(
                f"No volume is given: the file does not say whether its calibration, {factor:.5g} "
                f"ml, allows for {key} = {value[:40]!r}."
            )
            return
    record.calibration = Calibration(factor, "ml")
