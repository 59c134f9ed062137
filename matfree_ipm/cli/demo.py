"""`matfree-ipm demo`: find sharp lines behind a wide blur, and check the answer."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.fft import irfft, rfft
from scipy.sparse.linalg import LinearOperator

from matfree_ipm.cli import common, outputs
from matfree_ipm.frontends.least_squares import least_squares
from matfree_ipm.io.results import save_result
from matfree_ipm.model.result import Interrupted, Result, State, Status
from matfree_ipm.model.settings import Settings
from matfree_ipm.runtime.memory import require_memory, vector_bytes
from matfree_operators.base import Vector

DEFAULT_SIZE, LEAST_SIZE = 1 << 15, 128
SPIKES = 16  # one in each equal part of the signal, 1 to 2 high
HARMONICS = 20  # the blur's response falls by e within so many
NOISE = 0.03  # of the highest sample
RIDGE = 3e-3  # over the size, since the data shrink as the blur spreads them
DETECTED = 0.5  # half of the smallest spike
# The diagonal alone is stopped at this many times the products of the solver's own choice.
PATIENCE = 5


class Instance(NamedTuple):
    signal: Vector
    gains: Vector
    samples: Vector
    l2: float


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "kind",
        nargs="?",
        choices=("sparse", "nmr"),
        default="sparse",
        help="spikes behind a wide blur (the default), or an NMR relaxation map",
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
    steps: list[str] = []
    try:
        result = _solve(instance, lambda state: steps.append(state.newton_step), settings)
    except Interrupted as interrupt:
        result = interrupt.result
    checks = _verify(instance, result.x, settings.get("tol", Settings.tol))
    if arguments.output:
        guard.check(arguments.output)
        save_result(result, arguments.output)
    if arguments.json:
        sizes = dict.fromkeys(("rows", "columns"), instance.signal.size)
        common.print_json(sizes | common.result_summary(result) | {"checks": checks})
    else:
        _print_result(instance, result, steps)
        _print_checks(checks)
        if result.status == Status.OPTIMAL:
            _compare_with_diagonal(instance, result, settings)
    if result.status == Status.OPTIMAL and not checks["verified"]:
        return common.NOT_SOLVED
    return common.exit_code(result.status)


def _generate(size: int) -> Instance:
    if size < LEAST_SIZE:
        raise ValueError(f"--size must be at least {LEAST_SIZE}, not {size}")
    require_memory(vector_bytes(size, size), f"a demo of {size:,} unknowns")
    rng, signal = np.random.default_rng(0), np.zeros(size)
    places = (np.arange(SPIKES) + rng.uniform(0.3, 0.7, SPIKES)) * size / SPIKES
    signal[places.astype(int)] = rng.uniform(1, 2, SPIKES)
    gains = np.exp(-np.square(np.arange(size // 2 + 1) / HARMONICS))
    clean = irfft(gains * rfft(signal), size)
    return Instance(signal, gains, rng.normal(clean, NOISE * clean.max()), RIDGE / size)


def _solve(
    instance: Instance, callback: Callable[[State], object], settings: dict[str, Any]
) -> Result:
    size = instance.signal.size

    def blur(x: Vector) -> Vector:
        return np.asarray(irfft(instance.gains * rfft(x.ravel()), size))

    C = LinearOperator((size, size), matvec=blur, rmatvec=blur, dtype=float)
    return least_squares(
        C, instance.samples, l2=instance.l2, lower=0, callback=callback, **settings
    )


def _verify(instance: Instance, x: Vector, tol: float) -> dict[str, Any]:
    """Judge x with NumPy's FFT, and nothing from the solver or its operator.

    The misfit is a feasible dual point, so the gap bounds the distance from the least objective.
    """
    signal, gains, samples, l2 = instance
    misfit = samples - np.fft.irfft(gains * np.fft.rfft(x), x.size)
    pull = np.fft.irfft(gains * np.fft.rfft(misfit), x.size).clip(0)
    primal = (misfit @ misfit + l2 * x @ x) / 2
    dual = misfit @ samples - (misfit @ misfit + pull @ pull / l2) / 2
    gap = (primal - dual) / primal
    # A spike comes back as a narrow peak. Each has a part of the signal to itself, and so has the
    # stretch between two of them.
    parts = ((np.arange(x.size) * SPIKES / x.size + 0.25) * 2).astype(int) % (2 * SPIKES)
    found, planted = (np.bincount(parts, it) for it in (x, signal))
    return {
        "verified": bool(gap <= tol and x.min() >= 0),
        "gap": gap,
        "tol": tol,
        "spikes": SPIKES,
        "spikes_found": ((found > DETECTED) & (planted > 0)).sum(),
        "false_spikes": ((found > DETECTED) & (planted == 0)).sum(),
        "signal_error": np.linalg.norm(found - planted) / np.linalg.norm(planted),
    }


def _print_result(instance: Instance, result: Result, steps: list[str]) -> None:
    size, l2 = instance.signal.size, instance.l2
    stored = f"the matrix would take {8e-9 * size**2:.3g} GB"
    fields = {
        "problem": f"minimize |Cx - d|^2/2 + {l2:.1e} |x|^2/2 over {size:,} unknowns x >= 0",
        "operator": f"a wide blur by FFT, never stored ({stored})",
    }
    if steps:
        fields["method"] = (
            f"interior point, with Newton steps by {result.linear_solver.upper()} {steps[-1]}"
            + f" of rank {result.history[-1].rank}" * bool(result.history[-1].rank)
        )
    common.print_fields(fields | common.result_fields(result))


def _print_checks(checks: dict[str, Any]) -> None:
    print("\nChecked from x alone, with NumPy's FFT:")
    verdict = "verified: within" if checks["verified"] else "NOT verified: above"
    common.print_fields(
        {
            "duality gap": f"{checks['gap']:.1e} of the objective ({verdict} {checks['tol']:g})",
            "spikes": f"{checks['spikes_found']} of the {checks['spikes']} planted ones found, "
            f"and {checks['false_spikes']} false ones",
            "their heights": f"off by {checks['signal_error']:.1%}, from the noise and the ridge",
        }
    )


def _compare_with_diagonal(instance: Instance, own: Result, settings: dict[str, Any]) -> None:
    print("\nThe same solve, preconditioned by the diagonal alone:", flush=True)
    plain = settings | {"preconditioner": "diagonal", "verbose": False, "checkpoint": None}
    result = _solve(instance, lambda state: state.products > PATIENCE * own.products, plain)
    outcome = f"not solved: its gap is {result.residuals.gap:.1e}"
    common.print_fields(
        {
            "outcome": "solved" if result.status == Status.OPTIMAL else outcome,
            "after": f"{result.krylov_iterations:,} Krylov steps and {result.products:,} products, "
            f"which is {result.products / own.products:.1f} times as many",
        }
    )
