"""Invert each run of the given files and folders."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from matfree_ipm import nmr
from matfree_ipm.cli import common, outputs
from matfree_ipm.cli.nmr import folder, options, printing, ranges, stack
from matfree_ipm.cli.nmr.outcome import FAILED, RunOutcome, write_summary
from matfree_ipm.cli.nmr.printing import progress_bar
from matfree_ipm.model.result import Interrupted
from matfree_ipm.nmr import file_names, page
from matfree_ipm.nmr.kernels import kernel_name

_BAD_FILE = (ValueError, TypeError, OSError, MemoryError, ImportError)
_MOST_CHANNELS = 3  # so many columns may be one decay: real, imaginary and magnitude
_OF_EXPONENTIALS = ("inversion_factor", "phase", "drop_echoes", "weights", "baseline", "noise")


def run(arguments: argparse.Namespace) -> int:
    if arguments.mask:
        raise ValueError("--mask chooses the decays of a --stack; to mask points, give --weights")
    depths = {  # the folders inside a given one belong to the input
        found: len(found.relative_to(given).parts) or 1
        for given in map(Path, arguments.paths)
        for found in nmr.find(given) or [given]
    }
    names = outputs.short_names(list(depths), list(depths.values()))
    job = _Job(dict(zip(depths, names, strict=True)), arguments)
    try:
        job.process()
    finally:  # Ctrl-C keeps what is done
        job.finish()
    return max(outcome.code for outcome in job.outcomes)


def invert(measurement: nmr.Measurement, keywords: dict[str, Any]) -> nmr.Inversion:
    try:
        return nmr.invert(measurement, **keywords)
    except Interrupted as interrupt:
        found: nmr.Inversion = interrupt.result
        return found


class _Job:
    """One run, or a batch, in which a bad file or run is listed and the others are still done."""

    def __init__(self, names: dict[Path, Path], arguments: argparse.Namespace) -> None:
        self._names, self._arguments, paths = names, arguments, list(names)
        self._keywords, self._kind = options.invert_options(arguments), folder.prepare(arguments)
        self._stems = folder.Stems(names)
        self._other_inputs = arguments.weights, *(arguments.axes or ())
        self._guard = outputs.Guard(arguments.overwrite, *paths, *self._other_inputs)
        self._lone_file = self._read(paths[0]) if len(paths) == 1 else []
        self._is_batch = len(self._lone_file) != 1
        self._summary, self._page = (
            Path(arguments.output or "", name)
            for name in (file_names.SUMMARY_FILE, file_names.REPORT_FILE)
        )
        self._for_page: list[page.PageSample | page.Failure] = []
        self.outcomes: list[RunOutcome] = []
        if self._is_batch and arguments.output:
            self._guard.check(self._summary, *[self._page] * (self._kind == folder.HTML))

    def process(self) -> None:
        total = len(self._lone_file or self._names)
        with progress_bar(self._is_batch and self._keywords.pop("verbose", False)) as progress:
            for path in self._names:
                runs = []
                with self._listing_errors(path, ""):
                    runs = self._lone_file or self._read(path)
                total += 0 if self._lone_file else max(len(runs) - 1, 0)
                for measurement in runs:
                    name = measurement.name.removeprefix(f"{path.resolve().name}: ")
                    label = name if len(runs) > 1 else ""
                    with self._listing_errors(path, label):
                        self.outcomes.append(self._invert(path, label, measurement))
                    if self.outcomes[-1].code == common.INTERRUPTED:
                        return
                    progress(len(self.outcomes), total)

    def finish(self) -> None:
        arguments = self._arguments
        if self._is_batch:
            # A table of errors alone would stand in the way of the corrected command.
            has_table = arguments.output and any(s["status"] != FAILED for _, s in self.outcomes)
            files = [self._summary, *[self._page] * (self._kind == folder.HTML)] * bool(has_table)
            self._guard.check(*files)
            if has_table:
                write_summary(self._summary, self.outcomes)
            if self._page in files:
                page.write_page(self._for_page, self._page)
            printing.print_batch(self.outcomes, files, arguments.json)
        elif self.outcomes:
            printing.print_one(self.outcomes[0], arguments.json)

    def _invert(self, path: Path, label: str, measurement: nmr.Measurement) -> RunOutcome:
        arguments, kind = self._arguments, self._kind
        prefix = Path(arguments.output or "", self._stems.of(path, label))
        archive, picture = Path(f"{prefix}{file_names.ARCHIVE_SUFFIX}"), Path(f"{prefix}.{kind}")
        shares_page = self._is_batch and kind == folder.HTML
        files = [archive, *file_names.table_paths(prefix, measurement.signal.ndim)]
        files = (files + [picture] * bool(kind and not shares_page)) * bool(arguments.output)
        self._guard.check(*files)
        names = [kernel_name(kernel) for kernel in measurement.kernels]
        given = [ranges.on_axes(region, names) for region in arguments.region]
        fit, notes = self._fit_exponentials(measurement)
        found = invert(measurement, self._keywords)
        notes += ranges.check_units(given, found.kernels, found.grids)
        limits = [ranges.limits(region) for region in given]
        regions = [found.region(*region) for region in limits]
        outcome = RunOutcome.of(self._names[path], found, regions, files, label, fit, notes)
        said = outcome.summary["notes"], outcome.summary["warnings"]
        sample = page.PageSample(outcome.name, found, limits, *said, fit)
        if files:
            self._guard.check(*files)
            nmr.save(found, archive)
            nmr.save_csv(found, prefix, regions)
        if shares_page:
            self._for_page.append(sample)
        elif kind == folder.HTML:
            page.write_page([sample], picture)
        elif kind:
            nmr.plot(found, picture, regions=regions)
        return outcome

    def _fit_exponentials(
        self, measurement: nmr.Measurement
    ) -> tuple[nmr.Exponentials | None, list[str]]:
        """The fit, if one is asked for, and notes on it."""
        if (count := self._arguments.exponentials) is None:
            return None, []
        if self._is_batch and measurement.signal.ndim > 1:
            return None, ["--exponentials was left out, since it takes a signal with one axis."]
        shared = {key: it for key, it in self._keywords.items() if key in _OF_EXPONENTIALS}
        return nmr.fit_exponentials(measurement, count, **shared), []

    def _read(self, path: Path) -> list[nmr.Measurement]:
        try:
            return nmr.read_all(path, **options.read_options(self._arguments))
        except ValueError as error:
            with suppress(*_BAD_FILE):
                if stack.read(path, self._arguments).signals[..., 0].size > _MOST_CHANNELS:
                    error.args = (f"{error}. If it holds many decays, give --stack",)
            raise

    @contextmanager
    def _listing_errors(self, path: Path, label: str) -> Iterator[None]:
        try:
            yield
        except _BAD_FILE as error:
            if not self._is_batch:
                raise
            named = path, self._arguments.output, *self._other_inputs
            message = outputs.without_folders(common.describe(error), named)
            self.outcomes.append(RunOutcome.failure(self._names[path], label, message))
            self._for_page.append(page.Failure(self.outcomes[-1].name, message))
