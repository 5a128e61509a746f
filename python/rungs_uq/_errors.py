"""The exceptions of Rungs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Level = int | tuple[int, ...]


class Error(Exception):
    """Why Rungs gave no result. Its text is what the command prints after "error:".

    Attributes:
        message: The cause, in one sentence.
        place: The file, line and column that it comes from, if it comes from one.
        help: What to do next.
        sample: The term and the number of the sample that failed, if one did. `Study.solve` replays it.
    """

    place: tuple[str, int, int] | None = None
    help: Sequence[str] = ()
    sample: tuple[str, int] | None = None

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self.message = text


class InputError(Error, ValueError):
    """The study, a file that it names or an argument must change. The command ends with status 2."""


class RunError(Error, RuntimeError):
    """The input is sound, but the work could not be done."""


@dataclass(frozen=True)
class FailedSample:
    """The sample on which a function failed. The exception from `estimate` has it as `failed_sample`.

    Attributes:
        level: The level that the function was called on.
        number: The sample's number.
        normals: Its normals, as a batch of one row, so that `model(level, normals)` fails again. Where samples fail
            only together, it has a row for each, from `number` on.
    """

    level: Level
    number: int
    normals: NDArray[np.float64]


def as_level(entries: Sequence[int]) -> Level:
    """A level as a function takes it: a number, unless there are several axes."""
    return entries[0] if len(entries) == 1 else tuple(entries)


def blame(error: BaseException, place: str, level: list[int], first: int, count: int, normals: bytearray) -> None:
    """Attach to `error` the samples that caused it."""
    rows = np.frombuffer(normals).reshape(count, len(normals) // (8 * count))
    # Not through the class, which may forbid new attributes.
    vars(error)["failed_sample"] = FailedSample(as_level(level), first, rows)
    note = f"Rungs was computing {place}. The exception's `failed_sample` has the level and the normals."
    vars(error).setdefault("__notes__", []).append(note)
