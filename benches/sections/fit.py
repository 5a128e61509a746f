"""How often the intervals of `rungs fit` hold the truth, on fields that GSTools draws."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from command import SHARED, Document

from .bench import Bench, Blocks, paragraph, rounded, table

SIDE, LENGTH, VARIANCE, MEAN, POINTS = 1000.0, 150.0, 2.0, 3.0, 100
# The gain in log-likelihood at which the command calls another covariance clearly better.
CLEAR_GAIN = 3
KEYS = ("length", "variance", "nugget", "mean")
STUDY = """
[domain]
size = [{side}, {side}]
[random.f]
type = "field"
{keys}
length = {side}
variance = 1
observations = {{ file = "rows.csv", value = "v" }}
[pde]
coefficient = "exp(f)"
boundary = {{ x_min = {{ value = 1 }}, x_max = {{ value = 0 }} }}
[outputs]
flow = {{ flux = "x_max" }}
"""


@dataclass(frozen=True)
class Case:
    # The model's class in GSTools.
    model: str
    # Our length over its `len_scale`.
    ratio: float
    # Our length.
    length: float
    nugget: float
    smoothness: float | None = None

    def study(self, folder: Path, points: int, seed: int) -> Path:
        """A study whose observations are of a new field. Its own length and variance are wrong."""
        import gstools  # The other sections do without it.

        shape = {"nu": self.smoothness} if self.smoothness else {}
        model = getattr(gstools, self.model)(
            dim=2, var=VARIANCE, len_scale=self.length / self.ratio, nugget=self.nugget, **shape
        )
        x, y = np.random.default_rng(seed).uniform(0, SIDE, (2, points))
        values = gstools.SRF(model, mean=MEAN, seed=seed)((x, y))
        np.savetxt(folder / "rows.csv", np.c_[x, y, values], delimiter=",", header="x,y,v", comments="")
        keys = f'covariance = "{self.model.lower()}"' + f"\nsmoothness = {self.smoothness}" * bool(self.smoothness)
        (path := folder / "fit.toml").write_text(STUDY.format(side=SIDE, keys=f"{keys}\nnugget = 0.1"))
        return path


CASES = (
    Case("Exponential", 1, LENGTH, 0),
    Case("Matern", math.sqrt(2), LENGTH, 0.1, smoothness=1.5),
    Case("Gaussian", math.sqrt(2 / math.pi), LENGTH, 0.2),
    Case("Spherical", 1, 2 * LENGTH, 0.2),
)
Trial = tuple[Case, Document]


def row(name: str, trials: Sequence[Trial]) -> list[object]:
    def holds(key: str, case: Case, fit: Document) -> bool:
        truth = {"length": case.length, "variance": VARIANCE, "nugget": case.nugget, "mean": MEAN}[key]
        return bool(fit["fields"]["f"][key]["low"] <= truth <= fit["fields"]["f"][key]["high"])

    def is_beaten(fit: Document) -> bool:
        own, *others = (covariance["log_likelihood"] for covariance in fit["covariances"]["f"])
        return bool(max(others) - own >= CLEAR_GAIN)

    counts = [sum(holds(key, *trial) for trial in trials) for key in KEYS]
    counts.append(sum(any("no upper limit on the length" in line for line in fit["warnings"]) for _, fit in trials))
    counts.append(sum(is_beaten(fit) for _, fit in trials))
    ratio = statistics.median(fit["fields"]["f"]["length"]["value"] / case.length for case, fit in trials)
    return [name, len(trials), *(f"{100 * count / len(trials):.3g}%" for count in counts), f"{ratio:.2f}"]


def coverage(bench: Bench) -> Blocks:
    count = bench.pick(2, 50, 500)
    trials = [
        [
            (case, bench.rungs("fit", case.study(bench.folder, POINTS, number * count + seed)))
            for seed in range(1, count + 1)
        ]
        for number, case in enumerate(CASES)
    ]
    everything = [trial for group in trials for trial in group]
    chance = 196 * math.sqrt(0.95 * 0.05 / len(everything))
    yield paragraph(f"""
        GSTools draws each field at {POINTS} random points of a square of side {SIDE:g}, with a variance of
        {VARIANCE:g}. `rungs fit` is told the covariance, and estimates the rest. The columns of the four keys say how
        often the 95% interval holds the truth. Chance alone moves those of the last row by up to {chance:.0f} points.
        *Open* is how often the length had no upper limit, and *Misled* how often another covariance was called clearly
        better. *Ratio* is the median of the fitted length over the true one.
    """)
    names = [f"{case.model.lower()}, {case.length:g}, {case.nugget:g}" for case in CASES]
    yield table(
        ["Covariance, length, nugget", "Fields", *(f"`{key}`" for key in KEYS), "Open", "Misled", "Ratio"],
        [*map(row, names, trials), row("All", everything)],
    )
    yield paragraph("""
        GSTools' default generator draws spherical fields that are rougher than their model: at a 300th of the range
        their variogram is about 0.3, and the model's is 0.01. The fit counts that as nugget, so the nugget's
        interval often misses the nominal value in that row.
    """)


def timing(bench: Bench) -> Blocks:
    sizes = bench.pick([50], [100, 200, 400], [100, 200, 400, 1000, 2000])
    seconds = [bench.rungs("fit", CASES[0].study(bench.folder, size, 0))["processor_seconds"] for size in sizes]
    yield "The whole command, on the first of those covariances:"
    yield table(["Observations", *map(str, sizes)], [["Processor seconds", *map(rounded, seconds)]])


def zone_a(bench: Bench) -> Blocks:
    if not (study := SHARED / "studies/boreholes.toml").exists():
        return
    fit = bench.rungs("fit", study)
    own, *others = fit["covariances"]["log_k"]
    best = max(others, key=lambda other: other["log_likelihood"])
    yield paragraph(f"""
        `ZoneA.dat`, from Bohling's course on geostatistics, has the permeability at {fit["observations"]["log_k"]}
        wells. This is the fit to its natural logarithm, with a {own["covariance"]} covariance and a noise of 0.05. The
        best other covariance, {best["covariance"]}, differs by {best["log_likelihood"] - own["log_likelihood"]:+.1f} in
        log-likelihood.{"".join(f" The command warns that {line}." for line in fit["warnings"] if "limit on" in line)}
    """)
    figures = {
        key: [f"{float(f'{x:.3g}'):g}" for x in (fitted["value"], fitted["low"], fitted["high"])]
        for key, fitted in fit["fields"]["log_k"].items()
    }
    yield table(
        ["Key", "Value", "95% interval"],
        [[f"`{key}`", value, f"{low} to {high}"] for key, (value, low, high) in figures.items()],
    )


def fit(bench: Bench) -> Blocks:
    for part in (coverage, timing, zone_a):
        yield from part(bench)
