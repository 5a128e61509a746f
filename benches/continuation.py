"""Measures continuation and optimal hierarchies on smooth-cube: draws the tutorial's figures and prints its tables.

Needs NumPy, SciPy and Matplotlib. All but the last table are counted work, and do not depend on the machine's load.
"""

import argparse
import json
import os
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import fmean, geometric_mean
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import scipy.stats
from tables import table

ROOT = Path(__file__).resolve().parent.parent
TRUTH = 1.70701
QUANTILE = 1.959964
TOLERANCES = [0.016 / 2 ** (step / 2) for step in range(9)]
SEEDS, SOLVER_SEEDS = 4, 3
SOLVERS = {"gmres": [0.1, 0.032, 0.01, 0.0032, 0.001], "direct": [0.2, 0.063, 0.02, 0.0063, 0.002]}
OPTIMAL, HALVING, EVEN = "cmlmc, optimal", "cmlmc, ratio 2", "mlmc, ratio 2, θ = ½"
VARIANTS = {
    OPTIMAL: [],
    HALVING: ["estimator.hierarchy=geometric"],
    EVEN: ["estimator.method=mlmc", "estimator.hierarchy=geometric", "estimator.split=0.5"],
}
NORMALITY_TOLERANCE = 0.005

Result = dict[str, Any]
Sweep = dict[str, list[list[Result]]]


class Rungs:
    def __init__(self, binary: Path, reuse: bool) -> None:
        self.binary, self.reuse = binary, reuse

    def call(self, command: str, study: str, sets: list[str], flags: list[str]) -> Result:
        folder = ROOT / "target" / "benches" / "continuation"
        folder.mkdir(parents=True, exist_ok=True)
        stored = folder / ("_".join([command, study, *sets, *flags]) + ".json")
        if not (self.reuse and stored.exists()):
            words = [str(self.binary), command, str(ROOT / "examples" / f"{study}.toml"), "--json", "--quiet", *flags]
            with tempfile.TemporaryDirectory() as files:
                words += ["--out", files, *(word for change in sets for word in ("--set", change))]
                stored.write_text(subprocess.run(words, check=True, capture_output=True, text=True).stdout)
        result: Result = json.loads(stored.read_text())
        return result

    def runs(self, sets: list[str], cases: list[tuple[float, int]]) -> list[Result]:
        """One run of smooth-cube for each tolerance and seed."""

        def run(case: tuple[float, int]) -> Result:
            own = [f"estimator.tolerance={case[0]:.4g}", f"estimator.seed={case[1]}"]
            return self.call("run", "smooth-cube", sets + own, ["--threads", "1"])

        with ThreadPoolExecutor(os.cpu_count()) as pool:
            return list(pool.map(run, cases))


def probe(result: Result) -> Result:
    output: Result = result["outputs"]["probe"]
    return output


def grids(result: Result) -> list[int]:
    return [level["cells"][0] for level in result["levels"]]


def bias(fit: Result, cells: int) -> float:
    return float(fit["q_w"] * cells ** -fit["q1"])


def panels(*labels: tuple[str, str, str]) -> Any:
    """Axes side by side, from the title and the two labels of each."""
    _, axes = plt.subplots(1, len(labels), figsize=(4.2 * len(labels), 3.2), layout="constrained", squeeze=False)
    for axis, (title, across, up) in zip(axes[0], labels, strict=True):
        axis.set(title=title, xlabel=across, ylabel=up)
    return axes[0]


def save(name: str) -> None:
    for axis in plt.gcf().axes:
        axis.legend(frameon=False)
        axis.tick_params(which="minor", bottom=False, left=False, labelbottom=False, labelleft=False)
    plt.savefig(ROOT / "docs" / "figures" / f"continuation-{name}.svg", metadata={"Date": None, "Creator": None})
    plt.close()


