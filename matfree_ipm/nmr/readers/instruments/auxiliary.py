"""Files that instruments save beside their runs, and that are no runs themselves."""

from __future__ import annotations

import re
from collections.abc import Collection

from matfree_ipm.nmr.readers.instruments.magritek_files import DEPTH_FILE

_DISTRIBUTION = re.compile(r"(.+)_(t[12])spec\.dat(\.gz|\.bz2)?")
_NOISE_RECORD = re.compile(r"(.+)_ref(\.hrd(?:\.gz|\.bz2)?)")
_SPECTRUM = re.compile(r"spectr(um|a)\w*\.\w+")
_AXIS_COPIES = ("t1axis.dat", "t2axis.dat")
_SIGNAL_COPIES = ("data2d.dat", "2ddata.dat")


def purpose(name: str, neighbours: Collection[str]) -> str | None:
    """What a file is, if it is no run. Its name and all those in its folder are in lower case."""
    if match := _DISTRIBUTION.fullmatch(name):
        return f"a saved {match[2].upper()} distribution"
    if _SPECTRUM.fullmatch(name) and (name.endswith((".1d", ".2d")) or "acqu.par" in neighbours):
        return "a saved spectrum or distribution"
    if is_noise_record(name, neighbours):
        return "a Helios noise record"
    if name in _AXIS_COPIES + _SIGNAL_COPIES and any(map(DEPTH_FILE.fullmatch, neighbours)):
        return f"a copy of the {'times' if name in _AXIS_COPIES else 'signals'} of a depth profile"
    return None


def is_noise_record(name: str, neighbours: Collection[str]) -> bool:
    """Where no _ref file has a partner, the ending is part of a sample's name."""
    if not _NOISE_RECORD.fullmatch(name):
        return False
    matches = filter(None, map(_NOISE_RECORD.fullmatch, neighbours))
    return any(match[1] + match[2] in neighbours for match in matches)
