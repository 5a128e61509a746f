//! GeoJSON (RFC 7946): the points, lines and polygons of a file, without their heights and properties.

use std::path::Path;

use geojson::{GeoJson, GeometryValue, Position};

use super::error::{Cause, ReadError};
use super::{MAX_TABLE_BYTES, load, text};
use crate::Geometry;

const SAVE_AS: &str = "in your GIS, save the layer as GeoJSON, in the coordinates of the domain";

/// All the geometries of a GeoJSON file, gzipped or not; or none if the file is some other text.
pub fn read_geojson(path: &Path) -> Result<Option<Geometry>, ReadError> {
    read(path).map_err(|cause| cause.in_file(path))
}

fn read(path: &Path) -> Result<Option<Geometry>, Cause> {
    let text = text::decode_text(load::load(path, MAX_TABLE_BYTES, MAX_TABLE_BYTES)?)
        .filter(|text| !text.trim_start().starts_with('<'))
        .ok_or_else(|| Cause::Other("this is neither GeoJSON nor a table of vertices".into(), Some(SAVE_AS)))?;
    if !text.trim_start().starts_with(['{', '[']) {
        return Ok(None);
    }
    let refuse = |error: geojson::Error| {
        let reason = crate::excerpt(error.to_string().chars(), 200, char::REPLACEMENT_CHARACTER);
        Cause::Other(format!("this is not valid GeoJSON: {reason}"), Some(SAVE_AS))
    };
    let parts = match text.parse().map_err(refuse)? {
        GeoJson::Geometry(geometry) => vec![geometry],
        GeoJson::Feature(feature) => feature.geometry.into_iter().collect(),
        GeoJson::FeatureCollection(all) => all.features.into_iter().filter_map(|feature| feature.geometry).collect(),
    };
    let mut geometry = Geometry::default();
    parts.iter().try_for_each(|part| add(&mut geometry, &part.value))?;
    Ok(Some(geometry))
}

fn add(geometry: &mut Geometry, part: &GeometryValue) -> Result<(), Cause> {
    let lines = |lines: &[Vec<Position>]| lines.iter().map(|line| vertices(line)).collect::<Result<Vec<_>, _>>();
    match part {
        GeometryValue::Point { coordinates } => geometry.lines.push(vertices(std::slice::from_ref(coordinates))?),
        GeometryValue::MultiPoint { coordinates } => {
            geometry.lines.extend(vertices(coordinates)?.into_iter().map(|point| vec![point]));
        }
        GeometryValue::LineString { coordinates } => geometry.lines.push(vertices(coordinates)?),
        GeometryValue::MultiLineString { coordinates } => geometry.lines.extend(lines(coordinates)?),
        GeometryValue::Polygon { coordinates } => geometry.polygons.push(lines(coordinates)?),
        GeometryValue::MultiPolygon { coordinates } => {
            for rings in coordinates {
                geometry.polygons.push(lines(rings)?);
            }
        }
        GeometryValue::GeometryCollection { geometries } => {
            geometries.iter().try_for_each(|part| add(geometry, &part.value))?;
        }
    }
    Ok(())
}

fn vertices(positions: &[Position]) -> Result<Vec<[f64; 2]>, Cause> {
    let vertex = |position: &Position| position.as_slice().first_chunk().copied();
    positions.iter().map(vertex).collect::<Option<_>>().ok_or(Cause::Malformed("a position has fewer than two numbers"))
}
