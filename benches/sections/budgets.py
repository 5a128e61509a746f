"""Whether budgets of time and memory hold, and what a time budget buys."""

import itertools
import math
import signal
import tomllib
from pathlib import Path

from command import ROOT, Document, scaled_tolerances

from .bench import Bench, Blocks, paragraph, rounded, table

METHODS = ["auto", "mc", "mlmc", "cmlmc", "mimc", "mlqmc", "miqmc", "ml2r", "unbiased"]
# Seconds and bytes. Under the last, the run is interrupted instead.
BUDGETS = [(0.3, 60e6), (1.0, 150e6), (0.5, 1e9)]


def example(name: str) -> Document:
    return tomllib.loads((ROOT / f"examples/{name}.toml").read_text())


def out_of_reach(name: str) -> list[str]:
    return list(scaled_tolerances(example(name), 1e-3))


def first_error(run: Document) -> float:
    return float(next(iter(run["outputs"].values()))["error"] or math.inf)


def limits(bench: Bench) -> Blocks:
    names = sorted(path.stem for path in (ROOT / "examples").glob("*.toml") if "external" not in example(path.stem))
    cases = list(itertools.product(names, METHODS))[:: bench.pick(50, 4, 1)]
    rows = []
    for seconds, memory in BUDGETS:
        is_interrupted, runs = (seconds, memory) == BUDGETS[-1], {}
        for name, method in cases:
            keys = [*out_of_reach(name), f"estimator.method={method}", f"estimator.max_memory={memory}"]
            keys += [f"estimator.max_seconds={3600 if is_interrupted else seconds}"]
            stop = (seconds, signal.SIGINT) if is_interrupted else None
            runs[f"`{name}` by `{method}`"] = bench.rungs("run", name, *keys, threads=2, stop=stop, may_refuse=True)
        late, large = (max(runs, key=lambda case: runs[case][key]) for key in ("wall_seconds", "peak_bytes"))
        budget = f"{'Ctrl-C after ' * is_interrupted}{seconds:g} s, {memory / 1e6:,.0f} MB"
        refused = sum("error" in run for run in runs.values())
        overruns = (
            f"{runs[late]['wall_seconds'] - seconds:.2f} s ({late})",
            f"{runs[large]['peak_bytes'] / memory:.2f} ({large})",
        )
        rows.append([budget, len(runs), refused, *overruns])
    yield paragraph(f"""
        {len(cases)} of the {len(names) * len(METHODS)} pairs of an example and a method, on two threads and at a
        thousandth of their tolerances. Time and memory are those of the whole process.
        A run is refused if its method does not apply, or if a grid that it needs cannot fit.
    """)
    yield table(["Budget", "Runs", "Refused", "Latest end, past the budget", "Greatest memory, over the budget"], rows)


def best_tolerance(bench: Bench, name: str, error: float, seconds: float) -> float:
    """The least error of a run to a tolerance that takes no longer, in steps of 20% from `error`."""
    key, errors = f"outputs.{next(iter(example(name)['outputs']))}.tolerance", []
    for step in (1 / 1.2, 1.2):
        tolerance = error * min(step, 1)
        while True:
            run = bench.rungs(
                "run", name, "estimator.tolerance=none", f"{key}={tolerance}", stop=(seconds, signal.SIGINT)
            )
            errors += [first_error(run)] * run["converged"]
            if run["converged"] != (step < 1):
                break
            tolerance *= step
        if errors:
            break
    return min(errors)


def time_budgets(bench: Bench) -> Blocks:
    rows, seconds = [], bench.pick(0.5, 3.0, 10.0)
    for name in bench.pick(["rod"], *[["flow-cell", "thermal-block", "heston", "published-cube"]] * 2):
        first = next(iter(example(name)["outputs"]))
        keys = ["estimator.tolerance=none", f"outputs.{first}.tolerance=1e-9"]
        whole = first_error(bench.rungs("run", name, *keys, f"estimator.max_seconds={seconds}"))
        best = best_tolerance(bench, name, whole, seconds)
        folder = Path(bench.folder, name)
        legs = [
            bench.rungs("run", name, *keys, f"estimator.max_seconds={seconds / 10}", folder=folder) for _ in range(10)
        ]
        resumed = first_error(legs[-1])
        rows.append(
            [
                f"`{name}`",
                rounded(best),
                f"{rounded(whole)} ({whole / best:.2f})",
                f"{resumed:.2g} ({resumed / whole:.2f})",
            ]
        )
    yield paragraph(f"""
        The error of the first output after {seconds:g} s on one thread. *Best tolerance* is the least error of a run
        to a tolerance that ended in that time. The others have a tolerance out of reach: one run, and ten legs that
        each resume the last with a tenth of the time. In brackets is the ratio to the column before.
    """)
    yield table(["Example", "Best tolerance", "Time budget", "Ten legs"], rows)


def budgets(bench: Bench) -> Blocks:
    yield from limits(bench)
    yield from time_budgets(bench)
