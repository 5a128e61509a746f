"""Writes a random book of options, and a study of its risk.

Books of any size have a like make-up: the same assets, mix of types, net exposure and gross size. Needs only Python.
"""

import argparse
import csv
import random
from collections.abc import Iterable, Iterator
from pathlib import Path

Row = list[str | float]

EUROPEAN = ["call", "put", "call", "put", "forward"]
PATH_DEPENDENT = ["asian_call", "asian_put", "lookback_call", "down_and_out_call", "up_and_out_put"]
MATURITIES = [0.25, 0.5, 1.0, 2.0]
# The money under all the positions together.
GROSS = 10_000.0
STUDY = """\
# The risk in a book of options over a week, by nested simulation.

[risk]
assets = "{name}-assets.csv"
portfolio = "{name}-positions.csv"
horizon = 0.02
rate = 0.03

[outputs]
value_at_risk = {{ quantile = 0.99 }}
expected_shortfall = {{ shortfall = 0.99 }}

[estimator]
tolerance = "2%"
"""


def assets(count: int, rng: random.Random) -> Iterator[Row]:
    for index in range(count):
        spot, drift, volatility = rng.uniform(20, 200), rng.uniform(0.02, 0.1), rng.uniform(0.15, 0.4)
        yield [
            f"stock{index + 1}",
            round(spot, 2),
            round(drift, 3),
            round(volatility, 3),
            round(rng.uniform(0.4, 0.8), 2),
        ]


def positions(count: int, listed: list[Row], path_share: float, rng: random.Random) -> Iterator[Row]:
    for index in range(count):
        name, spot = listed[index % len(listed)][0], float(listed[index % len(listed)][1])
        kind = rng.choice(PATH_DEPENDENT if rng.random() < path_share else EUROPEAN)
        # Most positions gain when prices rise, so that the risk does not average away in a large book.
        side = (1 if rng.random() < 0.9 else -1) * (-1 if kind.endswith("put") else 1)
        quantity = float(f"{side * rng.uniform(0.5, 1.5) * GROSS / count / spot:.4g}")
        barrier = {"down": rng.uniform(0.7, 0.9), "up": rng.uniform(1.1, 1.3)}.get(kind.split("_")[0])
        strike, maturity = round(spot * rng.uniform(0.85, 1.15), 1), rng.choice(MATURITIES)
        yield [name, kind, quantity, strike, maturity, round(spot * barrier, 1) if barrier else ""]


def write(path: Path, header: str, rows: Iterable[Row]) -> None:
    with path.open("w", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(header.split())
        table.writerows(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", type=Path, help="the study to write; its two CSV files go beside it")
    parser.add_argument("--positions", type=int, default=1000)
    parser.add_argument("--assets", type=int, default=10)
    parser.add_argument("--path-dependent", type=float, default=0.2, help="the share of such positions")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    name, folder = arguments.study.stem, arguments.study.parent
    if min(arguments.positions, arguments.assets) < 1 or not 0 <= arguments.path_dependent <= 1:
        parser.error("a book needs a position and an asset, and a share lies from 0 to 1")
    if not name.isprintable() or {'"', "\\"} & set(name):
        parser.error("the study's name must hold no quote, backslash or control character")

    rng = random.Random(arguments.seed)
    listed = list(assets(arguments.assets, rng))
    held = positions(arguments.positions, listed, arguments.path_dependent, rng)
    folder.mkdir(parents=True, exist_ok=True)
    write(folder / f"{name}-assets.csv", "name spot drift volatility loading", listed)
    write(folder / f"{name}-positions.csv", "asset type quantity strike maturity barrier", held)
    arguments.study.write_text(STUDY.format(name=name), encoding="utf-8")


if __name__ == "__main__":
    main()
