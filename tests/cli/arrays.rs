//! Studies that are built in memory, with arrays in place of files.

use rungs::{Array, Options, Realisation, Study};
use serde_json::{Map, Value, json};

use crate::harness::Folder;

fn table(value: Value) -> Map<String, Value> {
    serde_json::from_value(value).unwrap()
}

/// Flow along x through the unit square, between heads of 1 and 0.
fn slab() -> Map<String, Value> {
    table(json!({
        "domain": { "size": [1, 1] },
        "random": { "scale": { "type": "uniform", "min": 1, "max": 2 } },
        "pde": { "coefficient": "k * scale", "boundary": { "x_min": { "value": 1 }, "x_max": { "value": 0 } } },
        "outputs": { "outflow": { "flux": "x_max" } },
        "estimator": { "tolerance": "2%" },
    }))
}

/// Two blocks in series, or side by side.
fn blocks(cells: [usize; 2]) -> [Array; 1] {
    [Array::new("k", &cells, &[1.0, 3.0]).unwrap()]
}

#[test]
fn arrays_have_x_first_and_outlast_other_changes() {
    let outflow = |study: &Study| {
        let fixed = study.set(&table(json!({ "random": null, "parameters.scale": 1 })), &[]).unwrap();
        fixed.solve(&Realisation::default(), &Options::new()).unwrap().record.outputs["outflow"].value
    };
    let series = Study::from_json(&slab(), &blocks([2, 1])).unwrap();
    assert!((outflow(&series) - 1.5).abs() < 1e-9);
    assert!((outflow(&series.set(&Map::new(), &blocks([1, 2])).unwrap()) - 2.0).abs() < 1e-9);
}

#[test]
fn a_stored_result_runs_again_and_its_checkpoint_refuses_other_values() {
    let (folder, study) = (Folder::new(), Study::from_json(&slab(), &blocks([2, 1])).unwrap());
    let options = Options::new().out(folder.path("out"));
    let run = study.run_with(&options).unwrap().record;
    let again = folder.rungs(&["run", "out/result.json", "--json"]).exits(0).json();
    assert_eq!((&again["outputs"], &again["checksums"]), (&json!(run.outputs), &json!(run.checksums)));
    folder.rungs(&["run", "out/result.json", "--out", "out", "--resume"]).exits(0);

    let error = study.set(&Map::new(), &blocks([1, 2])).unwrap().run_with(&options.resume()).unwrap_err();
    assert!(error.to_string().contains("data.k.file"), "{error}");
}

#[test]
fn values_that_do_not_fill_their_shape_are_refused() {
    for cells in [&[3][..], &[], &[2, 0], &[1, 1, 1, 2], &[usize::MAX, 2]] {
        assert!(Array::new("k", cells, &[1.0, 2.0]).unwrap_err().message().contains("`data.k.values`"));
    }
}
