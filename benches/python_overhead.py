"""The time of a study from Python, beside that of the command, from reading the study to writing its results.

Usage: python benches/python_overhead.py RUNGS [STUDY ...]

RUNGS is a binary of the same profile as the installed `rungs-uq`. Each time is the least of several, taken in turns.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import rungs_uq as rungs

REPEATS = 7
STUDIES = [Path(__file__).parents[1] / "examples" / f"{name}.toml" for name in ("rod", "options", "site")]


def compare(binary: str, study: Path) -> str:
    seconds: dict[str, list[float]] = {"command": [], "Python": []}
    for _ in range(REPEATS):
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            printed = subprocess.check_output([binary, "run", study, "--json", "--quiet", "--out", f"{folder}/a"])
            between = time.perf_counter()
            result = rungs.Study.load(study).run(out=f"{folder}/b", progress=False)
            seconds["Python"].append(time.perf_counter() - between)
            seconds["command"].append(between - start)
        if result.to_dict()["outputs"] != json.loads(printed)["outputs"]:
            sys.exit(f"{study} gives other outputs from Python")
    return f"| `{study.name}` | " + " | ".join(f"{1000 * min(own):.0f} ms" for own in seconds.values()) + " |"


if __name__ == "__main__":
    print("| Study | Command | Python |\n|---|---|---|")
    for path in map(Path, sys.argv[2:] or STUDIES):
        print(compare(sys.argv[1], path), flush=True)
