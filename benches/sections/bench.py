"""What all sections use: the binary, the scale of the measurements, the peers' drivers, and Markdown."""

import math
import re
import subprocess
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import TypeVar

from command import ROOT, Rungs

T = TypeVar("T")
Blocks = Iterator[str]

# The compiler and the flags of each driver in `benches/peers`.
DRIVERS = {
    "hypre_flow": "mpicc -I/usr/include/hypre -lHYPRE",
    "hypre_csr": "mpicc -I/usr/include/hypre -lHYPRE",
    "cholmod_flow": "cc -I/usr/include/suitesparse -lcholmod",
    "milstein": "cc -ffast-math -mprefer-vector-width=512",
    "roofline": "cc -mprefer-vector-width=512",
}


class Scale(IntEnum):
    SMOKE = 0
    DEFAULT = 1
    LONG = 2


@dataclass(frozen=True)
class Bench:
    rungs: Rungs
    scale: Scale
    # For scratch files.
    folder: Path
    # The runs of `calibrate drawn` to report, in place of making new ones.
    drawn_store: Path | None = None

    def pick(self, smoke: T, default: T, long: T) -> T:
        return (smoke, default, long)[self.scale]

    @property
    def passes(self) -> int:
        """How often both sides of a ratio are timed in turn. The fastest of each counts."""
        return self.pick(1, 3, 5)

    def driver(self, name: str) -> Path:
        """A peer's driver, compiled when it is first needed."""
        if not (program := self.folder / name).exists():
            compiler, *flags = DRIVERS[name].split()
            output(compiler, "-O3", "-march=native", ROOT / f"benches/peers/{name}.c", "-o", program, *flags, "-lm")
        return program

    def program(self, name: str) -> Path:
        """One of `benches/src`, which is built beside the binary."""
        if not (program := self.rungs.binary.with_name(name)).exists():
            raise SystemExit(f"there is no {program}: run `cargo build --release --workspace`")
        return program


def output(*command: object) -> str:
    return subprocess.run([str(word) for word in command], check=True, stdout=subprocess.PIPE, text=True).stdout


def pairs(*command: object) -> dict[str, float]:
    """The key=number pairs that a program prints."""
    return {key: float(value) for key, value in re.findall(r"(\w+)=(\S+)", output(*command))}


def paragraph(text: str) -> str:
    return textwrap.fill(" ".join(text.split()), 120, break_long_words=False, break_on_hyphens=False)


def table(titles: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    head, *body = (f"| {' | '.join(map(str, cells))} |" for cells in [titles, *rows])
    return "\n".join([head, "|---" * len(titles) + "|", *body])


def rounded(value: float, digits: int = 2) -> str:
    """To so many significant digits, with no exponent."""
    places = digits - 1 - math.floor(math.log10(value))
    return f"{round(value, places):,.{max(places, 0)}f}"


def fitted(value: float | None) -> str:
    return "unknown" if value is None else f"{value:.2f}"


def counted(work: float) -> str:
    return f"{work:.1e}".replace("e+0", "e").replace("e+", "e")
