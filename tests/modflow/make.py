"""Builds a three-layer valley in MODFLOW 6, and writes its answers and the same model as studies, beside this file.

It needs `mf6` on the PATH, and `rungs-uq[modflow]`.
"""

import json
import re
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from flopy import mf6
from flopy.utils import CellBudgetFile, HeadFile
from rungs_uq.modflow import convert

HERE = Path(__file__).resolve().parent
LAYERS, ROWS, COLUMNS, WIDTH = 3, 18, 24, 100.0
POROSITY = 0.25
# Layer, row and column from 0, and the rate in m³ a day.
WELLS = [((2, 5, 9), -900.0), ((2, 12, 13), -600.0), ((0, 9, 6), -120.0)]
# A cell, and the shares of its width, its length and its wet thickness at which a particle starts.
PARTICLES = [
    ((0, 2, 2), (0.5, 0.5, 0.5)),
    ((0, 15, 4), (0.3, 0.6, 0.8)),
    ((0, 8, 14), (0.7, 0.2, 0.6)),
    ((1, 6, 5), (0.5, 0.5, 0.5)),
    ((2, 3, 4), (0.2, 0.9, 0.4)),
    ((2, 14, 8), (0.6, 0.4, 0.7)),
]

_row, _column = np.mgrid[:ROWS, :COLUMNS]
_land = 46 - 0.45 * _column - 0.1 * _row + 1.5 * np.sin(_row / 3)
#: The land, and each layer's bottom.
SURFACES = np.round([_land, 18 + 2 * np.cos(_column / 5) + 0.1 * _row, 12 + np.sin(_row / 4), -10 + 0.2 * _column], 1)
_rock = np.exp(0.5 * np.sin(_column / 3) * np.cos(_row / 4))
CONDUCTIVITY = np.round([8 * _rock, 0.2 + 0 * _rock, 12 / _rock], 1)
ACTIVE = np.broadcast_to((_row + _column > 1) & (_column - _row < 21), CONDUCTIVITY.shape)


def build(folder: Path, pumping: list[float], transient: bool, closure: float = 1e-10, k: Any = CONDUCTIVITY) -> None:
    """Writes the model, with a stress period for each multiple of the wells' rates. The first is always steady."""
    simulation = mf6.MFSimulation(sim_ws=folder, verbosity_level=0)
    periods = [(1.0, 1, 1.0)] + [(60.0, 5, 1.5) if transient else (1.0, 1, 1.0)] * (len(pumping) - 1)
    mf6.ModflowTdis(simulation, time_units="days", nper=len(periods), perioddata=periods)
    closures = {"outer_dvclose": closure, "inner_dvclose": closure / 100, "rcloserecord": 100 * closure}
    mf6.ModflowIms(simulation, outer_maximum=500, inner_maximum=500, **closures)
    flow = mf6.ModflowGwf(simulation, modelname="valley", save_flows=True)
    cells = {"nlay": LAYERS, "nrow": ROWS, "ncol": COLUMNS, "delr": WIDTH, "delc": WIDTH, "idomain": ACTIVE * 1}
    mf6.ModflowGwfdis(flow, length_units="meters", top=SURFACES[0], botm=SURFACES[1:], **cells)
    mf6.ModflowGwfic(flow, strt=36)
    saved = {"save_saturation": True, "save_specific_discharge": True}
    mf6.ModflowGwfnpf(flow, icelltype=[1, 0, 0], k=k, k33=0.1, k33overk=True, **saved)
    if transient:
        mf6.ModflowGwfsto(flow, iconvert=[1, 0, 0], ss=1e-4, sy=0.15, steady_state={0: True}, transient={1: True})
    mf6.ModflowGwfrcha(flow, recharge=8e-4)
    stages = [((0, row, 18 + round(1.5 * np.sin(row / 3))), 33 - 0.25 * row) for row in range(ROWS)]
    mf6.ModflowGwfriv(flow, stress_period_data=[(cell, stage, 300.0, stage - 0.5) for cell, stage in stages])
    mf6.ModflowGwfdrn(flow, stress_period_data=[((0, 14, column), 33 - 0.1 * column, 80.0) for column in range(3, 12)])
    rates = {period: [(cell, share * rate) for cell, rate in WELLS] for period, share in enumerate(pumping)}
    mf6.ModflowGwfwel(flow, stress_period_data=rates)
    records = [("HEAD", "LAST"), ("BUDGET", "LAST")]
    mf6.ModflowGwfoc(flow, head_filerecord="valley.hds", budget_filerecord="valley.cbc", saverecord=records)
    simulation.write_simulation(silent=True)


