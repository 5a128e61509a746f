"""A study from Python does what the command does."""

import csv
import pickle

import numpy as np
import pytest
import rungs_uq as rungs


def timeless(value):
    if isinstance(value, dict):
        return {key: timeless(entry) for key, entry in value.items() if not key.endswith("seconds")}
    return [timeless(item) for item in value] if isinstance(value, list) else value


def slab(values, **changes):
    """Flow along x between heads of 1 and 0."""
    return {
        "domain": {"size": np.ones(np.ndim(values))},
        "data": {"k": {"values": values}},
        "pde": {"coefficient": "k", "boundary": {"x_min": {"value": 1}, "x_max": {"value": 0}}},
        "outputs": {"outflow": {"flux": "x_max"}},
        "estimator": {"tolerance": "2%"},
    } | changes


@pytest.mark.parametrize(
    ("arguments", "call"),
    [
        (["run"], lambda study: study.run(threads=3)),
        (["solve", "--sample", "3", "--cells", "8,4"], lambda study: study.solve(sample=3, cells=(8, 4))),
        (["solve", "--sample", "2", "--term", "8x8/4x4"], lambda study: study.solve(sample=2, term="8x8/4x4")),
        (["check", "--levels", "3", "--samples", "8"], lambda study: study.check(levels=3, samples=8)),
        (["sample", "--samples", "5", "--cells", "4"], lambda study: study.sample(5, cells=4)),
        (["sensitivity", "--tolerance", "0.2"], lambda study: study.sensitivity(0.2)),
    ],
)
def test_each_method_gives_the_bits_of_its_command_and_writes_nothing(square, folder, command, arguments, call):
    result = call(rungs.Study.load(square).set({"estimator.seed": np.int64(5), "random.head.max": 2.1}))
    assert result.files == [] and [path.name for path in folder.iterdir()] == [square]
    printed, _ = command(*arguments, square, "--set", "estimator.seed=5", "--set", "random.head.max=2.1")
    assert timeless(result.to_dict()) == timeless(printed)


def test_a_plan_and_a_fit_are_those_of_the_command(repository, square, command):
    planned = rungs.Study.load(square).plan([0.02, "1%"]).forecasts
    printed, _ = command("plan", square, "--tolerance", "0.02,1%")
    assert [(it.method, it.tolerance, it.work) for it in planned] == [
        (it["method"], it["tolerance"], it["work"]) for it in printed["forecasts"]
    ]
    site = repository / "examples" / "site.toml"
    assert rungs.Study.load(site).fit().fields.to_dict() == command("fit", site)[0]["fields"]


def test_samples_are_the_rows_of_the_csv_file(square, folder):
    samples = rungs.Study.load(square).sample(6, cells=4, out="out")
    with open(folder / "out" / "samples.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert {key: list(column) for key, column in samples.table().items()} == {
        key: [float(row[key]) for row in rows] for key in rows[0]
    }
    assert list(samples.inputs) == ["head"] and list(samples.outputs["centre"]) == list(samples.table()["centre"])


@pytest.mark.parametrize("arrange", [np.ascontiguousarray, np.asfortranarray, np.ndarray.tolist, np.float32])
def test_arrays_are_indexed_x_y_z_going_in_and_coming_out(arrange):
    k = np.arange(1.0, 25.0).reshape(4, 3, 2)
    solved = rungs.Study(slab(arrange(k))).solve()
    np.testing.assert_array_equal(solved.fields["coefficient"], k)
    np.testing.assert_allclose(solved.fields.coordinates("coefficient")[2], [0.25, 0.75])
    assert solved.fields["u"].shape == (5, 4, 3)
    assert (solved.fields["u"][0] == 1).all() and (solved.fields["u"][-1] == 0).all()


@pytest.mark.parametrize(("scheme", "shape"), [("finite_element", (5, 3)), ("finite_volume", (4, 2))])
def test_fields_lie_at_their_coordinates_and_are_nan_where_inactive(scheme, shape):
    k = np.ma.masked_equal([[1, 0]] * 4, 0)
    outputs = {"outflow": {"flux": "x_max"}, "darcy": {"flow": "mean"}}
    study = rungs.Study(slab(k.filled(0), outputs=outputs)).set({"pde.scheme": scheme, "domain.active": "k > 0"})
    fields = study.solve().fields
    (x, y), u = fields.coordinates("u"), fields["u"]
    assert u.shape == shape and np.isnan(u[:, y > 0.5]).all()
    np.testing.assert_allclose(u[:, y <= 0.5].T, np.broadcast_to(1 - x, (sum(y <= 0.5), len(x))), atol=1e-8)
    np.testing.assert_allclose(fields["darcy"][:, 0], [[1, 0]] * 4, atol=1e-8)
    with pytest.raises(rungs.InputError, match=r"data\.k\.values.*\[0, 1\]"):
        rungs.Study(slab(k))


