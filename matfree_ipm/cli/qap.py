"""`matfree-ipm qap FILE...`: bound or solve assignment problems, alone or under mpiexec."""

from __future__ import annotations

import argparse
import re
import sys
from dataclasses import replace
from decimal import ROUND_FLOOR, Context
from typing import Any, NamedTuple

from matfree_ipm import qap
from matfree_ipm.cli import common, outputs, signals
from matfree_ipm.distributed import launched
from matfree_ipm.model.result import Interrupted, Result, Status
from matfree_ipm.qap.bounds import require_room
from matfree_ipm.qap.instance import Instance, checked
from matfree_ipm.qap.interval import relative_gap
from matfree_ipm.qap.linearization import shape_at
from matfree_ipm.qap.optima import known_cost, read_optima

# A printed lower bound is rounded down, so that it is still one.
_DOWNWARDS = Context(prec=10, rounding=ROUND_FLOOR)
_WIDTHS = {"n": 4, "status": 15, "lower bound": 14, "gap": 7, "seconds": 8}  # the others have 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="QAPLIB files, plain or compressed")
    method = parser.add_mutually_exclusive_group().add_argument
    method(
        "--level",
        type=lambda word: int(word) if word.isdecimal() else word.lower(),
        choices=(1, 2, "sdp"),
        help="of the relaxation: sdp is far stronger than 1, and reaches n = 50 (default 1)",
    )
    method("--exact", action="store_true", help="prove the optimum by branch and bound")
    add(
        "--fix",
        type=_assignment,
        action="append",
        default=[],
        metavar="FACILITY=LOCATION",
        help="fix an assignment, counting from 1; may be repeated",
    )
    add("--optima", metavar="FILE", help="show the known costs in this table of names and costs")
    add(
        "--no-early-stop",
        action="store_true",
        help="solve the relaxation to --tol even after the permutation is proved optimal",
    )
    add("--seed", type=int, default=0, help="of the tabu search (default 0)")
    common.add_checkpoint_option(parser)
    common.add_solver_options(parser)


class _Answer(NamedTuple):
    """With the relaxation's `level`, and the cost that the user knows."""

    found: qap.Bound | qap.Solution
    level: Any
    known: float | None

    @property
    def gap_to_known(self) -> float | None:
        rounded = self.found.rounded_bound
        lower = self.found.lower_bound if rounded is None else rounded
        return None if self.known is None else relative_gap(lower, self.known)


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


def _assignment(text: str) -> tuple[int, int]:
    if not (found := re.fullmatch(r"([1-9]\d{0,5})=([1-9]\d{0,5})", text)):
        raise argparse.ArgumentTypeError(f"{text!r} is not like 3=5, with numbers from 1")
    return int(found[1]), int(found[2])


def _read(arguments: argparse.Namespace, share: float) -> list[Instance]:
    """Every instance, so that a batch is refused at once and not after its first hour."""
    if arguments.checkpoint and len(arguments.files) > 1:
        raise ValueError("--checkpoint holds the state of one solve: give one file")
    outputs.check_checkpoint(arguments.checkpoint, *arguments.files)
    if arguments.exact and arguments.linear_solver:
        raise ValueError("--exact has no Newton steps, so it takes no --linear-solver")
    pairs, instances = set(arguments.fix), []
    if any(len(set(numbers)) < len(pairs) for numbers in zip(*pairs, strict=True)):
        raise ValueError("--fix names a facility or a location twice")
    for file in arguments.files:
        flow, distance, linear = qap.read(file, linear=True)
        try:
            for i, j in pairs:
                if max(i, j) > len(flow) or linear[i - 1, j - 1] == float("inf"):
                    raise ValueError(f"--fix {i}={j} is forbidden, or beyond n = {len(flow)}")
            instances.append(checked(flow, distance, linear, {i - 1: j - 1 for i, j in pairs}))
            require_room(instances[-1], _level(arguments), share)
        except ValueError as error:
            raise ValueError(f"{file}: {error}") from None
    return instances


def _level(arguments: argparse.Namespace) -> Any:
    return "sdp" if arguments.exact else arguments.level or 1


