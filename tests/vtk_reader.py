"""Open the .vti files of `rungs` with VTK's own reader, and find each value at its coordinates.

The study has a known solution that the elements reproduce exactly, on 2x3x4 cells with another
spacing along each axis, at map coordinates. A finer grid with layers fills several compressed blocks.

Usage: python tests/vtk_reader.py PATH_TO_RUNGS
"""

import math
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from vtkmodules.vtkIOXML import vtkXMLImageDataReader, vtkXMLRectilinearGridReader

ORIGIN = (4512345.6, -20.5, 3.25)
SIZE = (1.0, 2.1, 0.4)
CELLS = (2, 3, 4)
GRADIENT = (1.0, 10.0, 100.0)

Point = Sequence[float]
Located = list[tuple[Point, Sequence[float]]]


def linear(point: Point) -> float:
    return 5 + sum(g * (p - o) for g, p, o in zip(GRADIENT, point, ORIGIN, strict=True))


LINEAR = "(5 + " + " + ".join(f"{g} * ({x} - {o})" for g, x, o in zip(GRADIENT, "xyz", ORIGIN, strict=True)) + ")"

STUDY = f"""
[domain]
size = {list(SIZE)}
origin = {list(ORIGIN)}
cells = {list(CELLS)}

[random]
scale = {{ type = "uniform", min = 1, max = 3 }}

[pde]
coefficient = 7

[pde.boundary]
all = {{ value = "scale * {LINEAR}" }}

[outputs]
factor = {{ formula = "scale" }}
head = {{ field = "u", tolerance = "none" }}
"<twice> & more" = {{ field = "2 * u", tolerance = "none" }}
high = {{ quantile = 0.9, of = "head", tolerance = "1%" }}
arrows = {{ flow = "mean" }}

[estimator]
finest = {list(CELLS)}
tolerance = 0.01
"""


def check_encoding(path: Path, image: Any) -> None:
    """Check that the file is compressed, and that each array states the range which VTK finds in it."""
    root = ElementTree.parse(path).getroot()
    assert root.get("compressor") == "vtkZLibDataCompressor", f"{path.name} is not compressed"
    for section, arrays in [("PointData", image.GetPointData()), ("CellData", image.GetCellData())]:
        for element in root.iterfind(f".//{section}/DataArray"):
            name = element.attrib["Name"]
            # Component -1 is a vector's length, or the number itself.
            for key, found in zip(["RangeMin", "RangeMax"], arrays.GetArray(name).GetRange(-1), strict=True):
                stated = float(element.attrib[key])
                assert math.isclose(stated, found, rel_tol=1e-14), f"{key} of {name} is {stated}, not {found}"


def open_image(path: Path, cells: Sequence[int] = CELLS) -> Any:
    reader: Any = vtkXMLImageDataReader() if path.suffix == ".vti" else vtkXMLRectilinearGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    image = reader.GetOutput()
    assert image.GetDimensions() == tuple(n + 1 for n in cells), f"{path.name}: {image.GetDimensions()} nodes"
    check_encoding(path, image)
    for axis, (origin, size) in enumerate(zip(ORIGIN, SIZE, strict=True)):
        low, high = image.GetBounds()[2 * axis : 2 * axis + 2]
        assert abs(low - origin) < 1e-8 and abs(high - origin - size) < 1e-8, f"{path.name}: spans {low} to {high}"
    return image


def at_nodes(image: Any, name: str) -> Located:
    array = image.GetPointData().GetArray(name)
    assert array is not None, f"no point array {name}"
    return [(image.GetPoint(i), array.GetTuple(i)) for i in range(image.GetNumberOfPoints())]


def at_cells(image: Any, name: str) -> Located:
    array = image.GetCellData().GetArray(name)
    assert array is not None, f"no cell array {name}"
    boxes = [tuple(image.GetCell(i).GetBounds()) for i in range(image.GetNumberOfCells())]
    return [([(box[2 * a] + box[2 * a + 1]) / 2 for a in range(3)], array.GetTuple(i)) for i, box in enumerate(boxes)]


def compare(name: str, found: Located, expected: Callable[[Point], Sequence[float]]) -> None:
    for point, values in found:
        for value, wanted in zip(values, expected(point), strict=True):
            assert math.isclose(value, wanted, rel_tol=1e-5), f"{name} at {point} is {value}, not {wanted}"
    print(f"{name}: {len(found)} values in place")


def factor_of_linear(name: str, found: Located) -> float:
    """Check that the array is a multiple of the linear function, and return the multiple."""
    point, (value,) = found[0]
    factor = value / linear(point)
    compare(name, found, lambda p: [factor * linear(p)])
    return factor


