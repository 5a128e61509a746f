"""Imported decks against a plain two-point calculation in NumPy."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
import rungs_uq as rungs
from rungs_uq._study_files import with_uncertainty
from rungs_uq.eclipse import ModelError, convert

pytest.importorskip("opm.io")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

DATA = Path(__file__).resolve().parents[3] / "shared/data"
SHAPE = (5, 4, 3)
BAR, PSI, DAY, BARREL, MILLIDARCY = 1e5, 6894.757293, 86400, 0.158987295, 9.869233e-16
WELLS = """
WELSPECS
 'IN-1' G 1 1 1* WATER /
 '2' G 5 4 1* OIL /
 SIDE G 2 3 1* OIL /
 LATE G 4 1 1* OIL /
/
COMPDAT
 'IN-1' 1 1 1 3 OPEN 2* 0.2 1* 1.5 /
 '2' 5 4 1 1 OPEN 1* 7.5 0.2 /
 '2' 5 4 3 3 OPEN 2* 0.2 /
 SIDE 2 3 2 2 OPEN 2* 0.2 3* X /
 SIDE 3 3 2 2 OPEN 2* 0.2 3* X /
 LATE 4 1 1 1 OPEN 2* 0.2 /
/
WCONINJE
 'IN-1' WATER OPEN RATE 100 1* 300 /
/
WCONPROD
 '2' OPEN BHP 5* 100 /
 SIDE OPEN BHP 5* 150 /
 LATE SHUT BHP 5* 150 /
/
TSTEP
 1 /
