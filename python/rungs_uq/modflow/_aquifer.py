"""A model's cells and their properties. Arrays are indexed [x, y, z] from the lowest corner, as a study's are."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._study_files import Floats, Mask
from ._model import Model

Indices = NDArray[np.intp]


class Aquifer:
    """DIS, IC and NPF."""

    def __init__(self, model: Model) -> None:
        self._model = model
        dis, npf = model.package("dis"), model.package("npf")
        self.shape = (int(dis.ncol.get_data()), int(dis.nrow.get_data()), int(dis.nlay.get_data()))
        self.dx = self._given(dis, "delr", self.shape[0])
        self.dy = self._given(dis, "delc", self.shape[1])[::-1]
        if min(self.dx.min(), self.dy.min()) <= 0:
            raise model.error(dis, "DELR and DELC must be positive")
        self.angle = dis.angrot.get_data() or 0.0
        self.origin = [0.0 if self.angle else along.get_data() or 0.0 for along in (dis.xorigin, dis.yorigin)]
        self.area = np.outer(self.dx, self.dy)[:, :, None]

        self.bottom = self.array(dis, "botm")
        land = self._given(dis, "top", self.area.size).reshape(self.shape[1::-1])[::-1].T
        self.top = np.dstack([self.bottom[:, :, 1:], land])
        self.idomain = self.array(dis, "idomain", 1.0)
        self.start = self.array(model.package("ic"), "strt")
        exists = self.idomain > 0
        self.require(dis, ~exists | (self.top > self.bottom), "the thickness is not positive")

        kind = self.array(npf, "icelltype", 0.0)
        held = (kind < 0) & bool(npf.thickstrt.get_data())
        self.convertible = exists & (kind != 0) & ~held
        #: The share of a cell's thickness that THICKSTRT leaves it.
        self.wetted = np.ones(self.shape)
        np.divide(self.start - self.bottom, self.top - self.bottom, out=self.wetted, where=held & exists)
        self.require(npf, self.wetted > 0, "under THICKSTRT, STRT is not above the bottom")
        self.wetted = np.minimum(self.wetted, 1)
        self.icelltype = kind

        #: Without NEWTON or REWET, a cell that starts dry never takes part.
        self.dry = self.convertible & (self.start <= self.bottom) & (not model.newton)
        self.active = exists & ~self.dry
        if not self.active.any():
            raise model.error(dis, "no cell is active and wet at the start")

        self.k = self.array(npf, "k")
        self.k22, self.k33 = (self._conductivity(npf, name) for name in ("k22", "k33"))
        self.require(npf, ~exists | (np.minimum(self.k, np.minimum(self.k22, self.k33)) > 0), "K is not positive")
        for name in ("angle1", "angle2", "angle3"):
            self.require(npf, ~exists | (self.array(npf, name, 0.0) == 0), f"Rungs lacks {name.upper()}, which is set")

    def array(self, package: Any, name: str, default: float | None = None) -> Floats:
        """A package's value in each cell."""
        if default is not None and not getattr(package, name).has_data():
            return np.full(self.shape, default)
        return self._given(package, name, int(np.prod(self.shape))).reshape(self.shape[::-1])[::-1, ::-1].T

    def cells(self, package: Any, ids: Any) -> Indices:
        """The places in the flattened arrays of FloPy's (layer, row, column), which must be cells that exist."""
        ids = np.array(list(ids), dtype=np.intp).reshape(-1, 3)
        if (outside := ((ids < 0) | (ids >= self.shape[::-1])).any(axis=1)).any():
            raise self._model.error(package, "the cell ({}, {}, {}) is outside the grid".format(*ids[outside][0] + 1))
        layer, row, column = ids.T
        return np.ravel_multi_index((column, self.shape[1] - 1 - row, self.shape[2] - 1 - layer), self.shape)

    def cell_id(self, cell: Any) -> tuple[int, int, int]:
        """MODFLOW's layer, row and column, from 1."""
        i, j, k = np.unravel_index(cell, self.shape)
        return self.shape[2] - int(k), self.shape[1] - int(j), int(i) + 1

    def require(self, package: Any, holds: Mask, otherwise: str) -> None:
        if not holds.all():
            raise self._model.error(package, f"{otherwise} in the cell {self.cell_id(np.argmin(holds))}")

    def mask(self, cells: Indices) -> Mask:
        return np.isin(np.arange(self.active.size), cells).reshape(self.shape)

    def edges(self, axis: int) -> Floats:
        return self.origin[axis] + np.append(0, np.cumsum((self.dx, self.dy)[axis]))

    @property
    def passing(self) -> Mask:
        """The cells with a negative IDOMAIN that join an active cell above to one below."""
        reached = []
        for step in (1, -1):
            active, through = self.active[:, :, ::step], self.idomain[:, :, ::step] < 0
            joined = active.copy()
            for k in range(1, self.shape[2]):
                joined[:, :, k] |= joined[:, :, k - 1] & through[:, :, k]
            reached.append(joined[:, :, ::step])
        return reached[0] & reached[1] & ~self.active

    def surfaces(self) -> Floats:
        """The layers' surfaces from the bottom up, with no thickness in the passing cells.

        They keep the model's elevations from each column's highest active cell down to its first gap. Inactive cells,
        in which a model may hold anything, get a usual thickness if theirs is not one.
        """
        thickness = self.top - self.bottom
        usual = (thickness > 0) & (thickness <= thickness[self.active].max())
        thickness = np.where(usual, thickness, np.median(thickness[self.active])) * ~self.passing
        heights = np.dstack([np.zeros(self.area.shape), np.cumsum(thickness, axis=2)])
        highest = self.shape[2] - 1 - np.argmax(self.active[:, :, ::-1], axis=2)[:, :, None]
        base = np.take_along_axis(self.top - heights[:, :, 1:], highest, axis=2)
        columns = self.active.any(axis=2, keepdims=True)
        surfaces = heights + np.where(columns, base, np.median(base[columns]))
        # Rounding undoes that of the sums, and lets a level surface be written exactly as a number.
        return np.round(surfaces, 13 - int(np.ceil(np.log10(np.abs(surfaces).max()))))

    def _conductivity(self, npf: Any, name: str) -> Floats:
        if not getattr(npf, name).has_data():
            return self.k
        return self.array(npf, name) * (self.k if getattr(npf, f"{name}overk").get_data() else 1)

    def _given(self, package: Any, name: str, size: int) -> Floats:
        try:
            values = np.asarray(getattr(package, name).array, dtype=float).ravel()
        except Exception as error:  # FloPy reads an OPEN/CLOSE file only now, and raises many kinds.
            cause = " ".join(str(error).split())
            raise self._model.error(package, f"FloPy cannot read {name.upper()}: {cause}") from error
        if values.size != size or not getattr(package, name).has_data():
            raise self._model.error(package, f"{name.upper()} is missing, or does not have {size} values")
        return values
