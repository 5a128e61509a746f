"""What both importers share: a study's text, the arrays beside it, and the command line."""

import argparse
import json
import re
import sys
import textwrap
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

_WIDTH = 118
_UNCERTAINTY = "# To add uncertainty, delete the lines from here to the first comment, and uncomment all the rest."


class ModelError(ValueError):
    """A model that cannot be read, or that holds something which would change the answer and which Rungs lacks."""


def number(value: float) -> str:
    """A number as TOML and formulas take it. Fifteen digits hide the rounding of sums."""
    return f"{float(value) + 0.0:.15g}"


def product(*factors: str) -> str:
    """The formula of a product, without its factors of 1."""
    return " * ".join(factor for factor in factors if factor != "1") or "1"


def toml(value: Any) -> str:
    """A value on one line of TOML. A formula that is only a number is written as one."""
    if isinstance(value, str):
        return value if re.fullmatch(r"-?(0|[1-9]\d*)(\.\d+)?(e[-+]\d+)?", value) else quoted(value)
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, Iterable):
        return "[" + ", ".join(toml(item) for item in value) + "]"
    return number(value)


def quoted(text: str) -> str:
    return json.dumps(_printable(text), ensure_ascii=False)


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _comment(text: str) -> list[str]:
    return textwrap.wrap(_printable(text), _WIDTH, initial_indent="# ", subsequent_indent="# ", break_on_hyphens=False)


def _entry(key: str, value: Any) -> str:
    line = f"{key} = {toml(value)}"
    if len(line) <= _WIDTH or not isinstance(value, list):
        return line
    rows = [" "]
    for item in map(toml, value):
        if rows[-1] != " " and len(rows[-1]) + len(item) + 2 > _WIDTH:
            rows.append(" ")
        rows[-1] += f" {item},"
    return "\n".join([f"{key} = [", *rows, "]"])


def with_uncertainty(study: str) -> str:
    """The text of an imported study, edited as its last block says."""
    head, block = study.split(_UNCERTAINTY)
    return head + "".join(f"{line[2:]}\n" for line in block.splitlines() if line.startswith("#"))


