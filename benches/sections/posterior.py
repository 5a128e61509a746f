"""Posteriors: the ranks of truths within them, an ensemble smoother's error, and Aristoff and Bangerth's benchmark."""

import csv
import sys

from command import ROOT, SHARED
from scipy import stats

from .bench import Bench, Blocks, counted, output, paragraph, table

BLOCKS = 64
# The table gives these two different means, though the problem is symmetric in x and y.
TWINS = (1, 8)
# The table has some means to this share.
SHARP = 5e-4
# The tolerance for those, and for the rest.
NARROW, WIDE = 0.01, 0.15
BENCHMARK = """
domain.size = [1, 1]
random.theta = {{ type = "lognormal", median = 54.598150033144236, log_std = 2, per = [8, 8] }}
pde = {{ coefficient = "theta", source = 10, boundary.all.value = 0 }}
measurements = [{{ file = "{readings}", value = "u", noise_std = 0.05 }}]
estimator = {{ finest = [32, 32], max_seconds = {seconds}, spread = false }}
[outputs]
"""


def ranks(bench: Bench) -> Blocks:
    rounds = bench.pick(8, 200, 1000)
    yield paragraph(f"""
        Each of {rounds} rounds draws a lognormal aquifer on 8×8 cells, reads 20 noisy heads in it, and ranks the truth
        among 31 draws of the posterior. A sound sampler makes all ranks equally likely.
    """)
    yield output(
        sys.executable, ROOT / "benches/posterior_ranks.py", "--rungs", bench.rungs.binary, "--rounds", rounds
    ).strip()


def freyberg(bench: Bench) -> Blocks:
    yield paragraph("""
        `benches/freyberg_posterior.py` runs [the tutorial](../tutorials/freyberg-heads.md), whose forecast is to 1%.
        Then a plain ensemble smoother of 300 members takes the same readings, once for each seed.
    """)
    printed = output(sys.executable, ROOT / "benches/freyberg_posterior.py", "--seeds", bench.pick(1, 3, 10))
    yield f"```text\n{printed.strip()}\n```"


def aristoff_bangerth(bench: Bench) -> Blocks:
    with (SHARED / "data/aristoff_bangerth_means.csv").open(newline="") as file:
        known = [{key: float(value) for key, value in row.items()} for row in csv.DictReader(file)]
    text = BENCHMARK.format(
        readings=SHARED / "data/aristoff_bangerth_measurements.csv", seconds=bench.pick(120, 900, 7200)
    )
    for n, row in enumerate(known):
        wanted = NARROW if row["two_sigma"] <= SHARP * row["mean"] else WIDE
        text += f'block_{n} = {{ point = [{row["x"]}, {row["y"]}], value = "theta", tolerance = "{wanted:.0%}" }}\n'
    (study := bench.folder / "aristoff-bangerth.toml").write_text(text)
    result = bench.rungs("run", study, threads=2)
    if not result["calibration"]["mixed"]:
        yield f"The chains did not mix: R-hat was {result['calibration']['r_hat']:.2f}."
        return
    found = list(result["outputs"].values())

    def gap(own: dict[str, float], value: float, error: float) -> float:
        return float(abs(own["value"] - value) / (own["error"] ** 2 + error**2) ** 0.5)

    gaps = [gap(found[n], row["mean"], row["two_sigma"]) for n, row in enumerate(known) if n not in TWINS]
    shares = [own["error"] / own["value"] for own in found]
    sharp = [share for share, row in zip(shares, known, strict=True) if row["two_sigma"] <= SHARP * row["mean"]]
    allowed = stats.norm.isf(0.025 / len(gaps)) / stats.norm.isf(0.025)
    chain = result["calibration"]
    yield paragraph(f"""
        Aristoff and Bangerth (SIAM Review 65, 2023) give the posterior means of {BLOCKS} conductivities from 169
        readings. Two threads took {result["seconds"]:.0f} s and {counted(result["work"])} of work for
        {result["levels"][0]["samples"]:,} samples, each the end of a chain of {chain["steps"]:,} steps of
        {chain.get("leaps", 1)} leaps.
        A gap is in our bar and theirs together.
    """)
    yield table(
        ["Measure", "Found"],
        [
            [f"Of {len(gaps)} means, those within one bar of the table", sum(own <= 1 for own in gaps)],
            [f"The widest gap; chance allows {allowed:.2f}", f"{max(gaps):.2f}"],
            [
                "The gap between blocks 1 and 8, where the table breaks the symmetry",
                f"{gap(found[1], found[8]['value'], found[8]['error']):.2f}",
            ],
            [f"Of {BLOCKS} bars, those within {WIDE:.0%}", sum(share <= WIDE for share in shares)],
            ["The widest bar", f"{max(shares):.1%}"],
            [f"The widest among the {len(sharp)} that the table has to 0.05%", f"{max(sharp):.1%}"],
        ],
    )
