"""Simulation-based calibration: whether truths drawn from the prior have uniform ranks among the posterior's draws.

Each round draws a lognormal aquifer, reads 20 noisy heads in it, and samples the posterior that they give. A sampler
that ignored the readings would rank the forecasts uniformly too, but not the likelihood; `--prior` shows that.
"""

import argparse
import csv
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import stats

HEADS = 20
DRAWS = 31
BINS = 8
FORECASTS = ["outflow", "corner", "log_k"]
# The chance that a sound sampler fails any of the tests.
LEVEL = 0.01

STUDY = """
domain.size = [1, 1]
random.g = {{ type = "field", covariance = "matern", smoothness = 1.5, length = 0.3, variance = 1 }}
pde = {{ coefficient = "exp(g)", boundary = {{ x_min.value = 1, x_max.value = 0 }} }}
measurements = [{{ file = "heads.csv", value = "head", noise_std = {noise} }}]
[outputs]
outflow.flux = "x_max"
corner.point = [0.3, 1]
log_k = {{ point = [0.55, 0.45], value = "g" }}
{heads}
"""


def sample(rungs: str, folder: Path, count: int, flags: list[str]) -> NDArray[np.float64]:
    """A row for each draw: the forecasts, and then the heads."""
    command = [rungs, "sample", "study.toml", f"--samples={count}", "--out=out", "--quiet", *flags]
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    with (folder / "out/samples.csv").open(newline="") as table:
        names = FORECASTS + [f"head_{number}" for number in range(HEADS)]
        return np.array([[float(row[name]) for name in names] for row in csv.DictReader(table)])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rungs", default="rungs", help="the command")
    parser.add_argument("--rounds", type=int, default=200)
    parser.add_argument("--cells", default="8", help="along each axis")
    parser.add_argument("--noise", type=float, default=0.05)
    parser.add_argument("--prior", action="store_true", help="ignore the readings, which must fail")
    options = parser.parse_args()

    rng = np.random.default_rng(0)
    places = rng.uniform(0.05, 0.95, (HEADS, 2)).round(3)
    heads = "\n".join(f"head_{number}.point = {place.tolist()}" for number, place in enumerate(places))
    grid, prior = f"--cells={options.cells}", "--set=estimator.measurements=false"
    ranks = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "study.toml").write_text(STUDY.format(noise=options.noise, heads=heads))
        for seed, truth in enumerate(sample(options.rungs, folder, options.rounds, [grid, prior]), 1):
            read = truth[-HEADS:] + options.noise * rng.standard_normal(HEADS)
            table = np.column_stack([places, read])
            np.savetxt(folder / "heads.csv", table, delimiter=",", header="x,y,head", comments="")
            flags = [grid, f"--set=estimator.seed={seed}"] + [prior] * options.prior
            rows = np.vstack([truth, sample(options.rungs, folder, DRAWS, flags)])
            judged = np.column_stack([rows[:, :-HEADS], -((rows[:, -HEADS:] - read) ** 2).sum(axis=1)])
            ranks.append((judged[1:] < judged[0]).sum(axis=0))

    names, holds = [*FORECASTS, "likelihood"], True
    print(f"| Quantity | Truths in each of {BINS} bins of rank | Chance of so uneven a count |\n|---|---|---|")
    for name, own in zip(names, np.transpose(ranks), strict=True):
        counts = np.bincount(own * BINS // (DRAWS + 1), minlength=BINS)
        chance = stats.chisquare(counts).pvalue
        holds &= chance >= LEVEL / len(names)
        print(f"| `{name}` | {' '.join(map(str, counts))} | {chance:.2g} |")
    return 0 if holds else 1


if __name__ == "__main__":
    sys.exit(main())
