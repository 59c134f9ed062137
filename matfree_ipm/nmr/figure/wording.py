"""The symbols, numbers and sentences that figures and pages show."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any

from matfree_ipm.io.text import plain
from matfree_ipm.nmr.digits import DIGITS, TOTAL_DIGITS, percent, rounded
from matfree_ipm.nmr.inversion import Inversion
from matfree_ipm.nmr.kernels import grid_unit
from matfree_ipm.nmr.peaks import Peak

_SUBSCRIPTS = str.maketrans("12", "₁₂")
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def symbol(quantity: str) -> str:
    return quantity.translate(_SUBSCRIPTS)


def axis_label(quantity: str, kernel: str) -> str:
    """Such as "$T_{2}$ (ms)", for Matplotlib."""
    name = f"${quantity[0]}_{{{quantity[1:]}}}$".replace("_{}", "")
    return with_unit(name, grid_unit(kernel)[0])


def with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def calibration(found: Any) -> tuple[float, str]:
    """The factor and the unit with which the amplitudes of an inversion or a stack are shown."""
    given = getattr(found, "calibration", None)
    return (given.factor, plain(given.unit)) if given else (1.0, "")


def number(value: float, error: float | None = None, digits: int = DIGITS) -> str:
    return _typeset(rounded(value, error, digits))


def share(part: Peak) -> str:
    return _typeset(percent(part.fraction, part.errors.fraction if part.errors else None))


def amplitude(found: Inversion, part: Peak) -> str:
    factor, unit = calibration(found)
    error = factor * part.errors.amplitude if part.errors else None
    digits = TOTAL_DIGITS if part is found.total else DIGITS
    return f"{number(factor * part.amplitude, error, digits)} {unit}".strip()


def log_mean(found: Inversion, part: Peak, axis: int) -> str:
    if not math.isfinite(part.log_mean[axis]):
        return "–"
    unit, scale = grid_unit(found.kernels[axis])
    error = scale * part.errors.log_mean[axis] if part.errors else None
    return f"{number(scale * part.log_mean[axis], error)} {unit}".strip()


def ratio(found: Inversion, part: Peak) -> str:
    """T1/T2 from the log means; empty for an experiment that lacks one."""
    means = dict(zip(found.quantities, part.log_mean, strict=True))
    return number(means["T1"] / means["T2"], digits=2) if {*means} >= {"T1", "T2"} else ""


def limits(quantity: str, kernel: str, low: float, high: float) -> str:
    """Such as "T₂ < 33 ms"; empty for a range that is open at both ends."""
    unit, scale = grid_unit(kernel)
    name, start, end = symbol(quantity), *(_limit(scale * value) for value in (low, high))
    if low <= 0:
        text = f"{name} < {end} {unit}" if high < math.inf else ""
    else:
        text = f"{start} ≤ {name} < {end} {unit}" if high < math.inf else f"{name} ≥ {start} {unit}"
    return text.strip()


def region_limits(found: Inversion, ranges: Sequence[tuple[float, float]]) -> str:
    per_axis = zip(found.quantities, found.kernels, ranges, strict=True)
    texts = (limits(quantity, kernel, *ends) for quantity, kernel, ends in per_axis)
    return ", ".join(filter(None, texts)) or "the whole grid"


def rule(found: Any) -> str:
    """What chose the l2 of an inversion or a stack, and what it weighs if that is not the usual."""
    return plain(
        found.rule + ("" if found.smoothing == "identity" else f", {found.smoothing} smoothing")
    )


def weight(found: Inversion) -> str:
    """Such as "l2 = 0.012 (auto, curvature smoothing)"."""
    l1 = f", l1 = {number(found.l1)}" if found.l1 else ""
    return f"l2 = {number(found.l2)} ({rule(found)}){l1}"


def _limit(value: float) -> str:
    """A limit is the user's choice and has no error, so it keeps its digits."""
    return _typeset(f"{value:g}")


def _typeset(text: str) -> str:
    """With powers of ten and minus signs as they are printed."""
    text = re.sub(r"e([+-]\d+)", lambda e: "×10" + str(int(e[1])).translate(_SUPERSCRIPTS), text)
    return text.replace("-", "−")
