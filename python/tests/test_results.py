"""Results as objects, tables, plots and HTML."""

import io
import pickle
from pathlib import Path

import numpy as np
import pandas
import pytest
import rungs_uq as rungs
from matplotlib import pyplot

MARKUP = r"<b>$\nonsense{$</b> & co"


@pytest.fixture(scope="module")
def site():
    study = rungs.Study.load(Path(__file__).parents[2] / "examples" / "site.toml")
    captions = {"title": MARKUP, "outputs.drawdown.label": MARKUP, "outputs.drawdown.unit": MARKUP}
    return study.set({"estimator.tolerance": 0.1, "estimator.finest": [16, 8], "outputs.worst_case": None} | captions)


@pytest.mark.parametrize(
    ("call", "column"),
    [
        (lambda study: study.run(), "p95"),
        (lambda study: study.solve(), "value"),
        (lambda study: study.sample(20), "drawdown"),
        (lambda study: study.check(levels=2, samples=8), "variance_drawdown"),
        (lambda study: study.plan(), "seconds"),
        (lambda study: study.sensitivity(0.3), "total_error"),
        (lambda study: study.fit(), "low"),
    ],
)
def test_every_result_pickles_and_has_a_table_a_plot_and_html(site, call, column):
    original = call(site)
    result = pickle.loads(pickle.dumps(original))
    assert result == original and str(result) == original.summary.rstrip()
    frame = pandas.DataFrame(result.table())
    assert frame[column].notna().any() and frame.equals(pandas.DataFrame(original.table()))
    figure = result.plot()
    figure.savefig(io.BytesIO(), format="raw", dpi=20)
    assert figure.axes and all(axes.has_data() for axes in figure.axes)
    pyplot.close(figure)
    assert "<b>" not in result._repr_html_()


def test_a_run_has_every_key_of_its_json_and_its_fields(site):
    result = pickle.loads(pickle.dumps(site.run()))
    drawdown = result.outputs["drawdown"]
    assert result.converged and drawdown.spread.p5.value < drawdown.value < drawdown["spread"]["p95"]["value"]
    assert result.outputs["too_deep"].spread is None and result.outputs["too_deep"].statistic.of == "drawdown"
    assert sum(result.level_table()["samples"]) == sum(level.samples for level in result.levels)
    assert "&lt;b&gt;" in result._repr_html_() and "rates" in dir(result)
    with pytest.raises(AttributeError):
        _ = drawdown.eror

    (x, y), mean = result.fields.coordinates("u_mean"), result.fields["u_mean"]
    well = np.unravel_index(mean.argmin(), mean.shape)
    assert (x[well[0]], y[well[1]]) == (432000, 5712600)
    (axes,) = result.plot("u_mean").axes
    np.testing.assert_array_equal(axes.collections[0].get_array(), mean.T)
    pyplot.close()


@pytest.mark.parametrize("cells", [[4], [4, 1, 3], [4, 2, 3]])
@pytest.mark.parametrize("scheme", ["finite_element", "finite_volume"])
def test_lines_sections_and_blocks_are_drawn(cells, scheme):
    study = {
        "domain": {"size": [1] * len(cells)},
        "pde": {"coefficient": 1, "scheme": scheme, "boundary": {"x_min": {"value": 1}, "x_max": {"value": 0}}},
        "outputs": {"darcy": {"flow": "mean"}},
    }
    figure = rungs.Study(study).solve(cells=cells).plot()
    assert [axes.has_data() for axes in figure.axes] == [True] * 3
    pyplot.close(figure)
