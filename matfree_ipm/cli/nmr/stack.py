"""`matfree-ipm nmr --stack`: an image or a well log."""

from __future__ import annotations

import argparse
import glob
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from matfree_ipm import nmr
from matfree_ipm.cli import common, outputs
from matfree_ipm.cli.nmr import folder, options, printing, ranges
from matfree_ipm.cli.nmr.printing import progress_bar
from matfree_ipm.model.result import Interrupted, Status
from matfree_ipm.nmr import export, file_names, kernels
from matfree_ipm.nmr.digits import rounded
from matfree_ipm.nmr.stack_result import INVALID, MASKED

_TAKEN = {
    *("grids", "l2", "smoothing", "inversion_factor", "phase", "drop_echoes", "noise"),
    *("corrections", "refocusing", "assumed_t1", "tol", "time_limit", "threads"),
}
_PERCENTILES = (5, 50, 95)


def run(arguments: argparse.Namespace) -> int:
    keywords, path = _keywords(arguments), Path(arguments.paths[0])
    shown, kind = keywords.pop("verbose", False), folder.prepare(arguments)
    stack = read(path, arguments)
    grid = kernels.resolve_grids(arguments.grids, [stack.kernel], [stack.axis])
    notes = ranges.check_units(arguments.region, [str(stack.kernel)], grid)
    limits = [limit for region in arguments.region for limit in ranges.limits(region)]
    for low, high in limits:  # refused now rather than after the work
        kernels.in_range(grid[0], low, high, kernels.QUANTITIES[str(stack.kernel)])
    prefix = Path(arguments.output or "", file_names.stem(path))
    endings = [
        file_names.STACK_SUFFIX,
        file_names.STACK_TABLE_SUFFIX,
        *([f".{kind}"] if kind else []),
    ]
    files = [Path(f"{prefix}{ending}") for ending in endings if arguments.output]
    has_images = bool(files) and stack.geometry is not None
    # Only the inversion tells which of these maps there are.
    images = file_names.image_paths(prefix, export.map_names(len(limits))) * has_images
    guard = outputs.Guard(arguments.overwrite, path, arguments.mask, *arguments.axes or ())
    guard.check(*files, *images)
    mask = nmr.read_mask(arguments.mask, stack) if arguments.mask else None
    with progress_bar(shown) as progress:
        try:
            found = nmr.invert_stack(
                stack.signals, stack.axis, stack.kernel, mask=mask, progress=progress, **keywords
            )
        except Interrupted as interrupt:
            found = interrupt.result
    found = replace(found, labels=stack.labels, label=stack.label, notes=stack.notes + found.notes)
    warnings = list(found.warnings)
    if files:
        guard.check(*files, *images)
        nmr.save(found, files[0])
        export.save_stack_csv(found, files[1], limits)
        if kind:
            nmr.plot_stack(found, files[2], ranges=limits)
    if has_images:
        files += nmr.save_nifti(found, prefix, stack, limits)
        regions = prefix.parent.glob(f"{glob.escape(prefix.name)}.region_*_fraction.nii.gz")
        stale = sorted(it.name for it in {*images, *regions} - {*files} if it.exists())
        warnings += [f"{name} is from an earlier run, and was left as it is." for name in stale]
    summary = _summary(path, found, limits)
    summary["files"] = list(map(outputs.from_here, files))
    summary |= {"notes": [*found.notes, *notes], "warnings": warnings}
    common.print_json(summary) if arguments.json else _print(summary)
    solved = summary["statuses"].keys() - {MASKED, INVALID}
    if Status.INTERRUPTED in solved:
        return common.INTERRUPTED
    return 0 if solved == {Status.OPTIMAL} else common.NOT_SOLVED


def read(path: Path, arguments: argparse.Namespace) -> nmr.Stack:
    given = options.read_options(arguments)
    for name in ("kernels", "units", "axes"):
        if given[name] and len(given[name]) != 1:
            raise ValueError(f"the decays of a stack have one axis, so --{name} takes one entry")
    kernel, units, axis = ((given.pop(name) or [None])[0] for name in ("kernels", "units", "axes"))
    if spacing := arguments.echo_spacing:
        units = None  # it came with its own
    return nmr.read_stack(
        path, kernel=kernel, units=units, axis=axis, echo_spacing=spacing, **given
    )


def _keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    keywords = options.invert_options(arguments)
    refused = [name for name in keywords if name not in {*_TAKEN, "verbose"}]
    refused += ["exponentials"] * bool(arguments.exponentials)
    refused += ["figure html"] * (arguments.figure == folder.HTML)
    if refused:
        raise ValueError(f"--stack does not take --{refused[0].replace('_', '-')}")
    if len(arguments.paths) > 1 or any(len(region) > 1 for region in arguments.region):
        raise ValueError("--stack takes one file, and one range in each --region")
    return keywords


def _summary(path: Path, found: nmr.StackInversion, limits: Any) -> dict[str, Any]:
    maps = export.stack_maps(found, limits) | {"l2": found.l2}
    known = {name: values[np.isfinite(values)] for name, values in maps.items()}
    words, counts = np.unique(found.status, return_counts=True)
    return {
        "path": path.name,
        "kernel": found.kernel,
        "quantity": found.quantity,
        "shape": (*found.status.shape, found.axis.size),
        "grid_points": found.grid.size,
        "statuses": dict(zip(words.tolist(), counts.tolist(), strict=True)),
        "percentiles": _PERCENTILES,
        "maps": {name: np.percentile(it, _PERCENTILES) for name, it in known.items() if it.size},
    }


def _print(s: dict[str, Any]) -> None:
    shape = " x ".join(f"{n:,}" for n in s["shape"])
    data = f"{s['path']}: {shape} points ({s['kernel']}), on a grid of {s['grid_points']}"
    status = ", ".join(f"{count:,} {word}" for word, count in s["statuses"].items())
    common.print_fields({"data": data, "status": status})
    print()
    rows = [["percentile", *map(str, s["percentiles"])]]
    for name, values in s["maps"].items():
        if name == "log_mean":
            unit, scale = kernels.grid_unit(s["kernel"])
            name, values = f"{s['quantity']} log mean ({unit})", scale * values
        rows.append([export.MAP_HEADINGS.get(name, name), *map(rounded, values)])
    common.print_table(rows)
    printing.print_remarks(s)