"""
BLOCKS = "DXV\n 50 80 20 60 40 /\nDYV\n 30 30 70 45 /\nDZ\n 20*2 20*5 20*3 /\nTOPS\n 20*1000 /\n"
WIDTHS = [np.array([50.0, 80, 20, 60, 40]), np.array([30.0, 30, 70, 45]), np.array([2.0, 5, 3])]


def keyword(name, values):
    return f"{name}\n" + "\n".join(map(str, np.ravel(values, order="F").tolist())) + " /\n"


def rock(seed=0):
    return [100 * np.exp(np.random.default_rng([seed, axis]).standard_normal(SHAPE)) for axis in range(3)]


def deck(folder, grid="", geometry=BLOCKS, schedule=WELLS, permeability=None, runspec=""):
    text = f'RUNSPEC\nTITLE\n A "deck" \\ here\nDIMENS\n 5 4 3 /\nOIL\nWATER\nMETRIC\n{runspec}WELLDIMS\n 5 5 5 5 /\n'
    text += f"GRIDOPTS\n YES /\nFAULTDIM\n 5 /\nGRID\n{geometry}PORO\n 60*0.2 /\n"
    text += "".join(keyword(f"PERM{axis}", k) for axis, k in zip("XYZ", permeability or rock(), strict=True))
    (folder / "CASE.DATA").write_text(f"{text}{grid}SCHEDULE\n{schedule}")
    return folder / "CASE.DATA"


def open_wells(path):
    """Each well's connection factors in SI and its pressure in the deck's unit, as opm has them."""
    from opm.io.ecl_state import EclipseState
    from opm.io.parser import Parser
    from opm.io.schedule import Schedule

    parsed = Parser().parse(str(path))
    state = EclipseState(parsed)
    schedule = Schedule(parsed, state)
    wells = []
    for well in schedule.get_wells(0):
        if well.status() == "OPEN":
            controls = schedule.get_injection_properties if well.isinjector() else schedule.get_production_properties
            wells.append(({c.pos: c.cf for c in well.connections()}, controls(well.name, 0)["bhp_target"]))
    return parsed, state, wells


def two_point(sizes, permeability, wells, multipliers=(1, 1, 1)):
    """The flow into each well, times the viscosity. A cell of no permeability is inactive."""
    from scipy.sparse import coo_array, diags_array
    from scipy.sparse.linalg import spsolve

    index = np.arange(permeability[0].size).reshape(permeability[0].shape)
    matrix = 0
    for axis in range(3):
        with np.errstate(divide="ignore"):
            half = sizes[axis] ** 2 / (2 * permeability[axis] * sizes[0] * sizes[1] * sizes[2])
        between = np.delete(multipliers[axis] / (half + np.roll(half, -1, axis)), -1, axis).ravel()
        pairs = (np.delete(index, -1, axis).ravel(), np.delete(index, 0, axis).ravel())
        matrix = matrix + coo_array((between, pairs), shape=(index.size, index.size))
    matrix = matrix + matrix.T
    diagonal, right = matrix.sum(axis=1), np.zeros(index.size)
    for factors, pressure in wells:
        for cell, factor in factors.items():
            diagonal[index[cell]] += factor
            right[index[cell]] += factor * pressure
    u = spsolve((diags_array(np.where(diagonal > 0, diagonal, 1)) - matrix).tocsc(), right).reshape(index.shape)
    return np.array([sum(factor * (u[cell] - held) for cell, factor in factors.items()) for factors, held in wells])


def flows(path, out):
    return np.array([output.value for output in rungs.Study.load(convert(path, out)).solve().outputs.values()])


def assert_metric(path, permeability, multipliers=(1, 1, 1), thickness=None):
    pytest.importorskip("scipy")
    sizes = list(np.meshgrid(*WIDTHS, indexing="ij"))
    sizes[2] = sizes[2] if thickness is None else thickness
    expected = two_point(sizes, [k * MILLIDARCY for k in permeability], open_wells(path)[2], multipliers)
    np.testing.assert_allclose(flows(path, path.parent / "out"), expected * BAR / 1e-3 * DAY, rtol=1e-6)


@pytest.mark.skipif(not DATA.is_dir(), reason="needs the SPE decks")
@pytest.mark.parametrize("name", ["SPE1CASE1", "SPE9", "SPE10_MODEL1"])
def test_the_spe_decks(name, tmp_path):
    pytest.importorskip("scipy")
    parsed, state, wells = open_wells(DATA / f"{name}.DATA")
    shape = (state.grid().nx, state.grid().ny, state.grid().nz)
    sizes = [np.reshape(parsed[f"D{axis}"].get_SI_array(), shape, order="F") for axis in "XYZ"]
    permeability = [state.field_props()[f"PERM{axis}"].reshape(shape, order="F") for axis in "XYZ"]
    expected = two_point(sizes, permeability, wells) * PSI / 1e-3 * DAY / BARREL
    np.testing.assert_allclose(flows(DATA / f"{name}.DATA", tmp_path), expected, rtol=1e-6)


def test_wells_with_skin_given_factors_and_directions(tmp_path):
    assert_metric(deck(tmp_path), rock())
    study = tomllib.loads((tmp_path / "out/study.toml").read_text())
    assert study["title"] == 'A "deck" \\ here'
    assert list(study["outputs"]) == ["IN_1", "W2", "SIDE"]
    assert [well["name"] for well in study["pde"]["wells"]] == ["IN_1"]


def test_inactive_cells_and_net_to_gross(tmp_path):
    net = np.random.default_rng(1).uniform(0.3, 1, SHAPE)
    edits = "EQUALS\n ACTNUM 0 2 3 1 2 1 1 /\n PORO 0 4 4 2 2 2 2 /\n PORO 1e-5 4 4 3 3 1 3 /\n/\nMINPV\n 1 /\n"
    path = deck(tmp_path, keyword("NTG", net) + edits + "MULTIPLY\n PERMZ 0.1 1 5 1 4 1 3 /\n/\n")
    active = np.ones(SHAPE)
    active[1:3, :2, 0] = active[3, 1, 1] = active[3, 2] = 0
    assert_metric(path, [k * active * scale for k, scale in zip(rock(), (net, net, 0.1), strict=True)])


def test_multipliers_and_faults(tmp_path):
    x, y, z, from_below = np.random.default_rng(2).choice([1, 1, 0.01, 0.4, 3], (4, *SHAPE))
    z[2, 2, 0] = 0
    grid = keyword("MULTX", x) + keyword("MULTY", y) + keyword("MULTZ", z) + keyword("MULTZ-", from_below)
    path = deck(tmp_path, grid + "FAULTS\n F 2 2 1 3 1 3 X /\n F 3 4 3 3 1 2 Y- /\n/\nMULTFLT\n F 0.05 /\n/\n")
    x[1, :3] *= 0.05
    y[2:4, 1, :2] *= 0.05
    assert_metric(path, rock(), [x, y, z * np.roll(from_below, -1, 2)])


def corner_points(throw=0.0, lean=0.0):
    x, y, z = (np.append(0, np.cumsum(widths)) for widths in WIDTHS)
    pillars = [[a, -b, 0, a + lean, -b, 2000] for b in y for a in x]
    depths = 1000 + np.repeat(z, 2)[None, None, 1:-1] + 0.01 * np.repeat(x, 2)[1:-1, None, None] + np.zeros((1, 8, 1))
    depths[4:] += throw
    return keyword("COORD", np.ravel(pillars)) + keyword("ZCORN", depths)


def test_corner_points_on_upright_pillars(tmp_path):
    assert_metric(deck(tmp_path, geometry=corner_points()), rock())


def test_layers_of_uneven_thickness(tmp_path):
    thickness = np.random.default_rng(3).uniform(2, 3, SHAPE)
    geometry = BLOCKS.replace("DZ\n 20*2 20*5 20*3 /\n", keyword("DZ", thickness))
    assert_metric(deck(tmp_path, geometry=geometry), rock(), thickness=thickness)


def test_a_deck_without_wells_gets_a_drop_in_pressure(tmp_path):
    path = deck(tmp_path, schedule="", permeability=[np.full(SHAPE, 100.0)] * 3)
    assert flows(path, tmp_path) == pytest.approx([100 * MILLIDARCY * 175 * 10 / 250 * BAR / 1e-3 * DAY], rel=1e-6)


def test_the_block_that_adds_uncertainty(tmp_path):
    study = convert(deck(tmp_path), tmp_path)
    study.write_text(with_uncertainty(study.read_text()))
    first, second = (rungs.Study.load(study).solve(sample=n).outputs["W2"].value for n in range(2))
    assert 0 < first != second > 0


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"grid": "NNC\n 1 1 1 5 4 3 1.0 /\n/\n"}, "NNC in GRID"),
        ({"grid": "EDIT\nMULTIPLY\n TRANX 2 /\n/\n"}, "MULTIPLY of TRANX"),
        ({"grid": "EQUALS\n DZ 2 /\n/\n"}, "EQUALS of DZ"),
        ({"grid": "MULTREGT\n 1 2 0.5 /\n/\n"}, "MULTREGT"),
        ({"grid": "EQUALS\n PORO 1e-9 3 3 2 2 2 2 /\n/\nMINPV\n 1 /\nPINCH\n 0.1 /\n"}, "PINCH"),
        ({"grid": "INCLUDE\n 'absent.inc' /\n"}, "absent.inc"),
        ({"grid": "PERMX\n 3*1 oops /\n"}, "opm cannot read it"),
        ({"runspec": "DUALPORO\n"}, "DUALPORO"),
        ({"schedule": "MULTZ\n 60*0.1 /\n"}, "MULTZ in SCHEDULE"),
        ({"geometry": corner_points(throw=1)}, "faults with a throw (ZCORN), as beside the cell (2, 1, 1)"),
        ({"geometry": corner_points(lean=30)}, "COORD"),
        ({"geometry": BLOCKS.replace("20*1000", "19*1000 1100")}, "dips above"),
    ],
)
def test_refusals_name_their_cause_and_write_nothing(changes, named, tmp_path):
    with pytest.raises(ModelError, match=re.escape(named)):
        convert(deck(tmp_path, **changes), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_command(tmp_path):
    def run(path):
        words = [sys.executable, "-m", "rungs_uq.eclipse", path, tmp_path / "out"]
        return subprocess.run(words, capture_output=True, text=True)

    done, refused = run(deck(tmp_path)), run(tmp_path / "ABSENT.DATA")
    assert done.returncode == 0 and "warning: this is a steady single-phase pressure problem" in done.stderr
    assert "single-phase" in (tmp_path / "out/study.toml").read_text()
    assert refused.returncode == 2 and refused.stderr.startswith("error: ") and "ABSENT.DATA" in refused.stderr
