"""Results drawn with Matplotlib."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ._errors import InputError
from ._fields import Array, Fields
from ._record import Output, Record

try:
    from matplotlib import pyplot
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
except ImportError as error:
    raise ImportError('plots need Matplotlib: pip install "rungs-uq[plot]"') from error

MOST_COLUMNS = 3
PANEL_INCHES = (4.4, 3.3)
# A map is drawn to scale unless it is longer than this beside its width.
MOST_ASPECT = 8


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    columns = min(max(count, 1), MOST_COLUMNS)
    rows = -(-max(count, 1) // columns)
    figure = pyplot.figure(figsize=(PANEL_INCHES[0] * columns, PANEL_INCHES[1] * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def _text(text: str) -> str:
    """Text that Matplotlib does not take for mathematics."""
    return text.replace("$", r"\$")


def _caption(study: Record, name: str) -> str:
    written = study["outputs"].get(name, {})
    return _text(written.get("label", name) + (f" ({written['unit']})" if "unit" in written else ""))


def _numbers(values: Sequence[Any]) -> Array:
    """None becomes NaN, which is not drawn."""
    return np.array(values, dtype=np.float64)


def outputs_and_fields(
    outputs: Mapping[str, Output], fields: Fields, study: Record, only: str | None, layer: int
) -> Figure:
    names = [*(name for name in outputs if name not in fields), *fields]
    if only is not None and only not in names:
        raise InputError(f"there is no output or field {only!r} among {names}")
    names = names if only is None else [only]
    figure, panels = _panels(len(names))
    for axes, name in zip(panels, names, strict=True):
        axes.set_title(_caption(study, name))
        if name in fields:
            _field(axes, fields, name, layer, study.get("domain", {}).get("unit"))
        else:
            _output(axes, outputs[name])
    if "title" in study:
        figure.suptitle(_text(study["title"]))
    return figure


def _output(axes: Axes, output: Output) -> None:
    """The distribution function if there is one, and the estimate with its error."""
    label = f"{output.value:.5g}" + ("" if output.error is None else f" ± {output.error:.2g}")
    if curve := output.percentiles or output.distribution:
        axes.plot(_numbers(curve.x), _numbers(curve.probability))
        axes.axvline(output.value, color="black", linestyle="--", linewidth=1, label=f"mean {label}")
        axes.set(ylabel="probability of at most this", ylim=(0, 1))
    else:
        axes.errorbar(output.value, 0, xerr=output.error, fmt="o", color="black", capsize=4, label=label)
        axes.set_yticks([])
    axes.locator_params(axis="x", nbins=5)
    axes.legend(loc="upper left", fontsize="small")


def _field(axes: Axes, fields: Fields, name: str, layer: int, unit: str | None) -> None:
    values, coordinates = fields[name], fields.coordinates(name)
    labels = [axis + (f" ({_text(unit)})" if unit else "") for axis in "xyz"]
    if values.ndim > len(coordinates):
        values = np.linalg.norm(values, axis=-1)
        axes.set_title(f"{axes.get_title()}, magnitude")
    # A section has one cell along x or y, and is drawn whole.
    along = [axis for axis, nodes in enumerate(fields.nodes) if len(nodes) > 2] or [0]
    if len(along) == 3:
        if not -values.shape[2] <= layer < values.shape[2]:
            raise InputError(f"`layer` is {layer}, but `{name}` has {values.shape[2]} values along z")
        axes.set_title(f"{axes.get_title()}, z = {coordinates[2][layer]:.4g}")
        values, along = values[:, :, layer], along[:2]
    values = values[tuple(slice(None) if axis in along else 0 for axis in range(values.ndim))]
    axes.set_xlabel(labels[along[0]])
    axes.locator_params(nbins=4)
    if len(along) == 1:
        axes.plot(coordinates[along[0]], values)
        return
    x, y = (fields.nodes[axis] for axis in along)
    mesh = axes.pcolormesh(x, y, values.T, shading="gouraud" if len(x) == len(values) else "flat", rasterized=True)
    axes.set_ylabel(labels[along[1]])
    if 1 / MOST_ASPECT <= np.ptp(x) / np.ptp(y) <= MOST_ASPECT:
        axes.set_aspect("equal")
    axes.figure.colorbar(mesh, cax=axes.inset_axes((1.03, 0, 0.04, 1)))


def histograms(outputs: Mapping[str, Array], study: Record) -> Figure:
    figure, panels = _panels(len(outputs))
    for axes, (name, values) in zip(panels, outputs.items(), strict=True):
        values = values[np.isfinite(values)]
        # Values that differ only by rounding have no bins between them.
        is_flat = len(values) == 0 or np.ptp(values) <= 1e-12 * np.abs(values).max()
        axes.hist(np.full_like(values, values[:1].sum()) if is_flat else values, bins=1 if is_flat else "sturges")
        axes.set(title=_caption(study, name), ylabel="samples")
    return figure


def corrections(levels: Sequence[Record], outputs: Sequence[str]) -> Figure:
    figure, panels = _panels(2)
    shown = [level for level in levels if "/" in level.term]
    for axes, key, title in zip(panels, ("mean", "variance"), ("Size", "Variance"), strict=True):
        sizes = [np.abs(_numbers([level[key][name] for level in shown])) for name in outputs]
        lines = [axes.plot(size, marker="o")[0] for size in sizes]
        axes.set_xticks(range(len(shown)), [level.term.split("/")[0] for level in shown])
        axes.set(title=f"{title} of the corrections", xlabel="level")
        if any((size > 0).any() for size in sizes):
            axes.set_yscale("log", nonpositive="mask")
        axes.legend(lines, [_text(name) for name in outputs], fontsize="small")
    return figure


def forecasts(found: Sequence[Record]) -> Figure:
    by_tolerance: dict[str, list[Record]] = {}
    for forecast in found:
        size = forecast.tolerance
        title = "the outputs' own" if size is None else f"{100 * size:g}%" if forecast.relative else f"{size:g}"
        by_tolerance.setdefault(title, []).extend([] if forecast.seconds is None else [forecast])
    figure, panels = _panels(len(by_tolerance))
    for axes, (title, own) in zip(panels, by_tolerance.items(), strict=True):
        names = [it.method + (f", {it.hierarchy}" if it.hierarchy not in (None, "geometric") else "") for it in own]
        axes.barh(names, [forecast.seconds for forecast in own], log=bool(own))
        axes.set(title=f"Tolerance {title}", xlabel="seconds")
        axes.invert_yaxis()
    return figure


def indices(outputs: Record, study: Record) -> Figure:
    figure, panels = _panels(len(outputs))
    for axes, (name, output) in zip(panels, outputs.items(), strict=True):
        places = np.arange(len(output.inputs))
        for kind, shift in (("first", -0.2), ("total", 0.2)):
            values, errors = (_numbers([it[kind][key] for it in output.inputs.values()]) for key in ("value", "error"))
            axes.barh(places + shift, values, height=0.4, xerr=errors, label=kind)
        axes.set_yticks(places, [_text(name) for name in output.inputs])
        axes.set(title=_caption(study, name), xlabel="share of the variance")
        axes.invert_yaxis()
        axes.legend(fontsize="small")
    return figure


def variograms(fields: Record) -> Figure:
    figure, panels = _panels(len(fields))
    for axes, (name, points) in zip(panels, fields.items(), strict=True):
        for key, style in (("observed", "o"), ("fitted", "-"), ("study", ":")):
            axes.plot([point.distance for point in points], _numbers([it[key] for it in points]), style, label=key)
        axes.set(title=_text(name), xlabel="distance", ylabel="semivariance", ylim=(0, None))
        axes.legend(fontsize="small")
    return figure
