"""Reads the boundary packages: which cells have which values, in which steps."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._study_files import Floats, ModelError
from ._aquifer import Aquifer, Indices
from ._clock import Clock
from ._model import Model, period_blocks
from ._time_series import read_series

#: The columns of a package's list, with the places of its cells under `cell`.
Entries = dict[str, Any]


@dataclass(frozen=True)
class Stress:
    """All the entries of one type of package. A cell with several at once has them in successive slots."""

    #: The steps at which something may change, from 0.
    steps: Indices
    cells: Indices
    #: Each is indexed [change, slot, cell], and is NaN where there is no entry.
    columns: dict[str, Floats]

    def of_cell(self, cell: int) -> "Stress | None":
        here = self.cells == cell
        columns = {name: values[:, :, here] for name, values in self.columns.items()}
        return Stress(self.steps, self.cells[here], columns) if here.any() else None


class Stresses:
    def __init__(self, model: Model, aquifer: Aquifer, clock: Clock) -> None:
        self._model, self._aquifer, self._clock = model, aquifer, clock

    def read(self, kind: str, prepare: Callable[[Any, Entries], Entries], merge: bool = False) -> Stress | None:
        """The entries that `prepare` makes of those of each package of a type, if any. `merge` sums those of a cell."""
        histories = [
            {step: prepare(package, entries) for step, entries in self._history(package)}
            for package in self._model.packages(kind)
        ]
        steps = sorted({0}.union(*histories))
        current: dict[int, Entries] = {}
        states = []
        for step in steps:
            current |= {n: history[step] for n, history in enumerate(histories) if step in history}
            parts = [current[n] for n in sorted(current)]
            states.append({name: np.concatenate([part[name] for part in parts]) for name in parts[0]} if parts else {})
        filled = [(n, state) for n, state in enumerate(states) if state and state["cell"].size]
        if not filled:
            return None
        cells = np.unique(np.concatenate([state["cell"] for _, state in filled]))
        slots = [np.zeros_like(state["cell"]) if merge else _repeats(state["cell"]) for _, state in filled]
        shape = (len(steps), max(slot.max() for slot in slots) + 1, len(cells))
        columns = {name: np.full(shape, np.nan) for name in filled[0][1] if name != "cell"}
        for (n, state), slot in zip(filled, slots, strict=True):
            places: Any = (n, slot, np.searchsorted(cells, state["cell"]))
            for name, values in columns.items():
                if not np.isfinite(state[name]).all():
                    raise ModelError(f"{self._model.folder}: {kind.upper()} has a value that is missing or not finite")
                values[places] = 0
                np.add.at(values, places, state[name])
        return Stress(np.array(steps), cells, columns)

    def _history(self, package: Any) -> Iterator[tuple[int, Entries]]:
        """A package's entries at each step at which they may change."""
        series = read_series(self._model, package, self._aquifer.area.size)
        blocks = period_blocks(package)
        clock = self._clock
        given: Entries = {}
        for step, period in enumerate(clock.periods.tolist()):
            begins = period in blocks and (step == 0 or clock.periods[step - 1] != period)
            if begins:
                read = self._arrays if package.package_type in ("rcha", "evta") else self._list
                try:
                    given = read(package, period, given)
                except ModelError:
                    raise
                except Exception as error:  # FloPy reads an OPEN/CLOSE file only now, and raises many kinds.
                    cause = f"FloPy cannot read period {period + 1}: {' '.join(str(error).split())}"
                    raise self._model.error(package, cause) from error
            if not (begins or given and series):
                continue

            def value(word: Any, start: float = clock.starts[step], end: float = clock.ends[step]) -> Any:
                name = str(word).lower()
                if name not in series:
                    return self._number(package, name)
                if not series[name].covers(start, end):
                    raise self._model.error(package, f"the series {word} does not cover the time {start:g} to {end:g}")
                return series[name].over(start, end)

            entries = {}
            for name, column in given.items():
                if isinstance(column, str):
                    column = value(column)
                elif column.dtype == object:
                    known = {word: value(word) for word in set(column)}
                    column = np.array([known[word] for word in column], dtype=float)
                entries[name] = column
            if entries:
                yield step, entries

    def _number(self, package: Any, word: str) -> float:
        try:
            return float(word.replace("d", "e"))
        except ValueError:
            raise self._model.error(package, f"`{word}` is neither a number nor the name of a series") from None

    def _list(self, package: Any, period: int, before: Entries) -> Entries:
        rows = package.stress_period_data.get_data(period)
        if rows is None or len(rows) == 0:
            return {name: column[:0] for name, column in before.items()}
        entries: Entries = {}
        auxiliary = _auxiliary(package)
        names = [name for name in rows.dtype.names if name != "boundname"]
        keys = names[: len(names) - len(auxiliary)] + [f"aux {name}" for name in auxiliary]
        used = [aux_column(package, option) for option in ("auxmultname", "auxdepthname")]
        for name, key in zip(names, keys, strict=True):
            if name.startswith("cellid"):
                entries[name.replace("cellid", "cell")] = self._aquifer.cells(package, rows[name])
            elif key in used or not key.startswith("aux "):
                entries[key] = rows[name] if rows[name].dtype == object else rows[name].astype(float)
        return entries

    def _arrays(self, package: Any, period: int, before: Entries) -> Entries:
        """An array that a period leaves out stays as it was; but as in MODFLOW 6.8, a series ends there."""
        nx, ny, _ = self._aquifer.shape
        recharge = package.package_type == "rcha"
        layers = (package.irch if recharge else package.ievt).get_data(period, apply_mult=True)
        entries = {name: column for name, column in before.items() if not isinstance(column, str)}
        if layers is not None or not before:
            row, column = np.divmod(np.arange(nx * ny), nx)
            layer = np.zeros_like(row) if layers is None else np.ravel(layers)
            entries["cell"] = self._aquifer.cells(package, np.column_stack([layer, row, column]))
        names = ["recharge"] if recharge else ["surface", "rate", "depth"]
        arrays = {name: getattr(package, name).get_data(period, apply_mult=True) for name in names}
        if multiplier := aux_column(package, "auxmultname"):
            every = package.aux.get_data(period, apply_mult=True)
            if every is not None and (isinstance(every, str) or np.size(every) != len(_auxiliary(package)) * nx * ny):
                cause = f"Rungs needs all the AUXILIARY arrays together, as numbers, but period {period + 1} differs"
                raise self._model.error(package, cause)
            place = _auxiliary(package).index(multiplier.removeprefix("aux "))
            arrays[multiplier] = None if every is None else np.reshape(every, (-1, nx * ny))[place]
        for name, values in arrays.items():
            if isinstance(values, str):
                entries[name] = values.split()[-1]
            elif values is not None:
                entries[name] = np.ravel(values).astype(float)
            entries.setdefault(name, np.zeros(nx * ny))
        return entries


def aux_column(package: Any, option: str) -> str | None:
    """The column of a package's entries that an option such as AUXMULTNAME names, if it is set."""
    name = getattr(package, option).get_data() if hasattr(package, option) else None
    return f"aux {name.lower()}" if name else None


def _auxiliary(package: Any) -> list[str]:
    given = package.auxiliary.get_data() if hasattr(package, "auxiliary") else None
    names = [] if given is None else [str(name).lower() for name in given[0]]
    return names[1:] if names[:1] == ["auxiliary"] else names


def _repeats(cells: Indices) -> Indices:
    """How often each entry's cell has come before."""
    order = np.argsort(cells, kind="stable")
    repeats = np.empty_like(cells)
    repeats[order] = np.arange(len(cells)) - np.searchsorted(cells[order], cells[order])
    return repeats
