"""Ctrl-C, other threads, progress, and the command that the wheel installs."""

import json
import multiprocessing
import signal
import subprocess
import sys
import threading
import time
from functools import partial

import pytest
import rungs_uq as rungs

# Within reach, so that a run begins it, but hours away.
ENDLESS = {"estimator.tolerance": 2e-5, "estimator.method": "mc", "estimator.finest": [8, 8]}


def test_ctrl_c_returns_what_there_is_and_the_run_can_go_on(square):
    study, lines = rungs.Study.load(square).set(ENDLESS), []

    def interrupt_once(line):
        lines.extend([line] if "outflow = " in line or "centre = " in line else [])
        if len(lines) == 1 and line is lines[0]:
            signal.raise_signal(signal.SIGINT)

    result = study.run(out="out", progress=interrupt_once)
    assert (result.stop, result.stopped_short, result.converged) == ("interrupted", True, False)
    assert 1 < result.outputs["outflow"].value < 2
    resumed = study.set({"estimator.tolerance": 0.2}).run(out="out", resume=True)
    assert resumed.converged and resumed.levels[0].samples >= result.levels[0].samples


def test_other_threads_run_meanwhile_and_any_other_exception_ends_the_run(square, request):
    """Threads take no turns here, so the other one goes on only if the run lets go of the GIL."""
    study, begun, lines, seen = rungs.Study.load(square).set(ENDLESS), threading.Event(), [], []
    request.addfinalizer(partial(sys.setswitchinterval, sys.getswitchinterval()))
    sys.setswitchinterval(1000)

    def watch(line):
        lines.append(line)
        begun.set()
        if seen or len(lines) == 1000:
            raise LookupError

    threading.Thread(target=lambda: seen.append(begun.wait()), daemon=True).start()
    with pytest.raises(LookupError):
        study.run(progress=watch)
    assert len(lines) < 1000


def outflow(study):
    return study.run().outputs["outflow"].value


@pytest.mark.skipif(sys.platform != "linux", reason="forking is for Linux")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_process_that_forks_after_a_run_gets_the_same_bits(square):
    study = rungs.Study.load(square)
    here = outflow(study)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(outflow, [study]).get(120) == here


def test_the_installed_command_has_the_exit_statuses_of_the_binary(script, square):
    def run(*arguments):
        return subprocess.run([script, *arguments], capture_output=True, encoding="utf-8", timeout=120)

    assert run("--version").stdout == f"rungs {rungs.__version__}\n"
    assert "Usage: rungs " in run("--help").stdout
    too_fine = ["--set", "estimator.tolerance=1e-6", "--set", "estimator.max_seconds=0.1"]
    statuses = [run(*words).returncode for words in (["run", square], ["run"], ["run", "absent.toml"])]
    assert [*statuses, run("run", square, *too_fine).returncode] == [0, 2, 2, 3]


@pytest.mark.skipif(sys.platform == "win32", reason="signals are for Unix")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_the_installed_command_winds_up_on_a_signal(script, square, folder, name):
    sets = [f"--set={key}={value}" for key, value in ENDLESS.items()]
    words = [script, "run", square, "--json", "--out", "out", "--checkpoint-seconds", "0", *sets]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, encoding="utf-8") as process:
        try:
            while not (folder / "out" / "checkpoint.bin").exists() and process.poll() is None:
                time.sleep(0.01)
            process.send_signal(signal.Signals[name])
            stdout, stderr = process.communicate(timeout=120)
        finally:
            process.kill()
    assert (process.returncode, json.loads(stdout)["stop"]) == (3, "interrupted") and "Traceback" not in stderr
