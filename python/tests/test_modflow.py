"""The MODFLOW importer, where MODFLOW itself is not needed."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
import rungs_uq as rungs
from rungs_uq._study_files import with_uncertainty
from rungs_uq.modflow import ModelError, convert

mf6 = pytest.importorskip("flopy.mf6")

ROOT = Path(__file__).resolve().parents[2]
FREYBERG = ROOT.parent / "shared/data/freyberg"
needs_freyberg = pytest.mark.skipif(not FREYBERG.is_dir(), reason="needs the Freyberg model")


def strip(folder, add=lambda flow: None, periods=2, npf=None, model=None):
    """A confined strip of 10 cells of 100 by 50 by 20, between heads of 30 and 21, which carries a flow of 20."""
    simulation = mf6.MFSimulation(sim_ws=folder, verbosity_level=0)
    mf6.ModflowTdis(simulation, nper=periods, perioddata=[(10, 1, 1)] * periods)
    mf6.ModflowIms(simulation)
    flow = mf6.ModflowGwf(simulation, modelname="strip", **model or {})
    mf6.ModflowGwfdis(flow, nlay=1, nrow=1, ncol=10, delr=100, delc=50, top=20, botm=0)
    mf6.ModflowGwfic(flow, strt=25)
    mf6.ModflowGwfnpf(flow, **{"k": 2} | (npf or {}))
    mf6.ModflowGwfchd(flow, stress_period_data=[((0, 0, 0), 30), ((0, 0, 9), 21)])
    add(flow)
    simulation.write_simulation(silent=True)
    return folder


def solve(folder):
    return rungs.Study.load(convert(folder, folder / "out")).solve()


def test_a_confined_strip_has_a_straight_head(tmp_path):
    np.testing.assert_allclose(solve(strip(tmp_path)).fields["u"].ravel(), np.arange(30, 20, -1), rtol=1e-9)


def test_a_package_with_no_effect_still_has_its_output(tmp_path):
    solved = solve(strip(tmp_path, lambda flow: mf6.ModflowGwfdrn(flow, stress_period_data=[((0, 0, 0), 1, 5)])))
    assert solved.outputs["drn"].value == 0


def test_a_true_value_that_looks_like_a_mark_is_kept(tmp_path):
    def add(flow):
        flow.dis.botm = np.where(np.arange(10) == 5, -99.0, 0).reshape(1, 1, 10)

    # Nine cells of resistance lie between the fixed centres, and one of them is 119 thick.
    heads = solve(strip(tmp_path, add)).fields["u"].ravel()
    assert heads[0] - heads[1] == pytest.approx(9 / (8 + 20 / 119), rel=1e-9)


def test_a_long_record_becomes_a_series(tmp_path):
    rates = np.random.default_rng(0).uniform(1, 2, 30).round(3)
    pattern = np.arange(10.0).reshape(1, 10) / 1e4

    def add(flow):
        mf6.ModflowGwfrcha(flow, recharge={period: rate * pattern for period, rate in enumerate(rates)})

    solved = solve(strip(tmp_path, add, periods=30))
    assert solved.outputs["chd"].value == pytest.approx(rates[-1] * pattern[0, 1:-1].sum() * 5000, rel=1e-7)
    assert len(list((tmp_path / "out").glob("recharge*"))) == 2


def test_newton_imports_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="NEWTON"):
        study = convert(strip(tmp_path, npf={"icelltype": 1}, model={"newtonoptions": "newton"}), tmp_path / "out")
    assert "NEWTON" in study.read_text()


def listing(make, data, **options):
    return {"add": lambda flow: make(flow, stress_period_data=data, **options)}


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"npf": {"xt3doptions": True}}, "the option XT3D of NPF (strip.npf)"),
        ({"npf": {"alternative_cell_averaging": "logarithmic"}}, "ALTERNATIVE_CELL_AVERAGING"),
        ({"npf": {"cvoptions": "dewatered", "perched": True}}, "VARIABLECV of NPF (strip.npf); the option PERCHED"),
        ({"npf": {"k22": 1, "angle1": 30}}, "ANGLE1"),
        ({"npf": {"k": [[[1] * 9 + [0]]]}}, "strip.npf: K is not positive in the cell (1, 1, 10)"),
        ({"add": lambda flow: mf6.ModflowGwfbuy(flow, nrhospecies=1, packagedata=[(0, 1, 0, "a", "b")])}, "BUY"),
        (listing(mf6.ModflowGwfwel, [((0, 0, 4), -1)], mover=True), "MOVER of WEL"),
        (listing(mf6.ModflowGwfwel, [((0, 0, 4), "absent")]), "`absent` is neither a number nor"),
        (listing(mf6.ModflowGwfwel, [((0, 3, 4), -1)]), "the cell (1, 4, 5) is outside the grid"),
        (listing(mf6.ModflowGwfchd, {1: [((0, 0, 4), 25)]}, filename="late.chd"), "late.chd: Rungs lacks a CHD"),
        (listing(mf6.ModflowGwfhfb, [((0, 0, 4), (0, 0, 5), -0.5)]), "negative HYDCHR"),
    ],
)
def test_refusals_name_their_cause_and_write_nothing(changes, named, tmp_path):
    with pytest.raises(ModelError, match=re.escape(named)):
        convert(strip(tmp_path, **changes), tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("file", "old", "new", "named"),
    [
        ("strip.npf", "BEGIN options", "BEGIN options\n  some_new_option 3", "SOME_NEW_OPTION"),
        ("strip.nam", "DIS6", "DISV6", "the package DISV"),
        ("strip.nam", "strip.ic", "absent.ic", "absent.ic"),
        ("strip.npf", "CONSTANT       2.0", "OPEN/CLOSE absent.txt #", "FloPy cannot read"),
        ("strip.npf", "CONSTANT       2.0", "INTERNAL FACTOR 0.0\n" + "2 " * 9 + "2.0", "a FACTOR of 0"),
        ("strip.chd", "END period", "#", "strip.chd: the file is empty, or its last block has no END"),
        ("strip.dis", "NCOL  10", "NCOL  ten", "FloPy cannot read"),
        ("mfsim.nam", "END models", "  gwf6 other.nam other\nEND models", "one GWF model, but this has GWF, GWF"),
    ],
)
def test_edited_files_are_refused(file, old, new, named, tmp_path):
    path = strip(tmp_path) / file
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(ModelError, match=re.escape(named)):
        convert(tmp_path, tmp_path / "out")


def test_the_command(tmp_path):
    def run(folder):
        words = [sys.executable, "-m", "rungs_uq.modflow", folder, tmp_path / "out"]
        return subprocess.run(words, capture_output=True, text=True)

    done, refused = run(strip(tmp_path)), run(tmp_path / "out")
    assert (done.returncode, done.stderr) == (0, "")
    assert list(tomllib.loads((tmp_path / "out/study.toml").read_text())["outputs"]) == ["chd"]
    assert refused.returncode == 2 and "there is no mfsim.nam" in refused.stderr


@needs_freyberg
def test_freyberg_has_the_budget_of_modflow(tmp_path):
    solved = rungs.Study.load(convert(FREYBERG, tmp_path)).solve()
    assert solved.outputs["riv"].value == pytest.approx(0.043200, abs=5e-7)
    assert solved.outputs["chd"].value == pytest.approx(0.0042497, abs=5e-8)
    assert solved.warnings == []


@needs_freyberg
def test_with_uncertainty_no_sample_of_freyberg_dries_a_well(tmp_path):
    path = convert(FREYBERG, tmp_path)
    path.write_text(with_uncertainty(path.read_text()))
    study = rungs.Study.load(path)
    # The wells can only fall short, which leaves more for the outlets.
    unpumped = [sum(it.value for it in study.solve(sample=n).outputs.values()) - 0.04745 for n in range(12)]
    assert min(unpumped) > -1e-6 and max(unpumped) > 1e-5


@needs_freyberg
def test_the_tutorial(tmp_path, monkeypatch):
    pytest.importorskip("matplotlib").use("agg")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "freyberg").symlink_to(FREYBERG)
    names = {}
    for code in re.findall(r"```python\n(.*?)```", (ROOT / "docs/tutorials/freyberg.md").read_text(), re.DOTALL):
        exec(code, names)
    assert names["result"].converged
    risk = names["result"].fields["risk"]
    # As the tutorial says. The river runs down the fifteenth column.
    assert 0.15 < np.nanmean(risk[:5]) < 0.35 and np.nanmean(risk[16:]) < 0.05
