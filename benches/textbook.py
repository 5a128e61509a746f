"""The peer from end to end: textbook multilevel Monte Carlo on the flow cell, from the best parts at hand.

Grids halve, and a coarse field is every second point of the fine one. Half of the tolerance is for the bias and
half for the sampling. Its variances are measured on real samples, and its time is its optimal counts times the
measured cost of a sample. It is charged for fields and solves alone: not for pilots, assembly, `exp`, outputs or
Python. It is also told its finest grid. Its solves start from zero, and end at a residual of 1e-8.
"""

import json
import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse.linalg
from drivers import PASSES, WORK
from embedding import Array, Embedding
from media import Flow, flow_cell
from solvers import MEDIA, fastest_peer

# The samples that measure the variances on each grid. The bias on the last is 0.0008, and on the one before 0.003.
PILOTS = {2: 1000, 4: 1000, 8: 500, 16: 200, 32: 60}
QUANTILE = 1.959964


@dataclass(frozen=True)
class Level:
    cells: int
    # The larger of the two outputs'.
    variance: float
    field_seconds: float
    solve_seconds: float

    @property
    def seconds(self) -> float:
        return self.field_seconds + self.solve_seconds


def outputs(medium: Array) -> Array:
    """The outflow, and the value at the centre."""
    n, (matrix, b, inlet) = len(medium), Flow("", (1.0, 1.0, 1.0), medium[None]).system()
    u, _ = scipy.sparse.linalg.cg(matrix, b, rtol=1e-7, M=scipy.sparse.diags(1 / matrix.diagonal()))
    return np.array([inlet - b @ u, u.reshape(n + 1, n + 1, n - 1)[n // 2, n // 2, n // 2 - 1]])


def variances(n: int) -> list[float]:
    """Of the outputs on a grid, and of their correction. They are the same on any machine, so they are kept."""
    stored = WORK / f"textbook-{n}-{PILOTS[n]}.json"
    if not stored.exists():
        embedding = Embedding(n, 2 * n)
        batches = math.ceil(PILOTS[n] / 2 / len(embedding.noise))
        media = np.exp(np.concatenate([embedding.draw() for _ in range(batches)]))[: PILOTS[n]]
        fine = np.array([outputs(medium) for medium in media])
        coarse = np.array([outputs(medium[::2, ::2, ::2]) for medium in media]) if n > 2 else 0
        stored.write_text(json.dumps([float(np.var(it, axis=0, ddof=1).max()) for it in (fine, fine - coarse)]))
    return [float(variance) for variance in json.loads(stored.read_text())]


def solve_seconds(n: int) -> float:
    flow = flow_cell(n)
    flow.media.astype("<f8").tofile(MEDIA)
    return min(fastest_peer(flow).seconds for _ in range(PASSES))


def levels() -> list[Level]:
    """From the coarsest grid that pays. Its boxes are twice the cube, which adds 0.4% to the variance."""
    field = {n: min(Embedding(n, 2 * n).seconds() for _ in range(PASSES)) for n in PILOTS}
    solve = {n: solve_seconds(n) for n in PILOTS}

    def ladder(base: int) -> list[Level]:
        above = [Level(n, variances(n)[1], field[n], solve[n] + solve[n // 2]) for n in PILOTS if n > base]
        return [Level(base, variances(base)[0], field[base], solve[base]), *above]

    return min(map(ladder, PILOTS), key=effort)


def effort(ladder: list[Level]) -> float:
    return sum(math.sqrt(level.variance * level.seconds) for level in ladder)


def samples(ladder: list[Level], tolerance: float) -> list[int]:
    budget = (tolerance / 2 / QUANTILE) ** 2
    return [math.ceil(math.sqrt(level.variance / level.seconds) * effort(ladder) / budget) for level in ladder]
