"""Write the small domains in this folder with VTK.

Usage: python meshes/make_meshes.py [aquitard] [valley]
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonDataModel import vtkImageData, vtkRectilinearGrid
from vtkmodules.vtkIOXML import vtkXMLImageDataWriter, vtkXMLRectilinearGridWriter


def array(name: str, values: Any) -> Any:
    """VTK's form of an array indexed [x, y, z]."""
    converted = numpy_to_vtk(np.ravel(values, order="F"), deep=True)
    converted.SetName(name)
    return converted


def write(writer: Any, grid: Any, name: str) -> None:
    writer.SetInputData(grid)
    writer.SetFileName(str(Path(__file__).parent / name))
    writer.SetDataModeToAscii()
    writer.SetCompressorTypeToNone()
    assert writer.Write() == 1


def aquitard() -> None:
    """Gravel, clay, sand and silt from the bottom up, 100 m by 100 m, with conductivities in m/d."""
    grid = vtkRectilinearGrid()
    grid.SetDimensions(3, 3, 5)
    grid.SetXCoordinates(array("x", [0.0, 50.0, 100.0]))
    grid.SetYCoordinates(array("y", [0.0, 50.0, 100.0]))
    grid.SetZCoordinates(array("z", [-20.0, -12.0, -11.5, -2.0, 0.0]))
    layers = np.ones((2, 2, 1), dtype=np.uint8)
    grid.GetCellData().AddArray(array("conductivity", layers * np.array([40.0, 0.001, 5.0, 0.1])))
    grid.GetCellData().AddArray(array("unit", layers * np.arange(1, 5, dtype=np.uint8)))
    write(vtkXMLRectilinearGridWriter(), grid, "aquitard.vtr")


def valley() -> None:
    """A winding valley fill in plan, in cells of 100 m at map coordinates. `inside` is 0 on the bedrock around it."""
    i, j = np.indices((16, 8))
    across = np.abs(j - 3.5 - 1.5 * np.sin(2 * np.pi * (i + 0.5) / 16))
    image = vtkImageData()
    image.SetDimensions(17, 9, 1)
    image.SetOrigin(512000.0, 5403000.0, 0.0)
    image.SetSpacing(100.0, 100.0, 1.0)
    image.GetCellData().AddArray(array("inside", (across < 2.5).astype(np.uint8)))
    image.GetCellData().AddArray(array("thickness", np.round(np.maximum(30.0 - 4.0 * across**2, 5.0))))
    write(vtkXMLImageDataWriter(), image, "valley.vti")


if __name__ == "__main__":
    makers = {"aquitard": aquitard, "valley": valley}
    for name in sys.argv[1:] or makers:
        makers[name]()
