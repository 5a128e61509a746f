"""The tables of docs/risk.md: answers, cost exponents, rates, books beside a reference, their size, and coverage.

Needs NumPy and SciPy. Everything runs on one thread, and work is counted, not timed.
"""

import csv
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc
from sde import ROOT, Rungs, print_tables, slope, table

KNOWN = {
    "nested-loss": {"chance": 0.025, "value_at_risk": 0.0804777, "expected_shortfall": 0.1160451},
    "book": {"value_at_risk": 1.220534, "expected_shortfall": 1.298791},
}
CHANCE_ALONE = "outputs.value_at_risk=", "outputs.expected_shortfall="
# Those of the study that examples/make_book.py writes.
HORIZON, RATE, LEVEL = 0.02, 0.03, 0.99


def shown(output: dict[str, float]) -> str:
    digits = max(0, 1 - int(np.floor(np.log10(output["error"]))))
    return f"{output['value']:.{digits}f} ± {output['error']:.{digits}f}"


def mean_work(rungs: Rungs, study: str, *sets: str, seeds: int) -> float:
    works = [rungs("run", study, *sets, f"estimator.seed={seed}")["work"] for seed in range(seeds)]
    return float(np.exp(np.mean(np.log(works))))


def answers(rungs: Rungs) -> None:
    rows = []
    for study, known in KNOWN.items():
        result = rungs("run", study)
        rows += [
            f"`{study}` | `{name}` | {shown(result['outputs'][name])} | {truth} | {result['work']:.1e}"
            for name, truth in known.items()
        ]
    table("Study | Output | Estimate | Known | Work", rows)


def exponents(rungs: Rungs) -> None:
    rows, tolerances = [], [0.016, 0.008, 0.004, 0.002]
    for method, inner, own in [
        ("mc", "uniform", tolerances),
        ("mc", "adaptive", tolerances),
        ("mlmc", "uniform", tolerances),
        ("mlmc", "adaptive", tolerances),
        ("auto", "adaptive", [tolerance / 8 for tolerance in tolerances]),
    ]:
        sets = *CHANCE_ALONE, f"estimator.method={method}", f"risk.inner={inner}"
        asked = [tolerance for tolerance in own for _ in range(2)]
        runs = [
            rungs("run", "nested-loss", *sets, f"outputs.chance.tolerance={tolerance}", f"estimator.seed={index % 2}")
            for index, tolerance in enumerate(asked)
        ]
        whole = slope(asked, [run["work"] for run in runs])
        kept = slope(asked, [sum(level["work"] for level in run["levels"]) for run in runs])
        last = np.sqrt(runs[-1]["work"] * runs[-2]["work"])
        rows.append(f"`{method}` | `{inner}` | {own[0]} to {own[-1]} | {last:.1e} | TOL^{whole:.2f} | TOL^{kept:.2f}")
    table("Method | `inner` | Tolerance | Work at the tightest | Grows as | Without pilots", rows)


def rates(rungs: Rungs) -> None:
    rows = []
    for inner, levels in [("uniform", 8), ("adaptive", 7)]:
        sets = *CHANCE_ALONE, "estimator.method=mlmc", f"risk.inner={inner}"
        found = rungs("check", "nested-loss", *sets, levels=levels, samples=200_000)["rates"]
        rows.append(" | ".join([f"`{inner}`", *(f"{found[rate]:.2f}" for rate in ("alpha", "beta", "gamma"))]))
    table("`inner` | α | β | γ", rows)


def make_book(rungs: Rungs, positions: int, path_dependent: float) -> str:
    study = rungs.folder / f"book-{positions}"
    flags = [f"--positions={positions}", f"--path-dependent={path_dependent}"]
    subprocess.run([sys.executable, ROOT / "examples/make_book.py", f"{study}.toml", *flags], check=True)
    return str(study)


