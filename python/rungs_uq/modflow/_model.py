"""Loads a simulation through FloPy, and refuses the packages and options that a study cannot reproduce."""

import codecs
import contextlib
import io
import re
import warnings
from pathlib import Path
from typing import Any

from .._study_files import ModelError

# The options of each package that are reproduced or that change no head. All others are refused.
_ANYWHERE = "PRINT_INPUT PRINT_FLOWS SAVE_FLOWS EXPORT_ARRAY_ASCII EXPORT_ARRAY_NETCDF"
_LIST = "AUXILIARY AUXMULTNAME BOUNDNAMES TS6 OBS6"
_OPTIONS = {
    "NAM": "LIST NEWTON NETCDF_MESH2D NETCDF_STRUCTURED",
    "TDIS": "TIME_UNITS START_DATE_TIME",
    "DIS": "LENGTH_UNITS NOGRB GRB6 XORIGIN YORIGIN ANGROT CRS NCF6",
    "IC": "",
    "NPF": "SAVE_SPECIFIC_DISCHARGE SAVE_SATURATION K22OVERK K33OVERK THICKSTRT",
    "STO": "STORAGECOEFFICIENT SS_CONFINED_ONLY",
    "HFB": "",
    "CHD": _LIST,
    "WEL": f"{_LIST} AUTO_FLOW_REDUCE AUTO_FLOW_REDUCE_CSV FLOW_REDUCTION_LENGTH",
    "RIV": _LIST,
    "DRN": f"{_LIST} AUXDEPTHNAME",
    "GHB": _LIST,
    "RCH": f"{_LIST} READASARRAYS TAS6 FIXED_CELL",
    "EVT": f"{_LIST} READASARRAYS TAS6 FIXED_CELL SURF_RATE_SPECIFIED",
}
_ONLY_OUTPUT = ("OC", "OBS")
# Models that read the flow, and do not act on it without a package that is refused.
_PASSIVE_MODELS = ("GWT", "GWE", "PRT")
_FACTOR_OF_ZERO = re.compile(rb"(?im)^[ \t]*(internal|open/close)[^#\n]*\bfactor[ \t]+[-+]?[0.]+([ed][-+]?\d+)?(\s|$)")


