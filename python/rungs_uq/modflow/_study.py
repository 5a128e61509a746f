"""Writes the study of a model."""

from pathlib import Path
from typing import Any

import numpy as np

from .._study_files import StudyFiles, number, product, quoted, random_field, spacing
from ._aquifer import Aquifer
from ._boundaries import Boundaries, ramp, smooth_step
from ._clock import Clock, Timeline
from ._model import Model

_HEAD_DEPENDENT = ("chd", "riv", "drn", "ghb", "evt")
_LENGTHS = {"meters": "m", "feet": "ft", "centimeters": "cm"}
_TIMES = {"seconds": "s", "minutes": "min", "hours": "h", "days": "d", "years": "yr"}
_SATURATION = ramp("u - bottom", "(top - bottom)")

#: The share of its cell's thickness below which the block that adds uncertainty lowers a well's rate.
TAPER = 0.2


def write_study(model: Model, out: Path) -> Path:
    aquifer, clock = Aquifer(model), Clock(model)
    length = _LENGTHS.get(str(model.package("dis").length_units.get_data()).lower())
    time = _TIMES.get(str(model.simulation.tdis.time_units.get_data()).lower())
    files = StudyFiles(
        model.name,
        f"From the MODFLOW 6 model {model.name}, in its own units. u is the head, and a flux is the net flow out of "
        "the aquifer. Arrays are indexed [x, y, z] from the last row's first column in the bottom layer.",
    )
    _warn(model, aquifer, files)
    _domain(aquifer, files, length)

    timeline = Timeline(files, aquifer, clock)
    coefficient, saturation = _conductivity(aquifer, files)
    boundaries = Boundaries(model, aquifer, clock, files, timeline)
    boundaries.fixed_heads()
    boundaries.rivers()
    boundaries.drains()
    boundaries.general_heads()
    boundaries.evapotranspiration()
    boundaries.wells()
    boundaries.barriers(saturation)
    equation: dict[str, Any] = {"scheme": "finite_volume", "coefficient": coefficient, "source": boundaries.recharge()}

    if clock.transient.any() or timeline.first_change < len(clock.ends):
        equation |= _storage(model, aquifer, clock, files, timeline) | _steps(clock)
    if clock.transient[0]:
        equation["initial"] = files.values("start", aquifer.start, aquifer.active)
    else:
        equation["initial"] = "steady" if "horizon" in equation else None
        if aquifer.convertible.any() or any(boundaries.has_region(name) for name in ("riv", "drn", "evt")):
            equation["guess"] = files.values("start", aquifer.start, aquifer.active)
    files.table("[pde]", equation)
    for table in boundaries.tables:
        files.table(*table)

    unit = {"unit": f"{length}³/{time}"} if length and time else {}
    outputs = {
        name: ({"flux": name} if boundaries.has_region(name) else {"formula": 0}) | unit
        for name in _HEAD_DEPENDENT
        if model.packages(name)
    }
    files.table("[outputs]", outputs or {"mean_head": {"average": "u"}})
    files.table("[estimator]", {"finest": aquifer.shape, "tolerance": "1%"}, "The model's own grid is the truth.")
    return files.write(out, *_uncertainty(aquifer, boundaries.needs_taper))


def _warn(model: Model, aquifer: Aquifer, files: StudyFiles) -> None:
    if model.newton and aquifer.convertible.any():
        files.warn(
            "the model uses NEWTON, which takes the saturation between two cells from the one upstream. The study "
            "uses the standard formulation, so heads differ a little where cells are not full."
        )
    if aquifer.dry.any():
        files.warn(f"{aquifer.dry.sum()} cells start dry and stay so in MODFLOW, and are inactive in the study.")
    if aquifer.angle:
        files.warn(f"the grid is turned by ANGROT {aquifer.angle:g}, so x and y are the model's own, from its corner.")
    if model.left_out:
        files.warn(f"only the flow is imported, and not the models that use it: {', '.join(model.left_out)}.")


def _domain(aquifer: Aquifer, files: StudyFiles, unit: str | None) -> None:
    surfaces = aquifer.surfaces()
    layers = aquifer.shape[2]
    names = [f"bottom_{layer}" for layer in range(layers, 0, -1)] + ["top_1"]
    formulas = [files.values(name, surfaces[:, :, k : k + 1], aquifer.area > 0) for k, name in enumerate(names)]
    active = aquifer.active | aquifer.passing
    keys = {
        "size": [aquifer.dx.sum(), aquifer.dy.sum()],
        "origin": aquifer.origin if any(aquifer.origin) else None,
        "unit": unit,
        "surfaces": formulas,
        "active": None if active.all() else f"{files.array('idomain', active)} > 0",
    }
    files.table("[domain]", keys)
    if unequal := spacing(x=aquifer.dx, y=aquifer.dy):
        files.table("[domain.spacing]", unequal)
    if aquifer.passing.any() or not np.allclose(surfaces[:, :, :-1][active], aquifer.bottom[active], rtol=1e-10):
        # The surfaces are not the model's, or a cell has no thickness to divide by: these take over the names.
        for name, values in [("top", aquifer.top), ("bottom", aquifer.bottom)]:
            files.array(name, np.where(aquifer.active, values, values[aquifer.active].mean()))


