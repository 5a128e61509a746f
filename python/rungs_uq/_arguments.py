"""Python's values as the library takes them."""

import json
import math
import operator
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ._errors import InputError
from ._progress import Progress

if TYPE_CHECKING:
    from ._native import Common

Path = str | os.PathLike[str]
Arrays = dict[str, NDArray[np.float64]]

# Deeper than any key of a study. A table that holds itself ends here.
MOST_DEPTH = 16


def to_json(table: Mapping[str, Any], arrays: Arrays | None = None, *, dotted: bool = False) -> str:
    """A study, or its changes by `dotted` keys, as JSON. The `values` of its data go to `arrays` instead."""
    if not isinstance(table, Mapping):
        raise InputError(f"a dict is needed here, but this is of type {type(table).__name__}")
    if not dotted:
        return json.dumps(_plain(table, (), arrays))
    changes = {}
    for key, value in table.items():
        path = tuple(name.strip(' "') for name in _key(key, ()).split("."))
        if not _take_array(value, path, arrays):
            changes[key] = None if value is None else _plain(value, path, arrays)
    return json.dumps(changes)


def _key(key: object, path: tuple[str, ...]) -> str:
    if not isinstance(key, str):
        raise InputError(f"keys must be text, but {f'`{_dotted(path)}`' if path else 'the study'} has the key {key!r}")
    return key


def _dotted(path: tuple[str, ...]) -> str:
    return ".".join(path)


def _take_array(value: object, path: tuple[str, ...], arrays: Arrays | None) -> bool:
    if arrays is None or value is None or len(path) != 3 or (path[0], path[2]) != ("data", "values"):
        return False
    # A copy, since the caller may change theirs later.
    arrays[path[1]] = np.array(real_array(value, f"`{_dotted(path)}`"), order="F")
    return True


def _plain(value: object, path: tuple[str, ...], arrays: Arrays | None) -> object:
    if len(path) > MOST_DEPTH:
        raise InputError(f"`{_dotted(path)}` is nested too deeply")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if isinstance(value, Mapping):
        entries = [((*path, _key(key, path)), entry) for key, entry in value.items() if entry is not None]
        return {own[-1]: _plain(entry, own, arrays) for own, entry in entries if not _take_array(entry, own, arrays)}
    if isinstance(value, list | tuple | range):
        return [_plain(item, (*path, str(number)), None) for number, item in enumerate(value)]
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"`{_dotted(path)}` must be a finite number, but is {value}")
    if isinstance(value, str | int | float):
        return value
    if hasattr(value, "__array__") and np.asarray(value).dtype.kind in "biuf" and np.ndim(value) > 0:
        return _plain(np.asarray(value), path, None)
    raise InputError(f"`{_dotted(path)}` must be a number, text, a list or a dict, but is {value!r:.60}")


def real_array(value: Any, what: str) -> NDArray[np.float64]:
    """`value` in double precision, with NaN where it is masked."""
    try:
        array = np.asanyarray(value)
    except ValueError as error:
        raise InputError(f"{what} must be an array of real numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        found = "None" if value is None else f"an array of {array.dtype}"
        raise InputError(f"{what} must be an array of real numbers, but is {found}")
    array = array.astype(np.float64, copy=False)
    return np.asarray(np.ma.filled(array, np.nan) if hasattr(array, "mask") else array)


def whole(value: Any, name: str, least: int, most: int) -> int:
    """`value`, if it is a whole number within bounds."""
    try:
        number = int(value) if isinstance(value, float) and value.is_integer() else operator.index(value)
    except TypeError:
        number = None
    if number is None or not least <= number <= most:
        raise InputError(f"`{name}` must be a whole number from {least} to {most}, but is {value!r}")
    return number


def common(out: Path | None, threads: int | None, progress: Progress) -> "Common":
    """The keywords that every call takes."""
    return {
        "out": out,
        "threads": None if threads is None else whole(threads, "threads", 1, 4096),
        "listener": progress,
    }
