"""The media that the solver benchmarks share, and their linear systems, assembled without Rungs."""

import itertools
import re
from dataclasses import dataclass
from functools import reduce
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from embedding import Array, Embedding


@dataclass(frozen=True)
class Flow:
    """A flow along x, from 1 to 0. `media` is indexed [sample, z, y, x], or [sample, y, x]."""

    name: str
    size: tuple[float, ...]
    media: Array
    anisotropy: tuple[float, ...] = (1.0,)

    @property
    def cells(self) -> tuple[int, ...]:
        return self.media.shape[:0:-1]

    @property
    def conductances(self) -> list[float]:
        """Along each axis, for a cell whose value is 1."""
        widths = np.divide(self.size, self.cells)
        return [float(c) for c in np.multiply(self.anisotropy, widths.prod() / widths**2)]

    def system(self) -> tuple[sp.csr_matrix, Array, float]:
        """The first medium's matrix A and right side b over the free nodes, and c with outflow = c - b . x."""
        medium, dim = self.media[0], len(self.size)
        stiffness, mass = np.array([[1.0, -1], [-1, 1]]), np.array([[2.0, 1], [1, 2]]) / 6
        element = np.sum(
            [
                c * reduce(np.kron, [stiffness if a == axis else mass for a in reversed(range(dim))])
                for axis, c in enumerate(self.conductances)
            ],
            axis=0,
        )
        element[abs(element) < 1e-12 * element.max()] = 0
        ids = np.arange(np.prod(np.add(medium.shape, 1))).reshape(np.add(medium.shape, 1))
        shifts = itertools.product((slice(-1), slice(1, None)), repeat=dim)
        corners = np.stack([ids[shift].ravel() for shift in shifts], axis=1)
        places = np.repeat(corners, 2**dim, axis=1).ravel(), np.tile(corners, 2**dim).ravel()
        matrix = sp.csr_matrix((np.outer(medium, element).ravel(), places))
        matrix.eliminate_zeros()
        inlet, free = ids[..., 0].ravel(), ids[..., 1:-1].ravel()
        right_side = -np.asarray(matrix[free][:, inlet].sum(axis=1)).ravel()
        return matrix[free][:, free], right_side, float(matrix[inlet][:, inlet].sum())


def flow_cell(n: int) -> Flow:
    """Lognormal media on n^3 cells: Matern 1.5, length 0.3, variance 1. One for each lane that the size can have."""
    # Clipping the spectrum adds 0.4% to the variance, which no solver minds.
    embedding, count = Embedding(n, 2 * n), 16 if n <= 48 else 1
    logs = list(itertools.islice(itertools.chain.from_iterable(embedding.draw() for _ in range(count)), count))
    return Flow(f"{n}³", (1.0, 1.0, 1.0), np.exp(logs))


def permx(file: Path) -> Array:
    words = re.sub("--.*", "", file.read_text()).split()
    start = words.index("PERMX") + 1
    return np.array(words[start : words.index("/", start)], dtype=float)


def spe(folder: Path) -> list[Flow]:
    """SPE10 model 1 and SPE9, on their own cells and on cells halved along each axis."""
    section = permx(folder / "PERM_SPE10MODEL1.INC").reshape(1, 20, 100)
    block = permx(folder / "PERMVALUES.DATA").reshape(1, 15, 25, 24)
    flows = []
    for split in (1, 2):
        flows.append(Flow(f"SPE10, {100 * split}×{20 * split}", (2500, 50), section.repeat(split, 1).repeat(split, 2)))
    for split in (1, 2):
        name = "SPE9, " + "×".join(str(n * split) for n in (24, 25, 15))
        flows.append(
            Flow(name, (7200, 7500, 360), block.repeat(split, 1).repeat(split, 2).repeat(split, 3), (1, 1, 0.01))
        )
    return flows
