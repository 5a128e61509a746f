"""Reads a deck through `opm`, and refuses the keywords that a study cannot reproduce."""

import re
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from .._study_files import Floats, ModelError

MILLIDARCY = 9.869232667160130e-16


@dataclass(frozen=True)
class Units:
    """A deck's units, by name and in SI."""

    length: str
    pressure: str
    rate: str
    metres: float
    pascals: float
    cubic_metres_a_second: float

    @property
    def darcy(self) -> float:
        """The constant of Darcy's law, with permeability in mD and viscosity in cP."""
        return MILLIDARCY * self.metres * self.pascals / (1e-3 * self.cubic_metres_a_second)


_UNITS = {
    "METRIC": Units("m", "bar", "m3/day", 1.0, 1e5, 1 / 86400),
    "FIELD": Units("ft", "psi", "rb/day", 0.3048, 6894.757293168361, 0.158987294928 / 86400),
    "LAB": Units("cm", "atm", "cm3/hour", 0.01, 101325.0, 1e-6 / 3600),
    "PVT-M": Units("m", "atm", "m3/day", 1.0, 101325.0, 1 / 86400),
}

_SECTIONS = {"RUNSPEC", "GRID", "EDIT", "PROPS", "REGIONS", "SOLUTION", "SUMMARY", "SCHEDULE"}

# The sections GRID and EDIT may hold only what is applied, here or by opm, and what has no part in a steady flow.
_OF_THE_GRID = re.compile(
    "D[XYZ]V?|TOPS|DEPTHZ|SPECGRID|COORD|ZCORN|GRIDUNIT|ACTNUM|MINPV|MINPORV|PINCH|NOPINCH|NEWTRAN|OLDTRAN"
    "|PERM[XYZ]|NTG|MULT[XYZ]-?|FAULTS|MULTFLT"
    "|BOX|ENDBOX|COPY|EQUALS|MULTIPLY|ADD|MINVALUE|MAXVALUE|OPERATE|OPERATER|COPYREG|EQUALREG|MULTIREG|ADDREG"
    "|PORO|PORV|MULTPV|MULTREGP|MULTNUM|FLUXNUM|OPERNUM|JFUNC|THCONR|THCONSF|THC(ROCK|OIL|GAS|WATER)|HEATCRT?"
    "|INIT|GRIDFILE|NOGGF|MAPAXES|MAPUNITS|GDORIENT|RPTGRID|RPTINIT|ECHO|NOECHO|MESSAGES|NOWARN|WARN"
)

# The other sections are about fluids, controls and reports, which a single-phase study leaves out, but for these.
_BEYOND_THE_GRID = re.compile(
    "RADIAL|SPIDER|DUALPORO|DUALPERM|AQU(ANCON|CT|FETP|FLUX|CHWAT|CHGAS)|THPRES|BCPROP|SOURCE|ROCKTABH?|RESTART"
    "|MULT[XYZ]-?|MULTFLT|MULTREGT|WELSEGS|COMPSEGS|WFRICTN|WELPI"
)


def _applies(section: str, keyword: str) -> bool:
    if section in ("GRID", "EDIT"):
        return bool(_OF_THE_GRID.fullmatch(keyword)) and not (section == "EDIT" and keyword == "MULTFLT")
    return section == "SUMMARY" or not _BEYOND_THE_GRID.fullmatch(keyword)


class Deck:
    """A parsed deck. Its arrays are indexed [i, j, k], with k downwards, and are in the deck's units."""

    def __init__(self, path: Path) -> None:
        try:
            from opm.io.ecl_state import EclipseState
            from opm.io.parser import ParseContext, Parser, action
            from opm.io.schedule import Schedule
        except ImportError as error:
            raise ImportError("reading an Eclipse deck needs opm: pip install 'rungs-uq[eclipse]'") from error
        self.path = path
        if not path.is_file():
            raise self.error("there is no such file; give the deck's .DATA file")
        try:
            # By default, opm ends the process when it misses a file.
            context = ParseContext([("PARSE_MISSING_INCLUDE", action.throw)])
            self.keywords = Parser().parse(str(path), context)
            self._check_keywords()
            self.state = EclipseState(self.keywords)
            self.schedule = Schedule(self.keywords, self.state)
            self._listed = self._listed_cells()
        except ModelError:
            raise
        except (RuntimeError, ValueError, IndexError) as error:
            raise self.error(f"opm cannot read it: {error}") from error
        self.units = _UNITS[self.keywords.active_unit_system().name.upper()]
        self.grid = self.state.grid()
        self.shape = (self.grid.nx, self.grid.ny, self.grid.nz)
        self._properties = self.state.field_props()
        self.active = self.cells(np.isin(np.arange(self.grid.cartesianSize), self._listed)) > 0

    def error(self, cause: str) -> ModelError:
        return ModelError(f"{self.path}: {cause}")

    def records(self, name: str) -> list[Any]:
        """The records of every keyword of that name, in order."""
        return [record for keyword in self.keywords if keyword.name == name for record in keyword]

    def cells(self, values: Any) -> Floats:
        """A value for each cell, from a list in the deck's order."""
        return np.asarray(values, dtype=float).reshape(self.shape, order="F")

    def cell_values(self, name: str, default: float | None = None) -> Floats:
        """An array of the rock in SI, with all the deck's edits applied."""
        if name not in self._properties:
            if default is None:
                raise self.error(f"it does not give {name} in every active cell")
            return np.full(self.shape, default)
        values = np.full(self.active.size, default or 0.0)
        values[self._listed] = self._properties[name]
        return self.cells(values)

    def _listed_cells(self) -> Any:
        """The cells that opm's arrays hold, which it does not say: a copy of the grid with numbered cells shows it."""
        from opm.io.ecl_state import EclipseState
        from opm.io.parser import Parser

        count = self.state.grid().cartesianSize
        if self.state.grid().nactive == count:
            return np.arange(count)
        parser = Parser()
        copy = parser.parse_string(self.keywords.active_unit_system().name.upper())
        for keyword in takewhile(lambda k: k.name not in _SECTIONS - {"RUNSPEC", "GRID", "EDIT"}, self.keywords):
            copy.add(keyword)
        numbers = "\n".join(map(str, range(1, count + 1)))
        for keyword in parser.parse_string(f"REGIONS\nFIPNUM\n{numbers} /\n"):
            copy.add(keyword)
        return EclipseState(copy).field_props()["FIPNUM"] - 1

    def _check_keywords(self) -> None:
        section, refused = "", []
        for keyword in self.keywords:
            if keyword.name in _SECTIONS:
                section = keyword.name
            elif not _applies(section, keyword.name):
                refused.append(f"{keyword.name} in {section}")
            elif re.fullmatch("COPY.*|EQUAL.*|MULTIPLY|MULTIREG|ADD.*|M..VALUE|OPERATER?", keyword.name):
                for record in keyword:
                    target = record[1 if keyword.name.startswith("COPY") else 0].get_str(0).strip().upper()
                    # opm takes the geometry from its own keywords alone, and drops any edit of it.
                    if not _applies(section, target) or re.fullmatch("D[XYZ]|TOPS", target):
                        refused.append(f"{keyword.name} of {target} in {section}")
        if refused:
            raise self.error(f"Rungs lacks {', '.join(dict.fromkeys(refused))}, which would change the flow")
