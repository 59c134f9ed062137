"""The values of --region and --grids, which may have units."""

from __future__ import annotations

import argparse
import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from matfree_ipm.nmr import kernels
from matfree_ipm.nmr.readers.units import TIME_UNITS, spell_unit
from matfree_operators.base import Vector

D_UNITS = {"m2/s": 1.0, "cm2/s": 1e-4, "mm2/s": 1e-6, "um2/ms": 1e-9, "um2/s": 1e-12}
_VALUE = re.compile(r"([-+]?(?:[\d._]+(?:e[-+]?\d+)?|inf(?:inity)?))\s*(.*)", re.IGNORECASE)


class Range(NamedTuple):
    """Limits in SI units, the text that gave them, and the kinds of their units ("" for none)."""

    low: float
    high: float
    text: str
    kinds: frozenset[str]


def region(text: str) -> list[Range]:
    try:
        return [_range(word.strip()) for word in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not LOW:HIGH for each axis, with LOW < HIGH, "
            f"in {', '.join([*TIME_UNITS, *D_UNITS])}"
        ) from None


def grids(text: str) -> Any:
    words = [word.strip() for word in text.split(",")]
    try:
        each = [_grid(word, len(words)) for word in words]
    except (ValueError, KeyError):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not POINTS or LOW:HIGH[:POINTS] for each axis, with 0 < LOW < HIGH "
            f"and 2 to {kernels.MAX_GRID_POINTS:,} points"
        ) from None
    return each[0] if len(each) == 1 and isinstance(each[0], int) else each


def limits(ranges: Sequence[Range]) -> list[tuple[float, float]]:
    return [(it.low, it.high) for it in ranges]


def on_axes(ranges: Sequence[Range], names: Sequence[str]) -> list[Range]:
    """A range for each kernel. A lone range goes to the axis that its unit names."""
    if len(ranges) == len(names):
        return list(ranges)
    text, quantities = ",".join(it.text for it in ranges), kernels.quantity_names(names)
    meant = {"a time": "T2" if "cpmg" in names else "T1", "a diffusivity": "D"}
    wanted = {meant[kind] for kind in ranges[0].kinds if kind}
    chosen = [kernels.QUANTITIES.get(name) in wanted for name in names]
    if len(ranges) > 1 or sum(chosen) != 1:
        raise ValueError(
            f"--region {text} does not suit a run of {'-'.join(quantities)}: give a range for each "
            "axis, with : for the whole axis, or one range whose unit fits just one of them"
        )
    return [ranges[0] if is_chosen else _range(":") for is_chosen in chosen]


def check_units(
    regions: Sequence[Sequence[Range]], names: Sequence[str], on: Sequence[Vector]
) -> list[str]:
    """Notes on times without a unit. It is an error if they cannot be meant as seconds."""
    notes = []
    for ranges in regions:
        for given, name, grid in zip(ranges, names, on, strict=False):
            kind = "a time" if name in kernels.TIME_KERNELS else "a diffusivity"
            if name != kernels.CUSTOM and (wrong := given.kinds - {kind, ""}):
                raise ValueError(f"--region {given.text} is {min(wrong)}, where {kind} is needed")
            if "" in given.kinds and name in kernels.TIME_KERNELS:
                if any(grid[-1] < limit < math.inf for limit in given[:2]):
                    raise ValueError(
                        f"--region {given.text} has no unit, and in seconds it reaches beyond the "
                        "grid: add the unit, such as ms or s"
                    )
                notes.append(f"--region {given.text} was read in seconds where it has no unit.")
    return notes


def _range(text: str) -> Range:
    low, high = text.split(":")
    ends = _value(low or "0"), _value(high or "inf")
    if not ends[0][0] < ends[1][0]:
        raise ValueError(text)
    kinds = frozenset(kind for value, kind in ends if 0 < value < math.inf)
    return Range(ends[0][0], ends[1][0], text, kinds)


def _value(text: str) -> tuple[float, str]:
    if (match := _VALUE.fullmatch(text.strip())) is None:
        raise ValueError(text)
    number, unit = float(match[1]), spell_unit(match[2])
    if not unit:
        return number, ""
    if unit in TIME_UNITS:
        return _scaled(number, TIME_UNITS[unit]), "a time"
    if (unit := unit.translate({ord("²"): "2", ord("^"): "", 0xB5: "u", 0x3BC: "u"})) in D_UNITS:
        return _scaled(number, D_UNITS[unit]), "a diffusivity"
    raise ValueError(text)


def _scaled(number: float, unit: float) -> float:
    """Without the product's rounding, so that 8.2 ms is the 0.0082 s of a grid and of the page."""
    return float(f"{number * unit:.15g}")


def _grid(word: str, axes: int) -> Any:
    if ":" not in word:
        return int(word) if word else None
    first, last, *count = word.split(":")
    low, high = _value(first)[0], _value(last)[0]
    points = int(":".join(count)) if count else kernels.default_points(axes)
    if not (0 < low < high < math.inf and 2 <= points <= kernels.MAX_GRID_POINTS):
        raise ValueError(word)
    return np.geomspace(low, high, points)
