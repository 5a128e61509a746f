"""Times the solvers of Rungs beside LAPACK, hypre and CHOLMOD, on one thread, and prints Markdown tables.

Needs NumPy and SciPy, and Debian's libhypre-dev, libsuitesparse-dev and libopenblas-dev (or their like).
"""

import argparse
import os
import subprocess
import timeit
from dataclasses import dataclass
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OMP_THREAD_LIMIT="1", OPENBLAS_NUM_THREADS="1")
# The peers allocate anew for each sample; this spares them the page faults.
os.environ.update(MALLOC_MMAP_MAX_="0", MALLOC_TRIM_THRESHOLD_="4000000000")

import numpy as np
import scipy.io
import scipy.linalg
import scipy.sparse as sp
from media import Flow, flow_cell, spe

ROOT = Path(__file__).resolve().parent.parent
WORK = ROOT / "target" / "benches"
MEDIA = WORK / "media.bin"
PASSES = 3


@dataclass(frozen=True)
class Timing:
    name: str
    seconds: float
    outflow: float
    iterations: int = 0

    def __str__(self) -> str:
        return f"{self.seconds * 1e3:.3g}" + (f" ({self.iterations})" if self.iterations else "")


def run(*command: object) -> dict[str, str]:
    """Runs a driver, and reads the key=value pairs that it prints."""
    output = subprocess.run([str(word) for word in command], check=True, capture_output=True, text=True).stdout
    return dict(pair.split("=") for pair in output.split())


def iterative(name: str, report: dict[str, str]) -> Timing:
    seconds = float(report["total"]) if float(report["residual"]) <= 1.1e-8 else float("inf")
    return Timing(name, seconds, float(report["outflow"]), int(report["iterations"]))


def rungs(flow: Flow, solver: str, *flags: str) -> Timing:
    lists = {"cells": flow.cells, "size": flow.size, "anisotropy": flow.anisotropy}
    options = [f"--{key}={','.join(map(str, values))}" for key, values in lists.items()]
    return iterative(solver, run(ROOT / "target/release/time-solver", MEDIA, f"--solver={solver}", *options, *flags))


def hypre(flow: Flow, method: str, settings: list[tuple[int, int]]) -> Timing:
    """The fastest of the settings."""
    grid = [*[*flow.cells, 0][:3], *[*flow.conductances, 0][:3]]
    reports = (run(WORK / "hypre_flow", MEDIA, method, 0.3, *grid, *setting) for setting in settings)
    name = {"pfmg": "PFMG-CG", "amg": "BoomerAMG-CG"}[method]
    return min((iterative(name, report) for report in reports), key=lambda timing: timing.seconds)


def lapack(flow: Flow) -> Timing:
    matrix, b, inlet = flow.system()
    lower = sp.tril(matrix).tocoo()
    band = np.zeros(((lower.row - lower.col).max() + 1, b.size), order="F")
    band[lower.row - lower.col, lower.col] = lower.data
    seconds = min(timeit.repeat(lambda: scipy.linalg.lapack.dpbsv(band, b, lower=1), number=1, repeat=1000))
    return Timing("LAPACK banded", seconds, inlet - b @ scipy.linalg.lapack.dpbsv(band, b, lower=1)[1])


def cholmod(flow: Flow) -> Timing:
    matrix, b, inlet = flow.system()
    scipy.io.mmwrite(WORK / "matrix.mtx", matrix, symmetry="symmetric")
    scipy.io.mmwrite(WORK / "side.mtx", b[:, None])
    report = run(WORK / "cholmod_flow", WORK / "matrix.mtx", WORK / "side.mtx")
    return Timing("CHOLMOD", float(report["total"]), inlet - float(report["product"]))


def race(flow: Flow, table: str) -> tuple[Timing, Timing]:
    """One pass: ours, and the fastest peer."""
    if table == "direct":
        return rungs(flow, "direct", "--lanes=1"), cholmod(flow)
    if table == "rock":
        pfmg = hypre(flow, "pfmg", [(0, 0), (1, 0)])
        amg = hypre(flow, "amg", [(0, 25), (0, 50), (1, 10), (1, 25), (1, 50)])
        return rungs(flow, "sturdy", "--lanes=1"), min(pfmg, amg, key=lambda timing: timing.seconds)
    return rungs(flow, "auto"), lapack(flow) if flow.cells[0] <= 8 else hypre(flow, "pfmg", [(1, 1)])


def print_table(table: str, flows: list[Flow]) -> None:
    print(f"\n| {table} | Rungs, ms (iterations) | fastest peer | ms (iterations) | ratio |\n|---|---|---|---|---|")
    for flow in flows:
        flow.media.astype("<f8").tofile(MEDIA)
        passes = [race(flow, table) for _ in range(PASSES)]
        ours, peer = (min(side, key=lambda timing: timing.seconds) for side in zip(*passes, strict=True))
        if abs(ours.outflow / peer.outflow - 1) > 1e-5:
            raise SystemExit(f"{flow.name}: the outflows differ, {ours.outflow} against {peer.outflow}")
        print(f"| {flow.name} | {ours} | {peer.name} | {peer} | {peer.seconds / ours.seconds:.1f}× |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="*", default=[4, 8, 16, 32, 64, 128], help="of the flow cell")
    parser.add_argument("--spe", type=Path, help="a folder with PERM_SPE10MODEL1.INC and PERMVALUES.DATA")
    arguments = parser.parse_args()
    WORK.mkdir(parents=True, exist_ok=True)
    subprocess.run(["cargo", "build", "--quiet", "--release", "--workspace"], cwd=ROOT, check=True)
    for driver, flags in [
        ("hypre_flow", "-I/usr/include/hypre -lHYPRE"),
        ("cholmod_flow", "-I/usr/include/suitesparse -lcholmod"),
    ]:
        source = ROOT / "benches" / "peers" / f"{driver}.c"
        subprocess.run(
            ["mpicc", "-O3", "-march=native", source, "-o", WORK / driver, *flags.split(), "-lm"], check=True
        )
    print_table("flow cell", [flow_cell(n) for n in arguments.sizes])
    print_table("direct", [flow_cell(32)])
    if arguments.spe:
        print_table("rock", spe(arguments.spe))


if __name__ == "__main__":
    main()