def modelled_work(result: Result, fit: Result) -> float:
    """The least work for a run's levels, were the fitted bias and the levels' variances known at the start.

    It has no pilots and no margin on the bias. A level takes four samples at least, or one pack of 16 up to 20³ cells.
    """
    levels, cells = result["levels"], np.array(grids(result))
    variances = np.array([level["variance"]["probe"] for level in levels])
    costs = np.array([(level["work"] - level["setup_work"]) / level["samples"] for level in levels])
    room = (probe(result)["tolerance"] - abs(bias(fit, cells[-1]))) / QUANTILE
    samples = np.sqrt(variances / costs) * np.sqrt(variances * costs).sum() / room**2
    return float(np.maximum(samples, np.where(cells <= 20, 16, 4)) @ costs + sum(one["setup_work"] for one in levels))


def solvers(rungs: Rungs) -> None:
    (axis,), rows = panels(("Work to a tolerance", "tolerance", "counted work")), []
    for colour, (solver, tolerances) in enumerate(SOLVERS.items()):
        cases = [(tolerance, seed) for tolerance in tolerances for seed in range(SOLVER_SEEDS)]
        results = rungs.runs([f"pde.solver={solver}"], cases)
        pairs = [(result["work"], modelled_work(result, probe(results[-1])["fit"])) for result in results]
        works, modelled = np.exp(np.log(pairs).reshape(-1, SOLVER_SEEDS, 2).mean(axis=1)).T
        axis.loglog(tolerances, works, f"C{colour}o", label=solver)
        axis.loglog(tolerances, modelled, f"C{colour}-", label=f"{solver}, fitted model")
        for tolerance, result, work, model in zip(tolerances, results[::SOLVER_SEEDS], works, modelled, strict=True):
            cells = " ".join(map(str, grids(result)))
            rows.append([f"`{solver}`", tolerance, cells, f"{work:.1e}", f"{work / model:.2f}"])
    table(["Solver", "Tolerance", "Cells along an axis, seed 0", "Work", "Over the model's"], rows)
    axis.set_ylim(top=100 * axis.get_ylim()[1])
    save("solvers")


def mean_work(sweep: Sweep, variant: str) -> list[float]:
    return [fmean(result["work"] for result in results) for results in sweep[variant]]


def hierarchies(sweep: Sweep) -> None:
    best = mean_work(sweep, OPTIMAL)
    work, split = panels(("Work over that of cmlmc, optimal", "tolerance", "ratio"), ("Split", "tolerance", "θ"))
    rows: list[list[object]] = []
    for name, runs in sweep.items():
        ratios = [own / least for own, least in zip(mean_work(sweep, name), best, strict=True)]
        shares = [fmean(1 - probe(run)["bias"] / probe(run)["tolerance"] for run in results) for results in runs]
        work.semilogx(TOLERANCES, ratios, "o-", label=name)
        split.semilogx(TOLERANCES, [0.5] * len(runs) if name == EVEN else shares, "o-", label=name)
        total = sum(mean_work(sweep, name)) / sum(best)
        rows.append([name, f"{geometric_mean(ratios):.2f}", f"{min(ratios):.2f} to {max(ratios):.2f}", f"{total:.2f}"])
    for axis in work, split:
        axis.set_xticks(TOLERANCES[::2], [f"{tolerance:g}" for tolerance in TOLERANCES[::2]])
    work.set_ylim(0, 1.1 * work.get_ylim()[1])
    split.set_ylim(0, 1)
    table(["Method", "Mean ratio of work", "Range", "Ratio of all work"], rows)
    save("hierarchies")


def rounds(sweep: Sweep) -> None:
    levels, reuse = panels(("Levels", "tolerance", "number"), ("Restarting at each halving", "tolerance", "ratio"))
    for name in OPTIMAL, HALVING:
        counts = [fmean(len(result["levels"]) for result in results) for results in sweep[name]]
        levels.semilogx(TOLERANCES, counts, "o-", label=name)
        works = mean_work(sweep, name)
        restarted = [sum(works[last::-2]) / works[last] for last in range(2, len(works))]
        reuse.semilogx(TOLERANCES[2:], restarted, "o-", label=name)
        slope = np.polyfit(-np.log10(TOLERANCES), counts, 1)[0]
        print(f"{name}: {slope:.1f} more levels a decade; restarting takes {restarted[-1]:.2f} times the work.\n")
    for axis in levels, reuse:
        axis.set_xticks(TOLERANCES[::2], [f"{tolerance:g}" for tolerance in TOLERANCES[::2]])
        axis.set_ylim(0, 1.1 * axis.get_ylim()[1])
    save("rounds")


