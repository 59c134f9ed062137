"""Options, exit codes and printing that every subcommand shares."""

from __future__ import annotations

import argparse
import json
import math
import os
import re
import sys
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from matfree_ipm.io.text import plain
from matfree_ipm.model.result import Result, Status
from matfree_ipm.model.result import in_words as result_fields

__all__ = [
    "BROKEN_PIPE",
    "INTERRUPTED",
    "TERMINATED",
    "USAGE_ERROR",
    "add_checkpoint_option",
    "add_output_options",
    "add_solver_options",
    "describe",
    "exit_code",
    "plain",
    "print_fields",
    "print_json",
    "print_table",
    "result_fields",
    "result_summary",
    "solver_settings",
]

NOT_SOLVED = 1
USAGE_ERROR = 2  # argparse's own code
INTERRUPTED, BROKEN_PIPE, TERMINATED = 130, 141, 143  # the shell's, for SIGINT, SIGPIPE and SIGTERM
_EXIT_CODES = {
    Status.OPTIMAL: 0,
    Status.INFEASIBLE: 3,
    Status.UNBOUNDED: 4,
    Status.INTERRUPTED: INTERRUPTED,
}
_SETTINGS = (
    "tol",
    "time_limit",
    "max_iter",
    "linear_solver",
    "threads",
    "memory_limit",
    "checkpoint",
)


def exit_code(status: str) -> int:
    """The process's exit code for a solve that ended with this status."""
    return _EXIT_CODES.get(Status(status), NOT_SOLVED)


def add_solver_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that `solver_settings` reads, and --json."""
    add = parser.add_argument_group("solver options").add_argument
    add("--tol", type=float, help="relative tolerance on the residuals and the gap")
    add("--time-limit", type=float, metavar="SECONDS", help="stop after this time")
    add("--max-iter", type=int, metavar="N", help="stop after this many iterations")
    add(
        "--linear-solver",
        choices=("auto", "cg", "minres", "lsmr", "direct"),
        help="how Newton steps are computed",
    )
    add("--threads", type=int, metavar="N", help="use this many threads")
    add(
        "--memory-limit",
        type=_byte_count,
        metavar="SIZE",
        help="memory for all that the solve allocates, such as 500M or 2G",
    )
    progress = parser.add_mutually_exclusive_group().add_argument
    progress("-q", "--quiet", action="store_true", help="show no progress")
    progress("-v", "--verbose", action="store_true", help="show progress even off a terminal")
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")


def add_output_options(parser: argparse.ArgumentParser, metavar: str, purpose: str) -> None:
    parser.add_argument("-o", "--output", metavar=metavar, help=purpose)
    parser.add_argument(
        "--overwrite", action="store_true", help="let --output replace files, but never an input"
    )


def add_checkpoint_option(parser: argparse.ArgumentParser) -> None:
    """Add --checkpoint, which `solver_settings` passes on."""
    parser.add_argument(
        "--checkpoint", metavar="FILE", help="keep the solver's state here, and resume from it"
    )


def solver_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `solve` that the user gave, and `verbose` if progress is to be shown."""
    given = vars(arguments)
    settings = {name: given[name] for name in _SETTINGS if given.get(name) is not None}
    if arguments.verbose or (sys.stderr.isatty() and not arguments.quiet):
        settings["verbose"] = True
    return settings


def result_summary(result: Result) -> dict[str, Any]:
    """The scalars of a result, for `print_json`."""
    return {
        "status": result.status,
        "message": result.message,
        "objective": result.objective,
        "residuals": result.residuals._asdict(),
        "iterations": result.iterations,
        "krylov_iterations": result.krylov_iterations,
        "products": result.products,
        "seconds": result.seconds,
        "linear_solver": result.linear_solver,
    }


def describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename is not None:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, MemoryError):
        return f"out of memory. {error}".strip()
    return str(error) or type(error).__name__


def print_fields(fields: Mapping[str, object]) -> None:
    """Print labels and their values in two columns."""
    print_table(fields.items())


def print_table(rows: Iterable[Iterable[object]], indent: int = 0) -> None:
    """Print aligned columns. No cell is wrapped, cut or read as markup."""
    from rich.console import Console  # slow to load, and --json needs none of it
    from rich.table import Table
    from rich.text import Text

    table = Table.grid(padding=(0, 2))
    for row in rows:
        table.add_row(*(Text(plain(cell)) for cell in row))
    for line in Console(width=sys.maxsize).render_lines(table, pad=False):
        print(" " * indent + "".join(segment.text for segment in line).rstrip())


def print_json(obj: Any) -> None:
    """Print strict JSON: arrays become lists, and NaN and infinities become null."""
    print(json.dumps(_jsonable(obj), indent=2, allow_nan=False))


def _jsonable(obj: Any) -> Any:
    if isinstance(obj, np.ndarray | np.generic):
        obj = obj.tolist()
    if isinstance(obj, Mapping):
        return {str(key): _jsonable(value) for key, value in obj.items()}
    if isinstance(obj, list | tuple):
        return [_jsonable(item) for item in obj]
    if isinstance(obj, os.PathLike):
        return os.fspath(obj)
    return None if isinstance(obj, float) and not math.isfinite(obj) else obj


def _byte_count(text: str) -> int:
    match = re.fullmatch(r"(\d{1,15}(?:\.\d+)?) ?(?:([KMGT])I?)?B?", text.upper())
    if not match:
        raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 500M or 2G")
    return int(float(match[1]) * 1024 ** " KMGT".index(match[2] or " "))
