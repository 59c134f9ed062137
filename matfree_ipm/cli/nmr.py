"""`matfree-ipm nmr PATH...`: from an instrument's files to a distribution, tables and a figure."""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from matfree_ipm import nmr
from matfree_ipm.cli import common, nmr_report, outputs
from matfree_ipm.cli.nmr_options import add_arguments, invert_options, read_options, regions_of
from matfree_ipm.cli.nmr_report import Outcome
from matfree_ipm.model.result import Interrupted
from matfree_ipm.nmr import export, figure
from matfree_ipm.nmr.recognition import is_output

__all__ = ["add_arguments", "run", "run_demo"]

_DEMO = {"inversion_factor": 1.8, "phase": 40.0}  # flaws for the defaults to find
_DEMO_RESAMPLES = 10
_DEMO_DECADES, _DEMO_FRACTION = 0.1, 0.03  # how near a peak must come to the planted one


def run(arguments: argparse.Namespace) -> int:
    options = invert_options(arguments)
    paths = [found for path in arguments.paths for found in nmr.find(path) or [Path(path)]]
    paths = list(dict.fromkeys(paths))
    kind = _prepare_output(arguments)
    batch = len(paths) > 1
    if batch and arguments.output:
        outputs.check_output(Path(arguments.output, export.SUMMARY_FILE), is_output, *paths)
    show_progress = options.pop("verbose", False) if batch else False
    jobs = list(zip(paths, _stems(paths), strict=True))
    by_name: dict[str, list[Path]] = {}  # so that a long batch need not compare all pairs of files
    for path in paths:
        by_name.setdefault(path.name.lower(), []).append(path)
    outcomes: list[Outcome] = []
    try:
        for path, stem in _with_progress(jobs) if show_progress else jobs:
            try:
                outcomes.append(_process(path, stem, by_name, arguments, options, kind))
            except (ValueError, TypeError, OSError, MemoryError) as error:
                if not batch:
                    raise
                outcomes.append(Outcome.failure(path, error))
            if outcomes[-1].code == common.INTERRUPTED:
                break
    finally:  # Ctrl-C keeps what is done
        if batch:
            if arguments.output:
                nmr_report.write_summary(Path(arguments.output, export.SUMMARY_FILE), outcomes)
            nmr_report.print_batch(outcomes, arguments.json)
    if not batch:
        nmr_report.print_one(outcomes[0], arguments.json)
    return max(outcome.code for outcome in outcomes)


def run_demo(arguments: argparse.Namespace) -> int:
    """`matfree-ipm demo nmr`: invert a generated T1–T2 signal, and check the peaks."""
    if arguments.output:
        figure.figure_format(arguments.output)
        figure.require_matplotlib()
        outputs.check_output(arguments.output, is_output)
    measurement = nmr.synthetic(inversion_factor=_DEMO["inversion_factor"], phase=_DEMO["phase"])
    settings = common.solver_settings(arguments)
    found = _invert(measurement, settings | {"resamples": _DEMO_RESAMPLES})
    if arguments.output:
        nmr.plot(found, arguments.output)
    recovered = len(found.peaks) >= len(measurement.components) and all(
        abs(peak.fraction - fraction) <= _DEMO_FRACTION
        and np.abs(np.log10(np.divide(peak.log_mean, centre))).max() <= _DEMO_DECADES
        for peak, (fraction, *centre) in zip(found.peaks, measurement.components, strict=False)
    )
    outcome = Outcome.of("generated", found, [], [arguments.output] if arguments.output else [])
    planted = _DEMO | {"components": measurement.components, "recovered": recovered}
    nmr_report.print_demo(outcome, planted, arguments.json)
    return outcome.code or (0 if recovered else common.NOT_SOLVED)


def _process(
    path: Path,
    stem: str,
    inputs: Mapping[str, Sequence[Path]],
    arguments: argparse.Namespace,
    options: dict[str, Any],
    kind: str | None,
) -> Outcome:
    measurement = nmr.read(path, **read_options(arguments))
    prefix = Path(arguments.output or "", stem)
    archive, picture = Path(f"{prefix}{export.ARCHIVE_SUFFIX}"), Path(f"{prefix}.{kind}")
    pictures = [picture] if kind else []
    if arguments.output:
        for file in (archive, *export.table_paths(prefix, measurement.signal.ndim), *pictures):
            outputs.check_output(file, is_output, path, *inputs.get(file.name.lower(), ()))
    found = _invert(measurement, options)
    regions, files = regions_of(arguments, found), []
    if arguments.output:
        nmr.save(found, archive)
        files = [archive, *nmr.save_csv(found, prefix, regions), *pictures]
        if kind:
            nmr.plot(found, picture)
    return Outcome.of(path, found, regions, files)


def _invert(measurement: nmr.Measurement, options: dict[str, Any]) -> nmr.Inversion:
    try:
        return nmr.invert(measurement, **options)
    except Interrupted as interrupt:
        found: nmr.Inversion = interrupt.result
        return found


def _prepare_output(arguments: argparse.Namespace) -> str | None:
    """Make the output folder before the work is done. Returns the format of the figures."""
    if not arguments.output:
        if arguments.figure not in (None, "none"):
            raise ValueError("--figure needs a folder to write to: give -o FOLDER")
        return None
    folder = Path(arguments.output)
    if folder.is_file():
        raise ValueError(f"cannot write into {folder}: it is a file, and -o takes a folder")
    folder.mkdir(parents=True, exist_ok=True)
    if arguments.figure == "none":
        return None
    try:
        figure.require_matplotlib()
    except ImportError as error:
        if arguments.figure:
            raise
        warnings.warn(str(error), stacklevel=1)
        return None
    return str(arguments.figure or figure.FORMATS[0])


def _stems(paths: Sequence[Path]) -> list[str]:
    """A name for each path's outputs, which no other has even where letter case does not count."""
    stems = [path.resolve().name if path.is_dir() else path.stem for path in paths]
    folded = [stem.lower() for stem in stems]
    unique: dict[str, str] = {}
    for path, stem in zip(paths, stems, strict=True):
        if folded.count(stem.lower()) > 1:
            stem = f"{path.resolve().parent.name}_{stem}"
        name, copy = stem, 1
        while name.lower() in unique:
            name = f"{stem}_{(copy := copy + 1)}"
        unique[name.lower()] = name
    return list(unique.values())


def _with_progress(jobs: Sequence[tuple[Path, str]]) -> Iterable[tuple[Path, str]]:
    from rich.console import Console
    from rich.progress import track

    return track(jobs, "Inverting", console=Console(file=sys.stderr), transient=True)
