"""How much sooner Rungs gives a mean than plain Monte Carlo over MODFLOW 6 would.

The time of Monte Carlo is projected from the variance and the time of a few dozen runs. It counts only the `mf6`
process, and not the drawing or the writing of its input. Both have one thread. It needs `mf6` on the PATH, and
`rungs-uq[modflow]`.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from command import ROOT, SHARED, Rungs
from flopy import mf6
from rungs_uq._study_files import with_uncertainty
from rungs_uq.modflow import convert
from rungs_uq.modflow._study import TAPER

sys.path.append(str(ROOT / "tests/modflow"))
import make as valley  # noqa: E402

# Half the width of a normal law's 95% interval, in standard deviations.
WIDTH = 1.96
VARIANCE = 0.25
# The closure of MODFLOW's heads in m, which leaves its error well below the tolerances.
CLOSURE = 1e-4


@dataclass(frozen=True)
class Case:
    """A model in `folder`, whose conductivity gets a factor exp(field)."""

    folder: Path
    #: The field's correlation length along each axis.
    lengths: list[float]
    #: The output, from MODFLOW's flows out to the river in each period.
    of_river: Callable[[list[float]], float]
    #: The tolerance, from the output's mean and standard deviation.
    tolerance: Callable[[float, float], float]
    #: The study's `[outputs]`, of which `answer` is the one compared.
    outputs: str


def river_depletion(folder: Path) -> Case:
    valley.build(folder / "model", [1], transient=False)
    convert(folder / "model", folder)
    # One run of MODFLOW solves both cases, as two steady periods.
    valley.build(folder / "model", [0, 1], transient=False, closure=CLOSURE)
    outputs = """
        pumped = { flux = "riv", tolerance = "none" }
        natural = { flux = "riv", scenario = "natural", tolerance = "none" }
        answer = { formula = "natural - pumped" }
        [scenarios.natural]
        "parameters.pumping" = 0
    """
    return Case(folder, [500, 500, 20], lambda flows: flows[0] - flows[1], lambda _, std: WIDTH * std / 100, outputs)


def freyberg(folder: Path) -> Case:
    convert(SHARED / "data/freyberg", folder)
    simulation = mf6.MFSimulation.load(sim_ws=SHARED / "data/freyberg", verbosity_level=0)
    simulation.set_sim_path(folder / "model")
    simulation.get_model().wel.auto_flow_reduce = TAPER
    # Undamped, MODFLOW's iteration fails on a few samples, and is no faster on the rest.
    solver = simulation.ims
    solver.under_relaxation, solver.under_relaxation_gamma = "simple", 0.5
    solver.outer_dvclose, solver.inner_dvclose = CLOSURE, CLOSURE / 100
    simulation.write_simulation(silent=True)
    return Case(folder, [1000], lambda flows: flows[0], lambda mean, _: 5e-4 * abs(mean), 'answer = { flux = "riv" }')


def sample_modflow(case: Case, runs: int) -> tuple[Any, float]:
    """The output of each run that converged, and the mean seconds of a run."""
    folder = case.folder / "model"
    simulation = mf6.MFSimulation.load(sim_ws=folder, verbosity_level=0)
    model = simulation.get_model()
    k, grid = model.npf.k.array.copy(), model.modelgrid
    x, y, z = np.broadcast_arrays(*grid.xyzcellcenters)
    centres = np.column_stack([x.ravel(), y.ravel(), z.ravel() * (grid.nlay > 1)]) / case.lengths
    root = np.linalg.cholesky(VARIANCE * np.exp(-np.linalg.norm(centres[:, None] - centres, axis=2)))
    budget = folder / model.oc.budget_filerecord.get_data()[0][0]
    rng = np.random.default_rng(0)
    values, seconds = [], 0.0
    for _ in range(runs):
        model.npf.k.set_data(k * np.exp(root @ rng.standard_normal(k.size)).reshape(k.shape))
        model.npf.write()
        start = time.perf_counter()
        ran = subprocess.run(["mf6"], cwd=folder, stdout=subprocess.DEVNULL)
        if ran.returncode == 0:
            seconds += time.perf_counter() - start
            values.append(case.of_river(valley.outflows(budget, "riv")))
    return np.array(values), seconds / len(values)


def compare(name: str, case: Case, rungs: Rungs, runs: int, seeds: int) -> None:
    values, seconds = sample_modflow(case, runs)
    mean, std = values.mean(), values.std(ddof=1)
    tolerance = case.tolerance(mean, std)
    needed = (WIDTH * std / tolerance) ** 2
    print(f"{name}, to {tolerance:.3g}")
    print(f"  MODFLOW  {mean:.6g} ± {WIDTH * std / len(values) ** 0.5:.2g} from {len(values)} of {runs} runs")
    print(f"           {needed:,.0f} runs of {seconds:.3f} s would take {needed * seconds:,.0f} s")

    study = case.folder / "study.toml"
    head, rest = with_uncertainty(study.read_text()).split("[outputs]\n")
    study.write_text(f"{head}[outputs]\n{case.outputs}\n{rest[rest.index('[estimator]') :]}")
    field = [f"random.log_k.length={case.lengths}", f"random.log_k.variance={VARIANCE}"]
    keys = [*field, f"estimator.tolerance={tolerance}"]
    results = [rungs("run", study, *keys, f"estimator.seed={seed}") for seed in range(seeds)]
    result = sorted(results, key=lambda result: result["wall_seconds"])[seeds // 2]
    answer, taken = result["outputs"]["answer"], result["wall_seconds"]
    print(f"  Rungs    {answer['value']:.6g} ± {answer['error']:.2g} in {taken:.2f} s, the median of {seeds} seeds")
    converged = all(result["converged"] for result in results)
    print(f"  {needed * seconds / taken:,.0f} times sooner" if converged else "  Rungs stopped short")


def main() -> None:
    cases = {"valley": river_depletion, "freyberg": freyberg}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rungs", type=Path, default=ROOT / "target/release/rungs", help="the command to time")
    parser.add_argument("--runs", type=int, default=60, help="of MODFLOW")
    parser.add_argument("--seeds", type=int, default=3, help="of Rungs")
    parser.add_argument("--only", choices=cases)
    arguments = parser.parse_args()
    if not shutil.which("mf6"):
        sys.exit("mf6 is not on the PATH")
    for name in [arguments.only] if arguments.only else cases:
        with tempfile.TemporaryDirectory() as folder:
            compare(name, cases[name](Path(folder)), Rungs(arguments.rungs), arguments.runs, arguments.seeds)


if __name__ == "__main__":
    main()
