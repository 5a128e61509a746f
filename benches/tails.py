"""Counts how often the statistics of examples/hot-spot.toml are within their tolerance, for docs/tails.md."""

import argparse
from pathlib import Path
from statistics import median

from methods import ROOT, Rungs, each

# The temperature at the centre is lognormal.
KNOWN = {"spread": 0.0339469, "too_hot": 0.124650, "design_value": 0.127941, "worst_cases": 0.160689}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, default=ROOT / "target" / "release" / "rungs")
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--tolerance", default="5%")
    parser.add_argument("--method", default="auto")
    arguments = parser.parse_args()
    rungs, tolerance = Rungs(arguments.binary.resolve(), 600), f"estimator.tolerance={arguments.tolerance}"
    runs = each(
        lambda seed: rungs.run("hot-spot", arguments.method, tolerance, f"estimator.seed={seed}"),
        range(arguments.seeds),
    )
    results = [run.result for run in runs if run.result.get("converged")]
    print(f"{len(results)} of {len(runs)} runs converged, with a median work of {median(r.work for r in runs):.1e}.\n")
    print("| Output | Truth | Within the tolerance | Within the error |\n|---|---|---|---|")
    for name, truth in KNOWN.items():
        outputs = [result["outputs"][name] for result in results]
        counts = [sum(abs(it["value"] - truth) <= it[bound] for it in outputs) for bound in ("tolerance", "error")]
        print(f"| `{name}` | {truth} | {counts[0]} | {counts[1]} |")


if __name__ == "__main__":
    main()
