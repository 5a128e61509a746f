"""How time and memory grow with the size of a study."""

import math
import random
from collections.abc import Callable
from pathlib import Path

from .bench import Bench, Blocks, paragraph, rounded, table

FLOW = """
[domain]
size = [1, 1]
[pde.boundary]
x_min = { value = 1 }
x_max = { value = 0 }
[outputs]
flow = { flux = "x_max" }
[estimator]
finest = [64, 64]
tolerance = "2%"
"""


def states(count: int, _: Path) -> str:
    """Each state is drawn to the mean of all, and its noise grows with that mean."""
    mean = f"({' + '.join(f'x{i}' for i in range(count))}) / {count}"
    state = '[sde.state.x{0}]\ninitial = 1\ndrift = "{1} - x{0}"\ndiffusion = "0.2 * sqrt(1 + x{0} * {1})"\n'
    ending = f'[outputs]\nmean = {{ formula = "{mean}" }}\n[estimator]\ntolerance = "1%"\n'
    return '[sde]\nhorizon = 1\nscheme = "milstein"\n' + "".join(state.format(i, mean) for i in range(count)) + ending


def assets(count: int, folder: Path) -> str:
    """A put on each, with a full matrix of correlations."""
    names = [f"a{i}" for i in range(count)]
    rows = [
        ",".join([name, *(f"{0.3 + 0.7 * 0.9 ** abs(i - j):.6f}" for j in range(count))])
        for i, name in enumerate(names)
    ]
    tables = {
        "assets": ["name,spot,drift,volatility", *(f"{name},100,0.05,0.2" for name in names)],
        "portfolio": ["asset,type,quantity,strike,maturity", *(f"{name},put,1,95,0.25" for name in names)],
        "correlation": [",".join(["name", *names]), *rows],
    }
    for key, lines in tables.items():
        (folder / f"{key}.csv").write_text("\n".join(lines))
    files = "".join(f'{key} = "{key}.csv"\n' for key in tables)
    ending = '[outputs]\nrisk = { quantile = 0.95 }\n[estimator]\ntolerance = "5%"\n'
    return f"[risk]\n{files}horizon = 0.02\nrate = 0.03\n{ending}"


def observations(count: int, folder: Path) -> str:
    draws = random.Random(0)
    rows = [f"{draws.random()},{draws.random()},{draws.gauss(0, 1)}" for _ in range(count)]
    (folder / "boreholes.csv").write_text("\n".join(["x,y,v", *rows]))
    field = '[random.k]\ntype = "field"\ncovariance = "exponential"\nlength = 0.1\nvariance = 1\n'
    seen = '[random.k.observations]\nfile = "boreholes.csv"\nvalue = "v"\nnoise_std = 0.3\n'
    return f'{field}{seen}[pde]\ncoefficient = "exp(k)"\n{FLOW}'


def numbers(count: int, _: Path) -> str:
    """The terms of a cosine series."""
    laws = "".join(f'[random.a{i}]\ntype = "normal"\nmean = 0\nstd = 1\n' for i in range(count))
    terms = " + ".join(f"a{i} * cos({1 + i % 32} * x + {i // 32} * y) / {i + 2}" for i in range(count))
    return f'{laws}[pde]\ncoefficient = "exp({terms})"\n{FLOW}'


def regions(count: int, _: Path) -> str:
    """Small ponds that leak."""
    draws = random.Random(0)
    pond = '[pde.regions.r{}]\nwhere = "(x - {:.3f})^2 + (y - {:.3f})^2 < 0.02^2"\ntransfer = 10\nambient = 0.5\n'
    ponds = "".join(pond.format(i, draws.uniform(0.1, 0.9), draws.uniform(0.1, 0.9)) for i in range(count))
    return f'[random.k]\ntype = "uniform"\nmin = 1\nmax = 2\n[pde]\ncoefficient = "k"\n{ponds}{FLOW}'


# What is counted: the study of so many, and the usual count.
STUDIES: dict[str, tuple[Callable[[int, Path], str], int]] = {
    "Coupled states of an SDE, by Milstein's scheme": (states, 13),
    "Correlated assets": (assets, 100),
    "Observations of a field": (observations, 200),
    "Random numbers": (numbers, 100),
    "Regions": (regions, 50),
}


def sizes(bench: Bench) -> Blocks:
    rows = []
    for name, (write, usual) in STUDIES.items():
        counts, runs = [usual, bench.pick(2, 10, 10) * usual], []
        for count in counts:
            (study := bench.folder / "sized.toml").write_text(write(count, bench.folder))
            runs.append(bench.rungs("run", study))
        row = [name, " and ".join(f"{count:,}" for count in counts)]
        for key, unit in (("wall_seconds", 1), ("peak_bytes", 1e6)):
            exponent = math.log(runs[1][key] / runs[0][key]) / math.log(counts[1] / counts[0])
            row += [" and ".join(rounded(run[key] / unit) for run in runs), f"{exponent:.1f}"]
        rows.append(row)
    yield paragraph("""
        The whole process of a short run, at a usual count and at a far greater one. An exponent is the power of the
        count by which its figure grows between the two. The studies are in `benches/sections/sizes.py`.
    """)
    yield table(["Count of", "Counts", "Seconds", "Exponent", "Peak memory, MB", "Exponent"], rows)