def run(folder: Path) -> None:
    subprocess.run(["mf6"], cwd=folder, check=True, stdout=subprocess.DEVNULL)


def outflows(budget: Path, package: str) -> list[float]:
    """The net flow out through a package, at each time that was saved."""
    with CellBudgetFile(budget, precision="double") as file:
        return [-float(record["q"].sum()) for record in file.get_data(text=package.upper())]


def travel_times(folder: Path, stop_at_weak_sink: bool) -> list[float]:
    """By MODFLOW's particle tracker, in the flow that has been computed in `folder`."""
    simulation = mf6.MFSimulation(sim_ws=folder / "particles", verbosity_level=0)
    mf6.ModflowTdis(simulation)
    model = mf6.ModflowPrt(simulation, modelname="particles")
    cells = {"nlay": LAYERS, "nrow": ROWS, "ncol": COLUMNS, "delr": WIDTH, "delc": WIDTH, "idomain": ACTIVE * 1}
    mf6.ModflowPrtdis(model, top=SURFACES[0], botm=SURFACES[1:], **cells)
    mf6.ModflowPrtmip(model, porosity=POROSITY)
    starts = [(n, cell, *place(cell, shares)[:2], shares[2]) for n, (cell, shares) in enumerate(PARTICLES)]
    options = {"local_z": True, "extend_tracking": True, "stop_at_weak_sink": stop_at_weak_sink}
    mf6.ModflowPrtprp(model, nreleasepts=len(starts), packagedata=starts, perioddata={0: ["FIRST"]}, **options)
    mf6.ModflowPrtoc(model, trackcsv_filerecord="tracks.csv")
    mf6.ModflowPrtfmi(model, packagedata=[("GWFHEAD", "../valley.hds"), ("GWFBUDGET", "../valley.cbc")])
    simulation.register_solution_package(mf6.ModflowEms(simulation), [model.name])
    simulation.write_simulation(silent=True)
    run(folder / "particles")
    tracks = np.genfromtxt(folder / "particles/tracks.csv", delimiter=",", names=True)
    return [float(tracks["t"][tracks["irpt"] == n + 1].max()) for n in range(len(PARTICLES))]


def place(cell: tuple[int, int, int], shares: tuple[float, float, float]) -> list[float]:
    """A particle's start in a study, where a cell's flow fills all its thickness."""
    layer, row, column = cell
    top, bottom = SURFACES[layer : layer + 2, row, column]
    x, y = (column + shares[0]) * WIDTH, (ROWS - 1 - row + shares[1]) * WIDTH
    return [round(float(along), 6) for along in (x, y, bottom + shares[2] * (top - bottom))]


def write(name: str, pumping: list[float]) -> None:
    """Writes NAME.toml with its arrays as text, and NAME.json."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        build(folder, pumping, transient=len(pumping) > 1)
        run(folder)
        with HeadFile(folder / "valley.hds") as file:
            times, heads = file.get_times(), file.get_data()[::-1, ::-1].ravel()
        answers, outputs = {}, []
        for package in ("riv", "drn"):
            *earlier, answers[package] = outflows(folder / "valley.cbc", package)
            for time, outflow in zip(times, earlier, strict=False):
                answers[f"{package}_{time:g}"] = outflow
                outputs.append(f'{package}_{time:g} = {{ flux = "{package}", time = {time:g} }}')
        for key, stops in [("travel", False), ("to_first_sink", True)] * (len(pumping) == 1):
            for n, time in enumerate(travel_times(folder, stops)):
                answers[f"{key}_{n}"] = time
                keys = f'travel_time = {place(*PARTICLES[n])}, porosity = "{POROSITY} * saturation"'
                outputs.append(f"{key}_{n} = {{ {keys}" + ', weak_sinks = "pass"' * (not stops) + " }")

        study = convert(folder, folder / "study").read_text().split("\n# To add uncertainty")[0]
        study = re.sub(r"(?m)^drn = .*$", lambda line: "\n".join([line[0], *outputs]), study)
        (HERE / f"{name}.toml").write_text(study.replace('.npy"', '.txt"') + "log_k = 0\ntaper = 1\n")
        # The two models have the same arrays.
        for path in (folder / "study").glob("*.npy"):
            values = np.load(path)
            np.savetxt(HERE / f"{path.stem}.txt", values.T.reshape(-1, len(values)), fmt="%.12g")
    known = [round(float(head), 7) if abs(head) < 1e29 else None for head in heads]
    (HERE / f"{name}.json").write_text(json.dumps({"outputs": answers, "heads": known}, separators=(",", ":")) + "\n")


if __name__ == "__main__":
    write("steady", [1])
    write("transient", [0, 1.5, 0.5])
