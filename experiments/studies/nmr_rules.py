"""The rules that choose l2, judged on generated distributions with a known truth."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

import matfree_ipm as mf
from experiments import relaxation
from experiments.config import Config
from experiments.table import Row, table
from matfree_ipm.nmr.peaks import Map
from matfree_ipm.nmr.synthetic import Synthetic

MEASURES = ("map error", "summit decades", "log mean decades", "false peaks", "missed peaks")
COLUMNS = ("case", "noise", "rule", *MEASURES)
COUNTED = 0.05  # the least share of a peak that counts


def run(config: Config) -> Iterator[Row]:
    for case in config["cases"]:
        options = config.options(case)
        for noise in options["noises"]:
            for rule in options["rules"]:
                given = {"smoothing" if rule == "adaptive" else "l2": rule}
                scores = [
                    _scores(each, mf.nmr.invert(each, grids=options["points"], **given))
                    for each in relaxation.measurements(options, noise)
                ]
                cells = case, noise, rule, *np.mean(scores, axis=0)
                yield dict(zip(COLUMNS, cells, strict=True))


def summary(rows: list[Row]) -> str:
    """For each case and rule, the map's error at each noise level and each measure's mean."""
    groups: dict[tuple[str, str], list[Row]] = {}
    for row in rows:
        groups.setdefault((row["case"], row["rule"]), []).append(row)
    return table(
        [
            {"case": case, "rule": rule}
            | {f"map error at {row['noise']:g}": round(row["map error"], 2) for row in group}
            | {name: round(np.mean([row[name] for row in group]), 3) for name in MEASURES[1:]}
            for (case, rule), group in groups.items()
        ]
    )


def _scores(measurement: Synthetic, found: mf.nmr.Inversion) -> list[float]:
    truth = Map(measurement.truth(found.grids), found.grids)
    planted, seen = ([p for p in it if p.fraction > COUNTED] for it in (truth.peaks(), found.peaks))

    def decades(one: tuple[float, ...], other: tuple[float, ...]) -> float:
        return float(np.abs(np.log10(np.divide(one, other))).max())

    nearest = [min([1.0, *(decades(p.position, q.position) for q in seen)]) for p in planted]
    return [
        float(np.linalg.norm(found.distribution - truth.F) / np.linalg.norm(truth.F)),
        float(np.dot(nearest, [peak.fraction for peak in planted])),
        decades(found.total.log_mean, truth.part(np.ones(truth.F.shape, bool)).log_mean),
        len(seen) > len(planted),
        len(seen) < len(planted),
    ]