class Model:
    """The one flow model of a simulation."""

    def __init__(self, folder: Path) -> None:
        try:
            from flopy.mf6 import MFSimulation
        except ImportError as error:
            raise ImportError("reading a MODFLOW model needs FloPy: pip install 'rungs-uq[modflow]'") from error
        self.folder = folder.parent if folder.name.lower() == "mfsim.nam" else folder
        if not (self.folder / "mfsim.nam").is_file():
            raise ModelError(f"{folder}: there is no mfsim.nam here; give the folder of a MODFLOW 6 simulation")
        self.name, self.left_out, name_file = self._flow_model()
        self._check(name_file)
        self.newton = any(words[0].upper() == "NEWTON" for words in self.block(name_file, "OPTIONS"))
        try:
            with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                self.simulation = MFSimulation.load(sim_ws=self.folder, verbosity_level=0)
        except Exception as error:  # FloPy raises many kinds, with no common base.
            raise ModelError(f"{self.folder}: FloPy cannot read it: {' '.join(str(error).split())}") from error
        self._flow = self.simulation.get_model(self.name)

    def packages(self, kind: str) -> list[Any]:
        """The packages of a type, such as `rch`, whether they hold lists or arrays."""
        return [package for package in self._flow.packagelist if package.package_type in (kind, f"{kind}a")]

    def package(self, kind: str) -> Any:
        """The package of a type that a model has at most once, or None."""
        return next(iter(self.packages(kind)), None)

    def error(self, package: Any, cause: str) -> ModelError:
        return ModelError(f"{self.folder / package.filename}: {cause}")

    def block(self, file: str, name: str) -> list[list[str]]:
        """The words on each line of a file's block. FloPy skips the options that it does not know, so it cannot say."""
        lines: list[list[str]] = []
        inside = False
        path = self._path(file)
        try:
            with path.open(encoding="utf-8-sig", errors="replace") as text:
                for line in text:
                    words = [word.strip("'\"") for word in re.findall(r"""'[^']*'|"[^"]*"|[^\s,]+""", line)]
                    if not words or words[0].startswith(("#", "!", "//")):
                        continue
                    if inside and words[0].upper() == "END":
                        break
                    if inside:
                        lines.append(words)
                    inside = inside or [word.upper() for word in words[:2]] == ["BEGIN", name]
        except OSError as error:
            raise ModelError(f"{path}: {error.strerror}") from error
        return lines

    def _path(self, file: str) -> Path:
        return self.folder / file.replace("\\", "/")

    def _files(self, file: str, block: str, words: int) -> list[tuple[str, list[str]]]:
        """The type on each line of a name file's block, and the words that follow it."""
        lines = self.block(file, block)
        if short := [line for line in lines if len(line) < words]:
            raise ModelError(f"{self.folder / file}: the line `{' '.join(short[0])}` of {block} is incomplete")
        return [(line[0].upper().removesuffix("6"), line[1:]) for line in lines]

    def _flow_model(self) -> tuple[str, list[str], str]:
        models = self._files("mfsim.nam", "MODELS", 3)
        flow = [words for kind, words in models if kind not in _PASSIVE_MODELS]
        exchanges = [kind for kind, _ in self._files("mfsim.nam", "EXCHANGES", 2) if kind[-3:] not in _PASSIVE_MODELS]
        if [kind for kind, _ in models if kind not in _PASSIVE_MODELS] != ["GWF"] or exchanges:
            found = ", ".join([kind for kind, _ in models] + exchanges) or "none"
            raise ModelError(f"{self.folder / 'mfsim.nam'}: Rungs takes one GWF model, but this has {found}")
        return flow[0][1], [words[1] for kind, words in models if kind in _PASSIVE_MODELS], flow[0][0]

    def _check_text(self, path: Path) -> None:
        """Refuses what FloPy would misread without a word."""
        text = path.read_bytes().removeprefix(codecs.BOM_UTF8)
        marks = [mark.upper() for mark in re.findall(rb"(?im)^[ \t]*(begin|end)\b", text)]
        if marks[-1:] != [b"END"]:
            raise ModelError(f"{path}: the file is empty, or its last block has no END")
        if _FACTOR_OF_ZERO.search(text):
            raise ModelError(f"{path}: an array has a FACTOR of 0, which MODFLOW takes as 1 and FloPy as 0")

    def _check(self, name_file: str) -> None:
        packages = self._files(name_file, "PACKAGES", 2) + self._files("mfsim.nam", "TIMING", 2)
        refused = []
        for kind, (file, *_) in [("NAM", [name_file]), *packages]:
            if kind in _OPTIONS:
                known = f"{_ANYWHERE} {_OPTIONS[kind]}".split()
                options = [words[0].upper() for words in self.block(file, "OPTIONS")]
                refused += [f"the option {option} of {kind} ({file})" for option in options if option not in known]
                self._check_text(self._path(file))
            elif kind not in _ONLY_OUTPUT:
                refused.append(f"the package {kind} ({file})")
        if refused:
            raise ModelError(f"{self.folder}: Rungs lacks what could change the answer: {'; '.join(refused)}")
        if missing := sorted({"DIS", "IC", "NPF", "TDIS"} - {kind for kind, _ in packages}):
            raise ModelError(f"{self.folder}: the simulation has no {' and no '.join(missing)} package")


def period_blocks(package: Any) -> set[int]:
    """The stress periods, from 0, for which a package has a block, even an empty one."""
    keys = (header.get_transient_key() for header in package.blocks["period"].block_headers)
    return {key for key in keys if isinstance(key, int)}
