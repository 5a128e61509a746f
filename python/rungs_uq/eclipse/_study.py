"""Writes the study of a deck."""

from pathlib import Path

import numpy as np

from .._study_files import Floats, StudyFiles, alternate_faces, number, on_planes, product, random_field, spacing
from ._deck import Deck
from ._grid import Grid, read_grid
from ._wells import Well, read_wells, screen

# Stands for 0 in a multiplier, and in a permeability relative to the largest.
_SEALED = 1e-10


def write_study(deck: Deck, out: Path) -> Path:
    grid = read_grid(deck)
    wells = read_wells(deck, grid)
    units = deck.units
    files = StudyFiles(
        deck.state.title.strip() or deck.path.stem,
        f"From the Eclipse deck {deck.path.name}. u is the pressure in {units.pressure}, and flows are in "
        f"{units.rate}, positive out of the rock. x, y and z run along I, J and K, so z is the depth below the top.",
    )
    files.warn(
        "this is a steady single-phase pressure problem on the deck's grid, rock and wells. It has one incompressible "
        "fluid and no gravity. Each well is held at its first bottom-hole target or limit. The deck's phases, rates "
        "and later schedule are left out, so the flows are not those of a reservoir simulator."
    )
    if grid.lost_to_dip > 1e-4:
        files.warn(
            "the layers dip (TOPS, ZCORN), and are laid flat: flow follows them. Eclipse's correction for dip would "
            f"lower their transmissibilities by up to {100 * grid.lost_to_dip:.2g}%."
        )
    files.parameters |= {"viscosity": 1, "darcy": units.darcy, "mobility": "darcy * exp(log_k) / viscosity"}

    sizes = [widths.sum() for widths in grid.widths]
    active = None if grid.active.all() else f"{files.array('actnum', grid.active)} > 0"
    files.table("[domain]", {"size": sizes, "unit": units.length, "active": active})
    if unequal := spacing(**dict(zip("xyz", grid.widths, strict=True))):
        files.table("[domain.spacing]", unequal)

    formulas, conductivity = _rock(files, grid)
    equation = {"scheme": "finite_volume", "coefficient": formulas}
    files.table("[pde]", equation, "Permeabilities are in mD, and the viscosity is in cP.")
    for axis in range(3):
        _barriers(files, grid, axis, conductivity[axis])
    outputs = _wells(files, grid, wells, conductivity) if wells else _pressure_drop(files, grid)
    files.table("[outputs]", outputs)
    files.table("[estimator]", {"finest": deck.shape, "tolerance": "1%"}, "The deck's own grid is the truth.")
    return files.write(out, {"log_k": 0}, random_field(size / 4 for size in sizes))


def _largest(multipliers: Floats) -> float:
    """The part of an axis's multipliers that goes into its permeability, since a contact can only hinder."""
    return float(np.nanmax(multipliers)) if (multipliers > 0).any() else 1.0


def _rock(files: StudyFiles, grid: Grid) -> tuple[list[str], list[Floats]]:
    """The coefficient along each axis: its formula, and its values in mD."""
    net = np.maximum(grid.net_to_gross, _SEALED)
    ntg, stretch = files.values("ntg", net, grid.active), files.values("stretch", grid.stretch, grid.active)
    formulas, values = [], []
    names: list[str] = []
    for axis, given in enumerate(grid.permeability):
        permeability = np.where(given > 0, given, _SEALED * np.max(grid.permeability))
        same = [name for name, other in zip(names, grid.permeability, strict=False) if np.array_equal(given, other)]
        names.append(same[0] if same else files.values(f"perm{'xyz'[axis]}", permeability, grid.active))
        scale = _largest(grid.multipliers[axis])
        if axis < 2:
            formulas.append(product(names[axis], ntg, stretch, number(scale), "mobility"))
            values.append(permeability * net * grid.stretch * scale)
        else:
            formulas.append(product(names[axis], number(scale), "mobility") + f" / {stretch}" * (stretch != "1"))
            values.append(permeability / grid.stretch * scale)
    return formulas, values


def _barriers(files: StudyFiles, grid: Grid, axis: int, conductivity: Floats) -> None:
    """A multiplier m adds 1/m - 1 times the resistance of the two half cells."""
    multipliers = np.nan_to_num(grid.multipliers[axis] / _largest(grid.multipliers[axis]), nan=1.0)
    half = np.expand_dims(grid.widths[axis], [other for other in range(3) if other != axis]) / (2 * conductivity)
    resistance = (1 / np.maximum(multipliers, _SEALED) - 1) * (half + np.roll(half, -1, axis))
    for parity in range(2):
        cells = alternate_faces(resistance, axis, parity)
        if cells.any():
            name = files.array(f"barrier_{'xyz'[axis]}{parity + 1}", cells)
            where = f"{on_planes(cells > 0, axis, parity, grid.edges(axis))} and {name} > 0"
            keys = {"where": where, "resistance": f"{name} / mobility"}
            files.table(f"[pde.contacts.{name}]", keys, "Transmissibility multipliers and faults.")


def _wells(files: StudyFiles, grid: Grid, wells: list[Well], conductivity: list[Floats]) -> dict[str, object]:
    if unstated := [well.label for well in wells if not well.stated]:
        files.warn(
            f"the deck gives no bottom-hole pressure for {', '.join(unstated)}, so Eclipse's default limit is taken. "
            "Set a real one under [parameters]."
        )
    if len({well.pressure for well in wells}) == 1:
        files.warn("all the wells have the same pressure, so nothing flows until one is changed under [parameters].")
    volumes = np.einsum("i,j,k", *grid.widths)
    screened: set[tuple[int, int, int]] = set()
    outputs: dict[str, object] = {}
    for well in wells:
        pressure = f"bhp_{well.name}"
        files.parameters[pressure] = well.pressure
        outputs[well.name] = {"flux": well.name}
        if screened.isdisjoint(well.connections) and (place := screen(well, grid, conductivity)):
            screened.update(well.connections)
            files.table("[[pde.wells]]", {"name": well.name, **place, "value": pressure})
            continue
        factors = np.zeros(volumes.shape)
        for cell, factor in well.connections.items():
            factors[cell] = factor / volumes[cell]
        name = files.array(f"connections_{well.name}", factors)
        keys = {"where": f"{name} > 0", "transfer": f"{name} * mobility", "ambient": pressure}
        files.table(f"[pde.regions.{well.name}]", keys, "A well, by its connection factors per volume.")
    return outputs


def _pressure_drop(files: StudyFiles, grid: Grid) -> dict[str, object]:
    axis = "xyz"[int(np.argmax(np.array(grid.active.shape) > 1))]
    files.warn(f"the deck opens no well, so the study has a unit drop in pressure along {axis}.")
    files.table("[pde.boundary]", {f"{axis}_min": {"value": 1}, f"{axis}_max": {"value": 0}})
    return {"outflow": {"flux": f"{axis}_max"}}
