"""From an MPS, QPS or LP file to a `Problem`."""

from __future__ import annotations

import time
import warnings
from pathlib import Path

from matfree_ipm.io.file_model import FileModel
from matfree_ipm.io.files import PathLike
from matfree_ipm.io.lp.parser import is_lp, parse_lp
from matfree_ipm.io.mps.parser import parse_mps
from matfree_ipm.io.text import as_displayed, plain, read_text
from matfree_ipm.model import log
from matfree_ipm.model.problem import Problem
from matfree_ipm.runtime import vectors
from matfree_operators.arguments import switch

__all__ = ["read_mps"]

MAX_FILE_BYTES = 1 << 29  # some 15 million nonzeros; Netlib's largest file is under 2% of this
PROGRESS_SECONDS = 1.0


def read_mps(path: PathLike, *, relax: bool = False, verbose: bool = False) -> Problem:
    """Read a linear or quadratic program from an MPS, QPS or CPLEX LP file.

    Parameters
    ----------
    path : path
        The file, plain or compressed, of at most 512 MiB when unpacked. Its format is
        told from its content.
    relax : bool, default False
        Give the continuous relaxation of a model with integer or semi-continuous columns, which
        is otherwise refused.
    verbose : bool, default False
        Report the progress of a long read on standard error.

    Returns
    -------
    Problem
        With the file's names in `column_names` and `row_names`.

    Raises
    ------
    ValueError
        With the line and the cause, for a file that cannot be read exactly.

    Warns
    -----
    UserWarning
        Where a convention of the format may surprise, as when it leaves out a second set of
        right-hand sides.
    """
    relax, verbose = switch("relax", relax), switch("verbose", verbose)
    progress = _Progress(Path(path).name, verbose)
    text = as_displayed(read_text(path, MAX_FILE_BYTES, progress.unpacked))
    try:
        model = (parse_lp if is_lp(text) else parse_mps)(text, progress.parsed)
        problem = _problem(model, relax, Path(path).name.partition(".")[0])
    except ValueError as fault:
        raise ValueError(f"{path}: {plain(fault)}") from None
    for note in model.notes:
        warnings.warn(f"{path}: {plain(note)}", stacklevel=2)
    return problem


class _Progress:
    """A line now and then, which reads the same in a terminal or a log."""

    def __init__(self, name: str, shown: bool) -> None:
        self._name, self._shown, self._last = plain(name), shown, time.perf_counter()

    def unpacked(self, size: int) -> None:
        self._write(f"{size / 2**20:,.0f} MiB of text")

    def parsed(self, share: float) -> None:
        self._write(f"{share:.0%}")

    def _write(self, state: str) -> None:
        if self._shown and time.perf_counter() - self._last >= PROGRESS_SECONDS:
            log.write(f"reading {self._name}: {state}")
            self._last = time.perf_counter()


def _problem(model: FileModel, relax: bool, file_name: str) -> Problem:
    names, lower, upper = model.column_names, model.lower.copy(), model.upper.copy()
    if not names:
        raise ValueError("the model has no columns")
    if (discrete := {*model.integer, *model.semicontinuous}) and not relax:
        raise ValueError(
            f"it has integer or semi-continuous columns ({len(discrete)}, the first being "
            f"{names[min(discrete)]!r}); pass relax=True, or --relax, "
            "to solve the continuous relaxation"
        )
    for j in model.semicontinuous:  # such a column may also be zero
        lower[j], upper[j] = min(lower[j], 0), max(upper[j], 0)
    if (crossed := vectors.crossed(lower, upper)).any():
        j = int(crossed.argmax())
        raise ValueError(
            f"the bounds of {names[j]!r} are crossed: lower {lower[j]} exceeds upper {upper[j]}"
        )
    return Problem(
        c=model.c,
        Q=model.Q if model.Q.nnz else None,
        offset=model.offset,
        maximize=model.maximize,
        A=model.A,
        row_lower=model.row_lower,
        row_upper=model.row_upper,
        lower=lower,
        upper=upper,
        name=model.name or file_name,
        column_names=names,
        row_names=model.row_names,
    )
