"""`rungs_uq.estimate` against QMCPy's multilevel quasi-Monte Carlo, on an Asian call that is written in NumPy.

Usage: python benches/asian_option.py [--seeds 200] [--timed-seeds 10]

It needs the packages `rungs-uq` and `qmcpy`. The option is QMCPy's default, with 2^(level + 1) steps and the
trapezoidal rule. Both run on one thread, and aim at the same root-mean-square error. The geometric mean has a closed
form; the arithmetic one is judged by a run at a fifth of the tightest error.
"""

import os

# Before NumPy starts its threads.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import math
import time
from collections.abc import Callable
from functools import partial
from statistics import NormalDist, median
from typing import Any

import numpy as np
import qmcpy
import rungs_uq as rungs
from numpy.typing import NDArray

SPOT, STRIKE, VOLATILITY = 30.0, 35.0, 0.5
ERRORS = (1e-2, 2e-3, 5e-4)
METHODS = ("auto", "mc", "mlmc", "cmlmc", "mlqmc", "ml2r", "unbiased")

Array = NDArray[np.float64]


def steps(level: int) -> int:
    return 2 << level


def brownian_bridge(count: int, normals: Array) -> Array:
    """Paths at the ends of `count` steps, one in each column: the end from the first normal, then the midpoints."""
    paths = np.zeros((count + 1, len(normals)))
    paths[-1] = normals[:, 0]
    for known in (1 << depth for depth in range(count.bit_length() - 1)):
        gap = count // known
        shifts = normals[:, known : 2 * known].T / math.sqrt(known)
        paths[gap // 2 :: gap] = (paths[:-1:gap] + paths[gap::gap] + shifts) / 2
    return paths


def call(mean: str, level: int, normals: Array) -> Array:
    count = steps(level)
    times, weights = np.linspace(0, 1, count + 1), np.r_[0.5, np.ones(count - 1), 0.5] / count
    logs = VOLATILITY * brownian_bridge(count, normals) - VOLATILITY**2 / 2 * times[:, None]
    average = np.exp(weights @ logs) if mean == "geometric" else weights @ np.exp(logs)
    return np.maximum(SPOT * average - STRIKE, 0)


def geometric_price() -> float:
    """The logarithm of the continuous geometric mean is normal."""
    mean, deviation = math.log(SPOT) - VOLATILITY**2 / 4, VOLATILITY / math.sqrt(3)
    d = (mean - math.log(STRIKE)) / deviation
    return math.exp(mean + deviation**2 / 2) * NormalDist().cdf(d + deviation) - STRIKE * NormalDist().cdf(d)


def by_rungs(mean: str, **keys: Any) -> rungs.Run:
    return rungs.estimate(partial(call, mean), steps, "call", order=2, threads=1, progress=False, **keys)


def by_qmcpy(mean: str, rmse: float, seed: int) -> float:
    option = qmcpy.FinancialOption(qmcpy.DigitalNetB2(seed=seed, replications=32), asian_mean=mean)
    return float(qmcpy.CubMLQMC(option, rmse_tol=rmse).integrate()[0])


def timed(price: Callable[[int], float], seeds: int, truth: float) -> str:
    seconds, errors = [], []
    for seed in range(seeds):
        start = time.perf_counter()
        errors.append(price(seed) - truth)
        seconds.append(time.perf_counter() - start)
    return f"{1000 * median(seconds):.0f} ms | {math.sqrt(np.mean(np.square(errors))):.1e}"


def compare(mean: str, rmse: float, seeds: int, truth: float) -> str:
    ours = timed(lambda seed: by_rungs(mean, rmse=rmse, seed=seed).outputs["call"].value, seeds, truth)
    return f"| {mean} | {rmse:g} | {ours} | {timed(partial(by_qmcpy, mean, rmse), seeds, truth)} |"


def coverage(method: str, seeds: int) -> str:
    tolerance = 2e-3 if method in ("auto", "mlqmc") else 2e-2
    runs = [by_rungs("geometric", tolerance=tolerance, method=method, seed=seed) for seed in range(seeds)]
    outputs = [run.outputs["call"] for run in runs if run.converged]
    held = sum(abs(output.value - geometric_price()) <= output.error for output in outputs)
    return f"| `{method}` | {tolerance:g} | {len(outputs)} | {held} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200, help="runs of each method whose bars are tested")
    parser.add_argument("--timed-seeds", type=int, default=10, help="runs that are timed at each error")
    arguments = parser.parse_args()
    reference = by_rungs("arithmetic", rmse=min(ERRORS) / 5, seed=2**32).outputs["call"].value
    print(
        "| Mean | Error asked | Rungs: median time | RMS error | QMCPy: median time | RMS error |\n" + "|---" * 6 + "|"
    )
    for mean, truth in (("arithmetic", reference), ("geometric", geometric_price())):
        for rmse in ERRORS:
            print(compare(mean, rmse, arguments.timed_seeds, truth), flush=True)
    print("\n| Method | Tolerance | Converged | Within their 95% bars |\n" + "|---" * 4 + "|")
    for method in METHODS:
        print(coverage(method, arguments.seeds), flush=True)


if __name__ == "__main__":
    main()
