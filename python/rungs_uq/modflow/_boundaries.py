"""Writes each type of boundary package as the regions, wells or contacts that have its flows."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._study_files import StudyFiles, alternate_faces, on_planes, product
from ._aquifer import Aquifer, Indices
from ._clock import Clock, Timeline
from ._model import Model
from ._stresses import Entries, Stress, Stresses, aux_column

# More wells than this are written as one region, with arrays.
_MOST_WELLS_LISTED = 40
# A length that stands for 0 in a ramp.
_SHARP = 1e-7


def ramp(rise: str, length: str) -> str:
    return f"min(max(({rise}) / {length}, 0), 1)"


def smooth_step(share: str) -> str:
    """The cubic by which MODFLOW's AUTO_FLOW_REDUCE lowers a well's rate."""
    return f"{share}^2 * (3 - 2 * {share})"


def _multiplier(package: Any, entries: Entries) -> Any:
    return entries[column] if (column := aux_column(package, "auxmultname")) else 1.0


def _only(entries: Entries, kept: Any) -> Entries:
    return {name: column[kept] for name, column in entries.items()}


class Boundaries:
    """`fixed_heads` comes first: MODFLOW ignores every other entry in those cells."""

    def __init__(self, model: Model, aquifer: Aquifer, clock: Clock, files: StudyFiles, timeline: Timeline) -> None:
        self._model, self._aquifer, self._files, self._timeline = model, aquifer, files, timeline
        self._stresses = Stresses(model, aquifer, clock)
        self._free = aquifer.active.copy()
        #: The tables of the study, each with its header, keys and comment.
        self.tables: list[tuple[str, dict[str, Any], str]] = []
        #: Whether a well pumps from a cell that it could dry.
        self.needs_taper = False

    def has_region(self, name: str) -> bool:
        return any(header == f"[pde.regions.{name}]" for header, _, _ in self.tables)

    def fixed_heads(self) -> None:
        listed: list[tuple[Any, Any]] = []

        def prepare(package: Any, entries: Entries) -> Entries:
            listed.append((package, entries["cell"]))
            absent = self._aquifer.mask(entries["cell"]) & ~self._aquifer.active
            self._aquifer.require(package, ~absent, "a fixed head is inactive or starts dry")
            return {"cell": entries["cell"], "head": entries["head"] * _multiplier(package, entries)}

        if stress := self._stresses.read("chd", prepare):
            given = np.isfinite(stress.columns["head"]).sum(axis=1)
            for faulty, cause in [
                (given.max(axis=0) > 1, "CHD is given twice"),
                (given.min(axis=0) == 0, "Rungs lacks a CHD that holds in only some stress periods, as"),
            ]:
                wrong = self._aquifer.mask(stress.cells[faulty])
                for package, cells in listed:
                    self._aquifer.require(package, ~(wrong & self._aquifer.mask(cells)), cause)
            self._free.flat[stress.cells] = False
            self._region("chd", stress, "Fixed heads.", value=self._names("chd", stress, None)[0]["head"])

    def rivers(self) -> None:
        def prepare(package: Any, entries: Entries) -> Entries:
            return self._conducting(package, entries, stage=entries["stage"], bed=entries["rbot"])

        if stress := self._read("riv", prepare, "conductance"):
            flows = ["{conductance} * ({stage} - max(u, {bed}))".format(**s) for s in self._names("riv", stress)]
            self._region("riv", stress, "Rivers.", inflow=self._per_volume(flows))

    def drains(self) -> None:
        def prepare(package: Any, entries: Entries) -> Entries:
            column = aux_column(package, "auxdepthname")
            depth = entries[column] if column else np.zeros_like(entries["elev"])
            return self._conducting(package, entries, level=entries["elev"] + np.minimum(depth, 0), depth=abs(depth))

        if stress := self._read("drn", prepare, "conductance"):
            if not (scaled := np.nanmax(stress.columns["depth"]) > 0):
                del stress.columns["depth"]
            flows = []
            for slot in self._names("drn", stress):
                flows.append("{conductance} * min({level} - u, 0)".format(**slot))
                if scaled:
                    share = ramp(f"u - {slot['level']}", f"max({slot['depth']}, {_SHARP})")
                    flows[-1] += f" * {share}^2 * (2 - {share})" if self._model.newton else f" * {share}"
            self._region("drn", stress, "Drains.", inflow=self._per_volume(flows))

    def general_heads(self) -> None:
        def prepare(package: Any, entries: Entries) -> Entries:
            entries = self._conducting(package, entries, head=entries["bhead"])
            return entries | {"head": entries["head"] * entries["conductance"]}

        if stress := self._read("ghb", prepare, "conductance", merge=True):
            # Several in one cell act as one, with the mean of their heads by conductance.
            stress.columns["head"] /= stress.columns["conductance"]
            slot = self._names("ghb", stress)[0]
            conductance = slot["conductance"]
            if " + " in self._files.parameters.get(conductance, ""):
                conductance = f"max({conductance}, 0)"  # A sum may round to just below 0.
            transfer = self._per_volume([conductance])
            self._region("ghb", stress, "General heads.", transfer=transfer, ambient=slot["head"])

    def evapotranspiration(self) -> None:
        def prepare(package: Any, entries: Entries) -> Entries:
            count = len(entries["cell"])
            depths, rates = (
                [column for name, column in entries.items() if name.startswith(prefix) and name != "petm0"]
                for prefix in ("pxdp", "petm")
            )
            specified = hasattr(package, "surf_rate_specified") and package.surf_rate_specified.get_data()
            if specified and not depths:
                raise self._model.error(package, "Rungs lacks SURF_RATE_SPECIFIED with only one segment")
            depths = [np.zeros(count), *depths, np.ones(count)]
            rates = [entries["petm0"] if specified else np.ones(count), *rates, np.zeros(count)]
            # Each segment of the curve is a plain ramp of its own, and they add up.
            extinction, rate = entries["depth"], entries["rate"] * _multiplier(package, entries)
            return {
                "cell": np.tile(self._highest_wet(package, entries["cell"]), len(depths) - 1),
                "rate": (-np.diff(rates, axis=0) * rate).ravel(),
                "extinction": (entries["surface"] - np.array(depths[1:]) * extinction).ravel(),
                "depth": np.maximum(np.diff(depths, axis=0) * extinction, _SHARP).ravel(),
            }

        if stress := self._read("evt", prepare, "rate"):
            slots = self._names("evt", stress, "rate")
            rates = " + ".join(f"{s['rate']} * {ramp('u - ' + s['extinction'], s['depth'])}" for s in slots)
            self._region("evt", stress, "Evapotranspiration.", inflow=f"-({rates}) / (top - bottom)")

    def recharge(self) -> str | None:
        """The formula of the source."""

        def prepare(package: Any, entries: Entries) -> Entries:
            rate = entries["recharge"] * _multiplier(package, entries)
            return {"cell": self._highest_wet(package, entries["cell"]), "rate": rate}

        if not (stress := self._read("rch", prepare, "rate", merge=True)):
            return None
        in_top_layer = (stress.cells % self._aquifer.shape[2] == self._aquifer.shape[2] - 1).all()
        cells = np.flatnonzero(self._free & (np.arange(self._aquifer.shape[2])[::-1] == 0 if in_top_layer else True))
        rates = np.zeros((len(stress.steps), len(cells)))
        rates[:, np.searchsorted(cells, stress.cells)] = np.nan_to_num(stress.columns["rate"][:, 0])
        source = f"{self._define('recharge', stress.steps, rates, cells)} / (top - bottom)"
        return f"if(layer == 1, {source}, 0)" if in_top_layer and self._aquifer.shape[2] > 1 else source

    def wells(self) -> None:
        aquifer = self._aquifer

        def prepare(part: str, package: Any, entries: Entries) -> Entries:
            cells, rate = entries["cell"], entries["q"] * _multiplier(package, entries)
            can_dry = (rate < 0) & aquifer.convertible.flat[cells]
            reach = package.auto_flow_reduce.get_data()
            if part != "reduced":
                return _only({"cell": cells, "rate": rate}, ~can_dry if part == "wel" else can_dry & (reach is None))
            if hasattr(package, "flow_reduction_length") and package.flow_reduction_length.get_data():
                lengths = np.full(len(cells), reach or _SHARP)
            else:
                lengths = (min(reach, 1) if reach and reach > 0 else 0.1) * (aquifer.top - aquifer.bottom).flat[cells]
            return _only({"cell": cells, "rate": rate, "reach": lengths}, can_dry & (reach is not None))

        parts = {
            part: stress
            for part in ("wel", "tapered", "reduced")
            if (stress := self._read("wel", partial(prepare, part), "rate", merge=part != "reduced"))
        }
        if not parts:
            return
        self._files.parameters["pumping"] = 1
        self.needs_taper = "tapered" in parts
        cells = np.unique(np.concatenate([stress.cells for stress in parts.values()]))
        if len(cells) > _MOST_WELLS_LISTED:
            for part, stress in parts.items():
                flows = [_well_rate(part, slot) for slot in self._names(part, stress, "rate")]
                self._region(part, stress, "Wells.", inflow=f"pumping * {self._per_volume(flows)}")
            return
        surfaces = aquifer.surfaces()
        for cell in sorted(cells, key=aquifer.cell_id):
            name = "well_{}_{}_{}".format(*aquifer.cell_id(cell))
            rates = [
                _well_rate(part, slot)
                for part, stress in parts.items()
                if (own := stress.of_cell(cell))
                for slot in self._names(f"{name}_{part}", own, "rate", inline=True)
            ]
            i, j, k = np.unravel_index(cell, aquifer.shape)
            at = [along[n : n + 2].mean() for along, n in [(aquifer.edges(0), i), (aquifer.edges(1), j)]]
            keys = {"name": name, "at": [*at, surfaces[i, j, k : k + 2].mean()], "rate": f"pumping * {_sum(rates)}"}
            self.tables.append(("[[pde.wells]]", keys, ""))

    def barriers(self, saturation: str) -> None:
        """HFB. `saturation` is the formula of the share of a cell's thickness that is wet."""
        aquifer = self._aquifer
        unusual = (aquifer.icelltype > 1) & (not self._model.newton)

        def prepare(axis: int, package: Any, entries: Entries) -> Entries:
            first, second = (pick(entries["cell1"], entries["cell2"]) for pick in (np.minimum, np.maximum))
            apart = np.abs(np.subtract(np.unravel_index(first, aquifer.shape), np.unravel_index(second, aquifer.shape)))
            for faulty, cause in [
                ((apart.sum(axis=0) != 1) | (apart[2] > 0), "Rungs lacks an HFB whose cells are not side by side, as"),
                (entries["hydchr"] < 0, "Rungs lacks a negative HYDCHR in HFB, as"),
                # MODFLOW drops some of these barriers, and gives others a confined cell's height.
                (unusual.flat[first] | unusual.flat[second], "Rungs lacks an HFB at an ICELLTYPE above 1, as"),
            ]:
                aquifer.require(package, ~aquifer.mask(first[faulty]), cause)
            sealed = 1e-12 * aquifer.k.flat[first] / max(aquifer.dx.max(), aquifer.dy.max())
            resistance = 1 / np.maximum(entries["hydchr"], np.maximum(sealed, 1e-100))
            kept = (apart[axis] == 1) & aquifer.active.flat[first] & aquifer.active.flat[second]
            return _only({"cell": first, "resistance": resistance}, kept)

        for axis in range(2):
            if not (stress := self._stresses.read("hfb", partial(prepare, axis), merge=True)):
                continue
            faces = np.zeros((len(stress.steps), aquifer.active.size))
            faces[:, stress.cells] = np.nan_to_num(stress.columns["resistance"][:, 0])
            for parity in range(2):
                beside = np.array([alternate_faces(f.reshape(aquifer.shape), axis, parity).ravel() for f in faces])
                if not (cells := np.flatnonzero(beside.any(axis=0))).size:
                    continue
                name = f"hfb_{'xy'[axis]}{parity + 1}"
                planes = on_planes(aquifer.mask(cells), axis, parity, aquifer.edges(axis))
                where = f"{planes} and {self._files.array(f'{name}_cells', aquifer.mask(cells))} > 0"
                resistance = self._define(f"{name}_resistance", stress.steps, beside[:, cells], cells)
                keys = {"where": where, "resistance": resistance + f" / max({saturation}, 1e-9)" * (saturation != "1")}
                self.tables.append((f"[pde.contacts.{name}]", keys, "Barriers, whose resistance is 1 / HYDCHR."))

    def _read(self, kind: str, prepare: Callable[[Any, Entries], Entries], size: str, merge: bool = False) -> Any:
        """The entries that have any effect: those in free cells, whose column `size` is not 0."""

        def effective(package: Any, given: Entries) -> Entries:
            entries = prepare(package, given)
            return _only(entries, self._free.flat[entries["cell"]] & (entries[size] != 0))

        return self._stresses.read(kind, effective, merge)

    def _conducting(self, package: Any, entries: Entries, **columns: Any) -> Entries:
        conductance = entries["cond"] * _multiplier(package, entries)
        self._aquifer.require(package, ~self._aquifer.mask(entries["cell"][conductance < 0]), "COND is negative")
        return {"cell": entries["cell"], "conductance": conductance, **columns}

    def _highest_wet(self, package: Any, cells: Indices) -> Indices:
        """Where areal stresses act: they fall through cells that are dry, unless the package has FIXED_CELL."""
        aquifer = self._aquifer
        falling = aquifer.dry.flat[cells] & (not package.fixed_cell.get_data())
        while (falling := falling & (cells % aquifer.shape[2] > 0)).any():
            cells = cells - falling
            falling &= (aquifer.dry | (aquifer.idomain < 0)).flat[cells]
        return cells

    def _names(
        self, prefix: str, stress: Stress, size: str | None = "conductance", inline: bool = False
    ) -> list[dict[str, str]]:
        """For each slot, a formula for each column. Where a slot has no entry, its column `size` is 0."""
        slots = []
        for slot in range(next(iter(stress.columns.values())).shape[1]):
            formulas = {}
            for column, every in stress.columns.items():
                values = every[:, slot]
                if np.isnan(values).all():
                    break
                values = np.nan_to_num(values) if column == size else _filled(values)
                name = f"{prefix}_{column}{slot + 1 if slot else ''}"
                write = self._timeline.formula if inline else self._define
                formulas[column] = write(name, stress.steps, values, stress.cells)
            else:
                slots.append(formulas)
        return slots

    def _define(self, name: str, steps: Indices, values: Any, cells: Indices) -> str:
        if (formula := self._timeline.formula(name, steps, values, cells)) != name:
            self._files.parameters[name] = formula
        return name

    def _per_volume(self, flows: list[str]) -> str:
        if "volume" not in self._files.parameters:
            area = self._files.values("area", self._aquifer.area, self._aquifer.area > 0)
            self._files.parameters["volume"] = product(area, "(top - bottom)")
        return f"{_sum(flows)} / volume"

    def _region(self, name: str, stress: Stress, comment: str, **condition: str) -> None:
        where = f"{self._files.array(f'{name}_cells', self._aquifer.mask(stress.cells))} > 0"
        self.tables.append((f"[pde.regions.{name}]", {"where": where, **condition}, comment))


def _well_rate(part: str, slot: dict[str, str]) -> str:
    if part == "reduced":
        return f"{slot['rate']} * {smooth_step(ramp('u - bottom', slot['reach']))}"
    return slot["rate"] + " * taper" * (part == "tapered")


def _sum(terms: list[str]) -> str:
    return terms[0] if len(terms) == 1 else f"({' + '.join(terms)})"


def _filled(values: Any) -> Any:
    """Values by change and cell, where one that is not needed is its cell's first, so that it adds no change."""
    known = np.isfinite(values)
    first = values[np.argmax(known, axis=0), np.arange(values.shape[1])]
    return np.where(known, values, np.nan_to_num(first, nan=values[known][0]))
