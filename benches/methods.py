"""Measures every method on every example, and prints the tables of docs/methods.md.

Times are processor seconds of the whole command on one thread. The other figures are counted work, and do not depend on
the machine's load.
"""

import argparse
import json
import math
import os
import subprocess
import tempfile
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean, linear_regression
from typing import Any

from tables import table

ROOT = Path(__file__).resolve().parent.parent
METHODS = ["mc", "mlmc", "cmlmc", "mlqmc", "mimc", "miqmc", "ml2r", "unbiased", "auto"]
KNOWN = {
    "heated-cube": ("centre", 0.0636974),
    "published-cube": ("probe", 1.3301),
    "rod": ("resistance", 1.6487213),
    "rough-square": ("log_outflow", 0.0),
    "smooth-cube": ("probe", 1.70701),
    "uncertain-boundary": ("energy", 0.03509185),
}
# Tolerances at which the best method takes about a second or more.
TIGHT = {
    "drift-singularity": "0.005",
    "flow-cell": "0.001",
    "heated-cube": "0.02%",
    "heston": "0.001",
    "published-cube": "0.001",
    "rough-square": "0.0007",
    "stopped-diffusion": "0.005",
}


@dataclass(frozen=True)
class Run:
    """A run's result, which is empty if it was refused or cut off."""

    result: dict[str, Any]
    seconds: float
    refused: bool

    @property
    def work(self) -> float:
        return float(self.result["work"]) if self.result.get("converged") else math.inf


@dataclass(frozen=True)
class Rungs:
    binary: Path
    limit: int

    def run(self, study: str, method: str, *sets: str, limit: int = 0) -> Run:
        """One run, which is cut off after `limit` processor seconds."""
        sets = (f"estimator.method={method}", "estimator.hierarchy=auto", *sets)
        with tempfile.TemporaryDirectory() as folder:
            words = ["sh", "-c", f'ulimit -t {limit or self.limit}; exec "$@"', "sh", str(self.binary), "run"]
            words += [str(ROOT / "examples" / f"{study}.toml"), "--quiet", "--threads", "1", "--out", folder]
            words += [word for change in sets for word in ("--set", change)]
            process = subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            _, status, usage = os.wait4(process.pid, 0)
            code = process.returncode = os.waitstatus_to_exitcode(status)
            result = json.loads((Path(folder) / "result.json").read_text()) if code in (0, 3) else {}
        if code == 1:
            raise RuntimeError(f"{' '.join(words)} failed")
        return Run(result, usage.ru_utime + usage.ru_stime, code == 2)


def each(job: Callable[[Any], Run], cases: Iterable[Any]) -> list[Run]:
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(job, cases))


def cell(rungs: Rungs, study: str, run: Run) -> str:
    if run.work == math.inf:
        return "refused" if run.refused else "short" if run.result else f"> {rungs.limit}"
    marks = "†" if any("does not apply" in warning for warning in run.result["warnings"]) else ""
    if study in KNOWN:
        output = run.result["outputs"][KNOWN[study][0]]
        marks += "!" if abs(output["value"] - KNOWN[study][1]) > output["tolerance"] else ""
    return f"{run.seconds:.2g}{marks}" + (f" {run.result['method']}" if run.result["choice"] else "")


def times(rungs: Rungs) -> None:
    def row(study: str) -> list[str]:
        return [study, *(cell(rungs, study, run) for run in each(lambda method: rungs.run(study, method), METHODS))]

    # A served model's time is its server's.
    paths = [path for path in sorted((ROOT / "examples").glob("*.toml")) if "[external]" not in path.read_text()]
    table(["Example", *METHODS], (row(path.stem) for path in paths))


