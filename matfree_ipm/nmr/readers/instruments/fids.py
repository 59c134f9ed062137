"""Reduce raw acquisitions, FIDs or echo windows, to one amplitude each."""

from __future__ import annotations

from typing import Any

import numpy as np

from matfree_ipm.nmr.readers.record import Recording

# Most singular values are noise, and in a long matrix those lie well within twice their median.
_ABOVE_NOISE = 2.0


def from_fids(rows: Any, where: object) -> Recording:
    """One complex amplitude for each row: where the FIDs start, or where the echoes peak.

    There every line counts by its area, and drift has had no time to act. One point alone is
    noisy, so it is taken from the part of the matrix's SVD that stands above the noise. For a
    single line that is the projection on its shape. The phase that all rows share is left in.
    """
    if not np.isfinite(rows).all():
        row, point = np.argwhere(~np.isfinite(rows))[0] + 1
        raise ValueError(f"{where}: point {point} of FID {row} is not a finite number")
    record = Recording(rows)
    drop_empty_rows(record, where)
    rows = record.signal.astype(complex)
    left, values, right = np.linalg.svd(rows / np.abs(rows).max(), full_matrices=False)
    shapes = left[:, : max(1, np.sum(values > _ABOVE_NOISE * np.median(values)))]
    top = np.abs(right[0]).argmax()
    record.signal = shapes @ (shapes.conj().T @ rows[:, top])
    record.notes.append(
        f"Reduced {len(rows)} FIDs to their amplitudes at the strongest point, with the noise "
        "taken out by an SVD. All lines of the spectrum count together."
    )
    return record


def from_windows(windows: Any) -> Recording:
    """The mean of each echo's acquisition window, which is the last axis."""
    record = Recording(windows.astype(complex).mean(axis=-1))
    if windows.shape[-1] > 1:
        record.notes.append(f"Averaged the {windows.shape[-1]} points of each echo's window.")
    return record


def drop_empty_rows(record: Recording, where: object) -> None:
    """A run that was stopped leaves zeros in place of its last steps."""
    steps = len(record.signal)
    filled = np.flatnonzero(record.signal.reshape(steps, -1).any(axis=1))
    if filled.size == 0:
        raise ValueError(f"{where} holds only zeros: nothing was acquired")
    if (done := filled[-1] + 1) < steps:
        record.signal = record.signal[:done]
        if record.axes:
            record.axes[0] = record.axes[0][:done]
        record.notes.append(f"The run was stopped: left out {steps - done} empty steps of {steps}.")


def set_steps(record: Recording, listed: Any, source: str) -> None:
    """Give the rows of a stack their axis, from a list that may go on past the last row."""
    rows = len(record.signal)
    if len(listed) < rows:
        raise ValueError(f"{source} has {len(listed)} values for {rows} steps")
    if len(listed) > rows:
        record.notes.append(f"Took the first {rows} of the {len(listed)} values of {source}.")
    record.axes = [np.asarray(listed[:rows], float)]
