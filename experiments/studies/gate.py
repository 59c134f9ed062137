"""The counts of seeded solves beside those that are stored. Counts repeat, where times do not."""

from __future__ import annotations

import csv
import io
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import geometric_mean

import matfree_ipm as mf
from experiments import assortment, table
from experiments.config import Config
from experiments.table import Row
from matfree_ipm.io.files import atomic_write

COUNTS = ("iterations", "Krylov steps", "products")
COLUMNS = ("case", "kind", "status", *COUNTS, "of the stored products", "seconds")
# No kind may need more than this many times its stored products.
MOST_GROWTH = 1.25


def run(config: Config) -> Iterator[Row]:
    path = config.path.with_suffix(".csv")
    stored = _read(path) if path.exists() else {}
    for case in config["cases"]:
        options = config.options(case)
        problem = assortment.problem(options)
        result = mf.solve(problem, time_limit=options["time_limit"], **options["settings"])
        counts = result.iterations, result.krylov_iterations, result.products
        row = {"case": case, "status": str(result.status), **dict(zip(COUNTS, counts, strict=True))}
        if config["store"]:
            stored[case] = row
            _write(path, list(stored.values()))
        if case in stored:
            is_same = stored[case]["status"] == row["status"]
            ratio = _cost(row) / _cost(stored[case]) if is_same else float("inf")
            row = row | {"of the stored products": ratio}
        yield row | {"kind": options["kind"], "seconds": result.seconds}


def summary(rows: Sequence[Row]) -> str:
    means = _mean_ratios(rows)
    listed = [{"kind": kind, "of the stored products": mean} for kind, mean in means.items()]
    return f"{table.table(listed)}\n\nThe gate {'holds' if holds(rows) else 'FAILS'}."


def holds(rows: Sequence[Row]) -> bool:
    means = _mean_ratios(rows)
    return max(means.values()) <= MOST_GROWTH and round(means["all"], 2) <= 1


def _cost(row: Row) -> int:
    """The products, or the steps where the solver's own operators make uncounted ones."""
    return max(int(row[count]) for count in COUNTS)


def _mean_ratios(rows: Sequence[Row]) -> dict[str, float]:
    """A case with no stored count fails, as does one that ends with another status."""
    ratios = defaultdict(list)
    for row in rows:
        ratios[row["kind"]].append(row.get("of the stored products", float("inf")))
    ratios["all"] = [ratio for kind in ratios.values() for ratio in kind]
    return {kind: geometric_mean(found) for kind, found in ratios.items()}


def _read(path: Path) -> dict[str, Row]:
    return {row["case"]: row for row in csv.DictReader(path.read_text().splitlines())}


def _write(path: Path, rows: list[Row]) -> None:
    writer = csv.DictWriter(text := io.StringIO(), ("case", "status", *COUNTS), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    with atomic_write(path) as file:
        file.write(text.getvalue().encode())
