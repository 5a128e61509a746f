"""Runs the `rungs` command on a study, for both benchmark scripts."""

import json
import os
import re
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"

Document = dict[str, Any]


def scaled_tolerances(study: Document, factor: float) -> Iterator[str]:
    """The keys to set so that every tolerance of a study is `factor` times its own."""
    tables = {f"outputs.{name}": output for name, output in study["outputs"].items()}
    for key, table in {"estimator": study.get("estimator", {}), **tables}.items():
        if (tolerance := str(table.get("tolerance", "none"))) != "none":
            unit = "%" if tolerance.endswith("%") else ""
            yield f"{key}.tolerance={factor * float(tolerance.rstrip('%')):g}{unit}"


@dataclass(frozen=True)
class Rungs:
    binary: Path

    def __call__(
        self,
        command: str,
        study: str | Path,
        *keys: str,
        folder: Path | None = None,
        keep: Path | None = None,
        stop: tuple[float, signal.Signals] | None = None,
        may_refuse: bool = False,
        **flags: object,
    ) -> Document:
        """The command's JSON, with the whole process's `processor_seconds`, `wall_seconds` and `peak_bytes`.

        `study` is a file or the name of an example. There is one thread, unless `flags` say otherwise. A run resumes
        from any checkpoint in `folder`, and `keep` is a folder that only takes the files. `stop` is a signal, and the
        seconds after which it is sent.
        """
        path = ROOT / f"examples/{study}.toml" if isinstance(study, str) else study
        words = [str(self.binary), command, str(path), "--json", "--quiet", *(f"--set={key}" for key in keys)]
        words += [f"--{flag.replace('_', '-')}={value}" for flag, value in ({"threads": 1} | flags).items()]
        words += ["--resume"] * bool(folder)
        # The allocator is tuned for the peers alone.
        environment = {name: value for name, value in os.environ.items() if not name.startswith("MALLOC_")}
        with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile() as printed:
            start = time.perf_counter()
            process = subprocess.Popen(
                [*words, f"--out={folder or keep or scratch}"],
                stdout=printed,
                stderr=subprocess.DEVNULL,
                env=environment,
            )
            # Linux counts the memory of the parent in its child's `ru_maxrss`, so its own peak is read as it goes.
            peak = 0
            while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
                facts = Path(f"/proc/{process.pid}/status").read_text()
                peak = max([peak, *(1024 * int(kib) for kib in re.findall(r"VmHWM:\s*(\d+)", facts))])
                if stop and time.perf_counter() - start >= stop[0]:
                    os.kill(process.pid, stop[1])
                    stop = None
                time.sleep(0.001)
            _, status, usage = ended
            used = {"processor_seconds": usage.ru_utime + usage.ru_stime, "wall_seconds": time.perf_counter() - start}
            process.returncode = os.waitstatus_to_exitcode(status)
            printed.seek(0)
            # Status 3 is a run that stopped short, which has a result all the same.
            if process.returncode not in (0, 3, 2 if may_refuse else 0):
                raise RuntimeError(
                    f"{' '.join(words)}\nended with status {process.returncode}: {printed.read().decode()}"
                )
            return json.load(printed) | used | {"peak_bytes": peak}
