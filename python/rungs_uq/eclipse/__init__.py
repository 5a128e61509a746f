"""Turns an Eclipse deck into a study of steady single-phase pressure. It needs the extra `rungs-uq[eclipse]`."""

import os
from pathlib import Path

from .._study_files import ModelError
from ._deck import Deck
from ._study import write_study

__all__ = ["ModelError", "convert"]


def convert(source: str | os.PathLike[str], out: str | os.PathLike[str]) -> Path:
    """Writes `study.toml` and its arrays in the folder `out`, from the deck `source`, and gives the study's path.

    The study has the deck's grid, rock and wells, with one incompressible fluid and no gravity. Each well is held at
    its bottom-hole pressure, and its flow is an output.

    Raises:
        ModelError: The deck cannot be read, or has a keyword or a geometry that would change those flows and that
            Rungs lacks. Nothing is then written.
    """
    return write_study(Deck(Path(source)), Path(out))
