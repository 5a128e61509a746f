"""A study, and all that can be done with one."""

import json
import os
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from . import _native
from ._arguments import Arrays, Path, common, to_json, whole
from ._errors import InputError
from ._progress import Progress, Shown
from ._results import Check, Fit, Plan, Run, Samples, Sensitivity, Solve

Cells = int | Sequence[int] | None

MOST_SAMPLES = 10**9


class Study:
    """A study that has been read and checked, with its data. It never changes: `set` returns another.

    Each method does what the `rungs` command of its name does, with the same bits. They share these keywords:

    - `out`: a folder for the files that the command writes. Without it, nothing is written.
    - `threads`: how many to use, one for each core by default. Results do not depend on it.
    - `progress`: whether to show it on stderr, or a function to call with each line.

    Other Python threads go on meanwhile. On Ctrl-C a method returns what it has, with `stopped_short` set; if it has
    nothing, or on a second Ctrl-C, it raises KeyboardInterrupt. Any other failure raises `InputError` or `RunError`.
    """

    def __init__(self, study: Mapping[str, Any]) -> None:
        """Read a study from the tables that its file would have. Its paths are relative to the current folder.

        An entry of `data` may have `values` in place of `file`: an array that is indexed `[x, y, z]`.
        """
        if isinstance(study, str | os.PathLike):
            raise InputError("`Study` takes a dict; read a file with `Study.load`")
        self._arrays: Arrays = {}
        self._native = _native.Study(to_json(study, self._arrays), _as_bytes(self._arrays))

    @classmethod
    def load(cls, path: Path) -> Self:
        """Read a study file, or the study that a `result.json` records."""
        return cls._of(_native.Study.load(path), {})

    @classmethod
    def _of(cls, native: _native.Study, arrays: Arrays) -> Self:
        study = cls.__new__(cls)
        study._native, study._arrays = native, arrays
        return study

    def set(self, changes: Mapping[str, Any]) -> Self:
        """The same study with other values for some dotted keys, as `--set` takes them. None removes a key.

        `"data.NAME.values"` takes an array. If that replaces a file, the keys that described the file go too.
        """
        arrays: Arrays = {}
        native = self._native.set(to_json(changes, arrays, dotted=True), _as_bytes(arrays))
        return self._of(native, self._arrays | arrays)

    @property
    def warnings(self) -> list[str]:
        """What the study or its data holds that has no effect."""
        return self._native.warnings()

    def to_dict(self) -> dict[str, Any]:
        """The study as a dict that `Study` takes: after its changes, with absolute paths, its seed and its arrays."""
        study: dict[str, Any] = json.loads(self._native.resolved())
        for name, entry in study.get("data", {}).items():
            if name in self._arrays and entry["file"] == f"data.{name}.values":
                del entry["file"]
                entry["values"] = self._arrays[name].copy()
        return study

    def __reduce__(self) -> tuple[type[Self], tuple[dict[str, Any]]]:
        return type(self), (self.to_dict(),)

    def __repr__(self) -> str:
        return f"<Study of {', '.join(json.loads(self._native.resolved())['outputs'])}>"

    def run(
        self,
        *,
        out: Path | None = None,
        resume: bool = False,
        restart: bool = False,
        threads: int | None = None,
        progress: Shown = True,
    ) -> Run:
        """Estimate the outputs to their tolerances. A run that stops short still returns its best estimate.

        `resume` goes on from the checkpoint in `out`; `restart` discards that of an unfinished run.
        """
        if resume and (restart or out is None):
            raise InputError("`resume` needs the folder of the checkpoint as `out`, and excludes `restart`")
        with Progress(progress) as shown:
            return Run(self._native.run(common(out, threads, shown), bool(resume), bool(restart)))

    def solve(
        self,
        *,
        sample: int = 0,
        cells: Cells = None,
        term: str | None = None,
        out: Path | None = None,
        threads: int | None = None,
        progress: Shown = True,
    ) -> Solve:
        """Compute the realisation numbered `sample` on one level.

        `cells` is a count for every axis or one for each, an SDE's steps, or a risk model's inner samples. By default
        it is the data's grid, or else one that suits the study. With `term`, it replays a sample of a run instead.
        """
        if term is not None and cells is not None:
            raise InputError("`term` and `cells` cannot both be given")
        sample = whole(sample, "sample", 0, 2**64 - 1)
        with Progress(progress) as shown:
            return Solve(self._native.solve(common(out, threads, shown), sample, _counts(cells), term))

    def sample(
        self,
        samples: int,
        *,
        cells: Cells = None,
        fields: bool = False,
        out: Path | None = None,
        threads: int | None = None,
        progress: Shown = True,
    ) -> Samples:
        """Draw plain samples of the random numbers and the outputs, on the level that `solve` would take.

        `fields` also writes each sample's fields to `out`, for ParaView.
        """
        if fields and out is None:
            raise InputError("`fields` writes files, so it needs `out`; `solve(sample=…)` returns one sample's arrays")
        samples = whole(samples, "samples", 1, MOST_SAMPLES)
        with Progress(progress) as shown:
            return Samples(self._native.sample(common(out, threads, shown), samples, _counts(cells), bool(fields)))

    def check(
        self,
        *,
        levels: int | None = None,
        samples: int = 200,
        out: Path | None = None,
        threads: int | None = None,
        progress: Shown = True,
    ) -> Check:
        """Measure how fast the levels converge: by default as many as take a few seconds."""
        levels = None if levels is None else whole(levels, "levels", 1, 64)
        samples = whole(samples, "samples", 2, MOST_SAMPLES)
        with Progress(progress) as shown:
            return Check(self._native.check(common(out, threads, shown), levels, samples))

    def plan(
        self,
        tolerance: float | str | Sequence[float | str] = (),
        *,
        out: Path | None = None,
        threads: int | None = None,
        progress: Shown = True,
    ) -> Plan:
        """Forecast what each method would take at each `tolerance`, such as 0.01 or "1%"; by default the study's."""
        tolerances = [_tolerance(each) for each in _listed(tolerance)]
        with Progress(progress) as shown:
            return Plan(self._native.plan(common(out, threads, shown), tolerances))

    def sensitivity(
        self,
        tolerance: float | None = None,
        *,
        out: Path | None = None,
        threads: int | None = None,
        progress: Shown = True,
    ) -> Sensitivity:
        """Rank the random inputs by their Sobol indices, each within `tolerance`: 0.02 by default."""
        with Progress(progress) as shown:
            return Sensitivity(self._native.sensitivity(common(out, threads, shown), tolerance))

    def fit(self, *, out: Path | None = None, threads: int | None = None, progress: Shown = True) -> Fit:
        """Fit the covariance of each random field to its observations."""
        with Progress(progress) as shown:
            return Fit(self._native.fit(common(out, threads, shown)))


def _as_bytes(arrays: Arrays) -> list[tuple[str, tuple[int, ...], bytes]]:
    return [(name, array.shape, array.tobytes(order="F")) for name, array in arrays.items()]


def _listed(value: Any) -> list[Any]:
    return [value] if np.ndim(value) == 0 else list(value)


def _counts(cells: Cells) -> list[int] | None:
    return None if cells is None else [whole(count, "cells", 1, 2**32 - 1) for count in _listed(cells)]


def _tolerance(given: float | str) -> tuple[float, bool]:
    text = str(given).strip()
    try:
        return (float(text[:-1]) / 100, True) if text.endswith("%") else (float(text), False)
    except ValueError:
        raise InputError(f'a tolerance is a positive number or a percentage such as "1%", but is {given!r}') from None