def _conductivity(aquifer: Aquifer, files: StudyFiles) -> tuple[list[str], str]:
    """The coefficient along each axis, and the share of a cell's thickness that is below the water table."""
    active = aquifer.active
    saturation = "1"
    if (convertible := aquifer.convertible)[active].any():
        saturation = "saturation"
        files.parameters[saturation] = _where(files, "convertible", aquifer, convertible, _SATURATION, "1")
    wetted = files.values("thickstrt", aquifer.wetted, active)
    names = []
    for name, values in [("k", aquifer.k), ("k22", aquifer.k22), ("k33", aquifer.k33)]:
        ratio = values[active] / aquifer.k[active]
        if name != "k" and np.ptp(ratio) <= 1e-14 * ratio.max():
            names.append(product(number(ratio[0]), "k"))
        else:
            names.append(_named(files, name, values, aquifer))
    along = [product(name, "exp(log_k)", saturation, wetted) for name in names[:2]]
    return [*along, product(names[2], "exp(log_k)") + f" / {wetted}" * (wetted != "1")], saturation


def _named(files: StudyFiles, name: str, values: Any, aquifer: Aquifer) -> str:
    if (formula := files.values(name, values, aquifer.active)) != name:
        files.parameters[name] = formula
    return name


def _where(files: StudyFiles, name: str, aquifer: Aquifer, cells: Any, there: str, elsewhere: str) -> str:
    """A formula that is one thing in some cells, and another in the rest."""
    if cells[aquifer.active].all():
        return there
    layers = np.arange(aquifer.shape[2], 0, -1)
    lowest = layers[(cells & aquifer.active).any(axis=(0, 1))].max()
    by_layer = (cells == (layers <= lowest))[aquifer.active].all()
    condition = f"layer <= {lowest}" if by_layer else f"{files.array(name, cells)} > 0"
    return f"if({condition}, {there}, {elsewhere})"


def _storage(model: Model, aquifer: Aquifer, clock: Clock, files: StudyFiles, timeline: Timeline) -> dict[str, str]:
    if not clock.transient.any():
        return {"storage": "0"}
    sto = model.package("sto")
    # Until a stress changes, a steady start stays as it is, whatever it can store.
    stores = clock.transient.copy()
    stores[: min(timeline.first_change, int(np.argmax(stores)))] = True
    switch = timeline.of_time("transient", np.arange(len(stores)), stores * 1.0)
    specific = _named(files, "ss", aquifer.array(sto, "ss", 0.0), aquifer)
    if sto.storagecoefficient.get_data():
        specific += " / (top - bottom)"
    converts = aquifer.active & (aquifer.array(sto, "iconvert", 0.0) != 0)
    if not converts.any():
        return {"storage": product(switch, specific)}
    files.parameters["filled"] = _SATURATION
    elastic = (
        "max(u - top, 0)" if sto.ss_confined_only.get_data() else "filled * (u - bottom - filled * (top - bottom) / 2)"
    )
    held = f"{_named(files, 'sy', aquifer.array(sto, 'sy', 0.0), aquifer)} * filled + {specific} * {elastic}"
    held = _where(files, "iconvert", aquifer, converts, held, f"{specific} * u")
    return {"stored": held if switch == "1" else f"{switch} * ({held})"}


def _steps(clock: Clock) -> dict[str, Any]:
    ends = clock.ends[clock.ends > 0]
    equal = np.ptp(np.diff(ends, prepend=0)) <= 1e-14 * ends[-1]
    return {"horizon": ends[-1], "steps": len(ends) if equal else list(ends)}


def _uncertainty(aquifer: Aquifer, taper: bool) -> tuple[dict[str, int], list[str]]:
    """The parameters of the certain model, and the lines that replace them."""
    across = max(aquifer.dx.sum(), aquifer.dy.sum()) / 10
    depth = float(np.median((aquifer.top - aquifer.bottom)[aquifer.active])) * aquifer.shape[2]
    field = random_field([across, across, depth] if aquifer.shape[2] > 1 else [across])
    if not taper:
        return {"log_k": 0}, field
    return {"log_k": 0, "taper": 1}, [
        "# A sample of low conductivity can dry a well, and then has no solution. So this tapers each well's rate to 0",
        f"# over the lowest {TAPER:.0%} of its cell, as MODFLOW's AUTO_FLOW_REDUCE {TAPER} does.",
        "reach = " + quoted(ramp("u - bottom", f"({TAPER} * (top - bottom))")),
        "taper = " + quoted(smooth_step("reach")),
        *field,
    ]
