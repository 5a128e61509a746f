"""SPE10 model 2 by Rungs, and by hypre on matrices that are assembled without Rungs."""

import gzip
import itertools
import re
from collections.abc import Sequence
from functools import reduce
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from command import SHARED, Document

from .bench import Bench, Blocks, pairs, paragraph, rounded, table
from .embedding import Array

# Each study's file of permeabilities, and its layers.
MEDIA = {"spe10-slab": ("spe10_layers_29_43.grdecl.gz", 15), "spe10": ("spe10.grdecl.gz", 85)}
# The sides of a cell along z, y and x, as arrays are indexed.
SIDES = np.array([2.0, 10.0, 20.0])
# BoomerAMG's strength threshold and its levels of aggressive coarsening.
SETTINGS = [(0.5, 1), (0.25, 1), (0.25, 0)]
# A matrix, its right side b, and c with outflow = c - b . x.
System = tuple[sp.csr_matrix, Array, float]


def conductances(study: str) -> list[Array]:
    """Those of each cell along z, y and x."""
    name, layers = MEDIA[study]
    words = re.sub("--.*", "", gzip.decompress((SHARED / "data" / name).read_bytes()).decode()).split()
    starts = [words.index(key) + 1 for key in ("PERMZ", "PERMX")]
    kv, kh = (np.array(words[at : words.index("/", at)], dtype=float).reshape(layers, 220, 60) for at in starts)
    return [k * SIDES.prod() / side**2 for k, side in zip((kv, kh, kh), SIDES, strict=True)]


def network(ids: Array, edges: Sequence[Array]) -> sp.csr_matrix:
    matrix = sp.csr_matrix((ids.size, ids.size))
    for axis, edge in enumerate(edges):
        low, high, c = np.delete(ids, -1, axis).ravel(), np.delete(ids, 0, axis).ravel(), edge.ravel()
        places = np.r_[low, high, low, high], np.r_[low, high, high, low]
        matrix += sp.csr_matrix((np.r_[c, c, -c, -c], places), matrix.shape)
    return matrix


def numbered(shape: Sequence[int]) -> Array:
    return np.asarray(np.arange(np.prod(shape)).reshape(shape))


def between_faces(matrix: sp.csr_matrix, ids: Array) -> System:
    """With u fixed at 1 and 0 on the first and the last unknowns along y."""
    inlet, free = ids[:, 0].ravel(), ids[:, 1:-1].ravel()
    right_side = -np.asarray(matrix[free][:, inlet].sum(axis=1)).ravel()
    return matrix[free][:, free], right_side, float(matrix[inlet][:, inlet].sum())


def volumes(cells: list[Array]) -> System:
    """Each fixed face is a layer of cells that conduct perfectly along y, and not at all along the other axes."""
    ends = [(0, 0), (1, 1), (0, 0)]
    halves = [np.pad(0.5 / c, ends, constant_values=0 if axis == 1 else np.inf) for axis, c in enumerate(cells)]
    edges = [1 / (np.delete(half, 0, axis) + np.delete(half, -1, axis)) for axis, half in enumerate(halves)]
    ids = numbered(halves[0].shape)
    return between_faces(network(ids, edges), ids)


def lumped(cells: list[Array]) -> System:
    """Elements by the trapezoid rule, on which BoomerAMG does best."""
    edges = []
    for axis, edge in enumerate(cells):
        for other in {0, 1, 2} - {axis}:
            edge = np.pad(edge, [(1, 1) if own == other else (0, 0) for own in range(3)])
            edge = (np.delete(edge, 0, other) + np.delete(edge, -1, other)) / 2
        edges.append(edge)
    ids = numbered([n + 1 for n in cells[0].shape])
    return between_faces(network(ids, edges), ids)


def elements(cells: list[Array]) -> System:
    stiffness, mass = np.array([[1.0, -1], [-1, 1]]), np.array([[2.0, 1], [1, 2]]) / 6
    parts = [reduce(np.kron, [stiffness if own == axis else mass for own in range(3)]) for axis in range(3)]
    ids = numbered([n + 1 for n in cells[0].shape])
    corners = [ids[shift].ravel() for shift in itertools.product((slice(-1), slice(1, None)), repeat=3)]
    matrix = sp.csr_matrix((ids.size, ids.size))
    for row, corner in enumerate(corners):
        values = sum(np.outer(part[row], c) for part, c in zip(parts, cells, strict=True))
        matrix += sp.csr_matrix((np.ravel(values), (np.tile(corner, 8), np.concatenate(corners))), matrix.shape)
    return between_faces(matrix, ids)


