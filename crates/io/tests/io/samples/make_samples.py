"""Write the files beside this script with VTK and NumPy themselves, in each way that they store an array.

Every array holds `value(i, j, k)`, so the tests need no table of what to expect.

Usage: python crates/io/tests/io/samples/make_samples.py
"""

import itertools
from pathlib import Path
from typing import Any

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonDataModel import vtkImageData, vtkRectilinearGrid
from vtkmodules.vtkIOXML import vtkXMLImageDataWriter, vtkXMLRectilinearGridWriter

FOLDER = Path(__file__).parent
CELLS = (2, 3, 4)


def value(counts: tuple[int, ...]) -> Any:
    """An array indexed [x, y, z]."""
    i, j, k = np.indices(counts)
    return 1.0 + i + 2 * j + 6 * k


def vtk_array(name: str, values: Any) -> Any:
    array = numpy_to_vtk(np.ascontiguousarray(values), deep=True)
    array.SetName(name)
    return array


def add_arrays(grid: Any) -> None:
    flat = value(CELLS).ravel(order="F")
    grid.GetCellData().AddArray(vtk_array("k", flat))
    grid.GetCellData().AddArray(vtk_array("rock type", (-flat).astype(np.int16)))
    grid.GetCellData().AddArray(vtk_array("v", np.stack([flat, 2 * flat, 3 * flat], axis=1).astype(np.float32)))
    grid.GetPointData().AddArray(vtk_array("head", value(tuple(n + 1 for n in CELLS)).ravel(order="F")))


def write(name: str, grid: Any, *settings: str) -> None:
    writer: Any = vtkXMLImageDataWriter() if name.endswith(".vti") else vtkXMLRectilinearGridWriter()
    writer.SetInputData(grid)
    writer.SetFileName(str(FOLDER / name))
    for setting in settings:
        getattr(writer, setting)()
    assert writer.Write() == 1


def images() -> None:
    image = vtkImageData()
    image.SetExtent(10, 12, -3, 0, 0, 4)
    image.SetOrigin(4512345.6, 0, 0)
    image.SetSpacing(0.5, 2, 0.25)
    add_arrays(image)
    write("ascii.vti", image, "SetDataModeToAscii")
    write("lz4.vti", image, "SetCompressorTypeToLZ4")
    places = {
        "inline": ["SetDataModeToBinary"],
        "appended": ["SetDataModeToAppended"],
        "raw": ["SetDataModeToAppended", "EncodeAppendedDataOff"],
    }
    words = {"32-little": ["SetHeaderTypeToUInt32"], "64-big": ["SetHeaderTypeToUInt64", "SetByteOrderToBigEndian"]}
    for place, packing, word in itertools.product(places, ["None", "ZLib"], words):
        settings = [*places[place], f"SetCompressorTypeTo{packing}", *words[word]]
        write(f"{place}-{packing.lower()}-{word}.vti", image, *settings)

    # 16 cubed doubles fill one compressed block exactly, and 32 more layers a third one.
    for name, layers in [("one-block.vti", 16), ("three-blocks.vti", 48)]:
        cube = vtkImageData()
        cube.SetDimensions(17, 17, layers + 1)
        cube.GetCellData().AddArray(vtk_array("k", value((16, 16, layers)).ravel(order="F")))
        write(name, cube, "EncodeAppendedDataOff")


def layers() -> None:
    """Unequal layers, listed from the top down, with a hidden cell that holds no number."""
    grid = vtkRectilinearGrid()
    grid.SetDimensions(*(n + 1 for n in CELLS))
    grid.SetXCoordinates(vtk_array("x", np.array([4512345.6, 4512346.6, 4512349.6])))
    grid.SetYCoordinates(vtk_array("y", np.linspace(0, 1, 4, dtype=np.float32)))
    grid.SetZCoordinates(vtk_array("z", np.array([0.0, -1, -3, -7, -15])))
    add_arrays(grid)
    grid.GetCellData().GetArray("v").SetTuple3(1, np.nan, np.nan, np.nan)
    grid.BlankCell(1)
    write("layers.vtr", grid)


def hidden_point() -> None:
    """A point that is hidden and holds no number. VTK hides the two cells around it."""
    image = vtkImageData()
    image.SetDimensions(4, 3, 1)
    image.GetPointData().AddArray(vtk_array("k", np.where(np.arange(12) == 1, np.nan, 2.0)))
    image.BlankPoint(1)
    assert [image.IsCellVisible(cell) for cell in range(6)] == [0, 0, 1, 1, 1, 1]
    write("hidden-point.vti", image, "SetDataModeToAscii")


def arrays() -> None:
    values = value(CELLS)
    np.save(FOLDER / "c-f8.npy", values)
    np.save(FOLDER / "fortran-f4.npy", np.asfortranarray(values, dtype=np.float32))
    np.save(FOLDER / "zyx.npy", np.ascontiguousarray(values.T))
    np.save(FOLDER / "big-i2.npy", values.astype(">i2"))
    np.save(FOLDER / "flat-u1.npy", values.ravel(order="F").astype(np.uint8))
    np.save(FOLDER / "complex.npy", values.astype(np.complex64))
    np.save(FOLDER / "records.npy", np.zeros(2, dtype=[("k", "f8")]))


if __name__ == "__main__":
    images()
    layers()
    hidden_point()
    arrays()
