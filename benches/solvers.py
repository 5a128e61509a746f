"""Times the solvers of Rungs beside LAPACK, hypre and CHOLMOD."""

import math
import timeit
from dataclasses import dataclass

import numpy as np
import scipy.io
import scipy.linalg
import scipy.sparse as sp
from drivers import PASSES, RELEASE, WORK, run
from embedding import Array
from media import Flow, flow_cell
from tables import heads, row

MEDIA = WORK / "media.bin"


@dataclass(frozen=True)
class Timing:
    name: str
    seconds: float
    outflow: float
    iterations: int = 0

    def __str__(self) -> str:
        return f"{self.seconds * 1e3:.3g}" + (f" ({self.iterations})" if self.iterations else "")


def iterative(name: str, report: dict[str, str]) -> Timing:
    seconds = float(report["total"]) if float(report["residual"]) <= 1.1e-8 else float("inf")
    return Timing(name, seconds, float(report["outflow"]), int(report["iterations"]))


def rungs(flow: Flow, solver: str, *flags: str, **environment: str) -> Timing:
    lists = {"cells": flow.cells, "size": flow.size, "anisotropy": flow.anisotropy}
    options = [f"--{key}={','.join(map(str, values))}" for key, values in lists.items()]
    report = run(RELEASE / "time-solver", MEDIA, f"--solver={solver}", *options, *flags, **environment)
    return iterative(solver, report)


def hypre(flow: Flow, method: str, settings: list[tuple[int, int]]) -> Timing:
    """The fastest of the settings."""
    grid = [*[*flow.cells, 0][:3], *[*flow.conductances, 0][:3]]
    reports = (run(WORK / "hypre_flow", MEDIA, method, 0.3, *grid, *setting) for setting in settings)
    name = {"pfmg": "PFMG-CG", "amg": "BoomerAMG-CG"}[method]
    return min((iterative(name, report) for report in reports), key=lambda timing: timing.seconds)


def call_seconds(band: Array, b: Array) -> float:
    return min(timeit.repeat(lambda: scipy.linalg.lapack.dpbsv(band, b, lower=1), number=1, repeat=300))


def lapack(flow: Flow) -> Timing:
    """Less the time of a call with one unknown, which is Python's."""
    matrix, b, inlet = flow.system()
    lower = sp.tril(matrix).tocoo()
    band = np.zeros(((lower.row - lower.col).max() + 1, b.size), order="F")
    band[lower.row - lower.col, lower.col] = lower.data
    seconds = call_seconds(band, b) - call_seconds(np.ones((1, 1)), np.ones(1))
    return Timing("LAPACK banded", seconds, inlet - b @ scipy.linalg.lapack.dpbsv(band, b, lower=1)[1])


def cholmod(flow: Flow) -> Timing:
    matrix, b, inlet = flow.system()
    scipy.io.mmwrite(WORK / "matrix.mtx", matrix, symmetry="symmetric")
    scipy.io.mmwrite(WORK / "side.mtx", b[:, None])
    report = run(WORK / "cholmod_flow", WORK / "matrix.mtx", WORK / "side.mtx")
    return Timing("CHOLMOD", float(report["total"]), inlet - float(report["product"]))


def fastest_peer(flow: Flow) -> Timing:
    """On a flow cell whose media are in `MEDIA`."""
    return lapack(flow) if flow.cells[0] <= 8 else hypre(flow, "pfmg", [(1, 1)])


def one_pass(flow: Flow, kind: str) -> tuple[Timing, ...]:
    """The fastest peer, and then ours."""
    if kind == "direct":
        return cholmod(flow), rungs(flow, "direct", "--lanes=1")
    if kind == "rock":
        pfmg = hypre(flow, "pfmg", [(0, 0), (1, 0)])
        amg = hypre(flow, "amg", [(0, 25), (0, 50), (1, 10), (1, 25), (1, 50)])
        return min(pfmg, amg, key=lambda timing: timing.seconds), rungs(flow, "sturdy", "--lanes=1")
    return fastest_peer(flow), rungs(flow, "auto"), rungs(flow, "auto", RUNGS_SIMD="avx2")


def race(flow: Flow, kind: str) -> list[Timing]:
    flow.media.astype("<f8").tofile(MEDIA)
    passes = [one_pass(flow, kind) for _ in range(PASSES)]
    peer, *ours = (min(side, key=lambda timing: timing.seconds) for side in zip(*passes, strict=True))
    if not all(abs(own.outflow / peer.outflow - 1) <= 1e-5 for own in ours):
        raise SystemExit(f"{flow.name}: the outflows differ, {ours[0].outflow} against {peer.outflow}")
    if not all(math.isfinite(side.seconds) for side in [peer, *ours]):
        raise SystemExit(f"{flow.name}: a solver missed the residual")
    row(flow.name, ours[0], peer.name, peer, *(f"{peer.seconds / own.seconds:.1f}×" for own in ours))
    return ours


def print_table(kind: str, flows: list[Flow]) -> None:
    heads(kind.capitalize(), "Rungs, ms (iterations)", "Fastest peer", "ms (iterations)", "Ratio")
    for flow in flows:
        race(flow, kind)


def print_flow_cells(sizes: list[int]) -> dict[int, Timing]:
    heads("Cells", "Rungs, ms (iterations)", "Fastest peer", "ms (iterations)", "Ratio", "With AVX2 forced")
    return {n: race(flow_cell(n), "flow cell")[0] for n in sizes}
