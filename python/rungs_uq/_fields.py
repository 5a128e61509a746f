"""The fields of a PDE, as arrays."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


class Fields(Mapping[str, Array]):
    """The arrays of a result's VTK file by name, each indexed `[x, y, z]` from the lowest corner.

    An array is on the nodes or in the cells, as in that file, and is NaN outside the active cells. A vector has its
    components along one more, last, axis.

    Attributes:
        nodes: The coordinates of the grid's nodes along each axis. They are the edges of the cells.
    """

    def __init__(
        self,
        nodes: Sequence[Sequence[float]],
        arrays: Sequence[tuple[str, list[list[float]], int | None, bytearray]],
    ) -> None:
        self.nodes = tuple(np.array(along) for along in nodes)
        self._arrays: dict[str, Array] = {}
        self._coordinates: dict[str, tuple[Array, ...]] = {}
        for name, coordinates, components, values in arrays:
            shape = [len(along) for along in coordinates] + ([] if components is None else [components])
            self._arrays[name] = np.frombuffer(values).reshape(shape, order="F")
            self._coordinates[name] = tuple(np.array(along) for along in coordinates)

    def coordinates(self, name: str) -> tuple[Array, ...]:
        """Where the values of a field are, along each axis: `x, y = fields.coordinates("u_mean")`."""
        return self._coordinates[self._known(name)]

    def _known(self, name: str) -> str:
        if name not in self._arrays:
            raise KeyError(f"{name!r} is not among the fields {list(self._arrays)}")
        return name

    def __getitem__(self, name: str) -> Array:
        return self._arrays[self._known(name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Fields):
            return NotImplemented
        return list(self) == list(other) and all(np.array_equal(self[it], other[it], equal_nan=True) for it in self)

    def __repr__(self) -> str:
        return f"<Fields {', '.join(f'{name} {array.shape}' for name, array in self.items()) or 'none'}>"
