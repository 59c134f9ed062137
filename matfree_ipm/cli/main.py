"""Choose a subcommand, run it, and turn a user's mistake into one line."""

from __future__ import annotations

import argparse
import io
import sys
import warnings
from collections.abc import Sequence
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from importlib import import_module

import matfree_ipm
from matfree_ipm.cli import signals
from matfree_ipm.cli.common import (
    BROKEN_PIPE,
    INTERRUPTED,
    TERMINATED,
    USAGE_ERROR,
    describe,
    plain,
)
from matfree_ipm.distributed import launched
from matfree_ipm.model import log

PROGRAM = "matfree-ipm"
COMMANDS = {
    "solve": "solve the LP or QP in an MPS, QPS or LP file",
    "nmr": "invert NMR relaxation or diffusion data",
    "qap": "bound quadratic assignment problems from QAPLIB files",
    "demo": "solve a generated problem and check the answer",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit code."""
    words = list(sys.argv[1:] if argv is None else argv)
    with signals.sigterm_interrupts(), ExitStack() as stack:
        # Under mpiexec the ranks share this command's work and errors, and rank 0 speaks for all.
        is_silent = words[:1] == ["qap"] and launched()[0] > 0
        if is_silent or sys.stdout is None:  # None if it was closed before the start
            stack.enter_context(redirect_stdout(io.StringIO()))
        if is_silent or sys.stderr is None:
            stack.enter_context(redirect_stderr(io.StringIO()))
        code = _run(words)
    return TERMINATED if code == INTERRUPTED and signals.terminated.is_set() else code


def _run(words: list[str]) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may be outside the code page
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _tell(f"warning: {message}")
            arguments = _parser(words[0] if words else None).parse_args(words)
            code: int = arguments.run(arguments)
        sys.stdout.flush()
        return code
    except KeyboardInterrupt:
        _tell("interrupted")
        return INTERRUPTED
    except BrokenPipeError:
        log.discard(sys.stdout)  # the reader left, as `head` does
        return BROKEN_PIPE
    except (ValueError, TypeError, OSError, MemoryError, ImportError) as error:
        _tell(f"error: {describe(error)}")
        return USAGE_ERROR


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    """The parser, in which only the chosen subcommand is imported and given its options."""
    parser = argparse.ArgumentParser(
        prog=PROGRAM, description="A matrix-free interior-point solver for convex problems."
    )
    parser.add_argument(
        "--version", action="version", version=f"{PROGRAM} {matfree_ipm.__version__}"
    )
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if name == chosen:
            module = import_module(f"matfree_ipm.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def _tell(message: str) -> None:
    log.write(f"{PROGRAM}: {plain(message)}")
