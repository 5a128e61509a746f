"""The time series and time-array series of a package, as MODFLOW takes them over a step."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._study_files import Floats
from ._model import Model


@dataclass(frozen=True)
class Series:
    times: Floats
    #: A number or a flat array for each time.
    values: Floats
    method: str

    def over(self, start: float, end: float) -> Any:
        """The mean over a step; or under LINEAREND, the value at its end."""
        if self.method == "linearend" or start == end:
            return self._at(end)
        cuts = np.concatenate([[start], self.times[(self.times > start) & (self.times < end)], [end]])
        pieces = [self._at(middle) for middle in (cuts[1:] + cuts[:-1]) / 2]
        return sum(piece * share for piece, share in zip(pieces, np.diff(cuts) / (end - start), strict=True))

    def covers(self, start: float, end: float) -> bool:
        return self.times[0] <= start and (self.method == "stepwise" or end <= self.times[-1] * (1 + 1e-12))

    def _at(self, time: float) -> Any:
        row = int(np.searchsorted(self.times, time, side="right")) - 1
        if self.method == "stepwise" or row == len(self.times) - 1:
            return self.values[row]
        share = (time - self.times[row]) / (self.times[row + 1] - self.times[row])
        return self.values[row] + share * (self.values[row + 1] - self.values[row])


def read_series(model: Model, package: Any, cells_in_plan: int) -> dict[str, Series]:
    """A package's series, by their names in lower case."""
    found = {}
    for file in model.packages("ts") + model.packages("tas"):
        if file.parent_file is not package:
            continue
        # NAMES or NAME, METHODS or METHOD, SFACS or SFAC.
        lines = {words[0].upper().rstrip("S"): words[1:] for words in model.block(file.filename, "ATTRIBUTES")}
        if file.package_type == "ts":
            rows = np.array(file.timeseries.get_data().tolist(), dtype=float)
            times, columns = rows[:, 0], list(rows[:, 1:].T)
        else:
            times = np.array(sorted(time for time, _ in file.tas_array.get_active_key_list()), dtype=float)
            arrays = [np.ravel(file.tas_array.get_data(time, apply_mult=True)) for time in times]
            columns = [np.array([np.broadcast_to(array, cells_in_plan) for array in arrays], dtype=float)]
        if "NAME" not in lines or "METHOD" not in lines or (np.diff(times) <= 0).any():
            raise model.error(file, "a series needs a NAME, a METHOD and times that rise")
        methods, factors = _for_each(lines["METHOD"], len(columns)), _for_each(lines.get("SFAC", ["1"]), len(columns))
        for name, column, method, factor in zip(lines["NAME"], columns, methods, factors, strict=False):
            if method not in ("stepwise", "linear", "linearend"):
                raise model.error(file, f"Rungs lacks the METHOD {method.upper()}")
            found[name.lower()] = Series(times, column * float(factor.replace("d", "e")), method)
    return found


def _for_each(words: list[str], count: int) -> list[str]:
    given = [word.lower() for word in words]
    comment = next((n for n, word in enumerate(given) if word.startswith(("#", "!", "//"))), len(given))
    return given[:count] if comment >= count else given[:1] * count
