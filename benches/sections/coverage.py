"""How often the error bars hold: over problems that are drawn at random, and over the seeds of fixed ones."""

import subprocess

from .bench import Bench, Blocks, paragraph


def calibrate(bench: Bench, *flags: str) -> str:
    # Its status is 1 while any requirement fails, which its text says too.
    ran = subprocess.run([bench.program("calibrate"), *flags], stdout=subprocess.PIPE, text=True, check=False)
    if not ran.stdout:
        raise SystemExit("the calibration failed")
    return ran.stdout.strip()


def coverage(bench: Bench) -> Blocks:
    if bench.drawn_store:
        flags = ["--stored", f"--store={bench.drawn_store}"]
    else:
        flags = bench.pick(["--problems=1", "--work=2e7", "--method=auto"], ["--problems=10", "--work=2e9"], [])
    text = calibrate(bench, "drawn", "--pooled", *flags)
    yield paragraph("""
        `calibrate drawn` draws problems from families with known answers. Their geometry, physical scales, contrast and
        tolerance range over several decades. Each problem has one output, and is run once by `auto` and once by every
        other method that applies, at 95% confidence. `benches/README.md` describes the families and the command.
    """)
    yield paragraph("""
        *Status 0* is the share of runs that met their tolerance within a budget of work, which is smaller for the
        methods other than `auto`. *Within the bar* is the share of those whose error bar holds the truth, and *Worst
        miss* is the largest true error, in bars. A family is *regular* if its problems are as smooth as the theory of
        the methods assumes.
    """)
    yield text


def calibration(bench: Bench) -> Blocks:
    flags = bench.pick(
        ["--seeds=4", "--seconds=0.5", "--problem=rod", "--method=auto"], ["--seeds=40", "--seconds=0.05"], []
    )
    text = calibrate(bench, *flags)
    yield paragraph(f"""
        `{" ".join(["calibrate", *flags])}` finds, for each problem and method, the tolerances at which a run takes the
        time in the table's corner, and runs many seeds there. A cell gives, for its worst output, the per cent of runs
        within tolerance, the per cent within the claimed error, and the width. † marks a cell with a run that did not
        converge, and "1.3" is the `ratio`.
    """)
    yield paragraph("""
        *Width* is the median claimed error over the 95th percentile of the true one. A bar of width 1 is just wide
        enough, and a wider one costs work. `benches/calibration/problems.toml` gives the problems and the sources of
        their answers. The flow cell's outflow is from a long run of Rungs itself, so it cannot show a bias that all
        runs share.
    """)
    yield text
