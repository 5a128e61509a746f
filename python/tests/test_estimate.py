"""The estimators on functions in NumPy."""

import math
import pickle
import signal
import threading
import traceback

import numpy as np
import pytest
import rungs_uq as rungs

REMAINING = math.exp(-0.98)


def decay(level, normals):
    """u' = -k u by Euler's method, with an uncertain rate k; and that rate."""
    rate, steps = 1 + 0.2 * normals[:, 0], 4 * 2**level
    return np.column_stack([(1 - rate / steps) ** steps, rate])


def estimate(model=decay, tolerance=2e-3, **keys):
    return rungs.estimate(model, normals=1, outputs=["remaining", "rate"], tolerance=tolerance, **keys)


def assert_holds(output, truth):
    """A 95% bar is about two standard errors, so twice that fails once in ten thousand."""
    assert output.converged and abs(output.value - truth) <= 2 * output.error


@pytest.mark.parametrize("method", ["auto", "mc", "mlmc", "cmlmc", "mlqmc", "ml2r", "unbiased"])
def test_each_method_finds_the_limit_of_the_levels(method):
    result = estimate(method=method)
    assert result.converged and method in ("auto", result.method)
    assert_holds(result.outputs["remaining"], REMAINING)
    assert_holds(result.outputs["rate"], 1)
    assert result.outputs["rate"].spread.std.value == pytest.approx(0.2, rel=0.1)


@pytest.mark.parametrize("method", ["auto", "mimc", "miqmc"])
def test_a_level_may_have_several_axes(method):
    def model(level, normals):
        return (1 + 0.3 * normals[:, 0]) ** 2 * (1 + 4.0 ** -level[0]) * (1 - 0.5 * 4.0 ** -level[1])

    result = rungs.estimate(model, 1, "q", 0.01, axes=2, order=2, method=method)
    assert_holds(result.outputs["q"], 1.09)
    assert method == "auto" or any(min(level.index) > 0 for level in result.levels)
    assert_holds(rungs.estimate(model, 1, "q", 0.01, axes=2, finest=(0, 1), method=method).outputs["q"], 1.09 * 1.75)


def test_both_levels_get_the_normals_of_the_finer_in_big_batches_on_the_calling_thread():
    calls = []

    def share(level, normals):
        calls.append((level, normals.shape, normals[0, 0], threading.current_thread()))
        normals *= 0.2 / math.sqrt(normals.shape[1])
        increments = normals.reshape(len(normals), 2**level, -1).sum(axis=2)
        return np.prod(1 + 0.5 / 2**level + increments, axis=1)

    def run(threads):
        return rungs.estimate(share, lambda level: 2**level, "share", 0.01, method="mlmc", threads=threads)

    result = run(threads=1)
    assert_holds(result.outputs["share"], math.exp(0.5))
    coarse = [place for place, (level, shape, *_) in enumerate(calls) if shape[1] != 2**level]
    assert coarse and all(calls[place - 1][:3] == (calls[place][0] + 1, *calls[place][1:3]) for place in coarse)
    assert np.median([shape[0] for _, shape, *_ in calls]) >= 1024
    assert run(threads=3).to_dict()["outputs"] == result.to_dict()["outputs"]
    assert {thread for *_, thread in calls} == {threading.current_thread()}


def test_a_slow_function_with_a_last_level_gets_few_samples():
    sizes = []

    def model(level, normals):
        sizes.append(len(normals))
        return decay(level, normals)

    result = estimate(model, 0.05, finest=1, cost=lambda level: [1.0, 2.0][level])
    assert result.converged and max(sizes) == 1 and len(sizes) < 2000


def test_statistics_take_tolerances_by_name_and_the_result_pickles():
    statistics = {"high": {"quantile": 0.9, "of": "rate"}, "fast": {"exceedance": 1.2, "of": "rate"}}
    result = pickle.loads(pickle.dumps(estimate(tolerance={"high": "1%", "fast": 0.01}, statistics=statistics)))
    assert_holds(result.outputs["high"], 1 + 0.2 * 1.2815516)
    assert_holds(result.outputs["fast"], 0.1586553)
    assert result.outputs["rate"].tolerance is None and "high" in result.summary


def test_an_exception_comes_back_whole_with_its_sample():
    raised = []

    def fragile(level, normals):
        if level == 1 and (normals > 2.5).any():
            raised.append(ZeroDivisionError("too fast"))
            raise raised[-1]
        return decay(level, normals)

    with pytest.raises(ZeroDivisionError, match="too fast") as caught:
        estimate(fragile, threads=1)
    failed = caught.value.failed_sample
    assert caught.value is raised[0] and traceback.extract_tb(caught.tb)[-1].name == "fragile"
    assert failed.level == 1 and failed.normals.shape == (1, 1) and failed.normals[0, 0] > 2.5
    assert f"sample {failed.number} on level 1" in caught.value.__notes__[0]


def test_a_value_that_is_not_finite_names_its_output_and_sample():
    with pytest.raises(rungs.RunError, match=r"sample \d+ on level 0 failed: `rate` is NaN") as caught:
        estimate(lambda level, normals: np.where(normals > [9, 2], np.nan, decay(level, normals)), finest=0)
    assert caught.value.failed_sample.normals[0, 0] > 2


def test_ctrl_c_within_the_function_returns_what_there_is():
    calls = []

    def model(level, normals):
        calls.append(level)
        if len(calls) == 30:
            signal.raise_signal(signal.SIGINT)
        return decay(level, normals)

    result = estimate(model, 1e-5, method="mc", finest=8)
    assert result.stop == "interrupted" and len(calls) == 30
    assert result.outputs["rate"].value == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"model": lambda level, normals: decay(level, normals).T}, "column_stack"),
        ({"model": lambda level, normals: normals[:, 0]}, r"so the shape \(\d+, 2\)"),
        ({"model": lambda level, normals: None}, "but is None"),
        ({"model": lambda level, normals: decay(level, normals) * 1j}, "complex"),
        ({"normals": -1}, "`normals` must be a whole number"),
        ({"normals": lambda level: 1.5}, "`normals` must be a whole number"),
        ({"outputs": ["a", "a"]}, "a name of its own"),
        ({"outputs": []}, "no output"),
        ({"tolerance": None}, "give `tolerance` or `max_seconds`"),
        ({"tolerance": {"rat": 1}}, "'rat'"),
        ({"cost": lambda level: 0}, "positive number of seconds"),
        ({"method": "mlcm"}, "mlmc"),
        ({"sed": 1}, "did you mean `seed`"),
        ({"ratio": 4}, "takes no `estimator.ratio`"),
        ({"finest": [1, 2]}, "one level"),
        ({"statistics": {"s": {"formula": "rate"}}}, "compute it in the function"),
    ],
)
def test_bad_input_is_refused(keys, words):
    with pytest.raises(rungs.InputError, match=words):
        rungs.estimate(**{"model": decay, "normals": 1, "outputs": ["remaining", "rate"], "tolerance": 0.01} | keys)
