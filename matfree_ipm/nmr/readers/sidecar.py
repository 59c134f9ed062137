"""The times that a BIDS sidecar lists for the volumes of an image."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from matfree_ipm.io.text import read_text
from matfree_ipm.nmr.file_names import stem
from matfree_ipm.nmr.kernels import QUANTITIES
from matfree_ipm.nmr.readers.record import Recording, find_file

_MAX_BYTES = 1 << 20
# For each key the kernel of its times, and the ScanningSequence that shows it to be the experiment.
_TIMES = {"EchoTime": ("cpmg", "SE"), "InversionTime": ("ir", "IR")}
# In s. Times that all lie beyond it were more likely written in ms, against the standard.
_LATEST_START = 1.0


def add_times(record: Recording, image: Path, kernel: Any) -> None:
    """Give the record the times that the .json file beside the image lists, if they suit."""
    if (path := find_file(image.parent, f"{stem(image)}.json")) is None:
        return
    fields, volumes = _fields(path), record.signal.shape[-1]
    listed = {key: times for key in _TIMES if (times := _varying(fields, key, path)) is not None}
    if len(listed) != 1:
        one = "both {} and {}" if listed else "neither {} nor {}"
        record.no_axes = f"{path.name} varies {one.format(*_TIMES)} from volume to volume"
        return
    ((key, times),) = listed.items()
    own, sequence = _TIMES[key]
    if isinstance(kernel, str) and QUANTITIES.get(kernel.lower()) not in (QUANTITIES[own], None):
        record.no_axes = f"{path.name} lists {key}, which is no axis of the kernel {kernel}"
    elif times.size != volumes:
        record.no_axes = f"{path.name} lists {times.size} values of {key} for {volumes} volumes"
    else:
        record.axes, record.customary = [times], True
        record.units = ("s" if times.min() < _LATEST_START else None,)
        record.notes.append(f"The times are the {key} of {path.name}.")
        if sequence in re.findall("[A-Z]+", str(fields.get("ScanningSequence")).upper()):
            record.kernels = (own,)


def _fields(path: Path) -> dict[str, Any]:
    try:
        fields = json.loads(read_text(path, _MAX_BYTES), parse_int=float)
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"{path} is not valid JSON: {error}") from error
    return fields if isinstance(fields, dict) else {}


def _varying(fields: dict[str, Any], key: str, path: Path) -> Any:
    """The times under a key, or None if all volumes have the same."""
    if not isinstance(times := fields.get(key), list):
        return None
    if not all(isinstance(time, float) and np.isfinite(time) for time in times):
        raise ValueError(f"{path}: {key} must list finite numbers")
    return np.array(times) if len(set(times)) > 1 else None
