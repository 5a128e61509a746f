"""Time the reading of large GRDECL files, and the refusal of input past the limits. Prints a Markdown table.

Usage: python benches/files.py [--binary PATH] [--values N]
"""

import argparse
import gzip
import os
import subprocess
import tempfile
from pathlib import Path

STUDY = """
[domain]
size = [1.0, 1.0]
[data.k]
file = "data"
cells = {cells}
[pde]
coefficient = "{coefficient}"
boundary.all.value = 0
[outputs]
total = {{ integral = "u" }}
"""
HUGE = [10_000, 10_000]


def measure(binary: str, folder: Path, case: str, cells: list[int], message: str = "", formula: str = "1") -> None:
    """Print the row of one run, which must fail with `message` if there is one."""
    study = folder / "study.toml"
    study.write_text(STUDY.format(cells=cells, coefficient=formula))
    command = [binary, "solve", str(study), "--cells", "2", "--threads", "1", "--out", str(folder)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        assert process.stderr is not None
        said = process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
    assert os.waitstatus_to_exitcode(status) == (2 if message else 0) and message in said, said
    seconds, megabytes = usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3
    print(f"| {case} | {'refused' if message else 'read'} | {seconds:.2f} | {megabytes:.0f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", default=str(Path(__file__).parent.parent / "target/release/rungs"))
    parser.add_argument("--values", type=int, default=10_000_000, help="in the largest GRDECL file")
    arguments = parser.parse_args()
    print("| Input | Outcome | CPU seconds | Peak MB |\n|---|---|--:|--:|")
    with tempfile.TemporaryDirectory() as name:
        binary, folder, data = arguments.binary, Path(name), Path(name) / "data"
        thousand = "".join(f"{1 + i * 0.7319:.4f}" + ("\n" if i % 8 == 7 else " ") for i in range(1000))
        for rows in [arguments.values // 10_000, arguments.values // 3000, arguments.values // 1000]:
            with data.open("w") as file:
                file.writelines(["PERMX\n", *[thousand] * rows, "/\n"])
            measure(binary, folder, f"GRDECL, {1000 * rows:,} values", [1000, rows])

        data.write_text("PERMX\n1000000000000*1 /\n")
        measure(binary, folder, "GRDECL, a repeat count of 10¹²", HUGE, "found 1000000000000 values")
        measure(binary, folder, "10¹² cells", [1_000_000, 1_000_000], "must have from 1 to")
        measure(
            binary, folder, "A formula nested 10,000 deep", [1, 1], "levels deep", "(" * 10_000 + "1" + ")" * 10_000
        )
        data.write_bytes(gzip.compress(b"1 " * (1 << 22)) * 512)
        measure(binary, folder, "Gzip that expands to 4 GiB, for 100 cells", [10, 10], "expands")
        measure(binary, folder, "The same, for 10⁸ cells", HUGE, "expands")
        os.truncate(data, 2 << 30)
        measure(binary, folder, "A file of 2 GiB", HUGE, "larger than the limit")


if __name__ == "__main__":
    main()
