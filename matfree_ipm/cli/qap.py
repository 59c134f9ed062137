"""`matfree-ipm qap FILE...`: bound quadratic assignment problems, alone or under mpiexec."""

from __future__ import annotations

import argparse
import sys
from dataclasses import replace
from decimal import ROUND_FLOOR, Context
from typing import Any

from matfree_ipm import qap
from matfree_ipm.cli import common, outputs, signals
from matfree_ipm.distributed import launched
from matfree_ipm.model.result import Interrupted, Result, Status
from matfree_ipm.qap.instance import Instance
from matfree_ipm.qap.linearization import require_room, shape_at

# A printed lower bound is rounded down, so that it is still one.
_DOWNWARDS = Context(prec=10, rounding=ROUND_FLOOR)
_COLUMNS = {
    "n": 4,
    "status": 15,
    "lower bound": 14,
    "rounded up": 12,
    "upper bound": 12,
    "gap": 7,
    "iterations": 10,
    "seconds": 8,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="QAPLIB files, plain or compressed"
    )
    parser.add_argument(
        "--level",
        type=int,
        choices=(1, 2),
        default=1,
        help="of the relaxation: 2 is far stronger, and fits up to about n = 25 (default 1)",
    )
    parser.add_argument(
        "--no-early-stop",
        action="store_true",
        help="solve the relaxation to --tol even after the permutation is proved optimal",
    )
    parser.add_argument("--seed", type=int, default=0, help="of the tabu search (default 0)")
    common.add_checkpoint_option(parser)
    common.add_solver_options(parser)


def run(arguments: argparse.Namespace) -> int:
    if launched()[1] == 1:
        return _report(arguments, _read(arguments, share=1.0), comm=None)
    try:
        from matfree_ipm.distributed.channel import Channel
    except ImportError as error:
        raise ImportError(f"several ranks need the extra matfree-ipm[mpi]: {error}") from error
    channel = Channel.of_world()
    with channel.failing_together():
        if channel.ranks == 1:  # each would solve the whole problem
            raise ValueError("the launcher does not belong to the MPI library that mpi4py loaded")
        instances = _read(arguments, channel.ranks_here / channel.ranks)
        code = _report(arguments, instances, channel.comm)
        sys.stdout.flush()  # a launcher may end all ranks as soon as one exits
        if any(channel.everyones(signals.terminated.is_set())):
            signals.terminated.set()
    return code


def _read(arguments: argparse.Namespace, share: float) -> list[Instance]:
    """Every instance, so that a batch is refused at once and not after its first hour."""
    if arguments.checkpoint and len(arguments.files) > 1:
        raise ValueError("--checkpoint holds the state of one solve: give one file")
    outputs.check_checkpoint(arguments.checkpoint, *arguments.files)
    instances = [Instance(*qap.read(file, linear=True)) for file in arguments.files]
    for file, instance in zip(arguments.files, instances, strict=True):
        try:
            require_room(len(instance.flow), arguments.level, share)
        except ValueError as error:
            raise ValueError(f"{file}: {error}") from None
    return instances


def _report(arguments: argparse.Namespace, instances: list[Instance], comm: Any) -> int:
    """Solve each instance in turn. A batch's table grows as they end."""
    settings, batch = common.solver_settings(arguments), len(instances) > 1
    level = arguments.level
    settings |= {"seed": arguments.seed, "stop_when_proved": not arguments.no_early_stop}
    files = list(map(str, outputs.short_names(arguments.files)))
    names = list(map(common.plain, files))
    width = max(map(len, ["instance", *names]))
    summaries, code, prints = [], 0, not arguments.json
    if batch and not arguments.verbose:
        settings["verbose"] = False
    if batch and prints:
        _print_line("instance".ljust(width), list(_COLUMNS))
    for file, name, (flow, distance, linear) in zip(files, names, instances, strict=True):
        try:
            found = qap.bound(flow, distance, level, linear=linear, comm=comm, **settings)
        except Interrupted as interrupt:
            found = interrupt.result
        summaries.append(_summary(file, found, level))
        code = max(code, common.exit_code(found.status))
        if prints and batch:
            _print_line(name.ljust(width), _cells(found))
        elif prints:
            common.print_fields(_fields(name, found, level))
        if found.status is Status.INTERRUPTED:
            break
    if arguments.json:
        common.print_json(summaries if batch else summaries[0])
    return code


def _summary(file: str, found: qap.Bound, level: int) -> dict[str, Any]:
    n = len(found.permutation)
    rows, columns = shape_at(n, level)
    names = ("lower_bound", "rounded_bound", "upper_bound", "gap", "proved_optimal", "permutation")
    summary = {"file": file, "n": n, "level": level, "rows": rows, "columns": columns}
    summary |= {name: getattr(found, name) for name in names}
    return summary | common.result_summary(_result(found))


def _result(found: qap.Bound) -> Result:
    """With the status of the bound, which a proof makes `optimal`."""
    return replace(found.result, status=found.status)


def _fields(name: str, found: qap.Bound, level: int) -> dict[str, str]:
    n = len(found.permutation)
    rows, columns = shape_at(n, level)
    rounded = "" if found.rounded_bound is None else f", so at least {found.rounded_bound}"
    return {
        "instance": f"{name}, n = {n}: {rows:,} rows, {columns:,} columns",
        **common.result_fields(_result(found)),
        "lower bound": _lower(found) + rounded,
        "upper bound": f"{found.upper_bound:.15g}",
        "gap": f"{found.gap:.2%}" if found.gap else "none: the permutation is proved optimal",
        "permutation": " ".join(map(str, found.permutation + 1)) + " (counting from 1)",
    }


def _cells(found: qap.Bound) -> list[object]:
    return [
        len(found.permutation),
        found.status.value,
        _lower(found),
        "-" if found.rounded_bound is None else found.rounded_bound,
        f"{found.upper_bound:.12g}",
        "proved" if found.proved_optimal else f"{found.gap:.2%}",
        found.result.iterations,
        f"{found.result.seconds:.2f}",
    ]


def _lower(found: qap.Bound) -> str:
    return f"{_DOWNWARDS.create_decimal(found.lower_bound):g}"


def _print_line(name: str, cells: list[Any]) -> None:
    widths = _COLUMNS.values()
    print(name, *(str(cell).rjust(w) for cell, w in zip(cells, widths, strict=True)), flush=True)
