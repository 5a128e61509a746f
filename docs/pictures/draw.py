"""Draws the manual's pictures from real runs of the examples and templates, and writes them beside this script.

Usage: python docs/pictures/draw.py target/release/rungs

It needs Matplotlib, NumPy and VTK, in the versions of .ci/requirements.txt.
"""

import io
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from PIL import Image
from vtkmodules.vtkIOXML import vtkXMLImageDataReader, vtkXMLRectilinearGridReader

HERE = Path(__file__).resolve().parent
EXAMPLES = HERE.parents[1] / "examples"
TEMPLATES = HERE.parents[1] / "crates/rungs/src/templates"
BLUE, RED, PALE = "#1f5fa8", "#c0392b", "#b9d0ea"


class Run:
    """The JSON document and the folder of one command on an example."""

    def __init__(self, example: str, *flags: str, command: str = "run", source: Path = EXAMPLES) -> None:
        self.scratch = tempfile.TemporaryDirectory()
        self.folder = Path(self.scratch.name)
        study = source / f"{example}.toml"
        line = [sys.argv[1], command, str(study), "--json", "--quiet", "--out", str(self.folder), *flags]
        self.document = json.loads(subprocess.run(line, check=True, stdout=subprocess.PIPE).stdout)
        self.outputs = self.document["outputs"]

    def distribution(self, output: str) -> tuple[np.ndarray, np.ndarray]:
        points = self.outputs[output]["distribution"]
        return np.array(points["x"]), np.array(points["probability"])

    def map(self, file: str, name: str) -> np.ndarray:
        """A 2D array of a VTK file, at its nodes or in its cells, indexed [y, x]."""
        reader = vtkXMLImageDataReader()
        reader.SetFileName(str(self.folder / file))
        reader.Update()
        image = reader.GetOutput()
        nodes, at_nodes = image.GetDimensions()[0], image.GetPointData().GetArray(name)
        if at_nodes is None:
            return np.array(memoryview(image.GetCellData().GetArray(name))).reshape(-1, nodes - 1)
        return np.array(memoryview(at_nodes)).reshape(-1, nodes)

    def field(self, name: str) -> tuple[list[np.ndarray], np.ndarray]:
        """The nodes along each axis of the run's fields, and an array on them, indexed [z, y, x]."""
        [file] = self.folder.glob("fields.vt?")
        reader = vtkXMLImageDataReader() if file.suffix == ".vti" else vtkXMLRectilinearGridReader()
        reader.SetFileName(str(file))
        reader.Update()
        grid = reader.GetOutput()
        counts = [last + 1 for last in grid.GetExtent()[1::2]]
        strides = [1, counts[0], counts[0] * counts[1]]
        nodes = [np.array([grid.GetPoint(at * strides[axis])[axis] for at in range(counts[axis])]) for axis in range(3)]
        return nodes, np.array(memoryview(grid.GetPointData().GetArray(name))).reshape(counts[::-1])


def panels(count: int, width: float, height: float, **options: Any) -> tuple[Figure, Any]:
    return plt.subplots(1, count, figsize=(width, height), layout="constrained", **options)


def save(figure: Figure, name: str) -> None:
    """Writes a PNG with a palette, to keep the file small."""
    picture = io.BytesIO()
    figure.savefig(picture, dpi=110)
    Image.open(picture).convert("RGB").quantize(256).save(HERE / f"{name}.png", optimize=True)


def label(axes: Axes, text: str, at: tuple[float, float], offset: tuple[float, float], colour: str = "black") -> None:
    axes.annotate(text, at, offset, textcoords="offset points", color=colour)


def colour_bar(axes: Axes, shown: Any, text: str) -> Colorbar:
    return plt.colorbar(shown, cax=axes.inset_axes((0.1, -0.1, 0.8, 0.05)), orientation="horizontal", label=text)


