"""How large a file may be, and how many values it may hold."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from matfree_ipm.io.text import read_text

# The largest experiments have a few hundred steps of some ten thousand echoes.
MAX_BYTES = 1 << 28
MAX_VALUES = 1 << 24


@dataclass(frozen=True)
class Limit:
    """A multiple of the limits on one measurement."""

    factor: int = 1

    @property
    def bytes(self) -> int:
        return self.factor * MAX_BYTES

    @property
    def values(self) -> int:
        return self.factor * MAX_VALUES

    def require_size(self, values: int, where: object) -> None:
        if values > (most := self.values):
            raise ValueError(f"{where}: {values:,} values are more than the limit of {most:,}")

    def open(self, path: Path) -> BinaryIO:
        if path.stat().st_size > self.bytes:
            raise ValueError(f"{path} holds more than the limit of {self.bytes:,} bytes")
        return path.open("rb")


MEASUREMENT = Limit()
IMAGE = Limit(16)  # 2^28 values: 256 × 256 × 128 voxels of 32 echoes
require_size = MEASUREMENT.require_size


def read_bytes(path: Path) -> bytes:
    with MEASUREMENT.open(path) as file:
        return file.read()


def load_text(path: Path) -> str:
    return read_text(path, MAX_BYTES)
