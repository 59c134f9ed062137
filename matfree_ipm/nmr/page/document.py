"""Put the data, the scripts and plotly.js into one HTML file."""

from __future__ import annotations

import base64
import hashlib
import json
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from importlib import resources
from string import Template
from typing import Any

from matfree_ipm.io.files import PathLike, atomic_write
from matfree_ipm.io.text import plain
from matfree_ipm.nmr.extras import require
from matfree_ipm.nmr.inversion import Inversion
from matfree_ipm.nmr.page.content import Failure, PageSample, Ranges, run_content

GENERATOR = '<meta name="generator" content="matfree-ipm NMR report">'
_SCRIPTS = (
    *("text", "region", "limits", "plots", "handles", "distribution"),
    *("save", "sample", "compare", "address", "start"),
)
# Only the page's own scripts run, and nothing is fetched. plotly.js writes styles of its own, and
# makes a PNG from a blob.
_POLICY = (
    "default-src 'none'; script-src {}; style-src 'unsafe-inline'; img-src data: blob:; "
    "base-uri 'none'; form-action 'none'"
)


def require_plotly() -> Any:
    return require("plotly.offline", "HTML reports")


def report(
    inversions: Inversion | Iterable[Inversion],
    path: PathLike,
    *,
    regions: Sequence[Sequence[tuple[float, float] | None]] = (),
) -> None:
    """Write one interactive HTML page, which needs no network and no other file.

    Parameters
    ----------
    inversions
        One `Inversion` or several, which the page compares.
    path
        The file to write.
    regions
        Each has (low, high) in SI units, or None, for each axis. It is listed for every inversion
        with so many axes, and the first is where the page's movable region starts.
    """
    samples = [inversions] if isinstance(inversions, Inversion) else list(inversions)
    if not samples:
        raise ValueError("a report needs at least one inversion")
    for found in samples:
        if not isinstance(found, Inversion):
            raise TypeError(f"a report is made of Inversions, not of {type(found).__name__}")
    ranges = [_checked_region(region) for region in regions]
    runs = []
    for found in samples:
        own = [region for region in ranges if len(region) == len(found.grids)]
        runs.append(PageSample(found.name, found, own, found.notes, found.warnings))
    write_page(runs, path)


def write_page(runs: Sequence[PageSample | Failure], path: PathLike) -> None:
    """At least one of the runs must be a `PageSample`."""
    library = require_plotly().get_plotlyjs().replace("</script", r"<\/script")
    scripts = [library, "\n".join(_asset(f"{name}.js") for name in _SCRIPTS)]
    names = _distinct([plain(run.name) for run in runs])
    content = [run_content(run._replace(name=name)) for run, name in zip(runs, names, strict=True)]
    page = Template(_asset("page.html")).substitute(
        generator=GENERATOR,
        policy=_POLICY.format(" ".join(map(_hash, scripts))),
        style=_asset("page.css"),
        # Without a "<", no name can end the element that holds the data.
        runs=json.dumps(content, allow_nan=False, separators=(",", ":")).replace("<", r"\u003c"),
        scripts="\n".join(f"<script>{script}</script>" for script in scripts),
    )
    with atomic_write(path) as file:
        file.write(page.encode())


def _checked_region(region: Any) -> Ranges:
    try:
        pairs = [(0, math.inf) if limits is None else limits for limits in region]
        ranges = tuple((max(float(low), 0.0), float(high)) for low, high in pairs)
    except (TypeError, ValueError):
        ranges = ()
    if not ranges or not all(low < high for low, high in ranges):
        raise ValueError(
            "a region needs (low, high) with low < high, or None, for each axis, "
            f"such as [(0, 0.033)] or [None, (0, 0.033)], not {region!r}"
        )
    return ranges


def _distinct(names: Sequence[str]) -> list[str]:
    """Names that are missing or repeated get the run's number."""
    counts = Counter(names)
    return [
        name if name and counts[name] == 1 else f"{name or 'Sample'} ({i})"
        for i, name in enumerate(names, start=1)
    ]


def _asset(name: str) -> str:
    return (resources.files(__package__) / "assets" / name).read_text(encoding="utf-8")


def _hash(script: str) -> str:
    """Of the script as a browser reads it, which is with line feeds only."""
    digest = hashlib.sha256(script.replace("\r\n", "\n").encode()).digest()
    return f"'sha256-{base64.b64encode(digest).decode()}'"
