"""A model's time steps, and formulas for what changes from one to the next."""

import numpy as np

from .._study_files import Floats, ModelError, StudyFiles, number, product
from ._aquifer import Aquifer, Indices
from ._model import Model, period_blocks

_LONGEST_FORMULA = 60_000


class Clock:
    """TDIS, and which of its steps STO makes transient. The study keeps MODFLOW's times."""

    def __init__(self, model: Model) -> None:
        tdis, sto = model.simulation.tdis, model.package("sto")
        periods, ends, transient = [], [], []
        start, stores = 0.0, sto is not None
        rows = tdis.perioddata.get_data()
        if rows is None or len(rows) < tdis.nper.get_data():
            raise model.error(tdis, "PERIODDATA has fewer lines than NPER")
        for period, (length, count, growth) in enumerate(rows[: tdis.nper.get_data()]):
            if sto is not None and period in period_blocks(sto):
                stores = bool(sto.transient.get_data(period)) or stores and not sto.steady_state.get_data(period)
            if count < 1 or growth <= 0 or length < 0 or length == 0 and (period or stores):
                raise model.error(tdis, f"Rungs lacks steps of no length, as in period {period + 1}")
            shares = np.cumsum(float(growth) ** np.arange(count if length else 1))
            ends += list(start + length * shares / shares[-1])
            periods += [period] * len(shares)
            transient += [stores] * len(shares)
            start += length
        self.periods = np.array(periods)
        self.ends = np.array(ends)
        self.starts = np.append(0, self.ends[:-1])
        self.transient = np.array(transient)


class Timeline:
    """Writes values that differ by cell and by step as briefly as it can."""

    def __init__(self, files: StudyFiles, aquifer: Aquifer, clock: Clock) -> None:
        self._files, self._aquifer, self._clock = files, aquifer, clock
        #: The first step at which any formula so far changes, or the number of steps.
        self.first_change = len(clock.ends)

    def formula(self, name: str, steps: Indices, values: Floats, cells: Indices) -> str:
        """The formula of `values[n]`, which holds in `cells` from `steps[n]` on. Its files are called after `name`."""
        changes = np.append(True, (values[1:] != values[:-1]).any(axis=1))
        steps, values = steps[changes], values[changes]
        if len(values) == 1:
            return self._array(name, values[0], cells)
        shifts = values - values[0]
        if np.ptp(values, axis=1).max() == 0:
            return self.of_time(f"{name}_t", steps, values[:, 0])
        if np.ptp(shifts, axis=1).max() <= 1e-14 * np.abs(values).max():
            return f"{self._array(f'{name}_1', values[0], cells)} + {self.of_time(f'{name}_t', steps, shifts[:, 0])}"
        distinct, which = np.unique(values, axis=0, return_inverse=True)
        if terms := _factors(values, len(distinct) // 2):
            formula = " + ".join(
                product(self._array(f"{name}_{n}", pattern, cells), self.of_time(f"{name}_t{n}", steps, weights))
                for n, (weights, pattern) in enumerate(terms, 1)
            )
        else:
            names: dict[int, str] = {}
            for row in which.ravel().tolist():
                if row not in names:
                    names[row] = self._array(f"{name}_{len(names) + 1}", distinct[row], cells)
            formula = self._switch(steps, [names[row] for row in which.ravel().tolist()])
        if len(formula) > _LONGEST_FORMULA:
            raise ModelError(f"`{name}` has {len(values)} unrelated arrays through time, too many for one formula")
        return formula

    def of_time(self, name: str, steps: Indices, values: Floats) -> str:
        """The formula of a number that is `values[n]` from `steps[n]` on."""
        changes = np.append(True, values[1:] != values[:-1])
        steps, values = steps[changes], values[changes]
        if len(values) <= 4:
            return self._switch(steps, [number(value) for value in values])
        self.first_change = min(self.first_change, int(steps[1]))
        times = self._clock.starts[steps]
        # A first steady period may have no length, and holds at t = 0 alone.
        times[1] = times[1] or 1e-6 * self._clock.ends[steps[1]]
        return self._files.series(name, times, values)

    def _switch(self, steps: Indices, formulas: list[str]) -> str:
        if len(formulas) == 1:
            return formulas[0]
        self.first_change = min(self.first_change, int(steps[1]))
        half = len(formulas) // 2
        before, after = self._switch(steps[:half], formulas[:half]), self._switch(steps[half:], formulas[half:])
        return f"if(t <= {number(self._clock.starts[steps[half]])}, {before}, {after})"

    def _array(self, name: str, values: Floats, cells: Indices) -> str:
        if np.ptp(values) == 0 and np.isfinite(values[0]):
            return number(values[0])
        full = np.zeros(self._aquifer.shape)
        full.flat[cells] = values
        return self._files.values(name, full, self._aquifer.mask(cells))


def _factors(values: Floats, most: int) -> list[tuple[Floats, Floats]]:
    """A matrix as a sum of at most so many products of a column and a row, by elimination; or no terms."""
    rest, terms = values.copy(), []
    # FloPy writes nine digits. A long record is worth their last, since it would need an array for each change.
    allowed = (3e-8 if len(values) > 12 else 1e-13) * np.abs(values).max(axis=0)
    for _ in range(min(most, 32)):
        row, column = np.unravel_index(np.argmax(np.abs(rest)), rest.shape)
        terms.append((rest[:, column] / rest[row, column], rest[row].copy()))
        rest -= np.outer(*terms[-1])
        if (np.abs(rest) <= allowed).all():
            return terms
    return []
