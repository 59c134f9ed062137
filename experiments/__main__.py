"""Run the study that a config describes, and print its table as the rows come."""

from __future__ import annotations

import argparse
import importlib
import pkgutil
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType

from experiments import machine, plots, studies, table
from experiments.config import Config, ConfigError, choose
from matfree_ipm.io.files import atomic_write

INTERRUPTED = 130


class Report:
    """Markdown that goes to the terminal and, after every addition, to a file."""

    def __init__(self, path: Path | None) -> None:
        self._path, self._text = path, ""

    def add(self, text: str) -> None:
        print(text, flush=True)
        self._text += text + "\n"
        if self._path is not None:
            with atomic_write(self._path) as file:
                file.write(self._text.encode())


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m experiments", description=__doc__)
    parser.add_argument("config", type=Path, help="a TOML file, such as configs/kernels.toml")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change an option, as in cases=a,b or time_limit=5 or settings.rank=50",
    )
    parser.add_argument("--output", type=Path, metavar="DIR", help="write NAME.md and NAME.png")
    given = parser.parse_args(arguments)
    try:
        return run(Config(given.config, given.set), given.output)
    except (ConfigError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2


def run(config: Config, folder: Path | None) -> int:
    study, name = _study(config["study"]), config.path.stem
    if folder is not None:
        folder.mkdir(parents=True, exist_ok=True)
    report = Report(folder and folder / f"{name}.md")
    report.add(_preamble(config))
    report.add(table.heading(study.COLUMNS))
    rows, code = [], 0
    try:
        for row in study.run(config):
            rows.append(row)
            report.add(table.line(study.COLUMNS, row))
    except KeyboardInterrupt:
        report.add("\nThe run was interrupted.")
        code = INTERRUPTED
    if rows and hasattr(study, "summary"):
        report.add("\n" + study.summary(rows))
    if rows and folder is not None and hasattr(study, "plot"):
        plots.save(study.plot, rows, config["title"], folder / f"{name}.png")
    return code


def _study(name: str) -> ModuleType:
    modules = {module.name: module for module in pkgutil.iter_modules(studies.__path__)}
    return importlib.import_module(f"{studies.__name__}.{choose(modules, name, 'study').name}")


def _preamble(config: Config) -> str:
    changes = (word for change in config.assignments for word in ("--set", change))
    command = shlex.join(["python", "-m", "experiments", f"configs/{config.path.name}", *changes])
    return (
        f"## {config['title']}\n\n"
        f"- Command: `{command}`\n"
        f"- Hardware: {machine.hardware()}\n"
        f"- Versions: {machine.versions(config.options().get('packages', []))}\n"
    )


if __name__ == "__main__":
    sys.exit(main())
