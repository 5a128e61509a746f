"""A deck's wells, as they are when the first of them opens."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._deck import MILLIDARCY, Deck
from ._grid import Grid

# Eclipse's limits on the bottom-hole pressure where a deck gives none, in Pa.
_LOWEST, _HIGHEST = 101325.0, 6895e5


@dataclass(frozen=True)
class Well:
    #: The deck's name, made fit for a formula.
    name: str
    label: str
    pressure: float
    #: Whether the deck states that pressure, as a target or a limit.
    stated: bool
    #: Each open cell's connection factor, in mD times the unit of length.
    connections: dict[tuple[int, int, int], float]


def read_wells(deck: Deck, grid: Grid) -> list[Well]:
    for step in range(len(deck.schedule)):
        wells: list[Well] = []
        for well in deck.schedule.get_wells(step):
            connections = {
                connection.pos: connection.cf / (MILLIDARCY * deck.units.metres)
                for connection in well.connections()
                if connection.state == "OPEN" and connection.cf > 0 and grid.active[connection.pos]
            }
            if well.status() == "STOP" and len(connections) > 1:
                raise deck.error(f"Rungs lacks the crossflow in a well that is at STOP, as {well.name} is; use SHUT")
            if well.status() == "OPEN" and connections:
                name = _name(well.name, {other.name for other in wells})
                wells.append(Well(name, well.name, *_pressure(deck, well, step), connections))
        if wells:
            return wells
    return []


def _name(text: str, taken: set[str]) -> str:
    # The study's own names are in lower case.
    name = re.sub("[^A-Z0-9]", "_", text.upper())
    name = name if name[0].isalpha() else f"W{name}"
    while name in taken:
        name += "_"
    return name


def _pressure(deck: Deck, well: Any, step: int) -> tuple[float, bool]:
    controls = deck.schedule.get_injection_properties if well.isinjector() else deck.schedule.get_production_properties
    try:
        pressure = controls(well.name, step)["bhp_target"]
    except (RuntimeError, ValueError) as error:
        raise deck.error(f"Rungs lacks controls that are not numbers (UDQ), as on the well {well.name}") from error
    default = (_HIGHEST if well.isinjector() else _LOWEST) / deck.units.pascals
    return (default, False) if pressure == 0 or np.isclose(pressure, default, rtol=1e-4) else (pressure, True)


def screen(well: Well, grid: Grid, conductivity: list[Any]) -> dict[str, Any] | None:
    """The upright screen and radius for which Peaceman's formula gives the well's connection factors, if any does."""
    cells = sorted(well.connections)
    (i, j, top), bottom = cells[0], cells[-1][2]
    if cells != [(i, j, k) for k in range(top, bottom + 1)]:
        return None
    dx, dy, dz = grid.widths[0][i], grid.widths[1][j], grid.widths[2][top : bottom + 1]
    kx, ky = (along[i, j, top : bottom + 1] for along in conductivity[:2])
    ratio = np.sqrt(ky / kx)
    outer = 0.28 * np.sqrt(ratio * dx**2 + dy**2 / ratio) / (np.sqrt(ratio) + 1 / np.sqrt(ratio))
    radii = outer * np.exp(-2 * np.pi * np.sqrt(kx * ky) * dz / [well.connections[cell] for cell in cells])
    radius = float(f"{radii[0]:.9g}")
    if not (1e-6 * max(dx, dy) < radius < 0.4 * min(dx, dy) and np.allclose(radii, radius, rtol=1e-7, atol=0)):
        return None
    x, y, z = grid.edges(0)[i] + dx / 2, grid.edges(1)[j] + dy / 2, grid.edges(2)
    return {"at": [x, y, z[top]], "to": [x, y, z[bottom + 1]], "radius": radius}