def test_an_array_replaces_a_file_with_its_layout_and_is_copied(folder):
    k = np.array([[1.0, 2.0], [3.0, 4.0]])
    np.save("k.npy", np.ones((2, 2)))
    on_file = rungs.Study(slab(k, data={"k": {"file": folder / "k.npy", "axes": "yx", "flip": ["y"]}}))
    given = k.copy()
    study = on_file.set({"data.k.values": given})
    given[:] = 9
    for same in (study, pickle.loads(pickle.dumps(study)), study.set({"data.k": {"values": k}})):
        np.testing.assert_array_equal(same.solve().fields["coefficient"], k)
    assert (on_file.solve().fields["coefficient"] == 1).all()
    assert (study.set({"data.k.file": "k.npy"}).solve().fields["coefficient"] == 1).all()


def test_a_written_result_of_arrays_runs_again_and_resumes_only_on_the_same_values(command):
    random = {"scale": {"type": "uniform", "min": 1, "max": 2}}
    study = rungs.Study(slab([1, 3], random=random)).set({"pde.coefficient": "k * scale"})
    result = study.run(out="out")
    assert abs(result.outputs["outflow"].value - 2.25) <= result.outputs["outflow"].error
    assert all(file.exists() for file in result.files)
    assert command("run", "out/result.json")[0]["outputs"] == result.to_dict()["outputs"]
    assert len(study.sample(3).outputs["outflow"]) == 3
    with pytest.raises(rungs.InputError, match="data.k"):
        study.set({"data.k.values": [1, 4]}).run(out="out", resume=True)


def test_paths_stay_those_of_the_folder_that_a_study_was_read_in(folder, monkeypatch):
    np.save("k.npy", [1.0, 3.0])
    study = rungs.Study(slab([1], data={"k": {"file": "k.npy"}}))
    monkeypatch.chdir(folder.parent)
    assert study.set({"estimator.seed": 1}).solve().outputs["outflow"].value == pytest.approx(1.5)


def test_set_keeps_text_as_text_and_none_removes_a_key(square):
    title = 'a = "b"\n[c] \\ 1.5 é'
    study = rungs.Study.load(square).set({"title": title, "outputs.centre": None, "estimator.seed": 2**64 - 1})
    for written in (study.to_dict(), rungs.Study(study.to_dict()).to_dict()):
        assert (written["title"], list(written["outputs"]), written["estimator"]["seed"]) == (
            title,
            ["outflow"],
            2**64 - 1,
        )
    assert "removes nothing" in study.set({"outputs.centre": None}).warnings[0]


def test_errors_carry_the_message_of_the_command(square, folder, command):
    (folder / "bad.toml").write_text((folder / square).read_text().replace("tolerance", "tolerence"))
    with pytest.raises(rungs.InputError) as caught:
        rungs.Study.load("bad.toml")
    printed, stderr = command("run", "bad.toml", status=2)
    error = pickle.loads(pickle.dumps(caught.value))
    assert f"error: {error}" == stderr.strip()
    assert [error.message, *error.place, error.help] == [
        printed["error"][key] for key in ("message", "file", "line", "column", "help")
    ]


def test_the_sample_of_a_failed_run_can_be_replayed(square):
    study = rungs.Study.load(square).set({"pde.coefficient": "1.5 + log_k"})
    with pytest.raises(rungs.Error, match="must be positive") as caught:
        study.run()
    term, sample = caught.value.sample
    with pytest.raises(rungs.Error, match="must be positive"):
        study.solve(term=term, sample=sample)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"data": {"k": {"values": [[1, 2], [3]]}}}, "`data.k.values` must be an array of real numbers"),
        ({"data": {"k": {"values": [1j]}}}, "complex"),
        ({"data": {"k": {"values": ["1"]}}}, "real numbers"),
        ({"data": {"k": {"values": []}}}, "at least one cell"),
        ({"data": {"k": {"values": 1}}}, "one to three axes"),
        ({"data": {"k": {"values": [1, np.inf]}}}, r"data.k.values.*\[1\]"),
        ({"data": {"k": {"values": np.ones((2, 2))}}}, "do not fit a 1D domain"),
        ({"data": {"k": {"values": [1], "file": "k.npy"}}}, "cannot both be given"),
        ({"data": {"../k": {"values": [1]}}}, "name"),
        ({"parameters": {"a": np.nan}}, "`parameters.a` must be a finite number"),
        ({"parameters": {"a": {1, 2}}}, "`parameters.a` must be a number, text"),
        ({"parameters": {1: 2}}, "keys must be text"),
        ({"domain": {"size": [None]}}, "`domain.size.0`"),
        ({"function": {}}, "unknown key `function`"),
    ],
)
def test_a_bad_dict_is_refused_by_its_key(changes, words):
    with pytest.raises(rungs.InputError, match=words):
        rungs.Study(slab([1.0]) | changes)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda study: study.run(threads=0), "`threads`"),
        (lambda study: study.run(resume=True), "`resume` needs"),
        (lambda study: study.solve(cells=2.5), "`cells`"),
        (lambda study: study.solve(sample=-1), "`sample`"),
        (lambda study: study.solve(term="8/"), "not a term"),
        (lambda study: study.sample(0), "`samples`"),
        (lambda study: study.check(samples=1), "`samples`"),
        (lambda study: study.plan("soon"), "percentage"),
        (lambda study: study.plan(-1), "positive"),
        (lambda study: study.set({"estimator.sed": 1}), "did you mean `seed`"),
    ],
)
def test_bad_arguments_are_refused(square, call, words):
    with pytest.raises(rungs.InputError, match=words):
        call(rungs.Study.load(square))
