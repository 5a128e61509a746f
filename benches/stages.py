"""Where the time of a sample goes, and how near its kernels come to the core's limits."""

from drivers import FLOW_CELL, PASSES, RELEASE, WORK, run
from solvers import Timing
from tables import heads, row

STAGES = ["normals", "field", "formulas", "solve", "outputs"]
# Vector operations for each value, counted in the source. A multiply-add is one.
NORMAL_OPERATIONS, EXP_OPERATIONS, SWEEP_OPERATIONS, PRODUCT_OPERATIONS = 47, 28, 27, 49
# An iteration makes four sweeps of cubes on every grid, and one general product on the finest. Each passes over five
# arrays of `f32`, and the transfers and the updates of CG over as many bytes as three and a half sweeps.
SWEEPS, SWEEP_BYTES, OTHER_BYTES = 4 * 8 / 7, 20, 70
# The working sets of the triad in KiB, and what they are meant to fit.
MEMORIES = {"384": "the core's cache", "6144": "the shared cache", "196608": "main memory"}


def measure(*sizes: int) -> dict[str, float]:
    """The seconds of each stage of one sample on these cubes at once, and its counts."""
    term = "/".join(f"{n}x{n}x{n}" for n in sizes)
    passes = [run(RELEASE / "time-stages", FLOW_CELL, term, "--seconds=0.2") for _ in range(PASSES)]
    return {key: min(float(report[key]) for report in passes) for key in passes[0]}


def print_breakdown(sizes: list[int]) -> dict[int, dict[str, float]]:
    heads("Grids", *(stage.capitalize() for stage in STAGES), "All, ns a cell", "Set-up, ms")
    reports = {}
    for n in sizes:
        report = reports[n] = measure(n, n // 2)
        times = [1e9 * report[stage] / n**3 for stage in STAGES]
        row(f"{n}³, {n // 2}³", *(f"{time:.0f}" for time in [*times, sum(times)]), f"{1e3 * report['setup']:.1f}")
    return reports


def print_limits(reports: dict[int, dict[str, float]], solves: dict[int, Timing]) -> None:
    limits = {key: float(value) for key, value in run(WORK / "roofline", *MEMORIES).items()}
    bandwidths = ", ".join(f"{limits[size]:.0f} from {name}" for size, name in MEMORIES.items())
    print(
        f"\nPeak multiply-adds a ns: {limits['single']:.0f} in f32, {limits['double']:.0f} in f64. GB/s: {bandwidths}."
    )
    heads("Cells", "Normals", "Field", "`exp`", "Multigrid", "Its GB/s")
    for n in (n for n in reports if n > 4):
        report, solve = reports[n], solves[n]
        visits = solve.iterations * (n + 1) ** 3 / solve.seconds
        shares = [
            NORMAL_OPERATIONS * report["drawn"] / report["normals"] / limits["single"],
            report["products"] / report["field"] / limits["single"],
            EXP_OPERATIONS * 9 / 8 * n**3 / report["formulas"] / limits["double"],
            (SWEEP_OPERATIONS * SWEEPS + PRODUCT_OPERATIONS) * visits / limits["single"],
        ]
        traffic = (SWEEP_BYTES * (SWEEPS + 1) + OTHER_BYTES) * visits / 1e9
        row(f"{n}³", *(f"{share / 1e9:.0%}" for share in shares), f"{traffic:.0f}")
