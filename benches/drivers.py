"""Builds the timed programs, ours and the peers', and reads what they print."""

import os
import subprocess
import sys
from pathlib import Path

# One thread; and the peers allocate anew for each sample, so they are spared the page faults. A process reads these
# as it starts, so the script starts again with them.
ENVIRONMENT = {"OMP_NUM_THREADS": "1", "OMP_THREAD_LIMIT": "1", "OPENBLAS_NUM_THREADS": "1"}
ENVIRONMENT |= {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": "4000000000"}
if not ENVIRONMENT.items() <= os.environ.items():
    os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], os.environ | ENVIRONMENT)

ROOT = Path(__file__).resolve().parent.parent
RELEASE = ROOT / "target" / "release"
WORK = ROOT / "target" / "benches"
FLOW_CELL = ROOT / "examples" / "flow-cell.toml"
# Both sides of a ratio are timed in turn so many times, and the fastest of each counts.
PASSES = 3
PEERS = {
    "hypre_flow": "-I/usr/include/hypre -lHYPRE",
    "cholmod_flow": "-I/usr/include/suitesparse -lcholmod",
    "roofline": "-mprefer-vector-width=512",
}


def build_rungs() -> None:
    subprocess.run(["cargo", "build", "--quiet", "--release", "--workspace"], cwd=ROOT, check=True)


def build_peers() -> None:
    WORK.mkdir(parents=True, exist_ok=True)
    for driver, flags in PEERS.items():
        source = ROOT / "benches" / "peers" / f"{driver}.c"
        words = ["mpicc", "-O3", "-march=native", str(source), "-o", str(WORK / driver), *flags.split(), "-lm"]
        subprocess.run(words, check=True)


def run(*command: object, **environment: str) -> dict[str, str]:
    """Runs a driver, and reads the key=value pairs that it prints."""
    words = [str(word) for word in command]
    output = subprocess.run(words, check=True, capture_output=True, text=True, env=os.environ | environment).stdout
    return dict(pair.split("=") for pair in output.split())
