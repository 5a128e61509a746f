"""The tables of docs/sde.md: answers, rates, adaptive steps, mixed precision, and a step beside a C loop.

Needs NumPy, and a C compiler with glibc's vector maths for the last table. Everything runs on one thread.
"""

import argparse
import json
import re
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import tables

ROOT = Path(__file__).resolve().parent.parent
KNOWN = {
    "options": {"call": 10.450584, "asian": 5.76309, "lookback": 17.216802, "digital": 0.5323248, "barrier": 9.94927},
    "heston": {"call": 10.459672},
    "drift-singularity": {"final": 2.2625592},
    "stopped-diffusion": {"payoff": 4.096, "when": 0.7498393},
}
CALL_ALONE = [f"outputs.{name}=" for name in KNOWN["options"] if name != "call"]
MLMC = "estimator.method=mlmc"


class Rungs:
    def __init__(self, binary: Path, folder: Path) -> None:
        self.binary, self.folder = binary, folder

    def __call__(self, command: str, study: str, *sets: str, **flags: int) -> Any:
        words = [self.binary, command, ROOT / "examples" / f"{study}.toml", "--json", "--quiet", "--threads", "1"]
        words += ["--out", self.folder, *(f"--set={change}" for change in sets)]
        words += [f"--{flag}={value}" for flag, value in flags.items()]
        return json.loads(subprocess.run([str(word) for word in words], check=True, capture_output=True).stdout)


def table(titles: str, rows: list[str]) -> None:
    """Cells are parted by bars."""
    tables.table(titles.split(" | "), [[row] for row in rows])


def slope(x: list[float], y: list[float]) -> float:
    return float(np.polyfit(np.log(x), np.log(np.abs(y)), 1)[0])


def answers(rungs: Rungs) -> None:
    rows = []
    for study, known in KNOWN.items():
        for name, output in rungs("run", study, MLMC)["outputs"].items():
            rows.append(f"`{study}` | `{name}` | {output['value']:.4f} ± {output['error']:.4f} | {known[name]:.4f}")
    table("Study | Output | Estimate | Known", rows)


def rates(rungs: Rungs) -> None:
    def betas(study: str, scheme: str, levels: int) -> list[str]:
        outputs = rungs("check", study, f"sde.scheme={scheme}", levels=levels, samples=200_000)["outputs"]
        return [f"{output['rates']['beta']:.2f}" for output in outputs.values()]

    rows = [
        " | ".join([f"`{scheme}`", *betas("options", scheme, 9), *betas("heston", scheme, 7)])
        for scheme in ("euler", "milstein")
    ]
    table("β | Call | Asian | Lookback | Digital | Barrier | Heston", rows)


def exponents(rungs: Rungs) -> None:
    rows = []
    for study, method, tolerances in [
        ("drift-singularity", "mlmc", [0.04, 0.02, 0.01, 0.005, 0.0025]),
        ("drift-singularity", "mc", [0.04, 0.02, 0.01, 0.005]),
        ("stopped-diffusion", "mlmc", [0.08, 0.04, 0.02, 0.01, 0.005]),
    ]:
        works = []
        for tolerance in tolerances:
            sets = f"estimator.method={method}", f"estimator.tolerance={tolerance}"
            runs = [rungs("run", study, *sets, f"estimator.seed={seed}")["work"] for seed in range(3)]
            works.append(float(np.exp(np.mean(np.log(runs)))))
        span = f"{tolerances[0]} to {tolerances[-1]} | {works[0]:.1e} to {works[-1]:.1e}"
        rows.append(f"`{study}` | `{method}` | {span} | TOL^{slope(tolerances, works):.2f}")
    table("Study | Method | Tolerance | Work | Grows as", rows)


def stopping(rungs: Rungs) -> None:
    """A correction is a fixed share of the error, and is measured far more sharply."""
    rows = []
    for steps, count, samples in [("uniform", 13, 100_000), ("adaptive", 10, 40_000)]:
        sets = f"sde.steps={steps}", "sde.bridge=false"
        levels = rungs("check", "stopped-diffusion", *sets, levels=count, samples=samples)["levels"][-5:]
        taken = [level["steps"] for level in levels]
        orders = [slope(taken, [level["mean"][name] for level in levels]) for name in ("payoff", "when")]
        rows.append(f"`{steps}` | {taken[0]} to {taken[-1]} | N^{orders[0]:.2f} | N^{orders[1]:.2f}")
    table("Steps, with `bridge = false` | N | Error of `payoff` | Error of `when`", rows)


def precision(rungs: Rungs) -> None:
    rows, tight = [], (MLMC, "estimator.tolerance=0.002", "outputs.digital.tolerance=0.0001")
    for name in ("double", "mixed"):
        runs = [rungs("run", "options", *tight, f"sde.precision={name}", f"estimator.seed={seed}") for seed in range(2)]
        worst = max(
            abs(output["value"] - KNOWN["options"][key]) / output["tolerance"]
            for run in runs
            for key, output in run["outputs"].items()
        )
        work, seconds = (float(np.mean([run[key] for run in runs])) for key in ("work", "seconds"))
        rows.append(f"`{name}` | {seconds:.2f} | {work:.2e} | {worst:.2f}")
    table("Precision | Seconds | Work | Largest error / tolerance", rows)


def step(rungs: Rungs) -> None:
    peer, flags = rungs.folder / "milstein", ["-O3", "-march=native", "-ffast-math", "-mprefer-vector-width=512"]
    subprocess.run(["cc", *flags, str(ROOT / "benches/peers/milstein.c"), "-lm", "-o", str(peer)], check=True)
    printed = subprocess.run([peer], check=True, capture_output=True, text=True).stdout
    times = {name: float(ns) for name, ns in re.findall(r"(\w+) ns_per_step=([\d.]+)", printed)}

    def nanoseconds(name: str) -> float:
        # The peer's own measure: the best of 16 runs of 2^16 paths of 64 steps.
        sets = *CALL_ALONE, "sde.coarsest=64", f"sde.precision={name}"
        levels = [rungs("check", "options", *sets, levels=1, samples=1 << 16)["levels"][0] for _ in range(16)]
        return float(min(level["seconds"] - level["setup_seconds"] for level in levels)) * 1e9 / (64 << 16)

    rows = [f"C, one path at a time | {times['scalar']:.2f}", f"C, 256 paths in vectors | {times['batched']:.2f}"]
    rows += [f"Rungs, `{name}` | {nanoseconds(name):.2f}" for name in ("double", "mixed")]
    table("A Milstein step, with its normal | Nanoseconds", rows)


def print_tables(description: str | None, functions: list[Callable[[Rungs], None]]) -> None:
    tables = {function.__name__: function for function in functions}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--binary", type=Path, default=ROOT / "target/release/rungs")
    parser.add_argument("--only", choices=tables, action="append", help="print this table; may be repeated")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.only or tables:
            tables[name](Rungs(arguments.binary, Path(folder)))


if __name__ == "__main__":
    print_tables(__doc__, [answers, rates, exponents, stopping, precision, step])
