"""Turns a structured MODFLOW 6 flow model into a study. It needs the extra `rungs-uq[modflow]`."""

import os
from pathlib import Path

from .._study_files import ModelError
from ._model import Model
from ._study import write_study

__all__ = ["ModelError", "convert"]


def convert(source: str | os.PathLike[str], out: str | os.PathLike[str]) -> Path:
    """Writes `study.toml` and its arrays in the folder `out`, and gives the study's path.

    `source` is the folder of `mfsim.nam`. Solving the study gives MODFLOW's answer in its standard formulation, on the
    same grid and time steps. The outputs `chd`, `riv`, `drn`, `ghb` and `evt` are the net flows out of the aquifer.

    Raises:
        ModelError: The model cannot be read, or has a package or an option that would change the answer and that
            Rungs lacks. Nothing is then written.
    """
    return write_study(Model(Path(source)), Path(out))
