"""The output folder, and the names of the files in it."""

from __future__ import annotations

import argparse
import re
import warnings
from collections import Counter
from collections.abc import Mapping
from pathlib import Path

from matfree_ipm.nmr import figure
from matfree_ipm.nmr.page import require_plotly

HTML = "html"
_LONGEST_RUN = 60  # characters of a run's label in a file's name


def prepare(arguments: argparse.Namespace) -> str | None:
    """Make the output folder before the work is done. Returns the format of the figures."""
    if not arguments.output:
        if arguments.figure not in (None, "none"):
            raise ValueError("--figure needs a folder to write to: give -o FOLDER")
        return None
    folder = Path(arguments.output)
    if folder.is_file():
        raise ValueError(f"cannot write into {folder}: it is a file, and -o takes a folder")
    if folder.suffix[1:].lower() in (*figure.FORMATS, HTML) and not folder.exists():
        warnings.warn(f"-o takes a folder, so the figure goes into {folder}/", stacklevel=1)
    folder.mkdir(parents=True, exist_ok=True)
    if arguments.figure == "none":
        return None
    try:
        require_plotly() if arguments.figure == HTML else figure.require_matplotlib()
    except ImportError as error:
        if arguments.figure:
            raise
        warnings.warn(str(error), stacklevel=1)
        return None
    return str(arguments.figure or figure.FORMATS[0])


class Stems:
    """Names for outputs, of which no two are the same even where letter case does not count."""

    def __init__(self, names: Mapping[Path, Path]) -> None:
        """`names` has the short name of each input."""
        self._taken: set[str] = set()
        stems = {path: name.name if path.is_dir() else name.stem for path, name in names.items()}
        counts = Counter(stem.lower() for stem in stems.values())
        self._of_path = {}
        for path, stem in stems.items():
            above = names[path].parent.name if counts[stem.lower()] > 1 else ""
            self._of_path[path] = self._claim(f"{above}_{stem}" if above else stem)

    def of(self, path: Path, run: str = "") -> str:
        """A run's label comes from a file, so only its letters and digits reach the name."""
        if not run:
            return self._of_path[path]
        return self._claim(
            "_".join([self._of_path[path], *re.findall(r"[\w-]+", run[:_LONGEST_RUN])])
        )

    def _claim(self, stem: str) -> str:
        name, copy = stem, 1
        while name.lower() in self._taken:
            name = f"{stem}_{(copy := copy + 1)}"
        self._taken.add(name.lower())
        return name
