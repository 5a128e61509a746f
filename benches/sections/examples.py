"""The examples as they stand, by each method, and with a reduced basis."""

import math
import tomllib
from statistics import median

from command import ROOT, Document, scaled_tolerances

from .bench import Bench, Blocks, counted, paragraph, rounded, table

METHODS = ["auto", "mc", "mlmc", "cmlmc", "mlqmc", "mimc", "miqmc", "ml2r", "unbiased"]
COMPARED = ["flow-cell", "rough-square", "smooth-cube", "heated-cube", "site", "options", "heston"]


def problems() -> dict[str, Document]:
    """Those of the calibration over seeds, which holds the answers to the examples."""
    catalogue = tomllib.loads((ROOT / "benches/calibration/problems.toml").read_text())
    return {problem["name"]: problem for own in catalogue.values() for problem in own}


def study_of(name: str) -> Document:
    return tomllib.loads((ROOT / f"examples/{name}.toml").read_text())


def run(bench: Bench, name: str, *keys: str) -> Document:
    """At the example's own tolerances, or ten times those in a smoke test."""
    return bench.rungs("run", name, *scaled_tolerances(study_of(name), bench.pick(10, 1, 1)), *keys)


def tolerances(bench: Bench) -> str:
    return bench.pick("ten times its own tolerance", "its own tolerance", "its own tolerance")


def estimate(output: Document) -> str:
    places = max(0, 1 - math.floor(math.log10(output["error"])))
    return f"{output['value']:.{places}f} ± {output['error']:.{places}f}"


def examples(bench: Bench) -> Blocks:
    rows, seeds = [], bench.pick(1, 3, 9)
    # A served model's time is its server's.
    for name in sorted(it.stem for it in ROOT.glob("examples/*.toml") if "external" not in study_of(it.stem)):
        runs = [run(bench, name, f"estimator.seed={seed}") for seed in range(seeds)]
        answers = problems().get(name, {}).get("answers", {})
        shown = next(iter(answers or study_of(name)["outputs"]))
        seconds, work = (median(it[key] for it in runs) for key in ("processor_seconds", "work"))
        savings = [it["plain_work"] / it["work"] for it in runs if it["plain_work"]]
        cells = [f"`{name}`", f"`{shown}`", estimate(runs[0]["outputs"][shown]), answers.get(shown, [""])[0]]
        cells += [f"`{runs[0]['method']}`", rounded(seconds), counted(work)]
        rows.append([*cells, f"{rounded(median(savings))}×" if savings else ""])
    yield paragraph(f"""
        Each example is run to {tolerances(bench)}. The estimate and the method are those of seed 0. The processor
        seconds of the whole command and the work are medians over {seeds} seeds. The last column is the run's own
        estimate of the work of plain Monte Carlo on its finest level, over its work.
    """)
    yield table(["Example", "Output", "Estimate", "Known", "Method", "Seconds", "Work", "Plain Monte Carlo"], rows)


def methods(bench: Bench) -> Blocks:
    limit = bench.pick(0.2, 1.5, 60)

    def cell(name: str, method: str) -> str:
        keys = f"estimator.method={method}", "estimator.hierarchy=auto", f"estimator.max_seconds={limit}"
        try:
            result = run(bench, name, *keys)
        except RuntimeError as error:
            if "does not apply" in str(error):
                return "refused"
            raise
        if not result["converged"]:
            return f"> {limit}" if result["stop"] in ("time", "out_of_reach") else f"`{result['stop']}`"
        return rounded(result["seconds"]) + "†" * (method not in ("auto", result["method"]))

    yield paragraph(f"""
        The seconds that each method takes to bring an example to {tolerances(bench)}, for seed 0 and without writing
        the files. Runs had a budget of {limit} s. One seed's time can be twice another's. † marks a method that did not
        apply, and ended as another.
    """)
    rows = [
        [f"`{name}`", *(cell(name, method) for method in METHODS)]
        for name in bench.pick(COMPARED[:2], COMPARED, COMPARED)
    ]
    yield table(["Example", *(f"`{method}`" for method in METHODS)], rows)


def reduced_bases(bench: Bench) -> Blocks:
    side, rows = bench.pick(12, 48, 48), []
    grid = f"estimator.finest={[side] * 3}"
    cases = [("mlmc", "0.5%"), ("mlqmc", "0.05%"), ("mlqmc", "0.01%")]
    for method, tolerance in cases[: bench.pick(2, 3, 3)]:
        for hierarchy in ("reduced_basis", "geometric"):
            keys = f"estimator.method={method}", f"estimator.hierarchy={hierarchy}", f"estimator.tolerance={tolerance}"
            result = bench.rungs("run", "thermal-block", grid, *keys)
            solves = result["levels"][-1]["samples"] + (result["offline"] or {}).get("solves", 0)
            cells = [f"`{method}`", tolerance, f"`{hierarchy}`", estimate(result["outputs"]["average"]), solves]
            rows.append([*cells, counted(result["work"]), rounded(result["processor_seconds"])])
    yield paragraph(f"""
        `examples/thermal-block.toml` on {side}³ cells, for seed 0, with a reduced basis and with grids. The work and
        the processor seconds include building the basis, which takes much the same solves at any tolerance. An
        independent answer on 48³ cells is {problems()["thermal-block"]["answers"]["average"][0]}.
    """)
    yield table(["Method", "Tolerance", "Hierarchy", "Estimate", f"Solves on {side}³", "Work", "Seconds"], rows)

    keys = "estimator.method=mlmc", "estimator.hierarchy=reduced_basis", "estimator.tolerance=0.0005%"
    first, *corrections = levels = bench.rungs("check", "thermal-block", grid, *keys, samples=100)["levels"]
    sizes = (math.hypot(it["mean"]["average"], math.sqrt(it["variance"]["average"])) for it in corrections)
    yield "The error of a basis is the root mean square of the correction above it, over the mean, in 100 samples:"
    errors = [f"{size / first['mean']['average']:.0e}".replace("e-0", "e-") for size in sizes]
    yield table(["Basis functions", *(str(it["basis"]) for it in levels[:-1])], [["Error", *errors]])
