"""Run `examples/tank.toml` against the official UM-Bridge server on loopback, and meet its known answer.

Usage: python tests/umbridge_server.py PATH_TO_RUNGS
"""

import json
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

EXAMPLES = Path(__file__).parent.parent / "examples"
STEPS = 64
TRUTH = STEPS / (STEPS + 1) * ((1 - 0.5 / STEPS) ** (STEPS + 1) - (1 - 1.5 / STEPS) ** (STEPS + 1))


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def check(rungs: str, port: int, out: str) -> None:
    def run(*changes: str) -> subprocess.CompletedProcess[str]:
        sets = [word for change in [f"external.url=http://127.0.0.1:{port}", *changes] for word in ["--set", change]]
        command = [rungs, "run", str(EXAMPLES / "tank.toml"), "--json", "--out", tempfile.mkdtemp(dir=out), *sets]
        return subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)

    for method in ["auto", "mlmc"]:
        ran = run(f"estimator.method={method}", "estimator.confidence=0.999", "estimator.tolerance=0.01")
        assert ran.returncode == 0, ran.stderr
        left = json.loads(ran.stdout)["outputs"]["left"]
        assert abs(left["value"] - TRUTH) <= 0.01, left
        print(f"{method}: {left['value']:.5f} ± {left['error']:.5f}, against {TRUTH:.5f}")

    # The volume overflows, which Python writes as no JSON does; then the model raises an exception.
    for change, message in [('external.inputs=["1e300", "volume"]', "NaN"), ("external.levels=[{}, {}, {}]", "500")]:
        ran = run(change, "external.retries=0")
        assert ran.returncode == 1 and message in ran.stderr and "failed on level" in ran.stderr, ran.stderr
        print(next(line for line in ran.stderr.splitlines() if "failed on level" in line))


def main(rungs: str) -> None:
    port = free_port()
    command = [sys.executable, "-u", str(EXAMPLES / "tank_server.py"), str(port)]
    with (
        tempfile.TemporaryDirectory() as out,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server,
    ):
        try:
            assert server.stdout is not None
            banner = server.stdout.readline()
            assert f"http://127.0.0.1:{port}" in banner, f"the server did not start on loopback: {banner!r}"
            check(rungs, port, out)
        finally:
            server.kill()


if __name__ == "__main__":
    main(sys.argv[1])
