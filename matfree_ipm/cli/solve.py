"""`matfree-ipm solve FILE`: solve the LP or QP in an MPS, QPS or LP file."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from typing import Any

import numpy as np

from matfree_ipm.cli import common, outputs
from matfree_ipm.driver.solve import solve
from matfree_ipm.io.mps.read import read_mps
from matfree_ipm.io.results import save_result
from matfree_ipm.model.problem import Problem
from matfree_ipm.model.result import Certificate, Interrupted, Result, Status

_NEGLIGIBLE = 1e-6  # of a ray's largest entry; an interior method leaves no entry at exactly 0
_MOST_PRINTED = 10  # of each kind; --json and --output hold the rest
_SMALL_ANSWER = 40  # columns, which are then all printed
_HEADINGS = {
    "rows": "Rows that conflict, with their weights",
    "bounds": "Bounds that conflict, with their weights",
    "direction": "Columns that can move without limit, with their rates",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="an MPS, QPS or LP file, plain or compressed")
    common.add_output_options(parser, "NPZ", "save the result, for matfree_ipm.load_result")
    add("--relax", action="store_true", help="solve the continuous relaxation of an integer model")
    add("--basis", action="store_true", help="cross over to a vertex and its basis (LP only)")
    add("--polish", action="store_true", help="refine the answer on its active set")
    common.add_checkpoint_option(parser)
    common.add_solver_options(parser)


def run(arguments: argparse.Namespace) -> int:
    guard = outputs.Guard(arguments.overwrite, arguments.file, arguments.checkpoint)
    guard.check(arguments.output)
    outputs.check_checkpoint(arguments.checkpoint, arguments.file)
    settings = common.solver_settings(arguments)
    problem = read_mps(arguments.file, relax=arguments.relax, verbose="verbose" in settings)
    try:
        result = solve(problem, basis=arguments.basis, polish=arguments.polish, **settings)
    except Interrupted as interrupt:
        result = interrupt.result
    try:
        if arguments.output:
            guard.check(arguments.output)
            names = {"column_names": problem.column_names, "row_names": problem.row_names}
            save_result(result, arguments.output, **names)
    finally:  # a full disk should not cost the summary, nor a closed pipe the file
        (_print_json if arguments.json else _print_text)(problem, result)
    return common.exit_code(result.status)


def _print_json(problem: Problem, result: Result) -> None:
    rows, columns = problem.shape
    report = {"name": problem.name, "rows": rows, "columns": columns}
    report |= common.result_summary(result)
    report |= {"polished": result.polished, "basis": result.basis is not None, "certificate": None}
    names = problem.column_names or ()
    report["x"] = None if result.certificate else dict(zip(names, result.x.tolist(), strict=True))
    if ray := result.certificate:
        carriers = _carriers(problem, ray)
        report["certificate"] = {"value": ray.value, "violation": ray.violation, **carriers}
    common.print_json(report)


def _print_text(problem: Problem, result: Result) -> None:
    rows, columns = problem.shape
    kind = f"{'LP' if problem.is_linear else 'QP'}, {'max' if problem.maximize else 'min'}imize"
    fields = {"problem": f"{problem.name} ({kind}), {rows:,} rows, {columns:,} columns"}
    fields |= common.result_fields(result)
    if result.certificate is None:
        common.print_fields(fields)
        _print_answer(problem.column_names or (), result)
        return
    del fields["objective"], fields["residuals"]  # those of a last iterate that solves nothing
    common.print_fields(fields)
    for part, carriers in _carriers(problem, result.certificate).items():
        if carriers:
            print(f"\n{_HEADINGS[part]}:")
        for carrier in carriers[:_MOST_PRINTED]:
            print(f"  {carrier['weight']:10.3g}  {common.plain(_statement(carrier))}")
        if len(carriers) > _MOST_PRINTED:
            print(f"  and {len(carriers) - _MOST_PRINTED:,} more, which --json lists")


def _print_answer(names: Sequence[str], result: Result) -> None:
    shown = len(names) if len(names) <= _SMALL_ANSWER else _MOST_PRINTED
    if shown:
        is_optimal = result.status is Status.OPTIMAL
        print("\nSolution:" if is_optimal else "\nThe best point so far, which is not optimal:")
    values = (f"{value + 0.0: .7g}" for value in result.x)
    common.print_table(zip(names[:shown], values, strict=False), indent=2)
    if shown < len(names):
        print(f"  and {len(names) - shown:,} more, which --json and --output give")


def _statement(carrier: dict[str, Any]) -> str:
    if "side" not in carrier:
        return carrier["name"]
    relation = ">=" if carrier["side"] == "lower" else "<="
    return f"{carrier['name']} {relation} {carrier['limit']:.10g}"


def _carriers(problem: Problem, ray: Certificate) -> dict[str, list[dict[str, Any]]]:
    """The named entries that carry a ray, largest first."""
    columns, rows = problem.column_names or (), problem.row_names or ()
    if ray.x is not None:
        return {"direction": [{"name": columns[j], "weight": ray.x[j]} for j in _largest(ray.x)]}
    return {
        "rows": _sides(rows, ray.y, problem.row_lower, problem.row_upper),
        "bounds": _sides(columns, ray.z, problem.lower, problem.upper),
    }


def _sides(names: Sequence[str], weights: Any, lower: Any, upper: Any) -> list[dict[str, Any]]:
    return [
        {
            "name": names[k],
            "side": "lower" if weights[k] > 0 else "upper",
            "limit": lower[k] if weights[k] > 0 else upper[k],
            "weight": abs(weights[k]),
        }
        for k in _largest(weights)
    ]


def _largest(entries: Any) -> Any:
    sizes = np.abs(entries)
    order = np.argsort(-sizes, kind="stable")
    return order[sizes[order] > _NEGLIGIBLE]
