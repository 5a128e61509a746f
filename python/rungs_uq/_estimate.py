"""The estimators on a function of the user's."""

import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arguments import common, real_array, to_json, whole
from ._errors import InputError, as_level
from ._progress import Progress, Shown
from ._results import Run

Model = Callable[[Any, NDArray[np.float64]], ArrayLike]

# More normals than any memory holds. A level that takes so many is only ever priced.
MOST_NORMALS = 2**62


def estimate(
    model: Model,
    normals: int | Callable[[Any], int],
    outputs: str | Sequence[str],
    tolerance: float | str | Mapping[str, float | str] | None = None,
    *,
    statistics: Mapping[str, Mapping[str, Any]] | None = None,
    axes: int = 1,
    order: float = 1,
    finest: int | Sequence[int] | None = None,
    cost: Callable[[Any], float] | None = None,
    batch: int = 8192,
    threads: int | None = None,
    progress: Shown = True,
    **estimator: Any,
) -> Run:
    """Estimate the means of a vectorised function's outputs in the limit of its levels, each within a tolerance.

    Args:
        model: `model(level, normals)` gets a level from 0, and standard normals of shape (batch, count). It returns
            the outputs at that level, of shape (batch, outputs). It is called on both levels of a correction with the
            same normals, as many as the finer takes; and always on the calling thread. A row of its result must depend
            on that row of `normals` alone. Quasi-Monte Carlo spreads the first columns best.
        normals: Their count, or a function that gives it for a level. A level must then make do with the normals of
            the next too, by ignoring the last or by summing them in groups.
        outputs: Their names.
        tolerance: The error allowed, bias included: a number, a percentage such as "1%", or a dict of those by name.
        statistics: Further outputs, as in a study: `{"bad": {"quantile": 0.95, "of": "loss"}}`.
        axes: With two or more, a level is a tuple with an entry for each, and the multi-index methods apply.
        order: The bias is taken to fall at most 2**order times from one level to the next.
        finest: The level that is taken as the truth, if the function has a last one.
        cost: A function that gives the seconds of one sample at a level, roughly. It decides the work and the length
            of a batch, not whether the error holds. By default they are 50e-9 * 2**level, and 10e-9 for each normal.
            Give it for any function that is far slower, or whose time grows faster.
        batch: The most samples in one call.
        threads: How many draw the normals. Results do not depend on it.
        progress: Whether to show it on stderr, or a function to call with each line.
        **estimator: Keys of a study's `[estimator]`, such as `method`, `seed`, `confidence`, `rmse` and `max_seconds`.

    An exception in `model` is raised as it is, with the sample that caused it as `failed_sample`. On Ctrl-C the best
    estimate so far is returned.
    """
    names = [outputs] if isinstance(outputs, str) else list(outputs)
    table: dict[str, dict[str, Any]] = {name: {"index": index} for index, name in enumerate(names)}
    table |= {name: dict(statistic) for name, statistic in (statistics or {}).items()}
    if len(table) < len(names) + len(statistics or {}):
        raise InputError(f"each output needs a name of its own, but they are {[*names, *(statistics or {})]}")
    if isinstance(tolerance, Mapping):
        for name, own in tolerance.items():
            if name not in table:
                raise InputError(f"there is a tolerance for {name!r}, which is not among the outputs {list(table)}")
            table[name]["tolerance"] = own
    else:
        estimator["tolerance"] = tolerance
    if not callable(model) or not (cost is None or callable(cost)):
        raise InputError("`model` and any `cost` must be functions, as in `cost=lambda level: 1e-3 * 4**level`")
    function = {"axes": axes, "order": order, "finest": finest, "batch": batch}
    study = to_json({"function": function, "outputs": table, "estimator": estimator})
    with Progress(progress) as shown:
        return Run(_native.estimate(_Function(model, normals, cost, len(names)), study, common(None, threads, shown)))


class _Function:
    """The user's functions, as the extension module calls them."""

    def __init__(
        self, model: Model, normals: int | Callable[[Any], int], cost: Callable[[Any], float] | None, outputs: int
    ) -> None:
        self._model, self._normals, self._cost, self._outputs = model, normals, cost, outputs

    def needs(self, entries: list[int]) -> tuple[int, float | None]:
        """The normals of a level, and its nanoseconds if they are known."""
        level = as_level(entries)
        count = self._normals(level) if callable(self._normals) else self._normals
        count = whole(min(count, MOST_NORMALS) if isinstance(count, Real) else count, "normals", 0, MOST_NORMALS)
        if self._cost is None:
            return count, None
        seconds = self._cost(level)
        if not (isinstance(seconds, Real) and 0 < seconds < math.inf):
            raise InputError(f"`cost` must give a positive number of seconds, but gives {seconds!r} at level {level}")
        return count, max(1e9 * float(seconds), 1.0)

    def evaluate(self, entries: list[int], samples: int, normals: bytearray) -> bytes:
        rows = np.frombuffer(normals).reshape(samples, len(normals) // (8 * samples))
        values = real_array(self._model(as_level(entries), rows), "the function's result")
        shape = (samples, self._outputs)
        if values.shape != shape and not (self._outputs == 1 and values.shape == (samples,)):
            advice = "; `np.column_stack` makes that of a list of outputs" if values.shape == shape[::-1] else ""
            raise InputError(
                f"the function's result must have a row for each sample and a column for each output, so the shape "
                f"{shape}, but has the shape {values.shape}{advice}"
            )
        return values.tobytes()
