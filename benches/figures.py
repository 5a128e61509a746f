"""Measures the speed and accuracy of Rungs, and writes docs/reference/figures.md.

    cargo build --release && python3 benches/figures.py

Nothing else should run meanwhile. The page is written after each section, and keeps the sections that are not run.
Needs Linux, NumPy, SciPy, Matplotlib, GSTools, SALib, a C compiler, and Debian's libhypre-dev, libsuitesparse-dev
and libopenblas-dev.
"""

import argparse
import os
import platform
import re
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from command import ROOT, Rungs
from sections import (
    answers,
    budgets,
    coverage,
    examples,
    fit,
    parallel,
    physics,
    posterior,
    python,
    rock,
    sde,
    sizes,
    solvers,
    textbook,
)
from sections.bench import Bench, Blocks, Scale, output, table

PAGE = ROOT / "docs/reference/figures.md"
# By the name that `--only` takes: the heading, and what measures it.
SECTIONS: dict[str, tuple[str, Callable[[Bench], Blocks]]] = {
    "tolerance": ("Time to a tolerance", textbook.time_to_tolerance),
    "coverage": ("Coverage of the error bar", coverage.coverage),
    "examples": ("The examples", examples.examples),
    "methods": ("Methods", examples.methods),
    "solvers": ("Linear solvers", solvers.solvers),
    "rock": ("SPE10", rock.spe10),
    "physics": ("Nonlinear and transient problems", physics.physics),
    "modflow": ("Against Monte Carlo over MODFLOW 6", physics.modflow),
    "posterior": ("Ranks within posteriors", posterior.ranks),
    "freyberg": ("Against an ensemble smoother", posterior.freyberg),
    "aristoff": ("A posterior far from Gaussian", posterior.aristoff_bangerth),
    "bases": ("Reduced bases", examples.reduced_bases),
    "sde": ("SDEs", sde.sde),
    "risk": ("Nested risk", sde.risk),
    "budgets": ("Budgets", budgets.budgets),
    "sizes": ("Large studies", sizes.sizes),
    "threads": ("Threads", parallel.threads),
    "ranks": ("Simulated ranks", parallel.ranks),
    "answers": ("Spreads, indices and scenarios", answers.answers),
    "fit": ("Fitting a covariance", fit.fit),
    "python": ("From Python", python.python),
    "calibration": ("Calibration of every method", coverage.calibration),
}
# These run the programs of `benches/src`, MODFLOW or the Python package, or take many minutes. So only `--long` and
# `--only` choose them.
EXTRA = ("coverage", "rock", "modflow", "freyberg", "aristoff", "python", "budgets", "ranks", "calibration")
# The peers get one thread. They allocate anew for each sample, so they are spared the page faults. MPI stays within
# the process. A process reads these as it starts, so the script starts again with them.
ENVIRONMENT = {"OMP_NUM_THREADS": "1", "OMP_THREAD_LIMIT": "1", "OPENBLAS_NUM_THREADS": "1"}
ENVIRONMENT |= {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": "4000000000"}
ENVIRONMENT |= {"OMPI_MCA_btl": "self", "OMPI_MCA_ess_singleton_isolated": "1"}

OPENING = """# Speed and accuracy

`benches/figures.py` writes this page, from measurements on one machine. *Work* is counted, in units of about a
nanosecond, and does not depend on the machine's load. Times do, so their ratios say more than their digits.
Each time is of one thread, unless its table says otherwise. A section that was measured at a load average above the
number of cores shared them with other work, which lengthens its times."""
SMOKE = """**Sections marked `--smoke` only show that the script runs.** They have tiny sizes and few
seeds, on a machine that may have been busy: do not quote them."""
CLOSING = """## Measuring again

```text
cargo build --release && python3 benches/figures.py                       # under ten minutes on two cores
python3 benches/figures.py --only solvers threads                         # these sections; the rest are kept
cargo build --release --workspace && python3 benches/figures.py --long    # more sizes, seeds and sections; hours
```

Keep the machine otherwise idle. The script needs Linux, NumPy, SciPy, Matplotlib, GSTools, SALib, a C compiler, and
Debian's `libhypre-dev`, `libsuitesparse-dev` and `libopenblas-dev` or their like; and for some sections MODFLOW 6,
QMCPy and `rungs-uq[modflow]`. `benches/same_results.py` compares two builds of Rungs, in results and in time."""


def machine() -> str:
    facts = Path("/proc/cpuinfo").read_text()
    name = next(iter(re.findall(r"model name\s*: (.*)", facts)), platform.machine())
    vectors = "AVX-512" if " avx512f" in facts else "AVX2" if " avx2" in facts else "no AVX2"
    cores = f"{os.cpu_count()} {'virtual ' * (' hypervisor' in facts)}cores"
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    system = platform.freedesktop_os_release()["PRETTY_NAME"]
    return f"The machine: {name} with {vectors}, {cores} and {memory:.0f} GiB, under {system}."


def measure(name: str, bench: Bench) -> str:
    heading, section = SECTIONS[name]
    start, load = time.perf_counter(), os.getloadavg()[0]
    blocks = list(section(bench))
    flag = "" if bench.scale is Scale.DEFAULT else f" --{bench.scale.name.lower()}"
    source = (
        f"*Measured by `--only {name}{flag}` with {output(bench.rungs.binary, '--version').strip()} on "
        f"{time.strftime('%Y-%m-%d')}, in {time.perf_counter() - start:.0f} s, from a load average of {load:.1f}.*"
    )
    return "\n\n".join([f"## {heading}", *blocks, source])


def write(sections: dict[str, str]) -> None:
    blocks = [OPENING, machine()] + [SMOKE] * any("--smoke`" in text for text in sections.values())
    blocks += [f"<!-- {name} -->\n\n{sections[name]}\n\n<!-- end -->" for name in SECTIONS if name in sections]
    blocks.append(CLOSING)
    if absent := [[heading, f"`--only {name}`"] for name, (heading, _) in SECTIONS.items() if name not in sections]:
        blocks.append(table(["Not measured on this machine", "To measure it, with the whole workspace built"], absent))
    PAGE.parent.mkdir(exist_ok=True)
    PAGE.write_text("\n\n".join(blocks) + "\n")


def main() -> None:
    if not ENVIRONMENT.items() <= os.environ.items():
        os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], os.environ | ENVIRONMENT)
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--binary", type=Path, default=ROOT / "target/release/rungs")
    parser.add_argument("--only", choices=SECTIONS, nargs="+", help="measure these sections, and keep the others")
    parser.add_argument("--drawn-store", type=Path, help="for `coverage`: report these runs of `calibrate drawn`")
    scales = parser.add_mutually_exclusive_group()
    for scale, meaning in {Scale.SMOKE: "tiny sizes, to try the script", Scale.LONG: "all sections; hours"}.items():
        scales.add_argument(f"--{scale.name.lower()}", dest="scale", action="store_const", const=scale, help=meaning)
    parser.set_defaults(scale=Scale.DEFAULT)
    options = parser.parse_args()
    page = PAGE.read_text() if PAGE.exists() else ""
    if options.only and page and machine() not in page:
        sys.exit("the page is of another machine, so all of it must be measured: leave out --only")
    sections = dict(re.findall(r"<!-- (\w+) -->\n\n(.*?)\n\n<!-- end -->", page * (machine() in page), re.DOTALL))
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Rungs(options.binary.resolve()), options.scale, Path(folder), options.drawn_store)
        for name in options.only or [name for name in SECTIONS if name not in EXTRA or bench.scale is Scale.LONG]:
            sections[name] = measure(name, bench)
            write(sections)
            print(sections[name], end="\n\n", flush=True)


if __name__ == "__main__":
    main()
