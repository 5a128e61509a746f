"""`python -m rungs_uq.eclipse DECK OUT`"""

import sys

from .._study_files import main
from . import convert

if __name__ == "__main__":
    description = "Write a Rungs study of steady single-phase pressure from an Eclipse deck."
    sys.exit(main(convert, "rungs_uq.eclipse", description, "DECK", "the deck's .DATA file"))
