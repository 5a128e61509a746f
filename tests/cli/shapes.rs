//! Lines and polygons in formulas.

use std::f64::consts::TAU;

use crate::harness::{Folder, assert_near, number};

/// Twice a 95% bar is four standard errors. All grids share the error in the areas of cut cells, so no bar shows it.
#[track_caller]
fn assert_answers(folder: &Folder, answers: &[(&str, f64)]) {
    let result = folder.with_sets("run", &[]).exits(0).json();
    for &(name, exact) in answers {
        let output = &result["outputs"][name];
        assert_near(&output["value"], exact, 2.0 * number(&output["error"]) + 1e-4 * exact);
    }
}

/// A channel 0.3 wide carries 0.3 from end to end, and half of a source that is symmetric about its middle.
#[test]
fn a_channel_with_a_triangular_source_has_its_flow() {
    let folder = Folder::with_study(
        r#"
        domain = { size = [1, 1], active = "inside(channel)" }
        shapes.channel = { points = [[-1, 0.31], [2, 0.31], [2, 0.61], [-1, 0.61]], closed = true }
        shapes.heater = { points = [[0.2, 0.35], [0.5, 0.55], [0.8, 0.35]], closed = true }
        parameters.heat = "10 * inside(heater)"
        pde = { coefficient = 1, source = "heat", boundary = { x_min.value = 1, x_max.value = 0 } }
        outputs.flow = { flux = "x_max" }
        estimator.tolerance = "1%"
        "#,
    );
    assert_answers(&folder, &[("flow", 0.3 + 0.5 * 10.0 * 0.06)]);
}

/// With no flow through the outline, u is the source over the reaction, and its integral follows the area.
#[test]
fn an_outline_from_geojson_has_its_area() {
    let folder = Folder::with_study(
        r#"
        domain = { size = [2.5, 2.5], origin = [500000, 4000000], active = "inside(site)" }
        shapes.site.file = "site.geojson"
        pde = { coefficient = 1, source = 6, reaction = 2 }
        outputs.total = { integral = "u" }
        estimator.tolerance = "1%"
        "#,
    );
    let ring = |radius: f64| -> Vec<_> {
        let angles = (0..=200).map(|vertex| TAU * f64::from(vertex % 200) / 200.0);
        angles.map(|angle| [500_001.2 + radius * angle.cos(), 4_000_001.3 + radius * angle.sin()]).collect()
    };
    let geometry = serde_json::json!({ "type": "Polygon", "coordinates": [ring(1.0), ring(0.5)] });
    let feature = serde_json::json!({ "type": "Feature", "properties": {}, "geometry": geometry });
    folder.write("site.geojson", feature.to_string());
    assert_answers(&folder, &[("total", 3.0 * 0.75 * 100.0 * (TAU / 200.0).sin())]);
}

const WALL: &str = r#"
domain.size = [1, 1]
shapes.wall.file = "wall.csv"
parameters = { width = 0.02, gap = "distance(wall)" }
outputs.flow = { flux = "x_max" }
estimator.tolerance = "0.5%"

[pde]
coefficient = "if(gap < width / 2, 0.01, 1)"
boundary = { x_min.value = 1, x_max.value = 0 }
"#;

/// Resistances in series, from a table in any of its forms.
#[test]
fn a_strip_along_a_line_has_its_resistance() {
    let folder = Folder::with_study(format!("outputs.slope = {{ derivative = \"width\", of = \"flow\" }}{WALL}"));
    folder.write("wall.csv", "id,X,Y\na,0.37,-1\nb,0.37,0.4\nc,0.37,2\n");
    folder.with_sets("solve", &[]).exits(0);
    folder.write("study.toml", WALL);
    assert_answers(&folder, &[("flow", 1.0 / 2.98)]);
    let flow = |sets| folder.with_sets("solve", sets).exits(0).json()["outputs"]["flow"].clone();
    let expected = flow(&[]);
    folder.write("wall.csv", "0.37 -1\n0.37 0.4\n0.37 2\n");
    assert_eq!(flow(&[]), expected);
    folder.write("wall.csv", "North;East\n-1;0,37\n0,4;0,37\n2;0,37\n");
    assert_eq!(flow(&["shapes.wall.coordinates=[\"East\", \"North\"]"]), expected);
}

#[test]
fn mistakes_are_named() {
    let folder = Folder::with_study(WALL);
    folder.write("wall.csv", "x,y\n0.37,0\n0.37,1\n");
    folder.write("other.csv", "lon,lat\n13.4,52.5\n13.5,52.6\n");
    folder.write("gap.csv", "x,y\n0.37,0\n0.37,\n");
    for (set, words) in [
        ("pde.source=inside(wall)", &["`wall` has no inside", "shapes.wall.closed = true"][..]),
        ("pde.source=distance(wal)", &["takes the name of one shape", "did you mean `distance(wall)`?"]),
        ("shapes.wall.closed=true", &["wall.csv", "has no area"]),
        ("shapes.wall.file=other.csv", &["there is no column `x`", "coordinates = "]),
        ("shapes.wall.file=gap.csv", &["gap.csv, line 3", "no value"]),
        ("shapes.wall.file=absent.csv", &["absent.csv", "relative to the study"]),
        ("shapes.dot.points=[1, 2]", &["shapes.dot.points"]),
        ("domain.size=[1]", &["`shapes.wall` lies in x and y"]),
    ] {
        folder.with_sets("solve", &[set]).exits(2).says(words);
    }
    let degrees = ["shapes.wall.file=other.csv", "shapes.wall.coordinates=[\"lon\", \"lat\"]"];
    folder.with_sets("solve", &degrees).exits(0).says(&["`shapes.wall` lies wholly outside the domain", "longitudes"]);
    let outline = [degrees[0], degrees[1], "domain.active=distance(wall) < 1"];
    folder.with_sets("solve", &outline).exits(2).says(&["leaves no domain", "lies wholly outside"]);
}
