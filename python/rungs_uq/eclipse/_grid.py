"""A deck's cells and rock, as a box of flat layers."""

from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from .._study_files import Floats, Mask
from ._deck import MILLIDARCY, Deck

# Eclipse lowers the transmissibility between two cells by cos² of their dip, which a study does not.
_MOST_LOST_TO_DIP = 0.1


@dataclass(frozen=True)
class Grid:
    """Arrays are indexed [i, j, k]. A list has an entry for each axis."""

    widths: list[Floats]
    active: Mask
    permeability: list[Floats]
    net_to_gross: Floats
    #: Each cell's thickness over its layer's, which is the mean.
    stretch: Floats
    #: Of the transmissibility to the next cell.
    multipliers: list[Floats]
    lost_to_dip: float

    def edges(self, axis: int) -> Floats:
        return np.concatenate([[0.0], np.cumsum(self.widths[axis])])


def read_grid(deck: Deck) -> Grid:
    for record in deck.records("GRIDUNIT"):
        if not record[0].get_str(0).upper().startswith({"m": "MET", "ft": "FEET", "cm": "CM"}[deck.units.length]):
            raise deck.error("Rungs lacks a GRIDUNIT that is not the deck's unit of length")
    dx, dy = _corner_point_widths(deck) if "COORD" in deck.keywords else (_widths(deck, 0), _widths(deck, 1))
    thickness = deck.cells(deck.grid.getCellVolume()) / deck.units.metres**3 / np.outer(dx, dy)[:, :, None]
    depth = deck.cells(deck.grid.getCellDepth()) / deck.units.metres

    permeability = [deck.cell_values(f"PERM{axis}") / MILLIDARCY for axis in "XYZ"]
    net_to_gross = deck.cell_values("NTG", 1.0)
    active = _large_enough(deck, thickness) & (np.max(permeability, axis=0) > 0)
    if not active.any():
        raise deck.error("it has no active cell")
    if (np.min([*permeability, net_to_gross], axis=0)[active] < 0).any():
        raise deck.error("PERMX, PERMY, PERMZ or NTG is negative in an active cell")

    gap = np.abs(np.diff(depth, axis=2) - (thickness[:, :, 1:] + thickness[:, :, :-1]) / 2)
    if (apart := _pairs(active, 2) & (gap > 1e-3 * thickness[:, :, 1:])).any():
        raise deck.error(f"Rungs lacks gaps and overlaps between layers (TOPS, ZCORN), as below {_first(apart)}")
    lost = 0.0
    for axis, widths in enumerate((dx, dy)):
        run = np.expand_dims((widths[1:] + widths[:-1]) / 2, (1 - axis, 2))
        loss = np.where(_pairs(active, axis), 1 - 1 / (1 + (np.diff(depth, axis=axis) / run) ** 2), 0)
        if (steep := loss > _MOST_LOST_TO_DIP).any():
            raise deck.error(f"Rungs lacks throws and dips above 18° (TOPS, ZCORN), as beside {_first(steep)}")
        lost = max(lost, loss.max(initial=0))

    layers = range(deck.shape[2])
    dz = np.array([thickness[:, :, k][active[:, :, k]].mean() if active[:, :, k].any() else 1.0 for k in layers])
    # opm finds volumes from the cells' corners, with a little rounding.
    dz = np.array([float(f"{width:.10g}") for width in dz])
    stretch = np.where(active & (np.abs(thickness / dz - 1) > 1e-8), thickness / dz, 1.0)
    return Grid([dx, dy, dz], active, permeability, net_to_gross, stretch, _multipliers(deck, active), lost)


def _first(cells: Mask) -> str:
    return "the cell ({}, {}, {})".format(*(np.argwhere(cells)[0] + 1))


def _pairs(active: Mask, axis: int) -> Mask:
    return np.delete(active, 0, axis) & np.delete(active, -1, axis)