class StudyFiles:
    """A study that is put together table by table. Nothing is written until all of it is known."""

    def __init__(self, title: str, about: str) -> None:
        self.parameters: dict[str, Any] = {}
        self._title = title
        self._about = about
        self._warnings: list[str] = []
        self._tables: list[str] = []
        self._arrays: dict[str, Floats] = {}
        self._series: dict[str, Floats] = {}

    def warn(self, message: str) -> None:
        """Tells the user now, and the reader of the study later."""
        self._warnings.append(message)

    def table(self, header: str, keys: Mapping[str, Any], comment: str = "") -> None:
        """Adds a table, such as `[pde]`, without the keys that are None."""
        entries = [_entry(key, value) for key, value in keys.items() if value is not None]
        self._tables += ["", *_comment(comment), header, *entries]

    def array(self, name: str, values: Floats | Mask) -> str:
        """Adds an array that is indexed [x, y, z], and gives its name."""
        if not np.isfinite(values).all():
            raise ModelError(f"the model's values for `{name}` are not all finite numbers")
        stored = np.ascontiguousarray(values, dtype=float)
        if any(0 < stored.min() + 10.0**power <= 1.001 for power in range(2, 10)):
            # Rungs would take a true -99 or -999 for the mark of a missing value.
            self._arrays[f"half_{name}"], self.parameters[name] = stored / 2, f"2 * half_{name}"
        else:
            self._arrays[name] = stored
        return name

    def values(self, name: str, values: Floats, used: Mask) -> str:
        """A formula for an array's values in the cells that are used: a number if they are all the same."""
        known = values[used]
        if np.isfinite(known).all() and np.ptp(known) <= 1e-14 * np.abs(known).max():
            return number(known[0])
        # Models mark their unused cells with anything, and a middling value there does no harm on coarse grids.
        return self.array(name, np.where(used, values, np.sort(known)[known.size // 2]))

    def series(self, name: str, times: Floats, values: Floats) -> str:
        """Adds a record whose values each hold from their time on, and gives its name."""
        self._series[name] = np.column_stack([times, values])
        return name

    def write(self, out: Path, certain: Mapping[str, Any], uncertain: Iterable[str]) -> Path:
        """Writes it all. The lines `uncertain` are commented out, and are to replace the parameters `certain`."""
        lines = _comment(self._about)
        for message in self._warnings:
            lines += ["#", *_comment(f"Warning: {message}")]
        lines += [f"title = {quoted(self._title)}", *self._tables]
        if self._arrays:
            lines += ["", "[data]"]
            lines += [_entry(name, {"file": f"{name}.npy", "cells": a.shape}) for name, a in self._arrays.items()]
        if self._series:
            lines += ["", "[series]"]
            lines += [_entry(name, {"file": f"{name}.csv", "time": "start", "value": "value"}) for name in self._series]
        lines += ["", "[parameters]", *(_entry(key, value) for key, value in self.parameters.items())]
        lines += ["", _UNCERTAINTY, *(_entry(key, value) for key, value in certain.items())]
        lines += [f"# {line}".rstrip() for line in uncertain]

        out.mkdir(parents=True, exist_ok=True)
        for name, values in self._arrays.items():
            np.save(out / f"{name}.npy", values)
        for name, rows in self._series.items():
            np.savetxt(out / f"{name}.csv", rows, fmt="%.15g", delimiter=",", header="start,value", comments="")
        (out / "study.toml").write_text("\n".join(lines) + "\n", encoding="utf-8")
        for message in self._warnings:
            warnings.warn(message, stacklevel=3)
        return out / "study.toml"


def random_field(lengths: Iterable[float]) -> list[str]:
    """The lines that make `log_k` a random field."""
    return [
        "",
        "[random.log_k]  # These figures are only a start: use your site's.",
        'type = "field"',
        'covariance = "exponential"',
        _entry("length", [float(f"{length:.1g}") for length in lengths]),
        "variance = 0.25",
    ]


def spacing(**widths: Floats) -> dict[str, list[float]]:
    """`domain.spacing`, for the axes whose cells are unequal."""
    return {axis: list(along) for axis, along in widths.items() if np.ptp(along) > 1e-12 * along.max()}


def alternate_faces(on_faces: Floats, axis: int, parity: int) -> Floats:
    """Every second plane of values on faces, each put in the two cells beside it. Other cells get 0.

    A contact reads its data in the cells on both its sides, so two neighbouring planes cannot share an array.
    `on_faces` holds the value of each cell's upper face along `axis`.
    """
    faces = np.moveaxis(on_faces, axis, 0)
    cells = np.zeros_like(faces)
    cells[parity:-1:2] = cells[parity + 1 :: 2] = faces[parity:-1:2]
    return np.moveaxis(cells, 0, axis)


def on_planes(cells: Mask, axis: int, parity: int, edges: Floats) -> str:
    """The formula of the planes on which an array from `alternate_faces` holds anywhere."""
    holds = [plane.any() for plane in np.moveaxis(cells, axis, 0)]
    planes = [f"{'xyz'[axis]} == {number(edges[i + 1])}" for i in range(parity, len(holds) - 1, 2) if holds[i]]
    return planes[0] if len(planes) == 1 else f"({' or '.join(planes)})"


def main(convert: Callable[[Path, Path], Path], program: str, description: str, source: str, about: str) -> int:
    """Runs an importer as a command. Its exit status is that of `rungs`: 1 for a failure, and 2 for bad input."""
    parser = argparse.ArgumentParser(prog=f"python -m {program}", description=description)
    parser.add_argument("source", metavar=source, type=Path, help=about)
    parser.add_argument("out", metavar="OUT", type=Path, help="the folder for study.toml and its arrays")
    arguments = parser.parse_args()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            study = convert(arguments.source, arguments.out)
        except (ModelError, ImportError, OSError) as error:
            print(f"error: {error}", file=sys.stderr)
            return 2 if isinstance(error, ModelError) else 1
    for warning in caught:
        print(f"warning: {warning.message}", file=sys.stderr)
    print(f"Wrote {study}")
    return 0
