"""CPLEX LP files, read by HiGHS. Its log is read too, so that nothing it skips goes unnoticed."""

from __future__ import annotations

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from matfree_ipm.io.highs import new_highs
from matfree_ipm.io.mps.model import FileModel

_COMPLAINT = re.compile(r"^(WARNING|ERROR): +(.*)(?:\n *--> .*:(\d+):\d+$)?", re.MULTILINE)


def parse_lp(text: str) -> FileModel:
    import highspy

    with tempfile.TemporaryDirectory() as folder:
        source, log = Path(folder, "model.lp"), Path(folder, "log")
        source.write_text(f"{text}\n", encoding="utf-8")
        highs = new_highs(log_file=str(log))
        status = highs.readModel(str(source))
        highs.setOptionValue("log_file", "")  # closes it
        notes = _harmless_warnings(log.read_text(encoding="utf-8", errors="replace"))
    if status == highspy.HighsStatus.kError:
        raise ValueError("HiGHS cannot read it as an LP file")
    return _model(highs.getModel(), notes)


def _harmless_warnings(log: str) -> list[str]:
    """The warnings in HiGHS's log. Raises at an error, or where part of the file was ignored."""
    notes = []
    for level, message, line in _COMPLAINT.findall(log):
        note = f"line {line}: {message}" if line else message
        if level == "ERROR" or ("ignored" in message and "below tolerance" not in message):
            raise ValueError(f"HiGHS cannot read it as written: {note}")
        notes.append(note)
    return notes


def _model(model: Any, notes: list[str]) -> FileModel:
    lp, hessian = model.lp_, model.hessian_
    m, n = lp.num_row_, lp.num_col_
    triangle = _sparse(hessian, (n, n)) if hessian.dim_ else sp.csr_array((n, n))
    kinds = [kind.name for kind in lp.integrality_]
    return FileModel(
        name="",
        maximize=lp.sense_.name == "kMaximize",
        offset=lp.offset_,
        c=np.array(lp.col_cost_),
        Q=triangle + sp.tril(triangle, -1).T,
        A=_sparse(lp.a_matrix_, (m, n)),
        row_lower=np.array(lp.row_lower_),
        row_upper=np.array(lp.row_upper_),
        lower=np.array(lp.col_lower_),
        upper=np.array(lp.col_upper_),
        column_names=lp.col_names_,
        row_names=lp.row_names_,
        integer=[j for j, kind in enumerate(kinds) if kind.endswith("Integer")],
        semicontinuous=[j for j, kind in enumerate(kinds) if kind.startswith("kSemi")],
        notes=notes,
    )


def _sparse(matrix: Any, shape: tuple[int, int]) -> Any:
    by_columns = (matrix.value_, matrix.index_, matrix.start_)
    return sp.csc_array(by_columns, shape=shape, dtype=float).tocsr()