def _widths(deck: Deck, axis: int) -> Floats:
    name = f"D{'XY'[axis]}"
    if f"{name}V" in deck.keywords:
        return np.array(deck.keywords[f"{name}V"].get_SI_array()) / deck.units.metres
    values = np.array(deck.keywords[name].get_SI_array()) / deck.units.metres
    nx, ny, _ = deck.shape
    if deck.keywords.count(name) > 1 or values.size % (nx * ny):
        raise deck.error(f"Rungs lacks {name} given in parts; give it once, for whole layers")
    values = np.moveaxis(values.reshape((nx, ny, -1), order="F"), axis, 0)
    if not np.allclose(values, values[:, :1, :1], rtol=1e-9, atol=0):
        raise deck.error(f"Rungs lacks grids that are not rectilinear: {name} must vary along {'IJ'[axis]} alone")
    return values[:, 0, 0]


def _corner_point_widths(deck: Deck) -> tuple[Floats, Floats]:
    nx, ny, nz = deck.shape
    pillars = np.reshape(deck.keywords["COORD"].get_SI_array(), (ny + 1, nx + 1, 2, 3))[..., :2] / deck.units.metres
    along_i, along_j = pillars[0, :, 0] - pillars[0, 0, 0], pillars[:, 0, 0] - pillars[0, 0, 0]
    dx, dy = (np.linalg.norm(np.diff(along, axis=0), axis=1) for along in (along_i, along_j))
    unit = along_i[-1] / dx.sum()
    normal = np.array([-unit[1], unit[0]])
    normal *= np.sign(normal @ along_j[-1])
    x, y = np.append(0, np.cumsum(dx)), np.append(0, np.cumsum(dy))
    lattice = pillars[0, 0, 0] + x[None, :, None] * unit + y[:, None, None] * normal
    if not np.abs(pillars - lattice[:, :, None]).max() <= 1e-4 * min(dx.min(), dy.min()):
        raise deck.error("Rungs lacks corner-point grids whose pillars (COORD) are not upright on a rectangular plan")
    corners = np.reshape(deck.keywords["ZCORN"].get_SI_array(), (nz, 2, ny, 2, nx, 2)).transpose(4, 2, 0, 5, 3, 1)
    throws = [corners[1:, :, :, 0] - corners[:-1, :, :, 1], corners[:, 1:, :, :, 0] - corners[:, :-1, :, :, 1]]
    for axis, throw in enumerate(throws):
        if (faulted := _pairs(deck.active, axis) & (np.abs(throw).max(axis=(3, 4)) > 1e-3)).any():
            raise deck.error(f"Rungs lacks faults with a throw (ZCORN), as beside {_first(faulted)}")
    return dx, dy


def _large_enough(deck: Deck, thickness: Floats) -> Mask:
    """The active cells that MINPV leaves, since opm leaves that step to the simulator."""
    least = [record[0].get_SI(0) for name in ("MINPORV", "MINPV") for record in deck.records(name)]
    small = deck.active & (deck.cell_values("PORV", np.inf) < (least[-1] if least else 0))
    active = deck.active & ~small & (thickness > 0)
    between = np.maximum.accumulate(active, axis=2) & np.maximum.accumulate(active[:, :, ::-1], axis=2)[:, :, ::-1]
    for record in deck.records("PINCH"):
        thin = thickness * deck.units.metres <= record[0].get_SI(0)
        if (pinched := between & ~active & (small | thin)).any():
            raise deck.error(f"Rungs lacks the connections that PINCH makes, as across {_first(pinched)}")
    return active


def _multipliers(deck: Deck, active: Mask) -> list[Floats]:
    names = [f"{axis}{side}" for axis in "XYZ" for side in ("", "-")]
    sides = {name: deck.cell_values(f"MULT{name}", 1.0) for name in names}
    for fault in deck.state.faultNames():
        given = [r[1].get_raw(0) for r in deck.records("MULTFLT") if fnmatchcase(fault, r[0].get_str(0))]
        for i, j, k, face in deck.state.faultFaces(fault):
            sides[face.rstrip("+")][i, j, k] *= given[-1] if given else 1.0
    multipliers = []
    for axis, name in enumerate("XYZ"):
        both = sides[name] * np.roll(sides[f"{name}-"], -1, axis)
        joined = np.insert(_pairs(active, axis), deck.shape[axis] - 1, False, axis)
        if (negative := joined & (both < 0)).any():
            raise deck.error(f"MULT{name} is negative at {_first(negative)}")
        multipliers.append(np.where(joined, both, np.nan))
    return multipliers
