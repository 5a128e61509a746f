"""The Python package, which must be installed from the same commit: its overhead, and `estimate` against QMCPy."""

import sys

from command import ROOT

from .bench import Bench, Blocks, output, paragraph


def python(bench: Bench) -> Blocks:
    yield "The time of a study by the command and from Python, from reading it to writing its results:"
    yield output(sys.executable, ROOT / "benches/python_overhead.py", bench.rungs.binary).strip()
    timed, seeds = bench.pick((1, 4), (5, 100), (10, 200))
    yield paragraph(f"""
        `benches/asian_option.py` prices QMCPy's default Asian call on one thread: by `estimate`, on a Brownian bridge
        in NumPy with `order=2`, and by QMCPy's `CubMLQMC`. Each row of the first table is of {timed} seeds, and each
        of the second is of {seeds}, for the geometric mean.
    """)
    yield output(sys.executable, ROOT / "benches/asian_option.py", "--seeds", seeds, "--timed-seeds", timed).strip()
