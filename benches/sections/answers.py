"""What the default spread costs, and what indices and scenarios save."""

import math
import tomllib
from statistics import geometric_mean

import numpy as np
from command import ROOT, SHARED, Document

from .bench import Bench, Blocks, counted, paragraph, rounded, table

TOLERANCE = 0.02
PLATE = """
domain.size = [1, 1]
random.g = { type = "field", covariance = "matern", smoothness = 1.5, length = 0.3, variance = 0.5 }
random.k = { type = "lognormal", median = 1, log_std = 0.2 }
random.heat = { type = "uniform", min = 5, max = 15 }
random.left = { type = "normal", mean = 1, std = 0.5 }
random.film = { type = "uniform", min = 2, max = 20 }
outputs.centre = { point = [0.5, 0.5] }
[pde]
coefficient = "k * exp(g)"
source = "heat"
boundary = { x_min.value = "left", x_max = { transfer = "film", ambient = 0 } }
"""


def spread(bench: Bench) -> Blocks:
    ratios, figures = {}, []
    for path in sorted(ROOT.glob("examples/*.toml")):
        if "external" in tomllib.loads(path.read_text()):
            continue
        on, off = [bench.rungs("run", path)], [bench.rungs("run", path, "estimator.spread=false")]
        for _ in range(bench.passes - 1 if on[0]["processor_seconds"] < 1 else 0):
            on.append(bench.rungs("run", path))
            off.append(bench.rungs("run", path, "estimator.spread=false"))
        ratios[path.stem] = min(it["processor_seconds"] for it in on) / min(it["processor_seconds"] for it in off)
        figures += [figure for output in on[0]["outputs"].values() for figure in output.get("spread", {}).values()]
    worst = max(ratios, key=lambda name: ratios[name])
    yield paragraph(f"""
        **The spread** multiplies the processor time of the whole command by {geometric_mean(ratios.values()):.2f}, in
        the geometric mean over {len(ratios)} examples, and at most by {ratios[worst]:.2f}, for `{worst}`. Of their
        {len(figures)} figures, {sum(figure["error"] is not None for figure in figures)} have an error bar.
    """)


def saltelli_rows(bench: Bench, study: str, cells: int) -> tuple[float, float]:
    """The rows of SALib's design that bring its widest bar to the tolerance, and the seconds of one solve.

    A field is no input that SALib can draw, so its coordinate picks one of many solved realisations. The numbers enter
    the plate's temperature in closed form but for `film`, which is tabulated by scenarios.
    """
    from SALib.analyze import sobol
    from SALib.sample.sobol import sample

    count = 4096
    text = study.replace('random.k = { type = "lognormal", median = 1, log_std = 0.2 }', "parameters.k = 1")
    for name, value in (("heat", 1), ("left", 0), ("film", 1)):
        line = next(line for line in text.splitlines() if line.startswith(f"random.{name}"))
        text = text.replace(line, f"parameters.{name} = {value}")
    (path := bench.folder / "parts.toml").write_text(text)

    def solved(*keys: str) -> Document:
        result = bench.rungs("sample", path, *keys, samples=count, cells=cells, keep=(folder := bench.folder / "parts"))
        return result | {"values": np.loadtxt(folder / "samples.csv", delimiter=",", skiprows=1)[:, 1]}

    # The solution depends on `film` over `k`, which ranges a little further than `film` does.
    ratios = np.geomspace(2 / 3, 20 * 3, 7)
    heated = [solved(f"parameters.film={ratio}") for ratio in ratios]
    driven = [solved(f"parameters.film={ratio}", "parameters.heat=0", "parameters.left=1") for ratio in ratios]
    problem = {
        "num_vars": 5,
        "names": ["g", "k", "heat", "left", "film"],
        "bounds": [[0, count], [0, 0.2], [5, 15], [1, 0.5], [2, 20]],
        "dists": ["unif", "lognorm", "unif", "norm", "unif"],
    }
    rows = 2048
    field, k, heat, left, film = sample(problem, rows, calc_second_order=False, seed=0).T
    place = np.interp(np.log(film / k), np.log(ratios), range(len(ratios)))
    below = np.minimum(place.astype(int), len(ratios) - 2)

    def at(parts: list[Document]) -> np.ndarray:
        values, which = np.array([part["values"] for part in parts]), field.astype(int)
        return values[below, which] + (place - below) * (values[below + 1, which] - values[below, which])

    found = sobol.analyze(problem, heat / k * at(heated) + left * at(driven), calc_second_order=False, seed=0)
    widest = max(*found["S1_conf"], *found["ST_conf"])
    return rows * (widest / TOLERANCE) ** 2, min(part["seconds"] for part in heated) / count


def indices(bench: Bench) -> Blocks:
    (path := bench.folder / "plate.toml").write_text(PLATE)
    ours = min((bench.rungs("sensitivity", path) for _ in range(bench.passes)), key=lambda it: it["processor_seconds"])

    def on_grid(cells: int) -> list[float]:
        result = bench.rungs("sensitivity", path, f"estimator.finest={[cells] * 2}", tolerance=TOLERANCE / 4)
        return [index["value"] for both in result["outputs"]["centre"]["inputs"].values() for index in both.values()]

    fine, rows = on_grid(32), []
    for cells in (4, 8, 16):
        bias = max(abs(a - b) for a, b in zip(on_grid(cells), fine, strict=True))
        if bias < TOLERANCE:
            needed, seconds = saltelli_rows(bench, PLATE, cells)
            solves = 7 * needed / (1 - bias / TOLERANCE) ** 2
            rows.append([f"{cells}²", f"{bias:.3f}", counted(solves), rounded(solves * seconds)])
            rows[-1].append(f"{rounded(solves * seconds / ours['seconds'])}×")
    yield paragraph(f"""
        **Indices** to {TOLERANCE} for a plate with a field and four numbers take {rounded(ours["seconds"])} s. The
        table gives SALib's Saltelli design on Rungs' own solver, with its SIMD lanes and with no cost for Python, on
        grids whose error is known beforehand. Its solves are projected from its own bars at 2,048 rows, for the
        tolerance that the grid's error leaves.
    """)
    yield table(["Grid", "Its error in an index", "Solves", "Seconds", "Over Rungs' time"], rows)


def scenario(bench: Bench) -> Blocks:
    study, tolerance = SHARED / "studies/boreholes.toml", 0.002
    if not study.exists():
        return
    alone = ["outputs.low_head=", "outputs.too_deep=", "outputs.drawdown=", "estimator.spread=false"]
    keys = ['scenarios.more."pde.wells.0.rate"=-11', 'outputs.pumped={point=[12500,8000],scenario="more"}']
    keys += ["outputs.head.tolerance=none", "outputs.pumped.tolerance=none", 'outputs.drop={formula="head - pumped"}']
    both = bench.rungs("run", study, *alone, *keys, f"estimator.tolerance={tolerance}")
    each = f"estimator.tolerance={tolerance / math.sqrt(2)}"
    apart = sum(bench.rungs("run", study, *alone, each, f"pde.wells.0.rate={rate}")["work"] for rate in (-10, -11))
    yield paragraph(f"""
        **A scenario.** When the pumping from an aquifer with a random field rises by 10%, the head falls by
        {both["outputs"]["drop"]["value"]:.4f} ± {tolerance}. That takes {counted(both["work"])} of work. Two separate
        runs, each to that error over √2, take {rounded(apart / both["work"])} times as much.
    """)


def answers(bench: Bench) -> Blocks:
    for part in (spread, indices, scenario):
        yield from part(bench)
