"""`matfree-ipm demo nmr`."""

from __future__ import annotations

import argparse
from typing import Any

import numpy as np

from matfree_ipm import nmr
from matfree_ipm.cli import common, outputs
from matfree_ipm.cli.nmr.outcome import RunOutcome
from matfree_ipm.cli.nmr.printing import print_one
from matfree_ipm.cli.nmr.runs import invert
from matfree_ipm.nmr import figure

_DEMO = {"inversion_factor": 1.8, "phase": 40.0}  # flaws for the defaults to find
_DEMO_RESAMPLES = 10
_DEMO_DECADES, _DEMO_FRACTION = 0.1, 0.03  # how near a peak must come to the planted one


def run_demo(arguments: argparse.Namespace) -> int:
    """Invert a generated T1–T2 signal, and check the peaks."""
    guard = outputs.Guard(arguments.overwrite)
    if arguments.output:
        figure.figure_format(arguments.output)
        figure.require_matplotlib()
        guard.check(arguments.output)
    measurement = nmr.synthetic(inversion_factor=_DEMO["inversion_factor"], phase=_DEMO["phase"])
    settings = common.solver_settings(arguments)
    found = invert(measurement, settings | {"resamples": _DEMO_RESAMPLES})
    if arguments.output:
        guard.check(arguments.output)
        nmr.plot(found, arguments.output)
    recovered = len(found.peaks) >= len(measurement.components) and all(
        abs(peak.fraction - fraction) <= _DEMO_FRACTION
        and np.abs(np.log10(np.divide(peak.log_mean, centre))).max() <= _DEMO_DECADES
        for peak, (fraction, *centre) in zip(found.peaks, measurement.components, strict=False)
    )
    outcome = RunOutcome.of("generated", found, [], [arguments.output] if arguments.output else [])
    planted = _DEMO | {"components": measurement.components, "recovered": recovered}
    _print(outcome, planted, arguments.json)
    return outcome.code or (0 if recovered else common.NOT_SOLVED)


def _print(outcome: RunOutcome, planted: dict[str, Any], as_json: bool) -> None:
    if as_json:
        common.print_json(outcome.summary | {"planted": planted})
        return
    print_one(outcome, as_json)
    print(
        f"\nPlanted, with a phase of {planted['phase']:g} degrees and an inversion factor of "
        f"{planted['inversion_factor']:g} ({'' if planted['recovered'] else 'NOT '}recovered):"
    )
    rows = [[f"{f:.1%}", f"{1e3 * t1:g}", f"{1e3 * t2:g}"] for f, t1, t2 in planted["components"]]
    common.print_table([["fraction", "T1 (ms)", "T2 (ms)"], *rows])
