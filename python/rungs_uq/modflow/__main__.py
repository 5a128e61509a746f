"""`python -m rungs_uq.modflow SIMULATION_FOLDER OUT`"""

import sys

from .._study_files import main
from . import convert

if __name__ == "__main__":
    description = "Write a Rungs study from a structured MODFLOW 6 flow model."
    sys.exit(main(convert, "rungs_uq.modflow", description, "SIMULATION_FOLDER", "the folder of mfsim.nam"))
