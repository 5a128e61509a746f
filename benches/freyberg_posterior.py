"""The posterior of the Freyberg tutorial, beside what a plain ensemble smoother makes of the same readings.

It runs the tutorial's own code, and needs `rungs-uq[modflow]`.
"""

import argparse
import contextlib
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from command import ROOT, SHARED


def smooth(tutorial: dict[str, Any], members: int, seed: int) -> tuple[float, float]:
    """The mean and the standard deviation of the forecast, after one update of the fields."""
    respond, noise, rng = tutorial["respond"], tutorial["noise"], np.random.default_rng(seed)
    fields = rng.standard_normal((members, 800)) @ tutorial["root"].T
    modelled = np.array([respond(field)[1:] for field in fields])
    of_fields, of_readings = fields - fields.mean(axis=0), modelled - modelled.mean(axis=0)
    covariance = of_readings.T @ of_readings + (members - 1) * np.diag(noise**2)
    misfits = tutorial["read"] + noise * rng.standard_normal(modelled.shape) - modelled
    updated = fields + misfits @ np.linalg.solve(covariance, of_readings.T @ of_fields)
    forecasts = np.array([respond(field)[0] for field in updated])
    return forecasts.mean(), forecasts.std(ddof=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--members", type=int, default=300)
    parser.add_argument("--seeds", type=int, default=3, help="of the smoother")
    options = parser.parse_args()
    tutorial: dict[str, Any] = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("freyberg").symlink_to(SHARED / "data/freyberg")
        for code in re.findall(r"```python\n(.*?)```", (ROOT / "docs/tutorials/freyberg-heads.md").read_text(), re.S):
            exec(code, tutorial)
        posterior = tutorial["posterior"]
        flow = posterior.outputs["chd"]
        print(f"converged: {posterior.converged}, in {posterior.work:.1e} of work and {posterior.seconds:.0f} s")
        print(f"chains of {posterior.calibration.steps} steps")
        for seed in range(1, options.seeds + 1):
            mean, std = smooth(tutorial, options.members, seed)
            print(
                f"smoother: mean off by {mean / flow.value - 1:+.1%}, spread by {std / flow.spread.std.value - 1:+.0%}"
            )


if __name__ == "__main__":
    main()