def _report(arguments: argparse.Namespace, instances: list[Instance], comm: Any) -> int:
    """Solve each instance in turn. A batch's table grows as they end."""
    settings, batch = common.solver_settings(arguments), len(instances) > 1
    settings |= {"seed": arguments.seed, "comm": comm}
    if not arguments.exact:
        settings |= {"level": _level(arguments), "stop_when_proved": not arguments.no_early_stop}
    optima = read_optima(arguments.optima) if arguments.optima else {}
    files = list(map(str, outputs.short_names(arguments.files)))
    names = list(map(common.plain, files))
    width, columns = max(map(len, ["instance", *names])), _columns(arguments)
    summaries, code, prints = [], 0, not arguments.json
    if batch and not arguments.verbose:
        settings["verbose"] = False
    if batch and prints:
        _print_line("instance".ljust(width), columns, {it: it for it in columns})
    solve: Any = qap.solve if arguments.exact else qap.bound
    for file, name, (flow, distance, linear, _) in zip(files, names, instances, strict=True):
        try:
            found = solve(flow, distance, linear=linear, **settings)
        except Interrupted as interrupt:
            found = interrupt.result
        answer = _Answer(found, _level(arguments), known_cost(optima, file))
        summaries.append(_summary(file, answer, bool(optima)))
        code = max(code, common.exit_code(found.status))
        if prints and batch:
            _print_line(name.ljust(width), columns, _cells(answer))
        elif prints:
            common.print_fields(_fields(name, answer))
        if found.status is Status.INTERRUPTED:
            break
    if arguments.json:
        common.print_json(summaries if batch else summaries[0])
    return code


def _summary(file: str, answer: _Answer, has_optima: bool) -> dict[str, Any]:
    found = answer.found
    summary = {"file": file, "n": len(found.permutation), "level": answer.level}
    if shape := _shape(answer):
        summary |= {"rows": shape[0], "columns": shape[1]}
    names = "lower_bound rounded_bound upper_bound gap proved_optimal permutation assignment_bounds"
    summary |= {name: getattr(found, name) for name in names.split()}
    if has_optima:
        summary |= {"known": answer.known, "gap_to_known": answer.gap_to_known}
    if isinstance(found, qap.Bound):
        return summary | common.result_summary(_result(found))
    return summary | {it: getattr(found, it) for it in ("status", "message", "nodes", "seconds")}


def _shape(answer: _Answer) -> tuple[int, int] | None:
    return None if answer.level == "sdp" else shape_at(len(answer.found.permutation), answer.level)


def _result(found: qap.Bound) -> Result:
    """With the status of the bound, which a proof makes `optimal`."""
    return replace(found.result, status=found.status)


def _fields(name: str, answer: _Answer) -> dict[str, str]:
    found, cells = answer.found, _cells(answer)
    fields = {"instance": f"{name}, n = {cells['n']}"}
    if shape := _shape(answer):
        fields["instance"] += f": {shape[0]:,} rows, {shape[1]:,} columns"
    if isinstance(found, qap.Bound):
        fields |= common.result_fields(_result(found))
    else:
        fields |= {"status": found.status, "message": found.message}
    if not shape:
        work = "nodes" if "nodes" in cells else "iterations"
        fields["cost"] = f"{work}: {cells[work]:,}, in {cells['seconds']} s"
    rounded = "" if found.rounded_bound is None else f", so at least {found.rounded_bound}"
    fields |= {
        "lower bound": cells["lower bound"] + rounded,
        "upper bound": f"{found.upper_bound:.15g}",
        "gap": f"{found.gap:.2%}" if found.gap else "none: the permutation is proved optimal",
    }
    if answer.known is not None:
        fields["known"] = f"{cells['known']}, with a gap of {cells['gap to known']} to the bound"
    return fields | {
        "permutation": " ".join(map(str, found.permutation + 1)) + " (counting from 1)"
    }


def _columns(arguments: argparse.Namespace) -> list[str]:
    known = ["known", "gap to known"] if arguments.optima else []
    bounds = ["lower bound", "rounded up", "upper bound", "gap", *known]
    return ["n", "status", *bounds, "nodes" if arguments.exact else "iterations", "seconds"]


def _cells(answer: _Answer) -> dict[str, Any]:
    found = answer.found
    cells = {
        "n": len(found.permutation),
        "status": found.status.value,
        "lower bound": f"{_DOWNWARDS.create_decimal(found.lower_bound):g}",
        "rounded up": "-" if found.rounded_bound is None else found.rounded_bound,
        "upper bound": f"{found.upper_bound:.12g}",
        "gap": "proved" if found.proved_optimal else f"{found.gap:.2%}",
        "known": "-" if answer.known is None else f"{answer.known:.12g}",
        "gap to known": "-" if answer.known is None else f"{answer.gap_to_known:.2%}",
    }
    if isinstance(found, qap.Solution):
        return cells | {"nodes": found.nodes, "seconds": f"{found.seconds:.2f}"}
    return cells | {"iterations": found.result.iterations, "seconds": f"{found.result.seconds:.2f}"}


def _print_line(name: str, columns: list[str], cells: dict[str, Any]) -> None:
    print(name, *(str(cells[it]).rjust(_WIDTHS.get(it, 12)) for it in columns), flush=True)
