"""Times Rungs beside its peers on one thread, prints the tables of docs/performance.md, and draws its picture.

Needs NumPy, SciPy and Matplotlib, and Debian's libhypre-dev, libsuitesparse-dev and libopenblas-dev (or their like).
Nothing else should run meanwhile.
"""

import drivers  # isort: skip

import argparse
import json
import subprocess
import tempfile
import time
from pathlib import Path
from statistics import fmean

import matplotlib.pyplot as plt
import solvers
import stages
import textbook
from drivers import FLOW_CELL, PASSES, RELEASE, ROOT
from embedding import Embedding
from media import flow_cell, spe
from tables import heads, row

PARTS = ["solvers", "fields", "tolerance"]
# That of every plain field in Rungs.
COVARIANCE_ERROR = 1e-5
TOLERANCE = 0.002
# The finest grid that the tolerance needs, its bias, and a tolerance that plain Monte Carlo meets there in seconds.
FINEST, BIAS, LOOSE = 32, 0.0008, 0.04


def print_fields() -> None:
    heads("Cells", "Rungs, ms", "SciPy, ms (box)", "Ratio", "In a box of twice the cube, ms (error)", "Ratio")
    for n in (32, 64):
        equal, quick = Embedding.within(n, COVARIANCE_ERROR), Embedding(n, 2 * n)
        report = stages.measure(n)
        ours = report["normals"] + report["field"]
        slow, fast = (min(peer.seconds() for _ in range(PASSES)) for peer in (equal, quick))
        first, second = f"{1e3 * slow:.3g} ({equal.period}³)", f"{1e3 * fast:.3g} ({quick.error:.0e})"
        row(f"{n}³", f"{1e3 * ours:.3g}", first, f"{slow / ours:.1f}×", second, f"{fast / ours:.1f}×")


def run_seconds(*sets: str) -> tuple[float, list[dict[str, float]]]:
    """The wall time of the whole command, and the levels of its result."""
    with tempfile.TemporaryDirectory() as folder:
        words = [str(RELEASE / "rungs"), "run", str(FLOW_CELL), "--json", "--quiet", "--threads=1", f"--out={folder}"]
        start = time.perf_counter()
        ran = subprocess.run(words + [f"--set=estimator.{it}" for it in sets], check=True, capture_output=True)
        return time.perf_counter() - start, json.loads(ran.stdout)["levels"]


def plain_seconds(variance: float) -> float:
    """Of our own `mc`, if it were told its grid and its bias, and took no pilot."""
    _, [level] = run_seconds("method=mc", f"finest={[FINEST] * 3}", f"tolerance={LOOSE}")
    return level["seconds"] / level["samples"] * variance * (textbook.QUANTILE / (TOLERANCE - BIAS)) ** 2


def print_times(seeds: int) -> dict[str, float]:
    ladder = textbook.levels()
    counts = textbook.samples(ladder, TOLERANCE)
    heads("The peer's level", "Variance", "Field, ms", "Solves, ms", "Samples")
    for level, count in zip(ladder, counts, strict=True):
        costs = (f"{1e3 * seconds:.3g}" for seconds in (level.field_seconds, level.solve_seconds))
        row(f"{level.cells}³", f"{level.variance:.1e}", *costs, f"{count:,}")
    peer = sum(count * level.seconds for level, count in zip(ladder, counts, strict=True))
    times = {"Textbook MLMC on SciPy, LAPACK and hypre": peer, "Rungs, mc": plain_seconds(textbook.variances(8)[0])}
    heads(f"To {TOLERANCE}", "Seconds", "The peer's over it")
    for name, seconds in times.items():
        row(name, f"{seconds:.0f}", f"{peer / seconds:.2g}×")
    for method in ("mlmc", "auto"):
        sets = [(f"method={method}", f"tolerance={TOLERANCE}", f"seed={seed}") for seed in range(seeds)]
        # As for the peer, the fastest pass counts.
        passes = [[run_seconds(*own)[0] for own in sets] for _ in range(PASSES)]
        runs = [min(own) for own in zip(*passes, strict=True)]
        mean = times[f"Rungs, {method}"] = fmean(runs)
        row(f"Rungs, {method}", f"{mean:.2f} ({min(runs):.2f} to {max(runs):.2f})", f"{peer / mean:.0f}×")
    return times


def draw(times: dict[str, float]) -> None:
    plt.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "", "font.size": 10, "font.family": "sans-serif"})
    _, axes = plt.subplots(figsize=(7.5, 2.1), layout="constrained")
    # The first two are too slow to run, and their times are measured costs times counts.
    labels = [
        f"{seconds:,.0f} s, projected" if i < 2 else f"{seconds:.1f} s" for i, seconds in enumerate(times.values())
    ]
    bars = axes.barh(list(times), list(times.values()), color=["#999999", "#9ecae1", "#4292c6", "#08519c"], log=True)
    axes.bar_label(bars, labels, padding=4)
    axes.set(xlim=(0.1, 30 * max(times.values())), xlabel=f"Seconds to ± {TOLERANCE} on the flow cell, on one core")
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    plt.savefig(ROOT / "docs" / "figures" / "time-to-tolerance.svg", metadata={"Date": None, "Creator": None})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS, nargs="*", default=PARTS)
    parser.add_argument("--sizes", type=int, nargs="*", default=[4, 8, 16, 32, 64, 128], help="of the flow cell")
    parser.add_argument("--seeds", type=int, default=5, help="of the runs to a tolerance")
    parser.add_argument("--spe", type=Path, help="a folder with PERM_SPE10MODEL1.INC and PERMVALUES.DATA")
    parser.add_argument("--built", action="store_true", help="use the release build as it is")
    arguments = parser.parse_args()
    if not arguments.built:
        drivers.build_rungs()
    drivers.build_peers()
    if "solvers" in arguments.only:
        solves = solvers.print_flow_cells(arguments.sizes)
        stages.print_limits(stages.print_breakdown(arguments.sizes), solves)
        solvers.print_table("direct", [flow_cell(32)])
    if arguments.spe:
        solvers.print_table("rock", spe(arguments.spe))
    if "fields" in arguments.only:
        print_fields()
    if "tolerance" in arguments.only:
        draw(print_times(arguments.seeds))


if __name__ == "__main__":
    main()