def black_scholes(kind: str, spot: Any, strike: float, volatility: float, time: float) -> Any:
    owed, deviation = strike * np.exp(-RATE * time), volatility * np.sqrt(time)
    upper = np.log(spot / owed) / deviation + deviation / 2
    call = spot * ndtr(upper) - owed * ndtr(upper - deviation)
    return {"call": call, "put": call - spot + owed, "forward": spot - owed}[kind]


def revalue(study: str) -> tuple[float, float]:
    """The value-at-risk and the shortfall, with every position valued in each of a million scenarios."""
    assets, positions = (
        list(csv.DictReader(Path(f"{study}-{part}.csv").read_text().splitlines())) for part in ("assets", "positions")
    )
    normals = ndtri(qmc.Sobol(len(assets) + 1, bits=52, seed=0).random_base2(20)).T
    losses = np.zeros(normals.shape[1])
    for asset, own in zip(assets, normals[1:], strict=True):
        spot, drift, volatility, loading = (float(asset[key]) for key in ("spot", "drift", "volatility", "loading"))
        shock = volatility * np.sqrt(HORIZON) * (loading * normals[0] + np.sqrt(1 - loading**2) * own)
        later = spot * np.exp((drift - volatility**2 / 2) * HORIZON + shock)
        for position in (it for it in positions if it["asset"] == asset["name"]):
            quantity, strike, maturity = (float(position[key]) for key in ("quantity", "strike", "maturity"))
            losses += quantity * black_scholes(position["type"], spot, strike, volatility, maturity)
            losses -= quantity * black_scholes(position["type"], later, strike, volatility, maturity - HORIZON)
    quantile = float(np.quantile(losses, LEVEL))
    return quantile, float(losses[losses > quantile].mean())


def reference(rungs: Rungs) -> None:
    study = make_book(rungs, 100, 0)
    rows = ["Revalued, not nested | {:.2f} | {:.2f} |".format(*revalue(study))]
    for pricing, tolerance in [("formula", "0.1%"), ("exact", "1%"), ("steps", "1%")]:
        result = rungs("run", study, f"risk.pricing={pricing}", f"estimator.tolerance={tolerance}")
        outputs = [shown(result["outputs"][name]) for name in KNOWN["book"]]
        rows.append(" | ".join([f"`{pricing}`", *outputs, f"{result['work']:.1e}"]))
    table("`pricing` | Value-at-risk | Expected shortfall | Work", rows)


def size(rungs: Rungs) -> None:
    rows = []
    for positions in (100, 100_000):
        works = [
            mean_work(rungs, make_book(rungs, positions, share), f"estimator.tolerance={tolerance}", seeds=3)
            for share, tolerance in [(0, "0.5%"), (0.2, "3%")]
        ]
        rows.append(f"{positions:,} | {works[0]:.1e} | {works[1]:.1e}")
    table("Positions | Work, European, to 0.5% | Work, a fifth path-dependent, to 3%", rows)


def coverage(rungs: Rungs) -> None:
    rows = []
    for study, sets, method, seeds in [
        ("nested-loss", ("estimator.tolerance=0.01", "outputs.chance.tolerance=0.005"), "auto", 100),
        ("nested-loss", ("estimator.tolerance=0.03", "outputs.chance.tolerance=0.015"), "mlmc", 40),
        ("book", ("estimator.tolerance=0.05",), "auto", 60),
        ("book", ("risk.pricing=exact", "estimator.tolerance=0.2"), "auto", 30),
    ]:
        runs = [rungs("run", study, *sets, f"estimator.method={method}", f"estimator.seed={n}") for n in range(seeds)]
        hits = [
            sum(abs(run["outputs"][name]["value"] - truth) <= run["outputs"][name]["error"] for run in runs)
            for name, truth in KNOWN[study].items()
        ]
        rows.append(f"`{study}` | `{sets[0]}` | `{method}` | {', '.join(map(str, hits))} of {seeds}")
    table("Study | With | Method | Runs whose error bar holds the truth, for each output", rows)


if __name__ == "__main__":
    print_tables(__doc__, [answers, exponents, rates, reference, size, coverage])
