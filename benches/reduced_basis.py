"""Measures reduced bases on one thread, and prints the tables of the thermal-block tutorial."""

import argparse
import json
import math
import resource
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from tables import table

ROOT = Path(__file__).resolve().parent.parent
REDUCED = ["estimator.hierarchy=reduced_basis", "estimator.method=mlmc"]
TRUTH = 0.0254845

Result = dict[str, Any]


def call(binary: Path, command: str, study: str, sets: list[str], *flags: str) -> Result:
    """The command's document, with the CPU seconds of the whole process."""

    def spent() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    with tempfile.TemporaryDirectory() as folder:
        words = [str(binary), command, str(ROOT / "examples" / f"{study}.toml"), "--json", "--quiet", *flags]
        words += ["--threads", "1", "--out", folder, *(word for change in sets for word in ("--set", change))]
        before = spent()
        result: Result = json.loads(subprocess.run(words, check=True, capture_output=True, text=True).stdout)
    return result | {"cpu": spent() - before}


def per_sample(result: Result, level: Result) -> float:
    """CPU seconds: wall time, less the share of it that other processes took."""
    share = min(1.0, result["cpu"] / result["seconds"])
    return float(share * (level["seconds"] - level["setup_seconds"]) / level["samples"])


def race(binary: Path) -> None:
    rows = []
    for name, sets in [
        ("`mlmc`, reduced basis", REDUCED),
        ("`mlqmc`, reduced basis", ["estimator.method=mlqmc"]),
        ("`mlmc`, geometric", ["estimator.method=mlmc", "estimator.hierarchy=geometric"]),
        ("`mlqmc`, geometric", ["estimator.method=mlqmc", "estimator.hierarchy=geometric"]),
    ]:
        result = call(binary, "run", "thermal-block", sets)
        output, offline = result["outputs"]["average"], result["offline"]
        solves = result["levels"][-1]["samples"] + (offline["solves"] if offline else 0)
        miss = abs(output["value"] - TRUTH) / output["tolerance"]
        rows.append([name, f"{miss:.2f}", str(solves), f"{result['work']:.1e}", f"{result['cpu']:.1f}"])
    plain = call(binary, "run", "thermal-block", ["estimator.method=mc", "estimator.tolerance=5%"])
    more = (plain["outputs"]["average"]["error"] / output["tolerance"]) ** 2
    solves = plain["levels"][0]["samples"] * more
    rows.append(
        ["`mc`, extrapolated", "", f"{solves:.1e}", f"{plain['work'] * more:.1e}", f"{plain['cpu'] * more:.0f}"]
    )
    table(["Method", "Miss / tolerance", "Solves on 48³", "Work", "CPU seconds"], rows)


def decay(binary: Path) -> None:
    check = call(binary, "check", "thermal-block", [*REDUCED, "estimator.tolerance=0.0005%"], "--samples", "200")
    levels = check["levels"]
    errors = [math.hypot(it["mean"]["average"], math.sqrt(it["variance"]["average"])) / TRUTH for it in levels[1:]]
    table(["Functions", *(str(it["basis"]) for it in levels[:-1])], [["Error", *(f"{it:.0e}" for it in errors)]])


def hyper_reduction(binary: Path) -> None:
    rows = []
    for study, sets in [("smooth-cube", []), ("flow-cell", ["random.log_k.length=1"])]:
        for cells in (32, 64):
            own = [*sets, f"estimator.finest=[{cells},{cells},{cells}]"]
            result = call(binary, "run", study, [*REDUCED, *own])
            grids = call(binary, "run", study, [*own, "estimator.method=mlqmc", "estimator.hierarchy=geometric"])
            values = [next(iter(it["outputs"].values())) for it in (result, grids)]
            base = result["levels"][0]
            rows.append(
                [
                    f"`{study}`, {cells}³",
                    *(f"{it['value']:.4f} ± {it['error']:.4f}" for it in values),
                    ", ".join(map(str, result["offline"]["sizes"])),
                    f"{(base['work'] - base['setup_work']) / base['samples']:.0f}",
                    f"{1e9 * per_sample(result, base):.0f}",
                ]
            )
    table(["Study", "Reduced basis", "Grids", "Sizes", "Work of a first-level sample", "Its nanoseconds"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, default=ROOT / "target" / "release" / "rungs")
    binary = parser.parse_args().binary
    race(binary)
    decay(binary)
    hyper_reduction(binary)


if __name__ == "__main__":
    main()
