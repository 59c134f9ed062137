"""A user's table of the known costs of instances."""

from __future__ import annotations

import csv
import math
import re
from pathlib import PurePath

from matfree_ipm.io.files import PathLike
from matfree_ipm.io.text import plain
from matfree_ipm.qap.files import number_in, refuse_grouping, table_text, words_of


def read_optima(path: PathLike) -> dict[str, float]:
    """From a line for each instance, with its name and its cost. Headings may come first."""
    (text, separator), optima, costs = table_text(path), dict[str, float](), []
    separator = separator or ("\t" if "\t" in text else None)
    try:
        for number, line in enumerate(text.split("\n"), 1):
            try:
                costs.append(_add(optima, words_of(line, separator) if line.strip() else []))
            except (ValueError, csv.Error) as fault:
                raise ValueError(f"line {number}: {fault}") from None
        refuse_grouping("\n".join(costs), ";" if separator == "\t" else separator)
        if not optima:
            raise ValueError("it has no line with the name of an instance and its cost")
    except ValueError as fault:
        raise ValueError(f"{path}: {plain(fault)}") from None
    return optima


def known_cost(optima: dict[str, float], file: str) -> float | None:
    """By the file's name, in either case, with or without its endings."""
    name = PurePath(file.casefold()).name
    while name not in optima and PurePath(name).suffix:
        name = PurePath(name).stem
    return optima.get(name)


def _add(optima: dict[str, float], words: list[str]) -> str:
    """The cost as it was written, if the line has one."""
    if len(words) < 2 or not (optima or any(re.match(r"[-+.]*\d", it) for it in words[1:])):
        return ""
    if len(words) > 2:
        raise ValueError(f"expected a name and a cost, with no comma in it, not {len(words)} cells")
    if not words[0].strip():
        raise ValueError("a cost has no name before it")
    if not math.isfinite(cost := number_in(words[1])):
        raise ValueError(f"the cost of {words[0][:40]} is not finite")
    if optima.setdefault(words[0].casefold(), cost) != cost:
        raise ValueError(f"{words[0][:40]} has two different costs")
    return words[1]
