"""Numbers as text, with no more digits than their errors support."""

from __future__ import annotations

import math

from uncertainties import ufloat

# Without a stated error. No inversion of measured data supports more, but for its total amplitude.
DIGITS, TOTAL_DIGITS = 3, 4
_LEAST_ERROR = 1e-5  # of the value, which then has at most seven digits
_PLAIN_EXPONENTS = range(-3, 6)


def rounded(value: float, error: float | None = None, digits: int = DIGITS, sign: str = "±") -> str:
    """Such as "22.07 ± 0.14", "(2.85 ± 0.31)e-10" or, without an error, "12800".

    An error has one or two digits, as the Particle Data Group rounds it, and the value ends there.
    """
    if not math.isfinite(value):
        return "-"
    if not error or not math.isfinite(error):
        value = float(f"{value:.{digits - 1}e}")
        if not _is_plain(value):
            return f"{value:.{digits - 1}e}"
        return f"{value:.{max(digits - 1 - _exponent(value), 0)}f}" if value else "0"
    measured = ufloat(value, max(error, _LEAST_ERROR * abs(value)))
    style = "f" if _is_plain(max(abs(value), error)) else "e"
    return f"{measured:{style}}".replace("+/-", f" {sign} ")


def percent(fraction: float, error: float | None = None, sign: str = "±") -> str:
    """Such as "41%" or "40.7 ± 1.2%"."""
    if error:
        return rounded(100 * fraction, 100 * error, sign=sign) + "%"
    return (
        f"{fraction:.1%}" if 0 < min(abs(fraction), 1 - abs(fraction)) < 0.01 else f"{fraction:.0%}"
    )


def _exponent(value: float) -> int:
    return math.floor(math.log10(abs(value)))


def _is_plain(value: float) -> bool:
    return not value or _exponent(value) in _PLAIN_EXPONENTS