def auto(rungs: Rungs) -> None:
    """Geometric means over three seeds, since one run's work can be twice another's."""

    def runs(study: str, method: str, limit: int) -> list[Run]:
        sets = [(f"estimator.tolerance={TIGHT[study]}", f"estimator.seed={seed}") for seed in range(3)]
        return each(lambda own: rungs.run(study, method, *own, limit=limit), sets)

    def work(runs: list[Run]) -> float:
        return geometric_mean(min(run.work, 1e300) for run in runs)

    def row(study: str) -> list[str]:
        chosen = runs(study, "auto", 60)
        limit = math.ceil(1.5 * max(run.seconds for run in chosen))
        has_axes = "[pde]" in (ROOT / "examples" / f"{study}.toml").read_text()
        fixed = {method: runs(study, method, limit) for method in ["mlqmc", "ml2r", "miqmc" if has_axes else "mlmc"]}
        best = min(fixed, key=lambda method: work(fixed[method]))
        finished = all(run.work < math.inf for run in fixed[best])
        ratio = [best, f"{work(chosen) / work(fixed[best]):.2f}"] if finished else ["none within its time", ""]
        methods = ", ".join(run.result["method"] for run in chosen)
        return [study, TIGHT[study], methods, f"{work(chosen):.1e}", *ratio]

    table(["Example", "Tolerance", "auto chose", "Its work", "Best fixed", "Work over that one's"], map(row, TIGHT))


def exponents(rungs: Rungs) -> None:
    def row(study: str, method: str, tolerances: list[float]) -> list[str]:
        def work(tolerance: float) -> float:
            sets = [(f"estimator.tolerance={tolerance}", f"estimator.seed={seed}") for seed in range(2)]
            return geometric_mean(run.work for run in each(lambda own: rungs.run(study, method, *own, limit=60), sets))

        slope = linear_regression([math.log(t) for t in tolerances], [math.log(work(t)) for t in tolerances]).slope
        return [study, method, f"{tolerances[0]} to {tolerances[-1]}", f"{-slope:.2f}"]

    cases = [
        ("uncertain-boundary", "mc", [0.008, 0.004, 0.002, 0.001, 0.0005]),
        ("uncertain-boundary", "mlmc", [0.0016, 0.0008, 0.0004, 0.0002, 0.0001]),
        ("smooth-cube", "mlqmc", [0.0128, 0.0064, 0.0032, 0.0016, 0.0008, 0.0004]),
    ]
    table(["Example", "Method", "Tolerances", "Exponent"], (row(*case) for case in cases))

    # Plain Monte Carlo would take days to reach its own power, so that is read from a forecast.
    with tempfile.TemporaryDirectory() as folder:
        words = [str(rungs.binary), "plan", str(ROOT / "examples" / "uncertain-boundary.toml"), "--json", "--quiet"]
        words += ["--out", folder, "--tolerance", "0.00032,0.00002"]
        plan = json.loads(subprocess.run(words, check=True, capture_output=True).stdout)
    for method in ["mc", "mlmc"]:
        own = [it for it in plan["forecasts"] if it["method"] == method and it["hierarchy"] in (None, "geometric")]
        print(f"Forecast from 3.2e-4 to 2e-5, {method}: {math.log(own[1]['work'] / own[0]['work'], 16):.2f}")
    print()


def savings(rungs: Rungs) -> None:
    def row(study: str, solver: str, tolerance: float, methods: list[str]) -> list[str]:
        sets = (f"pde.solver={solver}", f"estimator.tolerance={tolerance}")
        plain, *others = each(lambda method: rungs.run(study, method, *sets, limit=60), ["mlmc", *methods])
        ratios = (f"{method} {plain.work / run.work:.2g}" for method, run in zip(methods, others, strict=True))
        return [study, solver, str(tolerance), ", ".join(ratios)]

    cases = [
        ("smooth-cube", "direct", 0.05, ["mimc"]),
        ("smooth-cube", "direct", 0.01, ["mimc"]),
        ("smooth-cube", "auto", 0.02, ["mimc"]),
        ("published-cube", "auto", 0.01, ["mimc"]),
        ("rough-square", "auto", 0.005, ["mimc"]),
        ("flow-cell", "auto", 0.001, ["mlqmc", "miqmc"]),
    ]
    table(["Example", "Solver", "Tolerance", "Work of mlmc over that of"], (row(*case) for case in cases))


def main() -> None:
    parts = {part.__name__: part for part in [times, auto, exponents, savings]}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, default=ROOT / "target" / "release" / "rungs")
    parser.add_argument("--limit", type=int, default=2, help="processor seconds after which a timed run is cut off")
    parser.add_argument("--only", choices=parts, help="one table")
    arguments = parser.parse_args()
    for name, part in parts.items():
        if arguments.only in (None, name):
            part(Rungs(arguments.binary.resolve(), arguments.limit))


if __name__ == "__main__":
    main()
