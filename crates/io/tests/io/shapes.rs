//! Shapes, against a search of every edge.

use std::f64::consts::TAU;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rungs_io::{Geometry, MAX_VERTICES, Shape, ShapeError, read_geojson};

/// A ring around the origin, with a vertex at each of these distances.
fn star(radii: &[f64], is_clockwise: bool) -> Vec<[f64; 2]> {
    let turn = if is_clockwise { -TAU } else { TAU } / radii.len() as f64;
    radii.iter().zip(0..).map(|(r, i)| [r * (turn * f64::from(i)).cos(), r * (turn * f64::from(i)).sin()]).collect()
}

/// The least distance to an edge, negative if a ray crosses an odd number of them.
fn signed_distance(rings: &[Vec<[f64; 2]>], [x, y]: [f64; 2]) -> f64 {
    let (mut least, mut sign) = (f64::INFINITY, 1.0);
    for ([ax, ay], [bx, by]) in rings.iter().flat_map(|ring| ring.iter().zip(ring.iter().cycle().skip(1))) {
        let (dx, dy) = (bx - ax, by - ay);
        least = least.min((x - ax).hypot(y - ay));
        if (x - ax) * dx + (y - ay) * dy > 0.0 && (x - bx) * dx + (y - by) * dy < 0.0 {
            least = least.min(((x - ax) * dy - (y - ay) * dx).abs() / dx.hypot(dy));
        }
        if (*ay > y) != (*by > y) && x < ax + dx * (y - ay) / dy {
            sign = -sign;
        }
    }
    sign * least
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn the_signed_distance_is_that_of_the_nearest_edge(
        outer in prop::collection::vec(2.0..4.0, 6..300),
        hole in prop::option::of(prop::collection::vec(0.2..1.5, 3..40)),
        turns: [bool; 2],
        points in prop::collection::vec([-5.0..5.0, -5.0..5.0], 100),
    ) {
        let rings: Vec<_> = [outer].iter().chain(&hole).zip(turns).map(|(radii, turn)| star(radii, turn)).collect();
        let shape = Shape::new(Geometry { polygons: vec![rings.clone()], ..Geometry::default() }).unwrap();
        prop_assert!(shape.lines().iter().all(|ring| ring.first() == ring.last()));
        // Rings are merged on a lattice of 2^29 steps or more.
        let allowed = if hole.is_some() { 3e-8 } else { 1e-13 };
        for point in points {
            prop_assert!((shape.signed_distance(point) - signed_distance(&rings, point)).abs() < allowed);
        }
    }
}

fn read(text: &str) -> Result<Shape, String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    Shape::new(read_geojson(file.path()).map_err(|fault| fault.to_string())?.unwrap()).map_err(|it| it.to_string())
}

#[test]
fn parcels_that_share_an_edge_are_one_area() {
    let shape = read(
        r#"{ "type": "FeatureCollection", "crs": { "type": "name" }, "features": [
            { "type": "Feature", "properties": null, "geometry": null },
            { "type": "Feature", "properties": { "id": 1 }, "geometry":
                { "type": "Polygon", "coordinates": [[[0, 0, 9], [2, 0, 9], [2, 4, 9], [0, 4, 9], [0, 0, 9]]] } },
            { "type": "Feature", "properties": {}, "geometry": { "type": "MultiPolygon", "coordinates":
                [[[[2, 0], [2, 4], [4, 4], [4, 0], [2, 0]]], [[[6, 0], [8, 0], [8, 4], [6, 4], [6, 0]]]] } }
        ] }"#,
    );
    let shape = shape.unwrap();
    assert_eq!([2.0, 5.0, 6.0, 7.0].map(|x| shape.signed_distance([x, 2.0])), [-2.0, 1.0, 0.0, -1.0]);
    assert!(shape.meets([[1.0, 1.0], [3.0, 3.0]]) && !shape.meets([[4.5, 0.0], [5.5, 4.0]]));
    assert!(shape.signed_distance([f64::NAN, 0.0]).is_nan());
}

#[test]
fn points_and_lines_have_distances_and_no_inside() {
    let shape = read(
        r#"{ "type": "GeometryCollection", "geometries": [
            { "type": "Point", "coordinates": [0, 0] },
            { "type": "MultiPoint", "coordinates": [[100, 0], [200, 0]] },
            { "type": "LineString", "coordinates": [[300, 0], [300, 0], [400, 0]] },
            { "type": "MultiLineString", "coordinates": [[[500, 0], [600, 0]], []] }
        ] }"#,
    );
    let shape = shape.unwrap();
    assert_eq!([3.0, 103.0, 197.0, 350.0, 603.0].map(|x| shape.distance([x, 4.0])), [5.0, 5.0, 5.0, 4.0, 5.0]);
    assert!(!shape.is_closed());
}

#[test]
fn what_is_no_shape_is_refused() {
    for (text, reason) in [
        (r#"{ "type": "FeatureCollection", "features": [] }"#, "no vertices"),
        (r#"{ "type": "Polygon", "coordinates": [[]] }"#, "no vertices"),
        (r#"{ "type": "Polygon", "coordinates": [[[0, 0], [2, 2], [2, 0], [0, 2]]] }"#, "cross at [1.0, 1.0]"),
        (r#"{ "type": "Polygon", "coordinates": [[[0, 0], [1, 1], [2, 2]]] }"#, "no area"),
        (r#"{ "type": "Polygon", "coordinates": [[[0, 0]]] }"#, "no area"),
        (r#"{ "type": "Point", "coordinates": [1e200, 0] }"#, "lies beyond"),
        (r#"{ "type": "LineString", "coordinates": [[0, 0], [1]] }"#, "two"),
        (r#"{ "type": "Point", "coordinates": [0, "#, "not valid GeoJSON"),
        ("<?xml version=\"1.0\"?><kml/>", "neither GeoJSON nor a table"),
    ] {
        let error = read(text).err().expect(text);
        assert!(error.contains(reason), "{text}: {error}");
    }
    let long = Geometry { lines: vec![vec![[0.0; 2]; MAX_VERTICES + 1]], ..Geometry::default() };
    assert_eq!(Shape::new(long).err(), Some(ShapeError::TooLarge(MAX_VERTICES + 1)));
}