def site(run: Run) -> None:
    figure, (aquifer, mean, chances) = panels(3, 10.5, 3.1, width_ratios=[1.2, 1.2, 1])
    box, origin, well, wetland = (0, 2000, 0, 1200), (431000, 5712000), (1000, 600), (1250, 900)

    conductivity = run.map("sample.vti", "coefficient") / run.document["study"]["parameters"]["thickness"]
    shown = aquifer.imshow(conductivity, origin="lower", extent=box, norm=LogNorm(2, 70), cmap="YlGnBu")
    scale = colour_bar(aquifer, shown, "conductivity, m/d")
    scale.set_ticks([2, 5, 10, 20, 50], labels=["2", "5", "10", "20", "50"])
    scale.minorticks_off()
    holes = np.loadtxt(EXAMPLES / "boreholes.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3))
    aquifer.plot(*(holes[holes[:, 2] > 0, :2] - origin).T, "o", color="white", mec="black", ms=4)
    aquifer.set(title="One aquifer that fits the boreholes", xticks=[], yticks=[])

    drawdown = 50 - run.map("fields.vti", "u_mean")
    shown = mean.contourf(drawdown, np.linspace(0, 2.5, 11), extent=box, cmap="Oranges", extend="max")
    colour_bar(mean, shown, "drawdown, m")
    for name, place in [("well", well), ("wetland", wetland)]:
        mean.plot(*place, "o", color="white", mec="black", ms=5)
        label(mean, name, place, (16, -3) if name == "well" else (7, -3))
    mean.set(title="The mean over all such aquifers", xticks=[], yticks=[], aspect="equal")

    x, below = run.distribution("drawdown")
    answer = run.outputs["too_deep"]
    limit = answer["statistic"]["threshold"]
    chances.plot(x, 1 - below, color=BLUE)
    chances.plot(limit, answer["value"], "o", color=RED)
    text = f"above {limit} m:\n{answer['value']:.4f} ± {np.ceil(answer['error'] * 1e4) / 1e4:.4f}"
    label(chances, text, (limit, answer["value"]), (4, 10), RED)
    chances.set(title="Probability of a larger drawdown", xlabel="drawdown at the wetland, m", xlim=(0.7, 1.8))
    save(figure, "site")


def ranges(axes: Axes, run: Run, names: dict[str, str]) -> None:
    """The distribution function of each output, with its P5 and P95."""
    for (name, text), colour in zip(names.items(), [BLUE, RED], strict=False):
        output = run.outputs[name]
        curve = output["percentiles"]
        axes.plot(curve["x"], curve["probability"], color=colour, label=text)
        axes.plot([output["spread"][end]["value"] for end in ("p5", "p95")], [0.05, 0.95], "o", color=colour, ms=4)
    axes.set(title="Probability of at most a value", ylim=(0, 1))
    if len(names) > 1:
        axes.legend(frameon=False, loc="lower right")


def ranking(axes: Axes, example: str, output: str, cells: list[int]) -> None:
    inputs = Run(example, "--set", f"estimator.finest={cells}", command="sensitivity").outputs[output]["inputs"]
    names = sorted(inputs, key=lambda name: inputs[name]["total"]["value"])
    values, errors = ([100 * inputs[name]["total"][key] for name in names] for key in ("value", "error"))
    axes.barh(names, values, xerr=errors, color=PALE, height=0.6, capsize=3)
    axes.set(title="What causes the range", xlabel="total index, % of the variance", xlim=(0, 100))


def wetland(run: Run) -> None:
    figure, (curves, plan, causes) = panels(3, 10.5, 2.8, width_ratios=[1, 1.25, 0.8])
    ranges(curves, run, {"drawdown": "1,000 m³/d", "expanded": "1,300 m³/d"})
    curves.set(xlabel="drawdown at the wetland, m")

    (x, y, _), chance = run.field("at_risk")
    shown = plan.contourf(x, y, 100 * chance[0].clip(0, 1), [0, 5, 25, 50, 75, 95, 100], cmap="Oranges")
    colour_bar(plan, shown, "%")
    plan.plot(432700 + 120 * np.sin((y - 5712000) / 220), y, color=BLUE, lw=4)
    for name, place in [("well", (432000, 5712600)), ("wetland", (432250, 5712900))]:
        plan.plot(*place, "o", color="white", mec="black", ms=5)
        label(plan, name, place, (-10, 5), "white" if name == "well" else "black")
    plan.set(title="Chance of over 1.5 m of drawdown", xticks=[], yticks=[], aspect="equal", ylim=(y[0], y[-1]))
    ranking(causes, "wetland", "drawdown", [48, 32])
    save(figure, "wetland")


def heat_sink(run: Run) -> None:
    figure, (top, curve, causes) = panels(3, 9.5, 2.8, width_ratios=[0.8, 1, 1])
    (x, y, _), mean = run.field("u_mean")
    colour_bar(top, top.contourf(x, y, mean[-1], 8, cmap="Oranges"), "°C").ax.locator_params(nbins=4)
    top.plot(*(0.02 + 0.005 * np.array([[-1, 1, 1, -1, -1], [-1, -1, 1, 1, -1]])), color="black", lw=1)
    top.set(title="Mean on the top face", xticks=[], yticks=[], aspect="equal")
    ranges(curve, run, {"chip": ""})
    curve.axvline(80, color="black", ls="--", lw=1)
    curve.set(xlabel="temperature under the chip, °C")
    ranking(causes, "heat-sink", "chip", [16, 16, 2])
    save(figure, "heat-sink")


def wellfield(run: Run) -> None:
    figure, (plan, flows, times) = panels(3, 10.5, 3.1, width_ratios=[1.15, 1, 1])
    study = run.document["study"]
    (x, y, _), head = run.field("u_mean")
    chance, box = 100 * run.map("fields.vti", "zone").clip(0, 1), (x[0], x[-1], y[0], y[-1])
    shown = plan.contourf(chance, [0, 5, 25, 50, 75, 95, 100], origin="lower", extent=box, cmap="Oranges")
    colour_bar(plan, shown, "%")
    plan.contour(x, y, head[0], np.arange(18, 22, 0.5), colors="grey", linewidths=0.6)
    plan.plot(*np.transpose(study["shapes"]["river"]["points"]), color=BLUE, lw=3)
    places = {well["name"]: well["at"] for well in study["pde"]["wells"]}
    for name, place in (places | {"farm": study["outputs"]["farm"]["travel_time"]}).items():
        plan.plot(*place, "o", color="white", mec="black", ms=5)
        label(plan, name, place, (-24 if name == "farm" else -14, 6), "black" if name == "south" else "white")
    plan.set(title="Chance of capture in five years", xticks=[], yticks=[], aspect="equal")
    ranges(flows, run, {"natural": "no wells", "baseflow": "pumping"})
    flows.axvline(0, color="black", ls="--", lw=1)
    flows.set(xlabel="flow to the river, m³/d")
    ranges(times, run, {"farm": ""})
    times.set(xlabel="travel time from the farm, d")
    save(figure, "wellfield")


def chip(run: Run) -> None:
    figure, (course, section) = panels(2, 9.5, 2.9)
    history = run.document["history"]
    band = history["outputs"]["peak"]
    course.fill_between(history["times"], band["p5"], band["p95"], color=PALE, lw=0)
    course.plot(history["times"], band["mean"], color=BLUE)
    for name, offset in [("idle", (6, -3)), ("peak", (9, -3))]:
        answer = (run.document["study"]["outputs"][name]["time"], run.outputs[name]["value"])
        course.plot(*answer, "o", color=RED)
        label(course, name, answer, offset, RED)
    course.set(title="The hottest point, with P5 to P95", xlabel="seconds", ylabel="°C")

    mean = np.ma.array(run.map("fields.vti", "u_mean"), mask=run.map("fields.vti", "vtkGhostType") > 0)
    colour_bar(section, section.imshow(mean, origin="lower", extent=(0, 20, 0, 5), cmap="Oranges"), "°C")
    section.set(title="The mean after six seconds, from the axis to 12 mm", xlim=(0, 12), xticks=[], yticks=[])
    save(figure, "chip")


def error_bar(run: Run) -> None:
    figure, axes = panels(1, 7, 2.8)
    edges = np.linspace(0.7, 1.7, 26)
    shares = 100 * np.diff(np.interp(edges, *run.distribution("drawdown")))
    axes.stairs(shares, edges, fill=True, color=PALE)
    mean, error = run.outputs["drawdown"]["value"], run.outputs["drawdown"]["error"]
    axes.axvspan(mean - error, mean + error, color=RED, lw=0)
    label(axes, "the mean: the width of this line is its error bar", (mean, 1.12 * shares.max()), (5, 0), RED)
    label(axes, "the spread of the outcomes", (1.3, 0.45 * shares.max()), (5, 0), BLUE)
    axes.set(xlabel="drawdown at the wetland, m", ylabel="% of possible aquifers", ylim=(0, 1.25 * shares.max()))
    save(figure, "error-bar")


def levels(name: str, output: str, runs: dict[str, Run]) -> None:
    """Each level's mean, variance and samples, against its cells along an axis or the size of its basis."""
    figure, row = panels(3, 9, 2.7)
    for (title, run), colour in zip(runs.items(), [BLUE, RED], strict=False):
        terms = run.document["levels"]
        reduced = bool(terms[0].get("basis"))
        places = [str(term.get("basis") or "grid") if reduced else term["cells"][0] for term in terms]
        for axes, key in zip(row, ["mean", "variance", "samples"], strict=True):
            values = [term[key] if key == "samples" else abs(term[key][output]) for term in terms]
            axes.semilogy(places, values, "o-", color=colour, label=title)
            axes.set(title=key.capitalize(), xlabel="functions in the basis" if reduced else "cells along an axis")
            if not reduced:
                axes.set_xscale("log", base=2)
                axes.xaxis.set_major_formatter("{x:.0f}")
    if len(runs) > 1:
        row[0].legend(frameon=False)
    save(figure, name)


def paths() -> None:
    run = Run("options", "--steps", "256", "--paths", "20", command="solve")
    figure, axes = panels(1, 7, 3)
    for path in np.loadtxt(run.folder / "paths.csv", delimiter=",", skiprows=1).reshape(20, -1, 3):
        axes.plot(path[:, 1], path[:, 2], lw=0.7, color=RED if path[:, 2].min() <= 85 else BLUE)
    axes.axhline(85, color="black", ls="--", lw=1)
    axes.set(xlabel="years", ylabel="price", xlim=(0, 1), title="On the red paths, the barrier option pays nothing")
    save(figure, "options")


def losses() -> None:
    run = Run("desk")
    figure, axes = panels(1, 7, 3)
    x, below = run.distribution("loss")
    axes.semilogy(x, 1 - below, color=BLUE)
    for name, height in [("value_at_risk", 0.4), ("expected_shortfall", 0.1)]:
        value, error = run.outputs[name]["value"], run.outputs[name]["error"]
        axes.axvspan(value - error, value + error, color=RED, alpha=0.4, lw=0)
        label(axes, name, (value, height), (-78 if name == "value_at_risk" else 8, 0), RED)
    axes.axhline(0.01, color="black", ls="--", lw=1)
    axes.set(xlabel="loss in a week", ylabel="probability of a larger loss", xlim=(-100, 450), ylim=(1e-3, 1))
    save(figure, "desk")


def main() -> None:
    plt.rcParams.update({"font.size": 10, "axes.titlesize": 11, "axes.spines.top": False, "axes.spines.right": False})
    run = Run("site")
    site(run)
    error_bar(run)
    wetland(Run("wetland"))
    heat_sink(Run("heat-sink"))
    wellfield(Run("wellfield", source=TEMPLATES))
    chip(Run("chip", source=TEMPLATES))
    paths()
    losses()
    levels("heated-cube", "average", {"": Run("heated-cube")})
    levels("thermal-block", "average", {"": Run("thermal-block", "--set", "estimator.method=mlmc")})
    hierarchies = {
        kind: Run("smooth-cube", "--set", f"estimator.hierarchy={kind}") for kind in ["optimal", "geometric"]
    }
    levels("smooth-cube", "probe", hierarchies)


if __name__ == "__main__":
    main()