def write(path: Path, system: System) -> Path:
    matrix, right_side, _ = system
    whole = [[right_side.size, matrix.nnz], np.diff(matrix.indptr), matrix.indices]
    parts = [*(np.asarray(part, dtype=np.int32) for part in whole), matrix.data, right_side]
    path.write_bytes(b"".join(part.tobytes() for part in parts))
    return path


def hypre(bench: Bench, study: str, scheme: str) -> tuple[float, float]:
    """The seconds of the fastest setting, and the outflow."""
    cells = conductances(study)
    system = volumes(cells) if scheme == "finite_volume" else elements(cells)
    own = write(bench.folder / "system.bin", system)
    cycled = own if scheme == "finite_volume" else write(bench.folder / "lumped.bin", lumped(cells))
    reports = [pairs(bench.driver("hypre_csr"), own, cycled, *setting) for setting in SETTINGS]
    return min((it["setup"] + it["solve"], system[2] - it["product"]) for it in reports if it["residual"] <= 1e-8)


def megabytes(run: Document) -> str:
    return f"{run['peak_bytes'] / 1e6:,.0f}"


def spe10(bench: Bench) -> Blocks:
    if not (SHARED / "data").exists():
        raise SystemExit("this section needs the public files in ../shared/data")
    studies = bench.pick(["spe10-slab"], list(MEDIA), list(MEDIA))
    file = {study: SHARED / "studies" / f"{study}.toml" for study in studies}
    schemes = ("finite_volume", "finite_element")
    solves, runs = [], []
    for study, scheme in itertools.product(studies, schemes):
        sets = [f"pde.scheme={scheme}", "pde.residual=1e-8"]
        solve = min(
            (bench.rungs("solve", file[study], *sets, "random.misfit.variance=0") for _ in range(bench.pick(1, 1, 5))),
            key=lambda own: float(own["seconds"]),
        )
        seconds, outflow = hypre(bench, study, scheme)
        if not abs(solve["outputs"]["outflow"]["value"] / outflow - 1) <= 1e-5:
            raise SystemExit(f"{study} by {scheme}: the outflow is {solve['outputs']}, but {outflow} by hypre")
        level = bench.rungs("run", file[study], *sets, "estimator.method=mc", "estimator.tolerance=30%")["levels"][-1]
        further = (level["seconds"] - level["setup_seconds"]) / level["samples"]
        times = [f"{rounded(own)} ({seconds / own:.1f}×)" for own in (solve["seconds"], further)]
        solves.append(
            [
                f"`{study}`",
                f"`{scheme}`",
                f"{outflow:.2f}",
                solve["iterations"],
                rounded(seconds),
                *times,
                megabytes(solve),
            ]
        )
        if scheme == "finite_volume":
            run = bench.rungs("run", file[study], sets[0])
            output = run["outputs"]["outflow"]
            plain = (1.96 / output["tolerance"]) ** 2 * run["levels"][-1]["fine_variance"]["outflow"] * seconds
            answer = f"{output['value']:.1f} ± {output['error']:.1f}"
            runs.append(
                [
                    f"`{study}`",
                    answer,
                    rounded(run["seconds"]),
                    rounded(plain),
                    f"{plain / run['seconds']:.0f}×",
                    megabytes(run),
                ]
            )
    yield paragraph("""
        The flow through the reservoir of Christie and Blunt, and through 15 of its 85 layers, solved to a residual of
        1e-8. The peer is conjugate gradients with hypre's BoomerAMG, at the best of three settings; its assembly is not
        counted. A first solve by Rungs counts all but reading the data. A further sample includes its random field.
        Times are in seconds, with hypre's over ours in brackets. Each is of one pass, except under `--long`.
        *MB* is the peak memory of the whole command.
    """)
    yield table(["Study", "Scheme", "Flow", "Iterations", "hypre", "First solve", "Further sample", "MB"], solves)
    yield paragraph("""
        A run by finite volumes to 0.5%, beside plain Monte Carlo on hypre. That is projected from the variance on the
        run's finest grid and the time of one solve above.
    """)
    yield table(["Study", "Mean flow", "Rungs, s", "Monte Carlo on hypre, s", "Ratio", "MB"], runs)
