"""What nonlinearity and time cost, and how Rungs compares with Monte Carlo over MODFLOW 6."""

import statistics
import sys

from command import ROOT, Document

from .bench import Bench, Blocks, counted, output, paragraph, rounded, table

CASES = ROOT / "tests/physics"
SQUARE = CASES / "unconfined-square.toml"
# The twin has the same flow in every sample.
LINEAR = ("pde.coefficient=exp(g)", "pde.boundary.x_min.value=2.5")
TRANSIENT = ("pde.storage=1", "pde.initial=1", "pde.horizon=0.5", "outputs.log_flow.formula=flow")
STEPS = 20


def physics(bench: Bench) -> Blocks:
    seeds = [f"estimator.seed={seed}" for seed in range(bench.pick(1, 5, 15))]

    def row(name: str, results: list[Document]) -> list[object]:
        work, seconds = (statistics.median(result[key] for result in results) for key in ("work", "processor_seconds"))
        return [name, counted(work), rounded(seconds)]

    studies = [(f"`{study.stem}`", study, ()) for study in sorted(CASES.glob("*.toml"))]
    rows = [
        row(name, [bench.rungs("run", study, *keys, seed) for seed in seeds])
        for name, study, keys in [*studies, ("The linear twin of `unconfined-square`", SQUARE, LINEAR)]
    ]
    yield f"The studies of `tests/physics`, as the median of {len(seeds)} seeds of the whole command:"
    yield table(["Study", "Work", "Seconds"], rows)

    def step(cells: int, scheme: str) -> str:
        steady, marched = (
            bench.rungs(
                "sample", SQUARE, *LINEAR, f"pde.scheme={scheme}", *keys, cells=cells, samples=2**20 // cells**2
            )["seconds"]
            for keys in ((), (*TRANSIENT, f"pde.steps={STEPS}"))
        )
        return rounded(marched / STEPS / steady)

    yield "The time of a step by backward Euler, over that of a steady sample of the twin on the same grid:"
    schemes = ("finite_element", "finite_volume")
    yield table(
        ["Cells", "Elements", "Finite volumes"], [[f"{n}²", *(step(n, it) for it in schemes)] for n in (16, 64, 256)]
    )
    peaks = [
        bench.rungs("sample", SQUARE, *LINEAR, *TRANSIENT, f"pde.steps={steps}", cells=64, samples=16)["peak_bytes"]
        / 1e6
        for steps in (10, 1000)
    ]
    yield f"On 64² cells, the process peaks at {peaks[0]:.0f} MB with 10 steps, and at {peaks[1]:.0f} MB with 1,000."


def modflow(bench: Bench) -> Blocks:
    yield paragraph("""
        `benches/modflow.py` puts a random field on two imported models: the three-layer valley of `tests/modflow`, for
        its river's depletion, and Freyberg's, for the flow to its river. The time of Monte Carlo is projected from the
        variance and the time of the runs that were made.
    """)
    printed = output(
        sys.executable, ROOT / "benches/modflow.py", "--rungs", bench.rungs.binary, "--runs", bench.pick(5, 60, 300)
    )
    yield f"```text\n{printed.strip()}\n```"