def check_frames(rungs: str, folder: Path) -> None:
    """Check each frame of a solution that grows in proportion to 1 + t, which the steps reproduce exactly."""
    growth = {
        "storage": "1",
        "horizon": "2",
        "initial": "steady",
        "source": f"if(t > 0, scale * {LINEAR}, 0)",
        "boundary.all.value": f"scale * {LINEAR} * (1 + t)",
    }
    changes = [word for key, value in growth.items() for word in ("--set", f"pde.{key}={value}")]
    changes += ["--set", "outputs={ mean = { average = 'u', tolerance = '1%' } }"]
    for command, names in [("run", ["u_mean", "u_std"]), ("solve", ["u"])]:
        line = [rungs, command, str(folder / "study.toml"), "--quiet", "--out", str(folder), *changes]
        subprocess.run(line, check=True)
        # VTK has no reader of collections, which belong to ParaView.
        root = ElementTree.parse(folder / "frames.pvd").getroot()
        frames = [(float(it.attrib["timestep"]), folder / it.attrib["file"]) for it in root.iterfind("*/DataSet")]
        times = [time for time, _ in frames]
        assert root.get("type") == "Collection" and times == sorted(set(times)) and len(times) > 2
        assert times[0] == 0 and math.isclose(times[-1], 2)
        assert {path for _, path in frames} == set((folder / "frames").iterdir())
        images = [open_image(path) for _, path in frames]
        for name in names:
            factors = [factor_of_linear(name, at_nodes(image, name)) for image in images]
            assert all(math.isclose(f, factors[0] * (1 + t), rel_tol=1e-5) for f, t in zip(factors, times, strict=True))


def main(rungs: str) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        study = folder / "study.toml"
        study.write_text(STUDY)
        common = [str(study), "--quiet", "--out", name]

        subprocess.run([rungs, "run", *common], check=True)
        fields = open_image(folder / "fields.vti")
        # The factors are the mean and the standard deviation of `scale`, within sampling error.
        mean = factor_of_linear("u_mean", at_nodes(fields, "u_mean"))
        assert abs(mean - 2) < 0.1
        assert abs(factor_of_linear("u_std", at_nodes(fields, "u_std")) - 1 / math.sqrt(3)) < 0.1
        assert abs(factor_of_linear("high", at_nodes(fields, "high")) - 2.8) < 0.1
        compare("twice", at_nodes(fields, "<twice> & more"), lambda p: [2 * mean * linear(p)])
        compare("arrows", at_cells(fields, "arrows"), lambda _: [-7 * mean * g for g in GRADIENT])

        sample = open_image(folder / "sample.vti")
        scale = factor_of_linear("u", at_nodes(sample, "u"))
        assert 1 <= scale <= 3
        compare("flux", at_cells(sample, "flux"), lambda _: [-7 * scale * g for g in GRADIENT])
        compare("twice", at_nodes(sample, "<twice> & more"), lambda p: [2 * scale * linear(p)])

        subprocess.run([rungs, "run", *common, "--set", "pde.scheme=finite_volume"], check=True)
        volumes = open_image(folder / "fields.vti")
        mean = factor_of_linear("head", at_cells(volumes, "head"))
        assert abs(factor_of_linear("high", at_cells(volumes, "high")) - 2.8) < 0.1
        compare("arrows", at_cells(volumes, "arrows"), lambda _: [-7 * mean * g for g in GRADIENT])

        cells = ",".join(map(str, CELLS))
        subprocess.run([rungs, "solve", *common, "--cells", cells, "--set", f"pde.coefficient={LINEAR}"], check=True)
        compare("coefficient", at_cells(open_image(folder / "sample.vti"), "coefficient"), lambda p: [linear(p)])

        # The cells fill two blocks exactly, and the nodes a part of a third.
        layers = ["--cells", "32,32,32", "--set", "domain.spacing.z=[0.1, 0.3]"]
        subprocess.run([rungs, "solve", *common, *layers], check=True)
        layered = open_image(folder / "sample.vtr", (32, 32, 32))
        factor_of_linear("u", at_nodes(layered, "u"))
        compare("coefficient", at_cells(layered, "coefficient"), lambda _: [7])

        subprocess.run(
            [rungs, "solve", *common, "--cells", cells, "--set", f"domain.active=z > {ORIGIN[2] + 0.1}"], check=True
        )
        outlined = open_image(folder / "sample.vti")
        assert [outlined.IsCellVisible(cell) for cell in range(24)] == [0] * 6 + [1] * 18

        check_frames(rungs, folder)


if __name__ == "__main__":
    main(sys.argv[1])
