"""The tables of docs/clusters.md and docs/checkpoints.md: speed-up on two cores, memory, and simulated ranks.

Needs Linux and, for the row of ranks, Open MPI and a build with `--features mpi`. The simulation is a program of its
own: `cargo build --release --workspace --features mpi` builds both.
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from statistics import median

from tables import heads, row

ROOT = Path(__file__).resolve().parent.parent
STUDY = ROOT / "examples" / "flow-cell.toml"
# All traffic stays on this machine.
MPIRUN = "mpirun -n 2 --oversubscribe --bind-to none --mca btl self,vader --mca oob_tcp_if_include lo".split()
LOOP = [sys.executable, "-c", "for _ in range(15_000_000): pass"]


def run(binary: Path, out: Path, threads: int, *sets: str) -> list[str]:
    words = [binary, "run", STUDY, "--json", "--quiet", "--restart", "--out", out, "--threads", threads]
    return [str(word) for word in words] + [f"--set={change}" for change in sets]


def together(commands: Sequence[Sequence[str]]) -> float:
    """The seconds until all the commands, started at once, have ended."""
    start = time.perf_counter()
    for process in [subprocess.Popen(command, stdout=subprocess.DEVNULL) for command in commands]:
        if process.wait() != 0:
            raise SystemExit(f"failed: {process.args!r}")
    return time.perf_counter() - start


def mpi_launcher(binary: Path, folder: Path) -> list[str] | None:
    launcher = MPIRUN + ["--allow-run-as-root"] * (os.geteuid() == 0)
    trial = launcher + run(binary, folder, 1, "estimator.tolerance=0.1")
    works = shutil.which("mpirun") and subprocess.run(trial, capture_output=True, check=False).returncode == 0
    return launcher if works else None


def speed(binary: Path, folder: Path, tolerance: float, passes: int, sets: Sequence[str]) -> None:
    def job(name: str, threads: int) -> list[str]:
        return run(binary, folder / name, threads, "estimator.method=mlmc", f"estimator.tolerance={tolerance}", *sets)

    # Each row: what is timed, the row that it is compared with, and how many times that row's work it does.
    rows = {
        "A loop": ([LOOP], "A loop", 1),
        "Two such loops at once": ([LOOP, LOOP], "A loop", 2),
        "Two separate runs at once": ([job("first", 1), job("second", 1)], "One thread", 2),
        "Two threads": ([job("Two threads", 2)], "One thread", 1),
        "One thread": ([job("One thread", 1)], "One thread", 1),
    }
    if launcher := mpi_launcher(binary, folder / "trial"):
        rows["Two ranks"] = ([launcher + job("Two ranks", 1)], "One thread", 1)
    else:
        print("The row of ranks is left out: it needs `mpirun`, and a build with `--features mpi`.\n")
    seconds: dict[str, list[float]] = {name: [] for name in rows}
    busy: dict[str, list[float]] = {name: [] for name in rows}
    for _pass in range(passes):
        for name, (commands, _, _) in rows.items():
            seconds[name].append(together(commands))
            if (folder / name).exists():
                busy[name].append(sampling_seconds(folder / name) / seconds[name][-1])
    heads("", "Seconds", "Speed-up", "In each pass", "Cores busy")
    for name, (_, base, work) in rows.items():
        ratios = [work * one / own for one, own in zip(seconds[base], seconds[name], strict=True)]
        each, cores = ", ".join(f"{ratio:.2f}" for ratio in ratios), f"{median(busy[name]):.2f}" if busy[name] else ""
        row(name, f"{median(seconds[name]):.1f}", f"{median(ratios):.2f}×", each, cores)
    print(flush=True)


def sampling_seconds(folder: Path) -> float:
    """Those of a run's batches and set-up, summed over threads and ranks."""
    result = json.loads((folder / "result.json").read_text())
    return float(sum(level["seconds"] for level in result["levels"] + result["pilots"]))


def peak_bytes(command: Sequence[str]) -> int:
    """Read while the process lives, since the peak that `wait` reports starts from this script's own."""
    process, peak = subprocess.Popen(command, stdout=subprocess.DEVNULL), 0
    while process.poll() is None:
        if found := re.search(r"VmHWM:\s*(\d+) kB", Path(f"/proc/{process.pid}/status").read_text()):
            peak = 1024 * int(found[1])
        time.sleep(0.001)
    if process.returncode != 0:
        raise SystemExit(f"failed: {command}")
    return peak


def memory(binary: Path, folder: Path, tolerance: float) -> None:
    heads("Samples", "Peak MB, one thread", "Two threads", "Checkpoint, kB")
    for scaled in (10 * tolerance, tolerance):
        # The levels are fixed, so that only the samples grow.
        sets = [
            "estimator.method=mlmc",
            "domain.cells=[2,2,2]",
            "estimator.finest=[8,8,8]",
            f"estimator.tolerance={scaled}",
        ]
        peaks = [f"{peak_bytes(run(binary, folder, threads, *sets)) / 1e6:.1f}" for threads in (1, 2)]
        samples = sum(level["samples"] for level in json.loads((folder / "result.json").read_text())["levels"])
        row(f"{samples:,}", *peaks, f"{(folder / 'checkpoint.bin').stat().st_size / 1e3:.0f}")
    print(flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, default=ROOT / "target/release/rungs")
    parser.add_argument("--tolerance", type=float, default=0.002, help="a looser one makes every run shorter")
    parser.add_argument("--passes", type=int, default=3, help="the median counts")
    parser.add_argument("--set", action="append", default=[], help="a change to the study whose speed is timed")
    parser.add_argument("--only", choices=["speed", "memory", "simulation"])
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if arguments.only in (None, "speed"):
            speed(arguments.binary, Path(folder), arguments.tolerance, arguments.passes, arguments.set)
        if arguments.only in (None, "memory"):
            memory(arguments.binary, Path(folder), arguments.tolerance / 2)
    if arguments.only in (None, "simulation"):
        sets = ["--set=estimator.method=mlmc", f"--set=estimator.tolerance={1.5 * arguments.tolerance}"]
        subprocess.run([arguments.binary.with_name("simulate-ranks"), STUDY, *sets], check=True)


if __name__ == "__main__":
    main()
