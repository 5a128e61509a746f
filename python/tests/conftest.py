"""What the tests of the installed package share."""

import json
import os
import signal
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

os.environ["MPLBACKEND"] = "agg"


@pytest.fixture
def repository():
    return Path(__file__).parents[2]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty current folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def script():
    """The command that the wheel installs."""
    return Path(sysconfig.get_path("scripts")) / ("rungs.exe" if sys.platform == "win32" else "rungs")


@pytest.fixture
def command(script, folder):
    """Runs the command, and returns its JSON and its stderr. RUNGS_BINARY names a binary to use instead."""

    def run(*arguments, status=0):
        words = [os.environ.get("RUNGS_BINARY", script), *arguments, "--json", "--quiet"]
        done = subprocess.run(words, capture_output=True, encoding="utf-8", timeout=120)
        assert done.returncode == status, done.stderr
        return json.loads(done.stdout), done.stderr

    return run


@pytest.fixture
def square(folder):
    """A study file of flow through a random field, with a random head at its inlet."""
    (folder / "square.toml").write_text("""
domain = { size = [1, 1] }
random.log_k = { type = "field", covariance = "matern", smoothness = 1.5, length = 0.3, variance = 0.5 }
random.head = { type = "uniform", min = 1, max = 2 }
pde = { coefficient = "exp(log_k)", boundary = { x_min = { value = "head" }, x_max = { value = 0 } } }
outputs = { outflow = { flux = "x_max" }, centre = { point = [0.5, 0.5] } }
estimator = { tolerance = 0.05 }
""")
    return "square.toml"


@pytest.fixture(autouse=True, scope="session")
def heeding_ctrl_c():
    """A shell starts a job in the background with Ctrl-C ignored, and the tests that send one would never end."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