def normality(rungs: Rungs, fits: list[Result], seeds: int) -> None:
    tolerance = NORMALITY_TOLERANCE
    results = rungs.runs([], [(tolerance, seed) for seed in range(seeds)])
    errors = np.array([probe(result)["value"] - TRUTH for result in results])
    biases = np.array([fmean(bias(fit, grids(result)[-1]) for fit in fits) for result in results])
    normalised = np.sort((errors - biases) / [probe(result)["std_error"] for result in results])
    covered = int((abs(errors) <= [probe(result)["error"] for result in results]).sum())
    tests = scipy.stats.shapiro(normalised).pvalue, scipy.stats.kstest(normalised, "norm").pvalue
    figures = [f"{figure:.3f}" for figure in (normalised.mean(), normalised.std(ddof=1), *tests)]
    titles = ["Within tolerance", "Within the error", "Mean", "Deviation", "Shapiro–Wilk p", "Kolmogorov–Smirnov p"]
    table(titles, [[int((abs(errors) <= tolerance).sum()), covered, *figures]])
    (axis,) = panels((f"Statistical errors of {seeds} runs", "normal quantile", "error / standard error"))
    quantiles = scipy.stats.norm.ppf((np.arange(seeds) + 0.5) / seeds)
    axis.step(quantiles, normalised, where="mid", label="measured")
    axis.plot([-3, 3], [-3, 3], "k--", linewidth=0.8, label="standard normal")
    save("normality")


def plans(rungs: Rungs) -> None:
    rows: list[list[object]] = []
    for study in sorted(path.stem for path in (ROOT / "examples").glob("*.toml") if "[pde]" in path.read_text()):
        forecasts, cells = rungs.call("plan", study, [], [])["forecasts"], []
        for method, hierarchy in ("mlmc", "geometric"), ("cmlmc", "optimal"):
            plan = next(one for one in forecasts if (one["method"], one["hierarchy"]) == (method, hierarchy))
            # Another seed, or the run would repeat the pilot's own samples.
            sets = [f"estimator.method={method}", f"estimator.hierarchy={hierarchy}", "estimator.seed=1"]
            seconds = rungs.call("run", study, sets, [])["seconds"]
            cells += [f"{plan['seconds']:.2g}", f"{seconds / plan['seconds']:.2f}"]
        rows.append([f"`{study}`", *cells])
    table(
        ["Study", "`mlmc`: forecast (s)", "Run over forecast", "`cmlmc`, optimal: forecast (s)", "Run over forecast"],
        rows,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, default=ROOT / "target" / "release" / "rungs")
    parser.add_argument("--reuse", action="store_true", help="keep the results of earlier runs")
    parser.add_argument("--seeds", type=int, default=200, help="runs for the test of normality")
    parser.add_argument("parts", nargs="*", default=["solvers", "hierarchies", "plans"], help="default: all three")
    arguments = parser.parse_args()
    rungs = Rungs(arguments.binary, arguments.reuse)
    plt.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "", "font.size": 9, "font.family": "sans-serif"})
    if "solvers" in arguments.parts:
        solvers(rungs)
    if "hierarchies" in arguments.parts:
        cases = [(tolerance, seed) for tolerance in TOLERANCES for seed in range(SEEDS)]
        flat = {name: rungs.runs(sets, cases) for name, sets in VARIANTS.items()}
        sweep = {name: [runs[at : at + SEEDS] for at in range(0, len(runs), SEEDS)] for name, runs in flat.items()}
        fits = [probe(result)["fit"] for result in sweep[OPTIMAL][-1]]
        print("Fitted q1 and q2:", ", ".join(f"{fit['q1']:.2f} and {fit['q2']:.2f}" for fit in fits), "\n")
        hierarchies(sweep)
        rounds(sweep)
        normality(rungs, fits, arguments.seeds)
    if "plans" in arguments.parts:
        plans(rungs)


if __name__ == "__main__":
    main()
