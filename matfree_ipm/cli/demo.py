"""`matfree-ipm demo`: recover a sparse signal from a quarter of its DCT, and check the answer."""

from __future__ import annotations

import argparse
from typing import Any, NamedTuple

import numpy as np
from scipy.fft import dct, idct

from matfree_ipm.cli import common, outputs
from matfree_ipm.frontends.least_squares import least_squares
from matfree_ipm.io.results import save_result
from matfree_ipm.model.result import Interrupted, Result, Status
from matfree_ipm.model.settings import Settings
from matfree_ipm.runtime.memory import require_memory, vector_bytes
from matfree_operators import SubsampledDCT
from matfree_operators.base import Indices, Vector

DEFAULT_SIZE = 1 << 18
_UNKNOWNS_PER_SAMPLE = 4
_UNKNOWNS_PER_SPIKE = 128  # well inside the region where l1 recovery works
_NOISE = 0.005  # spikes are 1 to 2 high
_WEIGHT = 0.01  # four standard deviations of the noise as it appears in C'd
_DETECTED = 0.5  # half of the smallest spike


class _Instance(NamedTuple):
    signal: Vector
    rows: Indices
    samples: Vector


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "kind",
        nargs="?",
        choices=("sparse", "nmr"),
        default="sparse",
        help="sparse recovery from a subsampled DCT (the default), or an NMR relaxation map",
    )
    add("--size", type=int, metavar="N", help=f"unknowns of the sparse demo ({DEFAULT_SIZE:,})")
    common.add_output_options(parser, "FILE", "save the result (.npz), or the NMR picture (.png)")
    common.add_solver_options(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.kind == "nmr":
        from matfree_ipm.cli.nmr import run_demo

        if arguments.size is not None:
            raise ValueError("--size belongs to the sparse demo")
        return run_demo(arguments)
    guard = outputs.Guard(arguments.overwrite)
    guard.check(arguments.output)
    instance = _generate(DEFAULT_SIZE if arguments.size is None else arguments.size)
    settings = common.solver_settings(arguments)
    C = SubsampledDCT(instance.signal.shape, instance.rows)
    try:
        result = least_squares(C, instance.samples, l1=_WEIGHT, **settings)
    except Interrupted as interrupt:
        result = interrupt.result
    checks = _verify(instance, result.x, settings.get("tol", Settings.tol))
    if arguments.output:
        guard.check(arguments.output)
        save_result(result, arguments.output)
    if arguments.json:
        sizes = {"rows": C.shape[0], "columns": C.shape[1]}
        common.print_json(sizes | common.result_summary(result) | {"checks": checks})
    else:
        _print_text(C.shape, result, checks)
    if result.status == Status.OPTIMAL and not checks["verified"]:
        return common.NOT_SOLVED
    return common.exit_code(result.status)


def _generate(size: int) -> _Instance:
    if size < _UNKNOWNS_PER_SPIKE:
        raise ValueError(f"--size must be at least {_UNKNOWNS_PER_SPIKE}, not {size}")
    samples, spikes = size // _UNKNOWNS_PER_SAMPLE, size // _UNKNOWNS_PER_SPIKE
    require_memory(vector_bytes(samples, size), f"a demo of {size:,} unknowns")
    rng = np.random.default_rng(0)
    signal = np.zeros(size)
    heights = rng.choice([-1, 1], spikes) * rng.uniform(1, 2, spikes)
    signal[rng.choice(size, spikes, replace=False)] = heights
    rows = np.sort(rng.choice(size, samples, replace=False))
    return _Instance(signal, rows, dct(signal, norm="ortho")[rows] + rng.normal(0, _NOISE, samples))


def _verify(instance: _Instance, x: Vector, tol: float) -> dict[str, Any]:
    """Judge x with SciPy's DCT, and nothing from the solver or its operator.

    The misfit, scaled until |C'u| <= weight, is a feasible dual point u, so the gap bounds the
    distance from the least objective.
    """
    signal, rows, samples = instance
    misfit = samples - dct(x, norm="ortho")[rows]
    spectrum = np.zeros_like(x)
    spectrum[rows] = misfit
    u = misfit * _WEIGHT / max(_WEIGHT, np.abs(idct(spectrum, norm="ortho")).max())
    primal = misfit @ misfit / 2 + _WEIGHT * np.abs(x).sum()
    gap = (primal - (u @ samples - u @ u / 2)) / primal
    detected, planted = np.abs(x) > _DETECTED, signal != 0
    return {
        "verified": bool(gap <= tol),
        "gap": gap,
        "tol": tol,
        "spikes": planted.sum(),
        "spikes_found": (detected & planted).sum(),
        "false_spikes": (detected & ~planted).sum(),
        "signal_error": np.linalg.norm(x - signal) / np.linalg.norm(signal),
    }


def _print_text(shape: tuple[int, int], result: Result, checks: dict[str, Any]) -> None:
    rows, columns = shape
    common.print_fields(
        {
            "problem": f"minimize |Cx - d|^2/2 + {_WEIGHT} |x|_1, with {columns:,} unknowns",
            "operator": f"{rows:,} rows of a DCT, never stored "
            f"(the matrix would take {8e-9 * rows * columns:.3g} GB)",
        }
        | common.result_fields(result)
    )
    print("\nChecked from x alone, with SciPy's DCT:")
    verdict = "verified: within" if checks["verified"] else "NOT verified: above"
    common.print_fields(
        {
            "duality gap": f"{checks['gap']:.1e} of the objective ({verdict} {checks['tol']:g})",
            "spikes": f"{checks['spikes_found']:,} of the {checks['spikes']:,} planted ones found, "
            f"and {checks['false_spikes']:,} false ones",
            "signal error": f"{checks['signal_error']:.1%}, from the noise and the l1 shrinkage",
        }
    )
