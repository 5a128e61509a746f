"""What each command returns."""

import json
import warnings
from collections.abc import Iterable
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ._fields import Fields
from ._record import Output, Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Table = dict[str, Any]

LEVEL_STATISTICS = ("mean", "variance", "kurtosis", "consistency", "fine_mean", "fine_variance", "gain")
SPREAD = ("std", "p5", "p50", "p95")


class Result(Record):
    """What a command returns. Each key of the command's JSON is an attribute, such as `warnings` and `seconds`.

    Attributes:
        summary: What the command prints. `print(result)` shows it too.
        stopped_short: Whether the work ended before it had done what was asked. The first of `warnings` says why.
        files: The files that were written to `out`.
    """

    def __init__(self, parts: dict[str, Any]) -> None:
        super().__init__(json.loads(parts["record"]))
        self.summary: str = parts["summary"]
        self.stopped_short: bool = parts["stopped_short"]
        self.files = [Path(file) for file in parts["files"]]
        # A full disk should not cost the result.
        if parts["write_error"]:
            warnings.warn(parts["write_error"], RuntimeWarning, stacklevel=4)

    def table(self) -> Table:
        """The main figures as named columns, which `pandas.DataFrame` takes."""
        raise NotImplementedError

    def plot(self) -> "Figure":
        """Draw the result with Matplotlib."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.summary.rstrip()

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self.summary)}</pre>"


class _WithFields(Result):
    """A result with outputs by name, and perhaps fields."""

    def __init__(self, parts: dict[str, Any]) -> None:
        super().__init__(parts)
        self.outputs: dict[str, Output] = {name: Output(output) for name, output in self["outputs"].items()}
        self.fields = Fields(parts["nodes"], parts["arrays"])


class Run(_WithFields):
    """The outputs to their tolerances, from `Study.run` or `estimate`.

    Attributes:
        converged: Whether every output that has a tolerance is within it.
        outputs: By name, each with `value`, `error`, `spread` and the other keys of its JSON.
        fields: For a PDE, `u_mean`, `u_std` and the outputs that are maps.
    """

    converged: bool

    def table(self) -> Table:
        """A row for each output, with its error and its spread. What is not known is NaN."""
        return _columns(
            {"output": name}
            | {key: _number(output[key]) for key in ("value", "error", "tolerance")}
            | {"converged": output.converged}
            | {key: _number(output.spread and output.spread[key].value) for key in SPREAD}
            for name, output in self.outputs.items()
        )

    def level_table(self) -> Table:
        """A row for each level, with the statistics of each output's correction there."""
        return _level_table(self.levels)

    def plot(self, name: str | None = None, *, layer: int = -1) -> "Figure":
        """Draw the distribution of each output and a map of each field, or only the one of this `name`.

        A field in three dimensions is cut at the index `layer` along z.
        """
        from . import _plot

        return _plot.outputs_and_fields(self.outputs, self.fields, self.study, name, layer)

    def _repr_html_(self) -> str:
        def row(name: str, output: Output) -> list[str]:
            written = self.study["outputs"].get(name, {})
            error = "unknown" if output.error is None else f"{output.error:.2g}"
            spread = [_rounded(output.spread[key]) if output.spread else "" for key in SPREAD[1:]]
            return [written.get("label", name), _rounded(output), error, *spread, written.get("unit", "")]

        header = ["Output", "Value", "± numerical error", "P5", "Median", "P95", "Unit"]
        verdict = "Converged" if self.converged else "Stopped short" if self.stopped_short else "Finished"
        title = f"{self.study['title']}: " if "title" in self.study else ""
        return (
            f"<p><strong>{escape(title + verdict)}</strong></p>"
            + _html_table(header, (row(name, output) for name, output in self.outputs.items()))
            + "".join(f"<p>Warning: {escape(warning)}</p>" for warning in self.warnings)
            + f"<details><summary>Summary</summary>{super()._repr_html_()}</details>"
        )


class Solve(_WithFields):
    """One realisation on one level.

    Attributes:
        outputs: By name, each with its `value`.
        fields: For a PDE, `u`, `coefficient` and the outputs that are maps.
    """

    def table(self) -> Table:
        """A row for each output."""
        return {"output": list(self.outputs), "value": [output.value for output in self.outputs.values()]}

    def plot(self, name: str | None = None, *, layer: int = -1) -> "Figure":
        """Draw a map of each field, or only of `name`; or the outputs, if there is no field.

        A field in three dimensions is cut at the index `layer` along z.
        """
        from . import _plot

        shown = self.outputs if name is not None or not self.fields else {}
        return _plot.outputs_and_fields(shown, self.fields, self.study, name, layer)


class Samples(Result):
    """Plain samples on one level.

    Attributes:
        inputs: The array of each random number.
        outputs: The array of each output that is a number.
    """

    def __init__(self, parts: dict[str, Any]) -> None:
        super().__init__(parts)
        self._columns = {title: np.frombuffer(values) for title, values in parts["columns"]}
        columns, first_output = [np.frombuffer(values) for _, values in parts["columns"]], len(parts["inputs"])
        self.inputs = dict(zip(parts["inputs"], columns[:first_output], strict=True))
        self.outputs = dict(zip(parts["outputs"], columns[first_output:], strict=True))

    def table(self) -> Table:
        """A row for each sample, as in `samples.csv`."""
        return {"sample": np.arange(self.samples), **self._columns}

    def plot(self) -> "Figure":
        """Draw a histogram of each output."""
        from . import _plot

        return _plot.histograms(self.outputs, self.study)


class Check(Result):
    """How fast the levels converge: `levels`, and the `rates` of each of `outputs`."""

    def table(self) -> Table:
        """A row for each level, with the statistics of each output's correction there."""
        return _level_table(self.levels)

    def plot(self) -> "Figure":
        """Draw the size and the variance of each output's corrections."""
        from . import _plot

        return _plot.corrections(self.levels, list(self.outputs))


class Plan(Result):
    """What each method would take, in `forecasts`."""

    def table(self) -> Table:
        """A row for each method at each tolerance. What is not known is NaN."""
        return _columns(
            {key: forecast[key] for key in ("method", "hierarchy", "relative", "obstacle")}
            | {key: _number(forecast[key]) for key in ("tolerance", "seconds", "work", "memory")}
            for forecast in self.forecasts
        )

    def plot(self) -> "Figure":
        """Draw the time that each method would take."""
        from . import _plot

        return _plot.forecasts(self.forecasts)


class Sensitivity(Result):
    """Sobol indices: `outputs[OUTPUT].inputs[INPUT].first` and `.total`, each with `value` and `error`."""

    def table(self) -> Table:
        """A row for each input of each output."""
        return _columns(
            {"output": output, "input": name}
            | {kind: _number(indices[kind].value) for kind in ("first", "total")}
            | {f"{kind}_error": _number(indices[kind].error) for kind in ("first", "total")}
            for output, found in self.outputs.items()
            for name, indices in found.inputs.items()
        )

    def plot(self) -> "Figure":
        """Draw the indices of each output."""
        from . import _plot

        return _plot.indices(self.outputs, self.study)


class Fit(Result):
    """Fitted covariances: `fields[NAME].length` and so on, each with `value`, `low` and `high`; and their `toml`."""

    def table(self) -> Table:
        """A row for each key of each field. A length along each axis is a list."""
        return _columns(
            {"field": name, "key": key, **fitted}
            for name, field in self.fields.items()
            for key, fitted in field.items()
        )

    def plot(self) -> "Figure":
        """Draw the variogram of each field's observations, and the fit."""
        from . import _plot

        return _plot.variograms(self.variograms)


def _number(value: float | None) -> float:
    return float("nan") if value is None else value


def _columns(rows: Iterable[dict[str, Any]]) -> Table:
    columns: Table = {}
    for row in rows:
        for key, value in row.items():
            columns.setdefault(key, []).append(value)
    return columns


def _level_table(levels: list[Record]) -> Table:
    return _columns(
        {key: level[key] for key in ("term", "weight", "samples", "work", "seconds")}
        | {f"{key}_{name}": _number(level[key].get(name)) for name in level.mean for key in LEVEL_STATISTICS}
        for level in levels
    )


def _rounded(figure: Record) -> str:
    """A value, down to the second digit of its error."""
    value, error = _number(figure["value"]), figure["error"]
    if not (error and value and np.isfinite(value)):
        return f"{value:.6g}"
    digits = int(np.floor(np.log10(abs(value))) - np.floor(np.log10(error))) + 2
    return f"{value:.{min(max(digits, 1), 15)}g}"


def _html_table(header: list[str], rows: Iterable[list[str]]) -> str:
    def line(cells: list[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    return (
        f"<table><thead>{line(header, 'th')}</thead><tbody>{''.join(line(row, 'td') for row in rows)}</tbody></table>"
    )
